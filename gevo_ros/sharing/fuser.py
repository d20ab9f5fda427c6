"""Fuses what the link carries into the track table: peers' estimates, and the agent's own into Γ."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gevo_ros._arrays import Bools, Floats, Ints
from gevo_ros._columns import find, join, take
from gevo_ros._linalg import apply
from gevo_ros.fusion import update
from gevo_ros.limits import MAX_TRACKS
from gevo_ros.sharing.matching import Heard
from gevo_ros.sharing.packets import IDS, Estimates
from gevo_ros.tracking.table import ESTIMATE, LISTENERS, NEVER, SHARED, Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND

_SPLIT = 16
"""From this many single rows on, it pays to fuse them apart from the larger updates."""


class Sent(NamedTuple):
    """What the agent itself sent with one stamp."""

    stamp: int
    key: Ints
    m: Ints
    A: Floats
    b: Floats
    complete: Bools
    """The listeners were given the agent's whole estimate, which is (x, R)."""
    x: Floats
    R: Floats
    seen: Ints
    announcement: Bools
    confirmed: Bools
    independent: bool
    weight: Floats | None


@dataclass(frozen=True, eq=False)
class Fuser:
    """Fuses by one rule."""

    tracker: Tracker
    fusion: str
    period: int | None
    """The shortest time between messages; None to minimize tr(P) instead of the position error until the next."""

    def rule(self, independent: bool) -> str:
        """Return the rule to fuse by."""
        return self.fusion if self.fusion != "dkf" else "kf" if independent else "ci"

    def weight(self, last: Ints, now: int) -> Floats | None:
        """Return W, expecting the next message about some tracks as long from now as their last one was ago."""
        if self.period is None:
            return None
        times = sorted(time for time in last.tolist() if time > NEVER) or [now]
        horizon = max(min(now - times[len(times) // 2], self.tracker.coast), self.period)
        return self.tracker.motion.weight(horizon / SECOND)

    def hear(self, table: Table, heard: Heard, rows: Ints, drops: Counter[str]) -> Table:
        """Fuse the estimates that have a track, in `rows`, and adopt the whole ones that have none."""
        said = heard.estimates
        fused = ((rows >= 0) & (said.m > 0)).nonzero()[0]
        if len(fused):
            self._fuse(table, heard, rows[fused], said if len(fused) == len(rows) else take(said, fused))
        if rows.min() < 0:
            table, rows = self._adopt(table, heard, rows, drops)
            used = (rows >= 0).nonzero()[0]
            said, rows = take(said, used), rows[used]
        self._record(table, heard, rows, said)
        return table

    def note_sent(self, table: Table, sent: Sent) -> None:
        """Record that the listeners now know what was sent."""
        rows = find(table.key, sent.key)
        told = (rows >= 0).nonzero()[0]
        table.told_seen[rows[told]] = np.maximum(table.told_seen[rows[told]], sent.seen[told])
        table.told_confirmed[rows[told]] |= sent.confirmed[told]
        told = told[sent.m[told] > 0]
        rows, announcement = rows[told], sent.announcement[told]
        complete = sent.complete[told]
        # The agent's estimate has taken in all that Γ has, so fusing it whole would only give it back.
        place, some = (rows[complete], LISTENERS), told[complete]
        table.means[place], table.covariances[place] = sent.x[some], sent.R[some]
        for part, rule in self._by_rule(announcement[~complete], sent.independent):
            some = told[~complete][part]
            _fuse_rows(
                table, rows[~complete][part], [LISTENERS], rule, sent.m[some], sent.A[some], sent.b[some], sent.weight
            )
        table.mark_shared(rows)
        table.told_at[rows] = sent.stamp
        if len(rows := rows[announcement]):
            table.announced_at[rows] = table.introduced_at[rows] = sent.stamp
            table.announcements[rows] += 1

    def _fuse(self, table: Table, heard: Heard, rows: Ints, said: Estimates) -> None:
        weight = self.weight(table.heard_at[rows, heard.slot], heard.stamp)
        for part, rule in self._by_rule(said.announcement, heard.independent):
            layers = [ESTIMATE] + [LISTENERS] * heard.overheard + [SHARED] * (self.fusion == "dkf" and rule == "kf")
            _fuse_rows(table, rows[part], layers, rule, said.m[part], said.A[part], said.b[part], weight)
            if SHARED not in layers:
                table.mark_shared(rows[part])

    def _adopt(self, table: Table, heard: Heard, rows: Ints, drops: Counter[str]) -> tuple[Table, Ints]:
        said = heard.estimates
        new = ((rows < 0) & heard.whole).nonzero()[0]
        room = max(MAX_TRACKS // 2 - len(table.key), 0)
        drops += Counter({"unmatched update": int((rows < 0).sum()) - len(new), "too many tracks": len(new) - room})
        if not len(new := new[:room]):
            return table, rows
        adopted = table.blank(heard.first_key + said.id[new], said.x[new], said.R[new])
        if heard.overheard:
            adopted.covariances[:, LISTENERS] = said.R[new]
        rows = rows.copy()
        rows[new] = len(table.key) + np.arange(len(new))
        return join([table, adopted]), rows

    def _record(self, table: Table, heard: Heard, rows: Ints, said: Estimates) -> None:
        """Bind the tracks to the peer's, and take over what it says of them beside the estimates."""
        slot, confirm = heard.slot, self.tracker.confirm
        if said.tentative.any():
            witness = said.firsthand & (table.bound[rows, slot] // IDS != heard.session)
            table.hits[rows] = np.where(said.tentative, table.hits[rows] + witness, confirm)
        else:
            table.hits[rows] = confirm
        table.seen[rows] = np.maximum(table.seen[rows], said.seen)
        table.bound[rows, slot] = heard.session * IDS + said.id
        table.heard_at[rows, slot], table.contradicted[rows, slot] = heard.stamp, 0
        if heard.overheard:
            table.told_seen[rows] = np.maximum(table.told_seen[rows], said.seen)
            table.told_confirmed[rows] |= table.hits[rows] >= confirm
        if said.announcement.any():
            table.introduced_at[rows[said.announcement & heard.overheard]] = heard.stamp
            unknown = (table.own_seen[rows] < heard.stamp - self.tracker.coast) | (table.label[rows] == "")
            named = unknown & (said.label != "")
            table.label[rows[named]] = said.label[named]

    def _by_rule(self, announcement: Bools, independent: bool) -> list[tuple[Bools | slice, str]]:
        """Split estimates by the rule for each: an announcement is never decorrelated."""
        if independent:
            return [(announcement, "ci"), (~announcement, "kf")]
        return [(slice(None), self.rule(independent=False))]


def _fuse_rows(
    table: Table, rows: Ints, layers: list[int], rule: str, m: Ints, A: Floats, b: Floats, weight: Floats | None
) -> None:
    """Fuse the first m rows of b = A x + noise into some layers of some tracks, all in one batch."""
    if not len(rows):
        return
    most = int(m.max())
    if most > 1 and np.count_nonzero(single := m == 1) >= _SPLIT:
        for part in (single, ~single):
            _fuse_rows(table, rows[part], layers, rule, m[part], A[part], b[part], weight)
        return
    place = rows.repeat(len(layers)), np.array(layers * len(rows))
    A, b = A[:, :most].repeat(len(layers), axis=0), b[:, :most].repeat(len(layers), axis=0)
    x = table.means[place]
    table.means[place], table.covariances[place] = update(rule, x, table.covariances[place], b - apply(A, x), A, weight)
