"""Whether each track is real, as log-odds: detections add to them, and looks that find nothing take away.

A robot's own evidence and its peers' are kept apart, so that robots cannot talk each other into a ghost, and a sensor
that has lost sight of a target does not erase what another still sees.
"""

from __future__ import annotations

import math
from typing import Final

import numpy as np
from scipy.special import expit

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.tracking.table import Table

LIKELY: Final = 0.7
"""A track is published from these odds up: a probability of 0.67."""
SURE: Final = 6.0
"""No odds are higher, so that a target that is gone is given up after a bounded number of looks."""
CLEAR: Final = 2.5
"""The most that one detection adds. One with no score adds this much, unless clutter could as well explain it."""
HOPELESS: Final = -3.0
"""Misses and weak detections take no track below this, so that a few good detections can still make it."""
MISS: Final = 0.6
"""What a look without the target takes away. It is small because misses come in runs, as when a target is hidden."""
UNSTATED: Final = 4.0
"""The odds of a track that a peer has confirmed without saying how sure it is."""
_REAL_BIRTHS = 0.05
"""Targets a look that are presumed to be new, against which a sensor's clutter is weighed."""
_CANDID = 0.25
"""The share of weak detections from which a detector is taken to report all that it doubts."""
_TENTATIVE = 0.5
"""The same for one that it has not confirmed, or has come to doubt."""


def evidence(scores: Floats | None, neutral: float, count: int) -> Floats:
    """Return the log-odds that each detection adds: its score's logit, less that of the `neutral` score.

    Detectors without scores fill in 0 or 1, so only values in between count as scores.
    """
    if scores is None or not (scored := (scores > 0) & (scores < 1)).any():
        return np.full(count, CLEAR)
    relative = _logit(np.where(scored, scores, 0.5)) - _logit(np.array(neutral))
    return np.where(scored, np.minimum(np.maximum(relative, -MISS), CLEAR), CLEAR)


def total(table: Table) -> Floats:
    """Return the odds by all evidence. Doubt on one side does not count against the other."""
    return np.where(table.vouched > 0, table.vouched + np.maximum(table.odds, 0.0), table.odds)


def probability(table: Table) -> Floats:
    """Return the probability that each track is real."""
    real: Floats = expit(total(table))
    return real


def doubt(table: Table, rows: Ints, clutter: float) -> None:
    """Give new tracks their first odds, from a sensor that starts so many false ones a look."""
    table.odds[rows] = -math.log1p(clutter / _REAL_BIRTHS)


def hit(table: Table, rows: Ints, amounts: Floats) -> None:
    """Add the evidence of detections. However weak, they keep a track going that has been proven real."""
    odds = np.maximum(table.odds[rows] + amounts, np.where(table.proven[rows], LIKELY, _floor(table, rows)))
    table.odds[rows] = np.minimum(odds, SURE)
    table.proven[rows] |= odds >= SURE


def miss(table: Table, rows: Ints, share: Floats, hidden: Bools, weak_share: float) -> None:
    """Count some `share` of a look against each of these tracks.

    It says nothing of a `hidden` one, unless the detector reports even the objects that it doubts or sees in part.
    Of such a detector every miss says more.
    """
    cost = MISS * ~hidden + (CLEAR - MISS) * min(weak_share / _CANDID, 1.0)
    table.odds[rows] = np.maximum(table.odds[rows] - share * cost, _floor(table, rows))


def vouch(table: Table, rows: Ints, confidence: Floats, tentative: Bools, seen: Ints, speaker: int) -> None:
    """Take a peer's word for some tracks, if it last spoke for them, is surer, or has newer evidence."""
    odds = np.where(tentative, _TENTATIVE, UNSTATED)
    if (stated := ~np.isnan(confidence)).any():
        odds[stated] = np.minimum(np.maximum(_logit(confidence[stated]), 0.0), SURE)
    newer = (seen >= table.vouched_at[rows]) & (odds >= LIKELY)
    taken = newer | (odds > table.vouched[rows]) | (table.voucher[rows] == speaker)
    rows = rows[taken]
    table.vouched[rows], table.voucher[rows] = odds[taken], speaker
    table.vouched_at[rows] = np.maximum(table.vouched_at[rows], seen[taken])


def _floor(table: Table, rows: Ints) -> Floats:
    return np.minimum(table.odds[rows], HOPELESS)


def _logit(probability: Floats) -> Floats:
    odds: Floats = np.log((probability + 1e-9) / (1.0 - probability + 1e-9))
    return odds
