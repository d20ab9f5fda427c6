"""Messages in and tracks out, through a Robot and its real agent."""

import sys

import message_kit as kit
import numpy as np
import pytest
from message_kit import Bench, at, detection, detections, link, yawed

from gevo_ros.inputs.transforms import TransformBuffer
from gevo_ros.limits import MAX_DETECTIONS
from gevo_ros.outputs.diagnostics import ERROR, OK, WARN
from gevo_ros.outputs.messages import as_estimate_array, packet_from
from gevo_ros.robot import MAX_HELD
from gevo_ros.wire.costs import link_cost

AT_ONCE = {"tracking.confirm": 1}


def seen(frame="map", position=(3, 4), *args, **kwargs):
    return lambda stamp: detections(stamp, frame, detection(position, *args, **kwargs))


def positions(tracks):
    return sorted(tracks.states[:, :2].round(6).tolist())


def same(first, second):
    assert len(first.ids) == 1
    np.testing.assert_allclose(first.states, second.states, atol=1e-9)
    np.testing.assert_allclose(first.covariances, second.covariances, atol=1e-9)


@pytest.mark.parametrize(
    "build",
    [
        seen("camera"),
        lambda stamp: kit.pose_array(stamp, "camera", (3, 4)),
        lambda stamp: kit.pose_stamped(stamp, "camera", (3, 4)),
        lambda stamp: kit.point_stamped(stamp, "camera", (3, 4)),
        lambda stamp: kit.pose_with_covariance(stamp, "camera", (3, 4)),
        lambda stamp: kit.odometry(stamp, "camera", (3, 4), twist=(0.01, 0.01)),
        lambda stamp: kit.track_array(stamp, "camera", kit.track(1, (3, 4, 0, 0), 0.01 * np.eye(4))),
    ],
    ids=lambda build: build(0).__msgtype__,
)
@pytest.mark.parametrize("model", [{}, {"model.dimensions": 3, "model.motion": "ca"}], ids=["plane", "space"])
def test_each_type_makes_a_track(build, model):
    bench = Bench(model)
    bench.transform(0, link(0, "map", "camera", (10, 0), yawed(np.pi / 2)), static=True)
    assert positions(bench.watch(build)) == [[6, 3]]
    assert not bench.robot.drops


@pytest.mark.parametrize("variances", [(0,), (-1,)])
def test_a_missing_covariance_tracks_as_the_default_noise_does_with_one_warning(variances):
    bench = Bench({"input.noise": 0.5})
    same(bench.watch(seen("map", (3, 4), variances)), Bench().watch(seen("map", (3, 4), (0.25, 0.25))))
    assert len(bench.robot.take_warnings()) == 1
    bench.watch(seen("map", (3, 4), variances), first=1)
    assert not bench.robot.take_warnings()


def test_vast_variances_on_unused_axes_give_the_same_tracks():
    same(Bench().watch(seen("map", (3, 4), (0.01, 0.01, *[sys.float_info.max] * 4))), Bench().watch(seen()))


def test_a_bad_detection_costs_only_itself_and_shows_in_the_diagnostics():
    bench, bad = Bench(), [detection((np.nan, 0)), detection((9, 9), [[1, 2], [2, 1]])]
    same(bench.watch(lambda stamp: detections(stamp, "map", *bad, detection((3, 4)))), Bench().watch(seen()))
    assert bench.robot.drops == {"bad detection": 10, "bad covariance": 10}
    entry = bench.diagnostic("input detections")
    assert (entry.level, entry.values["dropped: bad covariance"]) == (WARN, "10")
    assert bench.diagnostic("tracking").values["dropped: bad detection"] == "10"


def test_a_leading_slash_is_ignored_and_no_frame_is_the_world_with_one_warning():
    bench = Bench({"world_frame": "/map"})
    bench.transform(0, link(0, "map", "camera", (1, 0)), static=True)
    assert positions(bench.watch(seen("/camera"))) == [[4, 4]]
    assert not bench.robot.take_warnings()
    bench = Bench()
    assert positions(bench.watch(seen(""))) == [[3, 4]]
    assert bench.robot.take_warnings() == ["detections: frame_id is empty, so it is taken as map"]


def test_a_detection_in_another_frame_than_its_array_gets_a_warning():
    bench, entry = Bench(), detection((3, 4))
    for frame, warnings in [
        ("/map", []),
        ("camera", ["detections: a detection is in camera, but its array's map is used"]),
    ]:
        entry.header.frame_id = frame
        bench.detect(0, detections(at(0), "map", entry))
        assert bench.robot.take_warnings() == warnings


def test_a_detection_waits_for_a_transform_that_comes_just_after_it():
    #  transform  x=0         x=2
    #  detection        d
    #  time       0    0.1    0.2
    bench = Bench(AT_ONCE)
    bench.transform(0, link(at(0), "map", "base", (0, 0)))
    bench.detect(0.1, seen("base")(at(0.1)))
    assert bench.run(0.19).diagnostic("transforms").values["messages waiting"] == "1"
    bench.transform(0.2, link(at(0.2), "map", "base", (2, 0)))
    assert positions(bench.run(0.35).tracks) == [[4, 4]]
    assert not bench.robot.drops


def test_a_transform_that_never_comes_is_named_and_never_the_identity():
    bench = Bench(AT_ONCE)
    bench.watch(seen("camera"))
    assert not any(len(tracks.ids) for _, tracks in bench.run(2).published)
    assert bench.robot.drops == {"no transform": 10}
    entry = bench.diagnostic("input detections")
    assert entry.level == ERROR
    assert "no transform from camera to map" in entry.message
    assert len(bench.robot.take_warnings()) == 1
    bench.transform(2, link(0, "map", "camera", (1, 0)), static=True)
    assert positions(bench.watch(seen("camera"), first=7)) == [[4, 4]]
    assert bench.diagnostic("input detections").level == OK


def test_a_frame_that_is_missing_does_not_hold_up_another():
    bench = Bench({**AT_ONCE, "inputs": ["lost", "found"]})
    bench.detect(0, seen("nowhere", (9, 9))(at(0)), source=0)
    bench.detect(0, seen("camera")(at(0)), source=1)
    bench.transform(0.01, link(0, "map", "camera"), static=True)
    assert positions(bench.run(0.2).tracks) == [[3, 4]]


def test_a_map_correction_published_every_two_seconds_loses_no_detection():
    bench = Bench()
    for tick in range(80):
        now = tick / 10
        if tick % 20 == 0:
            bench.transform(now, link(at(now), "map", "odom", (1, 0)))
        bench.transform(now, link(at(now), "odom", "base", (now, 0)))
        if tick >= 20:
            bench.detect(now, seen("base", (3 - now, 4))(at(now)))
    assert positions(bench.run(8).tracks) == [[4, 4]]
    assert not bench.robot.drops


def test_robots_that_share_a_buffer_notice_what_is_added_to_it():
    shared = TransformBuffer()
    benches = [Bench(AT_ONCE, f"/robot{i}", transforms=shared) for i in range(2)]
    for bench in benches:
        bench.detect(0, seen("camera")(at(0)))
        bench.run(0.01)
    shared.add(kit.tf(link(0, "map", "camera", (1, 0))), at(0.01), static=True)
    for bench in benches:
        assert bench.robot.due <= at(0.01)
        assert positions(bench.run(0.2).tracks) == [[4, 4]]


def test_the_queue_of_waiting_messages_is_bounded():
    bench, message = Bench(), seen("camera")(at(0))
    for _ in range(MAX_HELD + 50):
        bench.detect(0, message)
    assert bench.diagnostic("transforms").values["messages waiting"] == str(MAX_HELD)
    assert bench.robot.drops == {"no transform": 50}
    bench, message = Bench(), kit.pose_array(at(0), "camera", *[(1, 1)] * MAX_DETECTIONS)
    for _ in range(12):
        bench.detect(0, message)
    assert bench.robot.drops == {"no transform": 2 * MAX_DETECTIONS}


@pytest.mark.parametrize(
    ("stamp", "reason", "words"),
    [
        (-(10**9), "zero stamp", "0 or less"),
        (at(3600), "future detections", "3600 s ahead"),
        (at(-60), "late detections", "60 s old"),
    ],
)
def test_a_wild_stamp_is_reported_at_once_and_later_data_still_works(stamp, reason, words):
    bench = Bench()
    bench.transform(0, link(at(0), "map", "base"))
    bench.detect(0, seen("base", (9, 9))(stamp))
    assert bench.robot.drops == {reason: 1}
    assert words in bench.diagnostic("input detections").message
    assert bench.diagnostic("transforms").values["messages waiting"] == "0"
    assert positions(bench.watch(seen())) == [[3, 4]]


def test_a_transform_an_hour_ahead_is_reported():
    bench = Bench()
    bench.transform(0, link(at(3600), "map", "base"))
    entry = bench.diagnostic("transforms")
    assert entry.level == WARN
    assert "from 'map' to 'base' is stamped 3600 s ahead" in entry.message
    assert bench.run(6).diagnostic("transforms").level == OK


def test_a_bag_that_loops_starts_afresh_but_for_static_transforms():
    bench = Bench()
    bench.transform(0, link(0, "base", "camera", (1, 0)), static=True)
    for offset in (100, 200):
        bench.now = at(0)
        for tick in range(0, 20, 1 if offset == 100 else 2):
            bench.transform(tick / 10, link(at(tick / 10), "map", "base", (offset, 0)))
            bench.detect(tick / 10, seen("camera")(at(tick / 10 - 0.05 * (tick > 0))))
        bench.detect(1.95, seen("unknown")(at(1.95)))
        assert positions(bench.run(2).tracks) == [[offset + 4, 4]]
        assert bench.diagnostic("transforms").values["messages waiting"] == "1"
    assert not bench.robot.drops


def test_a_reset_forgets_tracks_and_keeps_transforms():
    bench = Bench()
    bench.transform(0, link(0, "map", "camera", (1, 0)), static=True)
    bench.watch(seen("camera"))
    bench.robot.reset()
    assert not len(bench.run(1.2).tracks.ids)
    assert positions(bench.watch(seen("camera", (0, 1)), first=1.2)) == [[1, 1]]


def test_messages_that_cannot_be_read_are_counted():
    bench, now = Bench({"pose_topic": "pose"}), at(0)
    bench.robot.detect(0, "std_msgs/msg/Header", kit.header(now, ""), now)
    bench.robot.detect(0, "nav_msgs/msg/Odometry", kit.point_stamped(now, "", (1, 1)), now)
    bench.detect(0, kit.track_array(now, "", kit.track(1, (1, 2), np.eye(2)), dimensions=0))
    bench.detect(0, kit.pose_array(now, "", *[(1, 1)] * (MAX_DETECTIONS + 1)))
    bench.locate(0, kit.pose_stamped(now, "", (1, 1)))
    bench.locate(0, kit.odometry(now, "", (1, 1), (1, -1)))
    bench.robot.drop("unreadable")
    assert bench.robot.drops == {
        "unsupported type": 2,
        "malformed message": 2,
        "too many detections": MAX_DETECTIONS + 1,
        "bad pose": 1,
        "unreadable": 1,
    }
    assert "vision_msgs/msg/Detection3DArray" in bench.diagnostic("input detections").message


def test_each_input_follows_its_own_rules():
    bench = Bench({"inputs": ["/front/boxes", "rear"], "input.noise": 1, "input.front_boxes.noise": 0.01})
    for tick in range(5):
        for source, x in enumerate((1, 50)):
            bench.detect(tick / 10, kit.pose_array(at(tick / 10), "map", (x, 0)), source)
    tracks = bench.run(0.5).tracks
    front, rear = tracks.covariances[np.argsort(tracks.states[:, 0]), 0, 0]
    assert front < 0.01
    assert rear > 0.2


def test_class_and_size_reach_the_output():
    tracks = Bench().watch(seen(class_id="forklift", size=(2, 1, 3)))
    assert (tracks.classes, tracks.sizes.tolist()) == (("forklift",), [[2, 1, 3]])


@pytest.mark.parametrize(("use_ids", "follows"), [(True, True), (False, False)])
def test_a_single_object_keeps_its_track_through_a_jump_out_of_the_gate(use_ids, follows):
    """Without ids, the jump starts a second track, which is joined to the first only once it is confirmed."""
    bench = Bench({"input.use_ids": use_ids})
    bench.watch(lambda stamp: kit.pose_with_covariance(stamp, "map", (0, 0)))
    tracks = bench.watch(lambda stamp: kit.pose_with_covariance(stamp, "map", (0.9, 0)), first=1, frames=2)
    assert tracks.ids.tolist() == [1]
    assert (tracks.states[0, 0] > 0.45) == follows


def test_detections_are_not_used_before_the_robot_knows_its_pose():
    bench = Bench({"pose_topic": "amcl_pose"})
    assert not len(bench.watch(seen()).ids)
    assert "no pose has come on amcl_pose" in bench.diagnostic("input detections").message
    assert bench.diagnostic("pose amcl_pose").level == WARN
    bench.locate(1, kit.pose_with_covariance(at(-500), "map", (0, 0), (4, 4)))
    assert bench.watch(seen(), first=30).covariances[0, 0, 0] > 4
    assert bench.diagnostic("pose amcl_pose").level == OK


def test_a_pose_in_another_frame_is_turned_into_the_world():
    bench = Bench({"pose_topic": "odom"})
    bench.locate(0, kit.odometry(at(0), "odom", (0, 0), (4, 0.01)))
    bench.watch(seen())
    assert "no transform from odom to map" in bench.diagnostic("input detections").message
    bench.transform(2, link(0, "map", "odom", rotation=yawed(np.pi / 2)), static=True)
    along_x, along_y = bench.watch(seen(), first=2).covariances[0].diagonal()[:2]
    assert along_x < 1 < 4 < along_y


def share(origin, lose=lambda index: False):
    """One robot sees a walker from `origin`, and one with no sensor hears it."""
    sender, station = Bench({"link.bytes_per_second": 3000}, "/scout"), Bench({"inputs": []}, "/station")
    sender.transform(0, link(0, "map", "camera", origin, yawed(0.3)), static=True)
    rng, heard = np.random.default_rng(0), 0
    for tick in range(40):
        now = tick / 10
        sender.detect(now, seen("camera", rng.normal((3 + now, 4), 0.1))(at(now)))
        for packet in sender.run(now + 0.001).packets[heard:]:
            if not lose(heard):
                message = kit.wire(as_estimate_array(packet, kit.make))
                station.run(now + 0.001).robot.hear(packet_from(message), station.now)
            heard += 1
    return sender.run(4), station.run(4)


def test_utm_coordinates_cost_no_accuracy_through_the_link():
    utm = (388096.03, 3948996.07)
    for near, far in zip(share((0, 0)), share(utm), strict=True):
        assert len(near.tracks.ids) == 1
        np.testing.assert_allclose(far.tracks.states - (*utm, 0, 0), near.tracks.states, atol=1e-3)


def test_the_diagnostics_give_rates_bytes_and_peers():
    sender, station = share((0, 0), lose=lambda index: index % 4 == 3)
    assert sender.diagnostic("input detections")[1:] == (OK, "ok", {"rate (Hz)": "10.0", "messages": "40"})
    values = sender.diagnostic("link").values
    assert int(values["bytes sent"]) == sum(map(link_cost, sender.packets))
    assert 0 < float(values["bytes per second"]) <= float(values["budget (bytes per second)"]) == 3000
    sender.robot.set_budget(0)
    assert sender.diagnostic("link").values["budget (bytes per second)"] == "no limit"
    assert [entry.name for entry in station.robot.diagnose(station.now)] == ["tracking", "link", "peer scout"]
    peer = station.diagnostic("peer scout").values
    assert float(peer["loss"]) == pytest.approx(0.25, abs=0.12)
    assert float(peer["age (s)"]) < 0.5


def test_reading_the_drops_between_rare_steps_is_no_jump_of_the_clock():
    sender, station = Bench({}, "/scout"), Bench({"inputs": [], "rate": 0.1})
    sender.watch(seen(), first=1, frames=4)
    station.run(1.4).robot.hear(sender.packets[0], station.now)
    assert not station.robot.drops
    assert station.diagnostic("link").values["peers"] == "1"


def test_an_input_that_is_silent_or_stops_is_reported():
    bench = Bench()
    assert bench.diagnostic("input detections")[1:3] == (WARN, "no message yet; check the topic's name and type")
    bench.watch(seen())
    entry = bench.run(11).diagnostic("input detections")
    assert (entry.level, entry.message, entry.values["rate (Hz)"]) == (WARN, "no message for 10 s", "0.0")
