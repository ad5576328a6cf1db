"""A model's parameters, lets and laws at one point."""

import math
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from fractions import Fraction
from typing import Any, Self

import numpy as np

from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.diagnostics import Problems, RelcError, error
from relc.dsl.laws import build_law
from relc.dsl.model import LawSpec, Model
from relc.dsl.syntax import Call, Expr, Name
from relc.runtime.errors import LawError, NumericError
from relc.runtime.laws import FAMILIES, Deterministic, Law, make_law
from relc.runtime.periods.one_clock import laplace, period

MAX_DERIVATIVE = 100
_BARELY_FINITE = 1e-6  # a mean is about 1/(tail index - 1), which magnifies the index's rounding


class Unset(RelcError):
    """A parameter with no value or a clock with no law: fine for closed forms, not for numbers."""


class _Irrational(Exception):
    pass


class RationalFunctions:
    """What laws' formulas call on fractions. Any other function would round."""

    def equal(self, a: Real, b: Real) -> bool:
        return a == b

    def is_count(self, x: Real, most: int) -> bool:
        return x % 1 == 0

    def normalized(self, weights: list[Real]) -> list[Real]:
        return [weight / sum(weights) for weight in weights]

    def over_positive(self, top: Real, bottom: Real) -> Real:
        return top / bottom if bottom > 0 else math.inf

    def __getattr__(self, name: str) -> Any:
        raise _Irrational


_RATIONAL = RationalFunctions()


class Values(ExactEvaluator):
    """Evaluates expressions in the parameters. `given` holds values that replace the model's own."""

    def __init__(self, model: Model, given: Mapping[str, Real] | None = None) -> None:
        self.model = model
        self.given = dict(given or {})
        self._numbers: dict[str, Real] = dict(self.given)
        self._laws: dict[str, Law] = {}
        # A failure waits until its name is used, so that it stops only the questions that need it.
        self._failures: dict[str, RelcError] = {}
        for name in model.order:
            if name not in model.measures and name not in self.given:
                try:
                    self._define(name)
                except RelcError as failure:
                    self._failures[name] = failure

    def __getitem__(self, name: str) -> Real:
        if name in self._failures:
            raise self._failures[name]
        return self._numbers[name]

    def of_part(self, model: Model) -> Self:
        """The same values, for a model that has only some of the variables and rules."""
        part = copy(self)
        part.model = model
        return part

    def law(self, clock: str) -> Law:
        if clock in self._failures:
            raise self._failures[clock]
        return self._laws[clock]

    def failure(self, name: str) -> RelcError | None:
        """Why a name has no value, if it has none."""
        return self._failures.get(name)

    def check(self) -> None:
        """Raises every error in the values, apart from those that are merely unset."""
        problems = Problems()
        for failure in self._failures.values():
            if not isinstance(failure, Unset):
                problems.add(*failure.diagnostics)
        problems.raise_if_any()

    def atom(self, node: Expr) -> Real:
        if isinstance(node, Name):
            return self[node.name]
        assert isinstance(node, Call)
        return self.of_law(node, [self.evaluate(argument) for argument in node.arguments[1:]])

    def of_law(self, call: Call, arguments: list[Real]) -> Real:
        """`mean(g)` or `laplace(g, ...)`, given the arguments after the clock."""
        law = self.law(call.subject)
        if call.function == "mean":
            spec = self.model.clocks[call.subject].law
            assert spec
            return self._mean(spec)
        x, order = float(arguments[0]), derivative_order(call, arguments[1] if arguments[1:] else 0)
        try:
            value = float(laplace(law, x, order)) if x or order else 1.0
            if order == 0 and x > 0 and value > 0.5:
                # Papers write 1 - g*(x) all the time, so it is the complement that must keep its digits.
                return 1 - Fraction(x * float(period(law, np.zeros((1, 1)), np.array([x]), [0])[1][0, 0]))
        except NumericError as failure:
            raise error(str(failure), call.span, "check the value of its argument") from None
        return Fraction(value)

    def _mean(self, spec: LawSpec) -> Real:
        """Exact wherever it is rational in the law's arguments, so that `mean(g) - 0.1` is 0 for det(0.1)."""

        def averaged(part: LawSpec, given: dict[str, Any]) -> Law:
            with suppress(_Irrational):
                mean = given.get("mean") or FAMILIES[part.family].define(_RATIONAL, **given).mean_in(_RATIONAL)
                return Deterministic(mean)
            mean = float(self._build_law(part).mean)
            return Deterministic(Fraction(mean) if math.isfinite(mean) else mean)

        return build_law(spec, self.evaluate, averaged).mean_in(_RATIONAL)

    def _define(self, name: str) -> None:
        if clock := self.model.clocks.get(name):
            if clock.law is None:
                name = clock.original or name
                fix = f'give it one here, or with --clock "{name} ~ exp(RATE)"'
                raise Unset(*error(f"the clock `{name}` has no law", clock.span, fix).diagnostics)
            self._laws[name] = self._build_law(clock.law)
            return
        definition = self.model.parameters.get(name) or self.model.lets[name]
        if definition.value is None:
            fix = f"give it one here, or with --set {name}=VALUE"
            raise Unset(*error(f"the parameter `{name}` has no value", definition.span, fix).diagnostics)
        self._numbers[name] = self.evaluate(definition.value)

    def _build_law(self, spec: LawSpec) -> Law:
        def checked(part: LawSpec, given: dict[str, Any]) -> Law:
            try:
                law = make_law(part.family, **given)
                if 0 < law.tail_index - 1 < _BARELY_FINITE:
                    raise LawError("the mean is so nearly infinite that it has no ten digits", "shape")
                return law
            except LawError as failure:
                culprit = dict(part.arguments).get(failure.argument)
                span = culprit.span if culprit else part.span
                subject = "law" if part.family == "law" else f"`{part.family}` law"
                raise error(f"in this {subject}, {failure}", span, "change it or its parameters") from None

        return build_law(spec, lambda node: float(self.evaluate(node)), checked)


def derivative_order(call: Call, order: Real) -> int:
    if not (math.isfinite(order) and order == int(order) and 0 <= order <= MAX_DERIVATIVE):
        fix = f"it must be a whole number from 0 to {MAX_DERIVATIVE}"
        raise error(f"the order of this derivative is {float(order):g}", call.arguments[-1].span, fix)
    return int(order)
