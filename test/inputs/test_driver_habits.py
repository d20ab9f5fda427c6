"""What real drivers publish in place of a heading, a size, a stamp or a target, through a whole robot."""

from pathlib import Path

import message_kit as kit
import numpy as np
import pytest
from message_kit import Bench, Listening, at, detection, detections, link, result, yawed
from numpy.testing import assert_allclose
from vendor_kit import HERD, ZED, Input, build, header

from gevo_ros.outputs.diagnostics import OK, WARN
from gevo_ros.robot import Robot

AUTOWARE, RADAR = "autoware_perception_msgs/msg/DetectedObjects", "radar_msgs/msg/RadarTracks"
MARKER = "visualization_msgs/msg/Marker"
OPTICAL = (-0.5, 0.5, -0.5, 0.5)


def given(message, *links, values=None):
    """Return the detections that an agent gets of one message, and the warnings."""
    settings = kit.configured(values)
    robot = Robot(settings, agent=(agent := Listening(settings)))
    robot.transform(kit.tf(*links), at(0), static=True)
    robot.detect(0, message.__msgtype__, message, at(0))
    return agent.seen, robot.take_warnings()


def autoware(orientation, shape):
    motion = {"pose_with_covariance": (((10, 0, 0), orientation),), "orientation_availability": 0}
    return build(AUTOWARE, (header(at(0), "sensor"), [{"shape": shape, "kinematics": motion}]))


def wall(angle):
    """The footprint of 20 by 0.4 m, turned by an angle."""
    corners = np.array([10 + 0.2j, -10 + 0.2j, -10 - 0.2j, 10 - 0.2j]) * np.exp(1j * angle)
    return 2, ([(corner.real, corner.imag) for corner in corners],), (0, 0, 2)


@pytest.mark.parametrize(
    ("message", "size", "heading"),
    [
        (autoware(yawed(0.5), (0, (), (12, 2.5, 3))), (12, 2.5, 3), 0.8),
        (autoware(yawed(0.5), wall(0)), (20, 0.4, 2), 0.8),
        (autoware(yawed(0.5), wall(0.6)), (20, 0.4, 2), 1.4),
        (autoware(yawed(0), wall(np.pi / 2 + 0.2)), (0.4, 20, 2), 0.5),
        (build(RADAR, (header(at(0), "sensor"), [{"position": (9, 0), "size": (12, 2.5, 3)}])), (12, 2.5, 3), 0.3),
        (autoware((0, 0, 0, 0), (0, (), (12, 2.5, 3))), (12, 2.5, 3), np.nan),
        (autoware((0, 0, 0, 0), wall(0.6)), (20, 0.4, 2), np.nan),
    ],
)
def test_a_box_keeps_the_axes_that_it_came_in(message, size, heading):
    seen, _ = given(message, link(0, "map", "sensor", rotation=yawed(0.3)))
    assert_allclose([*seen.sizes[0], *seen.headings], [*size, heading], atol=1e-5)


def test_a_size_with_no_orientation_has_no_heading():
    paths = {"input.fields.objects": "animals", "input.fields.position": "pose", "input.fields.size": "size"}
    seen, _ = given(build(HERD, (1, header(at(0), "map"), [{"pose": ((1, 2),), "size": (2, 1, 1)}])), values=paths)
    assert np.isnan(seen.headings).tolist() == [True]


def test_a_footprint_with_nan_costs_only_its_size():
    seen, _ = given(autoware(yawed(0), (2, ([(np.nan, 0), (1, np.inf)],), (0, 0, 2))), link(0, "map", "sensor"))
    assert (seen.values.tolist(), seen.sizes[0, :2].tolist()) == ([[10, 0]], [0, 0])


PITCH = np.radians(25)
PITCHED = (
    link(0, "map", "body", (0, 0, 1), (0, np.sin(PITCH / 2), 0, np.cos(PITCH / 2))),
    link(0, "body", "optical", rotation=OPTICAL),
)


def oak(depth, up=1):
    """A target 5 m ahead of a camera that is pitched down, and as high as it."""
    position = (0, up * 5 * np.sin(PITCH), 5 * np.cos(PITCH))
    entry = detection((208, 60, 0), size=(50, 170, depth), results=[result(position, (0,), "15", 0.9)])
    return detections(at(0), "optical", entry)


def test_depthais_boxes_are_in_pixels_and_its_y_points_up():
    seen, warnings = given(oak(0.01), *PITCHED)
    assert_allclose(seen.values, [[5, 0]], atol=1e-9)
    assert (seen.sizes, seen.classes) == (None, ("15",))
    assert "y is negated" in warnings[0]


def test_other_boxes_in_pixels_lose_their_size_and_get_the_paths_that_negate_y():
    seen, warnings = given(oak(0, up=-1), *PITCHED)
    assert_allclose(seen.values, [[5, 0]], atol=1e-9)
    assert seen.sizes is None
    paths = {"input.fields.objects": "detections", "input.fields.position": warnings[0].split("'")[1]}
    assert_allclose(given(oak(0), *PITCHED, values=paths)[0].values, [[5, 0]], atol=1e-9)


def test_one_stray_box_does_not_cost_later_ones_their_place_or_size():
    bench = Bench()
    bench.detect(0, detections(at(0), "map", detection((300, 200), results=[result((50, 50))])))
    tracks = bench.watch(lambda stamp: detections(stamp, "map", detection((3, 4), size=(2, 1, 1))), first=0.1)
    assert_allclose([*tracks.states[:, :2].ravel(), *tracks.sizes[0]], [3, 4, 2, 1, 1])


def test_paths_override_a_detection_array_in_replay(gevo):
    from bag_builder import read, write

    stamps = [at(i / 10) for i in range(10)]
    write("bag", [(t, "/a/detections", detections(t, "map", detection((1, 2), size=(7, 8, 0)))) for t in stamps])
    paths = ("--set", "input.fields.objects=detections", "--set", "input.fields.position=bbox.size")
    gevo.summary("bag", *paths, "--out", "out")
    (track,) = read(Path("out"), "/a/tracks")[-1][1].tracks
    assert_allclose(track.state[:2], (7, 8), atol=1e-6)


def test_zed_skeletons_are_one_class():
    labels = ("Body_0", "Body_17", "Body_armour")
    objects = [
        {"label": label, "label_id": i, "position": (1, i), "tracking_state": 1} for i, label in enumerate(labels)
    ]
    reading = Input().read(ZED, header=header(at(0), "map"), objects=objects)
    assert (reading.classes, reading.ids) == (["Person", "Person", "Body_armour"], ["0", "1", "2"])


def uncertain_pose(stamp, variances, orientation):
    pose = kit.uncertain((0, 0), variances, orientation)
    return kit.make("geometry_msgs/msg/PoseWithCovarianceStamped", header=kit.header(stamp, "map"), pose=pose)


@pytest.mark.parametrize(
    "message",
    [
        lambda stamp: kit.pose_stamped(stamp, "map", (0, 0)),
        lambda stamp: kit.point_stamped(stamp, "", (0, 0)),
        lambda stamp: kit.pose_array(stamp, "map", (0, 0)),
        lambda stamp: kit.pose((0, 0)),
        lambda stamp: uncertain_pose(stamp, (0,), kit.UPRIGHT),
        lambda stamp: uncertain_pose(stamp, (0.1, 0.1), (0, 0, 0, 0)),
        lambda stamp: kit.odometry(stamp, "map", (0, 0), (0,), orientation=(0, 0, 0, 0)),
        lambda stamp: detections(stamp, "map", detection((0, 0), (0,))),
    ],
)
def test_a_pose_of_zeros_is_no_target(message):
    bench = Bench()
    assert (len(bench.watch(message).ids), bench.robot.drops) == (0, {"no target": 10})


@pytest.mark.parametrize(
    "message",
    [
        lambda stamp: kit.pose_stamped(stamp, "map", (1e-9, 0)),
        lambda stamp: uncertain_pose(stamp, (0.1, 0.1), kit.UPRIGHT),
        lambda stamp: kit.odometry(stamp, "map", (0, 0), (0,)),
    ],
)
def test_a_measured_target_at_the_origin_is_tracked(message):
    assert_allclose(Bench().watch(message).states, np.zeros((1, 4)), atol=1e-6)


@pytest.mark.parametrize(
    "message",
    [
        kit.pose_array(0, "laser", (3, 4)),
        kit.point_stamped(0, "laser", (3, 4)),
        detections(0, "laser", detection((3, 4))),
        kit.track_array(0, "laser", kit.track(1, (3, 4), np.eye(2))),
    ],
    ids=lambda message: message.__msgtype__,
)
def test_every_type_with_a_stamp_of_zero_takes_its_arrival_with_one_warning(message):
    bench = Bench()
    bench.transform(0, link(0, "map", "laser", (1, 0)), static=True)
    tracks = bench.watch(lambda _: message)
    assert_allclose(tracks.states[:, :2], [[4, 4]], atol=1e-6)
    assert (at(0.8) <= tracks.last_seen[0] <= at(0.9), bench.robot.drops) == (True, {})
    assert sum("stamp is 0" in warning for warning in bench.robot.take_warnings()) == 1
    assert bench.diagnostic("input detections").level == WARN


def test_an_empty_message_takes_its_arrival_only_if_the_others_do():
    reader, kind = Input(), "geometry_msgs/msg/PoseArray"
    for stamp, expected in ((at(0), 0), (0, at(2))):
        reader.read(kind, at(1), header=header(stamp, "map"), poses=[((1, 1),)])
        assert reader.read(kind, at(2)).stamp == expected


@pytest.mark.parametrize("message", [kit.pose((3, 4)), kit.xyz((3, 4))], ids=lambda message: message.__msgtype__)
def test_a_bare_pose_or_point_is_in_the_world_frame_and_of_now(message):
    bench = Bench()
    assert_allclose(bench.watch(lambda _: message).states[:, :2], [[3, 4]])
    assert bench.diagnostic("input detections").level == OK


def test_single_markers_are_objects_and_their_labels_say_nothing():
    bench = Bench()
    for tick in range(10):
        for kind, action, y in ((3, 0, 4), (9, 0, 8), (3, 2, 12)):
            fields = {"header": header(at(tick / 10), "map"), "type": kind, "action": action, "pose": ((3, y),)}
            bench.run(tick / 10).robot.detect(0, MARKER, build(MARKER, fields | {"scale": (1, 1, 2)}), bench.now)
    tracks = bench.run(1).tracks
    assert_allclose([*tracks.states[:, :2].ravel(), *tracks.sizes[0]], [3, 4, 1, 1, 2])
    assert (bench.robot.drops, bench.diagnostic("input detections").level) == ({"no shape": 10}, OK)
