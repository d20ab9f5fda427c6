"""Tracks as a point cloud of their outlines, which a costmap can mark."""

from __future__ import annotations

from typing import Any, Final

import numpy as np

from gevo_ros.numerics.arrays import Floats
from gevo_ros.outputs.messages import Make, as_header, placed_boxes
from gevo_ros.values import Tracks

POINTS: Final = "sensor_msgs/msg/PointCloud2"
UNSIZED: Final = 0.5
"""Metres that stand for a length that nobody has measured: about the width of a person."""
_SPACING: Final = 0.1
"""The most metres between points. No robot fits through that, and a costmap's inflation closes it."""
_MOST: Final = 250
"""Points on one side, which bounds the message whatever size a detector claims."""
_CORNERS: Final = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) / 2
_FLOAT32: Final = 7


def as_point_cloud(tracks: Tracks, frame: str, make: Make) -> Any:
    """Return a `sensor_msgs/PointCloud2` with a level ring of points about each track, at the height of its centre."""
    points = _outlines(tracks).astype("<f4")
    return make(
        POINTS,
        header=as_header(tracks.stamp, frame, make),
        height=1,
        width=len(points),
        fields=[
            make("sensor_msgs/msg/PointField", name=name, offset=4 * i, datatype=_FLOAT32, count=1)
            for i, name in enumerate("xyz")
        ],
        is_bigendian=False,
        point_step=12,
        row_step=points.nbytes,
        data=points.ravel().view(np.uint8),
        is_dense=True,
    )


def _outlines(tracks: Tracks) -> Floats:
    """Return the points (p, 3) along each box's footprint, or around a circle for a track with no box."""
    centres, quaternions, _ = placed_boxes(tracks, tracks.states[:, : tracks.dimensions])
    # Points in the plane are complex numbers here, so a turn is a product.
    turns = (quaternions[:, 3] + 1j * quaternions[:, 2]) ** 2
    corners = (tracks.sizes[:, :1] * _CORNERS[:, 0] + 1j * tracks.sizes[:, 1:2] * _CORNERS[:, 1]) * turns[:, None]
    boxed = tracks.sizes[:, :2].any(axis=1)
    starts, sides = corners[boxed].ravel(), (np.roll(corners, -1, axis=1) - corners)[boxed].ravel()
    counts = np.minimum(np.ceil(np.abs(sides) / _SPACING), _MOST).astype(int)
    side = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(side)) - (np.cumsum(counts) - counts)[side]) / counts[side]
    around = int(np.ceil(np.pi * UNSIZED / _SPACING))
    circle = UNSIZED / 2 * np.exp(2j * np.pi * np.arange(around) / around)
    offsets = np.concatenate([starts[side] + along * sides[side], np.tile(circle, int((~boxed).sum()))])
    points: Floats = np.concatenate([centres[boxed][side // 4], np.repeat(centres[~boxed], around, axis=0)])
    points[:, 0] += offsets.real
    points[:, 1] += offsets.imag
    return points
