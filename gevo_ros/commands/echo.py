"""Print estimate messages, live or from bags, decoded to Ψ, values and variances."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from gevo_ros.commands._options import add_stretch
from gevo_ros.commands._output import plain, warn

if TYPE_CHECKING:
    from gevo_ros.values import Packet

_MAX_SENDERS = 1000


def configure(parser: ArgumentParser) -> None:
    """Add the options."""
    add_stretch(parser, "*")
    parser.epilog = "With no BAG, it listens to /gevo/estimates until Ctrl-C."


def run(options: Namespace) -> int:
    """Print each message."""
    from gevo_ros.outputs.messages import packet_from

    names: dict[int, str] = {}
    for message in _recorded(options) if options.bags else _live():
        text = "a message that is no DrEstimateArray" if message is None else _describe(packet_from(message), names)
        print(text, flush=not options.bags)
    return 0


def _live() -> Iterator[Any]:
    from gevo_ros.nodes.embedded import prepare

    prepare()
    from gevo_ros.nodes.listener import listen

    return listen()


def _recorded(options: Namespace) -> Iterator[Any]:
    from gevo_ros.bags.cdr import deserialize
    from gevo_ros.bags.reader import Recording
    from gevo_ros.inputs.names import ESTIMATES

    with Recording(options.bags) as recording:
        topics = [name for name, topic in recording.topics.items() if topic.type == ESTIMATES and topic.count]
        if not topics:
            raise recording.error("there are no estimates; record /gevo/estimates, or make them with gevo replay --out")
        yield from map(deserialize, recording.read(topics, options.start, options.duration))
        warn(recording.warnings)


def _describe(packet: Packet, names: dict[int, str]) -> str:
    """Return a packet as text. `names` remembers the senders' names, which few packets carry."""
    from gevo_ros.values import SECOND
    from gevo_ros.wire.costs import link_cost
    from gevo_ros.wire.format1 import unpack

    try:
        contents = unpack(packet)
    except ValueError as error:
        lines = [f"  cannot be decoded: {error}"]
    else:
        if contents.name and len(names) < _MAX_SENDERS:
            names[packet.sender] = _name(contents.name)
        lines = []
        for row in contents.rows():
            marks = {"announcement": row.announcement, "tentative": row.tentative, "relayed": not row.firsthand}
            facts = [f"m = {len(row.y)}", *(mark for mark, on in marks.items() if on), f"seen {row.age:.3f} s before"]
            facts += [f"class {_name(row.class_id)}"] if row.class_id else []
            lines.append(f"  track {row.id}: {', '.join(facts)}")
            for psi, y, variance in zip(row.psi, row.y, row.variances, strict=True):
                lines.append(f"    psi [{_numbers(psi)}]  value {y:12.4f}  variance {variance:.4g}")
    stamp = f"{packet.stamp // SECOND}.{packet.stamp % SECOND:09d}"
    sender = names.get(packet.sender, f"sender {packet.sender:08x}")
    head = f"{stamp} {sender}: session {packet.session}, sequence {packet.sequence}, {link_cost(packet)} bytes"
    return "\n".join([head, *lines])


def _name(name: str) -> str:
    return plain(name).replace("\n", "\\n")


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:7.4f}" for value in values)
