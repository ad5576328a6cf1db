"""A model's measures at one point, each with an estimate of its error."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.engine import Engine
from relc.compiler.numeric.engines import Engines
from relc.compiler.numeric.measures import Measures
from relc.compiler.numeric.shifts import ShiftedValues
from relc.compiler.point.values import Values
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import Diagnostic, Problems, RelcError, warning
from relc.dsl.model import PROFIT, Model
from relc.dsl.syntax import Expr, Name
from relc.runtime.chains.elimination import NEGLIGIBLE
from relc.runtime.choice import Choice

REFINE_ABOVE, WARN_ABOVE = 1e-11, 1e-8  # relative errors
_REFUSE_ABOVE = 0.05  # not even two digits are then known
_NEGLIGIBLE_ERROR = 1e-100  # a value within this of 0 is 0 to any engineer
_MOST_PRECISE_STATES = 200
_QUADRATURE_GAIN = 1e-3  # an integrated law has only three more digits than doubles hold


class Approximation(NamedTuple):
    """A value and an estimate of its absolute error. As a fraction, a value near 1 holds its complement's digits."""

    value: Real
    error: float

    @property
    def size(self) -> float:
        return abs(_rounded(self.value))

    def is_within(self, relative_error: float) -> bool:
        return self.error <= relative_error * self.size or not self.error

    @property
    def significant(self) -> float:
        """The value, or 0 if its error leaves even the sign in doubt."""
        value = _rounded(self.value)
        return 0.0 if abs(value) <= self.error else value

    def minus(self, other: "Approximation") -> "Approximation":
        return Approximation(0.0 if self.value == other.value else self.value - other.value, self.error + other.error)


NO_VALUE = Approximation(math.nan, math.nan)


class Result(NamedTuple):
    measures: dict[str, float]
    errors: dict[str, float]  # for each measure, an estimate of its absolute error
    money: tuple[Approximation, ...]  # each revenue and cost, if the profit was asked for
    choice: Choice  # with the methods that answered, and the laws that they kept
    warnings: tuple[Diagnostic, ...]
    unanswered: dict[str, RelcError]

    @property
    def method(self) -> str:
        return "; ".join(self.choice.titles) or "kernel"

    def whole(self) -> "Result":
        """Raises unless every measure has an answer."""
        _raise_all(self.unanswered.values())
        return self


def solve(structure: Structure, given: Mapping[str, Real], wanted: Iterable[str] | None = None) -> Result:
    """The measures in `wanted`, or all of them, with the parameters in `given` set."""
    return solve_with(Engines(structure), given, wanted).whole()


def solve_with(engines: Engines, given: Mapping[str, Real], wanted: Iterable[str] | None = None) -> Result:
    """Those measures that have an answer. Raises if none has."""
    model = engines.structure.model
    names = list(model.own_measures if wanted is None else wanted)
    money = [term.value for term in model.money] if PROFIT in names else []
    found, refused, evaluator = _approximate(engines, given, [*map(Name, names), *money])
    if engines.choice.is_free:
        found |= refine(engines.structure, given, doubtful(found))
    # A difference that only rounding leaves in doubt is 0 to all its terms' digits, which is an answer.
    for name in names:
        if (node := Name(name)) in evaluator.discretised and node in found and _is_useless(found[node]):
            refused[node] = RelcError(_no_digit(model, name, found[node]))
    measures = {name: found[Name(name)] for name in names if Name(name) not in refused}
    result = Result(
        {name: _rounded(measure.value) for name, measure in measures.items()},
        {name: measure.error for name, measure in measures.items()},
        tuple(found[term] for term in money if PROFIT in measures),
        evaluator.engine.choice,
        tuple(lost_digits(model, name, m) for name, m in measures.items() if not m.is_within(WARN_ABOVE)),
        {name: refused[Name(name)] for name in names if name not in measures},
    )
    return result if measures else result.whole()


def approximate(
    engines: Engines, given: Mapping[str, Real], expressions: list[Expr]
) -> tuple[dict[Expr, Approximation], Measures]:
    """By the engine alone. The error is what becomes of a value when each solver's results move by their own."""
    found, refused, evaluator = _approximate(engines, given, expressions)
    _raise_all(refused.values())
    return found, evaluator


def _approximate(
    engines: Engines, given: Mapping[str, Real], expressions: list[Expr]
) -> tuple[dict[Expr, Approximation], dict[Expr, RelcError], Measures]:
    model = engines.structure.model
    values = Values(model, given)
    problems = Problems()
    with problems.gather():
        values.check()
    with problems.gather():
        engine = engines.at(values)
    problems.raise_if_any()

    plain, shifted = engines.measures(engine, values), _shifted(engines, engine, values)
    # In this order, so that long chains of measures need no recursion.
    needed = [Name(name) for name in needed_by(model, expressions) if name in model.measures]
    found, refused = {}, {}
    for node in (*needed, *expressions):
        try:
            value = plain.evaluate(node)
            found[node] = Approximation(value, _spread(value, shifted, node))
        except RelcError as refusal:
            refused[node] = refusal
    answers = {node: found[node] for node in expressions if node in found}
    return answers, {node: refused[node] for node in expressions if node in refused}, plain


def _raise_all(refusals: Iterable[RelcError]) -> None:
    problems = Problems()
    for refusal in refusals:
        problems.add(*refusal.diagnostics)
    problems.raise_if_any()


def doubtful(found: Mapping[Expr, Approximation]) -> dict[Expr, Approximation]:
    return {node: rough for node, rough in found.items() if not rough.is_within(REFINE_ABOVE)}


def refine(
    structure: Structure, given: Mapping[str, Real], found: Mapping[Expr, Approximation]
) -> dict[Expr, Approximation]:
    """Computes again to many digits whatever the precise back end takes, and leaves the rest as it is."""
    refined = dict(found)
    if not found or not (explicit := listed_for_precision(structure, given)):
        return refined
    from relc.compiler.precise.evaluator import Precise
    from relc.compiler.precise.laws import is_integrated

    coarse, fine = (Precise(explicit, given, digits) for digits in (70, 100))
    has_rule = is_integrated(structure.model.with_values(given))
    for node, rough in found.items():
        with suppress(RelcError):
            value = fine.evaluate(node)
            doubt = max(_distance(coarse.evaluate(node), value), rough.error * _QUADRATURE_GAIN if has_rule else 0.0)
            refined[node] = Approximation(value if abs(float(value)) > doubt else 0.0, doubt)
    return refined


def listed_for_precision(structure: Structure, given: Mapping[str, Real]) -> Structure | None:
    """The model with explicit states, if they are few enough for many-digit arithmetic."""
    from relc.compiler.rules.listing import listed

    with suppress(RelcError):
        structure = listed(structure, _MOST_PRECISE_STATES, "many digits take", given)
        return structure if len(structure.model.states) <= _MOST_PRECISE_STATES else None
    return None


def lost_digits(model: Model, name: str, found: Approximation, place: str = "") -> Diagnostic:
    return warning(
        f"{place}`{name}` is {_rounded(found.value):.3g} with an error of about {found.error:.1g}",
        model.measures[name].span,
        "a measure over time or with clocks of different ages can have fewer digits, and a difference of nearly equal"
        " numbers loses some; `relc simulate` is a check",
    )


def _is_useless(found: Approximation) -> bool:
    return not found.is_within(_REFUSE_ABOVE) and found.error > _NEGLIGIBLE_ERROR


def _no_digit(model: Model, name: str, found: Approximation) -> Diagnostic:
    low, high = (float(found.value) + sign * 2 * found.error for sign in (-1, 1))
    return Diagnostic(
        f"no trustworthy answer: `{name}` is only known to lie between {low:.2g} and {high:.2g}",
        model.measures[name].span,
        "ask at a less extreme time, or for the terms of a difference one by one; `relc simulate` may estimate it",
    )


def _rounded(value: Real) -> float:
    return 0.0 if abs(number := float(value)) < NEGLIGIBLE else number


def _distance(value: Real, other: Real) -> float:
    return 0.0 if value == other else abs(_rounded(value - other))


def _shifted(engines: Engines, engine: Engine, values: Values) -> Measures | None:
    """None if a shift within their errors makes the values invalid."""
    moved = ShiftedValues(values)
    try:
        return engines.measures(engines.beside(engine, moved), moved)
    except RelcError:
        return None


def _spread(value: Real, shifted: Measures | None, node: Expr) -> float:
    try:
        return _distance(value, shifted.evaluate(node)) if shifted else math.inf
    except RelcError:
        return math.inf
