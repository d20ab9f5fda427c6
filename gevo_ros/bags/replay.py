"""Runs a fleet over a recording, in the recording's time."""

from __future__ import annotations

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Final, TypeVar

import numpy as np

from gevo_ros.agent import Agent
from gevo_ros.bags.cdr import deserialize
from gevo_ros.bags.clock import CLOCK, LOG_TIMES, STAMPS, Timeline
from gevo_ros.bags.events import Event, Jump, Step, Truth
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.storage import Record
from gevo_ros.bags.wiring import TRUTH, Wiring
from gevo_ros.inputs.readers import INPUT_TYPES, READERS
from gevo_ros.inputs.rigid import rotation_of
from gevo_ros.inputs.transforms import MissingTransformError
from gevo_ros.limits import CLOCK_JUMP
from gevo_ros.parameters.blocks import Block
from gevo_ros.settings import Settings
from gevo_ros.transports.simulated import Fleet, Radio
from gevo_ros.values import SECOND, nanoseconds

_SILENCE: Final = 600 * SECOND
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
        agent: Callable[[Settings], Agent] = Agent,
    ) -> None:
        """Prepare the stretch given in seconds. The `truth` topic is by default `/truth`, if there is one."""
        self.recording = recording
        self.blocks = blocks
        self.names = [block.settings.name for block in blocks]
        self._radio = radio
        self._wiring = Wiring(recording, blocks, agent)
        self._first, self._last = recording.span(start, duration)
        self.seconds = (self._last - self._first) / SECOND
        self.truth = self._find_truth(truth)
        """The truth's topic; empty if there is none."""
        self._timeline = Timeline(recording, self._wiring.inputs, start, duration)
        if not any(self._timeline.read(self._wiring.inputs)):
            raise recording.error("nothing to track: no input has a readable message in this stretch; choose another")
        self._problems: dict[str, str] = {}
        self._unreadable: Counter[str] = Counter()
        self._shift = 0
        """What keeps the steps' times rising through jumps back of the clock."""

    @property
    def drops(self) -> list[dict[str, int]]:
        """What each agent has dropped, by reason."""
        return [robot.drops for robot in self._wiring.robots]

    @property
    def warnings(self) -> list[str]:
        """What went wrong so far, each kind once."""
        topics = self.recording.topics
        unreadable = [
            f"{name}: {count} messages could not be read as {topics[name].type}; is it from before Humble?"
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
        messages = (
            (arrival, record, None if record.topic == CLOCK else deserialize(record))
            for arrival, record in self._timeline.read(topics)
        )
        fleet: Fleet | None = None
        now = checked = 0
        for arrival, record, message in _in_bursts(messages):
            if fleet is not None and not -CLOCK_JUMP <= arrival - now <= _SILENCE:
                yield from self._jump(fleet, now, arrival)
                fleet = None
            if fleet is None:
                fleet, checked = Fleet(self._wiring.robots, self._radio, arrival), arrival
            now = arrival
            yield from self._advance(fleet, now)
            if record.topic != CLOCK:
                yield from self._deliver(record, message, now)
            if now - checked >= _CHECK:
                checked = now
                self._check(now)
                progress((record.time - self._first) / SECOND)
        if fleet is not None:
            if self._timeline.source == LOG_TIMES and now < self._last <= now + _SILENCE:
                now = self._last
            yield from self._finish(fleet, now)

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
            if output.tracks is not None or output.packets:
                yield Step(time + self._shift, agent, output)

    def _finish(self, fleet: Fleet, now: int) -> Iterator[Step]:
        """Run on after the last message, and let detections that still wait for a transform count as dropped."""
        end = now + self._tail()
        yield from self._advance(fleet, end)
        end += nanoseconds(max(block.settings.transform_timeout for block in self.blocks))
        for robot in self._wiring.robots:
            robot.step(end)
        self._check(end)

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
        cut_off = self._last < self.recording.end and record.time > self._last - self._tail()
        if record.topic == self.truth and not cut_off:  # The detections for that truth lie beyond the stretch.
            try:
                yield self._read_truth(record.type, message)
            except (MissingTransformError, ValueError) as error:
                self._warn(f"{self.truth} has messages that cannot be placed in the world frame: {error}")

    def _read_truth(self, type_name: str, message: Any) -> Truth:
        reading, world = READERS[type_name](message), self.blocks[0].settings.world_frame
        positions, ids = reading.values[:, :3], reading.ids or [""] * len(reading.values)
        if not np.isfinite(positions).all():  # Motion capture has lost sight of something.
            seen = np.flatnonzero(np.isfinite(positions).all(axis=1))
            positions, ids = positions[seen], [ids[i] for i in seen.tolist()]
        if len(positions) and reading.frame not in ("", world):
            motion = self._wiring.transforms.lookup(world, reading.frame, reading.stamp).motion
            positions = positions @ rotation_of(motion).T + motion[:3]
        return Truth(reading.stamp, positions, ids)

    def _check(self, now: int) -> None:
        for name, robot in zip(self.names, self._wiring.robots, strict=True):
            status = robot.status(now)
            peers = [f"peer {peer.name}: {peer.problem}" for peer in status.peers if peer.problem]
            for problem in (*robot.take_warnings(), *status.problems, *peers):
                self._warn(f"{name}: {problem}")

    def _warn(self, text: str) -> None:
        """Keep the first of the warnings that differ only in their figures."""
        self._problems.setdefault(re.sub(r"(?<= )[-+]?\d[\d.e+-]*", "", text), text)


def _in_bursts(items: Iterator[T]) -> Iterator[T]:
    """Draw many items at a time. A stage that runs on for a while keeps its code in the processor's caches."""
    while burst := list(itertools.islice(items, _BURST)):
        yield from burst
