"""Whether a track is real: scores, hits, misses and clutter; and what is said when no track results (D1, D6)."""

import numpy as np
import pytest
from agent_kit import Bot, World, at, errors, seen, sensor, settings
from scipy.stats import multivariate_normal

from gevo_ros.agent import Agent


def scored(t, *objects, **fields):
    """Detections from (x, y, score)."""
    rows = np.reshape(objects, (-1, 3))
    return seen(t, rows[:, :2], scores=rows[:, 2], **fields)


def scores(bot):
    return [tracks.scores[0] for tracks in bot.published if len(tracks.ids)]


def test_weak_detections_continue_a_track_but_start_none():
    bot = Bot(look=lambda t: scored(t, (t, 0, 0.3 if 1 <= t < 4 else 0.9), (20, 20, 0.3)))
    World(bot).run(5)
    assert bot.timeline() == "00" + 48 * "1"
    assert bot.since(2.3)[0].last_seen.tolist() == [at(2.3)]
    assert bot.since(2.3)[0].scores[0] < bot.since(0.9)[0].scores[0]


def test_a_surer_detector_gives_a_surer_track_sooner():
    sure, unsure = (Bot(look=lambda t, s=score: scored(t, (0, 0, s))) for score in (0.9, 0.45))
    World(sure).run(1), World(unsure).run(1)
    # Each 0.45 adds log(0.45 / 0.55) - log(0.4 / 0.6) = 0.205 to the log-odds, so it takes four to pass 0.7.
    assert (sure.timeline(), unsure.timeline()) == ("0011111111", "0001111111")
    assert scores(unsure)[-1] == pytest.approx(1 / (1 + (0.55 * 0.4 / 0.45 / 0.6) ** 10))


@pytest.mark.parametrize("score", [0.0, 1.0, 87.0, np.nan])
def test_a_detector_without_scores_is_tracked_by_its_hits(score):
    bot = Bot(look=lambda t: scored(t, (0, 0, score)))
    World(bot).run(0.6)
    assert bot.timeline() == "001111"


def test_a_miss_counts_against_a_track_and_silence_does_not():
    def after(rest):
        bot = Bot(look=sensor([[0, 0]], timeline=10 * "d" + rest), tracking__coast=2.0)
        World(bot).run(2.9)
        return bot

    looking, silent = after("o"), after(".")
    assert silent.timeline() == "00" + 27 * "1"
    assert scores(silent)[-1] == max(scores(silent))
    assert looking.timeline() == "00" + 16 * "1" + 11 * "0"
    assert (np.diff(scores(looking)[8:]) < 0).all()


@pytest.mark.parametrize(
    ("heading", "others", "held"), [(0.0, [], 0), (1.5, [], 1), (0.0, [[2, 0]], 1), (0.0, [[2, 1]], 0)]
)
def test_a_target_is_not_missed_when_the_sensor_turns_away_or_something_hides_it(heading, others, held):
    def look(t):
        pose = np.array([0, 0, heading * (t >= 1)])
        return seen(t, [[6, 0]] if t < 1 else others, viewpoint=pose)

    bot = Bot(look=look, tracking__coast=3.0, model__noise=0.1, model__speed=0.5)
    World(bot).run(3)
    assert np.count_nonzero(bot.tracks.states[:, 0] > 5) == held


def test_a_faster_detector_gives_a_target_up_no_sooner():
    bot = Bot(look=lambda t: seen(t, [[0, 0]] * (t < 1)), tracking__coast=3.0)
    World(bot, times=np.arange(150) / 50).run(3)
    assert bot.timeline().count("1") == pytest.approx(18, abs=1)


@pytest.mark.parametrize("other", [{"source": 1}, {"sensor": "rear"}])
def test_a_sensor_that_never_saw_a_target_does_not_miss_it(other):
    agent = Agent(settings(inputs=("a", "b")))
    for tick in range(60):
        t = tick / 30
        if tick % 10 == 0:
            agent.observe(seen(t, [[0, 0]]), at(t))
        agent.observe(seen(t, [[-30, 0]], **other), at(t))
    tracks = agent.tracks(at(t))
    # Among several inputs it starts from a precision of 0.97, and gains 0.5 in log-odds a second once confirmed.
    # That it stands counts against it: 70% of targets move and 5% of phantoms, at one of four speeds.
    variance = (0.01 + tracks.covariances[tracks.states[:, 0].argmax(), 0, 0]) * np.eye(2)
    ways = settings().model.speed * t * np.array([1, 0.3, 0.09, 0.027])
    moves = np.mean([multivariate_normal(cov=variance + way**2 / 2 * np.eye(2)).pdf([0, 0]) for way in ways])
    stands = multivariate_normal(cov=variance).pdf([0, 0])
    real, false = 0.97 * np.exp(0.5) * (0.7 * moves + 0.3 * stands), 0.03 * (0.05 * moves + 0.95 * stands)
    expected = real / (real + false) if "source" in other else 1 / (1 + np.exp(-6))
    assert sorted(tracks.states[:, 0].round().tolist()) == [-30, 0]
    assert tracks.scores[tracks.states[:, 0] > -1] == pytest.approx([expected])


@pytest.mark.parametrize("wire", [1, 2])
def test_a_quiet_link_is_no_miss_and_a_peer_holds_what_this_robot_has_lost(wire):
    values = {"link__format": wire, "link__bytes_per_second": 600.0}
    a, b = Bot("a", sensor([[0, 0]], timeline=10 * "d" + "o"), **values), Bot("b", sensor([[0, 0]]), **values)
    World(a, b).run(4)
    assert a.timeline()[2:] == 38 * "1"
    assert a.tracks.scores[0] > 0.95


def test_three_sensors_that_share_a_topic_and_a_frame_are_all_tracked():
    bot = Bot(look=lambda t: seen(t, [[20 * (round(30 * t) % 3), t]]))
    World(bot, times=np.arange(90) / 30).run(3)
    assert {tuple(tracks.ids) for tracks in bot.since(0.5)} == {(1, 2, 3)}


def test_empty_arrays_between_inferences_are_no_misses():
    bot = Bot(look=lambda t: seen(t, [[t, 0]] * (round(30 * t) % 10 == 0)))
    World(bot, times=np.arange(150) / 30).run(5)
    assert {tuple(tracks.ids) for tracks in bot.since(0.8)} == {(1,)}


@pytest.mark.parametrize("rate", [10, 30])
def test_scattered_false_detections_leave_hardly_a_ghost(rate):
    random = np.random.default_rng(rate)

    def look(t):
        clutter = random.uniform(-15, 15, (random.poisson(8), 2))
        return seen(t, [random.normal([t - 5, 0], 0.2), *clutter], 0.04)

    bot = Bot(look=look)
    World(bot, times=np.arange(8 * rate) / rate).run(8)
    held = [errors(tracks, lambda t: [[t - 5, 0]])[0] < 1 for tracks in bot.since(2)]
    assert np.mean(held) > 0.95
    assert np.mean([len(tracks.ids) for tracks in bot.since(2)]) < 1.3


@pytest.mark.parametrize(
    ("look", "times", "parameter"),
    [
        (lambda t: scored(t, (0, 0, 0.25)), None, "input.start_score"),
        (lambda t: seen(t, [[0, 0]]), 1.5 * np.arange(9), "tracking.coast"),
        (lambda t: seen(t, [[200 * t, 0]]), None, "model.speed"),
        (lambda t: seen(t - 1.4, [[0, 0]]), None, "tracking.coast"),
    ],
    ids=["weak", "slow", "fast", "late"],
)
def test_detections_that_give_no_track_are_reported_with_the_parameter(look, times, parameter):
    bot = Bot(look=look, tracking__history=2.0)
    World(bot, times=times).run(7)
    assert not bot.ids()
    assert [parameter in problem for problem in bot.status.problems] == [True]


def test_a_fast_sensor_with_only_rare_clutter_in_view_is_not_called_slow():
    blips = {0: 0, 1: 50, 81: 100, 201: 150}
    bot = Bot(look=lambda t: seen(t, [[blips[round(10 * t)], 0]] if round(10 * t) in blips else []))
    World(bot).run(20.5)
    assert not bot.ids()
    assert not bot.status.problems


def test_nothing_is_reported_once_tracks_result():
    bot = Bot(look=lambda t: scored(t, (0, 0, 0.25 if t < 3 else 0.9)))
    world = World(bot).run(3)
    assert bot.status.problems
    world.run(3.5)
    assert not bot.status.problems
