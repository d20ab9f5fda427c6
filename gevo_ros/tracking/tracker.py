"""The local tracker: predicts the table, associates detections, and starts and ends tracks."""

from __future__ import annotations

import zlib
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.limits import LARGEST_DEVIATION, MAX_DETECTIONS, MAX_MAGNITUDE, MAX_TRACKS, SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import join, take
from gevo_ros.tracking import kalman
from gevo_ros.tracking.association import assign, gated
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER, SECOND, Detections

_TENTATIVE_MISSES = 2
_MAX_CONDITION = 1e12
_TAG_REACH = 4.0
"""A detector's id widens the gate of the track that had it by this factor, and outbids any other pair."""
_HORIZON = 0.5
"""Seconds over which errors that persist are traded against lag."""


class Observation(NamedTuple):
    """What became of one message's detections."""

    table: Table
    """With any new tracks at its end."""
    rows: Ints
    """The tracks that were detected or started."""
    used: Ints
    """The detection of each."""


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


@dataclass(frozen=True, eq=False)
class Tracker:
    """The rules of a track's life. Times are in nanoseconds."""

    motion: Motion
    gates: Floats
    """The gate for each number of dimensions."""
    confirm: int
    coast: int
    inputs: int

    def confirmed(self, table: Table) -> Bools:
        """Return which tracks have been detected often enough."""
        return table.hits >= self.confirm

    def alive(self, table: Table, now: int) -> Bools:
        """Return which tracks someone has detected within the coasting time."""
        return table.seen >= now - self.coast

    def current(self, table: Table, now: int, *, firsthand: bool) -> Bools:
        """Return which tracks are still being detected: by anyone, or `firsthand` by this robot."""
        return (table.own_seen if firsthand else table.seen) >= now - self.coast

    def survivors(self, table: Table, now: int) -> Ints:
        """Return the rows of the tracks that have not ended.

        A confirmed track stays unpublished for a second coasting time, so that it keeps its id through a short gap.
        """
        confirmed = self.confirmed(table)
        kept = table.seen >= now - 2 * self.coast
        if not confirmed.all():
            kept &= confirmed | (self.alive(table, now) & (table.missed < _TENTATIVE_MISSES))
        return kept.nonzero()[0]

    def forecast(self, table: Table, x: Floats, P: Floats, elapsed: int) -> tuple[Floats, Floats]:
        """Return other estimates of the table's targets, x (T, ..., n) and P (T, ..., n, n), moved on in time."""
        return self.motion.predict(x, P, elapsed / SECOND)

    def predict(self, table: Table, elapsed: int) -> None:
        """Move all tracks on in time."""
        table.x[:], table.P[:] = self.forecast(table, table.x, table.P, elapsed)

    def concerns(self, table: Table, seen: Detections) -> bool:
        """Return whether a message can change the table. An empty one only counts against tentative tracks."""
        return bool(len(seen.values)) or not self.confirmed(table).all()

    def observe(self, table: Table, seen: Detections, first_key: int, drops: Counter[str]) -> Observation:
        """Update the tracks that were detected, and start one for each other detection."""
        z, m = seen.values, seen.values.shape[1]
        table.missed[table.source == seen.source] += 1
        R = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
        tags = None if seen.ids is None else np.array([zlib.crc32(name.encode(errors="replace")) for name in seen.ids])
        rows, used = self._associate(table, seen, R, tags)
        if len(rows):
            x, P, noise = table.x[rows], table.P[rows], seen.covariances[used]
            table.x[rows], table.P[rows] = (
                kalman.update(x, P, z[used], noise)
                if seen.persistent is None
                else kalman.split_update(x, P, z[used], noise, seen.persistent[used], self.motion.weight(_HORIZON))
            )
        if len(used) < len(z):
            new = np.delete(np.arange(len(z)), used)
            room = max(MAX_TRACKS - len(table.key), 0)
            if len(new) > room:
                drops["too many tracks"] += len(new) - room
                new = new[:room]
            x = np.zeros((len(new), self.motion.size))
            P = np.tile(self.motion.speed**2 * np.eye(self.motion.size), (len(new), 1, 1))
            x[:, :m], P[:, :m, :m] = z[new], R[new]
            rows, used = np.concatenate([rows, len(table.key) + np.arange(len(new))]), np.concatenate([used, new])
            table = self.start(table, first_key + new, x, P)
        self._record(table, rows, seen, used, tags)
        return Observation(table, rows, used)

    def start(self, table: Table, key: Ints, x: Floats, P: Floats) -> Table:
        """Return the table with new tracks at its end."""
        return join([table, Table.from_estimates(key, x, P, self.inputs)])

    def believe(self, table: Table, rows: Ints, told: Testimony) -> None:
        """Take over what another tracker says of these tracks."""
        table.hits[rows] = np.where(told.tentative, table.hits[rows] + told.witness, self.confirm)
        table.seen[rows] = np.maximum(table.seen[rows], told.seen)
        if (named := told.label != "").any():
            named &= (table.own_seen[rows] < told.stamp - self.coast) | (table.label[rows] == "")
            table.label[rows[named]] = told.label[named]

    def _associate(self, table: Table, seen: Detections, R: Floats, tags: Ints | None) -> tuple[Ints, Ints]:
        gate = float(self.gates[seen.values.shape[1]])
        reach = gate if tags is None else gate * _TAG_REACH
        pairs = gated(table.x, table.P, seen.values, R, reach, self.motion.dimensions)
        if tags is None:
            return assign(pairs, gate)
        same = (table.tags[pairs.track, seen.source] == tags[pairs.other]) & (tags[pairs.other] != 0)
        kept = (same | (pairs.distance <= gate)).nonzero()[0]
        return assign(take(pairs, kept), gate, same[kept] * (reach + gate))

    def _record(self, table: Table, rows: Ints, seen: Detections, used: Ints, tags: Ints | None) -> None:
        table.hits[rows] = self.confirm if seen.filtered else np.minimum(table.hits[rows] + 1, self.confirm)
        table.seen[rows] = table.own_seen[rows] = seen.stamp
        table.source[rows], table.missed[rows] = seen.source, 0
        if tags is not None:
            table.tags[rows, seen.source] = tags[used]
        if seen.classes is not None:
            labels = np.array(seen.classes, dtype=object)[used]
            table.label[rows] = np.where(labels != "", labels, table.label[rows])
        if seen.sizes is not None:
            sizes = seen.sizes[used]
            table.size[rows] = np.where(sizes.any(axis=1, keepdims=True), sizes, table.size[rows])

    def usable(self, seen: Detections, drops: Counter[str]) -> Detections:
        """Return the detections that are finite and have a positive definite covariance, and count the others.

        Raises:
            ValueError: The arrays' shapes do not fit each other or the motion model.
        """
        count, m = seen.values.shape if seen.values.ndim == 2 else (0, 0)
        if m not in range(self.motion.dimensions, self.motion.size + 1, self.motion.dimensions):
            raise ValueError(f"values has shape {seen.values.shape}; use {self.motion.dimensions} columns a derivative")
        for name, shape in (("covariances", (count, m, m)), ("persistent", (count, m, m)), ("sizes", (count, 3))):
            if (array := getattr(seen, name)) is not None and array.shape != shape:
                raise ValueError(f"{name} has shape {array.shape}; use {shape}")
        for name in ("ids", "classes"):
            if (names := getattr(seen, name)) is not None and len(names) != count:
                raise ValueError(f"{name} has {len(names)} entries; use {count}")
        if not count:
            return seen
        R = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
        good = np.asarray((np.abs(seen.values) < MAX_MAGNITUDE).all(axis=1))
        good &= (np.abs(R) < (LARGEST_DEVIATION / 10) ** 2).all(axis=(1, 2))
        variances = np.linalg.eigvalsh(R[good])
        good[good] = variances[:, 0] >= np.maximum(variances[:, -1] / _MAX_CONDITION, SMALLEST_DEVIATION**2)
        if count <= MAX_DETECTIONS and good.all():
            return seen
        kept = good.nonzero()[0]
        drops += Counter({"bad detection": count - len(kept), "too many detections": len(kept) - MAX_DETECTIONS})
        return seen.take(kept[:MAX_DETECTIONS])

    def empty(self) -> Table:
        """Return a table with no tracks."""
        n = self.motion.size
        return Table.from_estimates(np.full(0, NEVER), np.empty((0, n)), np.empty((0, n, n)), self.inputs)
