"""Under dkf each robot sends its own detections alone, so that no loss, join or lag makes anyone count twice."""

from dataclasses import replace

import numpy as np
import pytest
from agent_kit import SHARP_X, SHARP_Y, Bot, World, at, errors, grid, seen, sensor

from gevo_ros.fusion import update
from gevo_ros.sending.tracklet import Tracklets
from gevo_ros.tracking.measurement import Measurements

FORMATS = pytest.mark.parametrize("link_format", [1, 2])
H = np.eye(4)[:2]


def F(dt):
    return np.kron([[1, dt], [0, 1]], np.eye(2))


def Q(dt):
    return np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))


def test_a_tracklet_is_the_least_squares_estimate_from_its_detections():
    random, noises, dt = np.random.default_rng(0), [SHARP_X, SHARP_Y, 0.04 * np.eye(2)], 0.3
    z, tracklet, row = (
        4e6 + random.normal(size=(3, 2)),
        Tracklets.of(np.zeros((1, Tracklets.height(4), 4))),
        np.array([0]),
    )
    for value, R in zip(z, noises, strict=True):
        tracklet.add(
            row, np.r_[value + 0.1, 1.0, -1.0][None], Measurements.of_state(value[None], R[None], None, np.eye(4))
        )
        tracklet.anchor[:] = tracklet.anchor @ F(dt).T
        tracklet.predict(row, F(-dt).T, Q(dt)[None])
    # Detection i is H F(-(3 - i) dt) x, less each later step's process noise, taken back to its time.
    design = np.vstack([H @ F(-(3 - i) * dt) for i in range(3)])
    reach = np.block([[(j >= i) * H @ F(-(j + 1 - i) * dt) for j in range(3)] for i in range(3)])
    shared, own = reach @ np.kron(np.eye(3), Q(dt)) @ reach.T, np.diag(np.concatenate([np.diag(R) for R in noises]))
    weights = np.linalg.solve(shared + own, design).T
    gain = np.linalg.solve(weights @ design, weights)
    x, R, correlated = tracklet.as_estimates(tracklet.anchor.copy(), 1e3 * np.eye(4)[None], 4)
    np.testing.assert_allclose(x[0] - [4e6, 4e6, 0, 0], gain @ (z.ravel() - 4e6), atol=1e-4)
    np.testing.assert_allclose(R[0], gain @ (shared + own) @ gain.T, rtol=3e-3, atol=1e-9)
    np.testing.assert_allclose(correlated[0], gain @ shared @ gain.T, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("share", [0.001, 0.05, 0.5, 1.0])
def test_split_intersection_covers_the_error_however_the_shared_part_is_correlated(share):
    random = np.random.default_rng(0)
    root, A = random.normal(size=(200, 4, 4)), random.normal(size=(200, 2, 4))
    P, zeros, shares = root @ root.swapaxes(1, 2), np.zeros((200, 4)), np.full(200, share)
    columns = [update("kf", zeros, P, np.tile(unit, (200, 1)), A, None, shares) for unit in np.eye(2)]
    K, claimed = np.stack([x for x, _ in columns], axis=2), columns[0][1]
    tie = np.array([np.linalg.qr(one)[0] for one in random.normal(size=(200, 4, 2))]).swapaxes(
        1, 2
    )  # The shared noise is a function of the error.
    fused = (np.eye(4) - K @ A) @ root + np.sqrt(share) * K @ tie
    true = fused @ fused.swapaxes(1, 2) + (1 - share) * K @ K.swapaxes(1, 2)
    assert np.linalg.eigvalsh(claimed - true).min() > -1e-9
    intersected = update("ci", zeros, P, zeros[:, :2], A, None)[1]
    assert np.trace(claimed, axis1=1, axis2=2).mean() < 1.02 * np.trace(intersected, axis1=1, axis2=2).mean()


def variance(bot, since=2.0):
    return np.mean([tracks.covariances[:, 0, 0].mean() for tracks in bot.since(since)])


def like_sensors(count, lag=0.0, **values):
    return [Bot(f"r{i}", lambda t: seen(t - lag, grid(2), 0.09), fusion="dkf", **values) for i in range(count)]


def centre(sensors, lag=0.0):
    bot = Bot("centre", lambda t: seen(t - lag, grid(2), 0.09 / sensors))
    World(bot).run(3)
    return variance(bot)


@FORMATS
@pytest.mark.parametrize("lag", [0.0, 0.35])
def test_like_sensors_are_averaged_as_by_a_centre_however_they_lag(link_format, lag):
    bots = like_sensors(3, lag, link__format=link_format)
    World(*bots).run(3)
    assert 0.999 < variance(bots[0]) / centre(3, lag) < 1.15


@FORMATS
def test_a_lost_message_loses_only_itself(link_format):
    """With half of two peers' messages, a robot has two sensors' worth."""
    bots = like_sensors(3, link__format=link_format)
    World(*bots, loss=0.5).run(3)
    assert 0.9 < np.mean([variance(bot) for bot in bots]) / centre(2) < 1.25


@FORMATS
def test_a_robot_that_joins_late_is_averaged_in_at_once(link_format):
    bots = like_sensors(3, link__format=link_format)
    bots[2].on = False
    world = World(*bots).run(1.2)
    bots[2].on = True
    world.run(3)
    assert all(0.999 < variance(bot, 2.5) / centre(3) < 1.2 for bot in bots)


@FORMATS
@pytest.mark.parametrize("persistent", [0.04, 0.25])
def test_errors_that_persist_reach_peers_and_are_not_averaged_away(link_format, persistent):
    def look(t):
        return replace(seen(t, [[2 * t, 0]], 0.06), persistent=persistent * np.eye(2)[None])

    a, station = (Bot(name, sees, fusion="dkf", link__format=link_format) for name, sees in (("a", look), ("b", None)))
    World(a, station).run(2.5)
    for tracks in station.since(2):
        assert errors(tracks, lambda t: [[2 * t, 0]]).max() < 0.3
        assert persistent <= tracks.covariances[0, 0, 0] < 2 * a.tracks.covariances[0, 0, 0]


def test_a_jump_is_announced_since_values_modulo_a_range_cannot_tell_it():
    def look(t):
        shift = np.array([6.0, 0.0]) * (t >= 2)
        return replace(sensor(grid(4) + shift, SHARP_X)(t), odometry=np.r_[shift, 0.0])

    values = {"fusion": "dkf", "link__format": 2, "link__align": False, "link__guard": False}
    a, station = Bot("a", look, **values), Bot("station", **values)
    World(a, station).run(2.3)
    assert station.tracks.stamp > at(2.1)
    assert errors(station.tracks, grid(4) + np.array([6.0, 0.0])).max() < 0.1
