"""The guard spares peers that err as real detectors do, and ignores those that no offset explains."""

import numpy as np
import pytest
from agent_kit import Bot, World, errors
from plaza_kit import detector, walkers

WALKERS = walkers(12, side=50.0)


@pytest.mark.parametrize("budget", [0.0, 1500.0])
def test_large_and_persistent_errors_are_no_fault(budget):
    """Two views differ by 0.75 m with a correlation of 0.85 from frame to frame, and claim the default 0.3 m."""
    looks = (detector(WALKERS, seed, sigma=0.375, claimed=0.3, persistence=0.85) for seed in range(2))
    bots = [Bot(name, look, link__bytes_per_second=budget) for name, look in zip("ab", looks, strict=True)]
    World(*bots).run(7)
    for bot in bots:
        assert "distrusted peer" not in bot.status.drops
        assert not bot.complaints
        assert np.mean([len(tracks.ids) for tracks in bot.since(3)]) < 1.1 * 12


def test_a_far_better_sensor_is_no_fault():
    a, b = Bot("a", detector(WALKERS, 0, sigma=0.5)), Bot("b", detector(WALKERS, 1, sigma=0.02))
    World(a, b).run(3)
    assert not a.complaints | b.complaints
    assert errors(a.tracks, WALKERS).max() < 0.2


def test_cars_placed_at_the_side_that_each_robot_sees_are_no_offset():
    """Taken for an offset, the metre between the two sides would displace the person whom only one robot sees."""

    def scene(side):
        return lambda t: np.array([*([12.0 * i + i * t, side] for i in range(4)), [0.5 * t, 15.0]])

    sizes = np.array([*4 * [[4.5, 1.8, 1.5]], [0.5, 0.5, 1.7]])
    a = Bot("a", detector(scene(-0.5), 0, sees=slice(4), sizes=sizes[:4], headings=np.zeros(4)), link__format=2)
    b = Bot("b", detector(scene(0.5), 1, sizes=sizes, headings=np.zeros(5)), link__format=2)
    World(a, b).run(8)
    assert (len(a.ids(since=2)), a.complaints, b.complaints) == (5, {}, {})
    assert max(errors(tracks, scene(0.0))[-1] for tracks in a.since(2)) < 0.4


@pytest.mark.parametrize("fault", ["scale", "scrambled"])
def test_a_peer_that_no_offset_explains_is_named_and_ignored(fault):
    biases = np.random.default_rng(1).normal(0, 1.5, (12, 2))
    wrong = {"scale": lambda t: 1.15 * WALKERS(t), "scrambled": lambda t: WALKERS(t) + biases}[fault]
    a, b = Bot("a", detector(WALKERS, 0), rate=5.0), Bot("b", detector(wrong, 1), rate=5.0)
    World(a, b, times=np.arange(40) / 5).run(7)
    assert "it is ignored" in a.complaints["b"]
    assert len(a.tracks.ids) == 12
