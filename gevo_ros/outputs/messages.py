"""Build outgoing messages through a driver's factory, and read estimate messages."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gevo_ros.inputs.names import DETECTIONS, ESTIMATES, FRAME_TOPIC, FRAMES, LINK_TOPIC, stamp_from
from gevo_ros.numerics.arrays import Floats
from gevo_ros.values import SECOND, Detections, Frame, Packet, Tracks

Make = Callable[..., Any]
"""`make(type_name, **fields)` builds a message, such as `make("builtin_interfaces/msg/Time", sec=1, nanosec=0)`.

Arrays of numbers come as contiguous one-dimensional NumPy arrays of the field's type, other arrays as lists, and
scalars as Python's own. Every field is given, except of a `Marker`, whose fields vary with the distribution.
"""


def as_time(stamp: int, make: Make) -> Any:
    """Return a `builtin_interfaces/Time`."""
    return make("builtin_interfaces/msg/Time", sec=stamp // SECOND, nanosec=stamp % SECOND)


def as_header(stamp: int, frame: str, make: Make) -> Any:
    """Return a `std_msgs/Header`."""
    return make("std_msgs/msg/Header", stamp=as_time(int(stamp), make), frame_id=frame)


def as_xyz(type_name: str, xyz: Sequence[float], make: Make) -> Any:
    """Return a `geometry_msgs` `Point` or `Vector3`."""
    return make(f"geometry_msgs/msg/{type_name}", x=xyz[0], y=xyz[1], z=xyz[2])


def as_pose(position: Sequence[float], make: Make, quaternion: Sequence[float] = (0.0, 0.0, 0.0, 1.0)) -> Any:
    """Return a `geometry_msgs/Pose`."""
    x, y, z, w = quaternion
    orientation = make("geometry_msgs/msg/Quaternion", x=x, y=y, z=z, w=w)
    return make("geometry_msgs/msg/Pose", position=as_xyz("Point", position, make), orientation=orientation)


def in_space(vectors: Floats) -> Floats:
    """Pad vectors of shape (k, 2) or (k, 3) with zeros to (k, 3)."""
    padded = np.zeros((len(vectors), 3))
    padded[:, : vectors.shape[1]] = vectors
    return padded


def placed_boxes(objects: Tracks | Detections, positions: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the centre (k, 3), the quaternion (k, 4) and the score (k) of each object's box.

    The quaternions are those of transforms3d's `euler2quat`, which takes only one heading a call.
    """
    centres, quaternions = in_space(positions), np.zeros((len(positions), 4))
    if objects.heights is not None and positions.shape[1] == 2:
        centres[:, 2] = objects.heights
    half = 0.0 if objects.headings is None else np.where(np.isnan(objects.headings), 0.0, objects.headings / 2)
    quaternions[:, 2], quaternions[:, 3] = np.sin(half), np.cos(half)
    return centres, quaternions, np.ones(len(positions)) if objects.scores is None else objects.scores


def packet_from(message: Any) -> Packet:
    """Read a `gevo_ros/DrEstimateArray`, unchecked."""
    x, y, z = message.origin.tolist()
    return Packet(
        version=message.version,
        flags=message.flags,
        frame=message.frame,
        sender=message.sender,
        session=message.session,
        sequence=message.sequence,
        origin=(x, y, z),
        dimensions=message.dimensions,
        order=message.order,
        stamp=stamp_from(message.stamp),
        names=bytes(message.names),
        indices=np.frombuffer(bytes(message.indices), dtype=np.uint8),
        tracks=np.asarray(message.tracks, dtype=np.uint32),
        y=np.asarray(message.y, dtype=np.float32),
        phi_k=np.asarray(message.phi_k, dtype=np.float32),
    )


def frame_from_message(message: Any) -> Frame:
    """Read a `gevo_ros/Frame`, unchecked."""
    return Frame(bytes(message.data))


def as_link_message(packet: Packet | Frame, make: Make) -> tuple[str, Any]:
    """Return the topic of any format, and the message for it."""
    if isinstance(packet, Frame):
        return FRAME_TOPIC, make(FRAMES, data=np.frombuffer(packet.data, dtype=np.uint8))
    return LINK_TOPIC, as_estimate_array(packet, make)


def as_estimate_array(packet: Packet, make: Make) -> Any:
    """Return a `gevo_ros/DrEstimateArray`."""
    return make(
        ESTIMATES,
        version=int(packet.version),
        flags=int(packet.flags),
        frame=int(packet.frame),
        sender=int(packet.sender),
        session=int(packet.session),
        sequence=int(packet.sequence),
        origin=np.array(packet.origin, dtype=np.int16),
        dimensions=int(packet.dimensions),
        order=int(packet.order),
        stamp=as_time(int(packet.stamp), make),
        names=np.frombuffer(packet.names, dtype=np.uint8),
        indices=np.ascontiguousarray(packet.indices, dtype=np.uint8),
        tracks=np.ascontiguousarray(packet.tracks, dtype=np.uint32),
        y=np.ascontiguousarray(packet.y, dtype=np.float32),
        phi_k=np.ascontiguousarray(packet.phi_k, dtype=np.float32),
    )


def as_detection_array(objects: Tracks | Detections, frame: str, make: Make) -> Any:
    """Return a `vision_msgs/Detection3DArray` of tracks, or of detections that hold positions alone.

    In two dimensions the position's z and its variance are 0, and the box is at its own height. The heading has no
    covariance.
    """
    if isinstance(objects, Tracks):
        d, values, blocks = objects.dimensions, objects.states, objects.covariances
        ids = tuple(map(str, objects.ids.tolist()))
    else:
        d, values, ids = objects.values.shape[1], objects.values, objects.ids or ("",) * len(objects.values)
        blocks = objects.covariances if objects.persistent is None else objects.covariances + objects.persistent
    k = len(values)
    covariances = np.zeros((k, 6, 6))
    covariances[:, :d, :d] = blocks[:, :d, :d]
    sizes = (np.zeros((k, 3)) if objects.sizes is None else objects.sizes.astype(float)).tolist()
    classes = objects.classes or ("",) * k
    header = as_header(objects.stamp, frame, make)
    detections = []
    centres, quaternions, scores = (part.tolist() for part in placed_boxes(objects, values[:, :d]))
    for i, position in enumerate(in_space(values[:, :d]).tolist()):
        pose, centre = as_pose(position, make, quaternions[i]), as_pose(centres[i], make, quaternions[i])
        result = make(
            "vision_msgs/msg/ObjectHypothesisWithPose",
            hypothesis=make("vision_msgs/msg/ObjectHypothesis", class_id=classes[i], score=scores[i]),
            pose=make("geometry_msgs/msg/PoseWithCovariance", pose=pose, covariance=covariances[i].ravel()),
        )
        box = make("vision_msgs/msg/BoundingBox3D", center=centre, size=as_xyz("Vector3", sizes[i], make))
        detections.append(make("vision_msgs/msg/Detection3D", header=header, results=[result], bbox=box, id=ids[i]))
    return make(DETECTIONS, header=header, detections=detections)
