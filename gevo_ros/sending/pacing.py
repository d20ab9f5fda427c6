"""When to send on a link that carries all robots at once.

No message waits beyond `longest_wait`, unless it takes that to pay for an announcement.
"""

from __future__ import annotations

import math

from gevo_ros.sending.budget import Allowance, Budget, Occasion
from gevo_ros.values import NEVER, SECOND, nanoseconds
from gevo_ros.wire.costs import WINDOW, Costs

_PATIENCE = nanoseconds(0.01)
"""How long fresh news may wait for an old message to leave the window."""
_LONGEST_SAVING = nanoseconds(0.6)
"""Unused turns add up to at most this. A burst would come back in every window, as the cap leaves no room between."""
_NEARLY = 0.7
"""A message may go with this share of the bytes that it would like."""


class EqualTurns:
    """For format 1, whose sizes are known in advance: the window is cut into equal turns, and each pays for a message.

    Robots shift their turns against each other on the fleet's common clock, so that listeners get news at even
    intervals rather than from everyone at once. If news comes more slowly than the turns, each piece of it is a turn.
    """

    def __init__(self, budget: Budget, costs: Costs, longest_wait: int) -> None:
        self._budget, self._costs, self._longest_wait = budget, costs, longest_wait
        self._turn = self._used_until = self._retry_at = self._deadline = NEVER
        self._allowed = 0.0

    def allowance(self, occasion: Occasion) -> Allowance:
        """Return what may be sent. A turn pays for at least the occasion's size, if one packet holds that."""
        budget, costs, now, size = self._budget, self._costs, occasion.now, occasion.size
        if not budget.rate:
            return Allowance(math.inf)
        in_time = min(math.ceil(WINDOW / self._longest_wait), int(budget.cap / costs.announcement))
        turns = max(int(budget.cap / size), math.ceil(budget.cap / costs.largest), in_time)
        length, least = max(WINDOW // turns, 1), _NEARLY * min(size, budget.cap / turns)
        retrying = now <= self._retry_at + _PATIENCE
        if occasion.pace < 0.95 * length:
            turn, patience = now - (now - int(occasion.place * length)) % length, length // 3
        else:
            turn, patience, length = self._turn if retrying else now, _PATIENCE, occasion.pace
        if turn != self._turn:
            self._turn, self._deadline = turn, now + patience
        if self._used_until == NEVER:
            self._used_until = turn - length
        most = max(budget.rate * max(length, _LONGEST_SAVING) / SECOND, costs.announcement)
        earned, room = min(budget.rate * (turn - self._used_until) / SECOND, most), budget.room(now)
        if earned < max(least, costs.overhead + costs.track[0]):
            return Allowance(0.0)
        if room < earned and budget.next_expiry <= self._deadline:
            self._retry_at = budget.next_expiry
            return Allowance(0.0, self._retry_at)
        if room < min(least, earned):
            # A late message would hold up the same turn of every later window, so give this turn up.
            self._used_until = turn
            return Allowance(0.0)
        self._allowed = min(earned, room)
        return Allowance(self._allowed)

    def note_spent(self, now: int, cost: int) -> None:  # noqa: ARG002
        """Record what was sent on the last allowance. Bytes too few to start one more packet carry over."""
        rate = self._budget.rate
        spare = self._allowed - cost if rate and self._allowed > self._costs.largest else 0.0
        self._used_until = self._turn - (int(spare / rate * SECOND) if 0 < spare < 2 * self._costs.overhead else 0)
        self._retry_at = NEVER


class Savings:
    """For format 2, whose sizes vary: bytes add up, and a message goes on the first detection that they pay for."""

    def __init__(self, budget: Budget, costs: Costs, longest_wait: int) -> None:
        self._budget, self._costs, self._longest_wait = budget, costs, longest_wait
        self._empty_at = self._fresh_at = NEVER
        self._saved, self._pace = 0.0, 0

    def allowance(self, occasion: Occasion) -> Allowance:
        """Return what may be sent."""
        budget, now, self._pace = self._budget, occasion.now, occasion.pace
        if not budget.rate:
            return Allowance(math.inf)
        if occasion.fresh:
            self._fresh_at = now
        elif now < self._fresh_at + 1.5 * self._pace:  # The bytes are better spent on the next detections.
            return Allowance(0.0)
        steady = budget.rate * self._pace / SECOND
        ceiling = max(budget.rate * (self._longest_wait - self._pace) / SECOND, steady, self._costs.announcement)
        self._saved, room = min(budget.rate * (now - self._empty_at) / SECOND, ceiling), budget.room(now)
        if room < self._saved and budget.next_expiry <= now + _PATIENCE:
            return Allowance(0.0, budget.next_expiry)
        return Allowance(min(self._saved, room), None, ceiling, steady)

    def note_spent(self, now: int, cost: int) -> None:
        """Record what was sent. Little carries over, since a burst would leave no room in the cap a window later."""
        left = (self._saved - cost) / self._budget.rate * SECOND if self._budget.rate else 0.0
        self._empty_at = now - int(min(left, self._pace))
