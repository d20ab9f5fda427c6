"""The scheduler of format 3, whose listeners hold a track until it is dropped. See docs/budget.md.

A frame holds what removes more error for each byte than the frame as a whole does, overhead included. It goes when the
budget has paid for it: sooner if it is worth more than frames usually are, and later if less.
"""

from __future__ import annotations

import math

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.sending import knapsack, need
from gevo_ros.sending.allocate import Plan, expected_gains, join_rare
from gevo_ros.sending.announce import MISSED, crowded, jumped, locatable
from gevo_ros.sending.budget import Allowance
from gevo_ros.sending.channel_filter import Channel, Sent
from gevo_ros.sending.knapsack import allocate, most_efficient
from gevo_ros.sending.scheduler import Agenda, Names, Policy, Scheduler, Writer
from gevo_ros.sending.subjects import grades
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import BRIEF
from gevo_ros.tracking.update import Fusion
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.estimates import Written
from gevo_ros.wire.format3 import LONGEST_LEASE, SHORTEST_LEASE

_BEATS = 4
"""Frames in a lease, at the least. With a fifth of them lost, it lapses with a probability of 0.008."""
_THRIFT = 1.0
"""For each frame's worth of bytes that has been saved up, a frame may be worth less by a factor of e to this."""
_MEMORY = 8
"""Frames over which their usual worth is averaged."""
_MOST, _FAINT, _TRIMMED = 0.3, 0.1, 0.8
_HOPE = 1.3
_RARE = 4
_GRADE = 0.1


def lease(*gaps: float) -> int:
    """Return the lease of a robot that for some reasons cannot speak more often than once in so many seconds."""
    return min(max(SHORTEST_LEASE, math.ceil(_BEATS * max(gaps)) * SECOND), LONGEST_LEASE)


class Listing(Scheduler):
    """Lists all its tracks in every frame, and says more of them by need."""

    def __init__(self, policy: Policy, fusion: Fusion, writer: Writer) -> None:
        super().__init__(policy, fusion, writer)
        self._listed = 0
        """The tracks in the last message."""
        self._presence = self._unheard = 0.0
        """What those were worth, and what the drops are that listeners may have missed."""
        self._cut_off, self._doubt = 1.0, 0.0
        self._beat_at = self._lapses_at = NEVER
        self._usual: float | None = None
        """The mean logarithm of what a byte of a frame has been worth."""
        self._size = float(self._costs.overhead)

    def owed(self, now: int) -> bool:
        """Return whether a frame has to go, to renew the leases or to repeat a drop."""
        return now >= self._beat_at and bool(self._listed or self._doubt)

    def candidates(
        self, table: Table, channel: Channel, wanted: Bools, odds: Floats, now: int, relay: bool
    ) -> Ints | None:
        """Return the rows of the tracks to list; None if there is nothing new."""
        rows = (wanted & (odds >= LIKELY) & (self._tracker.confirmed(table) | self._policy.tentative)).nonzero()[0]
        dropped = np.count_nonzero(channel.listed_at[rows] >= self.sent_at) < self._listed
        return rows if dropped or self.owed(now) or self._news(table, channel, rows, odds, now, relay) else None

    def least(self, tracks: int | None = None) -> float:  # noqa: ARG002
        """Return the bytes of the shortest frame. Whether one is worth more is only known once it is planned."""
        return self._costs.overhead

    def affordable(self, allowance: Allowance) -> bool:
        """Return whether the cap has room for the list."""
        return bool(allowance.available >= min(self.least() + self._listed * self._costs.track[0], self._costs.largest))

    def _send(self, agenda: Agenda, names: Names) -> tuple[Written, Sent] | None:
        tracks, channel, message, allowance, conditions = agenda
        costs, stamp, motion = self._costs, message.stamp, self._tracker.motion
        remembered = min(self.sent_at if stamp < self._lapses_at else stamp, stamp - self._tracker.coast - BRIEF)
        known = (channel.listed_at >= max(remembered, 0)) & (channel.announcements > 0)
        known &= ~jumped(tracks, channel, motion.dimensions)
        offered = self._offered(agenda, known, choose=len(known) > 0)
        needs = need.need(
            tracks,
            channel,
            known,
            offered.weight,
            conditions,
            stamp,
            self._policy.announce_period,
            message.decorrelated,
        )
        self._cut_off = needs.cut_off or self._cut_off

        stays = known & (channel.listed_at >= self.sent_at)
        drops = (self._listed - int(np.count_nonzero(stays))) * self._presence / max(self._listed, 1)
        regraded = (channel.grade != grades(tracks.odds, True)) * _GRADE + (channel.confirmed < tracks.confirmed)
        worth = drops + self._unheard + self._cut_off * bool(message.parts)
        worth += float(needs.presence @ (known * np.where(stays, regraded, 1.0)))
        overhead = costs.overhead + np.count_nonzero(known) * costs.track[0] + sum(map(len, message.parts.values()))

        locate, locates = locatable(tracks, channel, message, motion, positions=self._positions, wholes=self._whole)
        sizes = np.append(costs.track[self._sizes] * (self._sizes > 0), costs.announced)
        losses = offered.offers.losses
        updates = expected_gains(losses, self._sizes, self._policy.tau) * tracks.confirmed[:, None]
        gains = need.gains(
            needs, updates, losses[:, 0] - losses[:, -1], known, locates[:, None] & (self._sizes == locate)
        )
        gains[gains < (price := self._price(agenda)) * sizes] = 0.0

        room, most, spare = (
            _HOPE * costs.payload(each) + costs.overhead - overhead
            for each in (message.available, max(allowance.ceiling, 0) or message.available, allowance.steady)
        )
        chosen, best = most_efficient(gains, sizes, worth, overhead)
        ratios = gains[:, 1:] / sizes[1:]
        faint = (chosen == 0) & (ratios.max(axis=1) > _FAINT * best)
        chosen[faint] = 1 + ratios[faint].argmax(axis=1)
        if sizes[chosen].sum() > most:
            chosen = allocate(gains, sizes, most)[0]
        efficiency = best = knapsack.efficiency(gains, sizes, chosen, worth, overhead)
        if sizes[chosen].sum() > room:
            chosen = allocate(gains, sizes, room)[0]
            efficiency = knapsack.efficiency(gains, sizes, chosen, worth, overhead)
        payload = sizes[chosen].sum()
        size, owed = overhead + payload, self.owed(message.now)
        if not (owed or best > price):
            self._settle(tracks)
            return None
        merit, saved = math.log(efficiency or 1e-300), min(allowance.saved / min(size, allowance.ceiling or size), 1e3)
        if not owed and self._usual is not None and (merit + _THRIFT * (saved - 1) < self._usual or efficiency < _TRIMMED * best):
            return None
        if min(spare, room) > payload:
            more = allocate(np.maximum(gains - price * sizes, 0.0), sizes, min(spare, room))[0]
            chosen = np.maximum(chosen, more)
        value = gains[np.arange(len(gains)), chosen] / np.maximum(sizes[chosen], 1e-9)
        plan = self._plan(agenda, chosen, value, known, needs, locate, locates)
        self._note_plan(plan)
        limit = min(message.available, max(allowance.ceiling or math.inf, costs.announcement))
        if sending := self._write(
            agenda._replace(message=message._replace(available=limit)), offered, plan, known, names
        ):
            loss = max(conditions.loss, need.LEAST_LOSS)
            self._listed = len(sending[0].entries.m)
            self._presence = float(needs.presence @ plan.mentioned)
            self._doubt = loss * (1.0 if drops else self._doubt)
            self._doubt *= self._doubt > MISSED
            self._unheard = loss * (drops + self._unheard) * bool(self._doubt)
            self._lapses_at = stamp + message.lease
            self._beat_at = message.now + message.lease // (_BEATS * min(conditions.copies, 2))
            if efficiency:
                self._usual = merit if self._usual is None else self._usual + (merit - self._usual) / _MEMORY
        return sending

    def _plan(
        self, agenda: Agenda, chosen: Ints, value: Floats, known: Bools, needs: need.Need, locate: int, locates: Bools
    ) -> Plan:
        tracks, channel, message, *_ = agenda
        n, d = tracks.x.shape[1], self._tracker.motion.dimensions
        announcement, m = chosen == len(self._sizes), np.append(self._sizes, n)[chosen]
        close = bool(locate and len(m) and crowded(tracks.x[:, :d], channel.Gamma[known]))
        located = locates & ~announcement & (m > 0) & (((needs.binding > 0) & (m == locate)) | (close & (m <= locate)))
        m[located] = locate
        if len(m):
            join_rare(
                m,
                located,
                known & ~announcement,
                locate,
                locates,
                n,
                _RARE if not math.isinf(message.available) else min(_RARE, len(m) // 12),
            )
        located |= (locate == n) & (m == n) & ~announcement
        value[known & (m == 0)] = 1e100
        return Plan(known | (m > 0), m, announcement, located, value, 0.0)
