"""The budget: hard caps on the bytes and the frames in every window."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from gevo_ros.peers.roster import Roster
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.costs import WINDOW

_EXPIRY = WINDOW + 10_000
"""A hair more than the window, so that the cap holds with both of its ends included."""
_RETRY = SECOND // 2
"""A transport that was refused asks again within this time, if it still wants to."""
_SPACING = 1.02
"""Frames lie this much further apart than their cap allows, so that it holds though one reaches the radio late."""


class Budget:
    """Allows `rate` bytes and `frame_rate` frames a second; 0 is no limit."""

    def __init__(self, rate: float, frame_rate: float = 0.0) -> None:
        self.rate, self.frame_rate = rate, frame_rate
        self.gap = round(SECOND / frame_rate) if frame_rate else 0
        """The time that a frame takes up."""
        self.total = 0
        self.restart()

    @property
    def cap(self) -> float:
        """The bytes allowed in a window."""
        return self.rate * WINDOW / SECOND or math.inf

    @property
    def next_expiry(self) -> int:
        """When the oldest message in the window will leave it."""
        return self._ledger[0][0] + _EXPIRY if self._ledger else -NEVER

    def restart(self) -> None:
        """Forget the window, after the clock has jumped."""
        self._ledger: deque[tuple[int, int]] = deque()
        self._spent = self._reserved = 0
        self._frames: deque[int] = deque()
        self.free_at = NEVER
        """When the cap on frames allows the next."""
        self._awaited_until = NEVER
        """Until then the next frame is kept for the transport."""

    def frames(self, now: int, pace: int) -> float:
        """Return how many frames may go now, of a robot that speaks once in the time `pace`."""
        if not self.gap:
            return math.inf
        while self._frames and self._frames[0] + _EXPIRY <= now:
            self._frames.popleft()
        room = math.ceil(WINDOW / self.gap - 1e-6) - len(self._frames)
        if room <= 0:
            self.free_at = max(self.free_at, self._frames[0] + _EXPIRY)
        return 0 if now < max(self.free_at, self._awaited_until) else min(max(pace // self.gap, 1), room)

    def spent(self, now: int) -> int:
        """Return the bytes sent in the last window."""
        while self.next_expiry <= now:
            self._spent -= self._ledger.popleft()[1]
        return self._spent

    def recent(self, now: int) -> int:
        """Return the same without moving on to that time."""
        return sum(cost for at, cost in self._ledger if at + _EXPIRY > now)

    def room(self, now: int) -> float:
        """Return the bytes that the cap still allows."""
        return max(self.cap - self.spent(now) - self._reserved, 0.0)

    def spend(self, now: int, cost: int, frames: int = 1) -> None:
        """Record what was sent."""
        if self.gap:
            self._frames += [now] * frames
            self.free_at = now + int(frames * self.gap * _SPACING)
        self._spent = self.spent(now) + cost
        self._ledger.append((now, cost))
        self.total += cost

    def charge(self, now: int, cost: int) -> bool:
        """Count bytes that the transport sends of its own, if the cap has room. If not, keep room for them."""
        fits = self.spent(now) + cost <= self.cap
        self._awaited_until = NEVER
        fits = fits and self.frames(now, 0) > 0
        self._reserved, self._awaited_until = (0, NEVER) if fits else (cost, now + _RETRY)
        if fits:
            self.spend(now, cost)
        return fits


class Occasion(NamedTuple):
    """A moment at which a robot has something to say."""

    now: int
    fresh: bool
    """Detections have come since it was last allowed to speak."""
    pace: int
    """The usual time between detections."""
    size: float
    """The bytes that are worth a packet, where sizes are known in advance; else 0."""
    roster: Roster
    place: float
    """Its place among the robots, from 0 to 1."""
    joined_at: int
    owed: bool
    """A message has to go, however little is new."""
    tracklets: bool
    """Its updates are decorrelated."""


class Allowance(NamedTuple):
    """What may be sent."""

    available: float
    """Bytes, now."""
    later: int | None = None
    """If there are none, perhaps a time at which to ask again."""
    ceiling: float = 0.0
    """If it is more, what there will be for a message that waits as long as it may."""
    steady: float = math.inf
    """What there would be for a message after every detection."""
    saved: float | None = None
    """If the bytes are available on credit, those that have been paid for. An ample budget gives no credit."""
