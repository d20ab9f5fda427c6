"""Calibrates a peer's message: brings it into this robot's frame, gives it its true noise, and weighs its sender."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gevo_ros.alignment.aligning import Aligner
from gevo_ros.alignment.fitting import WITNESSES
from gevo_ros.numerics.arrays import Bools, Floats, Ints, every, some
from gevo_ros.numerics.columns import filled, find, take
from gevo_ros.numerics.linalg import apply, dot, eye, quadratic
from gevo_ros.peers import causes
from gevo_ros.peers.heard import Heard
from gevo_ros.peers.standing import Standing, Standings
from gevo_ros.peers.trust import Trust
from gevo_ros.tracking import existence
from gevo_ros.tracking.measurement import Measurements
from gevo_ros.tracking.scan import Scan
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.wire.attributes import CONFIDENCES

_RESOLVED = 7.0
"""The fewest deviations of its innovation that a value's period must span."""
_WRAPPED = 4
"""When so many fail, and half of all, the values that are sent modulo a period pass only by chance."""
_TENTATIVE = 1.5
"""The log-odds of a track that a peer has not confirmed, where its format says no more: a probability of 0.82."""
_COMPARISONS = 3
"""A limit on work: how often in a coasting time a peer in doubt is compared with this robot's detections."""


class Screened(NamedTuple):
    """A message that is ready to be fused."""

    heard: Heard
    scan: Scan
    rows: Ints
    """The track that has each entry's name, or -1."""
    outside: Bools
    """The entry lies outside that track's gate."""
    drift: Floats | None
    """As in `Estimates`, with what the peer's claims lack; None if it says none, or its frame is in doubt."""


@dataclass(frozen=True, eq=False)
class Screen:
    """Does so by the `link.guard` and `link.align` parameters."""

    tracker: Tracker
    guard: bool
    align: bool

    def screen(self, table: Table, standings: Standings, heard: Heard) -> tuple[Screened | None, Standings]:
        """Return what to fuse, or None if the peer is ignored. Tracks that rest on the peer move with its offset."""
        now, alignments = heard.stamp, {session: peer.alignment for session, peer in standings.items()}
        aligner, screened = Aligner(self.tracker, table, alignments, heard.session, heard.source, now), None
        trust = standings[heard.session].trust._replace(heard_at=now)
        if (self.align or self.guard) and aligner.search_due:
            trust = self._search(aligner, heard, trust)
        if aligner.echoing:
            heard = heard._replace(
                estimates=take(heard.estimates, aligner.telling(heard.estimates.firsthand).nonzero()[0])
            )
        if now >= trust.ignored_until and len(heard.estimates.id):
            screened, trust = self._calibrate(aligner, heard, trust)
        return screened, {
            session: Standing(peer.source, trust if session == heard.session else peer.trust, alignments[session])
            for session, peer in standings.items()
        }

    def _search(self, aligner: Aligner, heard: Heard, trust: Trust) -> Trust:
        """Look at the peer's tracks that match none: for an offset to correct, or a fault."""
        now, whole = heard.stamp, None
        if now < trust.ignored_until:
            entries = (heard.whole & heard.estimates.firsthand).nonzero()[0]
            everything = aligner.peer.corrected(
                self._measurements(heard), aligner.table.x, filled(-1, len(heard.whole)), now
            )
            whole = take(everything, entries)
        if (views := aligner.views(whole, own_only=not self.align)) is None:
            return trust
        if (found := aligner.search(views)) is None or not found.certain:
            if not some(self.tracker.in_sight(aligner.table, now)):  # It cannot tell which of two peers is wrong.
                return trust
            return trust.showing(causes.shadows(views, aligner.table.dimensions), now, guard=self.guard)
        if not self.align:
            return trust.showing(causes.displaced(found.shift), now, guard=True)
        aligner.adopt(found)
        return Trust(now)

    def _calibrate(self, aligner: Aligner, heard: Heard, trust: Trust) -> tuple[Screened, Trust]:
        """Measure the offset when it is due, or at once when many bindings fail, as they do when it jumps."""
        table, said, names, now = aligner.table, heard.estimates, heard.names, heard.stamp
        rows = find(table.names[:, heard.source], names)
        bound = (rows >= 0).nonzero()[0]
        raw = self._unwrapped(aligner, heard, bound, rows[bound])
        for urgent in (False, True):
            due = urgent or (self.align and aligner.due)
            if due and aligner.review(raw, names, rows, aligner.telling(said.firsthand), urgent=urgent):
                raw = self._unwrapped(aligner, heard, bound, rows[bound])
            measured = corrected = aligner.peer.corrected(raw, table.x, rows, now)
            if trust.excess:
                measured = corrected.widened(trust.excess * eye(table.dimensions), persistent=True)
            outside = self._outside(table, heard, measured, bound, rows[bound])
            settled = not self.align or aligner.peer.reviewed_at == now
            if settled or np.count_nonzero(outside) < max(WITNESSES, len(bound) / 3):
                break
        if now - trust.compared_at >= self.tracker.coast // (_COMPARISONS if trust.doubted else 1) and len(bound):
            common = (
                said.firsthand & (said.m > 0) & (rows >= 0) & (table.own_seen[rows] > now - self.tracker.coast // 2)
            )
            if len(entries := common.nonzero()[0]):
                trust = trust.compared(
                    take(corrected, entries), aligner.references(rows[entries], own=True), now, guard=self.guard
                )
        drift = None
        if heard.lease and some(said.drift) and not aligner.peer.correction:
            drift = said.drift.copy()
            drift[:, : table.dimensions] += trust.excess * (drift[:, :1] > 0)
        return Screened(heard, self._scan(aligner, heard, measured, names), rows, outside, drift), trust

    def _measurements(self, heard: Heard) -> Measurements:
        """Return the estimates as they were sent. A bare position says of the rest only what holds of any target."""
        said, motion = heard.estimates, self.tracker.motion
        most, R = int(said.m.max(initial=1)), said.R
        if most >= motion.dimensions and len(bare := ((said.m < motion.size) & (R[:, 0, 0] > 0)).nonzero()[0]):
            R, d = R.copy(), motion.dimensions
            R[bare, d:, d:] = motion.prior[d:, d:]
        return Measurements(
            said.m, np.ascontiguousarray(said.A[:, :most]), said.b[:, :most], said.correlated, said.x, R
        )

    def _unwrapped(self, aligner: Aligner, heard: Heard, bound: Ints, rows: Ints) -> Measurements:
        """Return the estimates in the peer's frame, with each value that came modulo a period resolved by its track.

        A value is of no use if that track is too vague to tell which multiple is meant.
        """
        measured = self._measurements(heard)
        if not some(period := heard.estimates.period.take(bound, 0)[:, : measured.z.shape[1]].copy()):
            return measured
        x, P = aligner.table.x.take(rows, 0), aligner.table.P.take(rows, 0)
        H, sent, z = measured.H.take(bound, 0), measured.z.take(bound, 0), measured.z.copy()
        if drift := aligner.peer.correction:
            x = drift.offset.inverse().move(x)
        absolute = period == 0
        z[bound] = sent + period * np.rint((apply(H, x) - sent) / (period + absolute))
        if every(clear := absolute | (period**2 > _RESOLVED**2 * (1.0 + dot(H @ P, H)))):
            return measured._replace(z=z)
        usable = np.ones(z.shape)
        usable[bound] = clear
        return measured._replace(H=measured.H * usable[..., None], z=z * usable)

    def _outside(self, table: Table, heard: Heard, measured: Measurements, bound: Ints, rows: Ints) -> Bools:
        """Return which entries lie outside the gate of the track that has their name."""
        outside = np.zeros(len(measured.m), dtype=np.bool_)
        if not len(bound):
            return outside
        named, P = measured if len(bound) == len(outside) else take(measured, bound), table.P.take(rows, 0)
        x, gates = table.x.take(rows, 0), self.tracker.gates[named.m]
        if not some(failed := quadratic(*named.innovations(x, P))[0] > gates) and every(named.m):
            return outside
        if some(failed) and (slack := self.tracker.slack(table, rows)) is not None:
            failed = quadratic(*named.innovations(x, P + slack))[0] > gates
        # A keep-alive has nothing to gate, so it stands or falls with the last update.
        outside[bound] = failed if every(named.m) else np.where(named.m, failed, table.contradicted[rows, heard.source])
        if np.count_nonzero(outside) >= max(_WRAPPED, len(bound) / 2):
            outside[bound] |= heard.estimates.period[bound].any(axis=1)
        return outside

    def _scan(self, aligner: Aligner, heard: Heard, measured: Measurements, names: Ints) -> Scan:
        said, boxes, labels = heard.estimates, None, None
        if some(said.announcement):
            labels = said.label if some(said.label) else None
            boxes = said.boxes if some(said.boxes[:, :3]) else None
        if boxes is not None and (drift := aligner.peer.correction):
            boxes = boxes + np.array([0.0, 0.0, 0.0, drift.offset.translation[2:].sum(), drift.offset.angle])
        return Scan(measured, _odds(said.confidence, said.tentative), boxes, labels, names)


def _odds(confidence: Floats, tentative: Bools) -> Floats:
    """Return the log-odds that a peer gives its tracks. Its highest code stands for all above; format 1 has none."""
    if not some(doubted := confidence < CONFIDENCES[1]):
        return np.where(np.isnan(confidence) & tentative, _TENTATIVE, existence.SURE)
    stated = np.where(doubted, existence.logit(np.fmax(confidence, 0.0)), existence.SURE)
    return np.where(np.isnan(confidence) & tentative, _TENTATIVE, stated)
