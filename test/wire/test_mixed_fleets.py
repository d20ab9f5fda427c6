"""Robots that send frames join, restart, clash and flood as those that send packets do, and the two work together."""

import numpy as np
import pytest
from agent_kit import SHARP_X, SHARP_Y, Bot, World, assert_same, at, errors, grid, rmse, sensor, settings

from gevo_ros.agent import Agent
from gevo_ros.limits import MAX_PEERS
from gevo_ros.values import Frame, Packet
from gevo_ros.wire.header import CYCLE, TICK, pack_header, unpack_header

POINTS = grid(3)


def robot(name, wire=2, points=POINTS, R=0.01, **values):
    return Bot(name, sensor(points, R), link__format=wire, **values)


def changed(frame, **fields):
    header, start = unpack_header(frame.data)
    return Frame(pack_header(header._replace(**fields)) + frame.data[start:])


def announcement(points=POINTS):
    """Robot b's first frame, which it sends at about 0.2 s."""
    bot = robot("b", points=points)
    World(bot).run(0.5)
    return bot.sent[0]


@pytest.mark.parametrize("fusion", ["ci", "dkf"])
def test_a_fleet_may_mix_all_three_formats(fusion):
    places = [np.r_[POINTS, [[200.0 * wire, -99]]] for wire in (1, 2, 3)]
    noises = [SHARP_X, np.eye(2), SHARP_Y]
    bots = [Bot(f"r{i}", sensor(places[i], noises[i], noise=i), fusion=fusion, link__format=i + 1) for i in range(3)]
    World(*bots).run(3)
    for bot in bots:
        assert len(bot.tracks.ids) == 6
        assert errors(bot.tracks, np.concatenate(places)).max() < 2
        assert rmse(bot, POINTS, 2) < 0.15  # Alone it is over 0.3.
        assert not bot.complaints


@pytest.mark.parametrize("fusion", ["ci", "dkf"])
def test_each_format_gains_from_the_other(fusion):
    old = Bot("old", sensor(POINTS, SHARP_X, noise=1), fusion=fusion)
    new = Bot("new", sensor(POINTS, SHARP_Y, noise=2), fusion=fusion, link__format=2)
    station = Bot("station", fusion=fusion)
    World(old, new, station).run(3)
    assert ({type(each) for each in old.sent}, {type(each) for each in new.sent}) == ({Packet}, {Frame})
    for bot in (old, new, station):
        assert len(bot.tracks.ids) == 3
        assert rmse(bot, POINTS, 2) < 0.15  # Alone it is over 0.3.
        assert not bot.complaints
    assert [(peer.name, peer.clock_offset) for peer in station.status.peers] == [("new", 0), ("old", None)]


def test_a_list_of_peers_holds_for_frames():
    station = Bot("station", peers=("/b",))
    World(robot("b", link__relay="never"), robot("c", points=POINTS + 500), station).run(1)
    assert errors(station.tracks, POINTS).max() < 0.1
    assert (len(station.tracks.ids), [peer.name for peer in station.status.peers]) == (3, ["b"])


@pytest.mark.parametrize(
    ("values", "named"),
    [({"world_frame": "odom"}, "world_frame"), ({"model__motion": "ca"}, "model.*"), ({"fusion": "kf"}, "fusion")],
)
def test_a_peer_that_is_set_up_otherwise_is_named_and_dropped(values, named):
    peer, station = robot("b", **values), Bot("station")
    World(peer, station).run(1)
    assert named in station.complaints["b"]
    assert (station.status.tracks, station.status.drops) == (0, {"incompatible peer": len(peer.sent)})


def test_a_robots_own_frames_are_ignored_even_after_a_reset():
    bot = robot("a", session=4095)
    World(bot).run(2)
    bot.agent.reset()
    for now in (at(2), at(4)):
        for frame in bot.sent:
            bot.hear(frame, now)
    status = bot.agent.status(at(4))
    assert (status.tracks, status.drops, status.peers, status.problems) == (0, {}, (), ())


@pytest.mark.parametrize("wire", [1, 2, 3])
def test_two_nodes_with_one_name_are_reported_by_all(wire):
    first, second, station = robot("twin", wire, session=1), robot("twin", session=2), Bot("station")
    World(first, second, station).run(2)
    for twin in (first, second):
        assert "also named twin" in " ".join(twin.status.problems)
    assert "two nodes" in station.complaints["twin"]
    assert (len(station.status.peers), len(station.tracks.ids)) == (1, 3)


@pytest.mark.parametrize(
    ("before", "after", "skew"),
    [(2, 2, 0), (2, 2, -1.6e9), (1, 2, 3600), (2, 1, 0), (3, 2, 0), (1, 3, 3600), (3, 3, -1.6e9)],
)
def test_a_peer_may_restart_in_the_other_format_or_with_another_clock(before, after, skew):
    first, second = robot("b", before, session=1), robot("b", after, POINTS + 500, session=2, skew=skew)
    second.on, station = False, Bot("station")
    world = World(first, second, station).run(1)
    first.on, second.on = False, True
    world.run(1.6)
    station.hear(first.sent[-1], at(1.6))
    world.run(3)
    assert errors(station.tracks, POINTS + 500).max() < 0.1
    assert (len(station.tracks.ids), len(station.status.peers), station.complaints) == (3, 1, {})


@pytest.mark.parametrize("skew", [0.0, 3600.0])
def test_a_frame_that_comes_twice_counts_once(skew):
    bot = robot("b", fusion="dkf", skew=skew)
    station = Bot("station", fusion="dkf")
    World(bot, station, duplicates=1.0, jitter=0.3).run(2)
    assert len(bot.sent) - 6 <= station.status.drops["repeated packet"] <= len(bot.sent)
    once, twice = Agent(settings(fusion="dkf")), Agent(settings(fusion="dkf"))
    for tenth, frame in enumerate(bot.sent, 3):
        once.hear(frame, at(tenth / 10))
        for again in (frame, *bot.sent[: tenth - 2]):
            twice.hear(again, at(tenth / 10))
    assert_same(once.tracks(at(2.1)), twice.tracks(at(2.1)))


def test_loss_is_measured_across_the_wrap_of_the_sequence():
    agent, frame = Agent(settings()), announcement([[0, 0]])
    for count in range(700):
        if count % 4:
            stamp = at(count / 10)
            agent.hear(changed(frame, stamp=stamp % CYCLE, sequence=count % 256, greeting=None), stamp)
    status = agent.status(at(70))
    assert (status.tracks, status.drops, status.peers[0].loss) == (1, {}, pytest.approx(0.25))


def test_robots_that_were_out_of_reach_have_one_picture_without_waiting_for_the_announcements():
    a, b = robot("a", link__announce_period=60.0), robot("b", points=POINTS + 500, link__announce_period=60.0)
    world = World(a, b).run(1)
    a.deaf = b.deaf = True
    world.run(4)
    assert (len(a.tracks.ids), len(b.tracks.ids)) == (3, 3)
    a.deaf = b.deaf = False
    world.run(4.6)
    assert (len(a.tracks.ids), len(b.tracks.ids)) == (6, 6)


def test_peers_beyond_the_limit_are_counted():
    agent, frame = Agent(settings()), announcement([[0, 0]])
    for sender in range(MAX_PEERS + 20):
        agent.hear(changed(frame, sender=sender), at(0.3))
    status = agent.status(at(0.3))
    assert (len(status.peers), status.drops) == (MAX_PEERS, {"too many peers": 20})


@pytest.mark.parametrize(("count", "stamps", "tracks"), [(2500, 1, 1), (300, 300, 1), (1200, 1, 60)])
def test_a_flood_of_frames_stamps_or_tracks_is_cut_off_and_costs_no_other_peer(count, stamps, tracks):
    frame, station = announcement(grid(tracks) + 500), Bot("station")
    world = World(robot("c"), station).run(0.6)
    for index in range(count):
        stamp = (at(0.5) - index % stamps * TICK) % CYCLE
        station.hear(changed(frame, stamp=stamp, sequence=index % 256, greeting=None), at(0.6))
    world.run(0.8)
    assert station.status.drops["flood"] > count // 10
    assert ["too often" in problem for problem in station.complaints.values()] == [True]
    assert errors(station.tracks, POINTS).max() < 0.1


def test_a_link_slower_than_the_history_is_named():
    a, b = robot("a"), robot("b", points=POINTS + 500)
    World(a, b, delay=1.2).run(7)
    assert "tracking.history" in a.complaints["b"]
    assert np.abs(a.tracks.states).max() < 200
