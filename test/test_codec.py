import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from paper_problems import CASES, T, conditioned, wishart

from gevo_ros.codec import counts, decode, encode
from gevo_ros.fusion import fuse
from gevo_ros.reduction import gevo, pco


def round_trip(R, Psi, excess=1.005):
    """Return the decoded rows, after checking all that the coding promises about them."""
    y2 = np.random.default_rng(0).standard_normal(R.shape[:-1])
    y, variances, rows = decode(*encode(y2, R, Psi))
    precise = rows.astype(np.longdouble)
    relative = (precise @ R @ T(precise) / np.sqrt(variances[..., None] * variances[..., None, :])).astype(float)
    assert np.linalg.eigvalsh(relative).max() <= 1
    assert np.einsum("...ii->...i", relative).min() > 1 / excess
    assert np.abs(rows @ T(rows) - np.eye(rows.shape[-2])).max() < 1e-12
    assert_allclose(y, (rows @ y2[..., None])[..., 0], rtol=1e-7, atol=1e-14)
    return rows


def test_decodes_the_authors_messages():
    for case in CASES:
        code = case["code"]
        y, variances, Psi = decode(code["y"], code["phi_k"], code["indices"])
        assert_allclose(variances, code["variances"], rtol=0, atol=1e-6)
        assert_allclose(Psi, case["psi"], rtol=0, atol=1e-6)
        assert_allclose(y, case["psi"] @ case["y2"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("n", range(1, 17))
def test_every_size_and_scale_has_the_papers_counts_and_comes_back(n):
    rng = np.random.default_rng(n)
    scale = np.logspace(-8, 8, 9)[:, None, None]
    R1, R2 = scale * wishart(rng, 9, n), scale * wishart(rng, 9, n)
    for m in range(1, n + 1):
        Psi = gevo("kf", R1, R2, m)
        y, phi_k, indices = message = encode(np.zeros(n), R2, Psi)
        assert (y.dtype, phi_k.dtype, indices.dtype.kind) == (np.float32, np.float32, "u")
        assert y.shape[1] + phi_k.shape[1] == (2 * m * n - m * m + 3 * m) // 2 == counts(m, n).parameters
        assert indices.shape[1] == m * (m - 1) // 2
        assert counts(m, n) == tuple(part.shape[1] for part in message)
        assert_allclose(round_trip(R2, Psi), Psi, atol=1e-6)


@pytest.mark.parametrize("n", [2, 5, 16])
def test_axis_aligned_rows_with_every_variance_at_once(n):
    rng = np.random.default_rng(1)
    axes = np.array([np.eye(n)[rng.permutation(n)] * rng.choice([-1, 1], n) for _ in range(10)])
    for m in range(1, n + 1):
        assert_array_equal(round_trip(np.tile(np.diag(np.logspace(-8, 8, n)), (10, 1, 1)), axes[:, :m]), axes[:, :m])


@pytest.mark.parametrize(("condition", "excess"), [(1e6, 1.005), (1e10, 1.005), (1e12, 1.1), (1e14, 10)])
@pytest.mark.parametrize(("m", "n"), [(1, 2), (2, 2), (2, 4), (4, 4), (9, 9)])
def test_ill_conditioned_estimates_are_still_covered(condition, excess, m, n):
    R = conditioned(np.random.default_rng(2), 50, n, condition)
    round_trip(R, pco(R, m), excess)


def test_any_independent_rows_are_sent_as_their_span():
    rng = np.random.default_rng(3)
    R, y = wishart(rng, 10, 4), rng.standard_normal((10, 4))
    for rows in (np.eye(4)[:2], 1e-3 * rng.standard_normal((10, 3, 4))):
        round_trip(R, rows)
        sent, variances, Psi = decode(*encode(y, R, rows))
        ours = fuse("kf", np.zeros(4), np.eye(4), sent, variances[..., None] * np.eye(sent.shape[1]), Psi)
        theirs = fuse("kf", np.zeros(4), np.eye(4), (rows @ y[..., None])[..., 0], rows @ R @ T(rows), rows)
        assert_allclose(ours[0], theirs[0], atol=1e-3)
        assert_allclose(ours[1], theirs[1], atol=1e-3)


@pytest.mark.parametrize("m", [1, 2, 4])
def test_a_batch_equals_a_loop(m):
    rng = np.random.default_rng(4)
    R, y = conditioned(rng, 6, 4, 1e9).reshape(2, 3, 4, 4), rng.standard_normal((2, 3, 4))
    message = encode(y, R, pco(R, m))
    for i in np.ndindex(2, 3):
        one = encode(y[i], R[i], pco(R[i], m))
        for whole, part in zip(message + decode(*message), one + decode(*one), strict=True):
            assert_allclose(whole[i], part, rtol=1e-12)
    assert decode(*encode(y[:0], R[:0], pco(R[:0], m)))[2].shape == (0, 3, m, 4)


@pytest.mark.parametrize(
    ("name", "y", "phi_k", "indices"),
    [
        ("y", [], [], []),
        ("y", [np.nan], [1], []),
        ("phi_k", [0], [], []),
        ("phi_k", [0], [np.inf], []),
        ("phi_k", [0], [1e300], []),
        ("phi_k", [0], [0, 0], []),
        ("phi_k", [0], np.ones(10_000), []),
        ("phi_k", [0, 0], [1, 1, 1, 1], [0]),
        ("phi_k", [0, 0], [1], [0]),
        ("phi_k", [0, 0], [1, 0, 0], [0]),
        ("phi_k", [[0], [0]], [[1]], []),
        ("indices", [0], [1], [0]),
        ("indices", [0, 0], [1, 1, 1], []),
        ("indices", [0, 0], [1, 1, 1], [2]),
        ("indices", [0, 0], [1, 1, 1], [-1]),
        ("indices", [0, 0], [1, 1, 1], [0.5]),
        ("indices", [0, 0], [1, 1, 1], [[0], [0]]),
        ("twice", [0, 0, 0], [1, 2, 3, 4, 5, 6], [0, 1, 1]),
        ("singular", [0, 0], [0, 1, 1], [0]),
        ("singular", [0, 0], [1e-12, 1, 1], [0]),
        ("singular", [0, 0, 0], [1, 0, 0, 0, 1, 1], [0, 0, 1]),
    ],
)
def test_a_malformed_message_is_refused(name, y, phi_k, indices):
    with pytest.raises(ValueError, match=name):
        decode(y, phi_k, indices)


@pytest.mark.filterwarnings("error")
def test_random_bytes_decode_to_a_valid_estimate_or_are_refused():
    rng, outcomes = np.random.default_rng(5), []
    special = np.array([0, 1, -1, 1e-45, 1e-38, 1e-6, 3e38], dtype=np.float32)
    for _ in range(4000):
        n = int(rng.integers(1, 7))
        m, length, omitted = counts(int(rng.integers(1, n + 1)), n)
        phi_k = np.frombuffer(rng.bytes(4 * length), np.float32) if rng.random() < 0.5 else rng.choice(special, length)
        try:
            _, variances, Psi = decode(np.zeros(m), phi_k, rng.integers(0, n, omitted))
        except ValueError as error:
            outcomes.append(type(error))
        else:
            outcomes.append(None)
            assert (np.isfinite(variances) & (variances > 0)).all()
            assert np.abs(Psi @ Psi.T - np.eye(m)).max() < 1e-6
    assert set(outcomes) == {None, ValueError}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("y2", [0, 0, 0]),
        ("y2", [0, 1e39]),
        ("R2", np.zeros((2, 2))),
        ("R2", 1e-50 * np.eye(2)),
        ("R2", 1e50 * np.eye(2)),
        ("Psi", np.ones((3, 2))),
        ("Psi", np.ones((2, 2))),
        ("Psi", np.zeros((1, 2))),
        ("Psi", [[np.nan, 1]]),
        ("Psi", [[1e200, 1]]),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        encode(**{"y2": [0, 0], "R2": np.eye(2), "Psi": np.eye(2), name: value})
