"""Print what robots tell each other, from bags, topics or a radio, decoded to Ψ, values and variances."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gevo_ros.commands._options import add_stretch
from gevo_ros.commands._output import warn

if TYPE_CHECKING:
    from gevo_ros.values import Frame, Packet


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add_stretch(parser, "*")
    add = parser.add_argument
    add("--transport", choices=("topic", "udp", "serial"), default="topic", help="what to listen to (default: topic)")
    add("--address", default="", metavar="ADDRESS", help="HOST:PORT for udp, or DEVICE:BAUD for serial")
    add("--key-file", default="", metavar="FILE", help="the fleet's secret, if it uses link.key_file")
    parser.epilog = "With no BAG, it listens until Ctrl-C: to /gevo/estimates and /gevo/frames, or to a radio."


def run(options: Namespace) -> int:
    """Print each message."""
    from gevo_ros.commands._transcript import Transcript

    radio = options.transport != "topic"
    if radio and options.bags:
        raise ValueError("--transport listens to a radio; give it no BAG")
    if radio and not options.address:
        raise ValueError(f"--transport {options.transport} needs --address; give it the fleet's link.address")
    if not radio and (options.address or options.key_file):
        raise ValueError("--address and --key-file are for a radio; add --transport udp or --transport serial")
    transcript = Transcript()
    for packet in _recorded(options) if options.bags else _on_radio(options) if radio else _on_topics():
        text = "a message that is no DrEstimateArray or Frame" if packet is None else transcript.describe(packet)
        print(text, flush=not options.bags)
    return 0


def _on_topics() -> Iterator[Packet | Frame | None]:
    from gevo_ros.nodes.embedded import prepare

    prepare()
    from gevo_ros.nodes.listener import listen

    return listen()


def _on_radio(options: Namespace) -> Iterator[Frame]:
    from gevo_ros.nodes.signals import stop_on_signal
    from gevo_ros.settings import LinkSettings
    from gevo_ros.transports.link import listen

    settings = LinkSettings(transport=options.transport, address=options.address, key_file=options.key_file)
    with stop_on_signal() as stop:
        for heard in listen(settings, lambda: stop.requested):
            if isinstance(heard, str):
                warn([heard])
            else:
                yield heard


def _recorded(options: Namespace) -> Iterator[Packet | Frame | None]:
    from gevo_ros.bags.cdr import deserialize
    from gevo_ros.bags.reader import Recording
    from gevo_ros.inputs.names import ESTIMATES, FRAMES
    from gevo_ros.outputs.messages import frame_from_message, packet_from

    with Recording(options.bags) as recording:
        topics = {
            name: packet_from if topic.type == ESTIMATES else frame_from_message
            for name, topic in recording.topics.items()
            if topic.type in (ESTIMATES, FRAMES) and topic.count
        }
        if not topics:
            raise recording.error(
                "there are no estimates; record /gevo/estimates or /gevo/frames, or make them with gevo replay --out"
            )
        for record in recording.read(list(topics), options.start, options.duration):
            message = deserialize(record)
            yield None if message is None else topics[record.topic](message)
        warn(recording.warnings)
