"""The plots of a replay's report, as data URIs. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import base64
import io
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Final

import numpy as np

from gevo_ros.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PALETTE: Final = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933", "#882255")
_POINTS: Final = 20_000


def colour(agent: int) -> str:
    """Return an agent's colour."""
    return _PALETTE[agent % len(_PALETTE)]


class Paths:
    """Where objects went in the ground plane. Every second frame is dropped whenever there are too many points."""

    def __init__(self) -> None:
        self._frames: list[tuple[int, Sequence[Hashable], Floats]] = []
        self._stride = 1
        self._seen = self._points = self._cuts = 0

    def add(self, ids: Sequence[Hashable], positions: Floats) -> None:
        """Take one frame, with positions of shape (k, at least 2)."""
        if len(ids):
            self._seen += 1
            if self._seen % self._stride == 0:
                self._frames.append((self._cuts, ids, positions[:, :2].copy()))
                self._points += len(ids)
            if self._points > _POINTS and len(self._frames) > 1:
                self._frames, self._stride = self._frames[1::2], 2 * self._stride
                self._points = sum(len(frame[1]) for frame in self._frames)

    def cut(self) -> None:
        """Join nothing that follows to what came before."""
        self._cuts += 1

    def lines(self) -> list[Floats]:
        """Return each object's path, shape (points, 2). An object with no id is a single point in each frame."""
        paths: dict[Hashable, list[Floats]] = defaultdict(list)
        for cut, ids, positions in self._frames:
            for name, position in zip(ids, positions, strict=True):
                paths[len(paths) if name == "" else (cut, name)].append(position)
        return [np.array(path) for path in paths.values()]


def map_plots(truth: Paths, agents: Sequence[Paths]) -> list[str]:
    """Draw each agent's tracks over the truth, all to one scale."""
    from matplotlib.collections import LineCollection

    true, tracked = truth.lines(), [paths.lines() for paths in agents]
    points = np.concatenate([*true, *(line for lines in tracked for line in lines)] or [np.zeros((1, 2))])
    low, high = points.min(axis=0), points.max(axis=0)
    middle, reach = (low + high) / 2, max(0.53 * float((high - low).max()), 1.0)
    pictures = []
    for agent, lines in enumerate(tracked):
        axes = _axes(4.2, 4.0, (0.19, 0.12, 0.8, 0.86))
        for paths, shade, width in ((true, "#C4C9CF", 2.4), (lines, colour(agent), 0.8)):
            axes.add_collection(LineCollection(paths, colors=shade, linewidths=width))
            ends = np.array([path[-1] for path in paths]).reshape(-1, 2)
            axes.plot(*ends.T, "o", color=shade, markersize=1.2 + width, markeredgewidth=0)
        axes.set(xlabel="x, m", ylabel="y, m", aspect="equal")
        axes.set(xlim=(middle[0] - reach, middle[0] + reach), ylim=(middle[1] - reach, middle[1] + reach))
        pictures.append(_uri(axes))
    return pictures


def time_plot(
    series: Sequence[tuple[Sequence[float], Sequence[float]]], label: str, end: float, reference: float | None = None
) -> str:
    """Draw one line of (seconds, values) for each agent, from 0 to `end` seconds."""
    axes = _axes(11.0, 2.2, (0.065, 0.21, 0.92, 0.76))
    for agent, (times, values) in enumerate(series):
        axes.plot(times, values, ".-", color=colour(agent), linewidth=1.0, markersize=2.5)
    if reference is not None:
        axes.axhline(reference, color="black", linewidth=0.8, linestyle="--")
    axes.set(xlabel="time, s", ylabel=label, xlim=(0, max(end, 1.0)), ylim=(0, 1.05 * axes.get_ylim()[1]))
    return _uri(axes)


def _axes(width: float, height: float, box: tuple[float, float, float, float]) -> Axes:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(width, height)).add_axes(box)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#EBEEF1")
    axes.set_axisbelow(True)
    return axes


def _uri(axes: Axes) -> str:
    stream = io.BytesIO()
    axes.figure.savefig(stream, format="png", dpi=150)  # type: ignore[union-attr]
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
