"""The eigenvalue problems behind GEVO, for T problems on one batch axis. Nothing here checks its input.

GEVO takes the leading eigenvectors of Q u = λ S u. In the basis where R₂ = I and H₂R₁H₂ᵀ = diag(μ), S is diagonal for
covariance intersection at every ω and for the largest ellipsoid. Each then needs only an ordinary eigenvalue problem,
and CI's stays finite at ω = 1, where the paper's S does not.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics import omega as _omega
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import (
    TINY,
    apply,
    dot,
    eigen_rows,
    orthonormal,
    transpose,
    unit,
    weighted,
    weighted_trace,
    whitener,
)

_MAX_ITERATIONS = 200
_OMEGA_GRID = 1.0 / (1.0 + np.exp(-np.sinh(np.linspace(-3.2, 3.2, 49))))
_VALLEYS = 3


class Joint(NamedTuple):
    """Problems in the basis that diagonalizes both estimates."""

    basis: Floats  # V (T, n2, n2), with V R₂ Vᵀ = I
    mu: Floats  # (T, n2), the diagonal of V H₂R₁H₂ᵀ Vᵀ, largest first
    Q: Floats  # V H₂R₁ W R₁H₂ᵀ Vᵀ
    total: Floats  # tr(W R₁)
    n: int  # the size of the state

    def take(self, chosen: NDArray[np.intp]) -> "Joint":
        """Return the problems with these indices."""
        return Joint(self.basis[chosen], self.mu[chosen], self.Q[chosen], self.total[chosen], self.n)


def joint(R1: Floats, R2: Floats, H2: Floats | None, weight: Floats | None) -> Joint:
    """Diagonalize both estimates at once."""
    V = whitener(R2)
    A = V if H2 is None else V @ H2
    _, rotation = eigen_rows(A @ R1 @ transpose(A))
    V = rotation @ V
    A = V if H2 is None else V @ H2
    B = A @ R1
    Q = weighted(B, weight) @ transpose(B)
    return Joint(V, np.maximum(dot(A, B), 0.0), Q, weighted_trace(R1, weight), R1.shape[-1])


def kalman(R1: Floats, R2: Floats, H2: Floats | None, weight: Floats | None) -> tuple[Floats, Floats]:
    """Return GEVO-KF's eigenvalues and directions, best first."""
    projected = R1 if H2 is None else H2 @ R1
    V = whitener((R1 if H2 is None else projected @ transpose(H2)) + R2)
    B = V @ projected
    gains, rotation = eigen_rows(weighted(B, weight) @ transpose(B))
    return gains, rotation @ V


def largest_ellipsoid(both: Joint) -> tuple[Floats, Floats]:
    """Return GEVO-LE's eigenvalues and directions, best first.

    In the joint basis the R₁₂ that LE implies is diag(min(μ, 1)), so S = |μ - 1| and Δ keeps the share
    max(μ - 1, 0) / μ of each column of R₁H₂ᵀ.
    """
    better = both.mu > 1.0 + _omega.TIE
    root = np.sqrt(np.where(better, both.mu - 1.0, 1.0))
    gains, rotation = eigen_rows(_scaled(both.Q, better * root / (both.mu + TINY)))
    return gains, (rotation / root[:, None]) @ both.basis


def alternate(both: Joint, m: int, omega: Floats, epsilon: float) -> tuple[Floats, Floats, Floats, NDArray[np.int64]]:
    """Run the paper's GEVO-CI from these ω. Return each problem's rows, ω, J and number of iterations."""
    count, n2 = both.mu.shape
    rows, omega, J = np.empty((count, m, n2)), omega.copy(), np.full(count, np.inf)
    iterations = np.zeros(count, dtype=np.int64)
    active, part = np.arange(count), both
    for _ in range(_MAX_ITERATIONS):
        if not len(active):
            break
        start, previous = omega[active], J[active]
        rows[active] = chosen = _rows_at(part, start)[:, :m]
        omega[active], reached = _fused(part, chosen, start)
        J[active] = reached
        iterations[active] += 1
        falling = np.flatnonzero(previous - reached > epsilon * reached)
        if len(falling) < len(active):
            active, part = active[falling], part.take(falling)
    return rows @ both.basis, omega, J, iterations


def search(both: Joint, m: int, omega: Floats) -> tuple[Floats, Floats, Floats]:
    """Find GEVO-CI's global optimum: descend from the given ω, and from the deepest valleys of J on a grid of ω."""
    profile = np.stack([_least_loss(both, m, value) for value in _OMEGA_GRID])
    padded = np.pad(profile, ((1, 1), (0, 0)), constant_values=np.inf)
    valleys = np.where((profile <= padded[:-2]) & (profile <= padded[2:]), profile, np.inf)
    order = np.argsort(valleys, axis=0)[:_VALLEYS]
    order = np.where(np.isfinite(np.take_along_axis(valleys, order, axis=0)), order, order[0])
    starts = np.concatenate([omega[None], _OMEGA_GRID[order]])
    problems = np.arange(len(omega))
    rows, omega, J, _ = alternate(both.take(np.tile(problems, len(starts))), m, starts.ravel(), 1e-11)
    best = J.reshape(starts.shape).argmin(axis=0) * len(problems) + problems
    return rows[best], omega[best], J[best]


def intersection(both: Joint) -> tuple[Floats, Floats]:
    """Return nested directions for CI and the loss after the first 1, ..., n2 of them, at a fixed cost.

    They are GEVO's for one fixed ω: the square of that of a single row, since more rows deserve a smaller ω, while one
    near 1 must stay near 1 to find a small gain.
    """
    count, n2 = both.mu.shape
    rows = unit(_rows_at(both, _omega_of_best_axis(both) ** 2))
    # One problem in ω for each m. It is exact for m = 1, 2 and n2; between, it takes the rows to be uncorrelated.
    nested = (np.arange(n2)[:, None] <= np.arange(n2))[..., None]
    mu, reach = (nested * part[:, None] for part in _measure(both, rows))
    if n2 > 2:
        mu[:2, 1], reach[:2, 1] = _measure(both, _uncorrelated(both, rows[:, :2]))
    mu[:, -1], reach[:, -1] = both.mu.T, both.Q.diagonal(0, 1, 2).T
    mu, reach = mu.reshape(n2, n2 * count), reach.reshape(n2, n2 * count)
    rest, d = _omega.shares(np.concatenate([both.total] * n2), mu, reach, both.n)
    losses = _omega.loss(_omega.best(rest, d, mu), rest, d, mu)
    return losses.reshape(n2, count).T, rows @ both.basis


def _omega_of_best_axis(both: Joint) -> Floats:
    """Estimate the ω of the best single row by that of the best axis of the joint basis."""
    mu = both.mu[None]
    rest, d = _omega.shares(both.total[:, None], mu, both.Q.diagonal(0, 1, 2)[None], both.n)
    omega = _omega.best(rest, d, mu)
    best: Floats = omega[np.arange(len(omega)), _omega.loss(omega, rest, d, mu).argmin(axis=1)]
    return best


def _scaled(Q: Floats, scale: Floats) -> Floats:
    return Q * (scale[:, :, None] * scale[:, None, :])


def _rows_at(both: Joint, omega: Floats) -> Floats:
    """Return the best directions for a fixed ω, in the joint basis."""
    scale = 1.0 / np.sqrt(omega[:, None] + (1.0 - omega[:, None]) * both.mu)
    return eigen_rows(_scaled(both.Q, scale))[1] * scale[:, None]


def _least_loss(both: Joint, m: int, omega: float) -> Floats:
    """Return J(ω) = (tr(WR₁) - the sum of the m largest eigenvalues) / ω."""
    scale = np.sqrt((1.0 - omega) / (omega + (1.0 - omega) * both.mu))
    J: Floats = (both.total - np.linalg.eigvalsh(_scaled(both.Q, scale))[:, -m:].sum(axis=1)) / omega
    return J


def _fused(both: Joint, rows: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Return the best ω for fixed rows in the joint basis, and its J."""
    mu, reach = _measure(both, _uncorrelated(both, rows))
    rest, d = _omega.shares(both.total, mu, reach, both.n)
    omega = _omega.best(rest, d, mu, start)
    return omega, _omega.loss(omega, rest, d, mu)


def _uncorrelated(both: Joint, rows: Floats) -> Floats:
    """Return unit rows of the same span along which the errors of each estimate are uncorrelated."""
    rows = orthonormal(rows)
    if rows.shape[1] == 1:
        return rows
    return eigen_rows((rows * both.mu[:, None]) @ transpose(rows))[1] @ rows


def _measure(both: Joint, rows: Floats) -> tuple[Floats, Floats]:
    """Return the μ and the reach of unit rows in the joint basis, (m, T) each, as `_omega.shares` takes them."""
    return transpose(apply(rows * rows, both.mu)), np.abs(transpose(dot(rows @ both.Q, rows)))
