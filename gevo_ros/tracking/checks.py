"""Keeps malformed detections away from the tracker."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from gevo_ros.limits import LARGEST_DEVIATION, MAX_DETECTIONS, MAX_MAGNITUDE, MAX_POLAR, SMALLEST_DEVIATION
from gevo_ros.numerics.arrays import Bools, Floats, every
from gevo_ros.tracking.motion import Motion
from gevo_ros.values import POLAR, Detections, Mount

_MAX_CONDITION = 1e12
_NOWHERE = Mount(np.zeros(3), limits=np.zeros((3, 2)))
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
    if seen.mount is not None and not _placed(seen.mount):
        drops += Counter({"bad detection": count * bool(seen.polar)})
        seen = replace(seen.take(np.arange(0 if seen.polar else count)), mount=_NOWHERE if seen.polar else None)
    if not (count := len(seen.values)):
        return seen
    R = seen.covariances if seen.persistent is None else seen.covariances + seen.persistent
    checks = [np.abs(seen.values) < MAX_MAGNITUDE, np.abs(R) < (LARGEST_DEVIATION / 10) ** 2]
    most = MAX_POLAR if seen.polar else MAX_DETECTIONS
    if "range" in seen.polar:
        checks.append(seen.values[:, seen.polar.index("range")] >= 0)
    if "elevation" in seen.polar:
        checks.append(np.abs(seen.values[:, seen.polar.index("elevation")]) <= np.pi / 2)
    if seen.sizes is not None:
        checks.append((seen.sizes >= 0) & (seen.sizes < MAX_MAGNITUDE))
    checks += [~(np.abs(known) >= MAX_MAGNITUDE) for known in (seen.headings, seen.heights) if known is not None]
    if all(map(every, checks)):
        good = _definite(R)
    else:
        good = np.all([check.reshape(count, -1).all(axis=1) for check in checks], axis=0)
        good[good] = _definite(R[good])
    if count <= most and every(good):
        return seen
    kept = good.nonzero()[0]
    drops += Counter({"bad detection": count - len(kept), "too many detections": len(kept) - most})
    return seen.take(kept[:most])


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
            changes[name] = _floats(name, array)
    if (mount := seen.mount) is not None:
        changes["mount"] = Mount(
            _floats("mount.position", mount.position),
            _floats("mount.rotation", mount.rotation),
            None if mount.limits is None else _floats("mount.limits", mount.limits),
            float(mount.deviation),
        )
    if type(seen.stamp) is not int:
        changes["stamp"] = int(seen.stamp)
    return replace(seen, **changes) if changes else seen


def _floats(name: str, array: Any) -> Floats:
    try:
        return np.array(array, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} is not an array of numbers") from None


def _placed(mount: Mount) -> bool:
    """Return whether a mount is a rigid pose, with a deviation that can be computed with."""
    finite = _sound(mount.position) and _sound(mount.rotation.ravel()) and 0 <= mount.deviation < LARGEST_DEVIATION
    return finite and every(np.abs(mount.rotation.T @ mount.rotation - np.eye(3)) < 1e-3)


def _check_polar(seen: Detections, m: int) -> None:
    if len(set(seen.polar) & set(POLAR)) != len(seen.polar) or len(seen.polar) > 2:
        raise ValueError(f"polar is {seen.polar!r}; name one or two of {', '.join(POLAR)}, or give positions")
    if m != len(seen.polar):
        raise ValueError(f"values has shape {seen.values.shape}; use a column for each of {', '.join(seen.polar)}")
    if seen.mount is None:
        raise ValueError("polar values need a mount; give the sensor's position and rotation")


def _sound(pose: Floats | None) -> bool:
    return pose is None or all(abs(value) < MAX_MAGNITUDE for value in pose.tolist())


def _check_shapes(seen: Detections, motion: Motion, count: int, m: int) -> None:
    if (mount := seen.mount) is not None:
        for name, form in (("position", (3,)), ("rotation", (3, 3)), ("limits", (3, 2))):
            if (array := getattr(mount, name)) is not None and array.shape != form:
                raise ValueError(f"mount.{name} has shape {array.shape}; use {form}")
    if seen.polar:
        _check_polar(seen, m)
    elif m not in range(motion.dimensions, motion.size + 1, motion.dimensions):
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
