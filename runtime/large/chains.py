"""The stationary vector of a large Markov chain, by the method that suits its shape."""

from contextlib import suppress

import numpy as np

from relc.runtime.errors import NotConverged, NumericError, TooMuchFill
from relc.runtime.large.iteration import iterate
from relc.runtime.large.sweeps import inflows, sweep_chain, widest_level
from relc.runtime.laws import Array
from relc.runtime.process import ROUNDING, Indices, Stationary, totals

FULL_BUDGET, SHORT_BUDGET = 6e10, 3e9  # edges visited: about a minute, and a few seconds
_NARROW, _MANAGEABLE = 300, 4000  # widths up to which elimination is the first choice, and the second


def stationary_large(size: int, source: Indices, target: Indices, weight: Array, root: int) -> Stationary:
    """Elimination is exact however stiff the chain, but fills in where it is wide. There, iteration does well."""
    system = _Chain(size, source, target, weight)
    width = widest_level(system.inflows.first, system.inflows.source, root)
    if width <= _NARROW or len(source) <= 2.5 * size:
        with suppress(TooMuchFill):
            return _eliminated(system)
    try:
        system.time[root] = 1.0
        system.sweep(root)
        error = iterate(system, SHORT_BUDGET if width <= _MANAGEABLE // 4 else FULL_BUDGET)
    except NotConverged as failure:
        with suppress(TooMuchFill):
            if width <= _MANAGEABLE:
                return _eliminated(system)
        raise NumericError(f"{failure}, and the chain is too wide to eliminate; `relc simulate` may serve") from None
    return Stationary(system.time, error, "Gauss-Seidel iteration")


def _eliminated(system: "_Chain") -> Stationary:
    from relc.runtime.large.factoring import stationary_sparse

    weights = stationary_sparse(len(system.time), system.source, system.target, system.weight)
    return Stationary(weights, ROUNDING * np.sqrt(len(weights)) / 10, "sparse elimination")


class _Chain:
    def __init__(self, size: int, source: Indices, target: Indices, weight: Array) -> None:
        self.source, self.target, self.weight = source, target, weight
        self.inflows = inflows(size, source, target, weight)
        with np.errstate(divide="ignore"):
            self._stay = 1 / totals(self.inflows.source, self.inflows.weight, size)
        self.time = np.zeros(size)
        self.cost = 2.0 * (len(source) + 2 * size) + 20_000

    def sweep(self, pinned: int = -1) -> None:
        for step in (1, -1):
            sweep_chain(*self.inflows, self._stay, self.time, pinned, step)

    def scale(self, factors: Array | float) -> None:
        self.time *= factors

    def flow(self) -> Array:
        return self.time[self.source] * self.weight
