"""Writing the studies as figures, CSV files and one page."""

import csv
from collections.abc import Sequence
from html import escape
from pathlib import Path

from gevo_ros.paper.study import Row, Study

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The GEVO paper, reproduced</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222; }
h2 { margin-top: 3rem; }
img { max-width: 100%; }
table { border-collapse: collapse; margin: 1rem 0; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .7rem; border-bottom: 1px solid #ddd; text-align: right; }
.ok { color: #176b2c; } .FAILED { color: #b00020; }
</style>
<h1>The GEVO paper, reproduced</h1>
<p>The studies of Forsling, Gustafsson, Sjanic and Hendeby, <cite>Decentralized State Estimation in a Dimension-Reduced
Linear Regression</cite>, run with gevo_ros. Published values come from the paper's tables. Where it has only a plot,
they were computed with its first author's code, github.com/robinforsling/dtt.</p>
"""


def write(out: Path, studies: Sequence[Study]) -> Path:
    """Write everything into the folder `out`, and return the page's path."""
    for study in studies:
        study.figure.savefig(out / f"{study.name}.png", dpi=130)
        for name, rows in study.tables.items():
            with (out / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows)
    results = [check.passed for study in studies for check in study.checks]
    total = (
        f'<p><b class="{"ok" if all(results) else "FAILED"}">{sum(results)} of {len(results)} checks passed.</b></p>'
    )
    index = out / "index.html"
    index.write_text("\n".join([_HEAD, total, *map(_section, studies), "</html>\n"]), encoding="utf-8")
    return index


def _section(study: Study) -> str:
    checks = "".join(
        f'<li><b class="{check.verdict}">{check.verdict}</b> {escape(check.claim)}: {escape(check.found)}</li>'
        for check in study.checks
    )
    files = ", ".join(f'<a href="{name}.csv">{name}.csv</a>' for name in study.tables)
    return (
        f"<h2>{escape(study.title)}</h2>\n<p>{escape(study.summary)}</p>\n<ul>{checks}</ul>\n"
        f'<img src="{study.name}.png" alt="{escape(study.title)}">\n'
        f"<p>{escape(study.caption)} All numbers: {files}.</p>\n{_table(study.shown)}"
    )


def _table(rows: Sequence[Row]) -> str:
    head = "".join(f"<th>{escape(name.replace('_', ' '))}</th>" for name in rows[0])
    body = "".join(f"<tr>{''.join(map(_cell, row.values()))}</tr>\n" for row in rows)
    return f"<table>\n<tr>{head}</tr>\n{body}</table>"


def _cell(value: str | float) -> str:
    return f"<td>{value:.3f}</td>" if isinstance(value, float) else f"<td>{escape(str(value))}</td>"
