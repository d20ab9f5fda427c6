"""One robot alone: its filter, its association and the life of its tracks."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
import scipy.linalg
from agent_kit import Bot, World, assert_same, at, errors, seen, sensor, settings

from gevo_ros.agent import Agent
from gevo_ros.tracking.association import assign, marginals
from gevo_ros.tracking.gating import gated
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.values import SECOND


def textbook_prediction(x, P, dt, dimensions, noise):
    """Discretize the chain of integrators by Van Loan's method."""
    n = len(x)
    A, drive = np.eye(n, k=dimensions), np.diag([0.0] * (n - dimensions) + [noise**2] * dimensions)
    blocks = scipy.linalg.expm(np.block([[-A, drive], [np.zeros((n, n)), A.T]]) * dt)
    F = blocks[n:, n:].T
    return F @ x, F @ P @ F.T + F @ blocks[:n, n:]


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(("motion", "derivatives"), [("cv", 1), ("cv", 2), ("ca", 1), ("ca", 2), ("ca", 3)])
def test_a_track_is_the_textbook_kalman_filter(dimensions, motion, derivatives):
    chosen = settings(model__dimensions=dimensions, model__motion=motion, model__noise=0.7, model__speed=2.0)
    agent, random, n, m = Agent(chosen), np.random.default_rng(0), chosen.size, dimensions * derivatives
    H, t, x, P = np.eye(m, n), 0.0, None, None
    for dt in random.uniform(0.02, 0.4, 25):
        t, root = t + round(dt, 6), 0.2 * random.normal(size=(m, m))
        R = root @ root.T + 0.01 * np.eye(m)
        z = np.repeat([5 + t, 1.0, 0.0], dimensions)[:m] + root @ random.normal(size=m)
        agent.observe(seen(t, [z], R), at(t))
        if x is None:
            x, P = H.T @ z, scipy.linalg.block_diag(R, 4.0 * np.eye(n - m))
            continue
        x, P = textbook_prediction(x, P, round(dt, 6), dimensions, 0.7)
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + K @ (z - H @ x), (np.eye(n) - K @ H) @ P
    tracks = agent.tracks(at(t + 0.25))
    x, P = textbook_prediction(x, P, 0.25, dimensions, 0.7)
    np.testing.assert_allclose(tracks.states, [x], atol=1e-9)
    np.testing.assert_allclose(tracks.covariances, [P], atol=1e-9)
    assert (tracks.stamp, tracks.last_seen.tolist()) == (at(t + 0.25), [at(t)])


@pytest.mark.parametrize(
    ("detected", "held"),
    [
        ("dddddd",
         "001111"),
        ("ddoooooooo",
         "0000000000"),
        ("dododd",
         "000011"),
        ("ddoodooddd",
         "0000000001"),
        ("doodoodoo",
         "000000111"),
        ("ddd........",
         "00111110000"),
        ("dddoooooooo",
         "00111110000"),
        ("ddd......ddd",
         "001111100111"),
        ("ddd..............ddd",
         "00111110000000000001"),
    ],
)  # fmt: skip
def test_a_track_takes_three_detections_to_start_and_coasts_before_it_ends(detected, held):
    bot = Bot(look=sensor([[1, 2]], timeline=detected), tracking__coast=0.5)
    World(bot).run(len(held) / 10)
    assert bot.timeline() == held


@pytest.mark.parametrize(("detected", "ids"), [("ddd......ddd", {1}), ("ddd..............ddd", {1, 2})])
def test_an_id_survives_a_short_gap_and_is_never_given_twice(detected, ids):
    bot = Bot(look=sensor([[1, 2]], timeline=detected), tracking__coast=0.5)
    World(bot).run(2.5)
    assert bot.ids() == ids


def settled(points, **fields):
    """An agent with a tight track on each still point, at 2 s."""
    agent = Agent(settings(model__noise=0.01))
    for t in np.arange(20) / 10:
        agent.observe(seen(t, points, **fields), at(t))
    return agent, agent.tracks(at(1.9))


POINTS = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [2, 0.5]])


def contest(seed):
    """All pairs of five points and their noisy detections, and each one-to-one matching with its summed d²."""
    z = POINTS + np.random.default_rng(seed).normal(0, 0.4, POINTS.shape)
    R = np.tile(0.08 * np.eye(2), (5, 1, 1))
    orders = np.array(list(permutations(range(5))))
    measured = Measurements.of_state(z, R, None, np.zeros((2, 2)))
    return (
        gated(POINTS, R, measured, np.full(3, 40.0), 2),
        orders,
        np.square(z[orders] - POINTS).sum(axis=(1, 2)) / 0.16,
    )


@pytest.mark.parametrize("seed", range(8))
def test_assignment_is_the_best_of_all_permutations(seed):
    pairs, orders, costs = contest(seed)
    chosen = assign(pairs, (40.0 - pairs.nis) / 2)
    assert dict(zip(pairs.track[chosen], pairs.other[chosen], strict=True)) == dict(enumerate(orders[costs.argmin()]))


@pytest.mark.parametrize("seed", range(8))
def test_the_chance_of_each_pair_is_near_its_share_of_all_permutations(seed):
    pairs, orders, costs = contest(seed)
    weights = np.exp(-costs / 2) / np.exp(-costs / 2).sum()
    exact = [weights[orders[:, track] == other].sum() for track, other in zip(pairs.track, pairs.other, strict=True)]
    assert np.abs(marginals(pairs, (40.0 - pairs.nis) / 2) - exact).mean() < 0.07


def test_detections_that_could_be_either_tracks_move_neither():
    agent, before = settled([[-1, 0], [1, 0]])
    agent.observe(seen(2.0, [[0, 0.5], [0, -0.5]], R=0.25), at(2.0))
    np.testing.assert_allclose(agent.tracks(at(2.0)).states[:, 1], before.states[:, 1], atol=1e-6)


def test_a_detection_outside_the_gate_leaves_the_track_alone():
    agent, _ = settled([[0, 0]])
    agent.observe(seen(2.0, [[0.6, 0]]), at(2.0))
    np.testing.assert_allclose(agent.tracks(at(2.0)).states, np.zeros((1, 4)), atol=1e-12)


@pytest.mark.parametrize("outlier", [1, 2, 3, 10])
def test_one_detection_three_and_a_half_deviations_off_starts_no_second_track(outlier):
    bot = Bot(look=sensor(lambda t: [[0.35 * (round(10 * t) == outlier), 0]]), model__noise=0.1)
    World(bot).run(3)
    assert bot.timeline() == "00" + 28 * "1"
    assert bot.ids() == {1}


@pytest.mark.parametrize(("ids", "direction"), [(None, -1), (("left", "right"), 1)])
def test_detector_ids_outweigh_distance(ids, direction):
    agent, _ = settled([[0, 0], [1, 0]], ids=ids)
    agent.observe(seen(2.0, [[0.7, 0.3], [0.3, -0.3]], R=0.25, ids=ids), at(2.0))
    assert np.sign(agent.tracks(at(2.0)).states[:, 1]).tolist() == [direction, -direction]


def test_an_id_that_the_detector_reuses_far_away_does_not_drag_the_track():
    agent, _ = settled([[0, 0]], ids=("7",))
    for t in (2.0, 2.1, 2.2):
        agent.observe(seen(t, [[20, 0]], ids=("7",)), at(t))
    tracks = agent.tracks(at(2.2))
    assert tracks.ids.tolist() == [1, 2]
    assert errors(tracks, [[0, 0], [20, 0]]).max() < 1e-9


def test_a_change_of_class_keeps_the_track():
    bot = Bot(look=lambda t: seen(t, [[0, 0]], classes=("car" if t < 0.5 else "van" if t < 1.5 else "",)))
    World(bot).run(2)
    assert (bot.ids(), bot.tracks.classes) == ({1}, ("van",))


def test_two_objects_in_one_message_stay_two_tracks_however_close():
    bot = Bot(look=sensor([[0, 0], [0.05, 0]]))
    World(bot).run(2)
    assert bot.timeline() == "00" + 18 * "2"


@pytest.mark.parametrize(
    ("value", "R"),
    [
        (np.nan, np.eye(2)),
        (np.inf, np.eye(2)),
        (1e300, np.eye(2)),
        (9.0, np.zeros((2, 2))),
        (9.0, [[1, 2], [2, 1]]),
        (9.0, [[1, np.nan], [0, 1]]),
        (9.0, 1e308 * np.eye(2)),
    ],
)
def test_a_bad_detection_is_dropped_alone(value, R):
    def look(t):
        detections = seen(t, [[value, 0], [1, 2]], classes=("bad", "good"))
        detections.covariances[0] = R
        return detections

    bot, clean = Bot(look=look), Bot(look=sensor([[1, 2]]))
    World(bot).run(0.5), World(clean).run(0.5)
    assert_same(bot.tracks, clean.tracks)
    assert (bot.tracks.classes, bot.status.drops) == (("good",), {"bad detection": 5})


@pytest.mark.parametrize(
    ("field", "value"),
    [("values", np.zeros((1, 3))), ("covariances", np.zeros((2, 2, 2))), ("ids", ()), ("source", 1)],
)
def test_arrays_that_do_not_fit_are_refused_by_name(field, value):
    with pytest.raises(ValueError, match=field):
        Agent(settings()).observe(replace(seen(0, [[0, 0]]), **{field: value}), at(0))


@pytest.mark.parametrize("detector", [0, 3, 9.7, 10, 30])
def test_tracks_are_published_at_their_own_rate_whatever_the_detectors(detector):
    bot = Bot(look=sensor([[0, 0]]))
    World(bot, times=np.arange(int(10 * detector)) / (detector or 1)).run(10)
    gaps = np.diff([tracks.stamp for tracks in bot.published]) / SECOND
    assert len(bot.published) == pytest.approx(100, abs=3)
    assert 0 < gaps.min() <= gaps.max() <= 0.2


def test_tracks_follow_a_detection_within_twenty_milliseconds_at_any_phase():
    times = 0.037 + np.arange(20) / 10
    bot = Bot(look=sensor([[0, 0]]))
    World(bot, times=times).run(2)
    for t in times[3:]:
        assert bot.since(t)[0].stamp - at(t) < 0.02 * SECOND
        assert bot.since(t)[0].last_seen.tolist() == [at(t)]
