"""Writes a model of rules out as one of explicit states, for the back ends that need those."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from relc.compiler.graphs.copies import with_shared_clocks
from relc.compiler.graphs.regeneration import Structure, analyse
from relc.compiler.instants.arrays import all_states, left_at_once
from relc.compiler.point.conditions import structural_parameters
from relc.compiler.point.values import Values
from relc.compiler.rules.arrays import StateArrays
from relc.compiler.rules.enumeration import MAX_STATES, TooManyStates, beyond_limit
from relc.compiler.rules.space import held_states
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import expressions_of, names_in
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.model import Model, State, Transition
from relc.dsl.names import suggestion
from relc.dsl.printer import show
from relc.dsl.simplifying import ONE, ZERO, number, simplified
from relc.dsl.syntax import (
    COMPARISONS,
    Call,
    Expr,
    Kernel,
    Label,
    Name,
    Number,
    Operation,
    Unary,
    Variable,
    depends_on_state,
    walk,
)
from relc.runtime.arrays import Mask

_PASSED_FOR_EACH = 20  # states that are left at once, which a list may pass through for each that it may hold


def listed(
    structure: Structure, limit: int, purpose: str, given: Mapping[str, Real] | None = None, averages: bool = False
) -> Structure:
    """The structure itself if its states are explicit. `purpose` begins the error for more than `limit` of them.

    States are numbered from 0 in the dictionary order of their variables' values. A long-run `average` becomes a sum
    of fractions, unless `averages` are wanted.
    """
    structure = structure.at(given or {})
    model = structure.model
    if not model.variables:
        return structure
    fixed = {name: given[name] for name in structural_parameters(model) if given and name in given}
    return listed_with_states(model, limit, purpose, tuple(fixed.items()), averages)[0]


@lru_cache(maxsize=4)
def listed_with_states(
    model: Model, limit: int, purpose: str, fixed: tuple[tuple[str, Real], ...] = (), averages: bool = True
) -> tuple[Structure, StateArrays]:
    """Also the variables' values in each state in which time passes, in the order of their numbers."""
    try:
        lister = _Lister(model.with_values(dict(fixed)), limit, averages)
    except TooManyStates:
        fix = "make it smaller with --set; `solve`, the studies and `simulate` take it as it is"
        raise beyond_limit(f"{purpose} at most {limit:,} states, and this model has more", fix) from None
    structure = analyse(lister.model())
    return analyse(with_shared_clocks(lister.described(structure))) if model.parts else structure, lister.timed_states


class _Lister:
    def __init__(self, model: Model, limit: int, averages: bool) -> None:
        self._model, self._averages = model, averages
        self._values = Values(model)
        self._fixed = structural_parameters(model)
        # The list must hold whatever the other parameters are, since closed forms and solvers are functions of them.
        self._free = {"", *model.clocks, *(name for name in model.parameters if name not in self._fixed)}
        for name in model.order:
            if name in model.lets and self._free.intersection(names_in(expressions_of(model.lets[name]))):
                self._free.add(name)
        has_instants = any(rule.is_instant for rule in model.rules)
        most = min(limit * (1 + _PASSED_FOR_EACH * has_instants), MAX_STATES - 1)
        self._found = all_states(self._values, most, self._free)
        vanishing = left_at_once(self._found, model.rules)
        self._timed: list[int] = np.flatnonzero(~vanishing).tolist()
        if len(self._timed) > limit:
            raise TooManyStates
        # Those that are left at once come last. The first of them is the start, since it alone may stay.
        order = np.argsort(vanishing * (1 + (np.arange(len(vanishing)) != self._found.initial)), kind="stable")
        self._names = [str(k) for k in np.argsort(order).tolist()]
        self._labels = {name: self._found.states.mask(Label(name)) for name in model.labels}
        self._substituted: dict[tuple[Expr, tuple[int, ...]], Expr] = {}
        self._columns: dict[Expr, dict[Expr, Any]] = {}

    @property
    def timed_states(self) -> StateArrays:
        states = self._found.states
        return StateArrays(self._values, {name: states.column(name)[self._timed] for name in self._model.variables})

    def model(self) -> Model:
        model, found = self._model, self._found
        measures = {
            name: measure._replace(value=self._rewritten(measure.value)) for name, measure in model.measures.items()
        }
        money = tuple(term._replace(value=self._rewritten(term.value)) for term in model.money)
        claims = tuple(c._replace(left=self._rewritten(c.left), right=self._rewritten(c.right)) for c in model.claims)
        transitions = []
        for move in np.argsort(found.source, kind="stable").tolist():
            rule, source, target = model.rules[found.rule[move]], found.source[move], found.target[move]
            firing = rule.clock, self._in_state(rule.weight, source), rule.restarts, rule.events
            transitions.append(
                Transition(self._names[source], self._names[target], *firing, rule.span, rule.is_instant)
            )
        span = next(iter(model.variables.values())).span
        held = held_states(model.holds, model.rules, found)
        states = {
            name: State(
                name,
                found.states.describe(k, "="),
                _true_in(self._labels, k),
                None,
                _true_in(held, k),
                span,
            )
            for k, name in enumerate(self._names)
        }
        return replace(
            model,
            measures=measures,
            money=money,
            claims=claims,
            labels={},
            states=states,
            initial=self._names[found.initial],
            transitions=tuple(transitions),
            variables={},
            rules=(),
            holds=(),
            families=None,
            is_listed=True,
            restarted=() if model.parts else model.restarted,  # the parts' moves restart nothing
            fixed=tuple(self._fixed),
        )

    def described(self, structure: Structure) -> Structure:
        """With FR for the repairs that go on from the state before, however a state is entered."""
        model, states = structure.model, dict(structure.model.states)
        aged = {model.initial: frozenset[str]()}
        for move in (move for moves in structure.moves.values() for move in moves):
            aged[move.target] = aged.get(move.target, structure.kept[move]) & structure.kept[move]
        for k in self._timed:
            name = self._names[k]
            continued = [state for state, unit in model.units.items() if unit.repair in aged.get(name, ())]
            states[name] = states[name]._replace(description=self._found.states.describe(k, "=", continued))
        return replace(structure, model=replace(model, states=states))

    def _rewritten(self, node: Expr) -> Expr:
        """A formula with no variables: a comparison becomes a label, and an average a sum of fractions."""
        match node:
            case Operation((operator,)) if operator in COMPARISONS:
                self._labels[show(node)] = self._found.states.mask(node)
                return Label(show(node), span=node.span)
            case Call("if", (condition, *sides)):  # here its condition is on the parameters
                return replace(node, arguments=(condition, *map(self._rewritten, sides)))
            case Call("average", (rate,)) if not self._averages:
                shares = [_product(amount, Call("fraction", (states,))) for amount, states in self._amounts(rate)]
                return replace(_sum(shares), span=node.span)
            case Call("average" | "total", (rate, *horizon)):
                if depends_on_state(rate):
                    rate = _sum([Call("if", (states, amount, ZERO)) for amount, states in self._amounts(rate)])
                return replace(node, arguments=(rate, *map(self._rewritten, horizon)))
            case Kernel(_, path) if unknown := [state for state in path if state not in self._names]:
                known = (self._names[k] for k in self._timed)
                raise error(f"unknown state `{unknown[0]}`", node.span, suggestion("?", known, "states"))
        return node.with_children(tuple(map(self._rewritten, node.children)))

    def _amounts(self, rate: Expr) -> list[tuple[Expr, Expr]]:
        """Each value but 0 that an expression takes, and the condition for it."""
        groups: dict[Expr, list[Expr]] = {}
        for k in self._timed:
            groups.setdefault(self._in_state(rate, k), []).append(Name(self._names[k]))
        return [(amount, Call("states", tuple(states))) for amount, states in groups.items() if amount != ZERO]

    def _in_state(self, expression: Expr, state: int) -> Expr:
        if expression not in self._columns:
            self._columns[expression] = dict(self._parts_in_state(expression))
        point = {part: int(column[state]) for part, column in self._columns[expression].items()}
        key = expression, tuple(point.values())
        if key not in self._substituted:
            self._substituted[key] = self._substitute(expression, point)
        return self._substituted[key]

    def _parts_in_state(self, expression: Expr) -> Iterator[tuple[Expr, Any]]:
        """Its variables and its conditions on the state, each with its value in every state."""
        for node in walk(expression):
            match node:
                case Variable(name):
                    yield node, self._found.states.column(name)
                case Call("if", (condition, *_)) if depends_on_state(condition):
                    yield condition, self._found.states.mask(condition)

    def _substitute(self, node: Expr, point: Mapping[Expr, int]) -> Expr:
        match node:
            case Variable():
                return Number(Fraction(point[node]), span=node.span)
            case Call("if", (condition, then, otherwise)) if condition in point:
                return self._substitute(then if point[condition] else otherwise, point)
        if not depends_on_state(node):
            return node
        node = node.with_children(tuple(self._substitute(child, point) for child in node.children))
        if self._free.isdisjoint(names_in([node])) and isinstance(node, Operation | Unary | Call):
            try:
                return replace(number(Fraction(self._values.evaluate(node))), span=node.span)
            except RelcError:
                return node  # reported when the rates are checked
        return simplified(node)


def _true_in(masks: Mapping[str, Mask], state: int) -> tuple[str, ...]:
    return tuple(name for name, mask in masks.items() if mask[state])


def _sum(terms: list[Expr]) -> Expr:
    return Operation(("+",) * (len(terms) - 1), tuple(terms)) if terms[1:] else next(iter(terms), ZERO)


def _product(amount: Expr, share: Expr) -> Expr:
    return share if amount == ONE else Operation(("*",), (amount, share))
