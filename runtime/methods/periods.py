"""Methods for one period: general clocks run while a small Markov chain moves."""

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.choice import FLOP, Method
from relc.runtime.errors import NotApplicable
from relc.runtime.periods.common_age import Integration, integrate_period
from relc.runtime.periods.one_clock import period
from relc.runtime.periods.races import chain_arrays, tied, uniformized_race
from relc.runtime.problems import PeriodProblem


class _PeriodMethod(Method):
    solves = PeriodProblem
    problem: PeriodProblem


class PoissonSeries(_PeriodMethod):
    """One clock, or a race that the first to end closes."""

    name = "series"

    def cost(self) -> float:
        laws, chain = self.problem.laws, self.problem.chain
        if any(len(clocks) < len(laws) for clocks in chain.running):
            raise NotApplicable("takes no clocks that end one by one")
        if tied(laws):
            raise NotApplicable("takes no clocks that can end together")
        # A race has many more nodes, since it is cut at the landmarks of every law.
        return (0.002 if len(laws) == 1 else 0.05) + 200 * len(laws) * FLOP * len(chain.exits) ** 3

    def answer(self, budget: float) -> Array:
        laws, arguments = self.problem.laws, (*chain_arrays(self.problem.chain), self.problem.starts)
        return np.array(period(laws[0], *arguments)) if len(laws) == 1 else uniformized_race(laws, *arguments)


class Collocation(_PeriodMethod):
    """Any clocks that start together, even if they end one by one."""

    name = "collocation"

    def cost(self) -> float:
        size = len(self.problem.chain.exits)
        return 0.004 * size + 2000 * FLOP * size**3  # a Python step for each state; a block of nodes for each rate

    def answer(self, budget: float) -> Array:
        problem = self.problem
        return integrate_period(problem.laws, Integration(problem.chain, problem.starts, takes_ties=True))[..., 0]
