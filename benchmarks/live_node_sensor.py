"""A detector that costs next to nothing, so that it does not compete with the nodes that are being measured."""

from typing import Final

import numpy as np
from rclpy.serialization import serialize_message

from gevo_ros.inputs.names import DETECTIONS
from gevo_ros.nodes.factory import make
from gevo_ros.nodes.port import Port
from gevo_ros.numerics.arrays import Floats
from gevo_ros.outputs.messages import as_detection_array
from gevo_ros.values import SECOND, Detections

_MARK: Final = 1_234_567_891
"""Stands for the stamp's seconds and for each x in the template, where it is then looked for."""


class Sensor:
    """Publishes 2-D detections by writing their stamp and positions into a message serialized earlier."""

    def __init__(self, port: Port, namespace: str) -> None:
        self._publisher = port.publisher(f"/{namespace}/detections", DETECTIONS)
        self._covariances: Floats = np.empty(0)

    @property
    def heard(self) -> bool:
        """Whether a node has subscribed."""
        return bool(self._publisher.get_subscription_count())

    def publish(self, detections: Detections, stamp: int) -> None:
        """Publish the detections, under this stamp."""
        if not np.array_equal(detections.covariances, self._covariances):
            self._serialize(detections)
        self._words[self._stamps] = divmod(stamp, SECOND)
        self._floats[self._positions] = detections.values[:, None]
        self._publisher.publish(bytes(self._data))

    def _serialize(self, like: Detections) -> None:
        marked = Detections(_MARK * SECOND, np.tile([float(_MARK), 0.0], (len(like.values), 1)), like.covariances)
        self._covariances = like.covariances
        self._data = bytearray(serialize_message(as_detection_array(marked, "map", make)))
        # CDR aligns each number to its size, counted from the end of the first four bytes.
        self._words = np.frombuffer(self._data, "<u4", (len(self._data) - 4) // 4, 4)
        self._floats = np.frombuffer(self._data, "<f8", (len(self._data) - 4) // 8, 4)
        self._stamps = np.flatnonzero(self._words == _MARK)[:, None] + np.arange(2)
        # Each position is there twice, in the hypothesis and in the box.
        self._positions = np.flatnonzero(self._floats == _MARK).reshape(-1, 2, 1) + np.arange(2)
