"""The simulated world has the flaws that it is asked for, in the stated amounts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from gevo_ros.evaluation.simulator import START
from gevo_ros.evaluation.world import Scale, Sensor, World, in_view

NO_WALLS = np.zeros((0, 2, 2))
SENSOR = Sensor("a", (1.0, 2.0), reach=100.0, rate=5.0, noise=0.2, detected=1.0)


def test_a_wall_hides_only_what_is_behind_it():
    wall = np.array([[(3.0, 1.0), (3.0, 3.0)]])  # Its shadow is 2 m wide at x = 3, and 4 m at x = 5.
    points = {(2.9, 2): True, (3.1, 2): False, (5, 3.9): False, (5, 4.1): True, (-3, 2): True, (1, 103): False}
    assert in_view(SENSOR, wall, np.array(list(points))).tolist() == list(points.values())


def test_errors_are_as_large_as_stated_and_part_of_them_persists():
    world = World(Scale(10, 1), 1, 600.0, NO_WALLS, seed=0)
    looks = list(world.looks(replace(SENSOR, persistent=0.5), 0))
    errors = np.concatenate([seen.values - world.truth((seen.stamp - START) / 1e9)[1] for seen in looks])
    assert errors.std() == pytest.approx(0.2, rel=0.07)
    assert np.mean(errors[1:] * errors[:-1]) / errors.var() == pytest.approx(0.5 * np.exp(-0.2 / 4), abs=0.07)
    assert looks[0].covariances == pytest.approx(0.04 * np.eye(2)[None])


@pytest.mark.parametrize(
    ("flaw", "targets", "mean", "stays"),
    [({"detected": 0.8}, 4, 3.2, True), ({"clutter": 2.0}, 0, 2.0, False), ({"phantoms": 2.0}, 0, 1.5, True)],
)
def test_misses_clutter_and_phantoms_come_as_often_as_asked(flaw, targets, mean, stays):
    looks = [s.values for s in World(Scale(10, 1), targets, 300.0, NO_WALLS, 1).looks(replace(SENSOR, **flaw), 0)]
    assert np.mean(list(map(len, looks))) == pytest.approx(mean, rel=0.15)
    pairs = pairwise(looks)
    again = [(np.linalg.norm(later - place, axis=1) < 1).any() for earlier, later in pairs for place in earlier]
    assert np.mean(again) > 0.6 if stays else np.mean(again) < 0.01


def test_targets_come_and_go_at_their_own_pace_and_stay_about():
    world = World(Scale(15, 1.4), 12, 200.0, NO_WALLS, seed=2)
    assert len(set(world.truth(0)[0]) & set(world.truth(200)[0])) == 4
    for time in range(200):
        (before, here), (after, there) = world.truth(time), world.truth(time + 0.001)
        assert len(before) == 12
        assert np.linalg.norm(here, axis=1).max() < 2 * 15
        assert before.tolist() != after.tolist() or np.linalg.norm(there - here, axis=1).max() < 1.3 * 1.4e-3
