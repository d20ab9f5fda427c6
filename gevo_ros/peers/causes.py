"""Names the reason why a peer's tracks lie off this robot's: its stamps, its height, its frame or its calibration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.alignment.aligning import Views
from gevo_ros.alignment.fitting import WITNESSES
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import apply, dot, eye, transpose, weighted_trace
from gevo_ros.tracking.association import assign
from gevo_ros.tracking.gating import gated, gates
from gevo_ros.tracking.measurement import Measurements

_LAG, _SHIFT = 0.5, 4.0
"""The standard deviations of the faults that are looked for, in seconds and metres."""
_APART = 9.0
"""The NIS for each target from which a fault is worth naming: three deviations."""
_EXPLAINED = 0.8
"""The share of the disagreement that a cause must explain."""
_SHADOWS, _LIKENESS = 6, 0.75
"""So many tracks whose velocities have this correlation are of the same targets, but with a probability of 0.003."""


class Cause(NamedTuple):
    """What is wrong, and what to do."""

    text: str
    own: bool = False
    """The fault is this robot's."""
    certain: bool = False
    """It need not show again."""


def overconfident(nis: float) -> Cause:
    """Return the cause for errors that are simply larger than claimed."""
    return Cause(f"errs by {nis**0.5:.0f} times or more what it claims; check the covariances and calibration of both")


def displaced(shift: float) -> Cause:
    """Return the cause for an offset that is not corrected."""
    text = f"sees targets {shift:.1f} m from where this robot does; check the localization of both, or set link.align"
    return Cause(text, certain=True)


def systematic(vector: Floats, matrix: Floats, velocity: Floats) -> Cause | None:
    """Regress the innovations of k targets, given in information form, on a common shift and a lag."""
    count, d = vector.shape
    G = np.concatenate([eye(d)[None].repeat(count, axis=0), -velocity[:, :, None]], axis=2)
    information, total = (transpose(G) @ matrix @ G).sum(axis=0), apply(transpose(G), vector).sum(axis=0)
    covariance = np.linalg.inv(information + np.diag([*d * [_SHIFT**-2], _LAG**-2]))
    fault = covariance @ total
    disagreement = dot(vector, apply(np.linalg.pinv(matrix, 1e-6, hermitian=True), vector)).sum()
    shares = fault**2 / covariance.diagonal() > max(_APART * count, _EXPLAINED**2 * disagreement)
    if shares[-1] and count >= WITNESSES:
        if (lag := float(fault[-1])) > 0:
            return Cause(f"trails moving targets by {lag:.2f} s; stamp its detections with the time of capture")
        text = f"this robot's detections trail a peer's by {-lag:.2f} s; stamp them with the time of capture"
        return Cause(text, own=True)
    if d == 3 and shares[2] and count > 1:
        way = "higher" if fault[2] > 0 else "lower"
        return Cause(f"places targets {abs(fault[2]):.1f} m {way} than this robot does; check the altitude of both")
    return None


def shadows(views: Views, dimensions: int) -> Cause | None:
    """Return why most of the peer's tracks among this robot's lie apart from one, though they move just as it does."""
    (x, P), (theirs, R), d = views.ours, views.theirs, dimensions
    measured, velocity = Measurements.of_state(theirs, R, None, np.zeros(R.shape[1:])), x[:, d : 2 * d]
    loose = P.copy()
    loose[:, :d, :d] += _SHIFT**2 * eye(d) + _LAG**2 * velocity[:, :, None] * velocity[:, None]
    loose[:, d : 2 * d, d : 2 * d] += _LAG**2 * eye(d) * dot(velocity, velocity)[:, None, None] / 10
    gate = gates(0.99)
    if len((pairs := gated(x, loose, measured, gate, d)).track) < 2:
        return None
    pairs = take(pairs, assign(pairs, gate[x.shape[1]] + 1.0 - pairs.nis).nonzero()[0])
    x, measured = x[pairs.track], take(measured, pairs.other)
    tight = loose[pairs.track]
    tight[:, :d, :d] = P[pairs.track, :d, :d]
    tight[:, d:, d:] += 1e3 * P[pairs.track, d:, d:]
    vector, matrix = measured.information(x, tight, d)
    if cause := systematic(vector, matrix, x[:, d : 2 * d]):
        return cause
    apart = dot(vector, vector) > 4 * _APART * weighted_trace(matrix, None)
    if np.count_nonzero(apart) < max(_SHADOWS, len(apart) / 2):
        return None
    # Targets that all move alike, in a convoy or a car park, prove nothing.
    u, v = (state[apart, d : 2 * d] - state[apart, d : 2 * d].mean(axis=0) for state in (x, measured.x))
    if np.vdot(u, v) > _LIKENESS * np.linalg.norm(u) * np.linalg.norm(v):
        return Cause("contradicts this robot's own detections; check the calibration and covariances of both")
    return None
