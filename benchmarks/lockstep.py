"""Moves the simulated clocks of live nodes no faster than the nodes follow, so that no result depends on the machine.

A node answers a service call only after it has read the messages that wait for it, and takes a step before it answers
the next. So when all have answered a call sent behind a tick of /clock, none is more than that tick behind.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, Final

from gevo_ros.nodes.factory import make, message_class
from gevo_ros.nodes.port import Port
from gevo_ros.outputs.messages import as_time
from gevo_ros.values import SECOND

TICK: Final = SECOND // 40
"""A quarter of the default period, and long enough for a node to publish in the tick after its detections."""
_PATIENCE: Final = 60.0
_RETRY: Final = 1.0
"""Seconds after which a call is repeated, since a server loses its answer to a client that it has not discovered."""


class Follower:
    """A node under `use_sim_time`, by its full name, whose clock is `offset` nanoseconds ahead of the others."""

    def __init__(self, port: Port, node: str, offset: int = 0) -> None:
        self._port, self._node, self._offset = port, node, offset
        self._clock = port.publisher("/clock", "rosgraph_msgs/msg/Clock")
        self._client = port.node.create_client(message_class("lifecycle_msgs/srv/GetState"), f"{node}/get_state")
        self._calls: list[Any] = []

    def tell(self, now: int) -> None:
        """Publish the time."""
        self._clock.publish(make("rosgraph_msgs/msg/Clock", clock=as_time(now + self._offset, make)))

    def ask(self) -> None:
        """Send a call behind all that has been published."""
        self._calls.append(self._client.call_async(self._client.srv_type.Request()))

    def await_answer(self) -> None:
        """Take the port's messages until the node has answered, or raise `RuntimeError`."""
        deadline = time.monotonic() + _PATIENCE
        while not self._port.wait(_RETRY, lambda: any(call.done() for call in self._calls)):
            if time.monotonic() > deadline:
                raise RuntimeError(f"{self._node} does not answer")
            self.ask()
        self._calls.clear()


def advance(followers: Sequence[Follower], now: int) -> None:
    """Set every node's clock, and return when all have read it."""
    for follower in followers:
        follower.tell(now)
        follower.ask()
    for follower in followers:
        follower.await_answer()
