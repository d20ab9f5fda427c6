"""Robots whose sensors fire together, and which speak one after another."""

import numpy as np
import pytest
from agent_kit import SHARP_X, SHARP_Y, Bot, World, at, grid, seen, sensor, settings

from gevo_ros.settings import SettingsError

NOISES = {"a": SHARP_X, "b": SHARP_Y, "c": 0.1**2 * np.eye(2)}


def fleet(stagger, **radio):
    bots = [Bot(name, sensor(grid(2), R), link__stagger=stagger, reduction="full") for name, R in NOISES.items()]
    World(*bots, **radio).run(4)
    return bots


def centre(lead):
    """The covariance of a Kalman filter with every detection, `lead` seconds after one, in its steady state."""

    def predict(P, dt):
        F, Q = np.kron([[1, dt], [0, 1]], np.eye(2)), np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
        return F @ P @ F.T + Q

    P, information = np.eye(4), np.kron(np.diag([1, 0]), sum(map(np.linalg.inv, NOISES.values())))
    for _ in range(200):
        P = np.linalg.inv(np.linalg.inv(predict(P, 0.1)) + information)
    return predict(P, lead)


def against_the_centre(bot):
    lead = (bot.tracks.stamp - at(3.9)) / 1e9
    return np.linalg.eigvals(np.linalg.solve(centre(lead), bot.tracks.covariances)).real


@pytest.mark.parametrize("delay", [0.0, 0.01])
def test_in_turn_each_robot_is_as_sure_as_a_centre(delay):
    for bot in fleet(0.045, delay=delay):
        np.testing.assert_allclose(against_the_centre(bot), 1, atol=1e-3)
        assert bot.tracks.stamp == at(3.945)


def test_all_at_once_they_are_less_sure():
    for bot in fleet(0.0):
        assert against_the_centre(bot).max() > 1.1


@pytest.mark.parametrize("radio", [{"delay": 0.03}, {"jitter": 0.2, "duplicates": 0.3}, {"loss": 0.3}])
def test_packets_that_miss_their_turn_are_not_counted_twice(radio):
    for bot in fleet(0.045, **radio):
        assert len(bot.tracks.ids) == 2
        assert against_the_centre(bot).min() > 0.999
        assert (np.diff([packet.stamp for packet in bot.sent]) > 0).all()


def test_a_stagger_must_leave_time_to_publish():
    with pytest.raises(SettingsError, match=r"link\.stagger is 0\.06; use at most 0\.05"):
        settings(link__stagger=0.06)


def test_robots_confirm_a_new_target_together_in_one_frame_on_a_budget():
    def look(t):
        return grid(9 if t < 3 else 10)

    values = {"link__stagger": 0.045, "link__tentative": True, "link__bytes_per_second": 3000.0, "link__price": 10.0}
    bots, station = [Bot(name, sensor(look, R), **values) for name, R in NOISES.items()], Bot("station", **values)
    World(*bots, station, times=np.arange(7) / 2).run(3.2)
    assert len(station.tracks.ids) == 10


def test_a_lagging_detector_keeps_its_track_alive_at_a_listener():
    values = {"link__stagger": 0.045, "link__bytes_per_second": 2100.0, "link__price": 10.0, "tracking__coast": 0.55}
    a, station = Bot("a", lambda t: seen(t - 0.2, [[0, 0]]), **values), Bot("station", **values)
    World(a, station, delay=0.02).run(5)
    assert {len(tracks.ids) for tracks in station.since(1)} == {1}


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_a_message_is_stamped_after_the_ones_that_it_builds_on(names):
    """Else listeners could fuse the two in the wrong order, and under dkf count the first twice."""
    early = Bot(names[0], sensor([[0, 0]], SHARP_X), link__stagger=0.045)
    late = Bot(names[1], lambda t: seen(t - 0.01, [[0, 0]], SHARP_Y), link__stagger=0.045)
    World(early, late).run(2)
    stamps = [{packet.stamp for packet in bot.sent if packet.stamp > at(1)} for bot in (early, late)]
    assert min(map(len, stamps)) >= 9
    assert stamps[0].isdisjoint(stamps[1])
