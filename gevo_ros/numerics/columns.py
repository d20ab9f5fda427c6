"""Named tuples of arrays with one row per item, handled as a whole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from gevo_ros.numerics.arrays import Ints, every

Columns = TypeVar("Columns", bound=tuple[Any, ...])


def take(columns: Columns, rows: Ints) -> Columns:
    """Return a copy of these rows."""
    return tuple.__new__(type(columns), [column.take(rows, 0) for column in columns])


def copy(columns: Columns) -> Columns:
    """Return a copy of all rows, in about half the time of `take`."""
    return tuple.__new__(type(columns), [column.copy() for column in columns])


def join(parts: Sequence[Columns]) -> Columns:
    """Return the rows of all parts, in order."""
    if len(parts) == 1:
        return parts[0]
    return tuple.__new__(type(parts[0]), [np.concatenate(same) for same in zip(*parts, strict=True)])


def find(haystack: Ints, needles: Ints) -> Ints:
    """Return where each needle is in the haystack, or -1."""
    if len(haystack) == len(needles) and every(haystack == needles):
        return np.arange(len(needles))
    if not len(haystack):
        return filled(-1, len(needles))
    order = haystack.argsort(kind="stable")
    places: Ints = order[haystack[order].searchsorted(needles, "right") - 1]
    places[haystack[places] != needles] = -1
    return places


def filled(value: int, *shape: int) -> Ints:
    """Return a column of integers that all have one value."""
    return np.full(shape, value, dtype=np.int64)
