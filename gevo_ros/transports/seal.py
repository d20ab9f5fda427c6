"""Authenticates frames with the fleet's key, and refuses those that were recorded and sent again.

Each frame ends in a number and a tag. A run of a node counts its frames up from a random number, and a listener takes
each number of a run once. It believes a run only after that has repeated a number that the listener itself sent a
moment ago, which no recording can do. That needs neither a common clock nor anything stored across a restart:

    A starts        greeting                       number 700
    B               greeting: ask 700              number 51      A now believes B from 51 on
    A               greeting: answer 51            number 701     B now believes A from 701 on
    A               estimates                      number 702

The belief lasts for `_BELIEF` from when the repeated number was sent, so the listener asks again before then. Frames
alone renew nothing, or a recording could be fed to it ever later, a frame at a time.

Times are seconds on a monotonic clock.
"""

from __future__ import annotations

import hmac
import math
import secrets
from collections import deque
from dataclasses import dataclass
from typing import Final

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
_BELIEF: Final = 35.0
"""The most seconds that a frame can be held back. A silent run is forgotten after as long; it must exceed `_FRESH`."""
_RENEWAL: Final = 15.0
"""Seconds into a belief at which the run is asked again. From half of that, it is asked along with others."""
_RETRY: Final = 1.0
"""Seconds until an unanswered question is asked again."""


def _ahead(number: int, other: int) -> int:
    """Return by how much a number is ahead of another, around the circle."""
    return (number - other + _NUMBERS // 2) % _NUMBERS - _NUMBERS // 2


def _same_run(number: int, other: int) -> bool:
    return abs(_ahead(number, other)) < _REACH


@dataclass
class _Run:
    """What has been taken from one run of one peer."""

    newest: int
    heard_at: float
    taken: int = 1
    """Bit i stands for the number i before the newest."""
    live_at: float = -math.inf
    """Every frame that can still be taken was made after this time."""
    asked_at: float = -math.inf

    def is_believed(self, now: float) -> bool:
        return now - self.live_at < _BELIEF

    def prove(self, number: int, live_at: float) -> None:
        """Note that a number was made after a time. Those before it may be older, and are refused from now on."""
        self.taken |= 2**_REORDERING - 2 ** _ahead(self.newest, number)
        self.live_at = max(self.live_at, live_at)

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
        self._runs = [run for run in self._runs if now - run.heard_at < _BELIEF]
        run = next((run for run in self._runs if _same_run(number, run.newest)), None)
        if 0 < _ahead(self._next, number) < _REACH or (run and not run.take(number, now)):
            self._drop(REPLAYED)
        elif greeting:
            self._greeted(body, number, run, now)
        elif run and run.is_believed(now):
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
        self._renew(now)
        entries = min(len(self._answers) + len(self._asks), _ENTRIES)
        return 1 + _NUMBER * entries if entries or now - self._sent_at[-1] >= _KEEP_ALIVE else 0

    def greet(self, now: float) -> bytes:
        """Return a sealed greeting: the count of its answers, the numbers that it answers, and those that it asks."""
        answers = [self._answers.popleft() for _ in range(min(len(self._answers), _ENTRIES))]
        asks = [self._asks.popleft() for _ in range(min(len(self._asks), _ENTRIES - len(answers)))]
        for run in self._runs:
            if any(_same_run(run.newest, number) for number in asks):
                run.asked_at = now
        body = bytes([len(answers)]) + b"".join(number.to_bytes(_NUMBER, "big") for number in answers + asks)
        return self._sealed(body, now, greeting=True)

    def _renew(self, now: float) -> None:
        """Ask the runs whose belief is ageing, several at once where possible, so that a fleet needs few greetings."""
        runs = [run for run in self._runs if now - run.heard_at < _FRESH and now - run.asked_at >= _RETRY]
        if self._answers or self._asks or any(now - run.live_at >= _RENEWAL for run in runs):
            for run in runs:
                if now - run.live_at >= _RENEWAL / 2:
                    _note(self._asks, run.newest)

    def _greeted(self, body: bytes, number: int, run: _Run | None, now: float) -> None:
        repeated = [int.from_bytes(body[at : at + _NUMBER], "big") for at in range(1, len(body), _NUMBER)]
        ours = [index for index, each in enumerate(repeated) if self._is_fresh(each, now)]
        if not ours:
            if run is None or not run.is_believed(now):
                _note(self._asks, number)
            return
        if run is None:
            self._runs.insert(0, run := _Run(number, now))
        run.prove(number, self._sent_at[-_ahead(self._next, repeated[ours[-1]])])
        _forget(self._asks, number)
        if ours[-1] >= body[0]:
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
    for place, each in enumerate(numbers):
        if _same_run(each, number):
            numbers[place] = number
            return
    numbers.append(number)


def _forget(numbers: deque[int], number: int) -> None:
    for each in [each for each in numbers if _same_run(each, number)]:
        numbers.remove(each)
