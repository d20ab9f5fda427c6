"""Format 3: listeners hold a track until it is dropped, and hear of it when their prediction is wrong."""

import numpy as np
import pytest
from agent_kit import T0, Bot, World, errors, grid, sensor

from gevo_ros.values import SECOND
from gevo_ros.wire.frames import unpack

THIN = {"link__format": 3, "link__transport": "udp"}
LEASE = 3.0
"""Seconds, as docs/budget.md states."""
PAIR = [[0.0, 0.0], [30.0, 0.0]]


def station(**values):
    return Bot("station", inputs=(), **THIN | values)


def last_shown(bot, place):
    return max((each.stamp - T0) / SECOND for each in bot.published if errors(each, [place])[0] < 2)


def test_a_track_is_held_through_silences_that_are_longer_than_it_would_coast():
    values = {"tracking__coast": 0.3, "link__bytes_per_second": 80.0}
    robot, listener = Bot("a", sensor(PAIR, noise=1), **THIN, **values), station(**values)
    World(robot, listener).run(8)
    assert len(robot.sent) <= 2 * 8
    assert {len(tracks.ids) for tracks in listener.since(2)} == {2}
    assert listener.ids() == {1, 2}
    assert all(tracks.contributors == (("a",), ("a",)) for tracks in listener.since(2))


def test_last_seen_is_a_detection_that_was_told_and_the_covariance_grows_in_silence():
    robot, listener = Bot("a", sensor(PAIR), **THIN), station()
    world = World(robot, listener).run(2)
    before, listener.deaf = listener.tracks.covariances[0, 0, 0], True
    world.run(4)
    assert (listener.tracks.last_seen <= T0 + 2 * SECOND).all()
    assert listener.tracks.covariances[0, 0, 0] > before + 1.9**3 / 3  # What a model.noise of 1 adds.


@pytest.mark.parametrize("deaf", [False, True])
def test_silence_bounds_the_covariance_only_of_a_listener_that_has_missed_nothing(deaf):
    """One target stands. A crowd of others swerves, and takes up the link."""

    def truth(t):
        return np.r_[[[-50.0, -50.0]], grid(12) + 2 * np.array([np.cos(2 * t), np.sin(2 * t)])]

    values = THIN | {"model__noise": 4.0, "link__announce_period": 60.0}
    robot, listener = Bot("a", sensor(truth), link__bytes_per_second=200.0, **values), station(**values)
    world = World(robot, listener).run(3)
    for second in range(3, 9):
        listener.deaf = deaf
        world.run(second + 0.6)
        listener.deaf = False
        world.run(second + 1)
    variances = [each.covariances[each.states[:, 0].argmin(), 0, 0] for each in listener.since(4)]
    assert (np.mean(variances) > 16 / 3) == deaf  # What one second of that noise adds.
    assert not listener.status.drops.get("internal error")


@pytest.mark.parametrize("coast", [0.3, 15.0])
def test_a_robot_that_dies_takes_its_tracks_with_it_within_its_lease(coast):
    robot, listener = Bot("a", sensor(PAIR), tracking__coast=coast, **THIN), station(tracking__coast=coast)
    world = World(robot, listener).run(2)
    robot.on = False
    world.run(7)
    assert 1 + LEASE < last_shown(listener, PAIR[0]) <= 2 + LEASE


@pytest.mark.parametrize(("lost_until", "latest"), [(0.0, 3.1), (3.6, 4.4), (9.0, 2.5 + LEASE)])
def test_a_drop_takes_effect_with_the_next_frame_that_arrives(lost_until, latest):
    robot, listener = Bot("a", sensor(lambda t: PAIR[: 1 + (t < 2)]), **THIN), station()
    world = World(robot, listener).run(2.5)
    listener.deaf = True
    world.run(lost_until)
    listener.deaf = False
    world.run(9.5)
    assert 1.9 < last_shown(listener, PAIR[1]) <= latest


def test_the_last_track_is_dropped_too_and_then_the_robot_falls_silent():
    robot, listener = Bot("a", sensor(PAIR, timeline=10 * "d" + "."), **THIN), station()
    world = World(robot, listener).run(4)
    count = len(robot.sent)
    world.run(10)
    assert last_shown(listener, PAIR[0]) < 2.2
    assert len(robot.sent) == count
    assert len(unpack(robot.sent[-1]).estimates.id) == 0


def test_a_restart_drops_what_the_last_run_held():
    robot, listener = Bot("a", sensor(lambda t: PAIR[t > 2 :][:1]), **THIN), station()
    world = World(robot, listener).run(2.05)
    robot.restart(1)
    world.run(4)
    assert last_shown(listener, PAIR[0]) < 2.6


def test_a_list_that_takes_several_frames_drops_only_what_has_ended():
    places = grid(60, 20.0)
    look = sensor(lambda t: places if t < 1 else np.delete(places, [0, 17, 18, 59], axis=0), noise=1)
    robot, listener = Bot("a", look, link__frame_size=100, **THIN), station()
    World(robot, listener, loss=0.2, seed=1).run(3)
    assert max(len(frame.data) for frame in robot.sent) <= 100 - 28
    assert np.flatnonzero(errors(listener.tracks, places) > 2).tolist() == [0, 17, 18, 59]


@pytest.mark.parametrize("fusion", ["ci", "dkf"])
def test_a_silent_joiner_catches_up_with_tracks_and_classes(fusion):
    values = {"fusion": fusion, "link__bytes_per_second": 300.0}
    robot = Bot("a", sensor(grid(10), noise=1, classes=10 * ("car",)), **THIN, **values)
    listener = station(**values)
    listener.on = False
    world = World(robot, listener).run(5)
    listener.on = True
    world.run(5 + 1.5 * 4)
    assert errors(listener.tracks, grid(10)).max() < 1.5
    world.run(5 + 3 * 4)
    assert listener.tracks.classes == 10 * ("car",)


def test_updates_go_to_the_track_whose_prediction_is_wrong():
    def truth(t):
        return np.r_[[[-20 + 3 * np.cos(t / 2), 3 * np.sin(t / 2)]], grid(7) + np.array([t, 0])]

    robot, listener = Bot("a", sensor(truth), link__bytes_per_second=200.0, **THIN), station()
    World(robot, listener).run(12)
    said = [unpack(frame).estimates for frame in robot.sent[len(robot.sent) // 3 :]]
    updates = np.bincount(np.concatenate([each.id[each.m > 0] for each in said]), minlength=8)
    assert updates[0] > 1.5 * updates[1:].max()
    assert max(errors(tracks, truth).max() for tracks in listener.since(4)) < 1.5


def test_a_scene_that_goes_as_predicted_takes_far_fewer_bytes_than_in_format_2():
    def cost(wire_format):
        robot = Bot("a", sensor(lambda t: grid(10) + np.array([t, 0])), **THIN | {"link__format": wire_format})
        World(robot).run(10)
        return robot.status.bytes_sent

    assert cost(3) < 0.5 * cost(2)


def test_relays_pass_a_track_along_a_chain_and_do_not_keep_it_alive():
    names = "abcd"
    bots = [
        Bot(
            name,
            sensor(lambda t: PAIR[: 1 + (t < 4)]) if name == "a" else None,
            **THIN,
            peers=tuple(names[max(i - 1, 0) : i + 2]),
            link__bytes_per_second=200.0,
            tracking__coast=0.4,
        )
        for i, name in enumerate(names)
    ]
    World(*bots).run(12)
    assert all(errors(tracks, PAIR[:1])[0] < 1 for tracks in bots[-1].since(2.5))
    assert 4 < last_shown(bots[-1], PAIR[1]) < 7


@pytest.mark.parametrize("fusion", ["ci", "dkf"])
def test_a_slow_camera_on_a_crowd_speaks_after_every_look_so_that_its_drops_are_on_time(fusion):
    """The budget pays for a frame after each look, but not for all that the frame could say."""
    random = np.random.default_rng(0)
    places, paces, starts = grid(240, 5.0), random.normal(0, 0.5, (240, 2)), random.uniform(-3, 12, 240)

    def present(t):
        return (places + t * paces)[(starts <= t) & (t < starts + 3)]

    values = {"fusion": fusion, "link__bytes_per_second": 300.0, "tracking__coast": 0.55, "tracking__confirm": 1}
    robot = Bot("a", sensor(present, noise=1), model__speed=1.0, **THIN, **values)
    World(robot, times=np.arange(24) / 2).run(12)
    twentieths = {(now - T0) // (SECOND // 20) for now, _ in robot.log}
    assert len(twentieths & set(range(0, 240, 10))) >= 23  # The first frames may use up the cap.


def test_tracklets_that_do_not_all_fit_after_a_look_wait_to_go_together():
    values = {"fusion": "dkf", "reduction": "full", "link__bytes_per_second": 1200.0}
    robot = Bot("a", sensor(grid(40), np.diag([1.0, 0.0025]), noise=1), **THIN, **values)
    World(robot).run(8)
    updated = [np.count_nonzero(unpack(frame).estimates.m) for now, frame in robot.log if now > T0 + 4 * SECOND]
    assert np.median(updated) == 40
