"""The receiver's columns: each peer's own track of the same target."""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Ints
from gevo_ros.numerics.columns import filled, join
from gevo_ros.values import NEVER

UNBOUND: Final = -1


class Bindings(NamedTuple):
    """A row for each of the tracker's, and a column for each peer."""

    bound: Ints
    """The serial of the peer's session times `IDS`, plus its id for the track."""
    heard_at: Ints
    contradicted: Ints
    """Updates in a row that fell outside the gate."""

    @staticmethod
    def blank(count: int, peers: int = 0) -> Bindings:
        """Return the rows of tracks that no peer has spoken of."""
        return Bindings(filled(UNBOUND, count, peers), filled(NEVER, count, peers), filled(0, count, peers))

    def extended(self, count: int) -> Bindings:
        """Return these with rows for so many new tracks."""
        return join([self, Bindings.blank(count, self.bound.shape[1])])

    def with_peer(self, slot: int) -> Bindings:
        """Return these with a column for this peer."""
        count, peers = self.bound.shape
        if slot < peers:
            return self
        return Bindings(*map(np.hstack, zip(self, Bindings.blank(count, slot + 1 - peers), strict=True)))

    def bind(self, rows: Ints, slot: int, names: Ints, stamp: int) -> None:
        """Record that a peer has spoken of these tracks, by these names."""
        self.bound[rows, slot], self.heard_at[rows, slot], self.contradicted[rows, slot] = names, stamp, 0

    def apart(self, a: Ints, b: Ints) -> Bools:
        """Return which pairs of tracks some peer last held as two objects at once."""
        both = (self.bound[a] != UNBOUND) & (self.bound[b] != UNBOUND) & (self.heard_at[a] == self.heard_at[b])
        apart: Bools = both.any(axis=1)
        return apart

    def absorb(self, kept: Ints, gone: Ints) -> None:
        """Give each kept track the fresher of its own bindings and its duplicate's."""
        fresher = self.heard_at[gone] > self.heard_at[kept]
        for column in self:
            column[kept] = np.where(fresher, column[gone], column[kept])
