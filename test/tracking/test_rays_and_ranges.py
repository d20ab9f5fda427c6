"""Rays and ranges: their rows, the tracks that they begin and end, and the crossings that must give none."""

from dataclasses import replace

import numpy as np
import pytest
from agent_kit import Bot, World, assert_same, at, errors, seen, sensor
from numpy.testing import assert_allclose
from ray_kit import BEARING, DEVIATIONS, LINK, RANGE, RAY, SPACE, centre, fleet, measure, station
from scipy.optimize import approx_fprime, least_squares
from scipy.spatial.transform import Rotation

from benchmarks import drones
from gevo_ros.tracking.polar import Polar
from gevo_ros.values import Detections, Mount

PLACES = np.array([(0, 0, 0), (20, -10, 1), (25, 20, 2), (-5, 18, 12)], dtype=float)
PAIR = (-40, 0, 0), (40, 0, 0)
TURN = Rotation.from_euler("xyz", (20, -35, 110), degrees=True)
STILL = {"model__speed": 0.1, "model__noise": 0.05}


def flying(t):
    return [[10 + t, 5 - t / 2, 8]]


def driving(t):
    return [flying(t)[0][:2]]


def stations(truth, *kinds, **options):
    return [station(PLACES[i], truth, polar, seed=i, **options) for i, polar in enumerate(kinds)]


@pytest.mark.parametrize("point", [(3.0, 9.0), (-7.0, -2.0, 6.0)])
@pytest.mark.parametrize("polar", [RANGE, BEARING, RAY, ("elevation",), ("elevation", "range")])
def test_the_rows_are_the_derivatives_over_the_deviations(polar, point):
    x, d = np.array([[*point, *point]]), len(point)
    deviations = [DEVIATIONS[name] for name in polar]
    rows = Polar.of(station(PLACES[3], [point], polar, turn=TURN)(0)).about(x, np.zeros((1, 2 * d, 2 * d)), d)

    def value(state, row):
        return measure([state[:d]], PLACES[3], polar, TURN)[0, row] / deviations[row]

    assert_allclose(rows.H[0], [approx_fprime(x[0], value, 1.5e-8, row) for row in range(len(polar))], atol=1e-4)
    assert_allclose(rows.z[0], rows.H[0] @ x[0], atol=1e-3)


@pytest.mark.parametrize(
    ("kinds", "truth"),
    [
        ([BEARING] * 2, driving),
        ([RANGE] * 3, driving),
        ([RAY] * 2, flying),
        ([RANGE] * 4, flying),
        ([RAY, RANGE, RANGE], flying),
        ([("range", "bearing")] * 3, flying),
        ([("range", "elevation")] * 3, flying),
    ],
)
def test_enough_viewpoints_give_one_track_within_half_a_second(kinds, truth):
    bot = centre(stations(truth, *kinds), 1.5, model__dimensions=len(truth(0)[0]))
    assert (bot.timeline()[5:], len(bot.ids())) == (10 * "1", 1)
    assert errors(bot.tracks, truth)[0] < 0.25


def test_a_range_and_a_ray_from_one_place_are_enough():
    bot = centre([station(PLACES[0], flying, polar, seed=1) for polar in (RANGE, RAY)], 1.0, **SPACE)
    assert errors(bot.tracks, flying)[0] < 0.25


def test_a_still_target_ends_at_the_least_squares_point_of_all_its_rays():
    target, looks = (
        [[10, 5, 8]],
        [[look(step / 10) for step in range(20)] for look in stations([[10, 5, 8]], *[RAY] * 3)],
    )
    bot = centre(
        [lambda t, own=own: own[round(10 * t)] for own in looks], 2.0, **SPACE, model__speed=1e-3, model__noise=1e-4
    )
    values = np.array([[look.values[0] for look in own] for own in looks])
    best = least_squares(
        lambda p: (values - [measure([p], place, RAY) for place in PLACES[:3]]).ravel() / 0.003, target[0]
    )
    P = np.linalg.inv(best.jac.T @ best.jac)
    assert_allclose(bot.tracks.states[0, :3], best.x, atol=0.002)
    assert_allclose(bot.tracks.covariances[0, :3, :3], P, atol=0.05 * P.max())


@pytest.mark.parametrize("fusion", ["dkf", "ci"])
@pytest.mark.parametrize("kinds", [[RAY] * 2, [RANGE] * 4], ids=["rays", "ranges"])
def test_robots_and_a_station_track_what_none_can_place(kinds, fusion):
    for bot in fleet(stations(flying, *kinds), 2.0, fusion=fusion, link__bytes_per_second=600.0, **SPACE):
        assert (bot.timeline()[10:], len(bot.ids()), bot.tracks.loose) == (10 * "1", 1, ())
        assert errors(bot.tracks, flying)[0] < 0.5


@pytest.mark.parametrize("version", [1, 2])
def test_the_older_formats_carry_no_rays(version):
    bots = fleet(stations(flying, RAY, RAY), 1.0, link__format=version, link__transport="topic", **SPACE)
    assert [(bot.sent, bot.ids()) for bot in bots] == 3 * [([], set())]


@pytest.mark.parametrize("fusion", ["dkf", "ci"])
def test_a_robot_with_only_a_bearing_sharpens_the_track_of_one_with_positions(fusion):
    def variance(*helpers):
        bot = Bot("a", sensor([[0, 20]], 1.0, noise=1), **LINK | {"fusion": fusion})
        World(bot, *(Bot("b", look, **LINK | {"fusion": fusion}) for look in helpers)).run(2.0)
        return min(tracks.covariances[0, 0, 0] for tracks in bot.since(1.0))

    assert variance(station((0, 0, 0), [[0, 20]], BEARING, seed=2)) < variance() / 5


@pytest.mark.parametrize("seed", range(3))
def test_one_moving_camera_places_still_targets(seed):
    targets = [[10, 15, 1], [14, 18, 3], [5, 12, 0]]
    bot = centre([station(lambda t: (2 * t, 0, 1), targets, seed=seed)], 5.0, **SPACE, **STILL)
    assert len(bot.ids()) == 3
    assert errors(bot.tracks, targets).max() < 0.6


def test_a_camera_that_creeps_makes_no_track_of_the_rays_to_different_targets():
    targets = [[10, 15, 1], [14, 18, 3], [5, 12, 0]]
    bot = centre([station(lambda t: (0.3 * t, 0, 1), targets, seed=1)], 1.5, **SPACE, **STILL | {"model__noise": 0.02})
    assert not bot.ids()


@pytest.mark.parametrize(
    ("looks", "values"),
    [
        (stations(flying, RAY), SPACE),
        ([station(lambda t: (t, 0, 1), flying)], SPACE),
        ([station((*place[:2], 3), flying, RANGE) for place in PLACES], SPACE),
        ([station(place, [[-5, 30], [5, 30]], BEARING) for place in PAIR], {}),
    ],
    ids=["one camera", "no faster than the target", "anchors in a plane", "two ways to pair"],
)
def test_what_fits_several_places_gives_no_track_and_a_reason(looks, values):
    bot = centre(looks, 5.3, rate=2.0, **values)
    assert not bot.ids()
    assert "need several viewpoints to agree" in bot.status.problems[0]
    assert len(bot.tracks.loose) == len(looks)


def test_rays_that_cross_in_passing_give_no_track():
    paths = (lambda t: [[0, 50, 20 + (t - 1.5)]], lambda t: [[0, 50, 20 - (t - 1.5)]])
    assert not centre(
        [station(place, path, seed=0) for place, path in zip(PAIR, paths, strict=True)], 3.0, **SPACE
    ).ids()


def test_time_confirms_the_one_target_that_two_cameras_have_in_common():
    own = ([[x, 50, z] for x, z in rest] for rest in ([(-9, 8), (4, 14), (12, 32)], [(7, 11), (-3, 26), (-14, 38)]))
    bot = centre(
        [station(place, [[0, 50, 20], *rest], seed=1) for place, rest in zip(PAIR, own, strict=True)], 4.0, **SPACE
    )
    assert (bot.timeline()[:3], len(bot.ids())) == ("000", 1)
    assert errors(bot.tracks, [[0, 50, 20]])[0] < 0.6


def test_a_track_ends_when_one_viewpoint_is_left():
    first, second = station(PLACES[0], flying, seed=1), station(PLACES[1], lambda t: flying(t) * (t < 1), seed=2)
    timeline = centre([first, second], 3.6, **SPACE).timeline()
    assert (timeline[5:20], timeline[31:]) == (15 * "1", 5 * "0")


@pytest.mark.parametrize(("farthest", "shown"), [(50.0, False), (5.0, True)])
def test_a_miss_counts_only_within_a_sensors_limits(farthest, shown):
    mount = Mount(np.zeros(3), limits=np.array([[0, farthest], [-1, 1], [-1, 1]]))
    bot = Bot(look=lambda t: seen(t, [[10, 0]] * (t < 1), mount=mount), tracking__coast=5.0)
    World(bot).run(5.5)
    assert (bot.tracks.scores.max(initial=0) > 0.99) == shown


def test_an_outlier_moves_nothing_and_noise_that_is_understated_gives_one_track():
    looks = stations(flying, *[RANGE] * 4)
    wild = [*looks[:3], lambda t: replace(look := looks[3](t), values=look.values + 24 * (t == 1.0))]
    assert max(errors(tracks, flying)[0] for tracks in centre(wild, 1.5, **SPACE).since(0.8)) < 0.3
    assert len(centre(stations(flying, *[RAY] * 3, worse=3.0), 3.0, **SPACE).ids()) == 1


def test_late_rays_give_what_timely_ones_do():
    looks = [
        [replace(look(step / 10), source=i) for step in range(8)] for i, look in enumerate(stations(flying, RAY, RAY))
    ]
    pictures = []
    for delay in (0, 3):
        agent = Bot(inputs=("a", "b"), reduction="none", **SPACE).agent
        for step in range(11):
            for look in (
                *looks[0][step : step + 1],
                *(looks[1][step - delay : step - delay + 1] if step >= delay else ()),
            ):
                agent.observe(look, at(step / 10))
            agent.step(at(step / 10))
        pictures.append(agent.tracks(at(1.0)))
    assert len(pictures[0].ids) == 1
    assert_same(*pictures)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"polar": ("azimuth",)}, "name one or two of range, bearing, elevation"),
        ({"polar": RAY}, "use a column for each of bearing, elevation"),
        ({"mount": None}, "need a mount"),
        ({"mount": Mount([0, 0])}, r"mount\.position has shape \(2,\)"),
    ],
)
def test_a_wrong_call_is_named(changes, words):
    with pytest.raises(ValueError, match=words):
        Bot().agent.observe(
            Detections(at(0), [[4]], [[[1]]], **{"polar": RANGE, "mount": Mount([0, 0, 0])} | changes), at(0)
        )


@pytest.mark.parametrize(
    ("value", "mount"),
    [(-1, [0, 0, 0]), (np.nan, [0, 0, 0]), (4, [np.inf, 0, 0]), (4, Mount([0, 0, 0], np.zeros((3, 3))))],
)
def test_a_bad_range_or_mount_is_counted(value, mount):
    agent, mount = Bot().agent, mount if isinstance(mount, Mount) else Mount(mount)
    agent.observe(Detections(at(0), [[value]], [[[1]]], polar=RANGE, mount=mount), at(0))
    assert agent.status(at(0)).drops == {"bad detection": 1}


def test_ten_drones_are_held_by_four_cameras_on_a_thin_link():
    result = drones.run(seconds=6.0)
    assert max(result.peak_bytes_per_second) <= 600
    assert (result.scores.held > 0.9, result.scores.false < 0.3, result.scores.anees < 1.3) == (True,) * 3
