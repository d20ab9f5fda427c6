"""Rigid motions on plain floats: for one pose at a time they are many times faster than NumPy calls."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Floats

Rigid = Sequence[float]
"""A translation x, y, z in metres, then a unit quaternion x, y, z, w. It maps p to R p + t."""

IDENTITY: Final[Rigid] = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def rigid_from(numbers: Sequence[float]) -> Rigid | None:
    """Take a vector and a quaternion, which may be rounded by hand. Return None if they are no rigid motion."""
    x, y, z, i, j, k, w = numbers
    norm = math.hypot(i, j, k, w)
    if not (0.9 < norm < 1.1 and math.hypot(x, y, z) < MAX_MAGNITUDE):
        return None
    return x, y, z, i / norm, j / norm, k / norm, w / norm


def compose(outer: Rigid, inner: Rigid) -> Rigid:
    """Return the motion that applies `inner`, then `outer`."""
    tx, ty, tz, a, b, c, d = outer
    x, y, z, i, j, k, w = inner
    ux, uy, uz = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return (
        tx + x + d * ux + b * uz - c * uy,
        ty + y + d * uy + c * ux - a * uz,
        tz + z + d * uz + a * uy - b * ux,
        d * i + a * w + b * k - c * j,
        d * j + b * w + c * i - a * k,
        d * k + c * w + a * j - b * i,
        d * w - a * i - b * j - c * k,
    )


def invert(motion: Rigid) -> Rigid:
    """Return the motion that undoes another."""
    x, y, z, i, j, k, w = motion
    return compose((0.0, 0.0, 0.0, -i, -j, -k, w), (-x, -y, -z, 0.0, 0.0, 0.0, 1.0))


def interpolate(start: Rigid, end: Rigid, share: float) -> Rigid:
    """Move a share of the way along the straight line and the shortest arc; above 1 it extrapolates."""
    x, y, z, a, b, c, d = start
    u, v, s, i, j, k, w = end
    cosine = a * i + b * j + c * k + d * w
    angle = math.acos(min(abs(cosine), 1.0))
    p, q = 1 - share, share
    if angle > 1e-6:
        p, q = math.sin(p * angle), math.sin(q * angle)
    if cosine < 0:
        q = -q
    i, j, k, w = p * a + q * i, p * b + q * j, p * c + q * k, p * d + q * w
    norm = math.hypot(i, j, k, w)
    return x + share * (u - x), y + share * (v - y), z + share * (s - z), i / norm, j / norm, k / norm, w / norm


def rotation_of(motion: Rigid) -> Floats:
    """Return the rotation matrix R, shape (3, 3)."""
    _, _, _, x, y, z, w = motion
    return np.array(
        (
            (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
            (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
            (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
        )
    )


def repeated(matrix: Floats, count: int) -> Floats:
    """Return the block diagonal matrix that applies one matrix to `count` stacked vectors."""
    if count == 1:
        return matrix
    rows, columns = matrix.shape
    blocks = np.zeros((count * rows, count * columns))
    for i in range(count):
        blocks[i * rows : (i + 1) * rows, i * columns : (i + 1) * columns] = matrix
    return blocks
