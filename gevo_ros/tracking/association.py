"""The one association: gating, a likelihood ratio for each pair, and then the best assignment and its marginals.

Its callers pair tracks with detections, with peers' tracks, and with each other. A pair's cost is -2 log of how much
less likely it is than a perfect fit: by position and velocity, by class, size and height, and by whatever its caller
knows beforehand. A measurement that takes no track costs `STRANGER`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Final, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.numerics.columns import take
from gevo_ros.tracking import boxes, classes
from gevo_ros.tracking.gating import Pairs, gated, gates
from gevo_ros.tracking.scan import Scan
from gevo_ros.tracking.table import Table

_UNEXPECTED = 1e-4
"""The probability of a measurement that is of a new target, against one that is of the track where it lies."""
STRANGER: Final = float(gates(1 - _UNEXPECTED)[2])
_PER_ROW = np.r_[0.0, STRANGER / gates(1 - _UNEXPECTED)[1:]]
"""Brings the NIS of any number of rows to the scale of two."""
_UNSHARED = 0.2
"""The probability that a target which another tracker holds is not among this one's."""
_ROOM = 10.0
"""A limit on crowding: each target has so many times the area of its uncertainty to itself, and a row has a width."""
_UNLIKE = 6.0
"""The cost of looks, a probability of 0.05, from which what turns up in a lost track's place is a stranger."""
_ROUNDS, _CERTAIN = 6, 25.0
"""Limits on belief propagation: its rounds, and the log-odds that it computes with."""

Prior = Callable[[Pairs], Floats]


class Matching(NamedTuple):
    """What association found."""

    pairs: Pairs
    """The most likely one-to-one choice."""
    rivals: Pairs | None = None
    """Pairs that were not chosen, if any competed."""
    chances: Floats | None = None
    """The probability of each of those."""


def candidates(
    table: Table, scan: Scan, gate: Floats, *, tracks: Ints, entries: Ints, spread: Floats | None = None
) -> Pairs:
    """Return the gated pairs among some `tracks` and `entries`. `spread` is added to those tracks' covariances."""
    x, P = (table.x, table.P) if len(tracks) == len(table.x) else (table.x[tracks], table.P[tracks])
    measured = scan.measured if len(entries) == len(scan.evidence) else take(scan.measured, entries)
    pairs = gated(x, P if spread is None else P + spread, measured, gate, table.dimensions)
    return Pairs(tracks[pairs.track], entries[pairs.other], pairs.nis, pairs.volume)


def associate(
    table: Table, scan: Scan, pairs: Pairs, lost: Bools, prior: Floats | float = 0.0, preference: Prior | None = None
) -> Matching:
    """Choose among gated pairs, given which have a track that was `lost`, and their `prior` costs.

    A track that is being followed keeps its target whatever that looks like, since labels flicker and boxes are seen in
    part. So there the looks, like the `preference`, only rank pairs that compete.
    """
    if not len(pairs.track):
        return Matching(pairs)
    costs = pairs.nis * _PER_ROW[scan.measured.m[pairs.other]] + prior
    likely = costs < STRANGER
    if len(chosen := (lost & likely).nonzero()[0]):
        likely[chosen] = _looks(table, scan, pairs.track[chosen], pairs.other[chosen]) < _UNLIKE
    if not every(likely):
        pairs, costs = take(pairs, likely.nonzero()[0]), costs[likely]
    if len(costs) < 2 or not some(open_ := contested(pairs)):
        return Matching(pairs)
    rivals, costs = take(pairs, open_.nonzero()[0]), costs[open_]
    tightest = np.full(len(scan.evidence), np.inf)
    np.minimum.at(tightest, rivals.other, rivals.volume)
    costs += rivals.volume - tightest[rivals.other] + _looks(table, scan, rivals.track, rivals.other)
    ratios = 0.5 * (STRANGER - costs - (preference(rivals) if preference else 0.0))
    chosen, won = ~open_, assign(rivals, ratios)
    chosen[open_] = won
    others = (~won).nonzero()[0]
    return Matching(take(pairs, chosen.nonzero()[0]), take(rivals, others), marginals(rivals, ratios)[others])


def crowding(table: Table, scan: Scan, pairs: Pairs, living: Bools) -> Floats:
    """Return the prior cost of pairing tracks with another tracker's, which may as well be of a neighbour.

    That grows with the number of targets that lie within the area of a pair's uncertainty.
    """
    places = table.x[living, :2]
    if len(places) < 3 or not len(pairs.track):
        return np.zeros(len(pairs.track))
    places = places - places.sum(axis=0) / len(places)
    (a, b), (_, c) = (places.T @ places / (len(places) - 1)).tolist()
    S = table.P[pairs.track, :2, :2] + scan.measured.R[pairs.other, :2, :2]
    S += boxes.slack(table.boxes[pairs.track], 2, 2)
    area = math.tau * np.sqrt(S[:, 0, 0] * S[:, 1, 1] - S[:, 0, 1] ** 2)
    neighbours = (
        area * len(places) / (12 * math.sqrt(max(a * c - b * b, (a + c) ** 2 / _ROOM**2)) + _ROOM * len(places) * area)
    )
    costs: Floats = np.maximum(STRANGER + 2 * np.log(_UNSHARED * neighbours), 0.0)
    return costs


def contested(pairs: Pairs) -> Bools:
    """Return which pairs share their track or their measurement with another."""
    shared: Bools = np.bincount(pairs.track)[pairs.track] + np.bincount(pairs.other)[pairs.other] > 2
    return shared


def assign(pairs: Pairs, ratios: Floats) -> Bools:
    """Return the one-to-one choice of pairs whose log-likelihood `ratios` have the greatest sum."""
    row, column = _ranks(pairs.track), _ranks(pairs.other)
    gains = np.zeros((row.max() + 1, column.max() + 1))
    gains[row, column] = np.maximum(ratios, 0.0)
    partner, (rows, columns) = np.full(len(gains), -1), linear_sum_assignment(gains, maximize=True)
    partner[rows] = columns
    chosen: Bools = (partner[row] == column) & (ratios > 0)
    return chosen


def marginals(pairs: Pairs, ratios: Floats) -> Floats:
    """Return the probability of each pair over all one-to-one choices.

    This is belief propagation, after Williams and Lau, *Approximate evaluation of marginal association probabilities
    with belief propagation*, 2014. A few rounds are enough, since few measurements compete at a time.
    """
    track, other = pairs.track, pairs.other
    backed = odds = np.exp(np.minimum(ratios, _CERTAIN))
    for _ in range(_ROUNDS):
        claims = odds / (1.0 + np.bincount(track, backed)[track] - backed)
        backed = odds / (1.0 + np.bincount(other, claims)[other] - claims)
    chance: Floats = backed / (1.0 + np.bincount(track, backed)[track])
    return chance


def _looks(table: Table, scan: Scan, rows: Ints, entries: Ints) -> Floats:
    """Return the cost of some pairs by class, size and height."""
    costs = np.zeros(len(rows)) if scan.labels is None else classes.mismatch(table, rows, scan.labels[entries])
    return costs if scan.boxes is None else costs + boxes.mismatch(table.boxes[rows], scan.boxes[entries])


def _ranks(indices: Ints) -> Ints:
    """Return indices renumbered from 0 with no gaps."""
    ranks: Ints = (np.bincount(indices) > 0).cumsum()[indices] - 1
    return ranks
