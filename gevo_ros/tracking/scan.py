"""What one source says of one moment: a detector's message or a peer's, in the form that the pipeline works on."""

from __future__ import annotations

import zlib
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import join, take
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.values import Detections

UNNAMED: Final = -1
_NO_BOX = np.array([[0.0, 0.0, 0.0, np.nan, np.nan]])


class Scan(NamedTuple):
    """k entries, each about one object."""

    measured: Measurements
    evidence: Floats
    """Log-odds that it is real: what a detection adds, or what a peer has come to."""
    boxes: Floats | None = None
    """(k, 5), as in `boxes.py`."""
    labels: NDArray[Any] | None = None
    """Empty where there is none."""
    names: Ints | None = None
    """The source's own name for each, or `UNNAMED`."""

    @staticmethod
    def of(seen: Detections, evidence: Floats, prior: Floats) -> Scan:
        """Return a detector's message. `prior` is the covariance of what it does not measure of a new target."""
        boxes = labels = names = None
        if not (seen.sizes is None and seen.heights is None and seen.headings is None):
            boxes = _NO_BOX.repeat(len(seen.values), axis=0)
            for columns, given in ((slice(3), seen.sizes), (3, seen.heights), (4, seen.headings)):
                if given is not None:
                    boxes[:, columns] = given
        if seen.classes is not None and any(seen.classes):
            labels = np.array(seen.classes, dtype=object)
        if seen.ids is not None and any(seen.ids):
            texts = (name and (seen.sensor + name).encode(errors="replace") for name in seen.ids)
            names = np.array([zlib.crc32(text) if text else UNNAMED for text in texts])
        if seen.polar:  # They have no rows until they have a track.
            return Scan(Measurements.blank(len(evidence), len(seen.polar), len(prior)), evidence, None, labels, names)
        measured = Measurements.of_state(seen.values, seen.covariances, seen.persistent, prior)
        return Scan(measured, evidence, boxes, labels, names)

    def take(self, entries: Ints) -> Scan:
        """Return a copy of these entries."""
        rest = [column if column is None else column.take(entries, 0) for column in self[1:]]
        return Scan._make([take(self.measured, entries), *rest])


class Taken(NamedTuple):
    """Entries of a scan that have a track."""

    rows: Ints
    entries: Ints
    scan: Scan
    """Those entries, with the values and the noise to use."""

    def joined(self, more: Taken) -> Taken:
        """Return these and some more of the same scan."""
        a, b = self.scan, more.scan
        rest = (None if one is None else np.concatenate([one, other]) for one, other in zip(a[1:], b[1:], strict=True))
        rows, entries = np.concatenate([self.rows, more.rows]), np.concatenate([self.entries, more.entries])
        return Taken(rows, entries, Scan._make([join([a.measured, b.measured]), *rest]))
