"""`Range`, polar `input.fields` and boxes in 3-D: from messages to what the agent is given, and on to the outputs."""

import json
from pathlib import Path

import message_kit as kit
import numpy as np
import pytest
from bag_builder import DATA, needs_data, read, write
from camera_kit import PLACE, SIZE, TURN, K, box, boxes, camera_info, foot, mount
from message_kit import Bench, Listening, at, link
from numpy.testing import assert_allclose
from ray_kit import measure
from scipy.spatial.transform import Rotation

from gevo_ros.bags.writer import _make_padded
from gevo_ros.inputs.names import CAMERA_INFO
from gevo_ros.outputs.markers import Markers
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.settings import SettingsError
from gevo_ros.tracking.polar import in_view

CONFIG = Path(__file__).parents[2] / "config"
SPACE = {"model.dimensions": 3}
TARGET = np.array([11.0, 7.0, 2.5])
TILT = Rotation.from_euler("xyz", (10, -20, 70), degrees=True)


def ranged(value, stamp=None, frame="sensor", least=0.5, most=30.0, variance=0.0):
    header = kit.header(stamp or at(0), frame)
    limits = {"field_of_view": 1.0, "min_range": least, "max_range": most}
    return kit.make("sensor_msgs/msg/Range", header=header, radiation_type=0, range=value, variance=variance, **limits)


def given(message, values=None, turn=TILT):
    """Return what the agent gets of a message from a sensor at `PLACE`, and the bench."""
    bench = Bench(values, agent=(agent := Listening(kit.configured(values))))
    bench.transform(0, link(0, "map", "sensor", PLACE, turn.as_quat()), static=True)
    bench.robot.calibrate(0, CAMERA_INFO, camera_info(frame="sensor"), at(0))
    bench.robot.detect(0, message.__msgtype__, message, at(0))
    return agent.seen, bench


def polar(numbers, *names, **values):
    """Read the x, y and z of a pose as a range, a bearing and an elevation."""
    paths = {f"input.fields.{name}": f"position.{'xyz'['rbe'.index(name[0])]}" for name in names}
    message = kit.make("geometry_msgs/msg/PoseArray", header=kit.header(at(0), "sensor"), poses=[kit.pose(numbers)])
    return given(message, {"input.fields.objects": "poses", **paths, **values})


@pytest.mark.parametrize(("variance", "expected"), [(0.0, 0.2**2), (0.25, 0.25)])
def test_a_range_is_from_its_frames_origin_to_a_target_on_the_ground(variance, expected):
    seen, bench = given(ranged(7.5, variance=variance), {"input.noise": 0.2, "input.ground": 1.5})
    assert (seen.polar, seen.values.tolist(), bench.robot.take_warnings()) == (("range",), [[7.5]], [])
    assert_allclose(seen.covariances, [[[expected]]])
    assert_allclose(seen.mount.position, PLACE - (0, 0, 1.5))
    assert seen.mount.limits.tolist() == [[0.5, 30], [-0.5, 0.5], [-0.5, 0.5]]


@pytest.mark.parametrize("value", [0.4, 31.0, np.inf, -np.inf, np.nan])
def test_a_range_outside_its_limits_is_a_look_that_saw_nothing(value):
    seen, bench = given(ranged(value))
    assert (seen.polar, seen.values.shape, bench.robot.take_warnings()) == (("range",), (0, 1), [])
    assert_allclose(seen.mount.position, PLACE)


def test_limits_that_were_never_filled_in_are_none():
    assert given(ranged(70.0, least=0.0, most=0.0))[0].values.tolist() == [[70]]


def test_a_range_with_both_angles_is_a_position_with_the_spread_that_they_give():
    r, b, e = np.random.default_rng(0).normal((20, 0.6, 0.4), (0.3, 0.02, 0.02), (200_000, 3)).T
    points = PLACE + TILT.apply((r * [np.cos(e) * np.cos(b), np.cos(e) * np.sin(b), np.sin(e)]).T)
    seen, bench = polar((20, 0.6, 0.4), "range", "bearing", "elevation", **SPACE)
    assert_allclose(seen.values[0], points.mean(axis=0), atol=0.02)
    assert_allclose(seen.covariances[0], np.cov(points.T), atol=0.002)
    assert "input.angle_noise (0.02 rad) is assumed" in bench.robot.take_warnings()[0]


def test_in_the_plane_a_range_and_a_bearing_are_a_position_and_a_ray_is_a_bearing():
    assert_allclose(polar((5, np.pi / 2, 9), "range", "bearing")[0].values[0], (PLACE + TILT.apply((0, 5, 0)))[:2])
    numbers = measure([TARGET], PLACE, ("range", "bearing", "elevation"), TILT)[0]
    seen = polar(numbers, "bearing", "elevation")[0]
    assert (seen.polar, seen.values[0, 0]) == (("bearing",), pytest.approx(np.arctan2(6, 9)))


@pytest.mark.parametrize("names", [("bearing",), ("elevation",), ("range", "bearing"), ("range", "elevation")])
def test_any_of_the_paths_may_be_absent(names):
    seen = polar((20, 0.6, 0.4), *names, **SPACE, **{"input.noise": 2.0, "input.angle_noise": 0.1})[0]
    values, variances = zip(
        *({"r": (20, 4), "b": (0.6, 0.01), "e": (0.4, 0.01)}[name[0]] for name in names), strict=True
    )
    assert (seen.polar, seen.values.tolist()) == (names, [list(values)])
    assert_allclose(seen.covariances[0], np.diag(variances))
    assert_allclose(seen.mount.rotation, TILT.as_matrix(), atol=1e-12)


def test_variances_come_in_the_order_of_the_paths_that_are_set():
    stated = {"input.fields.covariance": "position.x, orientation.w"}
    assert_allclose(
        polar((0.5, 0.6, 0.4), "bearing", "elevation", **SPACE, **stated)[0].covariances, [np.diag([0.5, 1])]
    )


def test_degrees_are_named_and_a_position_cannot_be_read_as_well():
    seen, bench = polar((20, 45, 0), "bearing")
    assert (len(seen.values), bench.robot.drops) == (0, {"bad detection": 1})
    assert "in radians" in bench.robot.take_warnings()[0]
    with pytest.raises(SettingsError, match=r"position and \.range are both set"):
        kit.configured({"input.fields.position": "a", "input.fields.range": "b"})


def test_an_unsure_pose_makes_an_angle_and_its_origin_unsure_for_good():
    values = {"input.fields.bearing": "point.x", "pose_topic": "pose"}
    bench = Bench(values, agent=(agent := Listening(kit.configured(values))))
    pose = kit.uncertain((0, 0), (0.25, 0.25, 0, 0, 0, 0.01))
    bench.locate(0, kit.make("geometry_msgs/msg/PoseWithCovarianceStamped", header=kit.header(at(0), "map"), pose=pose))
    bench.detect(0, kit.make("geometry_msgs/msg/PointStamped", header=kit.header(at(0), "map"), point=kit.xyz((1, 0))))
    assert (agent.seen.mount.deviation, agent.seen.persistent[0, 0, 0]) == pytest.approx((0.5, 0.01))


def test_in_space_a_box_is_the_ray_through_its_centre():
    u, v = foot(TARGET)
    seen, bench = given(boxes(at(0), box((u, v + 40)), frame="sensor"), SPACE, TURN)
    pixels = np.random.default_rng(0).normal((u, v), 4, (100_000, 2))
    points = PLACE + TURN.apply(np.c_[pixels, np.ones(len(pixels))] @ np.linalg.inv(K).T)
    turn = Rotation.from_matrix(seen.mount.rotation)
    assert_allclose(seen.values, measure([TARGET], seen.mount.position, seen.polar, turn), atol=1e-6)
    assert_allclose(seen.covariances[0], np.cov(measure(points, PLACE, seen.polar, turn).T), atol=4e-7)
    assert not bench.robot.take_warnings()


def test_a_cameras_view_lies_in_its_image_and_is_most_of_it():
    mounted = given(boxes(at(0), frame="sensor"), SPACE, TURN)[0].mount
    pixels = np.random.default_rng(0).uniform(-500, 1800, (20_000, 2))
    rays = 9 * TURN.apply(np.c_[pixels, np.ones(len(pixels))] @ np.linalg.inv(K).T)
    inside, viewed = ((pixels >= 0) & (pixels <= SIZE)).all(axis=1), in_view(mounted, PLACE + rays)
    assert not (viewed & ~inside).any()
    assert not in_view(mounted, PLACE - rays).any()
    assert viewed.sum() > 0.8 * inside.sum()


def test_in_space_a_frame_that_may_not_be_optical_is_named_and_still_used():
    seen, bench = given(boxes(at(0), box((600, 400)), frame="sensor"), SPACE, Rotation.identity())
    assert len(seen.values) == 1
    assert "unless the camera looks straight up, sensor is not an optical frame" in bench.robot.take_warnings()[0]


def test_markers_show_a_ray_and_a_range_until_they_are_gone():
    bench, markers = Bench(SPACE | {"inputs": ["boxes", "range"]}), Markers("map", 10, _make_padded)
    bench.transform(0, mount(), link(0, "map", "sensor", (50, 0, 1), kit.UPRIGHT), static=True)
    bench.robot.calibrate(0, CAMERA_INFO, camera_info(), at(0))
    bench.detect(0, boxes(at(0), box(foot(TARGET), (0, 0))))
    bench.detect(0, ranged(3.0), source=1)
    (marker,) = markers.draw(bench.run(0.2).tracks).markers
    start, end, *circle = ([point.x, point.y, point.z] for point in marker.points)
    assert (marker.ns, marker.type) == ("rays", marker.LINE_LIST)
    assert_allclose(start, PLACE)
    assert_allclose(
        (end - PLACE) / np.linalg.norm(end - PLACE), (TARGET - PLACE) / np.linalg.norm(TARGET - PLACE), atol=1e-6
    )
    assert_allclose(np.linalg.norm(np.subtract(circle, (50, 0, 1)), axis=1), 3)
    assert [(gone.ns, gone.action) for gone in markers.draw(bench.run(1.5).tracks).markers] == [("rays", marker.DELETE)]


def filmed(noise, seconds, cameras):
    """A recording of three targets that drift before cameras 12 m apart, whose pixels have some noise."""
    rng, places = (
        np.random.default_rng(0),
        {name: np.add(PLACE, (6 * i, -10.4 * i, 0)) for i, name in enumerate(cameras)},
    )
    yield at(0), "/tf_static", kit.tf_message(*(mount(place=place, frame=name) for name, place in places.items()))
    yield from ((at(0), f"/{name}/camera_info", camera_info(frame=name)) for name in cameras)
    for step in range(10 * seconds):
        targets = np.array([[28, 8, 0], [22, 5, 0], [18, 3, 0]]) + np.array([0.3, -0.4, 0]) * step / 10
        for name, place in places.items():
            entries = (box(rng.normal(foot(target, place=place), noise), (0, 0)) for target in targets)
            yield at(step / 10), f"/{name}/detections", boxes(at(step / 10), *entries, frame=name)


@pytest.mark.parametrize(("dimensions", "noise"), [(2, 1.5), (3, 1.5), (3, 7.0)])
def test_tune_finds_the_pixel_noise(gevo, dimensions, noise):
    bag = write("bag", filmed(noise, 5, "a"))
    assert gevo("tune", bag, "--set", f"model.dimensions={dimensions}", "--out", "t.yaml", "--json", "--jobs", 1) == 0
    assert json.loads(gevo.out)["inputs"]["/a/detections"]["pixel_noise"] == pytest.approx(noise, rel=0.2)
    assert read_fleet(Path("t.yaml"))[0].settings.input.pixel_noise == pytest.approx(noise, rel=0.2)


def test_two_cameras_go_from_boxes_to_tracks_and_the_report_shows_the_rays_before(gevo):
    options = (
        "--set",
        "model.dimensions=3",
        "--set",
        "link.format=3",
        "--set",
        "fusion=dkf",
        "--out",
        "out",
        "--report",
        "report.html",
    )
    messages = [(time, *rest) for time, *rest in filmed(1.0, 3, "ab") if rest[0] != "/b/detections" or time > at(0.5)]
    gevo.summary(write("bag", messages), *options)
    places = sorted(track.state[:3].tolist() for track in read(Path("out"), "/a/tracks")[-1][1].tracks)
    assert_allclose(places, [[18.9, 1.8, 0], [22.9, 3.8, 0], [28.9, 6.8, 0]], atol=0.3)
    film = json.loads(Path("report.html").read_text(encoding="utf-8").split('id="film"')[1].split(">")[1].split("<")[0])
    (_, detections, rays), last = film[0]["agents"][0], film[-1]["agents"][0]
    assert (detections, [ray[:2] for ray in rays[:3]], len(last)) == ([], [[200, 100]] * 3, 2)


@needs_data
@pytest.mark.parametrize(("name", "seconds", "rmse"), [("uwb", 5, 0.25), ("drone", 5, 0.5)])
def test_the_start_of_a_real_recording_is_held_with_its_shipped_file(gevo, name, seconds, rmse):
    summary = gevo.summary(DATA / name, "--params", CONFIG / f"{name}.yaml", "--duration", seconds)
    assert (summary["held"] > 0.9, summary["rmse"] < rmse, summary["false"] < 0.1) == (True,) * 3
