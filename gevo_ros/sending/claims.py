"""Which fleet ids a message tells: those that are new, that a peer disputes or may lack, and in time all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Ints
from gevo_ros.peers.fleet_ids import FleetIds
from gevo_ros.sending.announce import Conditions
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER
from gevo_ros.wire.estimates import Entries


class _Told(NamedTuple):
    claim: int = 0
    at: int = NEVER
    repeats: int = 0
    """How often it is still to be told."""


class Claims:
    """Tells each once in a `period` at the least, or none if there is no `fleet`."""

    def __init__(self, fleet: FleetIds | None, period: int) -> None:
        self._fleet, self._period = fleet, period
        self._told: dict[int, _Told] = {}
        """By the number of each listed track."""

    def due(self, table: Table, rows: Ints, numbers: Ints, now: int, conditions: Conditions) -> Ints:
        """Return the claim to tell of the track in each row, or 0. Those that are not mentioned have the number 0."""
        claims = np.zeros(len(rows), dtype=np.int64)
        if self._fleet and len(mentioned := numbers.nonzero()[0]):
            claims[mentioned] = self._fleet.claims(table, rows[mentioned], numbers[mentioned], now)
            since = max(now - self._period, conditions.joined_at)
            for index, number in zip(mentioned.tolist(), numbers[mentioned].tolist(), strict=True):
                told = self._told.get(number, _Told())
                known = told.claim == claims[index] and told.at > since and not told.repeats
                claims[index] *= not known or number in self._fleet.disputed
        return claims

    def note_sent(self, said: Entries, now: int, conditions: Conditions) -> None:
        """Record a message."""
        if self._fleet:
            before, self._told = self._told, {}
            for number, claim in zip(said.number.tolist(), said.claim.tolist(), strict=True):
                told = before.get(number, _Told())
                repeats = max(told.repeats - 1, 0) if claim == told.claim else conditions.copies
                self._told[number] = _Told(claim, now, repeats) if claim else told
            self._fleet.listed = frozenset(self._told)
