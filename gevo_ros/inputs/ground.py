"""Where rays meet level ground."""

from __future__ import annotations

from typing import Final

import numpy as np

from gevo_ros.inputs.camera import Rays
from gevo_ros.numerics.arrays import Bools, Floats

_CLEARANCE: Final = 3.0
"""Standard deviations by which a ray must dip below the horizon. Nearer to it, the range has no upper bound."""


def on_ground(rays: Rays, up: Floats, height: float) -> tuple[Floats, Floats, Bools]:
    """Return the points (k, 3) and covariances (k, 3, 3) at which rays meet the ground, and which rays surely do.

    All is in the rays' frame, in which `up` is a unit vector n and their origin lies `height` above the ground. A ray d
    meets it after t = -height / n·d, and a change of d moves that point by J = t (I - d nᵀ / n·d).
    """
    dips = -rays.directions @ up
    with np.errstate(all="ignore"):
        meets = dips > _CLEARANCE * np.sqrt(np.abs(rays.covariances @ up @ up))
        ranges = height / dips
        jacobians = ranges[:, None, None] * (np.eye(3) + (rays.directions / dips[:, None])[:, :, None] * up)
        covariances = jacobians @ rays.covariances @ jacobians.swapaxes(1, 2)
        return rays.origin + ranges[:, None] * rays.directions, covariances, meets
