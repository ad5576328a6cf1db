"""The one door to the methods: questions about any process, answered in its own states and edges."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from relc.runtime.arrays import Array, Mask, totals
from relc.runtime.chains.graphs import reachable
from relc.runtime.choice import Choice, Contest
from relc.runtime.errors import NoMethod, NumericError
from relc.runtime.problems import CurveProblem, SteadyProblem, TimeValue
from relc.runtime.process.process import Alternative, Balance, Passage, Process, Reduced
from relc.runtime.process.reduction import reduce


class ProcessSolver:
    """An error about clocks names a state of this process."""

    def __init__(self, process: Process, choice: Choice) -> None:
        self.process, self._choice = process, choice

    @cached_property
    def balance(self) -> Balance:
        """The long-run share of time in each state, and the moves along each edge per unit time."""
        reduced, process = self._reduced, self.process
        found: Balance = self._steady(SteadyProblem(reduced))
        if reduced.process.source is process.source:  # the very same states and edges
            return found

        def gathered(time: Array, flow: Array) -> tuple[Array, Array]:
            by_edge = totals(reduced.edge_origin + 1, flow, len(process.source) + 1)
            return totals(reduced.state_origin, time, process.size), by_edge[1:]

        others = tuple(
            Alternative(*gathered(time, flow), tie and tie.in_state(reduced.state_origin[tie.state]))
            for time, flow, tie in found.alternatives
        )
        return Balance(*gathered(found.time, found.flow), found.error, others)

    def mean_time_to(self, targets: Mask) -> Passage:
        reduced = self._reduced_until(targets)
        return self._steady(SteadyProblem(reduced, targets[reduced.state_origin]))

    def transient(self, reward: Array | Mask, is_passage: bool, moves: Array | None = None) -> "TimeSolver":
        """`reward` is by state and `moves` by edge, and neither is negative. A passage is to the states that earn."""
        reduced = self._reduced_until(reward > 0) if is_passage else self._reduced
        moves = None if moves is None else np.append(moves, 0.0)[reduced.edge_origin]
        return TimeSolver(reduced, reward[reduced.state_origin], moves, self._choice)

    @cached_property
    def _reduced(self) -> Reduced:
        return reduce(self.process)

    def _reduced_until(self, targets: Mask) -> Reduced:
        # Ages often come to differ only once the system has failed, which a first passage never sees.
        return reduce(self.process.stopped_in(targets)) if self._reduced.tangle else self._reduced

    def _steady(self, problem: SteadyProblem) -> Any:
        _require_suitable(self._choice, is_over_time=False)
        found = (trial := self._choice.afresh()).solve(problem)
        if trial.forced and all(row.name != trial.forced for row in trial.used):
            subject = next(row.solves.subject for row in trial.table if row.name == trial.forced)
            raise NoMethod([f"`{trial.forced}` finds {subject}, which this measure does not need"])
        self._choice.add(trial)
        return found


class TimeSolver:
    """The measures over time of a reward by state and by edge, never negative. They are continuous from the right."""

    def __init__(self, reduced: Reduced, reward: Array | Mask, moves: Array | None, choice: Choice) -> None:
        _require_suitable(choice, is_over_time=True)
        self._problem, self._choice = CurveProblem(reduced, reward, moves), choice
        self._value = lru_cache(64)(self._new_value)  # a measure is evaluated again to see what its error does

    def survival(self, t: float) -> TimeValue:
        """The chance that no state with a reward has been entered by time t."""
        reached, left, error = self._value(self._first_passage, t, False)
        return TimeValue(left, reached, error)

    def at(self, t: float) -> TimeValue:
        """The mean reward at time t, if no moves are counted."""
        return self._value(self._occupancy, t, False)

    def up_to(self, t: float) -> TimeValue:
        """The mean of all that is earned by time t."""
        return self._value(self._occupancy, t, True)

    def _new_value(self, contest: Contest[TimeValue], t: float, is_cumulative: bool) -> TimeValue:
        if not 0 <= t < math.inf:
            raise NumericError(f"the time must be finite and not negative, but it is {t:g}")
        value, complement, error = contest.answer(float(t), is_cumulative)
        smaller, whole = max(0.0, min(value, complement)), t if is_cumulative else 1.0
        if value > complement:
            return TimeValue(whole - smaller, smaller, error)
        return TimeValue(smaller, whole - smaller if complement < math.inf else complement, error)

    @cached_property
    def _occupancy(self) -> Contest[TimeValue]:
        return Contest(self._problem, self._choice)

    @cached_property
    def _first_passage(self) -> Contest[TimeValue]:
        reduced, targets = self._problem.reduced, self._problem.reward > 0
        process = reduced.process
        before = ~targets[process.source]
        passing = reachable(process.source[before], process.target[before], process.start > 0) & ~targets
        states, edges = np.append(np.flatnonzero(passing), np.argmax(targets)), np.flatnonzero(passing[process.source])
        stopped = reduced.then(process.stopped_outside(passing), states, edges)
        return Contest(CurveProblem(stopped, np.arange(len(states)) == len(states) - 1, is_passage=True), self._choice)


def _require_suitable(choice: Choice, is_over_time: bool) -> None:
    rows = [row for row in choice.table if row.name == choice.forced]
    if rows and all((row.solves is CurveProblem) != is_over_time for row in rows):
        raise NoMethod([f"`{choice.forced}` only finds {rows[0].solves.subject}"])
