"""All that an agent holds about its tracks, and what keeps its three tables in step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Ints
from gevo_ros.numerics.columns import take
from gevo_ros.receiving.bindings import Bindings
from gevo_ros.receiving.screening import Standings
from gevo_ros.sending.told import Told
from gevo_ros.tracking import merging
from gevo_ros.tracking.sensors import Senses
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker


class Picture(NamedTuple):
    """All that depends on the order of events. Row i of each table is about the same track."""

    stamp: int
    table: Table
    """The tracker's."""
    told: Told
    """The sender's."""
    bindings: Bindings
    """The receiver's."""
    standings: Standings
    senses: Senses

    @staticmethod
    def empty(tracker: Tracker, fusion: str) -> Picture:
        """Return a picture with no tracks."""
        table = tracker.empty()
        return Picture(
            0,
            table,
            Told.blank(table.x, table.P, 1 + (fusion == "dkf")),
            Bindings.blank(0, tracker.motion.dimensions),
            {},
            Senses({}),
        )

    def take(self, rows: Ints) -> Picture:
        """Return a copy with only these tracks."""
        return self._replace(
            table=take(self.table, rows), told=take(self.told, rows), bindings=take(self.bindings, rows)
        )

    def advanced(self, tracker: Tracker, now: int) -> Picture:
        """Return a copy predicted to `now`, without the tracks that have ended."""
        if not len(self.table.key):
            return self._replace(stamp=now)
        picture = self.take(tracker.survivors(self.table, now))
        if now > self.stamp:
            tracker.predict(picture.table, now - self.stamp, now)
            picture.told.predict(picture.table, tracker, now - self.stamp)
        return picture._replace(stamp=now)

    def grown(self, table: Table, *, known: bool = False) -> Picture:
        """Return the picture of a table with new tracks at its end, which are perhaps `known` to the listeners."""
        old = len(self.table.key)
        if len(table.key) == old:
            return self
        told = self.told.extended(table.x[old:], table.P[old:], known=known)
        return self._replace(table=table, told=told, bindings=self.bindings.extended(len(table.key) - old))

    def merged(self, tracker: Tracker) -> Picture:
        """Return the picture with each duplicate joined into the older track, which keeps its id."""
        if (pairs := merging.duplicates(self.table, tracker, self.stamp, self.bindings.apart)) is None:
            return self
        kept, gone = pairs
        merging.absorb(self.table, kept, gone)
        self.bindings.absorb(kept, gone)
        return self.take(np.delete(np.arange(len(self.table.key)), gone))
