"""Adds to a message's duties the updates that gain the most per byte."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints, some
from gevo_ros.reduction import choose_m
from gevo_ros.sending.announce import Duties
from gevo_ros.sending.budget import Allowance
from gevo_ros.sending.knapsack import allocate
from gevo_ros.wire.costs import Costs

_WORTHWHILE = 1e-3
"""An update must remove this share of the listeners' error about its track."""
_FIRST_BONUS = 1.5
"""A first announcement is worth more than its gain, since it makes cheap updates possible."""
HOPE: Final = 1.3
"""A short frame is overfilled by this factor, and cut back by the writer, which knows the true sizes."""
_FAINT = 0.05
"""A message waits until it can pay for every track whose best update gains this share of the usual gain per byte."""
RARE: Final = 4
"""A kind of update that fewer tracks have costs more bytes of its own than it saves or gains."""
_FEW_WHOLE = 12
"""Fewer whole estimates are cheaper to announce along with others than to send apart."""


class Plan(NamedTuple):
    """What to say of each track."""

    mentioned: Bools
    m: Ints
    announcement: Bools
    located: Bools
    value: Floats
    """The order in which tracks keep their place if the message turns out too long."""
    wanted: float
    """In format 2, the bytes of updates that a message should wait for."""


@dataclass(frozen=True, eq=False)
class Planner:
    """Chooses among the `sizes` of update, which are numbers of rows and start at 0."""

    sizes: Ints
    tau: float
    compact: bool
    """Costs are only estimates, and tracks with equal numbers of rows share part of theirs."""

    def plan(self, duties: Duties, losses: Floats, costs: Costs, allowance: Allowance, price: float) -> Plan:
        """Return the plan, given the listeners' error after each number of rows and what a byte must remove of it."""
        known, n = duties.known, losses.shape[1] - 1
        payload, sizes = costs.payload(allowance.available) - duties.cost, costs.track[self.sizes] * (self.sizes > 0)
        gains, first = (
            expected_gains(losses, self.sizes, self.tau),
            np.where(duties.locatable, duties.locate, self.sizes[-1]),
        )
        gains[~known] *= _FIRST_BONUS * (self.sizes == first[~known, None])
        gains[duties.announced] = gains[duties.located] = 0.0
        gains, wanted = np.maximum(gains - price * sizes, 0.0), 0.0
        if self.compact and not math.isinf(payload):
            wanted = _worth_waiting_for(gains, sizes, costs.overhead)
            steady = costs.payload(allowance.steady) - duties.cost
            payload = max(min(wanted + 0.01, HOPE * payload), min(steady, payload))
        chosen, value = allocate(gains, sizes, payload)
        if price and not duties.cost:  # The updates alone must pay for the packet.
            chosen *= gains[np.arange(len(gains)), chosen].sum() >= price * costs.overhead
        m = self.sizes[chosen]
        located = duties.located | (duties.locatable & (m > 0) & (~known | (duties.crowded & (m <= duties.locate))))
        m[located] = duties.locate
        if self.compact:
            join_rare(
                m, located, known, duties.locate, duties.locatable, n, RARE if wanted else min(RARE, len(m) // 12)
            )
        announcement = ~known & (m > 0) & ~located
        announcement[duties.announced] = True
        if duties.locate == n:
            located = m == n
            announcement |= located & (some(announcement) and np.count_nonzero(located) < _FEW_WHOLE)
        m[announcement] = n
        value[(duties.kept_alive & (m == 0)) | duties.located] = 1e100
        value[duties.announced] = 1e200 / (1 + np.arange(len(duties.announced)))
        return Plan(duties.kept_alive | (m > 0), m, announcement, located & ~announcement, value, wanted)


def expected_gains(losses: Floats, sizes: Ints, tau: float) -> Floats:
    """Return the listeners' error that each allowed size of update removes, (T, sizes)."""
    gains: Floats = losses[:, :1] - losses[:, sizes]
    if len(sizes) > 2 and len(gains):
        enough = np.searchsorted(sizes, np.maximum(choose_m(losses, tau), 1))
        gains = np.minimum(gains, gains[np.arange(len(gains)), enough, None])
    gains[gains < _WORTHWHILE * losses[:, :1]] = 0.0
    return gains


def join_rare(m: Ints, located: Bools, known: Bools, locate: int, locatable: Bools, n: int, fewest: int) -> None:
    """Give the tracks with a kind of update that is rarer than `fewest` the most common kind."""
    updated = (known & (m > 0)) | located
    kinds = np.where(located & (m < n), n + 1, m)
    counts = np.bincount(kinds[updated], minlength=n + 2)
    rare, usual = updated & ~located & (counts[kinds] < fewest), int(counts.argmax())
    if usual > n:
        located |= rare & locatable
        m[located] = locate
    else:
        m[rare] = usual


def _worth_waiting_for(gains: Floats, sizes: Ints | Floats, overhead: float) -> float:
    """Return the bytes of the updates that gain more than the same bytes would by paying for more frequent messages."""
    best = 1 + (gains[:, 1:] / sizes[1:]).argmax(axis=1)
    usual = np.sort(gains[np.arange(len(gains)), best])[len(gains) // 2] * len(gains) / (overhead + sizes[best].sum())
    prices = usual * (_FAINT * sizes[best, None] + np.maximum(sizes - sizes[best, None], 0.0))
    return float(sizes[(gains - prices * (sizes > 0)).argmax(axis=1)].sum())
