"""The arithmetic of frame offsets, against transforms3d and against sampling."""

import numpy as np
import pytest
from transforms3d.euler import euler2mat

from gevo_ros.alignment.filter import Drift
from gevo_ros.alignment.fitting import fit
from gevo_ros.alignment.offsets import Offset, moved, sensitivity
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.values import SECOND

SHAPES = [(2, 2), (2, 3), (3, 2), (3, 3)]
UTM = np.array([388096.03, 3948996.07, 40.0])


def reference(angle, translation, x):
    d = len(translation)
    turned = x.reshape(len(x), -1, d) @ euler2mat(0, 0, angle)[:d, :d].T
    turned[:, 0] += translation
    return turned.reshape(x.shape)


def estimates(x, random):
    """Exact rows of each state: all of them for the first, with its x and R, and one for each other."""
    count, n = x.shape
    said = Measurements(
        np.ones(count, int), np.zeros((count, n, n)), 0 * x, np.zeros(count), 0 * x, np.zeros((count, n, n))
    )
    said.H[:, 0] = 10 * random.normal(size=(count, n))
    said.m[0], said.H[0], said.x[0] = n, 10 * random.normal(size=(n, n)), x[0]
    said.R[0] = np.linalg.inv(said.H[0].T @ said.H[0])
    said.z[:] = (said.H @ x[..., None])[..., 0]
    return said


@pytest.mark.parametrize(("d", "order"), SHAPES)
def test_moved_rows_hold_of_the_moved_states(d, order):
    random = np.random.default_rng(d * order)
    x, translation = random.normal(size=(4, d * order)), random.normal(size=d)
    x[:, :d] += UTM[:d]
    said, there = moved(estimates(x, random), Offset(0.3, translation)), reference(0.3, translation, x)
    np.testing.assert_allclose(said.z, (said.H @ there[..., None])[..., 0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(said.x, [there[0], *0 * there[1:]], rtol=0, atol=1e-8)
    np.testing.assert_allclose(said.R[0], np.linalg.inv(said.H[0].T @ said.H[0]), atol=1e-9)


@pytest.mark.parametrize(("d", "order"), SHAPES)
def test_widened_estimates_have_unit_noise_under_a_random_offset(d, order):
    random = np.random.default_rng(0)
    x, centre = 5 * random.normal(size=(3, d * order)), np.ones(d)
    deviations, said = np.array([0.1] * d + [0.02]), estimates(x, random)
    G = sensitivity(x, centre)
    wide = said.widened(G @ np.diag(deviations**2) @ G.swapaxes(1, 2), persistent=True)
    scale = wide.H @ np.linalg.pinv(said.H)
    errors = []
    for change in deviations * random.normal(size=(1500, d + 1)):
        turn = euler2mat(0, 0, change[-1])[:d, :d]
        there = reference(change[-1], centre + change[:-1] - turn @ centre, x)
        noise = scale @ random.normal(size=(*x.shape, 1))
        errors.append(wide.z + (noise - wide.H @ there[..., None])[..., 0])
    np.testing.assert_allclose(np.cov(np.array(errors)[:, 0].T), np.eye(d * order), atol=0.12)
    np.testing.assert_allclose(np.var(errors, axis=0)[1:, 0], 1, atol=0.12)
    np.testing.assert_allclose(wide.R[0], np.linalg.inv(wide.H[0].T @ wide.H[0]), atol=1e-9)
    # What is left of a single row's own noise is all that may count as independent.
    np.testing.assert_allclose(1 - wide.correlated[1:], scale[1:, 0, 0] ** 2)


def test_offsets_compose_and_invert():
    one, other, p = Offset(0.4, np.array([1.0, 2.0])), Offset(-1.1, np.array([-3.0, 0.5])), np.array([[2.0, 7.0]])
    np.testing.assert_allclose(other.after(one).move(p), reference(*other, reference(*one, p)))
    np.testing.assert_allclose(one.inverse().move(reference(*one, p)), p)


def test_the_fit_finds_a_large_turn_at_utm_coordinates_despite_a_wrong_match():
    x = np.random.default_rng(0).normal(0, 10, (10, 2))
    x -= x.mean(axis=0)
    theirs = reference(-0.3, np.zeros(2), x - (1.0, 2.0))
    theirs[0] += 3.0
    said = Measurements.of_state(theirs + UTM[:2], np.tile(0.01 * np.eye(2), (10, 1, 1)), None, np.eye(2))
    found = fit(said, x + UTM[:2], np.zeros((10, 2, 2)), 2, 1.0)
    assert found.inliers.tolist() == [False] + 9 * [True]
    np.testing.assert_allclose(found.change, [1.0, 2.0, 0.3], atol=0.1 / 3)  # The noise of nine estimates.


@pytest.mark.parametrize(("speed", "largest"), [(0.0, 0.02), (0.05, 0.1), (0.3, 0.14)])
def test_a_fixed_offset_is_known_ever_better_and_a_drifting_one_is_followed(speed, largest):
    """One measurement has an error of 0.1 m on each axis, so 0.14 m in all."""
    random, centre, gain = np.random.default_rng(1), np.zeros(2), np.diag([100.0, 100.0, 1e4])
    drift, errors, claimed = Drift.start(0, Offset(0.0, centre), centre, 10.0), [], []
    for step in range(1, 200):
        left = np.array([0.3 + speed * step / 5, 0.0, 0.0]) - drift.offset.as_change(centre)
        measured = left + random.normal(0, (0.1, 0.1, 0.01))
        drift = drift.update(step * SECOND // 5, centre, 10.0, gain, gain @ measured, may_jump=True)
        errors.append(np.sum((drift.offset.translation - (0.3 + speed * step / 5, 0)) ** 2))
        claimed.append(drift.covariance[:2, :2].trace())
    assert np.sqrt(np.mean(errors[100:])) < largest
    assert np.mean(errors[100:]) < 2.5 * np.mean(claimed[100:])
