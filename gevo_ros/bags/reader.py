"""One or several bags as a single stream of messages in time order."""

from __future__ import annotations

import heapq
import math
import re
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Final

import yaml

from gevo_ros.bags import mcap, ros1, sqlite
from gevo_ros.bags.cdr import from_ros1
from gevo_ros.bags.storage import DAMAGED, ROS1, ZSTD_MAGIC, BagError, Piece, Record, Topic, Warn, zstd
from gevo_ros.inputs.names import CAMERA_INFO
from gevo_ros.values import SECOND, nanoseconds

_STORAGE: Final = re.compile(r"\.((mcap|db3)(\.zstd)?|(?<!\.orig\.)bag(\.active)?)$")
"""The files of a folder that hold messages. `rosbag reindex` leaves a copy named `.orig.bag`."""


class Recording:
    """Bag folders or bare `.mcap`, `.db3` and ROS 1 `.bag` files, split or compressed, merged by log time.

    Memory use is that of one chunk for each bag, however long the bags are. Use it in a `with` block, which removes
    the unpacked copies of compressed files. Until then it can be pickled for other processes to read.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        """Open the bags, or raise `BagError`."""
        self.name = ", ".join(map(str, paths))
        self.topics: dict[str, Topic] = {}
        self.warnings: list[str] = []
        """Damage found so far. Reading can add to it."""
        self._scratch: list[Path] = []
        self._pieces: list[Piece] = []
        try:
            for file in {file.resolve(): file for path in paths for file in self._files(path)}.values():
                self._open(file)
        except BaseException:
            self.close()
            raise
        self._pieces.sort(key=lambda piece: piece.start)
        timed = [piece for piece in self._pieces if piece.end > 0] or self._pieces  # Empty chunks span 0 to 0.
        self.start = min((piece.start for piece in timed), default=0)
        self.end = max((piece.end for piece in timed), default=0)

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the unpacked copies of compressed files."""
        while self._scratch:
            shutil.rmtree(self._scratch.pop(), ignore_errors=True)

    def error(self, cause: str) -> BagError:
        """Return an error that gives `cause`, then any damage, and lists the topics."""
        rows = [
            f"  {t.name}  {t.type}  {t.count} message{'s' * (t.count != 1)}" for _, t in sorted(self.topics.items())
        ]
        return BagError("\n".join([cause, *self.warnings, f"Topics of {self.name}:", *(rows or ["  none"])]))

    def span(self, start: float = 0.0, duration: float = math.inf) -> tuple[int, int]:
        """Return the first and last log time of the stretch that begins `start` seconds into the recording."""
        length = (self.end - self.start) / SECOND
        if start > length:
            raise BagError(f"{self.name} is {length:.1f} s long; it has nothing from {start:g} s on, so start earlier")
        first = self.start + nanoseconds(start)
        return first, min(self.end, first + nanoseconds(min(duration, length + 1)))

    def read(self, topics: Collection[str], start: float = 0.0, duration: float = math.inf) -> Iterator[Record]:
        """Yield the messages of `topics` in a stretch given in seconds, by log time.

        Static transforms and each last `CameraInfo` from before it come first, moved to its start: they still hold.
        """
        first, last = self.span(start, duration)
        cameras = {name for name in topics if name in self.topics and self.topics[name].type == CAMERA_INFO}
        if first > self.start and (lasting := cameras | {name for name in topics if name.endswith("/tf_static")}):
            earlier = enumerate(self._between(lasting, self.start, first - 1))
            holding = {record.topic if record.topic in cameras else number: record for number, record in earlier}
            yield from (record._replace(time=first) for record in holding.values())
        yield from self._between(set(topics), first, last)

    def _between(self, topics: set[str], first: int, last: int) -> Iterator[Record]:
        for record in _merge((p for p in self._pieces if p.start <= last and p.end >= first), topics):
            if record.time > last:
                return
            if record.time >= first and record.type == self.topics[record.topic].type:
                if record.definition and record.definition.encoding == ROS1:
                    yield from_ros1(record)
                elif not record.data.startswith(ZSTD_MAGIC):
                    yield record
                else:  # Compressed message by message. CDR itself starts with a zero byte.
                    try:
                        yield record._replace(data=zstd.decompress(record.data))
                    except zstd.ZstdError:
                        self._warn(record.topic, "has compressed messages that are damaged; skipping them")

    def _warn(self, subject: object, text: str) -> None:
        if (warning := f"{subject} {text}") not in self.warnings:
            self.warnings.append(warning)

    def _files(self, path: Path) -> list[Path]:
        """Return a bag's storage files: those that its metadata lists, or else all in its folder."""
        if not path.exists():
            raise BagError(f"{path} does not exist; give a bag folder, or an .mcap, .db3 or .bag file")
        if path.name == "metadata.yaml":
            path = path.parent
        if not path.is_dir():
            return [path]
        present = {file.name: file for file in path.iterdir() if _STORAGE.search(file.name)}
        try:
            metadata = yaml.safe_load((path / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
            listed = [Path(name).name for name in metadata["relative_file_paths"]]
        except (OSError, yaml.YAMLError, LookupError, TypeError):
            listed = []
        if not present:
            inner = " ".join(str(file.parent) for file in sorted(path.glob("*/metadata.yaml")))
            raise BagError(
                f"{path} holds no .mcap, .db3 or .bag file; give {inner or 'the folder that ros2 bag record made'}"
            )
        if not present.keys() & listed:
            listed = sorted((n for n in present if n.removesuffix(".zstd") == n or n[:-5] not in present), key=_natural)
        for name in listed:
            if name not in present:
                self._warn(path / name, "is missing; using the rest of the bag")
        return [present[name] for name in listed if name in present]

    def _open(self, file: Path) -> None:
        warn = partial(self._warn, file)
        plain = self._unpack(file, warn) if _magic(file).startswith(ZSTD_MAGIC) else file
        magic = _magic(plain)
        storage: mcap.McapFile | sqlite.SqliteFile | ros1.Ros1File
        if magic.startswith(mcap.MAGIC):
            storage = mcap.McapFile(plain, warn)
        elif magic == sqlite.MAGIC:
            storage = sqlite.SqliteFile(plain, warn)
        elif magic.startswith(ros1.MAGIC):
            storage = ros1.Ros1File(plain, warn)
        elif any(known.startswith(magic) for known in (mcap.MAGIC, sqlite.MAGIC, ros1.MAGIC)):
            warn("is empty")
            return
        else:
            raise BagError(f"{file} is neither MCAP, SQLite nor a ROS 1 bag of version 2.0; give one of those")
        self._pieces += storage.pieces
        for topic in storage.topics:
            known = self.topics.get(topic.name)
            if known is None or not known.count:
                self.topics[topic.name] = topic
            elif known.type == topic.type:
                self.topics[topic.name] = replace(known, count=known.count + topic.count)
            elif topic.count:
                self._warn(topic.name, f"is both {known.type} and {topic.type}; using only the first")

    def _unpack(self, file: Path, warn: Warn) -> Path:
        """Unpack a file that was compressed as a whole, since both formats need to seek."""
        self._scratch.append(Path(tempfile.mkdtemp(prefix="gevo_")))
        plain = self._scratch[-1] / file.stem
        with zstd.open(file) as source, plain.open("wb") as target:
            try:
                while block := source.read1(1 << 17):
                    target.write(block)
            except (EOFError, zstd.ZstdError):
                warn(DAMAGED)
        return plain


def _magic(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(len(sqlite.MAGIC))


def _natural(name: str) -> list[str]:
    """Sort part_2 before part_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _merge(pieces: Iterable[Piece], topics: Collection[str]) -> Iterator[Record]:
    """Merge pieces that are sorted by their start, opening each only when its time has come."""
    heap: list[tuple[int, int, Record, Iterator[Record]]] = []

    def drain(until: float) -> Iterator[Record]:
        while heap and heap[0][0] <= until:
            _, rank, record, rest = heap[0]
            yield record
            if following := next(rest, None):
                heapq.heapreplace(heap, (following.time, rank, following, rest))
            else:
                heapq.heappop(heap)

    for rank, piece in enumerate(pieces):
        yield from drain(piece.start)
        records = piece.read(topics)
        if first := next(records, None):
            heapq.heappush(heap, (first.time, rank, first, records))
    yield from drain(math.inf)
