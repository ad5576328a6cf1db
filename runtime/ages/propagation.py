"""Carries the unknowns of the ages through time, and adds up rewards meanwhile.

Each step is a subdiagonal Padé approximant of the exponential, as in the Radau IIA methods. It damps what is too fast
for it (Ehle, 1969), so that the number of steps does not grow with rate × time.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from relc.runtime.ages.equations import ForwardEquations
from relc.runtime.ages.factors import whole_factors
from relc.runtime.ages.rhythms import pade
from relc.runtime.arrays import Array

_DEGREE, _MOST_DENSE = 6, 1000


def _partial_fractions() -> list[tuple[complex, complex]]:
    """One of each conjugate pair of poles, with twice its residue."""
    top, bottom = pade(_DEGREE)
    poles: list[complex] = bottom.roots().tolist()
    fractions = [(pole, complex(2 * top(pole) / bottom.deriv()(pole))) for pole in poles if pole.imag > 0]
    at_zero = -sum(residue / pole for pole, residue in fractions).real  # 1, but for rounding
    return [(pole, residue / at_zero) for pole, residue in fractions]


_FRACTIONS = _partial_fractions()


class Propagation:
    """`rewards` has a row for each reward, with what each unknown earns per unit of time."""

    def __init__(self, equations: ForwardEquations, rewards: Array, steps_in: Callable[[float], int]) -> None:
        self._size, self._rewards, self._steps_in = equations.size, rewards, lru_cache(64)(steps_in)
        self._factors = lru_cache(2)(lambda step: [whole_factors(equations, pole / step) for pole, _ in _FRACTIONS])
        self._matrix = lru_cache(4)(self._new_matrix)
        self.steps = 0  # so far

    def after(self, vector: Array, time: float, repeats: float) -> tuple[Array, Array]:
        """The vector after some time, and each reward earned in it. About `repeats` such times will be asked for."""
        earned = np.zeros(len(self._rewards))
        if not time or not vector.any():
            return vector, earned
        self.steps += (steps := self._steps_in(time))
        if self._size <= min(repeats * steps, _MOST_DENSE):
            moved = self._matrix(time) @ vector
            return moved[: self._size], moved[self._size :]
        for _ in range(steps):
            vector, gain = self._step(vector, time / steps)
            earned += gain
        return vector, earned

    def _step(self, vectors: Array, step: float) -> tuple[Array, Array]:
        moved, integral = np.zeros_like(vectors), np.zeros_like(vectors)
        for (pole, residue), factors in zip(_FRACTIONS, self._factors(step), strict=True):
            term = -residue * factors.solve(vectors + 0j)
            moved += term.real / step
            integral += (term / pole).real
        return moved, self._rewards @ integral

    def _new_matrix(self, time: float) -> Array:
        steps, matrix = self._steps_in(time), np.eye(self._size + len(self._rewards))
        matrix[:, : self._size] = np.vstack(self._step(np.eye(self._size), time / steps))
        return np.linalg.matrix_power(matrix, steps)[:, : self._size].copy()
