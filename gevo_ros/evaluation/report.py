"""One self-contained HTML page about a replay.

Names come from bags and parameter files, so they appear only as escaped text, never as markup or in a plot.
"""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, Final

import numpy as np

from gevo_ros.bags.events import Event, Jump, Step, Truth, Warned
from gevo_ros.evaluation.film import Cutter, Film
from gevo_ros.evaluation.report_plots import colour, time_plot
from gevo_ros.evaluation.scores import Scorer
from gevo_ros.evaluation.sharing import MARGIN, added_table, alone_table
from gevo_ros.evaluation.summary import agent_table, peer_table
from gevo_ros.values import SECOND
from gevo_ros.wire.costs import WINDOW

_BINS: Final = 200
_MOST_WARNINGS: Final = 200
_LAYERS: Final = {
    "own": "tracks that it sees itself",
    "peer": "tracks from peers only",
    "ellipse": "95% ellipses",
    "detection": "its detections",
    "truth": "truth",
}


class Report:
    """Samples a watched run as it goes by, in bounded memory, and draws it afterwards."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._cutter, self._film = Cutter(len(names)), Film()
        self._warned: dict[str, tuple[int | None, int]] = {}
        """By its text, whose a warning is and when it came."""
        self._sent = np.zeros((len(names), _BINS))
        self._width = WINDOW
        self._first_truth: int | None = None

    @property
    def _elapsed(self) -> int:
        return self._cutter.elapsed

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        """Pass a run through."""
        for event in events:
            self._take(event)
            yield event
        self._take(Jump())

    def page(self, title: str, summary: Mapping[str, Any], scorer: Scorer, alone: Scorer | None = None) -> str:
        """Return the page for the run that was watched, given its `summarize` with `warnings`, and its scorer.

        `alone` scored the same run with no link, and goes with a summary that has been through `add_alone`.
        """
        keys = [
            f'<span class="key"><i style="color:{colour(i)}"></i>{escape(n)}</span>' for i, n in enumerate(self._names)
        ]
        legend = f"<p>{' '.join(keys)}</p>"
        drops = [[name, why, str(n)] for name, agent in summary["agents"].items() for why, n in agent["drops"].items()]
        style, script = (Path(__file__).with_suffix(end).read_text(encoding="utf-8") for end in (".css", ".js"))
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        film = self._film.json()
        sections = [
            f"<h1>Replay of {escape(title)}</h1><p>{summary['seconds']:.1f} s</p>{_table(agent_table(summary))}",
            self._sharing(summary, scorer, alone, legend) if alone else "",
            self._player(),
            self._warnings(summary["warnings"]),
            self._errors(scorer, legend) if summary["frames"] else "<h2>Error</h2><p>There is no truth to score.</p>",
            f"<h2>Bytes per sender</h2><p>Link cost, with packet overhead.</p>{legend}{self._traffic()}",
            _peers(peer_table(summary)),
            f"<h2>Drops</h2>{_table([['agent', 'reason', 'count'], *drops]) if drops else '<p>None.</p>'}",
            f'<script id="film" type="application/json">{film}</script><script>{script}</script>' * (film != "[]"),
        ]
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
            f"style-src 'unsafe-inline'; script-src 'sha256-{digest}'\">\n"
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>Replay of {escape(title)}</title><style>{style}</style></head>\n<body>\n"
            + "\n".join(sections)
            + "\n</body></html>\n"
        )

    def _take(self, event: Event) -> None:
        for moment in self._cutter.take(event):
            self._film.add(moment)
        if isinstance(event, Step):
            self._count(event)
        elif isinstance(event, Truth) and self._first_truth is None:
            self._first_truth = self._elapsed
        elif isinstance(event, Warned):
            self._warned[event.text] = event.agent, self._elapsed
            self._film.mark(self._elapsed)

    def _sharing(self, summary: Mapping[str, Any], scorer: Scorer, alone: Scorer, legend: str) -> str:
        about, plot = "With no truth, only the number of tracks can be compared.", ""
        if summary["frames"]:
            about = f"Sharing helped or hurt if it moved GOSPA by over {MARGIN:.0%}."
            offset, series = (self._first_truth or 0) / SECOND, []
            for agent in range(len(self._names)):
                before = {time: scores.gospa for time, scores in alone.timeline(agent)}
                gains = {offset + t: before[t] - scores.gospa for t, scores in scorer.timeline(agent) if t in before}
                series.append((list(gains), list(gains.values())))
            uri = time_plot(series, "GOSPA saved, m", self._elapsed / SECOND, 0.0)
            plot = f"<p>Below the dashed line, sharing hurts.</p>{legend}{_image(uri, 'GOSPA saved over time')}"
        added = added_table(summary)
        return (
            f"<h2>Did sharing help?</h2><p>The same run with no link, and with it. {about}</p>"
            f"{_table(alone_table(summary, '→'))}{plot}<h2>What each peer added</h2>"
            "<p>Tracks that an agent published on a peer's word, while it did not see them itself. The shares say who "
            "else stood behind the same track, earlier or later. One that nobody confirms is false, or only that peer "
            f"can see it. A doubled one is within {scorer.cutoff:g} m of a track that the agent sees itself.</p>"
            f"{_table(added) if len(added) > 1 else '<p>No peer added anything.</p>'}"
        )

    def _player(self) -> str:
        agents = "".join(f'<option value="{i}">{escape(name)}</option>' for i, name in enumerate(self._names))
        speeds = "".join(
            f'<option value="{x}"{" selected" * (x == 1)}>{x}&times;</option>' for x in (0.25, 1, 4, 16, 64)
        )
        layers = " ".join(
            f'<label class="key"><input type="checkbox" id="show-{layer}" checked> '
            f'<i class="{layer}-key"></i>{text}</label>'
            for layer, text in _LAYERS.items()
        )
        return (
            "<h2>Map</h2><p>What one agent published. Drag to move, scroll to zoom, and point at an object to read "
            'about it.</p><div id="player"><div class="controls">'
            f'<select id="agent" aria-label="Agent">{agents}</select><button id="play">Play</button>'
            '<input id="slider" type="range" value="0" aria-label="Time"><output id="time"></output>'
            f'<select id="speed" aria-label="Speed">{speeds}</select><button id="fit">Fit</button></div>'
            f'<svg id="map" role="img" aria-label="Map of tracks"></svg><p>{layers}</p></div>'
        )

    def _warnings(self, warnings: Sequence[str]) -> str:
        """List the warnings, with a button for each that came at some time, which takes the map there."""
        items = []
        for text in warnings[:_MOST_WARNINGS]:
            button = ""
            if text in self._warned:
                agent, elapsed = self._warned[text]
                whose, time = "" if agent is None else f' data-agent="{agent}"', elapsed / SECOND
                button = f'<button data-time="{time:.2f}"{whose}>{time:.1f} s</button> '
            items.append(f"<li>{button}{escape(text)}</li>")
        more = f"<p>And {len(warnings) - len(items)} more.</p>" if len(warnings) > len(items) else ""
        return f"<h2>Warnings</h2><ul>{''.join(items)}</ul>{more}" if items else ""

    def _count(self, step: Step) -> None:
        while self._elapsed >= _BINS * self._width:
            halved = self._sent[:, 0::2] + self._sent[:, 1::2]
            self._sent = np.concatenate([halved, np.zeros_like(halved)], axis=1)
            self._width *= 2
        self._sent[step.agent, self._elapsed // self._width] += step.output.cost

    def _errors(self, scorer: Scorer, legend: str) -> str:
        timelines = [scorer.timeline(agent) for agent in range(len(self._names))]
        offset = (self._first_truth or 0) / SECOND

        def plot(figure: str, label: str, reference: float | None = None) -> str:
            series = [([offset + t for t, _ in line], [getattr(s, figure) for _, s in line]) for line in timelines]
            return _image(time_plot(series, label, self._elapsed / SECOND, reference), f"{label} over time")

        return (
            f"<h2>Error</h2><p>A target is held if a track is within {scorer.cutoff:g} m of it. "
            "RMSE is over held targets only.</p>"
            f"{legend}{plot('rmse', 'position RMSE, m')}{plot('held', 'share held')}"
            "<h2>ANEES</h2><p>Squared position error over what the covariance claims. Above 1, it claims too much.</p>"
            f"{legend}{plot('anees', 'ANEES', 1.0)}"
        )

    def _traffic(self) -> str:
        count = max(self._elapsed // self._width, 1)  # The last, part-filled stretch would mislead.
        width = self._width / SECOND
        series = [(((np.arange(count) + 0.5) * width).tolist(), (sent[:count] / width).tolist()) for sent in self._sent]
        return _image(time_plot(series, "bytes per second", self._elapsed / SECOND), "Bytes sent over time")


def _peers(rows: Sequence[Sequence[str]]) -> str:
    about = (
        "What each agent last knew of its peers: the offset that takes the peer's frame into its own, how far that "
        "shifts the peer's targets, what remains uncertain, and by how much the peer's clock is ahead."
    )
    return f"<h2>Peers</h2><p>{about}</p>{_table(rows)}" if len(rows) > 1 else ""


def _image(uri: str, description: str) -> str:
    return f'<img src="{uri}" alt="{description}">'


def _table(rows: Sequence[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f'<div class="table"><table>{row(rows[0], "th")}{"".join(row(r, "td") for r in rows[1:])}</table></div>'
