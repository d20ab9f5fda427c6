"""Options that several subcommands share."""

from __future__ import annotations

import math
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gevo_ros.transports.simulated import Radio


def number(low: float, high: float = math.inf) -> Callable[[str], float]:
    """Return an argparse type for numbers from `low` to `high`."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (low <= value <= high and math.isfinite(value)):
            allowed = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
            raise ArgumentTypeError(f"{text!r} is not a number {allowed}")
        return value

    return parse


def writable(*suffixes: str) -> Callable[[str], Path]:
    """Return an argparse type for a file to write. Insisting on its suffix keeps a slip from replacing a bag."""

    def parse(text: str) -> Path:
        path = Path(text)
        if path.suffix.lower() not in suffixes or path.is_dir():
            raise ArgumentTypeError(f"{text!r} is not a file name that ends in {' or '.join(suffixes)}")
        return path

    return parse


def add_stretch(parser: ArgumentParser, bags: str) -> None:
    """Add the bags, as many as `bags` allows in argparse's terms, and the stretch of them to use."""
    add = parser.add_argument
    add(
        "bags", nargs=bags, type=Path, metavar="BAG", help="bag folder, or .mcap, .db3 or .bag file; several are merged"
    )
    add("--start", type=number(0), default=0.0, metavar="SECONDS", help="skip this much of the bag")
    add("--duration", type=number(0), default=math.inf, metavar="SECONDS", help="stop after this much")


def add_fleet(parser: ArgumentParser) -> None:
    """Add the agents' parameters, the link's faults, and the truth."""
    add = parser.add_argument
    add("--params", type=Path, metavar="FILE", help="ROS 2 parameter file with a block per agent")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="set a parameter for all agents; repeatable")
    add("--loss", type=number(0, 1), default=0.0, metavar="P", help="share of packets that each listener loses")
    add("--delay", type=number(0, 3600), default=0.0, metavar="SECONDS", help="delay of each packet")
    add("--seed", type=int, default=0, metavar="N", help="seed of all that is random (default: 0)")
    add("--truth", metavar="TOPIC", help="topic with the true positions (default: /truth, if there is one)")
    add(
        "--cutoff",
        type=number(1e-6, 1e6),
        default=1.0,
        metavar="METRES",
        help="how near a track must be to count as on its target (default: 1)",
    )
    add("--json", action="store_true", help="print JSON in place of the table")


def add_jobs(parser: ArgumentParser) -> None:
    """Add the number of processes."""
    parser.add_argument(
        "--jobs",
        type=number(1, 256),
        default=min(os.cpu_count() or 1, 4),
        metavar="N",
        help="processes (default: %(default)s)",
    )


def radio(options: Namespace) -> Radio:
    """Return the link that the options of `add_fleet` describe."""
    from gevo_ros.transports.simulated import Radio

    return Radio(loss=options.loss, delay=options.delay, seed=options.seed)
