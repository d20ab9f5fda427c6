"""What robots learn from each other, as they and their targets come and go."""

from dataclasses import replace

import numpy as np
import pytest
from agent_kit import SHARP_X, SHARP_Y, Bot, World, assert_same, at, errors, grid, rmse, seen, sensor

from gevo_ros.wire.profile import identity

UTM = np.array([388096.03, 3948996.07])


def test_a_robot_adopts_what_it_cannot_see_with_its_class_and_contributors():
    a = Bot("a", sensor([[0, 0], [50, 0]], SHARP_X, classes=("cart", "Fußgänger")))
    b = Bot("b", sensor([[50, 0], [100, 0]], SHARP_Y))
    World(a, b).run(2)
    tracks = b.tracks
    order = np.argsort(tracks.states[:, 0])
    assert errors(tracks, [[0, 0], [50, 0], [100, 0]]).max() < 1e-3
    assert [tracks.classes[i] for i in order] == ["cart", "Fußgänger", ""]
    assert [set(tracks.contributors[i]) for i in order] == [{"a"}, {"a", "b"}, {"b"}]
    assert tracks.own[order].tolist() == [False, True, True]
    assert at(1.0) <= tracks.last_seen.min() <= tracks.last_seen.max() <= at(1.9)


def test_a_class_that_changes_reaches_the_peers():
    a, b = Bot("a", lambda t: seen(t, [[0, 0]], classes=("car" if t < 1 else "van",))), Bot("b")
    World(a, b).run(6)
    assert (b.ids(), b.tracks.classes) == ({1}, ("van",))


def test_an_adopted_track_is_no_surer_than_its_source():
    a, b = Bot("a", sensor([[3, 4]], SHARP_X, noise=0)), Bot("b")
    World(a, b).run(3)
    ours, theirs = a.agent.tracks(at(3)), b.agent.tracks(at(3))
    assert np.linalg.eigvalsh(theirs.covariances - ours.covariances).min() > -1e-6
    assert theirs.covariances[0, 0, 0] < 1.5 * ours.covariances[0, 0, 0]


@pytest.mark.parametrize("reduction", ["gevo", "pco", "dca", "full"])
@pytest.mark.parametrize(("dimensions", "motion"), [(2, "cv"), (3, "ca")])
def test_two_robots_that_start_a_track_of_one_object_keep_one_each(reduction, dimensions, motion):
    values = {"reduction": reduction, "model__dimensions": dimensions, "model__motion": motion}
    bots = [Bot(name, sensor([np.ones(dimensions)], noise=i), **values) for i, name in enumerate("ab")]
    World(*bots).run(2)
    for bot in bots:
        assert (bot.timeline(), bot.ids()) == ("00" + 18 * "1", {1})
        assert set(bot.tracks.contributors[0]) == {"a", "b"}


def test_duplicates_that_began_apart_merge_under_the_oldest_id():
    a = Bot("a", sensor([[0, 0]]))
    b = Bot("b", sensor(lambda t: [[max(2.5 - t, 0), 0]], timeline=".....d"))
    World(a, b).run(5)
    for bot in (a, b):
        assert "2" in bot.timeline()
        assert bot.ids(since=4.5) == {1}


@pytest.mark.parametrize("relay", ["never", "always"])
@pytest.mark.parametrize("after", ["o", "."])
def test_a_target_that_leaves_expires_on_every_robot(after, relay):
    a, b, held = (
        "dddddddddd",
        "ddddddddddddddd",
        "00111111111111111111000000000000000",
    )
    bots = [
        Bot(name, sensor([[0, 0]], timeline=line + after), tracking__coast=0.6, link__relay=relay)
        for name, line in (("a", a), ("b", b), ("c", ""))
    ]
    World(*bots).run(3.5)
    assert bots[1].timeline() == held
    for bot in bots:
        assert bot.timeline()[:17] == held[:17]
        assert bot.timeline()[20:] == held[20:]


@pytest.mark.parametrize("seed", range(4))
def test_crossing_targets_are_not_mixed_up_by_single_rows(seed):
    def truth(t):
        return [[2 * t - 6, t - 3], [2 * t - 6, 3.3 - t]]

    values = {"link__rows": 1, "link__announce_period": 60.0, "model__noise": 0.2}
    a = Bot("a", sensor(truth, np.diag([0.05**2, 0.3**2]), noise=seed), **values)
    b = Bot("b", sensor(truth, np.diag([0.3**2, 0.05**2]), noise=seed + 10), **values)
    station = Bot("station", **values)
    World(a, b, station).run(5)
    assert {len(row.y) for bot in (a, b) for _, row in bot.rows(since=1)} <= {0, 1}
    for bot in (a, b, station):
        before, after = bot.since(2)[0], bot.tracks
        assert before.ids.tolist() == after.ids.tolist()
        np.testing.assert_allclose(before.states[:, 2:], after.states[:, 2:], atol=0.5)
        assert rmse(bot, truth, since=2) < 0.12


def pair_at(origin, stray=()):
    def truth(t):
        return origin + grid(4) + t

    a = Bot("a", sensor(truth, SHARP_X, noise=0), link__rows=1)
    b = Bot("b", sensor(lambda t: [*truth(t), *stray], SHARP_Y, noise=1), link__rows=1)
    World(a, b).run(4)
    return a, rmse(a, truth, since=2)


def test_utm_coordinates_lose_nothing_on_the_link():
    (near, error), (far, _) = pair_at(np.zeros(2)), pair_at(UTM)
    assert error < 0.12
    assert_same(replace(far.tracks, states=far.tracks.states - [*UTM, 0, 0]), near.tracks, atol=1e-3)


def test_one_stray_track_at_the_origin_does_not_blur_those_at_utm_coordinates():
    assert pair_at(UTM, stray=[[0, 0]])[1] < 0.12


@pytest.mark.parametrize(("joins", "speaks"), [(1.0, False), (3.0, True)])
@pytest.mark.parametrize(("budget", "targets"), [(0.0, 4), (2450.0, 30), (700.0, 8)])
def test_a_joiner_has_the_picture_within_five_seconds(joins, budget, targets, speaks):
    values = {"link__bytes_per_second": budget, "link__rows": 0 if budget else 1}
    a, b = (Bot(name, sensor(grid(targets), R), **values) for name, R in (("a", SHARP_X), ("b", SHARP_Y)))
    joiner = Bot("c", sensor([[-90, -90]]) if speaks else None, **values)
    joiner.on = False
    world = World(a, b, joiner).run(joins)
    joiner.on = True
    world.run(joins + 5)
    assert len(joiner.tracks.ids) == targets + speaks
    assert errors(joiner.tracks, grid(targets)).max() < 0.1


def test_a_peer_that_leaves_takes_only_its_own_tracks_and_is_forgotten():
    a, b = Bot("a", sensor([[0, 0]])), Bot("b", sensor([[0, 0], [50, 0]]))
    world = World(a, b).run(1)
    b.on = False
    world.run(2.5)
    assert a.timeline() == "0022222222222222222111111"
    assert a.tracks.contributors == (("a",),)
    assert a.status.peers[0].age == pytest.approx(1.5, abs=0.1)
    assert a.agent.status(at(100)).peers == ()


@pytest.mark.parametrize("announcement_lost", [False, True])
def test_old_bindings_never_attach_to_a_restarted_peers_tracks(announcement_lost):
    """The new track 0 lies beside the old one, so that its sharp row would pass the old one's gate."""
    a = Bot("a", tracking__coast=3.0)
    b = Bot("b", sensor(lambda t: [[0, 0]] if t < 1 else [[0.2, 40]], SHARP_X), link__rows=1, session=1)
    world = World(a, b).run(1)
    b.restart(session=2)
    a.deaf = announcement_lost
    world.run(1.5)
    a.deaf = False
    world.run(3)
    assert {row.id for _, row in b.rows()} == {0}
    np.testing.assert_allclose(a.tracks.states[0], 0, atol=1e-4)
    assert a.tracks.last_seen[0] <= at(1)
    world.run(6)
    assert len(a.tracks.ids) == 1
    assert errors(a.tracks, [[0.2, 40]]).max() < 0.01
    assert not a.complaints


def test_a_restart_amid_delayed_packets_is_not_taken_for_a_second_node():
    a, b = Bot("a", sensor([[0, 0]])), Bot("b", sensor([[0, 0], [50, 0]]), session=1)
    world = World(a, b, jitter=0.5, duplicates=0.5).run(2)
    b.restart(session=2)
    world.run(4)
    assert (a.complaints, b.status.problems, a.ids()) == ({}, (), {1, 2})


def test_two_nodes_with_one_name_are_reported_by_both_and_by_their_listeners():
    twins = [Bot("twin", sensor([[50 * i, 0]]), session=i + 1) for i in range(2)]
    listener = Bot("listener")
    World(*twins, listener).run(2)
    assert "two nodes" in listener.complaints["twin"]
    for twin in twins:
        assert "also named twin" in twin.status.problems[0]


def test_a_robot_ignores_the_echo_of_its_own_packets_also_after_a_reset():
    a = Bot("a", sensor([[0, 0]]))
    World(a).run(1)
    a.agent.reset()
    for packet in a.sent:
        a.agent.hear(packet, at(1))
    status = a.agent.status(at(1))
    assert (status.tracks, status.drops, status.peers, status.problems) == (0, {}, (), ())


def test_a_robot_listens_only_to_its_peers():
    bots = [Bot(name, sensor([[50 * i, 0]]), link__relay="never") for i, name in enumerate("ab")]
    listener = Bot("c", peers=("/b",))
    World(*bots, listener).run(1)
    assert listener.tracks.states[:, 0].tolist() == [pytest.approx(50, abs=1e-3)]
    assert [peer.name for peer in listener.status.peers] == ["b"]
    assert {packet.sender for packet in bots[1].sent} == {identity("b")}


def network(count, ring, looks, **values):
    def neighbours(i):
        return tuple(f"r{j % count}" for j in (i - 1, i + 1) if ring or 0 <= j < count)

    return [Bot(f"r{i}", looks.get(i), peers=neighbours(i), **values) for i in range(count)]


@pytest.mark.parametrize("budget", [0.0, 1500.0])
@pytest.mark.parametrize("ring", [False, True])
def test_news_crosses_several_hops_without_being_counted_twice(ring, budget):
    def truth(t):
        return [[t, 0]]

    look = sensor(truth, noise=0, timeline=40 * "d" + ".")
    bots = network(5, ring, {0: look}, link__bytes_per_second=budget, tracking__coast=2.0)
    alone = Bot("alone", sensor(truth, noise=0))
    world = World(*bots).run(4)
    World(alone).run(4)
    best = alone.agent.tracks(at(4)).covariances[0]
    for bot in bots:
        assert bot.ids() == {1}
        assert rmse(bot, truth, since=3) < 0.6
        assert np.linalg.eigvalsh(bot.agent.tracks(at(4)).covariances[0] - best).min() > -1e-3
    world.run(6.2)
    assert [len(bot.tracks.ids) for bot in bots] == 5 * [0]


def test_the_ends_of_a_chain_sharpen_each_other():
    looks = {0: sensor(grid(3), SHARP_X, noise=0), 2: sensor(grid(3), SHARP_Y, noise=1)}
    linked, alone = network(3, False, looks), Bot("alone", sensor(grid(3), SHARP_X, noise=0))
    World(*linked).run(5), World(alone).run(5)
    assert rmse(linked[0], grid(3), since=2) < 0.5 * rmse(alone, grid(3), since=2)
