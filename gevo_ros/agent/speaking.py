"""An agent's voice on the link: whether it has news, whether it can pay for it, and what it says."""

from __future__ import annotations

from functools import partial

import numpy as np

from gevo_ros.agent.cadence import Cadence
from gevo_ros.agent.listening import Listener
from gevo_ros.agent.pipeline import SENT, Pipeline, Timeline
from gevo_ros.agent.state import State
from gevo_ros.numerics.arrays import Bools, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.sending import leftovers, listing
from gevo_ros.sending.announce import Conditions
from gevo_ros.sending.budget import Allowance, Budget, Occasion
from gevo_ros.sending.claims import Claims
from gevo_ros.sending.keeping import Keeping
from gevo_ros.sending.pace import Pacer
from gevo_ros.sending.scheduler import Agenda, Policy, Scheduler, Writer
from gevo_ros.sending.subjects import Subjects, subjects, worth_telling
from gevo_ros.sending.turns import Slots
from gevo_ros.settings import Settings
from gevo_ros.tracking.loose import Leftovers
from gevo_ros.values import NEVER, SECOND, Frame, Packet, nanoseconds
from gevo_ros.wire import format1_writer, frame_writer
from gevo_ros.wire.estimates import Message
from gevo_ros.wire.format2_writer import Format2
from gevo_ros.wire.format3_writer import Format3
from gevo_ros.wire.header import TICK, HeaderWriter, sendable
from gevo_ros.wire.profile import Profile, identity
from gevo_ros.wire.sightings import OLDEST, SIGHTINGS

_RARER = 3
"""Format 3 repeats the robot's name after so many of `link.announce_period`, since no track waits for it."""


class Speaker:
    """Composes messages within the budget, and adds each to the history."""

    def __init__(self, settings: Settings, profile: Profile, pipeline: Pipeline, listener: Listener) -> None:
        self._settings, self._profile, self._listener = settings, profile, listener
        self._pipeline, self._tracker = pipeline, pipeline.tracker
        self.budget = Budget(settings.link.bytes_per_second, settings.link.frames_per_second)
        """It outlasts a session."""

    def begin(self, history: Timeline, cadence: Cadence, session: int) -> None:
        """Start a new session."""
        reduction, link = self._settings.reduction, self._settings.link
        period, leases = nanoseconds(link.announce_period), link.format == 3
        policy = Policy(reduction, link.rows, link.tau, period, link.tentative, link.price / 1000, link.compact)
        writer = self._writer(session)
        self._scheduler: Scheduler = (listing.Listing if leases else Keeping)(policy, self._pipeline.fusion, writer)
        slots = Slots(identity(self._profile.name) + session) if link.carriage.half_duplex else None
        self._pacer = Pacer(self.budget, writer.costs, None if leases else self._tracker.coast, slots)
        self._claims, self._dearest = Claims(self._listener.fleet_ids, period), writer.costs.announcement
        self._history, self._cadence, self._detected_at, self._fresh = history, cadence, NEVER, False
        self._costs, self._loose_at = writer.costs, NEVER

    def detected(self, stamp: int) -> None:
        """Note that the robot has seen something."""
        self._detected_at, self._fresh = max(self._detected_at, stamp), True

    def speak(self, now: int) -> tuple[Packet | Frame, ...]:
        """Return the packets to send now, if any."""
        peers, relay = self._listener.peers, self._listener.relays()
        idle, owed = not relay and self._detected_at < now - 2 * self._tracker.coast, self._scheduler.owed(now)
        if self._settings.reduction == "none" or (idle and not owed):
            return ()
        if not (frames := self.budget.frames(now, self._cadence.pace)):
            self._cadence.postpone(self.budget.free_at if self.budget.free_at > now else None)
            return ()
        if self._pacer.saving(now, self._scheduler.least()):
            self._fresh = False
            return ()
        roster, decorrelated = peers.roster(now), not self._listener.fallback()
        moment = self._moment(now, decorrelated)
        state, tracker = self._history.state_before((moment, SENT) if moment <= now else (now + 1,)), self._tracker
        fleet = partial(state.odds, tracker, now) if relay else None
        wanted, firsthand, odds = worth_telling(tracker, state.table, state.channel, self._held_until(now), fleet)
        rows = (wanted & self._scheduler.ready(state.table, state.channel, odds)).nonzero()[0]
        loose = self._unsent(state, moment) if state.loose.looks and self._settings.link.format == 3 else []
        if not (loose or self._scheduler.has_news(state.table, state.channel, rows, odds, now, relay)):
            return ()
        size = 0.0 if self._settings.link.compact else self._scheduler.least(len(rows))
        pace, place = self._cadence.pace, peers.place(now)
        occasion = Occasion(now, self._fresh, pace, size, roster, place, peers.joined_at, owed, decorrelated)
        allowance = self._pacer.allowance(occasion, frames)
        if not allowance.available:
            self._cadence.postpone(allowance.later)
            self._fresh &= allowance.later is not None
            return ()
        self._fresh = False
        if not self._scheduler.affordable(allowance):
            return ()
        message = Message(
            moment, now, allowance.available, decorrelated, roster.size, frames, self._lease(), self.budget.gap
        )
        with self._pipeline.faults.contained(now, self._pipeline.faults.drops):
            if loose and (part := leftovers.part(loose, moment, allowance, self._costs, shared=len(rows) > 0)):
                message = message._replace(parts={SIGHTINGS: part})
            tracks = subjects(tracker, state.table, rows, firsthand, odds, relay=relay)
            return self._say(state, rows, tracks, message, allowance)
        return ()

    def _say(
        self, state: State, rows: Ints, tracks: Subjects, message: Message, allowance: Allowance
    ) -> tuple[Packet | Frame, ...]:
        """Send what the allowance pays for, of the tracks in some rows."""
        channel, peers, motion = take(state.channel, rows), self._listener.peers, self._tracker.motion
        if (elapsed := message.stamp - state.stamp) > 0:
            scales = state.table.noise_scale[rows]
            tracks.x[:], tracks.P[:] = motion.predict(tracks.x, tracks.P, elapsed / SECOND, scales)
            channel.predict(motion, elapsed, scales)

        conditions = Conditions(peers.loss(), peers.joined_at)

        def names(mentioned: Bools) -> tuple[Ints, Ints]:
            numbers = np.zeros(len(rows), dtype=np.int64)
            numbers[mentioned] = self._pipeline.identities.number(state.table.origin, rows[mentioned])
            return numbers, self._claims.due(state.table, rows, numbers, message.now, conditions)

        if (sending := self._scheduler.send(Agenda(tracks, channel, message, allowance, conditions), names)) is None:
            return ()
        written, sent = sending
        self._history.add((message.stamp, SENT), sent)
        self.budget.spend(message.now, written.cost, len(written.packets))
        self._claims.note_sent(written.entries, message.now, conditions)
        self._pacer.note_spent(written.cost)
        self._cadence.shared(message.now)
        self._loose_at = message.stamp if message.parts else self._loose_at
        return written.packets

    def _held_until(self, now: int) -> int:
        """Return the time that a track must last to. One that would end before the next look is dropped now."""
        if self._settings.link.format != 3:
            return now
        return max(now, self._detected_at + min(self._cadence.pace, self._tracker.coast * 9 // 10))

    def _unsent(self, state: State, moment: int) -> list[Leftovers]:
        """Return the robot's own loose rays and ranges that have not been sent, and are fresh enough to be of use."""
        latest = state.loose.latest(max(self._loose_at + 1, moment - min(self._tracker.coast, OLDEST)))
        return [look for look in latest if look.seen.source < self._tracker.inputs and look.seen.stamp <= moment]

    def _lease(self) -> int:
        """Return the lease that the robot can keep renewed, at its rate and within its caps."""
        if self._settings.link.format != 3:
            return 0
        budget = self.budget
        return listing.lease(1 / self._settings.rate, budget.gap / SECOND, 2 * self._dearest / budget.cap)

    def _writer(self, session: int) -> Writer:
        link, period = self._settings.link, nanoseconds(self._settings.link.announce_period)
        if link.compact:
            version, packer, period = (3, Format3, _RARER * period) if link.format == 3 else (2, Format2, period)
            headers = HeaderWriter(self._profile, session, period, self._listener.lags, version)
            return frame_writer.Writer(self._profile, headers, link.carriage, packer)
        return format1_writer.Writer(self._profile, session, period, diagonal=self._settings.reduction == "dca")

    def _moment(self, now: int, decorrelated: bool) -> int:
        """Return the time to speak of.

        In a stagger it is just after the latest event, so that every listener orders the message behind all that it
        holds, and before the detections of the robots that follow. Otherwise a tracklet is told as of its last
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
