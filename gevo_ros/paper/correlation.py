"""The parametrized fusion example: one fusion of two estimates that share a fraction ρ of their information."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gevo_ros.evaluation.metrics import anees, coin, rmtr
from gevo_ros.evaluation.style import COLOURS, LABELS
from gevo_ros.fusion import fuse
from gevo_ros.numerics.arrays import Floats
from gevo_ros.numerics.linalg import apply, transpose, weighted_trace, whitener
from gevo_ros.paper.study import Row, Study, at_most, panels, published
from gevo_ros.reduction import gevo, pco

# The information that each agent has alone, and that both have.
_FIRST = np.diag([64.0, 32.0, 16.0, 8.0, 4.0, 2.0])
_SECOND = np.diag([5.0, 8.0, 13.0, 21.0, 34.0, 55.0])
_COMMON = np.array(
    [
        [16.0, 4.0, 4.0, 0.0, -2.0, 0.0],
        [4.0, 20.0, 8.0, -8.0, -4.0, -4.0],
        [4.0, 8.0, 30.0, 0.0, -4.0, -4.0],
        [0.0, -8.0, 0.0, 50.0, 0.0, 0.0],
        [-2.0, -4.0, -4.0, 0.0, 10.0, 0.0],
        [0.0, -4.0, -4.0, 0.0, 0.0, 20.0],
    ]
)
_METHODS = {"dkf": "dkf", "ci": "ci", "le": "le", "kf": "nkf"}  # with their names among the published values
_MEASURES = {"coin": "COIN", "anees": "ANEES", "rmtr": "RMTR", "root_trace": "√tr P", "root_trace_pco": "√tr P by PCO"}
_TOLERANCE = 1e-3
_LE_COIN_TOLERANCE = 1e-2  # the author's code scales the R₁₂ that LE implies by 0.99

Curves = dict[tuple[str, int], dict[str, Floats]]  # by method and m, then by measure, over ρ


def study() -> Study:
    """Fuse by each method at every published ρ and m."""
    numbers = published("correlation")
    rho = np.array(numbers["rho"])
    ours = {(method, m): _measure(method, m, rho) for method in _METHODS for m in numbers["m"]}
    theirs = {(method, m): _published(numbers, method, m) for method, m in ours}
    rows: list[Row] = [
        {"method": LABELS[method], "m": m, "rho": float(value)}
        | {
            f"{source}{measure}": float(curves[method, m][measure][i])
            for measure in _MEASURES
            for source, curves in (("", ours), ("published_", theirs))
        }
        for method, m in ours
        for i, value in enumerate(rho)
    ]

    def worst(measure: str, methods: list[str]) -> float:
        return float(np.max([np.abs(ours[key][measure] - theirs[key][measure]) for key in ours if key[0] in methods]))

    compared = [("COIN matches, but for LE", "coin", ["dkf", "ci", "kf"], _TOLERANCE)]
    compared += [("LE's COIN matches", "coin", ["le"], _LE_COIN_TOLERANCE)]
    compared += [
        (f"{name} matches", key, list(_METHODS), _TOLERANCE) for key, name in _MEASURES.items() if key != "coin"
    ]
    middle = float(rho[len(rho) // 2])
    return Study(
        name="correlation",
        title="3. Fusion of correlated estimates",
        summary=(
            "Two estimates of six components share the fraction ρ of their information. A rule is conservative where "
            "COIN is at most 1. RMTR compares its claimed error with that of the optimal rule for a known correlation."
        ),
        figure=_plot(rho, ours, theirs),
        checks=[at_most(claim, "largest difference", worst(key, of), limit) for claim, key, of, limit in compared],
        tables={"correlation": rows},
        caption=f"At ρ = {middle:g}.",
        shown=[
            {k: v for k, v in row.items() if "trace" not in k and k != "rho"} for row in rows if row["rho"] == middle
        ],
    )


def _measure(method: str, m: int, rho: Floats) -> dict[str, Floats]:
    shared = rho[:, None, None]
    R1, R2 = (_covariance((1.0 - shared) * own + shared * _COMMON) for own in (_FIRST, _SECOND))
    R12 = shared * R1 @ _COMMON @ R2
    optimal, _ = _fused("bsc", R1, R2, R12, gevo("bsc", R1, R2, m, R12=R12))
    if method == "dkf":
        method, R2, R12 = "kf", _covariance((1.0 - shared) * _SECOND), np.zeros_like(R12)
    P, actual = _fused(method, R1, R2, R12, gevo(method, R1, R2, m))
    baseline, _ = _fused(method, R1, R2, R12, pco(R2, m))
    return {
        "coin": coin(P, actual),
        "anees": anees(P, actual),
        "rmtr": rmtr(P, optimal),
        "root_trace": np.sqrt(weighted_trace(P, None)),
        "root_trace_pco": np.sqrt(weighted_trace(baseline, None)),
    }


def _covariance(information: Floats) -> Floats:
    V = whitener(information)
    return transpose(V) @ V


def _fused(method: str, R1: Floats, R2: Floats, R12: Floats, Psi: Floats) -> tuple[Floats, Floats]:
    """Return the covariance that the rule claims, and the true one of its error.

    Fusion is linear, so fusing the columns of a square root of the joint covariance gives a square root of the latter.
    """
    n = R1.shape[-1]
    columns = np.moveaxis(np.linalg.cholesky(np.block([[R1, R12], [transpose(R12), R2]])), -1, 0)
    reduced = apply(Psi, columns[..., n:]), Psi @ R2 @ transpose(Psi)
    errors, P = fuse(method, columns[..., :n], R1, *reduced, Psi, R12=R12 @ transpose(Psi))
    return P[0], np.einsum("cti,ctj->tij", errors, errors)


def _published(numbers: dict[str, Any], method: str, m: int) -> dict[str, Floats]:
    def curve(table: str, name: str = _METHODS[method]) -> Floats:
        return np.array(numbers[table][name][numbers["m"].index(m)])

    return {
        "coin": curve("coin"),
        "anees": curve("anees"),
        "rmtr": curve("root_trace_gevo") / curve("root_trace_gevo", "bsc"),
        "root_trace": curve("root_trace_gevo"),
        "root_trace_pco": curve("root_trace_pco"),
    }


def _plot(rho: Floats, ours: Curves, theirs: Curves) -> Figure:
    figure, axes = panels(3, 3, 8.0)
    for panel_row, measure in zip(axes, ("coin", "anees", "rmtr"), strict=True):
        for (method, m), curves in ours.items():
            width = 5.0 if method == "dkf" and measure == "anees" else 1.5  # to show from under LE's
            panel_row[m - 1].plot(rho, curves[measure], color=COLOURS[method], linewidth=width, label=LABELS[method])
            panel_row[m - 1].plot(rho, theirs[method, m][measure], "o", color=COLOURS[method], markersize=3)
        limits = [limit for panel in panel_row for limit in panel.get_ylim()]
        for panel in panel_row:
            panel.set(xlim=(0.0, 1.0), ylim=(min(limits), max(limits)))
        panel_row[0].set_ylabel(_MEASURES[measure])
    for m, (top, bottom) in enumerate(zip(axes[0], axes[-1], strict=True), start=1):
        top.set_title(f"m = {m}")
        bottom.set_xlabel("shared information, ρ")
    axes[0][0].plot([], [], "o", color="0.3", markersize=3, label="published")
    axes[0][0].legend(frameon=False, loc="upper left", ncol=2, fontsize="small")
    return figure
