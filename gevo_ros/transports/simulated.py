"""Several agents on one simulated radio, in simulated time. Bag replay and the simulator both run on it."""

from __future__ import annotations

import heapq
import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from gevo_ros.values import Frame, Output, Packet, nanoseconds


class Member(Protocol):
    """An `Agent`, or something that wraps one."""

    @property
    def due(self) -> int:
        """When `step` next has work."""

    def step(self, now: int) -> Output:
        """Do the work that is due."""

    def hear(self, packet: Packet | Frame, now: int) -> None:
        """Take a packet from the link."""


@dataclass(frozen=True)
class Radio:
    """The faults of the link, drawn separately for each sender and listener."""

    loss: float = 0.0
    """Share of packets lost."""
    burst: float = 1.0
    """Mean number of packets lost in a row; 1 makes losses independent."""
    delay: float = 0.0
    """Seconds."""
    jitter: float = 0.0
    """Up to this many seconds of further delay, which reorders packets."""
    duplicates: float = 0.0
    """Share of packets delivered twice."""
    seed: int = 0


class Fleet:
    """Steps each member when it is due and carries its packets to the others."""

    def __init__(self, members: Sequence[Member], radio: Radio, start: int) -> None:
        """Begin at time `start`, with nothing in the air."""
        self._members = members
        self._radio = radio
        self._now = start
        self._random = random.Random(radio.seed)
        self._in_flight: list[tuple[int, int, int, Packet | Frame]] = []
        self._serial = itertools.count()
        self._fading: set[tuple[int, int]] = set()

    def advance(self, until: int) -> Iterator[tuple[int, int, Output]]:
        """Run everything that is due before `until`, and yield each step's time, member and output.

        Members that are due together all step before any hears another, as on a real link.
        """
        while True:
            dues = [member.due for member in self._members]
            step = max(min(dues), self._now)
            if self._in_flight and self._in_flight[0][0] < min(step, until):
                self._now, _, listener, packet = heapq.heappop(self._in_flight)
                self._members[listener].hear(packet, self._now)
            elif step < until:
                self._now = step
                for index, member in enumerate(self._members):
                    if dues[index] <= step:
                        output = member.step(step)
                        for packet in output.packets:
                            self._broadcast(index, packet)
                        yield step, index, output
            else:
                self._now = max(self._now, until)
                return

    def _broadcast(self, sender: int, packet: Packet | Frame) -> None:
        radio = self._radio
        for listener in range(len(self._members)):
            if listener != sender and not self._lost((sender, listener)):
                for _ in range(1 + (self._random.random() < radio.duplicates)):
                    arrival = self._now + nanoseconds(radio.delay + radio.jitter * self._random.random())
                    heapq.heappush(self._in_flight, (arrival, next(self._serial), listener, packet))

    def _lost(self, link: tuple[int, int]) -> bool:
        """Draw from a two-state Markov chain with the given share of losses and at least the given burst length."""
        loss = self._radio.loss
        if loss <= 0 or loss >= 1:
            return loss >= 1
        stay = max(loss, 1 - 1 / self._radio.burst)
        lost = self._random.random() < (stay if link in self._fading else loss * (1 - stay) / (1 - loss))
        (self._fading.add if lost else self._fading.discard)(link)
        return lost
