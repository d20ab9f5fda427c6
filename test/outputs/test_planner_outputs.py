"""Tracks for Nav2 and Autoware, through their CDR bytes."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from message_kit import at
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gevo_ros.outputs.objects import as_tracked_objects
from gevo_ros.outputs.points import as_point_cloud
from gevo_ros.parameters.names import settings_from
from gevo_ros.resources import resource
from gevo_ros.settings import SettingsError
from gevo_ros.values import Tracks

AUTOWARE = {
    "ObjectClassification": "uint8 label; float32 probability",
    "Shape": "uint8 type; geometry_msgs/Polygon footprint; geometry_msgs/Vector3 dimensions",
    "TrackedObjectKinematics": "geometry_msgs/PoseWithCovariance pose_with_covariance;"
    "geometry_msgs/TwistWithCovariance twist_with_covariance;"
    "geometry_msgs/AccelWithCovariance acceleration_with_covariance;"
    "uint8 orientation_availability; bool is_stationary",
    "TrackedObject": "unique_identifier_msgs/UUID object_id; float32 existence_probability;"
    "ObjectClassification[] classification; TrackedObjectKinematics kinematics; Shape shape",
    "TrackedObjects": "std_msgs/Header header; TrackedObject[] objects",
}
STORE = get_typestore(Stores.ROS2_JAZZY)
for name, fields in AUTOWARE.items():
    text = "\n".join(map(str.strip, fields.split(";")))
    STORE.register(get_types_from_msg(text, f"autoware_perception_msgs/msg/{name}"))


def make(type_name, **fields):
    return STORE.types[type_name](**fields)


def wire(message):
    return STORE.deserialize_cdr(STORE.serialize_cdr(message, message.__msgtype__), message.__msgtype__)


def tracks_of(states, sizes=(0, 0, 0), heading=0.0, d=2, **changes):
    states = np.array(states, dtype=float).reshape(len(states), -1 if len(states) else 2 * d)
    k, n = states.shape
    tracks = Tracks(
        stamp=at(1.25),
        dimensions=d,
        ids=np.arange(k),
        states=states,
        covariances=np.tile(np.diag(np.arange(1.0, n + 1)), (k, 1, 1)),
        classes=("",) * k,
        sizes=np.broadcast_to(np.array(sizes, dtype=float), (k, 3)),
        last_seen=np.full(k, at(1)),
        own=np.zeros(k, dtype=bool),
        contributors=(("b",),) * k,
        scores=np.full(k, 0.75),
        headings=np.full(k, heading),
        heights=np.full(k, 0.8),
    )
    return replace(tracks, **changes)


def points_of(tracks):
    cloud = wire(as_point_cloud(tracks, "map", make))
    layout = [(field.name, field.offset, field.datatype, field.count) for field in cloud.fields]
    assert layout == [(name, offset, cloud.fields[0].FLOAT32, 1) for name, offset in (("x", 0), ("y", 4), ("z", 8))]
    assert (cloud.header.frame_id, cloud.header.stamp.nanosec, cloud.is_bigendian) == ("map", 250_000_000, False)
    assert len(cloud.data) == cloud.height * cloud.row_step == cloud.width * cloud.point_step
    return np.frombuffer(cloud.data, "<f4").reshape(-1, 3).astype(float)


def objects_of(tracks, scope="a"):
    return wire(as_tracked_objects(tracks, "map", scope, make)).objects


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def yaw_of(entry):
    turn = entry.kinematics.pose_with_covariance.pose.orientation
    return 2 * np.arctan2(turn.z, turn.w)


def test_a_box_is_outlined_along_its_heading_and_a_point_by_a_small_circle():
    tracks = tracks_of([(-9, 0, 0, 0), (10, 5, 0, 0)], [(0, 0, 0), (4, 2, 1.5)], heading=np.arctan2(3, 4))
    points = points_of(tracks)
    box, circle = points[points[:, 0] > 0, :2], points[points[:, 0] < 0, :2]
    along, across = ((box - (10, 5)) @ [[0.8, -0.6], [0.6, 0.8]]).T
    assert np.maximum(abs(along) / 2, abs(across)) == pytest.approx(1, abs=1e-5)
    assert np.hypot(*(circle - (-9, 0)).T) == pytest.approx(0.25, abs=1e-5)
    for ring in (box, circle):
        assert np.hypot(*(ring - np.roll(ring, 1, axis=0)).T).max() <= 0.1 + 1e-5
    assert points[:, 2] == pytest.approx(0.8)


def test_outlines_in_space_of_nothing_of_a_line_and_of_a_huge_box():
    assert points_of(tracks_of([(1, 2, 30, 0, 0, 0)], (1, 1, 1), d=3))[:, 2] == pytest.approx(30)
    assert len(points_of(tracks_of([]))) == len(objects_of(tracks_of([]))) == 0
    line = points_of(tracks_of([(0, 0, 0, 0)], (2, 0, 0), heading=np.nan))
    assert (line[:, 0].min(), line[:, 0].max(), abs(line[:, 1]).max()) == (-1, 1, 0)
    assert len(points_of(tracks_of([(0, 0, 0, 0)], (1e6, 1e6, 1)))) == 1000


class Layer:
    """The rules of Nav2's obstacle layer for a robot at the origin, with its defaults for what is not set.

    A ray clears only the cell in which it ends here, which is the least that Nav2's does.
    """

    def __init__(self, settings):
        self.settings, self.clouds, self.marked = settings, [], set()

    def update(self, now):
        self.marked -= self.cells(now, "clearing", False, "raytrace_max_range", 3.0)
        self.marked |= self.cells(now, "marking", True, "obstacle_max_range", 2.5)

    def cells(self, now, role, default, reach, default_reach):
        found = set()
        for source in map(self.settings.get, self.settings["observation_sources"].split()):
            keep = source.get("observation_persistence", 0.0)
            clouds = [cloud for stamp, cloud in self.clouds if now - stamp <= keep] if keep else [self.clouds[-1][1]]
            low, high = source.get("min_obstacle_height", 0.0), source.get("max_obstacle_height", 0.0)
            for x, y, z in np.concatenate(clouds) if source.get(role, default) else []:
                if low <= z <= high and np.hypot(x, y) <= source.get(reach, default_reach):
                    found.add((x // 0.05, y // 0.05))
        return found


def test_the_costmap_example_follows_a_walker_with_no_trail_and_clears_when_it_has_gone():
    file = yaml.safe_load((resource("config") / "nav2/costmap.yaml").read_text(encoding="utf-8"))
    layer = Layer(file["local_costmap"]["local_costmap"]["ros__parameters"]["track_layer"])
    for step in range(40):
        now = step / 10
        layer.clouds.append((now, points_of(tracks_of([(8, 1.5 * now, 0, 1.5)] * (step < 30)))))
        if step % 5 == 0:
            layer.update(now)
            distances = [np.hypot(0.05 * i - 8, 0.05 * j - 1.5 * now) for i, j in layer.marked]
            assert distances == (pytest.approx([0.25] * 16, abs=0.08) if step < 30 else [])


def test_twist_and_acceleration_are_in_the_objects_frame_and_the_pose_in_the_worlds():
    """A car faces north, drives at 10 m/s, slides east at 1 m/s, and brakes."""
    (car,) = objects_of(tracks_of([(3, 4, 1, 10, 0, -2)], (4, 2, 1.5), heading=np.pi / 2, classes=("Car",)))
    pose, twist = car.kinematics.pose_with_covariance, car.kinematics.twist_with_covariance
    acceleration = car.kinematics.acceleration_with_covariance
    assert [*xyz(pose.pose.position), yaw_of(car)] == pytest.approx([3, 4, 0.8, np.pi / 2])
    assert [*xyz(twist.twist.linear), *xyz(acceleration.accel.linear)] == pytest.approx([10, -1, 0, -2, 0, 0])
    for part, variances in ((pose, [1, 2]), (twist, [4, 3]), (acceleration, [6, 5])):
        assert part.covariance.reshape(6, 6) == pytest.approx(np.diag([*variances, 0, 0, 0, 0]))
    assert (car.shape.type, xyz(car.shape.dimensions), car.existence_probability) == (0, [4, 2, 1.5], 0.75)
    assert (car.kinematics.orientation_availability, car.kinematics.is_stationary) == (1, False)


def test_an_object_with_no_box_is_a_cylinder_that_faces_the_way_it_moves():
    walker, post = objects_of(tracks_of([(0, 0, 7, -3, 4, 1), (5, 5, 0, 0.1, 0.1, 0)], d=3))
    twist = walker.kinematics.twist_with_covariance
    assert [yaw_of(walker), *xyz(twist.twist.linear)] == pytest.approx([np.arctan2(4, -3), 5, 0, 1])
    # Along (-0.6, 0.8) and across (-0.8, -0.6), of variances 4 and 5.
    assert twist.covariance[[0, 1, 7, 14]] == pytest.approx([4.64, -0.48, 4.36, 6])
    assert (walker.shape.type, xyz(walker.shape.dimensions)) == (1, [0.5] * 3)
    assert walker.kinematics.pose_with_covariance.pose.position.z == 7
    assert (yaw_of(post), post.kinematics.orientation_availability, post.kinematics.is_stationary) == (0, 0, True)


def test_classes_get_autowares_labels():
    labels = {"car": 1, "Truck": 2, "bus": 3, "trailer": 4, "motorbike": 5, "Cyclist": 6, "person": 7, "PEDESTRIAN": 7}
    labels |= {"animal": 8, "under_drivable": 11, "": 0, "7": 0, "sofa": 0}
    objects = objects_of(tracks_of([(0, 0, 0, 0)] * len(labels), classes=tuple(labels)))
    assert [[(c.label, c.probability) for c in one.classification] for one in objects] == [
        [(label, 1)] for label in labels.values()
    ]


def test_a_uuid_follows_its_track_and_no_other_robots():
    def uuids(ids, scope):
        return [bytes(one.object_id.uuid) for one in objects_of(tracks_of([(0, 0, 0, 0)] * 2, ids=ids), scope)]

    first, later, other = uuids(np.array([4, 5]), "a"), uuids(np.array([5, 6]), "a"), uuids(np.array([4, 5]), "b")
    assert first[1] == later[0]
    assert len({uuid[:2] for uuid in first + later + other}) == 5


def test_the_objects_cannot_be_fed_back():
    with pytest.raises(SettingsError, match="this node's own output"):
        settings_from({"inputs": ["/a/tracks/objects"]}, namespace="/a", node="tracker")
