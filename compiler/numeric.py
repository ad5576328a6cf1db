"""The numeric back end: a model's measures at one point."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relc.compiler.kernel_values import kernel_value
from relc.compiler.regeneration import Structure
from relc.compiler.space import ExplicitSpace
from relc.compiler.values import Values
from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import Diagnostic, Problems, RelcError, error, warning
from relc.dsl.syntax import Call, Expr, Kernel, Name
from relc.runtime.elimination import NEGLIGIBLE
from relc.runtime.embedding import Balance
from relc.runtime.errors import NumericError
from relc.runtime.laws import Array
from relc.runtime.longrun import long_run, mean_time_to
from relc.runtime.process import Mask, totals
from relc.runtime.reduction import Reduced, reduce

_ROUNDING = 1e-14  # the relative error to allow for in what the solvers return
_WARN_ABOVE = 1e-8
_EXACT_SUM_TERMS = 20_000


class Result(NamedTuple):
    measures: dict[str, float]
    errors: dict[str, float]  # for each measure, an estimate of its absolute error
    money: tuple[float, ...]  # each revenue and cost, if the profit was asked for
    method: str
    warnings: tuple[Diagnostic, ...]


class Engine:
    """Answers questions about the process, and solves nothing twice."""

    def __init__(self, structure: Structure, values: Values) -> None:
        self.structure = structure
        self.values = values
        self.space = ExplicitSpace(structure, values)
        self._passages: dict[Expr, float] = {}

    @cached_property
    def reduced(self) -> Reduced:
        return reduce(self.space.process)

    @cached_property
    def balance(self) -> Balance:
        time, flow = long_run(self.reduced.process)
        process = self.space.process
        return Balance(
            totals(self.reduced.state_origin, time, process.size),
            totals(self.reduced.edge_origin, flow, len(process.source)),
        )

    def mean_time_to(self, condition: Expr) -> float:
        if condition not in self._passages:
            targets = self.space.mask(condition)[self.reduced.state_origin]
            self._passages[condition] = mean_time_to(self.reduced.process, targets)
        return self._passages[condition]


class Measures(ExactEvaluator):
    """Evaluates measures in exact arithmetic over the solvers' results, each shifted by up to `noise`."""

    def __init__(self, engine: Engine, noise: float = 0.0) -> None:
        self._engine = engine
        self._noise = noise
        self._known: dict[Expr, Real] = {}
        self._perturbed = 0

    def atom(self, node: Expr) -> Real:
        if node not in self._known:
            try:
                with np.errstate(over="raise", invalid="raise", divide="raise"):
                    self._known[node] = self._compute(node)
            except FloatingPointError:
                fix = "choose a time unit that brings the rates nearer to 1"
                raise error("no trustworthy answer: the numbers leave the range of doubles", node.span, fix) from None
            except NumericError as failure:
                raise error(f"no trustworthy answer: {failure}", node.span) from None
        return self._known[node]

    def _compute(self, node: Expr) -> Real:
        engine, values, space = self._engine, self._engine.values, self._engine.space
        match node:
            case Name(name):
                measure = values.model.measures.get(name)
                return self.evaluate(measure.value) if measure else values[name]
            case Kernel():
                return kernel_value(node, engine.structure, values, space.weights, self._perturb)
            case Call("mean" | "laplace", (_, *arguments)):
                value = values.of_law(node, [self.evaluate(argument) for argument in arguments])
                return value + Fraction(
                    min(abs(float(value)), abs(float(1 - value))) * (self._perturb(np.ones(1))[0] - 1)
                )
            case Call("fraction", (condition,)):
                return _share(self._time, space.mask(condition))
            case Call("average", (expression,)):
                return _total(self._time * space.numbers(expression))
            case Call("frequency"):
                return _total(self._flow * space.counts(node.subject))
            case Call("entries", (condition,)):
                inside = space.mask(condition)
                return _total(self._flow[inside[space.process.target] & ~inside[space.process.source]])
            case Call("mean_time_to", (condition,)):
                time = float(self._perturb(np.array([engine.mean_time_to(condition)]))[0])
                return Fraction(time) if math.isfinite(time) else time
        raise error("time-dependent measures are not supported", node.span)

    @cached_property
    def _time(self) -> Array:
        return self._perturb(self._engine.balance.time)

    @cached_property
    def _flow(self) -> Array:
        return self._perturb(self._engine.balance.flow)

    def _perturb(self, numbers: Array) -> Array:
        if not self._noise:
            return numbers
        pattern = np.resize(np.sin(np.arange(1, 1010) ** 2.0 + 2.4 * self._perturbed), numbers.shape)
        self._perturbed += 1
        return numbers * (1 + self._noise * pattern)


def solve(structure: Structure, given: Mapping[str, Real], wanted: Iterable[str] | None = None) -> Result:
    """The measures in `wanted`, or all of them, with the parameters in `given` set."""
    model = structure.model
    values = Values(model, given)
    problems = Problems()
    with problems.gather():
        values.check()
    with problems.gather():
        engine = Engine(structure, values)
    problems.raise_if_any()

    names = list(model.measures if wanted is None else wanted)
    plain, noisy = Measures(engine), Measures(engine, _ROUNDING)
    measures, errors = {}, {}
    for name in needed_by(model, map(Name, names)):  # in this order, so that long chains need no recursion
        if name in model.measures:
            with problems.gather():
                value = plain.evaluate(Name(name))
                measures[name] = float(value) if abs(float(value)) >= NEGLIGIBLE else 0.0
                errors[name] = _spread(value, noisy, name)
    problems.raise_if_any()
    money = tuple(float(plain.evaluate(term.value)) for term in model.money) if "profit" in measures else ()
    warnings = tuple(
        _lost_digits(structure, name, measures[name], errors[name])
        for name in names
        if errors[name] > _WARN_ABOVE * abs(measures[name])
    )
    method = engine.reduced.method if "reduced" in vars(engine) else "kernel"
    return Result({name: measures[name] for name in names}, errors, money, method, warnings)


def _spread(value: Real, noisy: Measures, name: str) -> float:
    try:
        shifted = noisy.evaluate(Name(name))
    except RelcError:
        return math.inf
    spread = 0.0 if shifted == value else abs(float(shifted - value))
    return spread if spread >= NEGLIGIBLE else 0.0


def _lost_digits(structure: Structure, name: str, value: float, spread: float) -> Diagnostic:
    return warning(
        f"`{name}` is {value:.3g} with an error of about {spread:.1g}: it is a difference of nearly equal numbers",
        structure.model.measures[name].span,
        "if it should not be near zero, write it without the subtraction",
    )


def _share(weights: Array, chosen: Mask) -> Fraction:
    """Exact in the weights, so that 1 - fraction(up) keeps the digits of a tiny unavailability."""
    inside = _total(weights[chosen])
    return inside / (inside + _total(weights[~chosen]))


def _total(terms: Array) -> Fraction:
    if len(terms) > _EXACT_SUM_TERMS:
        return Fraction(float(terms.sum()))
    ratios = (term.as_integer_ratio() for term in terms.tolist())
    return Fraction(sum(top << (1075 - bottom.bit_length()) for top, bottom in ratios), 1 << 1074)
