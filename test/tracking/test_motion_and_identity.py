"""Targets of any pace under one setting, and ids that stay with their objects (D1, D2, D8)."""

import numpy as np
import pytest
from agent_kit import Bot, World, at, errors, rmse, seen, sensor


def test_parked_walking_turning_and_fast_targets_are_all_followed_on_the_defaults():
    def truth(t):
        car = [100 + 20 * np.cos(0.6 * t), 20 * np.sin(0.6 * t)]  # 12 m/s, at 7 m/s² to the side
        braking = [300, 15 * t - 3 * max(t - 4, 0) ** 2 + 3 * max(t - 6.5, 0) ** 2]
        return [[0, 0], [1.3 * t, 30], car, [200, 25 * t], braking]

    a, station = Bot("a", sensor(truth, 0.04, noise=0)), Bot("station")
    World(a, station).run(10)
    for bot in (a, station):
        assert len(bot.ids()) == 5
        assert max(errors(tracks, truth).max() for tracks in bot.since(1)) < 1.0


def test_a_parked_target_comes_to_rest_and_is_followed_when_it_drives_off():
    def truth(t):
        return [[1.5 * max(t - 25, 0) ** 2, 20 * i] for i in range(5)]

    bot = Bot(look=sensor(truth, noise=0))
    world = World(bot).run(25)
    speeds = [np.hypot(*tracks.states[:, 2:].T).mean() for tracks in bot.since(0.3)]
    assert np.mean(speeds[-50:]) < 0.7 * np.mean(speeds[10:40])
    world.run(29)
    assert len(bot.ids()) == 5
    assert rmse(bot, truth, since=25) < 0.25


def test_a_target_that_bounces_out_of_its_gate_keeps_its_id():
    bot = Bot(look=sensor(lambda t: [[3 * abs(t - 2), 0]], 0.03**2, noise=0), model__noise=0.3)
    World(bot).run(4)
    assert bot.ids() == {1}


@pytest.mark.parametrize("seed", range(3))
def test_walkers_that_pass_head_on_do_not_bounce(seed):
    def truth(t):
        return [[side * (t - 3), 20 * i + 0.1 * side] for i in range(6) for side in (-1, 1)]

    bot = Bot(look=sensor(truth, noise=seed), model__noise=0.5)
    World(bot).run(5)
    before, after = bot.since(2)[0], bot.tracks
    assert before.ids.tolist() == after.ids.tolist()
    assert (before.states[:, 2] * after.states[:, 2] > 0).all()


def test_someone_hidden_behind_another_keeps_their_id_at_a_listener_too():
    def truth(t):
        return [[0, 0]] + [[t - 3, 0.6]] * (abs(t - 3) > 0.4)

    a, station = Bot("a", sensor(truth, noise=0)), Bot("station")
    World(a, station).run(5)
    assert a.ids() == station.ids() == {1, 2}


def test_a_newcomer_near_an_expired_track_does_not_inherit_its_id():
    bot = Bot(look=sensor(lambda t: [[t, 0]] if t < 2 else [[3, 2 - (t - 3.4)]] if t > 3.4 else [], noise=0))
    World(bot).run(5)
    assert (bot.ids(), bot.tracks.ids.tolist()) == ({1, 2}, [2])


def test_ids_that_are_places_in_a_list_do_not_pull_a_track_onto_its_neighbour():
    def look(t):
        points = [[0, 0.7 * i] for i in range(int(t >= 2), 3)]  # The first leaves, and the others move up.
        return seen(t, points, ids=tuple(map(str, range(len(points)))))

    bot = Bot(look=look)
    World(bot).run(4)
    assert bot.tracks.ids.tolist() == [2, 3]
    np.testing.assert_allclose(bot.tracks.states[:, 1], [0.7, 1.4], atol=1e-6)
    assert bot.tracks.last_seen.tolist() == 2 * [at(3.9)]


def test_ids_that_are_shuffled_are_reported():
    random = np.random.default_rng(0)
    bot = Bot(look=lambda t: seen(t, [[0, 0], [0, 1], [0, 2]], ids=tuple(random.permutation(list("abc")))))
    World(bot).run(3)
    assert len(bot.ids(since=1)) == 3
    assert rmse(bot, [[0, 0], [0, 1], [0, 2]], since=1) < 0.01
    assert "input.use_ids" in bot.status.problems[0]
