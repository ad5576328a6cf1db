"""Dense chains, by Grassmann-Taksar-Heyman elimination (Operations Research 33, 1985).

A pivot is the sum of a state's other exits, so nothing is ever subtracted and every entry keeps its digits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.errors import Unanswerable

NEGLIGIBLE = 1e-295  # below this a double has begun to lose digits
OUT_OF_RANGE = "the answer rests on chances below 1e-295, which floating-point numbers cannot hold"


def stationary_dense(rates: Array) -> Array:
    """A multiple of the stationary vector of an irreducible chain of rates or chances. Overwrites `rates`."""
    size = len(rates)
    order = np.arange(size)
    pivots = np.ones(size)
    root_is_trapped = False
    for last in range(size - 1, 0, -1):
        if rates[last, :last].sum() < NEGLIGIBLE and not root_is_trapped:
            # Its exits have underflowed, so it holds all the weight: let it be the state that stays.
            for swapped in (rates, rates.T, order):
                swapped[[0, last]] = swapped[[last, 0]]
            root_is_trapped = True
        pivots[last] = rates[last, :last].sum()
        if pivots[last] < NEGLIGIBLE:
            raise Unanswerable(OUT_OF_RANGE)
        sources, targets = np.flatnonzero(rates[:last, last]), np.flatnonzero(rates[last, :last])
        if len(sources):
            rows, columns = slice(sources[0], sources[-1] + 1), slice(targets[0], targets[-1] + 1)
            rates[rows, columns] += np.outer(rates[rows, last], rates[last, columns] / pivots[last])
    weights = np.empty(size)
    weights[order] = _substitute_back(rates, pivots)
    return weights


def block_inverse(moves: Any, exits: Any, stay: Callable[[int, Any, Any], Any] | None = None, first: int = 0) -> Any:
    """The mean times (-Q)^-1 of chains along the last axes, from the moves between their states and their exits.

    `stay` may invert a pivot in its own way, from the state's number, its loop and the sum of its other exits.
    """
    half = exits.shape[-1] // 2
    if half == 0:
        return (stay(first, moves[..., 0], exits) if stay else 1 / exits)[..., None]
    out, back = moves[..., :half, half:], moves[..., half:, :half]
    early = block_inverse(moves[..., :half, :half], exits[..., :half] + out.sum(axis=-1), stay, first)
    crossing, returning = early @ out, back @ early
    later_exits = exits[..., half:] + (returning @ exits[..., :half, None])[..., 0]
    late = block_inverse(moves[..., half:, half:] + back @ crossing, later_exits, stay, first + half)
    inverse = np.empty(moves.shape, late.dtype)
    inverse[..., half:, half:] = late
    inverse[..., :half, half:] = crossing @ late
    inverse[..., half:, :half] = late @ returning
    inverse[..., :half, :half] = early + inverse[..., :half, half:] @ returning
    return inverse


def _substitute_back(rates: Array, pivots: Array) -> Array:
    # Exponents are kept apart, since the weights may fall below the range of doubles and then rise again.
    size = len(rates)
    mantissas, exponents = np.zeros(size), np.zeros(size, dtype=np.int64)
    mantissas[0] = 1.0
    for state in range(1, size):
        inflows, scales = np.frexp(mantissas[:state] * rates[:state, state])
        if inflows.any():
            scales = scales + exponents[:state]
            top = scales[inflows > 0].max()
            mantissas[state], extra = np.frexp(np.ldexp(inflows, scales - top).sum() / pivots[state])
            exponents[state] = top + extra
    return np.ldexp(mantissas, exponents - exponents.max())
