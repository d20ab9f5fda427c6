"""Read ROS's common message types, in one pass, into arrays in the message's own frame."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Final, NamedTuple

import numpy as np

from gevo_ros.inputs.health import Health
from gevo_ros.inputs.names import DETECTIONS, TRACKS, frame_from, stamp_from
from gevo_ros.inputs.rigid import Rigid, rigid_from
from gevo_ros.numerics.arrays import Bools, Floats

MALFORMED: Final = (AttributeError, TypeError, ValueError, LookupError)
"""What reading raises when a type is defined in another way."""
_ONLY_ID: Final = ("0",)
"""A topic of single poses follows one object."""


class Reading(NamedTuple):
    """The k objects of one message as it gives them, unchecked, with r derivatives each in three dimensions."""

    stamp: int
    frame: str
    values: Floats
    """Shape (k, 3 r): positions, then any velocities and accelerations."""
    covariances: Floats
    """Shape (k, 3 r, 3 r); zeros where the message has none."""
    ids: Sequence[str] | None = None
    classes: Sequence[str] | None = None
    scores: Sequence[float] | None = None
    sizes: Floats | None = None
    other_frame: str = ""
    """A different frame that one of the objects claims to be in."""
    filtered: bool = False
    body: tuple[Rigid, Floats] | None = None
    """For a velocity given along an object's own axes: their pose, and its angles' covariance of shape (3, 3)."""
    orientations: Floats | None = None
    """Shape (k, 4): each box's quaternion x, y, z, w; zeros where unknown."""
    centres: Floats | None = None
    """Shape (k, 3): the box centres of a type that has positions too. They stand in for positions of exactly zero."""
    stand_ins: Floats | None = None
    """Shape (k,), with `centres`: 1 where a centre does stand in, and 0 elsewhere."""
    pixels: Floats | None = None
    """Shape (k, 5): each box's centre, size and turn in an image. The values are zeros until a camera places them."""
    polar: tuple[str, ...] = ()
    """The values are a range, a bearing and an elevation instead, of which these are measured and the others 0."""
    limits: Floats | None = None
    """Shape (3, 2): the least and the most of those that the sensor can see."""
    relative: bool = False
    """The velocities may be relative to the sensor, so they hold only while it stands still."""
    unstamped: bool = False
    """The message gives no time, as its type allows, so its arrival stands in."""
    silent: bool = False
    """The message has no objects, but does not say that there are none. Its stamp is 0, and stays so."""
    from_origin: bool = False
    """The object starts at its frame's origin, as odometry does, so a position of zeros is a real one."""
    skipped: tuple[tuple[str, int, str], ...] = ()
    """The objects that were left out: the reason, their number, and advice if it is a fault."""


_COLUMNS: Final = (
    "values",
    "covariances",
    "ids",
    "classes",
    "scores",
    "sizes",
    "orientations",
    "centres",
    "stand_ins",
    "pixels",
)


def kept(reading: Reading, health: Health, mask: Bools, reason: str, advice: str = "") -> Reading:
    """Return the objects that a mask picks, and count the others as dropped."""
    if left := len(mask) - int(np.count_nonzero(mask)):
        health.drop(reason, left, advice)
    return picked(reading, mask) if left else reading


def picked(reading: Reading, mask: Bools) -> Reading:
    """Return the objects that a mask picks."""
    rows = np.flatnonzero(mask)
    if len(rows) == len(mask):
        return reading
    changes: dict[str, Any] = {}
    for name in _COLUMNS:
        if (column := getattr(reading, name)) is not None:
            changes[name] = column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]
    return reading._replace(**changes)


def xyz(vector: Any) -> tuple[float, float, float]:
    """Return the numbers of a `Point` or a `Vector3`."""
    return vector.x, vector.y, vector.z


def xyzw(quaternion: Any) -> tuple[float, float, float, float]:
    """Return the numbers of a `Quaternion`."""
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def pose_covariance(pose: Any) -> Floats:
    """Return the covariance of a `PoseWithCovariance` or `TwistWithCovariance`, shape (6, 6)."""
    return np.array(pose.covariance, dtype=float).reshape(6, 6)


def _reading(header: Any, points: Sequence[Any], covariances: Floats | None = None, **more: Any) -> Reading:
    values = np.array([xyz(point) for point in points], dtype=float).reshape(-1, 3)
    if covariances is None:
        covariances = np.zeros((len(values), 3, 3))
    if header is None:
        return Reading(0, "", values, covariances, unstamped=True, **more)
    return Reading(stamp_from(header.stamp), frame_from(header.frame_id), values, covariances, **more)


def best_hypothesis(results: Sequence[Any]) -> tuple[Any, str, float]:
    """Return the first result with the highest score, its class and its score, in any version of vision_msgs."""
    best, label, highest = None, "", 0.0
    for result in results:
        hypothesis = getattr(result, "hypothesis", result)
        if best is None or hypothesis.score > highest or math.isnan(highest):
            best, highest = result, hypothesis.score
            label = str(hypothesis.class_id if hasattr(hypothesis, "class_id") else hypothesis.id)
    return best, label, highest


def _detection_array(message: Any) -> Reading:
    """Pass on what `parsing.parse` has read. An older layout, or one that `input.fields` may read, is an object."""
    if isinstance(message, Reading):
        return message
    detections = message.detections
    bests = [best_hypothesis(detection.results) for detection in detections]
    boxes = np.array(
        [(*xyz(d.bbox.center.position), *xyzw(d.bbox.center.orientation), *xyz(d.bbox.size)) for d in detections]
    ).reshape(-1, 10)
    positions, covariances = boxes[:, :3].copy(), np.zeros((len(boxes), 3, 3))
    stand_ins = np.ones(len(boxes))
    for row, (best, _, _) in enumerate(bests):
        if best is not None:
            covariances[row] = pose_covariance(best.pose)[:3, :3]
            if any(position := xyz(best.pose.pose.position)):
                positions[row], stand_ins[row] = position, 0
    headers = [message.header, *(detection.header for detection in detections[:1])]
    frame = frame_from(headers[0].frame_id or headers[-1].frame_id)
    return Reading(
        stamp_from(headers[0].stamp) or stamp_from(headers[-1].stamp),
        frame,
        positions,
        covariances,
        ids=[getattr(detection, "id", getattr(detection, "tracking_id", "")) for detection in detections],
        classes=[label for _, label, _ in bests],
        scores=[score for _, _, score in bests],
        sizes=boxes[:, 7:],
        other_frame=max({frame_from(detection.header.frame_id) for detection in detections} - {frame}, default=""),
        orientations=boxes[:, 3:7],
        centres=boxes[:, :3],
        stand_ins=stand_ins,
    )


def _pose_array(message: Any) -> Reading:
    return _reading(message.header, [pose.position for pose in message.poses])


def _pose(message: Any) -> Reading:
    return _reading(message.header, [message.pose.position], ids=_ONLY_ID)


def _point(message: Any) -> Reading:
    return _reading(message.header, [message.point], ids=_ONLY_ID)


def _bare_pose(message: Any) -> Reading:
    return _reading(None, [message.position], ids=_ONLY_ID)


def _bare_point(message: Any) -> Reading:
    return _reading(None, [message], ids=_ONLY_ID)


def _pose_with_covariance(message: Any) -> Reading:
    pose, covariance = message.pose.pose, pose_covariance(message.pose)[None, :3, :3]
    turn = np.array([xyzw(pose.orientation)], dtype=float)
    return _reading(message.header, [pose.position], covariance, ids=_ONLY_ID, orientations=turn)


def _odometry(message: Any) -> Reading:
    """Take the twist too, unless it was never filled in or there is no orientation to turn it by."""
    pose, linear, twist = message.pose.pose, message.twist.twist.linear, pose_covariance(message.twist)[:3, :3]
    body = rigid_from((*xyz(pose.position), *xyzw(pose.orientation)))
    if body is None or not (linear.x or linear.y or linear.z or (twist.any() and twist[0, 0] != -1)):
        return _pose_with_covariance(message)._replace(from_origin=True)
    covariance = pose_covariance(message.pose)
    joint = np.zeros((1, 6, 6))
    joint[0, :3, :3], joint[0, 3:, 3:] = covariance[:3, :3], twist
    values = np.array([[*body[:3], linear.x, linear.y, linear.z]], dtype=float)
    stamp, frame = stamp_from(message.header.stamp), frame_from(message.header.frame_id)
    return Reading(stamp, frame, values, joint, _ONLY_ID, body=(body, covariance[3:, 3:]), from_origin=True)


def _track_array(message: Any) -> Reading:
    """Take whole states. A track whose lengths disagree with the others' becomes NaN, and so is dropped alone."""
    tracks, dimensions = message.tracks, message.dimensions
    if tracks and dimensions not in (2, 3):
        raise ValueError(f"dimensions is {dimensions}; set it to 2 or 3")
    dimensions = dimensions if tracks else 3
    allowed = (dimensions, 2 * dimensions, 3 * dimensions)
    lengths = [
        len(t.state) if len(t.state) in allowed and len(t.covariance) == len(t.state) ** 2 else 0 for t in tracks
    ]
    n = max(allowed, key=lengths.count)
    rows = np.flatnonzero(np.equal(lengths, n))
    axes = np.array([3 * (i // dimensions) + i % dimensions for i in range(n)])
    size = 3 * n // dimensions
    values, covariances = np.full((len(tracks), size), np.nan), np.zeros((len(tracks), size, size))
    values[rows] = 0
    values[np.ix_(rows, axes)] = np.array([tracks[i].state for i in rows]).reshape(-1, n)
    covariances[np.ix_(rows, axes, axes)] = np.array([tracks[i].covariance for i in rows]).reshape(-1, n, n)
    return Reading(
        stamp_from(message.header.stamp),
        frame_from(message.header.frame_id),
        values,
        covariances,
        ids=[str(track.id) for track in tracks],
        classes=[track.class_id for track in tracks],
        sizes=np.array([track.size for track in tracks], dtype=float).reshape(-1, 3),
        filtered=True,
    )


READERS: Final[dict[str, Callable[[Any], Reading]]] = {
    DETECTIONS: _detection_array,
    "geometry_msgs/msg/PoseArray": _pose_array,
    "geometry_msgs/msg/PoseStamped": _pose,
    "geometry_msgs/msg/PointStamped": _point,
    "geometry_msgs/msg/PoseWithCovarianceStamped": _pose_with_covariance,
    "geometry_msgs/msg/Pose": _bare_pose,
    "geometry_msgs/msg/Point": _bare_point,
    "nav_msgs/msg/Odometry": _odometry,
    TRACKS: _track_array,
}
POSE_TYPES: Final = ("geometry_msgs/msg/PoseWithCovarianceStamped", "nav_msgs/msg/Odometry")
