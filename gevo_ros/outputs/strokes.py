"""The rays and ranges that have no track yet, as lines to draw."""

from __future__ import annotations

import math

import numpy as np

from gevo_ros.numerics.arrays import Floats
from gevo_ros.tracking.polar import tangents
from gevo_ros.values import POLAR, Tracks

_SHORTEST = 20.0
"""Metres for which a ray is drawn at the least."""
_SIDES = 24
"""Of a circle."""


def strokes(tracks: Tracks) -> Floats:
    """Return the ends (k, 2, 3) of straight lines: a ray for each bearing, and a circle for what has none.

    A ray with no range is long enough to pass the tracks and the other sensors.
    """
    lines, mounts = [np.empty((0, 2, 3))], [seen.mount for seen in tracks.loose if seen.mount is not None]
    places = np.vstack([tracks.states[:, :2], *(mount.position[:2] for mount in mounts)])
    for seen, mount in zip(tracks.loose, mounts, strict=True):
        values = np.zeros((len(seen.values), 3))
        values[:, 0] = max(1.5 * np.hypot(*(places - mount.position[:2]).T).max(), _SHORTEST)
        values[:, [POLAR.index(name) for name in seen.polar]] = seen.values
        if "bearing" in seen.polar:
            ends = np.stack([0 * values, values], axis=1)
        else:
            ends = values[:, None, None].repeat(_SIDES, axis=1).repeat(2, axis=2)
            ends[..., 1] = math.tau / _SIDES * (np.arange(_SIDES)[:, None] + (0, 1))
        ends = ends.reshape(-1, 3)
        lines.append((mount.position + ends[:, :1] * tangents(ends)[:, 0] @ mount.rotation.T).reshape(-1, 2, 3))
    return np.concatenate(lines)
