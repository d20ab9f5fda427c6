"""The pipeline's stages for a peer's message."""

from __future__ import annotations

from collections import Counter

import numpy as np

from gevo_ros.limits import MAX_TRACKS
from gevo_ros.numerics.arrays import Bools, Floats, Ints, every
from gevo_ros.peers import leases
from gevo_ros.peers.screening import Screened
from gevo_ros.tracking import boxes, classes, initiation
from gevo_ros.tracking.association import associate, candidates, crowding
from gevo_ros.tracking.gating import Pairs
from gevo_ros.tracking.scan import Scan, Taken
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.update import Fusion
from gevo_ros.values import NEVER
from gevo_ros.wire.estimates import IDS

_CONTRADICTIONS = 3
"""Updates in a row outside the gate that end a binding."""
_BOUND_ELSEWHERE = 4.0
"""The cost of a track that the same peer knows by another name: a probability of 0.14."""
_VOTES = 4.0
"""A peer's class is the outcome of its own vote, so it counts as this many detections."""


class Hearing:
    """One message of one peer, once it has been screened. It changes the table that it is given."""

    def __init__(self, fusion: Fusion, screened: Screened) -> None:
        self._fusion, self._tracker, self._screened = fusion, fusion.tracker, screened
        self._heard = heard = screened.heard
        self.now, self._source, self.overheard = heard.stamp, heard.source, heard.overheard

    def associate(self, table: Table, scan: Scan) -> Taken:
        """Take each entry to the track that has its name. Undo the names that keep failing, and match what is whole."""
        source, bound, outside = self._source, self._screened.rows, self._screened.outside
        rows = np.where(outside, -1, bound)
        if every(rows >= 0):
            return Taken(rows, np.arange(len(rows)), scan)
        failed, whole = bound[outside], self._heard.whole
        table.contradicted[failed, source] += 1
        table.unbind(failed[whole[outside] | (table.contradicted[failed, source] >= _CONTRADICTIONS)], source)
        if len(loose := ((rows < 0) & whole).nonzero()[0]):
            pairs = self._match(table, scan, np.delete(np.arange(len(table.x)), rows[rows >= 0]), loose)
            rows[pairs.other] = pairs.track
        entries = (rows >= 0).nonzero()[0]
        return Taken(rows[entries], entries, scan.take(entries))

    def rule(self, table: Table, taken: Taken) -> tuple[Bools, Floats | None]:
        """Return which of the entries are new information, and the weight to update by."""
        independent = ~self._heard.estimates.announcement[taken.entries] & self._heard.independent
        last = table.reported if self._heard.lease else table.heard_at
        return independent, self._fusion.weight(last[taken.rows, self._source], self.now)

    def births(self, table: Table, scan: Scan, taken: Taken, drops: Counter[str]) -> Ints:
        """Return the whole estimates that have no track. Peers may fill only half of the table."""
        if not (left := len(scan.evidence) - len(taken.entries)):
            return taken.entries[:0]
        whole = self._heard.whole
        whole[taken.entries] = False
        if self._heard.lease:  # A track that is only listed loses nothing.
            left = int(np.count_nonzero(np.delete(scan.measured.m, taken.entries)))
        drops += Counter({"unmatched update": left - int(np.count_nonzero(whole))})
        return initiation.within_limit(
            (whole & (scan.evidence > 0)).nonzero()[0], MAX_TRACKS // 2 - len(table.x), drops
        )

    def credit(self, table: Table, taken: Taken) -> None:
        """Bind the tracks to the peer's names, and take over what it says of them beside the estimates."""
        (rows, entries, scan), said, source, now = taken, self._heard.estimates, self._source, self.now
        assert scan.names is not None
        seen, firsthand, tentative = said.seen[entries], said.firsthand[entries], said.tentative[entries]
        unknown = table.names[rows, source] // IDS != self._heard.session
        # A bare position that fits no track may be an outlier, so it counts as one detection.
        tentative |= (new := table.seen[rows] == NEVER) & (scan.measured.m < table.x.shape[1])
        taken_back = tentative & ~unknown & np.isnan(said.confidence[entries]) & self._tracker.confirmed(table)[rows]
        table.bind(rows, source, scan.names, now)
        table.odds[rows, source], table.relayed[rows, source] = np.where(taken_back, 0.0, scan.evidence), ~firsthand
        drift = self._screened.drift
        leases.bound(table, rows, self._heard, scan.measured.m, None if drift is None else drift[entries])
        held = leases.grant(table, rows, self._heard, seen, firsthand, self._tracker.coast)
        table.seen_by[rows, source], table.seen[rows] = held, np.maximum(table.seen[rows], held)
        table.reported[rows, source], table.born[rows[new]] = np.maximum(table.reported[rows, source], seen), seen[new]
        self._tracker.count_hits(table, rows, np.where(tentative, firsthand & unknown, self._tracker.confirm), now)
        if scan.labels is None and scan.boxes is None:
            return
        unseen = table.own_seen[rows] < now - self._tracker.coast
        if scan.labels is not None:
            table.votes[rows[(scan.labels != "") & unseen]] = 0.0
            classes.vote(table, rows, scan.labels, np.full(len(rows), _VOTES))
        if scan.boxes is not None:
            # A box that this robot sees itself gives way only to a far larger one, which shows more of the object.
            better = scan.boxes[:, :3].any(axis=1) & (unseen | boxes.larger(scan.boxes, table.boxes[rows]))
            table.boxes[rows[better]] = scan.boxes[better]

    def _match(self, table: Table, scan: Scan, free: Ints, loose: Ints) -> Pairs:
        tracker, heard = self._tracker, self._heard
        pairs = candidates(table, scan, tracker.gates, tracks=free, entries=loose, spread=tracker.slack(table, free))
        lost = table.seen[pairs.track] <= heard.estimates.seen[pairs.other] - tracker.coast // 3

        def preference(rivals: Pairs) -> Floats:
            costs: Floats = _BOUND_ELSEWHERE * (table.names[rivals.track, heard.source] // IDS == heard.session)
            return costs

        return associate(
            table, scan, pairs, lost, crowding(table, scan, pairs, tracker.alive(table, self.now)), preference
        ).pairs
