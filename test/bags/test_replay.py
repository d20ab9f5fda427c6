import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bag_builder import DATA, T0, TICK, detections, needs_data, read, text, transform, two_robots, write
from hypothesis import given, settings
from hypothesis import strategies as st

import gevo_ros
from gevo_ros.bags.cdr import make, serialize
from gevo_ros.bags.reader import Recording
from gevo_ros.outputs.messages import as_header, as_time
from gevo_ros.outputs.track_bytes import serialize_tracks
from gevo_ros.values import Tracks

NAMES = st.text("aZ é€", max_size=9)


@pytest.fixture
def bag(tmp_path):
    return write(tmp_path / "bag", two_robots())


def positions(message):
    return sorted(np.round(track.state[:2], 1).tolist() for track in message.tracks)


def test_sharing_doubles_what_each_robot_holds(gevo, bag):
    assert gevo.summary(bag)["held"] == 1.0
    for cut in (("--set", "reduction=none"), ("--loss", 1), ("--delay", 60)):
        assert gevo.summary(bag, *cut)["held"] == 0.5


def test_the_output_is_a_bag_that_decodes_by_its_own_definitions(gevo, bag, tmp_path):
    summary = gevo.summary(bag, "--out", "out")
    for robot in "ab":
        tracks = read(tmp_path / "out", f"/{robot}/tracks")
        assert len(tracks) == pytest.approx(40, abs=2)
        time, last = tracks[-1]
        assert (last.header.frame_id, last.header.stamp.sec * 10**9 + last.header.stamp.nanosec) == ("map", time)
        x = 0.5 * (time - T0) / 1e9
        np.testing.assert_allclose(sorted(track.state[1] for track in last.tracks), [0, 20], atol=0.01)
        np.testing.assert_allclose([track.state[0] for track in last.tracks], [x, x], atol=0.01)
    with Recording([tmp_path / "out"]) as out:
        cost = sum(len(record.data) + 160 for record in out.read(["/gevo/estimates"]))
    assert cost == pytest.approx(2 * summary["bytes_per_second"] * summary["seconds"])
    assert {message.version for _, message in read(tmp_path / "out", "/gevo/estimates")} == {1}


def test_the_output_holds_boxes_and_on_request_markers(gevo, bag, tmp_path):
    gevo.summary(bag, "--out", "out", "--markers")
    tracks, boxes, markers = (
        read(tmp_path / "out", f"/a/tracks{end}")[-1][1] for end in ("", "/detections", "/markers")
    )
    places = {str(track.id): track.state[1] for track in tracks.tracks}
    assert len(places) == 2
    assert {box.id: box.bbox.center.position.y for box in boxes.detections} == places
    assert {marker.text: marker.pose.position.y for marker in markers.markers if marker.ns == "label"} == places
    assert gevo("replay", bag, "--params", "fleet.yaml", "--markers") == 2
    assert "add --out" in gevo.err


def test_the_cutoff_and_the_identity_scores(gevo, bag):
    alone = gevo.summary(bag, "--set", "reduction=none", "--cutoff", 4, "--expect", "a.mota==50,hota>70")
    assert alone["gospa"] == pytest.approx(np.sqrt(4**2 / 2), abs=0.001)  # One of two targets is missed.
    assert (alone["hota"], alone["agents"]["b"]["idf1"]) == pytest.approx((100 * np.sqrt(0.5), 100 * 2 / 3))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(NAMES, st.sampled_from([4, 6, 9]), st.lists(st.tuples(NAMES, st.lists(NAMES, max_size=3)), max_size=4))
def test_tracks_serialize_to_the_same_bytes_as_message_objects(frame, n, names):
    random, k = np.random.default_rng(n), len(names)
    tracks = Tracks(
        stamp=T0 + 5,
        dimensions=2 if n == 4 else 3,
        ids=random.integers(2**32, size=k),
        states=random.normal(size=(n, k)).T,
        covariances=random.normal(size=(k, n, n)),
        classes=tuple(name for name, _ in names),
        sizes=random.normal(size=(k, 3)),
        last_seen=random.integers(T0, size=k),
        own=random.random(k) < 0.5,
        contributors=tuple(tuple(robots) for _, robots in names),
    )
    entries = [
        make(
            "gevo_ros/msg/Track",
            id=int(tracks.ids[i]),
            state=tracks.states[i].copy(),
            covariance=tracks.covariances[i].ravel(),
            class_id=tracks.classes[i],
            size=tracks.sizes[i],
            last_seen=as_time(int(tracks.last_seen[i]), make),
            own=bool(tracks.own[i]),
            contributors=list(tracks.contributors[i]),
        )
        for i in range(k)
    ]
    header = as_header(tracks.stamp, frame, make)
    message = make("gevo_ros/msg/TrackArray", header=header, dimensions=tracks.dimensions, tracks=entries)
    assert serialize_tracks(tracks, frame) == bytes(serialize(message))


def test_the_same_input_gives_the_same_bytes_in_any_process(gevo, bag, tmp_path):
    def run(folder):
        (tmp_path / folder).mkdir()
        command = [sys.executable, "-m", "gevo_ros.cli", "replay", bag, "--params", "../fleet.yaml", "--json"]
        command += ["--out", "out", "--loss", "0.3", "--seed", "7"]
        environment = os.environ | {"PYTHONHASHSEED": folder, "PYTHONPATH": str(Path(gevo_ros.__file__).parents[1])}
        printed = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True, timeout=120)
        return printed.stdout, (tmp_path / folder / "out" / "out.mcap").read_bytes()

    assert run("1") == run("2")
    assert gevo.summary(bag, "--loss", 0.3, "--seed", 7) != gevo.summary(bag, "--loss", 0.3, "--seed", 8)


def test_one_bag_for_each_robot_is_the_same_as_one_for_all(gevo, bag):
    own = [write(robot, (m for m in two_robots() if m[1][1] in (robot, "t")), "SQLITE3") for robot in "ab"]
    assert gevo.summary(*own) == gevo.summary(bag)


def test_a_stretch_scores_only_its_own_truth(gevo, bag):
    summary = gevo.summary(bag, "--start", 2, "--duration", 1)
    assert summary["seconds"] == pytest.approx(1, abs=0.2)
    assert summary["frames"] == 2 * 9  # 2.0 to 2.8 s: later truth may wait for detections beyond the stretch.


def test_out_is_never_overwritten_unasked(gevo, bag, tmp_path):
    replay = ("replay", bag, "--params", "fleet.yaml", "--out")
    (out := tmp_path / "out").mkdir()
    assert gevo(*replay, out) == 0
    (out / "notes.txt").write_text("mine")
    before = (out / "out.mcap").read_bytes()
    assert gevo(*replay, out, "--loss", 1) == 2
    assert "--force" in gevo.err
    assert (out / "out.mcap").read_bytes() == before
    assert gevo(*replay, out, "--loss", 1, "--force") == 0
    assert (out / "out.mcap").read_bytes() != before
    assert sorted(file.name for file in out.iterdir()) == ["metadata.yaml", "notes.txt", "out.mcap"]
    for target in (bag, tmp_path, "fleet.yaml"):
        assert gevo(*replay, target, "--force") == 2
        assert "another --out" in gevo.err
    assert len(read(bag, "/truth")) == 30


def test_an_interrupted_replay_leaves_nothing(gevo, bag, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gevo_ros.evaluation.scores.Scorer.add_truth", interrupt)
    assert gevo("replay", bag, "--params", "fleet.yaml", "--out", "out") == 130
    assert sorted(file.name for file in tmp_path.iterdir()) == ["bag", "fleet.yaml"]


@pytest.mark.parametrize(
    ("limits", "code", "said"),
    [
        ("rmse<0.2,held>=1", 0, ""),
        ("a.false == 0", 0, ""),
        ("bytes_per_second<1e1", 1, "expected bytes_per_second<1e1, but it is"),
        ("b.held<0.5", 1, "but it is 1"),
        ("rmse", 2, "with the quotes"),
        ("rsme<1", 2, "use one of gospa"),
        ("c.rmse<1", 2, "use one of a, b"),
    ],
)
def test_expect_sets_the_exit_code(gevo, bag, limits, code, said):
    assert gevo("replay", bag, "--params", "fleet.yaml", "--expect", limits) == code
    assert said in gevo.err


def test_an_undefined_score_meets_no_limit_and_is_null(gevo, bag):
    assert (
        gevo("replay", bag, "--params", "fleet.yaml", "--json", "--set", "tracking.confirm=99", "--expect", "rmse<9")
        == 1
    )
    assert json.loads(gevo.out)["rmse"] is None
    assert gevo("replay", write("blind", two_robots(truth=False)), "--params", "fleet.yaml", "--expect", "rmse<9") == 2
    assert "needs the truth" in gevo.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--set", "fusoin=ci"), "did you mean fusion"),
        (("--set", "fusion"), "NAME=VALUE"),
        (("--params", "absent.yaml"), "absent.yaml"),
        (("--loss", "30"), "from 0 to 1"),
        (("--delay", "nan"), "not a number"),
        (("--params", "fleet.yaml", "--start", "99"), "start earlier"),
        (("--params", "fleet.yaml", "--out", "fleet.yaml/out"), "fleet.yaml"),
        (("--report", "bag/bag.mcap"), ".html"),
    ],
)
def test_an_error_is_one_line_with_the_remedy(gevo, bag, arguments, said):
    assert gevo("replay", bag, *arguments) == 2
    assert said in gevo.err
    assert (gevo.out, gevo.err.count("\n")) == ("", 1)


def test_a_missing_input_is_refused_with_the_topics_and_the_fix_works(gevo, bag):
    assert gevo("replay", bag, "--out", "out") == 2
    assert "/detections is not in the bag; try --set 'inputs=[/a/detections]'" in gevo.err
    assert "/truth  vision_msgs/msg/Detection3DArray  30 messages" in gevo.err
    assert gevo("replay", bag, "--out", "out", "--set", "inputs=[/a/detections]") == 0


def test_one_robot_with_no_usable_input_only_listens(gevo):
    messages = [(t, topic, text("") if topic == "/b/detections" else m) for t, topic, m in two_robots()]
    summary = gevo.summary(write("bag", messages))
    assert summary["agents"]["b"]["held"] == 0.5
    assert "input /b/detections has the unsupported type std_msgs/msg/String" in summary["warnings"]


def test_a_damaged_message_is_counted_and_nothing_else_is_lost(gevo):
    messages = list(two_robots())
    for data in (b"", b"\0\1\0\0" + 8 * b"\0" + 20 * b"\xff"):
        messages.insert(40, (messages[39][0], "/a/detections", ("vision_msgs/msg/Detection3DArray", data)))
    summary = gevo.summary(write("bag", messages))
    assert (summary["held"], summary["agents"]["a"]["drops"]["malformed message"]) == (1.0, 2)


def test_a_truncated_bag_replays_with_a_warning(gevo, bag):
    file = bag / "bag.mcap"
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    summary = gevo.summary(bag)
    assert 1.5 < summary["seconds"] < 2.8
    assert "cut short" in gevo.err


def test_each_robot_takes_the_transforms_of_its_namespace(gevo, tmp_path):
    messages = [(T0, f"/{robot}/tf_static", transform(T0, "map", "base", x)) for robot, x in (("a", 10.0), ("b", 30.0))]
    for stamp in range(T0, T0 + 10 * TICK, TICK):
        messages += [(stamp, f"/{robot}/detections", detections(stamp, [(1, 2)], "base")) for robot in "ab"]
    gevo.summary(write("bag", messages), "--out", "out")
    assert positions(read(tmp_path / "out", "/a/tracks")[-1][1]) == [[11, 2], [31, 2]]


def test_a_missing_transform_is_named(gevo):
    stamps = range(T0, T0 + 10 * TICK, TICK)
    summary = gevo.summary(write("bag", [(t, "/a/detections", detections(t, [(1, 2)], "lidar")) for t in stamps]))
    assert (summary["tracks"], summary["agents"]["a"]["drops"]) == (0, {"no transform": 10})
    assert "from lidar to map" in gevo.err


def test_truth_may_have_another_topic_and_frame(gevo):
    messages = [(T0, "/tf_static", transform(T0, "map", "mocap", 5.0)), *two_robots(truth=False)]
    messages.append((T0 + 39 * TICK, "/mocap", detections(T0 + 39 * TICK, [(-3.05, 0), (np.nan, 0)], "mocap")))
    summary = gevo.summary(write("bag", messages), "--truth", "mocap")
    assert (summary["held"], summary["false"]) == (1.0, 1.0)
    assert summary["rmse"] < 0.01


@needs_data
@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("other_bags/*")))
def test_other_peoples_bags_are_refused_with_their_topics(gevo, name):
    assert gevo("replay", DATA / "other_bags" / name) == 2
    assert "nothing to track" in gevo.err
    assert "/msg/" in gevo.err.partition("Topics of")[2]


@needs_data
@pytest.mark.parametrize(("topic", "frame"), [("/odom", "odom"), ("/odom", "map"), ("/amcl_pose", "odom")])
def test_a_nav2_recording_in_simulation_time_needs_no_parameter_file(gevo, tmp_path, topic, frame):
    bag = DATA / "other_bags" / "evo_nav2_turtlebot"
    changes = ("--set", f"inputs=[{topic}]", "--set", f"world_frame={frame}", "--set", "reduction=none")
    assert gevo("replay", bag, "--out", "out", "--start", 30, "--duration", 15, *changes) == 0
    tracks = [message for _, message in read(tmp_path / "out", "/tracks") if message.tracks]
    assert len(tracks) > (120 if topic == "/odom" else 30)  # Of 150: map begins a second late, and AMCL is sparse.
    if (topic, frame) == ("/odom", "odom"):
        odometry = [message for _, message in read(bag / "nav2_turtlebot.mcap", "/odom")]

        def seconds(message):
            return message.header.stamp.sec + message.header.stamp.nanosec / 1e9

        x = np.interp(
            [seconds(m) for m in tracks], [seconds(m) for m in odometry], [m.pose.pose.position.x for m in odometry]
        )
        np.testing.assert_allclose([message.tracks[0].state[0] for message in tracks], x, atol=0.15)
