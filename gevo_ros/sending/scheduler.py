"""Decides when to send, which tracks, and how many rows of each. See docs/budget.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.receiving.fuser import Fuser
from gevo_ros.reduction import choose_m
from gevo_ros.sending.knapsack import allocate
from gevo_ros.sending.offers import as_sent, exclusive, offers
from gevo_ros.sending.told import LISTENERS, SHARED, Sent, Told
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER, Packet
from gevo_ros.wire.costs import Costs
from gevo_ros.wire.estimates import Entries
from gevo_ros.wire.format1_writer import Layout, Writer

_WORTHWHILE = 1e-3
"""An update must remove this share of the listeners' error about its track."""
MARGIN = 0.7
"""Listeners hear of a track again within this share of the coasting time."""
_REPEAT_SHARE = 0.25
"""Of a message, the most that goes to repeating announcements; three times this while a joiner may be waiting."""
_OWN_PERIODS = 4
"""While others announce a track, each robot repeats its own announcement after this many periods."""
_MISSED = 0.03
"""A first announcement is repeated until a listener has at most this chance of missing it."""
_FREE_AT_LOSS = 0.3
"""Γ overstates what listeners know once packets are lost, so the price of a byte falls with the loss, to 0 here."""
_FIRST_BONUS = 1.5
"""A first announcement is worth more than its gain, since it makes cheap updates possible."""


@dataclass(frozen=True)
class Policy:
    """What may be sent: the `reduction` and `link.*` parameters."""

    reduction: str
    rows: int
    tau: float
    announce_period: int
    tentative: bool
    price: float
    """The error that a byte of a budget must remove."""


class Conditions(NamedTuple):
    """The state of the network, as far as the agent can tell."""

    decorrelate: bool
    loss: float
    joined_at: int
    lag: int
    """From the time that a message speaks of to when it is sent."""


class _Duties(NamedTuple):
    """What has to be said, whatever it gains."""

    known: Bools
    """The listeners have a binding for it, so it can be updated by rows."""
    sighted: Bools
    announced: Ints
    payload: float
    """What is left for updates."""


class _Plan(NamedTuple):
    """What to say of each track."""

    mentioned: Bools
    m: Ints
    announcement: Bools
    value: Floats
    """The order in which tracks keep their place if the message turns out too long."""


class Scheduler:
    """Spends a budget on one agent's tracks."""

    def __init__(self, policy: Policy, fuser: Fuser, writer: Writer) -> None:
        self._policy, self._fuser, self._writer = policy, fuser, writer
        self._tracker, self._costs = fuser.tracker, writer.costs
        n, costs = self._tracker.motion.size, self._costs.track
        if policy.reduction not in ("gevo", "pco"):
            sizes = [n]
        elif policy.rows:
            sizes = [policy.rows]
        else:
            sizes = [m for m in range(1, n) if costs[m] < costs[n]] + [n]
        self._sizes = np.array([0, *sizes])
        self.sent_at = NEVER
        self._settled = NEVER
        """The latest own detection that has been sent, or found not worth it."""

    def candidates(self, table: Table, told: Told, heard_at: Ints, now: int, relay: bool) -> Ints:
        """Return the rows of the tracks to speak of: those it sees, or with `relay` all; none if there is no news."""
        period = self._policy.announce_period
        wanted = self._tracker.current(table, now, firsthand=not relay)
        if not wanted.any():
            return table.key[:0]
        ready = self._tracker.confirmed(table)
        if self._policy.tentative:
            ready |= told.announcements == 0
        rows = (wanted & ready).nonzero()[0]
        news = table.own_seen[rows].max(initial=NEVER) > self._settled
        if relay and not news:
            news = heard_at[rows].max(initial=NEVER) >= self.sent_at
        if not news and self.sent_at <= now - period // 4:
            news = told.introduced_at[rows].min(initial=now) <= now - period
        return rows if news else rows[:0]

    def worth_a_packet(self, tracks: int) -> float:
        """Return the bytes to save up before speaking of this many tracks.

        Small frequent updates remove the most error, but each packet has its overhead. So wait for the smallest update
        of every track, or for as many bytes of tracks as of overhead.
        """
        smallest, largest = self._costs.track[self._sizes[[1, -1]]].tolist()
        wanted = self._costs.overhead + max(tracks * smallest, min(tracks * largest, self._costs.overhead))
        return float(min(wanted, self._costs.largest))

    def send(
        self, table: Table, told: Told, stamp: int, available: float, conditions: Conditions, held: Ints
    ) -> tuple[tuple[Packet, ...], Sent] | None:
        """Return the packets about the tracks of a table that holds for `stamp`, and a record of them.

        `held` are the keys of all the agent's tracks.
        """
        reduction, decorrelate = self._policy.reduction, conditions.decorrelate
        x, R = table.x, table.P
        if decorrelate:
            x, R = exclusive(x, R, told.means[:, SHARED], told.covariances[:, SHARED])
        R, weight = as_sent(reduction, R), self._fuser.weight(told.at, stamp)
        duties, rule = (
            self._duties(table, told, stamp, _payload(available, self._costs), conditions),
            self._fuser.rule(decorrelate),
        )
        if len(duties.announced) < len(x):
            directions, losses = offers(reduction, rule, told.covariances[:, LISTENERS], R, weight)
        else:  # Nothing is left to choose.
            directions, losses = R, np.zeros((len(x), x.shape[1] + 1))

        mentioned, m, announcement, value = self._plan(told, stamp, duties, losses, conditions)
        newest = int(table.own_seen.max(initial=self._settled))
        if not mentioned.any():
            self._settled = newest
            return None
        labels = np.where(announcement, table.label, "")
        self._writer.greet(conditions.joined_at if self.sent_at > NEVER else stamp)
        rows, layout = self._fit(mentioned.nonzero()[0], m, value, labels, stamp, available)
        if not len(rows):
            return None
        if decorrelate:
            x[announcement], R[announcement] = table.x[announcement], as_sent(reduction, table.P)[announcement]
        firsthand, confirmed = table.own_seen >= stamp - self._tracker.coast, self._tracker.confirmed(table)
        complete = (announcement if decorrelate else m == x.shape[1]) & (reduction != "dca")
        said = Entries(
            table.key,
            m,
            table.seen,
            announcement,
            firsthand,
            confirmed,
            complete,
            labels,
            x,
            R,
            directions,
            table.boxes,
            table.confidence,
        )
        said = take(said, rows)
        packets, A, b = self._writer.write(said, layout, stamp, held, decorrelated=decorrelate)
        self.sent_at, self._settled = stamp, newest
        how = said.announcement, said.confirmed, decorrelate, weight
        return packets, Sent(stamp, said.key, said.m, A, b, said.complete, said.x, said.R, said.seen, *how)

    def _duties(self, table: Table, told: Told, stamp: int, payload: float, conditions: Conditions) -> _Duties:
        """Spend the payload on signs of life, and then on announcements."""
        costs = self._costs.track
        kept = told.seen >= stamp - self._tracker.coast * (1 + told.confirmed)
        known = kept & (told.announcements > 0)
        fading = self._fading(table, told, stamp, conditions.lag)
        sighted = known & fading
        payload -= np.count_nonzero(sighted) * costs[0]
        # Listeners who hold a track as tentative need this robot as a witness.
        lacking = ~kept | fading | (told.introduced_at == NEVER) | (told.confirmed == 0)
        announced = self._announcements(table, told, stamp, lacking, known, payload, conditions)
        return _Duties(known, sighted, announced, payload - len(announced) * costs[-1])

    def _plan(self, told: Told, stamp: int, duties: _Duties, losses: Floats, conditions: Conditions) -> _Plan:
        """Add to the duties the updates that gain the most per byte."""
        known, sighted, announced, payload = duties
        costs, n = self._costs.track, self._tracker.motion.size
        price = 0.0 if math.isinf(payload) else self._policy.price * max(1 - conditions.loss / _FREE_AT_LOSS, 0.0)
        sizes = costs[self._sizes] * (self._sizes > 0)
        gains = self._gains(losses)
        gains[~known] *= _FIRST_BONUS * (self._sizes == self._sizes[-1])
        gains[announced] = 0.0
        gains = np.maximum(gains - price * sizes, 0.0)
        chosen, value = allocate(gains, sizes, payload)
        if price and not (len(announced) or sighted.any()):  # The updates alone must pay for the packet.
            chosen *= gains[np.arange(len(gains)), chosen].sum() >= price * self._costs.overhead
        m = self._sizes[chosen]
        announcement = ~known & (m > 0)
        if not conditions.decorrelate:  # A whole estimate is an announcement for free.
            announcement |= (m == n) & (told.announced_at < stamp - self._policy.announce_period // 2)
        announcement[announced] = True
        m[announcement] = n
        value[sighted & (m == 0)] = 1e100
        value[announced] = 1e200 / (1 + np.arange(len(announced)))
        return _Plan(sighted | (m > 0), m, announcement, value)

    def _announcements(
        self, table: Table, told: Told, stamp: int, lacking: Bools, known: Bools, payload: float, conditions: Conditions
    ) -> Ints:
        """Return the tracks that must go whole: all that listeners lack, then repeats within a share of the payload."""
        period, unlimited = self._policy.announce_period, math.isinf(payload)
        copies = math.ceil(math.log(_MISSED) / math.log(min(conditions.loss, 0.6))) if conditions.loss > _MISSED else 1
        new = np.where(known, told.announcements < copies, lacking | unlimited)
        waited = stamp - told.announced_at
        own_period = period if unlimited or copies > 1 else _OWN_PERIODS * period
        repeat = known & ((waited >= own_period) | (told.announced_at < conditions.joined_at))
        due = (new | repeat | (told.introduced_at <= stamp - period)).nonzero()[0]
        if unlimited or not len(due):
            return due
        # One at the least: if even that does not fit, nothing is sent until the savings pay for it.
        missed = told.introduced_at < max(conditions.joined_at, stamp - period * 9 // 8)
        due = due[np.lexsort((-waited[due], ~missed[due], ~new[due], ~self._tracker.confirmed(table)[due]))]
        fit = payload / self._costs.track[-1]
        repeats = round(_REPEAT_SHARE * fit * (1 + 2 * missed.any()))
        return due[: max(min(int(fit), np.count_nonzero(new) + max(repeats, 1)), 1)]

    def _fading(self, table: Table, told: Told, stamp: int, lag: int) -> Bools:
        """Return which tracks the listeners will lose, or never confirm, unless this message mentions them."""
        slack = max(self._tracker.coast - (stamp - self.sent_at), 0)
        ageing = (table.seen > told.seen + self._costs.age_unit) & (told.seen < stamp + lag - int(MARGIN * slack))
        fading: Bools = ageing | ((told.confirmed == 0) & self._tracker.confirmed(table))
        return fading

    def _gains(self, losses: Floats) -> Floats:
        """Return the listeners' error that each allowed size of update removes, (T, sizes)."""
        gains: Floats = losses[:, :1] - losses[:, self._sizes]
        if len(self._sizes) > 2:
            enough = np.searchsorted(self._sizes, np.maximum(choose_m(losses, self._policy.tau), 1))
            gains = np.minimum(gains, gains[np.arange(len(gains)), enough, None])
        gains[gains < _WORTHWHILE * losses[:, :1]] = 0.0
        return gains

    def _fit(
        self, rows: Ints, m: Ints, value: Floats, labels: NDArray[Any], stamp: int, available: float
    ) -> tuple[Ints, Layout]:
        """Sort the tracks to send by m, and leave out the least valuable until the packets fit to the byte."""
        rows = rows[np.argsort(m[rows], kind="stable")]
        while (layout := self._writer.lay_out(m[rows], labels[rows], stamp)).cost > available and len(rows):
            rows = np.delete(rows, value[rows].argmin())
        return rows, layout


def _payload(available: float, costs: Costs) -> float:
    """Return how many of the available bytes can be tracks."""
    if math.isinf(available):
        return available
    packets, rest = divmod(available, costs.largest)
    return packets * (costs.largest - costs.overhead) + max(rest - costs.overhead, 0.0)
