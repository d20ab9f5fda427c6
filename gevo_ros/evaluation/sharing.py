"""Whether sharing helped: each agent's scores beside those of the same run alone, and what each peer added."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Final

from scipy.spatial.distance import cdist

from gevo_ros.bags.events import Event, Jump, Step
from gevo_ros.evaluation.summary import table
from gevo_ros.evaluation.trial import Result
from gevo_ros.values import Tracks

MARGIN: Final = 0.03
"""A GOSPA within this share of the one alone counts as the same."""
_SIDE_BY_SIDE: Final = ("held", "rmse", "gospa", "false", "hota", "anees")
_ADDED: Final = ("track_ids", "mean_tracks", "confirmed_own", "confirmed_peer", "unconfirmed", "doubled")


@dataclass
class _Life:
    """Who has stood behind one track id."""

    own: bool = False
    peers: set[str] = field(default_factory=set)
    unseen: Counter[str] = field(default_factory=Counter)
    """By peer, the outputs in which it contributed while the agent did not see the target."""


class Ledger:
    """Follows one agent's outputs, and credits its peers with the tracks that its own sensors did not see."""

    def __init__(self, name: str, cutoff: float) -> None:
        """Within `cutoff` metres of a track that the agent sees, an added one counts as its double."""
        self._name, self._cutoff = name, cutoff
        self._outputs = self._tracks = 0
        self._lives: dict[int, _Life] = defaultdict(_Life)
        self._credits: dict[str, Counter[str]] = defaultdict(Counter)

    @property
    def mean_tracks(self) -> float:
        """Tracks in an output, on average."""
        return self._tracks / self._outputs if self._outputs else math.nan

    def add(self, tracks: Tracks) -> None:
        """Take one output."""
        self._outputs += 1
        self._tracks += len(tracks.ids)
        places = tracks.states[:, : tracks.dimensions]
        beside_own = (cdist(places, places[tracks.own]) < self._cutoff).any(axis=1)
        for number, own, doubled, names in zip(
            tracks.ids.tolist(), tracks.own, beside_own, tracks.contributors, strict=True
        ):
            life, peers = self._lives[number], [name for name in names if name != self._name]
            life.peers.update(peers)
            if own:
                life.own = True
            else:
                life.unseen.update(peers)
                for peer in peers if doubled else ():
                    self._credits[peer]["doubled"] += 1

    def close(self) -> None:
        """End every track. Confirmation can come at any time in a track's life, so only now is it known."""
        for life in self._lives.values():
            kind = "confirmed_own" if life.own else "confirmed_peer" if len(life.peers) > 1 else "unconfirmed"
            for peer in life.peers:
                outputs = life.unseen[peer]
                self._credits[peer].update({"track_ids": int(outputs > 0), "outputs": outputs, kind: outputs})
        self._lives.clear()

    def added(self) -> dict[str, dict[str, float]]:
        """Return what each peer added to the closed tracks. The shares are of its `mean_tracks`."""
        return {
            peer: {
                "track_ids": credit["track_ids"],
                "mean_tracks": credit["outputs"] / self._outputs,
                **{kind: credit[kind] / credit["outputs"] if credit["outputs"] else math.nan for kind in _ADDED[2:]},
            }
            for peer, credit in sorted(self._credits.items())
        }


def audit(events: Iterable[Event], ledgers: Sequence[Ledger]) -> Iterator[Event]:
    """Pass a run through, and keep each agent's ledger."""
    for event in events:
        if isinstance(event, Step) and event.output.tracks is not None:
            ledgers[event.agent].add(event.output.tracks)
        elif isinstance(event, Jump):
            for ledger in ledgers:
                ledger.close()
        yield event
    for ledger in ledgers:
        ledger.close()


def add_alone(
    summary: dict[str, Any], ledgers: Sequence[Ledger], alone: Result, ledgers_alone: Sequence[Ledger]
) -> None:
    """Put the figures of the run alone, the verdicts and the peers' credits into the shared run's summary."""
    entries = zip(summary["agents"].values(), ledgers, alone.agents, ledgers_alone, strict=True)
    for agent, ledger, scores, ledger_alone in entries:
        agent["mean_tracks"], agent["added"] = ledger.mean_tracks, ledger.added()
        agent["alone"] = {**asdict(scores), "mean_tracks": ledger_alone.mean_tracks}
    summary["mean_tracks"] = sum(ledger.mean_tracks for ledger in ledgers) / len(ledgers)
    mean_alone = sum(ledger.mean_tracks for ledger in ledgers_alone) / len(ledgers)
    summary["alone"] = {**asdict(alone.scores), "mean_tracks": mean_alone}
    for entry in (summary, *summary["agents"].values()):
        entry["gospa_ratio"], entry["sharing"] = verdict(entry["gospa"], entry["alone"]["gospa"])


def verdict(shared: float, alone: float) -> tuple[float, str | None]:
    """Return the ratio of two GOSPAs, and `helped`, `same` or `hurt`; NaN and None where nothing was scored."""
    if math.isnan(shared) or math.isnan(alone):
        return math.nan, None
    ratio = shared / alone if alone else math.inf if shared else 1.0
    return ratio, "helped" if ratio < 1 - MARGIN else "hurt" if ratio > 1 + MARGIN else "same"


def alone_table(summary: Mapping[str, Any], arrow: str = "->") -> list[list[str]]:
    """Return a heading, and a row for each agent and the fleet, with `alone -> shared` in each cell."""
    rows = [*summary["agents"].items(), ("all", summary)]
    columns = ["mean_tracks", *(_SIDE_BY_SIDE if summary["frames"] else ())]
    _, *before = table("agent", [(name, entry["alone"]) for name, entry in rows], columns)
    heading, *after = table(f"alone {arrow} shared", rows, columns)
    body = [
        [new[0], *map(f"{{}} {arrow} {{}}".format, old[1:], new[1:])] for old, new in zip(before, after, strict=True)
    ]
    if summary["frames"]:
        heading.insert(1, "sharing")
        for cells, (_, entry) in zip(body, rows, strict=True):
            cells.insert(1, entry["sharing"] or "-")
    return [heading, *body]


def added_table(summary: Mapping[str, Any]) -> list[list[str]]:
    """Return a heading, and a row for what each peer added to each agent."""
    pairs = [(name, *item) for name, agent in summary["agents"].items() for item in agent["added"].items()]
    heading, *body = table("added by", [(peer, figures) for _, peer, figures in pairs], _ADDED)
    return [["agent", *heading], *([name, *cells] for (name, *_), cells in zip(pairs, body, strict=True))]
