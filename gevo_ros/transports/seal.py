"""Authenticates frames with the fleet's key, and refuses those that were recorded and sent again.

Each frame ends in a number and a tag. A run of a node counts its frames up from a random number, and a listener takes
each number of a run once. It believes a run only after that has repeated a number that the listener itself sent a
moment ago, which no recording can do. That needs neither a common clock nor anything stored across a restart:

    A starts        greeting                       number 700
    B               greeting: ask 700              number 51      A now believes B from 51 on
    A               greeting: answer 51            number 701     B now believes A from 701 on
    A               estimates                      number 702

Times are seconds on a monotonic clock.
"""

from __future__ import annotations

import hmac
import math
import secrets
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from gevo_ros.settings import SettingsError
from gevo_ros.transports.channel import Drop
from gevo_ros.wire.carriage import SEAL

WRONG_KEY: Final = "wrong key"
REPLAYED: Final = "replayed frame"
UNCONFIRMED: Final = "unconfirmed or replayed frame"

_NUMBER: Final = 5
_TAG: Final = SEAL - _NUMBER
_NUMBERS: Final = 2 ** (8 * _NUMBER)
_REACH: Final = 2**16
"""Numbers this near each other are of one run. No node sends as many frames in the time that it is remembered."""
_REORDERING: Final = 64
"""A frame may be overtaken by fewer than this many others."""
_ENTRIES: Final = 6
"""Numbers in a greeting, which then costs no more than an announcement and so fits every budget."""
_FRESH: Final = 10.0
"""Seconds within which a number must be repeated."""
_KEEP_ALIVE: Final = 10.0
"""Seconds of silence after which a node greets, so as not to be forgotten."""
_MEMORY: Final = 35.0
"""Seconds until a silent run is forgotten. This bounds how long a frame can be held back; it must exceed `_FRESH`."""
_MAX_KEY: Final = 4096
MAKE_KEY: Final = "make one with `head -c 32 /dev/urandom | base64 > fleet.key`, and copy it to every robot"


def read_key(file: str) -> bytes:
    """Return a file's content without the white space around it, or raise `SettingsError`."""
    try:
        path = Path(file).expanduser()
        key = path.read_bytes().strip() if path.stat().st_size <= _MAX_KEY and path.is_file() else b""
    except (OSError, RuntimeError, ValueError) as error:
        fix = "let the node's user read it" if isinstance(error, PermissionError) else MAKE_KEY
        reason = getattr(error, "strerror", error)
        raise SettingsError(f"link.key_file is {file!r}, which cannot be read ({reason}); {fix}") from None
    if not key:
        raise SettingsError(f"link.key_file is {file!r}, which is no file of 1 to {_MAX_KEY} bytes; {MAKE_KEY}")
    return key


def _ahead(number: int, other: int) -> int:
    """Return by how much a number is ahead of another, around the circle."""
    return (number - other + _NUMBERS // 2) % _NUMBERS - _NUMBERS // 2


@dataclass
class _Run:
    """What has been taken from one run of one peer."""

    newest: int
    heard_at: float
    taken: int = 2**_REORDERING - 1
    """Bit i stands for the number i before the newest. Nothing from before the run was believed can be taken."""

    def take(self, number: int, now: float) -> bool:
        if (ahead := _ahead(number, self.newest)) > 0:
            self.newest, self.taken = number, (self.taken << ahead | 1) % 2**_REORDERING
        elif ahead <= -_REORDERING or self.taken >> -ahead & 1:
            return False
        else:
            self.taken |= 1 << -ahead
        self.heard_at = now
        return True


class Seal:
    """One run of one node."""

    def __init__(self, key: bytes, drop: Drop) -> None:
        self._key, self._drop = key, drop
        self._next = secrets.randbelow(_NUMBERS)
        self._sent_at: deque[float] = deque([-math.inf], maxlen=_REACH)
        """When each of the latest numbers went out."""
        self._runs: list[_Run] = []
        self._asks: deque[int] = deque(maxlen=100)
        self._answers: deque[int] = deque(maxlen=100)

    def close(self, frame: bytes, now: float) -> bytes:
        """Return a frame with its number and tag."""
        return self._sealed(frame, now, greeting=False)

    def open(self, data: bytes, now: float) -> bytes | None:
        """Return the frame within, or None for a greeting and for what is dropped."""
        if (verified := self._verify(data)) is None:
            return None
        body, number, greeting = verified
        self._runs = [run for run in self._runs if now - run.heard_at < _MEMORY]
        run = next((run for run in self._runs if abs(_ahead(number, run.newest)) < _REACH), None)
        if 0 < _ahead(self._next, number) < _REACH or (run and not run.take(number, now)):
            self._drop(REPLAYED)
        elif greeting:
            self._greeted(body, number, run is not None, now)
        elif run:
            return body
        else:
            self._drop(UNCONFIRMED)
            _note(self._asks, number)
        return None

    def peek(self, data: bytes) -> bytes | None:
        """Like `open`, but check only the key: for a listener that sends nothing, and so cannot tell a replay."""
        verified = self._verify(data)
        return None if verified is None or verified[2] else verified[0]

    def greeting_length(self, now: float) -> int:
        """Return the length of the greeting that is due, without its seal; 0 if none is."""
        entries = min(len(self._answers) + len(self._asks), _ENTRIES)
        return 1 + _NUMBER * entries if entries or now - self._sent_at[-1] >= _KEEP_ALIVE else 0

    def greet(self, now: float) -> bytes:
        """Return a sealed greeting: the count of its answers, the numbers that it answers, and those that it asks."""
        answers = [self._answers.popleft() for _ in range(min(len(self._answers), _ENTRIES))]
        asks = [self._asks.popleft() for _ in range(min(len(self._asks), _ENTRIES - len(answers)))]
        body = bytes([len(answers)]) + b"".join(number.to_bytes(_NUMBER, "big") for number in answers + asks)
        return self._sealed(body, now, greeting=True)

    def _greeted(self, body: bytes, number: int, believed: bool, now: float) -> None:
        repeated = [int.from_bytes(body[at : at + _NUMBER], "big") for at in range(1, len(body), _NUMBER)]
        ours = [index for index, each in enumerate(repeated) if self._is_fresh(each, now)]
        if not (believed or ours):
            _note(self._asks, number)
        elif not believed:
            self._runs.append(_Run(number, now))
            _forget(self._asks, number)
        if ours and ours[-1] >= body[0]:
            _note(self._answers, number)

    def _is_fresh(self, number: int, now: float) -> bool:
        back = _ahead(self._next, number)
        return 0 < back <= len(self._sent_at) and now - self._sent_at[-back] <= _FRESH

    def _sealed(self, body: bytes, now: float, *, greeting: bool) -> bytes:
        numbered = body + self._next.to_bytes(_NUMBER, "big")
        self._next = (self._next + 1) % _NUMBERS
        self._sent_at.append(now)
        return numbered + self._tags(numbered)[greeting]

    def _verify(self, data: bytes) -> tuple[bytes, int, bool] | None:
        """Return the body, the number and whether it is a greeting."""
        for greeting, tag in enumerate(self._tags(data[:-_TAG])):
            if hmac.compare_digest(tag, data[-_TAG:]) and len(data) > SEAL:
                return data[:-SEAL], int.from_bytes(data[-SEAL:-_TAG], "big"), bool(greeting)
        self._drop(WRONG_KEY)
        return None

    def _tags(self, numbered: bytes) -> tuple[bytes, bytes]:
        """Return the tag of these bytes as a frame and as a greeting, so that neither can pass for the other."""
        digest = hmac.digest(self._key, numbered, "sha256")
        return digest[:_TAG], digest[_TAG : 2 * _TAG]


def _note(numbers: deque[int], number: int) -> None:
    """Queue the latest number of a run, in place of any earlier one."""
    _forget(numbers, number)
    numbers.append(number)


def _forget(numbers: deque[int], number: int) -> None:
    for each in [each for each in numbers if abs(_ahead(each, number)) < _REACH]:
        numbers.remove(each)
