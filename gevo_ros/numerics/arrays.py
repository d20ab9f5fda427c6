"""The array types of all annotations, and the test of a mask."""

from typing import Any  # noqa: F401

import numpy as np
from numpy.typing import NDArray

# Quoted, because NumPy 1.21 cannot subscript its scalar types.
Floats = NDArray["np.floating[Any]"]
Ints = NDArray["np.integer[Any]"]
Bools = NDArray[np.bool_]


def every(mask: Bools) -> bool:
    """Return `mask.all()`, in a third of its time on a small array. For `mask.any()` there is `np.count_nonzero`."""
    return bool(np.count_nonzero(mask) == mask.size)
