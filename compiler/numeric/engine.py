"""Puts questions about a model's process to the runtime."""

from functools import cached_property

from relc.compiler.numeric.space import ExplicitSpace
from relc.compiler.regeneration import Structure
from relc.compiler.values import Values
from relc.dsl.syntax import Expr
from relc.runtime.embedding import Balance
from relc.runtime.longrun import long_run, mean_time_to
from relc.runtime.process import totals
from relc.runtime.reduction import Reduced, reduce


class Engine:
    """Answers questions about the process, and solves nothing twice."""

    def __init__(self, structure: Structure, values: Values) -> None:
        self.structure = structure
        self.values = values
        self.space = ExplicitSpace(structure, values)
        self._passages: dict[Expr, float] = {}

    @property
    def method(self) -> str:
        return self.reduced.method if "reduced" in vars(self) else "kernel"

    @cached_property
    def reduced(self) -> Reduced:
        return reduce(self.space.process)

    @cached_property
    def balance(self) -> Balance:
        time, flow = long_run(self.reduced.process)
        process = self.space.process
        return Balance(
            totals(self.reduced.state_origin, time, process.size),
            totals(self.reduced.edge_origin, flow, len(process.source)),
        )

    def mean_time_to(self, condition: Expr) -> float:
        if condition not in self._passages:
            targets = self.space.mask(condition)[self.reduced.state_origin]
            self._passages[condition] = mean_time_to(self.reduced.process, targets)
        return self._passages[condition]
