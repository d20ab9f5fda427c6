"""What must not become a track, or move one: failed ranges, the robot's own body and jumps of the map (D3, D7)."""

import numpy as np
import pytest
from message_kit import Bench, at, detection, detections, link, pose_array, result, yawed
from transforms3d.euler import euler2mat

OPTICAL = (-0.5, 0.5, -0.5, 0.5)
BODY = {"body.frame": "base", "body.radius": 0.8}


def mounted(rotation, values=None):
    bench = Bench(values)
    bench.transform(0, link(0, "map", "base", (5, 5)), link(0, "base", "sensor", (0, 0, 1), rotation), static=True)
    return bench


def test_a_detection_at_the_sensor_is_a_failed_range():
    bench = mounted(yawed(0))
    tracks = bench.watch(lambda stamp: pose_array(stamp, "sensor", (0, 0, 0), (2, 0, 0)))
    assert tracks.states[:, :2].round(6).tolist() == [[7, 5]]
    assert bench.robot.drops == {"failed range": 10}


def test_a_box_in_pixels_with_no_depth_is_a_failed_range():
    bench = mounted(OPTICAL)
    tracks = bench.watch(
        lambda stamp: detections(stamp, "sensor", detection((320, 240, 0), results=[result((0, 0, 0))]))
    )
    assert (len(tracks.ids), bench.robot.drops) == (0, {"failed range": 10})


def test_once_boxes_are_seen_to_be_in_pixels_they_never_stand_in_for_a_position():
    entries = [detection((320, 240, 0), results=[result(position)]) for position in ((2, 0, 0), (0, 0, 0))]
    tracks = mounted(yawed(0)).watch(lambda stamp: detections(stamp, "sensor", *entries))
    assert tracks.states[:, :2].round(6).tolist() == [[7, 5]]


def test_a_box_in_an_optical_frame_stands_upright():
    entry = detection((0, 0, 4), size=(0.6, 1.8, 0.3))
    tracks = mounted(OPTICAL).watch(lambda stamp: detections(stamp, "sensor", entry))
    assert tracks.sizes.round(6).tolist() == [[0.6, 0.3, 1.8]]
    assert (tracks.headings[0], tracks.heights[0]) == pytest.approx((-np.pi / 2, 1))


def test_the_robots_own_body_is_neither_tracked_nor_sent():
    bench = mounted(yawed(0), BODY)
    tracks = bench.watch(lambda stamp: pose_array(stamp, "sensor", (0.5, 0, 0), (2, 0, 0)))
    assert tracks.states[:, :2].round(6).tolist() == [[7, 5]]
    assert bench.robot.drops == {"own body": 10}


def test_a_teammates_track_of_this_robot_is_not_published():
    teammate, bench = Bench(namespace="/teammate"), mounted(yawed(0), BODY)
    teammate.watch(lambda stamp: pose_array(stamp, "map", (5.2, 5), (9, 9)))
    for packet in teammate.packets:
        bench.run((packet.stamp - at(0)) / 1e9).robot.hear(packet, bench.now)
    assert bench.run(1).tracks.states[:, :2].round(3).tolist() == [[9, 9]]


def test_a_body_with_no_transform_is_reported():
    bench = Bench(BODY).run(3)
    assert "body.frame base" in bench.diagnostic("tracking").message


def test_filters_that_drop_everything_are_reported():
    bench = Bench({"input.classes": ["Person"]})
    bench.watch(lambda stamp: detections(stamp, "map", detection((1, 1))), frames=40)
    assert "input.classes" in bench.robot.take_warnings()[0]


def localized(odometry, base, people):
    """Watch still people for 4 s from a robot whose two transforms are functions of time, giving (x, y, heading)."""
    bench = Bench()
    for t in np.arange(40) / 10:
        poses = ("map", "odom", odometry(t)), ("odom", "base", base(t))
        bench.transform(t, *(link(at(t), parent, child, p[:2], yawed(p[2])) for parent, child, p in poses))
        bench.detect(t, detections(at(t), "base", *(detection(p, size=(1, 0.5, 1)) for p in people(t))))
    return [tracks for time, tracks in bench.run(4).published if time > at(0.3)]


def test_tracks_turn_and_move_with_a_correction_of_the_map():
    people = np.array([[6.0, 0.0], [0.0, -9.0]])
    shown = localized(lambda t: (2, -1, 0.3) if t >= 2 else (0, 0, 0), lambda t: (0, 0, 0), lambda t: people)
    assert {tuple(tracks.ids) for tracks in shown} == {(1, 2)}
    assert max(np.abs(tracks.states[:, 2:]).max() for tracks in shown) < 1e-6
    np.testing.assert_allclose(shown[-1].states[:, :2], people @ euler2mat(0, 0, 0.3)[:2, :2].T + (2, -1), atol=1e-6)
    np.testing.assert_allclose(shown[-1].headings, 0.3)


def test_a_map_that_carries_all_of_the_robots_motion_does_not_drag_the_tracks():
    shown = localized(lambda t: (t, 0, 0), lambda t: (0, 0, 0), lambda t: [(6 - t, 3)])
    assert shown[-1].ids.tolist() == [1]
    np.testing.assert_allclose(shown[-1].states, [[6, 3, 0, 0]], atol=0.05)
