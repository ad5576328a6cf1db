"""A model at one point, as the arrays that the numeric methods take."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from relc.compiler.conditions import Conditions
from relc.compiler.regeneration import Structure
from relc.compiler.values import Values
from relc.compiler.weights import transition_weights
from relc.dsl.diagnostics import Problems
from relc.dsl.syntax import Expr
from relc.runtime.laws import Array, Law
from relc.runtime.process import RATE, Mask, Process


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


class ExplicitSpace:
    def __init__(self, structure: Structure, values: Values) -> None:
        model = structure.model
        self._names = list(model.states)
        self.clocks = list(dict.fromkeys(edge.clock for edge in model.transitions if edge.clock))
        problems = Problems()
        laws = laws_of(values, self.clocks, problems)
        with problems.gather():
            weights = transition_weights(values)
        problems.raise_if_any()
        self._conditions = Conditions(values)
        self._edges = [edge for edge in model.transitions if weights[edge]]
        number = {name: k for k, name in enumerate(self._names)}
        sets = ClockSets(self.clocks)

        def column(entries: Iterable[int]) -> np.ndarray:
            return np.fromiter(entries, dtype=np.int32)

        self.process = Process(
            start=np.array([float(name == model.initial) for name in self._names]),
            running=column(sets.number(structure.running[name]) for name in self._names),
            source=column(number[edge.source] for edge in self._edges),
            target=column(number[edge.target] for edge in self._edges),
            clock=column(sets.position[edge.clock] if edge.clock else RATE for edge in self._edges),
            weight=np.array([float(weights[edge]) for edge in self._edges]),
            kept=column(sets.number(structure.kept[edge]) for edge in self._edges),
            clock_sets=sets.all(),
            laws=laws,
        )

    def mask(self, condition: Expr) -> Mask:
        return self._conditions.mask(condition)

    def numbers(self, expression: Expr, values: Values) -> Array:
        return np.full(self.process.size, float(values.evaluate(expression)))

    def counts(self, event: str) -> Array:
        return np.array([float(edge.events.count(event)) for edge in self._edges])

    def state_name(self, state: int) -> str:
        return self._names[state]
