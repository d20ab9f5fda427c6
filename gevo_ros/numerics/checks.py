"""Checks of the arguments of the public array functions. Every error is a ValueError that names the argument."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gevo_ros.numerics.arrays import Floats, every
from gevo_ros.numerics.linalg import symmetric, transpose, whitener

METHODS = ("kf", "ci", "le", "bsc")


def array(name: str, value: ArrayLike, shape: Sequence[int | None]) -> Floats:
    """Return a finite float64 array whose last axes have this shape, where None is any length but zero."""
    try:
        given = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers") from error
    if given.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be an array of real numbers, not of {given.dtype}")
    last = given.shape[given.ndim - len(shape) :]
    if given.ndim < len(shape) or any(
        got == 0 if want is None else got != want for got, want in zip(last, shape, strict=True)
    ):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise ValueError(f"{name} must have shape (..., {wanted}), not {given.shape}")
    if not every(np.isfinite(given)):
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return given.astype(np.float64, copy=False)


def symmetric_matrix(name: str, value: ArrayLike, n: int | None = None) -> Floats:
    """Return (..., n, n) matrices, with any asymmetry of the size of float32 rounding removed."""
    A = array(name, value, (n, n))
    if A.shape[-1] != A.shape[-2]:
        raise ValueError(f"{name} must be square, not of shape {A.shape}")
    skew = A - A.swapaxes(-1, -2)
    if not np.count_nonzero(skew):
        return A
    size = np.sqrt(np.abs(np.einsum("...ii->...i", A)))
    if (np.abs(skew) > 1e-5 * size[..., :, None] * size[..., None, :]).any():
        raise ValueError(f"{name} must be symmetric")
    return symmetric(A)


def covariance(name: str, value: ArrayLike, n: int | None = None) -> Floats:
    """Return symmetric positive definite (..., n, n) matrices."""
    R = symmetric_matrix(name, value, n)
    try:
        np.linalg.cholesky(R)
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None
    return R


def row_count(m: int, n: int) -> int:
    """Return m if an estimate of n components can be reduced to that many rows."""
    if isinstance(m, bool) or not isinstance(m, int | np.integer) or not 1 <= m <= n:
        raise ValueError(f"m must be an integer from 1 to {n}, the size of the estimate, not {m!r}")
    return int(m)


def batch_shape(**leading: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape to which the named arguments' batch axes broadcast."""
    shapes = set(leading.values())
    try:
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in leading.items() if shape)
        raise ValueError(f"the batch axes do not broadcast: {listed}") from None


def flatten(A: NDArray[Any], batch: tuple[int, ...], rank: int) -> NDArray[Any]:
    """Broadcast the axes before the last `rank` to `batch`, and merge them into one."""
    core = A.shape[A.ndim - rank :]
    if A.shape != batch + core:
        A = np.broadcast_to(A, batch + core)
    return A.reshape((math.prod(batch), *core))


def unflatten(A: NDArray[Any], batch: tuple[int, ...]) -> NDArray[Any]:
    """Undo `flatten`."""
    return A.reshape(batch + A.shape[1:])


@dataclass(frozen=True)
class Problem:
    """The checked matrices of T fusion problems y₁ = x + v₁, y₂ = H₂ x + v₂, on one batch axis."""

    batch: tuple[int, ...]
    R1: Floats
    R2: Floats
    H2: Floats
    R12: Floats
    weight: Floats | None


def problem(
    method: str,
    R1: ArrayLike,
    R2: ArrayLike,
    H2: ArrayLike | None,
    R12: ArrayLike | None,
    weight: ArrayLike | None,
    **vectors: ArrayLike,
) -> Problem:
    """Check the arguments that fusion and reduction share; `vectors` may add y1 and y2 to the batch."""
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if method == "bsc" and R12 is None:
        raise ValueError("R12 is needed by method 'bsc'; use 'kf' for independent estimates, or 'ci' if it is unknown")
    first, second = covariance("R1", R1), covariance("R2", R2)
    n, n2 = first.shape[-1], second.shape[-1]
    if H2 is None and n != n2:
        raise ValueError(f"R2 is {n2} by {n2} but R1 is {n} by {n}: pass H2, of shape (..., {n2}, {n})")
    matrices = {
        "R1": first,
        "R2": second,
        "H2": np.eye(n) if H2 is None else array("H2", H2, (n2, n)),
        "R12": np.zeros((n, n2)) if R12 is None else array("R12", R12, (n, n2)),
    }
    if weight is not None:
        matrices["weight"] = _weight(weight, n)
    batch = batch_shape(
        **{name: A.shape[:-2] for name, A in matrices.items()},
        **{name: array(name, y, (n if name == "y1" else n2,)).shape[:-1] for name, y in vectors.items()},
    )
    flat = {name: flatten(A, batch, 2) for name, A in matrices.items()}
    if method == "bsc":
        correlation = whitener(flat["R1"]) @ flat["R12"] @ transpose(whitener(flat["R2"]))
        if (np.linalg.svd(correlation, compute_uv=False) > 1.0 + 1e-4).any():
            raise ValueError("R12 is too large for R1 and R2: the joint covariance must be positive semidefinite")
    return Problem(batch, flat["R1"], flat["R2"], flat["H2"], flat["R12"], flat.get("weight"))


def _weight(value: ArrayLike, n: int) -> Floats:
    W = symmetric_matrix("weight", value, n)
    values = np.linalg.eigvalsh(W)
    if (values[..., -1] <= 0.0).any() or (values[..., 0] < -1e-12 * values[..., -1]).any():
        raise ValueError("weight must be positive semidefinite and not zero")
    return W
