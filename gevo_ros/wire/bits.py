"""Integers to bits and back: single numbers, tables whose columns hold like values, and fields of one width.

Bits are kept as a string of 0 and 1, which Python slices quickly and NumPy reads as an array. docs/wire_format_2.md
defines the codes.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Final

import numpy as np

from gevo_ros.numerics.arrays import Ints

WIDEST: Final = 56
"""Bits in any number, so that sums of a few fit in 64."""
_ZERO = ord("0")


@lru_cache(maxsize=4096)
def number(value: int) -> str:
    """Return the Elias delta code of value + 1."""
    digits = f"{value + 1:b}"
    length = f"{len(digits):b}"
    return "0" * (len(length) - 1) + length + digits[1:]


def signed(value: int) -> str:
    """Return the code of an integer of either sign: 0, 1, -1, 2, -2 are the numbers 0 to 4."""
    return number(2 * value - 1 if value > 0 else -2 * value)


def text(value: bytes) -> str:
    """Return the number of bytes, then the bytes."""
    return number(len(value)) + "".join(f"{byte:08b}" for byte in value)


def fields(values: Ints, widths: list[int]) -> str:
    """Return the lowest bits of each column of `values`, (k, c), row after row."""
    columns, shifts, _ = _places(*widths)
    return ((values.take(columns, 1) >> shifts & 1) + _ZERO).astype(np.uint8).tobytes().decode()


def table(values: Ints, *, short: bool = False) -> str:
    """Return a base for each column of `values`, (k, c), and a Rice code of how each row differs from them.

    The base is the median; or if the table is to be `short`, 0 where that takes fewer bits.
    """
    count = len(values)
    if count == 1:
        return "".join(map(signed, values[0].tolist()))
    middle = median(values)
    if short:
        means = (np.abs(values).sum(axis=0) + count) / (np.abs(values - middle).sum(axis=0) + count)
        middle = middle * (count * np.log2(means) > 1.5 * np.log2(2 * np.abs(middle) + 1) + 1) if count < 32 else middle
    folded = fold(values - middle)
    totals = folded.sum(axis=0)
    spreads = [total and max(((2 * total + count) // (2 * count)).bit_length(), 1) for total in totals.tolist()]
    head = "".join(signed(base) + number(spread) for base, spread in zip(middle.tolist(), spreads, strict=True))
    if not (widths := [spread - 1 for spread in spreads if spread]):
        return head
    folded = folded[:, totals > 0]
    ends = ((folded >> widths) + 1).cumsum()
    unary = np.full(ends[-1], _ZERO, dtype=np.uint8)
    unary[ends - 1] += 1
    return head + fields(folded, widths) + unary.tobytes().decode()


def median(values: Ints) -> Ints:
    """Return the middle value of each column, or the higher of the two."""
    middle: Ints = np.sort(values, axis=0)[len(values) // 2]
    return middle


def fold(values: Ints) -> Ints:
    """Return 0, 1, -1, 2, -2 as 0 to 4."""
    folded: Ints = 2 * np.abs(values) - (values > 0)
    return folded


def unfold(values: Ints) -> Ints:
    """Undo `fold`."""
    unfolded: Ints = -(values >> 1 ^ -(values & 1))
    return unfolded


def as_bytes(bits: str) -> bytes:
    """Return the bits, first bit highest, with zeros up to a whole byte."""
    return (int(bits, 2) << -len(bits) % 8).to_bytes((len(bits) + 7) // 8, "big")


class Reader:
    """Reads what the functions above write. Every method raises ValueError if the bits do not hold it."""

    def __init__(self, data: bytes) -> None:
        self._bits, self._at = f"{int.from_bytes(data, 'big'):0{8 * len(data)}b}" if data else "", 0
        self._array = np.unpackbits(np.frombuffer(data, np.uint8))

    @property
    def finished(self) -> bool:
        """Whether only the zeros that fill the last byte are left."""
        return len(self._bits) - self._at < 8 and "1" not in self._bits[self._at :]

    def number(self, most: int = 2**WIDEST) -> int:
        """Read a number from 0 to `most`."""
        bits, at = self._bits, self._at
        if (first := bits.find("1", at)) == at:  # Most numbers are 0.
            self._at = at + 1
            return 0
        middle = 2 * first - at + 1
        if first < 0 or (length := int(bits[first:middle], 2)) > WIDEST:
            raise ValueError("a number is cut short or too long")
        self._at = end = middle + length - 1
        if end > len(bits):
            raise ValueError("the frame is cut short")
        if (value := int("1" + bits[middle:end], 2) - 1) > most:
            raise ValueError(f"a number is {value}, where at most {most} is allowed")
        return value

    def signed(self, most: int = 2**WIDEST) -> int:
        """Read an integer from -most to most."""
        value = self.number(2 * most)
        return (value + 1) // 2 if value % 2 else -value // 2

    def text(self, most: int) -> bytes:
        """Read up to `most` bytes."""
        count = self.number(most)
        return np.packbits(self._array[self._skip(8 * count)]).tobytes()

    def fields(self, count: int, widths: list[int]) -> Ints:
        """Read `count` rows of fields."""
        _, shifts, weights = _places(*widths)
        values: Ints = self._array[self._skip(count * len(shifts))].reshape(count, len(shifts)) @ weights
        return values

    def table(self, count: int, columns: int) -> Ints:
        """Read a table of `count` rows."""
        head = [(self.signed(), self.number(WIDEST) if count > 1 else 0) for _ in range(columns)]
        values = np.array([[base for base, _ in head]], dtype=np.int64).repeat(count, axis=0)
        if varying := [column for column, (_, spread) in enumerate(head) if spread]:
            widths = [head[column][1] - 1 for column in varying]
            low = self.fields(count, widths)
            ends = self._array[self._at :].nonzero()[0][: low.size]
            if len(ends) < low.size:
                raise ValueError("a table is cut short")
            self._at += int(ends[-1]) + 1
            ends[1:] -= ends[:-1] + 1
            high = ends.reshape(low.shape)
            if np.count_nonzero(high >> [WIDEST - width for width in widths]):
                raise ValueError("a number in a table is too long")
            values[:, varying] += unfold(high << widths | low)
        return values

    def _skip(self, count: int) -> slice:
        self._at += count
        if self._at > len(self._bits):
            raise ValueError("the frame is cut short")
        return slice(self._at - count, self._at)


@lru_cache(maxsize=16)
def _places(*widths: int) -> tuple[Ints, Ints, Ints]:
    """Return the column and the place of each bit in a row of fields, highest bit first, and its weight in each."""
    columns = np.repeat(np.arange(len(widths)), widths)
    shifts = np.cumsum(widths)[columns] - 1 - np.arange(len(columns))
    return columns, shifts, (columns[:, None] == np.arange(len(widths))) << shifts[:, None]
