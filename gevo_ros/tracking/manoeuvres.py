"""Adaptive process noise: a track whose detections keep falling to one side of it is allowed to turn faster.

While the motion model holds, the weighted innovations g = S⁻¹ν are white with covariance S⁻¹, so their fading sum has
a known variance. A sum far beyond it means a manoeuvre. Until then the filter is exactly the plain Kalman filter.
"""

from __future__ import annotations

import math

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.linalg import apply, dot, weighted_trace
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.table import Table

_FADE = 0.7
"""Weight of each earlier innovation against the next. Longer sums notice gentler turns, but later."""
_ALARM = 10.0
"""Of the sum's square over its variance. Noise alone gets there once in 600 detections, or less often."""
_RAISE, _MOST = 5.0, 400.0
"""Each alarm multiplies the process noise by the first, up to the second."""
_LATE = 0.3
"""Seconds for which a manoeuvre has typically gone on when it is noticed."""
_CALM = 1.0
"""Seconds in which the logarithm of the factor falls to 1 / e."""


def relax(table: Table, seconds: float) -> None:
    """Let the raised noise of all tracks die away."""
    table.agility[:] **= math.exp(-seconds / _CALM)


def adapt(table: Table, rows: Ints, innovations: Floats, S: Floats, motion: Motion) -> None:
    """Take innovations of position (k, d) with their covariances, and loosen the tracks that they show to swerve."""
    information, swerve = np.linalg.inv(S), table.swerve[rows]
    swerve[:, :-1] = total = _FADE * swerve[:, :-1] + apply(information, innovations)
    swerve[:, -1] = variance = _FADE**2 * swerve[:, -1] + weighted_trace(information, None)
    if (alarm := dot(total, total) > _ALARM * variance).any():
        swerve[alarm], raised = 0.0, rows[alarm]
        table.agility[raised] = np.minimum(_RAISE * table.agility[raised], _MOST)
        table.P[raised] += table.agility[raised, None, None] * motion.noise(_LATE)
    table.swerve[rows] = swerve
