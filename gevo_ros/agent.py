"""One robot: it tracks what it sees, fuses what it hears, and sends what helps."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from gevo_ros._columns import take
from gevo_ros.cadence import Cadence
from gevo_ros.limits import CLOCK_JUMP, MAX_EVENTS, MAX_LEAD, REPORTED
from gevo_ros.picture import Event, Painter, Picture, Seen, counting_failure
from gevo_ros.publisher import Publisher
from gevo_ros.settings import Settings
from gevo_ros.sharing.budget import Budget
from gevo_ros.sharing.cost import WINDOW, announcement_cost, link_cost
from gevo_ros.sharing.fuser import Fuser
from gevo_ros.sharing.matching import Heard, combine
from gevo_ros.sharing.packets import DECORRELATED, IDS, identity
from gevo_ros.sharing.peers import Peers, Station
from gevo_ros.sharing.scheduler import MARGIN, Conditions, Policy, Scheduler
from gevo_ros.sharing.writer import Writer
from gevo_ros.tracking.association import gates
from gevo_ros.tracking.history import History
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.table import NEVER
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND, Detections, Output, Packet, Status, Tracks, nanoseconds

__all__ = ["Agent"]

_SEEN, _SENT, _HEARD = range(3)
"""The order of events with one stamp."""
_PLACES = 1000
"""Nanoseconds by which a robot's place in the stagger may shift its detections in the order of events."""
_AHEAD = "detections are stamped {:.1f} s ahead of the clock; check use_sim_time and the detector's clock"
_BEHIND = "detections are stamped {:.1f} s behind the clock; check use_sim_time, or raise tracking.history"
_BACKLOG = "messages come faster than they can be used"


class Agent:
    """A multi-target tracker that shares its tracks. It reads no clock: every call is told the time, in nanoseconds.

    Give it detections and packets as they come, and call `step` whenever the time has reached `due`. `session` should
    differ between runs, so that peers can tell a restart.
    """

    def __init__(self, settings: Settings, *, session: int = 0) -> None:
        model, tracking, link = settings.model, settings.tracking, settings.link
        self._settings = settings
        self._drops: Counter[str] = Counter()
        self._station = Station(
            settings.name.strip("/"),
            settings.world_frame,
            model.dimensions,
            settings.order,
            settings.fusion,
            frozenset(map(identity, settings.peers)),
        )
        motion = Motion(model.dimensions, settings.order, model.noise, model.speed)
        self._tracker = Tracker(motion, gates(tracking.gate), tracking.confirm, nanoseconds(tracking.coast))
        period = nanoseconds(1 / settings.rate)
        self._fuser = Fuser(self._tracker, settings.fusion, period if link.objective == "position" else None)
        self._budget = Budget(
            link.bytes_per_second, announcement_cost(settings.size), int(MARGIN * self._tracker.coast)
        )
        self._publisher = Publisher(self._tracker, self._station.name)
        self._keys = 0
        self._detected_at: int = NEVER
        self._own_sessions: tuple[int, ...] = ()
        self._begin(session)

    @property
    def due(self) -> int:
        """When `step` next has work."""
        return self._cadence.due

    def observe(self, detections: Detections, now: int) -> None:
        """Take one message from one input.

        Raises:
            ValueError: The arrays have the wrong shapes, or the source is not one of the `inputs`.
        """
        now, stamp = self._tick(now), detections.stamp
        if not 0 <= detections.source < len(self._settings.inputs):
            raise ValueError(f"source is {detections.source}, but there are {len(self._settings.inputs)} inputs")
        detections = self._tracker.usable(detections, self._drops)
        if stamp <= 0:
            self._refuse(now, "zero stamp", "detections have a stamp of 0; stamp them with the time of the measurement")
        elif stamp > now + MAX_LEAD:
            self._refuse(now, "future detections", _AHEAD.format((stamp - now) / SECOND))
        elif not self._history.accepts(stamp, now):
            self._refuse(now, "late detections", _BEHIND.format((now - stamp) / SECOND))
        elif self._history.waiting >= MAX_EVENTS:
            self._refuse(now, "backlog", _BACKLOG)
        else:
            # What the robots before this one say of the same moment is fused first, and its own detections on top.
            place = self._peers.place(now) if self._settings.link.stagger else 0.0
            order = stamp + int(place * _PLACES)
            self._history.add((order, _SEEN, detections.source), Seen(order, self._new_keys(), detections))
            if len(detections.values):
                self._detected_at = max(self._detected_at, stamp)
            self._cadence.detected(max(now, stamp), place)

    def hear(self, packet: Packet, now: int) -> None:
        """Take a packet from the link. One that cannot be used is dropped and counted."""
        now = self._tick(now)
        if packet.sender == self._writer.sender:
            if packet.session not in self._own_sessions and packet.stamp > self._started:
                name = self._station.name
                self._refuse(now, "duplicate identity", f"another node is also named {name}; give each its own name")
            return
        if self._settings.reduction == "none" or (admitted := self._peers.admit(packet, now)) is None:
            return
        slot, session, contents = admitted
        if not self._history.accepts(packet.stamp, now):
            self._drops["late packet"] += 1
        elif self._history.waiting >= MAX_EVENTS // 2:  # The other half is kept for detections.
            self._refuse(now, "backlog", _BACKLOG)
        else:
            decorrelated = bool(packet.flags & DECORRELATED)
            independent = decorrelated and not self._fallback(now)
            keys, estimates = self._new_keys(), contents.estimates
            heard = Heard(packet.stamp, slot, session, keys, estimates, decorrelated, independent, not self._relays())
            self._history.add((packet.stamp, _HEARD, packet.sender, session, decorrelated), heard, combine)

    def step(self, now: int) -> Output:
        """Return the packets to send and the tracks to publish, where either is due."""
        now = self._tick(now)
        packets = self._share(now) if self._cadence.share(now) and self._settings.reduction != "none" else ()
        return Output(packets, self.tracks(now) if self._cadence.publish(now) else None)

    def tracks(self, now: int) -> Tracks:
        """Return the confirmed tracks, from all data stamped up to `now`, predicted to `now`."""
        now = self._tick(now)
        stamp, table, _ = self._history.state(now)
        return self._publisher.tracks(table, stamp, now, self._peers.names)

    def status(self, now: int) -> Status:
        """Return the agent's health."""
        now = self._tick(now)
        _, table, trust = self._history.state(now)
        problems = [problem for at, problem in self._problems.values() if now - at < REPORTED]
        if self._settings.fusion == "dkf" and (reason := self._fallback(now)):
            problems.append(f"dkf has fallen back to ci: {reason}")
        return Status(
            tracks=int(np.count_nonzero(self._tracker.confirmed(table) & self._tracker.alive(table, now))),
            bytes_per_second=self._budget.spent(now) * SECOND / WINDOW,
            bytes_sent=self._budget.total,
            drops=dict(self._drops),
            peers=self._peers.status(now, {session: peer.verdict(now) for session, peer in trust.items()}),
            problems=tuple(problems),
        )

    def set_budget(self, bytes_per_second: float) -> None:
        """Change `link.bytes_per_second`, or raise `SettingsError` if the value is not allowed."""
        self._settings = replace(self._settings, link=replace(self._settings.link, bytes_per_second=bytes_per_second))
        self._budget.rate = bytes_per_second

    def reset(self) -> None:
        """Forget all tracks and peers, and begin a new session."""
        self._publisher.forget()
        self._detected_at = NEVER
        self._begin(self._writer.session + 1)

    def _begin(self, session: int) -> None:
        settings, link = self._settings, self._settings.link
        window, announce_period = nanoseconds(settings.tracking.history), nanoseconds(link.announce_period)
        empty = Picture(0, self._tracker.empty(3 if settings.fusion == "dkf" else 2, len(settings.inputs)), {})
        self._history: History[Picture, Event] = History(
            empty, Painter(self._fuser, link.guard, self._drops).apply, window
        )
        self._peers = Peers(self._station, settings.peers, window, self._drops)
        self._writer = Writer(self._station, session, announce_period, diagonal=settings.reduction == "dca")
        policy = Policy(settings.reduction, link.rows, link.tau, announce_period, link.tentative, link.price / 1000)
        self._scheduler = Scheduler(policy, self._fuser, self._writer)
        self._cadence = Cadence(settings.rate, nanoseconds(link.stagger))
        self._own_sessions = (*self._own_sessions[-3:], self._writer.session)
        self._problems: dict[str, tuple[int, str]] = {}
        self._now = self._started = NEVER

    def _tick(self, now: int) -> int:
        """Return the time, which goes back only by a jump that resets the agent."""
        if now < self._now - CLOCK_JUMP:
            self._budget.restart()
            self.reset()
        if self._now == NEVER:
            self._started = now
        self._now = max(self._now, now)
        self._peers.forget_departed(self._now)
        return self._now

    def _share(self, now: int) -> tuple[Packet, ...]:
        relay = self._relays()
        if not relay and self._detected_at < now - self._tracker.coast:
            return ()
        stamp, table, _ = self._history.state(now)
        if not len(rows := self._scheduler.candidates(table, now, relay)):
            return ()
        size = self._scheduler.worth_a_packet(len(rows))
        available, later = self._budget.allowance(now, size, self._peers.place(now), self._cadence.pace)
        if not available:
            self._cadence.postpone(later)
            return ()
        moment = self._moment(stamp, now)
        conditions = Conditions(not self._fallback(now), self._peers.loss(), self._peers.joined_at, now - moment)
        candidates, sending = self._tracker.advance(take(table, rows), stamp, moment), None
        with counting_failure(self._drops):
            sending = self._scheduler.send(candidates, moment, available, conditions, table.key)
        if sending is None:
            return ()
        packets, sent = sending
        self._history.add((moment, _SENT), sent)
        self._budget.spend(now, sum(map(link_cost, packets)))
        self._cadence.shared(now)
        return packets

    def _moment(self, latest: int, now: int) -> int:
        """Return the time to speak of.

        In a stagger it is just after the `latest` event, so that every listener orders the message behind all that it
        holds, and before the detections of the robots that follow.
        """
        recent = self._scheduler.sent_at < latest < now < latest + nanoseconds(self._settings.tracking.history / 4)
        return latest + 1 if self._settings.link.stagger and recent else now

    def _relays(self) -> bool:
        relay = self._settings.link.relay
        return relay == "always" or (relay == "auto" and (bool(self._settings.peers) or self._peers.any_selective()))

    def _fallback(self, now: int) -> str:
        """Return why estimates cannot be decorrelated now; empty if they can."""
        if self._settings.fusion != "dkf":
            return "not asked for"
        return "not every robot hears every other" if self._relays() else self._peers.doubt(now)

    def _new_keys(self) -> int:
        """Reserve keys for the tracks that an event may start."""
        self._keys += IDS
        return self._keys

    def _refuse(self, now: int, reason: str, problem: str) -> None:
        self._drops[reason] += 1
        self._problems[reason] = now, problem
