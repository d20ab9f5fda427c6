"""Starts tracks from the entries that no track has taken."""

from __future__ import annotations

from collections import Counter

import numpy as np

from gevo_ros.numerics.arrays import Bools, Ints
from gevo_ros.tracking import boxes, classes
from gevo_ros.tracking.gating import overlapping
from gevo_ros.tracking.scan import Scan
from gevo_ros.tracking.table import Table


def within_limit(new: Ints, room: int, drops: Counter[str]) -> Ints:
    """Return as many of the new entries as there is room for, and count the others."""
    if len(new) > max(room, 0):
        drops["too many tracks"] += len(new) - max(room, 0)
    return new[: max(room, 0)]


def initiate(table: Table, scan: Scan, origins: Ints, now: int) -> Table:
    """Return the table with a new track at its end for each entry."""
    table = table.extended(origins, scan.measured.x, scan.measured.R, now)
    if scan.boxes is not None:
        table.boxes[-len(origins) :], table.facing[-len(origins) :] = scan.boxes, 0.5
    return table


def explained(table: Table, rows: Ints, scan: Scan, left: Ints) -> Bools:
    """Return which entries are a second box, or a part, of one of these tracks or of a stronger entry."""
    inside = np.zeros(len(left), dtype=np.bool_)
    if scan.boxes is None or len(rows) + len(left) < 2:
        return inside
    d, labels = table.dimensions, np.full(len(left), "", dtype=object) if scan.labels is None else scan.labels[left]
    places = scan.measured.x[left, :d]
    centres, wholes = np.concatenate([table.x[rows, :d], places]), np.concatenate([table.boxes[rows], scan.boxes[left]])
    whole, part = overlapping(centres, boxes.reach(wholes, d), places, np.zeros((len(left), d, d)))
    if len(whole) == len(left):  # Each lies only in itself.
        return inside
    rank = np.full(len(wholes), np.inf)
    rank[len(rows) :] = np.lexsort((-left, scan.boxes[left, :2].prod(axis=1), scan.evidence[left])).argsort()
    stronger = rank[whole] > rank[len(rows) + part]
    whole, part, names = whole[stronger], part[stronger], np.concatenate([table.label[rows], labels])
    same = ~classes.differ(names[whole], labels[part]) | boxes.comparable(wholes[whole], scan.boxes[left[part]])
    inside[part[same & boxes.contains(wholes[whole], places[part] - centres[whole])]] = True
    return inside
