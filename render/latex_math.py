"""Equations as lines of LaTeX. Brackets are plain ones, so each line is balanced and can be set by itself."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

from relc.compiler.symbolic.equations import (
    Derivative,
    Equation,
    Impulse,
    Infinity,
    Integral,
    Pi,
    Starred,
    StateFunction,
    Subscripted,
)
from relc.dsl.names import GREEK, SPELLED, split_index
from relc.dsl.printer import needs_brackets, show
from relc.dsl.syntax import Call, Expr, Kernel, Name, NamedValue, Number, Operation, Unary, at_least

LINE_WIDTH = 41.0  # in em, by an estimate that errs on the wide side
_WIDEST_UNBROKEN = 26.0  # of a fraction or root
_DEEPEST = 4  # groups within groups: more are hard to read, and ziamath's time multiplies with each
_SCRIPT = 0.78
_RELATIONS = {"==": "=", "!=": r"\ne", "<=": r"\le", ">=": r"\ge", "and": r"\wedge", "or": r"\vee"}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


class Fragment(NamedTuple):
    """An unbreakable part of a line. `cost` is the penalty for a line break before it."""

    latex: str
    width: float
    cost: float = 50
    stacked: "tuple[Sequence[Fragment], ...]" = ()  # a bare fraction's top and bottom


def equation_pieces(equation: Equation) -> list[Fragment]:
    return [*_pieces(equation.left), Fragment("=", 1.4), *_pieces(equation.right)]


def expression_pieces(expression: Expr) -> list[Fragment]:
    return _pieces(expression)


def equation_lines(equation: Equation, width: float = LINE_WIDTH) -> list[str]:
    return broken_lines(equation_pieces(equation), width)


def broken_lines(pieces: Sequence[Fragment], width: float) -> list[str]:
    lines = []
    while _width(pieces) > width and len(pieces) > 1:
        used = 0.0
        choices: list[tuple[float, int]] = []
        for position, piece in enumerate(pieces[:-1], 1):
            used += piece.width
            if used > width and choices:
                break
            choices.append((pieces[position].cost + 16 * (1 - used / width) ** 2, position))
        cut = min(choices)[1]
        lines.append(_latex(pieces[:cut]))
        pieces = pieces[cut:]
    # The empty group keeps a sign at the start of a line spaced as a binary one.
    return ["{} " + line if line[0] in "+-" else line for line in [*lines, _latex(pieces)]]


def math_letter(character: str) -> str:
    """A Greek letter's command, or else nothing."""
    if character in _LIKE_LATIN:
        return _LIKE_LATIN[character]
    return f"\\{SPELLED[character]} " if character in SPELLED else ""


def _latex(pieces: Iterable[Fragment]) -> str:
    return " ".join(piece.latex for piece in pieces)


def _width(pieces: Iterable[Fragment]) -> float:
    return sum(piece.width for piece in pieces)


def _stays_whole(pieces: Sequence[Fragment]) -> bool:
    """Whether they can go inside a fraction, root, power or pair of tall brackets."""
    marks = re.findall(r"[{}]|\\left|\\right", _latex(pieces))
    depth = max(accumulate(1 if mark in ("{", r"\left") else -1 for mark in marks), default=0)
    return _width(pieces) <= _WIDEST_UNBROKEN and depth <= _DEEPEST


def _letter(character: str) -> Fragment:
    if character.isascii() and (character.isalnum() or character in "_,*'."):
        width = 1.1 if character in "mwMW" else 0.88 if character.isupper() else 0.3 if character in ",." else 0.56
        return Fragment(r"\_" if character == "_" else character, width)
    if letter := math_letter(character):
        return Fragment(letter, 0.7)
    return Fragment(f"[\\mathrm{{U{ord(character):04X}}}]", 4.2)


def _word(text: str) -> list[Fragment]:
    """Upright if it has several letters; a long one comes in parts."""
    letters = [_letter(character) for character in text]
    parts = [letters[start : start + 6] for start in range(0, len(letters), 6)]
    form = "\\mathrm{{{}}}" if sum(map(str.isalpha, text)) > 1 else "{}"
    return [Fragment(form.format("".join(letter.latex for letter in part)), _width(part)) for part in parts]


def _scripted(base: list[Fragment], below: Sequence[Fragment] = (), above: Sequence[Fragment] = ()) -> list[Fragment]:
    width = _SCRIPT * max(_width(below), _width(above))
    if width > _WIDEST_UNBROKEN:
        return [*base, *_bracketed([*below, *([Fragment(";", 0.5)] if below and above else []), *above], "[]")]
    scripts = "".join(f"{mark}{{{_latex(part)}}}" for mark, part in (("_", below), ("^", above)) if part)
    last = base[-1]
    stem = f"{{{last.latex}}}" if scripts and ("_{" in last.latex or "^{" in last.latex) else last.latex
    return [*base[:-1], Fragment(stem + scripts, last.width + width + 0.1, last.cost)]


def _name(name: str, above: Sequence[Fragment] = ()) -> list[Fragment]:
    stem, index = split_index(name)
    return _scripted(_word(stem), _word(index), above)


def _bracketed(inside: list[Fragment], pair: Sequence[str] = "()") -> list[Fragment]:
    if any(r"\frac" in piece.latex for piece in inside) and _stays_whole(inside):
        return [Fragment(f"\\left{pair[0]} {_latex(inside)} \\right{pair[1]}", _width(inside) + 1.9)]
    deeper = [piece._replace(cost=piece.cost + 1.5) for piece in inside]
    return [Fragment(pair[0], 0.4), *deeper, Fragment(pair[1], 0.4)]


def _applied(function: list[Fragment], *arguments: Expr) -> list[Fragment]:
    inside = [piece for argument in arguments for piece in (Fragment(",", 0.5), *_pieces(argument))]
    return [*function, *_bracketed(inside[1:])]


def _pieces(node: Expr) -> list[Fragment]:
    match node:
        case NamedValue(_, name):
            return _name(name)
        case Number():
            digits, _, power = show(node).lower().partition("e")
            number = [Fragment(digits[k : k + 40], 0.5 * len(digits[k : k + 40])) for k in range(0, len(digits), 40)]
            return [*number, Fragment(f"\\times 10^{{{int(power)}}}", 4.2)] if power else number
        case Infinity():
            return [Fragment(r"\infty", 1)]
        case Pi():
            return [Fragment(r"\pi", 0.6)]
        case Name(name):
            return _name(name)
        case Integral(integrand, measure, low, high):
            body = _bracketed(_pieces(integrand)) if node.needs_brackets else _pieces(integrand)
            body = [] if _latex(body) == "1" else [*body, Fragment(r"\,", 0.2, 5)]
            sign = _scripted([Fragment(r"\int", 1.2)], _pieces(low), _pieces(high))
            return [*sign, *body, Fragment(r"\mathrm{d}", 0.6), *_pieces(measure)]
        case StateFunction() | Kernel():
            return _function(node)
        case Starred(function, stars):
            return _function(function, [Fragment("*" * stars, 0.6 * stars)])
        case Subscripted(stem, index, arguments):
            symbol = _scripted(_word(stem), _word(index))
            return _applied(symbol, *arguments) if arguments else symbol
        case Derivative(function, variable, is_partial):
            d = Fragment(r"\partial" if is_partial else r"\mathrm{d}", 0.6)
            return [_stacked([d, *_pieces(function)], [d, *_pieces(variable)])]
        case Impulse(place):
            return _applied(_word("δ"), place)
        case Unary(sign):
            return [Fragment("-" if sign == "-" else r"\neg", 1.25), *_operand(node, 0)]
        case Operation():
            return _applied(_word("atleast"), vote[0], *vote[1]) if (vote := at_least(node)) else _operation(node)
    assert isinstance(node, Call)
    return _call(node)


def _function(node: StateFunction | Kernel, stars: Sequence[Fragment] = ()) -> list[Fragment]:
    if isinstance(node, StateFunction):
        stem, number = split_index(node.stem)
        index = ",".join(filter(None, [number, node.index]))
        return _applied(_scripted(_word(stem), _word(index), stars), node.time)
    ends = node.path[0] if node.kind == "mu" else f"{node.path[0]},{node.path[-1]}"
    via = _word("*" if node.any_via else ",".join(node.path[1:-1]))
    symbol = _scripted(_name(node.kind), _word(ends), [*(_bracketed(via) if via else ()), *stars])
    return _applied(symbol, node.time) if node.time else symbol


def _call(node: Call) -> list[Fragment]:
    match node:
        case Call("pdf", (Name(clock), time)):
            return _applied(_name(clock), time)
        case Call("sf", (Name(clock), time)):
            stem, index = split_index(clock)
            word = _word(stem[0].upper() + stem[1:])
            parts = [word] if _stays_whole(word) else [[piece] for piece in word]
            barred = [Fragment(f"\\overline{{{_latex(part)}}}", _width(part)) for part in parts]
            return _applied(_scripted(barred, _word(index)), time)
        case Call("cdf", (Name(clock), time)):
            stem, index = split_index(clock)
            return _applied(_scripted(_word(stem[0].upper() + stem[1:]), _word(index)), time)
        case Call("occupancy", (Name(start), Name(state), time)):
            return _applied(_scripted(_word("P"), _word(f"{start},{state}")), time)
        case Call("laplace", (Name(clock), point, *order)):
            marks = [Fragment("*", 0.6), *(_bracketed(_pieces(order[0])) if order else ())]
            return _applied(_name(clock, marks), point)
        case Call("exp", (power,)) if _stays_whole(above := _exponent(power)):
            return _scripted(_word("e"), above=above)
        case Call("floor" | "ceil" as name, (value,)):
            return _bracketed(_pieces(value), (f"\\l{name}", f"\\r{name}"))
        case Call("sqrt", (square,)) if _stays_whole(inside := _pieces(square)):
            return [Fragment(f"\\sqrt{{{_latex(inside)}}}", _width(inside) + 1.1)]
    return _applied(_word(GREEK.get(node.function, node.function)), *node.arguments)


def _stacked(top: Sequence[Fragment], bottom: Sequence[Fragment]) -> Fragment:
    width = max(_width(top), _width(bottom))
    return Fragment(f"\\frac{{{_latex(top)}}}{{{_latex(bottom)}}}", width + 0.5, stacked=(top, bottom))


def _exponent(node: Expr) -> list[Fragment]:
    """With a slash for a fraction, which would be tiny if stacked."""
    return _operation(node, may_stack=False) if isinstance(node, Operation) else _pieces(node)


def _operation(node: Operation, may_stack: bool = True) -> list[Fragment]:
    if node.operators == ("^",):
        power = _exponent(node.operands[1])
        if not _stays_whole(power):
            return _applied(_word("power"), *node.operands)
        return _scripted(_operand(node, 0), above=power)
    if node.operators == ("/",) and may_stack:
        top, bottom = map(_pieces, node.operands)
        if _stays_whole(top) and _stays_whole(bottom):
            return [_stacked(top, bottom)]
    pieces = _operand(node, 0)
    for position, operator in enumerate(node.operators, 1):
        operand = _operand(node, position)
        if not may_stack and not needs_brackets(node, position):
            operand = _exponent(node.operands[position])
        if operator == "*":
            are_words = all(piece.latex.startswith(r"\mathrm") for piece in (pieces[-1], operand[0]))
            needs_dot = are_words or operand[0].latex[0] in "0123456789." or "/" in node.operators[:position]
            pieces.append(Fragment(r"\cdot", 0.8, 5) if needs_dot else Fragment(r"\,", 0.2, 5))
        elif operator == "©":
            pieces.append(Fragment(r"\,\text{©}\,", 1.5, 4))
        else:
            pieces.append(
                Fragment(operator, 0.5, 3) if operator == "/" else Fragment(_RELATIONS.get(operator, operator), 1.25, 0)
            )
        pieces += operand
    return pieces


def _operand(parent: Operation | Unary, position: int) -> list[Fragment]:
    pieces = _pieces(parent.children[position])
    return _bracketed(pieces) if needs_brackets(parent, position) else pieces
