"""What each way of starting nodes must lead to. The launch tests and the subprocess tests both check these."""

import math
import time

from ros_kit import DETECTIONS, TF, Watched, as_time, detections, eventually, make, serialize_message, transform

from gevo_ros.evaluation.live import Recorder, score
from gevo_ros.inputs.names import stamp_from
from gevo_ros.nodes import qos
from gevo_ros.nodes.factory import message_class
from gevo_ros.values import SECOND

BAG_START = 1000 * SECOND
ROBOT_FILE = "/scout/tracker:\n  ros__parameters:\n    world_frame: odom\n    inputs: [camera]\n"
FLEET_FILE = """
/**:
  ros__parameters: {tracking: {coast: 2.0}}
/left/tracker:
  ros__parameters: {inputs: [detections]}
/right/tracker:
  ros__parameters: {inputs: [detections]}
/base/fusion:
  ros__parameters: {rate: 5}
"""


def check_robot(port):
    """/scout runs on ROBOT_FILE, in simulation time."""
    node, camera = Watched(port, "scout"), port.publisher("/scout/camera", DETECTIONS)
    clock, stamps = port.publisher("/clock", "rosgraph_msgs/msg/Clock"), iter(range(SECOND, 99 * SECOND, SECOND // 20))

    def tick():
        now = next(stamps)
        clock.publish(make("rosgraph_msgs/msg/Clock", clock=as_time(now, make)))
        camera.publish(detections([(3, 4)], now, "odom"))

    assert eventually(port, lambda: node.track_at(3, 4), tick).contributors == ["scout"]
    assert node.outputs[-1].header.frame_id == "odom"
    assert node.outputs[-1].header.stamp.sec < 99


def check_simulated_fleet(port):
    """Two robots and a station track a scene of four targets. Alone, a robot's error is over 0.3 m."""
    recorder = Recorder(port, ["robot1", "robot2", "station"])

    def fused(history):
        return history and [{"robot1", "robot2"} <= set(names) for names in history[-1].contributors] == [True] * 4

    eventually(port, lambda: all(map(fused, recorder.tracks.values())))
    start = time.time_ns() + SECOND // 2
    eventually(port, lambda: all(history[-1].stamp > start + 2.5 * SECOND for history in recorder.tracks.values()))
    scores = score([truth for truth in recorder.truth if start < truth.stamp < start + 2 * SECOND], recorder.tracks)
    assert scores.held > 0.9
    assert scores.rmse < 0.25
    assert not recorder.tracks["station"][-1].own.any()


def write_fleet_bag(folder):
    """Write 6 s in which /left sees a target at (t, 0) and /right one at (100 + t, 0), each through its own frame."""
    from gevo_ros.bags.writer import write_bag

    with write_bag(
        folder, {"/tf_static": TF, "/left/detections": DETECTIONS, "/right/detections": DETECTIONS}
    ) as write:
        for side, x in (("left", 0.0), ("right", 100.0)):
            write("/tf_static", BAG_START, serialize_message(transform(side, x, stamp=BAG_START)))
        for step in range(60):
            stamp = BAG_START + step * SECOND // 10
            for side in ("left", "right"):
                write(f"/{side}/detections", stamp, serialize_message(detections([(step / 10, 0)], stamp, side)))


def check_bag_fleet(port):
    """The nodes of FLEET_FILE each hold both targets of that bag, in its time. Late listeners get its transforms."""
    nodes = {namespace: Watched(port, namespace) for namespace in ("left", "right", "base")}
    playing, static = port.collect("/left/detections", DETECTIONS), []
    eventually(port, lambda: playing)
    port.node.create_subscription(message_class(TF), "/tf_static", static.append, qos.LATCHED)
    eventually(port, lambda: len(static) == 2)

    def late(node):
        return next(
            (output for output in node.outputs if stamp_from(output.header.stamp) > BAG_START + 5 * SECOND), None
        )

    for namespace, node in nodes.items():
        output = eventually(port, lambda node=node: late(node))
        t = (stamp_from(output.header.stamp) - BAG_START) / SECOND
        near, far = sorted(output.tracks, key=lambda track: track.state[0])
        assert math.dist(near.state[:2], (t, 0)) < 0.1
        assert math.dist(far.state[:2], (100 + t, 0)) < 0.1
        assert (near.own, far.own) == (namespace == "left", namespace == "right")
