"""The tracker's settings, and the stages of a track's life that follow from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.tracking import adaptation, boxes, existence
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.table import Table
from gevo_ros.values import SECOND

TENTATIVE_MISSES: Final = 2
"""Misses in a row that end a track before it is confirmed."""
BRIEF: Final = SECOND * 9 // 10
"""For this long a target may be hidden in passing, so a track is remembered and watched however short its coast."""


@dataclass(frozen=True, eq=False)
class Tracker:
    """Times are in nanoseconds."""

    motion: Motion
    gates: Floats
    """The gate for each number of rows."""
    confirm: int
    coast: int
    start_scores: tuple[float, ...]
    """For each input, the least score that starts a track."""

    @property
    def inputs(self) -> int:
        """How many of the sources are the robot's own."""
        return len(self.start_scores)

    def confirmed(self, table: Table) -> Bools:
        """Return which tracks have been detected often enough, and have been likely to be real."""
        return table.hits >= self.confirm

    def alive(self, table: Table, now: int) -> Bools:
        """Return which tracks someone has detected within the coasting time."""
        return table.seen >= now - self.coast

    def in_sight(self, table: Table, now: int) -> Bools:
        """Return which tracks this robot's own sensors hold."""
        return (table.own_seen >= now - self.coast) & (existence.own(table, self.inputs) >= existence.LIKELY)

    def watched(self, table: Table, now: int) -> Bools:
        """Return which tracks this robot's own sensors would see manoeuvre."""
        return table.own_seen > now - BRIEF

    def survivors(self, table: Table, now: int) -> Ints:
        """Return the rows of the tracks that have not ended.

        A confirmed track stays unpublished for a second coasting time, so that it keeps its id through a short gap.
        """
        confirmed = self.confirmed(table)
        kept = table.seen >= now - self.coast - max(self.coast, BRIEF)
        if not every(confirmed):
            kept &= confirmed | (self.alive(table, now) & (table.missed < TENTATIVE_MISSES))
        return kept.nonzero()[0]

    def predict(self, table: Table, elapsed: int, now: int) -> Floats | None:
        """Move all tracks on in time, to `now`. Return the scales of their process noise, or None if all are 1."""
        scales = None
        if adaptation.active(table):
            adaptation.relax(table, elapsed / SECOND, self.watched(table, now))
            scales = table.noise_scale
        table.x[:], table.P[:] = self.motion.predict(table.x, table.P, elapsed / SECOND, scales)
        return scales

    def slack(self, table: Table, rows: Ints) -> Floats | None:
        """Return the covariance (k, n, n) by which two honest views of some targets may differ; None if they cannot."""
        chosen = table.boxes.take(rows, 0)
        return boxes.slack(chosen, self.motion.dimensions, self.motion.size) if some(chosen[:, :3]) else None

    def count_hits(self, table: Table, rows: Ints, hits: Ints | int, now: int) -> None:
        """Count detections. The last one that confirmation takes counts only once the track is likely to be real."""
        if some(open_ := table.hits[rows] < self.confirm):
            rows, hits = rows[open_], hits if isinstance(hits, int) else hits[open_]
            most = self.confirm - (existence.together(table, now - self.coast)[rows] < existence.LIKELY)
            table.hits[rows] = np.minimum(table.hits[rows] + hits, most)
            table.confirmed_at[rows[table.hits[rows] >= self.confirm]] = now
