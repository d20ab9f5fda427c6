"""With `tracking.ids: fleet`, one target has one id on every robot."""

from itertools import pairwise
from zlib import crc32

import numpy as np
import pytest
from agent_kit import T0, Bot, World, grid, sensor

from gevo_ros.settings import LinkSettings, Settings, SettingsError, TrackingSettings
from gevo_ros.values import SECOND

FLEET = {"link__format": 3, "link__transport": "udp", "tracking__ids": "fleet", "model__noise": 0.5}
STILL = grid(4, 10.0)


def walkers(t):
    """Twelve people in lanes, who pace to and fro across 36 m."""
    return np.c_[18 * np.sin(t / 14 + 0.9 * np.arange(12)), 2.5 * np.arange(12)]


def view(centre, seed):
    return sensor(lambda t: walkers(t)[np.abs(walkers(t)[:, 0] - centre) < 9], noise=seed)


def named(tracks, places):
    """The id of the track within 1 m of each place, or 0."""
    gaps = np.linalg.norm(np.array(places)[:, None] - tracks.states[:, :2], axis=2)
    return [int(tracks.ids[row.argmin()]) if row.min(initial=9) < 1 else 0 for row in gaps]


@pytest.mark.parametrize(("fusion", "budget"), [("ci", 300.0), ("dkf", 600.0)])
def test_three_overlapping_views_and_a_station_agree_through_loss(fusion, budget):
    values = FLEET | {"fusion": fusion, "link__bytes_per_second": budget}
    bots = [Bot(f"r{i}", view(centre, i), **values) for i, centre in enumerate((-11, 0, 11))]
    bots.append(Bot("station", inputs=(), **values))
    world, ids = World(*bots, loss=0.1, delay=0.02, seed=1), []
    for t in np.arange(0.45, 12, 0.2):
        world.run(t)
        ids.append([named(bot.tracks, walkers((bot.tracks.stamp - T0) / SECOND)) for bot in bots])
    ids = np.array(ids)
    assert np.mean((ids == ids[:, :1]).all(axis=1) & (ids[:, 0] > 0)) >= 0.95
    for history in ids.reshape(len(ids), -1).T:
        assert sum(a != b for a, b in pairwise(history[history > 0])) <= 1
    targets = [set(ids[:, :, target].ravel()) - {0} for target in range(12)]
    assert sum(map(len, targets)) == len(set.union(*targets))


def test_a_robot_that_restarts_takes_the_fleet_s_ids_back():
    first, second = (Bot(name, sensor(STILL, noise=ord(name)), **FLEET) for name in "ab")
    world = World(first, second).run(3)
    before = named(first.tracks, STILL)
    for session, bot in enumerate((first, second), start=1):
        bot.restart(session)
        world.run(3 + 3 * session)
        assert named(first.tracks, STILL) == named(second.tracks, STILL) == before


@pytest.mark.parametrize("same_digits", [False, True])
def test_ids_that_were_given_apart_settle_when_the_robots_meet(same_digits):
    """Each sees one target of its own, and both see two more."""
    first = Bot("a", sensor(STILL[[0, 1, 2]], noise=1), **FLEET)
    second = Bot(
        "b", sensor(STILL[[3, 2, 1]], noise=2), session=(crc32(b"a") - crc32(b"b")) % 100 * same_digits, **FLEET
    )
    first.deaf = second.deaf = True
    world = World(first, second).run(2)
    assert bool(set(first.tracks.ids.tolist()) & set(second.tracks.ids.tolist())) == same_digits
    first.deaf = second.deaf = False
    world.run(8)
    assert named(first.tracks, STILL) == named(second.tracks, STILL)
    assert len(set(named(first.tracks, STILL)) - {0}) == 4


def test_an_id_outlives_the_robot_that_gave_it():
    first, second = Bot("a", sensor(STILL, noise=1), **FLEET), Bot("b", sensor(STILL, timeline=20 * "." + "d"), **FLEET)
    late = Bot("c", inputs=(), **FLEET)
    late.on = False
    world = World(first, second, late).run(3)
    given, first.on, late.on = named(first.tracks, STILL), False, True
    world.run(12)
    assert named(second.tracks, STILL) == named(late.tracks, STILL) == given


def test_fleet_ids_need_format_3():
    with pytest.raises(SettingsError, match=r"set link\.format to 3"):
        Settings(tracking=TrackingSettings(ids="fleet"), link=LinkSettings(format=2))
