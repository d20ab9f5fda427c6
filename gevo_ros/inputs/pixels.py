"""Read boxes in an image, by field name, in any version of vision_msgs or yolo_msgs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gevo_ros.inputs.names import frame_from, stamp_from
from gevo_ros.inputs.readers import Reading, best_hypothesis


def box_of(box: Any) -> tuple[float, float, float, float, float]:
    """Return a `BoundingBox2D`'s centre, size and turn."""
    centre = getattr(box.center, "position", box.center)
    width, height = (box.size.x, box.size.y) if hasattr(box, "size") else (box.size_x, box.size_y)
    return centre.x, centre.y, width, height, box.center.theta


def in_pixels(stamp: int, frame: str, boxes: Sequence[Any], **more: Any) -> Reading:
    """Return the reading of some boxes, whose positions are still to be found."""
    pixels = np.array(boxes, dtype=float).reshape(-1, 5)
    return Reading(stamp, frame, np.zeros((len(pixels), 3)), np.zeros((len(pixels), 3, 3)), pixels=pixels, **more)


def read_boxes(message: Any) -> Reading:
    """Read a `Detection2DArray`, or pass on what `parsing.parse` has read of one."""
    if isinstance(message, Reading):
        return message
    detections = message.detections
    bests = [best_hypothesis(detection.results) for detection in detections]
    headers = [message.header, *(detection.header for detection in detections[:1])]
    frame = frame_from(headers[0].frame_id or headers[-1].frame_id)
    return in_pixels(
        stamp_from(headers[0].stamp) or stamp_from(headers[-1].stamp),
        frame,
        [box_of(detection.bbox) for detection in detections],
        ids=[getattr(detection, "id", getattr(detection, "tracking_id", "")) for detection in detections],
        classes=[label for _, label, _ in bests],
        scores=[score for _, _, score in bests],
        other_frame=max({frame_from(detection.header.frame_id) for detection in detections} - {frame}, default=""),
    )
