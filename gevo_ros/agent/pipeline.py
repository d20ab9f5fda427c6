"""The one pipeline, down which detections and peers' messages take a state to the next."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Final, NamedTuple, Protocol

import numpy as np

from gevo_ros.agent.faults import Faults
from gevo_ros.agent.history import History
from gevo_ros.agent.state import State
from gevo_ros.limits import MAX_TRACKS
from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.numerics.columns import copy, take
from gevo_ros.peers import leases
from gevo_ros.peers.heard import Heard
from gevo_ros.peers.hearing import Hearing
from gevo_ros.peers.screening import Screen
from gevo_ros.peers.standing import with_peer
from gevo_ros.sending.channel_filter import Sent
from gevo_ros.tracking import adaptation, initiation, merging
from gevo_ros.tracking.detecting import Look
from gevo_ros.tracking.identity import Identities
from gevo_ros.tracking.loose import Leftovers, lifetime
from gevo_ros.tracking.polar import displaced
from gevo_ros.tracking.relocation import relocate
from gevo_ros.tracking.scan import Scan, Taken
from gevo_ros.tracking.sensors import Sensor, sensor_number, with_sensor
from gevo_ros.tracking.sighting import Sighting, begin, is_new, targets
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.tracking.update import Fusion
from gevo_ros.values import NEVER, SECOND, Detections

SEEN: Final = 0
BORROWED: Final = 1
SENT: Final = 2
HEARD: Final = 3
"""The order of events with one stamp."""
_REVIEWS = 3
"""A limit on work: how often in a coasting time the sources are judged, and all tracks searched for duplicates."""


class Seen(NamedTuple):
    """One message from one of the agent's own inputs, or the rays or ranges that a peer has left over of one."""

    stamp: int
    serial: int
    """With an entry's place added, the origin of a track that it begins."""
    went: list[Ints]
    """Once it has been applied: the origins of the tracks that its entries last went to."""
    detections: Detections
    scan: Scan
    session: int | None = None
    """The serial of that peer's session."""


Event = Seen | Sent | Heard
Timeline = History[State, Event]


class Report(Protocol):
    """The stages in which a sensor's look and a peer's message differ."""

    now: int
    overheard: bool
    """This robot's listeners know it too."""

    def associate(self, table: Table, scan: Scan) -> Taken:
        """Return the entries that are of a track."""

    def rule(self, table: Table, taken: Taken) -> tuple[Bools, Floats | None]:
        """Return which of them are new information, and the weight to update by."""

    def births(self, table: Table, scan: Scan, taken: Taken, drops: Counter[str]) -> Ints:
        """Return the entries that start a track."""

    def credit(self, table: Table, taken: Taken) -> None:
        """Record in each track what the source says of its existence, name and class."""


@dataclass(frozen=True, eq=False)
class Pipeline:
    """Leaves each old state as it was, so that the history can go back to it."""

    tracker: Tracker
    fusion: Fusion
    screen: Screen
    identities: Identities
    faults: Faults

    def apply(self, before: State, event: Event, first: bool) -> State:
        """Return the state after an event, or skip one that fails. Its drops are counted only the `first` time."""
        drops = self.faults.drops if first else Counter()
        with self.faults.contained(event.stamp, drops):
            if isinstance(event, Seen):
                return (self._see if event.session is None else self._borrow)(before, event, drops)
            if isinstance(event, Heard):
                return self._hear(before, event.joined(), drops)
            return self._send(before, event)
        return before

    def _assimilate(self, state: State, report: Report, scan: Scan, origins: Ints, drops: Counter[str]) -> Taken:
        """Take a calibrated scan into a predicted state. `origins` are for the tracks that its entries may begin."""
        taken = report.associate(state.table, scan)
        self._update(state, report, taken)
        born = report.births(state.table, scan, taken, drops)
        taken = self._initiate(state, report, scan, taken, born, origins)
        report.credit(state.table, taken)
        return taken

    def _see(self, before: State, seen: Seen, drops: Counter[str]) -> State:
        detections, number = seen.detections, sensor_number(seen.detections)
        sensor = Sensor.of(before.sources.sensors, number)
        if not sensor.is_look(detections):
            return before
        state = before.predicted(self.tracker, seen.stamp)
        since = detections.stamp - 2 * self.tracker.coast
        state.odometry, moved = relocate(state.table, state.odometry, detections.odometry, since)
        if len(moved):
            state.channel.forget_tracklets(moved)
        look = (Sighting if detections.polar else Look)(self.tracker, detections, seen.scan, number, sensor)
        origins = seen.serial + np.arange(len(seen.scan.evidence))
        taken = self._assimilate(state, look, look.calibrated(), origins, drops)
        state.channel.note_detected(taken, state.table.x)
        if isinstance(look, Sighting):
            self._triangulate(state, number, look.leftovers(taken, origins), drops)
        state.sources = state.sources._replace(sensors=with_sensor(state.sources.sensors, number, sensor))
        return self._conclude(state, seen, taken, len(seen.scan.evidence), detections.source, detections.stamp)

    def _borrow(self, before: State, seen: Seen, drops: Counter[str]) -> State:
        """Take in a peer's loose sightings like the robot's own, except that they are no news to pass on."""
        assert seen.session is not None
        detections, number = seen.detections, sensor_number(seen.detections)
        state = before.predicted(self.tracker, seen.stamp)
        self._meet(state, seen.session, detections.source, seen.stamp)
        if seen.stamp < (peer := state.standings[seen.session]).trust.ignored_until:
            return state
        if drift := peer.alignment.correction:
            detections = displaced(detections, drift.offset.angle, drift.offset.translation)
        look = Sighting(self.tracker, detections, seen.scan, number, Sensor.of({}, number))
        origins = seen.serial + np.arange(len(seen.scan.evidence))
        taken = self._assimilate(state, look, seen.scan, origins, drops)
        self._triangulate(state, number, look.leftovers(taken, origins), drops)
        return self._conclude(state, seen, taken, len(origins), detections.source, seen.stamp)

    def _meet(self, state: State, session: int, source: int, now: int) -> None:
        if session not in state.standings:
            state.standings = with_peer(state.standings, session, source, now)
            state.table, state.sources = state.table.with_source(source), state.sources.with_new(source)

    def _hear(self, before: State, heard: Heard, drops: Counter[str]) -> State:
        state = before.predicted(self.tracker, heard.stamp)
        self._meet(state, heard.session, heard.source, heard.stamp)
        if heard.lease:
            leases.drop(state.table, heard)
            if not len(heard.estimates.id):
                state.sources = state.sources.active(heard.source, heard.stamp, 1.0)
        screened, state.standings = self.screen.screen(state.table, state.standings, heard)
        if state.standings[heard.session].alignment.shifted_at == heard.stamp:  # What it seemed to get wrong was that.
            state.sources = state.sources.with_new(heard.source)
        if screened is None:
            if heard.stamp < state.standings[heard.session].trust.ignored_until:
                drops["distrusted peer"] += 1
                state.table.unbind(slice(None), heard.source)
            return state
        said = screened.heard.estimates
        taken = self._assimilate(state, Hearing(self.fusion, screened), screened.scan, heard.serial + said.id, drops)
        if heard.overheard:
            confirmed = self.tracker.confirmed(state.table)[taken.rows]
            state.channel.note_overheard(taken, said.announcement[taken.entries], confirmed, heard.stamp)
        return self._conclude(state, heard, taken, len(said.id), heard.source, heard.stamp)

    def _send(self, before: State, sent: Sent) -> State:
        if sent.stamp == before.stamp:  # Only the channel changes.
            state = State(**vars(before))
            state.channel = copy(before.channel)
        else:
            state = before.predicted(self.tracker, sent.stamp)
        state.channel.note_sent(self.identities.known(state.table.origin), sent, self.fusion)
        return state

    def _update(self, state: State, report: Report, taken: Taken) -> None:
        """Correct the tracks, and in the same batch what the listeners know of them if they have heard this too."""
        independent, weight = report.rule(state.table, taken)
        rows, measured, table, channel = taken.rows, taken.scan.measured, state.table, state.channel
        if not every(measured.m):
            rows, independent, measured = (
                rows[chosen := measured.m.nonzero()[0]],
                independent[chosen],
                take(measured, chosen),
            )
        if not (count := len(rows)):
            return
        x, P, theirs = table.x.take(rows, 0), table.P.take(rows, 0), np.arange(count)
        if report.overheard:  # After a whole estimate the listeners hold what this robot does, and one update serves.
            their_x, Gamma = channel.x.take(rows, 0), channel.Gamma.take(rows, 0)
            if len(other := _differing(x, P, their_x, Gamma)):
                both = np.concatenate([theirs, other])
                measured, independent = take(measured, both), independent[both]
                x, P = np.concatenate([x, their_x[other]]), np.concatenate([P, Gamma[other]])
                theirs[other] = np.arange(count, len(both))
        x, P = self.fusion.update(x, P, measured, independent, weight)
        table.correct(rows, x[:count], P[:count])
        if report.overheard:
            channel.correct(rows, x.take(theirs, 0), P.take(theirs, 0))

    def _initiate(self, state: State, report: Report, scan: Scan, taken: Taken, born: Ints, origins: Ints) -> Taken:
        """Start tracks, and return all the entries that now have one."""
        if not len(born):
            return taken
        new, held = scan.take(born), len(state.table.x)
        state.table = initiation.initiate(state.table, new, origins[born], report.now)
        state.channel = state.channel.extended(new.measured.x, new.measured.R, known=report.overheard)
        return taken.joined(Taken(held + np.arange(len(born)), born, new))

    def _triangulate(self, state: State, number: int, leftovers: Leftovers, drops: Counter[str]) -> None:
        """Keep what no track took of a sensor's look, and start the tracks that all such sightings now fix."""
        tracker, now = self.tracker, leftovers.seen.stamp
        state.loose = state.loose.with_look(number, leftovers, now - lifetime(tracker))
        if not len(leftovers.origins) or now < state.loose.due:
            return
        state.loose, fixes = targets(tracker, state.loose, now)
        for fix in fixes:
            origin = np.sort(fix.origins)[: int(is_new(tracker, state.table, fix, now))]
            if len(initiation.within_limit(origin, MAX_TRACKS // 2 - len(state.table.x), drops)):
                state.table = state.table.extended(origin, fix.x[None], fix.P[None], now)
                state.channel = state.channel.extended(fix.x[None], fix.P[None], known=False)
                begin(tracker, state.table, fix.sightings, now)

    def _conclude(self, state: State, event: Seen | Heard, taken: Taken, entries: int, source: int, now: int) -> State:
        """Keep identities through a rewind, merge duplicates, and now and then learn from all that has happened."""
        table, tracker, went = state.table, self.tracker, np.full(entries, -1)
        went[taken.entries] = table.origin[taken.rows]
        if event.went and len(event.went[0]) == entries:
            self.identities.rejoin(event.went[0], went, table.origin)
        event.went[:] = [went]
        state.sources = state.sources.active(
            source, now, len(taken.rows) / entries if isinstance(event, Heard) else 1.0
        )
        review = now - state.reviewed_at >= tracker.coast // _REVIEWS
        if review or some(table.confirmed_at == now):
            self._merge(state, now)
        if review:
            if state.reviewed_at > NEVER:
                state.sources = state.sources.learnt(tracker, state.table, now, now - state.reviewed_at)
            state.reviewed_at = now
        if now - state.sampled_at >= adaptation.SPAN:
            seconds, state.sampled_at = (now - state.sampled_at) / SECOND, now
            adaptation.sample_wander(state.table, tracker.watched(state.table, now), tracker.motion, seconds)
        return state

    def _merge(self, state: State, now: int) -> None:
        """Join each duplicate into the older track, under the older number."""
        older, newer = merging.duplicates(self.tracker, state.table, now)
        if len(older):
            first, second = (self.identities.known(state.table.origin[rows]) for rows in (older, newer))
            swap = (second > 0) & ((first == 0) | (second < first))
            for column in (state.table.origin, *state.channel):
                column[older[swap]] = column[newer[swap]]
            merging.absorb(state.table, older, newer)
            state.drop(newer)


def _differing(x: Floats, P: Floats, other_x: Floats, other_P: Floats) -> Ints:
    """Return the rows in which two sets of estimates are not the same. Their first numbers usually tell."""
    differ: Bools = x[:, 0] != other_x[:, 0]
    if not every(differ):
        differ = (other_P != P).any(axis=(1, 2)) | (other_x != x).any(axis=1)
    return differ.nonzero()[0]
