"""Late, early, repeated and reordered data, and clocks that are wrong."""

from dataclasses import replace

import numpy as np
import pytest
from agent_kit import SHARP_X, SHARP_Y, Bot, World, assert_same, at, errors, grid, seen, sensor, settings

from gevo_ros.agent import Agent
from gevo_ros.values import SECOND, Detections


def walking(t):
    return [[2.0 * t, 0.0], [30.0, -t]]


def fed(arrivals, end, **values):
    """An agent given detections and packets at their times of arrival, and asked for its tracks after each."""
    agent = Agent(settings("listener", **values))
    for now, data in sorted(arrivals, key=lambda arrival: arrival[0]):
        (agent.observe if isinstance(data, Detections) else agent.hear)(data, now)
        agent.tracks(now)
    return agent, agent.tracks(at(end))


def test_a_late_detection_counts_as_if_it_had_come_in_order():
    detections = [seen(t, [[t * t, 0]]) for t in (1.0, 1.1, 1.2)]
    _, ordered = fed(zip(map(at, (1.0, 1.1, 1.2)), detections, strict=True), 1.3)
    _, late = fed(zip(map(at, (1.0, 1.25, 1.2)), detections, strict=True), 1.3)
    assert len(ordered.ids) == 1
    assert_same(ordered, late)


def test_two_inputs_with_one_stamp_are_both_used_in_either_order():
    def run(*sources):
        data = [seen(t, [[0.1 * i, 0]], 0.02, source=i) for t in (0, 0.1, 0.2) for i in sources]
        return fed([(each.stamp, each) for each in data], 0.2, inputs=("x", "y"))[1]

    assert_same(run(0, 1), run(1, 0))
    assert_same(run(0, 1), fed([(at(t), seen(t, [[0.05, 0]], 0.01)) for t in (0, 0.1, 0.2)], 0.2)[1])


@pytest.mark.parametrize(("seed", "fusion"), list(enumerate(["ci", "ci", "ci", "le", "kf"])))
def test_any_order_of_arrival_within_the_history_equals_stamp_order(seed, fusion):
    random = np.random.default_rng(seed)
    count = 30 if seed == 0 else 5  # Thirty whole estimates take two packets.
    start, velocity = grid(count, 8.0), random.normal(size=(count, 2))
    born = random.uniform(-1, 1.5, count) * (seed > 0)

    def truth(t):
        return (start + t * velocity)[born <= t]

    b = Bot("b", sensor(truth, SHARP_X, noise=seed), fusion=fusion)
    c = Bot("c", sensor(truth, SHARP_Y, noise=seed + 10), fusion=fusion, link__rows=1)
    World(b, c).run(2.5)
    own = sensor(lambda t: [*truth(t)[::2], random.uniform(0, 30, 2)], 0.04, noise=seed + 20)
    data = [*b.sent, *c.sent, *(own(t) for t in np.arange(25) / 10)]
    _, ordered = fed([(each.stamp, each) for each in data], 3.3, fusion=fusion)
    delays = random.integers(0, 0.85 * SECOND, len(data)).tolist()
    agent, shuffled = fed([(e.stamp + d, e) for e, d in zip(data, delays, strict=True)], 3.3, fusion=fusion)
    assert len(ordered.ids) >= count
    assert_same(ordered, shuffled)
    assert not {"late packet", "late detections", "repeated packet"} & set(agent.status(at(3.3)).drops)


def test_data_older_than_the_history_is_dropped_and_counted():
    peer = Bot("b", sensor([[0.1, 0]]))
    World(peer).run(0.3)
    data = [(at(t), seen(t, [[0, 0]])) for t in np.arange(20) / 10]
    _, clean = fed(data, 2.0)
    agent, tracks = fed([*data, (at(1.5), seen(0.45, [[0.2, 0]])), (at(1.5), peer.sent[0])], 2.0)
    assert_same(tracks, clean)
    assert agent.status(at(2.0)).drops == {"late detections": 1, "late packet": 1}


@pytest.mark.parametrize(("stamp", "said"), [(0, "stamp of 0"), (at(3600), "ahead"), (at(-3600), "behind")])
def test_an_absurd_stamp_is_reported_and_later_data_still_works(stamp, said):
    bot = Bot(look=lambda t: replace(seen(t, [[9, 9]]), stamp=stamp) if t < 0.95 else seen(t, [[1, 2]]))
    world = World(bot).run(1.5)
    assert bot.timeline() == "000000000000111"
    assert sum(bot.status.drops.values()) == 10
    assert said in bot.status.problems[0]
    world.run(7)
    assert not bot.status.problems


def test_a_detection_slightly_ahead_of_the_clock_waits_for_its_time():
    agent = Agent(settings(tracking__confirm=1))
    agent.observe(seen(0.2, [[1, 2]]), at(0))
    assert [len(agent.tracks(at(t)).ids) for t in (0, 0.19, 0.2)] == [0, 0, 1]


def test_a_clock_that_jumps_back_resets_tracks_and_peers():
    a, b = Bot("a", sensor([[0, 0]]), link__bytes_per_second=500.0), Bot("b", sensor([[50, 0]]))
    World(a, b).run(3)
    assert (len(a.tracks.ids), len(a.status.peers)) == (2, 1)
    old_ids, old_session = a.ids(), a.sent[-1].session
    assert len(a.agent.step(at(0)).tracks.ids) == 0
    assert a.agent.status(at(0)).peers == ()
    b.agent.step(at(0))
    a.published, a.sent = [], []
    World(a, b).run(1)
    assert len(a.tracks.ids) == len(b.tracks.ids) == 2
    assert not a.ids() & old_ids
    assert a.sent[0].session != old_session
    assert not a.status.problems


def test_a_small_step_back_of_the_clock_resets_nothing_and_stamps_only_increase():
    agent, stamps = Agent(settings()), []
    for t in [*np.arange(10) / 10, 0.7, 0.8, *np.arange(9, 15) / 10]:
        agent.observe(seen(t, [[0, 0]]), at(t))
        for now in (at(t), at(t + 0.02)):
            stamps += [tracks.stamp] if (tracks := agent.step(now).tracks) else []
    assert agent.tracks(at(1.5)).ids.tolist() == [1]
    assert (np.diff(stamps) > 0).all()


def test_a_newer_estimate_from_a_peer_is_fused_at_its_own_time():
    a = Bot("a", sensor(walking, timeline="ddddddddddd."))
    b = Bot("b", sensor(walking, timeline="dddddddddddddddd."))
    a.deaf = True
    World(a, b).run(1.55)
    a.agent.hear(b.sent[-1], at(1.55))
    tracks = a.agent.tracks(at(1.6))
    assert (b.sent[-1].stamp, tracks.stamp, tracks.last_seen.tolist()) == (at(1.5), at(1.6), 2 * [at(1.5)])
    assert errors(tracks, walking).max() < 0.01


@pytest.mark.parametrize(("skew", "said"), [(2.0, "2.0 s ahead"), (-2.0, "2.0 s behind")])
def test_a_peer_with_a_skewed_clock_is_named_and_makes_no_ghost(skew, said):
    a, b = Bot("a", sensor(walking)), Bot("b", sensor(walking), skew=skew)
    World(a, b).run(4)
    assert a.timeline() == "00" + 38 * "2"
    assert errors(a.tracks, walking).max() < 0.01
    assert said in a.complaints["b"]


def test_output_holds_through_loss_a_gap_and_a_burst_of_stale_duplicates():
    a, b = Bot("a", sensor(walking, noise=0)), Bot("b", sensor(lambda t: [*walking(t), [60, 60]], noise=1))
    world = World(a, b, loss=0.3).run(3)
    assert a.status.peers[0].loss == pytest.approx(0.3, abs=0.2)
    a.deaf = True
    world.run(8)
    assert (len(a.tracks.ids), a.status.peers[0].age) == (2, pytest.approx(5.2, abs=0.3))
    a.deaf = False
    for packet in 3 * a.missed:
        a.hear(packet, at(8))
    world.run(8.5)
    fresh = sum(packet.stamp >= at(7) for packet in a.missed)
    drops = a.status.drops
    assert (drops["late packet"], drops["repeated packet"]) == (3 * (len(a.missed) - fresh), 2 * fresh)
    assert " " not in a.timeline()
    assert len(a.tracks.ids) == 3


def test_duplicates_change_nothing_even_under_kalman_fusion():
    def run(duplicates):
        a, b = (Bot(name, sensor(walking, noise=i), fusion="kf") for i, name in enumerate("ab"))
        World(a, b, duplicates=duplicates).run(1)
        return a, b

    a, b = run(1.0)
    assert_same(a.tracks, run(0.0)[0].tracks)
    assert a.status.drops == {"repeated packet": len(b.sent)}


def test_sequence_numbers_wrap():
    b = Bot("b", sensor(walking))
    World(b).run(2)
    packets = [replace(packet, sequence=(packet.sequence - 8) % 2**16) for packet in b.sent]
    agent, tracks = fed([(packet.stamp, packet) for packet in packets], 2.0)
    assert_same(tracks, fed([(packet.stamp, packet) for packet in b.sent], 2.0)[1])
    assert (agent.status(at(2)).drops, agent.status(at(2)).peers[0].loss) == ({}, 0)


def test_a_busy_peer_whose_packets_are_reordered_is_no_flood():
    b = Bot("b", sensor(grid(200)))
    World(b).run(4)
    agent, random = Agent(settings("a")), np.random.default_rng(0)
    arrivals = [(packet.stamp + int(random.integers(SECOND // 2)), packet) for packet in b.sent]
    for now, packet in sorted(arrivals, key=lambda arrival: arrival[0]):
        agent.hear(packet, now)
    assert "flood" not in agent.status(now).drops
