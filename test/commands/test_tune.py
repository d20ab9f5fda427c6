"""`gevo tune` on recordings whose detectors and targets are known, because they are simulated here."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from bag_builder import T0, detections, two_robots, write

from gevo_ros.bags.reader import Recording
from gevo_ros.evaluation.compare import BagSource
from gevo_ros.evaluation.tuning.choices import Choice, Key, applied, values_of
from gevo_ros.evaluation.tuning.excerpts import excerpts, stretches, suspects, with_lead, work
from gevo_ros.evaluation.tuning.fleet import guess_fleet
from gevo_ros.evaluation.tuning.parameter_file import parameter_file
from gevo_ros.evaluation.tuning.search import has_centre, run
from gevo_ros.evaluation.tuning.survey import Mark, Strain
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.transports.simulated import Radio
from gevo_ros.values import nanoseconds


def scene(seconds, *, robots="a", truth=False, rate=5, latency=0.05, noise=0.1, stated=0.0, lasting=0.0, ghosts=False):
    """Eight targets with an agility of 0.5 and a speed of 4. Real detections score over 0.8, and false ones under."""
    random, dt, messages = np.random.default_rng(0), 1 / rate, []
    x, v = 300.0 * np.indices((2, 4)).reshape(2, 8).T, random.choice([-4.0, 4.0], (8, 2))
    kick = np.linalg.cholesky(0.5**2 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]))
    errors = {robot: lasting * random.normal(size=(8, 2)) for robot in robots}
    for frame in range(round(seconds * rate)):
        stamp, (dx, dv) = T0 + nanoseconds(frame * dt), np.tensordot(kick, random.normal(size=(2, 8, 2)), 1)
        x, v = x + dt * v + dx, v + dv
        for robot in robots:
            errors[robot] = 0.95 * errors[robot] + lasting * np.sqrt(1 - 0.95**2) * random.normal(size=(8, 2))
            seen = x + errors[robot] + random.normal(0, noise, (8, 2))
            false = np.random.default_rng(frame // 5).uniform(-200, -100, (4 * ghosts, 2))  # Each lasts five frames.
            message = detections(stamp, [*seen, *(false + random.normal(0, noise, false.shape))])
            for index, entry in enumerate(message.detections):
                entry.results[0].pose.covariance *= stated**2 / 0.01
                entry.results[0].hypothesis.score = random.uniform(*((0.8, 1) if index < 8 else (0.6, 0.8))) * ghosts
            messages.append((stamp + nanoseconds(latency), f"/{robot}/detections", message))
        messages += [(stamp, "/truth", detections(stamp, x, ids=tuple("abcdefgh")))] * truth
    return sorted(messages, key=lambda message: message[0])


def tune(gevo, *arguments):
    assert gevo("tune", *arguments, "--out", "tuned.yaml", "--json", "--jobs", 1) == 0, gevo.err
    return json.loads(gevo.out), [block.settings for block in read_fleet(Path("tuned.yaml"))]


def test_with_no_truth_it_measures_a_late_detector_and_its_targets(gevo):
    summary, (settings,) = tune(gevo, write("bag", scene(12, latency=1.5, ghosts=True)))
    measured = summary["inputs"]["/a/detections"]
    assert (measured["rate"], measured["latency"]) == pytest.approx((5, 1.5))
    assert measured["jitter"] == pytest.approx(0.1, rel=0.15)
    assert settings.model.noise == pytest.approx(0.5, rel=0.3)
    assert settings.model.speed == pytest.approx(4, rel=0.3)
    assert settings.input.start_score == pytest.approx(0.8, abs=0.02)
    assert min(settings.tracking.history, settings.tracking.coast - 0.2) > 1.5
    assert (summary["before"]["track_ids"], summary["after"]["track_ids"]) == (0, pytest.approx(8, abs=1))
    text = Path("tuned.yaml").read_text(encoding="utf-8")
    assert all(" # " in line for line in text.splitlines() if line.startswith("    ") and "name:" not in line)


def test_two_robots_show_each_other_the_error_that_persists(gevo):
    _, fleet = tune(gevo, write("bag", scene(6, robots="ab", noise=0.03, lasting=0.3)))
    assert [settings.name for settings in fleet] == ["a", "b"]
    assert fleet[0].input.noise == fleet[1].input.noise == pytest.approx(0.3, rel=0.35)


@pytest.mark.parametrize(("stated", "scale"), [(0.025, 4), (0.1, 1), (0.4, 1)])
def test_covariances_are_only_ever_scaled_up(gevo, stated, scale):
    _, (settings,) = tune(gevo, write("bag", scene(6, stated=stated)))
    assert settings.input.noise_scale == pytest.approx(scale, rel=0.15)


def test_with_truth_it_searches_repeatably_and_reports_what_replay_gives(gevo):
    bag = write("bag", scene(6, truth=True, ghosts=True))
    arguments = (bag, "--replays", 8, "--set", "model.speed=7")
    summary, (settings,) = tune(gevo, *arguments)
    text = Path("tuned.yaml").read_text(encoding="utf-8")
    assert summary["after"]["hota"] > summary["before"]["hota"] + 5
    assert settings.model.speed == 7
    replayed = gevo.summary(bag, "--params", "tuned.yaml")
    assert all(replayed[name] == pytest.approx(summary["after"][name]) for name in ("hota", "gospa"))
    assert f"{replayed['hota']:.1f}" in text
    assert gevo("tune", *arguments, "--out", "again.yaml", "--jobs", 2) == 0
    assert Path("again.yaml").read_text(encoding="utf-8") == text


@pytest.fixture
def trials(monkeypatch):
    """The fleets that the search replays."""
    fleets = []

    def noted(sources, blocks):
        fleets.append(blocks)
        return run(sources, blocks)

    monkeypatch.setattr("gevo_ros.evaluation.tuning.tune.run", run)  # Imported first, so that the final is not noted.
    monkeypatch.setattr("gevo_ros.evaluation.tuning.search.run", noted)
    return fleets


def test_a_fleet_is_searched_at_a_centre_and_scored_as_itself(gevo, trials):
    bag = write("bag", scene(2, robots="ab", truth=True))
    summary, _ = tune(gevo, bag, "--replays", 4)
    assert [len(fleet) for fleet in trials] == [1] * 4
    assert summary["after"]["hota"] > summary["before"]["hota"]
    replayed = gevo.summary(bag, "--params", "tuned.yaml")
    assert all(replayed[name] == pytest.approx(summary["after"][name]) for name in ("hota", "bytes_per_second"))


def test_every_trial_has_the_noise_that_was_measured(gevo, trials):
    """On a ferry's radar the default noise gives fewer tracks and a better GOSPA, at an ANEES of 100."""
    tune(gevo, write("bag", scene(4, truth=True, noise=2.0)), "--replays", 4)
    assert [values_of(block)["input.detections.noise"] for (block,) in trials] == pytest.approx([2.0] * 4, rel=0.2)


def test_a_centre_stands_in_only_for_like_agents_on_a_perfect_link(tmp_path):
    with Recording([write(tmp_path / "bag", scene(0.4, robots="ab"))]) as recording:
        source, fleet = BagSource(recording, Radio()), guess_fleet(recording, [], None)
        assert has_centre(source, fleet)
        assert not has_centre(source, fleet[:1])
        assert not has_centre(source, [fleet[0], guess_fleet(recording, ["model.noise=2.0"], None)[1]])
        for radio in (Radio(loss=0.1), Radio(delay=0.1)):
            assert not has_centre(replace(source, radio=radio), fleet)
        for change in ("link.bytes_per_second=600", "peers=[a]", "pose_topic=pose", "input.camera_info=info"):
            assert not has_centre(source, guess_fleet(recording, [change], None)), change


def test_an_excerpt_replays_as_its_stretch_of_the_bag_does_even_once_that_is_gone(tmp_path):
    with Recording([write(tmp_path / "bag", scene(3, truth=True))]) as recording:
        source, fleet = BagSource(recording, Radio()), guess_fleet(recording, [], None)
        expected = run([replace(source, start=0.9, duration=1.6)], fleet).scores
        held = excerpts(source, fleet, [(0.9, 1.6)])
    (tmp_path / "bag").rename(tmp_path / "gone")
    scores = run(held, fleet).scores
    assert (scores.frames, scores.gospa, scores.hota) == (7, expected.gospa, expected.hota)


def uneven(kind):
    """A detector at 5 Hz that starts slowly, is once 2 s late, or numbers its objects anew in each message."""
    messages = []
    for time, topic, message in scene({"sparse": 15, "late": 21, "ids": 6}[kind], truth=kind == "sparse"):
        frame = round((time - T0) / nanoseconds(0.2))
        if topic != "/truth" and kind == "ids":
            for place, entry in enumerate(message.detections):
                entry.id = str((place + frame) % 8)
        if topic == "/truth" or kind != "sparse" or frame > 48 or frame % 8 == 0:
            messages.append(
                (time + nanoseconds(2.0 * (kind == "late" and frame == 50 and topic != "/truth")), topic, message)
            )
    return sorted(messages, key=lambda message: message[0])


@pytest.mark.parametrize(
    ("kind", "name", "cured"),
    [
        ("sparse", "tracking.coast", lambda settings: settings.tracking.coast > 1.6),
        ("late", "tracking.history", lambda settings: settings.tracking.history > 2.05),
        ("ids", "input.use_ids", lambda settings: not settings.input.use_ids),
    ],
)
def test_what_it_writes_replays_with_no_warning_that_a_setting_cures(gevo, kind, name, cured):
    bag = write("bag", uneven(kind))
    _, (settings,) = tune(gevo, bag, "--replays", 0)
    assert cured(settings)
    assert gevo("replay", bag, "--params", "tuned.yaml") == 0
    assert name not in gevo.err


@pytest.mark.parametrize(("kind", "name", "least"), [("sparse", "coast", 1.6), ("late", "history", 2.05)])
def test_a_warning_between_the_scored_stretches_is_cured_too(gevo, monkeypatch, kind, name, least):
    monkeypatch.setattr("gevo_ros.evaluation.tuning.tune.stretches", lambda *_: [(12.5, 2.0)])
    _, (settings,) = tune(gevo, write("bag", uneven(kind)), "--replays", 0)
    assert getattr(settings.tracking, name) > least


def test_a_value_that_the_user_has_set_stays_and_its_warning_is_passed_on(gevo):
    summary, (settings,) = tune(gevo, write("bag", uneven("sparse")), "--replays", 0, "--set", "tracking.coast=0.5")
    assert settings.tracking.coast == 0.5
    assert any("raise tracking.coast" in warning for warning in summary["warnings"])


def test_the_file_keeps_all_that_was_not_tuned(tmp_path):
    (tmp_path / "in.yaml").write_text("""
/**: {ros__parameters: {link.bytes_per_second: 900, input.classes: ['7', 'a: b'], model.noise: 0.0002}}
/a/tracker: {ros__parameters: {name: '007', inputs: [x, y/z], input.y_z.classes: [''], input.x.noise: 2}}
/b/tracker: {ros__parameters: {peers: ['007'], link.guard: false}}
/base/fusion: {ros__parameters: {rate: 2}}
""")
    choices = {Key("tracking.coast"): Choice(3.0, "A\nreason."), Key("input.noise", 0, "y/z"): Choice(0.5, "Another.")}
    fleet = applied(read_fleet(tmp_path / "in.yaml"), choices)
    (tmp_path / "out.yaml").write_text(parameter_file(fleet, choices, ["A\nheading."], [{"use_sim_time": True}] * 3))
    again = read_fleet(tmp_path / "out.yaml")
    assert [(block.namespace, block.node) for block in again] == [
        ("/a", "tracker"),
        ("/b", "tracker"),
        ("/base", "fusion"),
    ]
    assert [values_of(block) for block in again[:2]] == [values_of(block) for block in fleet[:2]]
    assert (again[0].settings.per_input["y/z"].noise, again[2].settings.rate) == (0.5, 2)
    shared = yaml.safe_load((tmp_path / "out.yaml").read_text())["/**"]["ros__parameters"]
    assert [
        (type(shared[name]), shared[name]) for name in ("link.bytes_per_second", "model.noise", "use_sim_time")
    ] == [
        (float, 900),
        (float, 0.0002),
        (bool, True),
    ]


def test_stretches_go_where_the_work_is_and_are_fewer_if_tracks_coast_for_long():
    marks = [Mark(0, 0), Mark(60, 60), Mark(2000, 60), Mark(2060, 120)]  # Two sequences, with nothing between them.
    done = np.array([0, 30, 30, 60])
    assert stretches(marks, done, 60, coast=0.1) == []
    assert stretches(marks, done, 6, coast=0.1) == [(start, 2) for start in (9, 29, 49, 2009, 2029, 2049)]
    assert stretches(marks, done, 6, coast=0.5) == [(27, 6), (2027, 6)]


def test_a_lead_goes_back_by_work_and_no_further_than_the_start():
    marks, done = [Mark(0), Mark(60), Mark(2000), Mark(2060)], np.array([0, 30, 30, 60])
    assert with_lead(marks, done, (2010, 5), 10) == (50, 1965)
    assert with_lead(marks, done, (10, 5), 10) == (0, 15)


def test_the_worst_delays_and_gaps_are_replayed_within_an_allowance():
    marks, fleet = [Mark(0), Mark(100, 100, 1000, 1000, 1000)], read_fleet(None)  # Its coast and history are 1 s.
    gaps = [Strain(2, False, 0, 10), Strain(4, False, 20, 30), Strain(3.5, False, 18, 28), Strain(3, False, 40, 50)]
    delays = [Strain(1.5, True, 60, 65), Strain(0.9, True, 70, 75)]
    allowance = work(marks, fleet)[-1] / 4  # Enough for 25 s.
    assert suspects(marks, gaps + delays, fleet, allowance) == [(20, 10), (40, 10), (60, 5)]


def test_too_short_a_recording_is_said_to_be_and_gives_a_usable_file(gevo):
    summary, fleet = tune(gevo, write("bag", two_robots(frames=2)), "--params", "fleet.yaml")
    assert "record for longer" in summary["warnings"][0]
    assert [settings.model for settings in fleet] == [block.settings.model for block in read_fleet(Path("fleet.yaml"))]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--out", "bag"), "ends in .yaml"),
        (("--out", "bag/metadata.yaml"), "choose another --out"),
        (("--out", "fleet.yaml", "--params", "fleet.yaml"), "choose another --out"),
        (("--out", "tuned.yaml", "--set", "world_frame=odom"), "no transform from map to odom"),
    ],
)
def test_what_cannot_be_tuned_is_refused(gevo, arguments, said):
    assert gevo("tune", write("bag", two_robots(frames=10)), *arguments) == 2
    assert said in gevo.err
    assert not Path("tuned.yaml").exists()


@pytest.mark.parametrize(
    ("robots", "options", "version"), [("ab", [], 3), ("ab", ["--set", "link.format=1"], 1), ("a", [], 1)]
)
def test_a_fleet_gets_format_3_unless_the_user_chose(gevo, robots, options, version):
    _, fleet = tune(gevo, write("bag", scene(1.2, robots=robots)), *options)
    assert [settings.link.format for settings in fleet] == [version] * len(robots)
