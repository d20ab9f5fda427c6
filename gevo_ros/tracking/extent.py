"""Measurements of extended objects: a detection may be a part of its track's object, or several objects in one box."""

from __future__ import annotations

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints, some
from gevo_ros.numerics.columns import filled
from gevo_ros.tracking import boxes
from gevo_ros.tracking.gating import Pairs, overlapping
from gevo_ros.tracking.scan import Scan
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import TENTATIVE_MISSES, Tracker

_NONE = Pairs(filled(0, 0), filled(0, 0), np.empty(0), np.empty(0))


def unresolved(tracker: Tracker, table: Table, scan: Scan, found: Pairs, now: int) -> Pairs:
    """Return the pairs of established tracks and a detection whose box holds several of them: a merged measurement."""
    assert scan.boxes is not None
    established = table.proven & (table.missed < TENTATIVE_MISSES) & (table.born < now - tracker.coast)
    left = established.copy()
    left[found.track] = False
    largest = (scan.boxes[:, 0] * scan.boxes[:, 1]).argmax()
    if not some(left) or not some(left & boxes.larger(scan.boxes[largest, None], table.boxes)):
        return _NONE
    d, partner, rows = table.dimensions, np.full(len(table.x), -1), established.nonzero()[0]
    partner[found.track] = found.other
    places = scan.measured.x[:, :d]
    row, entry = overlapping(table.x[rows, :d], np.zeros((len(rows), d, d)), places, boxes.reach(scan.boxes, d))
    row = rows[row]
    if np.bincount(entry).max(initial=0) < 2:
        return _NONE
    inside = (left[row] | (partner[row] == entry)) & boxes.larger(scan.boxes[entry], table.boxes[row])
    inside &= boxes.contains(scan.boxes[entry], table.x[row, :d] - places[entry], -table.boxes[row, :2].min(axis=1) / 2)
    row, first = np.unique(row[inside], return_index=True)
    entry = entry[inside][first]
    several = np.bincount(entry)[entry] > 1
    return Pairs(row[several], entry[several], *np.zeros((2, np.count_nonzero(several))))


def fit(table: Table, rows: Ints, taken: Scan, weights: Floats, shared: int) -> Scan:
    """Smooth the tracks' boxes, and return each detection as one of its track's whole object and of nothing else.

    The last so many are `shared` by several tracks, whose own boxes they say nothing of.
    """
    assert taken.boxes is not None
    before, alone = table.boxes.take(rows, 0), slice(len(rows) - shared)
    seen, facing = boxes.aligned(taken.boxes, before)
    gaps = taken.measured.x[:, :2] - table.x.take(rows, 0)[:, :2]
    if shared:
        gaps[-shared:] = _spread_out(gaps[-shared:], taken.measured.x[-shared:, :2], seen[-shared:])
    noise = np.sqrt((taken.measured.R[:, 0, 0] + taken.measured.R[:, 1, 1]) / 2)
    partial = boxes.partial_views(before, seen, gaps, noise)
    cut = None if partial is None else partial[2][alone]
    boxes.smooth(table, rows[alone], seen[alone], facing[alone], weights[alone], cut)
    if partial is None:
        return taken
    offsets, spread, _ = partial
    # A box that grows at one end takes its centre along, which is no motion.
    change, gap = (np.abs(box[:, :2] - before[:, :2]).sum(axis=1) for box in (table.boxes[rows], seen))
    shift = offsets * np.minimum(change / np.maximum(gap, 1e-9), 1.0)[:, None]
    table.x[rows, :2] += shift
    return taken._replace(measured=taken.measured.shifted(shift - offsets).widened(spread))


def _spread_out(gaps: Floats, places: Floats, seen: Floats) -> Floats:
    """Return the gaps from tracks to the box that they share, stretched so that the outermost reach its ends."""
    group = (places[:, None] == places).all(axis=2)
    gaps = gaps - group @ gaps / group.sum(axis=1, keepdims=True)
    widest = (group * np.hypot(*gaps.T)).max(axis=1) + 1e-9
    stretched: Floats = gaps * (seen[:, :2].max(axis=1) / 2 / widest)[:, None]
    return stretched
