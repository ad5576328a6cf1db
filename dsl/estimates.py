"""`observed`, `uncertain` and `fitted`: declarations that give a value and say how sure it is."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.diagnostics import Diagnostic, RelcError, error, warning
from relc.dsl.functions import ESTIMATES
from relc.dsl.laws import build_law, check_law, law_in
from relc.dsl.model import Clock, Definition, LawSpec, Parameter, Provenance
from relc.dsl.printer import show
from relc.dsl.resolver import Resolver, check_nesting, comma_or
from relc.dsl.source import Source, Span
from relc.dsl.syntax import Call, Expr, Keyed, Name, Number, Text
from relc.dsl.terms import Terms, WrittenTerm
from relc.runtime.errors import LawError, NumericError
from relc.runtime.laws import Law, make_law

if TYPE_CHECKING:
    from relc.runtime.fitting.maximum import Fit


def parameter_value(value: Expr | None, resolver: Resolver) -> tuple[Expr | None, Provenance | None]:
    """What follows `param NAME =`: an ordinary expression for its value, and where that came from."""
    if not isinstance(value, Call) or value.function not in ("observed", "uncertain"):
        return value and resolver.number(value), None
    check_nesting(value)
    if value.function == "uncertain":
        if len(value.arguments) != 1 or value.named:
            raise _misuse(value)
        law = check_law(value.arguments[0], resolver)
        return _mean(law, value.span), Provenance(value, {}, law)
    if len(value.arguments) != 2 or set(value.named) not in ({"events", "time"}, {"successes", "trials"}):
        raise _misuse(value)
    counts = {key: resolver.number(count) for key, count in value.named.items()}
    return _observed(counts, value.span), Provenance(value, counts)


def clock_law(
    law: Expr | None, resolver: Resolver, source: Source, unit: str
) -> tuple[LawSpec | None, Provenance | None]:
    """What follows `clock NAME ~`. `unit` is the model's unit of time, which dates are turned into."""
    if not isinstance(law, Call) or law.function != "fitted":
        return check_law(law, resolver) if law else None, None
    from relc.dsl.records.lifetimes import family_named
    from relc.dsl.records.options import OPTIONS, SECONDS, unit_named

    keyed = [part for part in law.arguments if isinstance(part, Keyed)]
    match law.unnamed:
        case (Name() as family, Text() as file) if all(isinstance(part.key, str) for part in keyed):
            name = family_named(family.name, family.span)
        case (Name(), other) if not isinstance(other, Text):
            raise error("a file's name is a text", other.span, "put it in quotation marks")
        case _:
            raise _misuse(law)
    options = []
    for part in keyed:
        if part.key in OPTIONS and not isinstance(part.value, Text):
            raise error(f"`{part.key}` takes a text", part.value.span, "put it in quotation marks")
        options.append((str(part.key), part.value.value if isinstance(part.value, Text) else show(part.value)))
    if unit and "unit" not in law.named and (unit_named(unit) in SECONDS or "start" in law.named):
        if unit_named(unit) not in SECONDS:
            raise error(
                f"dates cannot be turned into the model's unit of time, the {unit}",
                law.span,
                'give unit="day" or another',
            )
        options.append(("unit", unit))
    path = os.path.join(os.path.dirname(source.name), file.value)
    try:
        fit = _fit(name, path, _stamp(path), tuple(options))
    except RelcError as failure:
        raise RelcError(*_for_clock(failure.diagnostics, law.span)) from None
    numbers = ((key, Number(Fraction(repr(x)), f"{x:.10g}", span=law.span)) for key, x in fit.parameters.items())
    written = law
    if os.path.abspath(path) != os.path.abspath(
        file.value
    ):  # the model's text has no folder, so it needs the whole path
        written = Call("fitted", tuple(Text(os.path.abspath(path)) if part is file else part for part in law.arguments))
    return LawSpec(name, tuple(numbers), (), law.span), Provenance(written, {}, fit=fit)


def estimate_warnings(declarations: Mapping[str, Parameter | Definition | Clock]) -> Iterator[Diagnostic]:
    """Raises RelcError for counts that cannot be, or a law with no mean."""
    evaluate = _Constants(declarations).evaluate
    for name, declaration in declarations.items():
        if estimate := getattr(declaration, "estimate", None):
            if estimate.fit:
                from relc.dsl.records.lifetimes import few_failures, records_of

                yield from _for_clock(records_of(estimate.fit).warnings, declaration.span)
                yield from few_failures(estimate.fit.data, declaration.span)
            else:
                with suppress(_Unknown):
                    if estimate.law:
                        law_of(estimate.law, evaluate)
                    else:
                        yield from _check_counts(name, estimate, {k: evaluate(v) for k, v in estimate.counts.items()})


def law_of(spec: LawSpec, evaluate: Any) -> Law:
    """The law within `uncertain(...)`."""
    try:
        law = build_law(spec, lambda node: float(evaluate(node)), lambda part, given: make_law(part.family, **given))
    except (LawError, NumericError) as failure:
        raise error(f"in this law, {failure}", spec.span, "change it or its parameters") from None
    if math.isinf(law.mean):
        raise error("this law's mean is infinite, so it gives no value", spec.span, "choose one with a lighter tail")
    return law


def _for_clock(diagnostics: Iterable[Diagnostic], span: Span | None) -> list[Diagnostic]:
    """What reading some records showed, tied to the clock that is fitted to them."""
    assert span
    notes = (("read for this clock", span),)
    return [found._replace(notes=notes) if found.span else found._replace(span=span) for found in diagnostics]


def _misuse(call: Call) -> RelcError:
    return comma_or(
        error(f"`{call.function}` cannot take these arguments", call.span, f"write {ESTIMATES[call.function]}"), call
    )


def _check_counts(name: str, estimate: Provenance, counts: dict[str, Real]) -> Iterator[Diagnostic]:
    for key, count in counts.items():
        least = 0 if key in ("events", "successes") else 1
        if not (0 < count < math.inf if key == "time" else count >= least and count % 1 == 0):
            rule = "positive" if key == "time" else f"a whole number, {least} or more"
            raise error(f"`{key}` must be {rule}, but it is {float(count):g}", estimate.counts[key].span)
    if counts.get("successes", 0) > counts.get("trials", 0):
        raise error("there are more successes than trials", estimate.counts["successes"].span)
    fix = "`relc uncertainty` shows how little that says"
    if counts.get("events") == 0:
        yield warning(f"no event was observed, so `{name}` is taken as 0.5/time", estimate.call.span, fix)
    if "trials" in counts and counts["successes"] in (0, counts["trials"]):
        which = "every" if counts["successes"] else "no"
        message = f"{which} trial succeeded, so `{name}` is taken as (successes + 0.5)/(trials + 1)"
        yield warning(message, estimate.call.span, fix)


def _observed(counts: dict[str, Expr], span: Span | None) -> Expr:
    """The plain ratio; but where that would rule an outcome out, the mean of the posterior."""
    if "events" in counts:
        seen, within = (WrittenTerm(counts[key], span) for key in ("events", "time"))
        is_extreme, adjusted = seen.joined("==", 0), 0.5 / within
    else:
        seen, within = (WrittenTerm(counts[key], span) for key in ("successes", "trials"))
        is_extreme, adjusted = (seen * (within - seen)).joined("==", 0), (seen + 0.5) / (within + 1)
    with suppress(_Unknown):
        return (adjusted if _Constants({}).evaluate(is_extreme.node) else seen / within).node
    return Call("if", (is_extreme.node, adjusted.node, (seen / within).node), span=span)


def _mean(law: LawSpec, span: Span | None) -> Expr:
    """A formula in the law's arguments, so that it follows any parameters among them in every back end."""
    if all(leaf.family != "law" for leaf in law.leaves()):
        terms = Terms(span)
        mean = dict(law.arguments).get("mean") or law_in(terms, law, terms.of).mean_in(terms).node
        return replace(mean, span=span)
    try:
        value = float(law_of(law, _Constants({}).evaluate).mean)
    except _Unknown:
        raise error("a formula within `uncertain` cannot use parameters", law.span, "write their values in") from None
    return Number(Fraction(value), f"{value:.10g}", span=span)


class _Unknown(Exception):
    """A value that only the later stages can give."""


class _Constants(ExactEvaluator):
    def __init__(self, declarations: Mapping[str, Parameter | Definition | Clock]) -> None:
        self._declarations = declarations
        self._known: dict[str, Real] = {}

    def atom(self, node: Expr) -> Real:
        if not isinstance(node, Name) or (value := getattr(self._declarations.get(node.name), "value", None)) is None:
            raise _Unknown
        if node.name not in self._known:
            self._known[node.name] = self.evaluate(value)
        return self._known[node.name]


def _stamp(path: str) -> object:
    """What changes when a file does."""
    with suppress(OSError, ValueError):
        status = os.stat(path)
        return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return None


@lru_cache(32)
def _fit(family: str, path: str, stamp: object, options: tuple[tuple[str, str], ...]) -> "Fit":
    from relc.dsl.records.lifetimes import laws_to_fit, read_records
    from relc.dsl.records.options import Reading
    from relc.dsl.records.sheets import read_sheets
    from relc.runtime.fitting.maximum import Fit, NoFit

    reading = Reading(options)
    fixed = laws_to_fit([family], reading)[family]
    try:
        return Fit(family, read_records(read_sheets(path, reading), reading), fixed)
    except NoFit as failure:
        fix = "`relc fit` shows which laws fit; for a count of events, even 0, use `observed(events=N, time=T)`"
        raise error(f"no `{family}` law can be fitted: {failure}", help=fix) from None
