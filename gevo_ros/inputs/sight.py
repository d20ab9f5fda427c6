"""One input's cameras, and what becomes of its boxes in pixels: rays, and then points on the ground."""

from __future__ import annotations

from typing import Any, Final

import numpy as np

from gevo_ros.inputs.camera import Calibration, Camera, Rays
from gevo_ros.inputs.ground import on_ground
from gevo_ros.inputs.health import Health
from gevo_ros.inputs.names import CAMERA_INFO, beside, frame_from, input_prefix
from gevo_ros.inputs.readers import MALFORMED, Reading, kept
from gevo_ros.inputs.rigid import Rigid, rotation_of
from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.settings import Settings
from gevo_ros.values import SECOND

_MAX_CAMERAS: Final = 64
_PATIENCE: Final = 2 * SECOND
"""How long boxes may come without a `CameraInfo` before that is a fault. Some drivers send one a second."""
_LEVEL: Final = 0.25
"""An axis counts as level if it rises or falls by less than this much of its length."""


def camera_topic(settings: Settings, topic: str) -> str:
    """Return the `CameraInfo` topic of an entry of `inputs`."""
    return settings.per_input.get(topic, settings.input).camera_info or beside(topic, "camera_info")


class Sight:
    """Keeps the latest calibration of each camera on one input, by its frame."""

    def __init__(self, settings: Settings, health: Health) -> None:
        self._input = settings.per_input.get(health.topic, settings.input)
        self._topic, self._prefix = (
            camera_topic(settings, health.topic),
            input_prefix(health.topic, len(settings.inputs)),
        )
        self._health = health
        self._cameras: dict[str, Camera | str] = {}
        """A text says why a camera's last `CameraInfo` is of no use."""
        self._blind_since: int | None = None

    def calibrate(self, type_name: str, message: Any) -> None:
        """Take a message from the `CameraInfo` topic."""
        frame = ""
        try:
            if type_name != CAMERA_INFO:
                raise TypeError(f"its type is {type_name}; set {self._prefix}.camera_info to a {CAMERA_INFO} topic")
            frame = frame_from(message.header.frame_id)
            calibration, known = (
                Calibration.from_message(message, rectified=self._input.rectified),
                self._cameras.get(frame),
            )
            camera: Camera | str = (
                known if isinstance(known, Camera) and known.calibration == calibration else Camera(calibration)
            )
        except MALFORMED as error:
            camera = f"{self._topic} cannot be used, since {error}"
        self._cameras.pop(frame, None)
        self._cameras[frame] = camera
        if len(self._cameras) > _MAX_CAMERAS:
            del self._cameras[next(iter(self._cameras))]

    def framed(self, reading: Reading, *, wait: bool) -> Reading | None:
        """Return boxes with their frame, or None while their camera is unknown. Those that cannot wait are dropped."""
        frame, camera = self._camera(reading.frame)
        if isinstance(camera, Camera):
            if reading.frame and frame and reading.frame != frame:
                text = f"boxes are in {reading.frame}, but {self._topic} is of {frame}"
                self._health.warn("other camera", f"{text}; check {self._prefix}.camera_info")
            self._blind_since = None
            return reading if reading.frame else reading._replace(frame=frame)
        if not wait:
            self._drop_blind(len(reading.values), camera)
        return None

    def place(self, reading: Reading, motion: Rigid) -> Reading:
        """Return `framed` boxes as positions in their frame, which has this pose. Each stands on its lower edge."""
        camera, up = self._camera(reading.frame)[1], rotation_of(motion)[2]
        assert isinstance(camera, Camera)
        reading, rays, whole = self._feet(reading, camera)
        height = float(motion[2] + up @ rays.origin - self._input.ground)
        if fault := self._misplacement(reading.frame, up, height):
            return kept(reading, self._health, np.zeros_like(whole), *fault)
        points, covariances, meets = on_ground(rays, up, height)
        placed = np.asarray(whole & meets & (np.abs(points) < MAX_MAGNITUDE).all(axis=1))
        if not placed.all():
            self._health.warn(
                "bearing only",
                "a box that the image's edge cuts off, or whose foot is near or above the horizon, gives only a "
                f"bearing and is dropped; if many are, check the camera's transform and {self._prefix}.ground",
            )
        reading, covariances = kept(reading, self._health, placed, "bearing only"), covariances[placed]
        # The height is not tracked. A variance there lets the covariance be inverted.
        covariances += np.trace(covariances, axis1=1, axis2=2)[:, None, None] * np.outer(up, up)
        return reading._replace(values=points[placed], covariances=covariances, pixels=None)

    def _camera(self, frame: str) -> tuple[str, Camera | str]:
        """Return a frame's camera, or else the only one, with its own frame. The text is empty if there is none."""
        if frame not in self._cameras and len(self._cameras) == 1:
            return next(iter(self._cameras.items()))
        return frame, self._cameras.get(frame, "")

    def _feet(self, reading: Reading, camera: Camera) -> tuple[Reading, Rays, Bools]:
        """Return the usable boxes, the rays through the middles of their lower edges, and which are not cut off."""
        assert reading.pixels is not None
        sizes = reading.pixels[:, 2:4]
        sound = np.asarray((np.abs(reading.pixels) < MAX_MAGNITUDE).all(axis=1) & (sizes >= 0).all(axis=1))
        reading = kept(reading, self._health, sound, "bad detection", "a box holds NaN, infinity or a negative size")
        assert reading.pixels is not None
        centres, halves = reading.pixels[:, :2], _upright_halves(reading.pixels)
        inside = (centres + halves > 1).any(axis=1) & (centres - halves < camera.size).all(axis=1)
        rays, cut = camera.rays(centres + halves * (0, 1), self._input.pixel_noise), camera.cuts(centres, halves)
        if (usable := inside & (cut | np.isfinite(rays.covariances).all(axis=(1, 2)))).all():
            return reading, rays, ~cut
        advice = (
            f"a box lies outside what {self._topic} describes; boxes must be in that image's pixels, "
            f"not resized or scaled to 1, and {self._prefix}.rectified must say which image it is"
        )
        rays = Rays(rays.origin, rays.directions[usable], rays.covariances[usable])
        return kept(reading, self._health, usable, "outside the image", advice), rays, ~cut[usable]

    def _misplacement(self, frame: str, up: Floats, height: float) -> tuple[str, str] | None:
        """Return the reason and the advice if a camera with this pose cannot see the ground as its boxes claim."""
        if abs(up[1]) < _LEVEL and up[2] > -_LEVEL / 2:  # As in a body's frame: y to the side, and z not down.
            return "frame not optical", (
                f"{frame or 'the world frame'} is not an optical frame, whose z points ahead and y down the image; "
                "give boxes the camera's optical frame, or turn its transform by roll -90°, pitch 0 and yaw -90°"
            )
        if height <= 0:
            return "ground above the camera", (
                f"the ground is {abs(height):.3g} m above the camera {frame}, and must be below it; "
                f"set {self._prefix}.ground to the ground's height in the world frame, or correct the transform"
            )
        return None

    def _drop_blind(self, count: int, fault: str) -> None:
        health = self._health
        if fault:
            health.drop("bad camera info", count, fault)
            return
        self._blind_since = min(self._blind_since or health.now, health.now)
        advice = (
            f"boxes are in pixels, and no CameraInfo has come on {self._topic}; set {self._prefix}.camera_info to "
            "the camera's topic, or read a topic with positions, such as yolo_ros's detections_3d"
        )
        health.drop("no camera info", count, advice if health.now - self._blind_since >= _PATIENCE else "")


def _upright_halves(boxes: Floats) -> Floats:
    """Return half the width and height (k, 2) of the upright box round each box, which may be turned."""
    halves, turns = boxes[:, 2:4] / 2, boxes[:, 4:]
    return (
        np.asarray(np.abs(np.cos(turns)) * halves + np.abs(np.sin(turns)) * halves[:, ::-1]) if turns.any() else halves
    )
