"""Find parameters that suit a recording, and write them as a commented parameter file."""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from gevo_ros.commands._options import add_fleet, add_jobs, add_stretch, number, radio, writable
from gevo_ros.commands._output import aligned, plain, print_json, progress, warn

if TYPE_CHECKING:
    from gevo_ros.bags.reader import Recording
    from gevo_ros.evaluation.tuning.estimates import Detector
    from gevo_ros.evaluation.tuning.tune import Tuning
    from gevo_ros.parameters.blocks import Block


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add_stretch(parser, "+")
    add = parser.add_argument
    add("--out", type=writable(".yaml", ".yml"), required=True, metavar="FILE", help="the parameter file to write")
    add_fleet(parser)
    add(
        "--replays",
        type=number(0, 10_000),
        metavar="N",
        help="the most replays in the search against the truth; 0 only estimates (default: 20 to 40, by their length)",
    )
    add_jobs(parser)
    parser.epilog = "Without --params, each namespace with detections is a robot. What --set names is not tuned."


def run(options: Namespace) -> int:
    """Tune, write the file, and print what was measured."""
    from gevo_ros.bags.reader import Recording
    from gevo_ros.evaluation.compare import BagSource
    from gevo_ros.evaluation.tuning.parameter_file import parameter_file
    from gevo_ros.evaluation.tuning.tune import tune
    from gevo_ros.parameters.files import read_override

    if options.params and options.out.exists() and options.out.samefile(options.params):
        raise ValueError(f"{options.out} is the file being read, whose comments would be lost; choose another --out")
    if options.out.name == "metadata.yaml":
        raise ValueError("metadata.yaml is how a bag describes itself; choose another --out")
    held = {read_override(text)[0] for text in options.set}
    replays = None if options.replays is None else int(options.replays)
    with Recording(options.bags) as recording, progress(100, "") as bar:
        blocks = _fleet(options, recording, held)
        source = BagSource(recording, radio(options), options.start, options.duration, options.truth, options.cutoff)
        options.out.parent.mkdir(parents=True, exist_ok=True)
        tuning = tune(source, blocks, held, replays, int(options.jobs), lambda part: bar.update(100 * part))
    summary = _summary(tuning)
    lines = _description(tuning, summary)
    heading = [f"Written by gevo tune from {', '.join(bag.resolve().name for bag in options.bags)}.", "", *lines, ""]
    text = parameter_file(tuning.blocks, tuning.choices, heading, [_of_ros(options, block) for block in blocks])
    options.out.write_text(text, encoding="utf-8")
    warn(summary["warnings"])
    if options.json:
        print_json(summary)
    else:
        print(plain("\n".join([*lines, f"Wrote {options.out}."])))
    return 0


def _fleet(options: Namespace, recording: Recording, held: set[str]) -> list[Block]:
    from gevo_ros.evaluation.tuning.fleet import guess_fleet
    from gevo_ros.parameters.blocks import read_fleet

    guessed = [] if options.params or "inputs" in held else guess_fleet(recording, options.set, options.truth)
    return guessed or read_fleet(options.params, options.set)


def _of_ros(options: Namespace, block: Block) -> dict[str, bool]:
    """Return `use_sim_time` if the agent was given it, since that is no part of its settings."""
    from gevo_ros.inputs.names import resolve_topic
    from gevo_ros.parameters.files import read_override, read_sections

    name = resolve_topic(block.node, block.namespace, "")
    values: dict[str, object] = {}
    for section in read_sections(options.params) if options.params else []:
        values |= section.values if section.matches(name) else {}
    values |= dict(map(read_override, options.set))
    return {key: str(values[key]).lower() in ("true", "yes", "y", "on") for key in values.keys() & {"use_sim_time"}}


def _summary(tuning: Tuning) -> dict[str, Any]:
    def measured(detector: Detector) -> dict[str, float]:
        fit, stated = detector.fit, detector.feed.states_covariances
        motion, pixels = None if detector.feed.angles else fit, detector.feed.noises.get("input.pixel_noise")
        return {
            "rate": detector.rate,
            "latency": detector.latency,
            "jitter": fit.noise if fit and not stated else math.nan,
            "noise": detector.noise if detector.witness and not stated else math.nan,
            "noise_scale": detector.noise if stated and not pixels else math.nan,
            "pixel_noise": detector.noise * pixels if pixels else math.nan,
            "speed": motion.speed if motion else math.nan,
            "agility": motion.agility if motion else math.nan,
            "start_score": detector.start_score,
        }

    outcomes = {
        name: {
            **asdict(outcome.scores),
            "bytes_per_second": outcome.bytes_per_second,
            "track_ids": outcome.tracks,
            "lifetime": outcome.lifetime,
        }
        for name, outcome in (("before", tuning.before), ("after", tuning.after))
    }
    unlinked = [
        f"{detector.feed.full_name}: too few detections follow each other to measure its noise; record for longer"
        for detector in tuning.detectors
        if not detector.fit
    ]
    inputs = {detector.feed.full_name: measured(detector) for detector in tuning.detectors}
    return {"inputs": inputs, **outcomes, "warnings": list(dict.fromkeys([*unlinked, *tuning.after.warnings]))}


def _description(tuning: Tuning, summary: dict[str, Any]) -> list[str]:
    from gevo_ros.evaluation.summary import table

    inputs, scored = summary["inputs"], summary["before"]["frames"]
    known = [key for key in next(iter(inputs.values())) if any(one[key] >= 0 for one in inputs.values())]
    figures = ["held", "rmse", "gospa", "false", "hota", "mota", "anees"] if scored else []
    rows = [(name, summary[name]) for name in ("before", "after")]
    lines = [*aligned(table("input", list(inputs.items()), known)), ""]
    link = ["bytes_per_second"] * (len(tuning.blocks) > 1)
    lines += aligned(table("", rows, [*figures, *link, "track_ids", "lifetime"]))
    where = f"{tuning.stretches} stretches of the recording" if tuning.stretches else "the recording"
    if not scored:
        return [*lines, f"Counted on {where}, which has no truth to score against."]
    verdict = "" if tuning.choices else " Nothing better was found, so the parameters are as they were."
    return [*lines, f"Scored on {where}, so expect a little less elsewhere.{verdict}"]
