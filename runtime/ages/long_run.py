"""The long run and first passages, with clocks of different ages."""

import math
from functools import partial

import numpy as np

from relc.runtime.ages.balance import aged_balance
from relc.runtime.ages.equations import Axes
from relc.runtime.ages.refinement import ROUNDING, Refinement, require_settled
from relc.runtime.ages.rhythms import Rhythms
from relc.runtime.ages.spans import Age
from relc.runtime.ages.unrolling import unroll_in_step
from relc.runtime.arrays import Array, Mask, totals
from relc.runtime.chains.graphs import closed_classes, communicating_classes
from relc.runtime.choice import Choice
from relc.runtime.conservation import GRID_LAW, STATE_LAW, check_balance
from relc.runtime.errors import EntangledClocks, NumericError
from relc.runtime.longrun.infinite_means import infinite_waits
from relc.runtime.longrun.shares import long_run, mean_time_to
from relc.runtime.process.process import RATE, Alternative, Balance, Passage, Process, doubt


class LongRun:
    def __init__(self, process: Process, choice: Choice, budget: float) -> None:
        rhythms, self._choice, self._budget = Rhythms(process), choice, budget
        choice.laws.update(dict.fromkeys([STATE_LAW, GRID_LAW]))  # no level is used that breaks either
        self._original, self._unrolled = process, unroll_in_step(process, rhythms)
        aged = self._process = self._unrolled.process
        self._refinement = Refinement(process, aged, rhythms)
        self._classes = communicating_classes(aged.size, aged.source, aged.target)
        self._is_closed = closed_classes(self._classes, aged.source, aged.target)[self._classes]
        # Where two spans must end in turn, an edge can be impossible, and yet be given a small chance.
        bounded = [sum(aged.ages[age].span.length < math.inf for age in ages) for ages in aged.clock_sets]
        self._has_doubtful_edges = max(bounded) > 1

    def balance(self) -> Balance:
        process, origin, fired, other_orders = self._unrolled
        self._require_finite_means()
        self._require_mixing()
        if self._has_doubtful_edges and not self._is_closed.all():
            self._mean_time_to(self._is_closed)
        flows = []

        def amounts(axes: Axes) -> Array:
            found = long_run(process, partial(aged_balance, axes=axes, choice=self._choice.free()))
            flows.append(found.flow)
            return np.append(totals(origin, found.time, size), found.flow @ fired)

        size = self._original.size
        refined = self._refinement.settled(amounts, self._budget)
        require_settled(refined.errors[:size].sum(), 1.0)
        time, flow = np.split(refined.amounts, [size])
        others = [Alternative(time + change[:size], flow + change[size:]) for change in refined.deviations]
        others += [Alternative(time, flows[-1] @ moves, tie) for moves, tie in other_orders]
        found = Balance(time, flow, ROUNDING, tuple(others))
        self._choice.laws.update(dict.fromkeys(check_balance(self._original, found)))
        return found

    def mean_time_to(self, targets: Mask) -> Passage:
        """The process must stop in the targets."""
        inside = targets[self._unrolled.state_origin]
        if not (self._is_closed & ~inside).any():
            if any(states[self._unrolled.state_origin].any() for _, states in infinite_waits(self._original)):
                return Passage(math.inf, 0.0)
            return self._mean_time_to(inside)
        if self._has_doubtful_edges:
            found = self.balance()
            lost = float(found.time[~targets].sum())
            require_settled(doubt(found.alternatives, lost, lambda time, _: float(time[~targets].sum())), lost)
        return Passage(math.inf, 0.0)

    def _mean_time_to(self, inside: Mask) -> Passage:
        def mean(axes: Axes) -> Array:
            return np.array(
                [mean_time_to(self._process, inside, partial(aged_balance, axes=axes, choice=self._choice.free())).mean]
            )

        refined = self._refinement.settled(mean, self._budget)
        (value,), (error,) = refined.amounts.tolist(), refined.errors.tolist()
        require_settled(error, value)
        return Passage(value, ROUNDING + (error and error / value))

    def _require_finite_means(self) -> None:
        if any(states[self._unrolled.state_origin].any() for _, states in infinite_waits(self._original)):
            raise NumericError("the process waits for a clock of infinite mean, among clocks of different ages")

    def _require_mixing(self) -> None:
        """Two calendars that nothing disturbs keep their offset for ever, which the cells would blur."""
        process = self._process
        for number in np.unique(self._classes[self._is_closed]):
            states = np.flatnonzero(self._classes == number)
            edges = np.flatnonzero(self._classes[process.source] == number)
            at_random = [e for e in edges if process.clock[e] == RATE or process.triggers[process.clock[e]][1] >= 0]
            disturbed: set[int] = set()
            for kept, after in {(process.kept[e], process.running[process.target[e]]) for e in at_random}:
                for age in process.clock_sets[after]:
                    if age not in process.clock_sets[kept] or process.ages[age].is_held:
                        disturbed |= process.ages[age].alive
            steady = [
                [
                    age.alive
                    for age in map(process.ages.__getitem__, process.clock_sets[k])
                    if _is_steady(age, disturbed)
                ]
                for k in process.running[states]
            ]
            if min(map(len, steady)) > 1:
                reason = "their offset is random and never changes"
                raise EntangledClocks(
                    int(self._unrolled.state_origin[states[0]]), frozenset().union(*steady[0]), reason
                )


def _is_steady(age: Age, disturbed: set[int]) -> bool:
    return any(piece.law.is_fixed and piece.clock not in disturbed for piece in age.pieces)
