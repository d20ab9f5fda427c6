"""The tracker's table: one array for each property, with a row for each track, oldest first."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import filled
from gevo_ros.values import NEVER


class Table(NamedTuple):
    """T tracks at one time. Each event works on its own copy, so earlier tables stay as they were."""

    key: Ints
    """Names what started the track, so it is the same when history is replayed."""
    x: Floats
    """(T, n)."""
    P: Floats
    """(T, n, n)."""
    hits: Ints
    seen: Ints
    """When any robot last detected it."""
    label: NDArray[Any]
    own_seen: Ints
    """When one of this robot's inputs did."""
    source: Ints
    """Which input that was."""
    missed: Ints
    """Messages in a row from that input without it."""
    size: Floats
    tags: Ints
    """(T, inputs): a hash of each detector's own id for it; 0 for none."""

    @property
    def boxes(self) -> Floats:
        """(T, 5): the size, the centre's z and the heading. The size is 0 and the others NaN where unknown."""
        return np.hstack([self.size, np.full((len(self.key), 2), np.nan)])

    @property
    def confidence(self) -> Floats:
        """The probability that each is real, as told to other trackers."""
        return np.full(len(self.key), np.nan)

    @staticmethod
    def from_estimates(key: Ints, x: Floats, P: Floats, inputs: int) -> Table:
        """Return new tracks that nobody has seen yet."""
        count = len(key)
        return Table(
            key=key,
            x=x,
            P=P,
            hits=filled(0, count),
            seen=filled(NEVER, count),
            label=np.full(count, "", dtype=object),
            own_seen=filled(NEVER, count),
            source=filled(-1, count),
            missed=filled(0, count),
            size=np.zeros((count, 3)),
            tags=filled(0, count, inputs),
        )

    def correct(self, rows: Ints, x: Floats, P: Floats) -> None:
        """Replace some estimates by better ones."""
        self.x[rows], self.P[rows] = x, P
