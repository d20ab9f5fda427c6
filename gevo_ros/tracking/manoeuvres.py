"""Adaptive process noise: each track's is raised when its target swerves, and lowered while it stays steady.

While the motion model holds, the weighted innovations g = S⁻¹ν are white with covariance S⁻¹, so their fading sum has
a known variance. A sum far beyond it means a manoeuvre. And an estimate of velocity wanders at least as much as the
true one, so one that wanders far less than the model allows means a parked or steady target. As long as neither shows,
the filter is exactly the plain Kalman filter.
"""

from __future__ import annotations

import math

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.linalg import apply, dot, inverse, weighted_trace
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER, SECOND

_FADE = 0.7
"""Weight of each earlier innovation against the next. Longer sums notice gentler turns, but later."""
_ALARM = 10.0
"""Of the sum's square over its variance. Noise alone gets there once in 600 detections, or less often."""
_RAISE, _MOST = 5.0, 400.0
"""Each alarm multiplies the process noise by the first, up to the second."""
_LATE = 0.3
"""Seconds for which a manoeuvre has typically gone on when it is noticed."""
_CALM = 1.0
"""Seconds in which the logarithm of the factor settles."""
_SPAN, _WANDER_GAIN = 2 * SECOND, 0.15
"""How often the wander is measured, and how far each measurement counts: it takes some 10 s to lower the noise."""
_MARGIN = 1.1
"""By which the logarithm of the noise stays above that of the wander, so that chance seldom lowers it."""
_LEAST = 1 / 16
_WATCHED = 3 * SECOND // 4


def relax(table: Table, seconds: float, now: int) -> None:
    """Let each track's noise settle. It goes below the model's only while this robot watches, to notice a swerve."""
    if table.wander.min(initial=0.0) >= -_MARGIN and (table.agility == 1.0).all():
        return
    settled = np.where(table.own_seen > now - _WATCHED, np.minimum(table.wander + _MARGIN, 0.0), 0.0)
    excess = (np.log(table.agility) - settled) * math.exp(-seconds / _CALM)
    table.agility[:] = np.exp(settled + excess * (np.abs(excess) > 0.01))


def notice_swerves(table: Table, rows: Ints, innovations: Floats, S: Floats, motion: Motion) -> None:
    """Take innovations of position (k, d) with their covariances, and loosen the tracks that they show to swerve."""
    information, swerve = inverse(S), table.swerve[rows]
    swerve[:, :-1] = total = _FADE * swerve[:, :-1] + apply(information, innovations)
    swerve[:, -1] = variance = _FADE**2 * swerve[:, -1] + weighted_trace(information, None)
    if (alarm := dot(total, total) > _ALARM * variance).any():
        swerve[alarm], raised = 0.0, rows[alarm]
        table.agility[raised] = np.clip(_RAISE * table.agility[raised], 1.0, _MOST)
        table.P[raised] += table.agility[raised, None, None] * motion.noise(_LATE)
    table.swerve[rows] = swerve


def measure_wander(table: Table, rows: Ints, motion: Motion, now: int) -> None:
    """Compare how far the last derivative of these tracks has wandered with how far the model lets it."""
    if not len(rows := rows[table.paced_at[rows] <= now - _SPAN]):
        return
    pace, seconds = table.x[rows, -motion.dimensions :], (now - table.paced_at[rows]) / SECOND
    change = pace - table.pace[rows]
    share = dot(change, change) / (motion.dimensions * motion.noise(1.0)[-1, -1] * seconds)
    measured = (table.paced_at[rows] > NEVER) * _WANDER_GAIN
    table.wander[rows] += measured * (np.log(np.maximum(share, _LEAST * math.exp(-_MARGIN))) - table.wander[rows])
    table.pace[rows], table.paced_at[rows] = pace, now
