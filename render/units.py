"""The unit of a measure, where its formula shows it, and of a parameter, where its use does."""

from collections.abc import Iterator

from relc.compiler.questions import question_of
from relc.dsl.model import PROFIT, LawSpec, Model
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, Operation, Unary, Variable, walk

_POWERS_OF_TIME = dict.fromkeys(("mean_time_to", "mean_time_if_reached", "sd_time_to", "time_in", "mean", "m", "mu"), 1)
_POWERS_OF_TIME |= dict.fromkeys(("fraction", "probability", "survival", "chance_to", "events", "p"), 0)
_POWERS_OF_TIME |= {"frequency": -1, "entries": -1}
_LAW_ARGUMENTS = {"rate": -1} | dict.fromkeys(("mean", "time", "low", "high", "scale", "sd", "delay", "mode"), 1)
_LAW_ARGUMENTS |= dict.fromkeys(("shape", "k", "mu", "sigma"), 0)
_MOST_UNITS = 6  # in a rate, 2λ counts units; a larger number may convert days or weeks


def measure_units(model: Model) -> dict[str, str]:
    """For each measure: "hour", "per hour", or "" if it has no unit or its formula does not tell."""
    powers: dict[str, int | None] = {}
    for name in model.order:
        if name in model.measures:
            powers[name] = -1 if name == PROFIT and model.money else _power(model.measures[name].value, powers)
            if powers[name] == 1 and PROFIT in f"{name} {model.measures[name].description}".lower():
                powers[name] = None  # it is money, at a price of 1 that its formula leaves out
    return {name: _words(model, powers[name]) for name in model.measures}


def parameter_units(model: Model) -> dict[str, str]:
    """For each parameter: "hour", "per hour", or "" if it has no unit, or its uses do not tell or disagree."""
    uses = set(_uses(model))
    found: dict[str, set[int]] = {}
    while True:
        known = {name: min(powers) if len(powers) == 1 else None for name, powers in found.items()}
        news = {
            (name, power)
            for node, wanted in uses
            for name, power in _implied(node, wanted, known)
            if power not in found.get(name, ())
        }
        if not news:
            return {name: _words(model, known.get(name)) for name in model.parameters}
        for name, power in news:
            found.setdefault(name, set()).add(power)
            if name in model.lets:
                uses.add((model.lets[name].value, power))


def _words(model: Model, power: int | None) -> str:
    words = {1: model.time_unit, -1: f"per {model.time_unit}"} if model.time_unit else {}
    return words.get(power or 0, "")


def _uses(model: Model) -> Iterator[tuple[Expr, int]]:
    """The expressions whose place gives them a power of time."""
    for move in model.rules or model.transitions:
        yield move.weight, 0 if move.clock or move.is_instant else -1
    for name, let in model.lets.items():
        if _is_pure_number(let.value):
            yield Name(name), 0
    for clock in model.clocks.values():
        if clock.law:
            yield from _law_uses(clock.law)
    for definition in (*model.lets.values(), *model.measures.values()):
        for node in walk(definition.value):
            if isinstance(node, Call) and node.function == "laplace":
                yield node.arguments[1], -1
            elif question := question_of(node):
                yield from ((value, power) for value, power in ((question.time, 1), (question.discount, -1)) if value)


def _law_uses(law: LawSpec) -> Iterator[tuple[Expr, int]]:
    yield from ((value, _LAW_ARGUMENTS[key]) for key, value in law.arguments if key in _LAW_ARGUMENTS)
    yield from ((weight, 0) for weight, _ in law.parts)
    for child in law.children:
        yield from _law_uses(child)


def _implied(node: Expr, power: int, known: dict[str, int | None]) -> Iterator[tuple[str, int]]:
    """The powers that names must have for an expression to have this one."""
    match node:
        case Name(name) if not isinstance(node, Variable):
            yield name, power
        case Operation(("+" | "-", *_), terms) | Call("min" | "max", terms):
            for term in terms:
                yield from _implied(term, power, known)
        case Operation(("*" | "/", *_) as operators, factors):
            unknown = []
            rest = power
            for operator, factor in zip(("*", *operators), factors, strict=True):
                sign = 1 if operator == "*" else -1
                if isinstance(factor, Number):
                    if factor.value not in range(1, _MOST_UNITS + 1):
                        return
                elif (own := 0 if _is_pure_number(factor) else _power(factor, known)) is None:
                    unknown.append((factor, sign))
                else:
                    rest -= sign * own
            if len(unknown) == 1:
                yield from _implied(unknown[0][0], unknown[0][1] * rest, known)


def _is_pure_number(node: Expr) -> bool:
    """A count such as n - down, or a chance such as 1 - p."""
    match node:
        case Operation(("+" | "-", *_), terms) | Call("min" | "max", terms):
            return any(_is_pure_number(term) or (isinstance(term, Number) and term.value == 1) for term in terms)
    return isinstance(node, Variable)


def _is_bare(node: Expr, known: dict[str, int | None]) -> bool:
    return isinstance(node, Number | Name) and _power(node, known) is None


def _power(node: Expr, known: dict[str, int | None]) -> int | None:
    match node:
        case Name(name):
            return known.get(name)
        case Call("total", (Number(value), *_)) if value == 1:
            return 1
        case Call(name) | Kernel(name):
            return _POWERS_OF_TIME.get(name)
        case Unary(_, operand):
            return _power(operand, known)
        case Operation(("+" | "-", *_), operands):
            # A lone name or number follows the other terms. A product may hold a price, as in up_time - C*repairs.
            powers = {_power(term, known) for term in operands if not _is_bare(term, known)}
            return powers.pop() if len(powers) == 1 else None
        case Operation(("*" | "/", *_) as operators, operands):
            total = 0
            for operator, factor in zip(("*", *operators), operands, strict=True):
                # A bare number may hide a unit, as in 8760*fraction(down); only 1 surely does not.
                power = 0 if isinstance(factor, Number) and factor.value == 1 else _power(factor, known)
                if power is None:
                    return None
                total += power if operator == "*" else -power
            return total
    return None
