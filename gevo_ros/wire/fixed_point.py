"""Estimates as small integers, and back, such that rounding never makes one overconfident.

Any rows Ψ are sound if the values and the covariance are those of the rows that will be decoded. So each part is
rounded in turn, and the next is computed for the rounded one: first Ψ, then a factor L with L Lᵀ ≥ Ψ R Ψᵀ, then the
values, whose own rounding error L also covers. Where it costs little, a part is rounded to what the other tracks have,
since a value that they all share is sent only once.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints, every
from gevo_ros.numerics.linalg import apply, dot, eye, inverse, lower_inverse, orthonormal, transpose
from gevo_ros.wire.bits import median

OCTAVE: Final = 8
"""Codes for each doubling of a standard deviation. Rounding up adds 9% to a variance on average."""
SLOPE: Final = 16
"""Steps of an entry of L below the diagonal, in the diagonal entry of its row."""
VALUE: Final = 2
"""Steps of a value in one standard deviation."""
SHARES: Final = (np.arange(8) / 7) ** 4
"""The correlated shares of the noise that can be sent. Fusing costs about the square root of the share."""

_COVERED = 1.0 - 1.0 / (12 * VALUE**2) - 1e-4
"""What the rounding of the values, and the arithmetic's own, leave of a unit variance."""
_TILT = 0.25
"""A step in a component of Ψ adds at most this share of a row's standard deviation. Halving it costs a bit each."""
_NEGLIGIBLE = 1e-4
"""A correlated share that counts as none."""


def round_rows(directions: Floats, R: Floats, dimensions: int) -> tuple[Ints, Ints, list[int]]:
    """Round the span of `directions`, (k, m, n), in reduced echelon form, finely enough for covariances R.

    Returns the pivot columns as a bit mask (k,), the other components (k, m (n - m)), and for each derivative of the
    state the exponent e by which its components go in steps of 2⁻ᵉ.
    """
    count, m, n = directions.shape
    basis = orthonormal(directions)
    masks = _choose_pivots(basis)
    pivots, free = _columns(masks, m, n)
    each = np.arange(count)[:, None]
    Psi = inverse(basis[each, :, pivots].swapaxes(1, 2)) @ basis
    # A component's error brings in the variance of its own part of the state, which may be far above the row's.
    sharpest = dot(Psi @ R, Psi).min(axis=1)
    widest = R.diagonal(axis1=1, axis2=2).reshape(count, -1, dimensions).T.max(axis=0).T
    needed = np.ceil(0.5 * np.log2(widest / sharpest[:, None]) - np.log2(_TILT)).astype(np.int64)
    exponents = np.minimum(np.maximum(np.sort(needed, axis=0)[count * 3 // 4], 0), 30)
    exact = (Psi[each, :, free].swapaxes(1, 2) * (2.0**exponents)[free // dimensions][:, None]).reshape(count, -1)
    components = np.rint(exact).astype(np.int64)
    usual = median(components)
    return masks, np.where(np.abs(exact - usual) < 1.0, usual, components), exponents.tolist()


def as_rows(masks: Ints, components: Ints, exponents: list[int], m: int, n: int) -> Floats:
    """Return the Ψ, (k, m, n), that `round_rows` stands for."""
    count, (pivots, free) = len(masks), _columns(masks, m, n)
    steps = (0.5 ** np.array(exponents))[free // (n // len(exponents))]
    Psi, each = np.zeros((count, m, n)), np.arange(count)[:, None]
    Psi[each, np.arange(m), pivots] = 1.0
    Psi[each, :, free] = components.reshape(count, m, n - m).swapaxes(1, 2) * steps[..., None]
    return Psi


def round_factor(C: Floats) -> tuple[Ints, Ints]:
    """Return a lower triangular factor that covers C, (k, m, m), and the rounding of values along it.

    The results are the codes of its diagonal, (k, m), and its entries below that, row after row.
    """
    count, m, _ = C.shape
    exact = np.sqrt(C) if m == 1 else np.linalg.cholesky(C)
    deviations = exact.diagonal(axis1=1, axis2=2)
    margin = (1.0 + (m - 1) * 0.25 / SLOPE) / _COVERED
    codes = np.ceil(OCTAVE * np.log2(deviations * margin**0.5)).astype(np.int64)
    usual = median(codes)
    codes += codes == usual - 1
    if m == 1:
        return codes, codes[:, :0]
    # Each row is regressed on the rounded rows before it, so their errors do not pile up in a narrow ellipse.
    regression = -lower_inverse(exact) * deviations[..., None]
    sigma, steps = np.exp2(codes / OCTAVE), []
    L = sigma[..., None] * eye(m)
    for i in range(1, m):
        step = sigma[:, i, None] / SLOPE
        steps.append(np.rint(apply(L[:, :i, :i].swapaxes(1, 2), regression[:, i, :i]) / step))
        L[:, i, :i] = steps[-1] * step
    excess = _largest_eigenvalue(lower_inverse(L), C) / _COVERED
    codes += np.maximum(np.ceil(0.5 * OCTAVE * np.log2(excess)), 0).astype(np.int64)[:, None]
    return codes, np.concatenate(steps, axis=1).astype(np.int64).reshape(count, -1)


def as_factor(codes: Ints, slopes: Ints) -> tuple[Floats, Floats]:
    """Return the L, (k, m, m), that `round_factor` stands for, and its inverse."""
    (count, m), sigma = codes.shape, np.exp2(codes / OCTAVE)
    if m == 1:
        return sigma[..., None], 1.0 / sigma[..., None]
    L = eye(m)[None].repeat(count, axis=0)
    L[:, _below(m)] = slopes / SLOPE
    undone = 2.0 * eye(m) - L if m == 2 else lower_inverse(L)
    return sigma[..., None] * L, undone / sigma[:, None]


def round_state(x: Floats, L: Floats) -> Ints:
    """Return x, (k, n), in steps of L's diagonal / VALUE, with an error that is as small along each of L's axes."""
    steps, errors = np.zeros(x.shape), np.zeros(x.shape)
    for i in range(x.shape[1]):
        wanted = (x[:, i] + dot(L[:, i], errors)) / L[:, i, i]
        steps[:, i] = step = np.rint(VALUE * wanted)
        errors[:, i] = step / VALUE - wanted
    rounded: Ints = steps.astype(np.int64)
    return rounded


def as_state(steps: Ints, L: Floats) -> Floats:
    """Return the x that `round_state` stands for."""
    x: Floats = steps * L.diagonal(axis1=1, axis2=2) / VALUE
    return x


def round_values(A: Floats, x: Floats) -> Ints:
    """Return A x, for rows of unit noise, in steps of 1 / VALUE."""
    steps: Ints = np.rint(VALUE * apply(A, x)).astype(np.int64)
    return steps


def round_share(A: Floats, correlated: Floats) -> Ints:
    """Return the code of the least share of the unit noise of rows A that covers this part of their covariance."""
    codes = np.searchsorted(SHARES[:-1], _largest_eigenvalue(A, correlated) - _NEGLIGIBLE)
    shares: Ints = codes + (codes == median(codes) - 1)
    return shares


def _largest_eigenvalue(A: Floats, C: Floats) -> Floats:
    """Bound that of A C Aᵀ from above, by Gershgorin's theorem."""
    if A.shape[1] == 1:
        return dot(A @ C, A)[:, 0]
    bound: Floats = np.abs(A @ C @ transpose(A)).sum(axis=2).max(axis=1)
    return bound


def _choose_pivots(basis: Floats) -> Ints:
    """Return, as bit masks, well-conditioned pivots of orthonormal rows. Early columns win ties, so tracks agree."""
    count, m, n = basis.shape
    each, bias, masks = np.arange(count), 0.6 ** np.arange(n), np.zeros(count, dtype=np.int64)
    for left in range(m - 1, -1, -1):
        lengths = (basis * basis).sum(axis=1)
        pivot = (lengths * bias).argmax(axis=1)
        masks += 1 << pivot
        if left:
            column = basis[each, :, pivot] / np.sqrt(lengths[each, pivot, None])
            basis = basis - column[..., None] * (column[:, None] @ basis)
    return masks


def _columns(masks: Ints, m: int, n: int) -> tuple[Ints, Ints]:
    """Return the pivot columns and the others, each in rising order."""
    orders, counts = _orders(n)
    if np.count_nonzero(masks >> n) or not every(counts[masks] == m):
        raise ValueError(f"the index of {m} rows must name {m} of the {n} columns")
    order = orders.take(masks, 0)
    return order[:, :m], order[:, m:]


@lru_cache(maxsize=4)
def _orders(n: int) -> tuple[Ints, Ints]:
    chosen = np.arange(2**n)[:, None] >> np.arange(n) & 1
    return np.argsort(-chosen, axis=1, kind="stable"), chosen.sum(axis=1)


@lru_cache(maxsize=16)
def _below(m: int) -> Ints:
    return np.tri(m, k=-1, dtype=np.bool_)
