"""A robot's end of a `udp` or `serial` link: its channel, its seal and its state."""

from __future__ import annotations

import math
import random
import select
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Final

from gevo_ros.outputs.diagnostics import ERROR, OK, WARN, Diagnostic
from gevo_ros.settings import LinkSettings
from gevo_ros.transports.channel import DAMAGED, FULL, Channel, Drop
from gevo_ros.transports.keys import key_warnings, read_key
from gevo_ros.transports.seal import REPLAYED, UNCONFIRMED, WRONG_KEY, Seal
from gevo_ros.transports.udp import Udp, port_warnings
from gevo_ros.values import Frame

_GREETING_SHARE: Final = 0.25
"""Of the budget, at the most. More makes a thin link start sooner, and lets a replayed recording waste more of it."""
_GREETING_SPREAD: Final = 0.1
"""Seconds over which greetings are scattered, so that the answers to one do not collide."""
_LASTING, _RECENT = 2.0, 5.0
"""Drops are a fault once they have gone on for the first of these times, until they stop for the second, in seconds."""
_ADVICE: Final = {
    FULL: "frames cannot leave fast enough; lower link.bytes_per_second, or check that every host is in reach",
    DAMAGED: "only damaged frames come; check the baud rate in link.address, and the radios' settings",
    WRONG_KEY: "frames come with a wrong key or none; give every robot the same link.key_file",
    REPLAYED: "frames come twice; something repeats or replays them",
    UNCONFIRMED: "a sender does not answer; its frames are replayed, or it cannot hear this robot: check link.address",
}


class Link:
    """Sends and receives frames, and never blocks. Call `receive` and `greet` at least five times a second."""

    def __init__(self, settings: LinkSettings, drop: Drop, clock: Callable[[], float] = time.monotonic) -> None:
        """Take the transport, address and key. A port that cannot be opened is tried again, and shows in `diagnose`.

        Raises:
            SettingsError: The address or the key file is bad.
        """
        self._settings, self._on_drop, self._clock = settings, drop, clock
        self._drops: Counter[str] = Counter()
        self._streaks: dict[str, tuple[float, float]] = {}
        self._sent = self._heard = 0
        self._heard_at = self._greeted_until = -math.inf
        self._greet_at = math.inf
        key = read_key(settings.key_file) if settings.key_file else b""
        self._seal = Seal(key, self._drop) if key else None
        self._channel = _channel(settings, self._drop)
        clashes = port_warnings(settings.address) if settings.transport == "udp" else []
        self.warning = ". Also, ".join([*key_warnings(settings.key_file, key), *clashes])
        """What to tell the user once."""

    @property
    def problem(self) -> str:
        """Why the port does not work, and the fix; empty if it works."""
        return self._channel.problem

    @property
    def patience(self) -> float:
        """Seconds until `greet` has work."""
        return self._greet_at - self._clock()

    def fileno(self) -> int | None:
        """Return the descriptor that turns readable when something comes, if the port is open."""
        return self._channel.fileno()

    def send(self, frame: Frame) -> None:
        """Send a frame that the budget has paid for."""
        now = self._clock()
        self._sent += 1
        self._channel.write(self._seal.close(frame.data, now) if self._seal else frame.data, now)

    def receive(self, *, passive: bool = False) -> list[Frame]:
        """Return the peers' frames. A `passive` listener never greets, and so takes replayed frames too."""
        now = self._clock()
        frames = []
        for data in self._channel.poll(now):
            self._heard_at = now
            body = data if self._seal is None else self._seal.peek(data) if passive else self._seal.open(data, now)
            if body is not None:
                frames.append(Frame(body))
        self._heard += len(frames)
        return frames

    def greet(self, budget: float, pay: Callable[[int], bool]) -> None:
        """Send the seal's greeting, if one is due and `pay` finds room for its cost in the budget."""
        now = self._clock()
        if self._seal is None or self.fileno() is None or not (length := self._seal.greeting_length(now)):
            self._greet_at = math.inf
        elif self._greet_at == math.inf:
            self._greet_at = max(now, self._greeted_until) + random.uniform(0, _GREETING_SPREAD)
        elif now >= self._greet_at:
            if pay(cost := self._settings.carriage.cost(length)):
                self._channel.write(self._seal.greet(now), now)
                self._greeted_until = now + (cost / (_GREETING_SHARE * budget) if budget else 0.0)
                self._greet_at = math.inf
            else:
                self._greet_at = now + _GREETING_SPREAD

    def diagnose(self, link: Diagnostic) -> Diagnostic:
        """Add the transport's state to the agent's account of the link."""
        now, settings = self._clock(), self._settings
        faults = [
            _ADVICE[reason]
            for reason, (first, last) in self._streaks.items()
            if reason in _ADVICE and last - first >= _LASTING and now - last <= _RECENT
            if reason != DAMAGED or now - self._heard_at > _RECENT
        ]
        values = {
            "transport": settings.transport,
            "address": settings.address,
            "state": "down" if self.problem else "up",
            "authenticated": "yes" if self._seal else "no",
            "frames sent": str(self._sent),
            "frames heard": str(self._heard),
            **{f"dropped: {reason}": str(count) for reason, count in sorted(self._drops.items())},
        }
        level = max(link.level, ERROR if self.problem else WARN if faults else OK)
        return Diagnostic(link.name, level, self.problem or "; ".join(faults) or link.message, link.values | values)

    def close(self) -> None:
        """Let go of the port."""
        self._channel.close()

    def _drop(self, reason: str) -> None:
        now = self._clock()
        first, last = self._streaks.get(reason, (now, now))
        self._streaks[reason] = first if now - last <= _RECENT else now, now
        self._drops[reason] += 1
        self._on_drop(reason)


def _channel(settings: LinkSettings, drop: Drop) -> Channel:
    if settings.transport == "udp":
        return Udp(settings.address, drop)
    from gevo_ros.transports.serial_port import SerialPort

    return SerialPort(settings.address, drop)


def listen(settings: LinkSettings, stop: Callable[[], bool] = lambda: False) -> Iterator[Frame | str]:
    """Yield each frame on a radio, and a line of text for each drop and new problem, until `stop`. It sends nothing.

    Raises:
        SettingsError: The address or the key file is bad.
    """
    drops: list[str] = []
    problem = ""
    with closing(Link(settings, drops.append)) as link:
        while not stop():
            yield from link.receive(passive=True)
            yield from (f"dropped: {reason}" for reason in drops)
            drops.clear()
            if link.problem and link.problem != problem:
                yield link.problem
            problem, descriptor = link.problem, link.fileno()
            select.select([] if descriptor is None else [descriptor], [], [], 0.1)
