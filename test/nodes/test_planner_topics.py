"""What a teammate sees, on the topics for Nav2 and Autoware."""

import importlib.util

import numpy as np
import pytest
from ros_kit import DETECTIONS, detections, eventually, network, qos

from gevo_ros.nodes.factory import message_class

AUTOWARE = importlib.util.find_spec("autoware_perception_msgs") is not None


@pytest.fixture(scope="module")
def fleet():
    """Yield a port, and what shows a target at (6, 2) to the station's teammate."""
    with network() as (port, processes):
        processes.node("tracker_node", "scout", {"inputs": ["detections"]})
        processes.node("fusion_node", "station")
        camera = port.node.create_publisher(message_class(DETECTIONS), "/scout/detections", qos.RELIABLE)
        yield port, lambda: camera.publish(detections([(6, 2)]))


def test_a_teammates_target_is_outlined_until_it_has_gone(fleet):
    port, show = fleet
    clouds = port.collect("/station/tracks/points", "sensor_msgs/msg/PointCloud2")
    cloud = eventually(port, lambda: clouds and clouds[-1].width and clouds[-1], show)
    x, y, _ = np.frombuffer(cloud.data, "<f4").reshape(cloud.width, 3).T
    assert np.hypot(x - 6, y - 2) == pytest.approx(0.25, abs=0.1)
    assert cloud.header.frame_id == "map"
    eventually(port, lambda: clouds[-1].width == 0)
    eventually(port, lambda: port.node.count_publishers("/station/tracks/objects") == AUTOWARE)


@pytest.mark.skipif(not AUTOWARE, reason="needs autoware_perception_msgs; test_planner_outputs.py checks the content")
def test_a_teammates_target_is_an_object_for_autoware(fleet):
    from autoware_perception_msgs.msg import ObjectClassification, Shape, TrackedObjectKinematics

    port, show = fleet
    lists = port.collect("/station/tracks/objects", "autoware_perception_msgs/msg/TrackedObjects")
    eventually(port, lambda: sum(bool(each.objects) for each in lists) >= 3, show)
    (first,), *_, (last,) = (each.objects for each in lists if each.objects)
    position = last.kinematics.pose_with_covariance.pose.position
    assert (position.x, position.y) == pytest.approx((6, 2), abs=0.1)
    assert bytes(first.object_id.uuid) == bytes(last.object_id.uuid) != bytes(16)
    assert (last.shape.type, last.classification[0].label) == (Shape.CYLINDER, ObjectClassification.UNKNOWN)
    assert last.kinematics.orientation_availability == TrackedObjectKinematics.UNAVAILABLE
