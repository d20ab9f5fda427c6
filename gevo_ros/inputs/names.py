"""Stamps, and the names of frames, topics and types, as ROS 2 spells them."""

from __future__ import annotations

from typing import Any, Final

from gevo_ros.values import SECOND

LINK_TOPIC: Final = "/gevo/estimates"
FRAME_TOPIC: Final = "/gevo/frames"
DETECTIONS: Final = "vision_msgs/msg/Detection3DArray"
PIXEL_BOXES: Final = "vision_msgs/msg/Detection2DArray"
CAMERA_INFO: Final = "sensor_msgs/msg/CameraInfo"
ESTIMATES: Final = "gevo_ros/msg/DrEstimateArray"
FRAMES: Final = "gevo_ros/msg/Frame"
TRACKS: Final = "gevo_ros/msg/TrackArray"
TRANSFORMS: Final = "tf2_msgs/msg/TFMessage"

MAX_TEXT: Final = 256
"""Frame names, ids and classes are cut to this many characters, which bounds the memory that they take."""


def stamp_from(time: Any) -> int:
    """Return a `builtin_interfaces/Time` in nanoseconds."""
    return int(time.sec) * SECOND + int(time.nanosec)


def frame_from(frame_id: str) -> str:
    """Return a frame's name without the leading slash that ROS 1 gave it."""
    return frame_id.lstrip("/")[:MAX_TEXT]


def resolve_topic(name: str, namespace: str, node: str) -> str:
    """Return the full name of a topic as a node in a namespace means it, remapping aside."""
    if name.startswith("/"):
        return name
    parts = (namespace, node, name[1:]) if name.startswith("~") else (namespace, name)
    return "/" + "/".join(part.strip("/") for part in parts if part.strip("/"))


def beside(topic: str, name: str) -> str:
    """Return the topic of this name in another's namespace."""
    return "".join(topic.rpartition("/")[:2]) + name


def input_key(topic: str) -> str:
    """Return what stands for an input in the names of its own parameters, `input.<key>.noise` and so on."""
    return topic.strip("~/").replace("/", "_")


def input_prefix(topic: str, inputs: int) -> str:
    """Return what to begin a parameter's name with, for it to reach only this one of so many inputs."""
    return f"input.{input_key(topic)}" if inputs > 1 else "input"


def type_from(name: str) -> str:
    """Return a message type's name with the `/msg/` that ROS 1 and some writers of MCAP leave out."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name
