"""Decides when to send, which tracks, and how many rows of each. See docs/budget.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gevo_ros._columns import take
from gevo_ros._linalg import Array
from gevo_ros.reduction import choose_m
from gevo_ros.sharing.budget import Budget
from gevo_ros.sharing.cost import MAX_COST, link_cost
from gevo_ros.sharing.fuser import Fuser, Sent
from gevo_ros.sharing.offers import as_sent, exclusive, offers
from gevo_ros.sharing.writer import OVERHEAD, Entries, Layout, Writer
from gevo_ros.tracking.table import LISTENERS, NEVER, SHARED, Table
from gevo_ros.values import SECOND, Bools, Ints, Packet
import os
E=lambda k,d: float(os.environ.get(k,d))
FILL=E("FILL",1); POW=E("POW",1); ASH=E("ASH",0.25); URG=E("URG",1)

_WORTHWHILE = 1e-3
"""An update must remove this share of the listeners' error about its track."""


@dataclass(frozen=True)
class Policy:
    """What may be sent."""

    reduction: str
    rows: int
    tau: float
    announce_period: int
    tentative: bool


class Conditions(NamedTuple):
    """The state of the network, as far as the agent can tell."""

    relay: bool
    """Listeners may not have heard the agent's own peers."""
    decorrelate: bool
    loss: float
    joined_at: int


class Scheduler:
    """Spends a budget on one agent's tracks."""

    def __init__(self, policy: Policy, fuser: Fuser, writer: Writer, budget: Budget) -> None:
        self._policy, self._fuser, self._writer, self._budget = policy, fuser, writer, budget
        self._tracker = fuser.tracker
        n, costs = self._tracker.motion.size, writer.costs
        if policy.reduction not in ("gevo", "pco"):
            sizes = [n]
        elif policy.rows:
            sizes = [policy.rows]
        else:
            sizes = [m for m in range(1, n) if costs[m] < costs[n]] + [n]
        self._sizes = np.array([0, *sizes])
        self._sent_at = NEVER

    def candidates(self, table: Table, now: int, relay: bool) -> Ints:
        """Return the rows of the tracks to speak of now: none if there is no news."""
        if not len(table.key):
            return table.key
        wanted = (table.seen if relay else table.own_seen) >= now - self._tracker.coast
        confirmed = self._tracker.confirmed(table)
        if self._policy.tentative:
            confirmed |= (table.own_seen > table.told_at) & (table.announcements == 0)
        rows = (wanted & confirmed).nonzero()[0]
        if not len(rows):
            return rows
        latest = table.own_seen[rows].max()
        if relay:
            latest = max(latest, table.heard_at[rows].max(initial=NEVER))
        overdue = table.introduced_at[rows].min() <= now - self._policy.announce_period * 9 // 8
        return rows if latest > self._sent_at or overdue or (relay and latest == self._sent_at) else rows[:0]

    def allowance(self, tracks: int, now: int, phase: float) -> tuple[float, int | None]:
        """Return the bytes that a message about this many tracks may take now; 0 if it is better to wait."""
        return self._budget.allowance(now, self._worth_a_packet(tracks), phase)

    def send(self, table: Table, now: int, available: float, conditions: Conditions, held: Ints) -> tuple[tuple[Packet, ...], Sent] | None:
        """Return the packets to send about the tracks of a table that holds for `now`, and a record of them."""
        policy, n = self._policy, self._tracker.motion.size
        x, R = table.x, as_sent(policy.reduction, table.P)
        whole = x, R
        if conditions.decorrelate:
            x, R = exclusive(x, table.P, table.means[:, SHARED], table.covariances[:, SHARED])
            R = as_sent(policy.reduction, R)
        weight = self._fuser.weight(table.told_at, now)
        rule = self._fuser.rule(conditions.decorrelate)
        directions, losses = offers(policy.reduction, rule, table.covariances[:, LISTENERS], R, weight)

        payload = self._payload(available)
        announced = self._announcements(table, now, payload, conditions)
        m, value = self._updates(table, now, losses, announced, payload - len(announced) * self._writer.costs[n])
        announcement = np.zeros(len(m), dtype=np.bool_)
        announcement[announced], m[announced] = True, n
        value[announced] = 1e300 / (1 + np.arange(len(announced)))
        if not conditions.decorrelate:
            announcement |= (m == n) & (table.announced_at < now - policy.announce_period // 2)
        labels = np.where(announcement, table.label, "")
        rows, layout = self._fit(m, value, labels, now, available)
        if not len(rows):
            return None
        if conditions.decorrelate:
            x[announced], R[announced] = whole[0][announced], whole[1][announced]
        firsthand = table.own_seen >= now - self._tracker.coast
        confirmed = self._tracker.confirmed(table)
        entries = take(Entries(table.key, m, table.seen, announcement, firsthand, confirmed, labels, x, R, directions), rows)
        packets, A, b = self._writer.write(entries, layout, now, held, decorrelated=conditions.decorrelate)
        self._budget.spend(now, sum(map(link_cost, packets)))
        self._sent_at = now
        flags = entries.announcement, entries.confirmed, conditions.decorrelate
        return packets, Sent(now, entries.key, entries.m, A, b, entries.seen, *flags, weight)

    def _worth_a_packet(self, tracks: int) -> float:
        """Return the bytes to save up before sending.

        Small frequent updates remove the most error, but each packet has its overhead. So wait for the smallest update
        of every track, or for as many bytes of tracks as of overhead, but never so long that the listeners' tracks expire.
        """
        costs, budget = self._writer.costs, self._budget
        smallest, whole = int(costs[self._sizes[1]]), int(costs[-1])
        wanted = OVERHEAD + max(FILL*tracks * smallest, min(tracks * int(costs[self._sizes[-1]]), OVERHEAD))
        in_time = max(0.7 * budget.rate * self._tracker.coast / SECOND, OVERHEAD + whole + 16)
        return min(wanted, MAX_COST, in_time)

    def _payload(self, available: float) -> float:
        """Return how many of the available bytes can be tracks."""
        if math.isinf(available):
            return available
        packets, rest = divmod(available, MAX_COST)
        return packets * (MAX_COST - OVERHEAD) + max(rest - OVERHEAD, 0.0)

    def _announcements(self, table: Table, now: int, payload: float, conditions: Conditions) -> Ints:
        """Return the tracks to announce, most overdue first: all new ones, and repeats within a share of the payload."""
        period, loss = self._policy.announce_period, conditions.loss
        waited = now - table.announced_at
        repeats = math.ceil(math.log(0.03) / math.log(min(loss, 0.6))) if loss > 0.03 else 1
        new = table.announcements < repeats
        own_period = period if math.isinf(payload) or repeats > 1 else 4 * period
        unknown = (table.announced_at < conditions.joined_at) & (waited >= period)
        due = (new | unknown | (waited >= own_period) | (table.introduced_at <= now - period)).nonzero()[0]
        if math.isinf(payload) or not len(due):
            return due
        due = due[np.lexsort((-waited[due], ~new[due], ~self._tracker.confirmed(table)[due]))]
        fit = payload / self._writer.costs[-1]
        return due[: min(int(fit), np.count_nonzero(new) + max(round(ASH * fit), 1))]

    def _updates(self, table: Table, now: int, losses: Array, announced: Ints, payload: float) -> tuple[Ints, Array]:
        """Return the rows to send of each track that is not being announced, and their gain per byte."""
        sizes, policy = self._sizes, self._policy
        gains = losses[:, :1] - losses[:, sizes]
        if len(sizes) > 2:
            enough = np.searchsorted(sizes, choose_m(losses, policy.tau).clip(min=1))
            gains = np.minimum(gains, gains[np.arange(len(gains)), enough, None])
        gains *= gains > _WORTHWHILE * losses[:, :1]
        gains = gains / losses[:, :1]**(1-POW)
        urgent = self._urgent(table, now)
        gains[urgent, 1:] += 1e3 * gains.max() + 1e-9
        gains[announced] = 0.0
        gains[table.announcements == 0] = 0.0
        chosen, value = allocate(gains, self._writer.costs[sizes], payload)
        return sizes[chosen], value

    def _urgent(self, table: Table, now: int) -> Bools:
        """Return which tracks the listeners will lose, or never confirm, unless this message speaks of them."""
        coast = self._tracker.coast
        fading = (table.seen > table.told_seen) & (table.told_seen < now - max(coast - (now - self._sent_at), 0) * 0.7)
        if URG==1: fading &= table.heard_at.max(axis=1, initial=NEVER) < now - coast
        if URG==0: fading &= False
        urgent: Bools = fading | (table.told_confirmed == 0)
        return urgent

    def _fit(self, m: Ints, value: Array, labels: Array, now: int, available: float) -> tuple[Ints, Layout]:
        """Return the tracks to send, sorted by m, leaving out the least valuable until the packets fit exactly."""
        rows = m.nonzero()[0]
        rows = rows[np.argsort(m[rows], kind="stable")]
        while (layout := self._writer.lay_out(m[rows], labels[rows], now)).cost > available and len(rows):
            rows = np.delete(rows, value[rows].argmin())
        return rows, layout


def allocate(gains: Array, costs: Ints, payload: float) -> tuple[Ints, Array]:
    """Choose one option a track, for the most gain within the payload. Return each choice and its last gain per byte.

    `gains` (T, k) and `costs` (k) start at 0 with the option of sending nothing, and never fall. Each track's gain is
    replaced by its concave hull over the cost, whose steps are then taken in order of gain per byte: the greedy solution
    of the multiple-choice knapsack problem, which is optimal but for the last step.
    """
    count, k = gains.shape
    if math.isinf(payload):
        return gains.argmax(axis=1), np.ones(count)
    spans = costs[None, 1:] - costs[:-1, None]
    chords = np.where(spans > 0, (gains[:, None, 1:] - gains[:, :-1, None]) / np.maximum(spans, 1), np.inf)
    steepest = np.maximum.accumulate(np.where(spans > 0, chords, -np.inf)[:, :, ::-1], axis=2)[:, :, ::-1]
    slopes = np.where(spans > 0, steepest, np.inf).min(axis=1)
    order = np.argsort(-slopes.ravel(), kind="stable")[: np.count_nonzero(slopes > 0)]
    taken = order[np.diff(costs)[order % (k - 1)].cumsum() <= payload]
    chosen = np.bincount(taken // (k - 1), minlength=count)
    each = np.arange(count)
    chosen *= gains[each, chosen] > 0
    return chosen, slopes[each, np.maximum(chosen - 1, 0)]
