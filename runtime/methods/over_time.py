"""Methods for the measures over time. A query is a time, and whether to add the reward up until then."""

import math
from abc import abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from relc.runtime.choice import EDGE, FLOP, LOAD_LOOPS, LOAD_SCIPY, LONGEST_WAIT, Choice, Method
from relc.runtime.conservation import GRID_LAW
from relc.runtime.errors import EntangledClocks, NotApplicable, OverBudget
from relc.runtime.methods.long_run import require_common_ages, require_few_ages
from relc.runtime.problems import CurveProblem, TimeValue
from relc.runtime.process.process import RATE, Process
from relc.runtime.process.race import typical_time
from relc.runtime.transient.lattice import LatticeChain, fits_lattice
from relc.runtime.transient.markov.matrix_exponential import DenseChain
from relc.runtime.transient.rewards import Rewards, Shares, scaled_rewards

if TYPE_CHECKING:
    from relc.runtime.ages.over_time import OverTime

_MOST_DENSE_STATES = 1200  # forty squares of the matrix then take half a gigabyte
_MOST_INVERTED_STATES = 600  # one transform then takes minutes
_HAZARD_ERROR = 1e-12  # relative: that of a law given by a formula, or of a far tail
_TIME_ROUNDING = 4e-16  # relative, in a time or in an end of a law
_KRYLOV_STEPS = 8000  # a projection costs about as much as so many steps of uniformization
_HOPEFUL_STEPS = 600  # many chains have settled by then, however far the time


class _CurveMethod(Method):
    solves = CurveProblem
    problem: CurveProblem

    def titles(self) -> list[str]:
        return [self.problem.reduced.description, self.title]

    def answer(self, budget: float, t: float, is_cumulative: bool) -> TimeValue:
        solver, unit = self._built
        inside, outside, error = self._shares(solver, budget, t, is_cumulative)
        if unit != 1:
            outside = (t if is_cumulative else 1) - inside * unit
        return TimeValue(inside * unit, outside if self.problem.is_share else math.inf, error * unit)

    @abstractmethod
    def _solver(self, process: Process, rewards: Rewards) -> Any: ...

    def _shares(self, solver: Any, budget: float, t: float, is_cumulative: bool) -> Shares:
        return solver.shares(t, is_cumulative)

    def _taken(self) -> CurveProblem:
        return self.problem

    @cached_property
    def _built(self) -> tuple[Any, float]:
        problem = self._taken()
        rewards, unit = scaled_rewards(problem.reduced.process, problem.reward.astype(float), problem.moves)
        return self._solver(problem.reduced.process, rewards), unit


class FirstExit(Method):
    """The chance at a time, where one move ends everything, as for a unit that is never repaired."""

    name, title = "first-exit", "the laws' own survival"
    solves = CurveProblem
    problem: CurveProblem

    def cost(self, t: float, is_cumulative: bool) -> float:
        if is_cumulative or not self._fits:
            raise NotApplicable("takes only the chance at a time, where one move ends everything")
        return 0.0

    @cached_property
    def _fits(self) -> bool:
        process, reward = self.problem.reduced.process, self.problem.reward
        is_single = process.start[process.source].all() and not process.start[process.target].any()
        is_alike = len(set(reward[process.target].tolist())) == 1
        return bool(self.problem.is_share and process.start.max() == 1 and is_single and is_alike)

    def answer(self, budget: float, t: float, is_cumulative: bool) -> TimeValue:
        process, reward = self.problem.reduced.process, self.problem.reward
        laws = [process.laws[clock] for clock in process.clock_sets[process.running[process.source[0]]]]
        rate = float(process.weight[process.clock == RATE].sum())
        hazard = t * rate - sum(float(law.log_survival(t)) for law in laws)
        before, after = float(reward[process.source[0]]), float(reward[process.target[0]])
        stays, has_left = math.exp(-hazard), -math.expm1(-hazard)
        value, complement = before * stays + after * has_left, (1 - before) * stays + (1 - after) * has_left
        # Near a bounded law's end, the time's last digit is a large share of the distance to it.
        density = sum(stays * float(law.hazard(t)) for law in laws if law.breaks and stays and t)
        error = _HAZARD_ERROR * (1 + min(hazard, 750) / 100) * min(value, complement)
        return TimeValue(value, complement, error + _TIME_ROUNDING * t * density)


class _MarkovMethod(_CurveMethod):
    def _taken(self) -> CurveProblem:
        return self.problem.in_stages

    def _chain(self, t: float) -> tuple[float, float, float]:
        """With the stages written out: its states, its steps until a time, and the cost of a step."""
        if not (extent := self.problem.extent_in_stages):
            raise NotApplicable("takes only rates, and laws made of exponential stages")
        states, edges, pace = extent
        return states, pace * t, (edges + 4 * states + 10_000) * EDGE


class MatrixExponential(_MarkovMethod):
    """Rates, and laws made of exponential stages, in up to 1,200 states."""

    name, title = "exponential", "matrix exponential"

    def cost(self, t: float, is_cumulative: bool) -> float:
        states, steps, _ = self._chain(t)
        if states > _MOST_DENSE_STATES:
            raise NotApplicable(f"takes at most {_MOST_DENSE_STATES:,} states")
        return (30 + math.log2(2 + min(steps, 1e300))) * 2 * FLOP * states**3  # a series, and then the squares

    def _solver(self, process: Process, rewards: Rewards) -> DenseChain:
        return DenseChain(process, rewards)


class Uniformization(_MarkovMethod):
    """The same in any number of states, until a time that is not too many jumps away."""

    name = title = "uniformization"

    def __init__(self, problem: CurveProblem, choice: Choice) -> None:
        super().__init__(problem, choice)
        self._hopeless: set[float] = set()  # the times for which the chain did not settle early

    def cost(self, t: float, is_cumulative: bool) -> float:
        _, steps, each = self._chain(t)
        return LOAD_LOOPS + each * (_HOPEFUL_STEPS if self._is_hopeful(t) else steps)

    def _is_hopeful(self, t: float) -> bool:
        return self._chain(t)[1] > _KRYLOV_STEPS and t not in self._hopeless

    def _solver(self, process: Process, rewards: Rewards) -> Any:
        from relc.runtime.transient.markov.uniformization import SparseChain

        return SparseChain(process, rewards)

    def _shares(self, solver: Any, budget: float, t: float, is_cumulative: bool) -> Shares:
        _, steps, each = self._chain(t)
        if not self._is_hopeful(t):
            return solver.shares(t, is_cumulative, budget / each)
        with suppress(OverBudget):
            return solver.shares(t, is_cumulative, _HOPEFUL_STEPS)
        self._hopeless.add(t)
        raise OverBudget("the chain does not settle early", LOAD_LOOPS + each * steps, spent=0)


class RationalKrylov(_MarkovMethod):
    """The same, at a time that is many jumps away."""

    name, title = "krylov", "rational Krylov"

    def cost(self, t: float, is_cumulative: bool) -> float:
        _, steps, each = self._chain(t)
        if steps < 1:
            raise NotApplicable("takes no time that is less than one jump away")
        return LOAD_LOOPS + LOAD_SCIPY + _KRYLOV_STEPS * each

    def _solver(self, process: Process, rewards: Rewards) -> Any:
        from relc.runtime.transient.markov.rational_krylov import KrylovChain

        return KrylovChain(process, rewards)


class MatrixPowers(_CurveMethod):
    """Fixed times with a common unit, which no rate starts and nothing holds."""

    name, title = "powers", "matrix powers"

    def cost(self, t: float, is_cumulative: bool) -> float:
        if not self._fits:
            raise NotApplicable("takes only fixed times with a coarse common unit, which no rate starts or holds")
        return 0.0

    @cached_property
    def _fits(self) -> bool:
        if (fits := fits_lattice(self.problem.reduced.process)) and self.problem.reduced.tangle:
            _aged(self.problem)  # which refuses clocks that end together, if their order matters
        return fits

    def _solver(self, process: Process, rewards: Rewards) -> LatticeChain:
        return LatticeChain(process, rewards)


class LaplaceInversion(_CurveMethod):
    """General clocks that start together wherever they run together, in up to 600 states."""

    name, title = "inversion", "Laplace inversion"

    def cost(self, t: float, is_cumulative: bool) -> float:
        require_common_ages(self.problem.reduced)
        if (size := self.problem.reduced.process.size) > _MOST_INVERTED_STATES:
            raise NotApplicable(f"takes at most {_MOST_INVERTED_STATES} states, but there are {size:,}")
        return 0.1 + 2e-4 * size**2 + 8000 * FLOP * size**3  # the periods' transforms; 1,000 complex inverses

    def _solver(self, process: Process, rewards: Rewards) -> Any:
        from relc.runtime.transient.laplace.solver import InvertedProcess

        return InvertedProcess(process, rewards)


class TimeMarching(_CurveMethod):
    """General clocks that start and stop together and are never held, in any number of states."""

    name, title = "marching", "time marching"

    def cost(self, t: float, is_cumulative: bool) -> float:
        cells = min(t / self._shortest, 200)  # by then the flows have usually settled
        return LOAD_SCIPY + 20_000 * EDGE * max(cells, 8) * len(self.problem.reduced.process.source)

    @cached_property
    def _shortest(self) -> float:
        require_common_ages(self.problem.reduced)
        process = self.problem.reduced.process
        if process.ends_one_by_one():
            raise NotApplicable("takes no clocks that end one by one")
        if len(process.holding_edges()):
            raise NotApplicable("takes no clock that is held")
        return min(filter(None, (typical_time(process.laws[clock]) for clock in process.running_clocks())), default=1)

    def _solver(self, process: Process, rewards: Rewards) -> Any:
        from relc.runtime.transient.marching.refinement import MarchingProcess

        return MarchingProcess(process, rewards)

    def _shares(self, solver: Any, budget: float, t: float, is_cumulative: bool) -> Shares:
        return solver.shares(t, is_cumulative, budget)


class SupplementaryVariablesOverTime(Method):
    """General clocks of up to three different ages, in up to 5,000 states."""

    name, title = "ages", "supplementary variables"
    solves = CurveProblem
    problem: CurveProblem

    def cost(self, t: float, is_cumulative: bool) -> float:
        require_few_ages(self.problem.reduced)
        return LONGEST_WAIT  # the last resort, as it gives the fewest digits

    def answer(self, budget: float, t: float, is_cumulative: bool) -> TimeValue:
        self.choice.laws[GRID_LAW] = None
        return self._solver.value(t, is_cumulative, budget)

    @cached_property
    def _solver(self) -> "OverTime":
        return _aged(self.problem)


def _aged(problem: CurveProblem) -> "OverTime":
    from relc.runtime.ages.over_time import OverTime

    try:
        return OverTime(problem.reduced.process, problem.reward, problem.moves)
    except EntangledClocks as tangle:
        raise tangle.in_state(problem.reduced.state_origin[tangle.state]) from None
