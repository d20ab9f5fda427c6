"""Which measurements lie within the gate of which tracks. The answer is exact at every size."""

from __future__ import annotations

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from gevo_ros.numerics.arrays import Floats, Ints, every
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import dot, quadratic, weighted_trace
from gevo_ros.tracking.measurement import Measurements

_ALL_PAIRS = 20_000
"""A limit on work: up to this many pairs, trying them all is quicker than sorting."""


class Pairs(NamedTuple):
    """Tracks and measurements that may be of one target."""

    track: Ints
    other: Ints
    nis: Floats
    """The normalized innovation squared, νᵀ S⁻¹ ν."""
    volume: Floats
    """log det S. It compares the tracks of one measurement, and means nothing between measurements."""


@lru_cache(maxsize=16)
def gates(probability: float) -> Floats:
    """Return the χ² quantile for each number of rows from 0 to 9."""
    return np.concatenate([[0.0], chdtri(np.arange(1, 10), 1.0 - probability)])


def gated(
    x: Floats, P: Floats, measured: Measurements, gate: Floats, dimensions: int, *, ordered: bool = False
) -> Pairs:
    """Return the pairs of a track (x, P) and a measurement whose NIS is within the `gate` for its number of rows.

    With `ordered`, the measurements are the tracks themselves, and each pair comes once, lower index first.
    """
    d, widest = dimensions, gate[measured.z.shape[1]]
    track, other = overlapping(x[:, :d], widest * P[:, :d, :d], measured.x[:, :d], widest * measured.R[:, :d, :d])
    if ordered:
        track, other = track[first := track < other], other[first]
    if not len(track):
        return Pairs(track, other, np.empty(0), np.empty(0))
    paired = take(measured, other)
    pairs = Pairs(track, other, *quadratic(*paired.innovations(x.take(track, 0), P.take(track, 0))))
    return pairs if every(inside := pairs.nis <= gate[paired.m]) else take(pairs, inside.nonzero()[0])


def overlapping(a: Floats, A: Floats, b: Floats, B: Floats) -> tuple[Ints, Ints]:
    """Return index pairs, in order, among which are all whose gap g = a - b has gᵀ (A + B)⁻¹ g ≤ 1."""
    reach_a, reach_b = weighted_trace(A, None), weighted_trace(B, None)
    if len(a) * len(b) <= _ALL_PAIRS:
        close = cdist(a, b, "sqeuclidean") <= reach_a[:, None] + reach_b
        i, j = np.divmod(close.ravel().nonzero()[0], len(b))
        return i, j
    first, second = _swept(a, A, b, B)
    gaps = a[first] - b[second]
    near = (dot(gaps, gaps) <= reach_a[first] + reach_b[second]).nonzero()[0]
    near = near[np.lexsort((second[near], first[near]))]
    return first[near], second[near]


def _swept(a: Floats, A: Floats, b: Floats, B: Floats) -> tuple[Ints, Ints]:
    """Return the pairs whose shadows overlap on one axis (sweep and prune), taking the axis that leaves the fewest.

    The axes tried are those of the usual ellipse, for narrow ones side by side, and a slanted one, for rows and grids.
    """
    axes = np.linalg.eigh(np.median(A, axis=0) + np.median(B, axis=0))[1].T
    slanted = np.sqrt(np.arange(1.0, len(axes) + 1)) @ axes
    sweeps = []
    for axis in (*axes, slanted):
        at_a, at_b = (a - a[0]) @ axis, (b - a[0]) @ axis
        half_a, half_b = np.sqrt(A @ axis @ axis), np.sqrt(B @ axis @ axis)
        sweeps.append((_starting(at_a, half_a, at_b - half_b, "left"), _starting(at_b, half_b, at_a - half_a, "right")))
    one, other = min(sweeps, key=lambda both: sum(int(counts.sum()) for *_, counts in both))
    (i, j), (l, k) = _listed(*one), _listed(*other)
    return np.concatenate([i, k]), np.concatenate([j, l])


def _starting(at: Floats, half: Floats, starts: Floats, side: Literal["left", "right"]) -> tuple[Ints, Ints, Ints]:
    """Return the order of the `starts`, and for each interval the first of them that lies in it, and how many do."""
    order = np.argsort(starts)
    first = np.searchsorted(starts[order], at - half, side)
    return order, first, np.maximum(np.searchsorted(starts[order], at + half, "right") - first, 0)


def _listed(order: Ints, first: Ints, counts: Ints) -> tuple[Ints, Ints]:
    intervals = np.repeat(np.arange(len(counts)), counts)
    return intervals, order[np.arange(len(intervals)) + (first + counts - counts.cumsum())[intervals]]
