"""Rigid motions and batched rotations, against transforms3d's matrices."""

import numpy as np
import pytest
from transforms3d import affines, euler, quaternions

from gevo_ros.inputs.rigid import compose, interpolate, invert, quaternion_of, rotations_of

RANDOM = np.random.default_rng(0).normal(size=(20, 7))
MOTIONS = [(*row[:3], *row[3:] / np.linalg.norm(row[3:])) for row in RANDOM]


def matrix(motion):
    return affines.compose(motion[:3], quaternions.quat2mat(np.roll(motion[3:], 1)), np.ones(3))


def test_motions_compose_and_invert_as_their_matrices_do():
    for outer, inner in zip(MOTIONS, MOTIONS[::-1], strict=True):
        np.testing.assert_allclose(matrix(compose(outer, inner)), matrix(outer) @ matrix(inner), atol=1e-12)
        np.testing.assert_allclose(matrix(invert(outer)), np.linalg.inv(matrix(outer)), atol=1e-12)


@pytest.mark.parametrize(("start", "end", "share", "heading"), [(3, -3, 0.5, np.pi), (0, 0.1, 3, 0.3), (1, 1, 0.4, 1)])
def test_a_turn_is_interpolated_the_short_way_and_carried_on(start, end, share, heading):
    motion = interpolate((0, 0, 0, *quaternion_of(start)), (2, 0, 0, *quaternion_of(end)), share)
    expected = affines.compose((2 * share, 0, 0), euler.euler2mat(0, 0, heading), np.ones(3))
    np.testing.assert_allclose(matrix(motion), expected, atol=1e-7)


def test_batched_rotations_are_those_of_transforms3d():
    expected = [quaternions.quat2mat(np.roll(row, 1)) for row in RANDOM[:, 3:]]
    np.testing.assert_allclose(rotations_of(RANDOM[:, 3:]), expected, atol=1e-12)


def test_what_is_no_quaternion_gives_no_rotation():
    assert np.isnan(rotations_of(np.array([[0, 0, 0, 0], [np.nan, 0, 0, 1], [0, 0, 0, np.nan]]))).all()
