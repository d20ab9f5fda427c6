"""What a robot's uncertainty about its own pose does to the things that it sees."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from gevo_ros.inputs.names import frame_from
from gevo_ros.inputs.readers import pose_covariance
from gevo_ros.inputs.rigid import Rigid, repeated, rotation_of, turning
from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Floats

UNUSED: Final = 1e4
"""A variance from this up is a driver's way to say that it does not measure an axis."""
UNKNOWN: Final = 1e6
"""The variance that stands for any larger one, so that sums and inverses stay accurate."""


def usable(covariance: Floats) -> Floats | None:
    """Return the covariance of a pose (6, 6) or of its angles (3, 3), or None if it is not a covariance.

    Height, roll and pitch count as exact where they are marked as unused, as planar robots do.
    """
    if not np.isfinite(covariance).all():
        return None
    size = len(covariance)
    variances = covariance.diagonal()
    capped = variances >= np.repeat((UNUSED, math.pi**2), 3)[-size:]
    caps = np.array([UNKNOWN, UNKNOWN, 0, 0, 0, math.pi**2])[-size:]
    result = np.where(capped | capped[:, None], 0, np.clip(covariance, -UNKNOWN, UNKNOWN))
    result = (result + result.T) / 2 + np.diag(capped * np.minimum(variances, caps))
    eigenvalues, vectors = np.linalg.eigh(result)
    if eigenvalues[0] < -1e-6 * eigenvalues[-1] - 1e-12:
        return None
    return np.asarray(vectors * np.maximum(eigenvalues, 0) @ vectors.T)


@dataclass(frozen=True, eq=False)
class OwnPose:
    """Where a robot believes it is, and how surely."""

    frame: str
    position: Floats
    covariance: Floats
    """Shape (6, 6): the position, then rotations about the frame's fixed axes."""

    @classmethod
    def from_message(cls, message: Any) -> OwnPose:
        """Read a `PoseWithCovarianceStamped` or an `Odometry`, or raise `ValueError`."""
        point, given = message.pose.pose.position, pose_covariance(message.pose)
        covariance = np.zeros((6, 6)) if given[0, 0] == -1 else usable(given)
        if covariance is None or not math.hypot(point.x, point.y, point.z) < MAX_MAGNITUDE:
            raise ValueError("it needs a finite position and a positive semidefinite covariance")
        return cls(frame_from(message.header.frame_id), np.array([point.x, point.y, point.z]), covariance)

    def moved(self, motion: Rigid, frame: str) -> OwnPose:
        """Return this pose in another frame."""
        rotation = rotation_of(motion)
        both = repeated(rotation, 2)
        return OwnPose(frame, rotation @ self.position + motion[:3], both @ self.covariance @ both.T)

    def spread(self, states: Floats) -> Floats:
        """Return the covariance (k, 3 r, 3 r) that this pose's error adds to states (k, r, 3) in the same frame.

        A pose error (δt, δθ) moves a point at lever arm l by δt + δθ × l, and turns its derivatives, which gives
        J Σ Jᵀ. The arc also falls short of its tangent by l δψ² / 2 for yaw ψ, whose mean square is 3 σ⁴ l lᵀ / 4.
        """
        k, r, _ = states.shape
        levers = states.copy()
        levers[:, 0] -= self.position
        jacobian = np.zeros((k, 3 * r, 6))
        jacobian[:, :3, :3] = np.eye(3)
        jacobian[:, :, 3:] = turning(levers).reshape(k, 3 * r, 3)
        sag = (levers * (1, 1, 0)).reshape(k, 3 * r, 1) * min(math.sqrt(0.75) * self.covariance[5, 5], 2)
        return np.asarray(jacobian @ self.covariance @ jacobian.swapaxes(1, 2) + sag * sag.swapaxes(1, 2))
