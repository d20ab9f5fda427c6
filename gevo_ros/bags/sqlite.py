"""Reads rosbag2's SQLite files, whole or damaged."""

from __future__ import annotations

import sqlite3
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Final

from gevo_ros.bags.storage import DAMAGED, Channel, Definition, Piece, Record, Warn

MAGIC: Final = b"SQLite format 3\0"


class SqliteFile:
    """The topics and the one piece of one file."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self._path = path.resolve()
        self._warn = warn
        # The index by time is spread over the file, so a file that is cut short is read in the order of writing.
        self._order = "id" if self._cut_short() else "timestamp, id"
        if self._order == "id":
            warn(DAMAGED)
        definitions = self._definitions()
        self._channels = {
            key: Channel.from_file(str(name), str(kind), encoding, definitions.get(kind))
            for key, name, kind, encoding in self._rows("SELECT id, name, type, serialization_format FROM topics")
        }
        counts: Counter[int] = Counter()
        start, end = 2**63, 0
        for key, time in self._rows("SELECT topic_id, timestamp FROM messages NOT INDEXED"):
            if isinstance(time, int):
                counts[key] += 1
                start, end = min(start, time), max(end, time)
        self.topics = [channel.topic(counts[key]) for key, channel in self._channels.items()]
        self.pieces = [Piece(start, end, self._read)] if counts else []

    def _definitions(self) -> dict[str, Definition]:
        """Return the definitions by type. Files from before Iron have none."""
        if not list(self._rows("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'")):
            return {}
        rows = self._rows("SELECT topic_type, encoding, encoded_message_definition FROM message_definitions")
        return {kind: Definition(encoding, text) for kind, encoding, text in rows if isinstance(text, str)}

    def _cut_short(self) -> bool:
        with self._path.open("rb") as file:
            page, pages = struct.unpack(">16xH10xI", file.read(32).ljust(32, b"\0"))
        return bool(self._path.stat().st_size < (65536 if page == 1 else page) * pages)

    def _read(self, topics: Collection[str]) -> Iterator[Record]:
        keys = ",".join(f"{key:d}" for key, channel in self._channels.items() if channel.name in topics)
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys}) ORDER BY {self._order}"
        for key, time, data in self._rows(query):
            if isinstance(time, int) and isinstance(data, bytes):
                yield self._channels[key].record(time, data)

    def _rows(self, query: str) -> Iterator[Any]:
        """Yield a query's rows up to the first damage."""
        # A recorder that was killed leaves its last messages in a write-ahead log, which `immutable` would ignore.
        mode = "mode=ro" if Path(f"{self._path}-wal").exists() else "immutable=1"
        try:
            with closing(sqlite3.connect(f"{self._path.as_uri()}?{mode}", uri=True)) as database:
                with suppress(sqlite3.Error):
                    database.execute("PRAGMA writable_schema = ON")  # Opens a file shorter than its header says.
                yield from database.execute(query)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            self._warn(DAMAGED if "malformed" in str(error) else f"cannot be read in full ({error})")
