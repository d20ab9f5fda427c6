"""Connects a recording's topics to a fleet's robots, as DDS would to their nodes."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, Final

from gevo_ros.agent import Agent
from gevo_ros.bags.cdr import deserialize
from gevo_ros.bags.definitions import layout, store_for
from gevo_ros.bags.reader import Recording
from gevo_ros.inputs.catalog import INPUT_TYPES, PIXEL_TYPES, can_read, has_paths
from gevo_ros.inputs.layouts import advise
from gevo_ros.inputs.names import CAMERA_INFO, PIXEL_BOXES, TRANSFORMS, resolve_topic
from gevo_ros.inputs.readers import POSE_TYPES
from gevo_ros.inputs.sight import camera_topic
from gevo_ros.inputs.transforms import TransformBuffer
from gevo_ros.parameters.blocks import Block
from gevo_ros.robot import Robot
from gevo_ros.settings import Settings

TRUTH: Final = "/truth"
_SAMPLES: Final = 200
"""Messages, spread over a topic, on which `input.fields` are tried before they are suggested."""


class Wiring:
    """A robot for each block, and who takes which topic. Raises `BagError` if no input has anything to give."""

    def __init__(
        self, recording: Recording, blocks: Sequence[Block], agent: Callable[[Settings], Agent] = Agent
    ) -> None:
        self._recording, self._agent = recording, agent
        self._buffers: dict[tuple[str, ...], TransformBuffer] = {}
        self.robots: list[Robot] = []
        self.takers: dict[str, list[Callable[[Any, int], None]]] = defaultdict(list)
        """By topic, what to call with each message and its arrival time."""
        self.subscribers: dict[str, list[Robot]] = defaultdict(list)
        self.inputs: set[str] = set()
        self.whole: set[str] = set()
        """The topics that `input.fields` read."""
        self.warnings: list[str] = []
        self.transforms = self._buffer(self._transform_topics("/"))
        """Of `/tf` and `/tf_static`."""
        for block in blocks:
            self._add(block)
        if not self.inputs:
            usable = [name for name in sorted(recording.topics) if name != TRUTH and not self.fault(name, INPUT_TYPES)]
            types = ", ".join(dict.fromkeys(name.rpartition("/")[2] for name in INPUT_TYPES))
            remedy = f"try --set 'inputs=[{usable[0]}]'" if usable else f"use input.fields, or one of: {types}"
            cause = "; ".join(self.warnings) or "no agent has inputs"
            if not any(topic.count for topic in recording.topics.values()):
                cause = f"{recording.name} holds no messages"
            if "\n" in cause:  # The lines to add are the remedy.
                raise recording.error("nothing to track: " + "\n".join(self.warnings))
            raise recording.error(f"nothing to track: {cause}; {remedy}")

    def fault(self, name: str, types: Collection[str]) -> str:
        """Say why a topic cannot be read as one of `types`; empty if it can."""
        topic = self._recording.topics.get(name)
        if topic is None:
            return f"{name} is not in the bag"
        if topic.type not in types:
            return f"{name} has the unsupported type {topic.type}"
        if store_for(topic.type, topic.definition) is None:
            return (
                f"{name} has the type {topic.type}, of which the bag holds no usable definition; "
                "source the workspace that has it, or record with --storage mcap"
            )
        return "" if topic.count else f"{name} has no messages"

    def _add(self, block: Block) -> None:
        settings, transform_topics = block.settings, self._transform_topics(block.namespace)
        robot = Robot(settings, transforms=self._buffer(transform_topics), agent=self._agent(settings))
        self.robots.append(robot)
        for name in transform_topics:
            self.subscribers[name].append(robot)
        for source, relative in enumerate(settings.inputs):
            name = resolve_topic(relative, block.namespace, block.node)
            if faults := self._input_faults(name, settings, relative):
                self.warnings += faults
            else:
                self._subscribe(name, robot, partial(robot.detect, source))
                self.inputs.add(name)
                if has_paths(settings, relative):
                    self.whole.add(name)
                if (kind := self._recording.topics[name].type) in PIXEL_TYPES:
                    self._add_camera(block, robot, source, needed=kind == PIXEL_BOXES and name not in self.whole)
        if settings.inputs and settings.pose_topic:
            name = resolve_topic(settings.pose_topic, block.namespace, block.node)
            if fault := self.fault(name, POSE_TYPES):
                self.warnings.append(f"pose_topic {fault}")
            else:
                self._subscribe(name, robot, robot.locate)

    def _add_camera(self, block: Block, robot: Robot, source: int, *, needed: bool) -> None:
        name = resolve_topic(camera_topic(block.settings, block.settings.inputs[source]), block.namespace, block.node)
        if not (fault := self.fault(name, [CAMERA_INFO])):
            self._subscribe(name, robot, partial(robot.calibrate, source))
        elif needed:
            others = [other for other in sorted(self._recording.topics) if not self.fault(other, [CAMERA_INFO])]
            remedy = f"set input.camera_info to {' or '.join(others)}" if others else "record the camera's too"
            self.warnings.append(f"boxes in pixels need a CameraInfo, but {fault}; {remedy}")

    def _subscribe(self, name: str, robot: Robot, take: Callable[[str, Any, int], None]) -> None:
        self.takers[name].append(partial(take, self._recording.topics[name].type))
        self.subscribers[name].append(robot)

    def _input_faults(self, name: str, settings: Settings, relative: str) -> list[str]:
        """Say why a topic cannot be an input and, if `input.fields` would mend that, how."""
        topic = self._recording.topics.get(name)
        if topic is None or " as " in topic.type:
            return [f"input {self.fault(name, ())}"]
        store = store_for(topic.type, topic.definition)
        if store is None or can_read(topic.type, settings, relative):
            return [f"input {fault}"] if (fault := self.fault(name, [topic.type])) else []
        records = itertools.islice(self._recording.read([name]), 0, None, topic.count // _SAMPLES + 1)
        messages = [message for record in records if (message := deserialize(record, whole=True)) is not None]
        advice = advise(topic.type, partial(layout, store), settings, relative, messages)
        return [f"input {self.fault(name, ())}", advice]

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
