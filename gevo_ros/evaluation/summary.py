"""A replay's figures as plain data, and as the rows of a table."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Any, Final

from gevo_ros.evaluation.trial import Result
from gevo_ros.values import PeerStatus

_COLUMNS: Final = {
    "held": ("held", ".3f"),
    "rmse": ("RMSE m", ".3f"),
    "gospa": ("GOSPA m", ".3f"),
    "false": ("false", ".3f"),
    "switches": ("switches", "d"),
    "hota": ("HOTA", ".1f"),
    "mota": ("MOTA", ".1f"),
    "idf1": ("IDF1", ".1f"),
    "anees": ("ANEES", ".2f"),
    "anees_interval": ("95% interval", ".2f"),
    "tracks": ("most tracks", "d"),
    "budget": ("budget B/s", ",.0f"),
    "bytes_per_second": ("sent B/s", ",.0f"),
    "peak_bytes_per_second": ("peak B/s", ",.0f"),
    "dropped": ("dropped", "d"),
    "track_ids": ("track ids", "d"),
    "mean_tracks": ("mean tracks", ".2f"),
    "confirmed_own": ("own sensors confirm", ".0%"),
    "confirmed_peer": ("another peer does", ".0%"),
    "unconfirmed": ("nobody does", ".0%"),
    "doubled": ("doubled", ".0%"),
    "lifetime": ("mean life s", ".1f"),
    "rate": ("rate Hz", ".3g"),
    "latency": ("latency s", ".3f"),
    "jitter": ("jitter m", ".2g"),
    "noise": ("noise m", ".2g"),
    "noise_scale": ("noise / stated", ".2g"),
    "pixel_noise": ("noise, pixels", ".2g"),
    "speed": ("speed m/s", ".3g"),
    "agility": ("agility m/s", ".2g"),
    "min_score": ("min score", ".3g"),
    "start_score": ("start score", ".3g"),
}
_SCORES: Final = ("held", "rmse", "gospa", "false", "switches", "hota", "mota", "idf1", "anees", "anees_interval")
_PEER: Final = ("offset", "shift", "shift_deviation", "clock_offset", "loss", "problem")


def summarize(
    result: Result, names: Sequence[str], drops: Sequence[Mapping[str, int]], peers: Sequence[Mapping[str, PeerStatus]]
) -> dict[str, Any]:
    """Return the fleet's figures, with each agent's under `agents`. The fleet's rate is the mean over its senders."""
    agents = {
        name: {
            **asdict(result.agents[i]),
            "tracks": result.published[i],
            "bytes_per_second": result.bytes_per_second[i],
            "peak_bytes_per_second": result.peak_bytes_per_second[i],
            "dropped": sum(drops[i].values()),
            "drops": {reason: count for reason, count in sorted(drops[i].items()) if count},
            "peers": {peer: {key: getattr(status, key) for key in _PEER} for peer, status in sorted(peers[i].items())},
        }
        for i, name in enumerate(names)
    }
    return {
        "seconds": result.seconds,
        **asdict(result.scores),
        "tracks": max(result.published),
        "bytes_per_second": sender_rate(result),
        "peak_bytes_per_second": max(result.peak_bytes_per_second),
        "dropped": sum(sum(counts.values()) for counts in drops),
        "agents": agents,
    }


def sender_rate(result: Result) -> float:
    """Return the mean bytes a second of the agents that sent anything."""
    return fmean([rate for rate in result.bytes_per_second if rate] or [0.0])


def agent_table(summary: Mapping[str, Any]) -> list[list[str]]:
    """Return a heading, a row for each agent, and one for the fleet."""
    rows = [*summary["agents"].items(), *([("all", summary)] if len(summary["agents"]) > 1 else [])]
    link = ["bytes_per_second", "peak_bytes_per_second"]
    return table("agent", rows, [*_SCORES, *link] if summary["frames"] else ["tracks", *link, "dropped"])


def peer_table(summary: Mapping[str, Any]) -> list[list[str]]:
    """Return a heading, and a row for what each agent last knew of each peer."""
    rows = [["agent", "peer", "x m", "y m", "heading °", "shift m", "± m", "clock s", "loss"]]
    for name, agent in summary["agents"].items():
        for peer, status in agent["peers"].items():
            x, y, heading = status["offset"] or (math.nan,) * 3
            figures = [x, y, math.degrees(heading), status["shift"], status["shift_deviation"]]
            cells = [_cell(figure, ".2f") for figure in figures]
            rows.append([name, peer, *cells, _cell(status["clock_offset"], "+.3f"), _cell(status["loss"], ".0%")])
    return rows


def table(corner: str, rows: Sequence[tuple[str, Mapping[str, Any]]], columns: Sequence[str]) -> list[list[str]]:
    """Return a heading and the named rows as text, with a dash for a figure that is undefined."""
    body = [[name, *(_cell(figures[key], _COLUMNS[key][1]) for key in columns)] for name, figures in rows]
    return [[corner, *(_COLUMNS[key][0] for key in columns)], *body]


def _cell(value: Any, layout: str) -> str:
    parts = value if isinstance(value, tuple) else (value,)
    return "-" if value is None or any(map(math.isnan, parts)) else " to ".join(format(part, layout) for part in parts)
