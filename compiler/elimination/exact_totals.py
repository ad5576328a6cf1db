"""The edge cases of totals and passage moments, for the back ends that compute in fractions."""

import math
from collections.abc import Iterable
from fractions import Fraction

from relc.compiler.questions import Asked, Reached
from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.diagnostics import error
from relc.dsl.syntax import Expr


def discount_rate(evaluator: ExactEvaluator, discount: Expr | None) -> Real:
    rate = evaluator.evaluate(discount) if discount else Fraction(0)
    if discount and not 0 <= rate < math.inf:
        raise error(f"this discount rate is {float(rate):g}", discount.span, "it must be finite, and 0 or more")
    return rate


def endless_sum(rates: Iterable[Real], node: Expr) -> float:
    """Of some rates of reward, each earned for an infinite time."""
    gains = {rate > 0 for rate in rates if rate}
    if len(gains) > 1:
        fix = "add `discount=` or a time, or ask for the long-run `average`"
        raise error("this has no value: its mean gains and its mean losses are both infinite", node.span, fix)
    return (math.inf if gains.pop() else -math.inf) if gains else 0.0


def derived_value(evaluator: ExactEvaluator, plain: Asked, timed: Asked, precision: Real = 0) -> Real:
    """As `questions.formula_of`, at its edges too. A variance below `precision` times the squared mean is 0."""
    first = evaluator.evaluate(plain)
    if isinstance(plain.question.reward, Reached):
        if not first:
            fix = "its chance is 0, or below 1e-295; `chance_to` gives that"
            raise error("this has no value, as no run reaches that set", plain.span, fix)
        return evaluator.binary("/", evaluator.evaluate(timed), first, plain)
    if first == math.inf or (half_square := evaluator.evaluate(timed)) == math.inf:
        return math.inf
    # Rounding can leave a variance of 0 on either side. Its size then shows the error.
    variance = abs(2 * half_square - first**2)
    return evaluator.function("sqrt", [variance], plain) if variance > precision * first**2 else Fraction(0)
