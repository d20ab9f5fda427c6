"""The best weight ω of covariance intersection.

Take incoming rows aᵢ with unit noise, rotated so that aᵢ P aⱼᵀ = μᵢ δᵢⱼ: μᵢ says how many times smaller the incoming
variance is than ours. Row i reaches the share dᵢ = aᵢ P W P aᵢᵀ / μᵢ of tr(WP), and no row reaches the rest, t₀. Then

    J(ω) = tr(W P_fused) = t₀ / ω + Σᵢ dᵢ / (ω + (1 - ω) μᵢ),

which is convex. Arrays here are (rows, T), since NumPy sums fastest over the first axis.
"""

import numpy as np

from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import TINY

SMALLEST = 1e-9
"""Stands for ω = 0, at which our own estimate is discarded."""

TIE = 1e-9
"""A μ this close to 1 means that the two estimates are equally good in that direction."""

_ROUNDING = 1e-15
_FAINT = 1e-4
_TOLERANCE = 1e-3  # of a Newton step; the error left is about its square
_MAX_STEPS = 30
_SPLITS = np.array([1e-3, 0.02, 0.06, 0.12, 0.22, 0.4, 0.7, 1.2, 2.2, 5.0, 20.0])[:, None]
_SIGNS = np.array([1.0, -1.0])[:, None, None]


def shares(total: Floats, mu: Floats, reach: Floats, n: int) -> tuple[Floats, Floats]:
    """Return (t₀, d) from tr(WP), μ and aᵢ P W P aᵢᵀ, for a state of n components. Zero rows get no share."""
    # A row that is only rounding has a meaningless share. Too faint to matter, it may as well count towards t₀.
    real = mu > np.minimum(10.0 * _ROUNDING * mu.max(axis=0), _FAINT)
    d = real * reach / (mu + TINY)
    rest = np.maximum(total - d.sum(axis=0), _ROUNDING * total)
    if len(mu) >= n:
        rest *= real.sum(axis=0) < n
    return rest, d


def loss(omega: Floats, rest: Floats, d: Floats, mu: Floats) -> Floats:
    """Return J(ω)."""
    J: Floats = rest / omega + (d / (omega + (1.0 - omega) * mu)).sum(axis=0)
    return J


def best(rest: Floats, d: Floats, mu: Floats, start: Floats | None = None) -> Floats:
    """Return the ω in [SMALLEST, 1] that minimizes J; sooner, from a `start` near it."""
    if len(mu) == 1:
        return _best_for_one_row(rest, d[0], mu[0])
    # J is convex, so its slopes at the two ends tell whether one estimate is simply to be kept. That is common.
    excess = d * (mu - 1.0)
    keep = excess.sum(axis=0) <= rest + TIE * d.sum(axis=0)
    inside = ~keep & ((rest > 0.0) | ((excess / (mu * mu + TINY)).sum(axis=0) < 0.0))
    if len(rows := inside.nonzero()[0]) == len(inside):
        return _newton(rest, d, mu, start)
    omega = np.where(keep, 1.0, SMALLEST)
    if len(rows):
        omega[rows] = _newton(rest[rows], d.take(rows, 1), mu.take(rows, 1), None if start is None else start[rows])
    return omega


def split(total: Floats, mu: Floats, reach: Floats, correlated: Floats) -> tuple[Floats, Floats]:
    """Return the factors on P and on the rows' noise with which a Kalman update is conservative, and leaves least.

    They are 1 / ω and 1 + s ω / (1 - ω), where the share s of the noise is `correlated` with the estimate in any way.
    The best (1 - ω) / ω is near √s and the minimum is flat, so a few multiples of √s are tried.
    """
    root = np.sqrt(correlated)
    growth, variance = 1.0 + root * _SPLITS, 1.0 + root / _SPLITS
    removed = (reach[:, None] / (variance / growth + mu[:, None])).sum(axis=0)
    chosen = (growth * (total - removed)).argmin(axis=0), np.arange(len(total))
    return growth[chosen], variance[chosen]


def _newton(rest: Floats, d: Floats, mu: Floats, start: Floats | None) -> Floats:
    # J'(ω) = rising - falling, each a sum of terms w / (linear in ω)². Their inverse square roots are nearly linear
    # (exactly, for one term), so Newton's method on the difference of those needs few steps from any start.
    mu = np.concatenate([mu, np.zeros((1, len(rest)))])
    slope = 1.0 - mu
    slope[np.abs(slope) < TIE] = 0.0
    pull = np.concatenate([d, rest[None]]) * slope
    sides = np.maximum(_SIGNS * pull, 0.0)
    omega = np.full(len(rest), 0.5) if start is None else start
    other = 1.0 - omega
    for _ in range(_MAX_STEPS):
        inverse = 1.0 / (omega + other * mu)
        square = inverse * inverse
        sums = np.einsum("sit,it->st", sides, square) + TINY
        roots = 1.0 / np.sqrt(sums)
        slopes = roots * (np.einsum("sit,it->st", sides, square * inverse * slope) / sums)
        step = (roots[1] - roots[0]) / (slopes[0] - slopes[1] + TINY)
        previous, omega = omega, np.minimum(np.maximum(omega + step, SMALLEST), 1.0)
        other = 1.0 - omega
        if not np.count_nonzero(np.abs(omega - previous) > _TOLERANCE * omega * other + _ROUNDING):
            break
    return omega


def _best_for_one_row(rest: Floats, d: Floats, mu: Floats) -> Floats:
    excess, root = np.maximum(mu - 1.0, 0.0), np.sqrt(rest)
    omega = (mu * root + TINY) / (np.sqrt(d * excess) + excess * root + TINY)
    clipped: Floats = np.minimum(np.maximum(omega, SMALLEST), 1.0)
    return clipped
