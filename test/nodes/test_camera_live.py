"""A live node that reads boxes in pixels, follows paths into a known type, and tries its advice on messages."""

import math
import time

import pytest
from ros_kit import DETECTIONS, TF, Watched, as_header, as_pose, as_xyz, detections, eventually, make, network, qos

BOXES, INFO, PATH = "vision_msgs/msg/Detection2DArray", "sensor_msgs/msg/CameraInfo", "nav_msgs/msg/Path"
FILE = """\
/robot/tracker:
  ros__parameters:
    inputs: [front/boxes, mirrored, path, range]
    input.mirrored.fields: {objects: detections, position: "bbox.center.position.x, -bbox.center.position.y"}
"""


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    file = tmp_path_factory.mktemp("parameters") / "robot.yaml"
    file.write_text(FILE, encoding="utf-8")
    with network() as (port, processes):
        process = processes.node("tracker_node", "robot", file=file)
        yield Watched(port, "robot")
        assert process.stop() == 0


def now(frame):
    return as_header(time.time_ns(), frame, make)


def test_a_box_stands_on_the_ground_by_a_camera_info_that_was_latched(node):
    """A level camera 2 m up, with a focal length of 500, sees a foot at (10, -1) 100 rows down and 50 to the right."""
    port, turn = node.port, make("geometry_msgs/msg/Quaternion", x=-0.5, y=0.5, z=-0.5, w=0.5)
    motion = make("geometry_msgs/msg/Transform", translation=as_xyz("Vector3", (0.0, 0.0, 2.0), make), rotation=turn)
    mount = make("geometry_msgs/msg/TransformStamped", header=now("map"), child_frame_id="optical", transform=motion)
    port.publisher("/tf_static", TF, qos.LATCHED).publish(make(TF, transforms=[mount]))
    info = make(
        INFO, header=now("optical"), width=640, height=480, k=[500.0, 0.0, 320.0, 0.0, 500.0, 240.0, 0.0, 0.0, 1.0]
    )
    port.publisher("/robot/front/camera_info", INFO, qos.LATCHED).publish(info)
    centre = make("vision_msgs/msg/Pose2D", position=make("vision_msgs/msg/Point2D", x=370.0, y=300.0))
    bbox = make("vision_msgs/msg/BoundingBox2D", center=centre, size_x=30.0, size_y=80.0)
    entries, publisher = [make("vision_msgs/msg/Detection2D", bbox=bbox)], port.publisher("/robot/front/boxes", BOXES)
    eventually(
        port,
        lambda: node.track_at(10, -1, within=0.01),
        lambda: publisher.publish(make(BOXES, header=now("optical"), detections=entries)),
    )


def test_paths_override_a_detection_array(node):
    publisher = node.port.publisher("/robot/mirrored", DETECTIONS)
    eventually(node.port, lambda: node.track_at(50, -7), lambda: publisher.publish(detections([(50, 7)])))


def test_the_lines_for_an_unsupported_type_are_tried_on_its_messages(node):
    publisher = node.port.publisher("/robot/path", PATH)
    poses = [make("geometry_msgs/msg/PoseStamped", pose=as_pose((1.0, 2.0, 0.0), make))]
    eventually(
        node.port,
        lambda: node.says("input path", "These lines find positions", "input.path.fields.position: pose.position"),
        lambda: publisher.publish(make(PATH, header=now("map"), poses=poses)),
    )


def test_a_range_with_no_track_is_drawn_as_a_circle(node):
    publisher = node.port.publisher("/robot/range", "sensor_msgs/msg/Range")
    drawn = node.port.collect("/robot/tracks/markers", "visualization_msgs/msg/MarkerArray")

    def points():
        return [
            point for array in drawn[-1:] for marker in array.markers if marker.ns == "rays" for point in marker.points
        ]

    eventually(
        node.port,
        points,
        lambda: publisher.publish(make("sensor_msgs/msg/Range", header=now("map"), max_range=9.0, range=3.0)),
    )
    assert [math.hypot(point.x, point.y) for point in points()] == pytest.approx([3.0] * 48)
