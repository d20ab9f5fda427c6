"""The receiver's columns: each peer's own track of the same target, and where this robot last saw it."""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import filled, join
from gevo_ros.tracking.tracker import Observation
from gevo_ros.values import NEVER, Detections

UNBOUND: Final = -1
_BY_PEER = 4


class Bindings(NamedTuple):
    """A row for each of the tracker's. The first four have a column for each peer."""

    bound: Ints
    """The serial of the peer's session times `IDS`, plus its id for the track."""
    heard_at: Ints
    contradicted: Ints
    """Updates in a row that fell outside the gate."""
    relayed: Ints
    """1 if the peer only passes on what others see of it."""
    detected_at: Ints
    detection: Floats
    """(T, d): the robot's own last detection. Unlike the track, it owes nothing to any peer."""
    noise: Floats
    """(T, d, d): its covariance."""

    @staticmethod
    def blank(count: int, dimensions: int = 2, peers: int = 0) -> Bindings:
        """Return the rows of tracks that nobody has spoken of or seen."""
        return Bindings(
            bound=filled(UNBOUND, count, peers),
            heard_at=filled(NEVER, count, peers),
            contradicted=filled(0, count, peers),
            relayed=filled(0, count, peers),
            detected_at=filled(NEVER, count),
            detection=np.zeros((count, dimensions)),
            noise=np.zeros((count, dimensions, dimensions)),
        )

    def extended(self, count: int) -> Bindings:
        """Return these with rows for so many new tracks."""
        return join([self, Bindings.blank(count, self.detection.shape[1], self.bound.shape[1])])

    def with_peer(self, slot: int) -> Bindings:
        """Return these with a column for this peer."""
        count, peers = self.bound.shape
        if slot < peers:
            return self
        more = Bindings.blank(count, peers=slot + 1 - peers)
        return Bindings._make([*map(np.hstack, zip(self[:_BY_PEER], more, strict=False)), *self[_BY_PEER:]])

    def note_detected(self, observation: Observation, detections: Detections) -> None:
        """Record where the robot itself has just seen some tracks."""
        rows, used, d = observation.rows, observation.used, self.detection.shape[1]
        noise = detections.covariances[used, :d, :d]
        self.detected_at[rows], self.detection[rows] = detections.stamp, detections.values[used, :d]
        self.noise[rows] = noise if detections.persistent is None else noise + detections.persistent[used, :d, :d]

    def bind(self, rows: Ints, slot: int, names: Ints, stamp: int) -> None:
        """Record that a peer has spoken of these tracks, by these names."""
        self.bound[rows, slot], self.heard_at[rows, slot], self.contradicted[rows, slot] = names, stamp, 0

    def apart(self, a: Ints, b: Ints) -> Bools:
        """Return which pairs of tracks some peer last held as two objects at once."""
        both = (self.bound[a] != UNBOUND) & (self.bound[b] != UNBOUND) & (self.heard_at[a] == self.heard_at[b])
        # A track that it only passes on may be the echo of a duplicate, if it or this robot sees the other.
        unseen = np.maximum(self.detected_at[a], self.detected_at[b]) == NEVER
        relayed = self.relayed[a] + self.relayed[b]
        apart: Bools = (both & ((relayed == 0) | ((relayed == 2) & unseen[:, None]))).any(axis=1)
        return apart

    def absorb(self, kept: Ints, gone: Ints) -> None:
        """Give each kept track the fresher of its own bindings and its duplicate's."""
        fresher = self.heard_at[gone] > self.heard_at[kept]
        for column in self[:_BY_PEER]:
            column[kept] = np.where(fresher, column[gone], column[kept])
        fresher = self.detected_at[gone] > self.detected_at[kept]
        for own in self[_BY_PEER:]:
            own[kept[fresher]] = own[gone[fresher]]
