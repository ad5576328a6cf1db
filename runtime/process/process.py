"""A model as arrays: numbered states, and edges that fire at a rate or when a clock ends."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import ROUNDING, Array, Indices, Mask
from relc.runtime.chains.graphs import reachable
from relc.runtime.errors import EntangledClocks, TiedClocks
from relc.runtime.laws import Law

RATE = -1  # in place of a clock


@dataclass(frozen=True, eq=False)
class Process:
    """Sets of clocks are given as positions in `clock_sets`. A clock kept into a state where it does not
    run is held there."""

    start: Array  # for each state: the chance of starting there, with no aged clock
    running: Indices  # for each state: its running clocks
    source: Indices  # the rest are for each edge
    target: Indices
    clock: Indices  # the position in `laws` of the clock that fires it, or RATE
    weight: Array  # its rate or prob, which is positive
    kept: Indices  # the clocks that keep their age across it
    clock_sets: tuple[frozenset[int], ...]
    laws: tuple[Law, ...]

    @property
    def size(self) -> int:
        return len(self.running)

    def clocks_in(self, sets: Indices) -> Indices:
        """How many clocks each of some sets has."""
        return np.array([len(clocks) for clocks in self.clock_sets], dtype=np.int16)[sets]

    def contains(self, sets: Indices, clock: int) -> Mask:
        return np.array([clock in clocks for clocks in self.clock_sets])[sets]

    def for_pairs(
        self, first: Indices, second: Indices, test: Callable[[frozenset[int], frozenset[int]], bool]
    ) -> Mask:
        """A test of two sets at each position, made once for each pair that occurs."""
        count = len(self.clock_sets)
        codes = first.astype(np.int64) * count + second
        pairs = np.flatnonzero(np.bincount(codes)) if count < 1000 else np.unique(codes)
        passing = [code for code in pairs.tolist() if test(*(self.clock_sets[k] for k in divmod(code, count)))]
        return np.isin(codes, passing) if passing else np.zeros(len(codes), dtype=bool)

    def running_clocks(self) -> list[int]:
        used = np.flatnonzero(np.bincount(self.running)) if any(self.clock_sets) else ()
        return sorted(set().union(*(self.clock_sets[position] for position in used)))

    def ends_one_by_one(self) -> bool:
        """Whether some clocks go on when another that ran with them has stopped."""
        running = self.running[self.source]
        return bool(self.for_pairs(self.kept, running, lambda kept, runs: bool(kept) and kept < runs).any())

    def holding_edges(self) -> Indices:
        """The edges after which a clock is paused."""
        return np.flatnonzero(self.for_pairs(self.kept, self.running[self.target], lambda kept, runs: not kept <= runs))

    def with_edges(self, edges: Mask | Indices) -> "Process":
        if edges.dtype == bool and edges.all():
            return self
        fields = ("source", "target", "clock", "weight", "kept")
        return replace(self, **{name: getattr(self, name)[edges] for name in fields})

    def with_true_ages(self) -> "Process":
        """Keeps a clock out of a state that holds it only if the edges that remain can bring it there with an age."""
        resuming = self.for_pairs(self.kept, self.running[self.source], lambda kept, runs: not kept <= runs)
        if not resuming.any():
            return self
        reached = reachable(self.source, self.target, self.start > 0)
        sets, kept = list(self.clock_sets), self.kept.astype(np.int32)
        for clock in frozenset().union(*(sets[k] for k in np.unique(kept[resuming]))):
            keeps, runs = self.contains(self.kept, clock), self.contains(self.running, clock)
            aged = reachable(self.source[keeps], self.target[keeps], runs & reached)
            stale = keeps & ~(aged | runs)[self.source]
            before, which = np.unique(kept[stale], return_inverse=True)
            kept[stale] = len(sets) + which
            sets += [sets[k] - {clock} for k in before]
        return replace(self, kept=kept, clock_sets=tuple(sets))

    def within(self, states: Mask) -> "Process":
        """Only some states, numbered afresh, and the edges from them. No edge may leave them."""
        if states.all():
            return self
        number = np.cumsum(states, dtype=np.int32) - 1
        inside = self.with_edges(states[self.source])
        return replace(
            inside,
            start=self.start[states],
            running=self.running[states],
            source=number[inside.source],
            target=number[inside.target],
        )

    def stopped_in(self, states: Mask) -> "Process":
        """With some states made absorbing, and no clock in them."""
        going, no_clocks = self.with_edges(~states[self.source]), len(self.clock_sets)
        return replace(
            going,
            running=np.where(states, no_clocks, self.running),
            kept=np.where(states[going.target], no_clocks, going.kept),
            clock_sets=(*self.clock_sets, frozenset()),
        )

    def stopped_outside(self, states: Mask) -> "Process":
        """Only some states, numbered afresh, and one last absorbing state in place of all the others."""
        size, no_clocks = int(states.sum()), len(self.clock_sets)
        number = np.where(states, np.cumsum(states, dtype=np.int32) - 1, np.int32(size))
        inside = self.with_edges(states[self.source])
        target = number.take(inside.target)
        return replace(
            inside,
            start=np.append(self.start[states], self.start[~states].sum()),
            running=np.append(self.running[states], no_clocks),
            source=number.take(inside.source),
            target=target,
            kept=np.where(target == size, no_clocks, inside.kept),
            clock_sets=(*self.clock_sets, frozenset()),
        )

    def renewed(self, states: Mask) -> "Process":
        """As `stopped_outside`, but the last state is left at rate 1 for a fresh start. Its edges come last."""
        stopped = self.stopped_outside(states)
        starts, last = np.flatnonzero(stopped.start).astype(np.int32), stopped.size - 1

        def extended(values: Indices, added: int) -> Indices:
            return np.concatenate([values, np.full(len(starts), added, dtype=values.dtype)])

        return replace(
            stopped,
            start=np.append(np.zeros(last), 1.0),
            source=extended(stopped.source, last),
            target=np.concatenate([stopped.target, starts]),
            clock=extended(stopped.clock, RATE),
            weight=np.concatenate([stopped.weight, stopped.start[starts]]),
            kept=extended(stopped.kept, len(self.clock_sets)),
        )


class Balance(NamedTuple):
    """Long-run amounts, up to one common factor."""

    time: Array  # spent in each state
    flow: Array  # moves along each edge
    error: float = ROUNDING  # relative, in each amount
    alternatives: "tuple[Alternative, ...]" = ()  # how far anything computed from these differs is a further error


class Passage(NamedTuple):
    mean: float
    error: float = 0.0  # relative


class Alternative(NamedTuple):
    """Amounts that a discretisation cannot rule out, or those with the other order of two clocks that end together."""

    time: Array
    flow: Array
    tie: TiedClocks | None = None


def doubt(alternatives: Iterable[Alternative], value: float, measure: Callable[[Array, Array], float]) -> float:
    """How far a function of times and flows can be from its value. Raises TiedClocks if it depends on an order."""
    distances = [(abs(measure(time, flow) - value), tie) for time, flow, tie in alternatives]
    for distance, tie in distances:
        if tie and distance > 1e-11 * abs(value):
            raise tie
    return max((distance for distance, tie in distances if not tie), default=0.0)


class Reduced(NamedTuple):
    """A process that stands for another."""

    process: Process
    state_origin: Indices  # for each state, the original one
    edge_origin: Indices  # for each edge, the original one, or -1 for a step from stage to stage
    description: str = ""  # of what was done to it, for the reader
    tangle: EntangledClocks | None = None  # in the original states: why its clocks have no common ages

    def then(self, process: Process, states: Indices, edges: Indices) -> "Reduced":
        """A further process, whose states and edges stand for those given of this one."""
        origins = self.state_origin[states], np.append(self.edge_origin, -1)[edges]
        return Reduced(process, *origins, self.description, self.tangle)

    def reachable_part(self) -> "Reduced":
        process = self.process
        reached = reachable(process.source, process.target, process.start > 0)
        return self.then(process.within(reached), np.flatnonzero(reached), np.flatnonzero(reached[process.source]))
