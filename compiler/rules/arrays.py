"""Expressions in the state variables, evaluated in many states at once."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any

import numpy as np

from relc.compiler.point.values import Unset, Values
from relc.compiler.rules.descriptions import state_description
from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.evaluation import OPERATORS, Evaluator
from relc.dsl.functions import MATH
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
    is_condition,
    walk,
)
from relc.runtime.arrays import Array, Indices, Mask

_LARGEST_WHOLE = 1e15
# Doubles are not trusted for a difference, or a comparison, whose two sides agree to within these shares.
_CANCELLED, _NEAR_TIE = 1e-4, 1e-10


class StateArrays(Evaluator[Any]):
    """Parts with no variable are computed exactly. Names in `unknown` are NaN, which only a factor of 0 removes."""

    def __init__(self, values: Values, columns: Mapping[str, Indices], unknown: Collection[str] = ()) -> None:
        self._values, self._columns, self._unknown = values, columns, unknown
        self.size = len(next(iter(columns.values())))
        self._labels: dict[str, Mask] = {}
        self._truths: dict[str, Array] = {}
        self._cancelled: Any = np.False_  # where the node being evaluated has lost its digits
        self._has_undefined_side = False  # in some comparison

    def mask(self, condition: Expr) -> Mask:
        return self._in_each_state(condition)

    def _label(self, name: str) -> Mask:
        if name not in self._labels:
            for other, label in self._values.model.labels.items():  # each after those that it uses
                self._labels[other] = self._in_each_state(label.value)
        return self._labels[name]

    def require_decided(self, condition: Expr) -> None:
        """After `mask`: refuses a condition that hangs on a comparison with no value, such as 0/0 > 1."""
        if self._has_undefined_side and len(open_states := np.flatnonzero(self._truth(condition) == 0.5)):
            message = f"this condition has no value in the state {self.describe(open_states[0])}"
            raise error(message, condition.span, "rule that state out with `and`, as in `y > 0 and x/y < 2`")

    def _truth(self, node: Expr) -> Array:
        """Three-valued logic: 0 for false, 1 for true and 0.5 for undefined."""
        if isinstance(node, Label):
            if node.name not in self._truths:
                for name, label in self._values.model.labels.items():
                    self._truths[name] = self._truth(label.value)
            return self._truths[node.name]
        if isinstance(node, Unary):
            return 1 - self._truth(node.operand)
        assert isinstance(node, Operation)
        if node.operators[0] in LOGICAL:
            combine = np.min if node.operators[0] == "and" else np.max
            return combine([self._truth(operand) for operand in node.operands], axis=0)
        left, right = map(self.numbers, node.operands)
        return np.where(np.isnan(left) | np.isnan(right), 0.5, self._in_each_state(node))

    def numbers(self, expression: Expr, chosen: Indices | None = None) -> Array:
        """The value in each state, or in some."""
        return np.asarray(self.whole_or_real(expression, chosen), dtype=float)

    def whole_or_real(self, expression: Expr, chosen: Indices | None) -> Any:
        """The same, but as integers where it only adds, subtracts and multiplies them."""
        if chosen is None:
            return self._in_each_state(expression)
        nodes = list(walk(expression))
        has_label = any(isinstance(node, Label) for node in nodes)
        used = self._columns if has_label else {node.name for node in nodes if isinstance(node, Variable)}
        columns = {"": chosen} | {name: self._columns[name][chosen] for name in used}
        return StateArrays(self._values, columns, self._unknown)._in_each_state(expression)

    def exact_values(self, expression: Expr) -> tuple[Indices, list[Real | None]]:
        """Each state's place in a list of the values that an expression takes. None stands for no value."""
        if is_condition(expression):
            truth = self.mask(expression).astype(int)
            truth[self._truth(expression) == 0.5 if self._has_undefined_side else False] = 2
            return truth, [Fraction(0), Fraction(1), None]
        numbers, first, places = np.unique(self.numbers(expression), return_index=True, return_inverse=True)
        used: list[Expr] = list(dict.fromkeys(part for part in walk(expression) if isinstance(part, Variable | Label)))
        states = ({name: int(self.atom(name)[state]) for name in used} for state in first)
        pairs = zip(np.isfinite(numbers), states, strict=True)
        return places, [_OneState(self._values, state).evaluate(expression) if has else None for has, state in pairs]

    def column(self, variable: str) -> Indices:
        return self._columns[variable]

    def with_values(self, values: Values) -> "StateArrays":
        return StateArrays(values, self._columns, self._unknown)

    def describe(self, state: int, equals: str = " = ", continued: Collection[str] = ()) -> str:
        row = {name: int(column[state]) for name, column in self._columns.items()}
        standing = [name for name, runs in self._running_units.items() if not runs[state]]
        return state_description(self._values.model, row, equals, standing, continued)

    @cached_property
    def _running_units(self) -> dict[str, Mask]:
        units = self._values.model.units.items()
        return {name: self.mask(unit.runs) for name, unit in units if unit.runs and name in self._columns}

    def _in_each_state(self, expression: Expr) -> Any:
        with np.errstate(all="ignore"):  # a value that is not finite is reported where it is used
            return np.broadcast_to(self.evaluate(expression), self.size)

    def evaluate(self, node: Expr) -> Any:
        if is_condition(node) or any(map(self._varies, walk(node))):
            outer, self._cancelled = self._cancelled, np.False_
            value = super().evaluate(node)
            cancelled, self._cancelled = self._cancelled, outer
            return self._recomputed_exactly(node, value, cancelled) if cancelled.any() else value
        value = self._values.evaluate(node)
        return np.int64(int(value)) if value % 1 == 0 and abs(float(value)) < _LARGEST_WHOLE else np.float64(value)

    def _recomputed_exactly(self, node: Expr, value: Any, cancelled: Any) -> Any:
        """Computes exactly where doubles have lost their digits, as in 1 - exp(-λ*x) or 0.1*x == 0.3."""
        value, states = np.full(self.size, value), np.flatnonzero(np.broadcast_to(cancelled, self.size))
        used = list(dict.fromkeys(part for part in walk(node) if isinstance(part, Variable | Label)))
        rows = np.column_stack([np.zeros_like(states), *(self.atom(name)[states] for name in used)])
        cases, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        found = value[states[first]]
        for k, case in enumerate(cases[:, 1:].tolist()):
            with suppress(RelcError):  # it may be a state that is never reached
                found[k] = _OneState(self._values, dict(zip(used, case, strict=True))).evaluate(node)
        value[states] = found[inverse.ravel()]
        return value

    def _varies(self, node: Expr) -> bool:
        return isinstance(node, Variable | Label) or (isinstance(node, Name) and node.name in self._unknown)

    def choice(self, condition: Expr, then: Expr, otherwise: Expr) -> Any:
        holds = self.evaluate(condition)
        value = np.where(holds, self._side(then, holds), self._side(otherwise, ~holds))
        if self._has_undefined_side and (is_open := self._truth(condition) == 0.5).any():
            return np.where(is_open, math.nan, value)
        return value

    def _side(self, node: Expr, is_chosen: Any) -> Any:
        """NaN if it has no value, which is reported only if a state that is reached needs it."""
        try:
            return self.evaluate(node) if is_chosen.any() else np.int64(0)
        except Unset:
            raise
        except RelcError:
            return np.float64(math.nan)

    def number(self, node: Number) -> Any:
        return np.float64(node.value)

    def unary(self, sign: str, value: Any) -> Any:
        return ~value if sign == "not" else -value.astype(np.int64 if _is_whole(value) else float)

    def binary(self, symbol: str, left: Any, right: Any, node: Expr) -> Any:
        if symbol in LOGICAL:
            return OPERATORS[symbol](left, right)
        are_whole = _is_whole(left) and _is_whole(right)
        if are_whole and symbol in COMPARISONS:
            return OPERATORS[symbol](*(side if side.ndim else int(side) for side in (left, right))) | np.False_
        if are_whole and symbol in "+-":
            return OPERATORS[symbol](left.astype(np.int64), right.astype(np.int64))
        left, right = np.asarray(left, dtype=float), np.asarray(right, dtype=float)
        result = OPERATORS[symbol](left, right)
        if symbol in COMPARISONS:
            self._has_undefined_side |= bool(np.isnan(left).any() or np.isnan(right).any())
            self._cancelled = np.abs(left - right) < _NEAR_TIE * np.abs(left)
        elif symbol in "+-":
            self._cancelled = self._cancelled | (np.abs(result) < _CANCELLED * np.abs(left))
        elif are_whole and symbol == "*" and np.abs(result).max(initial=0) < _LARGEST_WHOLE:
            return result.astype(np.int64)
        elif self._unknown and symbol in "*/":
            return np.where((left == 0) | ((right == 0) & (symbol == "*")), 0.0, result)
        return result

    def function(self, name: str, arguments: list[Any], node: Expr) -> Any:
        function = MATH[name]
        if function.doubles.piece:
            return self._rounded(function.doubles.value, arguments, node)
        if function.exact:  # whole numbers stay whole
            return reduce(function.doubles.value, arguments) if arguments[1:] else function.doubles.value(*arguments)
        x = np.asarray(arguments[0], dtype=float)
        result = function.doubles.value(x)
        # The argument's rounding error is magnified by the condition number, as that of log is near 1.
        self._cancelled = np.abs(result) < _CANCELLED * np.abs(x * function.doubles.slopes(x)[0])
        return result

    def _rounded(self, function: Callable[..., Any], arguments: list[Any], node: Expr) -> Any:
        """`floor`, `ceil` or `mod`. Near a jump doubles are trusted only with whole numbers and their quotients."""
        if all(map(_is_whole, arguments)) and (len(arguments) == 1 or arguments[1].all()):
            return function(*(side.astype(np.int64) for side in arguments)) if arguments[1:] else arguments[0]
        first, *others = (np.asarray(argument, dtype=float) for argument in arguments)
        result, x = function(first, *others), first / others[0] if others else first
        match node:
            case Call(_, (Operation(("/",), terms),)) if all(_is_whole(self.evaluate(term)) for term in terms):
                pass
            case _:
                self._cancelled = np.abs(x - np.rint(x)) < (_CANCELLED if others else _NEAR_TIE) * np.abs(x)
        return result.astype(np.int64) if not others and (np.abs(result) < _LARGEST_WHOLE).all() else result

    def atom(self, node: Expr) -> Any:
        match node:
            case Variable(name):
                return self._columns[name]
            case Label(name):
                return self._label(name)
            case Call(_, (Name(clock), *arguments)) if clock not in self._unknown:
                columns = np.column_stack([self._in_each_state(argument) for argument in arguments])
                cases, inverse = np.unique(columns, axis=0, return_inverse=True)
                found = [math.nan if np.isnan(c).any() else self._values.of_law(node, c.tolist()) for c in cases]
                return np.array(found, dtype=float)[inverse.ravel()]
        return np.float64(math.nan)


class _OneState(ExactEvaluator):
    def __init__(self, values: Values, state: Mapping[Expr, int]) -> None:
        self._values, self._state = values, state

    def atom(self, node: Expr) -> Real:
        if isinstance(node, Call):
            return self._values.of_law(node, [self.evaluate(argument) for argument in node.arguments[1:]])
        return Fraction(self._state[node]) if node in self._state else self._values.evaluate(node)


def _is_whole(value: Any) -> bool:
    return value.dtype.kind == "i"
