"""What is known of each peer's estimates, and what there is to report of that."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from gevo_ros.alignment.consensus import majority
from gevo_ros.alignment.frames import Alignment
from gevo_ros.peers.trust import Trust
from gevo_ros.tracking.reliability import Reliability
from gevo_ros.values import SECOND

_FORGET = 60 * SECOND
_HOPS = 1000
"""Between the ranks of new peers, which leaves room for those that are aligned through them."""


class Standing(NamedTuple):
    """What is known of one peer."""

    source: int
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


def with_peer(standings: Standings, session: int, source: int, now: int) -> Standings:
    """Return the standings with a new session, and without those that have long been silent."""
    known = {key: peer for key, peer in standings.items() if peer.trust.heard_at > now - _FORGET}
    lowest = min([0, *(peer.alignment.rank for peer in known.values())])
    return {**known, session: Standing(source, Trust(), Alignment(lowest - _HOPS))}


def report(standings: Standings, reliability: Reliability, now: int) -> tuple[Mapping[int, Verdict], list[str]]:
    """Return the verdict on each session, and what seems wrong with this robot itself."""
    verdicts = {session: _verdict(peer, reliability, now) for session, peer in standings.items()}
    causes = (peer.trust.verdict(now) for peer in standings.values())
    own = [cause.text for cause in causes if cause and cause.own][:1]
    alignments = {session: peer.alignment for session, peer in standings.items() if peer.alignment.rank > 0}
    if (group := majority(alignments, now)) and 2 * len(group.sessions) > group.voters:
        own.append(
            f"most peers agree with each other, and place targets {group.shift:.1f} m from where this robot does; "
            "its own localization is the likely fault"
        )
    return verdicts, own


def _verdict(peer: Standing, reliability: Reliability, now: int) -> Verdict:
    cause, drift = peer.trust.verdict(now), peer.alignment.drift
    problem = cause.text if cause and not cause.own else ""
    if now >= peer.trust.ignored_until and (found := peer.alignment.found) and not (cause and cause.own):
        problem = (
            f"may see targets {found.shift:.1f} m from where this robot does, but they lie too regularly to tell; "
            "check the localization of both"
        )
    problem = problem or reliability.problem(peer.source)
    if drift is None:
        return Verdict(problem)
    x, y = drift.offset.translation[:2].tolist()
    change, variances = drift.offset.as_change(drift.centre), drift.uncertainty(now).diagonal()
    shift, deviation = (math.sqrt(v[:-1].sum() + v[-1] * drift.radius**2) for v in (change**2, variances))
    return Verdict(problem, (x, y, drift.offset.angle), shift, deviation)
