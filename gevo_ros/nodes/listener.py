"""Listens to the live link, for `gevo echo`."""

from collections.abc import Iterator
from typing import Any

from gevo_ros.inputs.names import ESTIMATES, LINK_TOPIC
from gevo_ros.nodes.factory import deserialize
from gevo_ros.nodes.port import Port
from gevo_ros.nodes.signals import stop_on_signal


def listen() -> Iterator[Any]:
    """Yield each `DrEstimateArray` on the link, or None for a broken one, until SIGINT or SIGTERM."""
    with stop_on_signal() as stop, Port("gevo_echo") as port:
        messages = port.collect(LINK_TOPIC, ESTIMATES, raw=True)
        while not stop.requested:
            port.wait(0.1, lambda: messages)
            yield from (deserialize(ESTIMATES, data) for data in messages)
            messages.clear()
