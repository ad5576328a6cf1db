"""Methods for the long run and for first passages: of a whole process, and of its embedded chain."""

from functools import cached_property, partial

import numpy as np

from relc.runtime.ages.spans import MAX_AGED_STATES
from relc.runtime.choice import EDGE, FLOP, LOAD_LOOPS, LOAD_SCIPY, LONGEST_WAIT, Method
from relc.runtime.errors import EntangledClocks, NotApplicable
from relc.runtime.longrun.embedded_chain import Blocks, balance, balance_of_blocks
from relc.runtime.longrun.shares import long_run, mean_time_to
from relc.runtime.problems import RenewalProblem, SteadyProblem
from relc.runtime.process.process import Balance, Passage, Reduced


class _ExactMethod(Method):
    solves = SteadyProblem
    problem: SteadyProblem

    def titles(self) -> list[str]:
        return [self.problem.reduced.description]

    def answer(self, budget: float) -> Balance | Passage:
        process, targets, solve = (
            self.problem.reduced.process,
            self.problem.targets,
            partial(balance, choice=self.choice),
        )
        return long_run(process, solve) if targets is None else mean_time_to(process, targets, solve)


class MarkovChain(_ExactMethod):
    """Rates alone, or clocks whose stages have been written out."""

    name, only_delegates = "markov", True

    def cost(self) -> float:
        if self.problem.reduced.process.running_clocks():
            raise NotApplicable("takes no general clocks")
        return 0.0


class RegenerativePoints(_ExactMethod):
    """General clocks that start together wherever they run together. Pauses must nest."""

    name = "regenerative"

    def cost(self) -> float:
        require_common_ages(self.problem.reduced)
        return 1.0  # a token: only the ages compete with it


class SupplementaryVariables(Method):
    """General clocks of up to three different ages, in up to 5,000 states."""

    name, title = "ages", "supplementary variables"
    solves = SteadyProblem
    problem: SteadyProblem

    def cost(self) -> float:
        process = self.problem.reduced.process
        require_few_ages(self.problem.reduced)
        is_fixed = all(process.laws[clock].is_fixed for clock in process.running_clocks())
        # Fixed times leave nothing to integrate, and settle to rounding at once. Otherwise it is the last resort.
        return LOAD_SCIPY if is_fixed and process.ends_one_by_one() else LONGEST_WAIT

    def answer(self, budget: float) -> Balance | Passage:
        from relc.runtime.ages.long_run import LongRun

        reduced, targets = self.problem.reduced, self.problem.targets
        try:
            if targets is None:
                return LongRun(reduced.process, self.choice, budget).balance()
            return LongRun(reduced.process.stopped_in(targets), self.choice, budget).mean_time_to(targets)
        except EntangledClocks as tangle:
            raise tangle.in_state(reduced.state_origin[tangle.state]) from None


def require_common_ages(reduced: Reduced) -> None:
    if reduced.tangle:
        raise NotApplicable("takes no clocks of different ages")
    if not reduced.process.running_clocks():
        raise NotApplicable("needs a general clock")


def require_few_ages(reduced: Reduced) -> None:
    if not reduced.tangle and not reduced.process.running_clocks():
        raise NotApplicable("needs a general clock")
    if reduced.process.size > MAX_AGED_STATES:
        if tangle := reduced.tangle:
            reason = f"those can be followed in at most {MAX_AGED_STATES:,} states"
            raise EntangledClocks(tangle.state, tangle.clocks, reason)
        raise NotApplicable(f"takes at most {MAX_AGED_STATES:,} states")


class WholeKernel(Method):
    """Periods of up to 2,000 states, or 17,000 where clocks end one by one."""

    name = "kernel"
    solves = RenewalProblem
    problem: RenewalProblem

    def cost(self) -> float:
        self._blocks.require_room()
        sizes = self._blocks.sizes
        process = self.problem.process
        laws = [process.laws[clock] for clock in process.running_clocks()]
        products = 100 if all(law.is_fixed or law.erlang_branches() for law in laws) else 1500
        # A model repeats its blocks, and only each distinct one takes those products of matrices.
        return 1e-4 * len(sizes) + 2 * products * FLOP * float(np.sum(np.unique(sizes) ** 3.0))

    def answer(self, budget: float) -> Balance:
        return balance_of_blocks(self.problem.process, self._blocks, self.choice)

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self.problem.process)


class _SubordinatedMethod(Method):
    solves = RenewalProblem
    problem: RenewalProblem

    def cost(self) -> float:
        process = self.problem.process
        if process.clocks_in(process.running).max() > 1:
            raise NotApplicable("takes one clock at a time")
        return LOAD_SCIPY + LOAD_LOOPS + 5000 * EDGE * process.size  # 100 sweeps of 50 jumps


class SparseKernel(_SubordinatedMethod):
    """One clock at a time, where few states can be reached within a period."""

    name = "sparse-kernel"

    def cost(self) -> float:
        process = self.problem.process
        moves = np.count_nonzero((process.clocks_in(process.kept) > 0) & (process.source != process.target))
        # Where the moves of a period lead one way, as in a queue, the embedded chain stays sparse.
        return super().cost() if moves <= 1.2 * process.size else LONGEST_WAIT

    def answer(self, budget: float) -> Balance:
        from relc.runtime.longrun.uniformized_periods import balance_by_uniformization

        return balance_by_uniformization(self.problem.process, self.choice.longest, self.choice)


class KernelIteration(_SubordinatedMethod):
    """One clock at a time, in any number of states."""

    name, title = "kernel-iteration", "Gauss-Seidel iteration"

    def answer(self, budget: float) -> Balance:
        from relc.runtime.longrun.uniformized_periods import balance_by_uniformization

        return balance_by_uniformization(self.problem.process, budget, None)
