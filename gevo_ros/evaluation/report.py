"""One self-contained HTML page about a replay.

Names come from bags and parameter files, so they appear only as escaped HTML text, and never inside a plot.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any, Final

import numpy as np

from gevo_ros.bags.events import Event, Step, Truth
from gevo_ros.evaluation.report_plots import Paths, colour, map_plots, time_plot
from gevo_ros.evaluation.scores import Scorer
from gevo_ros.evaluation.summary import agent_table
from gevo_ros.values import SECOND
from gevo_ros.wire.costs import WINDOW

_BINS: Final = 200
_STYLE: Final = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 1080px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.5em; margin-bottom: 0 } h2 { font-size: 1.15em; margin: 1.8em 0 .2em }
p { color: #57606a; margin: .2em 0 .8em }
.table { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em .8em; text-align: right; white-space: nowrap; border-bottom: 1px solid #d8dee4 }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.maps { display: grid; grid-template-columns: repeat(auto-fill, minmax(300px, 1fr)); gap: 1em }
figure { margin: 0 } img { width: 100% } li { color: #8a4600 }
.key { margin-right: 1.2em; color: #1c2128 }
.key i { display: inline-block; width: 1.2em; height: .3em; margin-right: .4em; vertical-align: middle }
"""


class Report:
    """Samples a run as it goes by, in bounded memory, and draws it afterwards."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._truth = Paths()
        self._tracks = [Paths() for _ in names]
        self._sent = np.zeros((len(names), _BINS))
        self._width = WINDOW
        self._elapsed = 0
        self._first_truth: int | None = None

    def watch(self, events: Iterable[Event]) -> Iterator[Event]:
        """Pass a run through."""
        previous: int | None = None
        for event in events:
            if isinstance(event, Step):
                self._elapsed += 0 if previous is None else event.time - previous
                previous = event.time
                self._count(event)
                if (tracks := event.output.tracks) is not None:
                    self._tracks[event.agent].add(tracks.ids.tolist(), tracks.states)
            elif isinstance(event, Truth):
                self._first_truth = self._elapsed if self._first_truth is None else self._first_truth
                self._truth.add(event.ids, event.positions)
            else:
                previous = None
                for paths in (self._truth, *self._tracks):
                    paths.cut()
            yield event

    def page(self, title: str, summary: Mapping[str, Any], scorer: Scorer) -> str:
        """Return the page for the run that was watched, given its `summarize` with `warnings`, and its scorer."""
        keys = [
            f'<span class="key"><i style="background:{colour(i)}"></i>{escape(n)}</span>'
            for i, n in enumerate(self._names)
        ]
        legend = f"<p>{' '.join(keys)}</p>"
        maps = "".join(
            f"<figure><figcaption>{key}</figcaption>{_image(picture, 'Map of tracks')}</figure>"
            for key, picture in zip(keys, map_plots(self._truth, self._tracks), strict=True)
        )
        drops = [[name, why, str(n)] for name, agent in summary["agents"].items() for why, n in agent["drops"].items()]
        warnings = "".join(f"<li>{escape(warning)}</li>" for warning in summary["warnings"])
        sections = [
            f"<h1>Replay of {escape(title)}</h1><p>{summary['seconds']:.1f} s</p>{_table(agent_table(summary))}",
            f"<h2>Warnings</h2><ul>{warnings}</ul>" if warnings else "",
            f"<h2>Map</h2><p>Each agent's tracks{', over the truth in grey' if summary['frames'] else ''}.</p>",
            f'<div class="maps">{maps}</div>',
            self._errors(scorer, legend) if summary["frames"] else "<h2>Error</h2><p>There is no truth to score.</p>",
            f"<h2>Bytes per sender</h2><p>Link cost, with packet overhead.</p>{legend}{self._traffic()}",
            f"<h2>Drops</h2>{_table([['agent', 'reason', 'count'], *drops]) if drops else '<p>None.</p>'}",
        ]
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
            "style-src 'unsafe-inline'\">\n"
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>Replay of {escape(title)}</title><style>{_STYLE}</style></head>\n<body>\n"
            + "\n".join(sections)
            + "\n</body></html>\n"
        )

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


def _image(uri: str, description: str) -> str:
    return f'<img src="{uri}" alt="{description}">'


def _table(rows: Sequence[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f'<div class="table"><table>{row(rows[0], "th")}{"".join(row(r, "td") for r in rows[1:])}</table></div>'
