"""The scheduler of formats 1 and 2, whose listeners forget a track that they stop hearing of. See docs/budget.md."""

from __future__ import annotations

from gevo_ros.numerics.arrays import Bools, Floats, some
from gevo_ros.sending.allocate import Planner
from gevo_ros.sending.announce import Obligations
from gevo_ros.sending.budget import Allowance
from gevo_ros.sending.channel_filter import Channel, Sent
from gevo_ros.sending.scheduler import Agenda, Names, Policy, Scheduler, Writer
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.update import Fusion
from gevo_ros.wire.estimates import Written

_NEARLY = 0.8
"""A message waits for no more than this share of the most that can be saved, as the cap may never leave it all."""


class Keeping(Scheduler):
    """Pays for keep-alives and announcements first, and then for the updates that gain the most."""

    def __init__(self, policy: Policy, fusion: Fusion, writer: Writer) -> None:
        super().__init__(policy, fusion, writer)
        period, compact = policy.announce_period, policy.compact
        self._planner = Planner(self._sizes, policy.tau, compact)
        self._obligations = Obligations(self._tracker, period, compact, self._positions, self._whole)
        self._wanted = 0.0

    def owed(self, now: int) -> bool:  # noqa: ARG002
        """Return False: a track that has ended needs no word."""
        return False

    def ready(self, table: Table, channel: Channel, odds: Floats) -> Bools:  # noqa: ARG002
        """Return the confirmed tracks, and if the policy allows it the tentative ones, once."""
        confirmed = self._tracker.confirmed(table)
        return confirmed | (channel.announcements == 0) if self._policy.tentative else confirmed

    def least(self, tracks: int | None = None) -> float:
        """Return the bytes of a packet with the updates that were last wanted, or of one that is worth so many tracks.

        Small frequent updates remove the most error, but each packet has its overhead. So format 1 waits for the
        smallest update of every track, or for as many bytes of tracks as of overhead.
        """
        if tracks is None:
            return self._costs.overhead + self._wanted
        smallest, largest = self._costs.track[self._sizes[[1, -1]]].tolist()
        wanted = self._costs.overhead + max(tracks * smallest, min(tracks * largest, self._costs.overhead))
        return float(min(wanted, self._costs.largest))

    def affordable(self, allowance: Allowance, duties: float = 0.0) -> bool:
        """Return whether to send now, rather than save up for these duties and the updates that were last wanted."""
        return allowance.available >= min(self.least() + duties, _NEARLY * allowance.ceiling)

    def _send(self, agenda: Agenda, names: Names) -> tuple[Written, Sent] | None:
        tracks, channel, message, allowance, conditions = agenda
        fullest = message._replace(available=max(allowance.ceiling, message.available))
        duties = self._obligations.duties(tracks, channel, fullest, conditions, self._costs, self.sent_at)
        if not self.affordable(allowance, duties.cost):
            return None
        offered = self._offered(agenda, duties.known, choose=len(duties.announced) < len(tracks.x))
        plan = self._planner.plan(duties, offered.offers.losses, self._costs, allowance, self._price(agenda))
        if not (message.decorrelated or self._policy.compact):  # A whole estimate is an announcement for free.
            old = channel.announced_at < message.stamp - self._policy.announce_period // 2
            plan.announcement[old & (plan.m == channel.x.shape[1])] = True
        self._wanted = plan.wanted
        self._note_plan(plan)
        if some(plan.mentioned):
            return self._write(agenda, offered, plan, duties.known, names)
        self._settle(tracks)
        return None
