"""That the live node's benchmark measures what it says. Its targets are checked by running it, not here."""

import numpy as np
import pytest

from benchmarks import live_node
from gevo_ros.evaluation.simulator import Scene
from gevo_ros.nodes.processes import private_domain
from gevo_ros.values import SECOND

NO_ROS = "needs ROS 2 and the built messages: run `make test`"


def test_a_frame_waits_for_the_first_output_that_holds_it_or_a_later_one():
    stamps, arrivals, newest = SECOND * np.array([[10, 20, 30, 40], [11, 22, 24, 37], [10, 10, 0, 30]])
    assert live_node.latencies(stamps, arrivals, newest).tolist() == [1, 17, 7, np.inf]


def test_the_sensor_publishes_what_rclpy_would_have_built():
    pytest.importorskip("gevo_ros.msg", reason=NO_ROS)
    from benchmarks.live_node_sensor import Sensor
    from gevo_ros.evaluation.live import DETECTIONS
    from gevo_ros.nodes.factory import make
    from gevo_ros.nodes.port import Port
    from gevo_ros.outputs.messages import as_detection_array

    frames = [frame.detections[1] for targets in (3, 0, 5) for frame in Scene(targets=targets, seconds=0.2).frames()]
    with private_domain(), Port("test") as port:
        sensor, received = Sensor(port, "robot"), port.collect("/robot/detections", DETECTIONS)
        assert port.wait(30.0, lambda: sensor.heard)
        for detections in frames:
            sensor.publish(detections, detections.stamp)
        assert port.wait(30.0, lambda: len(received) == len(frames))
    assert received == [as_detection_array(detections, "map", make) for detections in frames]


def test_a_short_run_measures_a_node_that_fuses_both_peers():
    pytest.importorskip("gevo_ros.msg", reason=NO_ROS)
    load = live_node.measure(targets=5, seconds=3.0)
    assert load.fused > 3
    assert len(load.latencies) == 30
    assert 0 < np.median(load.latencies) < np.inf
    assert load.busy > 0
    assert load.memory > 30e6
