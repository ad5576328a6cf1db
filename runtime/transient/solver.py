"""Chooses a method for the measures over time, and keeps its work for the next time asked."""

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from relc.runtime.arrays import Array, Mask
from relc.runtime.chains.graphs import reachable
from relc.runtime.errors import NumericError
from relc.runtime.process.phases import expand_phases, is_phase_type, stage_count
from relc.runtime.process.process import Process
from relc.runtime.process.reduction import Reduced
from relc.runtime.transient.lattice import LatticeChain, fits_lattice, running_clocks
from relc.runtime.transient.markov.matrix_exponential import DenseChain
from relc.runtime.transient.rewards import Rewards, Shares, scaled_rewards

_MOST_PHASES = 800  # beyond this many states, inverting the transform is cheaper than expanding the laws
_FEW_STATES, _MOST_DENSE_STATES = 300, 1200  # up to which dense matrices are the first choice, and a choice
_MOST_GENERAL_STATES = 600
_TARGET = 1e-8
_SECOND_CHOICE = 0.1  # the share of its usual budget that marching gets where inversion has fallen short


class TimeValue(NamedTuple):
    value: float
    complement: float  # 1 - value, or t - value for a total, in its own right if smaller; infinite if not of shares
    error: float  # absolute
    method: str


class _Solver(Protocol):
    def shares(self, t: float, is_cumulative: bool) -> Shares:
        """Of the chance at t, or else of the time up to t."""


_Method = Callable[[float, bool], Shares]
_Methods = list[tuple[str, _Method]]  # by name, in the order of trying


class Transient:
    """The measures over time of a reward by state and by edge, never negative. They are continuous from the right."""

    def __init__(self, reduced: Reduced, reward: Array | Mask, moves: Array | None = None) -> None:
        process = reduced.process
        clocks = running_clocks(process)
        is_expandable = bool(clocks) and all(is_phase_type(process.laws[clock]) for clock in clocks)
        if is_expandable and (process.size > _MOST_GENERAL_STATES or _few_phases(process)):
            expanded = expand_phases(
                Reduced(process, np.arange(process.size), np.arange(len(process.source)), ""), clocks
            )
            process, reward = expanded.process, reward[expanded.state_origin]
            moves = None if moves is None else np.append(moves, 0.0)[expanded.edge_origin]
        self._process, self._chosen = process, reward > 0
        self._rewards, self._unit = scaled_rewards(process, reward.astype(float), moves)
        self._is_share = moves is None and reward.max() <= 1
        self._at = lru_cache(64)(self._found)  # a measure is evaluated again to see what its error does

    def survival(self, t: float) -> TimeValue:
        """The chance that no state with a reward has been entered by time t."""
        return self._at(t, is_passage=True)

    def at(self, t: float) -> TimeValue:
        """The mean reward at time t, if no moves are counted."""
        return self._at(t)

    def up_to(self, t: float) -> TimeValue:
        """The mean of all that is earned by time t."""
        return self._at(t, is_cumulative=True)

    def _found(self, t: float, *, is_passage: bool = False, is_cumulative: bool = False) -> TimeValue:
        if not 0 <= t < math.inf:
            raise NumericError(f"the time must be finite and not negative, but it is {t:g}")
        if is_passage:
            return _best(self._first_passage, float(t), is_cumulative)
        value, complement, error, method = _best(self._occupancy, float(t), is_cumulative)
        if self._unit != 1:
            complement = (t if is_cumulative else 1) - value * self._unit
        return TimeValue(value * self._unit, complement if self._is_share else math.inf, error * self._unit, method)

    @cached_property
    def _occupancy(self) -> _Methods:
        return _methods(self._process, self._rewards)

    @cached_property
    def _first_passage(self) -> _Methods:
        process = self._process
        before = ~self._chosen[process.source]
        passing = reachable(process.source[before], process.target[before], process.start > 0) & ~self._chosen
        process = process.stopped_outside(passing)
        return _methods(process, np.append(np.ones(process.size - 1), 0.0)[:, None])


def _methods(process: Process, rewards: Rewards) -> _Methods:
    def inversion() -> _Solver:
        from relc.runtime.transient.laplace.solver import InvertedProcess

        return InvertedProcess(process, rewards)

    def marching() -> _Solver:
        from relc.runtime.transient.marching.refinement import MarchingProcess

        return MarchingProcess(process, rewards, effort=_SECOND_CHOICE if len(methods) > 1 else 1.0)

    if not running_clocks(process):
        return _markov_methods(process, rewards)
    if fits_lattice(process):
        return [("matrix powers", _on_demand(lambda: LatticeChain(process, rewards)))]
    methods: _Methods = []
    if process.size <= _MOST_GENERAL_STATES:
        methods.append(("Laplace inversion", _on_demand(inversion)))
    kept = process.clocks_in(process.kept)
    is_shared = np.any((kept > 0) & (kept < process.clocks_in(process.running[process.source])))
    if not is_shared and not len(process.holding_edges()):
        methods.append(("time marching", _on_demand(marching)))
    if not methods:
        kind = "clocks end one by one" if is_shared else "such a clock is held"
        raise NumericError(
            f"measures over time take at most {_MOST_GENERAL_STATES:,} states where {kind}, but there"
            f" are {process.size:,}; `erlang` laws have no such limit, and `relc simulate` can estimate them"
        )
    return methods


def _markov_methods(process: Process, rewards: Rewards) -> _Methods:
    def krylov() -> _Solver:
        from relc.runtime.transient.markov.rational_krylov import KrylovChain

        return KrylovChain(process, rewards)

    dense = "matrix exponential", _on_demand(lambda: DenseChain(process, rewards))
    if process.size <= min(_FEW_STATES, _MOST_DENSE_STATES):
        return [dense]
    from relc.runtime.transient.markov.uniformization import SparseChain

    chain = SparseChain(process, rewards)
    near = "uniformization", chain.shares_if_near
    if process.size <= _MOST_DENSE_STATES:
        return [near, dense]
    projected, reached = _on_demand(krylov), set[float]()

    def project(t: float, is_cumulative: bool) -> Shares:
        found = projected(t, is_cumulative)
        reached.add(t)
        return found

    def step_on(t: float, is_cumulative: bool) -> Shares:
        """Only for want of any answer is it worth a minute's wait for the chain to settle."""
        return chain.shares(t, is_cumulative, 0 if t in reached and not chain.can_reach(t) else math.inf)

    return [near, ("rational Krylov", project), ("uniformization", step_on)]


def _on_demand(build: Callable[[], _Solver]) -> _Method:
    solver = cache(build)
    return lambda t, is_cumulative: solver().shares(t, is_cumulative)


def _best(methods: _Methods, t: float, is_cumulative: bool) -> TimeValue:
    found, refusals = [], []
    for name, method in methods:
        try:
            shares = method(t, is_cumulative)
        except NumericError as refusal:
            refusals.append(refusal)
            continue
        found.append(_estimate(shares, t if is_cumulative else 1.0, name))
        if shares.error <= _TARGET * min(shares.inside, shares.outside):
            break
    if not found:
        raise refusals[-1]
    return min(found, key=lambda estimate: estimate.error)


def _few_phases(process: Process) -> bool:
    phases = [math.prod(stage_count(process.laws[clock]) for clock in clocks) for clocks in process.clock_sets]
    return sum(phases[position] for position in process.running) <= _MOST_PHASES


def _estimate(shares: Shares, whole: float, method: str) -> TimeValue:
    smaller = max(0.0, min(shares.inside, shares.outside))
    if shares.inside <= shares.outside:
        return TimeValue(smaller, whole - smaller, shares.error, method)
    return TimeValue(whole - smaller, smaller, shares.error, method)
