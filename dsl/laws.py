"""A clock's law as written: checks that its arguments say one thing, and builds it from their values."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from relc.dsl.advice import argument_advice
from relc.dsl.diagnostics import error
from relc.dsl.functions import ESTIMATES
from relc.dsl.model import LawSpec
from relc.dsl.names import spelled_out, suggestion
from relc.dsl.resolver import Resolver, check_nesting, comma_or
from relc.dsl.syntax import Call, Expr, Keyed, Name, Operation, Time, Unary, walk
from relc.runtime import laws

T = TypeVar("T")


class Family(NamedTuple):
    """How a law is written."""

    unnamed: tuple[str, ...]  # the arguments that may go unnamed, in order
    forms: tuple[tuple[str, ...], ...]  # the sets of arguments that define it; none for a mixture
    description: str
    domains: dict[str, str]  # "law" or "formula" for an argument that is not a number


FAMILIES = {
    name: Family(
        kind.unnamed,
        () if kind is laws.Mixture else kind.signatures,
        str(kind.__doc__).split("\n")[0],
        {**kind.domains},
    )
    for name, kind in laws.FAMILIES.items()
}
_OTHER_NAMES = {"exponential": "exp", "deterministic": "det", "constant": "det", "fixed": "det", "pareto": "lomax"}
_NORMAL = (
    "a normal time can be negative; for a positive one of that mean and spread, write `lognormal(mean=..., sd=...)`"
)
_LACKING = dict.fromkeys(("normal", "norm", "gauss", "gaussian"), _NORMAL) | {
    "weibull3": "write `shifted(DELAY, weibull(shape=..., scale=...))`",
    "poisson": "the time between the events of a Poisson process is `exp(RATE)`",
}


def check_law(expression: Expr, resolver: Resolver) -> LawSpec:
    check_nesting(expression)
    if not isinstance(expression, Call):
        fix = "write a law, such as `exp(RATE)`, `det(TIME)` or `weibull(shape=2, mean=10)`"
        if isinstance(expression, Name) and expression.name in FAMILIES:
            fix = _forms(expression.name)
        raise error("expected a law with its arguments", expression.span, fix)
    name = spelled_out(expression.function)
    if name in ESTIMATES:
        raise error(f"`{name}` cannot stand here", expression.span, f"write {ESTIMATES[name]}")
    if name not in FAMILIES:
        fix = _LACKING.get(name.lower()) or suggestion(_OTHER_NAMES.get(name.lower(), name), FAMILIES, "laws")
        raise error(f"unknown law `{expression.function}`", expression.span, fix)
    if name == "mixture":
        return _mixture(expression, resolver)
    family, given = FAMILIES[name], _name_arguments(name, expression)
    form = next((form for form in family.forms if set(form) == set(given)), None)
    if form is None:
        advice = argument_advice(name, given, {key for form in family.forms for key in form})
        fix = f"{'; '.join([*advice, _forms(name)])}. {family.description}"
        raise error(f"these arguments do not define a `{name}` law", expression.span, fix)
    arguments = tuple(
        (key, (resolver.formula if family.domains.get(key) == "formula" else resolver.number)(given[key]))
        for key in form
        if key != "law"
    )
    inner = check_law(given["law"], resolver) if "law" in form else None
    return LawSpec(name, arguments, (), expression.span, inner)


def build_law(spec: LawSpec, evaluate: Callable[[Expr], Any], make: Callable[[LawSpec, dict[str, Any]], T]) -> T:
    """Calls `make` on each law in it, the inner ones first, with the arguments that its class defines it by."""
    given: dict[str, Any] = {}
    for key, value in spec.arguments:
        if FAMILIES[spec.family].domains.get(key) == "formula":
            constants: list[Expr] = []
            given[key] = " ".join(_postfix(value, constants)), [*map(evaluate, constants)]
        else:
            given[key] = evaluate(value)
    if spec.parts:
        given["weights"] = [evaluate(weight) for weight, _ in spec.parts]
        given["laws"] = [build_law(part, evaluate, make) for _, part in spec.parts]
    if spec.inner:
        given["law"] = build_law(spec.inner, evaluate, make)
    return make(spec, given)


def law_in(xp: Any, spec: LawSpec, evaluate: Callable[[Expr], Any]) -> laws.Law:
    """The law, unchecked, in the kind of number that `evaluate` gives and `xp` has the functions of."""
    return build_law(spec, evaluate, lambda part, given: laws.FAMILIES[part.family].define(xp, **given))


def law_call(spec: LawSpec) -> tuple[str, list[Expr]]:
    """Python that makes the law, with {} for the value of each of the expressions."""
    expressions: list[Expr] = []

    class Code(str):
        __repr__ = str.__str__

    def slot(expression: Expr) -> Code:
        expressions.append(expression)
        return Code("{}")

    def call(part: LawSpec, given: dict[str, Any]) -> Code:
        return Code(f"make_law({part.family!r}, {', '.join(f'{key}={value!r}' for key, value in given.items())})")

    return str(build_law(spec, slot, call)), expressions


def _postfix(node: Expr, constants: list[Expr]) -> Iterator[str]:
    """A formula in `t` as the runtime takes it. Arithmetic on constants stays in it, to be done to enough digits."""
    match node:
        case Time():
            yield "t"
        case Unary(_, operand):
            yield from (*_postfix(operand, constants), "negative")
        case Operation(operators, operands):
            yield from _postfix(operands[0], constants)
            for operator, operand in zip(operators, operands[1:], strict=True):
                yield from (*_postfix(operand, constants), operator)
        case Call(function, (first, *others)) if function in ("exp", "log", "sqrt") or _has_time(node):
            yield from _postfix(first, constants)
            for other in others:
                yield from (*_postfix(other, constants), function)
            yield from [function] * (not others)
        case _:
            constants += [node] * (node not in constants)
            yield str(constants.index(node))


def _has_time(node: Expr) -> bool:
    return any(isinstance(part, Time) for part in walk(node))


def _name_arguments(family: str, call: Call) -> dict[str, Expr]:
    unnamed, forms = list(FAMILIES[family].unnamed), FAMILIES[family].forms
    given: dict[str, Expr] = {}
    for argument in call.arguments:
        if isinstance(argument, Keyed) and isinstance(argument.key, str):
            key, value = spelled_out(argument.key), argument.value
        elif unnamed:
            key, value = unnamed.pop(0), argument
        elif FAMILIES[family].unnamed in forms:
            raise comma_or(error(f"`{family}` has too many arguments", argument.span, _forms(family)), call)
        else:
            reason = "books disagree on the order" if len(forms[0]) > 1 else "it could mean either of two things"
            mistake = error(f"`{family}` needs this argument named, since {reason}", argument.span, _forms(family))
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
    unnamed, forms, *_ = FAMILIES[family]
    shown = (", ".join(key.upper() if key in unnamed else f"{key}=..." for key in form) for form in forms)
    return "write " + " or ".join(f"`{family}({arguments})`" for arguments in shown)
