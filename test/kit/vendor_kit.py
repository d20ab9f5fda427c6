"""Other stacks' message types as bare lists of fields, and bags that carry their definitions."""

from functools import cache

import numpy as np
import pytest

pytest.importorskip("rosbags")

from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gevo_ros.inputs.catalog import InputReader
from gevo_ros.inputs.health import Health
from gevo_ros.inputs.transforms import TransformBuffer
from gevo_ros.parameters.names import settings_from

HERD, ZED = "farm_msgs/msg/Herd", "zed_msgs/msg/ObjectsStamped"
UPRIGHT = (0, 0, 0, 1)
HEADER = "std_msgs/Header header"
MOTION = (
    "geometry_msgs/PoseWithCovariance pose_with_covariance; geometry_msgs/TwistWithCovariance twist_with_covariance"
)
COMMON = "float32 existence_probability; ObjectClassification[] classification; Shape shape"
AUTOWARE = {
    "DetectedObjects": f"{HEADER}; DetectedObject[] objects",
    "DetectedObject": f"{COMMON}; DetectedObjectKinematics kinematics",
    "DetectedObjectKinematics": f"{MOTION}; bool has_position_covariance; uint8 orientation_availability; "
    "bool has_twist; bool has_twist_covariance",
    "TrackedObjects": f"{HEADER}; TrackedObject[] objects",
    "TrackedObject": f"unique_identifier_msgs/UUID object_id; {COMMON}; TrackedObjectKinematics kinematics",
    "TrackedObjectKinematics": f"{MOTION}; uint8 orientation_availability; bool is_stationary",
    "ObjectClassification": "uint8 label; float32 probability",
    "Shape": "uint8 type; geometry_msgs/Polygon footprint; geometry_msgs/Vector3 dimensions",
}
ZED_OBJECT = (
    "string label; int16 label_id; float32 confidence; float32[3] position; float32[6] position_covariance; "
    "float32[3] velocity; int8 tracking_state; float32[3] dimensions_3d"
)
PACKAGES = {
    "autoware_perception_msgs": AUTOWARE,
    "autoware_auto_perception_msgs": AUTOWARE,
    "radar_msgs": {
        "RadarTracks": f"{HEADER}; RadarTrack[] tracks",
        "RadarTrack": "unique_identifier_msgs/UUID uuid; geometry_msgs/Point position; geometry_msgs/Vector3 velocity; "
        "geometry_msgs/Vector3 size; uint16 classification; float32[6] position_covariance; "
        "float32[6] velocity_covariance",
    },
    "zed_msgs": {"ObjectsStamped": f"{HEADER}; Object[] objects", "Object": f"{ZED_OBJECT}; bool tracking_available"},
    "zed_interfaces": {"ObjectsStamped": f"{HEADER}; Object[] objects", "Object": ZED_OBJECT},
    "yolo_msgs": {
        "DetectionArray": f"{HEADER}; Detection[] detections",
        "Detection": "int32 class_id; string class_name; float64 score; string id; BoundingBox3D bbox3d; "
        "BoundingBox2D bbox",
        "BoundingBox2D": "Pose2D center; Vector2 size",
        "Pose2D": "Vector2 position; float64 theta",
        "Vector2": "float64 x; float64 y",
        "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size; string frame_id",
    },
    "depthai_ros_msgs": {
        "SpatialDetectionArray": f"{HEADER}; SpatialDetection[] detections",
        "SpatialDetection": "Hypothesis[] results; geometry_msgs/Point position; bool is_tracking; string tracking_id",
        "Hypothesis": "string class_id; float64 score",
    },
    "vision_msgs": {  # As before Galactic.
        "Detection3DArray": f"{HEADER}; Detection3D[] detections",
        "Detection3D": f"{HEADER}; ObjectHypothesisWithPose[] results; BoundingBox3D bbox; string tracking_id",
        "Detection2DArray": f"{HEADER}; Detection2D[] detections",
        "Detection2D": f"{HEADER}; ObjectHypothesisWithPose[] results; BoundingBox2D bbox; "
        "sensor_msgs/Image source_img; bool is_tracking; string tracking_id",
        "BoundingBox2D": "geometry_msgs/Pose2D center; float64 size_x; float64 size_y",
        "ObjectHypothesisWithPose": "int64 id; float64 score; geometry_msgs/PoseWithCovariance pose",
        "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size",
    },
    "apriltag_msgs": {
        "AprilTagDetectionArray": f"{HEADER}; AprilTagDetection[] detections",
        "AprilTagDetection": "string family; int32 id; Point centre; Point[] corners",
        "Point": "float64 x; float64 y",
    },
    "farm_msgs": {
        "Sightings": f"{HEADER}; Sighting[] seen",
        "Sighting": "float32[2] center; float32[2] size; geometry_msgs/Point position; float32[5] covariance; "
        "float32 score",
        "Herd": f"uint32 count; {HEADER}; Animal[] animals",
        "Animal": "uint16 id; string label; float32 confidence; geometry_msgs/Pose pose; float64[] covariance; "
        "float32[3] size; float32 yaw; geometry_msgs/Twist twist; float32[] marks",
        "Fixes": "Fix[] fixes",
        "Fix": f"{HEADER}; float32 dist_x; float32 dist_y",
    },
}


def _autoware(x, y, h):
    motion = {"pose_with_covariance": (((x, y), UPRIGHT),), "twist_with_covariance": (((1,),),)}
    return {"header": h, "objects": [{"existence_probability": 0.9, "kinematics": motion}]}


def _zed(x, y, h):
    return h, [{"position": (x, y), "confidence": 90, "tracking_state": 1, "velocity": (1, 0, 0)}]


SEEN = {
    "autoware_perception_msgs/msg/DetectedObjects": _autoware,
    "autoware_auto_perception_msgs/msg/TrackedObjects": _autoware,
    "radar_msgs/msg/RadarTracks": lambda x, y, h: (h, [{"position": (x, y), "velocity": (1,)}]),
    ZED: _zed,
    "yolo_msgs/msg/DetectionArray": lambda x, y, h: (h, [{"score": 0.9, "bbox3d": (((x, y),), (), "map")}]),
    "depthai_ros_msgs/msg/SpatialDetectionArray": lambda x, y, h: (h, [([("1", 0.9)], (x, -y, 1))]),
    "visualization_msgs/msg/MarkerArray": lambda x, y, h: ([{"header": h, "type": 1, "pose": ((x, y),)}],),
    "vision_msgs/msg/Detection3DArray": lambda x, y, h: (h, [{"results": [(1, 0.9, (((x, y),),))]}]),
    HERD: lambda x, y, h: {"count": 2**31, "header": h, "animals": [{"pose": ((x, y),)}]},
}
"""For each type, the fields of a message with a header h and one object at (x, y) that moves along x at 1 m/s."""


@cache
def store(base="ROS2_JAZZY"):
    result = get_typestore(Stores[base])
    for package, types in PACKAGES.items():
        for name, fields in types.items():
            result.register(get_types_from_msg(fields.replace("; ", "\n"), f"{package}/msg/{name}"))
    return result


def build(type_name, given=(), types=None):
    """Make a message from nested dictionaries, or tuples in the order of the fields. What is not given is zero."""
    types = types or store()
    fields = types.fielddefs[type_name][1]
    given = given if isinstance(given, dict) else dict(zip((name for name, _ in fields), given, strict=False))
    assert given.keys() <= dict(fields).keys()
    return types.types[type_name](**{name: _field(kind, given.get(name), types) for name, kind in fields})


def _field(kind, value, types):
    node, detail = kind
    if node == Nodetype.NAME:
        return build(detail, value or (), types)
    if node == Nodetype.BASE:
        return value or ("" if detail[0] == "string" else 0)
    (inner, name), length = detail
    if inner == Nodetype.BASE and name[0] != "string":
        numbers = np.ravel(() if value is None else value)
        return np.pad(numbers, (0, max(length - len(numbers), 0))).astype(name[0])
    return [_field((inner, name), entry, types) for entry in value or ()]


def header(stamp, frame):
    return {"stamp": divmod(stamp, 10**9), "frame_id": frame}


def write(path, messages, storage="MCAP", types=None):
    """Write (log time, topic, message) with the definitions of their types."""
    types, channels = types or store(), {}
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage]) as writer:
        for time, topic, message in messages:
            if topic not in channels:
                channels[topic] = writer.add_connection(topic, message.__msgtype__, typestore=types)
            writer.write(channels[topic], time, types.serialize_cdr(message, message.__msgtype__))
    return path


class Input:
    """One input's reader, given messages that have been through their CDR bytes."""

    def __init__(self, **paths):
        values = {f"input.fields.{name}": path for name, path in paths.items()}
        self.warnings, self.transforms = [], TransformBuffer()
        self.health = Health("detections", self.warnings)
        self.reader = InputReader(settings_from(values, namespace="/", node="tracker"), self.health, self.transforms)

    def read(self, type_name, now=0, **fields):
        data = store().serialize_cdr(build(type_name, fields), type_name)
        return self.reader.read(type_name, store().deserialize_cdr(data, type_name), now)
