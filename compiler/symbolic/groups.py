"""A model as groups that run independently, and long-run means over all of them.

A mean is taken over one group's states at a time, and states that leave the same question are answered once. That is a
decision diagram (Bryant 1986), so it neither lists the combined states nor subtracts.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import networkx as nx
import sympy

from relc.compiler.elimination.embedded_chain import Earnings
from relc.compiler.graphs.kernel import kernel_graph
from relc.compiler.graphs.regeneration import Structure, analyse, with_exponential_rates
from relc.compiler.plants.groups import Splitting
from relc.compiler.point.values import Values
from relc.compiler.point.weights import check_weights
from relc.compiler.rules.listing import listed
from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.cancelling import cancelled
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.reversible import ReversibleChain, balance_weights
from relc.compiler.symbolic.shortest import ShortestChain
from relc.compiler.symbolic.terms import MAX_STATES, ONE, ZERO, Formula, Names, NoClosedForm
from relc.dsl.model import Definition, Model, Transition
from relc.dsl.syntax import Number, Operation, Variable

MAX_REVERSIBLE_STATES = 2000  # eight subsystems with a reduced state each, which stop together, have 1,280


def state_symbol(kind: str, name: str) -> Formula:
    """What a formula of the state is written in: a "variable", or a "label" or "state" that is 1 where it holds."""
    return sympy.Symbol(f"{kind} {name}")


class IndependentGroup(NamedTuple):
    kernel: SymbolicKernel
    states: dict[str, Names]  # the values of the state symbols in each
    long_run: Callable[[Earnings], Formula]

    @property
    def moves(self) -> list[Transition]:
        return [move for move in self.kernel.structure.kept if move.source in self.states]

    @property
    def is_aperiodic(self) -> bool:
        """Whether the stay in some state is sure to have a density."""
        laws, running = self.kernel.laws, self.kernel.structure.running
        return any(all(laws[c].branches or laws[c].power_hazard for c in running[state]) for state in self.states)


class Groups:
    """Raises NoClosedForm unless the model is a reversible chain, or has several groups that each have formulas."""

    def __init__(self, structure: Structure, algebra: Algebra, stems: dict[Formula, str]) -> None:
        self._algebra, model = algebra, structure.model
        parts = _parts(model) if model.variables else [model]
        self.members = [tuple(part.variables) for part in parts]
        self.groups = [self._solved(part, stems if len(parts) == 1 else None) for part in parts]
        if sum(not group.is_aperiodic for group in self.groups) > 1:
            raise NoClosedForm("its groups may keep in step")
        self._means: dict[tuple[Formula, tuple[int, ...]], Formula] = {}

    def mean(self, formula: Formula) -> Formula:
        """Of a formula in the state symbols."""
        terms = (self._mean(term, tuple(range(len(self.groups)))) for term in sympy.Add.make_args(formula))
        return self._algebra.total(terms)

    def frequency(self, event: str) -> Formula:
        counts = [Counter(move for move in g.moves for name in move.events if name == event) for g in self.groups]
        rates = (group.long_run(Earnings((), moves)) for group, moves in zip(self.groups, counts, strict=True) if moves)
        return self._algebra.total(rates)

    def changes(self, formula: Formula, worth: Callable[[Formula, Formula], Formula]) -> Formula:
        """The rate of all moves, each times what it is worth given a formula's values before and after it."""
        terms = []
        for k, group in enumerate(self.groups):
            others = tuple(j for j in range(len(self.groups)) if j != k)
            values = {state: formula.xreplace(symbols) for state, symbols in group.states.items()}
            alike: dict[Formula, dict[Transition, int]] = defaultdict(dict)
            for move in group.moves:
                alike[self._mean(worth(values[move.source], values[move.target]), others)][move] = 1
            terms += [mean * group.long_run(Earnings((), moves)) for mean, moves in alike.items() if mean != 0]
        return self._algebra.total(terms)

    def _mean(self, formula: Formula, numbers: tuple[int, ...]) -> Formula:
        """Over the states of the groups with these numbers."""
        if not numbers or formula.is_Number:
            return formula
        if (formula, numbers) not in self._means:
            group, alike = self.groups[numbers[0]], defaultdict(set)
            for state, symbols in group.states.items():
                alike[self._mean(formula.xreplace(symbols), numbers[1:])].add(state)
            terms = (
                mean * (group.long_run(Earnings(states, {})) if len(alike) > 1 else ONE)
                for mean, states in alike.items()
                if mean != ZERO
            )
            self._means[formula, numbers] = self._algebra.total(terms)
        return self._means[formula, numbers]

    def _solved(self, part: Model, stems: dict[Formula, str] | None) -> IndependentGroup:
        """Only a lone group, which must be reversible, has `stems` to name its denominator in."""
        structure = with_exponential_rates(listed(analyse(part), MAX_REVERSIBLE_STATES, "product forms take"))
        if len(structure.model.states) > MAX_REVERSIBLE_STATES:
            raise NoClosedForm("it has too many states")
        if structure.model.instants and structure.model.instants.looped:
            raise NoClosedForm("it counts events in loops that take no time")
        check_weights(Values(structure.model))
        kernel = SymbolicKernel(structure, self._algebra, particular=True)
        graph = nx.DiGraph({state: list(kernel.by_target(state)) for state in kernel.moves})
        reached = nx.descendants(graph, structure.model.initial) | {structure.model.initial}
        states = {state: symbols for state, symbols in _state_values(part, structure.model) if state in reached}
        if weights := balance_weights(kernel):
            return IndependentGroup(
                kernel, states, ReversibleChain(kernel, weights, {} if stems is None else stems).long_run
            )
        if stems is not None or len(states) > MAX_STATES or not nx.is_strongly_connected(graph.subgraph(reached)):
            raise NoClosedForm("it is not reversible")
        chain = ShortestChain(kernel, kernel_graph(kernel.structure), False, {}, in_rates=True)

        def long_run(earnings: Earnings) -> Formula:
            return cancelled(self._algebra, chain.long_run([chain.gain(earnings)])[0], chain.ratio)

        return IndependentGroup(kernel, states, long_run)


def _state_values(part: Model, explicit: Model) -> Iterator[tuple[str, Names]]:
    if not part.variables:
        symbols = [state_symbol("label", label) for state in explicit.states.values() for label in state.labels]
        nowhere = dict.fromkeys([*symbols, *(state_symbol("state", name) for name in explicit.states)], ZERO)
    for name, state in explicit.states.items():
        if part.variables:
            pairs = (label.split() for label in state.labels if " is " in label)
            yield name, {state_symbol("variable", variable): sympy.Integer(value) for variable, _, value in pairs}
        else:
            here = [state_symbol("state", name), *(state_symbol("label", label) for label in state.labels)]
            yield name, nowhere | dict.fromkeys(here, ONE)


def _parts(model: Model) -> list[Model]:
    splitting = Splitting(model)
    parts = (splitting.part(frozenset([group])) for group in range(splitting.count))
    return [replace(part, labels=part.labels | _value_labels(model, part.variables)) for part in parts]


def _value_labels(model: Model, variables: Iterable[str]) -> dict[str, Definition]:
    """A label such as `x is 2` for each value, by which a listed state tells its variables."""
    values, labels = Values(model), {}
    for name in variables:
        variable = model.variables[name]
        low, high = (int(values.evaluate(end)) for end in (variable.low, variable.high))
        if high - low > MAX_REVERSIBLE_STATES:
            raise NoClosedForm("it has too many states")
        for value in range(low, high + 1):
            test = Operation(("==",), (Variable(name), Number(Fraction(value))), span=variable.span)
            labels[f"{name} is {value}"] = Definition(f"{name} is {value}", test, "", variable.span)
    return labels
