from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from paper_problems import wishart

from gevo_ros.evaluation.metrics import anees, anees_interval, coin, gospa, nees, rmtr


def test_coin_sees_the_overconfident_direction_that_anees_averages_away():
    A = np.array([[1.0, 2.0], [-1.0, 0.5]])
    P, actual = A @ np.diag([1, 4]) @ A.T, A @ np.diag([1.5, 1]) @ A.T
    assert_allclose([coin(P, actual), anees(P, actual)], [1.5, 0.875])
    assert_allclose(rmtr([np.diag([1, 8]), np.diag([3, 1])], 2 * np.eye(2)), [1.5, 1])


def test_the_interval_holds_the_anees_of_an_exact_covariance_as_often_as_it_says():
    rng = np.random.default_rng(0)
    P = wishart(rng, 1, 3)[0]
    errors = rng.multivariate_normal(np.zeros(3), P, (4000, 10))
    averages = nees(P, errors).mean(axis=1)
    assert_allclose(averages, anees(P, np.einsum("rsi,rsj->rij", errors, errors) / 10))
    low, high = anees_interval(3, 10, 0.9)
    assert_allclose([np.mean(averages < low), np.mean(averages > high)], 0.05, atol=0.012)


def test_gospa_and_its_parts():
    found = gospa([[0, 0], [5, 5], [9, 9]], [[7, 7], [5.3, 5.4]])
    assert_allclose(found[:4], [np.sqrt(0.25 + 1.5), 0.25, 2, 1])
    assert found.pairs.tolist() == [[1, 1]]
    assert gospa([], []).distance == 0
    assert gospa(np.empty((0, 2)), [[0, 0], [1, 1]], cutoff=3)[:4] == (3, 0, 0, 2)


def test_gospa_is_the_least_over_all_assignments():
    rng = np.random.default_rng(1)
    for _ in range(30):
        truth, tracks = rng.uniform(0, 2, (3, 2)), rng.uniform(0, 2, (4, 2))
        costs = [
            np.minimum(((truth - tracks[list(p)]) ** 2).sum(axis=1), 0.64).sum() for p in permutations(range(4), 3)
        ]
        assert_allclose(gospa(truth, tracks, 0.8).distance ** 2, min(costs) + 0.32)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("P must", lambda: coin(np.zeros((2, 2)), np.eye(2))),
        ("actual", lambda: anees(np.eye(2), np.eye(3))),
        ("samples", lambda: anees_interval(2, 0)),
        ("confidence", lambda: anees_interval(2, 5, 95)),
        ("cutoff", lambda: gospa([], [], 0)),
        ("estimates", lambda: gospa([[0, 0]], [[0, 0, 0]])),
        ("truth", lambda: gospa([[np.nan, 0]], [])),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(ValueError, match=name):
        call()
