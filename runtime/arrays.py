"""The kinds of array that every method passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Real: TypeAlias = float | Array
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

ROUNDING = 1e-14  # the relative error to allow for in what a direct solver returns


def totals(positions: Indices, amounts: Array, size: int) -> Array:
    """The sum of the amounts at each position."""
    sums = np.zeros(size)
    np.add.at(sums, positions, amounts)  # unlike bincount, it does not first copy 32-bit positions
    return sums
