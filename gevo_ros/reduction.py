"""Choosing the few directions Ψ of an estimate (y₂, R₂) that are worth sending.

The receiver holds (y₁, R₁) and will fuse (Ψy₂, ΨR₂Ψᵀ) by a rule of `gevo_ros.fusion`, whose model and argument shapes
apply here. Every array may have leading batch axes. A bad argument raises a ValueError that names it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gevo_ros.fusion import innovation_basis
from gevo_ros.numerics import checks
from gevo_ros.numerics import directions as _directions
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import eigen_rows, orthonormal, transpose, weighted, weighted_trace

__all__ = ["CiSolution", "choose_m", "dca", "gevo", "gevo_ci", "losses", "pco"]

_OMEGA0 = 0.5
_EPSILON = 1e-4


class CiSolution(NamedTuple):
    """What GEVO-CI found for each problem of a batch."""

    Psi: Floats  # (..., m, n2)
    omega: Floats  # (...), the best weight for fusing these rows
    loss: Floats  # (...), tr(WP) after that fusion
    iterations: NDArray[np.int64]  # (...), of the published algorithm


def gevo(
    method: str,
    R1: ArrayLike,
    R2: ArrayLike,
    m: int,
    H2: ArrayLike | None = None,
    *,
    R12: ArrayLike | None = None,
    weight: ArrayLike | None = None,
) -> Floats:
    """Return the Ψ, (..., m, n2), that minimizes tr(WP) after fusion by `method`.

    Ψ spans the m leading eigenvectors of Q u = λ S u, with Q = ΔᵀWΔ, Δ = R₁H₂ᵀ - R₁₂ and S = cov(y₂ - H₂y₁). Its rows
    are orthonormal and ΨR₂Ψᵀ is diagonal. R₁₂ is zero for `"kf"`, given for `"bsc"`, and for `"le"` the one under which
    that rule is optimal; `"ci"` is `gevo_ci` with its defaults. Rows beyond those that can help are arbitrary.
    """
    if isinstance(method, str) and method == "ci":
        return gevo_ci(R1, R2, m, H2, weight=weight).Psi
    given = checks.problem(method, R1, R2, H2, R12, weight)
    m = checks.row_count(m, given.R2.shape[-1])
    _, directions = _spectrum(method, given)
    return checks.unflatten(change_basis(directions[:, :m], given.R2), given.batch)


def gevo_ci(
    R1: ArrayLike,
    R2: ArrayLike,
    m: int,
    H2: ArrayLike | None = None,
    *,
    weight: ArrayLike | None = None,
    omega0: float = _OMEGA0,
    epsilon: float = _EPSILON,
    global_search: bool = False,
) -> CiSolution:
    """Run GEVO for covariance intersection, which alternates between the best Ψ for ω and the best ω for Ψ.

    It starts from ω = `omega0` and J₀ = ∞, and stops when (Jₖ₋₁ - Jₖ) / Jₖ ≤ `epsilon`, or after 200 iterations. That
    may be a local minimum. With `global_search` it goes on to scan J(ω) over all of (0, 1] and to descend into its
    deepest valleys, which is never worse and takes about ten times as long.
    """
    given = checks.problem("ci", R1, R2, H2, None, weight)
    m = checks.row_count(m, given.R2.shape[-1])
    if not 0.0 < omega0 <= 1.0:
        raise ValueError(f"omega0 must be above 0 and at most 1, not {omega0!r}")
    if not 0.0 < epsilon < np.inf:
        raise ValueError(f"epsilon must be positive and finite, not {epsilon!r}")
    both = _directions.joint(given.R1, given.R2, given.H2, given.weight)
    rows, omega, loss, iterations = _directions.alternate(both, m, np.full(len(given.R1), float(omega0)), epsilon)
    if global_search:
        rows, omega, loss = _directions.search(both, m, omega)
    found = change_basis(rows, given.R2), omega, loss, iterations
    return CiSolution(*(checks.unflatten(part, given.batch) for part in found))


def losses(
    method: str,
    R1: ArrayLike,
    R2: ArrayLike,
    H2: ArrayLike | None = None,
    *,
    R12: ArrayLike | None = None,
    weight: ArrayLike | None = None,
) -> Floats:
    """Return the loss tr(WP) that `gevo` leaves with m = 0, ..., n2 rows, as (..., n2 + 1). It never increases.

    This is tr(WR₁) less the m largest eigenvalues. For `"le"` it is the loss under the R₁₂ that the rule implies, not
    the trace that it reports. For `"ci"` it is `gevo_ci`'s, or that of fewer rows where they did better.
    """
    given = checks.problem(method, R1, R2, H2, R12, weight)
    total = weighted_trace(given.R1, given.weight)
    if method == "ci":
        both, start = _directions.joint(given.R1, given.R2, given.H2, given.weight), np.full(len(total), _OMEGA0)
        each = [_directions.alternate(both, m + 1, start, _EPSILON)[2] for m in range(given.R2.shape[-1])]
        remaining = np.stack(each, axis=1)
    else:
        remaining = total[:, None] - np.cumsum(_spectrum(method, given)[0], axis=1)
    return checks.unflatten(_descending(total, remaining), given.batch)


def choose_m(losses: ArrayLike, tau: float) -> NDArray[np.intp]:
    """Return the least m whose rows remove the share `tau` of what all rows would, given `losses` (..., n2 + 1).

    The result is 0, to send nothing, where there is nothing to gain or `tau` is 0.
    """
    remaining = checks.array("losses", losses, (None,))
    if not 0.0 <= tau <= 1.0:
        raise ValueError(f"tau must be from 0 to 1, not {tau!r}")
    gains = remaining[..., :1] - remaining
    rounding = 1e-12 * np.abs(remaining[..., :1])
    return np.asarray(np.argmax(gains >= tau * gains[..., -1:] - rounding, axis=-1))


def pco(R2: ArrayLike, m: int) -> Floats:
    """Return the baseline Ψ, (..., m, n2), of principal component optimization: R₂'s m most certain axes."""
    R = checks.covariance("R2", R2)
    return transpose(np.linalg.eigh(R)[1][..., : checks.row_count(m, R.shape[-1])])


def dca(R2: ArrayLike) -> Floats:
    """Return the diagonal, (..., n2), of the baseline DCA-EIG: the least multiple of diag(R₂) that covers R₂."""
    R = checks.covariance("R2", R2)
    variances = np.einsum("...ii->...i", R)
    sigma = np.sqrt(variances)
    diagonal: Floats = variances * np.linalg.eigvalsh(R / (sigma[..., :, None] * sigma[..., None, :]))[..., -1:]
    return diagonal


def rank_directions(method: str, R1: Floats, R2: Floats, weight: Floats | None) -> tuple[Floats, Floats]:
    """Return directions (T, n, n), best first, and the losses (T, n + 1) of `losses`. Internal, and checks nothing.

    For H₂ = I and `"kf"`, `"ci"` or `"le"`. The first m directions span GEVO's choice of m rows.

    CI's best rows are not nested, so for it the directions are a compromise of fixed cost. On random problems they give
    on average over 98% of the optimal gain with one row, and over 95% with more; on tracks whose W weighs position,
    over 98% and 92%. Its losses are those of these rows, exactly for m = 1, 2 and n, and on the high side between.
    """
    if method == "ci":
        both = _directions.joint(R1, R2, None, weight)
        remaining, directions = _directions.intersection(both)
        return directions, _descending(both.total, remaining)
    if method == "kf":
        gains, directions = _directions.kalman(R1, R2, None, weight)
    else:
        gains, directions = _directions.largest_ellipsoid(_directions.joint(R1, R2, None, weight))
    total = weighted_trace(R1, weight)
    return directions, _descending(total, total[:, None] - np.cumsum(gains, axis=1))


def change_basis(rows: Floats, R2: Floats) -> Floats:
    """Return orthonormal Ψ (T, m, n) with the span of `rows` and ΨR₂Ψᵀ diagonal. Internal, and checks nothing."""
    basis = orthonormal(rows)
    if rows.shape[1] == 1:
        return basis
    return eigen_rows(basis @ R2 @ transpose(basis))[1] @ basis


def _spectrum(method: str, given: checks.Problem) -> tuple[Floats, Floats]:
    """Return the eigenvalues and directions, best first, of a rule that needs no iteration."""
    if method == "kf":
        return _directions.kalman(given.R1, given.R2, given.H2, given.weight)
    if method == "le":
        return _directions.largest_ellipsoid(_directions.joint(given.R1, given.R2, given.H2, given.weight))
    V, cross = innovation_basis(given.R1, given.R2, given.H2, given.R12)
    gains, rotation = eigen_rows(weighted(cross, given.weight) @ transpose(cross))
    return gains, rotation @ V


def _descending(total: Floats, remaining: Floats) -> Floats:
    """Put the loss of no rows first, and remove any rise or negative value."""
    every = np.concatenate([total[:, None], np.maximum(remaining, 0.0)], axis=1)
    descending: Floats = np.minimum.accumulate(every, axis=1)
    return descending
