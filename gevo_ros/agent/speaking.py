"""An agent's voice on the link: whether it has news, whether it can pay for it, and what it says."""

from __future__ import annotations

from gevo_ros.agent.cadence import Cadence
from gevo_ros.agent.events import SENT, Timeline
from gevo_ros.agent.faults import Faults, counting_failure
from gevo_ros.agent.listening import Listener
from gevo_ros.receiving.fuser import Fuser
from gevo_ros.sending.budget import Budget, Occasion, Pacer
from gevo_ros.sending.duties import MARGIN, Conditions
from gevo_ros.sending.pacing import EqualTurns, Savings
from gevo_ros.sending.scheduler import Policy, Scheduler, Writer
from gevo_ros.sending.turns import Slots
from gevo_ros.settings import Settings
from gevo_ros.values import NEVER, Frame, Packet, nanoseconds
from gevo_ros.wire import format1_writer, format2_writer
from gevo_ros.wire.estimates import Message
from gevo_ros.wire.header import TICK, HeaderWriter, sendable
from gevo_ros.wire.profile import Profile, identity


class Speaker:
    """Composes messages within the budget, and adds each to the history."""

    def __init__(self, settings: Settings, profile: Profile, fuser: Fuser, listener: Listener, faults: Faults) -> None:
        self._settings, self._profile, self._listener, self._faults = settings, profile, listener, faults
        self._fuser, self._tracker = fuser, fuser.tracker
        self.budget = Budget(settings.link.bytes_per_second)
        """It outlasts a session."""

    def begin(self, history: Timeline, cadence: Cadence, session: int) -> None:
        """Start a new session."""
        reduction, link = self._settings.reduction, self._settings.link
        period = nanoseconds(link.announce_period)
        policy = Policy(reduction, link.rows, link.tau, period, link.tentative, link.price / 1000, link.compact)
        writer, wait = self._writer(session), int(MARGIN * self._tracker.coast)
        self._scheduler = Scheduler(policy, self._fuser, writer)
        self._pacer: Pacer = (Savings if link.compact else EqualTurns)(self.budget, writer.costs, wait)
        if link.carriage.half_duplex:
            self._pacer = Slots(self.budget, writer.costs, wait, identity(self._profile.name) + session)
        self._history, self._cadence, self._detected_at, self._fresh = history, cadence, NEVER, False

    def detected(self, stamp: int) -> None:
        """Note that the robot has seen something."""
        self._detected_at, self._fresh = max(self._detected_at, stamp), True

    def speak(self, now: int) -> tuple[Packet | Frame, ...]:
        """Return the packets to send now, if any."""
        peers, relay = self._listener.peers, self._listener.relays()
        if self._settings.reduction == "none" or (not relay and self._detected_at < now - self._tracker.coast):
            return ()
        roster, decorrelated = peers.roster(now), not self._listener.fallback()
        moment = self._moment(now, decorrelated)
        picture = self._history.state_before((moment, SENT)) if moment <= now else self._history.state(now)
        rows = self._scheduler.candidates(picture.table, picture.told, picture.bindings.heard_at, now, relay)
        if not len(rows):
            return ()
        size = self._scheduler.worth_a_packet(len(rows))
        occasion = Occasion(now, self._fresh, self._cadence.pace, size, roster, peers.place(now), peers.joined_at)
        allowance = self._pacer.allowance(occasion)
        if not allowance.available:
            self._cadence.postpone(allowance.later)
            self._fresh &= allowance.later is not None
            return ()
        message = Message(moment, now, allowance.available, decorrelated, roster.size, picture.table.key)
        chosen, sending, self._fresh = (
            picture if len(rows) == len(picture.table.key) else picture.take(rows),
            None,
            False,
        )
        if moment > chosen.stamp:
            chosen = chosen.advanced(self._tracker, moment)
        with counting_failure(self._faults.drops):
            conditions = Conditions(peers.loss(), peers.joined_at)
            sending = self._scheduler.send(chosen.table, chosen.told, message, allowance, conditions)
        if sending is None:
            return ()
        written, sent = sending
        self._history.add((moment, SENT), sent)
        self.budget.spend(now, written.cost)
        self._pacer.note_spent(now, written.cost)
        self._cadence.shared(now)
        return written.packets

    def _writer(self, session: int) -> Writer:
        link, period = self._settings.link, nanoseconds(self._settings.link.announce_period)
        if link.compact:
            headers = HeaderWriter(self._profile, session, period, self._listener.lags)
            return format2_writer.Writer(self._profile, headers, link.carriage)
        return format1_writer.Writer(self._profile, session, period, diagonal=self._settings.reduction == "dca")

    def _moment(self, now: int, decorrelated: bool) -> int:
        """Return the time to speak of.

        In a stagger it is just after the latest event, so that every listener orders the message behind all that it
        holds, and before the detections of the robots that follow. Otherwise decorrelated news is told as of its last
        detection: predicting it would share out more process noise, and a lagging detector's next message would fall
        before this one.
        """
        link, history, last = self._settings.link, self._settings.tracking.history, self._scheduler.sent_at
        if link.stagger and last < (latest := self._history.state(now).stamp) < now < latest + nanoseconds(history / 4):
            return sendable(latest + 1, fine=True) if link.compact else latest + 1
        moment = now
        if decorrelated:
            detected = self._detected_at + TICK * bool(link.stagger)  # A stagger shifts detections a little.
            stale = last + 1 if detected > last else max(last + 1, now - nanoseconds(history / 2))
            moment = min(max(detected, stale), now)
            moment = moment if self._history.accepts(moment, now) else now
        return sendable(moment) if link.compact else moment
