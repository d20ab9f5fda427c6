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

from gevo_ros.sending.budget import Occasion
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.costs import WINDOW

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


def rounds(cap: float, fewest: float, most: float) -> float:
    """Return the rounds in a window with this cap: a power of two, so that robots with like budgets agree."""
    return 2.0 ** math.floor(math.log2(min(max(cap / _ROUND, fewest, 1), most, _MOST_ROUNDS)))


class Slots:
    """Gives one robot a slot in each round. `seed` should differ between robots."""

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self._beat = self._started = self._taken = NEVER
        self._arrivals: deque[int] = deque(maxlen=6)

    def wait(self, occasion: Occasion, rounds: float) -> int | None:
        """Take this slot and return None, or else return when the next begins, with so many rounds in a window."""
        now, roster = occasion.now, occasion.roster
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
            return start + length
        self._taken, settling = start, now < max(self._started, occasion.joined_at) + _SETTLING
        if roster.size == 1 and self._random.random() < (_ROVING_AT_FIRST if settling else _ROVING):
            self._beat, self._taken = now + 1 + self._random.randrange(length), NEVER
            return self._beat
        if roster.size > 1 and self._random.random() < (_QUIET_AT_FIRST if settling else _QUIET):
            return start + length
        return None

    def _end_of_first(self, heard_at: int, length: int, slot: int) -> int:
        """Return the time in a round by which the first robot's recent messages have ended, but for one straggler."""
        if heard_at not in self._arrivals:
            self._arrivals.append(heard_at)
        shifts = ((arrival - heard_at + length // 2) % length - length // 2 for arrival in self._arrivals)
        return heard_at + sorted(shift for shift in shifts if abs(shift) < slot)[-2:][0]
