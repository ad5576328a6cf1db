"""Verdicts on a model's claims: printed figures here, identities in identities.py."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction

from relc.compiler.claims.kernel_formulas import kernel_formula
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.engines import Engines
from relc.compiler.numeric.solving import approximate, refine
from relc.compiler.rules.listing import listed
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import Diagnostic, Problems, RelcError, error, placed
from relc.dsl.model import Claim, Definition, Model
from relc.dsl.printer import show
from relc.dsl.syntax import Expr, Kernel, Name, Number, Operation, Unary

_MARGIN = 10**4  # a figure within this many errors of the limit gets a closer look
_MOST_STATES = 400
_MOST_EXPONENT = 400

_Evidence = tuple[Real, Real, Mapping[str, Real], Mapping[str, str]]  # claimed, actual, the point and its laws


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
    fixed = {name: Definition._make(model.parameters[name][:4]) for name in model.fixed}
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


def _test_figure(structure: Structure, measure: str, printed: Fraction, unit: Fraction) -> _Evidence | None:
    node = Name(measure)
    found = approximate(Engines(structure), {}, [node])[0][node]
    if math.isfinite(found.value) and abs(abs(Fraction(found.value) - printed) - unit) <= _MARGIN * found.error:
        found = refine(structure, {}, {node: found})[node]
    if not math.isfinite(found.value):
        return printed, found.value, {}, {}
    excess = abs(Fraction(found.value) - printed) - unit
    if excess > 10 * found.error:
        return printed, found.value, {}, {}
    # `solve` prints a digit only if the error is less than one unit of it.
    if found.error > unit or (excess > 0 and found.error > unit / 10):
        raise error(f"`{measure}` cannot be computed to so many digits", help="round the figure")
    return None


def _verdict(structure: Structure, claim: Claim, subject: Expr, mismatch: _Evidence | None) -> Verdict:
    line, text = claim.span.line, _as_typed(claim)
    if mismatch is None:
        return Verdict(line, text, True, claim.refuted)
    claimed, actual, point, laws = mismatch
    formula = kernel_formula(structure, subject) if isinstance(subject, Kernel) else None
    return Verdict(
        line,
        text,
        holds=False,
        refuted=claim.refuted,
        claimed=_as_float(claimed),
        actual=_as_float(actual),
        difference=_as_float(claimed - actual),
        point={name: float(value) for name, value in point.items()},
        laws=laws,
        formula=formula and f"{show(subject)} = {formula}",
    )


def _as_typed(claim: Claim) -> str:
    """The equation on one line, without comments."""
    text = placed(" ".join(re.sub("#.*", "", claim.span.text).split()), claim.span)
    return re.sub(r'refuted ?["“”].*', "", text).removeprefix("claim").strip()


def _as_float(value: Real) -> float:
    return float(value) if -1.79e308 < value < 1.79e308 else math.inf if value > 0 else -math.inf
