"""The nodes' own reader of Detection3DArray, against rclpy's."""

import contextlib

import numpy as np
import pytest
from ros_kit import DETECTIONS, as_header, as_pose, as_xyz, make, serialize_message

from gevo_ros.messages.inputs import READERS
from gevo_ros.nodes.detection_bytes import read_detections
from gevo_ros.nodes.factory import deserialize


def random_message(random):
    """Strings of every length up to 8 bytes and more, and 0 to 2 results, give every alignment."""

    def text():
        return "".join(random.choice(list("abé"), random.integers(9)))

    def header():
        return as_header(random.integers(2) * random.integers(2**60), text(), make)

    def pose():
        return as_pose((random.integers(2) * random.normal(size=3)).tolist(), make, random.normal(size=4).tolist())

    def result():
        return make(
            "vision_msgs/msg/ObjectHypothesisWithPose",
            hypothesis=make("vision_msgs/msg/ObjectHypothesis", class_id=text(), score=random.random()),
            pose=make("geometry_msgs/msg/PoseWithCovariance", pose=pose(), covariance=random.normal(size=36)),
        )

    def detection():
        size = as_xyz("Vector3", random.random(3).tolist(), make)
        box = make("vision_msgs/msg/BoundingBox3D", center=pose(), size=size)
        results = [result() for _ in range(random.integers(3))]
        return make("vision_msgs/msg/Detection3D", header=header(), results=results, bbox=box, id=text())

    return make(DETECTIONS, header=header(), detections=[detection() for _ in range(random.integers(5))])


def test_it_reads_what_rclpy_wrote():
    random, read = np.random.default_rng(0), READERS[DETECTIONS]
    for _ in range(200):
        message = random_message(random)
        np.testing.assert_equal(tuple(read(read_detections(serialize_message(message)))), tuple(read(message)))


def test_every_truncation_is_refused_and_damage_raises_nothing_else():
    random = np.random.default_rng(1)
    message = next(m for m in iter(lambda: random_message(random), None) if len(m.detections) > 2)
    data = serialize_message(message).rstrip(b"\0")
    for length in range(len(data) - 8):
        with pytest.raises(ValueError, match="ends"):
            read_detections(data[:length])
    for _ in range(2000):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[random.integers(len(data), size=5)] = random.integers(256, size=5)
        with contextlib.suppress(ValueError):
            read_detections(damaged.tobytes())


def test_big_endian_bytes_are_left_to_rclpy():
    data = bytes.fromhex("00000000 00000007 00000009 00000004") + b"map\0" + bytes(4)
    header = deserialize(DETECTIONS, data).header
    assert (header.stamp.sec, header.stamp.nanosec, header.frame_id) == (7, 9, "map")
