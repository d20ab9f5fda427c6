"""Reads ROS 1 bags of format 2.0, whole or damaged.

Like an MCAP file, a bag is walked from its start: the index at its end is missing if the recorder was killed.
"""

from __future__ import annotations

import bz2
import io
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, Final

from lz4.frame import LZ4FrameDecompressor  # type: ignore[import-untyped]

from gevo_ros.bags.storage import DAMAGED, ROS1, BagError, Channel, Definition, Piece, Record, Warn
from gevo_ros.values import SECOND

MAGIC: Final = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK_INDEX, _CHUNK, _CONNECTION = b"\2", b"\4", b"\5", b"\7"
_LENGTH: Final = struct.Struct("<I")
_DAMAGE: Final = (struct.error, LookupError, ValueError, RuntimeError, EOFError, OSError)

_Fields = dict[bytes, bytes]


@dataclass
class _Chunk:
    """Where a run of messages lies, and what it holds."""

    compression: bytes
    begin: int
    length: int
    counts: Counter[bytes]
    """Messages by connection."""
    first: int = 2**63
    last: int = 0

    def note(self, connection: bytes, times: list[int]) -> None:
        self.counts[connection] += len(times)
        self.first, self.last = min([self.first, *times]), max([self.last, *times])


class Ros1File:
    """The topics and pieces of one file."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path = path
        self._warn = warn
        self._channels: dict[bytes, Channel] = {}
        chunks: list[_Chunk] = []
        try:
            self._walk(chunks)
        except BagError:
            raise
        except _DAMAGE:
            warn(DAMAGED)
        indexed = bool(self._channels)
        for chunk in chunks:
            unsure = chunk is chunks[-1] and not indexed  # The cut may have gone through its own index.
            if unsure or not chunk.counts or not chunk.counts.keys() <= self._channels.keys():
                self._survey(chunk)
        counts = sum((chunk.counts for chunk in chunks), Counter[bytes]())
        self.topics = [channel.topic(counts[key]) for key, channel in self._channels.items()]
        self.pieces = [Piece(chunk.first, chunk.last, partial(self._read, chunk)) for chunk in chunks if +chunk.counts]

    def _walk(self, chunks: list[_Chunk]) -> None:
        """Find the chunks, with the times from the index after each, and the connections at the file's end."""
        size = self._path.stat().st_size
        with self._path.open("rb") as file:
            file.seek(len(MAGIC))
            for fields, length in _heads(file, size):
                if fields.get(b"encryptor"):
                    raise BagError(f"{self._path} is encrypted; run rosbag decrypt on it first")
                if fields[b"op"] == _CHUNK:
                    unfinished = not length and fields[b"size"] == bytes(4)  # Its sizes are written when it is full.
                    chunks.append(
                        _Chunk(fields[b"compression"], file.tell(), size if unfinished else length, Counter())
                    )
                    if unfinished and file.tell() < size:
                        raise EOFError
                elif fields[b"op"] == _CHUNK_INDEX:
                    entries = struct.iter_unpack("<II4x", file.read(min(length, size)))
                    chunks[-1].note(fields[b"conn"], [seconds * SECOND + rest for seconds, rest in entries])
                elif fields[b"op"] == _CONNECTION:
                    self._connect(fields, file.read(min(length, size)))

    def _survey(self, chunk: _Chunk) -> None:
        """Learn a chunk's connections, counts and times from the chunk itself."""
        chunk.counts.clear()
        for connection, time, _ in self._messages(chunk):
            chunk.note(connection, [time])

    def _connect(self, fields: _Fields, data: bytes) -> None:
        if fields[b"conn"] not in self._channels:
            more = _fields(data)
            name, kind, text = (
                part.decode(errors="replace") for part in (fields[b"topic"], more[b"type"], more[b"message_definition"])
            )
            self._channels[fields[b"conn"]] = Channel.from_file(name, kind, "ros1", Definition(ROS1, text))

    def _read(self, chunk: _Chunk, topics: Collection[str]) -> Iterator[Record]:
        wanted = {key: channel for key, channel in self._channels.items() if channel.name in topics}
        messages = self._messages(chunk) if wanted.keys() & chunk.counts.keys() else ()
        records = [wanted[key].record(time, data) for key, time, data in messages if key in wanted]
        return iter(sorted(records, key=itemgetter(0)))

    def _messages(self, chunk: _Chunk) -> Iterator[tuple[bytes, int, bytes]]:
        """Yield the connection, time and bytes of each whole message in a chunk."""
        with self._path.open("rb") as file:
            file.seek(chunk.begin)
            packed = file.read(min(chunk.length, self._path.stat().st_size))
        try:
            plain = _unpack(chunk.compression, packed)
            stream = io.BytesIO(plain)
            for fields, length in _heads(stream, len(plain)):
                if len(data := stream.read(length)) < length:
                    raise EOFError
                if fields[b"op"] == _CONNECTION:
                    self._connect(fields, data)
                elif fields[b"op"] == _MESSAGE:
                    seconds, rest = struct.unpack("<II", fields[b"time"])
                    yield fields[b"conn"], seconds * SECOND + rest, data
        except _DAMAGE:
            self._warn(DAMAGED)


def _heads(stream: BinaryIO, size: int) -> Iterator[tuple[_Fields, int]]:
    """Yield each record's header and the length of its data, with the stream at that data."""
    while stream.tell() < size:
        fields = _fields(stream.read(min(_LENGTH.unpack(stream.read(4))[0], size)))
        (length,) = _LENGTH.unpack(stream.read(4))
        end = stream.tell() + length
        yield fields, length
        if end > size:
            raise EOFError
        stream.seek(end)


def _fields(data: bytes) -> _Fields:
    fields, position = {}, 0
    while position < len(data):
        end = position + 4 + _LENGTH.unpack_from(data, position)[0]
        if end > len(data):
            raise EOFError
        name, _, fields[name] = data[position + 4 : end].partition(b"=")
        position = end
    return fields


def _unpack(compression: bytes, data: bytes) -> bytes:
    if compression == b"none":
        return data
    decompressor = {b"bz2": bz2.BZ2Decompressor, b"lz4": LZ4FrameDecompressor}[compression]()
    return bytes(decompressor.decompress(data))
