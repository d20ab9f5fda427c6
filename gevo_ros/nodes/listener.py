"""Listens to the live link, for `gevo echo`."""

from collections.abc import Iterator
from typing import Any

from gevo_ros.nodes.port import Port
from gevo_ros.nodes.qos import LINK_TOPIC
from gevo_ros.nodes.signals import stop_on_signal


def listen(topic: str = LINK_TOPIC) -> Iterator[Any]:
    """Yield each `DrEstimateArray` on the topic, until SIGINT or SIGTERM."""
    with stop_on_signal() as stop, Port("gevo_echo") as port:
        messages = port.collect(topic, "gevo_ros/msg/DrEstimateArray")
        while not stop.requested:
            port.wait(0.1, lambda: messages)
            yield from messages
            messages.clear()
