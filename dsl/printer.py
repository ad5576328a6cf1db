"""Expressions back to .rel text."""

from fractions import Fraction

from relc.dsl.diagnostics import printable
from relc.dsl.syntax import Call, Expr, Kernel, Keyed, Name, Number, Operation, Text, Unary, at_least

_COMPARISONS = dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), 4)
_PRECEDENCE = {"or": 1, "and": 2, "not": 3, **_COMPARISONS, "+": 5, "-": 5, "©": 6, "*": 7, "/": 7, "^": 9}
_SIGN, _ATOM = 8, 10


def precedence(expression: Expr) -> int:
    """How tightly an expression binds: an operand that binds no tighter than its operator needs brackets."""
    match expression:
        case Operation(operators):
            return _PRECEDENCE[operators[0]]
        case Unary(operator):
            return _SIGN if operator == "-" else _PRECEDENCE[operator]
        case Number(value, "") if value.denominator != 1:
            return _PRECEDENCE["/"]
        case Number(value) if value < 0:
            return _SIGN
    return _ATOM


def needs_brackets(parent: Operation | Unary, position: int) -> bool:
    inner, outer = precedence(parent.children[position]), precedence(parent)
    if isinstance(parent, Operation) and position == 0 and parent.operators[0] != "^":
        return inner < outer
    return inner <= outer or inner == _SIGN


def show(expression: Expr) -> str:
    match expression:
        case Number(value, text):
            return text or str(Fraction(value))
        case Name(name):
            return name
        case Text(value):
            return quoted(value)
        case Keyed(key, value):
            return f"{key}={show(value)}" if isinstance(key, str) else f"{show(key)}: {show(value)}"
        case Unary(operator):
            return ("-" if operator == "-" else "not ") + _operand(expression, 0)
        case Operation() if vote := at_least(expression):
            return show(Call("atleast", (vote[0], *vote[1])))
        case Operation(operators):
            pieces = [_operand(expression, 0)]
            for position, operator in enumerate(operators, 1):
                pieces += [operator if operator in "*/^" else f" {operator} ", _operand(expression, position)]
            return "".join(pieces)
        case Call("pdf", (clock, time)):
            return f"{show(clock)}({show(time)})"
        case Call(function, arguments):
            return f"{function}({', '.join(map(show, arguments))})"
        case Kernel(kind, path, any_via, time):
            via = "*" if any_via else ",".join(path[1:-1])
            ends = path[0] if kind == "mu" else f"{path[0]},{path[-1]}"
            return f"{kind}[{ends}{f' via {via}' if via else ''}]" + (f"({show(time)})" if time else "")
    raise TypeError(expression)


def quoted(text: str) -> str:
    return '"' + printable(text).replace('"', '\\"') + '"'


def _operand(parent: Operation | Unary, position: int) -> str:
    text = show(parent.children[position])
    return f"({text})" if needs_brackets(parent, position) else text
