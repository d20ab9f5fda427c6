"""Sweep link budgets and reductions over bags or a simulated scene, and plot error against bytes."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import ExitStack
from dataclasses import asdict, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from gevo_ros.commands._options import add_fleet, add_jobs, add_stretch, number, radio, writable
from gevo_ros.commands._output import print_json, print_table, progress, warn

if TYPE_CHECKING:
    from gevo_ros.evaluation.simulator import Scene
    from gevo_ros.parameters.blocks import Block

_REDUCTIONS: Final = ("gevo", "full", "pco", "dca", "raw")
_SCENE: Final = {"agents": (2, 100), "targets": (1, 2000), "seconds": (1, 86400)}
_COLUMNS: Final = (
    "budget",
    "bytes_per_second",
    "peak_bytes_per_second",
    "held",
    "rmse",
    "gospa",
    "false",
    "switches",
    "hota",
    "anees",
)


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add_stretch(parser, "*")
    add_fleet(parser)
    parser.epilog = "With no BAG, it simulates a scene whose targets follow the model.* parameters."
    add = parser.add_argument
    add(
        "--scene",
        action="extend",
        type=_scene_values,
        default=[],
        metavar="NAME=VALUE,...",
        help="the simulated scene (default: agents=3,targets=30,seconds=40)",
    )
    add(
        "--budgets",
        type=_budgets,
        default="1/16,1/8,1/4,1/2,1",
        metavar="LIST",
        help="bytes a second, or up to 1 as fractions of unlimited full exchange (default: %(default)s)",
    )
    add(
        "--reductions",
        type=_reductions,
        default=",".join(_REDUCTIONS),
        metavar="LIST",
        help="what to send; raw is the detections themselves (default: %(default)s)",
    )
    add(
        "--plot",
        type=writable(".png", ".svg", ".pdf"),
        default=Path("gevo_compare.png"),
        metavar="FILE",
        help="default: %(default)s",
    )
    add_jobs(parser)


def run(options: Namespace) -> int:
    """Sweep, print the table and save the plot."""
    from gevo_ros.bags.reader import Recording
    from gevo_ros.evaluation.compare import BagSource, SceneSource, compare
    from gevo_ros.evaluation.compare_plot import save_plot
    from gevo_ros.evaluation.summary import table
    from gevo_ros.parameters.blocks import read_fleet

    source: BagSource | SceneSource
    with ExitStack() as stack:
        if options.bags:
            if options.scene:
                raise ValueError("--scene is for a simulated scene; give either it or a BAG")
            blocks = read_fleet(options.params, options.set)
            recording = stack.enter_context(Recording(options.bags))
            source = BagSource(
                recording, radio(options), options.start, options.duration, options.truth, options.cutoff
            )
            has_truth = bool(source.replay(blocks).truth)
            subject = ", ".join(bag.resolve().stem for bag in options.bags)
        else:
            scene, blocks = _scene(options)
            source, has_truth = SceneSource(scene, radio(options), options.cutoff), True
            subject = f"{scene.targets} simulated target{'s' * (scene.targets > 1)}"
        if len(blocks) < 2:
            raise ValueError(
                "one agent has nobody to share with; give --params a file with a block for each of several"
            )
        options.plot.parent.mkdir(parents=True, exist_ok=True)
        bar = stack.enter_context(progress(3 + len(options.budgets) * len(options.reductions), "runs"))
        rows, warnings = compare(source, blocks, options.budgets, options.reductions, int(options.jobs), bar.update)
    warn(warnings)
    reference = "truth" if has_truth else "centre"
    figures = [
        {
            "method": row.method,
            "budget": row.budget or math.nan,
            "bytes_per_second": row.bytes_per_second,
            "peak_bytes_per_second": row.peak_bytes_per_second,
            **asdict(row.scores),
            "min_score": row.min_score,
        }
        for row in rows
    ]
    if options.json:
        print_json({"reference": reference, "rows": figures, "warnings": warnings})
    else:
        columns = [*_COLUMNS, *["min_score"] * any(row.min_score > 0 for row in rows)]
        print_table(table("method", [(row.method, entry) for row, entry in zip(rows, figures, strict=True)], columns))
        print(f"Errors are measured against the {reference}. The plot is {options.plot}.")
    title = (
        f"Tracking error against link use: {subject}, {len(blocks)} agents, {blocks[0].settings.fusion.upper()} fusion"
    )
    save_plot(options.plot, rows, title, reference, options.cutoff)
    return 0


def _scene(options: Namespace) -> tuple[Scene, list[Block]]:
    from gevo_ros.evaluation.simulator import Scene
    from gevo_ros.parameters.blocks import read_fleet

    if options.params or options.truth or options.start or options.duration < math.inf:
        raise ValueError("--params, --truth, --start and --duration need a BAG; shape a scene with --scene and --set")
    (block,) = read_fleet(None, options.set)
    model = block.settings.model
    values: dict[str, Any] = dict(options.scene)
    scene = Scene(dimensions=model.dimensions, motion=model.motion, noise=model.noise, seed=abs(options.seed), **values)
    names = [scene.settings(agent).name for agent in range(scene.agents)]
    common = replace(block.settings, inputs=("detections",))
    return scene, [replace(block, namespace=f"/{name}", settings=replace(common, name=name)) for name in names]


def _scene_values(text: str) -> list[tuple[str, int]]:
    values = []
    for name, _, value in (part.strip().partition("=") for part in text.split(",")):
        if name not in _SCENE:
            raise ArgumentTypeError(f"a scene has no {name!r}; use {', '.join(_SCENE)}, as in targets=2")
        values.append((name, round(number(*_SCENE[name])(value))))
    return values


def _budgets(text: str) -> list[float]:
    try:
        budgets = sorted({float(Fraction(part)) for part in text.split(",")})
    except (ValueError, ZeroDivisionError, OverflowError):
        budgets = [0.0]
    if budgets[0] <= 0:
        raise ArgumentTypeError(f"{text!r} is not a list of positive budgets, such as 1/8,1/2 or 2000,8000")
    return budgets


def _reductions(text: str) -> list[str]:
    names = list(dict.fromkeys(part.strip().lower() for part in text.split(",")))
    if not set(names) <= set(_REDUCTIONS):
        raise ArgumentTypeError(f"{text!r} is not a list of some of {','.join(_REDUCTIONS)}")
    return names
