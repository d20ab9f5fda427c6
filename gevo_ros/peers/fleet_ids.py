"""One id for a target on every robot, with no leader.

The robot that first has a track gives it an id, and says so in a *claim*: the id and the second at which it was given.
All that hold the track pass on the claim that they go by. Every robot then settles the claims by one rule, the oldest
first, and so comes to the same ids. A robot that restarts gives younger ids than the fleet's, which therefore stand.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.limits import MAX_PEERS
from gevo_ros.numerics.arrays import Ints
from gevo_ros.tracking.table import Table
from gevo_ros.values import SECOND
from gevo_ros.wire.format3 import CLAIM_BITS

_IDS = 1 << CLAIM_BITS
_ENDINGS = MAX_PEERS
"""An id's last two digits are those of the robot that gave it, so that no two robots give the same."""
_HOLD = SECOND * 2 // 5
"""A new id stands for this long, in which rival claims come in, so that it changes once and not once for each."""


class _Claim(NamedTuple):
    claim: int
    sender: int
    at: int
    """When it was said, or for one of this robot's, taken up."""


class FleetIds:
    """The ids of one session of the robot with the identity `sender`."""

    def __init__(self, sender: int, session: int) -> None:
        self._sender, self._ending, self._count = sender >> 8 << 8, (sender + session) % _ENDINGS, 0
        self._heard: dict[int, _Claim] = {}
        """By the peer's name for the track."""
        self._own: dict[int, _Claim] = {}
        """By this robot's number for it."""
        self._given: set[int] = set()
        self.listed: frozenset[int] = frozenset()
        """The numbers of the tracks in this robot's last message. Only of those do others know its claims."""
        self.disputed: frozenset[int] = frozenset()
        """Those of the tracks that a peer calls otherwise."""

    def hear(self, names: Ints, claims: Ints, sender: int, stamp: int) -> None:
        """Take a peer's claims, which are 0 where it makes none."""
        for name, claim in zip(names.tolist(), claims.tolist(), strict=True):
            if claim and (name not in self._heard or self._heard[name].at <= stamp):
                self._heard[name] = _Claim(claim, sender, stamp)

    def settle(self, table: Table, rows: Ints, numbers: Ints, now: int) -> Ints:
        """Return the ids of some tracks, which have these numbers. No two are the same."""
        bids, names = [], np.where(table.odds[rows] > 0, table.names[rows], -1)
        for index, (number, aliases) in enumerate(zip(numbers.tolist(), names.tolist(), strict=True)):
            bids += [(1, *self._heard[name][:2], index) for name in aliases if name in self._heard]
            if own := self._own.get(number):
                bids.append((0 if now - own.at < _HOLD else 1 if number in self.listed else 2, *own[:2], index))
        claims, taken = [0] * len(rows), set()
        for _, claim, _, index in sorted(bids):
            if not claims[index] and claim % _IDS not in taken:
                claims[index] = claim
                taken.add(claim % _IDS)
        for index, number in enumerate(numbers.tolist()):
            claims[index] = claims[index] or self._new(now)
            if number not in self._own or self._own[number].claim != claims[index]:
                self._own[number] = _Claim(claims[index], self._sender, now)
        self.disputed = frozenset(int(numbers[index]) for _, claim, _, index in bids if claim != claims[index])
        return np.array(claims, dtype=np.int64) % _IDS

    def claims(self, table: Table, rows: Ints, numbers: Ints, now: int) -> Ints:
        """Return the claims that this robot makes of some tracks."""
        if len(new := np.flatnonzero([number not in self._own for number in numbers.tolist()])):
            self.settle(table, rows[new], numbers[new], now)
        return np.array([self._own[number].claim for number in numbers.tolist()], dtype=np.int64)

    def retain(self, table: Table, numbers: Ints, since: int) -> None:
        """Forget what is about no track of a table, which have these numbers, unless it is newer than some time."""
        names, living = set(table.names.ravel().tolist()), set(numbers.tolist())
        self._heard = {name: said for name, said in self._heard.items() if name in names or said.at > since}
        self._own = {number: own for number, own in self._own.items() if number in living or own.at > since}
        self._given &= {said.claim for said in (*self._heard.values(), *self._own.values())}

    def _new(self, now: int) -> int:
        """Return a claim of an id that nobody is known to use, with other last digits if someone has taken these."""
        others = {
            said.claim % _IDS for said in (*self._heard.values(), *self._own.values()) if said.claim not in self._given
        }
        endings = {other % _ENDINGS for other in others}
        if self._ending in endings and len(endings) < _ENDINGS:
            free = sorted(set(range(_ENDINGS)) - endings)
            self._ending = free[self._sender % len(free)]
        while True:
            self._count = self._count % (_IDS // _ENDINGS - 1) + 1
            if (given := self._count * _ENDINGS + self._ending) not in others:
                self._given.add(claim := max(now, 0) // SECOND % (_IDS // 2) * _IDS + given)
                return claim
