"""The pipeline's stages for a message from one of the robot's own sensors."""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property

import numpy as np
from scipy.special import expit

from gevo_ros.limits import MAX_TRACKS
from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.numerics.columns import take
from gevo_ros.tracking import adaptation, classes, existence, initiation, visibility
from gevo_ros.tracking.noise import Sightlines
from gevo_ros.tracking.pairing import Pairing, pair
from gevo_ros.tracking.polar import in_view
from gevo_ros.tracking.scan import Scan, Taken
from gevo_ros.tracking.sensors import GLANCE, INPUT_BIT, Sensor
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import TENTATIVE_MISSES, Tracker
from gevo_ros.values import Detections

_HORIZON = 0.5
"""Seconds over which errors that persist are traded against lag."""
_FAINT = 0.1
"""Detections that add fewer log-odds than this take too long to make a track."""
_FROZEN = 1.0
"""The most log-odds of what a sensor repeats unchanged: a probability of 0.73, which any other source outweighs."""


class Look:
    """One look by one sensor. It changes the table that it is given, and its `sensor`, which is number `number`."""

    overheard = False

    def __init__(self, tracker: Tracker, seen: Detections, scan: Scan, number: int, sensor: Sensor) -> None:
        self._tracker, self._seen, self._scan, self._number, self._sensor = tracker, seen, scan, number, sensor
        self.now, self._source = seen.stamp, seen.source
        self._polar = None if seen.viewpoint is None or seen.polar else visibility.polar(seen.viewpoint, seen.values)
        self._weak = int(np.count_nonzero(scan.evidence < 0))

    @cached_property
    def _lines(self) -> Sightlines:
        positions = self._seen.values[:, : self._tracker.motion.dimensions]
        return Sightlines.of(positions, self._seen.viewpoint, None if self._polar is None else self._polar[0])

    def calibrated(self) -> Scan:
        """Return the detections with the noise that this sensor has been found to have."""
        if not self._sensor.noise.raised:
            return self._scan
        return self._scan._replace(measured=self._sensor.noise.applied(self._scan.measured, self._lines))

    def associate(self, table: Table, scan: Scan) -> Taken:
        """Find each detection's track. Learn from how they differ, and from the tracks that have none."""
        tracker, sensor = self._tracker, self._sensor
        self._pairing = pair(tracker, table, scan, self.now, self._source, self._number, sensor)
        rows, entries, taken = self._pairing.taken
        self._failed = self._miss(table, rows)
        signature = float((self._seen.values if self._polar is None else self._polar[0]).sum())
        repeated = bool(len(scan.evidence)) and sensor.repeats(self.now, signature)
        if len(rows):
            vector, matrix = adaptation.notice(table, rows, self._source, taken.measured, tracker.motion)
            if not repeated and len(chosen := self._repeat_views(table)[rows].nonzero()[0]):
                sensor.note_noise(take(self._lines, entries[chosen]), vector.take(chosen, 0), matrix.take(chosen, 0))
        return self._pairing.taken

    def rule(self, table: Table, taken: Taken) -> tuple[Bools, Floats | None]:  # noqa: ARG002
        """Return which of the entries are new information, which all are, and the weight to update by."""
        weight = None if self._seen.persistent is None else self._tracker.motion.weight(_HORIZON)
        return np.ones(len(taken.rows), dtype=np.bool_), weight

    def births(self, table: Table, scan: Scan, taken: Taken, drops: Counter[str]) -> Ints:
        """Return the detections that start a track: those left over that are not weak, nor a second box for something.

        One that was given to a track only as a guess at its speed starts one too, so that a wrong guess costs no time.
        """
        left, sure = scan.evidence >= 0, ~self._pairing.guessed
        left[taken.entries[sure]] = False
        if len(new := left.nonzero()[0]):
            new = new[~initiation.explained(table, taken.rows[sure], scan, new)]
        return initiation.within_limit(new, MAX_TRACKS - len(table.x), drops)

    def credit(self, table: Table, taken: Taken) -> None:
        """Record the detections in their tracks, of which the new ones come last."""
        (rows, _, scan), seen, sensor, tracker = taken, self._seen, self._sensor, self._tracker
        d, source, old = table.dimensions, self._source, len(self._pairing.guessed)
        if len(rows):
            gains = np.concatenate([self._gains(self._pairing), scan.evidence[old:]])
            table.odds[rows[old:], source] = sensor.newborn
            existence.hit(table, rows, source, gains + existence.SURE * seen.filtered)
            if some(guessed := self._pairing.guessed):
                existence.doubt(table, rows[:old][guessed], source, 0.0)
            if sensor.frozen(tracker.coast):
                existence.doubt(table, rows, source, _FROZEN)
            table.seen[rows] = table.own_seen[rows] = table.seen_by[rows, source] = seen.stamp
            table.heard_at[rows, source], table.sensor[rows] = seen.stamp, self._number
            table.detection[rows, 0], table.detection[rows, 1:] = scan.measured.x[:, :d], scan.measured.R[:, :d, :d]
            tracker.count_hits(table, rows, tracker.confirm if seen.filtered else 1, seen.stamp)
            self.name(table, rows, source, scan)
        sensor.targets += len(rows) - old
        sensor.note_look(seen, d, self._failed, self._weak)
        self._note_fruit(table, rows)
        if len(seen.values) and self._polar is not None:
            sensor.sector = visibility.Sector.around(sensor.sector, *self._polar)

    @staticmethod
    def name(table: Table, rows: Ints, source: int, scan: Scan) -> None:
        """Record the detector's ids and classes."""
        if scan.names is not None:
            table.names[rows, source] = scan.names
        if scan.labels is not None:
            classes.vote(table, rows, scan.labels, expit(scan.evidence))

    def _note_fruit(self, table: Table, rows: Ints) -> None:
        if len(evidence := self._scan.evidence):
            fruitful = bool(some(self._tracker.confirmed(table)[rows]))
            self._sensor.note_fruit(self.now, fruitful=fruitful, weak=not fruitful and every(evidence < _FAINT))

    def _gains(self, pairing: Pairing) -> Floats:
        """Return the log-odds that each match adds: no more than it is likelier as the track's than as clutter."""
        scan, d = pairing.taken.scan, self._tracker.motion.dimensions
        if (density := self._sensor.clutter_density(d)) < 1e-12 or self._seen.values.shape[1] > d:
            return scan.evidence
        gains: Floats = np.minimum(scan.evidence, np.maximum(pairing.likelihoods() - math.log(density), 0.0))
        return gains

    def _repeat_views(self, table: Table) -> Bools:
        """Return which confirmed tracks have a last innovation from this sensor, and have not been missed since."""
        shared = (table.sensor != self._number) & (table.sensor >> INPUT_BIT == self._source)  # Several on one topic.
        followed: Bools = (table.born < table.seen_by[:, self._source]) & (table.missed == 0) & ~shared
        return followed & self._tracker.confirmed(table)

    def _miss(self, table: Table, rows: Ints) -> int:
        """Count the look against the tracks that this sensor saw last. Return how many tentative ones it ends."""
        sensor, seen, inputs = self._sensor, self._seen, self._tracker.inputs
        unseen = table.sensor == self._number
        followed = int(np.count_nonzero((unseen & (table.missed == 0) & self._tracker.confirmed(table))[rows]))
        unseen[rows] = False
        if len(missed := unseen.nonzero()[0]):
            missed = missed[self.now - table.own_seen[missed] >= (table.missed[missed] + 1) * GLANCE]
        if not len(missed):
            sensor.misses = sensor.misses.after(0, followed)
            return 0
        in_sight, confirmed = np.ones(len(missed)), self._tracker.confirmed(table)[missed]
        if seen.viewpoint is not None and self._polar is not None and sensor.sector is not None:
            targets = visibility.polar(seen.viewpoint, table.x.take(missed, 0))
            in_sight *= sensor.sector.holds(*targets)
            if some(in_sight):
                in_sight[visibility.hidden(targets, self._polar, seen.sizes)] *= sensor.sees_behind
        if seen.mount is not None:
            in_sight *= in_view(seen.mount, table.x[missed, : table.dimensions])
        first = int(np.count_nonzero((in_sight == 1) & confirmed & (table.missed[missed] == 0)))
        existence.miss(table, missed, self._source, sensor.miss, in_sight)
        sensor.misses = sensor.misses.after(first, followed + first)
        if inputs > 1:  # What the other inputs know of it is older still.
            existence.doubt(table, missed, slice(inputs), table.odds[missed, self._source, None])
        return int(np.count_nonzero(~confirmed & (table.missed[missed] == TENTATIVE_MISSES)))
