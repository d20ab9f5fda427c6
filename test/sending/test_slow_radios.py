"""Radios that take few frames, and are seconds late."""

import numpy as np
import pytest
from agent_kit import Bot, World, errors, grid, sensor

from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.resources import resource
from gevo_ros.values import SECOND

LORA = {"link__format": 3, "link__frames_per_second": 1.0, "link__frame_size": 100, "model__noise": 0.5}


class Meter(Bot):
    @property
    def times(self):
        return [time for time, _ in self.log]


def walkers(t):
    """Eight targets at 1.5 m/s, on circles of 10 to 24 m."""
    radii = 10.0 + 2 * np.arange(8)
    angles = 1.5 * t / radii * (-1) ** np.arange(8) + np.arange(8)
    return grid(8, 60.0) + radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]


@pytest.mark.parametrize(("transport", "fusion"), [("udp", "ci"), ("udp", "dkf"), ("serial", "ci")])
def test_a_station_follows_eight_walkers_on_one_late_frame_a_second(transport, fusion):
    values = LORA | {"link__transport": transport, "fusion": fusion}
    robot, station = Meter("a", sensor(walkers, noise=1), **values), Bot("b", inputs=(), **values)
    World(robot, station, delay=1.2, loss=0.05, seed=3).run(30)
    frames = station.since(6)
    assert np.mean([errors(tracks, walkers) < 1.5 for tracks in frames]) >= 0.9
    assert max(len(tracks.ids) for tracks in frames) == 8
    assert station.status.peers[0].clock_offset == 0
    assert np.diff(robot.times).min() >= SECOND
    assert max(len(frame.data) for frame in robot.sent) <= 100 - {"udp": 28, "serial": 5}[transport]


@pytest.mark.parametrize(("file", "delay", "within"), [("lora.yaml", 1.2, 1.5), ("sik.yaml", 0.2, 0.5)])
def test_the_example_files_keep_two_robots_and_a_station_informed(file, delay, within):
    base = read_fleet(resource("config") / file)[0].settings
    robots = [Meter(f"r{i}", sensor(lambda t, i=i: walkers(t)[i::2], noise=i), base=base) for i in range(2)]
    station = Bot("station", base=base, inputs=())
    World(*robots, station, delay=delay, loss=0.05).run(8 + 10 * delay)
    for bot in (*robots, station):
        assert np.mean([errors(tracks, walkers) < within for tracks in bot.since(6)]) >= 0.9
        assert not bot.complaints
    assert all(np.diff(robot.times).min() >= SECOND / base.link.frames_per_second for robot in robots)


def test_what_the_transport_sends_of_its_own_counts_as_a_frame_and_gets_the_next():
    robot = Meter("a", sensor(walkers, noise=1), **LORA | {"link__transport": "udp"})
    world, paid = World(robot).run(2.5), []
    for tenth in range(26, 40):
        world.run(tenth / 10)
        paid += [robot.now] * (not paid and robot.agent.charge(50, robot.now))
    world.run(6)
    assert len(paid) == 1
    assert np.diff(sorted(robot.times + paid)).min() >= SECOND
    assert robot.times[-1] > paid[0]


@pytest.mark.parametrize("wire_format", [1, 2, 3])
@pytest.mark.parametrize("cap", [0.4, 3.0, 25.0])
def test_the_cap_on_frames_holds_in_every_format_and_is_used(wire_format, cap):
    values = {"link__format": wire_format, "link__frames_per_second": cap, "link__frame_size": 250}
    robot = Meter("a", sensor(grid(90), noise=1), **values)
    World(robot).run(3 + 2 / cap)
    times = np.array(robot.times)
    busiest = max(np.count_nonzero((times >= start) & (times <= start + 2 * SECOND)) for start in times)
    assert 0.6 * 2 * cap <= busiest <= np.ceil(2 * cap)
    assert cap > 10 or np.diff(times).min() >= SECOND / cap


@pytest.mark.parametrize("skew", [0.0, -2.0])
def test_two_robots_tell_a_slow_radio_from_a_clock_that_is_behind(skew):
    first = Bot("a", sensor(lambda t: walkers(t)[:2], noise=1), skew=skew, **LORA)
    second = Bot("b", sensor(lambda t: walkers(t)[2:4], noise=2), **LORA)
    World(first, second, delay=1.2).run(16)
    assert second.status.peers[0].clock_offset == pytest.approx(skew, abs=0.02)
    assert errors(second.tracks, walkers)[:4].max() < 1.0


def test_a_price_does_not_silence_a_half_duplex_radio():
    values = {"link__format": 3, "link__transport": "serial", "link__bytes_per_second": 500.0, "link__price": 1.0}
    robot, station = Bot("a", sensor(walkers, noise=1), **values), Bot("b", inputs=(), **values)
    World(robot, station).run(3)
    assert (len(station.tracks.ids), robot.status.drops) == (8, {})
