"""The array types of all annotations, and the tests of a mask."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Quoted, because NumPy 1.21 cannot subscript its scalar types.
Floats = NDArray["np.floating[Any]"]
Ints = NDArray["np.integer[Any]"]
Bools = NDArray[np.bool_]


def every(mask: NDArray[Any]) -> bool:
    """Return `mask.all()`, in a third of its time on a small array."""
    return bool(np.count_nonzero(mask) == mask.size)


def some(mask: NDArray[Any]) -> bool:
    """Return `mask.any()`, likewise."""
    return bool(np.count_nonzero(mask))
