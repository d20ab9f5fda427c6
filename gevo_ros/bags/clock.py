"""What time it was, for the nodes, when each message of a recording arrived.

Log times are the recorder's wall time, which under a simulator has nothing to do with the header stamps. So the first
stamps decide which clock to follow: `/clock`, else the log times, else the stamps themselves. Between two readings of
that clock, time is interpolated along the log times.
"""

from __future__ import annotations

import itertools
import math
import statistics
import struct
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache, partial
from typing import Final, NamedTuple

from gevo_ros.bags.cdr import deserialize
from gevo_ros.bags.definitions import layout, store_for
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.storage import Definition, Record
from gevo_ros.inputs.names import TRANSFORMS, stamp_from
from gevo_ros.inputs.objects import header_of
from gevo_ros.limits import CLOCK_JUMP
from gevo_ros.values import SECOND

CLOCK: Final = "/clock"
LOG_TIMES: Final = "log times"
STAMPS: Final = "header stamps"

_SAMPLE: Final = 300
"""Messages that decide on the clock."""
_AGREEMENT: Final = SECOND
"""Stamps follow a clock if they are typically this near to it."""
_LATENCY: Final = 10 * SECOND
"""Stamps up to this far behind a clock come from a slow detector, unless the transforms are as far off."""
_CONFIRMATIONS: Final = 3
"""Stray stamps in a row, for each topic, that it takes to believe a jump."""
_FASTEST: Final = 100
"""The most that simulation time is taken to outrun wall time."""


class _Tick(NamedTuple):
    logged: int
    time: int


class Timeline:
    """A stretch of a recording with each message's arrival time, which goes back only when the clock jumps."""

    def __init__(
        self, recording: Recording, stamped: Collection[str], start: float = 0.0, duration: float = math.inf
    ) -> None:
        """Choose the clock by the topics in `stamped`. Messages that have no stamp take no part."""
        self._read = partial(recording.read, start=start, duration=duration)
        self._stamped = stamped
        self._transforms = [
            name for name, topic in recording.topics.items() if topic.type == TRANSFORMS and not name.endswith("static")
        ]
        has_clock = CLOCK in recording.topics and recording.topics[CLOCK].type == "rosgraph_msgs/msg/Clock"
        sources = [CLOCK, LOG_TIMES] if has_clock and next(self._clock_ticks(), None) else [LOG_TIMES]
        self.source = next(filter(self._agrees, sources), STAMPS)
        """`CLOCK`, `LOG_TIMES` or `STAMPS`."""

    def read(self, topics: Collection[str]) -> Iterator[tuple[int, Record]]:
        """Yield the arrival time and record of each message of `topics`."""
        return self._timed(self._read(topics), self.source)

    def _timed(self, records: Iterable[Record], source: str) -> Iterator[tuple[int, Record]]:
        if source == LOG_TIMES:
            return _interpolate(records, iter([_Tick(0, 0)]))
        return _interpolate(records, self._clock_ticks() if source == CLOCK else self._stamp_ticks())

    def _agrees(self, source: str) -> bool:
        """Whether the first stamps of any topic follow a clock. With no stamps, any clock will do."""
        lags = self._lags(self._stamped, source)
        if _near(lags):
            return True
        return any(0 < lag <= _LATENCY for lag in lags) and _near(self._lags(self._transforms, source))

    def _lags(self, topics: Collection[str], source: str) -> list[float]:
        """Return how far the first stamps of each topic are typically behind a clock."""
        lags = defaultdict(list)
        for now, record in itertools.islice(self._timed(self._read(topics), source), _SAMPLE):
            if (stamp := _stamp(record)) > 0:
                lags[record.topic].append(now - stamp)
        return [statistics.median(values) for values in lags.values()]

    def _clock_ticks(self) -> Iterator[_Tick]:
        """Yield `/clock`. Several bags' copies of it overlap, so that a small step back is none."""
        time = 0
        for record in self._read([CLOCK]):
            if (stamp := _stamp(record)) >= 0:
                time = stamp if stamp < time - CLOCK_JUMP else max(time, stamp)
                yield _Tick(record.time, time)

    def _stamp_ticks(self) -> Iterator[_Tick]:
        """Yield each newest stamp, passing over strays that are far behind it or impossibly far ahead."""
        last: _Tick | None = None
        strays = 0
        for record in self._read(self._stamped):
            if (stamp := _stamp(record)) <= 0:
                continue
            tick = _Tick(record.time, stamp)
            if last is not None and last.time - _AGREEMENT <= stamp <= last.time:
                strays = 0
            elif last is None or _follows(last, tick) or (strays := strays + 1) >= _CONFIRMATIONS * len(self._stamped):
                last, strays = tick, 0
                yield tick


def _near(lags: Collection[float]) -> bool:
    return not lags or min(map(abs, lags)) <= _AGREEMENT


def _follows(last: _Tick, tick: _Tick) -> bool:
    """Whether the clock can have run from one tick to the next, as opposed to jumped."""
    return 0 <= tick.time - last.time <= _AGREEMENT + _FASTEST * (tick.logged - last.logged)


def _interpolate(records: Iterable[Record], ticks: Iterator[_Tick]) -> Iterator[tuple[int, Record]]:
    """Give each record its time. Outside the ticks, and up to a jump, time runs as fast as the log times."""
    last = next(ticks, _Tick(0, 0))
    coming = next(ticks, None)
    previous = 0
    for record in records:
        while coming is not None and coming.logged <= record.time:
            last, coming = coming, next(ticks, None)
        elapsed = record.time - last.logged
        if coming is not None and elapsed > 0 and _follows(last, coming):
            elapsed = elapsed * (coming.time - last.time) // (coming.logged - last.logged)
        now = max(last.time + elapsed, 0)
        previous = now if now < previous - CLOCK_JUMP else max(now, previous)
        yield previous, record


def _stamp(record: Record) -> int:
    """Return a message's stamp, or else that of the first entry of one of its lists, or else -1."""
    if record.type != TRANSFORMS and (lists := _lists(record.type, record.definition)) is not None:
        message = deserialize(record)
        header = header_of(message, [entry for name in lists for entry in getattr(message, name, ())[:1]])
        return stamp_from(header.stamp) if header and hasattr(header.stamp, "nanosec") else -1
    start = 8 if record.type == TRANSFORMS else 4  # Past the encoding, and the number of transforms.
    if len(record.data) < start + 8:
        return -1
    seconds, nanoseconds = struct.unpack_from("<iI" if record.data[1] & 1 else ">iI", record.data, start)
    return int(seconds * SECOND + nanoseconds)


@lru_cache(maxsize=1024)
def _lists(type_name: str, definition: Definition | None) -> list[str] | None:
    """Return the fields of a type that are lists of messages, or None if its bytes begin with its stamp."""
    store = store_for(type_name, definition)
    fields = layout(store, type_name) if store else {}
    if next(iter(fields.values()), "") in ("std_msgs/msg/Header", "builtin_interfaces/msg/Time"):
        return None
    return [name for name, kind in fields.items() if "/" in kind and kind.endswith("[]")]
