"""Gauss-Seidel iteration, run until every state's share has settled to a small relative error, however rare.

Small steps do not prove convergence: a chain whose parts rarely exchange looks settled long before it is. So the
result is disturbed at random, and accepted only if the iteration comes back to it.
For the method, see Stewart, Introduction to the Numerical Solution of Markov Chains (1994), chapter 3.
"""

import math
import random
from typing import Protocol

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.chains.anderson import Anderson
from relc.runtime.chains.jit import compiled
from relc.runtime.choice import EDGE
from relc.runtime.errors import NotConverged, OverBudget
from relc.runtime.progress import task

_SETTLED, _DISTURBANCE, _RETURNED = 1e-10, 1e-5, 1e-9
_NOISE = 3e-14  # what rounding leaves of a step's change
_SMALLEST = 1e-270  # shares below this are left out of the test of convergence
_SWEEPS_A_STEP = 3
_STEPS_A_DECADE = 22  # if the change falls more slowly, aggregate: a step then costs about four times as much
_NEAR = 0.1  # a change small enough for the flows to be trusted
_LINEAR = 1.0  # a change small enough to extrapolate from


class System(Protocol):
    """The balance equations of a process whose states all communicate."""

    time: Array  # in each state, as it now stands
    amounts: Array  # those times, then anything else that the solution holds
    cost: float  # of a sweep, in edges visited

    def sweep(self, count: int) -> None:
        """Updates every state from its neighbours so many times, or does as much work on its groups."""

    def scale(self, factors: Array | float) -> None: ...

    def aggregate(self) -> None:
        """Chooses groups of states by the present flows, for later sweeps to balance."""


def iterate(system: System, budget: float) -> float:
    """Solves a system in place, from its present state, and returns the relative error."""
    run, size = _Run(system, budget / EDGE / system.cost), len(system.time)
    with task("Solving") as report:
        while True:
            while (error := run.advance()) > _SETTLED:
                report(0.7 * _share_done(error, _SETTLED))
            settled = system.amounts.copy()
            run.disturb()
            while (gap := run.distance(settled[:size])) > _RETURNED and run.advance() > _SETTLED / 3:
                report(0.7 + 0.3 * _share_done(gap / _DISTURBANCE, _RETURNED / _DISTURBANCE))
            if (gap := run.distance(settled[:size])) <= _RETURNED:
                break
            run.aggregate()  # it has come to rest elsewhere, so some part moves too slowly for sweeps to show
    system.amounts[:] = settled  # nearer to the solution than what is left of the disturbance
    return max(gap, _SETTLED)


class _Run:
    def __init__(self, system: System, most_sweeps: float) -> None:
        self._system, self._most_sweeps = system, most_sweeps
        # Extrapolation takes the times to be all that a sweep starts from.
        self._anderson = Anderson(len(system.time)) if system.amounts is system.time else None
        self._before = np.empty(len(system.time))
        self._changes: list[float] = []  # since the last disturbance or aggregation
        self._gains = [1.0]  # of each step: how many times its change the solution seemed to lie away
        self._sweeps, self._patience = 0, _STEPS_A_DECADE

    def advance(self) -> float:
        """A few sweeps, and an estimate of the relative error that remains."""
        system, changes = self._system, self._changes
        if self._sweeps > self._most_sweeps:
            raise OverBudget(
                f"the iteration had not converged after {self._sweeps:,} sweeps; `relc simulate` may serve"
            )
        # While the shares are still far out, flows are a poor guide to groups, and sweeps get longer to mend them.
        patience = self._patience * (1 if min(changes, default=0) < _NEAR else 2)
        if len(changes) > patience + 2 and min(changes[-patience:]) > min(changes[:-patience]) / 10:
            self.aggregate()
        self._before[:] = system.time
        # Without extrapolation, an odd count now and then, so that a cycle cannot pass for rest.
        system.sweep(count := _SWEEPS_A_STEP + (not self._anderson and self._sweeps % 2 == 0))
        self._sweeps += count + 2
        if not 0 < (total := system.time.sum()) < math.inf:
            raise NotConverged("the iteration left the range of floating-point numbers")
        if not 1e-3 < total < 1e3:
            system.scale(1 / total)
        steps = self._log_ratios(self._before)
        changes.append(change := float(np.ptp(steps)))
        if self._anderson and change < _LINEAR:
            correction = self._anderson.correction(steps)
            self._gains.append(float(np.ptp(correction)) / (change + _NOISE))
            _multiply(system.time, np.expm1(correction))
            gain = max(1, *self._gains[-12:])
        else:
            if self._anderson:
                self._anderson.interrupt(forget=True)
            decline = min(change / changes[-2], 0.999) if len(changes) > 1 and changes[-2] else 0.999
            gain = decline / (1 - decline) if change < _LINEAR else 1
        return change * gain if change > _NOISE else 0.0

    def distance(self, other: Array) -> float:
        """The spread of the ratios of the times to some others, which ignores their scales."""
        return float(np.ptp(self._log_ratios(other)))

    def _log_ratios(self, other: Array) -> np.ndarray:
        time, total = self._system.time, self._system.time.sum()
        excess = np.empty(len(time), dtype=np.float32)
        _relative_changes(other, time, total / other.sum(), _SMALLEST * total, excess)
        return np.log1p(excess, out=excess)

    def disturb(self) -> None:
        time = self._system.time
        # Among many states of like weight the disturbances cancel, and must be larger to move a whole part.
        amplitude = _DISTURBANCE * max(1, time.sum() / math.sqrt(np.square(time).sum()) / 10)
        noise = np.frombuffer(random.Random(self._sweeps).randbytes(2 * len(time)), dtype=np.int16)
        self._system.scale(1 + amplitude / 2**15 * noise)
        self._changes.clear()
        if self._anderson:
            self._anderson.interrupt(forget=False)

    def aggregate(self) -> None:
        self._system.aggregate()
        self._changes.clear()
        self._sweeps, self._patience, self._gains = self._sweeps + 10, self._patience * 3 // 2, [1.0]
        if self._anderson:
            self._anderson.interrupt(forget=True)


@compiled()
def _relative_changes(before: Array, after: Array, scale: float, floor: float, changes: np.ndarray) -> None:
    for k in range(len(before)):
        change = (after[k] - scale * before[k]) / (scale * before[k] + floor)
        changes[k] = min(max(change, -0.999999), 1e6)


@compiled()
def _multiply(time: Array, excess: np.ndarray) -> None:
    for k in range(len(time)):
        time[k] += time[k] * excess[k]


def _share_done(error: float, goal: float) -> float:
    return min(1.0, max(0.0, math.log(max(error, goal)) / math.log(goal)))
