"""Measures what is left of a peer's offset, from its estimates of targets whose place is known without it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.alignment.filter import unit_change
from gevo_ros.alignment.offsets import Offset, sensitivity
from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.numerics.linalg import apply, dot, transpose, whitener
from gevo_ros.tracking.measurement import Measurements

WITNESSES = 3
"""The fewest common targets that say anything of an offset. Any one fits a shift, and any two nearly fit a turn."""
_WIDE = 5.0
"""Metres of change that the fit does not resist, so that it has an answer in directions that no row measures."""
_OUTLIER = 8.0
"""An estimate whose NIS for each row after the fit is this many times the usual is of another target."""
_ROUNDS = 4
"""A limit on the reweighting, which ends once no estimate is an outlier."""
_LINEAR = 0.02
"""A larger turn, in radians, is fitted again from where it led."""


class Fit(NamedTuple):
    """The change of an offset that fits a comparison best."""

    centre: Floats
    radius: float
    change: Floats
    information: Floats
    """Its information matrix, if the errors were as the covariances say."""
    covariance: Floats
    inliers: Bools
    scatter: float
    """The NIS for each degree of freedom that remains after the change."""
    pulls: Floats
    """(k, d): the way in which each estimate would still move the offset."""


def fit(measured: Measurements, x: Floats, P: Floats, dimensions: int, scatter: float) -> Fit | None:
    """Fit measurements to other estimates (x, P) of their targets, by reweighted least squares.

    `scatter` is the usual NIS for each row. Returns None if too few of them agree.
    """
    centre = x[:, :dimensions].sum(axis=0) / len(x)
    radius = math.sqrt(np.square(x[:, :2] - centre[:2]).sum() / len(x))
    innovation, S = measured.innovations(x, P)
    V = whitener(S)
    H = V @ measured.H @ sensitivity(x, centre)
    gains, wide = transpose(H) @ H, np.diag(1.0 / (_WIDE**2 * unit_change(dimensions, radius).diagonal()))
    residual = -apply(V, innovation)
    misfit = dot(residual, residual) / measured.m
    change = np.zeros(dimensions + 1)
    for _ in range(_ROUNDS):
        weights = 1.0 / (1.0 + misfit / (2.0 * scatter))
        pull = np.einsum("k,kij,ki->j", weights, H, residual)
        before, change = change, np.linalg.solve(np.einsum("k,kij->ij", weights, gains) + wide, pull)
        if abs(change[-1]) > _LINEAR:
            back = Offset.from_change(change, centre).inverse().move(x)
            residual = apply(V, apply(measured.H, back) - measured.z) + H @ change
        left = residual - H @ change
        misfit = dot(left, left) / measured.m
        if misfit.max() < _OUTLIER * scatter and abs(change[-1] - before[-1]) < _LINEAR:
            break
    inliers = misfit < _OUTLIER * scatter
    if np.count_nonzero(inliers) < max(WITNESSES, 0.6 * len(inliers)):
        return None
    gain = gains[inliers].sum(axis=0)
    covariance = np.linalg.inv(gain + wide)
    change = covariance @ np.einsum("kij,ki->j", H[inliers], residual[inliers])
    left = residual - H @ change
    pulls = np.einsum("kij,ki->kj", H[:, :, :dimensions], left)
    squares = np.minimum(dot(left, left), _OUTLIER * scatter * measured.m).sum()
    scatter = squares / max(measured.m.sum() - len(change), 1)
    return Fit(centre, radius, change, gain, covariance, inliers, scatter, pulls)
