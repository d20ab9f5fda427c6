"""Finds the track that each of a peer's estimates is about."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import find
from gevo_ros.numerics.linalg import apply, eye, transpose
from gevo_ros.receiving.bindings import UNBOUND, Bindings
from gevo_ros.receiving.heard import Heard
from gevo_ros.tracking.association import assign, gated, mahalanobis
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.wire.estimates import IDS

_CONTRADICTIONS = 3
"""Updates in a row outside the gate that end a binding."""
_BOUND_ELSEWHERE = 4.0
"""Cost of matching a track that is bound to another of the same peer's."""


class Matches(NamedTuple):
    """One entry for each estimate."""

    rows: Ints
    """The track that it is about; -1 for none."""
    compared: Ints
    """The track that it was bound or matched to, even if it then fell outside the gate; -1 for none."""
    distance: Floats
    """Its squared Mahalanobis distance from that."""


def match(table: Table, bindings: Bindings, heard: Heard, tracker: Tracker) -> Matches:
    """Go by bindings while they stay within the gate, and match the other whole estimates by distance.

    Bindings that keep failing are undone.
    """
    said, slot = heard.estimates, heard.slot
    rows = find(bindings.bound[:, slot], heard.session * IDS + said.id)
    matches = Matches(rows, rows.copy(), np.zeros(len(rows)))
    if len(bound := (rows >= 0).nonzero()[0]):
        _check_bindings(table, bindings, heard, tracker, bound, matches)
    if rows.min() < 0 and len(loose := ((rows < 0) & heard.whole).nonzero()[0]):
        gate, free = tracker.gates[tracker.motion.size], np.delete(np.arange(len(table.key)), rows[rows >= 0])
        pairs = gated(table.x[free], table.P[free], said.x[loose], said.R[loose], gate, tracker.motion.dimensions)
        taken = bindings.bound[free[pairs.track], slot] // IDS == heard.session
        track, other = assign(pairs, gate, -_BOUND_ELSEWHERE * taken)
        track, other = free[track], loose[other]
        rows[other] = matches.compared[other] = track
        matches.distance[other] = mahalanobis(said.x[other] - table.x[track], said.R[other] + table.P[track])
    return matches


def _check_bindings(
    table: Table, bindings: Bindings, heard: Heard, tracker: Tracker, bound: Ints, matches: Matches
) -> None:
    """Gate the bound estimates in the subspace that was sent."""
    said, slot, rows = heard.estimates, heard.slot, matches.rows[bound]
    m = said.m[bound]
    most = max(int(m.max()), 1)
    A = said.A[bound, :most]
    S = A @ table.P[rows] @ transpose(A) + eye(most)
    matches.distance[bound] = distance = mahalanobis(said.b[bound, :most] - apply(A, table.x[rows]), S)
    # A sighting has nothing to gate, so it stands or falls with the last update.
    outside = np.where(m > 0, distance > tracker.gates[m], bindings.contradicted[rows, slot] > 0)
    if outside.any():
        matches.rows[bound[outside]] = -1
        bindings.contradicted[rows[outside], slot] += 1
        ended = heard.whole[bound] | (bindings.contradicted[rows, slot] >= _CONTRADICTIONS)
        bindings.bound[rows[outside & ended], slot] = UNBOUND
