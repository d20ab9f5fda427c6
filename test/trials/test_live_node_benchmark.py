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


@pytest.mark.parametrize("compact", [False, True], ids=["format 1", "format 2"])
def test_a_short_run_measures_a_node_that_tracks_every_target_with_both_peers(compact):
    pytest.importorskip("gevo_ros.msg", reason=NO_ROS)
    load = live_node.measure(targets=5, seconds=3.0, compact=compact)
    assert 4 < load.fused <= 5
    assert load.error < 0.25  # Alone it is 0.45: the node's own sensor is good to 1 m along its line of sight.
    assert len(load.latencies) == 30
    assert 0 < load.latencies.min() <= load.latencies.max() < np.inf  # Every frame reached an output.
    assert load.busy > 0
    assert load.memory > 30e6


def test_the_node_that_is_measured_runs_the_code_that_is_named(tmp_path):
    pytest.importorskip("gevo_ros.msg", reason=NO_ROS)
    (tmp_path / "gevo_ros").mkdir()
    (tmp_path / "gevo_ros/__init__.py").write_text("raise SystemExit('this is the other copy')")
    with pytest.raises(RuntimeError, match="this is the other copy"):
        live_node.measure(targets=1, seconds=0.6, code=tmp_path)
