"""From each message type to detections in the world frame, against values worked out by hand or by sampling."""

import sys

import message_kit as kit
import numpy as np
import pytest
from message_kit import UPRIGHT, at, detection, detections, result, yawed
from scipy.spatial.transform import Rotation

from gevo_ros.inputs.conversion import Converter
from gevo_ros.inputs.health import Health
from gevo_ros.inputs.localization import OwnPose
from gevo_ros.inputs.readers import READERS
from gevo_ros.inputs.transforms import Transform

T = at(0)
HUGE = sys.float_info.max
OPTICAL = Rotation.from_matrix([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
EVERY_TYPE = [
    detections(T, "camera", detection((1, 2, 3))),
    kit.pose_array(T, "camera", (1, 2, 3)),
    kit.pose_stamped(T, "camera", (1, 2, 3)),
    kit.point_stamped(T, "camera", (1, 2, 3)),
    kit.pose_with_covariance(T, "camera", (1, 2, 3)),
    kit.pose((1, 2, 3)),
    kit.xyz((1, 2, 3)),
    kit.odometry(T, "camera", (1, 2, 3)),
    kit.track_array(T, "camera", kit.track(4, (1, 2, 3), np.eye(3)), dimensions=3),
]


def convert(message, values=None, rotation=UPRIGHT, translation=(0, 0, 0), pose=None, health=None, drifted=None):
    settings = kit.configured(values)
    converter = Converter(0, settings.input, settings.model.dimensions, settings.order, health or Health("in", []))
    reading = converter.select(READERS[message.__msgtype__](kit.received(message)))
    own = pose and OwnPose.from_message(pose)
    return converter.convert(reading, Transform((*translation, *rotation), drifted), own)


def one(variances, *args, **kwargs):
    """The covariance in the world of a single detection."""
    (covariance,) = convert(detections(T, "camera", detection((1, 2, 3), variances)), *args, **kwargs).covariances
    return covariance


def close(actual, expected, atol=1e-12):
    np.testing.assert_allclose(actual, expected, atol=atol)


def test_every_input_type_has_a_case():
    assert {message.__msgtype__ for message in EVERY_TYPE} == set(READERS)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("message", EVERY_TYPE, ids=lambda message: message.__msgtype__)
def test_each_type_reaches_the_world_frame(message, dimensions):
    seen = convert(message, {"model.dimensions": dimensions}, yawed(np.pi / 2), (10, 20, 30))
    close(seen.values, [[8, 21, 33][:dimensions]])
    assert seen.stamp == (T if hasattr(message, "header") else 0)
    assert seen.filtered == (message.__msgtype__ == "gevo_ros/msg/TrackArray")


@pytest.mark.parametrize("message", [detections(T, ""), kit.pose_array(T, ""), kit.track_array(T, "", dimensions=0)])
def test_an_empty_message_gives_no_detections(message):
    seen = convert(message, {"input.noise_floor": 1, "input.min_score": 1, "input.classes": ["a"]})
    assert seen.values.shape == (0, 2)
    assert seen.covariances.shape == (0, 2, 2)


@pytest.mark.parametrize("variances", [(0,), (-1,), (-1, 5, 5)], ids=["zeros", "minus one", "minus one and more"])
def test_no_covariance_means_the_default_noise_and_one_warning(variances):
    warnings = []
    health = Health("camera/detections", warnings)
    for _ in range(3):
        close(one(variances, {"input.noise": 0.5, "input.noise_scale": 9}, health=health), 0.25 * np.eye(2))
    close(convert(kit.pose_array(T, "", (1, 2)), {"input.noise": 0.5}, health=health).covariances[0], 0.25 * np.eye(2))
    (warning,) = warnings
    assert all(part in warning for part in ("camera/detections", "0.5 m", "input.noise"))


def test_a_planar_covariance_needs_the_default_only_in_space():
    warnings = []
    close(one((4, 1), health=Health("in", warnings)), np.diag([4, 1]))
    assert not warnings
    close(one((4, 1), {"model.dimensions": 3}, health=Health("in", warnings)), np.diag([4, 1, 0.09]))
    assert warnings


@pytest.mark.parametrize("unused", [HUGE, 1e6, 99999])
@pytest.mark.parametrize("rotation", [UPRIGHT, Rotation.from_euler("zx", (1, 0.02)).as_quat()], ids=["level", "tilted"])
def test_a_vast_variance_on_unused_axes_changes_nothing(unused, rotation):
    close(one((4, 0.01, *[unused] * 4), rotation=rotation), one((4, 0.01), rotation=rotation))


def test_a_vast_variance_on_a_tracked_axis_stays_vast_and_finite():
    close(one((0.01, 0.01, HUGE), rotation=OPTICAL.as_quat()), np.diag([1e6, 0.01]), atol=1e-8)
    close(one((4, 1, HUGE), {"model.dimensions": 3}), np.diag([4, 1, 1e6]))


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (detection((np.nan, 0)), "bad detection"),
        (detection((1, np.inf)), "bad detection"),
        (detection((1, HUGE)), "bad detection"),
        (detection((1, 1), (np.nan, 1, 1)), "bad detection"),
        (detection((1, 1), (1, np.inf, 1)), "bad detection"),
        (detection((1, 1), [[1, 2], [2, 1]]), "bad covariance"),
        (detection((1, 1), [[1, HUGE], [HUGE, 1]]), "bad covariance"),
        (detection((1, 1), [[0, 0.01], [0.01, -1e-3]]), "bad covariance"),
        (detection((1, 1), (1, -1, 1)), "bad covariance"),
    ],
)
def test_only_the_bad_detection_of_several_is_dropped(bad, reason):
    health = Health("in", [])
    first, last = detection((5, 0), name="a", size=(1, 1, 1)), detection((7, 0), class_id="car", name="c")
    seen = convert(detections(T, "", first, bad, last), {"input.noise_floor": 0.01}, health=health)
    close(seen.values, [[5, 0], [7, 0]])
    close(seen.covariances, [0.01 * np.eye(2)] * 2)
    close(seen.sizes, [[1, 1, 1], [0, 0, 0]])
    assert (seen.ids, seen.classes, health.drops) == (("a", "c"), ("person", "car"), {reason: 1})


def test_a_singular_covariance_becomes_invertible():
    assert np.linalg.eigvalsh(one([[1, 1], [1, 1]]))[0] > 0


def test_a_yawed_sensor_turns_its_covariance():
    close(one((4, 0.01), rotation=yawed(np.pi / 2)), np.diag([0.01, 4]))


def test_a_tilted_optical_frame_is_rotated_in_space_before_the_height_is_dropped():
    down = np.radians(30)
    rotation = (Rotation.from_euler("y", down) * OPTICAL).as_quat()
    seen = convert(detections(T, "optical", detection((1, 0, 10), (0.01, 0.04, 4))), rotation=rotation)
    close(seen.values, [[10 * np.cos(down), -1]])
    close(seen.covariances[0], np.diag([4 * 0.75 + 0.04 * 0.25, 0.01]))


def test_the_best_hypothesis_gives_the_position_and_the_box_does_where_it_has_none():
    ranked = [result((9, 9), score=np.nan), result((8, 8), score=0.2), result((2, 0), (4, 4), "car", 0.7)]
    seen = convert(
        detections(
            T,
            "",
            detection((320, 240), results=ranked),
            detection((3, 0), results=[]),
            detection((4, 0), results=[result((0, 0), (1, 1))]),
        )
    )
    close(seen.values, [[2, 0], [3, 0], [4, 0]])
    close(seen.covariances[:, 0, 0], [4, 0.09, 1])
    assert seen.classes == ("car", "", "person")


def test_an_array_with_an_empty_header_takes_its_first_detections():
    entry = detection((1, 1))
    entry.header = kit.header(T, "/camera")
    for array, expected in [((0, ""), (T, "camera")), ((T + 1, "lidar"), (T + 1, "lidar"))]:
        reading = kit.received(detections(*array, entry))
        assert (reading.stamp, reading.frame) == expected


def test_scale_multiplies_deviations_and_then_the_floor_raises_only_the_thin_direction():
    turn = Rotation.from_euler("z", 0.5)
    plane = turn.as_matrix()[:2, :2]
    values = {"input.noise_scale": 2, "input.noise_floor": 0.5}
    close(one((1, 0.01, 1), values, turn.as_quat()), plane @ np.diag([4, 0.25]) @ plane.T)


def test_score_and_class_filters_count_what_they_drop_without_a_warning():
    warnings = []
    health, values = Health("in", warnings), {"input.min_score": 0.5, "input.classes": ["person", 7]}
    entries = [("person", 0.5), ("person", 0.4), ("car", 0.9), ("7", 0.9), ("person", np.nan)]
    message = detections(T, "", *(detection((i, 1), class_id=c, score=s) for i, (c, s) in enumerate(entries)))
    close(convert(message, values, health=health).values[:, 0], [0, 3])
    assert (health.drops, warnings) == ({"low score": 2, "other class": 1}, [])
    assert len(convert(kit.pose_array(T, "", (1, 1)), values).values) == 1


def test_ids_are_passed_on_unless_shared_or_unwanted():
    message = detections(T, "", *(detection((i, 1), name=name) for i, name in enumerate("abb")))
    assert convert(message).ids == ("a", "", "")
    assert convert(message, {"input.use_ids": False}).ids is None
    assert convert(kit.pose_array(T, "", (1, 1))).ids is None
    for single in EVERY_TYPE[2:6]:
        assert convert(single).ids == ("0",)


def test_the_persistent_share_splits_the_covariance():
    message = detections(T, "", detection((1, 1), (4, 1)))
    assert convert(message).persistent is None
    for values, share in [({"input.persistent": 0.75}, 0.75), ({"input.filtered": True}, 1)]:
        seen = convert(message, values)
        close(seen.persistent[0], share * np.diag([4, 1]))
        close(seen.covariances[0], (1 - share) * np.diag([4, 1]))


def test_an_odometrys_twist_is_in_its_child_frame():
    planar = (HUGE,) * 3
    message = kit.odometry(T, "odom", (1, 0), (1, 2, *planar, 0.01), (2, 0), (0.3, 0.1, *planar), yawed(np.pi / 2))
    seen = convert(message)
    close(seen.values, [[1, 0, 0, 2]])
    close(seen.covariances[0], np.diag([1, 2, 0.1 + 2**2 * 0.01, 0.3]))
    seen = convert(message, rotation=yawed(np.pi / 2), translation=(5, 5, 0))
    close(seen.values, [[5, 6, -2, 0]])
    close(seen.covariances[0], np.diag([2, 1, 0.3, 0.14]))


def test_an_odometry_gives_only_its_position_if_its_twist_cannot_be_used():
    assert convert(kit.odometry(T, "", (1, 0))).values.shape == (1, 2)
    assert convert(kit.odometry(T, "", (1, 0), twist=(-1,))).values.shape == (1, 2)
    assert convert(kit.odometry(T, "", (1, 0), velocity=(1, 0), orientation=(0, 0, 0, 0))).values.shape == (1, 2)
    assert convert(kit.odometry(T, "", (1, 0), twist=(1, 1))).values.shape == (1, 4)


@pytest.mark.parametrize(("motion", "n"), [("cv", 4), ("ca", 6)])
def test_a_track_array_keeps_the_derivatives_of_the_model_with_their_correlations(motion, n):
    root = np.random.default_rng(0).normal(size=(6, 6))
    state, covariance = np.arange(6.0), root @ root.T
    message = kit.track_array(T, "odom", kit.track(9, state, covariance, "car"))
    seen = convert(message, {"model.motion": motion}, yawed(np.pi / 2), (10, 0, 0))
    turn = np.kron(np.eye(3), [[0, -1], [1, 0]])
    close(seen.values[0], (turn @ state + [10, 0, 0, 0, 0, 0])[:n])
    close((seen.covariances + seen.persistent)[0], (turn @ covariance @ turn.T)[:n, :n])
    assert (seen.filtered, seen.ids, seen.classes) == (True, ("9",), ("car",))


def test_a_track_whose_lengths_disagree_is_dropped_alone():
    good = [kit.track(i, (i, 0, 0, 0), np.eye(4)) for i in (1, 2)]
    bad = [kit.track(3, (1, 2, 3), np.eye(3)), kit.track(4, (1, 2, 3, 4), np.eye(3)), kit.track(5, (), ())]
    health = Health("in", [])
    assert convert(kit.track_array(T, "", *bad, *good), health=health).ids == ("1", "2")
    assert health.drops == {"bad detection": 3}


def test_the_robots_yaw_error_grows_with_the_lever_arm():
    pose = kit.pose_with_covariance(T, "map", (100, 50), (0.04, 0.09, HUGE, HUGE, 1e3, 1e-4))
    seen = convert(detections(T, "map", detection((110, 50, 2)), detection((100, 50, 2))), pose=pose)
    close(seen.persistent, [np.diag([0.04, 0.09 + 10**2 * 1e-4]), np.diag([0.04, 0.09])], atol=1e-5)
    close(seen.covariances, [0.01 * np.eye(2)] * 2)


@pytest.mark.parametrize("flat", [False, True], ids=["every axis", "a large yaw error alone"])
def test_the_pose_covariance_matches_sampled_pose_errors(flat):
    rng = np.random.default_rng(2)
    root = np.diag([0.01, 0.01, 0.01, 0, 0, 0.3]) if flat else rng.normal(size=(6, 6)) * ([[0.1]] * 3 + [[0.01]] * 3)
    robot, state = np.array([5.0, -3, 1]), np.array([9.0, 2, 3, 1, -2, 0.5])
    pose = kit.pose_with_covariance(T, "map", robot, root @ root.T)
    message = kit.track_array(T, "map", kit.track(1, state, 1e-8 * np.eye(6)), dimensions=3)
    (spread,) = convert(message, {"model.dimensions": 3}, pose=pose).persistent
    draws = rng.normal(size=(40_000, 6)) @ root.T
    turns = Rotation.from_rotvec(draws[:, 3:])
    errors = np.hstack([turns.apply(state[:3] - robot) + robot + draws[:, :3], turns.apply(state[3:])]) - state
    moment = errors.T @ errors / len(errors)
    close(spread, moment, atol=0.12 * moment.max() if flat else 0.03 * moment.max())
    assert np.trace(np.linalg.solve(spread[:3, :3], moment[:3, :3])) / 3 == pytest.approx(1, abs=0.1)


def test_a_pose_in_another_frame_turns_with_it():
    own = OwnPose.from_message(kit.odometry(T, "/odom", (1, 0), (4, 1, 0, 0.2, 0.1, 0.3)))
    moved = own.moved((10, 0, 0, *yawed(np.pi / 2)), "map")
    close(moved.position, [10, 1, 0])
    close(moved.covariance, np.diag([1, 4, 0, 0.1, 0.2, 0.3]))
    assert own.frame == "odom"


def test_the_drift_of_a_transform_that_stands_in_is_a_persistent_error():
    seen = convert(detections(T, "base", detection((1, 0))), drifted=(0, 0.5, 0, *UPRIGHT))
    close(seen.values, [[1, 0]])
    close(seen.persistent[0], np.diag([0, 0.25]))
