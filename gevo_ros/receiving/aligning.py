"""Brings a peer's alignment up to date with one message, and moves the tracks that rest on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gevo_ros.numerics.arrays import Bools, Floats, Ints
from gevo_ros.numerics.columns import take
from gevo_ros.receiving.alignment import Alignment, References
from gevo_ros.receiving.bindings import UNBOUND, Bindings
from gevo_ros.receiving.consensus import majority
from gevo_ros.receiving.drift import Drift
from gevo_ros.receiving.fitting import WITNESSES
from gevo_ros.receiving.heard import Heard
from gevo_ros.receiving.matching import distances, locate
from gevo_ros.receiving.offsets import Offset
from gevo_ros.receiving.registration import Cloud, Registration, Views, register
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND, nanoseconds
from gevo_ros.wire.estimates import IDS

_IDLE_PERIOD, _SUSPECT_PERIOD, _CORRECTED_PERIOD = (nanoseconds(seconds) for seconds in (1.95, 0.45, 0.15))
"""The least time between measurements. Longer saves CPU time, and sees a drift later."""
_SAMPLE = 32
"""The most estimates in one measurement."""
_CONFIRM_PERIOD, _LOST_PERIOD, _SEARCH_PERIOD = SECOND // 4, SECOND * 3 // 4, 3 * SECOND
"""The time between searches: to confirm a finding, while no common targets are known, and otherwise."""
_SMALL_FLEET = 4
"""With more peers, each is searched less often, so that the work stays the same."""
_ECHO = 5 * SECOND
"""The time that a peer is given to find its offset from this robot."""
_EXACT = 1e-3
"""Metres to which a peer is known to agree with the frame that it defines."""


@dataclass(eq=False)
class Aligner:
    """Works on one message. It changes the table, the bindings, and the alignments, which are by session."""

    tracker: Tracker
    table: Table
    bindings: Bindings
    alignments: dict[int, Alignment]
    heard: Heard

    def covariances(self) -> Floats:
        """Return the tracks' covariances, with the slack by which two honest views of a large object differ."""
        if not self.table.boxes[:, :2].any():
            return self.table.P
        P, d = self.table.P.copy(), self.tracker.motion.dimensions
        P[:, :d, :d] += self._slack
        return P

    def corrected(self, rows: Ints) -> Heard:
        """Return the message in this robot's frame, given the track that each estimate is bound to, or -1."""
        said = self._peer.corrected(self.heard.estimates, self.table.x, rows, self.heard.stamp)
        return self.heard._replace(estimates=said)

    @property
    def due(self) -> bool:
        """Whether it is time to measure the offset."""
        peer = self._peer
        period = _CORRECTED_PERIOD if peer.correction else _SUSPECT_PERIOD if peer.suspected else _IDLE_PERIOD
        return self.heard.stamp - peer.reviewed_at >= period

    def drop_echoes(self) -> bool:
        """Leave out what the peer passes on, just after its offset was found. Return whether anything remains.

        Until the peer has found the offset too, it passes this robot's own tracks back uncorrected.
        """
        if self.heard.stamp - self._peer.shifted_at < _ECHO and not self._telling.all():
            self.heard = self.heard._replace(estimates=take(self.heard.estimates, self._telling.nonzero()[0]))
            del self._telling
        return bool(len(self.heard.estimates.id))

    def review(self, rows: Ints) -> None:
        """Measure the offset: against this robot's own detections, or else against the peers of higher rank."""
        said, now, before = self.heard.estimates, self.heard.stamp, self._peer
        usable = ((rows >= 0) & (said.m > 0) & self._telling).nonzero()[0]
        if len(usable) < WITNESSES:
            return
        fresh = self.bindings.detected_at[rows[usable]] > max(before.reviewed_at, now - self.tracker.coast)
        own, rank = bool(np.count_nonzero(fresh) >= WITNESSES), now
        if not own:
            vouched = self._vouched & (self.bindings.heard_at >= self.bindings.heard_at[:, self.heard.slot, None])
            fresh = np.asarray(vouched[rows[usable]].any(axis=1))
            if np.count_nonzero(fresh) < WITNESSES:
                return
            rank = max(before.rank, int(self._ranks[rows[usable]][vouched[rows[usable]]].max()) - 1)
        usable = usable[fresh][:: -(-np.count_nonzero(fresh) // _SAMPLE)]
        after = before.measured(take(said, usable), self._references(rows[usable], own=own), now)
        self._peer = before._replace(reviewed_at=now) if after is None else after._replace(reviewed_at=now, rank=rank)
        if (drift := self._peer.correction) and (not before.correction or (after and drift.jumped)):
            was = before.correction
            self._follow(rows, drift.offset.after(was.offset.inverse()) if was else drift.offset, jumped=drift.jumped)
        if after and after.drift and rank < 0:
            self._choose_frame(after.drift)

    def views(self, *, own_only: bool, ignored: bool) -> Views | None:
        """Return the peer's tracks beside those known without it, if a search is due and some of each have no match.

        No track is bound to a peer that is `ignored`, so its whole estimates in this message stand in.
        """
        peer, now, table, d = self._peer, self.heard.stamp, self.table, self.tracker.motion.dimensions
        lost = now - peer.rank > (SECOND if peer.correction else _IDLE_PERIOD + SECOND // 4)
        period = (_LOST_PERIOD if lost else _SEARCH_PERIOD) * max(len(self.alignments) / _SMALL_FLEET, 1.0)
        if now - peer.searched_at < (_CONFIRM_PERIOD if peer.finding else period):
            return None
        known = self.tracker.confirmed(table) & (self._mine if own_only else self._anchored)
        bound = self._held[:, self.heard.slot]
        theirs, ours = (self.heard.whole & self._telling if ignored else bound).nonzero()[0], known.nonzero()[0]
        if ignored and len(theirs) < WITNESSES:
            return None
        if min(len(theirs), len(ours)) < WITNESSES or (
            not ignored and min((known & ~bound).sum(), (bound & ~known).sum()) < 2
        ):
            self._peer = peer.searched(None, now)
            return None
        P = self.covariances()
        if ignored:
            said = self.corrected(locate(self.bindings, self.heard)).estimates
            cloud, theirs = Cloud.from_estimates(said.x[theirs], said.R[theirs], d), np.full(len(theirs), -1)
        else:
            cloud = Cloud.from_estimates(table.x[theirs], table.P[theirs], d)
        return Views(cloud, Cloud.from_estimates(table.x[ours], P[ours], d), theirs, ours)

    def search(self, views: Views) -> Registration | None:
        """Look for an offset so large that the peer's tracks do not match; return one that searches keep finding."""
        if finding := register(views.theirs, views.ours):
            finding = finding._replace(theirs=views.their_rows[finding.theirs], ours=views.our_rows[finding.ours])
        self._peer = self._peer.searched(finding, self.heard.stamp)
        return self._peer.found

    def adopt(self, found: Registration) -> None:
        """Correct the peer by a further offset, and with it every peer whose tracks are the same strays."""
        bindings, held, anchored = self.bindings, self._held, self._anchored
        strays = held[:, self.heard.slot] & ~anchored
        along = (held & strays[:, None]).sum(axis=0) > np.maximum((held & anchored[:, None]).sum(axis=0), 1)
        along[self.heard.slot] = True
        for session in set((bindings.bound[:, along] // IDS)[held[:, along]].tolist()) & set(self.alignments):
            self.alignments[session] = self.alignments[session].shifted(found, self.heard.stamp)
        self._move(held[:, along].any(axis=1) & ~held[:, ~along].any(axis=1) & ~anchored, found.motion, found.deviation)
        for slot in along.nonzero()[0].tolist():
            pairs = held[found.theirs, slot] & (found.theirs >= 0)
            names = bindings.bound[found.theirs[pairs], slot]
            bindings.bound[anchored, slot] = bindings.bound[found.theirs[pairs], slot] = UNBOUND
            bindings.bind(found.ours[pairs], slot, names, self.heard.stamp)

    @property
    def _peer(self) -> Alignment:
        return self.alignments[self.heard.session]

    @_peer.setter
    def _peer(self, alignment: Alignment) -> None:
        self.alignments[self.heard.session] = alignment

    @cached_property
    def _slack(self) -> Floats:
        return self.tracker.slack(self.table)

    @cached_property
    def _mine(self) -> Bools:
        """The tracks that this robot sees."""
        return self.tracker.current(self.table, self.heard.stamp, firsthand=True)

    @cached_property
    def _held(self) -> Bools:
        """(T, peers): the living tracks that each peer sees, or if it sees none, those that it passes on."""
        bound = (self.bindings.bound != UNBOUND) & self.tracker.alive(self.table, self.heard.stamp)[:, None]
        seen = bound & (self.bindings.relayed == 0)
        held: Bools = np.where(seen.any(axis=0), seen, bound)
        return held

    @cached_property
    def _telling(self) -> Bools:
        """The estimates that tell of the peer's frame. What one with sensors passes on may be this robot's own word."""
        firsthand, slot = self.heard.estimates.firsthand, self.heard.slot
        if firsthand.any() or not self.bindings.relayed[self._held[:, slot], slot].all():
            return firsthand
        return np.ones_like(firsthand)

    @cached_property
    def _ranks(self) -> Ints:
        """(T, peers): the rank of the peer in each binding."""
        sessions, place = np.unique(self.bindings.bound // IDS, return_inverse=True)
        lowest = Alignment(-(2**62))
        ranks = np.array([self.alignments.get(session, lowest).rank for session in sessions.tolist()], dtype=np.int64)
        return ranks[place].reshape(self.bindings.bound.shape)

    @cached_property
    def _vouched(self) -> Bools:
        """(T, peers): the tracks that each peer of higher rank is bound to."""
        return self._held & (self._ranks > self._peer.rank)

    @cached_property
    def _anchored(self) -> Bools:
        """The tracks whose place does not rest on this peer."""
        anchored: Bools = self._mine | self._vouched.any(axis=1)
        return anchored

    def _references(self, rows: Ints, *, own: bool) -> References:
        """Return some tracks as they are, or as this robot's `own` last detections place them."""
        x, P, d = self.table.x[rows], self.table.P[rows], self.tracker.motion.dimensions
        if own:
            age = (self.heard.stamp - self.bindings.detected_at[rows, None]) / SECOND
            x[:, :d] = self.bindings.detection[rows] + age * x[:, d : 2 * d]
            P[:, :d, :d] = self.bindings.noise[rows] + age[..., None] ** 2 * P[:, d : 2 * d, d : 2 * d]
            P[:, :d, d:] = P[:, d:, :d] = 0.0
        P[:, :d, :d] += self._slack[rows]
        return References(self.table.x[rows], x, P, self._slack[rows])

    def _follow(self, rows: Ints, change: Offset, *, jumped: bool) -> None:
        """Move the tracks that are known through the peer with a change of its offset, if they then fit it better.

        They do when the offset was there all along, or when this robot's own frame has jumped, but not the peer's.
        """
        heard = self.corrected(rows)
        remote, sole = self._held[:, self.heard.slot] & ~self._mine, self._held.sum(axis=1) == 1
        if not len(entries := ((rows >= 0) & remote[rows]).nonzero()[0]):
            return
        rows, gains = rows[entries], np.zeros(len(remote))
        x, P = self.table.x[rows], self.table.P[rows]
        staying, moving = (np.log1p(distances(heard.estimates, entries, at, P)) for at in (x, change.move(x)))
        gains[rows] = staying - moving
        for group in (remote & sole, remote & ~sole & jumped):  # A track that says little goes with its like.
            self._move(group & (gains + np.sign(gains[group].sum()) > 0), change)

    def _choose_frame(self, scene: Drift) -> None:
        """With no detections to go by, take the frame of the peer of highest rank, unless more agree on another."""
        now, alignments = self.heard.stamp, self.alignments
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
