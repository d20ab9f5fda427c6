"""The byte budget: a hard cap over every window, spent in equal turns."""

from __future__ import annotations

import math
from collections import deque

from gevo_ros.sharing.cost import MAX_COST, WINDOW
from gevo_ros.tracking.table import NEVER
from gevo_ros.values import SECOND, nanoseconds

_EXPIRY = WINDOW + 10_000
"""A hair more than the window, so that the cap holds with both of its ends included."""
_PATIENCE = nanoseconds(0.01)
_NEARLY = 0.7
_FIRST_SAVING = nanoseconds(0.1)
_LONGEST_SAVING = nanoseconds(0.6)
"""Unused turns add up to at most this. A burst would come back in every window, as the cap leaves no room between."""


class Budget:
    """Allows `rate` bytes a second; 0 is no limit.

    The window is cut into equal turns on the fleet's common clock, and each pays for one message. Robots shift their
    turns against each other, so that listeners get news at even intervals rather than from everyone at once.
    """

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.total = 0
        self._ledger: deque[tuple[int, int]] = deque()
        self._spent = 0
        self._used_until = self._turn = self._asked_in = self._deadline = NEVER
        self._waiting = False

    def spent(self, now: int) -> int:
        """Return the bytes sent in the last window."""
        while self._ledger and self._ledger[0][0] + _EXPIRY <= now:
            self._spent -= self._ledger.popleft()[1]
        return self._spent

    def allowance(self, now: int, size: float, phase: float) -> tuple[float, int | None]:
        """Return the bytes that may be sent now, or else a time soon at which to ask again.

        Turns pay for at least `size` bytes if one packet holds that, and are shifted by `phase` of their length.
        """
        if not self.rate:
            return math.inf, None
        cap = self.rate * WINDOW / SECOND
        length = WINDOW // min(max(int(cap / size), math.ceil(cap / MAX_COST)), 1000)
        self._turn = now - (now - int(phase * length)) % length
        if self._asked_in != self._turn and not self._waiting:
            self._asked_in, self._deadline = self._turn, now + max(length // 3, _PATIENCE)
        earned = self.rate * min(self._turn - self._used_until, max(length, _LONGEST_SAVING)) / SECOND
        if self._used_until == NEVER:
            earned = self.rate * max(length, _FIRST_SAVING) / SECOND
        least, room = _NEARLY * min(size, cap), cap - self.spent(now)
        self._waiting = False
        if earned < least:
            return 0.0, None
        if room < 0.95 * earned and (expiry := self._ledger[0][0] + _EXPIRY) <= self._deadline:
            self._waiting = True
            return 0.0, expiry
        if room < least:
            # A late message would hold up the same turn of every later window, so give this turn up.
            self._used_until = self._turn
            return 0.0, None
        return min(earned, room), None

    def spend(self, now: int, cost: int) -> None:
        """Record what was sent in the turn last asked about."""
        self._used_until = self._turn
        self._spent = self.spent(now) + cost
        self._ledger.append((now, cost))
        self.total += cost

    def restart(self) -> None:
        """Forget the window, after the clock has jumped."""
        self._ledger.clear()
        self._spent, self._used_until = 0, NEVER
