"""Sums and products without the 0s, 1s and cancelling terms that substitution leaves in them."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from relc.dsl.syntax import Expr, Number, Operation, Unary

ZERO, ONE = Number(Fraction(0)), Number(Fraction(1))


def simplified(node: Expr) -> Expr:
    """Only at the top: its operands stay as they are. `M*λ + 0*α` is `M*λ` once its terms have been simplified."""
    match node:
        case Operation(("+" | "-", *_)):
            found = _sum(node)
        case Operation(("*" | "/", *_)):
            found = _product(node)
        case Operation(("^",), (base, power)) if power in (ZERO, ONE):
            found = base if power == ONE else ONE
        case _:
            return node
    return found if found.span else replace(found, span=node.span)


def _terms(node: Expr, sign: int) -> Iterator[tuple[int, Expr]]:
    if isinstance(node, Operation) and node.operators[0] in "+-":
        for operator, operand in zip(("+", *node.operators), node.operands, strict=True):
            yield from _terms(operand, sign if operator == "+" else -sign)
    else:
        yield sign, node


def _sum(node: Operation) -> Expr:
    kept: list[tuple[int, Expr]] = []
    for sign, term in _terms(node, 1):
        if (-sign, term) in kept:
            kept.remove((-sign, term))
        elif term != ZERO:
            kept.append((sign, term))
    if len(numbers := [sign * term.value for sign, term in kept if isinstance(term, Number)]) > 1:
        total = sum(numbers, Fraction(0))
        kept = [pair for pair in kept if not isinstance(pair[1], Number)]
        kept += [(1 if total > 0 else -1, number(abs(total)))] * bool(total)
    if not kept:
        return ZERO
    if kept[0][0] < 0:  # begin with a positive term, if there is one
        kept.insert(0, kept.pop(next((k for k, (sign, _) in enumerate(kept) if sign > 0), 0)))
    first = kept[0][1] if kept[0][0] > 0 else Unary("-", kept[0][1])
    signs = tuple("+" if sign > 0 else "-" for sign, _ in kept[1:])
    return Operation(signs, (first, *(term for _, term in kept[1:]))) if signs else first


def _product(node: Operation) -> Expr:
    factors = [pair for pair in zip(("*", *node.operators), node.operands, strict=True) if pair[1] != ONE]
    if ("/", ZERO) in factors:
        return node  # reported where it is evaluated
    if ("*", ZERO) in factors:
        return ZERO
    if not factors or factors[0][0] == "/":
        factors.insert(0, ("*", ONE))
    operators, operands = zip(*factors, strict=True)
    return Operation(operators[1:], operands) if operands[1:] else operands[0]


def number(value: Fraction) -> Number:
    """Shown as a decimal, where a short one is exact."""
    text = f"{float(value):.8g}" if value.denominator > 1 and abs(value) < 1e8 else ""
    return Number(value, text if text and Fraction(text) == value else "")
