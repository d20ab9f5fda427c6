"""Connects a recording's topics to a fleet's robots, as DDS would to their nodes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, Final

from gevo_ros.bags.reader import Recording
from gevo_ros.inputs.names import TRANSFORMS, resolve_topic
from gevo_ros.inputs.readers import INPUT_TYPES, POSE_TYPES
from gevo_ros.inputs.transforms import TransformBuffer
from gevo_ros.parameters.blocks import Block
from gevo_ros.robot import Robot

TRUTH: Final = "/truth"


class Wiring:
    """A robot for each block, and who takes which topic. Raises `BagError` if no input has anything to give."""

    def __init__(self, recording: Recording, blocks: Sequence[Block]) -> None:
        self._recording = recording
        self._buffers: dict[tuple[str, ...], TransformBuffer] = {}
        self.robots: list[Robot] = []
        self.takers: dict[str, list[Callable[[Any, int], None]]] = defaultdict(list)
        """By topic, what to call with each message and its arrival time."""
        self.subscribers: dict[str, list[Robot]] = defaultdict(list)
        self.inputs: set[str] = set()
        self.warnings: list[str] = []
        self.transforms = self._buffer(self._transform_topics("/"))
        """Of `/tf` and `/tf_static`."""
        for block in blocks:
            self._add(block)
        if not self.inputs:
            usable = [name for name in sorted(recording.topics) if name != TRUTH and not self.fault(name, INPUT_TYPES)]
            types = ", ".join(name.rpartition("/")[2] for name in INPUT_TYPES)
            remedy = f"try --set 'inputs=[{usable[0]}]'" if usable else f"record one of these types: {types}"
            cause = "; ".join(self.warnings) or "no agent has inputs"
            if not any(topic.count for topic in recording.topics.values()):
                cause = f"{recording.name} holds no messages"
            raise recording.error(f"nothing to track: {cause}; {remedy}")

    def fault(self, name: str, types: Collection[str]) -> str:
        """Say why a topic cannot be read as one of `types`; empty if it can."""
        topic = self._recording.topics.get(name)
        if topic is None:
            return f"{name} is not in the bag"
        if topic.type not in types:
            return f"{name} has the unsupported type {topic.type}"
        return "" if topic.count else f"{name} has no messages"

    def _add(self, block: Block) -> None:
        settings, transform_topics = block.settings, self._transform_topics(block.namespace)
        robot = Robot(settings, transforms=self._buffer(transform_topics))
        self.robots.append(robot)
        for name in transform_topics:
            self.subscribers[name].append(robot)
        wanted: list[tuple[str, str, Collection[str], Callable[..., None]]] = [
            ("input", name, INPUT_TYPES, partial(robot.detect, source)) for source, name in enumerate(settings.inputs)
        ]
        if settings.inputs and settings.pose_topic:
            wanted.append(("pose_topic", settings.pose_topic, POSE_TYPES, robot.locate))
        for role, relative, types, take in wanted:
            name = resolve_topic(relative, block.namespace, block.node)
            if fault := self.fault(name, types):
                self.warnings.append(f"{role} {fault}")
                continue
            self.takers[name].append(partial(take, self._recording.topics[name].type))
            self.subscribers[name].append(robot)
            if role == "input":
                self.inputs.add(name)

    def _transform_topics(self, namespace: str) -> tuple[str, ...]:
        """Return the global topics, and those in the namespace, to which Nav2 fleets remap theirs."""
        names = {resolve_topic(name, space, "") for name in ("tf", "tf_static") for space in ("/", namespace)}
        return tuple(name for name in sorted(names) if not self.fault(name, [TRANSFORMS]))

    def _buffer(self, topics: tuple[str, ...]) -> TransformBuffer:
        """Return the one buffer of all robots that take these topics, so that each message is stored once."""
        if topics not in self._buffers:
            buffer = self._buffers[topics] = TransformBuffer()
            for name in topics:
                self.takers[name].append(partial(buffer.add, static=name.endswith("static")))
        return self._buffers[topics]
