"""A model's states and transitions at one point, numbered. Nothing here knows how clocks age."""

from collections.abc import Iterable

import numpy as np

from relc.compiler.point.conditions import Conditions
from relc.compiler.point.values import Values
from relc.compiler.point.weights import transition_weights
from relc.dsl.diagnostics import Problems
from relc.dsl.syntax import Expr
from relc.runtime.arrays import Array, Indices, Mask
from relc.runtime.laws import Law
from relc.runtime.process.process import RATE


class ClockSets:
    """Numbers the distinct sets of clocks."""

    def __init__(self, clocks: list[str]) -> None:
        self.position = {clock: k for k, clock in enumerate(clocks)}
        self._names: list[frozenset[str]] = [frozenset()]
        self._numbers = {self._names[0]: 0}

    def number(self, clocks: Iterable[str]) -> int:
        names = frozenset(clock for clock in clocks if clock in self.position)
        if self._numbers.setdefault(names, len(self._names)) == len(self._names):
            self._names.append(names)
        return self._numbers[names]

    def names(self, number: int) -> frozenset[str]:
        return self._names[number]

    def all(self) -> tuple[frozenset[int], ...]:
        return tuple(frozenset(self.position[name] for name in names) for names in self._names)


def laws_of(values: Values, clocks: Iterable[str], problems: Problems) -> tuple[Law, ...]:
    laws = []
    for clock in clocks:
        with problems.gather():
            laws.append(values.law(clock))
    return tuple(laws)


class ExplicitStates:
    """The transitions with a positive rate or prob as arrays, and what the model's words mean on them."""

    def __init__(self, values: Values) -> None:
        model = values.model
        self._values, self._names = values, list(model.states)
        self.clocks = list(dict.fromkeys(edge.clock for edge in model.transitions if edge.clock))
        self._sets = ClockSets(self.clocks)
        problems = Problems()
        self._laws = laws_of(values, self.clocks, problems)
        with problems.gather():
            weights = transition_weights(values)
        problems.raise_if_any()
        self._conditions = Conditions(values)
        self._edges = [edge for edge in model.transitions if weights[edge]]
        number = {name: k for k, name in enumerate(self._names)}
        self._initial = number[model.initial]
        self._source = column(number[edge.source] for edge in self._edges)
        self._target = column(number[edge.target] for edge in self._edges)
        self._clock = column(self._sets.position[edge.clock] if edge.clock else RATE for edge in self._edges)
        self._weight = np.array([float(weights[edge]) for edge in self._edges])

    def mask(self, condition: Expr) -> Mask:
        return self._conditions.mask(condition)

    def numbers(self, expression: Expr, values: Values | None = None) -> Array:
        return self._conditions.numbers(expression, values)

    def counts(self, event: str) -> Array:
        return np.array([float(edge.events.count(event)) for edge in self._edges])

    def state_name(self, state: int) -> str:
        return self._names[state]


def column(entries: Iterable[int]) -> Indices:
    return np.fromiter(entries, dtype=np.int32)
