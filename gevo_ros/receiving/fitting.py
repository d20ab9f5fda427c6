"""Measures what is left of a peer's offset, from its estimates of targets whose place is known without it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.linalg import apply, dot, eye, transpose, whitener
from gevo_ros.receiving.drift import unit_change
from gevo_ros.receiving.offsets import Offset, sensitivity

WITNESSES = 3
"""The fewest common targets that say anything of an offset. Any one fits a shift, and any two nearly fit a turn."""
_WIDE = 5.0
"""Metres of change that the fit does not resist, so that it has an answer in directions that no row measures."""
_OUTLIER = 8.0
"""An estimate whose d² / m after the fit is this many times the usual is of another target."""
_LINEAR = 0.02
"""A larger turn, in radians, is fitted again from where it led."""


class Comparison(NamedTuple):
    """k estimates of a peer's, as rows b = A x + unit noise, beside other estimates (x, P) of the same targets."""

    m: Ints
    A: Floats
    b: Floats
    x: Floats
    P: Floats


class Fit(NamedTuple):
    """The change of an offset that fits a comparison best."""

    centre: Floats
    radius: float
    change: Floats
    gain: Floats
    """Its information matrix, if the errors were as the covariances say."""
    covariance: Floats
    inliers: Bools
    scatter: float
    """The d² for each degree of freedom that remains after the change."""
    pulls: Floats
    """(k, d): the way in which each estimate would still move the offset."""


def fit(pairs: Comparison, dimensions: int, scatter: float) -> Fit | None:
    """Fit by reweighted least squares, given the usual d² / m. Return None if too few of the estimates agree."""
    centre = pairs.x[:, :dimensions].mean(axis=0)
    radius = math.sqrt(np.square(pairs.x[:, :2] - centre[:2]).sum() / len(pairs.x))
    V = whitener(pairs.A @ pairs.P @ transpose(pairs.A) + eye(pairs.A.shape[1]))
    H = V @ pairs.A @ sensitivity(pairs.x, centre)
    gains, wide = transpose(H) @ H, np.diag(1.0 / (_WIDE**2 * unit_change(dimensions, radius).diagonal()))
    residual = apply(V, apply(pairs.A, pairs.x) - pairs.b)
    misfit = dot(residual, residual) / pairs.m
    for _ in range(4):
        weights = 1.0 / (1.0 + misfit / (2.0 * scatter))
        pull = np.einsum("k,kij,ki->j", weights, H, residual)
        change = np.linalg.solve(np.einsum("k,kij->ij", weights, gains) + wide, pull)
        if abs(change[-1]) > _LINEAR:
            x = Offset.from_change(change, centre).inverse().move(pairs.x)
            residual = apply(V, apply(pairs.A, x) - pairs.b) + H @ change
        left = residual - H @ change
        misfit = dot(left, left) / pairs.m
    inliers = misfit < _OUTLIER * scatter
    if np.count_nonzero(inliers) < max(WITNESSES, 0.6 * len(inliers)):
        return None
    gain = gains[inliers].sum(axis=0)
    covariance = np.linalg.inv(gain + wide)
    change = covariance @ np.einsum("kij,ki->j", H[inliers], residual[inliers])
    left = residual - H @ change
    pulls = np.einsum("kij,ki->kj", H[:, :, :dimensions], left)
    squares = np.minimum(dot(left, left), _OUTLIER * scatter * pairs.m).sum()
    return Fit(centre, radius, change, gain, covariance, inliers, squares / max(pairs.m.sum() - len(change), 1), pulls)
