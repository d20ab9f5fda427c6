"""Writes a rosbag2 that appears whole or not at all, and replaces nothing unasked."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from gevo_ros.bags.cdr import make, serialize, typestore
from gevo_ros.bags.events import Event, Step
from gevo_ros.bags.storage import BagError
from gevo_ros.inputs.names import DETECTIONS, ESTIMATES, FRAME_TOPIC, FRAMES, LINK_TOPIC, TRACKS, resolve_topic
from gevo_ros.outputs.markers import Markers
from gevo_ros.outputs.messages import as_link_message
from gevo_ros.outputs.track_bytes import serialize_boxes, serialize_tracks
from gevo_ros.parameters.blocks import Block

Write = Callable[[str, int, bytes | memoryview], None]
"""Adds one message to a bag, given its topic, log time and CDR bytes."""
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=100,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=QosTime(0, 0),
    lifespan=QosTime(0, 0),
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=QosTime(0, 0),
    avoid_ros_namespace_conventions=False,
)


@contextmanager
def record(
    events: Iterable[Event], folder: Path, blocks: Sequence[Block], *, replace: bool, markers: bool = False
) -> Iterator[Iterator[Event]]:
    """Pass a run through, and write each agent's tracks and all that was sent into a bag."""
    topics = [resolve_topic("tracks", block.namespace, block.node) for block in blocks]
    if shared := [topic for topic in topics if topics.count(topic) > 1]:
        raise BagError(f"several agents publish {shared[0]}; give each its own namespace")
    painters = [Markers(block.settings.world_frame, block.settings.rate, _make_padded) for block in blocks]

    def passing(write: Write) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Step):
                time, agent, output = event
                for packet in output.packets:
                    topic, message = as_link_message(packet, make)
                    write(topic, time, serialize(message))
                if output.tracks is not None:
                    frame = blocks[agent].settings.world_frame
                    write(topics[agent], time, serialize_tracks(output.tracks, frame))
                    write(f"{topics[agent]}/detections", time, serialize_boxes(output.tracks, frame))
                    if markers:
                        write(f"{topics[agent]}/markers", time, serialize(painters[agent].draw(output.tracks)))
            yield event

    types = dict.fromkeys(topics, TRACKS) | {f"{topic}/detections": DETECTIONS for topic in topics}
    types |= {f"{topic}/markers": "visualization_msgs/msg/MarkerArray" for topic in topics if markers}
    types |= {LINK_TOPIC: ESTIMATES, FRAME_TOPIC: FRAMES}
    with write_bag(folder, types, replace=replace) as write:
        yield passing(write)


def _make_padded(type_name: str, **fields: Any) -> Any:
    """Build a message whose other fields are empty, as rclpy does."""
    return make(type_name, **{name: fields.get(name, empty) for name, empty in _empty_fields(type_name).items()})


@cache
def _empty_fields(type_name: str) -> dict[str, Any]:
    def empty(kind: Nodetype, detail: Any) -> Any:
        if kind == Nodetype.NAME:
            return _make_padded(detail)
        if kind == Nodetype.BASE:
            return "" if detail[0] == "string" else 0
        return [] if detail[0][0] == Nodetype.NAME else np.zeros(0, dtype=detail[0][1][0])

    return {name: empty(*field) for name, field in typestore().fielddefs[type_name][1]}


@contextmanager
def write_bag(
    folder: Path, topics: Mapping[str, str], *, replace: bool = False, latched: Collection[str] = ()
) -> Iterator[Write]:
    """Make `folder` an MCAP bag of `topics` (name to type), with the message definitions inside.

    The folder may be absent or empty. With `replace` it may be a bag, whose files go once the new one is complete.
    `ros2 bag play` keeps the messages of the `latched` topics for subscribers that come late.
    """
    folder = folder.resolve()
    stale = _bag_files(folder, replace=replace)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".gevo_", dir=folder if folder.exists() else folder.parent) as scratch:
        draft = Path(scratch, folder.name)
        writer = Writer(draft, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        with writer:
            add = partial(writer.add_connection, typestore=typestore())
            channels = {
                name: add(name, kind, offered_qos_profiles=[_LATCHED] if name in latched else [])
                for name, kind in topics.items()
            }
            yield lambda topic, time, data: writer.write(channels[topic], time, data)
        for file in stale:
            file.unlink()
        folder.mkdir(exist_ok=True)
        for file in draft.iterdir():
            shutil.move(file, folder / file.name)


def _bag_files(folder: Path, *, replace: bool) -> list[Path]:
    """Return the files that a new bag in `folder` would replace, or refuse."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return []
    if not (folder / "metadata.yaml").is_file():
        raise BagError(f"{folder} exists and is not a bag; choose another --out")
    if not replace:
        raise BagError(f"{folder} exists; choose another --out, or add --force to replace it")
    return [folder / "metadata.yaml", *(f for f in folder.iterdir() if f.suffix in (".mcap", ".db3", ".zstd"))]
