"""Peers that are set up differently, badly localized, overconfident or too many."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from agent_kit import Bot, World, assert_same, at, errors, grid, rmse, seen, sensor, settings

from gevo_ros import limits
from gevo_ros.agent import Agent
from gevo_ros.evaluation.simulator import Scene


@pytest.mark.parametrize(
    ("ours", "theirs", "said"),
    [
        ({}, {"model__motion": "ca"}, "motion model 2-D ca"),
        ({"model__motion": "ca"}, {"model__dimensions": 3}, "motion model 3-D cv"),  # Both have six states.
        ({}, {"world_frame": "odom"}, "world frame"),
        ({}, {"fusion": "kf"}, "fusion rule kf"),
        ({}, {"fusion": "le"}, "fusion rule le"),
        ({}, {"fusion": "dkf"}, "fusion rule dkf"),
        ({"fusion": "dkf"}, {"fusion": "kf"}, "fusion rule kf"),
    ],
)
def test_a_peer_that_is_set_up_differently_is_named_and_not_read(ours, theirs, said):
    a, b = Bot("a", **ours), Bot("b", sensor([np.ones(theirs.get("model__dimensions", 2))]), **theirs)
    World(a, b).run(0.5)
    assert said in a.complaints["b"]
    assert (a.ids(), a.status.drops) == (set(), {"incompatible peer": len(b.sent)})


@pytest.mark.parametrize("theirs", [{"world_frame": "/map"}, {"reduction": "dca"}, {"model__noise": 2.0}])
def test_harmless_differences_are_accepted(theirs):
    a, b = Bot("a"), Bot("b", sensor([[1, 1]]), **theirs)
    World(a, b).run(0.5)
    assert (a.ids(), a.complaints) == ({1}, {})


@pytest.fixture(scope="module")
def packet():
    """The announcement of one track at (7, 7), at 0.2 s."""
    bot = Bot("b", sensor([[7, 7]]))
    World(bot).run(0.3)
    return bot.sent[0]


def test_another_format_version_is_named(packet):
    agent = Agent(settings())
    agent.hear(replace(packet, version=2), packet.stamp)
    status = agent.status(packet.stamp)
    assert (status.tracks, status.peers[0].name) == (0, "b")
    assert "format version 2" in status.peers[0].problem


SCENE = Scene(targets=8, seconds=10.0, spacing=30.0, noise=0.5)


@cache
def fleet(fault, budget):
    """Two healthy robots, with a third that has the fault. Return the three, and the truth.

    The displaced one meets a fleet that does not align.
    """
    frames = list(SCENE.frames(at(0)))

    def look(robot, offset=0.0, scale=1.0):
        def at_time(t):
            detections = frames[round(10 * t)].detections[robot]
            return replace(detections, values=detections.values + offset, covariances=scale * detections.covariances)

        return at_time

    def truth(t):
        frame = frames[int(10 * t + 1e-6)]
        return frame.truth[:, :2] + (t - int(10 * t + 1e-6) / 10) * frame.truth[:, 2:]

    looks = {"absent": None, "displaced": look(2, offset=np.array([3.0, 4.0])), "overconfident": look(2, scale=0.01)}
    values = {"base": SCENE.settings(0), "link__bytes_per_second": budget, "link__align": fault != "displaced"}
    bots = [Bot("a", look(0), **values), Bot("b", look(1), **values), Bot("bad", looks[fault], **values)]
    World(*bots[: 2 if fault == "absent" else 3]).run(SCENE.seconds)
    return bots, truth


@pytest.mark.parametrize("budget", [0.0, 1500.0])
@pytest.mark.parametrize("fault", ["displaced", "overconfident"])
def test_a_faulty_peer_is_named_and_costs_under_a_fifth_more_error(fault, budget):
    """The overconfident one finds its own noise, and names its own input."""
    ((*bots, bad), truth), ((*clean, _), _) = fleet(fault, budget), fleet("absent", budget)
    assert any("times what it claims" in text for text in bad.status.problems) == (fault == "overconfident")
    for bot, without in zip(bots, clean, strict=True):
        assert rmse(bot, truth, since=2.5) < 1.2 * rmse(without, truth, since=2.5)
        assert list(bot.complaints) == ["bad"] * (fault == "displaced")
        assert len(bot.tracks.ids) == SCENE.targets
        assert not without.complaints


@pytest.mark.parametrize("layout", ["crowd", "convoy", "parked"])
def test_healthy_peers_with_disjoint_views_are_not_accused(layout):
    """Two like rows look just as one row seen with a localization error: that may be reported, but not acted on."""
    random = np.random.default_rng(0)
    start = (
        random.uniform(0, 25, (12, 2))
        if layout == "crowd"
        else np.c_[np.tile(4.0 * np.arange(6), 2), 6 * [0] + 6 * [5]]
    )
    velocity = {"crowd": random.normal(0, 0.5, (12, 2)), "convoy": np.array([1.0, 0.0]), "parked": 0.0}[layout]

    def truth(t):
        return start + t * velocity

    a, b = Bot("a", sensor(lambda t: truth(t)[:6], noise=0)), Bot("b", sensor(lambda t: truth(t)[6:], noise=1))
    World(a, b).run(4)
    for bot in (a, b):
        assert errors(bot.tracks, truth).max() < 0.4
        assert "distrusted peer" not in bot.status.drops
        assert not bot.complaints or layout != "crowd"


def test_without_alignment_a_peer_is_trusted_again_once_it_is_localized():
    def truth(t):
        return grid(4) + t * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])

    a = Bot("a", sensor(truth), link__align=False)
    b = Bot("b", sensor(lambda t: truth(t) + np.array([5, 0]) * (t < 3)), link__align=False)
    world = World(a, b, times=np.arange(80) / 5).run(3)
    assert "5.0 m" in a.complaints["b"]
    world.run(16)
    assert not a.complaints
    assert {frozenset(names) for names in a.tracks.contributors} == {frozenset("ab")}


def test_detections_and_tracks_past_their_limits_are_shed():
    agent, many = Agent(settings(tracking__confirm=1)), limits.MAX_DETECTIONS + 5
    for i in range(3):
        agent.observe(seen(i / 100, grid(many) + 10 * i), at(i / 100))
    status = agent.status(at(0.02))
    assert status.tracks == limits.MAX_TRACKS
    assert status.drops == {"too many detections": 15, "too many tracks": 3 * limits.MAX_DETECTIONS - limits.MAX_TRACKS}


def test_peers_past_the_limit_are_refused_until_others_have_left(packet):
    agent = Agent(settings())
    for sender in range(limits.MAX_PEERS + 3):
        agent.hear(replace(packet, sender=sender), packet.stamp)
    status = agent.status(packet.stamp)
    assert (len(status.peers), status.tracks, status.drops) == (limits.MAX_PEERS, 1, {"too many peers": 3})
    agent.hear(replace(packet, stamp=at(100)), at(100))
    assert agent.status(at(100)).tracks == 1


def test_the_queue_of_detections_is_bounded():
    agent, early = Agent(settings()), seen(0.4, [])
    for _ in range(2 * limits.MAX_EVENTS):
        agent.observe(early, at(0))
    assert agent.status(at(0)).drops["backlog"] >= limits.MAX_EVENTS


def test_a_flood_is_named_and_shed_and_local_tracking_goes_on(packet):
    a, clean = Bot("a", sensor([[0, 0]], noise=0)), Bot("a", sensor([[0, 0]], noise=0))
    world = World(a)
    for i in range(15_000):
        if i % 250 == 0:
            world.run(i / 5000)
        a.hear(replace(packet, sequence=i, stamp=at(i / 5000)), at(i / 5000))
    world.run(3), World(clean).run(3)
    assert a.status.drops["flood"] > 15_000 - 5 * limits.MAX_STAMP_RATE
    assert "too often" in a.complaints["b"]
    assert " " not in a.timeline()
    assert_same(a.agent.tracks(at(3)), clean.agent.tracks(at(3)))


def test_a_flood_of_estimates_with_one_stamp_is_shed(packet):
    agent, nothing = Agent(settings()), np.zeros(0, np.float32)
    for i in range(300):
        sightings = ((np.arange(300) + 300 * i) % 2**14 | 15 << 14).astype(np.uint32)
        agent.hear(replace(packet, sequence=i, names=b"", tracks=sightings, y=nothing, phi_k=nothing), packet.stamp)
    assert agent.status(packet.stamp).drops.get("flood", 0) >= 100


def test_peers_cannot_fill_the_queue_against_a_robots_own_detections(packet):
    agent = Agent(settings(tracking__confirm=1))
    for i in range(limits.MAX_EVENTS + 50):
        agent.hear(replace(packet, sender=i % 50, sequence=i // 50, stamp=at(0.4) + i), at(0))
    agent.observe(seen(0, [[0, 0]]), at(0))
    assert agent.status(at(0)).tracks == 1


def test_a_peer_is_heard_again_once_its_flood_has_ebbed_to_a_normal_rate(packet):
    agent = Agent(settings())
    for i, t in enumerate([*np.arange(500) / 5000, *np.arange(1, 80) / 10]):
        agent.hear(replace(packet, sequence=i, stamp=at(t)), at(t))
    status = agent.status(at(8))
    assert status.drops["flood"] >= 300
    assert (status.tracks, status.peers[0].problem) == (1, "")
