"""Gather a message's objects, read one at a time by field name, into a `Reading`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from gevo_ros.inputs.names import frame_from, stamp_from
from gevo_ros.inputs.readers import Reading
from gevo_ros.inputs.rigid import rotations_of
from gevo_ros.numerics.arrays import Floats

UPRIGHT: Final = (0.0, 0.0, 0.0, 1.0)
"""The orientation of a box that lies along its frame's axes."""

_SPEED_VARIANCE: Final = 1.0
"""(m/s)², for a velocity with no covariance: enough to start a fast track, and soon outweighed by positions."""
_NO_COVARIANCE: Final = np.zeros((3, 3))
_UPPER_TRIANGLE: Final = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


class Object(NamedTuple):
    """One object in its message's frame. None is what the message does not give."""

    position: Sequence[float]
    covariance: Floats | None = None
    """Shape (3, 3)."""
    velocity: Sequence[float] | None = None
    velocity_covariance: Floats | None = None
    id: str | None = None
    label: str | None = None
    score: float | None = None
    size: Sequence[float] | None = None
    orientation: Sequence[float] | None = None


def gather(header: Any, objects: Sequence[Object], *, twists: Sequence[Any] | None = None, **more: Any) -> Reading:
    """Return the reading of some objects, which has velocities only if all of them do.

    Args:
        header: What gives the stamp and the frame, or None.
        objects: The objects.
        twists: If velocities are along each object's own axes, the quaternions of those.
        **more: Other fields of the reading.
    """
    columns: list[Any] = list(zip(*objects, strict=True)) or [()] * len(Object._fields)
    positions, covariances, velocities, velocity_covariances, ids, labels, scores, sizes, orientations = columns
    values, spreads = _stack(positions, np.zeros(3)), _stack(covariances, _NO_COVARIANCE)
    if any(np.any(entry) for entry in (*velocities, *velocity_covariances)):  # Zeros alone were never filled in.
        speeds, noises = _velocities(velocities, velocity_covariances, twists)
        if np.isfinite(speeds).all() and np.isfinite(noises).all():
            joint = np.zeros((len(values), 6, 6))
            joint[:, :3, :3], joint[:, 3:, 3:] = spreads, noises
            values, spreads = np.hstack([values, speeds]), joint
    return Reading(
        stamp_from(header.stamp) if header else 0,
        frame_from(header.frame_id) if header else "",
        values,
        spreads,
        ids=[name or "" for name in ids] if _any(ids) else None,
        classes=[name or "" for name in labels] if _any(labels) else None,
        scores=[min(score, 1.0) if score and score > 0 else 0.0 for score in scores] if _any(scores) else None,
        sizes=_stack(sizes, np.zeros(3)) if _any(sizes) else None,
        orientations=_stack(orientations, np.zeros(4)) if _any(orientations) else None,
    )._replace(**more)


def from_upper_triangle(numbers: Sequence[float]) -> Floats:
    """Return the covariance (3, 3) whose entries xx, xy, xz, yy, yz and zz are given."""
    return np.asarray(np.array(numbers, dtype=float).reshape(6)[_UPPER_TRIANGLE])


def id_from(value: Any) -> str:
    """Return a number, a string or a `UUID` as an id. A UUID of zeros is none."""
    if hasattr(value, "uuid"):
        return bytes(value.uuid).hex() if any(value.uuid) else ""
    return str(value)


def header_of(message: Any, objects: Sequence[Any] = ()) -> Any | None:
    """Return what holds a message's `stamp` and `frame_id`: its header, the message itself, or its first object's."""
    holders = (getattr(holder, "header", holder) for holder in (message, *objects[:1]))
    return next((header for header in holders if hasattr(header, "stamp") and hasattr(header, "frame_id")), None)


def _any(column: Sequence[Any]) -> bool:
    return any(entry is not None for entry in column)


def _stack(column: Sequence[Any], blank: Floats) -> Floats:
    rows = [blank if entry is None else entry for entry in column]
    return np.array(rows, dtype=float).reshape(len(rows), *blank.shape)


def _velocities(
    velocities: Sequence[Any], covariances: Sequence[Any], twists: Sequence[Any] | None
) -> tuple[Floats, Floats]:
    """Return the velocities (k, 3) in the message's frame, NaN where there is none, and their covariances."""
    speeds, noises = _stack(velocities, np.full(3, np.nan)), _stack(covariances, _NO_COVARIANCE)
    noises[noises[:, 0, 0] == -1] = 0
    noises += _SPEED_VARIANCE * np.eye(3) * (noises == 0)
    if twists is None:
        return speeds, noises
    rotations = rotations_of(_stack(twists, np.zeros(4)))
    with np.errstate(all="ignore"):
        return (rotations @ speeds[:, :, None])[:, :, 0], rotations @ noises @ rotations.swapaxes(1, 2)
