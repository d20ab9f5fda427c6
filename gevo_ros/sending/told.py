"""The sender's columns: what the link has carried of each track."""

from __future__ import annotations

from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import filled, find, join
from gevo_ros.receiving.fuser import Fuser, fuse_rows
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Observation, Tracker
from gevo_ros.values import NEVER, Detections

LISTENERS: Final = 0
"""Layer with Γ, the estimate of someone who has heard the link and has no sensor."""
SHARED: Final = 1
"""Layer, under `dkf` only, with the estimate less the detections that no peer can know of yet."""

_IGNORANCE = 1e4
"""Γ of a track that the link has not carried, as a multiple of its covariance."""


class Sent(NamedTuple):
    """What the agent itself sent with one stamp."""

    stamp: int
    key: Ints
    m: Ints
    A: Floats
    b: Floats
    complete: Bools
    """The listeners were given the agent's whole estimate, which is (x, R)."""
    x: Floats
    R: Floats
    seen: Ints
    announcement: Bools
    confirmed: Bools
    independent: bool
    weight: Floats | None


class Told(NamedTuple):
    """A row for each of the tracker's."""

    means: Floats
    """(T, layers, n)."""
    covariances: Floats
    """(T, layers, n, n)."""
    seen: Ints
    """The latest detection that listeners know of."""
    at: Ints
    """When this robot last sent an estimate of it."""
    announced_at: Ints
    introduced_at: Ints
    """When any robot last announced it to the same listeners."""
    announcements: Ints
    """How often it was sent whole."""
    confirmed: Ints

    @staticmethod
    def blank(x: Floats, P: Floats, layers: int, *, known: bool = False) -> Told:
        """Return the rows of new tracks, whose estimates the listeners lack unless they are `known`."""
        covariances = np.repeat(P[:, None], layers, axis=1)
        covariances[:, LISTENERS] *= 1.0 if known else _IGNORANCE
        return Told(
            np.repeat(x[:, None], layers, axis=1), covariances, *filled(NEVER, 4, len(x)), *filled(0, 2, len(x))
        )

    def extended(self, x: Floats, P: Floats, *, known: bool) -> Told:
        """Return these with rows for new tracks."""
        return join([self, Told.blank(x, P, self.means.shape[1], known=known)])

    def predict(self, table: Table, tracker: Tracker, elapsed: int) -> None:
        """Move on in time, as the table's tracks do."""
        self.means[:], self.covariances[:] = tracker.forecast(table, self.means, self.covariances, elapsed)

    def correct(self, rows: Ints, layers: list[int], x: Floats, P: Floats) -> None:
        """Replace some layers of some tracks."""
        self.means[rows[:, None], layers], self.covariances[rows[:, None], layers] = x, P

    def mark_shared(self, table: Table, rows: Ints) -> None:
        """Treat all that these tracks hold as possibly known to peers, so that `dkf` never sends it as new."""
        if self.means.shape[1] > SHARED:
            self.means[rows, SHARED], self.covariances[rows, SHARED] = table.x[rows], table.P[rows]

    def note_detected(self, observation: Observation, detections: Detections) -> None:
        """Record that the robot's own detections have gone into some tracks."""
        if detections.persistent is not None:
            self.mark_shared(observation.table, observation.rows)

    def note_overheard(self, rows: Ints, stamp: int, seen: Ints, confirmed: Bools, announcement: Bools) -> None:
        """Record what the listeners have heard from a peer, beside its estimates."""
        self.seen[rows] = np.maximum(self.seen[rows], seen)
        self.confirmed[rows] |= confirmed
        self.introduced_at[rows[announcement]] = stamp

    def note_sent(self, table: Table, sent: Sent, fuser: Fuser) -> None:
        """Record that the listeners now know what was sent."""
        rows = find(table.key, sent.key)
        told = (rows >= 0).nonzero()[0]
        self.seen[rows[told]] = np.maximum(self.seen[rows[told]], sent.seen[told])
        self.confirmed[rows[told]] |= sent.confirmed[told]
        told = told[sent.m[told] > 0]
        rows, announcement, complete = rows[told], sent.announcement[told], sent.complete[told]
        # The agent's estimate has taken in all that Γ has, so fusing it whole would only give it back.
        self.correct(rows[complete], [LISTENERS], sent.x[told[complete], None], sent.R[told[complete], None])
        for part, rule in fuser.by_rule(announcement[~complete], sent.independent):
            if len(some := told[~complete][part]):
                at = rows[~complete][part]
                x, P = self.means[at, LISTENERS, None], self.covariances[at, LISTENERS, None]
                fused = fuse_rows(rule, x, P, sent.m[some], sent.A[some], sent.b[some], sent.weight)
                self.correct(at, [LISTENERS], *fused)
        self.mark_shared(table, rows)
        self.at[rows] = sent.stamp
        if len(rows := rows[announcement]):
            self.announced_at[rows] = self.introduced_at[rows] = sent.stamp
            self.announcements[rows] += 1

    def absorb(self, table: Table, kept: Ints) -> None:
        """Record that these tracks have taken in their duplicates."""
        self.mark_shared(table, kept)
