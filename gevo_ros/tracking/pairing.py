"""Association as a sensor's detections need it: with the detector's ids, and a second try for what does not fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.numerics.columns import join, take
from gevo_ros.tracking import extent
from gevo_ros.tracking.association import STRANGER, Matching, associate, candidates
from gevo_ros.tracking.gating import Pairs
from gevo_ros.tracking.polar import Polar
from gevo_ros.tracking.scan import UNNAMED, Scan, Taken
from gevo_ros.tracking.sensors import POLAR_HALF, Sensor
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import BRIEF, TENTATIVE_MISSES, Tracker
from gevo_ros.values import SECOND

_NAMED_REACH = 4.0
"""A detector's id widens the gate of the track that had it by this factor, and outbids any other pair."""
_IDS_FADE, _IDS_DOUBTED = 0.99, 0.5
"""With these, one id that contradicts the positions has all ids ignored for 70 looks."""
_RETURN = 0.7
"""The NIS within which an expired track takes a detection at once: a probability of 0.3. Others must be revived."""
_HIDDEN = 3.0
"""What each of a track's last two misses costs a pair, a probability of 0.22: a hidden target tends to stay so.

A tentative track pays both, so that it does not starve the established track whose outlier started it.
"""
_DOUBT = 4.0
"""The most that it costs a pair that its track, or its detection, may not be real: a probability of 0.14."""
_FAST = 4.0
"""The speeds of new targets have a heavy tail: a few are this many times `model.speed`."""
_WEAK_NOISE = 3.0
"""The factor on the variance of the weakest detections, which detectors also place worst."""


class Pairing(NamedTuple):
    """Which detection each track takes."""

    taken: Taken
    pairs: Pairs
    guessed: Bools
    """The pair holds only if the track, which had one detection, is fast."""

    def likelihoods(self) -> Floats:
        """Return the logarithm of each pair's density, for each m² or m³, if the detections are positions."""
        H = self.taken.scan.measured.H
        whitening = np.linalg.slogdet(H[:, :, : (d := H.shape[1])])[1]
        density: Floats = whitening - 0.5 * (self.pairs.nis + self.pairs.volume + d * math.log(math.tau))
        return density


def pair(tracker: Tracker, table: Table, scan: Scan, now: int, source: int, number: int, sensor: Sensor) -> Pairing:
    """Return the most likely matching for the sensor with this `number`. Tracks that turn out fast are loosened."""
    expired = table.seen < now - max(tracker.coast, BRIEF // 2)
    within = partial(candidates, table, scan, tracks=np.arange(len(table.x)), entries=np.arange(len(scan.evidence)))
    matching = _match(tracker, table, scan, within, expired, source, sensor)
    pairs, guessed, shared = matching.pairs, np.zeros(len(matching.pairs.track), dtype=np.bool_), 0
    if len(pairs.track) < len(table.x) and len(scan.evidence):
        if len(pairs.track) < len(scan.evidence):
            more, fast = _retry(tracker, table, scan, pairs, expired, now, number)
            pairs, guessed = join([pairs, more]), np.concatenate([guessed, fast])
        if scan.boxes is not None and len((group := extent.unresolved(tracker, table, scan, pairs, now)).track):
            kept = (~np.isin(pairs.other, group.other)).nonzero()[0]
            pairs, shared = join([take(pairs, kept), group]), len(group.track)
            guessed = np.append(guessed[kept], np.zeros(shared, dtype=np.bool_))
    taken = scan.take(pairs.other)
    if len(pairs.track):
        weights = np.minimum(np.exp(taken.evidence - 1.0), 1.0)
        if some(weights < 1.0):
            factors = 1.0 / np.maximum(weights, 1 / _WEAK_NOISE)
            taken = taken._replace(measured=taken.measured.scaled(factors, scan.measured.z.shape[1]))
        taken = _hedged(taken, pairs, matching, scan)
        if taken.boxes is not None:
            taken = extent.fit(table, pairs.track, taken, weights, shared)
    return Pairing(Taken(pairs.track, pairs.other, taken), pairs, guessed)


def pair_polar(
    tracker: Tracker, table: Table, scan: Scan, polar: Polar, now: int, source: int, sensor: Sensor
) -> Pairing:
    """Return the same for rays or ranges, which say too little to bring back a track that has expired.

    Nor do they go to one that the same look has just given a position.
    """
    d, expired = table.dimensions, ~tracker.alive(table, now)
    rows = (~expired & ((table.own_seen < now) | (table.sensor ^ sensor.number != POLAR_HALF))).nonzero()[0]

    def within(gates: Floats) -> Pairs:
        pairs = polar.gated(table.x[rows], table.P[rows], gates, d)
        return pairs._replace(track=rows[pairs.track])

    pairs = _match(tracker, table, scan, within, expired, source, sensor).pairs
    taken = scan.take(pairs.other)
    if len(pairs.track):
        taken = taken._replace(measured=take(polar, pairs.other).about(table.x[pairs.track], table.P[pairs.track], d))
    return Pairing(Taken(pairs.track, pairs.other, taken), pairs, np.zeros(len(pairs.track), dtype=np.bool_))


def _match(
    tracker: Tracker,
    table: Table,
    scan: Scan,
    within: Callable[[Floats], Pairs],
    expired: Bools,
    source: int,
    sensor: Sensor,
) -> Matching:
    """Choose among the pairs that lie `within` the gates."""
    gates = tracker.gates
    pairs = within(gates if scan.names is None else gates * _NAMED_REACH)
    lost = (expired | (table.missed >= TENTATIVE_MISSES))[pairs.track]
    prior = (STRANGER - _RETURN) * expired[pairs.track]
    if scan.names is not None:
        gate, names = float(gates[scan.measured.z.shape[1]]), table.names[:, source]
        same = (names[pairs.track] == scan.names[pairs.other]) & (scan.names[pairs.other] != UNNAMED)
        sensor.wrong_ids = _IDS_FADE * sensor.wrong_ids + _contradicted(pairs, same, names, scan.names, gate)
        same &= sensor.wrong_ids < _IDS_DOUBTED
        prior = np.where(same, -(1 + _NAMED_REACH) * max(gate, STRANGER), np.where(pairs.nis > gate, np.inf, prior))
        lost &= ~same

    def preference(rivals: Pairs) -> Floats:
        rows = rivals.track
        odds = np.array([table.odds.take(rows, 0).max(axis=1), scan.evidence[rivals.other]])
        misses = np.where(table.hits[rows] >= tracker.confirm, np.minimum(table.missed[rows], 2), 2)
        costs: Floats = (np.minimum(2.0 * np.log1p(np.exp(-odds)), _DOUBT) - _DOUBT).sum(axis=0) + _HIDDEN * misses
        return costs

    return associate(table, scan, pairs, lost, prior, preference)


def _retry(
    tracker: Tracker, table: Table, scan: Scan, found: Pairs, expired: Bools, now: int, number: int
) -> tuple[Pairs, Bools]:
    """Match what is left under the model's heavy tails: a large object seen from another side, or a fast new one."""
    free, left = ~expired, np.ones(len(scan.evidence), dtype=np.bool_)
    free[found.track] = left[found.other] = False
    lone = free & (table.own_seen == table.born) & (table.sensor == number) & (table.missed == 0) & ~table.proven
    if scan.boxes is None:
        free = lone
    if not len(rows := free.nonzero()[0]):
        return take(found, rows), lone[rows]
    kick = np.zeros((len(rows), *table.P.shape[1:]))
    if some(lone):
        kick = (_FAST**2 - 1) * tracker.motion.kick((now - table.born[rows]) / SECOND) * lone[rows, None, None]
    spread = kick if (slack := tracker.slack(table, rows)) is None else kick + slack
    pairs = candidates(table, scan, tracker.gates, tracks=rows, entries=left.nonzero()[0], spread=spread)
    prior = np.where(lone[pairs.track] & (scan.evidence[pairs.other] < 0), np.inf, 0.0)
    pairs = associate(table, scan, pairs, np.ones(len(prior), dtype=np.bool_), prior).pairs
    if some(lone):
        table.P[pairs.track] += kick[np.searchsorted(rows, pairs.track)]
    # Where one detection confirms a track, a wrong guess costs no time, and a second track would be published.
    return pairs, lone[pairs.track] & (tracker.confirm > 1)


def _hedged(taken: Scan, pairs: Pairs, matching: Matching, scan: Scan) -> Scan:
    """Weigh in the detections that each track might have had instead, as joint probabilistic data association does.

    Targets that pass close then carry on by their velocities, where a firm choice would bounce them off each other.
    """
    if matching.rivals is None or matching.chances is None:
        return taken
    place = np.full(max(pairs.track.max(), matching.rivals.track.max(initial=0)) + 1, -1)
    place[pairs.track] = np.arange(len(pairs.track))
    each = place[matching.rivals.track]
    if not some(weighty := (each >= 0) & (matching.chances > 1e-4)):
        return taken
    each, m = each[weighty], scan.measured.z.shape[1]
    gaps = scan.measured.x[matching.rivals.other[weighty], :m] - taken.measured.x[each, :m]
    mean, square = np.zeros((len(pairs.track), m)), np.zeros((len(pairs.track), m, m))
    np.add.at(mean, each, weighted := matching.chances[weighty, None] * gaps)
    np.add.at(square, each, weighted[:, :, None] * gaps[:, None])
    return taken._replace(measured=taken.measured.shifted(mean).widened(square))


def _contradicted(pairs: Pairs, same: Bools, names: Ints, given: Ints, gate: float) -> bool:
    """Return whether some detection clearly is of one track with an id, while its own id names another."""
    named = np.where((given != UNNAMED) & np.isin(given, names), gate * _NAMED_REACH, -np.inf)
    named[pairs.other[same]] = pairs.nis[same]
    rival = ~same & (names[pairs.track] != UNNAMED) & (pairs.nis < gate / 2)
    return bool(some(rival & (pairs.nis + STRANGER / 2 < named[pairs.other])))
