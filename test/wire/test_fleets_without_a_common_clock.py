"""In format 2, robots whose clocks differ track as well as with one clock."""

import itertools
from functools import cache

import pytest
from agent_kit import SHARP_X, SHARP_Y, T0, Bot, World, at, errors, grid, rmse, sensor, settings

from gevo_ros.agent.faults import Faults
from gevo_ros.agent.history import History
from gevo_ros.agent.listening import Listener
from gevo_ros.tracking.motion import Motion
from gevo_ros.values import SECOND
from gevo_ros.wire.header import unpack_header
from gevo_ros.wire.profile import Profile, identity

YEARS = 50 * 365.25 * 86400
STAGGER = {"link__format": 2, "link__stagger": 0.04}


def truth(t):
    """At this speed, a stamp that is 10 ms off doubles the error."""
    return grid(8) + 6.0 * t


def pair(skew=0.0, **values):
    values |= {"link__format": 2, "model__speed": 10.0}
    return Bot("a", sensor(truth, SHARP_X, noise=1), **values), Bot(
        "b", sensor(truth, SHARP_Y, noise=2), skew=skew, **values
    )


@cache
def listener(skew, fusion="ci", delay=0.0):
    """Until the first round trip the delay passes for a frame offset, which alignment takes seconds to forget."""
    a, b = pair(skew, fusion=fusion, link__align=not delay)
    World(a, b, delay=delay).run(4)
    return a


@pytest.mark.parametrize(
    ("skew", "values"),
    [
        (2.0004, {}),
        (-3600.0, {"fusion": "dkf"}),
        (YEARS, {"delay": 0.05}),
        (1.0 - T0 / SECOND, {}),
    ],
)
def test_the_error_is_within_a_tenth_of_that_with_one_clock(skew, values):
    a = listener(skew, **values)
    assert rmse(a, truth, 1.5) < 1.1 * rmse(listener(0.0, **values), truth, 1.5)
    assert a.status.peers[0].clock_offset == pytest.approx(skew, abs=0.002)
    assert (len(a.tracks.ids), a.complaints, a.status.problems) == (8, {}, ())


@pytest.mark.parametrize("skew", [0.0, -2.0007, 2.0004, 0.0009])
def test_a_stagger_keeps_its_order(skew):
    """What is said of one moment, and the listener's own detections of it, are in the order of the robots' turns."""
    names = sorted("abcd", key=identity)
    bots = [Bot(name, sensor(grid(1)), skew=skew * (1 + names.index(name)), **STAGGER) for name in "abc"]
    World(*bots).run(0.6)
    ours, said = settings("d", peers=tuple("abc"), **STAGGER), {}
    ear = Listener(
        ours, Profile("d", "map", 2, 2, "ci", frozenset()), Motion(2, 2, 1.0, 3.0), Faults(), itertools.count()
    )
    history = History((), lambda events, event, _: (*events, event), SECOND)
    ear.begin(history, 0)
    for frame, bot in itertools.product((-2, -1), bots):
        header, _ = unpack_header(bot.sent[frame].data)
        moment = at(0.6 + frame / 10)
        said["d"] = ear.order(moment, moment)
        ear.hear(bot.sent[frame], moment + header.age + 700_000)
    said |= {ear.peers.names()[heard.source - 1]: heard.stamp for heard in history.state(at(0.6))}
    assert sorted(said, key=said.get) == names
    assert at(0.5) <= min(said.values()) < max(said.values()) <= at(0.5) + 1000


@pytest.mark.parametrize("step", [3600.0, 2.0, 0.3, -2.0])
@pytest.mark.parametrize("stepped", [0, 1])
def test_sharing_goes_on_after_either_clock_is_set(step, stepped):
    bots = pair(7.0)
    world = World(*bots).run(1.55)
    bots[stepped].skew += round(step * SECOND)
    world.run(5)
    for bot, other in (bots, bots[::-1]):
        assert bot.status.peers[0].clock_offset == pytest.approx((other.skew - bot.skew) / SECOND, abs=0.002)
        assert errors(bot.tracks, truth((bot.tracks.stamp - bot.skew - T0) / SECOND)).max() < 0.25
        assert bot.tracks.contributors == 8 * (bot.tracks.contributors[0],)
        assert set(bot.tracks.contributors[0]) == {"a", "b"}
