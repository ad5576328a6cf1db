"""Expressions in the state variables, evaluated in many states at once."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from relc.compiler.values import Values
from relc.dsl.evaluation import OPERATORS, Evaluator
from relc.dsl.resolver import COMPARISONS, LOGICAL
from relc.dsl.syntax import Call, Expr, Label, Name, Number, Operation, Unary, Variable, walk
from relc.runtime.laws import Array
from relc.runtime.process import Indices, Mask

_ROUNDING = 2.0**-50


class StateArrays(Evaluator[Any]):
    """Parts with no variable are computed exactly. Names in `unknown` are NaN, which only a factor of 0 removes."""

    def __init__(self, values: Values, columns: Mapping[str, Indices], unknown: Collection[str] = ()) -> None:
        self._values, self._columns, self._unknown = values, columns, unknown
        self.size = len(next(iter(columns.values())))
        self._labels: dict[str, Mask] = {}

    def mask(self, condition: Expr) -> Mask:
        if not self._labels and any(isinstance(node, Label) for node in walk(condition)):
            for name, label in self._values.model.labels.items():  # in this order, to need no recursion
                self._labels[name] = self._in_each_state(label.value)
        return self._in_each_state(condition)

    def numbers(self, expression: Expr, chosen: Indices | None = None) -> Array:
        """The value in each state, or in some."""
        return np.asarray(self.whole_or_real(expression, chosen), dtype=float)

    def whole_or_real(self, expression: Expr, chosen: Indices | None) -> Any:
        """The same, but as integers where it only adds and subtracts them."""
        if chosen is None:
            return self._in_each_state(expression)
        used = {node.name for node in walk(expression) if isinstance(node, Variable)}
        columns = {"": chosen} | {name: self._columns[name][chosen] for name in used}
        return StateArrays(self._values, columns, self._unknown)._in_each_state(expression)

    def column(self, variable: str) -> Indices:
        return self._columns[variable]

    def with_values(self, values: Values) -> "StateArrays":
        return StateArrays(values, self._columns, self._unknown)

    def describe(self, state: int) -> str:
        return ", ".join(f"{name} = {column[state]}" for name, column in self._columns.items())

    def _in_each_state(self, expression: Expr) -> Any:
        with np.errstate(all="ignore"):  # a value that is not finite is reported where it is used
            return np.broadcast_to(self.evaluate(expression), self.size)

    def evaluate(self, node: Expr) -> Any:
        is_condition = isinstance(node, Operation) and node.operators[0] in LOGICAL + COMPARISONS
        if is_condition or (isinstance(node, Unary) and node.operator == "not") or any(map(self._varies, walk(node))):
            return super().evaluate(node)
        return np.float64(self._values.evaluate(node))

    def _varies(self, node: Expr) -> bool:
        return isinstance(node, Variable | Label) or (isinstance(node, Name) and node.name in self._unknown)

    def number(self, node: Number) -> Any:
        return np.float64(node.value)

    def unary(self, sign: str, value: Any) -> Any:
        return ~value if sign == "not" else -np.asarray(value, dtype=float)

    def binary(self, symbol: str, left: Any, right: Any, node: Expr) -> Any:
        if symbol in LOGICAL:
            return OPERATORS[symbol](left, right)
        if symbol in COMPARISONS and _is_whole(left) and _is_whole(right):
            return OPERATORS[symbol](*(side if side.ndim else int(side) for side in (left, right))) | np.False_
        if symbol in "+-" and _is_whole(left) and _is_whole(right):
            return OPERATORS[symbol](left.astype(np.int64), right.astype(np.int64))
        left, right = np.asarray(left, dtype=float), np.asarray(right, dtype=float)
        if symbol in COMPARISONS:
            return OPERATORS[symbol](_without_rounding(left - right, left), 0)
        result = OPERATORS[symbol](left, right)
        if symbol in "+-":
            return _without_rounding(result, left)
        if self._unknown and symbol in "*/":
            return np.where((left == 0) | ((right == 0) & (symbol == "*")), 0.0, result)
        return result

    def function(self, name: str, arguments: list[Any], node: Expr) -> Any:
        arrays = np.broadcast_arrays(*(np.asarray(argument, dtype=float) for argument in arguments))
        return getattr(np, name)(arrays, axis=0) if name in ("min", "max") else getattr(np, name)(arrays[0])

    def atom(self, node: Expr) -> Any:
        match node:
            case Variable(name):
                return self._columns[name]
            case Label(name):
                return self._labels[name]
            case Call(_, (Name(clock), *arguments)) if clock not in self._unknown:
                columns = np.column_stack([self._in_each_state(argument) for argument in arguments])
                cases, inverse = np.unique(columns, axis=0, return_inverse=True)
                found = [math.nan if np.isnan(c).any() else self._values.of_law(node, c.tolist()) for c in cases]
                return np.array(found, dtype=float)[inverse.ravel()]
        return np.float64(math.nan)


def _is_whole(value: Any) -> bool:
    return value.dtype.kind == "i" or (not value.ndim and abs(value) < 1e15 and value % 1 == 0)


def _without_rounding(difference: Any, term: Any) -> Any:
    """Decimals are exact, so 0.1*x - 0.3 is 0 at x = 3."""
    return np.where(np.abs(difference) < _ROUNDING * np.abs(term), 0.0, difference)
