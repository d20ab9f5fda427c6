"""Brings a peer's alignment up to date with one message, and moves the tracks that rest on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gevo_ros.alignment.consensus import majority
from gevo_ros.alignment.filter import Drift
from gevo_ros.alignment.fitting import WITNESSES
from gevo_ros.alignment.frames import Alignment, References
from gevo_ros.alignment.offsets import Offset
from gevo_ros.alignment.registration import Cloud, Registration, register
from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.numerics.columns import take
from gevo_ros.numerics.linalg import quadratic
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.tracking.scan import UNNAMED
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import NEVER, SECOND, nanoseconds
from gevo_ros.wire.estimates import IDS

_IDLE_PERIOD, _SUSPECT_PERIOD, _CORRECTED_PERIOD = (nanoseconds(seconds) for seconds in (1.95, 0.45, 0.15))
"""The least time between measurements. Longer saves CPU time, and sees a drift later."""
_SAMPLE = 32
"""The most estimates in one measurement."""
_CONFIRM_PERIOD, _LOST_PERIOD, _SEARCH_PERIOD = SECOND // 4, SECOND * 3 // 4, 3 * SECOND
"""The time between searches: to confirm a finding, while no common targets are known, and otherwise."""
_CALMEST = 2.0
"""A limit on the factor by which a peer is searched less often while many targets agree."""
_SMALL_FLEET = 4
"""With more peers, each is searched less often, so that the work stays the same."""
_ECHO = 5 * SECOND
"""The time that a peer is given to find its offset from this robot."""
_EXACT = 1e-3
"""Metres to which a peer is known to agree with the frame that it defines."""


class Views(NamedTuple):
    """A peer's tracks, and those that are known without it, each with its row in the table, or -1."""

    theirs: tuple[Floats, Floats]
    """States and covariances."""
    ours: tuple[Floats, Floats]
    their_rows: Ints
    our_rows: Ints


@dataclass(eq=False)
class Aligner:
    """Works on one message. It changes the table and the alignments, which are by session."""

    tracker: Tracker
    table: Table
    alignments: dict[int, Alignment]
    session: int
    source: int
    now: int

    def telling(self, firsthand: Bools) -> Bools:
        """Return the entries that tell of the peer's frame. What one with sensors passes on may be an echo."""
        if some(firsthand) or not every(self.table.relayed[self._held[:, self.source], self.source]):
            return firsthand
        return np.ones_like(firsthand)

    @property
    def echoing(self) -> bool:
        """Whether its offset has just been found, so that it still passes this robot's own tracks back uncorrected."""
        return self.now - self.peer.shifted_at < _ECHO

    @property
    def due(self) -> bool:
        """Whether it is time to measure the offset."""
        peer = self.peer
        period = _CORRECTED_PERIOD if peer.correction else min(peer.calm * _SUSPECT_PERIOD, _IDLE_PERIOD)
        return self.now - peer.reviewed_at >= period

    def review(self, said: Measurements, names: Ints, rows: Ints, telling: Bools, *, urgent: bool) -> bool:
        """Measure the offset: against this robot's own detections, or else against the peers of higher rank.

        A detection is compared only once, unless this is `urgent` because the offset seems to have jumped. Returns
        whether the correction or any track may have changed.
        """
        now, before, table = self.now, self.peer, self.table
        usable = ((rows >= 0) & (said.m > 0) & telling).nonzero()[0]
        if len(usable) < WITNESSES:
            return False
        fresh = table.own_seen[rows[usable]] > max(NEVER if urgent else before.reviewed_at, now - self.tracker.coast)
        own, rank = bool(np.count_nonzero(fresh) >= WITNESSES), now
        if not own:
            vouched = self._vouched & (table.heard_at >= table.heard_at[:, self.source, None])
            fresh = np.asarray(vouched[rows[usable]].any(axis=1))
            if np.count_nonzero(fresh) < WITNESSES:
                return False
            rank = max(before.rank, int(self._ranks[rows[usable]][vouched[rows[usable]]].max()) - 1)
        usable = usable[fresh][:: -(-np.count_nonzero(fresh) // _SAMPLE)]
        after = before.measured(take(said, usable), names[usable], self.references(rows[usable], own=own), now)
        self.peer = before._replace(reviewed_at=now) if after is None else after._replace(reviewed_at=now, rank=rank)
        if (drift := self.peer.correction) and (not before.correction or (after and drift.jumped)):
            was = before.correction
            change = drift.offset.after(was.offset.inverse()) if was else drift.offset
            self._follow(self.peer.corrected(said, table.x, rows, now), rows, change, jumped=drift.jumped)
        if after and after.drift and rank < 0:
            self._choose_frame(after.drift)
        return bool(before.correction or self.peer.correction) or rank < 0

    def references(self, rows: Ints, *, own: bool) -> References:
        """Return some tracks as they are, or as this robot's `own` last detections place them."""
        table, d = self.table, self.tracker.motion.dimensions
        x, P, slack = table.x.take(rows, 0), table.P.take(rows, 0), self.tracker.slack(table, rows)
        if own:
            age, detection = (self.now - table.own_seen[rows, None]) / SECOND, table.detection[rows]
            x[:, :d] = detection[:, 0] + age * x[:, d : 2 * d]
            P[:, :d, :d] = detection[:, 1:] + age[..., None] ** 2 * P[:, d : 2 * d, d : 2 * d]
            P[:, :d, d:] = P[:, d:, :d] = 0.0
        return (
            References(x, P, np.zeros((len(x), d, d))) if slack is None else References(x, P + slack, slack[:, :d, :d])
        )

    @property
    def search_due(self) -> bool:
        """Whether it is time to look at the peer's tracks that match none."""
        period = _LOST_PERIOD if self._lost else _SEARCH_PERIOD * min(self.peer.calm, _CALMEST)
        period *= max(len(self.alignments) / _SMALL_FLEET, 1.0)
        return self.now - self.peer.searched_at >= (_CONFIRM_PERIOD if self.peer.finding else period)

    def views(self, whole: Measurements | None, *, own_only: bool) -> Views | None:
        """Return the peer's tracks beside those known without it, if some of each have no match.

        No track is bound to a peer that is ignored, so the `whole` estimates in its message stand in.
        """
        table = self.table
        known = self.tracker.confirmed(table) & (self._mine if own_only else self._anchored)
        bound, ours = self._held[:, self.source], known.nonzero()[0]
        if whole is not None and len(whole.m) < 2:
            return None
        if len(ours) < 2 or (whole is None and min((known & ~bound).sum(), (bound & ~known).sum()) < 2):
            self.peer = self.peer.searched(None, self.now)
            return None
        if whole is None:
            theirs = bound.nonzero()[0]
            return Views((table.x[theirs], table.P[theirs]), self.references(ours, own=False)[:2], theirs, ours)
        return Views((whole.x, whole.R), self.references(ours, own=False)[:2], np.full(len(whole.m), -1), ours)

    def search(self, views: Views) -> Registration | None:
        """Look for an offset so large that the peer's tracks do not match; return one that searches keep finding."""
        finding, d = None, self.tracker.motion.dimensions
        if min(len(views.their_rows), len(views.our_rows)) >= WITNESSES:
            theirs, ours = Cloud.from_estimates(*views.theirs, d), Cloud.from_estimates(*views.ours, d)
            finding = register(theirs, ours, anywhere=self._lost)
        if finding:
            finding = finding._replace(theirs=views.their_rows[finding.theirs], ours=views.our_rows[finding.ours])
        self.peer = self.peer.searched(finding, self.now)
        return self.peer.found

    def adopt(self, found: Registration) -> None:
        """Correct the peer by a further offset, and with it every peer whose tracks are the same strays."""
        table, held, anchored = self.table, self._held, self._anchored
        strays = held[:, self.source] & ~anchored
        along = (held & strays[:, None]).sum(axis=0) > np.maximum((held & anchored[:, None]).sum(axis=0), 1)
        along[self.source] = True
        for session in set((table.names[:, along] // IDS)[held[:, along]].tolist()) & set(self.alignments):
            self.alignments[session] = self.alignments[session].shifted(found, self.now)
        self._move(held[:, along].any(axis=1) & ~held[:, ~along].any(axis=1) & ~anchored, found.motion, found.deviation)
        for source in along.nonzero()[0].tolist():
            pairs = held[found.theirs, source] & (found.theirs >= 0)
            names = table.names[found.theirs[pairs], source]
            table.names[anchored, source] = table.names[found.theirs[pairs], source] = UNNAMED
            table.bind(found.ours[pairs], source, names, self.now)

    @property
    def peer(self) -> Alignment:
        """The alignment of the peer that speaks."""
        return self.alignments[self.session]

    @peer.setter
    def peer(self, alignment: Alignment) -> None:
        self.alignments[self.session] = alignment

    @property
    def _lost(self) -> bool:
        """Whether no common targets are known."""
        return self.now - self.peer.rank > (SECOND if self.peer.correction else _IDLE_PERIOD + SECOND // 4)

    @cached_property
    def _mine(self) -> Bools:
        """The tracks that this robot sees."""
        return self.tracker.in_sight(self.table, self.now)

    @cached_property
    def _held(self) -> Bools:
        """(T, sources): the living tracks that each peer sees, or if it sees none, those that it passes on."""
        bound = (self.table.names != UNNAMED) & self.tracker.alive(self.table, self.now)[:, None]
        bound[:, : self.tracker.inputs] = False
        seen = bound & ~self.table.relayed
        held: Bools = np.where(seen.any(axis=0), seen, bound)
        return held

    @cached_property
    def _ranks(self) -> Ints:
        """(T, sources): the rank of the peer in each binding."""
        sessions, place = np.unique(self.table.names // IDS, return_inverse=True)
        lowest = Alignment(-(2**62))
        ranks = np.array([self.alignments.get(session, lowest).rank for session in sessions.tolist()], dtype=np.int64)
        return ranks[place].reshape(self.table.names.shape)

    @cached_property
    def _vouched(self) -> Bools:
        """(T, sources): the tracks that each peer of higher rank is bound to."""
        return self._held & (self._ranks > self.peer.rank)

    @cached_property
    def _anchored(self) -> Bools:
        """The tracks whose place does not rest on this peer."""
        anchored: Bools = self._mine | self._vouched.any(axis=1)
        return anchored

    def _follow(self, said: Measurements, rows: Ints, change: Offset, *, jumped: bool) -> None:
        """Move the tracks that are known through the peer with a change of its offset, if they then fit it better.

        They do when the offset was there all along, or when this robot's own frame has jumped, but not the peer's.
        """
        remote, sole = self._held[:, self.source] & ~self._mine, self._held.sum(axis=1) == 1
        if not len(entries := ((rows >= 0) & remote[rows]).nonzero()[0]):
            return
        rows, gains = rows[entries], np.zeros(len(remote))
        x, P = self.table.x[rows], self.table.P[rows]
        said = take(said, entries)
        staying, moving = (np.log1p(quadratic(*said.innovations(at, P))[0]) for at in (x, change.move(x)))
        gains[rows] = staying - moving
        for group in (remote & sole, remote & ~sole & jumped):  # A track that says little goes with its like.
            self._move(group & (gains + np.sign(gains[group].sum()) > 0), change)

    def _choose_frame(self, scene: Drift) -> None:
        """With no detections to go by, take the frame of the peer of highest rank, unless more agree on another."""
        now, alignments = self.now, self.alignments
        first = max(alignments, key=lambda session: alignments[session].rank)
        if (leader := alignments[first]).rank > 0:
            return
        offset = leader.correction.offset if leader.correction else Offset(0.0, 0.0 * scene.centre)
        alignments[first] = leader._replace(drift=Drift.start(now, offset, scene.centre, scene.radius, _EXACT))
        if (group := majority(alignments, now)) and len(group.sessions) > group.with_us:
            back = group.offset.inverse()
            alignments.update({session: peer.followed_by(back) for session, peer in alignments.items()})
            alignments[group.sessions[0]] = Alignment(leader.rank + 1)
            self._move(~self._mine, back)

    def _move(self, tracks: Bools, motion: Offset, deviation: float = 0.0) -> None:
        rows, d, n = tracks.nonzero()[0], self.tracker.motion.dimensions, self.tracker.motion.size
        self.table.move(rows, motion.rotation(n), motion.move(np.zeros(n)), motion.angle)
        self.table.restart(rows)
        self.table.correct(rows, self.table.x[rows], self.table.P[rows] + deviation**2 * np.diag(np.arange(n) < d))
