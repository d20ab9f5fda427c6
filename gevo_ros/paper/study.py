"""What a study hands to the page."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Row = dict[str, str | int | float]


@dataclass(frozen=True)
class Check:
    """One claim of the paper, and what was found."""

    claim: str
    found: str
    passed: bool

    @property
    def verdict(self) -> str:
        """The result in a word."""
        return "ok" if self.passed else "FAILED"


@dataclass(frozen=True)
class Study:
    """The results of one study."""

    name: str  # of its figure's file
    title: str
    summary: str
    figure: Figure
    checks: Sequence[Check]
    tables: dict[str, list[Row]]  # every number, by the name of its CSV file
    caption: str
    shown: list[Row]  # the numbers on the page, ours beside the published


def at_most(claim: str, measure: str, value: float, limit: float) -> Check:
    """Return the check that `value` does not exceed `limit`. NaN fails."""
    return Check(claim, f"{measure} {value:.4g}, at most {limit:.4g}", bool(value <= limit))


def above(claim: str, measure: str, value: float, limit: float) -> Check:
    """Return the check that `value` exceeds `limit`. NaN fails."""
    return Check(claim, f"{measure} {value:.4g}, above {limit:.4g}", bool(value > limit))


def published(name: str) -> dict[str, Any]:
    """Return the numbers behind one of the paper's figures; each file carries its credit."""
    numbers: dict[str, Any] = json.loads(Path(__file__).with_name(f"{name}.json").read_text(encoding="utf-8"))
    return numbers


def panels(rows: int, columns: int, height: float) -> tuple[Figure, list[list[Axes]]]:
    """Return a figure as wide as the page, and its panels. It needs no screen."""
    figure = Figure(figsize=(11.0, height), constrained_layout=True)
    axes = figure.subplots(rows, columns, squeeze=False)
    for panel in axes.flat:
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, [list(row) for row in axes]
