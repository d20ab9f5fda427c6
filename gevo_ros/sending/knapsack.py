"""Shares a payload among tracks that each offer several sizes of update."""

from __future__ import annotations

import math

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints


def allocate(gains: Floats, costs: Ints | Floats, payload: float) -> tuple[Ints, Floats]:
    """Choose one option a track, for the most gain within the payload. Return each choice and its gain per byte.

    `gains` (T, k) and `costs` (k) start at 0, for sending nothing; costs rise. Each track's gain is replaced by its
    concave hull over the cost, whose steps are then taken in order of gain per byte: the greedy solution of the
    multiple-choice knapsack problem, which is optimal but for its last step.
    """
    count, k = gains.shape
    each, best = np.arange(count), gains.argmax(axis=1)
    if math.isinf(payload) or costs[best].sum() <= payload:
        return best, gains[each, best] / np.maximum(costs[best], 1)
    # The hull's slope on step j is the least, over starts up to j, of the steepest chord that ends after j.
    spans = costs[None, 1:] - costs[:-1, None]
    chords = np.where(spans > 0, (gains[:, None, 1:] - gains[:, :-1, None]) / np.where(spans > 0, spans, 1), -np.inf)
    steepest = np.maximum.accumulate(chords[:, :, ::-1], axis=2)[:, :, ::-1]
    slopes = np.where(spans > 0, steepest, np.inf).min(axis=1)
    order = np.argsort(-slopes.ravel(), kind="stable")[: np.count_nonzero(slopes > 0)]
    taken = order[np.diff(costs)[order % (k - 1)].cumsum() <= payload]
    chosen = np.bincount(taken // (k - 1), minlength=count)
    chosen *= gains[each, chosen] > 0
    return chosen, slopes[each, np.maximum(chosen - 1, 0)]


def most_efficient(gains: Floats, costs: Floats, gain: float, overhead: float) -> tuple[Ints, float]:
    """Return the options with which a message gains the most for each of its bytes, and how much that is.

    The message has some `gain` and `overhead` before any option is chosen. This is Dinkelbach's method: take all that
    gains more for each byte than the message so far, and repeat.
    """
    best = gain / overhead
    while True:
        chosen, before = (gains - best * costs).argmax(axis=1), best
        if (best := efficiency(gains, costs, chosen, gain, overhead)) <= before * 1.001:
            return chosen, best


def efficiency(gains: Floats, costs: Floats, chosen: Ints, gain: float, overhead: float) -> float:
    """Return what each byte of a message gains."""
    return float((gain + gains[np.arange(len(gains)), chosen].sum()) / (overhead + costs[chosen].sum()))
