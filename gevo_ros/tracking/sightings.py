"""One message's detections as the tracker sees them, and which of them are new objects."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.tracking import boxes, classes, existence
from gevo_ros.tracking.association import nearby
from gevo_ros.tracking.table import Table
from gevo_ros.values import Detections

_OTHER_CLASS = 4.0
"""The cost from which a label is not the track's: one that it has had under once in seven times."""


class Sightings(NamedTuple):
    """One message's detections, as columns."""

    z: Floats
    R: Floats
    """Of all their error."""
    evidence: Floats
    """The log-odds that each adds. A weak one's are negative."""
    boxes: Floats | None
    labels: NDArray[Any] | None
    tags: Ints | None

    @staticmethod
    def from_detections(seen: Detections, neutral: float) -> Sightings:
        """Prepare a message whose detector means "as likely real as not" by the score `neutral`."""
        names = None if seen.ids is None else [name and seen.sensor + name for name in seen.ids]
        return Sightings(
            seen.values,
            seen.covariances if seen.persistent is None else seen.covariances + seen.persistent,
            existence.evidence(None if seen.filtered else seen.scores, neutral, len(seen.values)),
            boxes.from_detections(seen),
            None if seen.classes is None else np.array(seen.classes, dtype=object),
            None if names is None else np.array([zlib.crc32(name.encode(errors="replace")) for name in names]),
        )


def strangers(table: Table, rows: Ints, seen: Sightings, used: Ints) -> Bools:
    """Return which detections look like another object than their track's."""
    strange = np.zeros(len(rows), dtype=np.bool_)
    if seen.labels is not None:
        strange |= classes.mismatch(table, rows, seen.labels[used]) > _OTHER_CLASS
    if seen.boxes is not None:
        strange |= boxes.mismatch(table.boxes[rows], seen.boxes[used]) >= boxes.UNLIKE
    return strange


def newcomers(table: Table, rows: Ints, seen: Sightings, used: Ints, dimensions: int) -> Ints:
    """Return the detections that start a track: those left over that are not weak, nor a second box for something."""
    if len(used) == len(seen.z):
        return used[:0]
    left = seen.evidence >= 0
    left[used] = False
    new = left.nonzero()[0]
    return new[~_explained(table, rows, seen, new, dimensions)] if len(new) else new


def _explained(table: Table, rows: Ints, seen: Sightings, left: Ints, dimensions: int) -> Bools:
    """Return which detections are a second box, or a part, of one of these tracks or of a stronger detection."""
    inside = np.zeros(len(left), dtype=np.bool_)
    if seen.boxes is None or len(rows) + len(left) < 2:
        return inside
    d, labels = dimensions, np.full(len(left), "", dtype=object) if seen.labels is None else seen.labels[left]
    centres = np.concatenate([table.x[rows, :d], seen.z[left, :d]])
    wholes, names = np.concatenate([table.boxes[rows], seen.boxes[left]]), np.concatenate([table.label[rows], labels])
    rank = np.empty(len(wholes))
    rank[: len(rows)] = np.inf
    rank[len(rows) :] = np.lexsort((-left, seen.boxes[left, :2].prod(axis=1), seen.evidence[left])).argsort()
    whole, part = nearby(centres, np.square(wholes[:, :3]).sum(axis=1) / 4, seen.z[left, :d], np.zeros(len(left)))
    stronger = rank[whole] > rank[len(rows) + part]
    if len(whole := whole[stronger]):
        part = part[stronger]
        same = ~classes.differ(names[whole], labels[part]) | boxes.comparable(wholes[whole], seen.boxes[left[part]])
        inside[part[same & boxes.contains(wholes[whole], seen.z[left[part], :d] - centres[whole])]] = True
    return inside
