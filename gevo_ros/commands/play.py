"""Publish a bag and /clock to live nodes, where rosbag2 is not installed."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from gevo_ros.commands._options import add_stretch, number
from gevo_ros.commands._output import warn


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add_stretch(parser, "+")
    parser.add_argument("--rate", type=number(0.001, 1000), default=1.0, metavar="R", help="times real time")


def run(options: Namespace) -> int:
    """Play the bags on the clock that `gevo replay` would use."""
    from gevo_ros.bags.clock import Timeline
    from gevo_ros.bags.reader import Recording
    from gevo_ros.inputs.readers import INPUT_TYPES
    from gevo_ros.nodes.embedded import prepare

    with Recording(options.bags) as recording:
        topics = {name: topic.type for name, topic in recording.topics.items() if topic.count}
        if not topics:
            raise recording.error("there is no message to play; give another bag")
        stamped = [name for name, kind in topics.items() if kind in INPUT_TYPES]
        timeline = Timeline(recording, stamped, options.start, options.duration)
        prepare()
        from gevo_ros.nodes.player import play

        play(topics, ((now, record.topic, record.data) for now, record in timeline.read(topics)), options.rate)
        warn(recording.warnings)
    return 0
