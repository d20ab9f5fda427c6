"""Listens to the link's topics, for `gevo echo`."""

from collections.abc import Iterator

from gevo_ros.nodes.factory import deserialize
from gevo_ros.nodes.inputs import LINK_TOPICS
from gevo_ros.nodes.port import Port
from gevo_ros.nodes.signals import stop_on_signal
from gevo_ros.values import Frame, Packet


def listen() -> Iterator[Packet | Frame | None]:
    """Yield each message of any format, or None for a broken one, until SIGINT or SIGTERM."""
    with stop_on_signal() as stop, Port("gevo_echo") as port:
        queues = [(port.collect(topic, kind, raw=True), kind, read) for topic, kind, read in LINK_TOPICS]
        while not stop.requested:
            port.wait(0.1, lambda: any(queue for queue, _, _ in queues))
            for queue, kind, read in queues:
                for message in (deserialize(kind, data) for data in queue):
                    yield None if message is None else read(message)
                queue.clear()
