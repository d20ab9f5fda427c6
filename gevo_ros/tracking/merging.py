"""Joins tracks that turn out to follow one target: two at once, or a new one and one that was lost."""

from __future__ import annotations

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.numerics.columns import join, take
from gevo_ros.numerics.linalg import weighted_trace
from gevo_ros.tracking import boxes, classes
from gevo_ros.tracking.association import STRANGER, associate, candidates, crowding
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.gating import Pairs, overlapping
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.tracking.scan import Scan
from gevo_ros.tracking.table import BY_SOURCE, Table
from gevo_ros.tracking.tracker import BRIEF, Tracker
from gevo_ros.tracking.update import update
from gevo_ros.values import NEVER, SECOND

_SAME = 0.6 * STRANGER
"""The prior cost of two tracks being one, a probability of 0.004. It leaves a gate that holds 90% of duplicates."""
_PASSING = 0.9 * STRANGER
"""The same for two that have long been followed side by side."""
_VOTE = 8.0
"""What one source's count of the targets there is worth: it is wrong with a probability of 0.02."""
_REACH = 0.3
"""The share of its narrower side by which a box's centre may lie outside another's and still be of the same object."""
_SMALL = 1.0
"""Metres below which the boxes of two objects may well overlap, as those of a person and a chair do."""
_TURN = BRIEF // 3
"""The longest gap between the end of one track and the start of another in which a target may have turned."""


def duplicates(tracker: Tracker, table: Table, now: int) -> tuple[Ints, Ints]:
    """Return the older and the newer of each two tracks that are one."""
    confirmed = tracker.confirmed(table)
    living = (confirmed & tracker.alive(table, now)).nonzero()[0]
    pairs = join([_twins(tracker, table, living, now), _revivals(tracker, table, confirmed, now)])
    taken: set[int] = set()
    chosen = []
    for index in np.argsort(pairs.nis).tolist():
        if taken.isdisjoint(both := (int(pairs.track[index]), int(pairs.other[index]))):
            taken.update(both)
            chosen.append(index)
    return pairs.track[chosen], pairs.other[chosen]


def absorb(table: Table, kept: Ints, gone: Ints) -> None:
    """Give the kept tracks all that their duplicates hold."""
    x, P = update("ci", table.x[kept], table.P[kept], _as_scan(table, gone).measured, None)
    # Where one has only taken over from the other, or is only a part of it, the better one stands alone.
    old, new = table.boxes[kept], table.boxes[gone]
    replaced = (table.seen[kept] < table.born[gone]) | boxes.larger(new, old)
    best = np.where(replaced, gone, kept)
    alone = replaced | (boxes.larger(old, new) & (new[:, 0] > 0))
    table.correct(kept, np.where(alone[:, None], table.x[best], x), np.where(alone[:, None, None], table.P[best], P))
    table.boxes[kept], table.facing[kept] = table.boxes[best], table.facing[best]
    table.confirmed_at[kept] = np.minimum(table.confirmed_at[kept], table.confirmed_at[gone])
    for column in (table.seen, table.proven, table.noise_scale):
        column[kept] = np.maximum(column[kept], column[gone])
    classes.vote(table, kept, table.label[gone], table.votes[gone, 0])
    fresher = table.own_seen[gone] > table.own_seen[kept]
    for column in (table.own_seen, table.sensor, table.missed, table.hidden, table.detection, table.innovation_sum):
        column[kept[fresher]] = column[gone[fresher]]
    pair, source = ((table.seen_by[gone] > table.seen_by[kept]) | (table.heard_at[kept] == NEVER)).nonzero()
    for column in table[-BY_SOURCE:]:
        column[kept[pair], source] = column[gone[pair], source]


def _twins(tracker: Tracker, table: Table, rows: Ints, now: int) -> Pairs:
    """Associate living tracks with each other."""
    d, x = table.dimensions, table.x[rows, : table.dimensions]
    reach = tracker.gates[tracker.motion.size] * table.P[rows, :d, :d] + boxes.reach(table.boxes[rows], d)
    a, b = overlapping(x, reach, x, reach)
    if len(a) == len(rows):  # Each is near only itself.
        return Pairs(a[:0], a[:0], np.empty(0), np.empty(0))
    older, newer = (rows[np.unique(side[a < b])] for side in (a, b))
    scan, slack = _as_scan(table, newer), tracker.slack(table, older)
    pairs = candidates(table, scan, tracker.gates, tracks=older, entries=np.arange(len(newer)), spread=slack)
    pairs = take(pairs, (pairs.track < newer[pairs.other]).nonzero()[0])
    if len(pairs.track):
        prior = _prior(tracker, table, pairs.track, newer[pairs.other], now)
        prior = np.maximum(prior, crowding(table, scan, pairs, tracker.alive(table, now)))
        pairs = associate(table, scan, pairs, np.zeros(len(prior), dtype=np.bool_), prior).pairs
    return pairs._replace(other=newer[pairs.other])


def _revivals(tracker: Tracker, table: Table, confirmed: Bools, now: int) -> Pairs:
    """Associate the tracks that have just been confirmed with those that were lost before they began.

    If that was only just before, the target may have turned or been struck, so its velocity may have jumped.
    """
    fresh = (table.confirmed_at == now).nonzero()[0]
    lost = (confirmed & (table.seen < table.born[fresh].max(initial=NEVER))).nonzero()[0]
    if not len(lost):
        return Pairs(lost, lost, np.empty(0), np.empty(0))
    turned = table.seen[lost] >= table.born[fresh].min() - _TURN
    scan, kick = _as_scan(table, fresh), tracker.motion.kick((now - table.seen[lost]) / SECOND) * turned[:, None, None]
    kick[:, : table.dimensions, : table.dimensions] *= 1.25  # The moment of it is known to half of that time.
    pairs = candidates(table, scan, tracker.gates, tracks=lost, entries=np.arange(len(fresh)), spread=kick)
    gaps = table.born[fresh[pairs.other]] - table.seen[pairs.track]
    prior = np.where((gaps > 0) & ((gaps <= _TURN) | ~turned[np.searchsorted(lost, pairs.track)]), _SAME, np.inf)
    pairs = associate(table, scan, pairs, np.ones(len(prior), dtype=np.bool_), prior).pairs
    return pairs._replace(other=fresh[pairs.other])


def _as_scan(table: Table, rows: Ints) -> Scan:
    measured = Measurements.of_state(table.x[rows], table.P[rows], None, np.zeros(table.P.shape[1:]))
    return Scan(measured, np.zeros(len(rows)), table.boxes[rows], table.label[rows])


def _prior(tracker: Tracker, table: Table, a: Ints, b: Ints, now: int) -> Floats:
    """Return the cost of two tracks being one: by how long they have been apart, and how many targets each source sees.

    Whatever those say, boxes that overlap as two solid objects cannot are of one.
    """
    d, (twos, ones) = table.dimensions, _counted(tracker, table, a, b, now)
    together = np.minimum(table.seen[a], table.seen[b]) - np.maximum(table.born[a], table.born[b])
    hidden = np.abs(table.seen[a] - table.seen[b]) > tracker.coast // 8
    costs: Floats = np.where(together > tracker.coast // 2, np.where(hidden, STRANGER, _PASSING), _SAME)
    costs = np.maximum(costs + _VOTE * (twos - np.maximum(ones - 1, 0)), 0.0)
    two = (twos > 0) & (costs > _SAME)
    A, B, gap = table.boxes[a], table.boxes[b], table.x[b, :d] - table.x[a, :d]
    if some(A[:, :3]):
        margins = np.sqrt(weighted_trace((table.P[a] + table.P[b])[:, :d, :d], None))
        margins -= ~two * _REACH * np.minimum(A[:, :2].min(axis=1), B[:, :2].min(axis=1))
        costs[boxes.contains(A, gap, margins) | boxes.contains(B, gap, margins)] = 0.0
    other_class, small = classes.differ(table.label[a], table.label[b]), A[:, :2].max(axis=1) < _SMALL
    successor = table.seen[a] < table.born[b]
    costs[other_class & (successor | (small & two) | ~boxes.comparable(A, B))] = np.inf
    return costs


def _counted(tracker: Tracker, table: Table, a: Ints, b: Ints, now: int) -> tuple[Ints, Ints]:
    """Return for each pair how many sources last detected both at once, and how many only one of them."""
    first, second, own = table.seen_by[a], table.seen_by[b], slice(tracker.inputs)
    voting = (np.maximum(first, second) >= now - tracker.coast) & ~(table.relayed[a] | table.relayed[b])
    both, spoken = first == second, table.heard_at[a] == table.heard_at[b]
    both[:, own] &= (table.sensor[a] == table.sensor[b])[:, None]
    # What a peer only passes on may be the echo of a duplicate. It counts only where nobody else has a say.
    passed = ~voting.any(axis=1) & (table.relayed[a] & table.relayed[b] & spoken).any(axis=1)
    # A peer need not speak of a track each time it detects it, so it saw one only if it spoke of both, or lost one.
    known = spoken | (np.minimum(table.odds[a], table.odds[b]) < LIKELY)
    known[:, own] = True
    return (voting & both).sum(axis=1) + passed, (voting & ~both & known).sum(axis=1)
