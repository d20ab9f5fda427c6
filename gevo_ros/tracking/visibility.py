"""Where a source can see, as far as its own detections have shown, and what hides a target from it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats

_NARROWEST = 0.3
"""Half the width of the smallest target, in metres: of what it hides, and by which it may stand out of a view."""
_SIDES = 12
"""A limit on work: the sides of a hull."""
_NORMALS = np.array([np.cos(turns := np.arange(_SIDES) * math.tau / _SIDES), np.sin(turns)])
_HULL_MEMORY = 30.0
"""Coasting times in which a hull shrinks to what its source sees now, in case that has moved."""


class Sector(NamedTuple):
    """The view of a sensor whose pose is known: the sector, turning with it, that holds all its detections so far."""

    axis: float
    """The bearing of the first, from which the other two angles count."""
    left: float = 0.0
    right: float = 0.0
    reach: float = 0.0

    @staticmethod
    def around(sector: Sector | None, ranges: Floats, bearings: Floats) -> Sector:
        """Return a sector, if there is one, with these detections in it."""
        axis, left, right, reach = sector or Sector(float(bearings[0]))
        turns = _wrapped(bearings - axis).tolist()
        return Sector(axis, max(left, *turns), min(right, *turns), max(reach, *ranges.tolist()))

    def holds(self, ranges: Floats, bearings: Floats) -> Bools:
        """Return which targets lie inside."""
        middle, half = (self.left + self.right) / 2, (self.left - self.right) / 2
        aside = np.abs(_wrapped(bearings - self.axis) - middle) - half
        inside: Bools = (aside * ranges <= _NARROWEST) & (ranges <= self.reach + _NARROWEST)
        return inside

    def beyond(self, ranges: Floats, bearings: Floats) -> Floats:
        """Return how far outside each target lies, as a share of the sector's own size; 0 if it is inside."""
        turns, edge = _wrapped(bearings - self.axis), _NARROWEST / ranges
        aside = (np.maximum(turns - self.left, self.right - turns) - edge) / (self.left - self.right + edge)
        beyond: Floats = np.maximum(np.maximum((ranges - _NARROWEST) / self.reach - 1.0, aside), 0.0)
        return beyond


def hulls(old: Floats, positions: Floats, held: Bools, coasts: float) -> Floats:
    """Return the convex hull of what each source has `held`, (T, S), as its reach (S, sides) along fixed normals.

    It stands for the view of a source whose pose is not known. One that has held nothing has -inf.
    """
    now = np.where(held[:, :, None], (positions[:, :2] @ _NORMALS)[:, None], -np.inf).max(axis=0, initial=-np.inf)
    grown: Floats = np.maximum(old, now)
    known = np.isfinite(now)
    grown[known] += (now[known] - grown[known]) * -math.expm1(-coasts / _HULL_MEMORY)
    return grown


def no_hulls(sources: int) -> Floats:
    """Return the hulls of sources that have held nothing."""
    return np.full((sources, _SIDES), -np.inf)


def within(hulls: Floats, positions: Floats) -> Bools:
    """Return (T, S) which positions lie in each hull."""
    reaches = _NORMALS.T @ positions[:, :2].T  # With the tracks on the last axis, along which NumPy's loops run.
    return np.asarray((reaches <= (hulls + _NARROWEST)[:, :, None]).all(axis=1)).T


def hidden(targets: tuple[Floats, Floats], detected: tuple[Floats, Floats], sizes: Floats | None) -> Bools:
    """Return which targets lie behind one of the objects just detected. Both are ranges and bearings."""
    (ranges, bearings), (nearer, towards) = targets, detected
    widths = _NARROWEST if sizes is None else np.maximum(sizes[:, :2].min(axis=1) / 2, _NARROWEST)
    in_line = np.abs(_wrapped(bearings[:, None] - towards)) < widths / nearer
    return np.asarray((in_line & (ranges[:, None] > nearer + widths)).any(axis=1))


def polar(viewpoint: Floats, positions: Floats) -> tuple[Floats, Floats]:
    """Return the ranges and bearings of positions from a sensor at (x, y, heading)."""
    x, y = positions[:, 0] - viewpoint[0], positions[:, 1] - viewpoint[1]
    return np.hypot(x, y) + 1e-9, np.arctan2(y, x) - viewpoint[2]


def _wrapped(angles: Floats) -> Floats:
    return (angles + math.pi) % math.tau - math.pi
