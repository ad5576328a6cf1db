"""A model as arrays: numbered states, and edges that fire at a rate or when a clock ends."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relc.runtime.laws import Array, Law

Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

RATE = -1  # in place of a clock


def totals(positions: Indices, amounts: Array, size: int) -> Array:
    """The sum of the amounts at each position."""
    return np.asarray(np.bincount(positions, amounts, size), dtype=float)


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

    def with_edges(self, edges: Mask | Indices) -> "Process":
        if edges.dtype == bool and edges.all():
            return self
        fields = ("source", "target", "clock", "weight", "kept")
        return replace(self, **{name: getattr(self, name)[edges] for name in fields})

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

    def renewed(self, states: Mask) -> "Process":
        """Only some states, starting afresh whenever it leaves them.

        The way back leads through a new last state, which is left at rate 1. The edges from the chosen states
        keep their order, and the new state's follow.
        """
        size = int(states.sum())
        number = np.where(states, np.cumsum(states, dtype=np.int32) - 1, np.int32(size))
        inside = self.with_edges(states[self.source])
        starts = np.flatnonzero(self.start)
        no_clocks = len(self.clock_sets)

        def extended(values: Indices, added: int) -> Indices:
            return np.concatenate([values, np.full(len(starts), added, dtype=values.dtype)])

        return Process(
            start=np.append(np.zeros(size), 1.0),
            running=np.append(self.running[states], no_clocks),
            source=extended(number[inside.source], size),
            target=np.concatenate([number[inside.target], number[starts]]),
            clock=extended(inside.clock, RATE),
            weight=np.concatenate([inside.weight, self.start[starts]]),
            kept=extended(np.where(states[inside.target], inside.kept, no_clocks), no_clocks),
            clock_sets=(*self.clock_sets, frozenset()),
            laws=self.laws,
        )
