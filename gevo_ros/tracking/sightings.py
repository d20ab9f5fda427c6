"""Decides which track each detection is of, by position, size, class and the detector's ids."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.tracking import boxes, classes, existence
from gevo_ros.tracking.association import Pairs, assign, contested, gated, mahalanobis, nearby
from gevo_ros.tracking.table import Table
from gevo_ros.values import Detections

_TAG_REACH = 4.0
"""A detector's id widens the gate of the track that had it by this factor, and outbids any other pair."""
_CONTRADICTION = 9.0
"""An id contradicts the positions if another track is nearer than the one that it names by this much d²."""
_LOST = 2
"""After this many misses, an object of another class in a track's place is a stranger."""
_RETURN = 2.0
"""The d² within which a track that has expired takes a detection at once. Others must first prove to be the same."""


class Sightings(NamedTuple):
    """One message's detections, as columns."""

    z: Floats
    R: Floats
    """Of all their error."""
    evidence: Floats
    """The log-odds that each adds. A weak one's are negative."""
    boxes: Floats | None
    labels: NDArray[Any] | None
    tags: Ints | None

    @staticmethod
    def from_detections(seen: Detections, neutral: float) -> Sightings:
        """Prepare a message whose detector means "as likely real as not" by the score `neutral`."""
        names = None if seen.ids is None else [name and seen.sensor + name for name in seen.ids]
        return Sightings(
            seen.values,
            seen.covariances if seen.persistent is None else seen.covariances + seen.persistent,
            existence.evidence(None if seen.filtered else seen.scores, neutral, len(seen.values)),
            boxes.from_detections(seen),
            None if seen.classes is None else np.array(seen.classes, dtype=object),
            None if names is None else np.array([zlib.crc32(name.encode(errors="replace")) for name in names]),
        )


def candidates(table: Table, seen: Sightings, gate: float, expired: Bools, dimensions: int) -> Pairs:
    """Return the pairs that could be one object; with ids, also some that lie outside the gate."""
    d, P, reach = dimensions, table.P, gate if seen.tags is None else gate * _TAG_REACH
    if seen.boxes is not None:
        P = P.copy()
        P[:, :d, :d] += boxes.slack(table.boxes, d)
    pairs = gated(table.x, P, seen.z, seen.R, reach, d)
    if seen.boxes is not None and len(pairs.track):
        # The slack lets a pair in, but one that fits without it is the likelier.
        S = table.P[pairs.track, : seen.z.shape[1], : seen.z.shape[1]] + seen.R[pairs.other]
        distance = mahalanobis(seen.z[pairs.other] - table.x[pairs.track, : seen.z.shape[1]], S)
        spread = np.linalg.slogdet(S)[1]
        pairs = pairs._replace(
            distance=np.minimum(distance, pairs.distance + pairs.spread - spread + 4.0).clip(
                max=np.maximum(gate * 0.99, pairs.distance)
            ),
            spread=spread,
        )
    gone = expired[pairs.track]
    if not (lost := gone | (table.missed[pairs.track] >= _LOST)).any():
        return pairs
    named = False if seen.tags is None else (table.tags[pairs.track] == seen.tags[pairs.other, None]).any(axis=1)
    refused = gone & (pairs.distance > _RETURN) & ~(named & (seen.tags is not None and seen.tags[pairs.other] != 0))
    return take(pairs, (~(refused | (lost & strangers(table, pairs.track, seen, pairs.other)))).nonzero()[0])


def strangers(table: Table, rows: Ints, seen: Sightings, used: Ints) -> Bools:
    """Return which detections look like another object than their track's."""
    strange = np.zeros(len(rows), dtype=np.bool_)
    if seen.labels is not None:
        strange |= classes.mismatch(table, rows, seen.labels[used]) > 4.0
    if seen.boxes is not None:
        strange |= boxes.mismatch(table.boxes[rows], seen.boxes[used]) >= 7.0
    return strange


def choose(
    table: Table, seen: Sightings, pairs: Pairs, gate: float, tags: Ints, *, ids_hold: bool
) -> tuple[Pairs, bool]:
    """Return the most likely matching, and whether the ids, which the tracks last had as `tags`, contradict it."""
    bonus, wrong_ids = np.zeros(len(pairs.track)), False
    if seen.tags is not None and len(pairs.track):
        same = (tags[pairs.track] == seen.tags[pairs.other]) & (seen.tags[pairs.other] != 0)
        wrong_ids = _contradicted(pairs, same, tags, seen.tags, gate)
        same &= ids_hold and not wrong_ids
        kept = (same | (pairs.distance <= gate)).nonzero()[0]
        pairs, bonus = take(pairs, kept), same[kept] * gate * (1 + _TAG_REACH)
    if len(pairs.track) < 2 or not contested(pairs).any():
        return pairs, wrong_ids
    # The terms are -2 log of probabilities. They rank the pairs, and never outweigh the gate.
    cost = np.minimum(2.0 * np.log1p(np.exp(-existence.total(table)[pairs.track])), 4.0)
    cost += 2.0 * np.log1p(np.exp(-seen.evidence[pairs.other]))
    if seen.labels is not None:
        cost += classes.mismatch(table, pairs.track, seen.labels[pairs.other])
    if seen.boxes is not None:
        cost += boxes.mismatch(table.boxes[pairs.track], seen.boxes[pairs.other])
    rows, used = assign(pairs, gate + 8.0, bonus - cost)
    partner = np.full(len(table.key), -1)
    partner[rows] = used
    return take(pairs, (partner[pairs.track] == pairs.other).nonzero()[0]), wrong_ids


def explained(table: Table, rows: Ints, seen: Sightings, left: Ints, dimensions: int) -> Bools:
    """Return which detections are a second box, or a part, of one of these tracks or of a stronger detection."""
    inside = np.zeros(len(left), dtype=np.bool_)
    if seen.boxes is None or len(rows) + len(left) < 2:
        return inside
    d, labels = dimensions, np.full(len(left), "", dtype=object) if seen.labels is None else seen.labels[left]
    centres = np.concatenate([table.x[rows, :d], seen.z[left, :d]])
    wholes, names = np.concatenate([table.boxes[rows], seen.boxes[left]]), np.concatenate([table.label[rows], labels])
    rank = np.empty(len(wholes))
    rank[: len(rows)] = np.inf
    rank[len(rows) :] = np.lexsort((-left, seen.boxes[left, :2].prod(axis=1), seen.evidence[left])).argsort()
    whole, part = nearby(centres, np.square(wholes[:, :3]).sum(axis=1) / 4, seen.z[left, :d], np.zeros(len(left)))
    stronger = rank[whole] > rank[len(rows) + part]
    if len(whole := whole[stronger]):
        part = part[stronger]
        same = ~classes.differ(names[whole], labels[part]) | boxes.comparable(wholes[whole], seen.boxes[left[part]])
        inside[part[same & boxes.contains(wholes[whole], seen.z[left[part], :d] - centres[whole])]] = True
    return inside


def _contradicted(pairs: Pairs, same: Bools, tags: Ints, given: Ints, gate: float) -> bool:
    """Return whether some detection clearly is of one track with an id, while its own id names another."""
    named = np.where((given != 0) & np.isin(given, tags), gate * _TAG_REACH, -np.inf)
    named[pairs.other[same]] = pairs.distance[same]
    rival = ~same & (tags[pairs.track] != 0) & (pairs.distance < gate / 2)
    return bool((rival & (pairs.distance + _CONTRADICTION < named[pairs.other])).any())
