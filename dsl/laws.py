"""Checks a clock's law: its family, and that its arguments say one thing."""

from relc.dsl.diagnostics import error
from relc.dsl.model import LawSpec
from relc.dsl.names import spelled_out, suggestion
from relc.dsl.resolver import Resolver, check_nesting, comma_or
from relc.dsl.syntax import Call, Expr, Keyed, Name

# For each family: the arguments that may go unnamed, in order, and the sets that define it.
FAMILIES: dict[str, tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]] = {
    "exp": (("rate",), (("rate",), ("mean",))),
    "det": (("time",), (("time",),)),
    "uniform": (("low", "high"), (("low", "high"),)),
    "erlang": (("k",), (("k", "rate"), ("k", "mean"))),
    "gamma": ((), (("shape", "rate"), ("shape", "scale"), ("shape", "mean"))),
    "weibull": ((), (("shape", "scale"), ("shape", "mean"))),
    "lognormal": ((), (("mu", "sigma"), ("mean", "sd"))),
    "mixture": ((), ()),
}
_OTHER_NAMES = {"exponential": "exp", "deterministic": "det", "constant": "det", "fixed": "det"}


def check_law(expression: Expr, resolver: Resolver) -> LawSpec:
    check_nesting(expression)
    if not isinstance(expression, Call):
        fix = "write a law, such as `exp(RATE)`, `det(TIME)` or `weibull(shape=2, mean=10)`"
        if isinstance(expression, Name) and expression.name in FAMILIES:
            fix = _forms(expression.name)
        raise error("expected a law with its arguments", expression.span, fix)
    family = spelled_out(expression.function)
    if family not in FAMILIES:
        fix = suggestion(_OTHER_NAMES.get(family.lower(), family), FAMILIES, "laws")
        raise error(f"unknown law `{expression.function}`", expression.span, fix)
    if family == "mixture":
        return _mixture(expression, resolver)
    given = _name_arguments(family, expression)
    form = next((form for form in FAMILIES[family][1] if set(form) == set(given)), None)
    if form is None:
        raise error(f"these arguments do not define a `{family}` law", expression.span, _forms(family))
    return LawSpec(family, tuple((key, resolver.number(given[key])) for key in form), (), expression.span)


def _name_arguments(family: str, call: Call) -> dict[str, Expr]:
    unnamed = list(FAMILIES[family][0])
    given: dict[str, Expr] = {}
    for argument in call.arguments:
        if isinstance(argument, Keyed) and isinstance(argument.key, str):
            key, value = spelled_out(argument.key), argument.value
        elif unnamed:
            key, value = unnamed.pop(0), argument
        elif family in ("exp", "det", "uniform"):
            raise comma_or(error(f"`{family}` has too many arguments", argument.span, _forms(family)), call)
        else:
            message = f"`{family}` needs this argument named, since books disagree on the order"
            mistake = error(message, argument.span, _forms(family))
            raise comma_or(mistake, call) if len(call.arguments) > 2 else mistake
        if key in given:
            raise error(f"`{key}` is given twice", argument.span, _forms(family))
        given[key] = value
    return given


def _mixture(call: Call, resolver: Resolver) -> LawSpec:
    parts = []
    for part in call.arguments or (call,):
        if not isinstance(part, Keyed) or isinstance(part.key, str):
            raise comma_or(error("each part of a mixture is `WEIGHT: LAW`", part.span, _forms("mixture")), call)
        parts.append((resolver.number(part.key), check_law(part.value, resolver)))
    return LawSpec("mixture", (), tuple(parts), call.span)


def _forms(family: str) -> str:
    if family == "mixture":
        return "write, for example, `mixture(0.9: exp(1), 0.1: det(48))`"
    unnamed, forms = FAMILIES[family]
    shown = (", ".join(key.upper() if key in unnamed else f"{key}=..." for key in form) for form in forms)
    return "write " + " or ".join(f"`{family}({arguments})`" for arguments in shown)
