"""The pipeline's stages for rays and ranges: a look by one of the robot's own sensors, or what a peer has left over."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, every
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import apply, eye, inverse, transpose, weighted_trace
from gevo_ros.tracking import adaptation, existence
from gevo_ros.tracking.detecting import Look
from gevo_ros.tracking.gating import gated
from gevo_ros.tracking.loose import Leftovers, Loose, lifetime
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.tracking.pairing import pair_polar
from gevo_ros.tracking.polar import APART, Polar
from gevo_ros.tracking.scan import Scan, Taken
from gevo_ros.tracking.sensors import GLANCE, Sensor, sensor_number
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.tracking.triangulation import Fix, triangulate
from gevo_ros.values import NEVER, SECOND, Detections

_LOST = 0.5
"""A limit of linearization: a track is lost once its deviation is this share of its distance."""
_LASTS = 0.5
"""The probability that rays which meet by chance still do a second later."""
_MANY = 24
"""A limit on work: with more loose sightings than this at one time, a search that finds nothing is repeated later."""
_OUTLYING = 9.0
"""A limit: the factor on the gate within which a track's own outliers lie."""


class Sighting(Look):
    """One look whose entries place no target by themselves. They correct tracks, and the others are left over."""

    def __init__(self, tracker: Tracker, seen: Detections, scan: Scan, number: int, sensor: Sensor) -> None:
        if (factor := sensor.noise.factor) > 1:
            persistent = None if seen.persistent is None else factor * seen.persistent
            seen = replace(seen, covariances=factor * seen.covariances, persistent=persistent)
        super().__init__(tracker, seen, scan, number, sensor)
        self._own, self._sightings = seen.source < tracker.inputs, Polar.of(seen)

    def calibrated(self) -> Scan:
        """Return the entries, which have no rows until they have a track."""
        return self._scan

    def associate(self, table: Table, scan: Scan) -> Taken:
        """Find each entry's track, and make it rows about that."""
        tracker, sensor, sightings = self._tracker, self._sensor, self._sightings
        self._pairing = pair_polar(tracker, table, scan, sightings, self.now, self._source, sensor)
        rows, _, taken = self._pairing.taken
        if self._own:
            self._failed = self._miss(table, rows)
        if len(rows):
            self._before = table.x[rows]
            adaptation.notice(table, rows, self._source, taken.measured, tracker.motion)
            if self._own and not sensor.repeats(self.now, float(self._seen.values.sum())):
                sensor.note_misfit(self._pairing.pairs.nis / taken.measured.m)
        return self._pairing.taken

    def births(self, table: Table, scan: Scan, taken: Taken, drops: Counter[str]) -> Ints:  # noqa: ARG002
        """Return no entries, since it takes several viewpoints."""
        return taken.entries[:0]

    def leftovers(self, taken: Taken, origins: Ints) -> Leftovers:
        """Return the entries that have no track, and are not too weak to start one."""
        left = self._scan.evidence >= 0
        left[taken.entries] = False
        return Leftovers(self._seen, self._sightings, self._scan.evidence, origins).take(left.nonzero()[0])

    def credit(self, table: Table, taken: Taken) -> None:
        """Record the entries as detections, in the tracks that are still fixed."""
        d, (rows, entries, scan) = table.dimensions, taken
        if len(rows):
            sightings = take(self._sightings, entries)
            if "range" not in self._seen.polar:
                table.P[rows] = sightings.carried(table.P[rows], self._before, table.x[rows], d)
            distances = sightings.distances(table.x[rows, :d])
            if len(fixed := self._fixed(table, rows, distances).nonzero()[0]) < len(rows):
                rows, scan, distances = rows[fixed], scan.take(fixed), distances[fixed]
            record(self._tracker, table, rows, self._seen, scan, distances)
            self._tracker.count_hits(table, rows, self._tracker.confirm if self._seen.filtered else 1, self.now)
        if self._own:
            self._sensor.note_look(self._seen, self._seen.values.shape[1], self._failed, self._weak)
            self._note_fruit(table, rows)

    def _fixed(self, table: Table, rows: Ints, distances: Floats) -> Bools:
        """Return which tracks are fixed. One viewpoint leaves a direction free, along which they only coast.

        So one that is known less well than after a coasting time needs another sensor, or this one to move.
        """
        tracker, d, before, mount = self._tracker, table.dimensions, self._sensor.mount, self._seen.mount
        variance = weighted_trace(table.P[rows, :d, :d], None)
        sharp: Bools = variance < tracker.motion.noise(tracker.coast / SECOND)[0, 0]
        if every(sharp):
            return sharp
        assert mount is not None
        last, since = table.reported[rows], self.now - tracker.coast
        last[:, : tracker.inputs] = table.seen_by[rows, : tracker.inputs]
        last[:, self._source] = np.where(table.sensor[rows] == self._number, NEVER, table.own_seen[rows])
        moves = before is not None and math.dist(before.position, mount.position) > APART
        fixed: Bools = sharp | (((last.max(axis=1) >= since) | moves) & (variance < (_LOST * distances) ** 2))
        return fixed


def record(tracker: Tracker, table: Table, rows: Ints, seen: Detections, scan: Scan, distances: Floats) -> None:
    """Record one sighting of each of some tracks, which lie at these distances from its sensor."""
    d, source, stamp = table.dimensions, seen.source, seen.stamp
    table.seen[rows] = np.maximum(table.seen[rows], stamp)
    table.seen_by[rows, source] = table.heard_at[rows, source] = stamp
    if source >= tracker.inputs:
        table.odds[rows, source] = np.minimum(np.maximum(table.odds[rows, source], 0.0) + scan.evidence, existence.SURE)
        table.reported[rows, source], table.relayed[rows, source] = stamp, False
        return
    existence.hit(table, rows, source, scan.evidence)
    table.own_seen[rows], table.sensor[rows] = stamp, sensor_number(seen)
    # As a position, it is the nearest point that fits, and says next to nothing of the directions that it leaves free.
    H, x = scan.measured.H[:, :, :d], table.x[rows, :d]
    R = inverse(transpose(H) @ H + eye(d) / distances[:, None, None] ** 2)
    table.detection[rows, 0], table.detection[rows, 1:] = x + apply(R @ transpose(H), scan.measured.z - apply(H, x)), R
    Look.name(table, rows, source, scan)


def targets(tracker: Tracker, loose: Loose, now: int) -> tuple[Loose, list[Fix]]:
    """Return the targets that are beyond doubt, and the loose sightings without theirs.

    It takes high odds, since chance has a new try in every look. What two views leave in doubt, time confirms.
    """
    sure = []
    for fix in triangulate(tracker, loose, now):
        if fix.odds < existence.SURE:
            loose, lasted = loose.followed(fix.sightings, now)
            if fix.odds - math.log(_LASTS) * lasted / SECOND < existence.SURE:
                continue
        sure.append(fix)
    if sure:
        return loose.without(np.concatenate([fix.origins for fix in sure]))._replace(due=now + GLANCE), sure
    work = (sum(len(looks[0].origins) for looks in loose.looks.values()) / _MANY) ** 2
    return loose._replace(due=now + max(min(int(work * GLANCE), lifetime(tracker) // 2), GLANCE)), sure


def is_new(tracker: Tracker, table: Table, fix: Fix, now: int) -> bool:
    """Return whether a target has no living track yet. A peer may have told of one in the meantime.

    Or its sightings are the outliers of a track, unless one of their looks had another sighting for that.
    """
    living, measured = tracker.alive(table, now), Measurements.of_state(fix.x[None], fix.P[None], None, fix.P)
    near = gated(table.x[living], table.P[living], measured, _OUTLYING * tracker.gates, table.dimensions)
    beside = np.zeros(len(near.track), dtype=np.bool_)
    for seen, *_ in fix.sightings:
        beside |= table.seen_by[living, seen.source][near.track] == seen.stamp
    return every(beside & (near.nis > tracker.gates[tracker.motion.size]))


def begin(tracker: Tracker, table: Table, sightings: list[Leftovers], now: int) -> None:
    """Record in the last track the sightings that have fixed it. It takes several to count as one detection."""
    rows, d = np.array([len(table.x) - 1]), table.dimensions
    for seen, polar, evidence, _ in sorted(sightings, key=lambda sighting: sighting.seen.stamp):
        scan = Scan.of(seen, evidence, tracker.motion.prior)._replace(
            measured=polar.about(table.x[rows], table.P[rows], d)
        )
        record(tracker, table, rows, seen, scan, polar.distances(table.x[rows, :d]))
    table.born[rows] = min(sighting.seen.stamp for sighting in sightings)
    tracker.count_hits(table, rows, sum(len(sighting.seen.polar) for sighting in sightings) // d, now)
