"""Methods for the stationary vector of a Markov chain."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relc.runtime.arrays import ROUNDING, Array
from relc.runtime.chains.elimination import stationary_dense
from relc.runtime.choice import EDGE, Method
from relc.runtime.errors import NotApplicable, OverBudget
from relc.runtime.problems import ChainProblem
from relc.runtime.process.process import Balance

_MOST_DENSE_STATES = 5000  # 200 MB
_USUAL_SWEEPS = 400  # until an iteration has settled, and settled again after its disturbance


class _ChainMethod(Method):
    solves = ChainProblem
    problem: ChainProblem

    def _balance(self, time: Array, error: float) -> Balance:
        process = self.problem.process
        return Balance(time, time[process.source] * process.weight, error)

    def _iteration_cost(self) -> float:
        size, edges = self.problem.process.size, len(self.problem.process.source)
        # Sweeps cross a plane grid, with its four edges a state, more slowly than a chain of more dimensions.
        return _USUAL_SWEEPS * (4 if edges < 4.5 * size else 1) * (edges + 6 * size + 30_000) * EDGE


class DenseElimination(_ChainMethod):
    """Up to 5,000 states."""

    name = "elimination"

    def cost(self) -> float:
        if (size := self.problem.process.size) > _MOST_DENSE_STATES:
            raise NotApplicable(f"takes at most {_MOST_DENSE_STATES:,} states, not {size:,}")
        return 4e-5 * size + 0.15 * EDGE * size**3  # a few calls of numpy for each state, and a band that fills in

    def answer(self, budget: float) -> Balance:
        process = self.problem.process
        rates = np.zeros((process.size, process.size))
        np.add.at(rates, (process.source, process.target), process.weight)
        return self._balance(stationary_dense(rates), ROUNDING)


class SparseElimination(_ChainMethod):
    """A chain that is narrow enough for its fill to fit in memory."""

    name, title = "sparse-elimination", "sparse elimination"

    def cost(self) -> float:
        return LOAD_LOOPS + 100 * EDGE * len(self.problem.process.source)  # at best, and until it has looked

    def answer(self, budget: float) -> Balance:
        for cost in self._costs:
            if cost > budget:
                raise OverBudget("eliminating the chain's states would take too long", cost, spent=0)
        return self._balance(self.problem.large.eliminated(), ROUNDING * max(1, self.problem.process.size**0.5 / 10))

    @cached_property
    def _costs(self) -> Iterator[float]:
        return self.problem.large.elimination_costs(self._iteration_cost())


class GaussSeidel(_ChainMethod):
    """Any chain, unless its parts exchange too rarely."""

    name, title = "gauss-seidel", "Gauss-Seidel iteration"

    def cost(self) -> float:
        return LOAD_LOOPS + self._iteration_cost()

    def answer(self, budget: float) -> Balance:
        return self._balance(*self.problem.large.iterated(budget))
