"""The `Agent`: events go into its history as they come, and each step acts on the state that they lead to."""

from __future__ import annotations

import itertools
from dataclasses import replace

from gevo_ros.agent import output
from gevo_ros.agent.cadence import Cadence
from gevo_ros.agent.faults import BACKLOG, Faults
from gevo_ros.agent.history import History
from gevo_ros.agent.listening import Listener
from gevo_ros.agent.mounting import misplaced
from gevo_ros.agent.pipeline import SEEN, Pipeline, Seen, Timeline
from gevo_ros.agent.speaking import Speaker
from gevo_ros.agent.state import State
from gevo_ros.limits import CLOCK_JUMP, MAX_EVENTS, MAX_LEAD
from gevo_ros.numerics.arrays import Ints
from gevo_ros.peers import standing
from gevo_ros.peers.screening import Screen
from gevo_ros.settings import Settings
from gevo_ros.tracking import existence
from gevo_ros.tracking.checks import usable
from gevo_ros.tracking.diagnosis import diagnose
from gevo_ros.tracking.gating import gates
from gevo_ros.tracking.identity import Identities
from gevo_ros.tracking.motion import Motion
from gevo_ros.tracking.scan import Scan
from gevo_ros.tracking.sensors import sensor_number
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.tracking.update import Fusion
from gevo_ros.values import NEVER, SECOND, Detections, Frame, Output, Packet, Status, Tracks, nanoseconds
from gevo_ros.wire.costs import WINDOW
from gevo_ros.wire.estimates import IDS
from gevo_ros.wire.profile import Profile, identity

_AHEAD = "detections are stamped {:.1f} s ahead of the clock; check use_sim_time and the detector's clock"
_LAGGING = "detections have a latency of {:.1f} s, so their tracks expire unpublished; raise tracking.coast above it"
_BEHIND = "detections are stamped {:.1f} s behind the clock; check use_sim_time, or raise tracking.history"


class Agent:
    """A multi-target tracker that shares its tracks. It reads no clock: every call is told the time, in nanoseconds.

    Give it detections and packets as they come, and call `step` whenever the time has reached `due`. `session` should
    differ between runs, so that peers can tell a restart.
    """

    def __init__(self, settings: Settings, *, session: int = 0) -> None:
        model, tracking, link = settings.model, settings.tracking, settings.link
        name, listens_to = settings.name.strip("/"), frozenset(map(identity, settings.peers))
        profile = Profile(name, settings.world_frame, model.dimensions, settings.order, settings.fusion, listens_to)
        motion = Motion(model.dimensions, settings.order, model.noise, model.speed)
        scores = tuple(settings.per_input.get(topic, settings.input).start_score for topic in settings.inputs)
        tracker = Tracker(motion, gates(tracking.gate), tracking.confirm, nanoseconds(tracking.coast), scores)
        period = nanoseconds(1 / settings.rate) if link.objective == "position" else None
        fusion, screen = Fusion(tracker, settings.fusion, period), Screen(tracker, link.guard, link.align)
        self._settings, self._name, self._tracker = settings, name, tracker
        self._faults, self._identities = Faults(), Identities(IDS)
        self._serials = itertools.count(IDS, IDS)
        """Each reserves origins for the tracks that one event may begin."""
        self._pipeline = Pipeline(tracker, fusion, screen, self._identities, self._faults)
        self._listener = Listener(settings, profile, motion, self._faults, self._serials)
        self._speaker = Speaker(settings, profile, self._pipeline, self._listener)
        self._tidied_at = NEVER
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
        now = self._tick(now)
        if not 0 <= detections.source < len(self._settings.inputs):
            raise ValueError(f"source is {detections.source}, but there are {len(self._settings.inputs)} inputs")
        detections = usable(detections, self._tracker.motion, self._faults.drops)
        if (stamp := detections.stamp) <= 0:
            self._faults.refuse(
                now, "zero stamp", "detections have a stamp of 0; stamp them with the time of the measurement"
            )
        elif stamp > now + MAX_LEAD:
            self._faults.refuse(now, "future detections", _AHEAD.format((stamp - now) / SECOND))
        elif not self._history.accepts(stamp, now):
            self._faults.refuse(now, "late detections", _BEHIND.format((now - stamp) / SECOND))
        elif self._history.waiting >= MAX_EVENTS:
            self._faults.refuse(now, "backlog", BACKLOG)
        else:
            place = self._listener.peers.place(now) if self._settings.link.stagger else 0.0
            order = self._listener.order(stamp, now)
            neutral = self._tracker.start_scores[detections.source]
            evidence = existence.evidence(
                None if detections.filtered else detections.scores, neutral, len(detections.values)
            )
            scan = Scan.of(detections, evidence, self._tracker.motion.prior)
            self._history.add(
                (order, SEEN, sensor_number(detections)), Seen(order, next(self._serials), [], detections, scan)
            )
            if len(detections.values):
                self._speaker.detected(stamp)
                if now - stamp > self._tracker.coast:
                    self._faults.report(now, "latency", _LAGGING.format((now - stamp) / SECOND))
            self._cadence.detected(max(now, stamp), place)

    def hear(self, packet: Packet | Frame, now: int) -> None:
        """Take a packet from the link. One that cannot be used is dropped and counted."""
        now = self._tick(now)
        self._listener.hear(packet, now)

    def step(self, now: int) -> Output:
        """Return the packets to send and the tracks to publish, where either is due."""
        now = self._tick(now)
        spent = self._speaker.budget.total
        packets = self._speaker.speak(now) if self._cadence.share(now) else ()
        tracks = self.tracks(now) if self._cadence.publish(now) else None
        if abs(now - self._tidied_at) > 2 * self._history.window + MAX_LEAD:
            self._identities.retain((table := self._history.state(now).table).origin.tolist())
            if fleet := self._listener.fleet_ids:
                fleet.retain(table, self._identities.known(table.origin), self._tidied_at - self._history.window)
            self._tidied_at = now
        return Output(packets, tracks, self._speaker.budget.total - spent)

    def tracks(self, now: int) -> Tracks:
        """Return the confirmed tracks, from all data stamped up to `now`, predicted to `now`.

        Asking does not move the agent's time on, so a planner may look ahead. A time that has passed counts as now.
        """
        now, names = max(now, self._now), [self._name, *self._listener.peers.names()]
        tracks = output.published(self._tracker, self._ids, state := self._history.state(now), now, names)
        loose = tuple(look.seen for look in state.loose.latest(now - self._tracker.coast))
        return replace(tracks, loose=loose) if loose else tracks

    def status(self, now: int) -> Status:
        """Return the agent's health."""
        now = max(now, self._now)
        state, budget = self._history.state(now), self._speaker.budget
        problems = self._faults.problems(now)
        if self._settings.fusion == "dkf" and (reason := self._listener.fallback()):
            problems.append(f"dkf has fallen back to ci: {reason}")
        problems += diagnose(state.sources, self._tracker, self._settings.inputs, now)
        problems += misplaced(self._tracker, state.table, self._settings.inputs, now)
        verdicts, own = standing.report(state.standings, state.sources.reliability, now)
        problems += own
        return Status(
            tracks=len(output.shown(self._tracker, state, now)[0]),
            bytes_per_second=budget.recent(now) * SECOND / WINDOW,
            bytes_sent=budget.total,
            drops=dict(self._faults.drops),
            peers=self._listener.peers.status(now, verdicts),
            problems=tuple(problems),
        )

    def set_budget(self, bytes_per_second: float) -> None:
        """Change `link.bytes_per_second`, or raise `SettingsError` if the value is not allowed."""
        self._settings = replace(self._settings, link=replace(self._settings.link, bytes_per_second=bytes_per_second))
        self._speaker.budget.rate = bytes_per_second

    def charge(self, cost: int, now: int) -> bool:
        """Count bytes that a transport wants to send of its own. Return False if the budget has no room yet."""
        return self._speaker.budget.charge(self._tick(now), cost)

    def reset(self) -> None:
        """Forget all tracks and peers, and begin a new session."""
        self._identities.forget()
        self._faults.forget_problems()
        self._begin(self._session + 1)

    def _ids(self, table: Table, rows: Ints) -> Ints:
        numbers, fleet = self._identities.number(table.origin, rows), self._listener.fleet_ids
        return fleet.settle(table, rows, numbers, self._now) if fleet else numbers

    def _begin(self, session: int) -> None:
        settings, self._session, self._now = self._settings, session % 2**16, NEVER
        empty = State.empty(self._tracker, settings.fusion)
        self._history: Timeline = History(empty, self._pipeline.apply, nanoseconds(settings.tracking.history))
        self._cadence: Cadence = Cadence(settings.rate, nanoseconds(settings.link.stagger))
        self._listener.begin(self._history, self._session)
        self._speaker.begin(self._history, self._cadence, self._session)

    def _tick(self, now: int) -> int:
        """Return the time, which goes back only by a jump that resets the agent."""
        if now < self._now - CLOCK_JUMP:
            self._speaker.budget.restart()
            self.reset()
        self._now = max(self._now, now)
        self._history.forget(self._now)
        self._listener.tick(self._now)
        return self._now
