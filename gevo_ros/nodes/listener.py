"""Listens to the live link, for `gevo echo`."""

from collections.abc import Iterator
from typing import Any

from gevo_ros.nodes.factory import deserialize
from gevo_ros.nodes.port import Port
from gevo_ros.nodes.qos import LINK_TOPIC
from gevo_ros.nodes.signals import stop_on_signal

_TYPE = "gevo_ros/msg/DrEstimateArray"


def listen(topic: str = LINK_TOPIC) -> Iterator[Any]:
    """Yield each `DrEstimateArray` on the topic, or None for a broken one, until SIGINT or SIGTERM."""
    with stop_on_signal() as stop, Port("gevo_echo") as port:
        messages = port.collect(topic, _TYPE, raw=True)
        while not stop.requested:
            port.wait(0.1, lambda: messages)
            yield from (deserialize(_TYPE, data) for data in messages)
            messages.clear()
