"""Sharing never hurts: what each source's word is worth, and what is said of one that is at fault."""

from dataclasses import replace

import numpy as np
import pytest
from agent_kit import T0, Bot, World, at, errors, seen, sensor

from gevo_ros.values import SECOND

CORNERS = np.array([[-10.0, -10.0], [10.0, -10.0], [10.0, 10.0], [-10.0, 10.0]])


def walkers(t):
    """Four people on circles, each at another phase."""
    angles = 0.4 * t + np.arange(4) * 1.7
    return CORNERS + 4 * np.c_[np.cos(angles), np.sin(angles)]


def counts(bot, since):
    return np.array([len(tracks.ids) for tracks in bot.since(since)])


def said(bot):
    return [*bot.status.problems, *bot.complaints.values()]


def post(number):
    """A pose well outside the scene, facing it."""
    angle = 1.4 * number + 0.2
    return np.array([30 * np.cos(angle), 30 * np.sin(angle), angle + np.pi])


@pytest.mark.parametrize(("wire", "blind"), [(1, 1), (1, 3), (2, 3)])
def test_a_pedestrian_whom_only_one_teammate_sees_is_on_every_robot(wire, blind):
    def pedestrian(t):
        return [[0.5 * t - 2, 1.0]]

    def all_of_them(t):
        return [*walkers(t), *pedestrian(t) * (t >= 3)]

    bots = [
        Bot(f"r{i}", sensor(walkers if i else all_of_them, noise=i, viewpoint=post(i)), link__format=wire)
        for i in range(1 + blind)
    ]
    World(*bots).run(8)
    for bot in bots:
        assert max(errors(tracks, pedestrian)[0] for tracks in bot.since(3.6)) < 0.5
        assert (len(bot.ids()), said(bot)) == (5, [])


@pytest.mark.parametrize("wire", [1, 2])
def test_a_peers_brief_phantoms_in_this_robots_view_are_kept_out_once_they_are_learnt(wire):
    angles = 2.4 * np.arange(40)  # The golden angle, so that none appears where another has just been.
    places = 5 * np.c_[np.cos(angles), np.sin(angles)]

    def haunted(t):
        return [*walkers(t), places[int(t / 0.6)]]

    a = Bot("a", sensor(walkers, noise=0, viewpoint=post(0)), link__format=wire)
    b = Bot("b", sensor(haunted, noise=1, viewpoint=post(1)), link__format=wire)
    alone = Bot("alone", sensor(haunted, noise=1, viewpoint=post(1)), reduction="none")
    World(a, b, alone).run(11)
    assert np.mean(counts(alone, 8) - 4) > 0.5
    assert np.mean(counts(a, 8) - 4) < 0.05
    assert max(errors(tracks, walkers).max() for tracks in a.since(1)) < 0.5


@pytest.mark.parametrize("wire", [2])
def test_a_peers_phantoms_that_last_are_kept_out_while_a_pedestrian_whom_only_it_sees_is_shown(wire):
    angles = 2.4 * np.arange(20)
    places = 5 * np.c_[np.cos(angles), np.sin(angles)]

    def pedestrian(t):
        return [[t - 14.5, 0.0]]

    def haunted(t):
        """A phantom begins every second, and lasts for one second or for four."""
        begun = np.arange(len(places))
        return [*walkers(t), *places[(begun <= t) & (t < begun + 1 + 3 * (begun % 3 == 0))], *pedestrian(t) * (t >= 11)]

    a = Bot("a", sensor(walkers, noise=0, viewpoint=post(0)), link__format=wire)
    b = Bot("b", sensor(haunted, noise=1, viewpoint=post(1)), link__format=wire)
    World(a, b).run(18)
    assert max(errors(tracks, pedestrian)[0] for tracks in a.since(17)) < 0.5
    assert set(counts(a, 17)) == {5}
    assert counts(a, 9).max() == 5


@pytest.mark.parametrize("wire", [1, 2])
@pytest.mark.parametrize(("timeline", "published"), [("do", False), ("ddo", False), ("dddddo", True), ("ddddd.", True)])
def test_robots_that_relay_cannot_talk_each_other_into_a_track_or_keep_one_alive(timeline, published, wire):
    values = {"link__format": wire, "link__relay": "always", "link__tentative": True}
    bots = [Bot("a", sensor([[0, 0]], timeline=timeline), **values), *(Bot(name, **values) for name in "bcd")]
    World(*bots, delay=0.02).run(3)
    for bot in bots:
        assert bool(bot.ids()) == published
        assert not bot.ids(since=1.55)  # A coasting time after the last detection.


@pytest.mark.parametrize(("size", "wire"), [(None, 1), ((0.5, 0.5, 1.7), 2)])
def test_one_class_under_two_names_gives_one_track(size, wire):
    sizes = size and np.tile(size, (4, 1))
    bots = [
        Bot(name, sensor(walkers, noise=i, classes=4 * (name,), sizes=sizes), link__format=wire)
        for i, name in enumerate(["person", "pedestrian"])
    ]
    World(*bots, station := Bot("station")).run(3)
    for bot in (*bots, station):
        assert set(counts(bot, 0.6)) == {4}
        assert (len(bot.ids(since=0.6)), said(bot)) == (4, [])


@pytest.mark.parametrize("seed", range(3))
def test_twins_that_are_fed_in_turn_by_biased_sensors_merge(seed):
    biases, random = 0.12 * np.array([[1, 0], [-1, 0.3], [0.8, -0.5], [-0.8, -0.3]]), np.random.default_rng(seed)

    def look(t):
        turn = round(40 * t) % 4
        bias = biases[turn] * np.interp(t, [0, 1], [4, 1])
        return seen(t, [random.normal([t, 0], 0.1) + bias], source=turn)

    bot = Bot(look=look, inputs=tuple("wxyz"))
    World(bot, times=np.arange(160) / 40).run(4)
    assert counts(bot, 0).max() == 2
    assert set(counts(bot, 3)) == {1}
    assert len(bot.ids(since=3)) == 1
    assert errors(bot.tracks, lambda t: [[t, 0]])[0] < 0.3


@pytest.mark.parametrize("wire", [1, 2])
def test_a_peer_whose_errors_exceed_its_claims_gives_honest_covariances_and_is_not_blamed(wire):
    random = np.random.default_rng(0)
    a = Bot("a", sensor(lambda t: walkers(t)[:2], 0.3**2, noise=1), link__format=wire)
    b = Bot("b", lambda t: seen(t, random.normal(walkers(t), 0.3), 0.1**2), link__format=wire)
    World(a, b).run(10)
    nees = []
    for tracks in a.since(4):
        gaps = walkers((tracks.stamp - T0) / SECOND)[:, None] - tracks.states[:, :2]
        for gap, row in zip(gaps, np.linalg.norm(gaps, axis=2).argmin(axis=1), strict=True):
            nees.append(gap[row] @ np.linalg.solve(tracks.covariances[row, :2, :2], gap[row]) / 2)
    assert 0.4 < np.mean(nees) < 1.4
    assert set(counts(a, 4)) == {4}
    assert said(a) == []


@pytest.mark.parametrize("viewpoint", [None, post(0)])
def test_an_honest_sensors_noise_is_left_exactly_alone(viewpoint):
    bot = Bot(look=sensor(CORNERS, 0.2**2, noise=0, viewpoint=viewpoint))
    world = World(bot)
    for t in np.arange(1, 100) / 10:
        world.run(t + 0.05)
        (learnt,) = bot.agent._history.state(at(t + 0.05)).sources.sensors.values()
        assert not learnt.noise.raised
    assert (len(bot.ids()), said(bot)) == (4, [])


@pytest.mark.parametrize("wire", [1, 2])
def test_a_peer_that_stamps_late_is_named_with_its_lag(wire):
    def fast(t):
        return CORNERS + t * np.array([[3, 0], [0, -3], [2, 2], [-3, 1]])

    a = Bot("a", sensor(fast, noise=0), link__format=wire)
    b = Bot("b", sensor(lambda t: fast(t - 0.3), noise=1), link__format=wire)
    World(a, b).run(6)
    assert "trails moving targets by 0." in a.complaints["b"]
    assert float(a.complaints["b"].split(" by ")[1].split()[0]) == pytest.approx(0.3, abs=0.1)
    assert any("this robot's detections trail" in text for text in said(b))


def test_a_frozen_detector_is_named_by_its_input_until_it_thaws():
    looks = [sensor(walkers, noise=0), sensor(walkers, noise=1, source=1)]
    stuck = looks[1](2.0)

    def look(t):
        turn = round(20 * t) % 2
        return replace(stuck, stamp=at(t)) if turn and 2 <= t < 5 else looks[turn](t)

    bot = Bot(look=look, inputs=("front", "rear"))
    world = World(bot, times=np.arange(140) / 20).run(4.9)
    assert [text.split(":")[0] for text in said(bot) if "frozen" in text] == ["rear"]
    assert not [text for text in said(bot) if text.startswith("front")]
    world.run(7)
    assert not [text for text in said(bot) if "frozen" in text]
    assert len(bot.tracks.ids) == 4


@pytest.mark.parametrize("moves_until", [0.0, 2.0])
def test_a_still_scene_without_noise_is_not_called_frozen(moves_until):
    a, station = Bot("a", sensor(lambda t: walkers(min(t, moves_until)))), Bot("station")
    World(a, station).run(6)
    assert said(a) == said(station) == []
    assert len(a.tracks.ids) == len(station.tracks.ids) == 4


@pytest.mark.parametrize("wire", [1, 2])
def test_a_peer_that_is_off_in_height_is_named_and_no_other(wire):
    def flying(rise):
        return lambda t: np.c_[walkers(t), np.arange(4) + rise]

    values = {"model__dimensions": 3, "link__format": wire}
    bots = [Bot(name, sensor(flying(3.0 * (name == "c")), noise=i), **values) for i, name in enumerate("abc")]
    World(*bots).run(6)
    for bot in bots[:2]:
        assert list(bot.complaints) == ["c"]
        assert "m higher" in bot.complaints["c"]
        assert float(bot.complaints["c"].split(" m higher")[0].split()[-1]) == pytest.approx(3, abs=0.3)
        assert errors(bot.tracks, flying(0.0)).max() < 0.4


@pytest.mark.parametrize("origin", [(40, -25), (900, 300)])
def test_a_peer_with_a_far_origin_is_corrected(origin):
    def crowd(t):
        return [*walkers(t), [t, 3], [-4, 2 - t]]

    a = Bot("a", sensor(crowd, noise=0))
    b = Bot("b", sensor(lambda t: np.subtract(crowd(t), origin), noise=1))
    World(a, b).run(6)
    assert len(a.tracks.ids) == 6
    assert errors(a.tracks, crowd).max() < 0.4
    np.testing.assert_allclose(a.status.peers[0].shift, np.hypot(*origin), atol=0.5)


def test_targets_that_really_are_far_apart_stay_so():
    def others(t):
        return [[60 + t, 0], [70, 9 - t], [55 - 0.5 * t, 20], [80, -5 + 0.7 * t]]

    a, b = Bot("a", sensor(walkers, noise=0)), Bot("b", sensor(others, noise=1))
    World(a, b).run(6)
    for bot in (a, b):
        assert errors(bot.tracks, lambda t: [*walkers(t), *others(t)]).max() < 0.4
        assert (len(bot.ids()), said(bot)) == (8, [])
