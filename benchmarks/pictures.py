"""Draws the README's two pictures: `python -m benchmarks.pictures [real_detections] [error_per_byte]`."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from gevo_ros.bags.reader import Recording
from gevo_ros.bags.replay import Replay
from gevo_ros.commands._output import print_table
from gevo_ros.evaluation.compare import BagSource, Row, run_cases
from gevo_ros.evaluation.compare_plot import STYLE, draw_curves
from gevo_ros.evaluation.film import Cutter, Moment, footprints
from gevo_ros.evaluation.style import LABELS
from gevo_ros.evaluation.summary import table
from gevo_ros.evaluation.workers import workers
from gevo_ros.numerics.arrays import Floats
from gevo_ros.parameters.blocks import read_fleet
from gevo_ros.transports.simulated import Radio
from gevo_ros.values import nanoseconds

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
LINK = ("link.transport=udp", "link.format=3")
BUDGET = 200
START, ELAPSED = 39999.0, 24.7
"""The moment that is drawn: where its sequence starts in the recording, and how far into that it is, in seconds."""
OWN, PEER, TRUTH, DETECTION = "#009E73", "#D98200", "#D0D5DB", "#1C2128"


class Sweep(NamedTuple):
    """One panel of the plot."""

    bag: str
    overrides: tuple[str, ...]
    budgets: tuple[float, ...]
    score: str
    title: str
    for_raw: tuple[str, ...] = ()
    """What serves raw detections better than the shipped file does."""


SWEEPS = (
    Sweep(
        "yard",
        ("fusion=dkf",),
        (300, 600, 1200),
        "rmse",
        "Simulated: 3 robots, 30 targets\nPosition RMSE, m (lower is better)",
    ),
    Sweep(
        "v2v4real",
        (),
        (100, 200, 400),
        "hota",
        "Real: 2 cars' lidar detections (V2V4Real)\nHOTA, % (higher is better)",
        ("tracking.coast=0.4", "tracking.gate=0.9999"),
    ),
)


def sweep(case: Sweep) -> list[Row]:
    """Run what `gevo compare --reductions gevo,full,raw` runs on each budget, and print its table."""
    with Recording([DATA / case.bag]) as recording, workers(min(os.cpu_count() or 1, 4)) as apply:

        def run(methods: Sequence[str], budgets: Sequence[float], *more: str) -> list[Row]:
            blocks = read_fleet(ROOT / "config" / f"{case.bag}.yaml", [*LINK, *case.overrides, *more])
            cases = [(method, budget) for budget in budgets for method in methods]
            return [row for row, _ in run_cases(BagSource(recording, Radio()), blocks, cases, apply)]

        rows = run(("alone", "centre"), (0,)) + run(("gevo", "full"), case.budgets)
        rows += run(("raw",), case.budgets, *case.for_raw)
    figures = [(row.method, {**row._asdict(), **asdict(row.scores)}) for row in rows]
    print_table(
        table(case.bag, figures, ["budget", "bytes_per_second", "held", "rmse", "gospa", "hota", "mota", "anees"])
    )
    return rows


def error_per_byte(results: Sequence[Sequence[Row]]) -> Figure:
    """Draw each sweep's score against the bytes sent."""
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    for axes, case, rows in zip(np.ravel(figure.subplots(1, len(SWEEPS))), SWEEPS, results, strict=True):
        draw_curves(axes, rows, case.score, large=True)
        values = [getattr(row.scores, case.score) for row in rows]
        if case.score == "hota":
            axes.set_ylim(min(values) - 1, max(values) + 1)
        for row, value in zip(rows, values, strict=True):
            if not row.budget:
                above = (row.method == "alone") == (case.score == "rmse")
                at = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "color": "#57606A"}
                right = row.method == "alone"
                axes.annotate(
                    LABELS[row.method],
                    (0.99 if right else 0.01, value),
                    (0, 5 if above else -13),
                    ha="right" if right else "left",
                    **at,
                )
        axes.set(title=case.title, xlabel="bytes per second sent by each robot, with all headers")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def moment(overrides: Sequence[str]) -> Moment:
    """Return the moment that is drawn, as the two cars had it."""
    blocks = read_fleet(ROOT / "config" / "v2v4real.yaml", overrides)
    with Recording([DATA / "v2v4real"]) as recording:
        cutter, replay = Cutter(len(blocks)), Replay(recording, blocks, Radio(), START, ELAPSED + 3, watched=True)
        return next(one for event in replay.run() for one in cutter.take(event) if one.elapsed >= nanoseconds(ELAPSED))


def real_detections(alone: Moment, shared: Moment) -> Figure:
    """Draw the first car's picture with no link, and with one."""
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    titles = (
        "Alone: one car's tracks from its own lidar detector",
        f"With a second car, which sends at most {BUDGET} bytes a second",
    )
    for axes, one, title in zip(
        np.ravel(figure.subplots(2, sharex=True, sharey=True)), (alone, shared), titles, strict=True
    ):
        truth, tracks, (seen,) = one.truth, one.tracks[0], one.detections[0]
        if truth is None or truth.footprints is None or tracks is None:
            raise ValueError("the moment has no truth or no tracks")
        _boxes(axes, truth.positions, truth.footprints, {"color": TRUTH})
        axes.scatter(*seen.values[:, :2].T, s=22, marker="x", color=DETECTION, linewidths=1.1, zorder=4)
        places, boxes = one.positions(tracks), footprints(tracks, len(tracks.ids))
        for own, colour in ((tracks.own, OWN), (~tracks.own, PEER)):
            _boxes(axes, places[own], boxes[own], {"edgecolor": colour, "fill": False, "linewidth": 1.8})
        axes.plot(0, 0, ">", color="#0072B2", markersize=10)
        low, high = truth.positions[:, :2].min(axis=0) - 6, truth.positions[:, :2].max(axis=0) + 6
        axes.set(title=title, aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]), ylabel="y, m")
    axes.set_xlabel("x, m")
    keys = [
        Line2D([], [], marker=">", color="#0072B2", linestyle="", markersize=9, label="this car"),
        Line2D([], [], marker="x", color=DETECTION, linestyle="", label="its detections"),
        Patch(edgecolor=OWN, fill=False, linewidth=1.8, label="tracks that it sees itself"),
        Patch(edgecolor=PEER, fill=False, linewidth=1.8, label="tracks from the other car only"),
        Patch(color=TRUTH, label="labelled cars (V2V4Real)"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, columnspacing=1.4)
    return figure


def _boxes(axes: Axes, positions: Floats, boxes: Floats, style: Mapping[str, Any]) -> None:
    for (x, y, *_), (length, width, heading) in zip(positions.tolist(), boxes.tolist(), strict=True):
        corner = x - length / 2, y - width / 2
        axes.add_patch(Rectangle(corner, length, width, angle=np.degrees(heading), rotation_point="center", **style))


def main(names: Sequence[str]) -> None:
    """Write the named pictures into docs/, or say why they cannot be drawn."""
    if not DATA.is_dir():
        print(f"skipped: the recordings are not at {DATA}")
        return
    pictures = {
        "real_detections": lambda: real_detections(
            moment(["reduction=none"]), moment([*LINK, f"link.bytes_per_second={BUDGET}"])
        ),
        "error_per_byte": lambda: error_per_byte([sweep(case) for case in SWEEPS]),
    }
    with mpl.rc_context(STYLE):  # type: ignore[arg-type]
        for name in names or pictures:
            pictures[name]().savefig(ROOT / "docs" / f"{name}.png", dpi=130, facecolor="white")


if __name__ == "__main__":
    main(sys.argv[1:])
