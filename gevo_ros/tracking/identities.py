"""The ids under which tracks are published."""

from __future__ import annotations

import numpy as np

from gevo_ros.numerics.arrays import Ints
from gevo_ros.numerics.columns import find
from gevo_ros.tracking.association import assign, gated
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND


class Identities:
    """Numbers tracks from 1 as they are first published.

    Late data can rewrite how a track began, and with that its key. A new key therefore inherits the id of one that has
    just vanished from the same place.
    """

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._ids: dict[int, int] = {}
        self._last = 0
        self._previous: tuple[int, Table, Ints] | None = None

    def number(self, table: Table, stamp: int, rows: Ints) -> Ints:
        """Return the ids of these rows of a table that holds for `stamp`."""
        keys = table.key[rows].tolist()
        if new := [row for row, key in zip(rows.tolist(), keys, strict=True) if key not in self._ids]:
            self._inherit(table, stamp, np.array(new))
            self._ids = {key: self._ids[key] for key in table.key.tolist() if key in self._ids}
            for key in table.key[new].tolist():
                if key not in self._ids:
                    self._ids[key] = self._last = self._last % (2**32 - 1) + 1
        self._previous = stamp, table, rows
        return np.array([self._ids[key] for key in keys], dtype=np.int64)

    def forget(self) -> None:
        """Start afresh, but never give an id twice."""
        self._ids, self._previous = {}, None

    def _inherit(self, table: Table, stamp: int, new: Ints) -> None:
        if self._previous is None:
            return
        then, old, published = self._previous
        gone = published[(find(table.key, old.key[published]) < 0) & self._tracker.alive(old, stamp)[published]]
        if len(gone):
            motion = self._tracker.motion
            x, P = motion.predict(old.x[gone], old.P[gone], max(stamp - then, 0) / SECOND, old.agility[gone])
            gate = self._tracker.gates[motion.size]
            before, after = assign(gated(x, P, table.x[new], table.P[new], gate, motion.dimensions), gate)
            for was, key in zip(old.key[gone[before]].tolist(), table.key[new[after]].tolist(), strict=True):
                self._ids[key] = self._ids[was]
