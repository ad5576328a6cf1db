"""A condition or a number over independent groups, as a decision diagram. It is exact, as a measure's formula is."""

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cache, partial, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from relc.compiler.plants.groups import Groups, Splitting
from relc.compiler.point.values import Values
from relc.compiler.rules.arrays import StateArrays
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.evaluation import Evaluator
from relc.dsl.syntax import COMPARISONS, Call, Expr, Label, Number, Operation, is_condition
from relc.runtime.arrays import Indices
from relc.runtime.plants.decision_diagram import ClassMove, DecisionDiagram

_MONOTONE = {
    "+",
    "-",
    "*",
    "<",
    "<=",
    ">",
    ">=",
    "min",
    "max",
    "floor",
    "ceil",
}  # in one argument, if the rest are fixed


class _Sum(NamedTuple):
    """A function of a sum of diagrams. Only the partial sums that can still change its value become nodes."""

    terms: tuple[int, ...]
    outer: Callable[[Any], Any] | None = None
    is_monotone: bool = True


class StructureFunction(Evaluator[_Sum]):
    """`joined` has sets of groups that must share a level. A leaf of None has no value."""

    def __init__(
        self,
        splitting: Splitting,
        values: Values,
        states_of: Callable[[Groups], StateArrays],
        expressions: Iterable[Expr],
        joined: Groups = frozenset(),
    ) -> None:
        self._splitting, self._values, self._joined = splitting, values, joined
        # The largest parts that read one level at most, in the order of the text, which keeps neighbours together.
        self._parts: dict[int, tuple[Groups, Expr]] = {}
        self._labels: dict[str, _Sum | None] = {}
        expressions = list(expressions)
        for expression in expressions:
            self._find_parts(expression)
        columns: dict[Groups, dict[int, tuple[Indices, list[Real | None]]]] = {}
        for key, (groups, part) in self._parts.items():
            if groups:
                columns.setdefault(groups, {})[key] = states_of(groups).exact_values(part)
        self.levels = list(columns)
        self.classes: list[Indices] = []  # of each level's states
        branches = {}
        for level, own in enumerate(columns.values()):
            rows = np.column_stack([numbers for numbers, _ in own.values()]).tolist()
            cases = {case: k for k, case in enumerate(dict.fromkeys(map(tuple, rows)))}
            self.classes.append(np.array([cases[tuple(row)] for row in rows]))
            for k, (key, (_, found)) in enumerate(own.items()):
                branches[key] = level, [found[case[k]] for case in cases]
        diagram = self.diagram = DecisionDiagram([int(classes.max()) + 1 for classes in self.classes])
        self._nodes = {key: diagram.node(k, tuple(map(self._leaf, found))) for key, (k, found) in branches.items()}
        self.roots = [self._defined(expression) for expression in expressions]

    def moves(self, level: int, source: Indices, target: Indices) -> dict[ClassMove, Indices]:
        """The edges of a level by the classes that they join, where those differ."""
        classes, width = self.classes[level], self.diagram.widths[level]
        edges = np.flatnonzero(classes[source] != classes[target])
        codes = classes[source[edges]] * width + classes[target[edges]]
        return {divmod(code, width): edges[codes == code] for code in np.unique(codes).tolist()}

    def _find_parts(self, node: Expr) -> None:
        groups = self._splitting.read_by(node)
        if len(groups) <= 1 or groups <= self._joined:
            self._parts[id(node)] = self._joined if groups & self._joined else groups, node
        elif isinstance(node, Label):
            if node.name not in self._labels:
                self._labels[node.name] = None
                self._find_parts(self._splitting.model.labels[node.name].value)
        else:
            for child in node.children[isinstance(node, Call) and node.function == "laplace" :]:
                self._find_parts(child)

    def _defined(self, expression: Expr) -> int:
        root = self._node(self.evaluate(expression))
        if None in self.diagram.leaves(root).values():
            fix = "rule those states out with `and` or `if`, as in `if(y > 0, x/y, 0)`"
            raise error("this has no value in some states", expression.span, fix)
        return root

    def evaluate(self, node: Expr) -> _Sum:
        if id(node) in self._nodes:
            return _Sum((self._nodes[id(node)],))
        if id(node) in self._parts:
            return _Sum(
                (self._leaf(_or_none(self._values.holds if is_condition(node) else self._values.evaluate, node)),)
            )
        match node:
            case Operation(("and" | "or" as word, *_), operands):
                nodes = [self._node(self.evaluate(operand)) for operand in reversed(operands)]
                return _Sum((reduce(partial(self._joined_by, int(word == "or")), nodes),))
            case Operation(("+" | "-", *_) as signs, operands):
                return self._total(zip(("+", *signs), map(self.evaluate, operands), strict=True))
            case Operation((symbol,), (left, right)) if symbol in COMPARISONS:
                return self._compared(symbol, self.evaluate(left), self.evaluate(right), node)
        return super().evaluate(node)

    def _joined_by(self, deciding: int, rest: int, first: int) -> int:
        """`or` if true decides, and `and` if false does."""
        options = {deciding: deciding, 1 - deciding: rest}
        if None in self.diagram.leaves(first).values():
            options[self._leaf(None)] = self.diagram.mapped(lambda value: deciding if value == deciding else None, rest)
        return self.diagram.selected(first, options)

    def _total(self, operands: Iterable[tuple[str, _Sum]]) -> _Sum:
        terms: list[int] = []
        for sign, operand in operands:
            own = (self._node(operand),) if operand.outer else operand.terms
            terms += own if sign == "+" else (self.diagram.mapped(partial(_or_none, lambda x: -x), t) for t in own)
        return _Sum(tuple(terms))

    def _compared(self, symbol: str, left: _Sum, right: _Sum, node: Expr) -> _Sum:
        if symbol in ("==", "!="):  # so that each side is monotone
            sides = (self._compared(side, left, right, node) for side in (("<=", ">="), ("<", ">"))[symbol == "!="])
            return _Sum((self._joined_by(int(symbol == "!="), *map(self._node, sides)),))
        if self._is_fixed(left) or self._is_fixed(right):
            return self.binary(symbol, left, right, node)
        return self.binary(symbol, self._total([("+", left), ("-", right)]), _Sum((0,)), node)

    def choice(self, condition: Expr, then: Expr, otherwise: Expr) -> _Sum:
        test, yes, no = (self._node(self.evaluate(part)) for part in (condition, then, otherwise))
        return _Sum((self.diagram.selected(test, {1: yes, 0: no, self._leaf(None): self._leaf(None)}),))

    def number(self, node: Number) -> _Sum:
        return _Sum((self._leaf(node.value),))

    def unary(self, sign: str, value: _Sum) -> _Sum:
        return self._applied(lambda x: -x if sign == "-" else 1 - x, [value], is_monotone=True)

    def binary(self, symbol: str, left: _Sum, right: _Sum, node: Expr) -> _Sum:
        is_monotone = symbol in _MONOTONE or (symbol == "/" and self._is_fixed(right))
        return self._applied(lambda x, y: self._values.binary(symbol, x, y, node), [left, right], is_monotone)

    def function(self, name: str, arguments: list[_Sum], node: Expr) -> _Sum:
        def applied(*some: _Sum) -> _Sum:
            return self._applied(
                lambda *numbers: self._values.function(name, [*numbers], node), some, name in _MONOTONE
            )

        return (
            reduce(lambda rest, first: applied(first, rest), arguments[::-1]) if arguments[2:] else applied(*arguments)
        )

    def atom(self, node: Expr) -> _Sum:
        if isinstance(node, Label):
            known = self._labels[node.name]
            known = known or _Sum((self._node(self.evaluate(self._splitting.model.labels[node.name].value)),))
            self._labels[node.name] = known
            return known
        assert isinstance(node, Call)
        arguments = [self.evaluate(argument) for argument in node.arguments[1:]]
        return self._applied(lambda *numbers: self._values.of_law(node, [*numbers]), arguments, is_monotone=False)

    def _applied(self, function: Callable[..., Any], operands: Iterable[_Sum], is_monotone: bool) -> _Sum:
        def exactly(*numbers: Any) -> Any:
            return _whole(_or_none(lambda *some: function(*map(Fraction, some)), *numbers))

        operands = list(operands)
        varying = [operand for operand in operands if not self._is_fixed(operand)]
        if len(varying) != 1 or len(varying[0].terms) == 1:
            return _Sum((self.diagram.mapped(exactly, *map(self._node, operands)),))
        (inner,) = varying
        fixed = [None if operand is inner else self.diagram.values[self._node(operand)] for operand in operands]

        def outer(total: Any) -> Any:
            value = inner.outer(total) if inner.outer else total
            return exactly(*(value if x is inner else number for x, number in zip(operands, fixed, strict=True)))

        return _Sum(inner.terms, outer, is_monotone and inner.is_monotone)

    def _is_fixed(self, operand: _Sum) -> bool:
        return all(term in self.diagram.values for term in operand.terms)

    def _node(self, found: _Sum) -> int:
        """Forward over the terms for the partial sums that are still open, and back again for their nodes."""
        if len(found.terms) == 1 and not found.outer:
            return found.terms[0]
        diagram, outer = self.diagram, cache(found.outer or (lambda total: total))
        terms = sorted(found.terms, key=lambda term: diagram.levels[term] if diagram.children[term] else -1)
        leaves = [diagram.leaves(term) for term in terms]
        can_settle = found.is_monotone and not any(None in own.values() for own in leaves)
        lows, highs = (_remaining(leaves, end) if can_settle else [] for end in (min, max))

        def settled(done: int, total: Any) -> int | None:
            if done == len(terms) or total is None:
                return self._leaf(None if total is None else outer(total))
            is_settled = can_settle and outer(total + lows[done]) == outer(total + highs[done]) is not None
            return self._leaf(outer(total + lows[done])) if is_settled else None

        def added(total: Any, value: Any) -> Any:
            return None if value is None else total + value

        rows: list[dict[Any, int | None]] = [{0: settled(0, 0)}]
        steps = 0
        for done, own in enumerate(leaves, 1):
            totals = {added(total, x) for total, node in rows[-1].items() if node is None for x in own.values()}
            rows.append({total: settled(done, total) for total in totals})
            diagram.require_room(steps := steps + len(totals))
        later: Mapping[Any, Any] = rows.pop()
        for term, own in zip(terms[::-1], leaves[::-1], strict=True):
            row = rows.pop()
            for total in (total for total, node in row.items() if node is None):
                row[total] = diagram.selected(term, {leaf: later[added(total, x)] for leaf, x in own.items()})
            later = row
        return int(later[0])

    def _leaf(self, value: Any) -> int:
        return self.diagram.leaf(_whole(value))


def _remaining(leaves: list[dict[int, Any]], end: Callable[[Iterable[Any]], Any]) -> list[Any]:
    """The least or the most that the terms from each one on can add."""
    return list(accumulate(end(own.values()) for own in reversed(leaves)))[::-1]


def _or_none(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        value = None if None in arguments else function(*arguments)
    except RelcError:
        return None
    return value if value is None or math.isfinite(value) else None


def _whole(value: Any) -> Any:
    """Python adds its integers fifty times as fast as fractions."""
    return int(value) if value is not None and value % 1 == 0 else value
