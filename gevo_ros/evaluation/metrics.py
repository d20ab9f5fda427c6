"""Measures of how accurate estimates are, and of whether their covariances can be trusted."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri

from gevo_ros.numerics import checks
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import apply, dot, transpose, weighted_trace, whitener

__all__ = ["Gospa", "anees", "anees_interval", "coin", "gospa", "nees", "rmtr"]


class Gospa(NamedTuple):
    """GOSPA and its parts: distance² = localization + cutoff² (missed + false) / 2."""

    distance: float  # in the unit of the positions
    localization: float  # the sum of the matched pairs' squared distances
    missed: int  # true targets with no estimate
    false: int  # estimates with no true target
    pairs: NDArray[np.intp]  # (matched, 2): an index into the truth, and one into the estimates


def coin(P: ArrayLike, actual: ArrayLike) -> Floats:
    """Return the conservativeness index λ_max(L⁻¹ P̃ L⁻ᵀ), where P = LLᵀ. It is at most 1 when P covers the error.

    P is the claimed covariance and `actual` the error's true or sampled second moment P̃, both (..., n, n).
    """
    return np.asarray(np.linalg.eigvalsh(_normalized(P, actual))[..., -1])


def anees(P: ArrayLike, actual: ArrayLike) -> Floats:
    """Return the average normalized estimation error squared, tr(P⁻¹P̃) / n, with the arguments of `coin`."""
    normalized = _normalized(P, actual)
    return weighted_trace(normalized, None) / float(normalized.shape[-1])


def nees(P: ArrayLike, error: ArrayLike) -> Floats:
    """Return eᵀP⁻¹e / n for errors (..., n) that each have their own P, (..., n, n). Its mean is the ANEES."""
    claimed = checks.covariance("P", P)
    errors = checks.array("error", error, claimed.shape[-1:])
    checks.batch_shape(P=claimed.shape[:-2], error=errors.shape[:-1])
    whitened = apply(whitener(claimed), errors)
    return dot(whitened, whitened) / float(claimed.shape[-1])


def anees_interval(n: int, samples: int, confidence: float = 0.95) -> tuple[float, float]:
    """Return the interval that holds the ANEES of independent Gaussian errors of n components, if P is exact.

    The ANEES is then χ² with n · samples degrees of freedom, divided by that number. Above the interval, P claims too
    much. Successive errors of one track are not independent, and count as fewer samples.
    """
    for name, value in (("n", n), ("samples", samples)):
        if not value >= 1:
            raise ValueError(f"{name} must be at least 1, not {value!r}")
    if not 0.0 < confidence < 1.0:
        raise ValueError(f"confidence must be between 0 and 1, not {confidence!r}")
    freedom, tail = n * samples, (1.0 - confidence) / 2.0
    return float(chdtri(freedom, 1.0 - tail)) / freedom, float(chdtri(freedom, tail)) / freedom


def rmtr(P: ArrayLike, reference: ArrayLike) -> Floats:
    """Return the root mean trace ratio √(tr P / tr reference) of covariances (..., n, n)."""
    claimed = checks.covariance("P", P)
    other = checks.covariance("reference", reference, claimed.shape[-1])
    checks.batch_shape(P=claimed.shape[:-2], reference=other.shape[:-2])
    return np.sqrt(weighted_trace(claimed, None) / weighted_trace(other, None))


def gospa(truth: ArrayLike, estimates: ArrayLike, cutoff: float = 1.0) -> Gospa:
    """Return the generalized optimal subpattern assignment distance, with p = 2 and alpha = 2, between two sets.

    The sets are positions, (targets, d) and (tracks, d), and either may be empty. A pair matches only if closer than
    `cutoff`. The measure is that of Rahmathullah, García-Fernández and Svensson (2017).
    """
    if not 0.0 < cutoff < np.inf:
        raise ValueError(f"cutoff must be positive and finite, not {cutoff!r}")
    targets, tracks = _points("truth", truth), _points("estimates", estimates)
    pairs, localization = np.empty((0, 2), dtype=np.intp), 0.0
    if len(targets) and len(tracks):
        if targets.shape[1] != tracks.shape[1]:
            raise ValueError(f"estimates has {tracks.shape[1]} coordinates but truth has {targets.shape[1]}")
        offsets = np.minimum(np.abs(targets[:, None] - tracks[None]), cutoff)
        cost = np.minimum(dot(offsets, offsets), cutoff * cutoff)
        assigned = np.stack(linear_sum_assignment(cost), axis=1)
        costs = cost[assigned[:, 0], assigned[:, 1]]
        close = costs < cutoff * cutoff
        pairs, localization = assigned[close], float(costs[close].sum())
    missed, false = len(targets) - len(pairs), len(tracks) - len(pairs)
    return Gospa(float(np.sqrt(localization + cutoff**2 * (missed + false) / 2.0)), localization, missed, false, pairs)


def _normalized(P: ArrayLike, actual: ArrayLike) -> Floats:
    claimed = checks.covariance("P", P)
    moment = checks.symmetric_matrix("actual", actual, claimed.shape[-1])
    checks.batch_shape(P=claimed.shape[:-2], actual=moment.shape[:-2])
    V = whitener(claimed)
    return V @ moment @ transpose(V)


def _points(name: str, value: ArrayLike) -> Floats:
    if np.size(value) == 0:
        return np.empty((0, 0))
    points = checks.array(name, value, (None, None))
    if points.ndim != 2:
        raise ValueError(f"{name} must have shape (points, coordinates), not {points.shape}")
    return points
