"""Decides when to send, which tracks, and how many rows of each. See docs/budget.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.numerics.columns import take
from gevo_ros.sending.allocate import Plan, Planner
from gevo_ros.sending.announce import Conditions, Duties, Obligations
from gevo_ros.sending.budget import Allowance
from gevo_ros.sending.channel_filter import Channel, Sent
from gevo_ros.sending.listing import Listing
from gevo_ros.sending.offers import Offers, alike, as_sent, offers, position_offers, whole_offers
from gevo_ros.sending.subjects import Subjects, grades
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.update import Fusion
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.costs import Costs
from gevo_ros.wire.estimates import Entries, Message, Written

_FREE_AT_LOSS = 0.3
"""Γ overstates what listeners know once packets are lost, so the price of a byte falls with the loss, to 0 here."""
_PERSISTENT = 0.5
"""If more of the detections' variance persists, they average so little that the filtered estimate tells more than they
do. Format 1 cannot say that an update's errors persist at all."""
_DOUBTED = 0.45
"""The most confidence that is sent of a track that is not likely, so that rounding does not make it so."""
_UNRANKED = 9
"""A limit on work: the most messages that follow a choice of whole estimates before rows are ranked again."""
_NEARLY = 0.8
"""A message waits for no more than this share of the most that can be saved, as the cap may never leave it all."""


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
    leases: bool
    """It lists the tracks that the robot holds."""


class Scheduler:
    """Spends a budget on one agent's tracks."""

    def __init__(self, policy: Policy, fusion: Fusion, writer: Writer) -> None:
        self._policy, self._fusion, self._writer = policy, fusion, writer
        self._tracker, self._costs = fusion.tracker, writer.costs
        n, costs = self._tracker.motion.size, self._costs.track
        if policy.reduction not in ("gevo", "pco"):
            sizes = [n]
        elif policy.rows:
            sizes = [policy.rows]
        else:
            sizes = [m for m in range(1, n) if costs[m] < costs[n]] + [n]
        self._planner = Planner(np.array([0, *sizes]), policy.tau, policy.compact)
        positions = policy.compact and policy.reduction == "gevo" and not policy.rows
        wholes = policy.compact and n in sizes
        self._may_skip = n in sizes and len(sizes) > 1
        tracker, period = self._tracker, policy.announce_period
        self.obligations = (
            Listing(tracker, period, positions=positions, wholes=wholes)
            if policy.leases
            else Obligations(tracker, period, compact=policy.compact, positions=positions, wholes=wholes)
        )
        self._wanted = 0.0
        self._wholes = self._unranked = 0
        """Rankings in a row that chose only whole estimates, and the messages for which none is therefore made."""
        self.sent_at = NEVER
        self._settled = NEVER
        """The latest own detection that has been sent, or found not worth it."""

    def candidates(
        self, table: Table, channel: Channel, wanted: Bools, odds: Floats, now: int, relay: bool
    ) -> Ints | None:
        """Return the rows of the `wanted` tracks that are ready to be spoken of; None if there is nothing new."""
        period, obligations, confirmed = self._policy.announce_period, self.obligations, self._tracker.confirmed(table)
        rows = (wanted & obligations.ready(confirmed, channel, odds, tentative=self._policy.tentative)).nonzero()[0]
        if obligations.owed(now) or obligations.changed(channel, rows):
            return rows
        news = table.own_seen[rows].max(initial=NEVER) > self._settled
        news = news or some(channel.grade[rows] > grades(odds[rows], self._policy.compact))
        if relay and not news:
            news = table.heard_at[rows].max(initial=NEVER) >= self.sent_at
        if not news and self.sent_at <= now - period // 4:
            news = channel.introduced_at[rows].min(initial=now) <= now - period
        return rows if news and len(rows) else None

    def worth_a_packet(self, tracks: int) -> float:
        """Return the bytes to save up before speaking of this many tracks.

        Small frequent updates remove the most error, but each packet has its overhead. So wait for the smallest update
        of every track, or for as many bytes of tracks as of overhead.
        """
        smallest, largest = self._costs.track[self._planner.sizes[[1, -1]]].tolist()
        wanted = self._costs.overhead + max(tracks * smallest, min(tracks * largest, self._costs.overhead))
        return float(min(wanted, self._costs.largest))

    @property
    def least(self) -> float:
        """The bytes of a packet with the updates that were last wanted."""
        return self._costs.overhead + self._wanted

    def affordable(self, allowance: Allowance, duties: float = 0.0) -> bool:
        """Return whether to send now, rather than save up for these duties and the updates that were last wanted."""
        return allowance.available >= min(self.least + duties, _NEARLY * allowance.ceiling)

    def send(
        self,
        tracks: Subjects,
        channel: Channel,
        names: Callable[[Bools, Bools], tuple[Ints, Ints]],
        message: Message,
        allowance: Allowance,
        conditions: Conditions,
    ) -> tuple[Written, Sent] | None:
        """Return the packets about the tracks of a table that holds for the message's stamp, and a record of them.

        `names` gives the numbers and the claims of the tracks that are mentioned, and of which some are introduced.
        """
        most = _PERSISTENT * self._policy.compact * len(tracks.x)
        if message.decorrelated and channel.tracklets.persistence.sum() > most:
            message = message._replace(decorrelated=False)
        fullest = message._replace(available=max(allowance.ceiling, message.available))
        duties = self.obligations.duties(tracks, channel, fullest, conditions, self._costs, self.sent_at)
        if not self.affordable(allowance, duties.cost):
            return None

        weight = self._fusion.weight(channel.at, message.stamp)
        x, R, correlated, (directions, losses) = self._offers(tracks, channel, message, duties, weight)
        if (need := self.obligations.need(tracks, channel, weight, conditions.loss)) is not None:
            losses = losses * need[:, None]
        plan = self._plan(channel, message, duties, losses, allowance, conditions.loss)
        self._wanted, newest = plan.wanted, int(tracks.own_seen.max(initial=self._settled))
        if self._unranked:
            self._unranked -= 1
        elif self._may_skip and np.count_nonzero(updates := plan.m[~plan.announcement]):
            self._wholes = min(self._wholes + 1, _UNRANKED) * every(updates % len(R[0]) == 0)
            self._unranked = min(2**self._wholes // 4, _UNRANKED)
        if not (duties.due or some(plan.m) or message.parts):
            self._settled = newest
            return None
        if (
            self._policy.compact
            and self._policy.reduction == "gevo"
            and not math.isinf(message.available)
            and not self._unranked
        ):
            directions = alike(directions, plan.m * ~plan.located, channel.Gamma, R, weight)
        whole = plan.announcement if message.decorrelated else plan.m == x.shape[1]
        if message.decorrelated and some(whole):
            x[whole], R[whole], correlated[whole] = (
                tracks.x[whole],
                as_sent(self._policy.reduction, tracks.P[whole]),
                0.0,
            )
        likely, confidence = tracks.odds >= LIKELY, expit(tracks.odds)
        numbers, claims = names(plan.mentioned, plan.announcement | (plan.located & ~duties.known))
        said = Entries(
            number=numbers,
            m=plan.m,
            seen=tracks.seen,
            announcement=plan.announcement,
            located=plan.located,
            firsthand=tracks.firsthand,
            confirmed=tracks.confirmed & (likely | self._policy.compact),  # Format 1 has only this flag.
            grade=grades(tracks.odds, self._policy.compact),
            complete=whole & (self._policy.reduction != "dca"),
            label=np.where(plan.announcement, tracks.label, ""),
            x=x,
            R=R,
            correlated=correlated,
            directions=directions,
            listeners=self._after_misses(channel, message.stamp, conditions.copies - 1),
            boxes=tracks.boxes,
            confidence=np.where(likely, confidence, np.minimum(confidence, _DOUBTED)),
            leased=duties.known,
            claim=claims,
        )
        said = said if every(plan.mentioned) else take(said, plan.mentioned.nonzero()[0])
        self._writer.greet(conditions.joined_at if self.sent_at > NEVER else message.stamp)
        if (written := self._writer.write(said, plan.value[plan.mentioned], message)) is None:
            return None
        self.sent_at, self._settled, self._costs = message.stamp, newest, self._writer.costs
        self.obligations.note_sent(written.entries, message, written.cost - self._costs.overhead, conditions.copies)
        return written, Sent.of(written, message, weight)

    def _offers(
        self, tracks: Subjects, channel: Channel, message: Message, duties: Duties, weight: Floats | None
    ) -> tuple[Floats, Floats, Floats, Offers]:
        """Return the means and covariances to send, the correlated part of the latter, and what their rows offer."""
        reduction, (count, n), news = (
            self._policy.reduction,
            tracks.x.shape,
            channel.tracklets if message.decorrelated else None,
        )
        rank = n if news is None else news.rank(self._tracker.motion.dimensions)
        x, R, correlated = (
            (tracks.x, tracks.P, tracks.P) if news is None else news.as_estimates(tracks.x, tracks.P, rank)
        )
        R = as_sent(reduction, R)
        if len(duties.announced) == count:  # Nothing is left to choose.
            offered = Offers(R, np.zeros((count, n + 1)))
        elif self._unranked and news is None:
            offered = whole_offers(channel.Gamma, R, weight)
        elif rank < n and reduction == "gevo":
            offered = position_offers(channel.Gamma, R[:, :rank, :rank], weight)
        else:
            offered = offers(reduction, self._fusion.rule(message.decorrelated), channel.Gamma, R, weight)
        if news is not None:
            offered.losses[duties.known & (news.detections == 0)] = 0.0
        return x, R, correlated, offered

    def _plan(
        self, channel: Channel, message: Message, duties: Duties, losses: Floats, allowance: Allowance, loss: float
    ) -> Plan:
        price = 0.0 if math.isinf(message.available) else self._policy.price * max(1 - loss / _FREE_AT_LOSS, 0.0)
        plan = self._planner.plan(duties, losses, self._costs, allowance, price)
        if not (message.decorrelated or self._policy.compact):  # A whole estimate is an announcement for free.
            old = channel.announced_at < message.stamp - self._policy.announce_period // 2
            plan.announcement[old & (plan.m == channel.x.shape[1])] = True
        return plan

    def _after_misses(self, channel: Channel, stamp: int, missed: int) -> Floats:
        """Return the covariance of a listener who has missed so many messages in a row."""
        if not (missed and self._policy.compact):
            return channel.Gamma
        gap = min(missed * (stamp - self.sent_at), self._tracker.coast)
        return self._tracker.motion.predict(channel.x, channel.Gamma, gap / SECOND)[1]
