"""Joins tracks that turn out to follow one target."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gevo_ros.fusion import update
from gevo_ros.numerics.arrays import Bools, Ints
from gevo_ros.numerics.linalg import apply, whitener
from gevo_ros.tracking.association import gated
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker

_SAME = 0.4
"""Share of the gate, in d², within which two tracks are one. Of the default gate it holds some 90% of duplicates."""


def duplicates(
    table: Table, tracker: Tracker, now: int, apart: Callable[[Ints, Ints], Bools]
) -> tuple[Ints, Ints] | None:
    """Return the older and the newer of each two tracks that are one. `apart` says which others know to be two."""
    if len(table.key) < 2:
        return None
    rows = (tracker.confirmed(table) & tracker.alive(table, now)).nonzero()[0]
    if len(rows) < 2:
        return None
    x, P = table.x[rows], table.P[rows]
    pairs = gated(x, P, x, P, _SAME * tracker.gates[tracker.motion.size], tracker.motion.dimensions, ordered=True)
    if not len(pairs.track):
        return None
    order = np.argsort(pairs.distance)
    older, newer = rows[pairs.track[order]], rows[pairs.other[order]]
    same = ~(_seen_apart(table, older, newer) | apart(older, newer))
    taken: set[int] = set()
    chosen = []
    for pair in zip(older[same].tolist(), newer[same].tolist(), strict=True):
        if taken.isdisjoint(pair):
            taken.update(pair)
            chosen.append(pair)
    if not chosen:
        return None
    older, newer = np.array(chosen).T
    return older, newer


def _seen_apart(table: Table, a: Ints, b: Ints) -> Bools:
    """Return which pairs one input last saw as two objects at once."""
    apart: Bools = (
        (table.source[a] >= 0) & (table.source[a] == table.source[b]) & (table.own_seen[a] == table.own_seen[b])
    )
    return apart


def absorb(table: Table, kept: Ints, gone: Ints) -> None:
    """Give the kept tracks all that their duplicates hold."""
    V = whitener(table.P[gone])
    residual = apply(V, table.x[gone] - table.x[kept])
    table.x[kept], table.P[kept] = update("ci", table.x[kept], table.P[kept], residual, V, None)
    table.seen[kept] = np.maximum(table.seen[kept], table.seen[gone])
    table.label[kept] = np.where(table.label[kept] != "", table.label[kept], table.label[gone])
    fresher = table.own_seen[gone] > table.own_seen[kept]
    for column in (table.own_seen, table.source, table.missed, table.size, table.tags):
        column[kept[fresher]] = column[gone[fresher]]
