"""A model at one point, as the plain arrays that the simulator takes."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from relc.compiler.conditions import Conditions
from relc.compiler.rules.space import RuleStates
from relc.compiler.values import Values
from relc.compiler.weights import transition_weights
from relc.dsl.diagnostics import Problems
from relc.dsl.syntax import Expr
from relc.runtime.laws import Array
from relc.runtime.simulation.sampling import Indices, Mask
from relc.runtime.simulation.tables import NONE, Network


class Simulated(Protocol):
    """A network, and what the model's words mean on its states and edges."""

    network: Network
    clocks: list[str]  # the name of each of the network's laws

    def mask(self, condition: Expr) -> Mask: ...

    def numbers(self, expression: Expr) -> Array: ...

    def counts(self, event: str) -> Array: ...

    def state_name(self, state: int) -> str: ...


class ExplicitNetwork:
    def __init__(self, values: Values) -> None:
        model = values.model
        self._values, self._names = values, list(model.states)
        self.clocks = list(dict.fromkeys(edge.clock for edge in model.transitions if edge.clock))
        problems, laws = Problems(), []
        for clock in self.clocks:
            with problems.gather():
                laws.append(values.law(clock))
        with problems.gather():
            weights = transition_weights(values)
        problems.raise_if_any()
        self._conditions = Conditions(values)
        self._edges = [edge for edge in model.transitions if weights[edge]]
        states = {name: k for k, name in enumerate(self._names)}
        clocks = {name: k for k, name in enumerate(self.clocks)}
        sets: dict[frozenset[int], int] = {frozenset(): 0}

        def numbered(names: Iterable[str]) -> int:
            return sets.setdefault(frozenset(clocks[name] for name in names if name in clocks), len(sets))

        def column(entries: Iterable[int]) -> Indices:
            return np.fromiter(entries, dtype=np.intp)

        self.network = Network(
            start=states[model.initial],
            holds=column(numbered(state.holds) for state in model.states.values()),
            source=column(states[edge.source] for edge in self._edges),
            target=column(states[edge.target] for edge in self._edges),
            clock=column(clocks[edge.clock] if edge.clock else NONE for edge in self._edges),
            weight=np.array([float(weights[edge]) for edge in self._edges]),
            restarts=column(numbered(edge.restarts) for edge in self._edges),
            clock_sets=tuple(sets),
            laws=tuple(laws),
        )

    def mask(self, condition: Expr) -> Mask:
        return self._conditions.mask(condition)

    def numbers(self, expression: Expr) -> Array:
        return np.full(len(self._names), float(self._values.evaluate(expression)))

    def counts(self, event: str) -> Array:
        return np.array([float(edge.events.count(event)) for edge in self._edges])

    def state_name(self, state: int) -> str:
        return self._names[state]


class RuleNetwork(RuleStates):
    def __init__(self, values: Values) -> None:
        super().__init__(values)
        found = self.found
        restarts = np.array([self._sets.number(rule.restarts) for rule in self._rules], dtype=np.intp)
        self.network = Network(
            start=found.initial,
            holds=np.zeros(found.states.size, dtype=np.intp),
            source=found.source.astype(np.intp),
            target=found.target.astype(np.intp),
            clock=self._clock_of_move.astype(np.intp),
            weight=found.weight,
            restarts=restarts[found.rule],
            clock_sets=self._sets.all(),
            laws=self.laws(),
        )
