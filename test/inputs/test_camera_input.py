"""Boxes in pixels to points on the ground and to tracks, and what is said when that cannot be done."""

import random
from contextlib import suppress
from pathlib import Path

import message_kit as kit
import numpy as np
import pytest
import vendor_kit
from bag_builder import DATA, needs_data, read, write
from camera_kit import OPTICAL, PLACE, TURN, K, box, boxes, camera_info, foot, mount
from message_kit import Bench, Listening, at
from numpy.testing import assert_allclose
from rosbags.serde import SerdeError
from scipy.spatial.transform import Rotation
from test_message_fuzz import damage

from gevo_ros.bags.cdr import serialize, typestore
from gevo_ros.bags.events import Seen
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.replay import Replay
from gevo_ros.inputs.names import CAMERA_INFO, PIXEL_BOXES
from gevo_ros.inputs.parsing import parse
from gevo_ros.parameters.blocks import Block
from gevo_ros.settings import SettingsError
from gevo_ros.transports.simulated import Radio

TARGET = (11.0, 7.0, 0.0)
PERSON = box(foot(TARGET))
YOLO = "yolo_msgs/msg/DetectionArray"


def watching(values=None, infos=None, links=None, **options):
    bench = Bench(values, **options)
    bench.transform(0, *(links or [mount()]), static=True)
    for info in [camera_info()] if infos is None else infos:
        bench.robot.calibrate(0, info.__msgtype__, info, at(0))
    return bench


def placed(*entries, values=None, frame="optical", **setup):
    """Return the detections that an agent gets of some boxes, and the drops."""
    bench = watching(values, agent=(agent := Listening(kit.configured(values))), **setup)
    bench.detect(0, boxes(at(0), *entries, frame=frame))
    return agent.seen, bench.robot.drops


@pytest.mark.parametrize("ground", [0, -3, 1.5])
def test_a_box_stands_on_the_ground_as_seen_from_its_camera(ground):
    entry = box(foot((11, 7, ground)), name="7", class_id="cow", score=0.75)
    seen, drops = placed(entry, values={"input.ground": ground})
    assert_allclose(seen.values, [[11, 7]], atol=1e-9)
    assert_allclose(seen.viewpoint[:2], PLACE[:2])
    assert (seen.ids, seen.classes, seen.scores.tolist(), seen.sizes, drops) == (("7",), ("cow",), [0.75], None, {})


@pytest.mark.parametrize("noise", [1, 4])
def test_the_covariance_is_the_spread_that_the_pixels_noise_gives(noise):
    pixels = np.random.default_rng(0).normal(foot(TARGET), noise, (200_000, 2))
    rays = TURN.apply(np.c_[pixels, np.ones(len(pixels))] @ np.linalg.inv(K).T)
    points = PLACE[:2] - PLACE[2] * rays[:, :2] / rays[:, 2:]
    seen, _ = placed(PERSON, values={"input.pixel_noise": noise})
    assert_allclose(seen.covariances[0], np.cov(points.T), rtol=0.02)


def test_a_level_camera_needs_no_default_noise():
    bench = watching(links=[mount(OPTICAL, (0, 0, 1))])
    tracks = bench.watch(lambda stamp: boxes(stamp, box((650, 350 + 780 / 5))))
    assert_allclose(tracks.states, [[5, 0, 0, 0]], atol=1e-6)
    assert not bench.robot.take_warnings()


@pytest.mark.parametrize(("rectified", "right"), [(True, True), (False, False)])
def test_boxes_of_the_rectified_image_need_saying_so(rectified, right):
    info = camera_info(K * [[1.2], [1.2], [1]], (-0.2, 0, 0, 0), p=np.c_[K, np.zeros(3)])
    seen, _ = placed(PERSON, values={"input.rectified": rectified}, infos=[info])
    assert np.allclose(seen.values, [TARGET[:2]]) == right


def test_a_turned_box_stands_on_its_lowest_point_and_one_with_no_size_is_a_point():
    u, v = foot(TARGET)
    seen, _ = placed(box((u, v - 25), (80, 30), np.pi / 2), box((u, v), (0, 0)))
    assert_allclose(seen.values, [TARGET[:2]] * 2, atol=1e-9)


@pytest.mark.parametrize(
    ("entry", "reason"),
    [
        (box((1500, 400)), "outside the image"),
        (box((0.5, 0.6), (0.1, 0.2)), "outside the image"),
        (box((np.nan, 400)), "bad detection"),
        (box((600, 400), (-5, 5)), "bad detection"),
    ],
)
def test_a_box_that_cannot_be_placed_is_dropped_alone(entry, reason):
    seen, drops = placed(entry, PERSON)
    assert_allclose(seen.values, [TARGET[:2]], atol=1e-9)
    assert drops == {reason: 1}


@pytest.mark.parametrize(
    ("pixel", "size", "unsure"),
    [
        ((600, 720), (30, 80), 4),
        ((15, 400), (30, 80), np.hypot(4, 15)),
        ((1264, 400), (30, 80), np.hypot(4, 15)),
        ((650, 40), (10, 20), 4),
        ((650, 72), (10, 20), 4),  # The horizon is at row 350 - 780 tan 20° = 66.
    ],
)
def test_a_box_that_is_cut_off_or_near_the_horizon_gives_a_bearing(pixel, size, unsure):
    centres = np.random.default_rng(0).normal((pixel[0], pixel[1] - size[1] / 2), unsure, (50_000, 2))
    rays = TURN.apply(np.c_[centres, np.ones(len(centres))] @ np.linalg.inv(K).T)
    bearings = np.arctan2(rays[:, 1], rays[:, 0])
    seen, drops = placed(box(pixel, size), PERSON)
    assert (seen.polar, drops) == (("bearing",), {})
    assert_allclose(seen.values, [[bearings.mean()]], atol=3e-4)
    assert_allclose(seen.covariances, [[[bearings.var()]]], rtol=0.03)
    assert_allclose(np.c_[seen.mount.position, seen.mount.rotation], np.c_[[*PLACE[:2], 0], np.eye(3)])


def test_a_box_whose_head_is_cut_off_still_stands():
    u, v = foot(TARGET)
    assert_allclose(placed(box((u, v), (30, v)))[0].values, [TARGET[:2]], atol=1e-9)


def test_boxes_with_no_frame_are_in_their_cameras():
    assert_allclose(placed(PERSON, frame="")[0].values, [TARGET[:2]], atol=1e-9)


def test_cameras_that_share_topics_each_have_their_own_calibration():
    setup = {"infos": [camera_info(), camera_info(K * [[0.5], [0.5], [1]], frame="wide")]}
    for frame, scale in (("optical", 1), ("wide", 0.5)):
        seen, _ = placed(box(np.multiply(foot(TARGET), scale)), frame=frame, links=[mount(frame=frame)], **setup)
        assert_allclose(seen.values, [TARGET[:2]], atol=1e-9)


def test_boxes_wait_for_a_camera_info_that_comes_just_after_them():
    bench = watching({"tracking.confirm": 1}, infos=[])
    bench.detect(0, boxes(at(0), PERSON))
    bench.run(0.1).robot.calibrate(0, CAMERA_INFO, camera_info(), bench.now)
    assert_allclose(bench.run(0.3).tracks.states[:, :2], [TARGET[:2]], atol=1e-6)


@pytest.mark.parametrize(
    ("setup", "reason", "words"),
    [
        ({"infos": []}, "no camera info", "no CameraInfo has come on camera_info; set input.camera_info"),
        (
            {"infos": [camera_info(np.zeros((3, 3)))]},
            "bad camera info",
            "uncalibrated: K has no focal length; calibrate",
        ),
        ({"infos": [camera_info(d=(0.1,), model="fov")]}, "bad camera info", "distortion_model is 'fov'; use one of"),
        ({"infos": [camera_info(d=(0.1,) * 12)]}, "bad camera info", "12 coefficients"),
        ({"infos": [camera_info(d=(np.nan,))]}, "bad camera info", "holds NaN"),
        ({"infos": [kit.pose((1, 1))]}, "bad camera info", "its type is geometry_msgs/msg/Pose"),
        ({"links": [mount(Rotation.identity())]}, "frame not optical", "optical is not an optical frame"),
        ({"links": [mount(TURN * OPTICAL.inv())]}, "frame not optical", "roll -90°, pitch 0 and yaw -90°"),
        ({"values": {"input.ground": 5}}, "ground above the camera", "1 m above the camera optical"),
    ],
)
def test_a_fault_of_the_set_up_gets_one_warning_with_its_cause_and_fix(setup, reason, words):
    bench = watching(**setup)
    bench.watch(lambda stamp: boxes(stamp, PERSON), frames=30)
    assert (len(bench.run(4).tracks.ids), bench.robot.drops) == (0, {reason: 30})
    (warning,) = bench.robot.take_warnings()
    assert words in warning
    assert words in bench.diagnostic("input detections").message


def test_a_camera_that_looks_straight_down_is_optical():
    down = Rotation.from_euler("x", np.pi)
    assert_allclose(placed(box(foot((3, 2, 0), down)), links=[mount(down)])[0].values, [[3, 2]], atol=1e-9)


def test_a_camera_info_that_is_no_topic_is_refused():
    with pytest.raises(SettingsError, match=r"input\.camera_info is 'a b'"):
        kit.configured({"input.camera_info": "a b"})


def test_no_damaged_box_or_calibration_breaks_a_robot():
    rng, bench, tracked = random.Random(0), watching({"tracking.confirm": 1, "transform_timeout": 0}), 0
    infos = [camera_info(d=(-0.1, 0.01, 0.001, 0.001), model=model) for model in ("plumb_bob", "equidistant")]
    for step in range(400):
        now = bench.run(step / 1000).now
        with suppress(SerdeError):
            info = typestore().deserialize_cdr(damage(rng, serialize(rng.choice(infos))), CAMERA_INFO)
            bench.robot.calibrate(0, CAMERA_INFO, info, now)
        if (reading := parse(PIXEL_BOXES, damage(rng, serialize(boxes(now, PERSON))))) is not None:
            bench.robot.detect(0, PIXEL_BOXES, reading, now)
    for _, tracks in bench.run(1).published:
        assert np.isfinite(tracks.covariances).all()
        tracked += len(tracks.ids)
    assert tracked
    assert {"bad camera info", "bad detection"} <= set(bench.robot.drops)


def old_layout(stamp):
    (u, v), header = foot(TARGET), vendor_kit.header(stamp, "optical")
    return vendor_kit.build(PIXEL_BOXES, (header, [{"results": [(1, 0.9)], "bbox": ((u, v - 40), 30, 80)}]))


def yolo(stamp):
    (u, v), header = foot(TARGET), vendor_kit.header(stamp, "optical")
    return vendor_kit.build(YOLO, (header, [{"class_name": "dog", "score": 0.9, "bbox": (((u, v - 40),), (30, 80))}]))


@pytest.mark.parametrize(
    ("build", "save", "label", "topic", "options"),
    [
        (lambda stamp: boxes(stamp, PERSON), write, "person", "/a/cam/camera_info", ["--start", "1"]),
        (old_layout, vendor_kit.write, "1", "/a/cam/camera_info", []),
        (yolo, vendor_kit.write, "dog", "/oak/info", ["--set", "input.camera_info=/oak/info"]),
    ],
)
def test_each_layout_is_replayed_with_a_camera_info_sent_once(gevo, build, save, label, topic, options):
    first = [(at(0), "/tf_static", kit.tf_message(mount())), (at(0), topic, camera_info())]
    save("bag", [*first, *((at(i / 10), "/a/cam/boxes", build(at(i / 10))) for i in range(20))])
    gevo.summary("bag", "--set", "inputs=[cam/boxes]", "--out", "out", *options)
    (track,) = read(Path("out"), "/a/tracks")[-1][1].tracks
    assert (track.class_id, track.state[:2]) == (label, pytest.approx(TARGET[:2]))


def test_replay_names_the_camera_infos_that_the_bag_has(gevo):
    write("bag", [(at(0), "/oak/info", camera_info()), (at(0), "/a/detections", boxes(at(0), PERSON))])
    assert "/a/camera_info is not in the bag; set input.camera_info to /oak/info" in gevo.summary("bag")["warnings"][0]


@needs_data
def test_the_pixels_of_a_real_recording_land_where_its_makers_put_them():
    def seen(name):
        blocks = [Block(space, "tracker", kit.configured({"reduction": "none"}, space)) for space in ("/cam1", "/cam7")]
        with Recording([DATA / name]) as recording:
            events = Replay(recording, blocks, Radio(), duration=3, watched=True).run()
            return {
                (each.agent, each.detections.stamp): each.detections
                for each in events
                if isinstance(each, Seen) and not each.detections.polar
            }

    ours, theirs, count = seen("pets"), seen("pets_ground"), 0
    for key, detections in ours.items():
        for value, covariance in zip(detections.values, detections.covariances, strict=True):
            nearest = np.linalg.norm(theirs[key].values - value, axis=1).argmin()
            assert_allclose(value, theirs[key].values[nearest], atol=0.01)
            assert_allclose(covariance + 0.04 * np.eye(2), theirs[key].covariances[nearest], rtol=0.05, atol=1e-3)
            count += 1
    assert count > 100
