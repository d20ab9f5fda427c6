"""What each track could send, and how much of the listeners' error each choice would remove."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.fusion import update
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import weighted_trace, whitener
from gevo_ros.reduction import dca, pco, rank_directions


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
