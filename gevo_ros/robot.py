"""An agent that takes ROS messages: what a live node and bag replay both drive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Final, NamedTuple

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.inputs.body import Body
from gevo_ros.inputs.catalog import InputReader
from gevo_ros.inputs.conversion import Converter
from gevo_ros.inputs.health import Health
from gevo_ros.inputs.localization import OwnPose
from gevo_ros.inputs.mounts import convert_polar, mount_of
from gevo_ros.inputs.names import frame_from, input_prefix
from gevo_ros.inputs.phantoms import Phantoms
from gevo_ros.inputs.poses import on_the_ground, pose_of
from gevo_ros.inputs.readers import MALFORMED, POSE_TYPES, Reading
from gevo_ros.inputs.rigid import IDENTITY
from gevo_ros.inputs.sight import Sight
from gevo_ros.inputs.transforms import MissingTransformError, Placement, Transform, TransformBuffer
from gevo_ros.limits import CLOCK_JUMP, MAX_DETECTIONS, MAX_LEAD
from gevo_ros.outputs import diagnostics
from gevo_ros.outputs.diagnostics import Diagnostic
from gevo_ros.settings import Settings
from gevo_ros.values import POLAR, SECOND, Detections, Frame, Mount, Output, Packet, Status, nanoseconds

MAX_HELD: Final = 256
"""Messages that may wait for a transform at once; past it, or past ten full messages' objects, the oldest goes."""


class _Held(NamedTuple):
    deadline: int
    converter: Converter
    reading: Reading


class Robot:
    """An `Agent` with its inputs' readers, a transform buffer and the detections that wait for a transform.

    No message makes it raise: what cannot be used is counted in `drops`. Like the agent it reads no clock, and its
    driver calls `step` whenever `due` has come. Robots that are given one `transforms` buffer share it: add each
    message to it once, directly or through any of them.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        session: int = 0,
        transforms: TransformBuffer | None = None,
        agent: Agent | None = None,
    ) -> None:
        self._settings = settings
        self._agent = agent or Agent(settings, session=session)
        self._transforms = transforms or TransformBuffer()
        self._world = frame_from(settings.world_frame)
        self._budget = settings.link.bytes_per_second
        self._drops: Counter[str] = Counter()
        self._warnings: list[str] = []
        self._converters = [
            Converter(
                source,
                settings.per_input.get(topic, settings.input),
                settings.model.dimensions,
                settings.order,
                Health(topic, self._warnings),
            )
            for source, topic in enumerate(settings.inputs)
        ]
        self._readers = [InputReader(settings, converter.health, self._transforms) for converter in self._converters]
        healths = [converter.health for converter in self._converters]
        self._phantoms = [Phantoms(health, input_prefix(health.topic, len(healths))) for health in healths]
        self._sights = [Sight(settings, health) for health in healths]
        self._pose_health = Health(settings.pose_topic, self._warnings)
        self._pose: OwnPose | None = None
        self._body = Body(settings, self._transforms)
        self._held: list[_Held] = []
        self._tried = 0
        """The version of the transforms that the held messages were last tried with."""
        self._now = 0

    def detect(self, source: int, type_name: str, message: Any, now: int) -> None:
        """Take a message from the input at position `source` of `inputs`, as its driver's `deserialize` gives it."""
        self._tick(now)
        converter = self._converters[source]
        converter.health.arrive(now)
        reading = self._readers[source].read(type_name, message, now)
        if reading is None or not self._timely(reading, converter.health, now):
            return
        held = _Held(now + nanoseconds(self._settings.transform_timeout), converter, converter.select(reading))
        if not self._offer(held, now, wait=held.deadline > now):
            self._held.append(held)
            while len(self._held) > MAX_HELD or sum(len(h.reading.values) for h in self._held) > 10 * MAX_DETECTIONS:
                self._offer(self._held.pop(0), now, wait=False)

    def calibrate(self, source: int, type_name: str, message: Any, now: int) -> None:
        """Take a message from an input's `camera_info` topic. It holds until the next, whatever its stamp."""
        self._tick(now)
        self._sights[source].calibrate(type_name, message)
        self._release(now)

    def locate(self, type_name: str, message: Any, now: int) -> None:
        """Take a message from `pose_topic`. It holds until the next, since AMCL is silent while a robot rests."""
        self._tick(now)
        health = self._pose_health
        health.arrive(now)
        if type_name not in POSE_TYPES:
            health.drop("unsupported type", 1, f"its type is {type_name}; use {' or '.join(POSE_TYPES)}")
            return
        try:
            self._pose = OwnPose.from_message(message)
        except MALFORMED as error:
            health.drop("bad pose", 1, f"a pose cannot be used: {error}")
            return
        if not self._pose.covariance.any():
            health.warn("no covariance", "poses come without a covariance, so they add none to detections")
        self._release(now)

    def transform(self, placements: Iterable[Placement], now: int, *, static: bool) -> None:
        """Take the transforms of one message."""
        self._tick(now)
        self._transforms.add(placements, now, static=static)
        self._release(now)

    def hear(self, packet: Packet | Frame, now: int) -> None:
        """Take a packet from the link."""
        self._tick(now)
        self._agent.hear(packet, now)

    def drop(self, reason: str) -> None:
        """Count a message that the driver could not pass on, such as one that it cannot deserialize."""
        self._drops[reason] += 1

    @property
    def due(self) -> int:
        """When `step` next has work. Any message can move it up."""
        if not self._held:
            return self._agent.due
        return min(self._agent.due, self._held[0].deadline if self._tried == self._transforms.version else self._now)

    def step(self, now: int) -> Output:
        """Do the work that is due."""
        self._tick(now)
        if self._held and (self._held[0].deadline <= now or self._tried != self._transforms.version):
            self._release(now)
        output = self._agent.step(now)
        if (tracks := output.tracks) is None or (clear := self._body.outside(tracks.states, tracks.stamp)) is None:
            return output
        return replace(output, tracks=tracks.take(clear))

    def set_budget(self, bytes_per_second: float) -> None:
        """Change `link.bytes_per_second`, or raise `SettingsError`."""
        self._agent.set_budget(bytes_per_second)
        self._budget = bytes_per_second

    def charge(self, cost: int, now: int) -> bool:
        """Count bytes that a transport wants to send of its own. Return False if the budget has no room yet."""
        self._tick(now)
        return self._agent.charge(cost, now)

    def reset(self) -> None:
        """Forget tracks, peers and waiting detections. Transforms and the robot's own pose still hold."""
        self._held.clear()
        self._agent.reset()

    def status(self, now: int) -> Status:
        """Return the health of the agent."""
        self._tick(now)
        status = self._agent.status(now)
        return replace(status, problems=status.problems + self._body.problems(now))

    @property
    def drops(self) -> dict[str, int]:
        """Everything dropped since the start, here or by the agent, by reason."""
        drops = Counter(self._agent.status(self._now).drops) + self._drops + self._transforms.drops
        return dict(sum((converter.health.drops for converter in self._converters), drops + self._pose_health.drops))

    def diagnose(self, now: int) -> tuple[Diagnostic, ...]:
        """Describe the tracker, the link, each peer, each input and the transforms."""
        self._tick(now)
        found = list(diagnostics.of_agent(self.status(now), self.drops, self._budget))
        found += [diagnostics.of_topic("input", converter.health, now, steady=True) for converter in self._converters]
        if self._converters and self._settings.pose_topic:
            found.append(diagnostics.of_topic("pose", self._pose_health, now, steady=False))
        if self._converters:
            found.append(diagnostics.of_transforms(self._transforms, len(self._held), now))
        return tuple(found)

    def account(self) -> list[str]:
        """Say what became of all that each input gave, for a run that ends with no track."""
        return [f"{each.health.topic}: {each.health.account()}" for each in self._converters if each.health.messages]

    def take_warnings(self) -> list[str]:
        """Return the warnings not yet taken, for the driver to log. Each kind comes once for each topic."""
        warnings = self._warnings.copy()
        self._warnings.clear()
        return warnings

    def _tick(self, now: int) -> None:
        if now < self._now - CLOCK_JUMP:
            self._held.clear()
            self._pose_health.rewind()
            for converter in self._converters:
                converter.health.rewind()
            self._transforms.tick(now)
            self._now = now
        self._now = max(self._now, now)

    def _timely(self, reading: Reading, health: Health, now: int) -> bool:
        """Drop a message whose stamp is of no use, before it can wait for a transform and be blamed on that."""
        age, history, count = now - reading.stamp, self._settings.tracking.history, len(reading.values)
        if reading.stamp > 0 and -MAX_LEAD <= age <= nanoseconds(history):
            return True
        if not count:
            return False
        if reading.stamp <= 0:
            health.drop("zero stamp", count, "stamps are 0 or less; check clocks and use_sim_time")
        elif age < 0:
            advice = f"stamps are {-age / SECOND:.4g} s ahead; check clocks and use_sim_time"
            health.drop("future detections", count, advice)
        else:
            advice = f"stamps are {age / SECOND:.4g} s old; check clocks and use_sim_time, or raise tracking.history"
            health.drop("late detections", count, advice)
        return False

    def _release(self, now: int) -> None:
        """Try the held messages again. Those behind one of their own frame that must wait on are not looked up."""
        self._tried = self._transforms.version
        waiting, blocked = [], set()
        for held in self._held:
            if held.reading.frame in blocked or not self._offer(held, now, wait=held.deadline > now):
                blocked.add(held.reading.frame)
                waiting.append(held)
        self._held = waiting

    def _offer(self, held: _Held, now: int, *, wait: bool) -> bool:
        """Give a message to the agent, or drop it if that is impossible and it cannot wait. Return if it is gone."""
        _, converter, reading = held
        count, health, deadline = len(reading.values), converter.health, held.deadline if wait else 0
        health.now = now
        transform, pose = Transform(IDENTITY), self._pose if count else None
        if count and pose is None and self._settings.pose_topic:
            if not wait:
                health.drop("no pose", count, f"no pose has come on {self._settings.pose_topic}; check pose_topic")
            return not wait
        if count and reading.pixels is not None:
            if (framed := self._sights[converter.source].framed(reading, wait=wait)) is None:
                return not wait
            reading = framed
        frame = reading.frame
        try:
            if count and frame and frame != self._world:
                transform = self._transforms.lookup(self._world, frame, reading.stamp, deadline)
            if pose is not None and (frame := pose.frame) and frame != self._world:
                pose = pose.moved(self._transforms.lookup(self._world, frame, reading.stamp).motion, self._world)
        except MissingTransformError as error:
            if not wait:
                health.drop("no transform", count, f"no transform from {frame} to {self._world}: {error}")
            return not wait
        self._observe(converter, reading, transform, pose, now)
        return True

    def _observe(
        self, converter: Converter, reading: Reading, transform: Transform, pose: OwnPose | None, now: int
    ) -> None:
        """Give the agent a message's detections, less any phantoms, with where the sensor and the odometry were."""
        frame, stamp, count = reading.frame, reading.stamp, len(reading.values)
        above, viewpoint = self._transforms.odometry_frame(frame), None
        if frame not in ("", self._world, above):  # It is a sensor's own.
            viewpoint = (
                on_the_ground(transform.motion) if count else pose_of(self._transforms, self._world, frame, stamp)
            )
        readings, mount = [reading], self._mount(converter, reading, transform)
        if reading.pixels is not None and count:
            readings = self._sights[converter.source].place(reading, transform.motion)
        elif reading.pixels is not None and converter.dimensions == 3:
            readings = [reading._replace(polar=POLAR[1:])]
        elif count and not reading.polar:
            phantoms = self._phantoms[converter.source]
            readings = [phantoms.remove(reading, transform.motion, sensor=viewpoint is not None)]
        odometry = pose_of(self._transforms, self._world, above, stamp)
        for each in readings:
            if not each.polar:
                detections = self._clear(converter, converter.convert(each, transform, pose))
                detections = replace(detections, viewpoint=viewpoint, odometry=odometry, mount=mount)
            elif mount is not None:
                detections = replace(convert_polar(converter, each, mount, transform, pose), odometry=odometry)
            else:
                continue
            converter.health.used += len(detections.values)
            self._agent.observe(detections, now)

    def _mount(self, converter: Converter, reading: Reading, transform: Transform) -> Mount | None:
        """Return where a camera or a polar sensor is, if that is known. An empty message has come with no transform."""
        if reading.polar:
            local: Mount | None = Mount(np.zeros(3), limits=reading.limits)
        else:
            local = None if reading.pixels is None else self._sights[converter.source].mount(reading.frame)
        if local is None:
            return None
        if not len(reading.values) and reading.frame not in ("", self._world):
            try:
                transform = self._transforms.lookup(self._world, reading.frame, reading.stamp)
            except MissingTransformError:
                return None
        return mount_of(local, transform.motion, converter)

    def _clear(self, converter: Converter, detections: Detections) -> Detections:
        """Return the detections that are not of the robot's own body."""
        if (clear := self._body.outside(detections.values, detections.stamp)) is None:
            return detections
        converter.health.drop("own body", len(detections.values) - len(clear))
        return detections.take(clear)
