"""The agents to tune when no parameter file names them: one for each namespace that holds detections."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Final

from gevo_ros.bags.reader import Recording
from gevo_ros.bags.wiring import TRUTH
from gevo_ros.inputs.catalog import INPUT_TYPES
from gevo_ros.parameters.blocks import Block
from gevo_ros.parameters.files import read_override
from gevo_ros.parameters.names import settings_from

_SELDOM_DETECTIONS: Final = ("geometry_msgs/", "nav_msgs/", "visualization_msgs/")
"""Most topics of these packages are a robot's own pose, or drawings."""


def guess_fleet(recording: Recording, overrides: Sequence[str], truth: str | None) -> list[Block]:
    """Return an agent for each first part of the names of the detection topics; none if there is no such topic."""
    excluded = {TRUTH, "/" + (truth or "").lstrip("/")}
    usable = {
        name: topic.type
        for name, topic in sorted(recording.topics.items())
        if topic.type in INPUT_TYPES and topic.count and name not in excluded and "/tracks/" not in f"{name}/"
    }
    names = [name for name, kind in usable.items() if not kind.startswith(_SELDOM_DETECTIONS)]
    inputs = defaultdict(list)
    for name in names or [name for name in usable if name.endswith("/detections")]:
        first, _, rest = name[1:].partition("/")
        inputs[f"/{first}" if rest else "/"].append(rest or first)
    changes = dict(map(read_override, overrides))
    return [
        Block(namespace, "tracker", settings_from({"inputs": topics, **changes}, namespace=namespace, node="tracker"))
        for namespace, topics in inputs.items()
    ]
