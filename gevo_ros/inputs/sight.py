"""One input's cameras, and what becomes of its boxes in pixels: rays, or in the plane points on the ground."""

from __future__ import annotations

from typing import Any, Final

import numpy as np

from gevo_ros.inputs.camera import Calibration, Camera
from gevo_ros.inputs.ground import on_ground
from gevo_ros.inputs.health import Health
from gevo_ros.inputs.names import CAMERA_INFO, beside, frame_from, input_prefix
from gevo_ros.inputs.readers import MALFORMED, Reading, kept, picked
from gevo_ros.inputs.rigid import Rigid, rotation_of
from gevo_ros.limits import MAX_MAGNITUDE
from gevo_ros.numerics.arrays import Bools, Floats
from gevo_ros.numerics.linalg import transpose
from gevo_ros.settings import Settings
from gevo_ros.tracking.polar import coordinates_of, tangents
from gevo_ros.values import POLAR, SECOND, Mount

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
        self._health, self._dimensions = health, settings.model.dimensions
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

    def mount(self, frame: str) -> Mount | None:
        """Return the camera within a frame, if it is known."""
        return camera.mount if isinstance(camera := self._camera(frame)[1], Camera) else None

    def place(self, reading: Reading, motion: Rigid) -> list[Reading]:
        """Return `framed` boxes, whose frame has this pose, as readings of positions in it and of rays from the mount.

        In the plane a box stands on its lower edge, and is a ray only if that cannot be placed.
        """
        camera, up = self._camera(reading.frame)[1], rotation_of(motion)[2]
        assert isinstance(camera, Camera)
        reading = self._sound(reading, camera)
        if self._dimensions == 3:
            if _like_a_body(up) and "optical" not in reading.frame:  # Or it looks straight up, as it may at drones.
                self._health.warn(
                    "frame not optical", f"unless the camera looks straight up, {_not_optical(reading.frame)}"
                )
            return [self._as_rays(reading, camera)]
        height = float(motion[2] + up @ camera.mount.position - self._input.ground)
        if fault := self._misplacement(reading.frame, up, height):
            return [kept(reading, self._health, np.zeros(len(reading.values), dtype=np.bool_), *fault)]
        centres, halves = _outlines(reading)
        rays, (before, after) = (
            camera.rays(centres + halves * (0, 1), self._input.pixel_noise),
            camera.cuts(centres, halves),
        )
        points, covariances, meets = on_ground(rays, up, height)
        placed = np.asarray(meets & ~before[:, 0] & ~after.any(axis=1) & (np.abs(points) < MAX_MAGNITUDE).all(axis=1))
        # The height is not tracked. A variance there lets the covariance be inverted.
        covariances += np.trace(covariances, axis1=1, axis2=2)[:, None, None] * np.outer(up, up)
        standing = picked(reading._replace(values=points, covariances=covariances, pixels=None), placed)
        if placed.all():
            return [standing]
        self._health.warn(
            "bearing only",
            "a box that the image's edge cuts off, or whose foot is near or above the horizon, gives only a "
            f"bearing; if many do, check the camera's transform and {self._prefix}.ground",
        )
        return [standing, self._as_rays(picked(reading, ~placed), camera)]

    def _camera(self, frame: str) -> tuple[str, Camera | str]:
        """Return a frame's camera, or else the only one, with its own frame. The text is empty if there is none."""
        if frame not in self._cameras and len(self._cameras) == 1:
            return next(iter(self._cameras.items()))
        return frame, self._cameras.get(frame, "")

    def _sound(self, reading: Reading, camera: Camera) -> Reading:
        """Return the boxes that are finite, and reach into the image."""
        assert reading.pixels is not None
        sizes = reading.pixels[:, 2:4]
        sound = np.asarray((np.abs(reading.pixels) < MAX_MAGNITUDE).all(axis=1) & (sizes >= 0).all(axis=1))
        reading = kept(reading, self._health, sound, "bad detection", "a box holds NaN, infinity or a negative size")
        centres, halves = _outlines(reading)
        return self._inside(
            reading, np.asarray((centres + halves > 1).any(axis=1) & (centres - halves < camera.size).all(axis=1))
        )

    def _inside(self, reading: Reading, inside: Bools) -> Reading:
        advice = (
            f"a box lies outside what {self._topic} describes; boxes must be in that image's pixels, "
            f"not resized or scaled to 1, and {self._prefix}.rectified must say which image it is"
        )
        return kept(reading, self._health, inside, "outside the image", advice)

    def _as_rays(self, reading: Reading, camera: Camera) -> Reading:
        """Return the rays through the boxes' centres. That of a box which is cut off may be off by half of its size."""
        centres, halves = _outlines(reading)
        rays, noise = camera.rays(centres, self._input.pixel_noise), self._input.pixel_noise
        hidden = (halves * np.logical_or(*camera.cuts(centres, halves)))[:, : self._dimensions - 1].max(axis=1)
        values = coordinates_of(rays.directions @ camera.mount.rotation)
        J = tangents(values) @ camera.mount.rotation.T
        J[:, 1] /= np.cos(values[:, 2:])
        covariances = J @ rays.covariances @ transpose(J) * (1.0 + (hidden / noise) ** 2)[:, None, None]
        reading = reading._replace(values=values * (0, 1, 1), covariances=covariances, pixels=None, polar=POLAR[1:])
        return self._inside(reading, np.isfinite(covariances.sum(axis=(1, 2))))

    def _misplacement(self, frame: str, up: Floats, height: float) -> tuple[str, str] | None:
        """Return the reason and the advice if a camera with this pose cannot see the ground as its boxes claim."""
        if _like_a_body(up):
            return "frame not optical", _not_optical(frame)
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


def _like_a_body(up: Floats) -> bool:
    """Return whether a frame in which this vector points up has y to the side, and z not down."""
    return bool(abs(up[1]) < _LEVEL and up[2] > -_LEVEL / 2)


def _not_optical(frame: str) -> str:
    return (
        f"{frame or 'the world frame'} is not an optical frame, whose z points ahead and y down the image; "
        "give boxes the camera's optical frame, or turn its transform by roll -90°, pitch 0 and yaw -90°"
    )


def _outlines(reading: Reading) -> tuple[Floats, Floats]:
    """Return the centre, and half the width and height (k, 2), of the upright box round each, which may be turned."""
    boxes = reading.pixels
    assert boxes is not None
    halves, turns = boxes[:, 2:4] / 2, boxes[:, 4:]
    if turns.any():
        halves = np.abs(np.cos(turns)) * halves + np.abs(np.sin(turns)) * halves[:, ::-1]
    return boxes[:, :2], halves
