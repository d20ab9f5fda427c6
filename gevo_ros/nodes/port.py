"""A plain node for programs that feed or watch a fleet: the player, the demo, tests and benchmarks."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions

from gevo_ros.nodes import qos
from gevo_ros.nodes.factory import message_class
from gevo_ros.nodes.loop import Loop


class Port:
    """A node in a ROS context of its own. Use it in a `with` block; callbacks run only within `wait`."""

    def __init__(self, name: str, *, domain: int | None = None, arguments: list[str] | None = None) -> None:
        """Join `domain`, by default that of ROS_DOMAIN_ID, with the given `--ros-args` if any."""
        self._context = rclpy.Context()
        rclpy.init(
            args=arguments or [],
            context=self._context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node(f"{name}_{os.getpid()}", context=self._context, enable_rosout=False)
        self._loop = Loop(self.node, _raise)

    def __enter__(self) -> Port:
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.close()
        self.node.destroy_node()
        self._context.try_shutdown()

    def publisher(self, topic: str, type_name: str, profile: QoSProfile = qos.RELIABLE) -> Any:
        """Return an rclpy publisher, which takes messages or their CDR bytes."""
        return self.node.create_publisher(message_class(type_name), topic, profile)

    def subscribe(self, topic: str, type_name: str, callback: Callable[[Any], object], *, raw: bool = False) -> Any:
        """Pass each message, or with `raw` its CDR bytes, to the callback, and return the rclpy subscription."""
        return self.node.create_subscription(message_class(type_name), topic, callback, qos.LINK, raw=raw)

    def collect(self, topic: str, type_name: str, *, raw: bool = False) -> list[Any]:
        """Subscribe, and return the list that the topic's messages will be added to."""
        messages: list[Any] = []
        self.subscribe(topic, type_name, messages.append, raw=raw)
        return messages

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Take messages for so long, or until the condition holds, and return whether it does."""
        deadline = time.monotonic() + seconds
        while not until():
            self._loop.run_once(min(deadline - time.monotonic(), 0.05))
            if time.monotonic() >= deadline:
                return bool(until())
        return True


def _raise(error: Exception) -> None:
    raise error
