"""Decides which track each detection is of, by position, size, class and the detector's ids."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import join, take
from gevo_ros.tracking import boxes, classes, existence
from gevo_ros.tracking.association import Pairs, chances, contested, gated, matched
from gevo_ros.tracking.sightings import Sightings, strangers
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND

_TAG_REACH = 4.0
"""A detector's id widens the gate of the track that had it by this factor, and outbids any other pair."""
_CONTRADICTION = 9.0
"""An id contradicts the positions if another track is nearer than the one that it names by this much d²."""
_LOST = 2
"""After this many misses, an object of another class or size in a track's place is a stranger."""
_RETURN = 0.7
"""The d² within which a track that has expired takes a detection at once. Others must first prove to be the same."""
_BRIEF = SECOND // 2
"""A gap shorter than this is no absence, however short the coasting time."""
_DOUBT = 4.0
"""The most that it costs a pair that its track, or its detection, may not be real."""
_HIDDEN = 3.0
"""What each of a track's last misses costs a pair, up to two: a target that is hidden tends to stay so.

A tentative track pays both, so that it does not starve the established track whose outlier started it.
"""
_FAST = 4.0
"""A new target that outruns its gate gets a second try, with this many times `model.speed`."""


class Pairing(NamedTuple):
    """Which detection each track takes."""

    pairs: Pairs
    wrong_ids: bool
    """The detector's ids contradict the positions."""
    doubt: tuple[Ints, Floats, Floats] | None
    """Detections that may be another track's, with the mean and the mean square of how far the right one lies off."""


def pair(tracker: Tracker, table: Table, seen: Sightings, tags: Ints, now: int, *, ids_hold: bool) -> Pairing:
    """Return the most likely matching. `tags` are the detector's ids that the tracks last had."""
    d, gate = tracker.motion.dimensions, float(tracker.gates[seen.z.shape[1]])
    pairs = gated(table.x, table.P, seen.z, seen.R, gate if seen.tags is None else gate * _TAG_REACH, d)
    named, wrong_ids = np.zeros(len(pairs.track), dtype=np.bool_), False
    if seen.tags is not None:
        named = (tags[pairs.track] == seen.tags[pairs.other]) & (seen.tags[pairs.other] != 0)
        wrong_ids = _contradicted(pairs, named, tags, seen.tags, gate)
        named &= ids_hold and not wrong_ids
    absent = table.seen < now - max(tracker.coast, _BRIEF)
    if not (kept := named | _plausible(table, seen, pairs, absent, gate)).all():
        pairs, named = take(pairs, kept.nonzero()[0]), named[kept]
    doubt = None
    if len(pairs.track) > 1 and contested(pairs).any():
        bonus = named * gate * (1 + _TAG_REACH) + 2 * _DOUBT - _costs(tracker, table, seen, pairs)
        chosen = matched(pairs, gate, bonus)
        doubt = _doubt(pairs, chosen, chances(pairs, gate, bonus), seen.z)
        pairs = take(pairs, chosen.nonzero()[0])
    if seen.boxes is not None and len(pairs.track) < min(len(table.key), len(seen.z)):
        pairs = join([pairs, _overlapping(tracker, table, seen, pairs, absent)])
    return Pairing(pairs, wrong_ids, doubt)


def outrunners(tracker: Tracker, table: Table, lone: Ints, seen: Sightings, new: Ints, now: int) -> Pairs:
    """Match new detections to `lone` tracks, of one detection each, as if those were fast; and loosen them to fit.

    Each detection starts a track of its own too, so that a wrong guess costs no time. The next look tells them apart.
    """
    P = table.P[lone] + (_FAST**2 - 1) * tracker.motion.kick((now - table.born[lone]) / SECOND)
    pairs = _match_loosely(tracker, table, lone, P, seen, new)
    table.P[pairs.track] = P[np.searchsorted(lone, pairs.track)]
    return pairs


def _overlapping(tracker: Tracker, table: Table, seen: Sightings, taken: Pairs, absent: Bools) -> Pairs:
    """Match what is left over, allowing that two views of a large object disagree about its centre."""
    d, free = tracker.motion.dimensions, ~absent
    free[taken.track] = False
    rows, P = free.nonzero()[0], table.P[free]
    P[:, :d, :d] += boxes.slack(table.boxes[rows], d)
    return _match_loosely(tracker, table, rows, P, seen, np.delete(np.arange(len(seen.z)), taken.other))


def _match_loosely(tracker: Tracker, table: Table, rows: Ints, P: Floats, seen: Sightings, left: Ints) -> Pairs:
    """Match some tracks, as if their covariances were P, to those of some detections that look like them."""
    gate = float(tracker.gates[seen.z.shape[1]])
    pairs = gated(table.x[rows], P, seen.z[left], seen.R[left], gate, tracker.motion.dimensions)
    pairs = pairs._replace(track=rows[pairs.track], other=left[pairs.other])
    if not len(pairs.track):
        return pairs
    pairs = take(pairs, (~strangers(table, pairs.track, seen, pairs.other)).nonzero()[0])
    return take(pairs, matched(pairs, gate).nonzero()[0])


def _plausible(table: Table, seen: Sightings, pairs: Pairs, absent: Bools, gate: float) -> Bools:
    """Return which pairs lie within the gate, and would not give a lost track's id to a newcomer."""
    plausible: Bools = pairs.distance <= np.where(absent[pairs.track], _RETURN, gate)
    if len(lost := (absent | (table.missed >= _LOST))[pairs.track].nonzero()[0]):
        plausible[lost] &= ~strangers(table, pairs.track[lost], seen, pairs.other[lost])
    return plausible


def _costs(tracker: Tracker, table: Table, seen: Sightings, pairs: Pairs) -> Floats:
    """Return -2 log of how likely each pair is by all but its position."""
    odds = np.stack([existence.total(table)[pairs.track], seen.evidence[pairs.other]])
    costs: Floats = np.minimum(2.0 * np.log1p(np.exp(-odds)), _DOUBT).sum(axis=0)
    costs += _HIDDEN * np.where(tracker.confirmed(table), np.minimum(table.missed, 2), 2)[pairs.track]
    if seen.labels is not None:
        costs += classes.mismatch(table, pairs.track, seen.labels[pairs.other])
    if seen.boxes is not None:
        costs += boxes.mismatch(table.boxes[pairs.track], seen.boxes[pairs.other])
    return costs


def _doubt(pairs: Pairs, chosen: Bools, chance: Floats, z: Floats) -> tuple[Ints, Floats, Floats] | None:
    """Weigh in the detections that each track might have had instead, as joint probabilistic data association does.

    Targets that pass close then carry on by their velocities, where a firm choice would bounce them off each other.
    """
    partner = np.full(pairs.track.max() + 1, -1)
    partner[pairs.track[chosen]] = pairs.other[chosen]
    rivals = (~chosen & (partner[pairs.track] >= 0) & (chance > 1e-4)).nonzero()[0]
    if not len(rivals):
        return None
    taken = partner[pairs.track[rivals]]
    gaps, (used, each) = z[pairs.other[rivals]] - z[taken], np.unique(taken, return_inverse=True)
    mean, square = np.zeros((len(used), z.shape[1])), np.zeros((len(used), z.shape[1], z.shape[1]))
    np.add.at(mean, each, weighted := chance[rivals, None] * gaps)
    np.add.at(square, each, weighted[:, :, None] * gaps[:, None])
    return used, mean, square


def _contradicted(pairs: Pairs, same: Bools, tags: Ints, given: Ints, gate: float) -> bool:
    """Return whether some detection clearly is of one track with an id, while its own id names another."""
    named = np.where((given != 0) & np.isin(given, tags), gate * _TAG_REACH, -np.inf)
    named[pairs.other[same]] = pairs.distance[same]
    rival = ~same & (tags[pairs.track] != 0) & (pairs.distance < gate / 2)
    return bool((rival & (pairs.distance + _CONTRADICTION < named[pairs.other])).any())
