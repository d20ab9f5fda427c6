"""Which types an input can have, and the reader that takes each of its messages."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Final

import numpy as np

from gevo_ros.inputs.fields import PathError, read_fields
from gevo_ros.inputs.health import Health
from gevo_ros.inputs.layouts import TRIED, advise, installed
from gevo_ros.inputs.names import DETECTIONS, PIXEL_BOXES, frame_from
from gevo_ros.inputs.pixels import read_boxes
from gevo_ros.inputs.ranging import RANGE, completed, read_range
from gevo_ros.inputs.readers import MALFORMED, READERS, Reading
from gevo_ros.inputs.shapes import MARKER, MARKERS, read_marker, read_markers
from gevo_ros.inputs.transforms import MissingTransformError, TransformBuffer
from gevo_ros.inputs.vendors import VENDOR_READERS, YOLO_TYPES
from gevo_ros.limits import MAX_DETECTIONS
from gevo_ros.settings import Settings
from gevo_ros.values import NEVER, SECOND

INPUT_TYPES: Final[dict[str, Callable[[Any], Reading]]] = {
    **READERS,
    PIXEL_BOXES: read_boxes,
    RANGE: read_range,
    MARKERS: read_markers,
    MARKER: read_marker,
    **VENDOR_READERS,
}
"""The types that need no `input.fields`, each with its reader."""
PIXEL_TYPES: Final = (PIXEL_BOXES, *YOLO_TYPES)
"""Those that may need a `CameraInfo`."""

_STILL: Final = 0.01
"""A sensor stands still if its pose changes by less than this many metres, and a tenth as much in its quaternion."""
_LOOKS: Final = (2 * SECOND // 5, SECOND // 5)
"""How long before a message that pose is looked up: early enough that its transforms have come."""


def has_paths(settings: Settings, topic: str) -> bool:
    """Return whether `input.fields` read an entry of `inputs`. They need whole messages, not what `parse` gives."""
    return settings.per_input.get(topic, settings.input).fields.used


def can_read(type_name: str, settings: Settings, topic: str) -> bool:
    """Return whether an entry of `inputs` may have a type."""
    return type_name in INPUT_TYPES or has_paths(settings, topic)


class InputReader:
    """Reads the messages of one input, and tells its `Health` of all that it cannot use."""

    def __init__(self, settings: Settings, health: Health, transforms: TransformBuffer) -> None:
        self._settings = settings
        self._input = settings.per_input.get(health.topic, settings.input)
        self._world = frame_from(settings.world_frame)
        self._health = health
        self._transforms = transforms
        self._frame = ""
        """Of the last objects, for types whose empty messages name none."""
        self._stampless = False
        """The last objects came with no stamp, so an empty message with none is of now too."""
        self._pixels = False
        """The last objects were boxes in an image, which an empty message of some types does not say."""
        self._advice = "", "", NEVER
        """An unsupported type, what to say of it, and when that was tried on a message."""

    def read(self, type_name: str, message: Any, now: int) -> Reading | None:
        """Return what a message says, or None. A driver passes no message for a type of which it can get none."""
        health = self._health
        if message is None or not can_read(type_name, self._settings, health.topic):
            advice = self._refusal(type_name, message, now)
            health.drop("unsupported type", 1, advice)
            health.revise("unsupported type", advice)
            return None
        try:
            reading = self._parse(type_name, message)
        except MALFORMED as error:
            health.drop("malformed message", 1, f"a message cannot be read as {type_name}: {error}")
            return None
        for reason, count, advice in reading.skipped:
            if count:
                health.drop(reason, count, advice)
        if (count := len(reading.values)) > MAX_DETECTIONS:
            health.drop("too many detections", count, f"a message holds {count}; the limit is {MAX_DETECTIONS}")
            return None
        if reading.polar:
            reading = completed(reading, self._input, self._settings.model.dimensions, health)
            count = len(reading.values)
        self._remark(type_name, reading)
        if count:
            self._frame, self._stampless, self._pixels = reading.frame, not reading.stamp, reading.pixels is not None
        else:
            pixels = np.empty((0, 5)) if self._pixels else reading.pixels
            reading = reading._replace(frame=reading.frame or self._frame, pixels=pixels)
        if reading.unstamped or (self._stampless and not (reading.stamp or reading.silent)):
            reading = reading._replace(stamp=now)
        if reading.relative and reading.values.shape[1] > 3 and not self._stands_still(reading):
            reading = reading._replace(values=reading.values[:, :3], covariances=reading.covariances[:, :3, :3])
        return reading

    def _parse(self, type_name: str, message: Any) -> Reading:
        """Follow the paths if there are any. They may be meant for another input, so a known type can do without."""
        if self._input.fields.used:
            try:
                return read_fields(self._input.fields, message)
            except PathError:
                if type_name not in INPUT_TYPES:
                    raise
                self._health.warn("fields", f"input.fields do not apply, so it is read as any {type_name} is")
        return INPUT_TYPES[type_name](message)

    def _refusal(self, type_name: str, message: Any, now: int) -> str:
        settings, topic = self._settings, self._health.topic
        if can_read(type_name, settings, topic):
            return f"its type is {type_name}, which is not installed; source the workspace that has it, and restart"
        choice = f"its type is {type_name}; use one like {DETECTIONS} or geometry_msgs/msg/PoseArray, or input.fields"
        if not installed(type_name):
            return f"{choice} after sourcing the workspace that has it"
        kind, advice, tried = self._advice
        if kind != type_name or (message is not None and TRIED not in advice and abs(now - tried) >= SECOND):
            advice = advise(type_name, installed, settings, topic, () if message is None else [message])
            self._advice = type_name, advice, NEVER if message is None else now
        return f"{choice}. {advice}"

    def _remark(self, type_name: str, reading: Reading) -> None:
        warn = self._health.warn
        if len(reading.values) and not reading.frame and reading.pixels is None:
            warn("no frame", f"frame_id is empty, so it is taken as {self._world}")
        if len(reading.values) and reading.unstamped:
            warn("no stamp", "messages have no stamp, so their arrival is taken as the time of the measurement")
        elif len(reading.values) and not reading.stamp:
            advice = "header.stamp is 0, so the arrival stands in for it; set it to the time of the measurement"
            self._health.fault("no stamp", advice)
        if reading.other_frame:
            warn("two frames", f"a detection is in {reading.other_frame}, but its array's {reading.frame} is used")
        if type_name == "nav_msgs/msg/Odometry" and not (self._input.filtered or self._input.persistent):
            warn("odometry", "its errors are taken as independent; set input.filtered if a filter made it")

    def _stands_still(self, reading: Reading) -> bool:
        if reading.frame in ("", self._world):
            return True
        try:
            first, last = (
                self._transforms.lookup(self._world, reading.frame, reading.stamp - t).motion for t in _LOOKS
            )
        except MissingTransformError:
            return False
        return math.dist(first[:3], last[:3]) < _STILL and math.dist(first[3:], last[3:]) < _STILL / 10
