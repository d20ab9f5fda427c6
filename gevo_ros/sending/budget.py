"""The byte budget: a hard cap over every window, spent in equal turns."""

from __future__ import annotations

import math
from collections import deque

from gevo_ros.values import NEVER, SECOND, nanoseconds
from gevo_ros.wire.costs import WINDOW, Costs

_EXPIRY = WINDOW + 10_000
"""A hair more than the window, so that the cap holds with both of its ends included."""
_PATIENCE = nanoseconds(0.01)
"""How long fresh news may wait for an old message to leave the window."""
_LONGEST_SAVING = nanoseconds(0.6)
"""Unused turns add up to at most this. A burst would come back in every window, as the cap leaves no room between."""
_NEARLY = 0.7
"""A message may go with this share of the bytes that it would like."""
_ROUND = 120
"""On a half-duplex channel, the fewest bytes that are worth a turn: some ten tracks, and thrice the overhead."""
_MOST_ROUNDS = 16
"""Shorter rounds would have slots no longer than a radio's own delay."""


class Budget:
    """Allows `rate` bytes a second; 0 is no limit.

    The window is cut into equal turns on the fleet's common clock, and each pays for one message. Robots shift their
    turns against each other, so that listeners get news at even intervals rather than from everyone at once.
    No turn lasts beyond `longest_turn`, unless it takes that to pay for an announcement.
    """

    def __init__(self, rate: float, costs: Costs, longest_turn: int) -> None:
        self.rate = rate
        self._costs, self._longest_turn = costs, longest_turn
        self.total = 0
        self.restart()

    def restart(self) -> None:
        """Forget the window, after the clock has jumped."""
        self._ledger: deque[tuple[int, int]] = deque()
        self._spent = self._reserved = 0
        self._turn = self._used_until = NEVER
        self._retry_at = self._deadline = NEVER
        self._allowed = 0.0

    def spent(self, now: int) -> int:
        """Return the bytes sent in the last window."""
        while self._ledger and self._ledger[0][0] + _EXPIRY <= now:
            self._spent -= self._ledger.popleft()[1]
        return self._spent

    def allowance(self, now: int, size: float, place: float, pace: int) -> tuple[float, int | None]:
        """Return the bytes that may be sent now, or else 0 and perhaps a time soon at which to ask again.

        A turn pays for at least `size` bytes, if one packet holds that, and is shifted by `place` of its length. If
        news comes only every `pace` nanoseconds, and that is slower, each piece of news is a turn.
        """
        if not self.rate:
            return math.inf, None
        cap = self.rate * WINDOW / SECOND
        in_time = min(math.ceil(WINDOW / self._longest_turn), int(cap / self._costs.announcement))
        turns = max(int(cap / size), math.ceil(cap / self._costs.largest), in_time)
        length, least = max(WINDOW // turns, 1), _NEARLY * min(size, cap / turns)
        retrying = now <= self._retry_at + _PATIENCE
        if pace < 0.95 * length:
            turn, patience = now - (now - int(place * length)) % length, length // 3
        else:
            turn, patience, length = self._turn if retrying else now, _PATIENCE, pace
        if turn != self._turn:
            self._turn, self._deadline = turn, now + patience
        if self._used_until == NEVER:
            self._used_until = turn - length
        most = max(self.rate * max(length, _LONGEST_SAVING) / SECOND, self._costs.announcement)
        earned, room = min(self.rate * (turn - self._used_until) / SECOND, most), cap - self.spent(now) - self._reserved
        if earned < max(least, self._costs.overhead + self._costs.track[0]):
            return 0.0, None
        if room < earned and self._ledger and (expiry := self._ledger[0][0] + _EXPIRY) <= self._deadline:
            self._retry_at = expiry
            return 0.0, expiry
        if room < min(least, earned):
            # A late message would hold up the same turn of every later window, so give this turn up.
            self._used_until = turn
            return 0.0, None
        self._allowed = min(earned, room)
        return self._allowed, None

    def rounds(self, most_per_second: float) -> int:
        """Return the rounds of a half-duplex channel in a window: a power of two, so that like budgets agree."""
        cap, most = self.rate * WINDOW / SECOND or math.inf, most_per_second * WINDOW / SECOND
        in_time = min(2 * WINDOW / self._longest_turn, cap / self._costs.announcement)
        return 1 << int(math.log2(max(min(max(cap / _ROUND, in_time), most, _MOST_ROUNDS), 1)))

    def ration(self, now: int, rounds: int) -> float:
        """Return the bytes that may be sent in one of so many equal rounds, which save nothing up."""
        cap, self._allowed = self.rate * WINDOW / SECOND, 0.0
        return max(min(cap / rounds, cap - self.spent(now) - self._reserved), 0.0) if self.rate else math.inf

    def spend(self, now: int, cost: int) -> None:
        """Record what was sent on the last allowance. Bytes too few to start one more packet carry over."""
        spare = self._allowed - cost if self.rate and self._allowed > self._costs.largest else 0.0
        self._used_until = self._turn - (int(spare / self.rate * SECOND) if 0 < spare < 2 * self._costs.overhead else 0)
        self._retry_at = NEVER
        self._record(now, cost)

    def charge(self, now: int, cost: int) -> bool:
        """Count bytes that the transport sends of its own, if the cap has room. If not, keep room for them."""
        fits = not self.rate or self.spent(now) + cost <= self.rate * WINDOW / SECOND
        self._reserved = 0 if fits else cost
        if fits:
            self._record(now, cost)
        return fits

    def _record(self, now: int, cost: int) -> None:
        self._spent = self.spent(now) + cost
        self._ledger.append((now, cost))
        self.total += cost
