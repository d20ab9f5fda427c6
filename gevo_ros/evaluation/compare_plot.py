"""The plot of `gevo compare`: error, share held and GOSPA against bytes per second."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Final

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from gevo_ros.evaluation.compare import Row
from gevo_ros.evaluation.style import COLOURS, LABELS

_MARKERS: Final = {"gevo": "o", "full": "s", "pco": "^", "dca": "D", "raw": "v"}
_DASHES: Final = {"alone": (0, (5, 3)), "centre": (0, (1, 2))}
_MUTED: Final = "#57606A"
STYLE: Final = {
    "font.size": 11,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#AFB8C1",
    "axes.labelcolor": _MUTED,
    "axes.titlelocation": "left",
    "axes.titlesize": 11.5,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#EBEEF1",
    "xtick.color": _MUTED,
    "ytick.color": _MUTED,
    "svg.hashsalt": "gevo",
}


def save_plot(path: Path, rows: Sequence[Row], title: str, reference: str, cutoff: float) -> None:
    """Draw a sweep whose errors were measured against `reference`, the `truth` or the `centre`."""
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(10.5, 5.6), layout=ConstrainedLayoutEngine(w_pad=0.14, h_pad=0.1))
        panels = figure.subplot_mosaic([["rmse", "held"], ["rmse", "gospa"]], width_ratios=[1.75, 1], sharex=True)
        error, held, gospa = panels["rmse"], panels["held"], panels["gospa"]
        for name, axes in panels.items():
            draw_curves(axes, rows, name, large=axes is error)
        error.set_title(f"Position RMSE against the {reference}, m")
        held.set_title(f"Targets held within {cutoff:g} m")
        gospa.set_title("GOSPA (errors, misses, ghosts), m")
        _scale(error, held, rows)
        for axes in (error, gospa):
            axes.set_xlabel("bytes per second sent by each agent")
        _name_references(error, rows)
        handles, labels = error.get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=max(len(labels), 1), frameon=False)
        figure.suptitle(title, x=0.014, ha="left", fontsize=13.5, fontweight="bold")
        figure.savefig(path, dpi=150, facecolor="white")


def draw_curves(axes: Axes, rows: Sequence[Row], score: str, *, large: bool) -> None:
    """Draw one score of a sweep against the bytes sent: a curve for each method, and a level for each reference."""
    for method in (method for method in (*_DASHES, *_MARKERS) if any(row.method == method for row in rows)):
        own = sorted((row for row in rows if row.method == method), key=lambda row: row.budget or math.inf)
        if method in _DASHES:
            axes.axhline(getattr(own[0].scores, score), color=COLOURS[method], linestyle=_DASHES[method], linewidth=1.4)
            continue
        own = [row for row in own if row.bytes_per_second]
        weight = (1.0 if large else 0.7) * (1.6 if method == "gevo" else 1.0)
        axes.plot(
            [row.bytes_per_second for row in own],
            [getattr(row.scores, score) for row in own],
            color=COLOURS[method],
            label=LABELS[method],
            linewidth=1.8 * weight,
            marker=_MARKERS[method],
            markersize=4 + 2.8 * weight,
            markeredgecolor="white",
            zorder=4 if method == "gevo" else 3,
        )
    rates = [row.bytes_per_second for row in rows if row.bytes_per_second] or [100.0, 1000.0]
    axes.set_xscale("log")
    axes.set_xlim(min(rates) / 1.25, max(rates) * 1.25)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x / 1000:g}k" if x >= 1000 else f"{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(which="both", length=0, pad=5)
    axes.set_ylim(0, 1.12 * _extent(rows, score)[1] or 1)


def _scale(error: Axes, held: Axes, rows: Sequence[Row]) -> None:
    """Show errors of a wide range on a logarithmic axis, where equal ratios look equal, and zoom in on the share."""
    low, high = _extent(rows, "rmse")
    if 3 * low < high < 100 * low:
        error.set_ylim(low / 1.25, high * 1.25)
        error.set_yscale("log")
        error.set_title(f"{error.get_title('left')} (log scale)")
        error.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        error.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
        error.yaxis.set_minor_formatter(NullFormatter())
    low, high = _extent(rows, "held")
    margin = max(0.12 * (high - low), 0.005)
    held.set_ylim(low - margin, high + margin)
    held.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    held.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y:.3g}%"))


def _extent(rows: Sequence[Row], score: str) -> tuple[float, float]:
    values = [value for row in rows if math.isfinite(value := getattr(row.scores, score))] or [0.0]
    return min(values), max(values)


def _name_references(axes: Axes, rows: Sequence[Row]) -> None:
    """Label `alone` above its line and `centre` below its own, unless that is the axis."""
    for row in rows:
        if row.method in _DASHES and math.isfinite(error := row.scores.rmse):
            above = row.method == "alone" or (axes.get_yscale() != "log" and error < 0.06 * axes.get_ylim()[1])
            right = row.method == "alone"
            axes.annotate(
                f"{LABELS[row.method]}: {error:.3f} m",
                (0.99 if right else 0.01, error),
                xycoords=("axes fraction", "data"),
                xytext=(0, 4 if above else -5),
                textcoords="offset points",
                ha="right" if right else "left",
                va="bottom" if above else "top",
                color=_MUTED,
                bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
                zorder=2,
            )
