"""Reproduce the paper's studies, and set their figures beside the published ones."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the figures and numbers")
    parser.add_argument("--quick", action="store_true", help="use fewer trials")


def run(options: Namespace) -> int:
    """Run the studies, and fail if any disagrees with the published figures."""
    from gevo_ros import paper

    return 0 if paper.run(options.out, quick=options.quick) else 1
