"""Reproduce the paper's studies, and set their figures beside the published ones."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gevo_ros.commands._output import progress


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the figures and numbers")
    parser.add_argument("--quick", action="store_true", help="use fewer trials")


def run(options: Namespace) -> int:
    """Run the studies, and fail if any disagrees with the published figures."""
    from gevo_ros import paper
    from gevo_ros.paper import page

    options.out.mkdir(parents=True, exist_ok=True)
    with progress(paper.STEPS, "cases") as bar:
        studies = paper.studies(options.quick, bar.update)
    index = page.write(options.out, studies)
    for study in studies:
        print(study.title)
        for check in study.checks:
            print(f"  {check.verdict:6}  {check.claim}: {check.found}")
    print(f"Figures and numbers: {index}")
    return 0 if all(check.passed for study in studies for check in study.checks) else 1
