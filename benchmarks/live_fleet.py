"""Real nodes on a radio link, each on a ROS domain of its own, fed a simulated scene in real time or in lockstep."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Final

import numpy as np

from benchmarks.live_node_sensor import Sensor
from benchmarks.lockstep import TICK, Follower, advance
from gevo_ros.evaluation.live import score, tracks_from
from gevo_ros.evaluation.scores import Scores
from gevo_ros.evaluation.simulator import Scene
from gevo_ros.inputs.names import TRACKS
from gevo_ros.inputs.readers import Reading
from gevo_ros.nodes.factory import deserialize
from gevo_ros.nodes.port import Port
from gevo_ros.nodes.processes import Processes, private_domain, reserve_domain
from gevo_ros.values import SECOND, Tracks, nanoseconds

PATIENCE: Final = 60.0
"""Seconds to wait for what should happen."""
_TICK: Final = 0.005
"""Seconds between messages on /clock, in real time."""


class Member:
    """One robot: its node, and what feeds and watches that on its domain."""

    def __init__(
        self, name: str, parameters: Mapping[str, object], clock: int | None, processes: Processes, cleanup: ExitStack
    ) -> None:
        """With a `clock`, the node takes its time from a /clock that is so many nanoseconds ahead of wall time."""
        domain = cleanup.enter_context(reserve_domain())
        self.name, self.offset = name, clock or 0
        self.node = processes.node(
            "tracker_node", name, {**parameters, "use_sim_time": clock is not None}, domain=domain
        )
        self.port = cleanup.enter_context(Port("trial", domain=domain))
        self.sensor = Sensor(self.port, name)
        self.follower = None if clock is None else Follower(self.port, f"/{name}/tracker", clock)
        self._outputs = self.port.collect(f"/{name}/tracks", TRACKS, raw=True)
        self._diagnostics = self.port.collect("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray")

    def tracks(self, last: int = 0) -> list[Tracks]:
        """Return all its outputs, or the last few, stamped in the scene's time."""
        history = (tracks_from(deserialize(TRACKS, data)) for data in self._outputs[-last:])
        return [replace(tracks, stamp=tracks.stamp - self.offset) for tracks in history]

    def status(self, part: str) -> dict[str, str]:
        """Return the latest values of one part of its diagnostics, and under `message` what that says."""
        for status in (status for array in self._diagnostics[-1:] for status in array.status):
            if status.name.endswith(f": {part}"):
                return {"message": status.message} | {pair.key: pair.value for pair in status.values}
        return {}


class LiveFleet:
    """Get one from `live_fleet`. The scene runs only while it waits."""

    def __init__(self, scene: Scene, members: Sequence[Member], *, lockstep: bool) -> None:
        self.members, self._scene, self._lockstep = members, scene, lockstep
        self.now = time.time_ns()
        """The scene's time. In lockstep it waits for the slowest node, and never runs faster than wall time."""
        self.on_tick: Callable[[], object] = lambda: None
        """Is called each time that has moved on."""
        self._followers = [member.follower for member in members if member.follower]
        self._truth: list[Reading] = []
        self._frames = scene.frames(self.now)
        self._next, self._step = next(self._frames), 0

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Run for so much of the scene's time, or until the condition holds, and return whether it does."""
        deadline = self.now + nanoseconds(seconds)
        while self.now < deadline:
            self._tick()
            self.on_tick()
            if self.now >= self._next.stamp:
                self._feed()
                if until():
                    return True
        return False

    def since(self, start: int) -> float:
        """Return the seconds of the scene that have passed since an earlier `now`."""
        return (self.now - start) / SECOND

    def shared(self) -> bool:
        """Return whether every robot has a track of each target, with data from another robot in it."""
        return all(self.helped(member) >= self._scene.targets for member in self.members)

    @staticmethod
    def helped(member: Member) -> int:
        """Return how many of a robot's latest tracks have data from another robot in them."""
        return sum(bool(set(names) - {member.name}) for tracks in member.tracks(1) for names in tracks.contributors)

    def measure(self, seconds: float) -> tuple[Scores, range]:
        """Return the scores of all robots over the next so many seconds, and the steps of the scene that those were."""
        first, start = len(self._truth), self._step
        self.wait(seconds)
        truth, steps = self._truth[first:], range(start, self._step)
        self.wait(0.3)
        return score(truth, {member.name: member.tracks() for member in self.members}), steps

    def _tick(self) -> None:
        if self._lockstep:
            end, self.now = time.monotonic() + TICK / SECOND, self.now + TICK
            advance(self._followers, self.now)
            time.sleep(max(end - time.monotonic(), 0.0))  # Seals and serial ports keep to wall time.
        else:
            time.sleep(min(max(self._next.stamp - time.time_ns(), 0) / SECOND, _TICK))
            self.now = time.time_ns()
            for follower in self._followers:
                follower.tell(self.now)

    def _feed(self) -> None:
        frame, self._next = self._next, next(self._frames)
        self._step += 1
        if self._next.stamp < self.now:
            return  # On a busy machine, drop frames as a camera would.
        for member, detections in zip(self.members, frame.detections, strict=True):
            member.sensor.publish(detections, frame.stamp + member.offset)
        self._truth.append(Reading(frame.stamp, "map", frame.truth, np.zeros(0)))
        for member in self.members:
            member.port.wait(0.0)
            if not member.node.running:
                raise RuntimeError(f"{member.name} died:\n{member.node.output}")


@contextmanager
def live_fleet(
    scene: Scene, parameters: Sequence[Mapping[str, object]], clocks: Sequence[int] = (), *, lockstep: bool = False
) -> Iterator[LiveFleet]:
    """Start a node for each sensor of the scene, and wait until they share one picture.

    Raises:
        RuntimeError: They never did, or one failed.
    """
    clocks = clocks or [0] * len(parameters) * lockstep
    with private_domain(), Processes() as processes, ExitStack() as cleanup:
        members = [
            Member(f"robot{i + 1}", own, clocks[i] if clocks else None, processes, cleanup)
            for i, own in enumerate(parameters)
        ]
        deadline = time.monotonic() + PATIENCE
        while not all(member.sensor.heard for member in members) and time.monotonic() < deadline:
            time.sleep(0.05)
        fleet = LiveFleet(replace(scene, seconds=3600.0), members, lockstep=lockstep)
        if not fleet.wait(PATIENCE, fleet.shared):
            raise RuntimeError("the nodes did not share a picture:\n" + "".join(each.node.output for each in members))
        yield fleet
        for member in members:
            member.node.popen.terminate()
        for member in members:
            if member.node.stop() or "Traceback" in member.node.output:
                raise RuntimeError(f"{member.name} failed:\n{member.node.output}")
