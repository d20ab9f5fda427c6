"""The demo's picture: the whole scene, and one target close up with each robot's ellipses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final

import numpy as np
from matplotlib.figure import Figure

from gevo_ros.evaluation.scores import GRACE
from gevo_ros.evaluation.style import COLOURS
from gevo_ros.inputs.readers import Reading
from gevo_ros.numerics.arrays import Floats
from gevo_ros.values import SECOND, Tracks

_RADIUS_95: Final = 2.4477
_ANGLES: Final = np.linspace(0, 2 * np.pi, 80)


def draw(
    truth: Sequence[Reading],
    alone: Mapping[str, Sequence[Tracks]],
    fused: Mapping[str, Sequence[Tracks]],
    robot: str,
    station: str,
    path: Path,
) -> None:
    """Save the picture, with the tracks of `station` on the left and those of `robot` on the right."""
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    scene, close = figure.subplots(1, 2)
    paths = np.array([reading.values[:, :2] for reading in truth])
    positions = np.concatenate([tracks.states[:, :2] for tracks in fused[station]])
    scene.plot(*positions.T, ".", color=COLOURS["gevo"], markersize=5, alpha=0.35, label="tracks, from the link alone")
    scene.plot(paths[..., 0], paths[..., 1], color="black", linewidth=0.6)[0].set_label("truth")
    scene.plot(*paths[-1].T, "k+")
    scene.set_title("The ground station's picture")

    recent = truth[-41:]
    distances = np.linalg.norm(recent[-1].values - recent[0].values, axis=1)
    target = int(np.argmin(np.abs(distances - 5.0)))  # One that moves a few ellipses' lengths.
    close.plot(*np.array([reading.values[target, :2] for reading in recent]).T, color="black", linewidth=0.6)
    for reading in recent[::-20]:
        position = reading.values[target, :2]
        for (name, history), dashes in zip(alone.items(), ("-", "--", ":"), strict=False):
            outline = _ellipse(history, reading.stamp, position)
            close.plot(*outline, color=COLOURS["alone"], linestyle=dashes, label=f"{name} alone")
        outline = _ellipse(fused[robot], reading.stamp, position)
        close.plot(*outline, color=COLOURS["gevo"], linewidth=2, label=f"{robot} fused")
        close.plot(*position, "k+", label="truth")
    close.set_title("One target close up: 95% ellipses, 2 s apart")
    scene.plot(*paths[-1, target], "o", color=COLOURS["full"], fillstyle="none", markersize=14, label="the close-up")

    for axes in (scene, close):
        handles, labels = axes.get_legend_handles_labels()
        entries = dict(zip(labels, handles, strict=True))
        axes.legend(entries.values(), entries.keys())
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal", adjustable="datalim")
    figure.savefig(path, dpi=110)


def _ellipse(history: Sequence[Tracks], stamp: int, target: Floats) -> Floats:
    """Return the outline, shape (2, points), of the track that was nearest to a target at a time, if any."""
    tracks = next((tracks for tracks in reversed(history) if tracks.stamp <= stamp + GRACE / 2), None)
    if tracks is None or not len(tracks.ids):
        return np.zeros((2, 0))
    positions = tracks.states[:, :2] + tracks.states[:, 2:4] * (stamp - tracks.stamp) / SECOND
    i = np.argmin(np.linalg.norm(positions - target, axis=1))
    root = np.linalg.cholesky(tracks.covariances[i, :2, :2])
    outline: Floats = positions[i, :, None] + _RADIUS_95 * root @ np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
    return outline
