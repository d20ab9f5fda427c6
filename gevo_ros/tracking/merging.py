"""Joins tracks that turn out to follow one target."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gevo_ros.fusion import update
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.linalg import apply, weighted_trace, whitener
from gevo_ros.tracking import boxes, classes
from gevo_ros.tracking.association import mahalanobis, nearby
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND

_SAME = 0.4
"""Share of the gate, in d², within which two tracks are one. Of the default gate it holds some 90% of duplicates."""
_SAME_LATER = 0.25
"""The share of that for tracks that have long been apart. True duplicates get so close in a third of the frames."""
_REACH = 0.3
"""Share of its narrower side by which a box's centre may lie outside another's and still be of the same object."""
_SMALL = 1.0
"""Metres below which the boxes of two objects may well overlap, as those of a person and a chair do."""
_TURN = SECOND // 3
"""The longest gap between the end of one track and the start of another in which a target may have turned."""


def duplicates(
    table: Table, tracker: Tracker, now: int, apart: Callable[[Ints, Ints], Bools]
) -> tuple[Ints, Ints] | None:
    """Return the older and the newer of each two tracks that are one. `apart` says which others know to be two."""
    if len(table.key) < 2:
        return None
    rows = tracker.confirmed(table).nonzero()[0]
    if len(rows) < 2:
        return None
    d, x, P = tracker.motion.dimensions, table.x[rows], table.P[rows]
    gate, young = _SAME * tracker.gates[tracker.motion.size], table.fresh[rows].any()
    # No two tracks can be one unless they are this near.
    reach = gate * weighted_trace(P[:, :d, :d], None) + np.square(table.boxes[rows, :2]).sum(axis=1) / 3
    if young:
        reach += gate * d * (tracker.motion.speed * np.minimum(now - table.seen[rows], tracker.coast) / SECOND) ** 2
    a, b = nearby(x[:, :d], reach, x[:, :d], reach)
    older, newer = rows[a[a < b]], rows[b[a < b]]
    if not len(older):
        return None
    distance = _distance(table, tracker, older, newer, now)
    two = _seen_apart(table, older, newer) | apart(older, newer)
    same = (distance <= gate * _leeway(table, tracker, older, newer)) & ~two
    same |= _overlap(table, tracker, older, newer, two, now)
    if not same.any():
        return None
    same &= ~_strangers(table, older, newer)
    order = np.argsort(distance)
    older, newer, same = older[order], newer[order], same[order]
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


def absorb(table: Table, kept: Ints, gone: Ints) -> None:
    """Give the kept tracks all that their duplicates hold."""
    V = whitener(table.P[gone])
    x, P = update("ci", table.x[kept], table.P[kept], apply(V, table.x[gone] - table.x[kept]), V, None)
    # Where one has only taken over from the other, or is only a part of it, the better one stands alone.
    old, new = table.boxes[kept], table.boxes[gone]
    replaced = (table.seen[kept] < table.born[gone]) | boxes.larger(new, old)
    best, alone = np.where(replaced, gone, kept), replaced | (boxes.larger(old, new) & (new[:, 0] > 0))
    table.correct(kept, np.where(alone[:, None], table.x[best], x), np.where(alone[:, None, None], table.P[best], P))
    table.boxes[kept], table.facing[kept] = table.boxes[best], table.facing[best]
    for column in (table.seen, table.odds, table.proven, table.vouched, table.vouched_at, table.agility):
        column[kept] = np.maximum(column[kept], column[gone])
    classes.vote(table, kept, table.label[gone], table.votes[gone, 0])
    fresher = table.own_seen[gone] > table.own_seen[kept]
    for column in (table.own_seen, table.sensor, table.missed, table.tags):
        column[kept[fresher]] = column[gone[fresher]]


def _distance(table: Table, tracker: Tracker, older: Ints, newer: Ints, now: int) -> Floats:
    """Return d² between the states; infinite if one has expired, unless the newer has just been confirmed in its stead.

    A track that begins just as another is lost may be its target after a sharp turn, so there the velocity may jump.
    """
    S, gap = table.P[older] + table.P[newer], table.born[newer] - table.seen[older]
    successor = table.fresh[newer] & (gap > 0)
    if len(turned := (successor & (gap <= _TURN)).nonzero()[0]):
        S[turned] += tracker.motion.kick((now - table.seen[older[turned]]) / SECOND)
    alive = tracker.alive(table, now)
    return np.where(alive[newer] & (alive[older] | successor), mahalanobis(table.x[newer] - table.x[older], S), np.inf)


def _seen_apart(table: Table, a: Ints, b: Ints) -> Bools:
    """Return which pairs one sensor last saw as two objects at once."""
    apart: Bools = (
        (table.sensor[a] >= 0) & (table.sensor[a] == table.sensor[b]) & (table.own_seen[a] == table.own_seen[b])
    )
    return apart


def _leeway(table: Table, tracker: Tracker, a: Ints, b: Ints) -> Floats:
    """Return the share of the usual distance within which two tracks are one.

    Two that have long been followed side by side are more likely passing each other, above all if one is hidden.
    """
    together = np.minimum(table.seen[a], table.seen[b]) - np.maximum(table.born[a], table.born[b])
    hidden = np.abs(table.seen[a] - table.seen[b]) > tracker.coast // 8
    return np.where(together > tracker.coast // 2, np.where(hidden, 0.0, _SAME_LATER), 1.0)


def _overlap(table: Table, tracker: Tracker, a: Ints, b: Ints, two: Bools, now: int) -> Bools:
    """Return which pairs move alike and surely overlap, as two solid objects cannot.

    If someone has seen them as `two`, one's centre must lie inside the other's box.
    """
    d, S, gap = tracker.motion.dimensions, table.P[a] + table.P[b], table.x[b] - table.x[a]
    margins = np.sqrt(weighted_trace(S[:, :d, :d], None))
    margins -= ~two * _REACH * np.minimum(table.boxes[a, :2].min(axis=1), table.boxes[b, :2].min(axis=1))
    inside = boxes.contains(table.boxes[a], gap[:, :d], margins) | boxes.contains(table.boxes[b], gap[:, :d], margins)
    if inside.any():
        alive, v = tracker.alive(table, now), slice(d, 2 * d)
        inside &= alive[a] & alive[b] & (mahalanobis(gap[:, v], S[:, v, v]) < tracker.gates[d])
    return inside


def _strangers(table: Table, older: Ints, newer: Ints) -> Bools:
    """Return which pairs look too different. One object may have two labels at once, but not one after the other."""
    a, b, other_class = table.boxes[older], table.boxes[newer], classes.differ(table.label[older], table.label[newer])
    successor = table.seen[older] < table.born[newer]
    small = a[:, :2].max(axis=1) < _SMALL
    unlike = other_class & ((small & _seen_apart(table, older, newer)) | ~boxes.comparable(a, b))
    return np.where(successor, other_class | (boxes.mismatch(a, b) >= boxes.UNLIKE), unlike)
