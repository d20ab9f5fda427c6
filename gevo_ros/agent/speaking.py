"""An agent's voice on the link: whether it has news, whether it can pay for it, and what it says."""

from __future__ import annotations

from gevo_ros.agent.cadence import Cadence
from gevo_ros.agent.events import SENT, Timeline
from gevo_ros.agent.faults import Faults, counting_failure
from gevo_ros.agent.listening import Listener
from gevo_ros.receiving.fuser import Fuser
from gevo_ros.sending.budget import Budget
from gevo_ros.sending.scheduler import MARGIN, Conditions, Policy, Scheduler
from gevo_ros.settings import Settings
from gevo_ros.values import NEVER, Packet, nanoseconds
from gevo_ros.wire.costs import link_cost
from gevo_ros.wire.format1_writer import Writer
from gevo_ros.wire.profile import Profile


class Speaker:
    """Composes messages within the budget, and adds each to the history."""

    def __init__(self, settings: Settings, profile: Profile, fuser: Fuser, listener: Listener, faults: Faults) -> None:
        self._settings, self._profile, self._listener, self._faults = settings, profile, listener, faults
        self._fuser, self._tracker = fuser, fuser.tracker
        self.budget = Budget(settings.link.bytes_per_second, self._writer(0).costs, int(MARGIN * self._tracker.coast))
        """It outlasts a session."""

    def begin(self, history: Timeline, cadence: Cadence, session: int) -> None:
        """Start a new session."""
        reduction, link = self._settings.reduction, self._settings.link
        period = nanoseconds(link.announce_period)
        policy = Policy(reduction, link.rows, link.tau, period, link.tentative, link.price / 1000)
        self._scheduler = Scheduler(policy, self._fuser, self._writer(session))
        self._history, self._cadence, self._detected_at = history, cadence, NEVER

    def detected(self, stamp: int) -> None:
        """Note that the robot has seen something."""
        self._detected_at = max(self._detected_at, stamp)

    def speak(self, now: int) -> tuple[Packet, ...]:
        """Return the packets to send now, if any."""
        peers, relay = self._listener.peers, self._listener.relays()
        if self._settings.reduction == "none" or (not relay and self._detected_at < now - self._tracker.coast):
            return ()
        picture = self._history.state(now)
        rows = self._scheduler.candidates(picture.table, picture.told, picture.bindings.heard_at, now, relay)
        if not len(rows):
            return ()
        size = self._scheduler.worth_a_packet(len(rows))
        available, later = self.budget.allowance(now, size, peers.place(now), self._cadence.pace)
        if not available:
            self._cadence.postpone(later)
            return ()
        moment = self._moment(picture.stamp, now)
        conditions = Conditions(not self._listener.fallback(now), peers.loss(), peers.joined_at, now - moment)
        chosen, sending = picture.take(rows).advanced(self._tracker, moment), None
        with counting_failure(self._faults.drops):
            sending = self._scheduler.send(chosen.table, chosen.told, moment, available, conditions, picture.table.key)
        if sending is None:
            return ()
        packets, sent = sending
        self._history.add((moment, SENT), sent)
        self.budget.spend(now, sum(map(link_cost, packets)))
        self._cadence.shared(now)
        return packets

    def _writer(self, session: int) -> Writer:
        period = nanoseconds(self._settings.link.announce_period)
        return Writer(self._profile, session, period, diagonal=self._settings.reduction == "dca")

    def _moment(self, latest: int, now: int) -> int:
        """Return the time to speak of.

        In a stagger it is just after the `latest` event, so that every listener orders the message behind all that it
        holds, and before the detections of the robots that follow.
        """
        recent = self._scheduler.sent_at < latest < now < latest + nanoseconds(self._settings.tracking.history / 4)
        return latest + 1 if self._settings.link.stagger and recent else now
