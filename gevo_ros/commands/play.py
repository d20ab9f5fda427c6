"""Publish a bag and /clock to live nodes, where rosbag2 is not installed."""

from __future__ import annotations

import math
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from gevo_ros.commands._options import add_stretch, number
from gevo_ros.commands._output import warn

if TYPE_CHECKING:
    from gevo_ros.bags.clock import Timeline
    from gevo_ros.bags.reader import Recording


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add_stretch(parser, "+")
    parser.add_argument("--rate", type=number(0.001, 1000), default=1.0, metavar="R", help="times real time")
    parser.add_argument(
        "--domain",
        type=int,
        choices=range(233),
        action="append",
        default=[],
        metavar="ID",
        help="a ROS domain to publish on; repeat it for robots that each have their own (default: ROS_DOMAIN_ID)",
    )


def run(options: Namespace) -> int:
    """Play the bags on the clock that `gevo replay` would use."""
    from gevo_ros.bags.reader import Recording
    from gevo_ros.nodes.embedded import prepare

    with Recording(options.bags) as recording:
        topics = {name: topic.type for name, topic in recording.topics.items() if topic.count}
        if not topics:
            raise recording.error("there is no message to play; give another bag")
        timeline = _timeline(recording, options.start, options.duration)
        prepare()
        from gevo_ros.nodes.player import play

        records = ((now, record.topic, record.data) for now, record in timeline.read(topics))
        play(topics, records, options.rate, options.domain)
        warn(recording.warnings)
    return 0


def rosbag2_clock(bag: Path) -> list[str] | None:
    """Return the options with which `ros2 bag play` gives nodes a clock that fits the stamps, or None if it cannot.

    Its `--clock` publishes log times, which under a simulator are usually wall time and unrelated to the stamps.
    """
    from_log_times = ["--clock", "200"]
    try:
        from gevo_ros.bags.clock import CLOCK, LOG_TIMES
        from gevo_ros.bags.reader import Recording

        with Recording([bag]) as recording:
            source, recorded = _timeline(recording).source, CLOCK in recording.topics and recording.topics[CLOCK].count
    except (ImportError, ValueError):  # With no offline tools, or a storage that only rosbag2 reads, go by the topics.
        metadata = bag / "metadata.yaml"
        return [] if metadata.is_file() and re.search(r"name: /clock\s", metadata.read_text()) else from_log_times
    return [] if source == CLOCK else from_log_times if source == LOG_TIMES and not recorded else None


def _timeline(recording: Recording, start: float = 0.0, duration: float = math.inf) -> Timeline:
    from gevo_ros.bags.clock import Timeline
    from gevo_ros.inputs.catalog import INPUT_TYPES

    stamped = [name for name, topic in recording.topics.items() if topic.count and topic.type in INPUT_TYPES]
    return Timeline(recording, stamped, start, duration)
