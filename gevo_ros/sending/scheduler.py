"""Decides when to send, which tracks, and how many rows of each. See docs/budget.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.receiving.fuser import Fuser, Rows
from gevo_ros.reduction import choose_m
from gevo_ros.sending.knapsack import allocate
from gevo_ros.sending.offers import as_sent, offers
from gevo_ros.sending.told import Sent, Told
from gevo_ros.tracking.table import Table
from gevo_ros.values import NEVER
from gevo_ros.wire.costs import Costs
from gevo_ros.wire.estimates import Entries, Message, Written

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
_RESHAPED = 0.4
"""A box is announced again once a side has moved by this many metres, and by a tenth of the box's length."""


class Writer(Protocol):
    """A wire format, as the scheduler sees it."""

    @property
    def costs(self) -> Costs:
        """What the next message will cost."""

    def greet(self, joined_at: int) -> None:
        """Say the robot's name soon, for a peer that has joined."""

    def write(self, entries: Entries, value: Floats, message: Message) -> Written | None:
        """Code as many entries as the budget pays for, leaving out those of least value; None if it pays for none."""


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
    compact: bool
    """The format carries boxes, and what may be correlated in an update."""


class Conditions(NamedTuple):
    """The state of the network, as far as the agent can tell."""

    loss: float
    joined_at: int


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

    def send(self, table: Table, told: Told, message: Message, conditions: Conditions) -> tuple[Written, Sent] | None:
        """Return the packets about the tracks of a table that holds for the message's stamp, and a record of them."""
        reduction, stamp, n = self._policy.reduction, message.stamp, table.x.shape[1]
        if message.decorrelated and not self._policy.compact and told.news.persistence.any():
            message = message._replace(decorrelated=False)  # Format 1 cannot say that an update's errors persist.
        decorrelated = message.decorrelated
        x, R, correlated = told.news.as_estimates(table.x, table.P) if decorrelated else (table.x, table.P, table.P)
        R, weight = as_sent(reduction, R), self._fuser.weight(told.at, stamp)
        duties = self._duties(table, told, message, conditions)
        if len(duties.announced) < len(x):
            directions, losses = offers(reduction, self._fuser.rule(decorrelated), told.Gamma, R, weight)
        else:  # Nothing is left to choose.
            directions, losses = R, np.zeros((len(x), n + 1))
        if decorrelated:
            losses[duties.known & (told.news.detections == 0)] = 0.0

        mentioned, m, announcement, value = self._plan(told, message, duties, losses, conditions)
        newest = int(table.own_seen.max(initial=self._settled))
        if not mentioned.any():
            self._settled = newest
            return None
        if decorrelated:
            x[announcement], R[announcement] = table.x[announcement], as_sent(reduction, table.P)[announcement]
            correlated[announcement] = 0.0
        said = Entries(
            key=table.key,
            m=m,
            seen=table.seen,
            announcement=announcement,
            firsthand=table.own_seen >= stamp - self._tracker.coast,
            confirmed=self._tracker.confirmed(table),
            complete=(announcement if decorrelated else m == n) & (reduction != "dca"),
            label=np.where(announcement, table.label, ""),
            x=x,
            R=R,
            correlated=correlated,
            directions=directions,
            listeners=self._unlucky(table, told, stamp, conditions.loss),
            boxes=table.boxes,
            confidence=table.confidence,
        )
        said = take(said, mentioned.nonzero()[0])
        self._writer.greet(conditions.joined_at if self.sent_at > NEVER else stamp)
        if (written := self._writer.write(said, value[mentioned], message)) is None:
            return None
        self.sent_at, self._settled, self._costs = stamp, newest, self._writer.costs
        said = take(said, written.entries)
        rows = Rows(said.m, written.A, written.b, written.correlated, said.announcement)
        beside = said.seen, said.confirmed, said.boxes
        return written, Sent(stamp, said.key, rows, said.complete, said.x, said.R, *beside, decorrelated, weight)

    def _unlucky(self, table: Table, told: Told, stamp: int, loss: float) -> Floats:
        """Return the covariance of a listener who has missed as many messages in a row as is not rare."""
        if not (missed := _copies(loss) - 1):
            return told.Gamma
        gap = min(missed * (stamp - self.sent_at), self._tracker.coast)
        return self._tracker.forecast(table, told.x, told.Gamma, gap)[1]

    def _duties(self, table: Table, told: Told, message: Message, conditions: Conditions) -> _Duties:
        """Spend the payload on signs of life, and then on announcements."""
        costs, stamp, payload = self._costs.track, message.stamp, _payload(message.available, self._costs)
        kept = told.seen >= stamp - self._tracker.coast * (1 + told.confirmed)
        known = kept & (told.announcements > 0)
        fading = self._fading(table, told, stamp, message.now - stamp)
        sighted = known & fading
        payload -= np.count_nonzero(sighted) * costs[0]
        # Listeners who hold a track as tentative need this robot as a witness.
        lacking = ~kept | fading | (told.introduced_at == NEVER) | (told.confirmed == 0)
        announced = self._announcements(table, told, stamp, lacking, known, payload, conditions)
        return _Duties(known, sighted, announced, payload - len(announced) * self._costs.announced)

    def _plan(self, told: Told, message: Message, duties: _Duties, losses: Floats, conditions: Conditions) -> _Plan:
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
        if not message.decorrelated:  # A whole estimate is an announcement almost for free.
            announcement |= (m == n) & (told.announced_at < message.stamp - self._policy.announce_period // 2)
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
        copies = _copies(conditions.loss)
        new = np.where(known, told.announcements < copies, lacking | unlimited)
        waited = stamp - told.announced_at
        own_period = period if unlimited or copies > 1 else _OWN_PERIODS * period
        repeat = known & ((waited >= own_period) | (told.announced_at < conditions.joined_at))
        if self._policy.compact:
            repeat |= known & (waited >= period // 8) & _reshaped(told.boxes, table.boxes)
        due = (new | repeat | (told.introduced_at <= stamp - period)).nonzero()[0]
        if unlimited or not len(due):
            return due
        # One at the least: if even that does not fit, nothing is sent until the savings pay for it.
        missed = told.introduced_at < max(conditions.joined_at, stamp - period * 9 // 8)
        due = due[np.lexsort((-waited[due], ~missed[due], ~new[due], ~self._tracker.confirmed(table)[due]))]
        fit = payload / self._costs.announced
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


def _copies(loss: float) -> int:
    """Return how often something must be sent for a listener to be unlikely to miss it."""
    return math.ceil(math.log(_MISSED) / math.log(min(loss, 0.6))) if loss > _MISSED else 1


def _reshaped(old: Floats, new: Floats) -> Bools:
    """Return which boxes have grown, shrunk or turned so far that the listeners' are of little use."""
    turned = np.abs(np.sin(np.nan_to_num(new[:, 4] - old[:, 4])) * (new[:, 0] - new[:, 1]))
    moved = np.maximum(np.abs(new[:, :3] - old[:, :3]).max(axis=1), turned)
    reshaped: Bools = (moved > np.maximum(_RESHAPED, 0.1 * new[:, 0])) | (new[:, 0] > 0) & (old[:, 0] == 0)
    return reshaped


def _payload(available: float, costs: Costs) -> float:
    """Return how many of the available bytes can be tracks."""
    if math.isinf(available):
        return available
    packets, rest = divmod(available, costs.largest)
    return packets * (costs.largest - costs.overhead) + max(rest - costs.overhead, 0.0)
