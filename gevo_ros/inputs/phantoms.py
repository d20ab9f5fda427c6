"""Find what a detector publishes in place of a position or a size: zeros for no target, or pixels for metres."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Final

import numpy as np

from gevo_ros.inputs.health import Health
from gevo_ros.inputs.readers import Reading, kept
from gevo_ros.inputs.rigid import LEVEL, Rigid, rotation_of
from gevo_ros.numerics.arrays import Bools, Floats, every

FAR: Final = 20.0
"""Metres by which no box centre lies from its own object, though most pixels lie further from the corner."""
_LARGEST_IMAGE: Final = 16384
_DEPTHAI_DEPTH: Final = 0.01
"""The depth that depthai_ros_driver gives every box."""
_RESULT: Final = "results.0.pose.pose.position"


def like_pixels(points: Floats) -> bool:
    """Return whether some points (k, 3) could all be places in an image, and are mostly too far out to be metres."""
    if not len(points) or points[:, 2].any() or not (points.min() >= 0 and points.max() < _LARGEST_IMAGE):
        return False
    return bool(np.median(points[:, :2], axis=0).min() > FAR)


@dataclass
class Phantoms:
    """What one input's messages have shown of this."""

    health: Health
    prefix: str
    """What the names of the input's own parameters begin with."""
    _boxes_elsewhere: bool = False
    """Its box centres have been seen far from their positions, as in pixels, so they cannot stand in for those."""

    def remove(self, reading: Reading, motion: Rigid, *, sensor: bool) -> Reading:
        """Return the real objects of a reading that has some. Its frame has this pose, and may be a `sensor`'s own."""
        positions = reading.values[:, :3]
        failed = np.asarray(~positions.any(axis=1))
        if not sensor and np.count_nonzero(failed):
            failed &= _unset(reading)
        if reading.centres is not None and reading.stand_ins is not None:
            boxed = (positions == reading.centres).all(axis=1)
            if not (self._boxes_elsewhere or every(boxed)):
                gaps = np.abs(np.nan_to_num(reading.centres) - positions).max(axis=1)
                self._boxes_elsewhere = bool((reading.centres.any(axis=1) & (gaps > FAR)).any())
            if self._boxes_elsewhere:
                failed |= reading.stand_ins > 0
            if sensor and np.count_nonzero(flat := boxed & (positions[:, 2] == 0)) and _tilted(motion):
                failed |= flat  # No depth, in an optical frame.
            if self._boxes_elsewhere and not (boxed.all() or reading.centres[:, 2].any()):
                reading = self._without_pixels(reading, sensor)
        elif sensor and like_pixels(positions) and _tilted(motion):
            advice = f"positions have no depth and look like pixels; point {self.prefix}.fields.position at metres"
            return kept(reading, self.health, np.zeros_like(failed), "pixels for metres", advice)
        if not np.count_nonzero(failed):
            return reading
        return kept(reading, self.health, ~failed, "failed range" if sensor else "no target")

    def _without_pixels(self, reading: Reading, sensor: bool) -> Reading:
        """Leave out boxes that are in the image. DepthAI, known by their depth, has y up in an optical frame too."""
        flipped = sensor and reading.sizes is not None and bool((reading.sizes[:, 2] == _DEPTHAI_DEPTH).all())
        paths = f"set {self.prefix}.fields.objects to detections and {self.prefix}.fields.position to"
        if flipped:
            text = f"As depthai_ros_driver's y points up, y is negated; if yours points down, {paths} {_RESULT}"
        else:
            text = f"If y points up in an optical frame, {paths} '{_RESULT}.x, -{_RESULT}.y, {_RESULT}.z'"
        self.health.warn("boxes in pixels", f"boxes are in pixels, so their sizes are not used. {text}")
        values = reading.values * (1, -1, 1) if flipped else reading.values
        return reading._replace(values=values, sizes=None, orientations=None)


def _unset(reading: Reading) -> Bools:
    """Return which objects show no sign of a measurement: they state no covariance, or have no valid orientation."""
    unset: Bools = (reading.covariances[:, 0, 0] <= 0) & (not reading.from_origin)
    return unset if reading.orientations is None else unset | ~reading.orientations.any(axis=1)


def _tilted(motion: Rigid) -> bool:
    return bool(abs(rotation_of(motion)[2, 2]) < LEVEL)
