"""Joins tracks that turn out to follow one target."""

from __future__ import annotations

import numpy as np

from gevo_ros._arrays import Bools, Ints
from gevo_ros._columns import take
from gevo_ros._linalg import apply, whitener
from gevo_ros.fusion import update
from gevo_ros.tracking.association import gated
from gevo_ros.tracking.table import ESTIMATE, UNBOUND, Table
from gevo_ros.tracking.tracker import Tracker

_SAME = 0.4
"""Share of the gate, in d², within which two tracks are one. Of the default gate it holds some 90% of duplicates."""


def merge(table: Table, tracker: Tracker, now: int) -> Table:
    """Return the table with each duplicate joined into the older track, which keeps its id."""
    if len(table.key) < 2:
        return table
    rows = (tracker.confirmed(table) & tracker.alive(table, now)).nonzero()[0]
    if len(rows) < 2:
        return table
    x, P = table.x[rows], table.P[rows]
    pairs = gated(x, P, x, P, _SAME * tracker.gates[tracker.motion.size], tracker.motion.dimensions, ordered=True)
    if not len(pairs.track):
        return table
    order = np.argsort(pairs.distance)
    older, newer = rows[pairs.track[order]], rows[pairs.other[order]]
    same = ~_told_apart(table, older, newer)
    taken: set[int] = set()
    chosen = []
    for pair in zip(older[same].tolist(), newer[same].tolist(), strict=True):
        if taken.isdisjoint(pair):
            taken.update(pair)
            chosen.append(pair)
    if not chosen:
        return table
    older, newer = np.array(chosen).T
    _absorb(table, older, newer)
    return take(table, np.delete(np.arange(len(table.key)), newer))


def _told_apart(table: Table, a: Ints, b: Ints) -> Bools:
    """Return which pairs some robot last held as two objects at once."""
    here = (table.source[a] >= 0) & (table.source[a] == table.source[b]) & (table.own_seen[a] == table.own_seen[b])
    there = (table.bound[a] != UNBOUND) & (table.bound[b] != UNBOUND) & (table.heard_at[a] == table.heard_at[b])
    apart: Bools = here | there.any(axis=1)
    return apart


def _absorb(table: Table, kept: Ints, gone: Ints) -> None:
    V = whitener(table.P[gone])
    residual = apply(V, table.x[gone] - table.x[kept])
    table.means[kept, ESTIMATE], table.covariances[kept, ESTIMATE] = update(
        "ci", table.x[kept], table.P[kept], residual, V, None
    )
    table.mark_shared(kept)
    table.seen[kept] = np.maximum(table.seen[kept], table.seen[gone])
    table.label[kept] = np.where(table.label[kept] != "", table.label[kept], table.label[gone])
    fresher = table.own_seen[gone] > table.own_seen[kept]
    for column in (table.own_seen, table.source, table.missed, table.size, table.tags):
        column[kept[fresher]] = column[gone[fresher]]
    fresher = table.heard_at[gone] > table.heard_at[kept]
    for column in (table.bound, table.heard_at, table.contradicted):
        column[kept] = np.where(fresher, column[gone], column[kept])
