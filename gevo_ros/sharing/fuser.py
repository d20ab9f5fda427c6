"""Fuses what the link carries into the track table: peers' estimates, and the agent's own into Γ."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gevo_ros._columns import find, join, take
from gevo_ros._linalg import Array, apply, transpose
from gevo_ros.fusion import update
from gevo_ros.limits import MAX_TRACKS
from gevo_ros.sharing.packets import IDS, Estimates
from gevo_ros.tracking.association import assign, gated, mahalanobis
from gevo_ros.tracking.table import ESTIMATE, LISTENERS, NEVER, SHARED, UNBOUND, Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND, Bools, Ints
import os
HF=float(os.environ.get("HF",1))

_CONTRADICTIONS = 3
"""Updates in a row outside the gate that end a binding."""
_BOUND_ELSEWHERE = 4.0
"""Cost of matching a track that is bound to another of the same peer's."""
_SPLIT = 16
"""From this many tracks on, it pays to fuse single rows apart from the rest."""


class Heard(NamedTuple):
    """All that one peer sent with one stamp."""

    stamp: int
    slot: int
    session: int
    """Its serial."""
    first_key: int
    estimates: Estimates
    decorrelated: bool
    """The updates hold only what the sender has detected since it last spoke of each track."""
    independent: bool
    """They do, and the link is sound enough to fuse them as independent."""
    overheard: bool
    """This agent's listeners have heard it too."""


class Sent(NamedTuple):
    """What the agent itself sent with one stamp."""

    stamp: int
    key: Ints
    m: Ints
    A: Array
    b: Array
    seen: Ints
    announcement: Bools
    confirmed: Bools
    independent: bool
    weight: Array | None


class Matches(NamedTuple):
    """The track that each of a peer's estimates is about."""

    rows: Ints
    """-1 for none."""
    bound: Ints
    """Which estimates came for a track already bound to them."""
    bound_rows: Ints
    distance: Array
    """Their squared Mahalanobis distances from it, within the gate or not."""


@dataclass(frozen=True, eq=False)
class Fuser:
    """Matches and fuses by one rule."""

    tracker: Tracker
    fusion: str
    period: int | None
    """The shortest time between messages; None to minimize tr(P) instead of the position error until the next."""

    def rule(self, independent: bool) -> str:
        """Return the rule to fuse by."""
        return self.fusion if self.fusion != "dkf" else "kf" if independent else "ci"

    def weight(self, last: Ints, now: int) -> Array | None:
        """Return W, expecting the next message about some tracks as long from now as their last one was ago."""
        if self.period is None:
            return None
        gaps = sorted((now - last[last > NEVER]).tolist()) or [0]
        return self.tracker.motion.weight(HF*max(min(gaps[len(gaps) // 2], self.tracker.coast), self.period) / SECOND)

    def match(self, table: Table, heard: Heard) -> Matches:
        """Find each estimate's track: by its binding while that stays within the gate, else, if whole, by distance."""
        said, slot, gates, n = heard.estimates, heard.slot, self.tracker.gates, self.tracker.motion.size
        rows = find(table.bound[:, slot], heard.session * IDS + said.id)
        bound = (rows >= 0).nonzero()[0]
        bound_rows, distance = rows[bound], np.empty(0)
        if len(bound):
            m = int(said.m[bound].max())
            A = said.A[bound, :m]
            S = A @ table.P[bound_rows] @ transpose(A) + np.eye(m)
            distance = mahalanobis(said.b[bound, :m] - apply(A, table.x[bound_rows]), S)
            outside = distance > gates[said.m[bound]]
            if outside.any():
                rows[bound[outside]] = -1
                table.contradicted[bound_rows[outside], slot] += 1
                ended = _ordinary(heard, n)[bound] | (table.contradicted[bound_rows, slot] >= _CONTRADICTIONS)
                table.bound[bound_rows[outside & ended], slot] = UNBOUND
        if len(loose := ((rows < 0) & _ordinary(heard, n)).nonzero()[0]):
            free = np.delete(np.arange(len(table.key)), rows[rows >= 0])
            pairs = gated(table.x[free], table.P[free], said.x[loose], said.R[loose], gates[n], self.tracker.motion.dimensions)
            taken = table.bound[free[pairs.track], slot] // IDS == heard.session
            track, other = assign(pairs, gates[n], -_BOUND_ELSEWHERE * taken)
            rows[loose[other]] = free[track]
        return Matches(rows, bound, bound_rows, distance)

    def fuse(self, table: Table, heard: Heard, rows: Ints, drops: Counter[str]) -> Table:
        """Fuse the estimates that have a track, and adopt the whole ones that have none."""
        said, slot = heard.estimates, heard.slot
        used = (rows >= 0).nonzero()[0]
        if len(used):
            self._fuse_matched(table, heard, rows[used], said if len(used) == len(rows) else take(said, used))
        if len(used) < len(rows):
            new = ((rows < 0) & _ordinary(heard, self.tracker.motion.size)).nonzero()[0]
            room = max(MAX_TRACKS // 2 - len(table.key), 0)
            drops += Counter({"unmatched update": len(rows) - len(used) - len(new), "too many tracks": len(new) - room})
            if len(new := new[:room]):
                adopted = table.blank(heard.first_key + said.id[new], said.x[new], said.R[new])
                if heard.overheard:
                    adopted.covariances[:, LISTENERS] = said.R[new]
                rows = rows.copy()
                rows[new] = len(table.key) + np.arange(len(new))
                table, used = join([table, adopted]), (rows >= 0).nonzero()[0]
            said, rows = take(said, used), rows[used]

        tags = heard.session * IDS + said.id
        witness = said.firsthand & (table.bound[rows, slot] // IDS != heard.session)
        table.hits[rows] = np.where(said.tentative, table.hits[rows] + witness, self.tracker.confirm)
        table.seen[rows] = np.maximum(table.seen[rows], said.seen)
        if heard.overheard:
            table.told_seen[rows] = np.maximum(table.told_seen[rows], said.seen)
        table.bound[rows, slot], table.heard_at[rows, slot], table.contradicted[rows, slot] = tags, heard.stamp, 0
        if said.announcement.any():
            table.introduced_at[rows[said.announcement & heard.overheard]] = heard.stamp
            unknown = (table.own_seen[rows] < heard.stamp - self.tracker.coast) | (table.label[rows] == "")
            named = unknown & (said.label != "")
            table.label[rows[named]] = said.label[named]
        return table

    def note_sent(self, table: Table, sent: Sent) -> None:
        """Record that the listeners now know what was sent."""
        rows = find(table.key, sent.key)
        kept = (rows >= 0).nonzero()[0]
        rows, announcement = rows[kept], sent.announcement[kept]
        for part, rule in self._by_rule(announcement, sent.independent):
            chosen = kept[part]
            _fuse_rows(table, rows[part], [LISTENERS], rule, sent.m[chosen], sent.A[chosen], sent.b[chosen], sent.weight)
        table.mark_shared(rows)
        table.told_seen[rows] = np.maximum(table.told_seen[rows], sent.seen[kept])
        table.told_at[rows], table.told_confirmed[rows] = sent.stamp, sent.confirmed[kept]
        table.announced_at[rows[announcement]] = table.introduced_at[rows[announcement]] = sent.stamp
        table.announcements[rows] += announcement

    def _fuse_matched(self, table: Table, heard: Heard, rows: Ints, said: Estimates) -> None:
        weight = self.weight(table.heard_at[rows, heard.slot], heard.stamp)
        for part, rule in self._by_rule(said.announcement, heard.independent):
            layers = [ESTIMATE] + [LISTENERS] * heard.overheard + [SHARED] * (self.fusion == "dkf" and rule == "kf")
            _fuse_rows(table, rows[part], layers, rule, said.m[part], said.A[part], said.b[part], weight)
            if SHARED not in layers:
                table.mark_shared(rows[part])

    def _by_rule(self, announcement: Bools, independent: bool) -> list[tuple[Bools | slice, str]]:
        """Split estimates by the rule for each: an announcement is never decorrelated."""
        if independent:
            return [(announcement, "ci"), (~announcement, "kf")]
        return [(slice(None), self.rule(independent=False))]


def combine(first: Heard, second: Heard) -> Heard:
    """Join two packets of one peer and stamp, so that their tracks compete in one assignment and one fusion."""
    both = join([first.estimates, second.estimates])
    _, unique = np.unique(both.id, return_index=True)
    return first._replace(estimates=take(both, unique), independent=first.independent and second.independent)


def _ordinary(heard: Heard, n: int) -> Bools:
    """Return which estimates are the sender's whole estimate, and so can identify or start a track."""
    return heard.estimates.announcement if heard.decorrelated else heard.estimates.m == n


def _fuse_rows(
    table: Table, rows: Ints, layers: list[int], rule: str, m: Ints, A: Array, b: Array, weight: Array | None
) -> None:
    """Fuse the first m rows of b = A x + noise into some layers of some tracks, all in one batch."""
    if not len(rows):
        return
    most = int(m.max())
    if most > 1 and np.count_nonzero(single := m == 1) >= _SPLIT:
        for part in (single, ~single):
            _fuse_rows(table, rows[part], layers, rule, m[part], A[part], b[part], weight)
        return
    place = np.repeat(rows, len(layers)), np.array(layers * len(rows))
    A, b = np.repeat(A[:, :most], len(layers), axis=0), np.repeat(b[:, :most], len(layers), axis=0)
    x = table.means[place]
    table.means[place], table.covariances[place] = update(rule, x, table.covariances[place], b - apply(A, x), A, weight)
