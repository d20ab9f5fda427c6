"""Updates the estimates and boxes of the tracks that were detected."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.tracking import boxes, kalman, manoeuvres
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.sightings import Sightings
from gevo_ros.tracking.table import Table
from gevo_ros.values import Detections

_HORIZON = 0.5
"""Seconds over which errors that persist are traded against lag."""
_WEAK_NOISE = 3.0
"""Factor on the variance of the weakest detections, which detectors also place worst."""


def correct(motion: Motion, table: Table, rows: Ints, seen: Detections, columns: Sightings, used: Ints) -> Detections:
    """Update each of the rows with the detection `used`. Return the detections with the values and noise as used."""
    d, weights = motion.dimensions, np.minimum(np.exp(columns.evidence[used] - 1.0), 1.0)
    z, noise = seen.values[used], seen.covariances[used] / np.maximum(weights, 1 / _WEAK_NOISE)[:, None, None]
    if columns.boxes is not None:
        _fit_boxes(table, rows, columns.boxes[used], weights, z, noise)
    R = noise if seen.persistent is None else noise + seen.persistent[used]
    manoeuvres.notice_swerves(table, rows, z[:, :d] - table.x[rows, :d], table.P[rows, :d, :d] + R[:, :d, :d], motion)
    x, P = table.x[rows], table.P[rows]
    if seen.persistent is None:
        table.correct(rows, *kalman.update(x, P, z, noise))
    else:
        table.correct(rows, *kalman.split_update(x, P, z, noise, seen.persistent[used], motion.weight(_HORIZON)))
    manoeuvres.measure_wander(table, rows, motion, seen.stamp)
    values, covariances = seen.values.copy(), seen.covariances.copy()
    values[used], covariances[used] = z, noise
    return replace(seen, values=values, covariances=covariances)


def _fit_boxes(table: Table, rows: Ints, seen: Floats, weights: Floats, z: Floats, noise: Floats) -> None:
    """Smooth the boxes, and move each z that is of a part of its object to where the whole would be."""
    before = table.boxes[rows]
    seen, facing = boxes.aligned(seen, before)
    partial = boxes.partial_views(before, seen, z[:, :2] - table.x[rows, :2])
    boxes.smooth(table, rows, seen, facing, weights)
    if partial is not None:
        offsets, spread = partial
        # A box that grows at one end takes its centre along, which is no motion.
        change, gap = (np.abs(box[:, :2] - before[:, :2]).sum(axis=1) for box in (table.boxes[rows], seen))
        shift = offsets * np.minimum(change / np.maximum(gap, 1e-9), 1.0)[:, None]
        table.x[rows, :2] += shift
        z[:, :2] += shift - offsets
        noise[:, :2, :2] += spread
