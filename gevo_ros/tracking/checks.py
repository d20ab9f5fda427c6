"""Keeps malformed detections away from the tracker."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from gevo_ros.limits import LARGEST_DEVIATION, MAX_DETECTIONS, MAX_MAGNITUDE, SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Bools, Floats, every
from gevo_ros.tracking.motion import Motion
from gevo_ros.values import Detections

_MAX_CONDITION = 1e12
_ARRAYS = "values", "covariances", "persistent", "sizes", "scores", "headings", "heights", "viewpoint", "odometry"


def usable(seen: Detections, motion: Motion, drops: Counter[str]) -> Detections:
    """Return the detections that are finite and have a positive definite covariance, and count the others.

    Raises:
        ValueError: The arrays' shapes do not fit each other or the motion model.
    """
    seen = _as_floats(seen)
    count, m = seen.values.shape if seen.values.ndim == 2 else (0, 0)
    _check_shapes(seen, motion, count, m)
    if not (_sound(seen.viewpoint) and _sound(seen.odometry)):
        viewpoint, odometry = (pose if _sound(pose) else None for pose in (seen.viewpoint, seen.odometry))
        seen = replace(seen, viewpoint=viewpoint, odometry=odometry)
    if not count:
        return seen
    R = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
    checks = [np.abs(seen.values) < MAX_MAGNITUDE, np.abs(R) < (LARGEST_DEVIATION / 10) ** 2]
    if seen.sizes is not None:
        checks.append((seen.sizes >= 0) & (seen.sizes < MAX_MAGNITUDE))
    checks += [~(np.abs(known) >= MAX_MAGNITUDE) for known in (seen.headings, seen.heights) if known is not None]
    if all(map(every, checks)):
        good = _definite(R)
    else:
        good = np.all([check.reshape(count, -1).all(axis=1) for check in checks], axis=0)
        good[good] = _definite(R[good])
    if count <= MAX_DETECTIONS and every(good):
        return seen
    kept = good.nonzero()[0]
    drops += Counter({"bad detection": count - len(kept), "too many detections": len(kept) - MAX_DETECTIONS})
    return seen.take(kept[:MAX_DETECTIONS])


def _definite(R: Floats) -> Bools:
    """Return which covariances are far enough from singular to compute with."""
    if R.shape[1] == 2:
        middle, half = (R[:, 0, 0] + R[:, 1, 1]) / 2, np.hypot((R[:, 0, 0] - R[:, 1, 1]) / 2, R[:, 1, 0])
        least, most = middle - half, middle + half
    else:
        least, most = np.linalg.eigvalsh(R).T[[0, -1]]
    definite: Bools = least >= np.maximum(most / _MAX_CONDITION, SMALLEST_DEVIATION**2)
    return definite


def _as_floats(seen: Detections) -> Detections:
    """Return the detections with arrays of float64, whether they came as integers, shorter floats or lists."""
    changes: dict[str, Any] = {}
    for name in _ARRAYS:
        if (array := getattr(seen, name)) is not None and getattr(array, "dtype", None) != np.float64:
            try:
                changes[name] = np.array(array, dtype=np.float64)
            except (TypeError, ValueError):
                raise ValueError(f"{name} is not an array of numbers") from None
    if type(seen.stamp) is not int:
        changes["stamp"] = int(seen.stamp)
    return replace(seen, **changes) if changes else seen


def _sound(pose: Floats | None) -> bool:
    return pose is None or all(abs(value) < MAX_MAGNITUDE for value in pose.tolist())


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
