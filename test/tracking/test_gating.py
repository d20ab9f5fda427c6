"""The gate gives the same pairs at every size."""

import numpy as np
import pytest
from agent_kit import Bot, World, sensor
from scipy.stats import chi2, special_ortho_group

from gevo_ros.tracking.gating import _ALL_PAIRS, gated, gates
from gevo_ros.tracking.measurement import Measurements

LIMIT = int(_ALL_PAIRS**0.5)


def covariances(kind, count, d, random):
    deviations = np.tile([10.0, 0.05, 0.05][:d], (count, 1))
    if kind == "mixed sizes":
        deviations = 10 ** random.uniform(-2, 1.3, (count, 1)) * random.uniform(0.3, 1, (count, d))
    turns = special_ortho_group.rvs(d, count, random_state=random)
    roots = (turns[:1] if kind == "narrow and parallel" else turns) * deviations[:, None]
    return roots @ roots.transpose(0, 2, 1)


@pytest.mark.parametrize("count", [LIMIT, LIMIT + 1])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("kind", ["narrow and parallel", "narrow and crossed", "mixed sizes"])
def test_gating_equals_trying_every_pair(kind, d, count):
    random = np.random.default_rng(count + d)
    x, P = random.uniform(0, 100, (count, 2 * d)) + 4e6, np.tile(np.eye(2 * d), (count, 1, 1))
    P[:, :d, :d], R = covariances(kind, 2 * count, d, random).reshape(2, count, d, d)
    z = x[:, :d] + 2 * (np.linalg.cholesky(P[:, :d, :d] + R) @ random.normal(size=(count, d, 1)))[..., 0]
    gaps = (z - x[:, None, :d])[..., None]
    nis = (gaps * np.linalg.solve(P[:, None, :d, :d] + R, gaps)).sum(axis=(2, 3))
    expected = np.argwhere(nis <= chi2.ppf(0.99, d))

    pairs = gated(x, P, Measurements.of_state(z, R, None, np.eye(2 * d)), gates(0.99), d)
    assert len(expected) > count / 2
    np.testing.assert_array_equal(np.c_[pairs.track, pairs.other], expected)
    np.testing.assert_allclose(pairs.nis, nis[pairs.track, pairs.other], atol=1e-4)


@pytest.mark.parametrize("count", [LIMIT, 200])
def test_targets_side_by_side_with_long_narrow_errors_give_one_track_each(count):
    bot = Bot(look=sensor([[0, 0.7 * i] for i in range(count)], np.diag([10.0, 0.05]) ** 2, noise=0), model__speed=0.5)
    World(bot).run(1)
    assert len(bot.tracks.ids) == len(bot.ids()) == count
