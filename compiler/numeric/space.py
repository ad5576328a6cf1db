"""A model at one point, as the arrays that the numeric methods take."""

from typing import Protocol

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.tables import ExplicitStates, column
from relc.compiler.point.values import Values
from relc.dsl.syntax import Expr
from relc.runtime.arrays import Array, Mask
from relc.runtime.process.process import Process


class Space(Protocol):
    """A process, and what the model's words mean on its states and edges."""

    process: Process
    clocks: list[str]  # the name of each of the process's laws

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
