"""The rules of a track's life: when it is confirmed, shown and ended, and what other trackers add to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import join
from gevo_ros.tracking import boxes, classes, existence, manoeuvres
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.sensors import Senses
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER, SECOND, Detections

TENTATIVE_MISSES: Final = 2
"""Misses in a row that end a track before it is confirmed."""
_REMEMBERED = 9 * SECOND // 10
"""The least time for which an expired track keeps its id."""
_PEER_VOTES = 4.0
"""A peer's class is the outcome of its own vote, so it counts as this many detections."""


class Observation(NamedTuple):
    """What became of one message's detections."""

    table: Table
    """With any new tracks at its end."""
    rows: Ints
    """The tracks that were detected or started."""
    used: Ints
    """The detection of each."""
    detections: Detections
    """With the values and covariances that the updates used."""
    senses: Senses
    moved: Ints
    """The tracks that moved first, with a jump of the robot's odometry frame."""


class Testimony(NamedTuple):
    """What another tracker says of some tracks, beside their estimates."""

    stamp: int
    seen: Ints
    """A time at or before the last detection by anyone."""
    tentative: Bools
    witness: Bools
    """It has detected the target itself, and has not said so before."""
    label: NDArray[Any]
    """Empty where it says none."""
    firsthand: Bools
    """Its own sensors see the target."""
    boxes: Floats
    confidence: Floats
    """NaN where it says none."""
    speaker: int = 0
    """Tells the trackers apart."""


@dataclass(frozen=True, eq=False)
class Tracker:
    """Times are in nanoseconds."""

    motion: Motion
    gates: Floats
    """The gate for each number of dimensions."""
    confirm: int
    coast: int
    start_scores: tuple[float, ...]
    """For each input, the least score that starts a track."""

    def confirmed(self, table: Table) -> Bools:
        """Return which tracks have been detected often enough, and have been likely to be real."""
        return table.hits >= self.confirm

    def alive(self, table: Table, now: int) -> Bools:
        """Return which tracks someone has detected within the coasting time."""
        return table.seen >= now - self.coast

    def shown(self, table: Table, now: int) -> Bools:
        """Return which tracks to publish."""
        return self.confirmed(table) & self.alive(table, now) & (existence.total(table) >= existence.LIKELY)

    def current(self, table: Table, now: int, *, firsthand: bool) -> Bools:
        """Return which tracks are worth telling others of: by anyone's detections, or `firsthand` by this robot's."""
        if firsthand:
            return (table.own_seen >= now - self.coast) & (table.odds >= existence.LIKELY)
        return self.alive(table, now) & (existence.total(table) >= existence.LIKELY)

    def survivors(self, table: Table, now: int) -> Ints:
        """Return the rows of the tracks that have not ended.

        A confirmed track stays unpublished for a second coasting time, so that it keeps its id through a short gap.
        """
        confirmed = self.confirmed(table)
        kept = table.seen >= now - self.coast - max(self.coast, _REMEMBERED)
        if not confirmed.all():
            kept &= confirmed | (self.alive(table, now) & (table.missed < TENTATIVE_MISSES))
        return kept.nonzero()[0]

    def forecast(self, table: Table, x: Floats, P: Floats, elapsed: int) -> tuple[Floats, Floats]:
        """Return other estimates of the table's targets, x (T, ..., n) and P (T, ..., n, n), moved on in time."""
        return self.motion.predict(x, P, elapsed / SECOND, table.agility)

    def predict(self, table: Table, elapsed: int, now: int) -> None:
        """Move all tracks on in time, to `now`."""
        manoeuvres.relax(table, elapsed / SECOND, now)
        table.x[:], table.P[:] = self.forecast(table, table.x, table.P, elapsed)
        table.fresh[:] = False
        table.vouched[table.vouched_at < now - self.coast] = 0.0

    def slack(self, table: Table) -> Floats:
        """Return the covariance (T, d, d) by which two honest views of each target may disagree about its centre."""
        return boxes.slack(table.boxes, self.motion.dimensions)

    def start(self, table: Table, key: Ints, x: Floats, P: Floats, now: int = NEVER) -> Table:
        """Return the table with new tracks at its end."""
        return join([table, Table.from_estimates(key, x, P, now, self.motion.dimensions, len(self.start_scores))])

    def count_hits(self, table: Table, rows: Ints, hits: Ints | int) -> None:
        """Count detections. The last one that confirmation takes counts only once the track is likely to be real."""
        if len(rows := rows[(open_ := table.hits[rows] < self.confirm)]):
            most = self.confirm - (existence.total(table)[rows] < existence.LIKELY)
            table.hits[rows] = np.minimum(table.hits[rows] + np.broadcast_to(hits, open_.shape)[open_], most)
            table.fresh[rows] = table.hits[rows] >= self.confirm

    def believe(self, table: Table, rows: Ints, told: Testimony) -> None:
        """Take over what another tracker says of these tracks."""
        table.seen[rows] = np.maximum(table.seen[rows], told.seen)
        table.born[rows] = np.where(table.born[rows] == NEVER, told.stamp, table.born[rows])
        existence.vouch(table, rows, told.confidence, told.tentative, told.seen, told.speaker)
        self.count_hits(table, rows, np.where(told.tentative, told.witness, self.confirm))
        named, sized = told.label != "", told.boxes[:, :3].any(axis=1)
        if not (named.any() or sized.any()):
            return
        unseen = table.own_seen[rows] < told.stamp - self.coast
        table.votes[rows[named & unseen]] = 0.0
        classes.vote(table, rows, told.label, np.full(len(rows), _PEER_VOTES))
        # A box that this robot sees itself gives way only to a far larger one, which shows more of the object.
        taken = sized & (unseen | boxes.larger(told.boxes, table.boxes[rows]))
        table.boxes[rows[taken]] = told.boxes[taken]

    def empty(self) -> Table:
        """Return a table with no tracks."""
        n, d = self.motion.size, self.motion.dimensions
        return Table.from_estimates(
            np.full(0, NEVER), np.empty((0, n)), np.empty((0, n, n)), 0, d, len(self.start_scores)
        )
