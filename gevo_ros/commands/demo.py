"""Run three trackers, a ground station and a simulated scene as real ROS 2 nodes."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from gevo_ros.commands._options import number, writable


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument
    picture = writable(".png", ".svg", ".pdf")
    add("--out", type=picture, default=Path("gevo_demo.png"), metavar="FILE", help="picture (default: %(default)s)")
    add("--duration", type=number(1, 3600), default=20.0, metavar="SECONDS", help="how long (default: %(default)g)")
    add(
        "--transport",
        choices=("topic", "udp", "serial"),
        default="topic",
        help="the link: DDS, broadcasts on loopback, or simulated radios on pseudo-terminals (default: %(default)s)",
    )


def run(options: Namespace) -> int:
    """Run the demo."""
    from gevo_ros.nodes.embedded import prepare

    prepare()
    from gevo_ros.demo import fleet

    fleet.run(options.out, options.duration, options.transport)
    return 0
