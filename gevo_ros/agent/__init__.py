"""One robot without ROS: it tracks what it sees, fuses what it hears, and sends what helps."""

from gevo_ros.agent.core import Agent

__all__ = ["Agent"]
