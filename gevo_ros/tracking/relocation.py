"""Moves the tracks along when localization corrects the robot's odometry frame by a jump."""

from __future__ import annotations

import numpy as np
from transforms3d.euler import euler2mat

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.tracking.sensors import Senses
from gevo_ros.tracking.table import Table

_JUMP = 2.0
"""A step is a jump if it is this many times the usual one."""
_CREEP_GAIN = 0.05


def relocate(table: Table, senses: Senses, odometry: Floats, since: int, dimensions: int) -> tuple[Senses, Ints]:
    """Move the tracks that this robot has seen `since` some time with its odometry frame, now at (x, y, heading).

    A frame that moves all the time is carrying the robot's own motion, as with no odometry at all, and moves nothing.
    Returns the rows that moved too.
    """
    before, rows = senses.odometry, (table.own_seen >= since).nonzero()[0]
    if before is None or not len(rows):
        return senses._replace(odometry=odometry), rows[:0]
    turn = odometry[2] - before[2]
    F = np.kron(np.eye(table.x.shape[1] // dimensions), euler2mat(0.0, 0.0, turn)[:dimensions, :dimensions])
    shift = np.zeros(len(F))
    shift[:2] = odometry[:2] - F[:2, :2] @ before[:2]
    step = float(np.abs(table.x[rows] @ F[:2].T + shift[:2] - table.x[rows, :2]).mean())
    if jump := step > _JUMP * senses.creep:
        table.move(rows, F, shift, turn)
    return senses._replace(
        odometry=odometry, creep=senses.creep + _CREEP_GAIN * (step - senses.creep)
    ), rows if jump else rows[:0]
