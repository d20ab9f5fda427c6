"""The plots of a replay's report, as data URIs. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from typing import Final

_PALETTE: Final = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933", "#882255")


def colour(agent: int) -> str:
    """Return an agent's colour."""
    return _PALETTE[agent % len(_PALETTE)]


def time_plot(
    series: Sequence[tuple[Sequence[float], Sequence[float]]], label: str, end: float, reference: float | None = None
) -> str:
    """Draw one line of (seconds, values) for each agent, from 0 to `end` seconds."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11.0, 2.2))
    axes = figure.add_axes((0.065, 0.21, 0.92, 0.76), axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#EBEEF1")
    for agent, (times, values) in enumerate(series):
        axes.plot(times, values, ".-", color=colour(agent), linewidth=1.0, markersize=2.5)
    if reference is not None:
        axes.axhline(reference, color="black", linewidth=0.8, linestyle="--")
    bottom, top = axes.get_ylim()
    bottom = bottom if reference == 0 else 0.0  # Only a difference, which is read against 0, can be negative.
    axes.set(xlabel="time, s", ylabel=label, xlim=(0, max(end, 1.0)), ylim=(bottom, 1.05 * top))
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
