"""A model at one point, as the arrays that the numeric methods take."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.tables import ExplicitStates, column
from relc.compiler.point.values import Values
from relc.dsl.syntax import Expr
from relc.runtime.arrays import Array, Mask, totals
from relc.runtime.process.process import RATE, Process


class Space(Protocol):
    """A process, and what the model's words mean on its states and edges."""

    process: Process
    clocks: list[str]  # the name of each of the process's laws
    starts_at_once: bool  # whether the initial state is only there to branch or count, with a clock of no time

    def mask(self, condition: Expr) -> Mask:
        """Which states meet a condition."""

    def numbers(self, expression: Expr, values: Values) -> Array:
        """The value of an expression in each state."""

    def counts(self, event: str) -> Array:
        """How often each edge counts an event."""

    def state_name(self, state: int) -> str: ...


class ExplicitSpace(ExplicitStates):
    def __init__(self, structure: Structure, values: Values) -> None:
        super().__init__(values)
        self.starts_at_once = bool(values.model.start_clock)
        self.process = Process(
            start=(np.arange(len(self._names)) == self._initial).astype(float),
            running=column(self._sets.number(structure.running[name]) for name in self._names),
            source=self._source,
            target=self._target,
            clock=self._clock,
            weight=self._weight,
            kept=column(self._sets.number(structure.kept[edge]) for edge in self._edges),
            clock_sets=self._sets.all(),
            laws=self._laws,
        )


def with_start_spread(process: Process) -> Process | None:
    """A Markov chain that starts where the clock of no time leads, if that is the only clock with a memory.

    The methods for such chains are far faster over time than those that follow a clock.
    """
    first = process.start[process.source] > 0
    if any(process.laws[clock].exponential_rate is None for clock in set(np.unique(process.clock[~first])) - {RATE}):
        return None
    return replace(
        process,
        start=totals(process.target[first], process.weight[first], process.size),
        running=np.where(process.start > 0, 0, process.running),  # the first set of clocks is the empty one
        clock=np.where(first, RATE, process.clock),
    )
