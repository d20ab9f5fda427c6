"""Runs a fleet over a recording, in the recording's time."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Final, TypeVar

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.bags.cdr import deserialize
from gevo_ros.bags.clock import CLOCK, LOG_TIMES, STAMPS, Timeline
from gevo_ros.bags.events import Event, Jump, Seen, Step, Truth, Warned
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.stand_in import ClockFault, StandIn
from gevo_ros.bags.storage import Record
from gevo_ros.bags.wiring import TRUTH, Wiring
from gevo_ros.inputs.catalog import INPUT_TYPES
from gevo_ros.inputs.readers import MALFORMED, Reading
from gevo_ros.inputs.rigid import IDENTITY, rotation_of, rotations_of
from gevo_ros.inputs.transforms import MissingTransformError
from gevo_ros.limits import CLOCK_JUMP
from gevo_ros.numerics.arrays import Floats
from gevo_ros.parameters.blocks import Block
from gevo_ros.settings import Settings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import SECOND, PeerStatus, nanoseconds

SILENCE: Final = 600 * SECOND
"""A longer time without any message is skipped, and the agents start afresh after it."""
_CHECK: Final = 2 * SECOND
"""How often the agents are asked what is wrong."""
_BURST: Final = 128

T = TypeVar("T")


class Replay:
    """One run. Building it raises `BagError` if the recording and the agents do not fit together."""

    def __init__(
        self,
        recording: Recording,
        blocks: Sequence[Block],
        radio: Radio,
        start: float = 0.0,
        duration: float = math.inf,
        truth: str | None = None,
        *,
        agent: Callable[[Settings], Agent] = Agent,
        clocks: Mapping[str, ClockFault] | None = None,
        watched: bool = False,
    ) -> None:
        """Prepare the stretch given in seconds. The `truth` topic is by default `/truth`, if there is one.

        `clocks` gives agents, by name, a faulty clock. A `watched` run also yields what only a report needs. Both need
        agents of their own kind, and `agent` makes the others.
        """
        self.recording = recording
        self.blocks = blocks
        self.names = [block.settings.name for block in blocks]
        self._radio = radio
        self._watched = watched
        clocks = clocks or {}
        if unknown := clocks.keys() - self.names:
            raise ValueError(f"--clock {min(unknown)} names no agent; use one of {', '.join(self.names)}")
        self._stand_ins = {
            name: StandIn(block.settings, clocks.get(name, ClockFault()), watched=watched)
            for name, block in zip(self.names, blocks, strict=True)
            if watched or name in clocks
        }
        self._wiring = Wiring(recording, blocks, lambda settings: self._stand_ins.get(settings.name) or agent(settings))
        self.peers: list[dict[str, PeerStatus]] = [{} for _ in blocks]
        """What each agent last said of each of its peers."""
        self._first, self._last = recording.span(start, duration)
        self.seconds = (self._last - self._first) / SECOND
        self.truth = self._find_truth(truth)
        """The truth's topic; empty if there is none."""
        self._timeline = Timeline(recording, self._wiring.inputs, start, duration)
        if not any(self._timeline.read(self._wiring.inputs)):
            raise recording.error("nothing to track: no input has a readable message in this stretch; choose another")
        self._problems: dict[str, str] = {}
        self._news: list[Warned] = []
        self._unreadable: Counter[str] = Counter()
        self._shift = 0
        """What keeps the steps' times rising through jumps back of the clock."""
        self._most_tracks = -1
        """That any agent has published at once; -1 while none has published."""

    @property
    def drops(self) -> list[dict[str, int]]:
        """What each agent has dropped, by reason."""
        return [robot.drops for robot in self._wiring.robots]

    @property
    def warnings(self) -> list[str]:
        """What went wrong so far, each kind once."""
        topics = self.recording.topics
        unreadable = [
            f"{name}: {count} messages do not fit the definition of {topics[name].type}, and could not be read"
            for name, count in self._unreadable.items()
        ]
        return [*self.recording.warnings, *self._wiring.warnings, *unreadable, *self._problems.values()]

    def run(self, progress: Callable[[float], object] = lambda _: None) -> Iterator[Event]:
        """Yield all that happens, calling `progress` now and then with the seconds of the recording done."""
        return _in_bursts(self._run(progress))

    def _run(self, progress: Callable[[float], object]) -> Iterator[Event]:
        if self._timeline.source == STAMPS:
            self._warn("the header stamps are far from the log times and no /clock explains them; following the stamps")
        topics = {*self._wiring.takers, self.truth, *([CLOCK] if self._timeline.source == CLOCK else [])}
        whole = self._wiring.whole
        messages = (
            (arrival, record, None if record.topic == CLOCK else deserialize(record, whole=record.topic in whole))
            for arrival, record in self._timeline.read(topics)
        )
        fleet: Fleet | None = None
        now = checked = 0
        for arrival, record, message in _in_bursts(messages):
            if fleet is not None and not -CLOCK_JUMP <= arrival - now <= SILENCE:
                yield from self._jump(fleet, now, arrival)
                fleet = None
            if fleet is None:
                fleet, checked = Fleet(self._wiring.robots, self._radio, arrival), arrival
            now = arrival
            yield from self._advance(fleet, now)
            if record.topic != CLOCK:
                yield from self._deliver(record, message, now)
                yield from self._watch()
            if now - checked >= _CHECK:
                checked = now
                self._check(now)
                progress((record.time - self._first) / SECOND)
        if fleet is not None:
            if self._timeline.source == LOG_TIMES and now < self._last <= now + SILENCE:
                now = self._last
            yield from self._finish(fleet, now)
        if not self._most_tracks:
            self._explain_emptiness()
            yield from self._watch()

    def _explain_emptiness(self) -> None:
        for agent, (robot, block) in enumerate(zip(self._wiring.robots, self.blocks, strict=True)):
            if accounts := robot.account():
                tracking = block.settings.tracking
                rule = (
                    f"A track needs tracking.confirm ({tracking.confirm}) detections that line up within their noise, "
                    f"score at least input.start_score and come under tracking.coast ({tracking.coast:g} s) apart"
                )
                self._warn(f"the run gave no track. {'. '.join(accounts)}. {rule}", agent)

    def _find_truth(self, name: str | None) -> str:
        topic = TRUTH if name is None else "/" + name.lstrip("/")
        if not (fault := self._wiring.fault(topic, INPUT_TYPES)):
            return topic
        if name is not None:
            raise self.recording.error(f"--truth {fault}; name a topic of one of the input types")
        if topic in self.recording.topics:
            self._wiring.warnings.append(f"{fault}, so nothing is scored")
        return ""

    def _tail(self) -> int:
        """Return how long the agents run on after the last message, so that each publishes what it made of it."""
        return nanoseconds(max(1 / block.settings.rate for block in self.blocks) + 0.02)

    def _advance(self, fleet: Fleet, until: int) -> Iterator[Step]:
        for time, agent, output in fleet.advance(until):
            if output.tracks is not None:
                self._most_tracks = max(self._most_tracks, len(output.tracks.ids))
            if output.tracks is not None or output.packets:
                yield Step(time + self._shift, agent, output)

    def _finish(self, fleet: Fleet, now: int) -> Iterator[Event]:
        """Run on after the last message, and let detections that still wait for a transform count as dropped."""
        end = now + self._tail()
        yield from self._advance(fleet, end)
        end += nanoseconds(max(block.settings.transform_timeout for block in self.blocks))
        for robot in self._wiring.robots:
            robot.step(end)
        self._check(end)
        yield from self._watch()

    def _watch(self) -> Iterator[Event]:
        if not self._watched:
            return
        for agent, stand_in in enumerate(self._stand_ins.values()):
            yield from (Seen(agent, detections) for detections in stand_in.seen)
            stand_in.seen.clear()
        yield from self._news
        self._news.clear()

    def _jump(self, fleet: Fleet, now: int, arrival: int) -> Iterator[Event]:
        yield from self._finish(fleet, now)
        yield Jump()
        way = "back" if arrival < now else "ahead"
        self._warn(f"time jumps {way} by {abs(arrival - now) / SECOND:.1f} s; the agents start afresh there")
        self._shift += max(now + self._tail() - arrival, 0)
        for agent, robot in enumerate(self._wiring.robots):
            yield Step(arrival + self._shift, agent, robot.step(arrival))  # Shows it the jump.

    def _deliver(self, record: Record, message: Any, now: int) -> Iterator[Truth]:
        if message is None:
            self._unreadable[record.topic] += 1
            for robot in self._wiring.subscribers.get(record.topic, ()):
                robot.drop("malformed message")
            return
        for take in self._wiring.takers.get(record.topic, ()):
            take(message, now)
        for agent, robot in enumerate(self._wiring.robots):
            for warning in robot.take_warnings():
                self._warn(warning, agent)
        cut_off = self._last < self.recording.end and record.time > self._last - self._tail()
        if record.topic == self.truth and not cut_off:  # The detections for that truth lie beyond the stretch.
            try:
                yield self._read_truth(record.type, message, now)
            except (MissingTransformError, *MALFORMED) as error:
                self._warn(f"{self.truth} has messages that cannot be placed in the world frame: {error}")

    def _read_truth(self, type_name: str, message: Any, now: int) -> Truth:
        reading, world = INPUT_TYPES[type_name](message), self.blocks[0].settings.world_frame
        if reading.pixels is not None:
            raise ValueError("they are boxes in pixels")
        if reading.polar:
            raise ValueError("they are ranges")
        if not (reading.stamp or reading.silent):
            reading = reading._replace(stamp=now)
        positions, ids = reading.values[:, :3], reading.ids or [""] * len(reading.values)
        motion, seen = IDENTITY, np.flatnonzero(np.isfinite(positions).all(axis=1))
        if len(seen) < len(ids):  # Motion capture has lost sight of something.
            positions, ids = positions[seen], [ids[i] for i in seen.tolist()]
        if len(positions) and reading.frame not in ("", world):
            motion = self._wiring.transforms.lookup(world, reading.frame, reading.stamp).motion
            positions = positions @ rotation_of(motion).T + motion[:3]
        footprints = _footprints(reading, rotation_of(motion))[seen] if self._watched else None
        return Truth(reading.stamp, positions, ids, footprints)

    def _check(self, now: int) -> None:
        for agent, robot in enumerate(self._wiring.robots):
            status = robot.status(now)
            self.peers[agent] |= {peer.name: peer for peer in status.peers}
            peers = [f"peer {peer.name}: {peer.problem}" for peer in status.peers if peer.problem]
            for problem in (*robot.take_warnings(), *status.problems, *peers):
                self._warn(problem, agent)

    def _warn(self, text: str, agent: int | None = None) -> None:
        """Keep the first of the warnings that differ only in their figures."""
        text = text if agent is None else f"{self.names[agent]}: {text}"
        if (kind := re.sub(r"(?<= )[-+]?\d[\d.e+-]*", "", text)) not in self._problems:
            self._problems[kind] = text
            self._news.append(Warned(agent, text))


def _footprints(reading: Reading, rotation: Floats) -> Floats:
    """Return the length, width and heading of each box, once turned by `rotation`; zeros where unknown."""
    footprints = np.zeros((len(reading.values), 3))
    if reading.sizes is not None:
        footprints[:, :2] = np.maximum(reading.sizes[:, :2], 0)
    if reading.orientations is not None:
        forward = rotations_of(reading.orientations)[:, :, 0] @ rotation.T
        footprints[:, 2] = np.arctan2(forward[:, 1], forward[:, 0])
    return np.nan_to_num(footprints)


def _in_bursts(items: Iterator[T]) -> Iterator[T]:
    """Draw many items at a time. A stage that runs on for a while keeps its code in the processor's caches."""
    while burst := list(itertools.islice(items, _BURST)):
        yield from burst
