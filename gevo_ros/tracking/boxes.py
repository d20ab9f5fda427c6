"""Each track's box: smoothing it, and what it says about which detections and tracks are one object.

A box is a row of five: length, width and height, the centre's z, and the heading of the length. Where the heading is
unknown, only the disc within its narrower side is known to be covered.
"""

from __future__ import annotations

from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.numerics.linalg import TINY, apply, dot, eye, transpose
from gevo_ros.tracking.table import Table

HEADING: Final = 4
_GAINS = np.array([0.15, 0.15, 0.15, 0.3, 0.4])
"""How far each number moves towards a detection's. Size is steady, while a heading has to follow turns."""
_PART = 0.72
"""A side under this share of another is a part of it, and not a noisy measurement."""
_SHRINK = 0.015
"""The gain on a side that is seen in part, which in the end undoes a box that grew by mistake."""
_CUT = 0.002
"""The same for a length that is cut off at one end, as by something in front of it."""
_SLACK = 0.2
"""Standard deviation, as a share of each side, by which two views may disagree about a box's centre."""
_SIZE_NOISE, _OUTLIER = 0.25, 4.0
"""The deviation of a side's logarithm, and the NIS at which a view in part is as likely: a probability of 0.14."""
_SURE_FACING = 8.0
"""A limit on the lead of a heading over its reverse, in detections."""
_FRAGMENT = 0.2
"""A box of another class is a part of a larger one only if it has this share of its footprint."""


def aligned(boxes: Floats, to: Floats) -> tuple[Floats, Floats]:
    """Return boxes described with the heading nearest to that of others, and +1 or -1 where it was kept or reversed.

    A detector may call any of a box's four sides its front. A quarter turn also exchanges length and width.
    """
    boxes = boxes.copy()
    quarters = np.rint(_or_zero(boxes[:, HEADING] - to[:, HEADING]) / (np.pi / 2))
    if not some(quarters):
        return boxes, np.ones(len(boxes))
    odd = quarters % 2 == 1
    boxes[:, HEADING] -= quarters * (np.pi / 2)
    boxes[odd, :2] = boxes[odd, 1::-1]
    return boxes, np.cos(quarters * (np.pi / 2)).round()


def partial_views(tracked: Floats, seen: Floats, offsets: Floats, noise: Floats) -> tuple[Floats, Floats, Bools] | None:
    """Return how far each detection's centre lies from its track's for being a part of it, or the other way round.

    A part lies at one end of the whole or in its middle, whichever is nearest to the `offsets` (k, 2) between the
    centres. So a box that is only a little shorter is a part too, if one of its ends has stayed where it was and its
    centre has moved by more than its `noise` (k,). Also returns the covariance (k, 2, 2) of that guess, and which
    lengths (k,) are cut off at one end; or None if no box is a part.
    """
    a, b = _sides(tracked), _sides(seen)
    smaller = np.minimum(a, b)
    room, small = (smaller > 0) * np.abs(a - b) / 2, smaller < _PART * np.maximum(a, b)
    if not some(room := room * (small | (room > noise[:, None]))):
        return None
    axes = _axes(tracked)
    ends = np.clip(np.round(apply(axes, offsets) / np.maximum(room, 1e-9)), -1, 1)
    room *= small | (ends != 0)
    return apply(transpose(axes), ends * room), _covariance(axes, room / 3), ((ends * room != 0) & (b < a))[:, 0]


def smooth(table: Table, rows: Ints, seen: Floats, facing: Floats, weights: Floats, cut: Bools | None) -> None:
    """Move the tracks' boxes towards those seen, which are `aligned` with them, by the gains times the weights.

    A box that is `cut` off at one end says next to nothing of its length.
    """
    boxes = table.boxes.take(rows, 0)
    gains = np.maximum(_GAINS, (1.0 + table.hits[rows][:, None]) ** -1.5) * weights[:, None]
    if not every((_PART * np.maximum(seen, boxes) < np.minimum(seen, boxes))[:, :3]):
        gains[:, :3] = np.where(seen[:, :3] < _PART * boxes[:, :3], _SHRINK * (seen[:, :3] > 0), gains[:, :3])
        gains[:, :3] += 0.5 * (1.0 - gains[:, :3]) * (_PART * seen[:, :3] > boxes[:, :3]) * weights[:, None]
        gains[:, :3][boxes[:, :3] == 0] = 1.0
    if cut is not None:
        gains[cut, 0] = _CUT
    boxes = np.where(np.isnan(boxes), seen, boxes + gains * _or_zero(seen - boxes))
    votes = np.minimum(table.facing[rows] + facing * weights, _SURE_FACING)
    heading = boxes[:, HEADING] + np.pi * (votes < 0)
    boxes[:, HEADING] = heading - 2 * np.pi * np.rint(heading / (2 * np.pi))
    table.boxes[rows], table.facing[rows] = boxes, np.abs(votes)


def slack(boxes: Floats, dimensions: int, size: int) -> Floats:
    """Return the covariance (k, size, size) by which two views of each box may disagree about its centre."""
    spread = np.zeros((len(boxes), size, size))
    spread[:, :2, :2] = _covariance(_axes(boxes), _SLACK * _sides(boxes))
    if dimensions == 3:
        spread[:, 2, 2] = (_SLACK * boxes[:, 2]) ** 2
    return spread


def contains(boxes: Floats, offsets: Floats, margins: Floats | float = 0.0) -> Bools:
    """Return which points, given by their offsets (k, d) from a box's centre, lie at least a margin inside it."""
    local = np.abs(apply(_axes(boxes), offsets[:, :2]))
    local = np.where(np.isnan(boxes[:, HEADING:]), np.hypot(local[:, :1], local[:, 1:]), local)
    room = (_sides(boxes) / 2 - local).min(axis=1)
    if offsets.shape[1] == 3:
        room = np.minimum(room, boxes[:, 2] / 2 - np.abs(offsets[:, 2]))
    inside: Bools = room > margins
    return inside


def reach(boxes: Floats, dimensions: int) -> Floats:
    """Return matrices (k, d, d) whose ellipsoids hold the boxes, however they lie."""
    return dot(boxes[:, :3], boxes[:, :3])[:, None, None] * (eye(dimensions) / 4)


def comparable(a: Floats, b: Floats) -> Bools:
    """Return which pairs of boxes are near enough in size to be one object under two labels."""
    areas = a[:, 0] * a[:, 1], b[:, 0] * b[:, 1]
    alike: Bools = np.minimum(*areas) >= _FRAGMENT * np.maximum(*areas)
    return alike


def larger(a: Floats, b: Floats) -> Bools:
    """Return which boxes of `a` show clearly more of their object than those of `b`."""
    more: Bools = a[:, 0] * a[:, 1] * _PART > b[:, 0] * b[:, 1]
    return more


def mismatch(a: Floats, b: Floats) -> Floats:
    """Return -2 log of how likely two boxes are of one object, by the longer side, the height and the centre's z.

    Each term levels off, since any box may be seen in part.
    """
    ours, theirs = (np.array([np.maximum(box[:, 0], box[:, 1]), box[:, 2]]) for box in (a, b))
    known = (ours > 0) & (theirs > 0)
    errors = np.log(np.where(known, ours, 1.0) / np.where(known, theirs, 1.0)) / _SIZE_NOISE
    rise = _or_zero(a[:, 3] - b[:, 3]) * known[1] / (ours[1] + theirs[1] + TINY) * 2
    costs: Floats = np.minimum(errors**2, _OUTLIER).sum(axis=0) + np.minimum(rise**2, _OUTLIER)
    return costs


def _sides(boxes: Floats) -> Floats:
    """Return the length and width, (k, 2), that each box is known to have along its axes."""
    if not some(unknown := np.isnan(boxes[:, HEADING:])):
        return boxes[:, :2]
    return np.where(unknown, np.minimum(boxes[:, :1], boxes[:, 1:2]), boxes[:, :2])


def _axes(boxes: Floats) -> Floats:
    """Return the rows (k, 2, 2) along and across each box. This is transforms3d's rotation about z, for a stack."""
    heading, axes = _or_zero(boxes[:, HEADING]), np.empty((len(boxes), 2, 2))
    axes[:, 0, 0] = axes[:, 1, 1] = np.cos(heading)
    axes[:, 0, 1] = sine = np.sin(heading)
    axes[:, 1, 0] = -sine
    return axes


def _covariance(axes: Floats, deviations: Floats) -> Floats:
    scaled = deviations[:, :, None] * axes
    return transpose(scaled) @ scaled


def _or_zero(values: Floats) -> Floats:
    return np.where(unknown, 0.0, values) if some(unknown := np.isnan(values)) else values
