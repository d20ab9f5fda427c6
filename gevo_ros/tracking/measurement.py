"""The one form in which anything is said of a target's state: whitened rows, z = H x + v with cov(v) = I.

A position is d rows, a ray two, a range one, and a peer's estimate as many as it chose to send.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.linalg import apply, eye, inverse, transpose, weighted_trace, whitener


class Measurements(NamedTuple):
    """k measurements of states with n numbers. Each has m rows, followed by rows of zeros that say nothing."""

    m: Ints
    H: Floats
    """(k, M, n)."""
    z: Floats
    """(k, M)."""
    correlated: Floats
    """The share of the noise that may be correlated, in any way, with the error of the track that takes it."""
    x: Floats
    """(k, n): the state that it would give a new track; zeros if it is too little to place a target."""
    R: Floats
    """(k, n, n): the covariance of that; zeros likewise."""

    @staticmethod
    def of_state(values: Floats, R: Floats, persistent: Floats | None, prior: Floats) -> Measurements:
        """Return measurements (k, m) of the first m numbers of the state, whose others are 0 with covariance `prior`.

        Their errors are the sum of an independent part, with covariance R, and perhaps a `persistent` one.
        """
        (count, m), n = values.shape, len(prior)
        H, x, whole = np.zeros((count, m, n)), np.zeros((count, n)), prior[None].repeat(count, axis=0)
        x[:, :m] = values
        whole[:, :m, :m] = R = R if persistent is None else R + persistent
        H[:, :, :m] = V = whitener(R)
        correlated = np.zeros(count)
        if persistent is not None:
            correlated = np.linalg.eigvalsh(V @ persistent @ transpose(V))[:, -1].clip(0.0, 1.0)
        return Measurements(np.full(count, m), H, apply(V, values), correlated, x, whole)

    @staticmethod
    def blank(count: int, m: int, n: int) -> Measurements:
        """Return measurements of m rows that say nothing yet."""
        shapes = (count, m, n), (count, m), (count,), (count, n), (count, n, n)
        return Measurements(np.full(count, m), *map(np.zeros, shapes))

    def innovations(self, x: Floats, P: Floats) -> tuple[Floats, Floats]:
        """Return z - H x and its covariance, for one track (x, P) each."""
        return self.z - apply(self.H, x), self.H @ P @ transpose(self.H) + eye(self.z.shape[1])

    def information(self, x: Floats, P: Floats, dimensions: int) -> tuple[Floats, Floats]:
        """Return the information vector and matrix of the innovations about a shift of each position."""
        residual, S = self.innovations(x, P)
        H = self.H[:, :, :dimensions]
        gain = transpose(H) @ inverse(S)
        return apply(gain, residual), gain @ H

    def shifted(self, shift: Floats) -> Measurements:
        """Return these of targets that lie further along by `shift`, (k, j), in the first j numbers of the state."""
        j, x = shift.shape[1], self.x.copy()
        x[:, :j] += shift * (self.R[:, 0, :1] > 0)
        return self._replace(z=self.z + apply(self.H[:, :, :j], shift), x=x)

    def widened(self, spread: Floats, *, persistent: bool = False) -> Measurements:
        """Return these with a further error in the first j numbers of the state, whose covariance is (k, j, j)."""
        j, R = spread.shape[-1], self.R.copy()
        R[:, :j, :j] += spread * (self.R[:, :1, :1] > 0)
        added = self.H[:, :, :j] @ spread @ transpose(self.H[:, :, :j])
        V, correlated = whitener(added + eye(added.shape[1])), self.correlated
        if persistent:
            correlated = 1.0 - (1.0 - correlated) / (1.0 + weighted_trace(added, None))
        return Measurements(self.m, V @ self.H, apply(V, self.z), correlated, self.x, R)

    def scaled(self, factor: Floats, size: int) -> Measurements:
        """Return these with `factor` times the variance, given the `size` of the part of the state that they hold."""
        root, R = factor[:, None] ** -0.5, self.R.copy()
        R[:, :size, :size] *= factor[:, None, None]
        return self._replace(H=self.H * root[:, None], z=self.z * root, R=R)
