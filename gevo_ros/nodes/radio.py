"""An active node's `udp` or `serial` link, and the copy of its frames for recording."""

import select
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, Final

from gevo_ros.inputs.names import FRAME_TOPIC, FRAMES
from gevo_ros.nodes import qos
from gevo_ros.nodes.factory import make, message_class
from gevo_ros.outputs.messages import as_link_message
from gevo_ros.robot import Robot
from gevo_ros.settings import LinkSettings
from gevo_ros.transports.link import Link
from gevo_ros.values import Frame, Packet

_LOOK: Final = 0.05
"""Seconds after which the watching thread looks again at which port is open, and whether to end."""


class Radio:
    """Carries frames between the robot and the link.

    Every frame sent or heard is also published, without its seal. A node on a radio never subscribes to that topic, so
    nothing can go round in a loop.
    """

    def __init__(self, node: Any, robot: Robot, settings: LinkSettings) -> None:
        """Open the link, or raise `SettingsError`."""
        self.link = Link(settings, robot.drop)
        self._node, self._robot = node, robot
        self._record = node.create_publisher(message_class(FRAMES), FRAME_TOPIC, qos.LINK)
        self._problem = ""
        self._wake = node.create_guard_condition(lambda: None)
        self._drained, self._open = threading.Event(), True
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def exchange(self, clock: Callable[[], int], budget: float) -> None:
        """Give the robot what has come, and let the seal speak. Until the clock starts, frames are passed over."""
        frames = self.link.receive()
        self._drained.set()
        if now := clock():
            for frame in frames:
                self._robot.hear(frame, now)
            self._publish(frames)
            self.link.greet(budget, lambda cost: self._robot.charge(cost, now))
        if self.link.problem != self._problem:
            self._problem, logger = self.link.problem, self._node.get_logger()
            if self._problem:
                logger.error(self._problem)
            else:
                logger.info("the link is up")

    def send(self, packets: Iterable[Packet | Frame]) -> None:
        """Send what one step has given, which on a radio is always frames."""
        frames = [packet for packet in packets if isinstance(packet, Frame)]
        for frame in frames:
            self.link.send(frame)
        self._publish(frames)

    def close(self) -> None:
        """Let go of the port and the topic."""
        self._open = False
        self._watcher.join()
        self.link.close()
        self._node.destroy_guard_condition(self._wake)
        self._node.destroy_publisher(self._record)

    def _publish(self, frames: list[Frame]) -> None:
        if frames and self._record.get_subscription_count():
            for frame in frames:
                self._record.publish(as_link_message(frame, make)[1])

    def _watch(self) -> None:
        """Wake the node when bytes come, since ROS cannot wait on a descriptor. All else is on the node's thread."""
        while self._open:
            if not self._drained.wait(_LOOK):
                continue
            descriptor = self.link.fileno()
            try:
                if select.select([] if descriptor is None else [descriptor], [], [], _LOOK)[0]:
                    self._drained.clear()
                    self._wake.trigger()
            except (OSError, ValueError):  # The device was closed just now.
                time.sleep(_LOOK)
