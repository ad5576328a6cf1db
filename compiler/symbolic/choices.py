"""`if` in formulas. sympy's own Piecewise cannot be a factor of a polynomial, so it is used only for results."""

from collections.abc import Callable
from typing import Any

import sympy

from relc.dsl.evaluation import OPERATORS
from relc.dsl.syntax import COMPARISONS, Call, Expr, Operation, Unary


class Conditional(sympy.Function):
    """Of a comparison's position in COMPARISONS, its two sides, and the values where it holds and where not."""

    @classmethod
    def eval(cls, comparison: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        if (left - right).is_comparable:
            return then if OPERATORS[COMPARISONS[comparison]](left - right, 0) else otherwise
        return then if then == otherwise else None

    def _eval_rewrite_as_Piecewise(self, comparison: Any, left: Any, right: Any, *values: Any, **_: Any) -> Any:
        return sympy.Piecewise((values[0], sympy.Rel(left, right, COMPARISONS[comparison])), (values[1], True))

    def tree(self, convert: Callable[[Any], Expr]) -> Expr:
        left, right, then, otherwise = map(convert, self.args[1:])
        return Call("if", (Operation((COMPARISONS[self.args[0]],), (left, right)), then, otherwise))


def as_piecewise(formula: Any) -> Any:
    return formula.rewrite(Conditional, sympy.Piecewise) if formula.has(Conditional) else formula


def chosen(evaluate: Callable[[Expr], Any], condition: Expr, then: Any, otherwise: Any) -> Any:
    """`and` and `or` become nested choices, which keep the order of their tests."""
    match condition:
        case Unary("not", operand):
            return chosen(evaluate, operand, otherwise, then)
        case Operation(("and", *_), parts):
            for part in reversed(parts):
                then = chosen(evaluate, part, then, otherwise)
            return then
        case Operation(("or", *_), parts):
            for part in reversed(parts):
                otherwise = chosen(evaluate, part, then, otherwise)
            return otherwise
        case Operation((symbol,), sides):
            return Conditional(COMPARISONS.index(symbol), *map(evaluate, sides), then, otherwise)
    raise TypeError(condition)
