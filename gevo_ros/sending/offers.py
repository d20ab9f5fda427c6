"""What each track could send, and how much of the listeners' error each choice would remove."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.fusion import update
from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.directions import kalman
from gevo_ros.numerics.linalg import dot, eye, transpose, weighted, weighted_trace, whitener
from gevo_ros.reduction import dca, pco, rank_directions

_ALIKE = 0.9
"""A track takes another's rows if they gain this share of what its own would."""
_GIVEN_UP, _VAGUE = 0.25, 6.0
"""A covariance is widened by at most this share of what it gains, and that gain counts up to so many times its own."""


class Offers(NamedTuple):
    """T estimates that could be sent."""

    directions: Floats
    """(T, n, n): the rows to send, best first."""
    losses: Floats
    """(T, n + 1): tr(WΓ) once the listeners have fused 0, ..., n of them."""


def as_sent(reduction: str, P: Floats) -> Floats:
    """Return the covariances that go with whole estimates."""
    return dca(P)[:, None] * np.eye(P.shape[1]) if reduction == "dca" else P


def offers(reduction: str, rule: str, Gamma: Floats, R: Floats, weight: Floats | None) -> Offers:
    """Rank the rows of estimates with covariance R, for listeners with covariance Γ who fuse by `rule`."""
    count, n, _ = R.shape
    if reduction == "gevo":
        return Offers(*rank_directions(rule, Gamma, R, weight))
    losses = np.repeat(weighted_trace(Gamma, weight)[:, None], n + 1, axis=1)
    if reduction == "pco":
        directions = pco(R, n)
        A, sizes = (
            directions / np.sqrt(np.einsum("tij,tjk,tik->ti", directions, R, directions))[..., None],
            range(1, n + 1),
        )
    else:
        directions, A, sizes = R, whitener(R), range(n, n + 1)
    for m in sizes:
        fused = update(rule, np.zeros((count, n)), Gamma, np.zeros((count, m)), A[:, :m], weight)[1]
        losses[:, m] = weighted_trace(fused, weight)
    return Offers(directions, np.minimum.accumulate(losses, axis=1))


def whole_offers(Gamma: Floats, R: Floats, weight: Floats | None) -> Offers:
    """Return the offers of estimates that hold all that the listeners know, and go whole or not at all."""
    losses = np.repeat(weighted_trace(Gamma, weight)[:, None], R.shape[1] + 1, axis=1)
    losses[:, -1] = np.minimum(losses[:, -1], weighted_trace(R, weight))
    return Offers(R, losses)


def position_offers(Gamma: Floats, R: Floats, weight: Floats | None) -> Offers:
    """Return GEVO-KF's offers for estimates of the position alone, with covariance R: a smaller problem."""
    (count, n, _), d = Gamma.shape, R.shape[1]
    gains, directions = np.zeros((count, n + 1)), eye(n)[None].repeat(count, axis=0)
    gains[:, 1 : d + 1], directions[:, :d, :d] = kalman(Gamma, R, eye(n)[:d], weight)
    return Offers(directions, weighted_trace(Gamma, weight)[:, None] - np.maximum(gains, 0.0).cumsum(axis=1))


def alike(directions: Floats, m: Ints, Gamma: Floats, R: Floats, weight: Floats | None) -> Floats:
    """Give tracks that send m rows those of a typical one wherever these gain nearly as much: shared rows cost no bits.

    The gains compared are those of Kalman fusion, whatever the rule.
    """
    directions = directions.copy()
    for size, count in enumerate(np.bincount(m)[: R.shape[1]].tolist()):
        if size and count > 3:
            rows = (m == size).nonzero()[0]
            own = directions[rows, :size]
            typical = own[np.argsort(dot(own @ Gamma[rows], own).sum(axis=1))[count // 2]]
            both = np.stack([own, np.broadcast_to(typical, own.shape)])
            reach = both @ Gamma[rows]
            S = (reach + both @ R[rows]) @ transpose(both)
            gains = weighted_trace(np.linalg.solve(S, weighted(reach, weight) @ transpose(reach)), None)
            directions[rows[gains[1] >= _ALIKE * gains[0]], :size] = typical
    return directions


def covering(R: Floats, Gamma: Floats, weight: Floats | None) -> Floats:
    """Widen covariances to multiples of one where that gives up little of their gain: a shared shape costs no bits."""
    if len(R) < 2:
        return R
    sizes = weighted_trace(R, weight)
    V = whitener((shape := (R / sizes[:, None, None]).mean(axis=0))[None])
    scales = np.exp2(np.ceil(2 * np.log2(np.linalg.eigvalsh(V @ R @ transpose(V))[:, -1])) / 2)
    most = sizes + _GIVEN_UP * np.minimum(weighted_trace(Gamma, weight) - sizes, _VAGUE * sizes)
    usual = np.sort(scales)[len(R) // 2]
    scales[(scales < usual) & (usual <= most)] = usual
    return np.where((scales <= most)[:, None, None], scales[:, None, None] * shape, R)
