"""Brings a peer's message into this robot's frame, finds the tracks that it is about, and decides whether to use it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gevo_ros.numerics.arrays import Ints
from gevo_ros.receiving.aligning import Aligner
from gevo_ros.receiving.alignment import Alignment
from gevo_ros.receiving.bindings import UNBOUND, Bindings
from gevo_ros.receiving.consensus import majority
from gevo_ros.receiving.fitting import WITNESSES
from gevo_ros.receiving.heard import Heard
from gevo_ros.receiving.matching import Matcher, Matches, locate
from gevo_ros.receiving.trust import Trust, sentenced, weigh
from gevo_ros.tracking.table import Table
from gevo_ros.tracking.tracker import Tracker
from gevo_ros.values import SECOND

_FORGET = 60 * SECOND
_HOPS = 1000
"""Between the ranks of new peers, which leaves room for those that are aligned through them."""


class Standing(NamedTuple):
    """What is known of one peer."""

    trust: Trust
    alignment: Alignment


Standings = Mapping[int, Standing]
"""By the serial of each peer's session."""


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
    """Corrects each message, matches it against the tracks, and weighs its sender."""

    tracker: Tracker
    guard: bool
    align: bool

    def screen(
        self, table: Table, bindings: Bindings, standings: Standings, heard: Heard, drops: Counter[str]
    ) -> Screened:
        """Return what to fuse. Bindings that no longer hold are undone, and tracks move with a peer's offset."""
        now, tracker = heard.stamp, self.tracker
        known = {session: peer for session, peer in standings.items() if peer.trust.heard_at > now - _FORGET}
        if heard.session not in known:
            lowest = min([0, *(peer.alignment.rank for peer in known.values())])
            known[heard.session] = Standing(Trust(), Alignment(lowest - _HOPS))
        trust = known[heard.session].trust
        aligner = Aligner(tracker, table, bindings, {key: peer.alignment for key, peer in known.items()}, heard)

        if self.align or self.guard:
            trust = self._search(aligner, trust)
        rows = None
        if aligner.drop_echoes():
            heard, matches = self._match(aligner, trust.leeway)
            trust, guilty = weigh(trust, table, bindings, heard, matches, tracker)
            trust, rows = sentenced(trust) if guilty and self.guard else trust, matches.rows

        standings = {
            key: Standing(trust if key == heard.session else peer.trust, aligner.alignments[key])
            for key, peer in known.items()
        }
        if now >= trust.ignored_until:
            return Screened(heard, rows, standings)
        drops["distrusted peer"] += 1
        bindings.bound[:, heard.slot] = UNBOUND
        return Screened(heard, None, standings)

    def report(self, standings: Standings, now: int) -> tuple[Mapping[int, Verdict], str]:
        """Return the verdict on each session, and what seems wrong with this robot itself, if anything."""
        verdicts = {session: _verdict(peer, now) for session, peer in standings.items()}
        alignments = {session: peer.alignment for session, peer in standings.items() if peer.alignment.rank > 0}
        if (group := majority(alignments, now)) is None or 2 * len(group.sessions) <= group.voters:
            return verdicts, ""
        return verdicts, (
            f"most peers agree with each other, and place targets {group.shift:.1f} m from where this robot does; "
            "its own localization is the likely fault"
        )

    def _search(self, aligner: Aligner, trust: Trust) -> Trust:
        """Look, now and then, at the peer's tracks that match none: for an offset to correct, or a fault."""
        now = aligner.heard.stamp
        if (views := aligner.views(own_only=not self.align, ignored=now < trust.ignored_until)) is None:
            return trust
        if (found := aligner.search(views)) is None or not found.certain:
            return trust.compared(views, now) if self.guard else trust
        if not self.align:
            return trust.displaced(found, now)
        aligner.adopt(found)
        return Trust(now, newest=trust.newest)

    def _match(self, aligner: Aligner, leeway: float) -> tuple[Heard, Matches]:
        """Measure the offset when it is due, or at once when many bindings fail, as they do when it jumps."""
        review, rows = self.align and aligner.due, locate(aligner.bindings, aligner.heard)
        while True:
            if review:
                aligner.review(rows)
            heard = aligner.corrected(rows)
            matcher = Matcher(self.tracker, aligner.table, aligner.covariances(), aligner.bindings, leeway)
            matches = matcher.gate_bound(heard, rows)
            failed = np.count_nonzero(matches.outside)
            if review or not self.align or failed < max(WITNESSES, np.count_nonzero(rows >= 0) / 3):
                matcher.match_rest(heard, matches)
                matched = matches.rows >= 0
                aligner.bindings.relayed[matches.rows[matched], heard.slot] = ~heard.estimates.firsthand[matched]
                return heard, matches
            review = True


def _verdict(peer: Standing, now: int) -> Verdict:
    problem, drift = peer.trust.verdict(now), peer.alignment.drift
    if not problem and (found := peer.alignment.found):
        problem = (
            f"may see targets {found.shift:.1f} m from where this robot does, but they lie too regularly to tell; "
            "check the localization of both"
        )
    if drift is None:
        return Verdict(problem)
    x, y = drift.offset.translation[:2].tolist()
    change, variances = drift.offset.as_change(drift.centre), drift.uncertainty(now).diagonal()
    shift, deviation = (math.sqrt(v[:-1].sum() + v[-1] * drift.radius**2) for v in (change**2, variances))
    return Verdict(problem, (x, y, drift.offset.angle), shift, deviation)
