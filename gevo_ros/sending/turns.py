"""Turns on a half-duplex channel, where robots that send at once destroy each other's frames. It needs no common clock.

Time goes in rounds of equal slots, one for each robot that is sending, in the order of their identities. The first
robot keeps its own beat. The others count their slots from the moment at which its frames have arrived:

    first    ####..          ####..
    second        ####..          ####..
    third              ####..          ####..
"""

from __future__ import annotations

import random
from collections import deque

from gevo_ros.receiving.peers import Roster
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.costs import WINDOW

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


class Turns:
    """Says when one robot's slot begins. `seed` should differ between robots."""

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self._beat = self._started = self._taken = NEVER
        self._arrivals: deque[int] = deque(maxlen=4)

    def wait(self, now: int, rounds: int, roster: Roster, joined_at: int) -> int | None:
        """Return when to ask again, or None if this is the robot's turn, with so many `rounds` in the window."""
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
        self._taken = start
        settling = now < max(self._started, joined_at) + _SETTLING
        return start + length if self._random.random() < (_QUIET_AT_FIRST if settling else _QUIET) else None

    def _end_of_first(self, heard_at: int, length: int, slot: int) -> int:
        """Return the latest time in a round at which the first robot's recent messages have ended."""
        if heard_at not in self._arrivals:
            self._arrivals.append(heard_at)
        later = ((arrival - heard_at) % length for arrival in self._arrivals)
        return heard_at + max(shift for shift in later if shift < slot)
