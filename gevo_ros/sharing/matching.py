"""Finds the track that each of a peer's estimates is about."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros._arrays import Bools, Floats, Ints
from gevo_ros._columns import find, join, take
from gevo_ros._linalg import apply, eye, transpose
from gevo_ros.sharing.packets import IDS, Estimates
from gevo_ros.tracking.association import assign, gated, mahalanobis
from gevo_ros.tracking.table import UNBOUND, Table
from gevo_ros.tracking.tracker import Tracker

_CONTRADICTIONS = 3
"""Updates in a row outside the gate that end a binding."""
_BOUND_ELSEWHERE = 4.0
"""Cost of matching a track that is bound to another of the same peer's."""


class Heard(NamedTuple):
    """All that one peer sent with one stamp."""

    stamp: int
    slot: int
    session: int
    """Its serial."""
    first_key: int
    estimates: Estimates
    decorrelated: bool
    """The updates hold only what the sender has detected since it last spoke of each track."""
    independent: bool
    """They do, and the link is sound enough to fuse them as independent."""
    overheard: bool
    """This agent's listeners have heard it too."""
    more: tuple[Estimates, ...] = ()
    """From further packets, until `joined` takes them in."""

    def joined(self) -> Heard:
        """Return the packets' estimates as one set, so that they compete in one assignment and one fusion."""
        if not self.more:
            return self
        every = join([self.estimates, *self.more])
        _, unique = np.unique(every.id, return_index=True)
        return self._replace(estimates=take(every, unique), more=())

    @property
    def whole(self) -> Bools:
        """Which estimates are all that the sender knows of a track, and so can identify or start one."""
        return self.estimates.announcement if self.decorrelated else self.estimates.m == self.estimates.x.shape[1]


class Matches(NamedTuple):
    """One entry for each estimate."""

    rows: Ints
    """The track that it is about; -1 for none."""
    compared: Ints
    """The track that it was bound or matched to, even if it then fell outside the gate; -1 for none."""
    distance: Floats
    """Its squared Mahalanobis distance from that."""


def combine(first: Heard, second: Heard) -> Heard:
    """Return two packets of one peer and stamp as one event."""
    return first._replace(more=(*first.more, second.estimates), independent=first.independent and second.independent)


def match(table: Table, heard: Heard, tracker: Tracker) -> Matches:
    """Go by bindings while they stay within the gate, and match the other whole estimates by distance.

    Bindings that keep failing are taken out of the table.
    """
    said, slot = heard.estimates, heard.slot
    rows = find(table.bound[:, slot], heard.session * IDS + said.id)
    matches = Matches(rows, rows.copy(), np.zeros(len(rows)))
    if len(bound := (rows >= 0).nonzero()[0]):
        _check_bindings(table, heard, tracker, bound, matches)
    if rows.min() < 0 and len(loose := ((rows < 0) & heard.whole).nonzero()[0]):
        gate, free = tracker.gates[tracker.motion.size], np.delete(np.arange(len(table.key)), rows[rows >= 0])
        pairs = gated(table.x[free], table.P[free], said.x[loose], said.R[loose], gate, tracker.motion.dimensions)
        taken = table.bound[free[pairs.track], slot] // IDS == heard.session
        track, other = assign(pairs, gate, -_BOUND_ELSEWHERE * taken)
        track, other = free[track], loose[other]
        rows[other] = matches.compared[other] = track
        matches.distance[other] = mahalanobis(said.x[other] - table.x[track], said.R[other] + table.P[track])
    return matches


def _check_bindings(table: Table, heard: Heard, tracker: Tracker, bound: Ints, matches: Matches) -> None:
    """Gate the bound estimates in the subspace that was sent."""
    said, slot, rows = heard.estimates, heard.slot, matches.rows[bound]
    m = said.m[bound]
    most = max(int(m.max()), 1)
    A = said.A[bound, :most]
    S = A @ table.P[rows] @ transpose(A) + eye(most)
    matches.distance[bound] = distance = mahalanobis(said.b[bound, :most] - apply(A, table.x[rows]), S)
    # A sighting has nothing to gate, so it stands or falls with the last update.
    outside = np.where(m > 0, distance > tracker.gates[m], table.contradicted[rows, slot] > 0)
    if outside.any():
        matches.rows[bound[outside]] = -1
        table.contradicted[rows[outside], slot] += 1
        ended = heard.whole[bound] | (table.contradicted[rows, slot] >= _CONTRADICTIONS)
        table.bound[rows[outside & ended], slot] = UNBOUND
