"""The paper's message coding: a reduced estimate (Ψy₂, ΨR₂Ψᵀ, Ψ) in the fewest float32 numbers.

Row i of Φ is row i of Ψ times its variance. The rows are orthogonal, so row i (from 0) can leave out i components.
`phi_k` holds the other components, row after row and in column order; `indices` holds the columns left out, likewise.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gevo_ros.numerics import checks
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import TINY, apply, dot, transpose
from gevo_ros.reduction import change_basis

__all__ = ["Counts", "counts", "decode", "encode"]

_MAX_SIZE = 64
_SMALLEST, _LARGEST = 1e-30, 1e30  # variances whose rows keep their precision in float32
_MAX_AMPLIFICATION = 1e6  # of rounding errors by a system that recovers omitted components; beyond it, singular
_ROUNDING = 2e-16
_MAX_EXCESS = 1.005
# Each margin rounds differently, which gives an ill-conditioned estimate many chances of a tight cover.
_TIGHT_MARGINS = (1.0001, *np.linspace(1.002, 1.0049, 30))
_LOOSE_MARGINS = tuple(1.0 + 0.005 * 1.5 ** np.arange(30))


class Counts(NamedTuple):
    """The lengths of the three arrays of one coded estimate."""

    y: int
    phi_k: int
    indices: int

    @property
    def parameters(self) -> int:
        """The number of floats, m (2n - m + 3) / 2. With m = n it is that of a mean and a covariance."""
        return self.y + self.phi_k

    @property
    def bits(self) -> int:
        """The size as the paper counts it: 32 bits a float and 4 an index, which is enough up to n = 16."""
        return 32 * self.parameters + 4 * self.indices


def counts(m: int, n: int) -> Counts:
    """Return the lengths of the arrays that code m rows of an estimate of n components."""
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise ValueError(f"n must be a positive integer, not {n!r}")
    m, n = checks.row_count(m, n), int(n)
    omitted = m * (m - 1) // 2
    return Counts(m, m * n - omitted, omitted)


def encode(
    y2: ArrayLike, R2: ArrayLike, Psi: ArrayLike
) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.uint8]]:
    """Code the rows Ψ, (..., m, n), of the estimate y2, (..., n), with covariance R2, as (y, phi_k, indices).

    `y` and the variances are those of the Ψ that `decode` will return, which differs from this one by about 1e-7. The
    variances always cover ΨR₂Ψᵀ, and exceed its diagonal by under 0.5%, unless R₂ has oblique axes and a condition
    number above 1e10, which float32 cannot follow. `y` is rounded to seven digits, so keep the state's origin nearby.

    Rows that are not orthonormal with a diagonal ΨR₂Ψᵀ, as `gevo` and `pco` give them, are replaced by rows of the
    same span that are. That changes no fusion.

    Raises:
        ValueError: An argument, which the message names, is malformed or beyond the range of float32.
    """
    R = checks.covariance("R2", R2)
    n = R.shape[-1]
    mean, rows = checks.array("y2", y2, (n,)), checks.array("Psi", Psi, (None, n))
    if not rows.shape[-2] <= n <= _MAX_SIZE:
        raise ValueError(f"Psi must have shape (..., m, n) with m <= n <= {_MAX_SIZE}, not {rows.shape}")
    for name, values in (("y2", mean), ("Psi", rows)):
        if np.abs(values).max(initial=0.0) > _LARGEST:
            raise ValueError(f"{name} must be below {_LARGEST:g} to fit float32: change the units")
    batch = checks.batch_shape(y2=mean.shape[:-1], R2=R.shape[:-2], Psi=rows.shape[:-2])
    R = checks.flatten(R, batch, 2)
    rows, variances = _principal(checks.flatten(rows, batch, 2), R)
    indices, sent = _omissions(rows)
    phi_k, decoded = _covering(rows, variances, R, indices, sent)
    y = apply(decoded, checks.flatten(mean, batch, 1)).astype(np.float32)
    return checks.unflatten(y, batch), checks.unflatten(phi_k, batch), checks.unflatten(indices, batch)


def decode(y: ArrayLike, phi_k: ArrayLike, indices: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Return (y, variances, Ψ), of shapes (..., m), (..., m) and (..., m, n), in float64. The lengths give m and n.

    Raises:
        ValueError: The message is malformed in any way. One bad estimate refuses its whole batch.
    """
    values, kept = checks.array("y", y, (None,)), checks.array("phi_k", phi_k, (None,))
    batch, m = values.shape[:-1], values.shape[-1]
    omitted = m * (m - 1) // 2
    n, spare = divmod(kept.shape[-1] + omitted, m)
    if spare or not m <= n <= _MAX_SIZE or kept.shape[:-1] != batch:
        raise ValueError(
            f"phi_k of shape {kept.shape} does not fit y of shape {values.shape}, for any n <= {_MAX_SIZE}"
        )
    if (np.abs(kept) > np.finfo(np.float32).max).any():
        raise ValueError("phi_k holds a number beyond the range of float32")
    columns = checks.array("indices", indices, (omitted,))
    if omitted and columns.shape[:-1] != batch:
        raise ValueError(f"indices of shape {columns.shape} does not fit y of shape {values.shape}")
    if omitted and ((columns < 0) | (columns >= n) | (columns != np.floor(columns))).any():
        raise ValueError(f"indices must be integers from 0 to {n - 1}")
    kept = checks.flatten(kept, batch, 1)
    columns_left_out = columns.astype(np.intp).reshape(len(kept), omitted)
    sent = _sent(columns_left_out, m, n)
    if np.count_nonzero(sent) != kept.size:
        raise ValueError("indices names a column twice for one row")
    variances, rows = _restore(kept, columns_left_out, sent)
    return values.copy(), checks.unflatten(variances, batch), checks.unflatten(rows, batch)


def _principal(rows: Floats, R: Floats) -> tuple[Floats, Floats]:
    """Return rows of the same span that are orthonormal and uncorrelated, and their variances."""
    m = rows.shape[1]
    variances, overlap = _covariance(rows, R)
    faults = (np.abs(rows @ transpose(rows) - np.eye(m)) > 1e-6) | (overlap > 1e-5)[..., None]
    if faults.any():
        wrong = faults.any(axis=(1, 2))
        spread = np.linalg.svd(rows[wrong], compute_uv=False)
        if (spread[:, -1] <= 1e-12 * spread[:, 0]).any():
            raise ValueError("Psi must have linearly independent rows")
        rows = rows.copy()
        rows[wrong] = change_basis(rows[wrong] / spread[:, :1, None], R[wrong])
        variances, _ = _covariance(rows, R)
    if ((variances < _SMALLEST) | (variances > _LARGEST)).any():
        raise ValueError(f"R2 must have variances from {_SMALLEST:g} to {_LARGEST:g} to fit float32: change the units")
    return rows, variances


def _covariance(rows: Floats, R: Floats) -> tuple[Floats, Floats]:
    """Return the rows' variances, and the sum of each row's absolute correlations with the others."""
    projected = rows @ R
    variances = np.abs(dot(projected, rows)) + TINY
    if rows.shape[1] == 1:
        return variances, np.zeros_like(variances)
    inverse = 1.0 / np.sqrt(variances)
    return variances, inverse * apply(np.abs(projected @ transpose(rows)), inverse) - 1.0


def _omissions(rows: Floats) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Choose the columns to leave out: the pivots of Gaussian elimination, so that recovering them is stable."""
    count, m, n = rows.shape
    each, pivots = np.arange(count), np.empty((count, m - 1), dtype=np.uint8)
    indices = [pivots[:, :0]]
    remaining = rows[:, :-1]
    for i in range(m - 1):
        row, remaining = remaining[:, 0], remaining[:, 1:]
        pivots[:, i] = pivot = np.abs(row).argmax(axis=1)
        indices.append(np.sort(pivots[:, : i + 1], axis=1))
        if i < m - 2:
            remaining = remaining - remaining[each, :, pivot][..., None] * (row / row[each, pivot, None])[:, None]
    joined = np.concatenate(indices, axis=1)
    return joined, _sent(joined, m, n)


def _sent(indices: NDArray[np.uint8] | NDArray[np.intp], m: int, n: int) -> NDArray[np.bool_]:
    """Return which components of Φ, (T, m, n), a message holds."""
    sent = np.ones((len(indices), m, n), dtype=np.bool_)
    if m > 1:
        sent[np.arange(len(indices))[:, None], np.repeat(np.arange(m), np.arange(m)), indices] = False
    return sent


def _covering(
    rows: Floats, variances: Floats, R: Floats, indices: NDArray[np.uint8], sent: NDArray[np.bool_]
) -> tuple[NDArray[np.float32], Floats]:
    """Return phi_k and the Ψ that it decodes to, raising the variances until they cover that Ψ's covariance.

    A variance is the length of its row, so raising it changes the rounding and with it Ψ: each attempt is decoded and
    checked. Nearly every estimate passes the first.
    """
    count, m, n = rows.shape
    length = counts(m, n).phi_k
    phi_k, decoded, todo = np.empty((count, length), dtype=np.float32), np.empty_like(rows), np.arange(count)
    for margin in _TIGHT_MARGINS + _LOOSE_MARGINS:
        attempt = (rows * (margin * variances)[..., None])[sent].astype(np.float32).reshape(len(todo), length)
        claimed, received = _restore(attempt, indices, sent)
        phi_k[todo], decoded[todo] = attempt, received
        actual, overlap = _covariance(received, R)
        rounding = n * n * _ROUNDING * np.einsum("tij,tjj->ti", received * received, R)  # in that covariance itself
        needed = actual * (1.0 + overlap) + rounding  # enough by Gershgorin's theorem
        failed = claimed < needed
        if margin < _MAX_EXCESS:
            failed |= claimed >= _MAX_EXCESS * actual
        if not failed.any():
            return phi_k, decoded
        again = failed.any(axis=1)
        variances = variances if margin < _MAX_EXCESS else np.maximum(variances, needed)
        todo, rows, variances, R, indices, sent = (part[again] for part in (todo, rows, variances, R, indices, sent))
    raise ValueError("R2 is too ill-conditioned for float32")


def _restore(
    phi_k: Floats | NDArray[np.float32], indices: NDArray[np.uint8] | NDArray[np.intp], sent: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Return the variances and Ψ, recovering each row's omitted components from its orthogonality to those before."""
    count, m, _ = sent.shape
    rows, variances, each = np.zeros(sent.shape), np.empty((count, m)), np.arange(count)[:, None]
    rows[sent] = phi_k.ravel()
    for i in range(m):
        row = rows[:, i]
        if i:
            columns = indices[:, i * (i - 1) // 2 : i * (i + 1) // 2]
            inverse = _inverse(rows[each, :i, columns])
            row[each, columns] = -np.einsum("tj,tjk->tk", apply(rows[:, :i], row), inverse)
        variances[:, i] = length = np.sqrt(dot(row, row))
        if (length < np.finfo(np.float32).tiny).any():
            raise ValueError("phi_k has a row of zeros, which would claim a variance of zero")
        row /= length[:, None]
    return variances, rows


def _inverse(systems: Floats) -> Floats:
    """Invert matrices whose entries are at most 1."""
    if systems.shape[1] == 1:
        if (np.abs(systems) * _MAX_AMPLIFICATION > 1.0).all():
            return 1.0 / systems
    else:
        with suppress(np.linalg.LinAlgError):
            inverse = np.asarray(np.linalg.inv(systems), dtype=np.float64)
            if (np.abs(inverse) < _MAX_AMPLIFICATION).all():
                return inverse
    raise ValueError("indices leaves out components that cannot be recovered: the system is singular")
