"""Each stack's messages, filled as its driver fills them."""

import numpy as np
import pytest
from message_kit import at, link, tf, yawed
from numpy.testing import assert_allclose
from vendor_kit import ZED, Input, header

T = at(1)
MAP, CAMERA = header(T, "map"), header(T, "camera")
QUARTER = yawed(np.pi / 2)
DETECTED, TRACKED = (f"autoware_perception_msgs/msg/{name}Objects" for name in ("Detected", "Tracked"))
RADAR, YOLO = "radar_msgs/msg/RadarTracks", "yolo_msgs/msg/DetectionArray"
MARKERS = "visualization_msgs/msg/MarkerArray"


def car(shape=(0, (), (4, 2, 1.5)), score=0.75, **flags):
    """At (1, 2, 3), heading along y at 10 m/s."""
    motion = {
        "pose_with_covariance": (((1, 2, 3), QUARTER), np.diag([0.1, 0.2, 0.3, 0, 0, 0])),
        "twist_with_covariance": (((10, 0, 0),), np.diag([4, 0.25, 0, 0, 0, 0])),
    }
    classes = [(2, 0.3), (1, 0.7)]
    return {"existence_probability": score, "classification": classes, "shape": shape, "kinematics": motion | flags}


@pytest.mark.parametrize("package", ["autoware_perception_msgs", "autoware_auto_perception_msgs"])
def test_an_autoware_track_is_filtered_and_its_twist_is_along_its_own_axes(package):
    track = car(orientation_availability=2) | {"object_id": ([1] + [0] * 15,)}
    reading = Input().read(f"{package}/msg/TrackedObjects", header=MAP, objects=[track])
    assert_allclose(reading.values, [[1, 2, 3, 0, 10, 0]], atol=1e-12)
    assert_allclose(reading.covariances[0][:5, :5], np.diag([0.1, 0.2, 0.3, 0.25, 4]), atol=1e-12)
    assert_allclose([*reading.sizes[0], *reading.orientations[0]], [4, 2, 1.5, *QUARTER])
    assert (reading.stamp, reading.frame, reading.filtered) == (T, "map", True)
    assert (reading.ids, reading.classes, reading.scores) == (["01" + "00" * 15], ["car"], [0.75])


def test_what_an_autoware_detection_does_not_flag_as_filled_is_not_used():
    reading = Input().read(DETECTED, header=MAP, objects=[car(), car(has_twist=True, has_position_covariance=True)])
    assert reading.values.shape == (2, 3)
    assert_allclose(reading.covariances, [np.zeros((3, 3)), np.diag([0.1, 0.2, 0.3])])
    assert (reading.ids, reading.filtered) == (None, False)
    moving = Input().read(DETECTED, header=MAP, objects=[car(has_twist=True)])
    assert_allclose(moving.values[0, 3:], [0, 10, 0], atol=1e-12)
    assert_allclose(moving.covariances[0, 3:, 3:], np.eye(3), atol=1e-12)


def test_autowares_clusters_have_a_footprint_and_no_score():
    polygon, cylinder = (2, ([(-1, -0.5), (2, -0.5), (0, 0.5)],), (0, 0, 1)), (1, (), (0.5, 0, 1.75))
    reading = Input().read(DETECTED, header=MAP, objects=[car(polygon, 0), car(cylinder, 0)])
    assert_allclose(reading.sizes, [[3, 1, 1], [0.5, 0.5, 1.75]])
    assert reading.scores is None


def echo(**more):
    spreads = {"position_covariance": (4, 0.5, 0, 1, 0, 1e6), "velocity_covariance": (0.25, 1e6, 0, 2, 0, 1e6)}
    return {"position": (30, 2, 0), "velocity": (-5, 0, 0), "classification": 32002} | spreads | more


def test_a_radars_covariances_are_upper_triangles_in_which_a_huge_correlation_is_none():
    reading = Input().read(RADAR, header=MAP, tracks=[echo(), echo(classification=2)])
    assert_allclose(reading.covariances[0, :2, :2], [[4, 0.5], [0.5, 1]])
    assert_allclose(reading.covariances[0, 3:5, 3:5], [[0.25, 0], [0, 2]])
    assert (reading.classes, reading.ids, reading.scores, reading.filtered) == (["truck", ""], ["", ""], None, True)


def test_velocities_that_were_never_filled_in_are_not_used():
    assert Input().read(RADAR, header=MAP, tracks=[{"position": (30, 2, 0)}]).values.shape == (1, 3)


@pytest.mark.parametrize(("speed", "turn", "columns"), [(0, 0, 6), (5, 0, 3), (0, 0.2, 3), (None, None, 3)])
def test_a_velocity_that_may_be_relative_is_used_only_while_the_sensor_stands_still(speed, turn, columns):
    radar = Input()
    for t in () if speed is None else (0, 1):
        radar.transforms.add(tf(link(at(t), "map", "camera", (speed * t, 0), yawed(turn * t))), at(t), static=False)
    reading = radar.read(RADAR, header=CAMERA, tracks=[echo()])
    assert_allclose(reading.values, [[30, 2, 0, -5, 0, 0][:columns]])
    assert reading.covariances.shape == (1, columns, columns)


def person(state, position=(3, 1, 0), **more):
    box = {"dimensions_3d": (0.5, 1.75, 0.25), "position_covariance": (0.5, 0, 0.125, 0.25, 0, 1)}
    return (
        {"label": "Person", "label_id": 4, "confidence": 80, "position": position, "tracking_state": state} | box | more
    )


@pytest.mark.parametrize("package", ["zed_msgs", "zed_interfaces"])
def test_a_tracking_zed_gives_only_what_it_sees(package):
    zed, objects = Input(), [person(0), person(1), person(2), person(3), person(1, (np.nan,) * 3)]
    reading = zed.read(f"{package}/msg/ObjectsStamped", header=CAMERA, objects=objects)
    assert_allclose(reading.values, [[3, 1, 0]])
    assert_allclose(reading.covariances, [[[0.5, 0, 0.125], [0, 0.25, 0], [0.125, 0, 1]]])
    assert_allclose(reading.sizes, [[0.25, 0.5, 1.75]])
    assert (reading.scores, reading.ids, reading.classes, reading.filtered) == ([0.8], ["4"], ["Person"], True)
    assert (zed.health.drops, zed.warnings) == ({"not seen by the detector": 3, "no depth": 1}, [])


def test_a_zed_that_does_not_track_gives_measurements():
    objects = [person(0, label_id=-1, velocity=(np.nan,) * 3, position_covariance=(np.nan,) * 6)]
    reading = Input().read(ZED, header=MAP, objects=objects)
    assert (reading.values.tolist(), reading.ids, reading.filtered) == ([[3, 1, 0]], None, False)
    assert not reading.covariances.any()
    assert not len(Input().read(ZED, header=MAP, objects=[person(0, tracking_available=True)]).values)


def test_yolos_boxes_are_in_their_own_frame_which_empty_messages_keep():
    yolo, box = Input(), (((2, 1, 0.5), (0, 0, 0, 1)), (0.3, 0.5, 1.7), "base_link")
    found = [{"class_name": "dog", "score": 0.5, "id": "9", "bbox3d": box}, {"class_name": "kite"}]
    reading = yolo.read(YOLO, header=CAMERA, detections=found)
    assert (reading.frame, reading.values.tolist(), reading.sizes.tolist()) == ("base_link", [[2, 1, 0.5]], [[*box[1]]])
    assert (reading.classes, reading.scores, reading.ids, reading.filtered) == (["dog"], [0.5], ["9"], False)
    assert (yolo.read(YOLO, header=CAMERA).frame, yolo.health.drops, yolo.warnings) == (
        "base_link",
        {"no depth": 1},
        [],
    )
    yolo.read(YOLO, header=CAMERA, detections=found[1:])
    assert "detections_3d" in yolo.warnings[0]


def test_depthai_has_y_up_and_gives_zero_for_a_failed_depth():
    oak, found = Input(), [([("3", 0.25), ("15", 0.5)], (1, 0.5, 4), False, "7"), ([("15", 0.9)], (0, 0, 0))]
    reading = oak.read("depthai_ros_msgs/msg/SpatialDetectionArray", header=CAMERA, detections=found)
    assert (reading.values.tolist(), reading.classes, reading.scores) == ([[1, -0.5, 4]], ["15"], [0.5])
    assert (reading.ids, oak.health.drops) == (None, {"no depth": 1})


def marker(kind, position=(0, 0, 0), turn=(), **more):
    return {"header": MAP, "type": kind, "pose": (position, turn), "scale": (1, 2, 3), "ns": "cars"} | more


def test_solid_markers_are_objects_and_the_rest_decorates_them():
    shapes = Input()
    markers = [
        {"action": 3},
        marker(1, (1, 0, 0), QUARTER, id=5),
        marker(3, (2, 0, 0), ns="people"),
        *(marker(kind, (9, 9, 9), points=[(0, 0, 0)] * 8) for kind in (0, 5, 8, 9)),
        marker(1, (9, 9, 9), action=2),
        marker(2, (9, 9, 9), header=CAMERA),
    ]
    reading = shapes.read(MARKERS, markers=markers)
    assert (reading.stamp, reading.frame, reading.values.tolist()) == (T, "map", [[1, 0, 0], [2, 0, 0]])
    assert (reading.ids, reading.classes, reading.scores) == (["cars/5", "people/0"], ["cars", "people"], None)
    assert_allclose(np.hstack([reading.sizes, reading.orientations]), [[1, 2, 3, *QUARTER], [1, 2, 3, 0, 0, 0, 1]])
    assert shapes.health.drops == {"other frame": 1}


def test_an_outline_gives_its_box_and_a_path_nothing():
    floor = [(-2, -1), (-2, 1), (2, 1), (2, -1)]
    edges = [(*floor[(i + end) % 4], z) for z in (0, 1.5) for i in range(4) for end in (0, 1)]
    path = marker(4, points=[(i, 0, 0) for i in range(9)])
    reading = Input().read(MARKERS, markers=[marker(5, (10, 20, 0), yawed(0.5), points=edges), path])
    assert_allclose([*reading.values, *reading.sizes], [[10, 20, 0.75], [4, 2, 1.5]])
    assert 2 * np.arctan2(*reading.orientations[0, 2:]) % np.pi == pytest.approx(0.5)


def test_each_point_of_a_list_is_an_object():
    reading = Input().read(MARKERS, markers=[marker(7, (10, 0, 0), QUARTER, points=[(1, 0, 0), (0, 2, 0)])])
    assert_allclose(reading.values, [[10, 1, 0], [8, 0, 0]], atol=1e-12)


def test_markers_with_no_stamp_take_their_arrival_but_deletions_alone_say_nothing():
    shapes = Input()
    assert shapes.read(MARKERS, T).stamp == T
    assert shapes.read(MARKERS, T, markers=[{"action": 3, "header": MAP}]).stamp == 0
    assert not shapes.warnings
    assert shapes.read(MARKERS, T, markers=[marker(1, header=header(0, "map"))]).stamp == T
    assert "no stamp" in shapes.warnings[0]


def test_markers_of_text_alone_are_reported():
    shapes = Input()
    assert not len(shapes.read(MARKERS, markers=[marker(9)]).values)
    assert "no cube" in shapes.warnings[0]
