"""Finds the track that each of a peer's estimates is about."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import find, take
from gevo_ros.numerics.linalg import apply, eye, transpose
from gevo_ros.receiving.bindings import UNBOUND, Bindings
from gevo_ros.receiving.heard import Heard
from gevo_ros.tracking import classes
from gevo_ros.tracking.association import assign, gated, mahalanobis
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.wire.estimates import IDS, Estimates

_CONTRADICTIONS = 3
"""Updates in a row outside the gate that end a binding."""
_BOUND_ELSEWHERE = 4.0
"""Cost of matching a track that is bound to another of the same peer's."""
_WRAPPED = 4
"""When so many fail, and half of all, the values that are sent modulo a period pass only by chance."""


class Matches(NamedTuple):
    """One entry for each estimate."""

    rows: Ints
    """The track that it is about; -1 for none."""
    compared: Ints
    """The track that it was bound or matched to, even if it then fell outside the gate; -1 for none."""
    distance: Floats
    """Its squared Mahalanobis distance from that."""

    @property
    def outside(self) -> Bools:
        """Which estimates contradict the track that they are bound to."""
        outside: Bools = self.rows != self.compared
        return outside


def locate(bindings: Bindings, heard: Heard) -> Ints:
    """Return the track that each estimate is bound to, or -1."""
    return find(bindings.bound[:, heard.slot], heard.session * IDS + heard.estimates.id)


def distances(said: Estimates, entries: Ints, x: Floats, P: Floats) -> Floats:
    """Return the squared Mahalanobis distance of some estimates from (x, P), in the subspace that was sent."""
    most = max(int(said.m[entries].max()), 1)
    A = said.A[entries, :most]
    return mahalanobis(said.b[entries, :most] - apply(A, x), A @ P @ transpose(A) + eye(most))


class Matcher(NamedTuple):
    """Matches one peer's estimates against the tracks."""

    tracker: Tracker
    table: Table
    P: Floats
    """The tracks' covariances, with the slack by which two honest views of a large object differ."""
    bindings: Bindings
    leeway: float
    """A factor on the gates."""

    def gate_bound(self, heard: Heard, rows: Ints) -> Matches:
        """Match the estimates that are bound to some `rows`, and lie within the gate."""
        matches = Matches(rows.copy(), rows.copy(), np.zeros(len(rows)))
        if len(bound := (rows >= 0).nonzero()[0]):
            rows, m = rows[bound], heard.estimates.m[bound]
            matches.distance[bound] = distance = distances(heard.estimates, bound, self.table.x[rows], self.P[rows])
            outside = distance > self.leeway * self.tracker.gates[m]
            if not m.all():  # A sighting has nothing to gate, so it stands or falls with the last update.
                outside = np.where(m > 0, outside, self.bindings.contradicted[rows, heard.slot] > 0)
            matches.rows[bound[outside]] = -1
            if np.count_nonzero(outside) >= max(_WRAPPED, len(bound) / 2):
                matches.rows[heard.estimates.period.any(axis=1)] = -1
        return matches

    def match_rest(self, heard: Heard, matches: Matches) -> None:
        """Undo the bindings that keep failing, and match the whole estimates that have no track by their distance."""
        bindings, slot, rows = self.bindings, heard.slot, matches.rows
        if rows.min() >= 0:
            return
        failed = matches.compared[outside := matches.outside]
        bindings.contradicted[failed, slot] += 1
        ended = heard.whole[outside] | (bindings.contradicted[failed, slot] >= _CONTRADICTIONS)
        bindings.bound[failed[ended], slot] = UNBOUND
        if len(loose := ((rows < 0) & heard.whole).nonzero()[0]):
            track, other = self._assign(heard, np.delete(np.arange(len(self.P)), rows[rows >= 0]), loose)
            said = heard.estimates
            rows[other] = matches.compared[other] = track
            matches.distance[other] = mahalanobis(said.x[other] - self.table.x[track], said.R[other] + self.P[track])

    def _assign(self, heard: Heard, free: Ints, loose: Ints) -> tuple[Ints, Ints]:
        said, table, tracker = heard.estimates, self.table, self.tracker
        gate = tracker.gates[tracker.motion.size] * self.leeway
        pairs = gated(table.x[free], self.P[free], said.x[loose], said.R[loose], gate, tracker.motion.dimensions)
        rows, entries = free[pairs.track], loose[pairs.other]
        costs = classes.mismatch(table, rows, said.label[entries])
        # Of another class, where a track is no longer seen, is a stranger.
        kept = ((costs == 0) | (table.seen[rows] > said.seen[entries] - tracker.coast // 3)).nonzero()[0]
        costs += _BOUND_ELSEWHERE * (self.bindings.bound[rows, heard.slot] // IDS == heard.session)
        track, other = assign(take(pairs, kept), gate, -costs[kept])
        return free[track], loose[other]
