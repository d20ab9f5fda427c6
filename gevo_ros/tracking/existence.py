"""Whether each track's target is there, by one source's own evidence, as log-odds.

This is integrated probabilistic data association with Mušicki's "Markov chain two": a target is in sight, hidden, or
gone. A detection adds its likelihood ratio against clutter. A miss is likely only if the target is hidden or gone, so
misses count against a track until they have made it probable that it is hidden, and after that only as time passes.
`reliability.py` weighs the sources against each other.
"""

from __future__ import annotations

import math
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Floats, Ints, some
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER

LIKELY: Final = 0.7
"""A track is published from these odds up: a probability of 0.67."""
DOUBTED: Final = 3.0
"""Under these odds, a probability of 0.95, a track is in doubt."""
SURE: Final = 6.0
"""No source's odds are higher: a probability of 0.9975."""
CLEAR: Final = 2.5
"""The most that one detection adds, and what one with no score does: a probability of 0.92."""

_GRADES = np.array([LIKELY, DOUBTED])
_WEAKEST = -0.6
"""The least that one detection adds. However low its score, it is more than a miss."""
_HOPELESS = -3.0
"""Nothing takes a track below this, a probability of 0.05, so that a few good detections can bring it back."""
_HIDES, _STAYS = 0.018, 0.89
"""The probabilities, from one look to the next, that a target becomes hidden, and that a hidden one stays so."""


class Miss(NamedTuple):
    """What a miss by one sensor means."""

    detects: float
    """The probability that it detects a target in sight."""
    ends: float
    """The probability that a target has left for good since its last look."""


def evidence(scores: Floats | None, neutral: float, count: int) -> Floats:
    """Return the log-odds that each detection adds: its score's logit, less that of the `neutral` score.

    Detectors without scores fill in 0 or 1, so only values in between count as scores.
    """
    if scores is None or not some(scored := (scores > 0) & (scores < 1)):
        return np.full(count, CLEAR)
    relative = logit(np.where(scored, scores, 0.5)) - math.log((neutral + 1e-9) / (1.0 - neutral + 1e-9))
    return np.where(scored, np.minimum(np.maximum(relative, _WEAKEST), CLEAR), CLEAR)


def hit(table: Table, rows: Ints, source: int, amounts: Floats) -> None:
    """Add the evidence of detections. However weak, one shows that a target that was proven real is still there."""
    before, proven = table.odds[rows, source], table.proven[rows]
    odds = np.maximum(before + amounts, np.where(proven, LIKELY, np.minimum(before, _HOPELESS)))
    table.odds[rows, source], table.proven[rows] = np.minimum(odds, SURE), proven | (odds >= SURE)
    table.missed[rows], table.hidden[rows] = 0, 0.0


def miss(table: Table, rows: Ints, source: int, look: Miss, in_sight: Floats) -> None:
    """Count a look without them against some tracks, given the probability that each would be `in_sight`."""
    table.missed[rows] += 1
    table.hidden[rows] = hidden = _HIDES + (_STAYS - _HIDES) * table.hidden[rows]
    if not some(in_sight):
        return
    before = table.odds[rows, source]
    ratio, ends = 1.0 - look.detects * (1.0 - hidden) * in_sight, look.ends * in_sight
    gone = np.maximum(np.exp(-before) - math.exp(-SURE), 0.0) + ends  # The limit on the odds is no evidence.
    odds = -np.log(gone / (ratio * (1.0 - ends)) + math.exp(-SURE))
    floor = np.where(table.confirmed_at[rows] > NEVER, np.minimum(before, _HOPELESS), -np.inf)
    table.odds[rows, source], table.hidden[rows] = np.maximum(odds, floor), hidden / ratio


def doubt(table: Table, rows: Ints, source: int | slice, most: float | Floats) -> None:
    """Limit the odds of one or more sources on some tracks."""
    table.odds[rows, source] = np.minimum(table.odds[rows, source], most)


def own(table: Table, inputs: int) -> Floats:
    """Return the odds by this robot's sensors alone, which is all that it tells others of what it sees."""
    if inputs == 1:
        return table.odds[:, 0]
    odds = table.odds[:, :inputs]
    together: Floats = np.maximum(odds, 0.0).sum(axis=1)
    return np.where(together > 0, together, odds.min(axis=1, initial=0.0))


def together(table: Table, since: int) -> Floats:
    """Return the odds by all the sources that know of a detection `since` some time. Doubt in one counts against none.

    What a peer only passes on may have come round from anyone, so it never adds up, and counts only as the latest word.
    """
    odds = np.maximum(table.odds, 0.0) * (table.seen_by >= since)
    if not some(table.relayed):
        total: Floats = odds.sum(axis=1)
        return total
    latest = np.arange(len(odds)), (2 * np.maximum(table.seen_by, 0) - table.relayed).argmax(axis=1)
    best: Floats = np.maximum((odds * ~table.relayed).sum(axis=1), odds[latest])
    return best


def grade(odds: Floats) -> Ints:
    """Return 0 for tracks that are not shown, 1 for those that are in doubt, and 2 for the others."""
    grades: Ints = np.searchsorted(_GRADES, odds, "right")
    return grades


def logit(probability: Floats) -> Floats:
    """Return the log-odds of probabilities, which may be 0 or 1."""
    odds: Floats = np.log((probability + 1e-9) / (1.0 - probability + 1e-9))
    return odds
