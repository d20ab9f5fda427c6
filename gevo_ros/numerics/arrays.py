"""The array types of all annotations."""

from typing import Any  # noqa: F401

import numpy as np
from numpy.typing import NDArray

# Quoted, because NumPy 1.21 cannot subscript its scalar types.
Floats = NDArray["np.floating[Any]"]
Ints = NDArray["np.integer[Any]"]
Bools = NDArray[np.bool_]
