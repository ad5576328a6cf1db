"""What a process adds up until it stops, discounted or not.

Each total is a long-run balance: that of a process which starts afresh where this one stops, and, for a discount,
from everywhere at that rate. The amounts for each fresh start are the totals, by the renewal-reward theorem.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Indices, Mask
from relc.runtime.chains.elimination import NEGLIGIBLE
from relc.runtime.chains.graphs import closed_classes, communicating_classes, reachable
from relc.runtime.choice import Choice
from relc.runtime.errors import EntangledClocks, NumericError
from relc.runtime.laws.censored import Censored
from relc.runtime.longrun.infinite_means import infinite_waits
from relc.runtime.process.phases import clocks_alive
from relc.runtime.process.process import RATE, Alternative, Process
from relc.runtime.process.reduction import reduce
from relc.runtime.solving import ProcessSolver

# In units of the process's own time: a rate that stands for 0, and two deadlines that stand for none.
_VANISHING, _DEADLINES = 1e-60, (1e70, 1e90)
_HEAVY_TAIL = 2.3  # below this index, a second moment may be infinite, or slow to settle
_ROUGHEST = 1e-3
_FAINTEST_FLOW = 1e-12


class Totals(NamedTuple):
    """Mean amounts until the process stops. They are infinite where it can go on for ever, NaN where it might."""

    time: Array  # in each state
    flow: Array  # moves along each edge
    error: float = 0.0  # relative, in each amount
    lost: float = 0.0  # the chance of entering a class of states that is never left, and holds no stop
    floor: float = 0.0  # an absolute error, from amounts too small for doubles
    alternatives: tuple[Alternative, ...] = ()  # as those of a Balance

    def changed(self, change: Callable[[Array, Array], tuple[Array, Array]]) -> "Totals":
        time, flow = change(self.time, self.flow)
        others = tuple(Alternative(*change(other.time, other.flow), other.tie) for other in self.alternatives)
        return self._replace(time=time, flow=flow, alternatives=others)


class Stopped:
    """A process until it enters some states, where it does not start."""

    def __init__(self, process: Process, stop: Mask, choice: Choice) -> None:
        self._choice = choice
        stopped = process.stopped_in(stop)
        possible, self._is_exact = _possible_edges(stopped)
        self._going = going = stopped.with_edges(possible)
        self._edges = _spread(possible, ~stop[process.source]) > 0  # which of the process's those are
        self._reached = reachable(going.source, going.target, going.start > 0) & ~stop

    def discounted(self, rate: float) -> Totals:
        return self._placed(self._solve(self._going, self._reached, rate))

    def plain(self) -> Totals:
        going, endless = self._going, self._endless()
        passing = self._reached & ~endless
        found = self._limit(passing, is_timed=False) if self._waits(1).any() else self._solve(going, passing)
        lost = going.start[endless].sum() + found.flow[endless[going.target]].sum()
        instant = np.array([any(going.laws[clock].mean == 0 for clock in clocks) for clocks in going.clock_sets])
        for states, amount in ((endless, math.nan), (self._surely_entered(endless, found), math.inf)):
            found.time[states & ~instant[going.running]] = found.flow[states[going.source]] = amount
        return self._placed(found._replace(lost=float(lost)))

    def timed(self, mean: float) -> Totals:
        """Each amount multiplied by the time at which it falls. It leaves out the classes that are never left.

        `mean` is about how long the process goes on, and only sets a scale.
        """
        going, passing = self._going, self._reached & ~self._endless()
        laws = [going.laws[c] for k in np.unique(going.running[passing]) for c in going.clock_sets[k]]
        if any(law.tail_index < _HEAVY_TAIL for law in laws):
            found = self._limit(passing, is_timed=True, mean=mean)
        else:
            found = self._solve_timed(going, passing, _VANISHING / (mean or 1))
        return self._placed(found)

    def _endless(self) -> Mask:
        going = self._going
        classes = communicating_classes(going.size, going.source, going.target)
        return self._reached & closed_classes(classes, going.source, going.target)[classes]

    def _surely_entered(self, endless: Mask, found: Totals) -> Mask:
        """Where the clocks' ages may rule a move out, only a flow well above its error shows that they do not."""
        if self._is_exact:
            return endless
        going = self._going
        doubt = np.max([abs(other.flow - found.flow) for other in found.alternatives], axis=0, initial=_FAINTEST_FLOW)
        entered = np.bincount(going.target[found.flow > 10 * doubt], minlength=going.size) + going.start > 0
        return reachable(going.source, going.target, endless & entered)

    def _waits(self, order: int) -> Mask:
        """The states that are left only when a clock ends whose moment of some order is infinite."""
        waits = np.zeros(self._going.size, dtype=bool)
        for _, states in infinite_waits(self._going, order):
            waits |= states
        return waits & self._reached

    def _limit(self, passing: Mask, is_timed: bool, mean: float = 0.0) -> Totals:
        """Cuts heavy tails off at two far deadlines, whose difference shows what the finite amounts still lack."""
        going = self._going
        is_heavy = [law.tail_index < _HEAVY_TAIL if is_timed else law.tail_index <= 1 for law in going.laws]
        unit = max(mean, *(max(law.landmarks) for law in going.laws))

        def cut_off(deadline: float) -> Totals:
            # Each clock has its own, so that none tie.
            laws = (Censored(law, deadline * (1 + k)) if is_heavy[k] else law for k, law in enumerate(going.laws))
            cut = replace(going, laws=tuple(laws))
            return self._solve_timed(cut, passing, 1e-20 / deadline) if is_timed else self._solve(cut, passing)

        try:
            coarse, found = (cut_off(deadline * unit) for deadline in _DEADLINES)
        except NumericError as failure:
            if self._is_exact or isinstance(failure, EntangledClocks):
                raise
            raise NumericError(
                "a clock's tail is too heavy to add this up among clocks of different ages;"
                " a mean time, or a total with `discount=`, can still be found"
            ) from None
        waits = self._waits(1 + is_timed)
        late = reachable(going.source, going.target, self._waits(1)) & passing & is_timed  # after an infinite mean
        # A wait ends once, by a move that does not keep its clock. Those that keep it go on throughout.
        repeated = np.zeros(len(going.source), dtype=bool)
        for clock, states in infinite_waits(going, 1 + is_timed):
            repeated |= (states & passing)[going.source] & going.contains(going.kept, clock)
        found.time[(waits | late) & (found.time > 0)] = math.inf
        found.flow[repeated | late[going.source]] = math.inf
        rough, fine = (np.concatenate(totals[:2]) for totals in (coarse, found))
        compared = np.isfinite(fine) & (fine > found.floor)
        error = float(np.max(abs(rough[compared] / fine[compared] - 1), initial=found.error))
        if error > _ROUGHEST:
            raise NumericError("a clock's tail is so heavy that this is infinite or barely finite; add `discount=`")
        return found._replace(error=error)

    def _solve_timed(self, going: Process, passing: Mask, rate: float) -> Totals:
        """A copy of the states, entered at a vanishing rate, holds the process at time t with chance rate × t."""
        states = np.flatnonzero(passing)
        alive, clock_sets = clocks_alive(going)
        both = _with_rates(_doubled(going), states, states + going.size, rate, (alive[states], clock_sets))
        found = self._solve(both, np.tile(passing, 2))
        edges, floor = (
            slice(len(going.source), 2 * len(going.source)),
            NEGLIGIBLE * (1 + float(found.time.sum())) / rate,
        )
        return found.changed(lambda time, flow: (time[going.size :] / rate, flow[edges] / rate))._replace(floor=floor)

    def _solve(self, process: Process, passing: Mask, rate: float = 0.0) -> Totals:
        """Until `passing` is left, which also happens from everywhere at some rate."""
        if not passing.any():
            return Totals(np.zeros(process.size), np.zeros(len(process.source)))
        cycle, states = process.renewed(passing), np.flatnonzero(passing)
        if rate:
            cycle = _with_rates(cycle, np.arange(len(states)), np.full(len(states), len(states)), rate)

        origins = states % self._going.size
        try:
            found = ProcessSolver(cycle, self._choice).balance
        except EntangledClocks as tangle:
            raise tangle.in_state(origins[tangle.state]) from None
        if not found.time[-1] > NEGLIGIBLE:  # the state that renews takes one unit of time
            raise NumericError("the time until the process stops is infinite, or above 1e295")
        others = tuple(Alternative(t, f, tie and tie.in_state(origins[tie.state])) for t, f, tie in found.alternatives)
        edges = passing[process.source]
        return Totals(found.time, found.flow, found.error, alternatives=others).changed(
            lambda time, flow: (_spread(time[:-1] / time[-1], passing), _spread(flow[: edges.sum()] / time[-1], edges))
        )

    def _placed(self, found: Totals) -> Totals:
        return found.changed(lambda time, flow: (time, _spread(flow, self._edges)))


def _spread(amounts: Array | Mask, places: Mask) -> Array:
    spread = np.zeros(len(places))
    spread[places] = amounts
    return spread


def _possible_edges(process: Process) -> tuple[Mask, bool]:
    """Without those that always lose to a clock, and whether all of those are known."""
    if not any(process.clock_sets):
        return np.ones(len(process.source), dtype=bool), True
    reduced = reduce(process)
    return np.bincount(reduced.edge_origin + 1, minlength=len(process.source) + 1)[1:] > 0, not reduced.tangle


def _doubled(process: Process) -> Process:
    """With a second copy of its states and edges, in which it does not start."""
    return replace(
        process,
        start=np.append(process.start, np.zeros(process.size)),
        source=np.append(process.source, process.source + process.size),
        target=np.append(process.target, process.target + process.size),
        running=np.tile(process.running, 2),
        clock=np.tile(process.clock, 2),
        weight=np.tile(process.weight, 2),
        kept=np.tile(process.kept, 2),
    )


def _with_rates(
    process: Process,
    source: Indices,
    target: Indices,
    rate: float,
    kept: tuple[Indices, tuple[frozenset[int], ...]] | None = None,
) -> Process:
    """With further edges at one rate. They keep no clock, or those given with the sets that they are numbered in."""
    numbers, clock_sets = kept or (np.full(len(source), len(process.clock_sets)), (*process.clock_sets, frozenset()))

    def extended(values: Indices, added: Indices) -> Indices:
        return np.concatenate([values, added], dtype=np.int32)

    return replace(
        process,
        source=extended(process.source, source),
        target=extended(process.target, target),
        clock=extended(process.clock, np.full(len(source), RATE)),
        weight=np.append(process.weight, np.full(len(source), rate)),
        kept=extended(process.kept, numbers),
        clock_sets=clock_sets,
    )
