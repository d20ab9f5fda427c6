"""Large objects seen in part, twice or from two sides, and labels that flicker (D4, D5, D6)."""

import numpy as np
import pytest
from agent_kit import Bot, World, errors, seen
from transforms3d.euler import euler2mat

from gevo_ros.tracking.boxes import contains

TRUCK = (10.0, 2.5, 3.0)


def boxes(t, *objects, noise=None):
    """Detections from (position, size, heading, class)."""
    points, sizes, headings, classes = zip(*objects, strict=True)
    points = np.array(points, dtype=float) + (0.0 if noise is None else noise.normal(0, 0.1, (len(points), 2)))
    return seen(
        t, points, sizes=np.array(sizes), headings=np.array(headings), classes=classes, heights=np.ones(len(sizes))
    )


def along(heading, distance):
    return distance * np.array([np.cos(heading), np.sin(heading)])


@pytest.mark.parametrize("heading", [0.3, 3.1, -2.0])
def test_size_height_and_heading_are_smoothed_whichever_side_is_called_the_front(heading):
    random = np.random.default_rng(0)

    def look(t):
        quarters = random.choice([0, 1, 2], p=[0.7, 0.1, 0.2]) * (t > 0)
        size = np.array(TRUCK)[[1, 0, 2] if quarters == 1 else [0, 1, 2]] * random.normal(1, 0.08, 3)
        return boxes(t, ([0, 0], size, heading + quarters * np.pi / 2 + random.normal(0, 0.05), "truck"))

    bot = Bot(look=look)
    World(bot).run(5)
    later = bot.since(2)
    assert np.abs(np.array([tracks.sizes[0] for tracks in later]) / TRUCK - 1).max() < 0.08
    assert min(np.cos(tracks.headings[0] - heading) for tracks in later) > np.cos(0.1)
    assert bot.tracks.heights.tolist() == [1.0]


def test_an_absurd_heading_costs_only_its_own_detection():
    bot = Bot(look=lambda t: boxes(t, ([0, 0], TRUCK, np.inf, "truck"), ([30, 0], TRUCK, np.nan, "truck")))
    World(bot).run(0.5)
    assert (bot.tracks.states[:, 0].tolist(), bot.status.drops) == ([30], {"bad detection": 5})


def test_a_first_heading_that_was_reversed_is_outvoted():
    bot = Bot(look=lambda t: boxes(t, ([0, 0], TRUCK, 0.5 + np.pi * (t < 0.15), "truck")))
    World(bot).run(1)
    assert bot.tracks.headings[0] == pytest.approx(0.5)


@pytest.mark.parametrize("view", ["an end", "two halves", "a cab too"])
def test_a_truck_that_is_seen_in_part_stays_one_steady_track(view):
    random, heading = np.random.default_rng(1), 0.7

    def look(t):
        def part(offset, length):
            return along(heading, 3 * t + offset), (length, *TRUCK[1:]), heading, "truck"

        if t < 1 or int(2 * t) % 2:
            return boxes(t, part(0, 10), noise=random)
        parts = {
            "an end": [part(-3, 4)],
            "two halves": [part(-2.5, 5), part(2.5, 5)],
            "a cab too": [part(0, 10), part(4, 2)],
        }
        return boxes(t, *parts[view], noise=random)

    bot = Bot(look=look)
    World(bot).run(6)
    assert bot.timeline()[2:] == 58 * "1"
    assert bot.ids() == {1}
    assert max(errors(tracks, lambda t: [along(heading, 3 * t)])[0] for tracks in bot.since(1)) < 0.8
    assert max(abs(np.hypot(*tracks.states[0, 2:]) - 3) for tracks in bot.since(1)) < 1.3
    assert bot.tracks.sizes[0, 0] > 9


def test_a_track_that_began_as_a_part_grows_into_the_whole_without_moving():
    bot = Bot(look=lambda t: boxes(t, ([3, 0], (4, 2.5, 3), 0.0, "") if t < 1 else ([0, 0], TRUCK, 0.0, "")))
    World(bot).run(4)
    assert bot.timeline()[2:] == 38 * "1"
    assert bot.ids() == {1}
    assert errors(bot.tracks, [[0, 0]])[0] < 0.2
    assert bot.tracks.sizes[0, 0] == pytest.approx(10, abs=0.2)


def test_neighbours_are_not_taken_for_parts():
    car, random = (4.5, 1.8, 1.5), np.random.default_rng(0)
    scene = [([0, 0], car, 0.0, "car"), ([0, 2.1], car, 0.0, "car"), ([1, -0.8], (0.5, 0.5, 1.7), 0.0, "person")]
    a, b = Bot("a", lambda t: boxes(t, *scene, noise=random), link__format=2), Bot("b")
    World(a, b).run(3)
    for bot in (a, b):
        assert {tuple(sorted(tracks.classes)) for tracks in bot.since(0.6)} == {("car", "car", "person")}


def test_two_robots_that_see_opposite_ends_of_a_bus_keep_one_track_and_blame_nobody():
    def end(side):
        random = np.random.default_rng(side + 1)
        return lambda t: boxes(t, ([t + 1.5 * side, 0], (12, 2.5, 3), 0.0, "bus"), noise=random)

    bots = [Bot("a", end(-1), link__format=2), Bot("b", end(1), link__format=2), Bot("station")]
    World(*bots).run(6)
    for bot in bots:
        assert {len(tracks.ids) for tracks in bot.since(1)} == {1}
        assert len(bot.ids(since=1)) == 1
        assert not bot.complaints


def test_boxes_turn_as_transforms3d_does():
    random = np.random.default_rng(0)
    headings, local = random.uniform(-4, 4, 200), random.uniform(-3, 3, (200, 2))
    points = np.array(
        [euler2mat(0, 0, heading)[:2, :2] @ point for heading, point in zip(headings, local, strict=True)]
    )
    inside = contains(np.c_[np.tile([4.0, 2.0, 1.0, 0.0], (200, 1)), headings], points)
    np.testing.assert_array_equal(inside, (np.abs(local) < [2, 1]).all(axis=1))


def test_a_label_that_flickers_among_three_classes_stays_steady():
    random = np.random.default_rng(0)
    bot = Bot(look=lambda t: seen(t, [[t, 0]], classes=(random.choice(["bus", "car", "van"], p=[0.7, 0.15, 0.15]),)))
    World(bot).run(10)
    assert bot.ids() == {1}
    assert {tracks.classes for tracks in bot.since(1)} == {("bus",)}


def test_objects_of_two_classes_that_meet_and_part_keep_their_ids():
    random = np.random.default_rng(2)

    def look(t):
        gap = max(abs(t - 3) - 0.5, 0) + 0.05
        return seen(t, random.normal([[gap, 0], [-gap, 0]], 0.15), 0.15**2, classes=("dog", "person"))

    bot = Bot(look=look)
    World(bot).run(6)
    for tracks in (bot.since(1)[0], bot.tracks):
        assert dict(zip(tracks.ids.tolist(), tracks.classes, strict=True)) == {1: "dog", 2: "person"}
        assert tracks.states[0, 0] > 1


@pytest.mark.parametrize("gap", [0.4, 1.4])
@pytest.mark.parametrize(("label", "ids"), [("person", {1}), ("dog", {1, 2})])
def test_a_stranger_where_a_track_has_ended_gets_a_new_id(gap, label, ids):
    def look(t):
        return seen(
            t, [] if 2 <= t < 2 + gap else [[0, 0]], classes=() if 2 <= t < 2 + gap else ("person" if t < 2 else label,)
        )

    a, station = Bot("a", look), Bot("station")
    World(a, station).run(5)
    for bot in (a, station):
        assert (bot.ids(), bot.tracks.classes) == (ids, (label,))
