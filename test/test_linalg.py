"""The batched linear algebra agrees with plain NumPy, in each of its ways for small and large stacks."""

import numpy as np
import pytest

from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import lower_inverse, quadratic, weighted, weighted_trace

pytestmark = [pytest.mark.parametrize("count", [0, 3, 100]), pytest.mark.parametrize("m", [1, 2, 3, 4, 9])]


def factors(count: int, m: int) -> Floats:
    """Return Cholesky factors whose rows differ in scale by up to 1e8."""
    noise = np.random.default_rng(m)
    L: Floats = (np.tril(noise.normal(size=(count, m, m)), -1) + np.eye(m)) * 10 ** noise.uniform(-4, 4, (count, m, 1))
    return L


def test_triangular_factors_are_inverted(count: int, m: int) -> None:
    L = factors(count, m)
    before = L.copy()
    assert np.abs(lower_inverse(L) @ L - np.eye(m)).max(initial=0.0) < 1e-6
    assert np.array_equal(L, before)


def test_the_quadratic_form_is_that_of_the_whitened_vector(count: int, m: int) -> None:
    L, white = factors(count, m), 1e6 * np.random.default_rng(0).normal(size=(count, m))
    form, volume = quadratic((L @ white[..., None])[..., 0], L @ L.swapaxes(1, 2))
    np.testing.assert_allclose(form, (white**2).sum(axis=1), rtol=1e-8)
    np.testing.assert_allclose(volume, 2 * np.log(L.diagonal(0, 1, 2)).sum(axis=1), atol=1e-8)


def test_one_weight_serves_as_a_stack_of_it_does(count: int, m: int) -> None:
    noise = np.random.default_rng(0)
    P, root = noise.normal(size=(count, m, m)), noise.normal(size=(m, m))
    W = root @ root.T
    for weight in (W, W[None].repeat(count, axis=0)):
        np.testing.assert_allclose(weighted(P, weight), P @ W, atol=1e-12)
        np.testing.assert_allclose(weighted_trace(P, weight), np.trace(W @ P, axis1=1, axis2=2), atol=1e-12)
    np.testing.assert_allclose(weighted_trace(P, None), np.trace(P, axis1=1, axis2=2), atol=1e-12)
