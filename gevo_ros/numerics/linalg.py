"""Small pieces of linear algebra on stacks of matrices, shared by fusion, reduction and coding."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from gevo_ros.numerics.arrays import Floats, every

TINY = 1e-200
"""Added to a denominator that may be exactly zero, far below anything else it could hold."""
_COFACTORS = np.array([[1.0, -1.0], [-1.0, 1.0]])
_VAST = 1e300
"""Above any vᵀ S⁻¹ v."""
_MANY = 8
"""From this many times m triangular matrices of m rows, substituting in all at once is faster than LAPACK."""

# Newer NumPy has these two as ufuncs, which take half the time of einsum on a small stack.
dot: Callable[[Floats, Floats], Floats] = getattr(np, "vecdot", partial(np.einsum, "...i,...i->..."))
"""The inner products along the last axis."""
apply: Callable[[Floats, Floats], Floats] = getattr(np, "matvec", partial(np.einsum, "...ij,...j->...i"))
"""A v for matrices (..., m, n) and vectors (..., n)."""


@lru_cache(maxsize=64)
def eye(n: int) -> Floats:
    """Return a shared identity matrix, which is not to be changed."""
    return np.eye(n)


def transpose(A: Floats) -> Floats:
    """Return each matrix transposed, as a copy: NumPy multiplies contiguous stacks several times faster."""
    return A.swapaxes(-1, -2).copy()


def symmetric(A: Floats) -> Floats:
    """Return (A + Aᵀ) / 2."""
    return 0.5 * (A + transpose(A))


def unit(a: Floats) -> Floats:
    """Return the vectors along the last axis at length one; zeros stay zeros."""
    scaled: Floats = a / np.sqrt(dot(a, a) + TINY)[..., None]
    return scaled


def weighted(rows: Floats, weight: Floats | None) -> Floats:
    """Return rows W, where no weight stands for W = I."""
    if weight is None:
        return rows
    if weight.ndim > 2:
        return rows @ weight
    product: Floats = rows.reshape(-1, len(weight)).dot(weight)  # One product, where `@` takes one a matrix.
    return product.reshape(rows.shape)


def weighted_trace(P: Floats, weight: Floats | None) -> Floats:
    """Return tr(WP) for a symmetric W, where no weight stands for W = I."""
    if weight is None:
        return dot(P.diagonal(0, -2, -1), _ones(P.shape[-1]))
    return inner(P, weight)


def inner(A: Floats, B: Floats) -> Floats:
    """Return tr(A Bᵀ) for matrices of one shape."""
    size = A.shape[-2] * A.shape[-1]
    return dot(A.reshape(*A.shape[:-2], size), B.reshape(*B.shape[:-2], size))


@lru_cache(maxsize=64)
def _ones(n: int) -> Floats:
    return np.ones(n)


def inverse(M: Floats) -> Floats:
    """Invert (k, m, m); by hand for the usual one or two rows, which is several times faster than LAPACK."""
    if M.shape[1] == 1:
        return 1.0 / M
    if M.shape[1] > 2:
        return np.asarray(np.linalg.inv(M), dtype=np.float64)
    determinant = M[:, 0, 0] * M[:, 1, 1] - M[:, 0, 1] * M[:, 1, 0]
    result: Floats = M[:, ::-1, ::-1].swapaxes(1, 2) * _COFACTORS / determinant[:, None, None]
    return result


def quadratic(v: Floats, S: Floats) -> tuple[Floats, Floats]:
    """Return vᵀ S⁻¹ v and log det S, for vectors (k, m) and positive definite matrices (k, m, m)."""
    if S.shape[1] == 1:
        return v[:, 0] ** 2 / S[:, 0, 0], np.log(S[:, 0, 0])
    if S.shape[1] == 2:
        first, slope = S[:, 0, 0], S[:, 1, 0] / S[:, 0, 0]
        second = S[:, 1, 1] - slope * S[:, 1, 0]
        return v[:, 0] ** 2 / first + (v[:, 1] - slope * v[:, 0]) ** 2 / second, np.log(first * second)
    # The Cholesky factor of [[S, v], [vᵀ, vast]] holds that of S, L, and under it L⁻¹ v, so nothing is inverted.
    count, m = v.shape
    bordered = np.zeros((count, m + 1, m + 1))
    bordered[:, :m, :m], bordered[:, m, :m], bordered[:, m, m] = S, v, _VAST
    L = np.linalg.cholesky(bordered)
    white = L[:, m, :m]
    return dot(white, white), 2.0 * dot(np.log(L.diagonal(0, 1, 2)[:, :m]), _ones(m))


def whitener(R: Floats) -> Floats:
    """Return the lower triangular V with V R Vᵀ = I."""
    if R.shape[1:] == (2, 2) and R.ndim == 3 and every(R[:, 0, 0] > 0):
        V, slope = np.zeros(R.shape), R[:, 1, 0] / R[:, 0, 0]
        if every((rest := R[:, 1, 1] - slope * R[:, 1, 0]) > 0):  # Else LAPACK says what is wrong.
            V[:, 0, 0], V[:, 1, 1] = R[:, 0, 0] ** -0.5, (second := rest**-0.5)
            V[:, 1, 0] = -slope * second
            return V
    return lower_inverse(np.asarray(np.linalg.cholesky(R), dtype=np.float64))


def lower_inverse(L: Floats) -> Floats:
    """Invert lower triangular matrices, (..., m, m), that have no zero on the diagonal."""
    m = L.shape[-1]
    if m == 1:
        return 1.0 / L
    if L.ndim != 3 or len(L) < _MANY * m:
        return np.asarray(np.linalg.inv(L), dtype=np.float64)
    # Forward substitution, with the stack on the last axis, along which NumPy's loops then run.
    factor, V = L.transpose(1, 2, 0).copy(), eye(m)[..., None].repeat(len(L), axis=2)
    for i in range(m):
        row = V[i]
        row /= factor[i, i]
        if i + 1 < m:
            below = V[i + 1 :]
            below -= factor[i + 1 :, i, None] * row
    return V.transpose(2, 0, 1).copy()


def eigen_rows(A: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues of symmetric matrices, largest first, and their eigenvectors as rows."""
    if A.shape[-1] == 2:
        return _eigen_rows_of_two(A)
    values, vectors = np.linalg.eigh(A)
    return values[..., ::-1], transpose(vectors[..., ::-1])


def _eigen_rows_of_two(A: Floats) -> tuple[Floats, Floats]:
    """One Jacobi rotation is exact, and several times faster than LAPACK."""
    a, b, c = A[..., 0, 0], A[..., 1, 0], A[..., 1, 1]
    half = 0.5 * (a - c)
    # The tangent of the smaller of the two possible angles keeps its precision however unequal a and c are.
    tangent = b / np.copysign(np.abs(half) + np.hypot(half, b) + TINY, half)
    cosine = 1.0 / np.hypot(1.0, tangent)
    values, rows = np.empty(A.shape[:-1]), np.empty(A.shape)
    values[..., 0], values[..., 1] = a + tangent * b, c - tangent * b
    rows[..., 0, 0] = rows[..., 1, 1] = cosine
    rows[..., 0, 1] = sine = tangent * cosine
    rows[..., 1, 0] = -sine
    swap = (half < 0.0)[..., None]
    return np.where(swap, values[..., ::-1], values), np.where(swap[..., None], rows[..., ::-1, :], rows)


def orthonormal(rows: Floats) -> Floats:
    """Return orthonormal rows (T, m, n) of which the first k span the first k given, for every k.

    This is Gram-Schmidt with each projection done twice, which keeps nearly parallel rows orthogonal to rounding.
    """
    basis = unit(rows)
    for i in range(1, rows.shape[1]):
        row, earlier = basis[:, i], basis[:, :i]
        for _ in range(2):
            row = row - apply(earlier.swapaxes(1, 2), apply(earlier, row))
        basis[:, i] = unit(row)
    return basis
