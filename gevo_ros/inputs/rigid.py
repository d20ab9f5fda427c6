"""Rigid motions in ROS's order of numbers, on transforms3d, whose quaternions put w first.

Only what transforms3d 0.3.1 has is used, since that is the version of Ubuntu 22.04.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Final

import numpy as np
from transforms3d.euler import euler2quat
from transforms3d.quaternions import axangle2quat, qconjugate, qmult, quat2axangle, quat2mat

from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import dot, eye

Rigid = Sequence[float]
"""A translation x, y, z in metres, then a unit quaternion x, y, z, w. It maps p to R p + t."""

IDENTITY: Final[Rigid] = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
LEVEL: Final = 0.9
"""An axis counts as vertical if this much of it is."""


def rigid_from(numbers: Sequence[float]) -> Rigid | None:
    """Take a vector and a quaternion, which may be rounded by hand. Return None if they are no rigid motion."""
    x, y, z, i, j, k, w = numbers
    norm = math.hypot(i, j, k, w)
    if not (0.9 < norm < 1.1 and math.hypot(x, y, z) < MAX_MAGNITUDE):
        return None
    return x, y, z, i / norm, j / norm, k / norm, w / norm


def compose(outer: Rigid, inner: Rigid) -> Rigid:
    """Return the motion that applies `inner`, then `outer`."""
    return _rigid(rotation_of(outer) @ inner[:3] + outer[:3], qmult(_turn(outer), _turn(inner)))


def invert(motion: Rigid) -> Rigid:
    """Return the motion that undoes another."""
    return _rigid(-rotation_of(motion).T @ motion[:3], qconjugate(_turn(motion)))


def interpolate(start: Rigid, end: Rigid, share: float) -> Rigid:
    """Move a share of the way along the straight line and the shortest arc; above 1 it extrapolates."""
    step = qmult(qconjugate(_turn(start)), _turn(end))
    axis, angle = quat2axangle(step if step[0] >= 0 else -step)
    turn = qmult(_turn(start), axangle2quat(axis, share * angle, is_normalized=True))
    return _rigid(start[:3] + share * np.subtract(end[:3], start[:3]), turn)


def rotation_of(motion: Rigid) -> Floats:
    """Return the rotation matrix R, shape (3, 3)."""
    return np.asarray(quat2mat(_turn(motion)))


def quaternion_of(heading: float) -> tuple[float, float, float, float]:
    """Return the quaternion x, y, z, w of a turn about the z axis, in radians."""
    w, x, y, z = euler2quat(0.0, 0.0, heading).tolist()
    return x, y, z, w


def turned(quaternion: Sequence[float], angle: float) -> Sequence[float]:
    """Return the quaternion x, y, z, w of some axes after a turn about their own z."""
    return _rigid(np.zeros(3), qmult(_turn((0, 0, 0, *quaternion)), euler2quat(0.0, 0.0, angle)))[3:]


def rotations_of(quaternions: Floats) -> Floats:
    """Return the matrices (k, 3, 3) of quaternions (k, 4) of any length; NaN for one that is zero or holds NaN.

    This is written out because it runs for every detection, and transforms3d takes one quaternion a call: for 100
    boxes that is six times slower.
    """
    with np.errstate(all="ignore"):
        unit = quaternions / np.sqrt(dot(quaternions, quaternions))[:, None]
        products = (unit[:, :, None] * unit[:, None]).reshape(-1, 16)
        return np.asarray(eye(3) + products.dot(_terms()).reshape(-1, 3, 3))


@lru_cache(maxsize=1)
def _terms() -> Floats:
    """Return what each product qᵢ qⱼ of a unit quaternion (v, w) adds to R - I = 2 (J² - w J), for J = turning(v)."""
    cross, terms = turning(np.eye(3)), np.zeros((4, 4, 3, 3))
    terms[:3, :3], terms[3, :3] = cross[:, None] @ cross, -cross
    return 2 * terms.reshape(16, 9)


def turning(vectors: Floats) -> Floats:
    """Return J of shape (..., 3, 3) such that a small rotation θ moves each vector v by J θ = θ × v."""
    jacobian = np.zeros((*vectors.shape, 3))
    jacobian[..., (1, 2, 0), (2, 0, 1)] = vectors
    jacobian[..., (2, 0, 1), (1, 2, 0)] = -vectors
    return jacobian


def repeated(matrix: Floats, count: int) -> Floats:
    """Return the block diagonal matrix that applies one matrix to `count` stacked vectors."""
    if count == 1:
        return matrix
    rows, columns = matrix.shape
    blocks = np.zeros((count * rows, count * columns))
    for i in range(count):
        blocks[i * rows : (i + 1) * rows, i * columns : (i + 1) * columns] = matrix
    return blocks


def _turn(motion: Rigid) -> tuple[float, float, float, float]:
    return motion[6], motion[3], motion[4], motion[5]


def _rigid(translation: Floats, turn: Floats) -> Rigid:
    w, x, y, z = turn.tolist()
    return (*translation.tolist(), x, y, z, w)
