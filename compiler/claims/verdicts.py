"""Verdicts on a model's claims: printed figures here, identities in identities.py."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from relc.compiler.claims.kernel_formulas import kernel_formula
from relc.compiler.numeric.solving import solve
from relc.compiler.regeneration import Structure
from relc.compiler.rules.listing import listed
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import Diagnostic, Problems, RelcError, error
from relc.dsl.model import Claim, Definition, Model
from relc.dsl.printer import show
from relc.dsl.syntax import Expr, Kernel, Name, Number, Operation, Unary

_SOLVER_ERROR = 1e-10  # what the numeric back end promises
_MOST_STATES = 400
_MOST_EXPONENT = 400


@dataclass(frozen=True)
class Verdict:
    """What became of one claim. The fields after `refuted` are filled in only if it fails."""

    line: int
    text: str
    holds: bool
    refuted: str | None = None  # the reason given, if the claim is marked as a known erratum
    claimed: float | None = None
    actual: float | None = None
    difference: float | None = None  # claimed less actual, taken before either was rounded
    point: Mapping[str, float] = field(default_factory=dict)  # parameters and t; empty for a printed figure
    laws: Mapping[str, str] = field(default_factory=dict)  # the clocks' laws at that point
    formula: str | None = None  # the true equation, for a kernel entry that has a short one

    @property
    def as_declared(self) -> bool:
        """Whether a plain claim holds, or a refuted one fails."""
        return self.holds == (self.refuted is None)


class Mismatch(NamedTuple):
    claimed: Real
    actual: Real
    point: Mapping[str, Real]
    laws: Mapping[str, str]


def verify(structure: Structure) -> tuple[Verdict, ...]:
    model, problems = structure.model, Problems()
    verdicts, explicit, tester = [], None, None
    for position, claim in enumerate(model.claims):
        subject, stated = _sides(model, claim)
        try:
            if _is_measure(model, subject) and (figure := _figure(stated)):
                mismatch = _test_figure(structure, show(subject), *figure)
            else:
                from relc.compiler.claims.identities import IdentityTester

                explicit = explicit or _for_identities(structure)
                tester = tester or IdentityTester(explicit)
                mismatch = tester.test(*_sides(model, explicit.model.claims[position]))
            verdicts.append(_verdict(explicit or structure, claim, subject, mismatch))
        except RelcError as failure:
            problems.add(*(_blame(claim, found) for found in failure.diagnostics))
    problems.raise_if_any()
    return tuple(verdicts)


def _for_identities(structure: Structure) -> Structure:
    """With explicit states. The parameters that decided them keep their values, as lets."""
    structure = listed(structure, _MOST_STATES, "an identity can be tested on")
    model = structure.model
    fixed = {name: Definition._make(model.parameters[name]) for name in model.fixed}
    parameters = {name: parameter for name, parameter in model.parameters.items() if name not in fixed}
    return replace(structure, model=replace(model, parameters=parameters, lets=model.lets | fixed))


def _blame(claim: Claim, found: Diagnostic) -> Diagnostic:
    inside = found.span and found.span.source is claim.span.source and found.span.start >= claim.span.start
    if found.span and not (inside and found.span.end <= claim.span.end):
        return found._replace(notes=(*found.notes, ("this claim needs it", claim.span)))
    return found._replace(message=f"this claim cannot be checked: {found.message}", span=found.span or claim.span)


def _is_measure(model: Model, side: Expr) -> bool:
    return type(side) is Name and side.name in model.measures


def _sides(model: Model, claim: Claim) -> tuple[Expr, Expr]:
    """What the claim is about, and what it says that is."""
    left, right = (isinstance(side, Kernel) or _is_measure(model, side) for side in (claim.left, claim.right))
    return (claim.right, claim.left) if right and not left else (claim.left, claim.right)


def _figure(side: Expr) -> tuple[Fraction, Fraction] | None:
    """A printed number, and one unit of its last digit."""
    match side:
        case Number(value, text):
            exponent = int(Decimal(text).as_tuple().exponent)
            return value, Fraction(10) ** max(-_MOST_EXPONENT, min(exponent, _MOST_EXPONENT))
        case Unary("-", operand) if figure := _figure(operand):
            return -figure[0], figure[1]
        case Operation(("*",), (digits, Operation(("^",), (Number(base), power)))) if base == 10:
            figure, order = _figure(digits), _figure(power)
            if figure and order and order[0].denominator == 1 and abs(order[0]) < 300:
                scale = Fraction(10) ** int(order[0])
                return figure[0] * scale, figure[1] * scale
    return None


def _test_figure(structure: Structure, measure: str, printed: Fraction, unit: Fraction) -> Mismatch | None:
    result = solve(structure, {}, [measure])
    rough = result.measures[measure]
    if not math.isfinite(rough):
        return Mismatch(printed, rough, {}, {})
    actual = Fraction(rough)
    slack = Fraction(min(_SOLVER_ERROR * abs(rough) + 1e4 * result.errors[measure], 1e290))
    if abs(abs(actual - printed) - unit) <= slack:
        actual, slack = _closer_look(structure, measure, actual, slack, unit)
    return None if abs(actual - printed) <= unit + slack else Mismatch(printed, actual, {}, {})


def _closer_look(
    structure: Structure, measure: str, rough: Fraction, slack: Fraction, unit: Fraction
) -> tuple[Fraction, Fraction]:
    """A measure and its error, where doubles cannot tell on which side of the limit it lies."""
    from relc.compiler.precise.evaluator import Precise
    from relc.compiler.precise.laws import QUADRATURE_DIGITS, QUADRATURE_FAMILIES

    laws = " ".join(str(clock.law) for clock in structure.model.clocks.values())
    digits = QUADRATURE_DIGITS if any(f"{family}(" in laws for family in QUADRATURE_FAMILIES) else 90
    try:
        value = Fraction(Precise(structure, digits=100).evaluate(Name(measure)))
        slack = slack / Fraction(_SOLVER_ERROR) / 10**digits
    except (RelcError, OverflowError):
        value = rough
    if slack > unit / 10:
        raise error(f"`{measure}` cannot be computed to so many digits", help="round the figure")
    return value, slack


def _verdict(structure: Structure, claim: Claim, subject: Expr, mismatch: Mismatch | None) -> Verdict:
    line, text = claim.span.line, _as_typed(claim)
    if mismatch is None:
        return Verdict(line, text, True, claim.refuted)
    formula = kernel_formula(structure, subject) if isinstance(subject, Kernel) else None
    return Verdict(
        line,
        text,
        holds=False,
        refuted=claim.refuted,
        claimed=_as_float(mismatch.claimed),
        actual=_as_float(mismatch.actual),
        difference=_as_float(mismatch.claimed - mismatch.actual),
        point={name: float(value) for name, value in mismatch.point.items()},
        laws=mismatch.laws,
        formula=formula and f"{show(subject)} = {formula}",
    )


def _as_typed(claim: Claim) -> str:
    """The equation on one line, without comments."""
    text = " ".join(re.sub("#.*", "", claim.span.text).split())
    return re.sub(r'refuted ?["“”].*', "", text).removeprefix("claim").strip()


def _as_float(value: Real) -> float:
    return float(value) if -1.79e308 < value < 1.79e308 else math.inf if value > 0 else -math.inf
