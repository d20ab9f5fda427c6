"""Each track's class, by a fading vote between the leading class and one rival."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.tracking.table import Table

_FADE = 0.95
"""Weight of each vote against the next. A steadier class takes longer to correct."""
_DOUBT = 0.15
"""Votes for some other class that every track starts with."""


def vote(table: Table, rows: Ints, labels: NDArray[Any], weights: Floats) -> None:
    """Count one label for each of these tracks. An empty one is no vote."""
    if not every(named := labels != ""):
        rows, labels, weights = rows[named], labels[named], weights[named]
    votes = _FADE * table.votes.take(rows, 0)
    leads = table.labels[rows, 0] == labels
    votes[:, 0] += leads * weights
    if not every(leads):
        held = table.labels[rows]
        votes[:, 1] += ~leads * weights * np.where(held[:, 1] == labels, 1.0, -1.0)
        ousted = votes[:, 1] < 0  # A third class wears the rival down, and then takes its place.
        held[ousted, 1], votes[ousted, 1] = labels[ousted], weights[ousted]
        won = votes[:, 1] > votes[:, 0]
        held[won], votes[won] = held[won, ::-1], votes[won, ::-1]
        table.labels[rows] = held
    table.votes[rows] = votes


def differ(a: NDArray[Any], b: NDArray[Any]) -> Bools:
    """Return where two labels are both known, and not the same."""
    different: Bools = a != b
    return different & (a != "") & (b != "") if some(different) else different


def mismatch(table: Table, rows: Ints, labels: NDArray[Any]) -> Floats:
    """Return -2 log of how much less likely each track is to get this label than its leading one."""
    costs = np.zeros(len(rows))
    if some(other := differ(table.labels[rows, 0], labels)):
        rows = rows[other]
        rival = table.votes[rows, 1] * (table.labels[rows, 1] == labels[other])
        costs[other] = 2.0 * np.log((table.votes[rows, 0] + _DOUBT) / (rival + _DOUBT))
    return costs
