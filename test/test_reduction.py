import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from paper_problems import CASES, METHODS, T, conditioned, correlated, fused_covariance, textbook_le, trace, wishart

from gevo_ros.fusion import fuse
from gevo_ros.reduction import change_basis, choose_m, dca, gevo, gevo_ci, losses, pco, rank_directions


def assert_orthonormal(Psi):
    assert np.abs(Psi @ T(Psi) - np.eye(Psi.shape[-2])).max() < 1e-10


def test_matches_the_authors_code():
    for case in CASES:
        R1, R2, R12, m = case["R1"], case["R2"], case["R12"], case["m"]
        found = {
            method: trace(fused_covariance(method, R1, R2, gevo(method, R1, R2, m, R12=R12), R12=R12))
            for method in ("kf", "bsc", "ci")
        }
        assert_allclose([found["kf"], found["bsc"]], [case["trace_kf"], case["trace_bsc"]], rtol=0, atol=1e-9)
        assert found["ci"] < case["trace_ci"] + 1e-3
        assert_allclose(np.abs(gevo("kf", R1, R2, m) @ case["psi"].T).max(axis=0), 1, rtol=0, atol=1e-12)
        assert_allclose(dca(R2), case["dca_diagonal"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n2", "m"), [(4, 1), (4, 2), (3, 2), (6, 3)])
def test_no_random_rows_beat_gevo(method, n2, m):
    rng = np.random.default_rng(m)
    (R1, R2, R12), W = correlated(rng, 10, 4, n2), wishart(rng, 10, 4)
    H = rng.standard_normal((10, n2, 4))
    if method == "ci":
        Psi = gevo_ci(R1, R2, m, H, weight=W, global_search=True).Psi
    else:
        Psi = gevo(method, R1, R2, m, H, R12=R12, weight=W)
    assert_orthonormal(Psi)
    assert np.abs(Psi @ R2 @ T(Psi) * (1 - np.eye(m))).max() < 1e-10
    if method == "le":  # what GEVO-LE minimizes is the optimal fusion's trace under the R12 that LE implies
        R12 = np.array([textbook_le(np.zeros(4), a, np.zeros(n2), b, h)[2] for a, b, h in zip(R1, R2, H, strict=True)])
    rule = "bsc" if method == "le" else method
    ours = trace(W @ fused_covariance(rule, R1, R2, Psi, H, R12, W))
    rivals = Psi + np.logspace(-3, 1, 200)[:, None, None, None] * rng.standard_normal((200, 10, m, n2))
    assert (trace(W @ fused_covariance(rule, R1, R2, rivals, H, R12, W)) > ours * (1 - 1e-8)).all()
    if method != "ci":
        assert_allclose(losses(method, R1, R2, H, R12=R12, weight=W)[:, m], ours, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("m", [1, 2, 3, 5])
def test_only_the_span_matters_and_all_rows_are_full_fusion(method, m):
    rng = np.random.default_rng(7)
    (R1, R2, R12), (y1, y2) = correlated(rng, 20, 5, 5), rng.standard_normal((2, 20, 5))

    def fused(Psi):
        return fuse(method, y1, R1, (Psi @ y2[..., None])[..., 0], Psi @ R2 @ T(Psi), Psi, R12=R12 @ T(Psi))

    rows = rng.standard_normal((20, m, 5))
    pairs = [(fused(change_basis(rows, R2)), fused(rows))]
    if m == 5:
        pairs.append((fused(gevo(method, R1, R2, 5, R12=R12)), fuse(method, y1, R1, y2, R2, R12=R12)))
    for (x, P), (expected_x, expected_P) in pairs:
        assert_allclose(x, expected_x, atol=1e-6)
        assert_allclose(P, expected_P, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_equals_a_loop(method):
    R1, R2, R12 = (A.reshape(2, 4, 5, 5) for A in correlated(np.random.default_rng(8), 8, 5, 5))
    Psi, remaining = gevo(method, R1, R2, 2, R12=R12), losses(method, R1, R2, R12=R12)
    for i in np.ndindex(2, 4):
        assert_allclose(Psi[i], gevo(method, R1[i], R2[i], 2, R12=R12[i]), atol=1e-6)
        assert_allclose(remaining[i], losses(method, R1[i], R2[i], R12=R12[i]), rtol=1e-9)
    assert gevo(method, R1[:0], R2[:0], 2, R12=R12[:0]).shape == (0, 4, 2, 5)


def degenerate(kind):
    rng = np.random.default_rng(9)
    R, other, none = wishart(rng, 20, 4), wishart(rng, 20, 4), np.zeros((4, 4))
    part = rng.standard_normal((20, 4, 1))
    return {
        "equal": (R, R, none),
        "sender worse": (R, R + other, none),
        "fully correlated": (R, R, R),
        "S of rank one": (R + part @ T(part), R, R),
        "tied": (2 * np.eye(4), np.eye(4), none),
        "ill-conditioned": (conditioned(rng, 20, 4, 1e10), conditioned(rng, 20, 4, 1e10), none),
    }[kind]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "kind", ["equal", "sender worse", "fully correlated", "S of rank one", "tied", "ill-conditioned"]
)
def test_degenerate_problems_give_orthonormal_rows_that_do_no_harm(method, kind):
    R1, R2, R12 = degenerate(kind)
    for m in range(1, 5):
        Psi = gevo(method, R1, R2, m, R12=R12)
        assert_orthonormal(Psi)
        P = fused_covariance(method, R1, R2, Psi, R12=R12)
        assert (np.linalg.eigvalsh(P) > 0).all()
        assert (trace(P) <= trace(R1) * (1 + 1e-6)).all()
        if method == "ci":
            assert_orthonormal(gevo_ci(R1, R2, m, global_search=True).Psi)
        if (method, kind) == ("bsc", "S of rank one"):  # one row gives everything that the sender has
            assert_allclose(P, R2, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("H", [np.zeros((3, 2)), np.array([[1.0, 0], [1, 0], [0, 0]])])
def test_rank_deficient_H2(method, H):
    Psi = gevo(method, 4 * np.eye(2), np.eye(3), 2, H, R12=np.zeros((2, 3)))
    assert_orthonormal(Psi)
    assert_allclose(Psi.T @ Psi @ H, H, atol=1e-9)


def published_gevo_ci(R1, R2, m, omega, epsilon):
    """The paper's algorithm, line by line."""
    previous = np.inf
    for k in range(1, 200):
        rows = scipy.linalg.eigh(R1 @ R1 / omega**2, R1 / omega + R2 / (1 - omega))[1][:, -m:].T
        information = rows.T @ np.linalg.solve(rows @ R2 @ rows.T, rows)
        best = scipy.optimize.minimize_scalar(
            lambda w, added=information: np.trace(np.linalg.inv(w * np.linalg.inv(R1) + (1 - w) * added)),
            bounds=(1e-9, 1 - 1e-9),
            method="bounded",
            options={"xatol": 1e-10},
        )
        if (previous - best.fun) / best.fun <= epsilon:
            return best.x, best.fun, k
        omega, previous = best.x, best.fun
    raise AssertionError("no convergence")


@pytest.mark.parametrize(("m", "omega0", "epsilon"), [(1, 0.5, 1e-4), (2, 0.1, 1e-3), (3, 0.9, 1e-5)])
def test_gevo_ci_takes_the_published_steps(m, omega0, epsilon):
    rng = np.random.default_rng(10)
    R1, R2 = wishart(rng, 20, 6), wishart(rng, 20, 6)
    found = gevo_ci(R1, R2, m, omega0=omega0, epsilon=epsilon)
    omega, loss, iterations = np.array([published_gevo_ci(*R, m, omega0, epsilon) for R in zip(R1, R2, strict=True)]).T
    assert_array_equal(found.iterations, iterations)
    assert_allclose(found.omega, omega, atol=1e-5)
    assert_allclose(found.loss, loss, rtol=1e-6)


@pytest.mark.parametrize(("n", "m"), [(4, 1), (9, 1), (6, 2)])
def test_the_global_search_is_never_worse_and_beats_a_fine_scan(n, m):
    rng = np.random.default_rng(11)
    R1, R2 = wishart(rng, 100, n), wishart(rng, 100, n)
    local, best = gevo_ci(R1, R2, m), gevo_ci(R1, R2, m, global_search=True)
    assert (best.loss <= local.loss * (1 + 1e-12)).all()
    assert_allclose(trace(fused_covariance("ci", R1, R2, best.Psi)), best.loss, rtol=1e-9)
    for omega in np.linspace(0.002, 0.998, 200):
        B = np.linalg.solve(np.linalg.cholesky(R1 / omega + R2 / (1 - omega)), R1 / omega)
        assert (best.loss <= (trace(R1) / omega - np.linalg.eigvalsh(B @ T(B))[:, -m:].sum(axis=1)) * (1 + 1e-8)).all()


def test_the_global_search_escapes_a_local_minimum():
    # Sending the first axis gives J = 20/ω + 10/(10 - 9ω), and the second J = 10/ω + 20/(2.5 - 1.5ω).
    R1, R2, omega = np.diag([10.0, 20.0]), np.diag([1.0, 8.0]), np.linspace(0.01, 1, 100_000)
    local, best = gevo_ci(R1, R2, 1), gevo_ci(R1, R2, 1, global_search=True)
    assert_allclose(np.abs([local.Psi[0], best.Psi[0]]), [[0, 1], [1, 0]], atol=1e-9)
    assert_allclose(local.loss, np.min(10 / omega + 20 / (2.5 - 1.5 * omega)))
    assert_allclose(best.loss, np.min(20 / omega + 10 / (10 - 9 * omega)))
    assert best.loss < 0.99 * local.loss


def test_tau_chooses_the_fewest_rows_that_reach_it():
    remaining = losses("kf", np.diag([1.0, 9.0, 3.0]), np.eye(3))  # a row gains μ² / (μ + 1)
    assert_allclose(remaining, 13 - np.cumsum([0, 8.1, 2.25, 0.5]))
    assert [choose_m(remaining, tau) for tau in (0, 0.1, 0.74, 0.75, 0.95, 0.96, 1)] == [0, 1, 1, 2, 2, 3, 3]
    assert_array_equal(choose_m(losses("le", [np.eye(2), np.diag([5, 1])], 2 * np.eye(2)), 1.0), [0, 1])


def test_ci_losses_are_those_of_fusing_gevos_rows():
    rng = np.random.default_rng(12)
    R1, R2 = wishart(rng, 20, 4), wishart(rng, 20, 4)
    fused = [trace(fused_covariance("ci", R1, R2, gevo("ci", R1, R2, m))) for m in range(1, 5)]
    assert_allclose(losses("ci", R1, R2).T, np.minimum.accumulate([trace(R1), *fused]), rtol=1e-9)


def test_the_baselines():
    R = wishart(np.random.default_rng(13), 20, 5)
    Psi = pco(R, 2)
    assert_allclose(Psi @ R @ T(Psi), np.linalg.eigvalsh(R)[:, :2, None] * np.eye(2), atol=1e-10)
    assert_allclose(np.linalg.eigvalsh(dca(R)[..., None] * np.eye(5) - R)[:, 0], 0, atol=1e-10)  # covers, and touches


def test_pco_is_worst_in_the_papers_example_but_not_whenever_its_theorem_says():
    assert_allclose(gevo("kf", np.diag([4, 1]), np.diag([4, 1]), 1) @ pco(np.diag([4, 1]), 1).T, 0)
    assert_allclose(np.abs(gevo("kf", np.diag([2, 1]), np.diag([100, 0.1]), 1) @ pco(np.diag([100, 0.1]), 1).T), 1)


@pytest.mark.parametrize("method", ["kf", "le"])
def test_ranked_directions_are_gevos(method):
    rng = np.random.default_rng(14)
    R1, R2, W = 30 * wishart(rng, 20, 4), wishart(rng, 20, 4), wishart(rng, 1, 4)[0]
    directions, remaining = rank_directions(method, R1, R2, W)
    assert_allclose(remaining, losses(method, R1, R2, weight=W))
    assert_allclose(remaining[:, 4], trace(W @ fused_covariance(method, R1, R2, np.eye(4))))
    for m in (1, 2):
        ours, theirs = change_basis(directions[:, :m], R2), gevo(method, R1, R2, m, weight=W)
        assert_allclose(T(ours) @ ours, T(theirs) @ theirs, atol=1e-7)


@pytest.mark.parametrize("n", [2, 4, 9])
@pytest.mark.parametrize("scale", [0.5, 10.0, 1e6])
def test_ranked_directions_for_ci_are_nearly_optimal_and_their_losses_true(n, scale):
    rng = np.random.default_rng(15)
    R1, R2, W = scale * wishart(rng, 100, n), wishart(rng, 100, n), np.diag(np.linspace(1, 0.1, n))
    directions, remaining = rank_directions("ci", R1, R2, W)
    assert_allclose(remaining[:, 0], trace(W @ R1))
    for m in sorted({1, 2, min(3, n), n}):
        true = trace(W @ fused_covariance("ci", R1, R2, change_basis(directions[:, :m], R2), weight=W))
        best = gevo_ci(R1, R2, m, weight=W, global_search=m < n).loss
        assert np.mean(1 - true / remaining[:, 0]) > (0.98 if m == 1 else 0.95) * np.mean(1 - best / remaining[:, 0])
        assert (remaining[:, m] > true * (1 - 1e-6)).all()
        if m in (1, 2, n):
            assert_allclose(remaining[:, m], true, rtol=1e-5)
    assert rank_directions("ci", R1[:0], R2[:0], W)[1].shape == (0, n + 1)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        *(("m must", lambda R, m=m: gevo("kf", R, R, m)) for m in (0, 3, 1.5, True, None)),
        ("m must", lambda R: gevo("ci", R, R, -1)),
        ("m must", lambda R: pco(R, 3)),
        ("method", lambda R: gevo("KF", R, R, 1)),
        ("R1", lambda R: gevo("le", -R, R, 1)),
        ("R2", lambda R: dca(R * np.nan)),
        ("R12", lambda R: losses("bsc", R, R)),
        ("omega0", lambda R: gevo_ci(R, R, 1, omega0=0)),
        ("epsilon", lambda R: gevo_ci(R, R, 1, epsilon=np.nan)),
        ("tau", lambda R: choose_m([2, 1], 1.5)),
    ],
)
def test_a_bad_argument_is_named(name, call):
    with pytest.raises(ValueError, match=name):
        call(np.eye(2))
