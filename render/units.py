"""The unit of a measure, where its formula shows it."""

from relc.dsl.model import PROFIT, Model
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, Operation, Unary

_POWERS_OF_TIME = {
    "mean_time_to": 1,
    "time_in": 1,
    "mean": 1,
    "m": 1,
    "mu": 1,
    "frequency": -1,
    "entries": -1,
}
_POWERS_OF_TIME |= dict.fromkeys(("fraction", "probability", "survival", "p"), 0)


def measure_units(model: Model) -> dict[str, str]:
    """For each measure: "hour", "per hour", or "" if it has no unit or its formula does not tell."""
    powers: dict[str, int | None] = {}
    for name in model.order:
        if name in model.measures:
            powers[name] = -1 if name == PROFIT and model.money else _power(model.measures[name].value, powers)
    words = {1: model.time_unit, -1: f"per {model.time_unit}"} if model.time_unit else {}
    return {name: words.get(powers[name] or 0, "") for name in model.measures}


def _power(node: Expr, known: dict[str, int | None]) -> int | None:
    match node:
        case Name(name):
            return known.get(name)
        case Call(name) | Kernel(name):
            return _POWERS_OF_TIME.get(name)
        case Unary(_, operand):
            return _power(operand, known)
        case Operation(("+" | "-", *_), operands):
            return next((power for term in operands if (power := _power(term, known)) is not None), None)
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
