"""The agent as replay runs it: on a clock of its own if asked, and keeping what it saw for the report."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from gevo_ros.agent import Agent
from gevo_ros.settings import Settings
from gevo_ros.values import NEVER, Detections, Frame, Output, Packet, Status, nanoseconds


@dataclass(frozen=True)
class ClockFault:
    """How a robot's clock differs from the recording's. Times are seconds, counted from the start of the run."""

    offset: float = 0.0
    """By how much it is ahead at the start."""
    start: float | None = None
    """What it reads at the start, before `offset`. A computer with no battery starts near 0, which is 1970."""
    drift: float = 0.0
    """Parts per million by which it runs fast."""
    steps: tuple[tuple[float, float], ...] = ()
    """When it is set, and by how much."""


class StandIn(Agent):
    """An agent whose driver speaks true time, while it and its detector's stamps follow a faulty clock."""

    def __init__(self, settings: Settings, fault: ClockFault, *, watched: bool) -> None:
        super().__init__(settings)
        self.seen: list[Detections] = []
        """If `watched`, the detections that it was given, for the driver to take away."""
        self._fault, self._watched = fault, watched
        self._origin = self._true_now = NEVER

    @property
    def due(self) -> int:
        """When `step` next has work, which includes noticing a step of the clock."""
        if (now := self._true_now) == NEVER:
            return super().due
        wait = math.ceil(max(super().due - self._local(now), 0) / (1 + 1e-6 * self._fault.drift))
        steps = (self._origin + nanoseconds(time) for time, _ in self._fault.steps)
        return min([now + wait, *(step for step in steps if step > now)])

    def observe(self, detections: Detections, now: int) -> None:
        """Take one message from one input."""
        if self._watched:
            self.seen.append(detections)
        local = self._enter(now)
        super().observe(replace(detections, stamp=self._local(detections.stamp)), local)

    def hear(self, packet: Packet | Frame, now: int) -> None:
        """Take a packet from the link."""
        super().hear(packet, self._enter(now))

    def step(self, now: int) -> Output:
        """Return the packets as they are, and the tracks in true time."""
        local = self._enter(now)
        output = super().step(local)
        if (tracks := output.tracks) is None:
            return output
        # After a small step back the agent's own time stands still, so its stamp may be ahead of its clock.
        return replace(output, tracks=replace(tracks, stamp=now, last_seen=tracks.last_seen + (now - tracks.stamp)))

    def status(self, now: int) -> Status:
        """Return the agent's health."""
        return super().status(self._enter(now))

    def _enter(self, now: int) -> int:
        self._origin, self._true_now = now if self._origin == NEVER else self._origin, now
        if (local := self._local(now)) < 0:
            raise ValueError("--clock sets a clock to before 1970; use start=SECONDS for one that booted then")
        return local

    def _local(self, time: int) -> int:
        fault, elapsed = self._fault, time - self._origin
        start = self._origin if fault.start is None else nanoseconds(fault.start)
        steps = sum(size for when, size in fault.steps if nanoseconds(when) <= elapsed)
        return start + nanoseconds(fault.offset + steps) + elapsed + round(elapsed * 1e-6 * fault.drift)
