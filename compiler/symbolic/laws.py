"""A clock's law in formulas: as a general g*(s), or put in where its transform is elementary."""

from collections import Counter
from collections.abc import Sequence
from math import comb, factorial

import sympy

from relc.compiler.symbolic.algebra import LAPLACE, MEAN, ONE, ZERO, Algebra, Formula, is_printable
from relc.dsl.model import LawSpec

MAX_STAGES = 8  # beyond this, an Erlang law's gamma transform is shorter than its stages


class SymbolicLaw:
    """With no `spec`, the general law of a clock."""

    def __init__(self, algebra: Algebra, clock: str, spec: LawSpec | None) -> None:
        self.clock = sympy.Symbol(clock)
        self._family = spec.family if spec else ""
        self._given = given = {key: algebra.evaluate(value) for key, value in (spec.arguments if spec else ())}
        self._parts = [(algebra.evaluate(w), SymbolicLaw(algebra, clock, law)) for w, law in spec.parts] if spec else []
        self.shape = given.get("k", given.get("shape", ONE))
        if self._family in ("exp", "erlang", "gamma") or (self._family == "weibull" and self.shape == 1):
            self._family = "gamma"
            self.rate = given.get("rate") or (1 / given["scale"] if "scale" in given else self.shape / given["mean"])
        if self._family == "uniform" and algebra.value(width := given["high"] - given["low"]) == 0:
            # Its transform would be 0/0. If the ends only happen to be equal here, it stays general.
            self._family, given["time"] = "det" if width == 0 else "", given["low"]
        self.elementary: bool = self._family in ("gamma", "det", "uniform", "mixture") and all(
            part.elementary for _, part in self._parts
        )
        if self._family == "gamma" and not all(is_printable(base, 2 * self.shape) for base in (self.rate, 2 * ONE)):
            self.elementary = False
        self.has_stages = bool(self._family == "gamma" and self.shape.is_Integer and 0 < self.shape <= MAX_STAGES)

    def moment(self, order: int, x: Formula) -> Formula:
        """E[Tⁿ exp(-xT)], which is g*(x) differentiated n times, without its sign."""
        given = self._given
        if x == 0 and order == 0:
            return ONE
        if not self.elementary:
            if x == 0 and order == 1:
                return given.get("mean", MEAN(self.clock))
            return (-1) ** order * LAPLACE(self.clock, x, *([order] if order else []))
        if self._parts:
            return sympy.Add(*(weight * part.moment(order, x) for weight, part in self._parts))
        if self._family == "gamma":
            rising = sympy.Mul(*(self.shape + k for k in range(order)))
            return rising * (self.rate / (self.rate + x)) ** self.shape / (self.rate + x) ** order
        if self._family == "det":
            return given["time"] ** order * sympy.exp(-x * given["time"])
        low, high = given["low"], given["high"]
        if x == 0:
            return sympy.Add(*(low**k * high ** (order - k) for k in range(order + 1))) / (order + 1)
        at_low, at_high = (
            sympy.exp(-x * end) * sympy.Add(*((x * end) ** k / factorial(k) for k in range(order + 1)))
            for end in (low, high)
        )
        return factorial(order) * (at_low - at_high) / (x ** (order + 1) * (high - low))

    def convolved(self, rates: Sequence[Formula]) -> Formula:
        """The mean of exp(-x₁t) © exp(-x₂t) © ... at the clock's end. Every kernel value is a sum of these."""
        if self.has_stages:
            waits = [1 / (self.rate + x) for x in rates]
            return self.rate**self.shape * sympy.Mul(*waits) * _homogeneous(waits, int(self.shape) - 1)[-1]
        if len(rates) == 2 and rates[0] != rates[1]:
            first, second = rates[::-1] if _is_negative(rates[1] - rates[0]) else rates
            return (self.moment(0, first) - self.moment(0, second)) / (second - first)
        terms = []
        for x, repeats in Counter(rates).items():  # partial fractions
            gaps = [_inverse(other - x) for other in rates if other != x]
            series = _homogeneous([-gap for gap in gaps], repeats - 1)
            terms += [
                sympy.Mul(*gaps) * series[repeats - 1 - order] * self.moment(order, x) / factorial(order)
                for order in range(repeats)
            ]
        return sympy.Add(*terms)


def _is_negative(gap: Formula) -> bool:
    return all(term.as_coeff_Mul()[0] < 0 for term in sympy.Add.make_args(gap))


def _inverse(gap: Formula) -> Formula:
    return -(1 / -gap) if _is_negative(gap) else 1 / gap


def _homogeneous(variables: Sequence[Formula], degree: int) -> list[Formula]:
    """The series of 1/((1 - x₁u)(1 - x₂u)...) in u, up to a degree."""
    series = [ONE] + [ZERO] * degree
    for x, repeats in Counter(variables).items():
        series = [
            sympy.Add(*(comb(repeats + k - 1, k) * x**k * series[n - k] for k in range(n + 1)))
            for n in range(degree + 1)
        ]
    return series
