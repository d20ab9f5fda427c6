"""Moves the tracks along when localization corrects the robot's odometry frame by a jump."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.tracking.table import Table

_JUMP = 2.0
"""A step is a jump if it is this many times the usual one."""
_CREEP_GAIN = 0.05


class Odometry(NamedTuple):
    """The robot's odometry frame."""

    pose: Floats | None = None
    """Its x, y and heading."""
    creep: float = 0.0
    """How far it usually moves the tracks from one message to the next, m."""


def relocate(table: Table, odometry: Odometry, pose: Floats | None, since: int) -> tuple[Odometry, Ints]:
    """Move the tracks that this robot has seen `since` some time with its odometry frame, which is now at `pose`.

    A frame that moves all the time is carrying the robot's own motion, as with no odometry at all, and moves nothing.
    Returns the rows that moved too.
    """
    before, none, d = odometry.pose, table.origin[:0], table.dimensions
    if pose is None or (before is not None and not odometry.creep and pose.tolist() == before.tolist()):
        return odometry, none
    if before is None or not len(rows := (table.own_seen >= since).nonzero()[0]):
        return odometry._replace(pose=pose), none
    turn = pose[2] - before[2]
    F = np.kron(np.eye(table.x.shape[1] // d), euler2mat(0.0, 0.0, turn)[:d, :d])
    shift = np.zeros(len(F))
    shift[:2] = pose[:2] - F[:2, :2] @ before[:2]
    step = float(np.abs(table.x[rows] @ F[:2].T + shift[:2] - table.x[rows, :2]).mean())
    if jump := step > _JUMP * odometry.creep:
        table.move(rows, F, shift, turn)
    return Odometry(pose, odometry.creep + _CREEP_GAIN * (step - odometry.creep)), rows if jump else none
