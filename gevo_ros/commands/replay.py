"""Run a fleet over bags, with no ROS, and score it if they hold the truth."""

from __future__ import annotations

import gc
import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gevo_ros.commands._clock import parse_clock
from gevo_ros.commands._expect import NEED_TRUTH, parse_limits
from gevo_ros.commands._options import add_fleet, add_stretch, radio, writable
from gevo_ros.commands._output import print_json, print_table, progress, warn

if TYPE_CHECKING:
    from gevo_ros.bags.replay import Replay


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add_stretch(parser, "+")
    add_fleet(parser)
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help="write the tracks and all that was sent as a bag")
    add("--markers", action="store_true", help="let --out also hold markers for RViz and Foxglove")
    add("--force", action="store_true", help="let --out replace an existing bag")
    add(
        "--report",
        type=writable(".html", ".htm"),
        metavar="FILE.html",
        help="write a page with a map to play, and plots",
    )
    add("--alone", action="store_true", help="also run with no link, and say whether sharing helped each agent")
    add(
        "--clock",
        action="append",
        type=parse_clock,
        default=[],
        metavar="AGENT:FAULT,...",
        help="give an agent a clock of its own, such as robot2:offset=3600,drift=100,step=-2@30; repeatable",
    )
    add(
        "--expect",
        action="extend",
        type=parse_limits,
        default=[],
        metavar="LIMIT",
        help="exit with 1 unless, say, 'rmse<0.2'; repeatable",
    )


def run(options: Namespace) -> int:
    """Replay, print the figures, and check the limits."""
    from gevo_ros.bags.reader import Recording
    from gevo_ros.bags.replay import Replay
    from gevo_ros.bags.stand_in import ClockFault
    from gevo_ros.evaluation.sharing import added_table, alone_table
    from gevo_ros.evaluation.summary import agent_table
    from gevo_ros.parameters.blocks import read_fleet

    gc.freeze()  # Else every full collection goes through all the imported modules.
    blocks = read_fleet(options.params, options.set)
    clocks = {agent: ClockFault(**fields) for agent, fields in options.clock}
    with Recording(options.bags) as recording:
        stretch = options.start, options.duration, options.truth
        replay = Replay(recording, blocks, radio(options), *stretch, clocks=clocks, watched=bool(options.report))
        _check(options, replay)
        alone = None
        if options.alone:
            silent = [replace(block, settings=replace(block.settings, reduction="none")) for block in blocks]
            alone = Replay(recording, silent, radio(options), *stretch, clocks=clocks)
        summary = _replay(options, replay, alone)
    warn(summary["warnings"])
    if options.json:
        print_json(summary)
    else:
        print_table(agent_table(summary))
        for rows in (alone_table(summary), added_table(summary)) if options.alone else ():
            if len(rows) > 1:
                print()
                print_table(rows)
        written = "".join(f" Wrote {path}." for path in (options.out, options.report) if path)
        unscored = "" if summary["frames"] else ", with no truth to score against"
        print(f"Replayed {summary['seconds']:.1f} s{unscored}.{written}")
    failures = [failure for limit in options.expect if (failure := limit.failure(summary))]
    for failure in failures:
        print(f"gevo replay: {failure}", file=sys.stderr)
    return 1 if failures else 0


def _check(options: Namespace, replay: Replay) -> None:
    """Refuse now what would go wrong only after the whole run."""
    if options.markers and not options.out:
        raise ValueError("--markers go into a bag; add --out DIR")
    if options.alone and len(replay.names) < 2:
        raise ValueError("--alone needs a fleet to compare with; give --params a file with a block for each agent")
    if options.alone and all(block.settings.reduction == "none" for block in replay.blocks):
        raise ValueError("--alone has nothing to compare with, since reduction is none; set reduction=gevo")
    for limit in options.expect:
        if limit.figure == "gospa_ratio" and not options.alone:
            raise ValueError(f"--expect {limit.text} compares with the run alone; add --alone")
        if limit.agent and limit.agent not in replay.names:
            raise ValueError(f"--expect {limit.text} names no agent; use one of {', '.join(replay.names)}")
        if limit.figure in NEED_TRUTH and not replay.truth:
            raise replay.recording.error(f"--expect {limit.text} needs the truth; name its topic with --truth")
    for bag in options.bags:
        if (
            options.out
            and options.out.resolve() in (bag.resolve(), bag.resolve().parent)
            and any(options.out.glob("*.yaml"))
        ):
            raise ValueError(f"{options.out} holds the bag being read; choose another --out")


def _replay(options: Namespace, replay: Replay, alone: Replay | None) -> dict[str, Any]:
    from gevo_ros.bags.writer import record
    from gevo_ros.evaluation.report import Report
    from gevo_ros.evaluation.scores import Scorer
    from gevo_ros.evaluation.sharing import Ledger, add_alone, audit
    from gevo_ros.evaluation.summary import summarize
    from gevo_ros.evaluation.trial import measure

    scorer = Scorer(len(replay.names), options.cutoff)
    report = Report(replay.names)
    ledgers, ledgers_alone = ([Ledger(name, options.cutoff) for name in replay.names] for _ in range(2))
    scorer_alone = None
    with ExitStack() as stack:
        bar = stack.enter_context(progress(replay.seconds * (2 if alone else 1), "s"))
        events = replay.run(lambda seconds: bar.update(seconds - bar.n))
        if alone:
            events = audit(events, ledgers)
        if options.out:
            events = stack.enter_context(
                record(events, options.out, replay.blocks, replace=options.force, markers=options.markers)
            )
        result = measure(report.watch(events) if options.report else events, len(replay.names), scorer)
        summary = summarize(result, replay.names, replay.drops, replay.peers)
        if alone:
            scorer_alone = Scorer(len(replay.names), options.cutoff)
            events = audit(alone.run(lambda seconds: bar.update(replay.seconds + seconds - bar.n)), ledgers_alone)
            add_alone(summary, ledgers, measure(events, len(replay.names), scorer_alone), ledgers_alone)
    summary["warnings"] = replay.warnings
    if scorer.skipped:
        summary["warnings"].append(
            f"{scorer.skipped} truth messages came out of order or over 5 s late, and were not scored"
        )
    if options.report:
        options.report.parent.mkdir(parents=True, exist_ok=True)
        options.report.write_text(report.page(replay.recording.name, summary, scorer, scorer_alone), encoding="utf-8")
    return summary
