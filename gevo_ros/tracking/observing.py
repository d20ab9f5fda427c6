"""One look by one sensor: it updates the tracks that were detected, counts against the others, and starts new ones."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from gevo_ros.limits import MAX_TRACKS
from gevo_ros.numerics.arrays import Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.tracking import boxes, classes, existence, kalman, manoeuvres, sightings
from gevo_ros.tracking.association import Pairs, assign, gated
from gevo_ros.tracking.relocation import relocate
from gevo_ros.tracking.sensors import Senses, Sensor
from gevo_ros.tracking.sightings import Sightings
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import TENTATIVE_MISSES, Observation, Tracker
from gevo_ros.values import SECOND, Detections

_HORIZON = 0.5
"""Seconds over which errors that persist are traded against lag."""
_FAST = 4.0
"""A new target that outruns its gate gets a second try, with this many times `model.speed`."""
_FAST_ODDS = 2.0
"""What it counts against a track that it needed that."""
_WEAK_NOISE = 3.0
"""Factor on the variance of the weakest detections, which detectors also place worst."""
_REAL_BIRTHS = 0.05
"""Targets a look that are presumed to be new, against which a sensor's clutter is weighed."""


def concerns(table: Table, senses: Senses, seen: Detections) -> bool:
    """Return whether a message can change anything. An empty one only counts against the tracks that its sensor saw."""
    if len(seen.values):
        return True
    number, sensor = senses.sensor(seen)
    return sensor.is_look(seen) and bool((table.sensor == number).any())


def observe(
    tracker: Tracker, table: Table, senses: Senses, seen: Detections, first_key: int, drops: Counter[str]
) -> Observation:
    """Take one message into a table that holds for its stamp. New tracks get keys from `first_key` on."""
    d, (number, sensor) = tracker.motion.dimensions, senses.sensor(seen)
    moved = table.key[:0]
    if seen.odometry is not None and (
        senses.creep or senses.odometry is None or (seen.odometry != senses.odometry).any()
    ):
        senses, moved = relocate(table, senses, seen.odometry, seen.stamp - 2 * tracker.coast, d)
    columns = Sightings.from_detections(seen, tracker.start_scores[seen.source])
    gate = float(tracker.gates[seen.values.shape[1]])
    pairs = sightings.candidates(table, columns, gate, table.seen < seen.stamp - max(tracker.coast, SECOND // 2), d)
    pairs, wrong_ids = sightings.choose(
        table, columns, pairs, gate, table.tags[:, seen.source], ids_hold=sensor.ids_hold
    )
    rows, used = pairs.track, pairs.other
    gains = _gains(pairs, columns, sensor, d)
    new = _newcomers(table, rows, columns, used, d)
    if len(new):
        fast = _outrunners(tracker, table, rows, number, columns, new, seen.stamp)
        rows, used = np.concatenate([rows, fast.track]), np.concatenate([used, fast.other])
        gains = np.concatenate([gains, _gains(fast, columns, sensor, d) - _FAST_ODDS])
    failed = _miss(tracker, table, rows, number)
    if len(rows):
        seen = _correct(tracker, table, rows, seen, columns, used)
    if len(new):
        held, new = len(table.key), _within_limit(new, len(table.key), drops)
        table = _start(tracker, table, first_key, columns, new, seen.stamp)
        rows, used = np.concatenate([rows, held + np.arange(len(new))]), np.concatenate([used, new])
        gains = np.concatenate([gains, columns.evidence[new] - math.log1p(sensor.clutter / _REAL_BIRTHS)])
    sensor = sensor.after(seen, seen.values[:, :d], failed, wrong_ids=wrong_ids)
    if len(seen.values):
        _record(tracker, table, rows, seen, columns, used, gains, number)
        fruitful = bool((table.hits[rows] >= tracker.confirm).any())
        sensor = sensor.judged(seen.stamp, fruitful=fruitful, weak=not fruitful and columns.evidence.max() < 0.1)
    return Observation(table, rows, used, seen, senses.with_sensor(number, sensor), moved)


def _gains(pairs: Pairs, columns: Sightings, sensor: Sensor, dimensions: int) -> Floats:
    """Return the log-odds that each match adds: no more than it is likelier as the track's than as clutter."""
    gains = columns.evidence[pairs.other]
    if (density := sensor.clutter_density(dimensions)) < 1e-12 or columns.z.shape[1] > dimensions:
        return gains
    likelihood = -0.5 * (pairs.distance + pairs.spread + dimensions * math.log(2 * math.pi))
    return np.minimum(gains, np.maximum(likelihood - math.log(density), 0.0))


def _newcomers(table: Table, rows: Ints, columns: Sightings, used: Ints, dimensions: int) -> Ints:
    """Return the detections that start a track: those left over that are not weak, nor a second box for something."""
    if len(used) == len(columns.z):
        return used[:0]
    left = columns.evidence >= 0
    left[used] = False
    new = left.nonzero()[0]
    return new[~sightings.explained(table, rows, columns, new, dimensions)] if len(new) else new


def _outrunners(
    tracker: Tracker, table: Table, rows: Ints, number: int, columns: Sightings, new: Ints, now: int
) -> Pairs:
    """Match newcomers to tracks of one detection as if those were fast, and loosen them to fit.

    Each also starts a track of its own, so that a wrong guess costs no time. The next look tells them apart.
    """
    lone = (table.own_seen == table.born) & (table.sensor == number) & (table.missed == 0) & (table.hits == 1)
    lone[rows] = False
    lone_rows, m = (lone & (table.hits < tracker.confirm)).nonzero()[0], columns.z.shape[1]
    P = table.P[lone_rows] + (_FAST**2 - 1) * tracker.motion.kick((now - table.born[lone_rows]) / SECOND)
    gate = float(tracker.gates[m])
    pairs = gated(table.x[lone_rows], P, columns.z[new], columns.R[new], gate, tracker.motion.dimensions)
    pairs = take(pairs, (~sightings.strangers(table, lone_rows[pairs.track], columns, new[pairs.other])).nonzero()[0])
    partner = np.full(len(lone_rows), -1)
    tracks, others = assign(pairs, gate)
    partner[tracks] = others
    pairs = take(pairs, (partner[pairs.track] == pairs.other).nonzero()[0])
    table.P[lone_rows[pairs.track]] = P[pairs.track]
    return pairs._replace(track=lone_rows[pairs.track], other=new[pairs.other])


def _miss(tracker: Tracker, table: Table, rows: Ints, number: int) -> int:
    """Count the look against the tracks that this sensor saw last. Return how many tentative ones it ends."""
    unseen = table.sensor == number
    unseen[rows] = False
    if not len(missed := unseen.nonzero()[0]):
        return 0
    table.missed[missed] += 1
    existence.add(table, missed, np.full(len(missed), -existence.MISS))
    return int(np.count_nonzero((table.missed[missed] == TENTATIVE_MISSES) & (table.hits[missed] < tracker.confirm)))


def _correct(
    tracker: Tracker, table: Table, rows: Ints, seen: Detections, columns: Sightings, used: Ints
) -> Detections:
    """Update the estimates and boxes. Return the detections as they were used: each where its whole object would be."""
    d, z, noise = tracker.motion.dimensions, seen.values[used], seen.covariances[used]
    weights = np.minimum(np.exp(columns.evidence[used] - 1.0), 1.0)
    noise = noise / np.maximum(weights, 1 / _WEAK_NOISE)[:, None, None]
    if columns.boxes is not None:
        before = table.boxes[rows]
        shapes, facing = boxes.aligned(columns.boxes[used], before)
        partial = boxes.partial_views(before, shapes, z[:, :2] - table.x[rows, :2])
        boxes.smooth(table, rows, shapes, facing, weights)
        if partial is not None:
            z[:, :2] -= partial[0]
            noise[:, :2, :2] += partial[1]
            # A box that grows at one end takes its centre along, which is no motion.
            change, gap = (np.abs(b[:, :2] - before[:, :2]).sum(axis=1) for b in (table.boxes[rows], shapes))
            shift = partial[0] * np.minimum(change / np.maximum(gap, 1e-9), 1.0)[:, None]
            table.x[rows, :2] += shift
            z[:, :2] += shift
    R = noise if seen.persistent is None else noise + seen.persistent[used]
    manoeuvres.adapt(table, rows, z[:, :d] - table.x[rows, :d], table.P[rows, :d, :d] + R[:, :d, :d], tracker.motion)
    x, P = table.x[rows], table.P[rows]
    if seen.persistent is None:
        table.correct(rows, *kalman.update(x, P, z, noise))
    else:
        table.correct(
            rows, *kalman.split_update(x, P, z, noise, seen.persistent[used], tracker.motion.weight(_HORIZON))
        )
    values, covariances = seen.values.copy(), seen.covariances.copy()
    values[used], covariances[used] = z, noise
    return replace(seen, values=values, covariances=covariances)


def _within_limit(new: Ints, held: int, drops: Counter[str]) -> Ints:
    room = max(MAX_TRACKS - held, 0)
    if len(new) > room:
        drops["too many tracks"] += len(new) - room
    return new[:room]


def _start(tracker: Tracker, table: Table, first_key: int, columns: Sightings, new: Ints, now: int) -> Table:
    motion, m, held = tracker.motion, columns.z.shape[1], len(table.key)
    x, P = np.zeros((len(new), motion.size)), np.tile(motion.speed**2 * np.eye(motion.size), (len(new), 1, 1))
    x[:, :m], P[:, :m, :m] = columns.z[new], columns.R[new]
    table = tracker.start(table, first_key + new, x, P, now)
    if columns.boxes is not None:
        table.boxes[held:], table.facing[held:] = columns.boxes[new], 0.5
    return table


def _record(
    tracker: Tracker,
    table: Table,
    rows: Ints,
    seen: Detections,
    columns: Sightings,
    used: Ints,
    gains: Floats,
    number: int,
) -> None:
    table.seen[rows] = table.own_seen[rows] = seen.stamp
    table.sensor[rows], table.missed[rows] = number, 0
    existence.add(table, rows, gains + existence.SURE * seen.filtered)
    tracker.count_hits(table, rows, tracker.confirm if seen.filtered else 1)
    if columns.tags is not None:
        table.tags[rows, seen.source] = columns.tags[used]
    if columns.labels is not None:
        classes.vote(table, rows, columns.labels[used], 1.0 / (1.0 + np.exp(-columns.evidence[used])))
