"""One live node with an input of each kind. Each test has a target of its own, far from the others'."""

import math
import time

import pytest
from ros_kit import (
    DETECTIONS,
    ESTIMATES,
    TF,
    Watched,
    as_header,
    as_pose,
    as_xyz,
    detections,
    eventually,
    make,
    network,
    qos,
    serialize_message,
    transform,
)

from gevo_ros.inputs.names import FRAME_TOPIC, FRAMES
from gevo_ros.nodes.factory import deserialize
from gevo_ros.wire.carriage import Carriage

POSES = "geometry_msgs/msg/PoseArray"


def covariant(x):
    return make("geometry_msgs/msg/PoseWithCovariance", pose=as_pose((x, 0.0, 0.0), make))


FIELDS = {
    POSES: lambda x: {"poses": [as_pose((x, 0.0, 0.0), make)]},
    "geometry_msgs/msg/PoseStamped": lambda x: {"pose": as_pose((x, 0.0, 0.0), make)},
    "geometry_msgs/msg/PointStamped": lambda x: {"point": as_xyz("Point", (x, 0.0, 0.0), make)},
    "geometry_msgs/msg/PoseWithCovarianceStamped": lambda x: {"pose": covariant(x)},
    "nav_msgs/msg/Odometry": lambda x: {"pose": covariant(x)},
}


def message(type_name, x):
    return make(type_name, header=as_header(time.time_ns(), "map", make), **FIELDS[type_name](x))


@pytest.fixture(scope="module")
def node():
    with network() as (port, processes):
        port.publisher("/tf_static", TF, qos.LATCHED).publish(transform("latched", x=1000.0, yaw=math.pi / 2))
        inputs = ["camera", "changing", "text", *(f"in{i}" for i in range(len(FIELDS)))]
        process = processes.node("tracker_node", "robot", {"inputs": inputs})
        node = Watched(port, "robot")
        node.process, node.processes = process, processes
        node.camera = port.publisher("/robot/camera", DETECTIONS, qos.SENSOR)
        yield node
        assert process.stop() == 0


def see(node, point, at, **options):
    def detect():
        node.camera.publish(detections([point], **options))

    return eventually(node.port, lambda: node.track_at(*at), detect)


def test_a_best_effort_detector_is_heard(node):
    track = see(node, (5, 6), at=(5, 6))
    assert (track.own, track.contributors, len(track.covariance)) == (True, ["robot"], 16)
    assert node.outputs[-1].header.frame_id == "map"


@pytest.mark.parametrize(("index", "type_name"), list(enumerate(FIELDS)))
def test_the_type_of_an_input_is_discovered(node, index, type_name):
    publisher, x = node.port.publisher(f"/robot/in{index}", type_name), 100.0 * (index + 1)
    assert eventually(node.port, lambda: node.track_at(x, 0), lambda: publisher.publish(message(type_name, x))).own


def test_an_input_may_change_its_type(node):
    for x, type_name in ((-100.0, POSES), (-200.0, "nav_msgs/msg/Odometry")):
        publisher = node.port.publisher("/robot/changing", type_name)
        eventually(
            node.port, lambda x=x: node.track_at(x, 0), lambda p=publisher, t=type_name, x=x: p.publish(message(t, x))
        )
        node.port.node.destroy_publisher(publisher)
    assert node.process.output.count("reading /robot/changing") == 2


def test_an_unsupported_type_is_named(node):
    node.port.publisher("/robot/text", "std_msgs/msg/String")
    eventually(node.port, lambda: node.says("input text", "std_msgs/msg/String", "PoseArray"))
    assert node.statuses["input text"].hardware_id == "robot"


def test_a_static_transform_from_before_the_start_turns_positions_and_covariances(node):
    track = see(node, (3, 0), at=(1000, 3), frame="latched", variances=(4.0, 0.01))
    assert track.covariance[0] < 0.02 < 0.2 < track.covariance[5]


def test_a_volatile_static_transform_is_received(node):
    publisher = node.port.publisher("/tf_static", TF, qos.RELIABLE)

    def publish():
        publisher.publish(transform("volatile", x=2000.0, stamp=1))
        node.camera.publish(detections([(1, 1)], frame="volatile"))

    assert eventually(node.port, lambda: node.track_at(2001, 1), publish).own


def test_detections_wait_for_their_transform(node):
    publisher = node.port.publisher("/tf", TF)

    def publish():
        stamp = time.time_ns()
        node.camera.publish(detections([(1, 1)], stamp, "moving"))
        node.port.wait(0.05)
        publisher.publish(transform("moving", x=3000.0, stamp=stamp))

    assert eventually(node.port, lambda: node.track_at(3001, 1), publish).own


def test_transforms_in_the_robot_s_namespace_are_used_too(node):
    moving, fixed = node.port.publisher("/robot/tf", TF), node.port.publisher("/robot/tf_static", TF, qos.LATCHED)
    fixed.publish(transform("own_fixed", x=4000.0))
    assert see(node, (1, 1), at=(4001, 1), frame="own_fixed").own

    def publish():
        moving.publish(transform("own_moving", x=5000.0, stamp=(stamp := time.time_ns())))
        node.camera.publish(detections([(1, 1)], stamp, "own_moving"))

    assert eventually(node.port, lambda: node.track_at(5001, 1), publish).own


def test_a_node_that_sends_format_1_hears_a_peer_that_sends_format_2(node):
    frames, camera = (
        node.port.collect(FRAME_TOPIC, FRAMES, raw=True),
        node.port.publisher("/new/detections", DETECTIONS),
    )
    process = node.processes.node("tracker_node", "new", {"link.format": 2})
    track = eventually(
        node.port, lambda: frames and node.track_at(0, -900), lambda: camera.publish(detections([(0, -900)]))
    )
    assert not track.own
    message = deserialize(FRAMES, frames[0])
    assert Carriage("topic").cost(len(message.data)) == len(serialize_message(message)) + 160
    assert process.stop() == 0


def test_a_missing_transform_is_reported_with_both_frames(node):
    lost = lambda: node.camera.publish(detections([(-50, -50)], frame="nowhere"))  # noqa: E731
    eventually(node.port, lambda: node.says("input camera", "nowhere", "map"), lost)
    assert node.track_at(-50, -50) is None


def test_broken_messages_are_counted_and_the_node_goes_on(node):
    link = node.port.publisher("/gevo/estimates", ESTIMATES, qos.LINK)
    header = b"\0\1\0\0" + bytes(8)

    def publish():
        node.camera.publish(header + b"\1\0\0\0\0\0\0\0\xff\xff\xff\x7f")  # Two billion detections.
        node.camera.publish(header + b"\3\0\0\0\xff\xfe\0\0\0\0\0\0")  # A frame_id that is not UTF-8.
        link.publish(header)
        link.publish(header + bytes(70_000))

    reasons = (
        "unreadable message on camera",
        "unreadable message on /gevo/estimates",
        "oversized message on /gevo/estimates",
    )
    eventually(node.port, lambda: all(node.value("tracking", f"dropped: {reason}") for reason in reasons), publish)
    assert see(node, (0, 500), at=(0, 500)).own


def test_tracks_also_come_as_detections_and_markers(node):
    boxes = node.port.collect("/robot/tracks/detections", DETECTIONS)
    markers = node.port.collect("/robot/tracks/markers", "visualization_msgs/msg/MarkerArray")
    eventually(node.port, lambda: boxes and markers)
    track = see(node, (0, 700), at=(0, 700))

    def drawn(action):
        return {m.ns for array in markers for m in array.markers if (m.id, m.action) == (track.id, action)}

    box = eventually(node.port, lambda: [d for array in boxes for d in array.detections if d.id == str(track.id)])[0]
    assert box.bbox.center.position.y == pytest.approx(700, abs=0.3)
    eventually(node.port, lambda: drawn(2))
    assert drawn(0) == drawn(2) == {"covariance", "velocity", "label"}


def test_a_latched_pose_from_before_the_start_widens_the_tracks(node):
    port, pose = node.port, message("geometry_msgs/msg/PoseWithCovarianceStamped", 0.0)
    pose.pose.covariance[0] = pose.pose.covariance[7] = 4.0
    port.publisher("/resting/amcl_pose", "geometry_msgs/msg/PoseWithCovarianceStamped", qos.LATCHED).publish(pose)
    camera, resting = port.publisher("/resting/detections", DETECTIONS), Watched(port, "resting")
    node.processes.node("tracker_node", "resting", {"pose_topic": "amcl_pose", "reduction": "none"})
    track = eventually(port, lambda: resting.track_at(1, 2), lambda: camera.publish(detections([(1, 2)])))
    assert track.covariance[0] > 3.9
