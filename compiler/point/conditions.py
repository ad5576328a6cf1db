"""Which states of an explicit model meet a condition."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import compress

import numpy as np

from relc.compiler.point.values import Values
from relc.dsl.dependencies import needed_by
from relc.dsl.model import Model, Rule, Transition
from relc.dsl.syntax import (
    COMPARISONS,
    LOGICAL,
    Call,
    Expr,
    Label,
    Name,
    Number,
    Operation,
    Unary,
    Variable,
    depends_on_state,
    walk,
)
from relc.runtime.arrays import Array, Mask


class Conditions:
    def __init__(self, values: Values) -> None:
        self._values = values
        self._states = values.model.states
        self._derived: dict[str, Mask] = {}
        self._amounts: dict[Expr, dict[Expr, Mask]] = {}
        self._is_timed = np.array(
            [name != values.model.initial or not values.model.start_clock for name in self._states]
        )
        for name, label in values.model.labels.items():
            self._derived[name] = self.mask(label.value)

    def mask(self, condition: Expr) -> Mask:
        """For each state, in the order declared, whether it meets the condition."""
        return self._is_timed & self._holds(condition)

    def _holds(self, condition: Expr) -> Mask:
        match condition:
            case Label(name) if name in self._derived:
                return self._derived[name]
            case Label(name):
                return np.array([name in state.labels for state in self._states.values()])
            case Call("states", listed):
                names = {state.name for state in listed if isinstance(state, Name)}
                return np.array([name in names for name in self._states])
            case Unary("not", operand):
                return ~self.mask(operand)
            case Operation(operators, operands) if operators[0] in LOGICAL:
                combine = np.all if operators[0] == "and" else np.any
                return combine([self.mask(operand) for operand in operands], axis=0)
        return self.numbers(condition) > 0

    def amounts(self, expression: Expr) -> dict[Expr, Mask]:
        """What an expression comes to, in the parameters alone, and in which states."""
        if expression not in self._amounts:
            tests = [node.arguments[0] for node in _choices_by_state(expression)]
            table = np.column_stack([np.ones(len(self._states), dtype=bool), *map(self.mask, tests)])
            patterns, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
            found: dict[Expr, Mask] = {}
            for k in np.argsort(first).tolist():
                amount = _decided(expression, dict(zip(map(id, tests), patterns[k, 1:].tolist(), strict=True)))
                found[amount] = found.get(amount, False) | (inverse.ravel() == k)
            self._amounts[expression] = found
        return self._amounts[expression]

    def numbers(self, expression: Expr, values: Values | None = None) -> Array:
        """Its value in each state."""
        numbers = np.zeros(len(self._states))
        for amount, mask in self.amounts(expression).items():
            numbers[mask] = float((values or self._values).evaluate(amount))
        return numbers

    def states(self, condition: Expr) -> frozenset[str]:
        return frozenset(compress(self._states, self.mask(condition)))


def _choices_by_state(expression: Expr) -> Iterator[Call]:
    calls = (node for node in walk(expression) if isinstance(node, Call))
    return (call for call in calls if call.function == "if" and depends_on_state(call.arguments[0]))


def _decided(node: Expr, outcomes: Mapping[int, bool]) -> Expr:
    """`outcomes` go by the `id` of a condition, since one that lists many states is slow to compare."""
    if isinstance(node, Call) and node.function == "if" and id(node.arguments[0]) in outcomes:
        return _decided(node.arguments[1 if outcomes[id(node.arguments[0])] else 2], outcomes)
    children = tuple(_decided(child, outcomes) for child in node.children)
    if isinstance(node, Operation) and set(node.operators) == {"+"}:
        terms = tuple(term for term in children if term != Number(Fraction(0))) or children[:1]
        return Operation(("+",) * (len(terms) - 1), terms, span=node.span) if terms[1:] else terms[0]
    return node.with_children(children)


def states_where(model: Model, condition: Expr) -> list[str]:
    """The states that meet a condition, at the model's own parameter values."""
    return list(compress(model.states, Conditions(Values(model)).mask(condition)))


def structural_parameters(model: Model) -> list[str]:
    """The parameters that decide which states there are, or which of them a condition picks."""
    formulas = [definition.value for definition in (*model.measures.values(), *model.labels.values())]
    formulas += [side for claim in model.claims for side in (claim.left, claim.right)]
    formulas += [rule.weight for rule in model.rules]
    deciding = [comparison for formula in formulas for comparison in _comparisons_of_states(formula)]
    deciding += [hold.condition for hold in model.holds]
    deciding += [bound for v in model.variables.values() for bound in (v.low, v.high, v.start)]
    for rule in model.rules:
        deciding += [rule.guard, *(value for _, value in rule.assignments), *_counts_in(rule.weight)]
    return [name for name in needed_by(model, [*deciding, *map(Name, model.fixed)]) if name in model.parameters]


def _comparisons_of_states(formula: Expr) -> Iterator[Expr]:
    """All but those with which an `if` merely chooses a number by the parameters."""
    pending = [formula]
    while pending:
        match node := pending.pop():
            case Operation((symbol,)) if symbol in COMPARISONS:
                yield node
            case Call("if", (condition, *sides)) if not depends_on_state(condition):
                pending += sides
            case _:
                pending += node.children


def _counts_in(weight: Expr) -> list[Expr]:
    """The N of a rate such as (N - down)*λ, which decides the states in which that rate is 0."""
    sums = (node for node in walk(weight) if isinstance(node, Operation) and "-" in node.operators)
    counting = (node.operands for node in sums if any(isinstance(term, Variable) for term in node.operands))
    return [term for terms in counting for term in terms if type(term) is Name]


def process_parameters(model: Model) -> list[str]:
    """The parameters that the states, rates or laws depend on."""
    edges: list[Transition | Rule] = [*model.transitions, *model.rules]
    used = [*model.weights, *(Name(edge.clock) for edge in edges if edge.clock)]
    needed = needed_by(model, [*used, *map(Name, structural_parameters(model))])
    return [name for name in needed if name in model.parameters]
