"""The search for a large offset finds the right one, or none."""

import numpy as np
import pytest

from gevo_ros.alignment.registration import Cloud, register

TRIALS = 12


def normal(random, count):
    return random.normal(size=(count, 2)) @ (1, 1j)


def scene(kind, count, random):
    """Return positions and velocities, as complex numbers."""
    square, row, still = random.uniform(-1, 1, (count, 2)) @ (1, 1j), 5.5 * np.arange(count), np.zeros(count, complex)
    walking, third = normal(random, count), np.arange(count) % 3 == 0
    return {
        "plaza": (20 * square, walking),
        "crowd": (6 * square, walking),
        "cones": (15 * square, still),
        "convoy": (row + 0.1 * normal(random, count), still + 10),
        "row": (row + 0.1 * normal(random, count), still),
        "car park": (2.7 * (np.arange(count) // 3) + 7j * (np.arange(count) % 3) + still, still),
        "row and walkers": (np.where(third, row + 6j + 3 * square, 5.5 * (~third).cumsum()), third * (walking + 1)),
    }[kind]


def tracks(at, velocity, random):
    count = len(at)
    at, velocity = at + 0.1 * normal(random, count), velocity + 0.2 * normal(random, count)
    return Cloud(at, velocity, np.full(count, 0.01), np.full(count, 0.04), np.zeros((count, 0)))


def trials(kind, count):
    """Yield the error that is left between two views that overlap in part, or None if no offset is certain."""
    random = np.random.default_rng(count)
    for _ in range(TRIALS):
        at, velocity = scene(kind, count, random)
        at, velocity = (at + 388096 + 3948996j)[order := np.argsort(at.real)], velocity[order]
        turn, shift = np.exp(1j * np.radians(random.uniform(-20, 20))), 5 * np.exp(2j * np.pi * random.random())
        off, edge = at.mean() + turn * (at - at.mean()) + shift, count // 6
        found = register(
            tracks(off[edge:], turn * velocity[edge:], random), tracks(at[:-edge], velocity[:-edge], random)
        )
        certain = found is not None and found.certain
        yield np.abs(found.motion.move(np.c_[off.real, off.imag]) @ (1, 1j) - at).mean() if certain else None


@pytest.mark.parametrize("count", [12, 36])
@pytest.mark.parametrize("kind", ["plaza", "crowd", "cones", "row and walkers"])
def test_five_metres_and_twenty_degrees_are_found(kind, count):
    errors = [error for error in trials(kind, count) if error is not None]
    assert len(errors) >= 0.75 * TRIALS
    assert max(errors) < 0.3


@pytest.mark.parametrize("count", [6, 12, 36])
@pytest.mark.parametrize("kind", ["row", "convoy", "car park"])
def test_a_regular_pattern_gives_no_wrong_offset(kind, count):
    assert all(error is None or error < 0.5 for error in trials(kind, count))


@pytest.mark.parametrize("count", [6, 12, 36])
@pytest.mark.parametrize("kind", ["plaza", "crowd", "cones", "row", "convoy", "car park"])
def test_views_of_different_targets_give_none(kind, count):
    random = np.random.default_rng(count)
    for _ in range(TRIALS):
        (at, velocity), ours = scene(kind, count, random), scene(kind, count, random)
        found = register(tracks(at + 4j, velocity, random), tracks(*ours, random))
        assert found is None or not found.certain
