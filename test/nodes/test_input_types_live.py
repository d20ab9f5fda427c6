"""A live node that reads markers and other types by their fields, from a file that ROS 2's own parser would refuse."""

import time

import pytest
from ros_kit import Watched, as_header, as_pose, as_xyz, eventually, make, network

from gevo_ros.parameters.blocks import read_fleet

MARKERS, CLOUD, POLYGON = (
    "visualization_msgs/msg/MarkerArray",
    "sensor_msgs/msg/PointCloud",
    "geometry_msgs/msg/Polygon",
)
FILE = """\
amcl:
  ros__parameters:
    note: the robot’s
    nothing:
/robot/tracker:
  ros__parameters:
    name: y
    use_sim_time: off
    peers: []
    tracking.confirm: 002
    inputs: [shapes, cloud, corners, path, misspelt]
    input:
      shapes.classes: [0, people]
      cloud.fields: {objects: points, position: "x, y, z"}
      corners.fields: {objects: points, position: .}
      misspelt.fields: {objects: poses, position: pose.postion}
"""


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    file = tmp_path_factory.mktemp("parameters") / "robot.yaml"
    file.write_text(FILE, encoding="utf-8")
    with network() as (port, processes):
        process = processes.node("tracker_node", "robot", file=file)
        node = Watched(port, "robot")
        node.file = file
        for topic, type_name in {"shapes": MARKERS, "cloud": CLOUD, "corners": POLYGON}.items():
            setattr(node, topic, port.publisher(f"/robot/{topic}", type_name))
        node.path, node.misspelt = (port.publisher(f"/robot/{t}", "nav_msgs/msg/Path") for t in ("path", "misspelt"))
        yield node
        assert process.stop() == 0


def now():
    return as_header(time.time_ns(), "map", make)


def test_markers_are_tracked_by_namespace_with_their_size(node):
    def draw():
        scale = as_xyz("Vector3", (0.5, 0.6, 1.8), make)
        markers = [
            make("visualization_msgs/msg/Marker", header=now(), ns=ns, type=1, pose=as_pose(at, make), scale=scale)
            for ns, at in (("people", (10.0, 1.0, 0.0)), ("walls", (20.0, 1.0, 0.0)))
        ]
        node.shapes.publish(make(MARKERS, markers=markers))

    track = eventually(node.port, lambda: node.track_at(10, 1), draw)
    assert (track.class_id, list(track.size)) == ("people", pytest.approx([0.5, 0.6, 1.8]))
    assert node.track_at(20, 1) is None


def test_another_type_is_read_by_its_fields(node):
    points = [as_xyz("Point32", (x, 5.0, 0.0), make) for x in (100.0, 110.0)]
    eventually(
        node.port,
        lambda: node.track_at(100, 5) and node.track_at(110, 5),
        lambda: node.cloud.publish(make(CLOUD, header=now(), points=points)),
    )


def test_a_type_with_no_header_is_stamped_on_arrival(node):
    message = make(POLYGON, points=[as_xyz("Point32", (200.0, 5.0, 0.0), make)])
    eventually(node.port, lambda: node.track_at(200, 5), lambda: node.corners.publish(message))


def test_an_unsupported_type_gets_its_fields_and_the_lines_to_add(node):
    lines = ("input.path.fields.objects: poses\n", "input.path.fields.position: pose.position\n")
    eventually(node.port, lambda: node.says("input path", "nav_msgs/msg/Path", "poses[].pose.orientation", *lines))


def test_a_wrong_path_is_named_with_the_fields_to_choose_from(node):
    message = make("nav_msgs/msg/Path", header=now(), poses=[make("geometry_msgs/msg/PoseStamped")])
    eventually(
        node.port,
        lambda: node.says("input misspelt", "input.fields.position", "no field postion", "position, orientation"),
        lambda: node.misspelt.publish(message),
    )


def test_the_node_and_replay_read_the_file_alike(node):
    (block,) = read_fleet(node.file)
    settings = block.settings
    assert node.get("name").string_value == settings.name == "y"
    assert node.get("tracking.confirm").integer_value == settings.tracking.confirm == 2
    classes = node.get("input.shapes.classes").string_array_value
    assert tuple(classes) == settings.per_input["shapes"].classes == ("0", "people")
