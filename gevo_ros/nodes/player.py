"""Publishes recorded messages and /clock at their own pace, for `gevo play`."""

import itertools
import math
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Final

from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import QoSProfile
from rosgraph_msgs.msg import Clock

from gevo_ros.limits import CLOCK_JUMP
from gevo_ros.nodes import qos
from gevo_ros.nodes.factory import make
from gevo_ros.nodes.port import Port
from gevo_ros.nodes.signals import Stop, stop_on_signal
from gevo_ros.outputs.messages import as_time
from gevo_ros.values import SECOND

_TICK: Final = 0.005
"""Seconds of wall time between messages on /clock."""
_SETTLED, _PATIENCE = 1.5, 10.0
"""Playing starts when no new subscriber has come for the first of these times, or after the second, in seconds."""


def play(
    topics: Mapping[str, str], records: Iterable[tuple[int, str, bytes]], rate: float = 1.0, domains: Sequence[int] = ()
) -> None:
    """Publish the records, until they end or SIGINT or SIGTERM comes.

    Args:
        topics: The type name of each topic. Types that are not installed are skipped, as is a recorded /clock.
        records: Time in nanoseconds, topic and CDR bytes, in the order to play them.
        rate: Seconds of the recording per second.
        domains: The ROS domains to publish on, by default that of ROS_DOMAIN_ID.
    """
    if not 0 < rate < math.inf:
        raise ValueError(f"rate is {rate}; use a positive number")
    records = iter(records)
    if (first := next(records, None)) is None:
        return
    with stop_on_signal() as stop, ExitStack() as cleanup:
        ports = [cleanup.enter_context(Port("gevo_play", domain=domain)) for domain in set(domains) or [None]]
        clock = _Clock([port.publisher("/clock", "rosgraph_msgs/msg/Clock") for port in ports], rate)
        publishers = advertise(ports, topics)
        _await_subscribers([*clock.publishers, *itertools.chain(*publishers.values())], stop)
        for stamp, topic, data in itertools.chain([first], records):
            if topic in publishers:
                clock.run_until(stamp, stop)
                if stop.requested:
                    return
                for publisher in publishers[topic]:
                    publisher.publish(bytes(data))
        time.sleep(0.3)  # Lets the last messages leave.


class _Clock:
    """Publishes the recording's time as wall time passes."""

    def __init__(self, publishers: list[Any], rate: float) -> None:
        self.publishers = publishers
        self._rate = rate * SECOND
        self._now: int | None = None
        self._wall = 0.0
        """When `_now` was due, on the monotonic clock."""

    def run_until(self, stamp: int, stop: Stop) -> None:
        """Return when it is time for a record. The clock goes back only for a jump, as when a simulation restarts."""
        if self._now is None or stamp < self._now - CLOCK_JUMP:
            self._wall = time.monotonic()
            self._publish(stamp)
            return
        # After a stall, carry on from there: catching up would overflow the subscribers' queues.
        self._wall = max(self._wall, time.monotonic() - 10 * _TICK)
        while self._now < stamp and not stop.requested:
            step = min(stamp - self._now, math.ceil(_TICK * self._rate))
            self._wall += step / self._rate
            time.sleep(max(self._wall - time.monotonic(), 0.0))
            self._publish(self._now + step)

    def _publish(self, now: int) -> None:
        self._now, message = now, Clock(clock=as_time(now, make))
        for publisher in self.publishers:
            publisher.publish(message)


def advertise(ports: list[Port], topics: Mapping[str, str]) -> dict[str, list[Any]]:
    """Return each topic's publishers, one on each port. /clock and types that are not installed get none."""
    publishers = {}
    for topic, type_name in topics.items():
        if topic != "/clock":
            profile = qos.LATCHED if topic.endswith("/tf_static") else QoSProfile(depth=100)
            try:
                publishers[topic] = [port.publisher(topic, type_name, profile) for port in ports]
            except (ImportError, InvalidTopicNameException) as error:
                print(f"warning: skipping {topic}: {error}", file=sys.stderr)
    return publishers


def _await_subscribers(publishers: list[Any], stop: Stop) -> None:
    """Give nodes the time to find the topics, since what is published before they do is lost."""
    count, deadline = 0, time.monotonic() + _PATIENCE
    settled = deadline
    while time.monotonic() < min(settled, deadline) and not stop.requested:
        time.sleep(0.05)
        if (latest := sum(publisher.get_subscription_count() for publisher in publishers)) > count:
            count, settled = latest, time.monotonic() + _SETTLED
