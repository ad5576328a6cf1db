"""relc computes exactly, and model checkers in doubles, where 3*0.1 > 0.3. This keeps their answers alike."""

import math
from contextlib import suppress
from fractions import Fraction

import numpy as np

from relc.compiler.point.values import Values
from relc.compiler.rules.arrays import StateArrays
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.evaluation import OPERATORS
from relc.dsl.syntax import Call, Expr, Name, Number, Operation, Unary, Variable, depends_on_state, walk

Bounds = tuple[float, float]
NOUGHT = Number(Fraction(0))
_MARGIN = Fraction(1, 10**13)  # as a share of the terms compared: far more than their rounding
_CANCELLED = 1e-8  # a sum this small beside its terms has lost half its digits in doubles
_MOST_POINTS = 20_000


class Rounding:
    def __init__(self, values: Values) -> None:
        self._values, self._model = values, values.model
        self._is_exact: dict[str, bool] = {}
        self._sizes: dict[str, Expr] = {}
        for name in self._model.order:  # in this order, to need no recursion
            if (definition := self._model.parameters.get(name) or self._model.lets.get(name)) and definition.value:
                self._is_exact[name] = self._is_exact_in_doubles(definition.value)
                if not values.failure(name):
                    self._sizes[name] = self._size(definition.value)

    def constant(self, node: Expr) -> Real | None:
        """Its value, unless that depends on the state, on a result or on a parameter without one."""
        if not depends_on_state(node):
            with suppress(RelcError, KeyError, AssertionError):
                return self._values.evaluate(node)
        return None

    def is_cancelled(self, node: Expr) -> bool:
        """Whether it is a constant sum that doubles would get wrong."""
        if not _is_sum(node) or (value := self.constant(node)) is None or self._is_exact_in_doubles(node):
            return False
        return any(abs(float(value)) < _CANCELLED * abs(float(self._values.evaluate(term))) for term in node.children)

    def comparison(self, node: Operation) -> Operation:
        """The same comparison, with a margin if its sides can tie and doubles might not see it."""
        (symbol,), (left, right) = node.operators, node.operands
        difference = Operation(("-",), (left, right))
        if all(map(self._is_exact_in_doubles, node.operands)) or (right == NOUGHT and self._keeps_its_sign(left)):
            return node
        margin = Operation(("*",), (Number(_MARGIN), _summed([self._size(left), self._size(right)])))
        if (found := self._everywhere(difference, margin)) is not None:
            is_near = found[0] < 2 * found[1]
            if found[0][is_near].any():
                fix = "move its sides further apart, or compare whole numbers"
                raise error("PRISM computes in doubles, which cannot tell the sides of this apart", node.span, fix)
            if not is_near.any():
                return node
        if symbol in ("==", "!="):
            return Operation(("<=" if symbol == "==" else ">",), (self._absolute(difference), margin))
        if right == NOUGHT and symbol in ("<=", ">"):
            return Operation((symbol,), (left, margin))
        return Operation((symbol,), (left, Operation(("+" if symbol in ("<=", ">") else "-",), (right, margin))))

    def is_safe_to_round(self, call: Expr) -> bool:
        """Whether `floor`, `ceil` or `mod` takes the same side of each jump in doubles."""
        first, *others = terms = call.children
        is_quotient = isinstance(first, Operation) and first.operators == ("/",) and not others
        if all(map(self._is_exact_in_doubles, first.children if is_quotient else terms)):
            return True
        value = Operation(("/",), terms) if others else first
        found = self._everywhere(value, self._size(value))
        return found is not None and bool((np.abs(found[0] - np.rint(found[0])) >= float(_MARGIN) * found[1]).all())

    def bounds(self, node: Expr) -> Bounds:
        """Bounds on an expression, from those of its variables."""
        if (value := self.constant(node)) is not None:
            return float(value), float(value)
        match node:
            case Variable(name):
                variable = self._model.variables[name]
                return self.bounds(variable.low)[0], self.bounds(variable.high)[1]
            case Call("min" | "max" as function, arguments):
                pick, ranges = min if function == "min" else max, [self.bounds(a) for a in arguments]
                return pick(low for low, _ in ranges), pick(high for _, high in ranges)
            case Call("if", (_, *sides)):
                lows, highs = zip(*map(self.bounds, sides), strict=True)
                return min(lows), max(highs)
            case Call("floor" | "ceil", (argument,)):
                low, high = self.bounds(argument)
                return float(np.floor(low)), float(np.ceil(high))
            case Call("mod", (_, divisor)) if self.bounds(divisor)[0] > 0:
                return 0, self.bounds(divisor)[1]
            case Call("exp" | "sqrt"):
                return 0, math.inf
            case Operation(operators, operands):
                bounds = self.bounds(operands[0])
                for symbol, operand in zip(operators, operands[1:], strict=True):
                    bounds = _combined(symbol, bounds, self.bounds(operand))
                return bounds
        return -math.inf, math.inf

    def _everywhere(self, *nodes: Expr) -> list[np.ndarray] | None:
        """The absolute values at every point in the ranges of the variables, if those are known and few."""
        names = sorted({part.name for node in nodes for part in walk(node) if isinstance(part, Variable)})
        ranges = [self.bounds(Variable(name)) for name in names]
        if math.prod(high - low + 1 for low, high in ranges) <= _MOST_POINTS:
            grid = np.meshgrid(0, *(np.arange(int(low), int(high) + 1) for low, high in ranges))
            states = StateArrays(self._values, {name: g.ravel() for name, g in zip(["", *names], grid, strict=True)})
            with suppress(RelcError):
                return [np.abs(states.numbers(node)) for node in nodes]
        return None

    def _is_exact_in_doubles(self, node: Expr) -> bool:
        match node:
            case Number(value):
                return value.denominator in (1, 2, 4, 8) and value < 2**40
            case Variable():
                return True
            case Name(name):
                return self._is_exact.get(name, False)
            case Operation(operators, operands):
                for symbol, operand in zip(operators, operands[1:], strict=True):
                    if symbol == "^" or (symbol == "/" and self.constant(operand) not in (1, 2, 4, 8)):
                        return False
            case Call("floor" | "ceil"):
                return True
            case Call("if", (_, *sides)):
                return all(map(self._is_exact_in_doubles, sides))
            case Call(function) if function not in ("min", "max", "mod"):
                return False
        return all(map(self._is_exact_in_doubles, node.children))

    def _keeps_its_sign(self, node: Expr) -> bool:
        """Whether rounding leaves it positive, zero or negative as it truly is."""
        if self._is_exact_in_doubles(node) or self.is_cancelled(node) or isinstance(node, Name | Number):
            return True
        if isinstance(node, Call) and node.function in ("if", "min", "max"):
            return all(map(self._keeps_its_sign, node.arguments[node.function == "if" :]))
        is_product = isinstance(node, Unary | Operation) and not _is_sum(node)
        return is_product and all(map(self._keeps_its_sign, node.children))

    def _size(self, node: Expr) -> Expr:
        """What its rounding error is in proportion to: its value with every term taken as positive."""
        size = self._absolute(node)
        if not (self._is_exact_in_doubles(node) or self.is_cancelled(node)):
            match node:
                case Name(name):
                    size = self._sizes.get(name, size)
                case Unary() | Call("min" | "max"):
                    size = _summed([self._size(child) for child in node.children])
                case Call("log"):
                    size = _summed([size, Number(Fraction(1))])
                case Operation(_, operands) if _is_sum(node):
                    size = _summed([self._size(operand) for operand in operands])
                case Operation(operators, operands) if "^" not in operators:
                    pairs = zip(("*", *operators), operands, strict=True)
                    size = Operation(
                        operators, tuple(self._size(x) if s == "*" else self._absolute(x) for s, x in pairs)
                    )
        value = self.constant(size)
        return size if value is None or math.isinf(value) else Number(Fraction(f"{float(value):.2g}"))

    def _absolute(self, node: Expr) -> Expr:
        return node if self.bounds(node)[0] >= 0 else Call("max", (node, Unary("-", node)))


def _is_sum(node: Expr) -> bool:
    return isinstance(node, Operation) and node.operators[0] in ("+", "-")


def _summed(terms: list[Expr]) -> Expr:
    terms = [term for term in terms if term != NOUGHT] or [NOUGHT]
    return Operation(("+",) * (len(terms) - 1), tuple(terms)) if terms[1:] else terms[0]


def _combined(symbol: str, left: Bounds, right: Bounds) -> Bounds:
    if symbol == "^" or (symbol == "/" and right[0] <= 0 <= right[1]):
        is_square = symbol == "^" and right[0] == right[1] and right[0] % 2 == 0
        return 0 if is_square or (left[0] >= 0 and (symbol == "^" or right[0] >= 0)) else -math.inf, math.inf
    corners = [OPERATORS[symbol](a, b) for a in left for b in right]
    corners = [0 if math.isnan(corner) else corner for corner in corners]
    return min(corners), max(corners)
