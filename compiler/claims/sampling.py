"""Seeded random points at which a model is valid: values for its parameters, and laws for its clocks."""

import random
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.compiler.precise.evaluator import Precise
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import expressions_of, needed_by
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.model import LawSpec, Model
from relc.dsl.syntax import Call, Expr, Number, walk

DIGITS = 90
# Powers of ten on either side of the centre. The first points are mild, so that a counter-example is easy to read.
_SPREADS = (0.5, 1.0, 1.0, 2.0, 3.0, 2.0, 6.0, 12.0)
_ATTEMPTS = 400


class Point(NamedTuple):
    parameters: dict[str, Real]
    laws: dict[str, LawSpec]
    time: Fraction
    precise: Precise


class Sampler:
    """A random walk over the valid points. It stays valid however thin that region is, as rejection would not."""

    def __init__(self, structure: Structure) -> None:
        model = structure.model
        self._structure = structure
        self._random = random.Random(20_240_229)
        self._points: list[Point] = []
        self._own = _own_values(model)
        self._whole = _orders_of_derivatives(model)
        self._constrained = self._parameters_in(model.weights)
        branches = defaultdict(list)
        for move in model.transitions:
            if move.clock:
                branches[move.source, move.clock].append(move.weight)
        groups = dict.fromkeys(map(tuple, branches.values()))
        self._branches = [(group, used) for group in groups if (used := self._parameters_in(list(group)))]

    def __getitem__(self, index: int) -> Point:
        while len(self._points) <= index:
            self._points.append(self._next(len(self._points)))
        return self._points[index]

    def _parameters_in(self, expressions: list[Expr]) -> list[str]:
        model = self._structure.model
        return [name for name in needed_by(model, expressions) if name in model.parameters]

    def _next(self, index: int) -> Point:
        model, spread = self._structure.model, _SPREADS[index % len(_SPREADS)]
        centres = self._own if index % 3 == 2 else {}
        for _ in range(_ATTEMPTS):
            time = self._number(min(spread, 6))
            laws = {
                clock: self._law(float(time), min(spread, 2)) for clock in model.clocks if clock != model.start_clock
            }
            laws |= {name: laws[clock.original] for name, clock in model.clocks.items() if clock.original}
            drawn = {name: self._value(name, centres.get(name, 1), spread) for name in model.parameters}
            if point := self._valid(drawn, laws, time):
                return point
            if point := self._start(drawn, laws, time):
                return self._walk(point, drawn)
        fix = "give the parameters values at which the model is valid"
        raise error("found no parameter values at which all rates and probs are valid", help=fix)

    def _start(self, drawn: dict[str, Real], laws: dict[str, LawSpec], time: Fraction) -> Point | None:
        """Any valid point: the last one, the model's own, or one with small values."""
        known = self._points[-1].parameters if self._points else self._own
        shrink = Fraction(1, 10 ** self._random.randint(0, 4))
        wider = {name: drawn[name] * shrink * self._random.choice((1, 1, 1000)) for name in self._constrained}
        for guess in (known, self._own, {name: drawn[name] * shrink for name in self._constrained} | self._own, wider):
            if point := self._valid(drawn | {n: guess[n] for n in self._constrained if n in guess}, laws, time):
                return point
        return None

    def _walk(self, point: Point, goal: dict[str, Real]) -> Point:
        """Takes each parameter in turn to its goal, or else somewhere nearer that is valid."""
        for name in self._random.sample(self._constrained, len(self._constrained)):
            here = point.parameters[name]
            nearer = [self._number(0.5) * 3 / 10, here * self._number(0.5), here * self._number(0.1)]
            nearer += [here + self._random.choice((-1, 1)) * (here or 1) * self._number(0.5) / 10**k for k in (2, 4, 8)]
            for value in [goal[name], *(() if name in self._whole else nearer)]:
                if moved := self._valid(point.parameters | {name: value}, point.laws, point.time, name):
                    point = moved
                    break
        return point

    def _valid(self, values: dict[str, Real], laws: dict[str, LawSpec], time: Fraction, keep: str = "") -> Point | None:
        try:
            for group, used in self._branches:
                values = self._balanced(values, laws, group, [name for name in used if name != keep])
            precise = Precise(self._structure, values, DIGITS, laws)
            _ = precise.weights
        except RelcError:
            return None
        return Point(values, laws, time, precise)

    def _balanced(
        self, values: dict[str, Real], laws: dict[str, LawSpec], probs: tuple[Expr, ...], free: list[str]
    ) -> dict[str, Real]:
        """Where probs sum to 1 only by the choice of their parameters, solves for one of those."""

        def excess(trial: dict[str, Real]) -> Real:
            return sum(map(Precise(self._structure, trial, DIGITS, laws).values.evaluate, probs), Fraction(-1))

        if not (gap := excess(values)):
            return values
        for name in self._random.sample(free, len(free)):
            if slope := excess(values | {name: values[name] + 1}) - gap:
                solved = values | {name: values[name] - gap / slope}
                if solved[name] and not excess(solved):
                    return solved
        return values

    def _value(self, name: str, centre: Real, spread: float) -> Real:
        if name in self._whole:
            return Fraction(self._random.randint(0, 5))
        sign = self._random.choice((-1, 1)) if self._own.get(name, 1) < 0 else 1
        return sign * self._number(spread, abs(float(centre)) or 1)

    def _number(self, spread: float, centre: float = 1) -> Fraction:
        return Fraction(f"{min(centre, 1e200) * 10 ** self._random.uniform(-spread, spread):.3g}")

    def _law(self, time: float, spread: float) -> LawSpec:
        """Mixtures of Erlang laws come arbitrarily near to every law."""
        weight = Fraction(self._random.randint(11, 89), 100)
        parts = []
        for share, stages in zip((weight, 1 - weight), self._random.sample(range(1, 5), 2), strict=True):
            arguments = (("k", _literal(Fraction(stages))), ("rate", _literal(self._number(spread, stages / time))))
            parts.append((_literal(share), LawSpec("erlang", arguments, (), None)))
        return LawSpec("mixture", (), tuple(parts), None)


def _literal(value: Fraction) -> Number:
    return Number(value, f"{Decimal(value.numerator) / value.denominator:f}")


def _own_values(model: Model) -> dict[str, Real]:
    values, own = Values(model), {}
    for name in model.parameters:
        with suppress(RelcError):
            own[name] = values[name]
    return own


def _orders_of_derivatives(model: Model) -> set[str]:
    """The parameters that must be whole numbers."""
    expressions = [side for claim in model.claims for side in (claim.left, claim.right)]
    expressions += [e for definition in (model.lets | model.measures).values() for e in expressions_of(definition)]
    calls = (node for expression in expressions for node in walk(expression) if isinstance(node, Call))
    return set(
        needed_by(model, [order for call in calls if call.function == "laplace" for order in call.arguments[2:]])
    )
