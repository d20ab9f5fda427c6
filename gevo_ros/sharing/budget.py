"""The byte budget: a hard cap over every window, spent at an even pace."""

from __future__ import annotations

import math
from collections import deque

from gevo_ros.sharing.cost import MAX_COST, WINDOW
from gevo_ros.values import SECOND, nanoseconds

_EXPIRY = WINDOW + 10_000
"""A hair more than the window, so that the cap holds with both of its ends included."""
_PATIENCE = nanoseconds(0.01)


class Budget:
    """Earns `rate` bytes a second; 0 is no limit. Savings are capped, so that a quiet spell is not spent all at once."""

    def __init__(self, rate: float, period: int) -> None:
        self.rate = rate
        self.total = 0
        self._period = period / SECOND
        self._ledger: deque[tuple[int, int]] = deque()
        self._spent = 0
        self._savings = math.inf
        self._saved_at = 0

    @property
    def most(self) -> float:
        """The most that can ever be available at once."""
        return min(self.rate * WINDOW / SECOND, max(self.rate * 0.6, MAX_COST + self.rate * self._period))

    def spent(self, now: int) -> int:
        """Return the bytes sent in the last window."""
        while self._ledger and self._ledger[0][0] + _EXPIRY <= now:
            self._spent -= self._ledger.popleft()[1]
        return self._spent

    def available(self, now: int) -> float:
        """Return the bytes that may be sent now."""
        return min(self._saved(now), self._room(now)) if self.rate else math.inf

    def worth_waiting_for(self, now: int) -> int | None:
        """Return the time, if it is a moment away, at which an old message leaves the window and frees bytes."""
        if self.rate and self._room(now) < self._saved(now) and self._ledger:
            expiry = self._ledger[0][0] + _EXPIRY
            if expiry - now <= _PATIENCE:
                return expiry
        return None

    def spend(self, now: int, cost: int) -> None:
        """Record what was sent."""
        self._savings, self._saved_at = max(self._saved(now) - cost, 0.0), now
        self._spent = self.spent(now) + cost
        self._ledger.append((now, cost))
        self.total += cost

    def restart(self) -> None:
        """Forget the window, after the clock has jumped."""
        self._ledger.clear()
        self._spent, self._savings, self._saved_at = 0, math.inf, 0

    def _saved(self, now: int) -> float:
        return min(self._savings + self.rate * (now - self._saved_at) / SECOND, self.most)

    def _room(self, now: int) -> float:
        return self.rate * WINDOW / SECOND - self.spent(now)
