"""Chooses a method for the measures over time, and keeps its work for the next time asked."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relc.runtime.errors import NumericError
from relc.runtime.phases import expand_phases, is_phase_type, stage_count
from relc.runtime.process import Mask, Process
from relc.runtime.reduction import Reduced
from relc.runtime.transient.markov import DenseChain
from relc.runtime.transient.shares import Shares
from relc.runtime.transient.stopping import stopped

if TYPE_CHECKING:
    from relc.runtime.large.transient import SparseChain
    from relc.runtime.transient.general import GeneralProcess

_MOST_PHASES = 800  # beyond this many states, inverting the transform is cheaper than expanding the laws
_MOST_DENSE_STATES = 1200
_MOST_GENERAL_STATES = 600


class Estimate(NamedTuple):
    value: float
    complement: float  # 1 - value, or t - value for a time; the smaller of the two is computed in its own right
    error: float  # absolute
    method: str


class _Method(NamedTuple):
    solver: "DenseChain | SparseChain | GeneralProcess"
    name: str


class Transient:
    """The measures over time of the `chosen` states. They are continuous from the right."""

    def __init__(self, reduced: Reduced, chosen: Mask) -> None:
        process = reduced.process
        clocks = sorted(set().union(*(process.clock_sets[position] for position in np.unique(process.running))))
        is_expandable = bool(clocks) and all(is_phase_type(process.laws[clock]) for clock in clocks)
        if is_expandable and (process.size > _MOST_GENERAL_STATES or _few_phases(process)):
            expanded = expand_phases(reduced._replace(state_origin=np.arange(process.size)), clocks)
            process, chosen = expanded.process, chosen[expanded.state_origin]
        self._process, self._chosen = process, chosen

    def survival(self, t: float) -> Estimate:
        """The chance that no chosen state has been entered by time t."""
        return _estimate(self._first_passage.solver.probability(_checked(t)), 1.0, self._first_passage.name)

    def probability(self, t: float) -> Estimate:
        """The chance of being in a chosen state at time t."""
        return _estimate(self._occupancy.solver.probability(_checked(t)), 1.0, self._occupancy.name)

    def time_in(self, t: float) -> Estimate:
        """The expected time in the chosen states during (0, t]."""
        return _estimate(self._occupancy.solver.time_in(_checked(t)), t, self._occupancy.name)

    @cached_property
    def _occupancy(self) -> _Method:
        return _method(self._process, self._chosen)

    @cached_property
    def _first_passage(self) -> _Method:
        process = stopped(self._process, ~self._chosen)
        return _method(process, np.arange(process.size) < process.size - 1)


def _method(process: Process, chosen: Mask) -> _Method:
    general = process.clocks_in(process.running).any()
    if not general and process.size <= _MOST_DENSE_STATES:
        return _Method(DenseChain(process, chosen), "matrix exponential")
    if not general:
        from relc.runtime.large.transient import SparseChain

        return _Method(SparseChain(process, chosen), "uniformization")
    if process.size > _MOST_GENERAL_STATES:
        raise NumericError(
            f"measures over time take at most {_MOST_GENERAL_STATES:,} states with these laws, but there are"
            f" {process.size:,}; `erlang` laws have no such limit, and `relc simulate` can estimate them"
        )
    from relc.runtime.transient.general import GeneralProcess

    return _Method(GeneralProcess(process, chosen), "Laplace inversion")


def _few_phases(process: Process) -> bool:
    phases = [math.prod(stage_count(process.laws[clock]) for clock in clocks) for clocks in process.clock_sets]
    return sum(phases[position] for position in process.running) <= _MOST_PHASES


def _checked(t: float) -> float:
    if not 0 <= t < math.inf:
        raise NumericError(f"the time must be finite and not negative, but it is {t:g}")
    return float(t)


def _estimate(shares: Shares, whole: float, method: str) -> Estimate:
    smaller = max(0.0, min(shares.inside, shares.outside))
    if shares.inside <= shares.outside:
        return Estimate(smaller, whole - smaller, shares.error, method)
    return Estimate(whole - smaller, smaller, shares.error, method)
