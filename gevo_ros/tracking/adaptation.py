"""Adaptive process noise: a scale on each track's, driven by its innovations.

While the motion model holds, the weighted innovations Hᵀ S⁻¹ ν are white, so their fading sum has a known variance. A
NIS of that sum far beyond it means a manoeuvre, and raises the scale (continuous noise level adjustment). The scale
settles at 1, or lower for a target whose velocity wanders far less than the model allows (covariance matching). As long
as neither shows, the filter is exactly the Kalman filter.
"""

from __future__ import annotations

import math
from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.numerics.linalg import dot, weighted_trace
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.table import Table
from gevo_ros.values import SECOND

SPAN: Final = 2 * SECOND
"""The time over which the wander is sampled: long against a filter's own jitter."""

_FADE = 0.7
"""Weight of each innovation against the next. Longer sums notice gentler turns, but later."""
_ALARM = 10.0
"""The sum's NIS that noise alone reaches with a probability of at most 1 in 600."""
_RAISE, _MOST, _LEAST = 5.0, 400.0, 1 / 16
"""The factor of each alarm on the scale, and the scale's limits."""
_LATE = 0.3
"""Seconds for which a manoeuvre has typically gone on when it is noticed."""
_CALM = 1.0
"""Seconds for which a manoeuvre typically lasts."""
_WANDER_GAIN, _MARGIN = 0.15, 1.1
"""The weight of one sample of the wander, and three deviations of their mean logarithm."""


def active(table: Table) -> bool:
    """Return whether any track's scale is other than 1, or is about to be."""
    return some(table.noise_scale != 1.0) or some(table.wander[:, -1] < -_MARGIN)


def relax(table: Table, seconds: float, watched: Bools) -> None:
    """Let each scale settle. It goes below 1 only for a `watched` track, whose manoeuvre would be noticed."""
    settled = np.minimum(table.wander[:, -1] + _MARGIN, 0.0) * watched
    excess = (np.log(table.noise_scale) - settled) * math.exp(-seconds / _CALM)
    table.noise_scale[:] = np.exp(settled + excess * (np.abs(excess) > 0.01))


def notice(table: Table, rows: Ints, source: int, measured: Measurements, motion: Motion) -> tuple[Floats, Floats]:
    """Take one measurement of each of these tracks, and loosen those that it shows to manoeuvre.

    Returns, in information form, how each innovation differs from the last of the same source. Manoeuvres and errors
    that persist cancel in that, which leaves the sensor's own noise.
    """
    d, sums = motion.dimensions, table.innovation_sum.take(rows, 0)
    weighted, information = measured.information(table.x.take(rows, 0), table.P.take(rows, 0), d)
    variance = weighted_trace(information, None)
    change, table.innovation[rows, source] = weighted - table.innovation[rows, source], weighted
    sums[:, :d] = total = _FADE * sums[:, :d] + weighted
    sums[:, -1] = spread = _FADE**2 * sums[:, -1] + variance
    if some(alarm := dot(total, total) > _ALARM * spread):
        sums[alarm], raised = 0.0, rows[alarm]
        table.noise_scale[raised] = np.clip(_RAISE * table.noise_scale[raised], 1.0, _MOST)
        table.P[raised] += table.noise_scale[raised, None, None] * motion.noise(_LATE)
    table.innovation_sum[rows] = sums
    return change / 2.0, information / 2.0


def sample_wander(table: Table, watched: Bools, motion: Motion, seconds: float) -> None:
    """Compare how far the last derivative of each `watched` track has wandered in some time with what it may.

    An estimate wanders at least as much as the truth, so this errs on the safe side.
    """
    pace, level = table.x[:, -motion.dimensions :], table.wander[:, -1]
    change = pace - table.wander[:, :-1]
    share = dot(change, change) / (motion.dimensions * motion.noise(seconds)[-1, -1])
    known = watched & ~np.isnan(share)
    level[known] += _WANDER_GAIN * (np.log(np.maximum(share[known], _LEAST * math.exp(-_MARGIN))) - level[known])
    table.wander[:, :-1] = np.where(watched[:, None], pace, np.nan)
