"""Where a sensor and the robot's odometry frame are, on the ground: x, y and a heading."""

from __future__ import annotations

import math

import numpy as np

from gevo_ros.inputs.rigid import Rigid, rotation_of
from gevo_ros.inputs.transforms import MissingTransformError, TransformBuffer
from gevo_ros.numerics.arrays import Floats

_UPRIGHT = 0.9


def on_the_ground(motion: Rigid) -> Floats:
    """Return a frame's x and y, and the heading of its x axis; or of its y axis, if x points up or down."""
    rotation = rotation_of(motion)
    x, y, _ = rotation[:, int(abs(rotation[2, 0]) > _UPRIGHT)].tolist()
    return np.array([motion[0], motion[1], math.atan2(y, x)])


def pose_of(transforms: TransformBuffer, world: str, frame: str, stamp: int) -> Floats | None:
    """Return where a frame is on the ground, if it is named, is not the world's and is known at that time."""
    if frame in ("", world):
        return None
    try:
        return on_the_ground(transforms.lookup(world, frame, stamp).motion)
    except MissingTransformError:
        return None
