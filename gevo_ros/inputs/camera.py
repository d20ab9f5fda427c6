"""From pixels to rays in a camera's optical frame, as its `sensor_msgs/CameraInfo` defines them."""

from __future__ import annotations

from typing import Any, Final, NamedTuple

import numpy as np

from gevo_ros.inputs.lens import Lens
from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.tracking.polar import coordinates_of
from gevo_ros.values import Mount

_STEP: Final = 0.01
"""Pixels over which a direction is differentiated."""
_NUDGES: Final = _STEP * np.array([[[0, 0]], [[1, 0]], [[0, 1]]])
_EDGE: Final = 2.0
"""Pixels within which a box touches the image's edge. Detectors clip to the last pixel or the one after, and round."""
_AHEAD: Final = np.array([[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]])
"""The axes that point ahead, to the left and up, as columns in an optical frame."""


class Rays(NamedTuple):
    """The directions in which k things were seen from one place."""

    origin: Floats
    """Shape (3,)."""
    directions: Floats
    """Shape (k, 3): unit vectors."""
    covariances: Floats
    """Shape (k, 3, 3): of those, in rad². Each has rank 2, with nothing along its ray."""


class Calibration(NamedTuple):
    """The numbers of a `CameraInfo` that place one of its images, raw or rectified, unchecked."""

    projection: tuple[float, ...]
    """A 3 by 4 matrix, row by row: P, or K beside zeros."""
    rectification: tuple[float, ...]
    model: str
    distortion: tuple[float, ...]
    binning: tuple[int, int]
    offset: tuple[int, int]
    size: tuple[int, int]
    """With `offset`, the region of interest, in the sensor's own pixels; zeros if unknown."""

    @classmethod
    def from_message(cls, info: Any, *, rectified: bool) -> Calibration:
        """Read a message of ROS 2, or of ROS 1, whose matrices have capital names."""
        d, k, r, p = (tuple(map(float, getattr(info, name))) for name in ("dkrp" if hasattr(info, "k") else "DKRP"))
        roi = info.roi
        window = (
            (info.binning_x or 1, info.binning_y or 1),
            (roi.x_offset, roi.y_offset),
            (roi.width or info.width, roi.height or info.height),
        )
        if rectified:
            return cls(p, r, "", (), *window)
        return cls((*k[:3], 0.0, *k[3:6], 0.0, *k[6:], 0.0), (), info.distortion_model, d, *window)


class Camera:
    """The geometry of one image. Building it raises `ValueError`, with the cause and the fix, if there is none."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        projection, rectification, model, distortion, binning, offset, size = calibration
        name = "P" if rectification else "K"
        if not all(abs(number) < MAX_MAGNITUDE for number in (*projection, *rectification, *distortion)):
            raise ValueError("it holds NaN or an absurd number; calibrate the camera again")
        (fx, skew, cx, tx), (_, fy, cy, ty), _ = np.reshape(projection, (3, 4))
        if not min(fx, fy) > 1 / MAX_MAGNITUDE:
            raise ValueError(
                f"the camera is uncalibrated: {name} has no focal length; calibrate it with camera_calibration, "
                "and give its driver the file as camera_info_url"
            )
        inverse = np.linalg.inv([[fx, skew], [0, fy]])
        self._scale, self._shift = inverse * binning, inverse @ (np.array(offset) - (cx, cy))
        self._turn = np.reshape(rectification, (3, 3)) if any(rectification) else np.eye(3)
        if not np.allclose(self._turn @ self._turn.T, np.eye(3), atol=1e-3):
            raise ValueError("its R is no rotation; calibrate the camera again")
        self._origin = np.append(-inverse @ (tx, ty), 0.0) @ self._turn
        self._lens = Lens(model, distortion)
        self.size = np.divide(size, binning) if all(size) else np.full(2, np.inf)
        """The image's width and height in its own pixels; infinite if unknown."""
        self.mount = Mount(self._origin, _AHEAD, self._limits() if all(size) else None)
        """In the optical frame."""

    def rays(self, pixels: Floats, deviation: float) -> Rays:
        """Return the rays through pixels (k, 2) that err by a deviation on each axis; NaN where the lens has none."""
        points = (pixels + _NUDGES).reshape(-1, 2) @ self._scale.T + self._shift
        directions = (self._lens.directions(points) @ self._turn).reshape(3, -1, 3)
        slopes = (directions[1:] - directions[0]) * (deviation / _STEP)
        return Rays(self._origin, directions[0], slopes.transpose(1, 2, 0) @ slopes.transpose(1, 0, 2))

    def _limits(self) -> Floats:
        """Return the widest bearings and elevations that stay within the image. An edge beyond the lens limits none."""
        along, start = np.linspace(0, 1, 5), np.zeros(5)
        edges = np.array([[start + 1, along], [start, along], [along, start + 1], [along, start]]).transpose(0, 2, 1)
        angles = coordinates_of(self.rays(edges.reshape(-1, 2) * self.size, 1.0).directions @ _AHEAD).reshape(4, 5, 3)
        right, left, low, high = angles[0, :, 1], angles[1, :, 1], angles[2, :, 2], angles[3, :, 2]
        least, most = (
            np.fmax.reduce([right, low], axis=1, initial=-np.pi),
            np.fmin.reduce([left, high], axis=1, initial=np.pi),
        )
        return np.column_stack([[0.0, *least], [np.inf, *most]])

    def cuts(self, centres: Floats, halves: Floats) -> tuple[Bools, Bools]:
        """Return (k, 2) which upright boxes reach the image's left and upper edge, and which its right and lower one.

        A box with no size is a point.
        """
        sized = halves.max(axis=1, keepdims=True) > 0
        return (centres - halves < _EDGE) & sized, (centres + halves > self.size - _EDGE) & sized
