"""Reads MCAP files (https://mcap.dev/spec), whole or damaged.

The file is walked from its start, hopping over chunks, and not entered through its footer: a recorder that lost power
wrote no footer, and everything before the cut is still good.
"""

from __future__ import annotations

import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Final

from lz4.frame import LZ4FrameDecompressor  # type: ignore[import-untyped]

from gevo_ros.bags.storage import DAMAGED, Channel, Definition, Piece, Record, Warn, zstd

MAGIC: Final = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0B
_RECORD: Final = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD: Final = struct.Struct("<H4xQ8x")  # channel, log time
_CHUNK_HEAD: Final = struct.Struct("<QQQI")  # first and last log time, size unpacked, CRC
_RUN: Final = 1 << 20
"""Messages outside chunks are read in runs of about this many bytes."""
_DAMAGE: Final = (struct.error, ValueError, RuntimeError, EOFError, zstd.ZstdError)


class McapFile:
    """The topics and pieces of one file."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path = path
        self._warn = warn
        self._schemas: dict[int, tuple[str, Definition | None]] = {0: ("unknown", None)}
        self._channels: dict[int, Channel] = {}
        self._counts: Counter[int] = Counter()
        self._spans: list[tuple[int, int, int, int]] = []  # first and last log time, first and last byte
        try:
            self._walk()
        except _DAMAGE:
            warn(DAMAGED)
        if not self._counts or not self._counts.keys() <= self._channels.keys():
            self._survey()
        self.topics = [channel.topic(self._counts[key]) for key, channel in self._channels.items()]
        self.pieces = [Piece(first, last, partial(self._read, a, b)) for first, last, a, b in self._spans]

    def _walk(self) -> None:
        """Find where the messages are, and take the topics and their counts from the summary."""
        size = self._path.stat().st_size
        position, in_run = len(MAGIC), False
        with self._path.open("rb") as file:
            while True:
                file.seek(position)
                opcode, length = _RECORD.unpack(file.read(_RECORD.size))
                end = min(position + _RECORD.size + length, size)
                if opcode == _FOOTER:
                    return
                if opcode == 0:
                    raise EOFError
                if opcode == _CHUNK:
                    first, last, _, _ = _CHUNK_HEAD.unpack(file.read(_CHUNK_HEAD.size))
                    self._spans.append((first, last, position, end))
                elif opcode == _MESSAGE:
                    _, time = _MESSAGE_HEAD.unpack(file.read(_MESSAGE_HEAD.size))
                    joins = in_run and end - self._spans[-1][2] < _RUN
                    first, last, begin, _ = self._spans.pop() if joins else (time, time, position, end)
                    self._spans.append((min(first, time), max(last, time), begin, end))
                elif opcode in (_SCHEMA, _CHANNEL, _STATISTICS):
                    self._note(opcode, file.read(end - position - _RECORD.size))
                position, in_run = end, opcode == _MESSAGE

    def _survey(self) -> None:
        """Learn the topics, counts and times from the messages themselves, for a file with no full summary."""
        self._counts.clear()
        spans, self._spans = self._spans, []
        for _, _, begin, end in spans:
            times = []
            for opcode, body in self._records(begin, end):
                if opcode == _MESSAGE:
                    channel, time = _MESSAGE_HEAD.unpack_from(body)
                    self._counts[channel] += 1
                    times.append(time)
                elif opcode in (_SCHEMA, _CHANNEL):
                    try:
                        self._note(opcode, bytes(body))
                    except _DAMAGE:
                        self._warn("has a damaged topic description; skipping that topic")
            if times:
                self._spans.append((min(times), max(times), begin, end))

    def _note(self, opcode: int, body: bytes) -> None:
        if opcode == _SCHEMA:
            name, encoding, text = _strings(body, 2, 3)
            self._schemas[struct.unpack_from("<H", body)[0]] = name, Definition(encoding, text)
        elif opcode == _CHANNEL:
            key, schema = struct.unpack_from("<HH", body)
            topic, encoding = _strings(body, 4, 2)
            if schema in self._schemas:
                name, definition = self._schemas[schema]
                self._channels[key] = Channel.from_file(topic, name, encoding, definition)
        else:
            (length,) = struct.unpack_from("<I", body, 42)
            self._counts = Counter(dict(struct.iter_unpack("<HQ", body[46 : 46 + length])))

    def _read(self, begin: int, end: int, topics: Collection[str]) -> Iterator[Record]:
        wanted = {key: channel for key, channel in self._channels.items() if channel.name in topics}
        records = []
        for opcode, body in self._records(begin, end) if wanted else ():
            if opcode == _MESSAGE:
                key, time = _MESSAGE_HEAD.unpack_from(body)
                if channel := wanted.get(key):
                    records.append(channel.record(time, bytes(body[_MESSAGE_HEAD.size :])))
        return iter(sorted(records, key=itemgetter(0)))

    def _records(self, begin: int, end: int) -> Iterator[tuple[int, memoryview]]:
        """Yield the opcode and body of each whole record in a chunk or a run of messages."""
        with self._path.open("rb") as file:
            file.seek(begin)
            data = file.read(end - begin)
        try:
            view = memoryview(_unpack_chunk(data[_RECORD.size :]) if data[0] == _CHUNK else data)
        except _DAMAGE as error:
            self._warn(f"has a chunk that cannot be read ({error}); skipping it")
            return
        position = 0
        while position + _RECORD.size <= len(view):
            opcode, length = _RECORD.unpack_from(view, position)
            position += _RECORD.size + length
            if position > len(view) or (opcode == _MESSAGE and length < _MESSAGE_HEAD.size):
                self._warn(DAMAGED)
                return
            yield opcode, view[position - length : position]


def _unpack_chunk(body: bytes) -> bytes:
    """Return a chunk's records; of a chunk that is cut short, as many bytes as can be had."""
    _, _, size, crc = _CHUNK_HEAD.unpack_from(body)
    (compression,) = _strings(body, _CHUNK_HEAD.size, 1)
    data = body[_CHUNK_HEAD.size + 4 + len(compression) + 8 :]
    limit = min(size, 1 << 32)
    if compression == "zstd":
        data = zstd.ZstdDecompressor().decompress(data, limit)
    elif compression == "lz4":
        data = LZ4FrameDecompressor().decompress(data)
    elif compression:
        raise ValueError(f"unknown compression {compression[:20]!r}")
    if crc and len(data) >= size and zlib.crc32(data[:size]) != crc:
        raise ValueError("wrong checksum")
    return data[:limit]


def _strings(body: bytes, position: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, position)
        position += 4 + length
        if position > len(body):
            raise EOFError("cut short")
        strings.append(body[position - length : position].decode(errors="replace"))
    return strings
