"""Waits for a node's messages and service calls, on one thread.

This loop empties each queue when it wakes, and gives each a bounded time, so that no flooded topic holds up the others.

It uses rclpy's private wait set, because the public `SingleThreadedExecutor` rebuilds its own and makes a coroutine for
every single message. In `benchmarks/live_node.py` that costs 10 points of a core more (35% against 25%), and with
/clock at 1 kHz 27 more. The executor passes the flood test only if it is woken by a timer, not by a varying timeout.
"""

import time
from collections.abc import Callable
from typing import Any, Final

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation

_TURN_MESSAGES, _TURN_SECONDS = 100, 0.05
"""After either, a queue's remaining messages wait for the next pass.

Only a flood should reach them: messages left waiting come late, and late messages make the next step slower still.
"""
_CLOCK_PAUSE: Final = 0.004
"""Seconds after a pass in which /clock alone does not wake the loop. Each pass still reads its latest value."""


class Loop:
    """Runs the callbacks of one node's subscriptions, services and clients. A guard condition only wakes it."""

    def __init__(self, node: Any, on_error: Callable[[Exception], None]) -> None:
        """Serve `node`, and pass on whatever its callbacks raise to `on_error`."""
        self._node = node
        self._on_error = on_error
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._clocks: list[Any] = []

    def run_once(self, timeout: float) -> None:
        """Sleep until something comes, for at most `timeout` seconds, and deliver what has come."""
        clocks = [entry for entry in self._node.subscriptions if entry.topic == "/clock" and not entry.raw]
        self._clocks = clocks
        others = [entry for entry in self._node.subscriptions if entry not in clocks]
        ready, called, woken = self._wait(others, min(timeout, _CLOCK_PAUSE) if clocks else timeout)
        if clocks and not (ready or called or woken) and timeout > _CLOCK_PAUSE:
            ready, called, _ = self._wait(clocks + others, timeout - _CLOCK_PAUSE)
        self.read_clock()
        for subscription in ready:
            if subscription not in clocks:
                self._drain(subscription, self.read_clock)
        if called:
            self.guarded(self._executor.spin_once, 0.0)

    def read_clock(self) -> None:
        """Bring simulation time up to date. Unlike wall time, it stands still while this thread works or is held up.

        Call this between taking data and noting its arrival, or the data may seem to come from the future.
        """
        for subscription in self._clocks:
            self._drain(subscription)

    def guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function; if it raises, report that and return None."""
        try:
            return function(*arguments)
        except Exception as error:
            self._on_error(error)
            return None

    def close(self) -> None:
        """Let go of the node."""
        self._executor.shutdown()

    def _wait(self, subscriptions: list[Any], timeout: float) -> tuple[list[Any], bool, bool]:
        """Return the subscriptions that hold a message, whether a request or a response has come, and a wake-up."""
        services, clients = list(self._node.services), list(self._node.clients)
        guards, context = list(self._node.guards), self._node.context.handle
        waits = rclpy_implementation.WaitSet(
            len(subscriptions), len(guards), 0, len(clients), len(services), 0, context
        )
        with waits:
            waits.clear_entities()
            for subscription in subscriptions:
                waits.add_subscription(subscription.handle)
            for guard in guards:
                waits.add_guard_condition(guard.handle)
            for service in services:
                waits.add_service(service.handle)
            for client in clients:
                waits.add_client(client.handle)
            waits.wait(max(round(timeout * 1e9), 0))
            ready = [entry for index, entry in enumerate(subscriptions) if waits.is_ready("subscription", index)]
            called = any(waits.get_ready_entities("service")) or any(waits.get_ready_entities("client"))
            return ready, called, any(waits.get_ready_entities("guard_condition"))

    def _drain(self, subscription: Any, before_each: Callable[[], None] = lambda: None) -> None:
        deadline = time.monotonic() + _TURN_SECONDS
        for _ in range(_TURN_MESSAGES):
            if not (taken := self.guarded(subscription.handle.take_message, subscription.msg_type, subscription.raw)):
                return
            before_each()
            self.guarded(subscription.callback, taken[0])
            if time.monotonic() > deadline:
                return
