"""Read the types of other perception stacks by field name, so that no version of their packages is needed.

docs/tested.md says which definition and driver each reader was checked against.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Final

import numpy as np

from gevo_ros.inputs.localization import UNUSED
from gevo_ros.inputs.names import frame_from, stamp_from
from gevo_ros.inputs.objects import UPRIGHT, Object, from_upper_triangle, gather, id_from
from gevo_ros.inputs.pixels import box_of, in_pixels
from gevo_ros.inputs.readers import Reading, best_hypothesis, pose_covariance, xyz, xyzw
from gevo_ros.inputs.rigid import turned
from gevo_ros.inputs.shapes import footprint_box
from gevo_ros.numerics.arrays import Floats

_ROAD_USERS: Final = ("", "car", "truck", "bus", "trailer", "motorcycle", "bicycle", "pedestrian")
_AUTOWARE_CLASSES: Final = dict(enumerate((*_ROAD_USERS, "animal", "hazard", "over_drivable", "under_drivable")))
_RADAR_CLASSES: Final = {0: "", 1: "", 2: ""} | dict(enumerate(_ROAD_USERS, 32000))
"""The first three say only whether it moves. The vendors' own range is used as Autoware and its drivers use it."""
_CYLINDER, _POLYGON = 1, 2
_ZED_OK: Final = 1
_ZED_BODY: Final = re.compile(r"Body_-?\d+")
"""The label of a skeleton, which holds its id."""


def _autoware(message: Any, *, tracked: bool) -> Reading:
    """Read `DetectedObjects` or `TrackedObjects`. Only the first has flags, and a twist is along the object's axes."""
    objects, twists = [], []
    scored = any(entry.existence_probability for entry in message.objects)  # Clustering leaves it at 0.
    for entry in message.objects:
        motion = entry.kinematics
        pose, twist = motion.pose_with_covariance, motion.twist_with_covariance
        best = max(entry.classification, key=lambda classification: classification.probability, default=None)
        twists.append(xyzw(pose.pose.orientation))
        size, axes = _autoware_box(entry.shape, twists[-1])
        objects.append(
            Object(
                xyz(pose.pose.position),
                pose_covariance(pose)[:3, :3] if tracked or motion.has_position_covariance else None,
                xyz(twist.twist.linear) if tracked or motion.has_twist else None,
                pose_covariance(twist)[:3, :3] if tracked or motion.has_twist_covariance else None,
                id=id_from(entry.object_id) if tracked else None,
                label="" if best is None else _AUTOWARE_CLASSES.get(best.label, str(best.label)),
                score=entry.existence_probability if scored else None,
                size=size,
                orientation=axes,
            )
        )
    return gather(message.header, objects, twists=twists, filtered=tracked)


def _autoware_box(shape: Any, axes: Sequence[float]) -> tuple[tuple[float, float, float], Sequence[float]]:
    """Return a shape's size and axes. It lies along its pose, whether or not that is known to be where it heads."""
    length, width, height = xyz(shape.dimensions)
    if shape.type == _CYLINDER:
        return (length, length, height), axes
    if shape.type == _POLYGON and (points := shape.footprint.points):
        with np.errstate(all="ignore"):
            length, width, turn = footprint_box(np.array([(point.x, point.y) for point in points], dtype=float))
            axes = turned(axes, turn) if turn else axes
    return (length, width, height), axes


def _radar(message: Any) -> Reading:
    """Read `RadarTracks`. Some drivers give velocities over the ground, and others relative to the radar."""
    objects = [
        Object(
            xyz(track.position),
            _radar_covariance(track.position_covariance),
            xyz(track.velocity),
            _radar_covariance(track.velocity_covariance),
            id=id_from(track.uuid),
            label=_RADAR_CLASSES.get(track.classification, str(track.classification)),
            size=xyz(track.size),
            orientation=UPRIGHT,
        )
        for track in message.tracks
    ]
    return gather(message.header, objects, filtered=True, relative=True)


def _radar_covariance(numbers: Any) -> Floats:
    """Clear the correlations that a driver marks as unknown, by the huge number that it uses for unknown variances."""
    covariance = from_upper_triangle(numbers)
    return np.where((covariance >= UNUSED) & ~np.eye(3, dtype=bool), 0.0, covariance)


def _zed(message: Any) -> Reading:
    """Read `ObjectsStamped`. With the camera's tracking on, only objects in the state OK were really seen."""
    tracked = any(getattr(entry, "tracking_available", False) or entry.tracking_state for entry in message.objects)
    seen = [entry for entry in message.objects if not tracked or entry.tracking_state == _ZED_OK]
    ranged = [entry for entry in seen if np.isfinite(entry.position).all() and any(entry.position)]
    objects = []
    for entry in ranged:
        width, height, length = entry.dimensions_3d
        covariance = from_upper_triangle(entry.position_covariance)
        objects.append(
            Object(
                entry.position,
                covariance if np.isfinite(covariance).all() else None,
                entry.velocity if tracked else None,
                id=str(entry.label_id) if tracked and entry.label_id >= 0 else None,
                label="Person" if _ZED_BODY.fullmatch(entry.label) else entry.label,
                score=entry.confidence / 100,
                size=(length, width, height),
                orientation=UPRIGHT,
            )
        )
    skipped = (("not seen by the detector", len(message.objects) - len(seen), ""), _no_depth(len(seen), len(ranged)))
    return gather(message.header, objects, filtered=tracked, relative=True, skipped=skipped)


def _yolo(message: Any) -> Reading:
    """Read `DetectionArray`. The header names the image's frame, and each 3-D box the frame that it was moved to."""
    boxed = [entry for entry in message.detections if entry.bbox3d.frame_id]
    if not boxed and (flat := _yolo_pixels(message)) is not None:
        return flat
    frame = frame_from(boxed[0].bbox3d.frame_id) if boxed else ""
    objects = [
        Object(
            xyz(entry.bbox3d.center.position),
            id=entry.id,
            label=entry.class_name or str(entry.class_id),
            score=entry.score,
            size=xyz(entry.bbox3d.size),
            orientation=xyzw(entry.bbox3d.center.orientation),
        )
        for entry in boxed
        if frame_from(entry.bbox3d.frame_id) == frame
    ]
    advice = "detections have no 3-D box; start yolo_ros with use_3d:=True, and read its detections_3d"
    skipped = (
        ("no depth", len(message.detections) - len(boxed), "" if boxed else advice),
        ("other frame", len(boxed) - len(objects), f"a message has boxes in other frames than {frame}; use one"),
    )
    return gather(message.header, objects, frame=frame, skipped=skipped)


def _yolo_pixels(message: Any) -> Reading | None:
    """Read the boxes in the image, if any is filled in."""
    entries = [entry for entry in message.detections if hasattr(entry, "bbox")]
    boxes = [box_of(entry.bbox) for entry in entries]
    if not any(map(any, boxes)):
        return None
    return in_pixels(
        stamp_from(message.header.stamp),
        frame_from(message.header.frame_id),
        boxes,
        ids=[entry.id for entry in entries],
        classes=[entry.class_name or str(entry.class_id) for entry in entries],
        scores=[entry.score for entry in entries],
    )


def _depthai(message: Any) -> Reading:
    """Read `SpatialDetectionArray`. The camera's y points up, that of the optical frame which it names down."""
    objects = []
    for entry in message.detections:
        best, label, score = best_hypothesis(entry.results)
        x, y, z = xyz(entry.position)
        if z > 0:
            name = entry.tracking_id if entry.is_tracking else None
            objects.append(Object((x, -y, z), id=name, label=label, score=None if best is None else score))
    return gather(message.header, objects, skipped=(_no_depth(len(message.detections), len(objects)),))


def _no_depth(count: int, ranged: int) -> tuple[str, int, str]:
    return "no depth", count - ranged, ""


YOLO_TYPES: Final = ("yolo_msgs/msg/DetectionArray", "yolov8_msgs/msg/DetectionArray")
VENDOR_READERS: Final[dict[str, Callable[[Any], Reading]]] = {
    **{
        f"{package}/msg/{name}": partial(_autoware, tracked=name == "TrackedObjects")
        for package in ("autoware_perception_msgs", "autoware_auto_perception_msgs")
        for name in ("DetectedObjects", "TrackedObjects")
    },
    "radar_msgs/msg/RadarTracks": _radar,
    "zed_msgs/msg/ObjectsStamped": _zed,
    "zed_interfaces/msg/ObjectsStamped": _zed,
    **dict.fromkeys(YOLO_TYPES, _yolo),
    "depthai_ros_msgs/msg/SpatialDetectionArray": _depthai,
}
