"""What the schedulers of all formats share: the rows that each track offers, and the message that a plan makes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit

from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.numerics.columns import take
from gevo_ros.sending.allocate import Plan
from gevo_ros.sending.announce import Conditions
from gevo_ros.sending.budget import Allowance
from gevo_ros.sending.channel_filter import Channel, Sent
from gevo_ros.sending.offers import Offers, alike, as_sent, covering, offers, position_offers, whole_offers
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

Names = Callable[[Bools], tuple[Ints, Ints]]
"""Gives the numbers and the claims of the tracks that a message mentions."""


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


class Agenda(NamedTuple):
    """A message that is being thought of. Its tracks hold for its stamp."""

    tracks: Subjects
    channel: Channel
    message: Message
    allowance: Allowance
    conditions: Conditions


class Offered(NamedTuple):
    """What could be sent of T tracks."""

    x: Floats
    R: Floats
    correlated: Floats
    """The part of R that may be correlated with the listeners' errors."""
    offers: Offers
    weight: Floats | None


class Scheduler(ABC):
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
        self._sizes = np.array([0, *sizes])
        """The numbers of rows that an update may have."""
        self._positions = policy.compact and policy.reduction == "gevo" and not policy.rows
        """A tracklet may be sent as a bare position."""
        self._whole = policy.compact and n in sizes
        """Other estimates may be sent whole without being announced."""
        self._may_skip = n in sizes and len(sizes) > 1
        self._wholes = self._unranked = 0
        """Rankings in a row that chose only whole estimates, and the messages for which none is therefore made."""
        self.sent_at = NEVER
        self._settled = NEVER
        """The latest own detection that has been sent, or found not worth it."""

    @abstractmethod
    def owed(self, now: int) -> bool:
        """Return whether a message has to go though nothing has happened."""

    @abstractmethod
    def ready(self, table: Table, channel: Channel, odds: Floats) -> Bools:
        """Return which tracks the format may speak of."""

    @abstractmethod
    def least(self, tracks: int | None = None) -> float:
        """Return the bytes to save up before thinking of a message; of so many tracks, if its size is known ahead."""

    @abstractmethod
    def affordable(self, allowance: Allowance) -> bool:
        """Return whether to think of a message now, rather than save up."""

    def has_news(self, table: Table, channel: Channel, rows: Ints, odds: Floats, now: int, relay: bool) -> bool:
        """Return whether anything has happened to the tracks in some rows, or one is due to be announced."""
        period = self._policy.announce_period
        news = table.own_seen[rows].max(initial=NEVER) > self._settled
        news = news or some(channel.grade[rows] > grades(odds[rows], self._policy.compact))
        if relay and not news:
            news = table.heard_at[rows].max(initial=NEVER) >= self.sent_at
        if not news and self.sent_at <= now - period // 4:
            news = channel.introduced_at[rows].min(initial=now) <= now - period
        return bool(news and len(rows))

    def send(self, agenda: Agenda, names: Names) -> tuple[Written, Sent] | None:
        """Return the packets to send now, if any, and a record of them."""
        most = _PERSISTENT * self._policy.compact * len(agenda.tracks.x)
        if agenda.message.decorrelated and agenda.channel.tracklets.persistence.sum() > most:
            agenda = agenda._replace(message=agenda.message._replace(decorrelated=False))
        return self._send(agenda, names)

    @abstractmethod
    def _send(self, agenda: Agenda, names: Names) -> tuple[Written, Sent] | None: ...

    def _price(self, agenda: Agenda) -> float:
        """Return the error that a byte must remove."""
        free = math.isinf(agenda.message.available)
        return 0.0 if free else self._policy.price * max(1 - agenda.conditions.loss / _FREE_AT_LOSS, 0.0)

    def _offered(self, agenda: Agenda, known: Bools, *, choose: bool) -> Offered:
        """Return the estimates to send, and if there is anything to `choose`, what their rows offer."""
        tracks, channel, message, *_ = agenda
        reduction, (count, n) = self._policy.reduction, tracks.x.shape
        news, weight = (
            channel.tracklets if message.decorrelated else None,
            self._fusion.weight(channel.at, message.stamp, message.lease // 4),
        )
        rank = n if news is None else news.rank(self._tracker.motion.dimensions)
        x, R, correlated = (
            (tracks.x, tracks.P, tracks.P) if news is None else news.as_estimates(tracks.x, tracks.P, rank)
        )
        R = as_sent(reduction, R).copy()
        if not choose:
            ranked = Offers(R, np.zeros((count, n + 1)))
        elif self._unranked and news is None:
            ranked = whole_offers(channel.Gamma, R, weight)
        elif rank < n and reduction == "gevo":
            ranked = position_offers(channel.Gamma, R[:, :rank, :rank], weight)
        else:
            ranked = offers(reduction, self._fusion.rule(message.decorrelated), channel.Gamma, R, weight)
        if news is not None:
            ranked.losses[known & (news.detections == 0)] = 0.0
        return Offered(x, R, correlated, ranked, weight)

    def _note_plan(self, plan: Plan) -> None:
        """Learn whether ranking rows pays."""
        if self._unranked:
            self._unranked -= 1
        elif self._may_skip and np.count_nonzero(updates := plan.m[~plan.announcement]):
            self._wholes = min(self._wholes + 1, _UNRANKED) * every(updates % self._tracker.motion.size == 0)
            self._unranked = min(2**self._wholes // 4, _UNRANKED)

    def _settle(self, tracks: Subjects) -> None:
        """Note that all that the robot has detected has been dealt with."""
        self._settled = int(tracks.own_seen.max(initial=self._settled))

    def _write(
        self, agenda: Agenda, offered: Offered, plan: Plan, known: Bools, names: Names
    ) -> tuple[Written, Sent] | None:
        """Carry out a plan. The listeners have a binding for the `known` tracks."""
        (tracks, channel, message, _, conditions), policy = agenda, self._policy
        x, R, correlated, (directions, _), weight = offered
        if policy.compact and policy.reduction == "gevo" and not (math.isinf(message.available) or self._unranked):
            directions = alike(directions, plan.m * ~plan.located, channel.Gamma, R, weight)
        whole = plan.announcement if message.decorrelated else plan.m == x.shape[1]
        if message.decorrelated and some(whole):
            x[whole], R[whole], correlated[whole] = tracks.x[whole], as_sent(policy.reduction, tracks.P[whole]), 0.0
        if message.lease and not math.isinf(message.available) and policy.reduction != "dca":
            for rows in (plan.announcement.nonzero()[0], (whole & ~plan.announcement).nonzero()[0]):
                R[rows] = covering(R[rows], channel.Gamma[rows], weight)
        likely, confidence = tracks.odds >= LIKELY, expit(tracks.odds)
        numbers, claims = names(plan.mentioned)
        said = Entries(
            number=numbers,
            m=plan.m,
            seen=tracks.seen,
            announcement=plan.announcement,
            located=plan.located,
            firsthand=tracks.firsthand,
            confirmed=tracks.confirmed & (likely | policy.compact),  # Format 1 has only this flag.
            grade=grades(tracks.odds, policy.compact),
            complete=whole & (policy.reduction != "dca"),
            label=np.where(plan.announcement, tracks.label, ""),
            x=x,
            R=R,
            correlated=correlated,
            directions=directions,
            listeners=self._after_misses(channel, message.stamp, conditions.copies - 1),
            boxes=tracks.boxes,
            confidence=np.where(likely, confidence, np.minimum(confidence, _DOUBTED)),
            leased=known,
            claim=claims,
            drift=_drift(tracks, channel, self._tracker.motion.order) if message.lease else tracks.x[:, :0],
        )
        said = said if every(plan.mentioned) else take(said, plan.mentioned.nonzero()[0])
        self._writer.greet(conditions.joined_at if self.sent_at > NEVER else message.stamp)
        if (written := self._writer.write(said, plan.value[plan.mentioned], message)) is None:
            return None
        self.sent_at, self._costs = message.stamp, self._writer.costs
        self._settle(tracks)
        return written, Sent.of(written, message, weight)

    def _after_misses(self, channel: Channel, stamp: int, missed: int) -> Floats:
        """Return the covariance of a listener who has missed so many messages in a row."""
        if not (missed and self._policy.compact):
            return channel.Gamma
        gap = min(missed * (stamp - self.sent_at), self._tracker.coast)
        return self._tracker.motion.predict(channel.x, channel.Gamma, gap / SECOND)[1]


def _drift(tracks: Subjects, channel: Channel, order: int) -> Floats:
    squares = tracks.P.diagonal(axis1=1, axis2=2) + (tracks.x - channel.x) ** 2
    drift: Floats = squares.reshape(len(squares), order, squares.shape[1] // order).sum(axis=2)
    return drift
