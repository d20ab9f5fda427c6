"""Decides which tracks a peer's message is about, and whether to use it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from gevo_ros.numerics.arrays import Ints
from gevo_ros.numerics.columns import find
from gevo_ros.receiving.bindings import UNBOUND, Bindings
from gevo_ros.receiving.heard import Heard
from gevo_ros.receiving.matching import match
from gevo_ros.receiving.trust import Trust, weigh
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND
from gevo_ros.wire.estimates import IDS

_FORGIVE = 60 * SECOND

Standings = Mapping[int, Trust]
"""What is known of each peer, by the serial of its session."""


class Verdict(NamedTuple):
    """What there is to report of one peer. The fields are those of `PeerStatus`."""

    problem: str = ""
    offset: tuple[float, float, float] | None = None
    shift: float | None = None
    shift_deviation: float | None = None


class Screened(NamedTuple):
    """A message that is ready to be fused."""

    heard: Heard
    rows: Ints | None
    """The track that each estimate is about, or -1; None if the message is not to be used."""
    standings: Standings


@dataclass(frozen=True, eq=False)
class Screen:
    """Matches each message against the tracks, and weighs its sender."""

    tracker: Tracker
    guard: bool
    align: bool

    def screen(
        self, table: Table, bindings: Bindings, standings: Standings, heard: Heard, drops: Counter[str]
    ) -> Screened:
        """Return what to fuse. Bindings that no longer hold are undone."""
        if heard.estimates.period.any():
            rows = find(bindings.bound[:, heard.slot], heard.session * IDS + heard.estimates.id)
            bound = (rows >= 0).nonzero()[0]
            heard = heard._replace(estimates=heard.estimates.unwrapped(bound, table.x[rows[bound]]))
        matches = match(table, bindings, heard, self.tracker)
        if not self.guard:
            return Screened(heard, matches.rows, standings)
        peer = weigh(standings.get(heard.session, Trust()), table, bindings, heard, matches, self.tracker)
        standings = {key: old for key, old in standings.items() if old.heard_at > heard.stamp - _FORGIVE}
        standings[heard.session] = peer
        if heard.stamp >= peer.ignored_until:
            return Screened(heard, matches.rows, standings)
        drops["distrusted peer"] += 1
        bindings.bound[:, heard.slot] = UNBOUND
        return Screened(heard, None, standings)

    def report(self, standings: Standings, now: int) -> tuple[Mapping[int, Verdict], str]:
        """Return the verdict on each session, and what seems wrong with this robot itself, if anything."""
        return {session: Verdict(peer.verdict(now)) for session, peer in standings.items()}, ""
