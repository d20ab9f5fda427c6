"""Whether a sensor could have seen a target: within the view that its detections have shown, and not hidden."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats

_EDGE = 0.3
"""Metres by which a target may lie outside all detections so far, and still count as in view."""
_NARROWEST = 0.3
"""Half the width of what an object hides, in metres, if its box is smaller or unknown."""


class View(NamedTuple):
    """The sector, around a sensor and turning with it, that holds all of its detections so far."""

    axis: float
    """The bearing of the first, from which the other two angles count."""
    left: float = 0.0
    right: float = 0.0
    reach: float = 0.0


def widened(view: View | None, viewpoint: Floats, positions: Floats) -> View:
    """Return the view with these detections in it. The `viewpoint` is the sensor's x, y and heading."""
    ranges, bearings = _polar(viewpoint, positions)
    view = view or View(float(bearings[0]))
    turns = _wrapped(bearings - view.axis).tolist()
    return View(view.axis, max(view.left, *turns), min(view.right, *turns), max(view.reach, *ranges.tolist()))


def in_view(view: View, viewpoint: Floats, targets: Floats) -> Bools:
    """Return which targets lie in the view."""
    ranges, bearings = _polar(viewpoint, targets)
    turns, edge = _wrapped(bearings - view.axis), _EDGE / ranges
    inside: Bools = (ranges <= view.reach + _EDGE) & (turns <= view.left + edge) & (turns >= view.right - edge)
    return inside


def hidden(viewpoint: Floats, targets: Floats, detected: Floats, sizes: Floats | None) -> Bools:
    """Return which targets lie behind one of the objects just detected."""
    (ranges, bearings), (nearer, towards) = _polar(viewpoint, targets), _polar(viewpoint, detected)
    widths = _NARROWEST if sizes is None else np.maximum(sizes[:, :2].min(axis=1) / 2, _NARROWEST)
    in_line = np.abs(_wrapped(bearings[:, None] - towards)) < widths / nearer
    return np.asarray((in_line & (ranges[:, None] > nearer + widths)).any(axis=1))


def _polar(viewpoint: Floats, positions: Floats) -> tuple[Floats, Floats]:
    x, y = positions[:, 0] - viewpoint[0], positions[:, 1] - viewpoint[1]
    return np.hypot(x, y) + 1e-9, np.arctan2(y, x) - viewpoint[2]


def _wrapped(angles: Floats) -> Floats:
    return (angles + math.pi) % math.tau - math.pi
