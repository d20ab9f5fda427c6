import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paper_problems import CASES, METHODS, T, conditioned, correlated, textbook_ci, textbook_le, trace, wishart

from gevo_ros.fusion import fuse, update

RULES = ("kf", "ci", "le")


@pytest.mark.parametrize(("method", "tolerance"), [("kf", 1e-9), ("le", 1e-9), ("ci", 1e-3)])
def test_matches_the_authors_code(method, tolerance):
    for case in CASES:
        Psi = case["psi"]
        x, P = fuse(method, case["y1"], case["R1"], Psi @ case["y2"], Psi @ case["R2"] @ Psi.T, Psi)
        assert_allclose(x, case[method]["x"], rtol=0, atol=tolerance)
        assert_allclose(P, case[method]["P"], rtol=0, atol=tolerance)


@pytest.mark.parametrize("n2", [1, 2, 3, 4, 6])
def test_any_H2_matches_the_textbook(n2):
    rng = np.random.default_rng(n2)
    for R1, R2, R12, W in zip(*correlated(rng, 25, 4, n2), wishart(rng, 25, 4), strict=True):
        y1, y2, H = rng.standard_normal(4), rng.standard_normal(n2), rng.standard_normal((n2, 4))
        for method, cross in (("kf", 0 * R12), ("bsc", R12)):  # weighted least squares
            design, precision = np.vstack([np.eye(4), H]), np.linalg.inv(np.block([[R1, cross], [cross.T, R2]]))
            expected = np.linalg.inv(design.T @ precision @ design)
            x, P = fuse(method, y1, R1, y2, R2, H, R12=cross)
            assert_allclose(P, expected, atol=1e-9)
            assert_allclose(x, expected @ design.T @ precision @ np.concatenate([y1, y2]), atol=1e-9)
        for ours, theirs in zip(fuse("le", y1, R1, y2, R2, H), textbook_le(y1, R1, y2, R2, H), strict=False):
            assert_allclose(ours, theirs, atol=1e-9)
        (x, P), (best_x, best_P) = fuse("ci", y1, R1, y2, R2, H, weight=W), textbook_ci(y1, R1, y2, R2, H, W)
        assert trace(W @ P) <= trace(W @ best_P) * (1 + 1e-8)
        assert_allclose(P, best_P, atol=1e-4)
        assert_allclose(x, best_x, atol=1e-4)


@pytest.mark.parametrize("n2", [1, 2, 4])
def test_ci_is_conservative_under_any_valid_cross_covariance(n2):
    rng = np.random.default_rng(1)
    R1, R2, H = wishart(rng, 300, 4), wishart(rng, 300, n2), rng.standard_normal((300, n2, 4))
    left, _, right = np.linalg.svd(rng.standard_normal((300, 4, n2)), full_matrices=False)
    strength = np.minimum(rng.uniform(0, 2, (300, 1, n2)), 1)  # half of the directions are fully correlated
    R12 = np.linalg.cholesky(R1) @ (left * strength @ right) @ T(np.linalg.cholesky(R2))
    columns, P = fuse("ci", np.zeros(4), R1, np.eye(n2)[:, None], R2, H)
    gain = np.moveaxis(columns, 0, -1)
    both = np.concatenate([np.eye(4) - gain @ H, gain], axis=-1)
    actual = both @ np.block([[R1, R12], [T(R12), R2]]) @ T(both)
    assert np.linalg.eigvalsh(P[0] - actual).min() > -1e-9


@pytest.mark.parametrize("n", [1, 2, 5])
def test_ci_keeps_the_estimate_that_is_better_throughout(n):
    rng = np.random.default_rng(2)
    R, (good, bad) = wishart(rng, 20, n), rng.standard_normal((2, 20, n))
    worse = R + wishart(rng, 20, n)
    x, P = fuse("ci", good, R, bad, worse)
    assert_array_equal(x, good)
    assert_array_equal(P, R)
    x, P = fuse("ci", bad, worse, good, R)
    assert_allclose(x, good, atol=1e-6)
    assert_allclose(P, R, atol=1e-6)


@pytest.mark.parametrize("method", ["ci", "le", "bsc"])
def test_an_estimate_fused_with_itself_is_unchanged(method):
    rng = np.random.default_rng(3)
    y, R = rng.standard_normal((20, 4)), wishart(rng, 20, 4)
    x, P = fuse(method, y, R, y, R, R12=R)
    assert_allclose(x, y, atol=1e-12)
    assert_allclose(P, R, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_equals_a_loop_and_broadcasts(method):
    rng = np.random.default_rng(4)
    (R1, R2, R12), W = correlated(rng, 5, 4, 3), wishart(rng, 5, 4)
    y1, y2, H = rng.standard_normal((2, 1, 4)), rng.standard_normal((5, 3)), rng.standard_normal((3, 4))
    x, P = fuse(method, y1, R1, y2, R2, H, R12=R12, weight=W)
    assert (x.shape, P.shape) == ((2, 5, 4), (2, 5, 4, 4))
    for i, j in np.ndindex(2, 5):
        one = fuse(method, y1[i, 0], R1[j], y2[j], R2[j], H, R12=R12[j], weight=W[j])
        assert_allclose(x[i, j], one[0], atol=1e-7)
        assert_allclose(P[i, j], one[1], atol=1e-7)
    assert fuse(method, y1[0], R1[:0], y2[:0], R2[:0], H, R12=R12[:0])[1].shape == (0, 4, 4)


@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("used", [(), (0,), (2,), (0, 1), (0, 2, 3)])
def test_rows_of_zeros_change_nothing(method, used):
    rng = np.random.default_rng(5)
    x, P, W = rng.standard_normal((50, 4)), conditioned(rng, 50, 4, 1e6), wishart(rng, 1, 4)[0]
    A, residual, used = np.zeros((50, 4, 4)), np.zeros((50, 4)), list(used)
    A[:, used], residual[:, used] = rng.standard_normal((50, len(used), 4)), rng.standard_normal((50, len(used)))
    expected = update(method, x, P, residual[:, used], A[:, used], W) if used else (x, P)
    for ours, theirs in zip(update(method, x, P, residual, A, W), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("method", RULES)
@pytest.mark.parametrize("m", [1, 2, 4])
def test_a_vastly_better_estimate_leaves_a_definite_covariance(method, m):
    rng = np.random.default_rng(6)
    P, A = 1e8 * wishart(rng, 200, 4), np.linalg.svd(rng.standard_normal((200, 4, 4)))[0][:, :m]
    _, fused = update(method, np.zeros((200, 4)), P, np.zeros((200, m)), A, None)
    assert_array_equal(fused, T(fused))
    assert np.linalg.eigvalsh(fused).min() > 0.999
    if method != "ci" or m == 4:
        assert_allclose(A @ fused @ T(A), np.broadcast_to(np.eye(m), (200, m, m)), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "ukf"),
        ("y1", np.zeros(3)),
        ("y1", [0, np.nan]),
        ("y1", np.zeros((4, 2))),
        ("y2", ["a", "b"]),
        ("y2", [[1], [1, 2]]),
        ("y2", 1.0),
        ("R1", np.ones((2, 3))),
        ("R1", np.ones((2, 2))),
        ("R1", [[1, 0.5], [0, 1]]),
        ("R2", np.diag([1, -1])),
        ("R2", np.diag([1, np.inf])),
        ("R2", np.eye(3)),
        ("H2", np.eye(3)),
        ("H2", 1j * np.eye(2)),
        ("R12", None),
        ("R12", np.zeros((2, 1))),
        ("R12", 2 * np.eye(2)),
        ("weight", np.eye(3)),
        ("weight", np.diag([1, -1])),
        ("weight", np.zeros((2, 2))),
    ],
)
def test_a_bad_argument_is_named(name, value):
    good = {"method": "bsc", "y1": [0, 0], "R1": np.eye(2), "y2": np.zeros((3, 2)), "R2": np.eye(2)}
    with pytest.raises(ValueError, match=name):
        fuse(**good | {"R12": np.zeros((2, 2)), name: value})
