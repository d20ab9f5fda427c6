"""The header of a frame of format 2 or 3: who speaks, and of what time. See docs/wire_format_2.md."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Final, NamedTuple

from gevo_ros.values import NEVER, SECOND
from gevo_ros.wire.profile import MAX_NAME, RULES, Profile, identity, wire_name

VERSIONS: Final = 2, 3
TICK: Final = SECOND // 1000
"""The unit of stamps, ages and lags."""
FINE: Final = 8
"""Nanoseconds; the unit of what a stamp may have beyond whole ticks."""
CYCLE: Final = 2**16 * TICK
"""Stamps and lags are sent modulo this."""
SESSIONS: Final = 2**12
SEQUENCES: Final = 2**8

_FIXED = struct.Struct(">B3sHBBH")
_LAG = struct.Struct(">3sH")
SHORTEST: Final = _FIXED.size
"""Bytes in a header with no optional part."""
LONGEST_PLAIN: Final = SHORTEST + 2 + 3
"""With an age and a fine stamp, which unlike a greeting and a lag cannot wait for a later frame."""

_AGED, _FINE, _GREETING, _LAGGED = 8, 4, 2, 1
_OLDEST = 2**14 - 1
_SOON = SECOND // 4
"""A greeting or a lag is repeated after this, then after twice as long each time, in case it was lost."""
_NEWS = 20 * TICK
"""A lag that has changed by more is told again at once."""


class Greeting(NamedTuple):
    """What a sender says of itself now and then."""

    name: bytes
    cycles: int
    """Whole cycles of its clock before the stamp."""


class Lag(NamedTuple):
    """The least time that one peer's frames take to reach the sender, from that peer's clock to the sender's."""

    peer: int
    lag: int
    """Nanoseconds, modulo `CYCLE`."""


class Header(NamedTuple):
    """What a frame says before its estimates. Times are nanoseconds on the sender's clock."""

    sender: int
    """The `short_identity` of its name."""
    session: int
    sequence: int
    dimensions: int
    order: int
    fusion: str
    world: int
    """The `world_check` of its world frame."""
    selective: bool
    decorrelated: bool
    stamp: int
    """The time that the estimates are for, modulo `CYCLE`."""
    age: int = 0
    """From the stamp until the frame was sent."""
    greeting: Greeting | None = None
    lag: Lag | None = None
    version: int = 2


def short_identity(name: str) -> int:
    """Return the 24 bits that stand for a robot's name. They sort robots as format 1's 32 bits do."""
    return identity(name) >> 8


def world_check(frame: str) -> int:
    """Return the byte that stands for the name of a world frame."""
    return identity(frame) >> 24


def sendable(stamp: int, *, fine: bool = False) -> int:
    """Return the first time from `stamp` on that a header holds exactly. A `fine` one costs up to three bytes."""
    return stamp + -stamp % (FINE if fine else TICK)


def pack_header(header: Header) -> bytes:
    """Return a header's bytes."""
    ticks, fine = divmod(header.stamp, TICK)
    parts = {
        _AGED: _varint(header.age // TICK) if header.age else b"",
        _FINE: _varint(fine // FINE) if fine else b"",
        _GREETING: _greeting_bytes(header.greeting) if header.greeting else b"",
        _LAGGED: _LAG.pack(header.lag.peer.to_bytes(3, "big"), header.lag.lag // TICK) if header.lag else b"",
    }
    model = (header.dimensions - 2) << 1 | header.order - 2
    kind = (
        header.version << 6 | model << 4 | RULES.index(header.fusion) << 2 | header.selective << 1 | header.decorrelated
    )
    session = sum(flag for flag, part in parts.items() if part) << 12 | header.session
    fixed = _FIXED.pack(kind, header.sender.to_bytes(3, "big"), session, header.world, header.sequence, ticks)
    return b"".join([fixed, *parts.values()])


@lru_cache(maxsize=256)
def unpack_header(data: bytes) -> tuple[Header, int]:
    """Return the header of a frame, and where its body starts.

    Raises:
        ValueError: The frame is of another format version, or its header is malformed.
    """
    if data and data[0] >> 6 not in VERSIONS:
        raise ValueError(f"format version {data[0] >> 6} is not supported; this release reads frames of 2 and 3")
    cursor = _Cursor(data)
    kind, sender, session, world, sequence, ticks = _FIXED.unpack(cursor.take(SHORTEST))
    parts, session = divmod(session, SESSIONS)
    age = cursor.varint(2) * TICK if parts & _AGED else 0
    fine = cursor.varint(3) * FINE if parts & _FINE else 0
    greeting = lag = None
    if parts & _GREETING:
        cycles = cursor.varint(4)
        greeting = Greeting(cursor.take(cursor.take(1)[0]), cycles)
    if parts & _LAGGED:
        peer, lag_ticks = _LAG.unpack(cursor.take(_LAG.size))
        lag = Lag(int.from_bytes(peer, "big"), lag_ticks * TICK)
    if fine >= TICK or (greeting and len(greeting.name) > MAX_NAME):
        raise ValueError("the fine part of the stamp, or the name, is too long")
    header = Header(
        sender=int.from_bytes(sender, "big"),
        session=session,
        sequence=sequence,
        dimensions=2 + (kind >> 5 & 1),
        order=2 + (kind >> 4 & 1),
        fusion=RULES[kind >> 2 & 3],
        world=world,
        selective=bool(kind & 2),
        decorrelated=bool(kind & 1),
        stamp=ticks * TICK + fine,
        age=age,
        greeting=greeting,
        lag=lag,
        version=kind >> 6,
    )
    return header, cursor.at


class Draft(NamedTuple):
    """The headers of one message, before it is known how many frames it takes."""

    header: Header
    now: int
    first: int
    """Bytes in the header of the first frame, which alone may hold a greeting and a lag."""
    rest: int
    """Bytes in that of each later one."""


class _Reminder(NamedTuple):
    """When something is to be said next."""

    due: int = NEVER
    wait: int = _SOON

    def after(self, now: int, period: int) -> _Reminder:
        wait = min(self.wait, period)
        return _Reminder(now + wait, 2 * wait)


class HeaderWriter:
    """Writes one session's headers. `lags` gives, by peer, the lags that are worth telling."""

    def __init__(
        self,
        profile: Profile,
        session: int,
        name_period: int,
        lags: Callable[[], Mapping[int, int]] = dict,
        version: int = 2,
    ) -> None:
        self._name, self._period, self._lags = wire_name(profile.name), name_period, lags
        self._plain = Header(
            sender=short_identity(profile.name),
            session=session % SESSIONS,
            sequence=0,
            dimensions=profile.dimensions,
            order=profile.order,
            fusion=profile.fusion,
            world=world_check(profile.frame),
            selective=bool(profile.listens_to),
            decorrelated=False,
            stamp=0,
            version=version,
        )
        self._sequence, self._joined_at = 0, NEVER
        self._greeting = _Reminder(wait=SECOND)
        self._told: dict[int, tuple[int, _Reminder]] = {}

    def greet(self, joined_at: int) -> None:
        """Greet in the next message, and again soon, if a peer has joined since the last call."""
        if joined_at > self._joined_at:
            self._joined_at, self._greeting = joined_at, _Reminder(wait=SECOND)

    def draft(self, stamp: int, now: int, room: int = 255) -> Draft:
        """Plan the headers of a message about a `sendable` stamp. What would take the first past `room` bytes waits."""
        age = min(max(now - stamp, 0) // TICK, _OLDEST) * TICK
        header = self._plain._replace(stamp=stamp % CYCLE, age=age)
        first = rest = len(pack_header(header))
        if now >= self._greeting.due:
            greeting = Greeting(self._name, max(stamp, 0) // CYCLE)
            if (longer := first + len(_greeting_bytes(greeting))) <= room:
                header, first = header._replace(greeting=greeting), longer
        if first + _LAG.size <= room and (lag := self._next_lag(now)):
            header, first = header._replace(lag=lag), first + _LAG.size
        return Draft(header, now, first, rest)

    def write(self, draft: Draft, frames: int, *, decorrelated: bool) -> list[bytes]:
        """Return the header of each frame of a message that is now sent."""
        header, written = draft.header._replace(decorrelated=decorrelated), []
        if header.greeting:
            self._greeting = self._greeting.after(draft.now, self._period)
        if header.lag:
            self._told[header.lag.peer] = header.lag.lag, self._reminder(*header.lag).after(draft.now, 2 * self._period)
        for _ in range(frames):
            written.append(pack_header(header._replace(sequence=self._sequence)))
            header, self._sequence = header._replace(greeting=None, lag=None), (self._sequence + 1) % SEQUENCES
        return written

    def _next_lag(self, now: int) -> Lag | None:
        """Return the lag that is most overdue."""
        lags = {peer: (lag + TICK // 2) // TICK * TICK % CYCLE for peer, lag in self._lags().items()}
        self._told = {peer: told for peer, told in self._told.items() if peer in lags}
        due, peer = min(((self._reminder(peer, lag).due, peer) for peer, lag in lags.items()), default=(now + 1, 0))
        return Lag(peer, lags[peer]) if due <= now else None

    def _reminder(self, peer: int, lag: int) -> _Reminder:
        told, reminder = self._told.get(peer, (lag, _Reminder()))
        return reminder if abs(centred(lag - told)) <= _NEWS else _Reminder()


def centred(time: int) -> int:
    """Return the time nearest zero that is the same modulo `CYCLE`."""
    return (time + CYCLE // 2) % CYCLE - CYCLE // 2


def _greeting_bytes(greeting: Greeting) -> bytes:
    return _varint(greeting.cycles) + bytes([len(greeting.name)]) + greeting.name


def _varint(value: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that more follow."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


class _Cursor:
    """Reads a header from left to right."""

    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 0

    def take(self, count: int) -> bytes:
        self.at += count
        if self.at > len(self._data):
            raise ValueError("the header is cut short")
        return self._data[self.at - count : self.at]

    def varint(self, longest: int) -> int:
        value = 0
        for index in range(longest):
            more, bits = divmod(self.take(1)[0], 128)
            value |= bits << 7 * index
            if not more:
                return value
        raise ValueError("a number in the header is too long")
