"""Fleets whose frames disagree: each robot corrects its peers, and keeps its own frame."""

from dataclasses import replace

import numpy as np
import pytest
from agent_kit import T0, Bot, World, assert_same, at, errors, rmse
from plaza_kit import detector, misplaced, walkers

from gevo_ros.values import SECOND

WALKERS = walkers(12)
FIRST, MIDDLE, LAST = slice(0, 9), slice(2, 10), slice(3, 12)
FAR_OFF = (3.0, 4.0, 20.0)
LINKS = {
    "format 1": {"link__bytes_per_second": 2500.0},
    "format 2, dkf": {"link__transport": "udp", "link__bytes_per_second": 600.0, "fusion": "dkf"},
}


def bot(name, look=None, **values):
    return Bot(name, look, model__noise=0.5, rate=5.0, **values)


def world(*bots, **radio):
    return World(*bots, times=np.arange(400) / 5, **radio)


def peer(robot, name):
    return next(status for status in robot.status.peers if status.name == name)


def assert_one_picture(robot, truth, since, within=0.6):
    """Every target has one track at all times, and the covariances cover the errors."""
    squares = []
    for tracks in robot.since(since):
        points, d = truth((tracks.stamp - T0) / SECOND), tracks.dimensions
        assert len(tracks.ids) == len(points)
        assert errors(tracks, points).max() < within
        gaps = tracks.states[:, None, :d] - points
        gaps = gaps[np.arange(len(gaps)), np.linalg.norm(gaps, axis=2).argmin(axis=1)]
        squares.append(np.einsum("ki,kij,kj->k", gaps, np.linalg.inv(tracks.covariances[:, :d, :d]), gaps) / d)
    assert np.mean(squares) < 1.1
    assert not robot.complaints


def assert_undoes(status, pose, points):
    """The reported offset takes what the peer sees back to where it is."""
    x, y, heading = status.offset
    back = misplaced(misplaced(points, *pose), x, y, np.degrees(heading))
    assert np.linalg.norm(back - points, axis=1).mean() < max(3 * status.shift_deviation, 0.05) < 0.5


@pytest.mark.parametrize("link", LINKS)
def test_a_peer_far_off_is_corrected_within_five_seconds_and_blames_itself(link):
    def fleet(pose):
        looks = [detector(WALKERS, 0, sees=FIRST), detector(WALKERS, 1, sees=MIDDLE)]
        looks.append(detector(WALKERS, 2, pose, sees=LAST))
        bots = [bot(name, look, **LINKS[link]) for name, look in zip("abc", looks, strict=True)]
        world(*bots).run(8)
        return bots

    (a, b, c), healthy = fleet(FAR_OFF), fleet(())
    for robot in (a, b):
        assert_one_picture(robot, WALKERS, since=5)
        assert_undoes(peer(robot, "c"), FAR_OFF, WALKERS(8))
    assert rmse(a, WALKERS, 5) + rmse(b, WALKERS, 5) < 1.1 * sum(rmse(robot, WALKERS, 5) for robot in healthy[:2])
    assert_one_picture(c, lambda t: misplaced(WALKERS(t), *FAR_OFF), since=5)
    blamed = [any("own localization" in text for text in robot.status.problems) for robot in (a, b, c, *healthy)]
    assert blamed == [False, False, True, False, False, False]


def test_frames_that_agree_are_left_exactly_as_they_are():
    tracks = []
    for align in (True, False):
        a, b = (bot(name, detector(WALKERS, i), link__align=align) for i, name in enumerate("ab"))
        world(a, b).run(4)
        tracks.append(a.tracks)
        assert peer(a, "b").shift < 0.1 if align else peer(a, "b").offset is None
    assert_same(*tracks, atol=0)


def test_a_drift_is_followed_and_neither_robot_leaves_its_own_frame():
    def pose(t):
        return 0.06 * t, -0.04 * t, 0.2 * t

    a, b = bot("a", detector(WALKERS, 0, sees=FIRST)), bot("b", detector(WALKERS, 1, pose, sees=LAST))
    world(a, b).run(15)
    assert_one_picture(a, WALKERS, since=5)
    assert_one_picture(b, lambda t: misplaced(WALKERS(t), *pose(t)), since=5)
    assert_undoes(peer(a, "b"), pose(15), WALKERS(15))


@pytest.mark.parametrize("link", LINKS)
def test_a_jump_of_a_peers_localization_costs_no_track(link):
    def pose(t):
        return (0.8, 0.4, 3.0) if t > 2.9 else (0.0, 0.0, 0.0)

    def look(t, seen=detector(WALKERS, 1, pose, sees=LAST)):  # noqa: B008
        return replace(seen(t), odometry=np.array([*pose(t)[:2], np.radians(pose(t)[2])]))

    a, b = bot("a", detector(WALKERS, 0, sees=FIRST), **LINKS[link]), bot("b", look, **LINKS[link])
    world(a, b).run(6)
    assert_one_picture(a, WALKERS, since=2)
    assert_one_picture(b, lambda t: misplaced(WALKERS(t), *pose(t)), since=3.7)
    assert len(a.ids(since=2)) == len(b.ids(since=2)) == 12


def test_with_no_common_targets_the_offset_is_held_and_its_uncertainty_grows():
    a = bot("a", detector(WALKERS, 0, sees=lambda t: slice(0, 12 if t < 4 else 6)))
    b = bot("b", detector(WALKERS, 1, FAR_OFF, sees=lambda t: slice(0 if t < 4 else 6, 12)))
    fleet = world(a, b).run(5.5)
    before, spread = peer(a, "b"), a.tracks.covariances[~a.tracks.own, :2, :2].trace(axis1=1, axis2=2).mean()
    fleet.run(13)
    assert peer(a, "b").offset == before.offset
    assert peer(a, "b").shift_deviation > 2 * before.shift_deviation
    assert a.tracks.covariances[~a.tracks.own, :2, :2].trace(axis1=1, axis2=2).mean() > 1.5 * spread
    assert_one_picture(a, WALKERS, since=5.5)


@pytest.mark.parametrize("off", "abc")
def test_a_ground_station_takes_the_frame_of_the_majority(off):
    views = zip("abc", (FIRST, MIDDLE, LAST), strict=True)
    bots = [bot(n, detector(WALKERS, i, FAR_OFF * (n == off), sees=sees)) for i, (n, sees) in enumerate(views)]
    station = bot("station", inputs=())
    world(*bots, station).run(6)
    assert_one_picture(station, WALKERS, since=5)
    assert [status.shift > 1 for status in station.status.peers] == [name == off for name in "abc"]
    assert not station.status.problems


def test_a_peer_with_no_target_in_common_is_aligned_through_another():
    views = zip("abc", (slice(0, 5), slice(0, 11), slice(5, 12)), ((), (), FAR_OFF), strict=True)
    a, b, c = (bot(name, detector(WALKERS, i, pose, sees=sees)) for i, (name, sees, pose) in enumerate(views))
    world(a, b, c).run(6)
    assert_one_picture(a, WALKERS, since=5)
    assert_undoes(peer(a, "c"), FAR_OFF, WALKERS(6))


@pytest.mark.parametrize("sensor", [True, False])
def test_a_relay_passes_on_what_it_has_corrected(sensor):
    a = bot("a", detector(WALKERS, 0, sees=FIRST), peers=("b",))
    b = bot("b", detector(WALKERS, 1, (-2.0, 1.0, -5.0), sees=MIDDLE) if sensor else None, peers=("a", "c"))
    c = bot("c", detector(WALKERS, 2, FAR_OFF, sees=LAST), peers=("b",))
    world(a, b, c).run(9)
    assert_one_picture(a, WALKERS, since=7)
    assert_one_picture(c, lambda t: misplaced(WALKERS(t), *FAR_OFF), since=7)


def test_in_space_with_accelerations_at_utm_coordinates():
    origin = (388096.03, 3948996.07)
    plane, heights = walkers(12, origin=origin), np.linspace(30, 42, 12)

    def truth(t):
        return np.c_[plane(t), heights]

    values = {"model__dimensions": 3, "model__motion": "ca"}
    a = bot("a", detector(truth, 0, sees=FIRST), **values)
    b = bot("b", detector(lambda t: truth(t) + np.array([0, 0, 1.5]), 1, (*FAR_OFF, origin), sees=LAST), **values)
    world(a, b).run(6)
    assert_one_picture(a, truth, since=5, within=0.7)
    assert_undoes(peer(a, "b"), (*FAR_OFF, origin), plane(6))


@pytest.mark.parametrize("walking", [0, 5])
def test_a_row_of_parked_cars_is_never_shifted_by_one_car(walking):
    """The peer is one gap and a bit off. Cars alone cannot tell that from a bit; walkers can."""
    people = walkers(walking, origin=(20, 12), side=15)

    def truth(t):
        return np.vstack([np.c_[5.0 * np.arange(8), np.zeros(8)], people(t)])

    pose = (4.0, 2.0, 0.0)
    a, b = bot("a", detector(truth, 0)), bot("b", detector(truth, 1, pose, sees=slice(1, None)))
    world(a, b).run(5)
    assert errors(a.tracks, truth).max() < 0.4
    if walking:
        assert_one_picture(a, truth, since=4)
        assert_undoes(peer(a, "b"), pose, truth(5))
    else:
        assert peer(a, "b").offset is None
        assert "too regularly" in a.complaints["b"]


def test_the_offset_does_not_depend_on_the_order_of_arrival():
    b = bot("b", detector(WALKERS, 1, FAR_OFF, sees=LAST))
    world(b).run(4)
    results = []
    for delays in (np.zeros(len(b.sent)), np.random.default_rng(0).uniform(0, 0.7, len(b.sent))):
        agent, look = bot("a", reduction="gevo").agent, detector(WALKERS, 0, sees=FIRST)
        events = [(packet.stamp + round(delay * SECOND), packet) for packet, delay in zip(b.sent, delays, strict=True)]
        for now, item in sorted([*events, *((at(t), look(t)) for t in np.arange(20) / 5)], key=lambda e: e[0]):
            (agent.hear if item in b.sent else agent.observe)(item, now)
            agent.tracks(now)
        results.append((agent.tracks(at(4.6)), agent.status(at(4.6)).peers[0].offset))
    assert_same(results[0][0], results[1][0])
    assert results[0][1] == results[1][1] is not None
