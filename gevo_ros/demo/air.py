"""Simulated telemetry radios: pseudo-terminals that share one half-duplex channel, in real time."""

from __future__ import annotations

import heapq
import os
import random
import select
import tempfile
import threading
import time
import tty
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Final, NamedTuple

BAUD: Final = 57600
_PIECE: Final = 8
"""Bytes that cross the air together. They are lost together in a collision."""
_LOOK: Final = 0.02


class _Piece(NamedTuple):
    end: float
    start: float
    sender: int
    data: bytes


class Air:
    """Radios that send whatever they are given at once, with no carrier sense. Use it in a `with` block.

    Bytes that overlap in time reach the listeners as noise, and a radio hears nothing while it sends.
    """

    def __init__(self, radios: int, rate: float = 2000.0, damage: float = 1 / 2000, seed: int = 0) -> None:
        """Carry `rate` bytes a second in all, and change each byte for each listener with probability `damage`."""
        self.written = [0] * radios
        """Bytes, by each radio."""
        self.delimiters = [0] * radios
        """Those that were zeros, of which a frame has two."""
        self.collided = 0
        """Bytes."""
        self._rate, self._damage, self._random = rate, damage, random.Random(seed)
        self._folder = tempfile.TemporaryDirectory(prefix="gevo_")
        self._terminals: dict[int, tuple[int, int]] = {}
        self._busy_until = [0.0] * radios
        self._flying: list[_Piece] = []
        self._landed: deque[_Piece] = deque(maxlen=4 * radios)
        self._lock, self._open = threading.Lock(), True
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Air:
        for radio in range(len(self.written)):
            self.plug(radio)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._open = False
        self._thread.join()
        for radio in list(self._terminals):
            self.unplug(radio)
        self._folder.cleanup()

    def address(self, radio: int) -> str:
        """Return a radio's `link.address`."""
        return f"{self._device(radio)}:{BAUD}"

    def plug(self, radio: int) -> None:
        """Make a radio's device appear."""
        ours, theirs = os.openpty()  # Theirs stays open here too, or ours would read as hung up until a node opens it.
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._device(radio).symlink_to(os.ttyname(theirs))
        with self._lock:
            self._terminals[radio] = ours, theirs

    def unplug(self, radio: int) -> None:
        """Take a radio's device away, as pulling its USB plug does."""
        self._device(radio).unlink()
        with self._lock:
            for descriptor in self._terminals.pop(radio):
                os.close(descriptor)

    def _device(self, radio: int) -> Path:
        return Path(self._folder.name, f"radio{radio}")

    def _run(self) -> None:
        while self._open:
            with self._lock:
                now = time.monotonic()
                for radio, (ours, _) in self._terminals.items():
                    with suppress(BlockingIOError):
                        self._transmit(radio, os.read(ours, 4096), now)
                while self._flying and self._flying[0].end <= now:
                    self._land(heapq.heappop(self._flying))
                descriptors = [ours for ours, _ in self._terminals.values()]
            with suppress(OSError):  # One was unplugged just now.
                select.select(descriptors, [], [], min(self._flying[0].end - now, _LOOK) if self._flying else _LOOK)

    def _transmit(self, radio: int, data: bytes, now: float) -> None:
        self.written[radio] += len(data)
        self.delimiters[radio] += data.count(0)
        for at in range(0, len(data), _PIECE):
            start, piece = max(now, self._busy_until[radio]), data[at : at + _PIECE]
            self._busy_until[radio] = start + len(piece) / self._rate
            heapq.heappush(self._flying, _Piece(self._busy_until[radio], start, radio, piece))

    def _land(self, piece: _Piece) -> None:
        self._landed.append(piece)
        others = (*self._flying, *self._landed)
        senders = {other.sender for other in others if other.start < piece.end and piece.start < other.end}
        self.collided += len(piece.data) * (len(senders) > 1)
        damage, draw = 1.0 if len(senders) > 1 else self._damage, self._random
        for radio, (ours, _) in self._terminals.items():
            if radio not in senders:
                heard = bytes(byte ^ draw.randrange(1, 256) if draw.random() < damage else byte for byte in piece.data)
                with suppress(BlockingIOError):
                    os.write(ours, heard)
