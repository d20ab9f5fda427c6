"""Which fleet ids a message tells: those of the tracks that it introduces, and those that have lately changed."""

from __future__ import annotations

import numpy as np

from gevo_ros.numerics.arrays import Bools, Ints
from gevo_ros.peers.fleet_ids import FleetIds
from gevo_ros.tracking.table import Table
from gevo_ros.wire.estimates import Entries


class Claims:
    """Tells none if there is no `fleet`."""

    def __init__(self, fleet: FleetIds | None) -> None:
        self._fleet = fleet
        self._told: dict[int, tuple[int, int]] = {}
        """By each listed track's number: its claim, and how often that is still to be repeated."""

    def due(self, table: Table, rows: Ints, numbers: Ints, introduced: Bools, now: int) -> Ints:
        """Return the claim to tell of the track in each row, or 0. Those that are not mentioned have the number 0."""
        claims = np.zeros(len(rows), dtype=np.int64)
        if self._fleet and len(mentioned := numbers.nonzero()[0]):
            claims[mentioned] = self._fleet.claims(table, rows[mentioned], numbers[mentioned], now)
            pairs = zip(numbers.tolist(), claims.tolist(), strict=True)
            claims *= introduced | [self._told.get(number) != (claim, 0) for number, claim in pairs]
        return claims

    def note_sent(self, said: Entries, copies: int) -> None:
        """Record a message, on a link that takes so many `copies` of anything."""
        if self._fleet:
            told = {}
            for number, claim in zip(said.number.tolist(), said.claim.tolist(), strict=True):
                last, left = self._told.get(number, (0, 1))
                told[number] = (claim, copies) if claim not in (0, last) else (last, max(left - bool(claim), 0))
            self._told, self._fleet.listed = told, frozenset(told)
