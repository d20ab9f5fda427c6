"""Fusion of two estimates of one state, the second possibly of fewer dimensions.

The model is y₁ = x + v₁ and y₂ = H₂ x + v₂, with cov(v₁) = R₁, cov(v₂) = R₂ and cov(v₁, v₂) = R₁₂. The rules are those
of Forsling, Gustafsson, Sjanic and Hendeby, "Decentralized State Estimation in a Dimension-Reduced Linear Regression".
"""

import numpy as np
from numpy.typing import ArrayLike

from gevo_ros.numerics import checks
from gevo_ros.numerics import omega as _omega
from gevo_ros.numerics.arrays import Floats, every
from gevo_ros.numerics.linalg import (
    TINY,
    apply,
    dot,
    eigen_rows,
    eye,
    inner,
    inverse,
    symmetric,
    transpose,
    weighted,
    weighted_trace,
    whitener,
)

__all__ = ["fuse"]

_SINGULAR = 1e-12
_MILD = 100.0
"""A limit on the factor by which a row may shrink a variance by plain subtraction, which then loses two digits."""


def fuse(
    method: str,
    y1: ArrayLike,
    R1: ArrayLike,
    y2: ArrayLike,
    R2: ArrayLike,
    H2: ArrayLike | None = None,
    *,
    R12: ArrayLike | None = None,
    weight: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """Fuse the estimate (y1, R1) of x with the estimate (y2, R2) of H2 x, and return (x, P).

    Every array may have leading batch axes, which broadcast. To fuse a reduced estimate, pass Ψ as `H2`.

    Args:
        method: `"kf"`, Kalman fusion of independent estimates: P⁻¹ = R₁⁻¹ + H₂ᵀR₂⁻¹H₂.
            `"ci"`, covariance intersection, conservative for any correlation: P⁻¹ = ωR₁⁻¹ + (1 - ω)H₂ᵀR₂⁻¹H₂, with
            the ω that minimizes tr(WP).
            `"le"`, the largest ellipsoid: along each common principal axis, the better of the two estimates.
            `"bsc"`, Bar-Shalom-Campo, optimal for a known R₁₂: P = R₁ - ΔS⁺Δᵀ, with Δ = R₁H₂ᵀ - R₁₂ and
            S = cov(y₂ - H₂y₁).
        y1: (..., n).
        R1: (..., n, n), positive definite.
        y2: (..., n2).
        R2: (..., n2, n2), positive definite.
        H2: (..., n2, n); the identity by default.
        R12: (..., n, n2). Needed by `"bsc"`; the other rules do not use it.
        weight: W, (..., n, n), positive semidefinite; the identity by default. Only `"ci"` depends on it, and lets
            the variance of whatever W ignores grow without limit, so give every component some weight.

    Raises:
        ValueError: An argument, which the message names, has the wrong shape, is not finite or is not definite.
    """
    given = checks.problem(method, R1, R2, H2, R12, weight, y1=y1, y2=y2)
    x, y = (checks.flatten(np.asarray(v, dtype=np.float64), given.batch, 1) for v in (y1, y2))
    residual = y - apply(given.H2, x)
    if method == "bsc":
        rows, cross = innovation_basis(given.R1, given.R2, given.H2, given.R12)
        gain = transpose(cross) @ rows
        keep = np.eye(x.shape[-1]) - gain @ given.H2
        mixed = keep @ given.R12 @ transpose(gain)
        P = symmetric(keep @ given.R1 @ transpose(keep) + gain @ given.R2 @ transpose(gain) + 2.0 * mixed)
        x = x + apply(gain, residual)
    else:
        V = whitener(given.R2)
        x, P = update(method, x, given.R1, apply(V, residual), V @ given.H2, given.weight)
    return checks.unflatten(x, given.batch), checks.unflatten(P, given.batch)


def update(
    method: str,
    x: Floats,
    P: Floats,
    residual: Floats,
    A: Floats,
    weight: Floats | None,
    correlated: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Fuse whitened rows by `"kf"`, `"ci"` or `"le"`. Internal, and checks nothing.

    x is (T, n), P (T, n, n), A (T, m, n) with unit noise, and residual (T, m) the whitened y - A x. Rows of zeros in A
    are padding and change nothing. If the share `correlated`, (T,), of the noise may be correlated with the error of x
    in any way, `"kf"` becomes split covariance intersection.
    """
    B = A @ P
    if method == "kf" and correlated is None:
        return _kalman(x, P, residual, A, B)
    total = weighted_trace(P, weight)
    # J(ω) is convex, and its slope at ω = 1 needs no eigenvalues. If it does not rise there, the estimate stands.
    if method == "ci" and not np.count_nonzero(inner(weighted(B, weight), B) > (1.0 + _omega.TIE) * total):
        return x.copy(), symmetric(P)
    if A.shape[1] > 1:
        _, rotation = eigen_rows(B @ transpose(A))
        A, residual = rotation @ A, apply(rotation, residual)
        B = A @ P
    # The rows now correct independent parts of the state, and each rule is a choice of one gain per row.
    mu = np.maximum(dot(A, B), 0.0)
    if method == "ci":
        reach, by_row = np.maximum(dot(weighted(B, weight), B), 0.0), transpose(mu)
        rest, d = _omega.shares(total, by_row, transpose(reach), x.shape[1])
        omega = _omega.best(rest, d, by_row)[:, None]
        spread = omega + (1.0 - omega) * mu
        gain = (1.0 - omega) / spread
        noise = gain / spread
        P = P / omega[..., None]
    elif correlated is not None:
        reach = np.maximum(dot(weighted(B, weight), B), 0.0)
        growth, variance = _omega.split(total, transpose(mu), transpose(reach), correlated)
        gain = 1.0 / ((variance / growth)[:, None] + mu)
        noise = gain * gain * variance[:, None]
        P = P * growth[:, None, None]
    else:
        gain = (mu > 1.0 + _omega.TIE) / (mu + TINY)
        noise = gain * gain
    # Joseph's form is a sum of two semidefinite terms, so it stays definite where P - K S Kᵀ would cancel.
    columns = transpose(B)
    keep = eye(x.shape[1]) - columns @ (gain[..., None] * A)
    P = keep @ P @ transpose(keep) + columns @ (noise[..., None] * B)
    return x + apply(columns, gain * residual), symmetric(P)


def _kalman(x: Floats, P: Floats, residual: Floats, A: Floats, B: Floats) -> tuple[Floats, Floats]:
    """Fuse independent rows, given B = A P. Joseph's form is needed only where P - K S Kᵀ would cancel."""
    S = B @ transpose(A) + eye(A.shape[1])
    gain = inverse(S) @ B
    columns = transpose(gain)
    x = x + apply(columns, residual)
    if every(S < _MILD):
        return x, symmetric(P - columns @ B)
    keep = eye(x.shape[1]) - columns @ A
    return x, symmetric(keep @ P @ transpose(keep) + columns @ gain)


def innovation_basis(R1: Floats, R2: Floats, H2: Floats, R12: Floats) -> tuple[Floats, Floats]:
    """Whiten S = cov(y₂ - H₂y₁), which may be singular. Internal, and checks nothing.

    Returns V and V Δᵀ. V is invertible, and V S Vᵀ is diagonal: ones, then zeros where the two estimates have the same
    error. V Δᵀ is zero in those rows, so the Bar-Shalom-Campo gain is (V Δᵀ)ᵀ V.
    """
    projected, shared = H2 @ R1, H2 @ R12
    independent = projected @ transpose(H2) + R2
    V = whitener(independent)  # after this, S lies between 0 and 2 I in any units
    values, rotation = eigen_rows(V @ (independent - shared - transpose(shared)) @ transpose(V))
    regular = values > _SINGULAR
    V = rotation @ V / np.sqrt(np.where(regular, values, 1.0))[..., None]
    return V, regular[..., None] * (V @ (projected - transpose(R12)))
