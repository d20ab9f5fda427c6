"""Make a simulated recording, replay it alone and sharing, and write its report. It needs no ROS and no data."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gevo_ros.commands import replay
from gevo_ros.commands._options import number
from gevo_ros.commands._output import plain


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument
    add(
        "folder",
        nargs="?",
        type=Path,
        default=Path("gevo_sample"),
        metavar="DIR",
        help="where bag/, fleet.yaml and report.html go (default: %(default)s)",
    )
    add("--duration", type=number(5, 3600), default=30.0, metavar="SECONDS", help="how long (default: %(default)g)")
    add("--seed", type=int, default=0, metavar="N", help="seed of the paths and the errors (default: 0)")
    add("--force", action="store_true", help="replace those three if they exist")


def run(options: Namespace) -> int:
    """Write the recording and its parameters, and run the replay that it prints."""
    from gevo_ros.evaluation.sample import PARAMETERS, write_sample

    folder = options.folder
    bag, parameters, report = folder / "bag", folder / "fleet.yaml", folder / "report.html"
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is not a folder; choose another DIR")
    if bag.exists() and not (bag / "metadata.yaml").is_file():
        raise ValueError(f"{bag} exists and is not a bag; choose another DIR")
    for path in (bag, parameters, report):
        if path.exists() and not options.force:
            raise ValueError(f"{path} exists; choose another DIR, or add --force to replace it")
    write_sample(bag, options.duration, abs(options.seed), overwrite=options.force)
    parameters.write_text(PARAMETERS, encoding="utf-8")
    here = "./" * str(folder).startswith("-")  # Or it would be read as an option.
    arguments = [f"{here}{bag}", "--params", f"{here}{parameters}", "--alone", "--report", f"{here}{report}"]
    print(plain(f"Wrote {bag} and {parameters}. Running:\n  gevo replay {shlex.join(arguments)}\n"), flush=True)
    parser = ArgumentParser(prog="gevo replay")
    replay.configure(parser)
    return replay.run(parser.parse_args(arguments))
