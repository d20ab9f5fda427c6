"""Tracks as Autoware's `TrackedObjects`: the pose is in the world frame, and its derivatives in the object's own."""

from __future__ import annotations

import hashlib
from typing import Any, Final

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.outputs.messages import Make, as_header, as_pose, as_xyz, in_space, placed_boxes
from gevo_ros.outputs.points import UNSIZED
from gevo_ros.values import Tracks

_PACKAGE: Final = "autoware_perception_msgs/msg"
OBJECTS: Final = f"{_PACKAGE}/TrackedObjects"
_BOX, _CYLINDER = 0, 1
_UNAVAILABLE, _SIGN_UNKNOWN = 0, 1
_NAMES: Final = (
    "unknown",
    "car van vehicle",
    "truck",
    "bus",
    "trailer",
    "motorcycle motorbike motorcyclist",
    "bicycle bike cyclist",
    "pedestrian person human",
    "animal",
    "hazard",
    "over_drivable",
    "under_drivable",
)
"""For each label of `ObjectClassification`, its own name and what common detectors call it."""
_LABELS: Final = {name: label for label, names in enumerate(_NAMES) for name in names.split()}
_STILL: Final = 0.3
"""The speed in m/s below which an object counts as standing, and its direction of travel as unknown."""


def as_tracked_objects(tracks: Tracks, frame: str, scope: str, make: Make) -> Any:
    """Return an `autoware_perception_msgs/TrackedObjects`. Equal ids get equal UUIDs within one `scope` only."""
    d = tracks.dimensions
    centres, _, scores = (part.tolist() for part in placed_boxes(tracks, tracks.states[:, :d]))
    boxed = [any(size[:2]) for size in tracks.sizes.tolist()]
    sizes = np.where(tracks.sizes > 0, tracks.sizes, UNSIZED).tolist()
    still = (np.linalg.norm(tracks.states[:, d : 2 * d], axis=1) < _STILL).tolist()
    yaws, availability = _orientations(tracks)
    quaternions = np.column_stack([0 * yaws, 0 * yaws, np.sin(yaws / 2), np.cos(yaws / 2)]).tolist()
    _, pose_covariances = _in_axes(tracks, 0, 0 * yaws)
    twists, accelerations = _in_axes(tracks, 1, yaws), _in_axes(tracks, 2, yaws)
    zero = as_xyz("Vector3", (0.0, 0.0, 0.0), make)

    def motion(kind: str, vectors: Floats, covariances: Floats, i: int) -> Any:
        value = make(f"geometry_msgs/msg/{kind}", linear=as_xyz("Vector3", vectors[i].tolist(), make), angular=zero)
        return make(f"geometry_msgs/msg/{kind}WithCovariance", covariance=covariances[i], **{kind.lower(): value})

    objects = []
    for i, number in enumerate(tracks.ids.tolist()):
        pose = as_pose(centres[i], make, quaternions[i])
        kinematics = make(
            f"{_PACKAGE}/TrackedObjectKinematics",
            pose_with_covariance=make(
                "geometry_msgs/msg/PoseWithCovariance", pose=pose, covariance=pose_covariances[i]
            ),
            twist_with_covariance=motion("Twist", *twists, i),
            acceleration_with_covariance=motion("Accel", *accelerations, i),
            orientation_availability=int(availability[i]),
            is_stationary=still[i],
        )
        shape = make(
            f"{_PACKAGE}/Shape",
            type=_BOX if boxed[i] else _CYLINDER,
            footprint=make("geometry_msgs/msg/Polygon", points=[]),
            dimensions=as_xyz("Vector3", sizes[i], make),
        )
        label = _LABELS.get(tracks.classes[i].lower(), 0)
        objects.append(
            make(
                f"{_PACKAGE}/TrackedObject",
                object_id=make("unique_identifier_msgs/msg/UUID", uuid=_uuid(f"{scope}/{number}")),
                existence_probability=scores[i],
                classification=[make(f"{_PACKAGE}/ObjectClassification", label=label, probability=1.0)],
                kinematics=kinematics,
                shape=shape,
            )
        )
    return make(OBJECTS, header=as_header(tracks.stamp, frame, make), objects=objects)


def _orientations(tracks: Tracks) -> tuple[Floats, Ints]:
    """Return each object's yaw, and how far it is known. A box keeps its axes; all else faces the way that it moves.

    Neither says for certain which end is the front, so Autoware is left to turn an object that seems to reverse.
    """
    d = tracks.dimensions
    vx, vy = tracks.states[:, d], tracks.states[:, d + 1]
    travel = np.where(np.hypot(vx, vy) < _STILL, np.nan, np.arctan2(vy, vx))
    yaws = np.where(tracks.sizes[:, :2].any(axis=1), np.nan if tracks.headings is None else tracks.headings, travel)
    return np.nan_to_num(yaws), np.where(np.isnan(yaws), _UNAVAILABLE, _SIGN_UNKNOWN)


def _in_axes(tracks: Tracks, order: int, yaws: Floats) -> tuple[Floats, Floats]:
    """Return one derivative of the position (k, 3) and its flat 6 by 6 covariance (k, 36), in axes turned by `yaws`.

    What the state does not hold is 0.
    """
    k, part = len(yaws), slice(order * tracks.dimensions, (order + 1) * tracks.dimensions)
    values, blocks = tracks.states[:, part], tracks.covariances[:, part, part]
    covariances, turns = np.zeros((k, 6, 6)), np.tile(np.eye(6), (k, 1, 1))
    covariances[:, : blocks.shape[1], : blocks.shape[1]] = blocks
    turns[:, 0, 0] = turns[:, 1, 1] = np.cos(yaws)
    turns[:, 0, 1], turns[:, 1, 0] = np.sin(yaws), -np.sin(yaws)
    vectors = np.einsum("kij,kj->ki", turns[:, :3, :3], in_space(values))
    return vectors, (turns @ covariances @ turns.swapaxes(1, 2)).reshape(k, 36)


def _uuid(name: str) -> Any:
    """Return 16 bytes that differ from the first on, since Autoware's tools show only the first few."""
    return np.frombuffer(hashlib.sha256(name.encode()).digest()[:16], dtype=np.uint8)
