"""Keeps malformed detections away from the tracker."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from gevo_ros.limits import LARGEST_DEVIATION, MAX_DETECTIONS, MAX_MAGNITUDE, SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Floats
from gevo_ros.tracking.motion import Motion
from gevo_ros.values import Detections

_MAX_CONDITION = 1e12


def usable(seen: Detections, motion: Motion, drops: Counter[str]) -> Detections:
    """Return the detections that are finite and have a positive definite covariance, and count the others.

    Raises:
        ValueError: The arrays' shapes do not fit each other or the motion model.
    """
    count, m = seen.values.shape if seen.values.ndim == 2 else (0, 0)
    _check_shapes(seen, motion, count, m)
    seen = replace(seen, viewpoint=_if_sound(seen.viewpoint), odometry=_if_sound(seen.odometry))
    if not count:
        return seen
    R = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
    good = np.asarray((np.abs(seen.values) < MAX_MAGNITUDE).all(axis=1))
    good &= (np.abs(R) < (LARGEST_DEVIATION / 10) ** 2).all(axis=(1, 2))
    if seen.sizes is not None:
        good &= ((seen.sizes >= 0) & (seen.sizes < MAX_MAGNITUDE)).all(axis=1)
    for column in (seen.headings, seen.heights):
        if column is not None:
            good &= ~(np.abs(column) >= MAX_MAGNITUDE)  # NaN is unknown.
    variances = np.linalg.eigvalsh(R[good])
    good[good] = variances[:, 0] >= np.maximum(variances[:, -1] / _MAX_CONDITION, SMALLEST_DEVIATION**2)
    if count <= MAX_DETECTIONS and good.all():
        return seen
    kept = good.nonzero()[0]
    drops += Counter({"bad detection": count - len(kept), "too many detections": len(kept) - MAX_DETECTIONS})
    return seen.take(kept[:MAX_DETECTIONS])


def _if_sound(pose: Floats | None) -> Floats | None:
    return pose if pose is not None and np.abs(pose).max() < MAX_MAGNITUDE else None


def _check_shapes(seen: Detections, motion: Motion, count: int, m: int) -> None:
    if m not in range(motion.dimensions, motion.size + 1, motion.dimensions):
        raise ValueError(f"values has shape {seen.values.shape}; use {motion.dimensions} columns a derivative")
    shapes = dict.fromkeys(("covariances", "persistent"), (count, m, m)) | {
        "sizes": (count, 3),
        "odometry": (3,),
        "viewpoint": (3,),
    }
    for name, shape in (*shapes.items(), *((name, (count,)) for name in ("scores", "headings", "heights"))):
        if (array := getattr(seen, name)) is not None and array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}; use {shape}")
    for name in ("ids", "classes"):
        if (names := getattr(seen, name)) is not None and len(names) != count:
            raise ValueError(f"{name} has {len(names)} entries; use {count}")
