"""A track's one identity: the number under which this robot both publishes it and speaks of it on the link.

A track is fixed by its origin, the measurement that began it, and numbered when it first leaves the agent, so clutter
uses up no numbers. Late data can make it begin from another measurement. That origin is then an alias of the first.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import repeat

import numpy as np

from gevo_ros.numerics.arrays import Ints, every, some

_NUMBERS = 2**32 - 1
"""A limit: `Track.id` has 32 bits, and 0 is not used."""


class Identities:
    """Numbers tracks from 1, such that no two that live at once are the same modulo `modulus`, as the link has them."""

    def __init__(self, modulus: int) -> None:
        self._modulus, self._last = modulus, 0
        self.forget()

    def forget(self) -> None:
        """Start afresh, but never give a number twice."""
        self._numbers: dict[int, int] = {}
        self._older: dict[int, int] = {}

    def known(self, origins: Ints) -> Ints:
        """Return the numbers of the tracks with these origins, or 0 for one that has none yet."""
        return np.fromiter(map(self._numbers.get, origins.tolist(), repeat(0)), np.int64, len(origins))

    def number(self, origins: Ints, rows: Ints) -> Ints:
        """Return the numbers of some `rows` of a table with these origins, giving one to those that have none."""
        numbers = self.known(origins[rows])
        if every(numbers) and len(set(numbers.tolist())) == len(numbers):
            return numbers
        living, given = {number % self._modulus for number in self.known(origins).tolist() if number}, {0}
        for index, (origin, number) in enumerate(zip(origins[rows].tolist(), numbers.tolist(), strict=True)):
            if number in given:  # Or late data has parted what was one track.
                numbers[index] = self._numbers[origin] = self._next(living)
            given.add(number)
        return numbers

    def rejoin(self, before: Ints, after: Ints, living: Ints) -> None:
        """Learn from measurements that went to the tracks with the origins `before`, and after a rewind to others."""
        if not some(changed := (before != after) & (before >= 0) & (after >= 0)):
            return
        held = set(self.known(living).tolist())
        for old, new in zip(before[changed].tolist(), after[changed].tolist(), strict=True):
            number = self._numbers.get(old, 0)
            if number and number not in held and new not in self._numbers:
                self._numbers[new] = number
                held.add(number)

    def retain(self, living: Iterable[int]) -> None:
        """Forget the origins that were neither `living` nor new at this call or the last. No rewind goes so far."""
        living = set(living)
        kept = {key: value for key, value in self._numbers.items() if key in living or key not in self._older}
        self._older = {key: value for key, value in kept.items() if key not in living}
        self._numbers = kept

    def _next(self, living: set[int]) -> int:
        self._last = self._last % _NUMBERS + 1
        while self._last % self._modulus in living:
            self._last = self._last % _NUMBERS + 1
        return self._last
