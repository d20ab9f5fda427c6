"""The scheduler of format 3, whose listeners hold a track until it is dropped. See docs/budget.md.

A frame holds what removes more error for each byte than the frame as a whole does, overhead included. It goes when the
budget has paid for it: sooner if it is worth more than frames usually are, and later if less.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.sending.allocate import HOPE, RARE, Plan, expected_gains, join_rare
from gevo_ros.sending.announce import MISSED, crowded, jumped, locatable
from gevo_ros.sending.budget import Allowance
from gevo_ros.sending.channel_filter import Channel, Sent
from gevo_ros.sending.knapsack import allocate, efficiency, most_efficient
from gevo_ros.sending.need import LEAST_LOSS, Need
from gevo_ros.sending.scheduler import Agenda, Names, Policy, Scheduler, Writer
from gevo_ros.sending.subjects import grades
from gevo_ros.sending.upkeep import Upkeep
from gevo_ros.tracking.existence import LIKELY
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import BRIEF
from gevo_ros.tracking.update import Fusion
from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.estimates import Written
from gevo_ros.wire.format3 import LONGEST_LEASE, SHORTEST_LEASE

_BEATS = 4
"""Frames in a lease, at the least. With a fifth of them lost, it lapses with a probability of 0.008."""
_SOON = 0.1
"""What is worth this share of a frame's price goes along: errors grow fast, and it would be due before the next."""
_TRIMMED = 0.95
"""A frame waits for room under the cap, unless what fits keeps this share of its worth for each byte."""
_REGRADED = 0.1
"""The probability that a change in how sure the robot is decides whether a listener shows a track."""
_GONE = 0.5
"""The probability that a target which this robot has lost is gone, whoever else has listed it."""
_MEMORY = 8
"""Frames over which their usual worth is averaged."""


def lease(*gaps: float) -> int:
    """Return the lease of a robot that for some reasons cannot speak more often than once in so many seconds."""
    return min(max(SHORTEST_LEASE, math.ceil(_BEATS * max(gaps)) * SECOND), LONGEST_LEASE)


class _Options(NamedTuple):
    """A frame could say one of k things of each of T tracks: nothing, an update of some size, or an announcement."""

    gains: Floats
    sizes: Floats
    worth: float
    overhead: float
    """With the last, what the frame gains and costs if it says nothing."""

    def efficiency(self, chosen: Ints) -> float:
        return efficiency(self.gains, self.sizes, chosen, self.worth, self.overhead)

    def within(self, chosen: Ints, payload: float) -> Ints:
        return chosen if self.sizes[chosen].sum() <= payload else allocate(self.gains, self.sizes, payload)[0]


class Listing(Scheduler):
    """Lists all its tracks in every frame, and says more of them by need."""

    def __init__(self, policy: Policy, fusion: Fusion, writer: Writer) -> None:
        super().__init__(policy, fusion, writer)
        self._upkeep, self._cut_off = Upkeep(policy.announce_period), 1.0
        self._listed = 0
        """The number of tracks in the last message."""
        self._doubt = self._unheard = 0.0
        """The probability that a listener has missed the last drops, and what it is worth to repeat them."""
        self._beat_at = self._lapses_at = NEVER
        self._usual: float | None = None
        """The mean logarithm of what a byte of a frame has been worth."""

    def owed(self, now: int) -> bool:
        """Return whether a frame has to go, to renew the leases or to repeat a drop."""
        return now >= self._beat_at and bool(self._listed or self._doubt)

    def ready(self, table: Table, channel: Channel, odds: Floats) -> Bools:  # noqa: ARG002
        """Return the tracks to list. Leaving one out takes it back."""
        return (odds >= LIKELY) & (self._tracker.confirmed(table) | self._policy.tentative)

    def has_news(self, table: Table, channel: Channel, rows: Ints, odds: Floats, now: int, relay: bool) -> bool:
        """Return the same, or whether a track has left the list, or a frame is owed."""
        dropped = np.count_nonzero(channel.listed_at[rows] >= self.sent_at) < self._listed
        return bool(dropped) or self.owed(now) or super().has_news(table, channel, rows, odds, now, relay)

    def least(self, tracks: int | None = None) -> float:  # noqa: ARG002
        """Return the bytes of the shortest frame. Whether one is worth more is only known once it is planned."""
        return self._costs.overhead

    def affordable(self, allowance: Allowance) -> bool:
        """Return whether the cap has room for the list."""
        return bool(allowance.available >= min(self.least() + self._listed * self._costs.track[0], self._costs.largest))

    def _send(self, agenda: Agenda, names: Names) -> tuple[Written, Sent] | None:
        tracks, channel, message, allowance, _ = agenda
        known, motion = self._known(agenda), self._tracker.motion
        offered = self._offered(agenda, known, choose=len(known) > 0)
        need = Need.of(agenda, known, offered.weight, self._policy.announce_period)
        self._cut_off = need.cut_off or self._cut_off
        staying = int(np.count_nonzero(known & (channel.listed_at >= self.sent_at)))
        drops = (self._listed - staying) * self._cut_off * _GONE
        locate, locates = locatable(tracks, channel, message, motion, positions=self._positions, wholes=self._whole)
        options = self._options(agenda, need, offered.offers.losses, known, locates[:, None] & (self._sizes == locate))
        options = options._replace(worth=options.worth + drops + self._unheard)
        if (chosen := self._choose(agenda, options, drops=drops > 0)) is None:
            return None

        value = options.gains[np.arange(len(chosen)), chosen] / np.maximum(options.sizes[chosen], 1e-9)
        spare = self._payload(allowance.steady, options, hope=False) - options.sizes[chosen].sum()
        spare = 0.0 if self._price(agenda) else spare
        # Where whole estimates go anyway, an announcement adds only the class and the box.
        telling = (tracks.label != "") | (tracks.boxes[:, 0] > 0) | (locate < motion.size)
        upkeep = self._upkeep.due(agenda, telling & (known | (chosen > 0)), self._costs.announced, spare)
        chosen[upkeep], value[upkeep] = len(self._sizes), np.maximum(value[upkeep], value.max(initial=0.0) / 2)
        plan = self._plan(agenda, chosen, value, known, locate, locates & (need.binding > 0), locates)
        self._note_plan(plan)
        limit = min(message.available, allowance.ceiling or math.inf)
        agenda = agenda._replace(message=message._replace(available=limit))
        if sending := self._write(agenda, offered, plan, known, names):
            self._note_sent(agenda, sending[0], drops, options.efficiency(chosen))
            self._upkeep.note_sent(plan, sending[0].cost, len(upkeep) * self._costs.announced)
        return sending

    def _known(self, agenda: Agenda) -> Bools:
        """Return which tracks the listeners know by this robot's id. They remember one for a while after its drop."""
        tracks, channel, message, *_ = agenda
        since = message.stamp - self._tracker.coast - BRIEF
        since = min(since, self.sent_at) if message.stamp < self._lapses_at else since
        known = (channel.listed_at >= since) & (channel.announcements > 0)
        return known & ~jumped(tracks, channel, self._tracker.motion.dimensions)

    def _options(self, agenda: Agenda, need: Need, losses: Floats, known: Bools, locating: Bools) -> _Options:
        (tracks, channel, message, *_), costs = agenda, self._costs
        sizes = np.append(costs.track[self._sizes] * (self._sizes > 0), costs.announced)
        updates = expected_gains(losses, self._sizes, self._policy.tau) * tracks.confirmed[:, None]
        gains = need.gains(updates, losses[:, 0] - losses[:, -1], known, locating)
        gains[gains < self._price(agenda) * sizes] = 0.0
        changed = _REGRADED * (channel.grade != grades(tracks.odds, True)) + (channel.confirmed < tracks.confirmed)
        worth = float(need.presence @ (known * np.where(channel.listed_at >= self.sent_at, changed, 1.0)))
        overhead = costs.overhead + np.count_nonzero(known) * costs.track[0] + sum(map(len, message.parts.values()))
        return _Options(gains, sizes, worth + self._cut_off * bool(message.parts), overhead)

    def _choose(self, agenda: Agenda, options: _Options, *, drops: bool) -> Ints | None:
        """Return what to say of each track; or None if it is better to wait."""
        (tracks, _, message, allowance, _), (gains, sizes, *_) = agenda, options
        wanted, price = most_efficient(*options)
        ratios = gains[:, 1:] / sizes[1:]
        soon = (wanted == 0) & (ratios.max(axis=1) > _SOON * price)
        wanted[soon] = 1 + ratios[soon].argmax(axis=1)
        wanted = options.within(wanted, self._payload(allowance.ceiling or message.available, options))
        chosen = options.within(wanted, room := self._payload(message.available, options))
        if not self.owed(message.now):
            if options.efficiency(wanted) <= self._price(agenda):
                self._settle(tracks)
                return None
            if self._waits(allowance, options, wanted, chosen, drops=drops):
                return None
        if (spare := min(self._payload(allowance.steady, options), room)) > sizes[chosen].sum():
            chosen = np.maximum(chosen, allocate(np.maximum(gains - self._price(agenda) * sizes, 0.0), sizes, spare)[0])
        return chosen

    def _waits(self, allowance: Allowance, options: _Options, wanted: Ints, chosen: Ints, *, drops: bool) -> bool:
        """Return whether to save up, given what is `wanted` and what of that is `chosen` because it fits now.

        On an ample budget only tracklets can fall short. Sent in turns they would differ, and cost thrice the bits.
        """
        worth, size = options.efficiency(chosen), options.sizes[chosen].sum()
        if allowance.saved is None:
            return bool(size < options.sizes[wanted].sum()) and not drops
        if worth < _TRIMMED * options.efficiency(wanted):
            return True
        paid = allowance.saved / min(options.overhead + size, allowance.ceiling)
        early = self._usual is not None and allowance.saved < allowance.ceiling
        return bool(early and math.log(worth) + paid - 1 < (self._usual or 0.0))

    def _payload(self, available: float, options: _Options, *, hope: bool = True) -> float:
        return (HOPE if hope else 1.0) * self._costs.payload(available) + self._costs.overhead - options.overhead

    def _plan(
        self, agenda: Agenda, chosen: Ints, value: Floats, known: Bools, locate: int, unbound: Bools, locates: Bools
    ) -> Plan:
        """Turn options into kinds of entry, given the rows that `locate` a track, and which need and have them."""
        tracks, channel, message, *_ = agenda
        n, places = tracks.x.shape[1], tracks.x[:, : self._tracker.motion.dimensions]
        announcement, m = chosen == len(self._sizes), np.append(self._sizes, n)[chosen]
        located = unbound & (m == locate)
        if len(m) and locate and crowded(places, channel.Gamma[known]):
            located |= locates & (m > 0) & (m <= locate)
        m[located := located & ~announcement] = locate
        fewest = min(RARE, len(m) // 12) if math.isinf(message.available) else RARE
        join_rare(m, located, known & ~announcement, locate, locates, n, fewest)
        located |= (locate == n) & (m == n) & ~announcement
        value[known & (m == 0)] = 1e100
        return Plan(known | (m > 0), m, announcement, located, value, 0.0)

    def _note_sent(self, agenda: Agenda, written: Written, drops: float, worth: float) -> None:
        message, conditions = agenda.message, agenda.conditions
        loss, self._listed = max(conditions.loss, LEAST_LOSS), len(written.entries.m)
        self._doubt = loss * (1.0 if drops else self._doubt)
        self._doubt *= self._doubt > MISSED
        self._unheard = loss * (drops + self._unheard) * bool(self._doubt)
        self._lapses_at = message.stamp + message.lease
        self._beat_at = message.now + message.lease // (_BEATS * min(conditions.copies, 2))
        if worth:  # A full bucket shows that too much was asked of a frame.
            full = agenda.allowance.saved is None or agenda.allowance.saved >= agenda.allowance.ceiling
            usual = math.log(worth) if self._usual is None or full else self._usual
            self._usual = usual + (math.log(worth) - usual) / _MEMORY
