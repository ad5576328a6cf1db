"""Phase-type laws as mixtures of Erlang laws."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from relc.compiler.values import Unset, Values
from relc.dsl.diagnostics import error
from relc.dsl.model import LawSpec, Model
from relc.dsl.syntax import Expr, Number, Operation

UNIT = Number(Fraction(1))


class Part(NamedTuple):
    weight: Expr
    stages: Expr
    rate: Expr  # of each stage


def erlang_parts(values: Values, clock: str) -> list[Part]:
    law = values.model.clocks[clock].law
    if law is None:
        values.law(clock)  # raises the error that says so
    assert law is not None
    return list(_parts(values, clock, law, UNIT))


def whole_numbers(model: Model) -> list[Expr]:
    """The expressions that PRISM needs as ints."""
    found = [bound for v in model.variables.values() for bound in (v.low, v.high, v.start)]
    found += [value for rule in model.rules for _, value in rule.assignments]
    laws = [clock.law for clock in model.clocks.values() if clock.law]
    while laws:
        law = laws.pop()
        laws += [part for _, part in law.parts]
        found += [value for key, value in law.arguments if key in ("k", "shape")]
    return found


def _parts(values: Values, clock: str, law: LawSpec, weight: Expr) -> Iterator[Part]:
    for share, part in law.parts:
        yield from _parts(values, clock, part, Operation(("*",), (weight, share)))
    if law.parts:
        return
    given = dict(law.arguments)
    stages = given.get("k") or given.get("shape") or UNIT
    if not _is_erlang(values, law.family, stages):
        raise error(
            f"PRISM needs exponential stages, and the law `{law}` of `{clock}` is not made of them",
            law.span or values.model.clocks[clock].span,
            f'approximate it, as with --clock "{clock} ~ erlang(K, mean=MEAN)", where K is about (mean/sd)^2; '
            "exp, erlang, gamma of whole shape, weibull of shape 1 and their mixtures are exported exactly",
        )
    if law.family == "weibull":
        stages = UNIT
    if "rate" in given:
        yield Part(weight, stages, given["rate"])
    else:
        yield Part(
            weight, stages, Operation(("/",), (stages, given["mean"]) if "mean" in given else (UNIT, given["scale"]))
        )


def _is_erlang(values: Values, family: str, stages: Expr) -> bool:
    try:
        if family == "gamma":
            return values.evaluate(stages) % 1 == 0
        return values.evaluate(stages) == 1 if family == "weibull" else family in ("exp", "erlang")
    except Unset:
        return False
