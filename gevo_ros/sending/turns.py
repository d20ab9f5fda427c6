"""Turns on a half-duplex channel, where robots that send at once destroy each other's frames. It needs no common clock.

Time goes in rounds of equal slots, one for each robot that is sending, in the order of their identities. The first
robot keeps its own beat. The others count their slots from the moment at which its frames have arrived:

    first    ####..          ####..
    second        ####..          ####..
    third              ####..          ####..
"""

from __future__ import annotations

import math
import random
from collections import deque

from gevo_ros.sending.budget import Allowance, Budget, Occasion
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.costs import WINDOW, Costs

_ROUND = 120
"""The fewest bytes that are worth a turn: some twenty tracks, and thrice the overhead."""
_MOST_ROUNDS = 16
"""Shorter rounds would have slots no longer than a radio's own delay."""
_STRETCH = 1.02
"""Rounds are this much longer than their share of the budget's window, so that a late one does not meet the cap."""
_GUARD = 0.1
"""Of a slot, the pause after the first robot's frames."""
_LATEST = 0.5
"""Of a slot, how late a robot may still begin."""
_SETTLING = 3 * SECOND
_QUIET, _QUIET_AT_FIRST = 0.03, 0.25
"""The chances that a robot lets a turn go by, later and while the fleet settles. Two robots that share a slot never
hear of each other unless one of them does."""
_ROVING, _ROVING_AT_FIRST = 0.1, 0.4
"""The chances that a robot that hears nobody moves its beat, since everybody may be speaking at once."""


class Slots:
    """Lets one robot send an equal share of its budget as each slot begins. `seed` should differ between robots."""

    def __init__(self, budget: Budget, costs: Costs, longest_wait: int, seed: int) -> None:
        self._budget, self._costs, self._longest_wait = budget, costs, longest_wait
        self._random = random.Random(seed)
        self._beat = self._started = self._taken = NEVER
        self._arrivals: deque[int] = deque(maxlen=6)

    def allowance(self, occasion: Occasion) -> Allowance:
        """Return what may be sent, or when the next slot begins."""
        now, roster, rounds = occasion.now, occasion.roster, self._rounds()
        length = int(_STRETCH * WINDOW / rounds)
        slot = length // max(roster.size, 2)
        if self._started == NEVER:
            self._started, self._beat = now, now + self._random.randrange(length)
        if roster.rank:
            self._beat = self._end_of_first(roster.first_heard_at, length, slot) + int(
                (roster.rank - 1 + _GUARD) * slot
            )
        start = now - (now - self._beat) % length
        if now - start > _LATEST * slot or start - self._taken < length // 2:
            return Allowance(0.0, start + length)
        self._taken, settling = start, now < max(self._started, occasion.joined_at) + _SETTLING
        if roster.size == 1 and self._random.random() < (_ROVING_AT_FIRST if settling else _ROVING):
            self._beat, self._taken = now + 1 + self._random.randrange(length), NEVER
            return Allowance(0.0, self._beat)
        if roster.size > 1 and self._random.random() < (_QUIET_AT_FIRST if settling else _QUIET):
            return Allowance(0.0, start + length)
        return Allowance(min(self._budget.cap / rounds, self._budget.room(now)))

    def note_spent(self, now: int, cost: int) -> None:
        """Do nothing: what a slot leaves cannot be saved up, since the next is no longer."""

    def _rounds(self) -> int:
        """Return the rounds in a window: a power of two, so that robots with like budgets agree."""
        cap = self._budget.cap
        in_time = min(2 * WINDOW / self._longest_wait, cap / self._costs.announcement)
        return 1 << int(math.log2(min(max(cap / _ROUND, in_time, 1), _MOST_ROUNDS)))

    def _end_of_first(self, heard_at: int, length: int, slot: int) -> int:
        """Return the time in a round by which the first robot's recent messages have ended, but for one straggler."""
        if heard_at not in self._arrivals:
            self._arrivals.append(heard_at)
        shifts = ((arrival - heard_at + length // 2) % length - length // 2 for arrival in self._arrivals)
        return heard_at + sorted(shift for shift in shifts if abs(shift) < slot)[-2:][0]
