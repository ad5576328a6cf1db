"""A derivation as plain text, in the notation of the papers."""

import re
import textwrap
from collections.abc import Iterable
from fractions import Fraction

from relc.compiler.symbolic.equations import (
    Derivative,
    Equation,
    Impulse,
    Infinity,
    Integral,
    Pi,
    Section,
    Starred,
    StateFunction,
    Subscripted,
)
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, Operation, Unary
from relc.render.notation import expression_text, is_whole, kernel_text, name_text

WIDTH = 100


def derivation_text(title: str, sections: Iterable[Section]) -> str:
    blocks = [title] if title else []
    for number, section in enumerate(sections, 1):
        lines = [f"{number}. {section.title}", ""]
        for part in section.parts:
            lines += _equation_lines(part) if isinstance(part, Equation) else textwrap.wrap(part, WIDTH)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def _equation_lines(equation: Equation) -> list[str]:
    first, *terms = re.split(r" (?=[+−] )", equation_text(equation))
    lines = [f"  {first}"]
    for term in terms:
        if len(lines[-1]) + len(term) >= WIDTH:
            lines.append("     ")
        lines[-1] += f" {term}"
    return lines


def equation_text(equation: Equation) -> str:
    return f"{formula_text(equation.left)} = {formula_text(equation.right)}"


def formula_text(expression: Expr) -> str:
    return expression_text(_spelled(expression))


def _spelled(node: Expr) -> Expr:
    """With the kernel's symbols already as text."""
    match node:
        case Kernel("mu", (state,)):
            return _verbatim(_indexed("μ", state))
        case Kernel(kind, path, any_via, time):
            symbol = kind + kernel_text(path[0], path[-1], ["*"] if any_via else path[1:-1])[1:]
            return Call(symbol, (time,)) if time else _verbatim(symbol)
        case Infinity():
            return _verbatim("∞")
        case Pi():
            return _verbatim("π")
        case Integral(integrand, measure, low, high):
            limits = "" if isinstance(high, Infinity) and formula_text(low) == "0" else _limits(low, high)
            body = f"({formula_text(integrand)})" if node.needs_brackets else formula_text(integrand)
            return _verbatim(f"∫{limits} {'' if body == '1' else body + ' '}d{formula_text(measure)}")
        case Starred(function, stars):
            call = _spelled(function)
            assert isinstance(call, Call)
            return Call(call.function + "*" * stars, call.arguments)
        case StateFunction(stem, index, time):
            return Call(_indexed(stem, index), (time,))
        case Subscripted(stem, index, arguments):
            return Call(_indexed(stem, index), tuple(arguments)) if arguments else _verbatim(_indexed(stem, index))
        case Derivative(function, variable, is_partial):
            sign = "∂" if is_partial else "d"
            return _verbatim(f"{sign}{formula_text(function)}/{sign}{formula_text(variable)}")
        case Impulse(place):
            return Call("δ", (place,))
        case Call("pdf", (Name(clock), time)):
            return Call(name_text(clock), (time,))
        case Call("sf" | "cdf" as function, (Name(clock), time)):
            text, bar = name_text(clock), "\N{COMBINING MACRON}" * (function == "sf")
            return Call(f"{text[0].upper()}{bar}{text[1:]}", (_spelled(time),))
        case Call("occupancy", (Name(start), Name(state), time)):
            return Call("P" + kernel_text(start, state)[1:], (time,))
        case Call("laplace", (Name(clock), point, order)):
            times = formula_text(order)
            primes = "′" * int(times) if times in ("0", "1", "2", "3") else f"^({times})"
            return Call(f"{name_text(clock)}*{primes}", (_spelled(point),))
        case Call("exp", (Operation(operators, (Unary(_, first), *rest)),)) if operators[0] == "*":
            return Call("exp", (_verbatim("−" + formula_text(Operation(operators, (first, *rest)))),))
    return node.with_children(tuple(map(_spelled, node.children)))


def _limits(low: Expr, high: Expr) -> str:
    return f"[{formula_text(low)}, {formula_text(high)}]"


def _indexed(stem: str, state: str) -> str:
    is_plain = not state or (is_whole(state) and not stem[-1].isdigit())
    return name_text(stem + state) if is_plain else f"{name_text(stem)}[{state}]"


def _verbatim(text: str) -> Expr:
    """A number is printed as typed, where a name would be respelled."""
    return Number(Fraction(1), text)
