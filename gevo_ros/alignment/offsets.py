"""The rigid motion from a peer's frame into this robot's, and what it does to the peer's estimates.

Both frames have z up, so an offset is a turn about z and a translation. A small change or error of an offset has d + 1
numbers: a shift, and a turn about a centre among the targets. About the origin of a UTM zone the two would be all but
indistinguishable.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import eye
from gevo_ros.tracking.measurement import Measurements


class Offset(NamedTuple):
    """Takes a position p to R(angle) p + translation."""

    angle: float
    translation: Floats

    @staticmethod
    def from_change(change: Floats, centre: Floats) -> Offset:
        """Return the offset that turns about `centre` by the last number of `change`, and shifts by the others."""
        turn = Offset(float(change[-1]), np.zeros(len(centre)))
        return turn._replace(translation=centre + change[:-1] - turn.move(centre))

    def as_change(self, centre: Floats) -> Floats:
        """Return the shift of the point that lands on `centre`, and then the angle."""
        return np.append(centre - self.inverse().move(centre), self.angle)

    def rotation(self, n: int) -> Floats:
        """Return the T that turns each derivative of a state of n numbers."""
        T, cosine, sine = np.eye(n), math.cos(self.angle), math.sin(self.angle)
        for i in range(0, n, len(self.translation)):
            T[i : i + 2, i : i + 2] = (cosine, -sine), (sine, cosine)
        return T

    def move(self, x: Floats) -> Floats:
        """Return positions or states (..., n) in the other frame."""
        moved: Floats = x @ self.rotation(x.shape[-1]).T
        moved[..., : len(self.translation)] += self.translation
        return moved

    def after(self, first: Offset) -> Offset:
        """Return the offset that does `first`, and then this."""
        return Offset(math.remainder(self.angle + first.angle, math.tau), self.move(first.translation))

    def inverse(self) -> Offset:
        """Return the way back."""
        return Offset(-self.angle, -self.translation @ self.rotation(len(self.translation)))


def sensitivity(x: Floats, centre: Floats) -> Floats:
    """Return G (k, n, d + 1): how states (k, n) move with a small change about `centre`."""
    (count, n), d = x.shape, len(centre)
    G = np.zeros((count, n, d + 1))
    G[:, :d, :d] = eye(d)
    G[:, 0::d, d], G[:, 1::d, d] = -x[:, 1::d], x[:, 0::d]
    G[:, :2, d] += centre[1], -centre[0]
    return G


def moved(measured: Measurements, offset: Offset) -> Measurements:
    """Return measurements in the other frame. A row z = H x becomes z + H Tᵀ t = H Tᵀ (T x + t)."""
    T = offset.rotation(measured.x.shape[1])
    H = measured.H @ T.T
    z = measured.z + H[:, :, : len(offset.translation)] @ offset.translation
    return measured._replace(H=H, z=z, x=offset.move(measured.x) * (measured.R[:, 0, :1] > 0), R=T @ measured.R @ T.T)
