"""Scenes that break a simple tracker: hidden halves, unknown headings, merged boxes, kicks and noise by range."""

import numpy as np
import pytest
from agent_kit import T0, Bot, World, at, errors, grid, rmse, seen, sensor

from gevo_ros.values import SECOND

BUS = np.array([12.0, 2.5, 3.0])


def nearest_ids(bot, truth, since):
    """For each target, the ids of all the tracks that have been nearest to it."""
    ids = []
    for tracks in bot.since(since):
        points = np.array(truth((tracks.stamp - T0) / SECOND), dtype=float)
        ids.append(tracks.ids[np.linalg.norm(points[:, None] - tracks.states[:, :2], axis=2).argmin(axis=1)])
    return [set(column) for column in np.transpose(ids).tolist()]


def suddenly(t):
    return float(1.5 <= t % 4 < 3.5)


def gradually(t):
    return float(np.interp(t, [1.5, 3.5, 4.5, 6.5], [0, 1, 1, 0]))


LOOKS_LIKE_MOTION = pytest.mark.xfail(
    reason="a box that shrinks slowly at one end moves the track, see docs/tracking.md"
)


@pytest.mark.parametrize(
    ("share", "hiding", "robots"),
    [
        *((share, suddenly, robots) for share in (0.2, 0.45, 0.7) for robots in (1, 2)),
        (0.45, gradually, 1),
        (0.7, gradually, 1),
        (0.7, gradually, 2),
        pytest.param(0.2, gradually, 1, marks=LOOKS_LIKE_MOTION),
        pytest.param(0.2, gradually, 2, marks=LOOKS_LIKE_MOTION),
        pytest.param(0.45, gradually, 2, marks=LOOKS_LIKE_MOTION),
    ],
)
def test_a_parked_bus_that_is_half_hidden_at_times_is_one_steady_track_whose_box_covers_it(share, hiding, robots):
    heading = 0.6
    axis = np.array([np.cos(heading), np.sin(heading)])

    def view(end):
        random = np.random.default_rng(end + 1)

        def look(t):
            hidden = BUS[0] * share * hiding(t)
            size = BUS - [hidden, 0, 0] + random.normal(0, 0.1, 3)
            centre = end * hidden / 2 * axis + random.normal(0, 0.1, 2)
            return seen(t, [centre], sizes=size[None], headings=random.normal([heading], 0.02), classes=("bus",))

        return look

    bots = [Bot(name, view(end), link__format=2) for name, end in [("a", 1), ("b", -1)][:robots]]
    World(*bots).run(8)
    for bot in bots:
        later = bot.since(1)
        assert {len(tracks.ids) for tracks in later} == {1}
        assert len(bot.ids(since=1)) == 1
        centres, halves = np.transpose([(tracks.states[0, :2] @ axis, tracks.sizes[0, 0] / 2) for tracks in later])
        covered = np.minimum(centres + halves, 6) - np.maximum(centres - halves, -6)
        assert covered.min() > 0.9 * BUS[0]
        assert halves.max() < 1.1 * 6
        assert max(np.hypot(*tracks.states[0, 2:]) for tracks in later) < 1.0
        assert not bot.complaints


@pytest.mark.parametrize("direction", [0.0, 0.8, np.pi / 2])
@pytest.mark.parametrize(("gap", "neighbour"), [(3.5, BUS), (2.0, (0.5, 0.5, 1.7))])
def test_a_box_with_no_heading_swallows_no_neighbour(direction, gap, neighbour):
    truth = [[0, 0], [gap * np.cos(direction), gap * np.sin(direction)]]
    look = sensor(truth, noise=0, sizes=np.array([BUS, neighbour]), headings=np.full(2, np.nan))
    bots = Bot("a", look, link__format=2), Bot("station")
    World(*bots).run(2)
    for bot in bots:
        assert {len(tracks.ids) for tracks in bot.since(0.6)} == {2}
        assert errors(bot.tracks, truth).max() < 0.3


@pytest.mark.parametrize("spacing", [0.0, 0.002, 0.02])
def test_objects_that_come_one_to_a_message_each_keep_their_id(spacing):
    def truth(t):
        return [[t, 0], [5 - t, 2], [3, 4 + 0.5 * t], [-2, -2]]

    bot, random = Bot(), np.random.default_rng(0)
    world = World(bot)
    for t in np.arange(40) / 10:
        for turn, which in enumerate(random.permutation(4)):
            world.run(now := t + turn * spacing)
            bot.agent.observe(seen(now, [random.normal(truth(now)[which], 0.1)]), at(now))
    assert {len(tracks.ids) for tracks in bot.since(1)} == {4}
    assert [len(ids) for ids in nearest_ids(bot, truth, 1)] == [1, 1, 1, 1]
    assert errors(bot.tracks, truth).max() < 0.3


@pytest.mark.parametrize("seed", range(3))
def test_two_walkers_who_share_one_box_for_a_while_keep_their_ids(seed):
    random = np.random.default_rng(seed)

    def truth(t):
        half = np.interp(t, [1, 3, 5, 7], [1.2, 0.35, 0.35, 1.2])
        return np.array([[1.2 * t, half], [1.2 * t, -half]])

    def look(t):
        points, width = truth(t), 0.5
        if 3 <= t < 5:
            points, width = points.mean(axis=0, keepdims=True), 1.2
        sizes = np.tile([0.5, width, 1.7], (len(points), 1))
        return seen(t, random.normal(points, 0.06), 0.06**2, sizes=sizes, headings=np.zeros(len(points)))

    bot = Bot(look=look)
    World(bot).run(7)
    assert {len(tracks.ids) for tracks in bot.since(1)} == {2}
    assert nearest_ids(bot, truth, 1) == [{1}, {2}]


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_grows_with_range_and_is_not_given_leaves_one_id_near_and_far(seed):
    random = np.random.default_rng(seed)

    def truth(t):
        return np.array([[4.0, 3.0], [6 + 3 * t, -4.0]])

    def look(t):
        points = truth(t)
        ranges = np.hypot(*points.T)[:, None]
        points *= 1 + random.normal(size=(2, 1)) * 5e-4 * ranges  # As in stereo: 1.3 m at a range of 50 m.
        return seen(t, random.normal(points, 0.05), 0.3**2, viewpoint=np.zeros(3))

    bot = Bot(look=look)
    World(bot).run(15)
    assert nearest_ids(bot, truth, 1) == [{1}, {2}]
    assert np.mean([len(tracks.ids) == 2 for tracks in bot.since(1)]) > 0.95
    assert errors(bot.tracks, truth)[0] < 0.15


@pytest.mark.parametrize(("before", "after"), [((0, 0), (6, 0)), ((2, 0), (-3, 5)), ((4, 1), (0, 0))])
def test_a_ball_that_is_kicked_keeps_its_id_and_its_track_catches_up(before, after):
    def truth(t):
        return [np.multiply(before if t < 2 else after, t - 2)]

    bots = Bot("a", sensor(truth, 0.05**2, noise=0)), Bot("station")
    World(*bots).run(4)
    for bot in bots:
        assert bot.ids() == {1}
        assert max(errors(tracks, truth)[0] for tracks in bot.since(2.6)) < 0.3
        np.testing.assert_allclose(bot.tracks.states[0, 2:], after, atol=1.0)


@pytest.mark.parametrize("velocity", [(30, 0), (-14, 21), (8, 0)])
def test_a_fast_car_keeps_one_id_when_one_detection_confirms_a_track(velocity):
    def truth(t):
        return [np.multiply(velocity, t)]

    bot = Bot(look=sensor(truth, noise=0), tracking__confirm=1)
    World(bot).run(2)
    assert nearest_ids(bot, truth, 0.05) == [{1}]
    assert {len(tracks.ids) for tracks in bot.since(0.5)} == {1}
    assert errors(bot.tracks, truth)[0] < 0.4


@pytest.mark.parametrize(("deviation", "named"), [(0.2, []), (0.5, ["poor"])])
def test_the_noise_of_one_of_two_inputs_that_take_turns_is_learnt(deviation, named):
    """Both claim 0.1 m. Alone, the good one is off by 0.09 m."""
    random, bot = np.random.default_rng(0), Bot(inputs=("good", "poor"), model__noise=0.5)
    world = World(bot)

    def truth(t):
        return grid(8, 6.0) + np.array([t, 0.0])

    for step in range(200):
        world.run(t := step / 20)
        noise = random.normal(0, (0.1, deviation)[step % 2], (8, 2))
        bot.agent.observe(seen(t, truth(t) + noise, source=step % 2), at(t))
    assert len(bot.ids(since=7)) == 8
    assert rmse(bot, truth, 7) < 0.1
    assert [problem.partition(":")[0] for problem in bot.status.problems] == named
