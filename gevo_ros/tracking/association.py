"""Gated optimal assignment between two sets of Gaussian estimates."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.special import chdtri

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.linalg import apply, dot, inverse, weighted_trace

_ALL_PAIRS = 20_000
"""Up to this many pairs, trying them all is quicker than a k-d tree."""
_NEIGHBOURS = 12
_ROUNDS, _CERTAIN = 6, 25.0


class Pairs(NamedTuple):
    """Candidate matches between a track and an incoming estimate."""

    track: Ints
    other: Ints
    distance: Floats
    """Squared Mahalanobis distance under S, the sum of the two covariances."""
    spread: Floats
    """log det S."""


@lru_cache(maxsize=16)
def gates(probability: float) -> Floats:
    """Return the χ² quantile for each number of dimensions from 0 to 9."""
    return np.concatenate([[0.0], chdtri(np.arange(1, 10), 1.0 - probability)])


def mahalanobis(difference: Floats, S: Floats) -> Floats:
    """Return dᵀ S⁻¹ d for differences (T, m) and covariances (T, m, m)."""
    if S.shape[1] == 1:
        return difference[:, 0] ** 2 / S[:, 0, 0]
    if S.shape[1] == 2:
        return dot(difference, apply(inverse(S), difference))
    return dot(difference, np.linalg.solve(S, difference[..., None])[..., 0])


def gated(x: Floats, P: Floats, z: Floats, R: Floats, gate: float, dimensions: int, *, ordered: bool = False) -> Pairs:
    """Return the pairs of a track (x, P) and an estimate (z, R) of its first components that lie within the gate.

    With `ordered`, the two sets are the same, and each pair comes once, lower index first.
    """
    track, other = nearby(
        x[:, :dimensions], _reach(P, dimensions, gate), z[:, :dimensions], _reach(R, dimensions, gate)
    )
    if ordered:
        track, other = track[track < other], other[track < other]
    if not len(track):
        return Pairs(track, other, np.empty(0), np.empty(0))
    m = z.shape[1]
    S = P[track, :m, :m] + R[other]
    distance = mahalanobis(z[other] - x[track, :m], S)
    inside = (distance <= gate).nonzero()[0]
    return Pairs(track[inside], other[inside], distance[inside], _log_determinant(S[inside]))


def assign(pairs: Pairs, gate: float, bonus: Floats | float = 0.0) -> tuple[Ints, Ints]:
    """Return the most likely one-to-one matching among the pairs, as indices of tracks and of the others.

    A pair costs its negative log-likelihood, d² + log det S, less the `bonus`. Leaving an estimate unmatched costs as
    much as lying on the gate of its tightest candidate, so no density of clutter has to be known.
    """
    track, other = pairs.track, pairs.other
    if len(track) < 2:
        return track, other
    open_ = contested(pairs)
    if not open_.any():
        return track, other
    tracks, row = np.unique(track[open_], return_inverse=True)
    others, column = np.unique(other[open_], return_inverse=True)
    tightest = np.full(len(others), np.inf)
    np.minimum.at(tightest, column, pairs.spread[open_])
    costs = np.zeros((len(tracks), len(others)))
    costs[row, column] = np.minimum((pairs.distance + pairs.spread - bonus)[open_] - tightest[column] - gate, 0.0)
    row, column = linear_sum_assignment(costs)
    won = costs[row, column] < 0.0
    return np.concatenate([track[~open_], tracks[row[won]]]), np.concatenate([other[~open_], others[column[won]]])


def matched(pairs: Pairs, gate: float, bonus: Floats | float = 0.0) -> Bools:
    """Return which of the pairs `assign` chooses."""
    tracks, others = assign(pairs, gate, bonus)
    partner = np.full(pairs.track.max(initial=0) + 1, -1)
    partner[tracks] = others
    chosen: Bools = partner[pairs.track] == pairs.other
    return chosen


def chances(pairs: Pairs, gate: float, bonus: Floats) -> Floats:
    """Return the probability of each pair over all matchings, with the costs of `assign`.

    This is belief propagation, after Williams and Lau, *Approximate evaluation of marginal association probabilities
    with belief propagation*, 2014. A few rounds are enough, since few estimates compete at a time.
    """
    track, other = pairs.track, pairs.other
    tightest = np.full(other.max() + 1, np.inf)
    np.minimum.at(tightest, other, pairs.spread)
    odds = np.exp(np.minimum(0.5 * (gate + tightest[other] + bonus - pairs.distance - pairs.spread), _CERTAIN))
    backed = odds
    for _ in range(_ROUNDS):
        claims = odds / (1.0 + np.bincount(track, backed)[track] - backed)
        backed = odds / (1.0 + np.bincount(other, claims)[other] - claims)
    chance: Floats = backed / (1.0 + np.bincount(track, backed)[track])
    return chance


def contested(pairs: Pairs) -> Bools:
    """Return which pairs share their track or their estimate with another."""
    shared: Bools = (np.bincount(pairs.track)[pairs.track] > 1) | (np.bincount(pairs.other)[pairs.other] > 1)
    return shared


def _log_determinant(S: Floats) -> Floats:
    return np.log(S[:, 0, 0] * S[:, 1, 1] - S[:, 0, 1] ** 2) if S.shape[1] == 2 else np.linalg.slogdet(S)[1]


def _reach(P: Floats, dimensions: int, gate: float) -> Floats:
    """Return a bound on the squared length of each gate: a pair further apart than the sum of theirs lies outside."""
    reach: Floats = gate * weighted_trace(P[:, :dimensions, :dimensions], None)
    return reach


def nearby(a: Floats, reach_a: Floats, b: Floats, reach_b: Floats) -> tuple[Ints, Ints]:
    """Return the pairs of points whose squared distance is at most the sum of their reaches."""
    if len(a) * len(b) <= _ALL_PAIRS:
        squares = (a[:, None, 0] - b[:, 0]) ** 2
        for axis in range(1, a.shape[1]):
            squares += (a[:, None, axis] - b[:, axis]) ** 2
        i, j = (squares <= reach_a[:, None] + reach_b).nonzero()
        return i, j
    lengths, nearest = cKDTree(a).query(b, k=range(1, min(_NEIGHBOURS, len(a)) + 1))
    j, rank = (lengths**2 <= reach_a[nearest] + reach_b[:, None]).nonzero()
    return nearest[j, rank], j
