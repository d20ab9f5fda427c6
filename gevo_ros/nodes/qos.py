"""The quality of service of each kind of topic. A best-effort subscription matches every publisher."""

from typing import Final

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

LINK: Final = QoSProfile(depth=512, reliability=ReliabilityPolicy.BEST_EFFORT)
"""A retransmitted estimate is stale and off budget. The queue holds ten packets from each of 50 peers at once."""
SENSOR: Final = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
TRANSFORMS: Final = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED: Final = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE: Final = QoSProfile(depth=10)
