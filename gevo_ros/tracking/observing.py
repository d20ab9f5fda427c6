"""One look by one sensor: it updates the tracks that were detected, counts against the others, and starts new ones."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.special import expit

from gevo_ros.limits import MAX_TRACKS
from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.tracking import classes, existence
from gevo_ros.tracking.association import Pairs
from gevo_ros.tracking.correction import correct
from gevo_ros.tracking.pairing import outrunners, pair
from gevo_ros.tracking.relocation import relocate
from gevo_ros.tracking.sensors import Senses, Sensor
from gevo_ros.tracking.sightings import Sightings, newcomers
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import TENTATIVE_MISSES, Observation, Tracker
from gevo_ros.tracking.visibility import hidden, in_view
from gevo_ros.values import SECOND, Detections

_GLANCE = SECOND * 9 // 100
"""Looks that follow each other faster than this share one miss. They see much the same, or are of several sensors."""
_FAST_ODDS = 2.0
"""What it counts against a track that it outran its gate."""
_FAINT = 0.1
"""Detections that add fewer log-odds than this take too long to make a track."""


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
    tags = table.tags[:, seen.source]
    pairs, wrong_ids, doubt = pair(tracker, table, columns, tags, seen.stamp, ids_hold=sensor.ids_hold)
    rows, used, gains = pairs.track, pairs.other, _gains(pairs, columns, sensor, d)
    new = newcomers(table, rows, columns, used, d)
    if len(new) and len(lone := _lone(tracker, table, rows, number)):
        fast = outrunners(tracker, table, lone, columns, new, seen.stamp)
        rows, used = np.concatenate([rows, fast.track]), np.concatenate([used, fast.other])
        gains = np.concatenate([gains, _gains(fast, columns, sensor, d) - _FAST_ODDS])
    failed = _miss(tracker, table, rows, number, sensor, seen)
    if len(rows):
        seen = correct(tracker.motion, table, rows, _hedged(seen, doubt), columns, used)
    if len(new):
        held, new = len(table.key), _within_limit(new, len(table.key), drops)
        table = _start(tracker, table, first_key, columns, new, seen.stamp)
        rows, used = np.concatenate([rows, held + np.arange(len(new))]), np.concatenate([used, new])
        gains = np.concatenate([gains, columns.evidence[new]])
        # A faster sensor starts more false tracks, and gives each more looks for each of its next two detections.
        haste = max(_GLANCE / (sensor.period or _GLANCE), 1.0)
        existence.doubt(table, np.arange(held, len(table.key)), sensor.clutter * haste**3)
    sensor = sensor.after(
        seen, seen.values[:, :d], failed, int(np.count_nonzero(columns.evidence < 0)), wrong_ids=wrong_ids
    )
    if len(seen.values):
        _record(tracker, table, rows, seen, columns, used, gains, number)
        fruitful = bool((table.hits[rows] >= tracker.confirm).any())
        sensor = sensor.judged(seen.stamp, fruitful=fruitful, weak=not fruitful and columns.evidence.max() < _FAINT)
    return Observation(table, rows, used, seen, senses.with_sensor(number, sensor), moved)


def _gains(pairs: Pairs, columns: Sightings, sensor: Sensor, dimensions: int) -> Floats:
    """Return the log-odds that each match adds: no more than it is likelier as the track's than as clutter."""
    gains = columns.evidence[pairs.other]
    if (density := sensor.clutter_density(dimensions)) < 1e-12 or columns.z.shape[1] > dimensions:
        return gains
    likelihood = -0.5 * (pairs.distance + pairs.spread + dimensions * math.log(2 * math.pi))
    return np.minimum(gains, np.maximum(likelihood - math.log(density), 0.0))


def _lone(tracker: Tracker, table: Table, rows: Ints, number: int) -> Ints:
    """Return the tentative tracks that this sensor started at its last look, but for `rows`."""
    lone: Bools = (
        (table.own_seen == table.born) & (table.sensor == number) & (table.missed == 0) & ~tracker.confirmed(table)
    )
    lone[rows] = False
    return lone.nonzero()[0]


def _miss(tracker: Tracker, table: Table, rows: Ints, number: int, sensor: Sensor, seen: Detections) -> int:
    """Count the look against the tracks that this sensor saw last and could see. Return how many it ends."""
    unseen = table.sensor == number
    unseen[rows] = False
    if not len(missed := unseen.nonzero()[0]):
        return 0
    tentative = table.hits[missed] < tracker.confirm
    share = np.where(tentative, 1.0, min((seen.stamp - sensor.looked_at) / _GLANCE, 1.0))
    behind = np.zeros(len(missed), dtype=np.bool_)
    if seen.viewpoint is not None and sensor.view is not None:
        share *= in_view(sensor.view, seen.viewpoint, table.x[missed])
        behind = hidden(seen.viewpoint, table.x[missed], seen.values, seen.sizes)
    existence.miss(table, missed, share, behind, sensor.weak_share)
    counted = seen.stamp - table.own_seen[missed] >= (table.missed[missed] + 1) * _GLANCE
    table.missed[missed] += counted
    return int(np.count_nonzero(counted & tentative & (table.missed[missed] == TENTATIVE_MISSES)))


def _hedged(seen: Detections, doubt: tuple[Ints, Floats, Floats] | None) -> Detections:
    if doubt is None:
        return seen
    values, covariances = seen.values.copy(), seen.covariances.copy()
    values[doubt[0]] += doubt[1]
    covariances[doubt[0]] += doubt[2]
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
    existence.hit(table, rows, gains + existence.SURE * seen.filtered)
    tracker.count_hits(table, rows, tracker.confirm if seen.filtered else 1)
    if columns.tags is not None:
        table.tags[rows, seen.source] = columns.tags[used]
    if columns.labels is not None:
        classes.vote(table, rows, columns.labels[used], expit(columns.evidence[used]))
