"""Measurement updates for stacks of tracks. A measurement holds the first m components of the state."""

from __future__ import annotations

import numpy as np

from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import apply, inverse, symmetric, transpose, weighted_trace

_OMEGAS = 1.0 / (1.0 + np.exp(-np.array([-7.0, -4.0, -2.5, -1.5, -0.7, 0.0, 0.7, 1.4, 2.1, 2.8, 3.6, 4.6, 6.0, 12.0])))


def update(x: Floats, P: Floats, z: Floats, R: Floats) -> tuple[Floats, Floats]:
    """Return the Kalman update of x (T, n) and P (T, n, n) with z (T, m) and R (T, m, m), in Joseph's form."""
    m = z.shape[1]
    Kt = inverse(P[:, :m, :m] + R) @ P[:, :m] if m == 2 else np.linalg.solve(P[:, :m, :m] + R, P[:, :m])
    K = transpose(Kt)
    corrected = P - K @ P[:, :m]
    return x + apply(K, z - x[:, :m]), symmetric(corrected - (corrected[:, :, :m] - K @ R) @ Kt)


def split_update(
    x: Floats, P: Floats, z: Floats, R: Floats, persistent: Floats, weight: Floats
) -> tuple[Floats, Floats]:
    """Update with measurements whose error has a part that may be correlated with the track's in any way.

    This is split covariance intersection: a Kalman update of P / ω with R + persistent / (1 - ω), which is
    conservative for every ω. The ω is the one on a grid that leaves the least tr(WP).
    """
    m = z.shape[1]
    omega = _OMEGAS[:, None, None, None]
    S = P[:, :m, :m] + omega * (R + persistent / (1.0 - omega))
    reach = np.broadcast_to(P[:, :m] @ weight @ P[:, :, :m], S.shape)
    losses = (weighted_trace(P, weight) - np.einsum("...ii->...", np.linalg.solve(S, reach))) / _OMEGAS[:, None]
    best = _OMEGAS[losses.argmin(axis=0), None, None]
    return update(x, P / best, z, R + persistent / (1.0 - best))
