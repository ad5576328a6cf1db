"""A formula over one denominator with its common factors cancelled, where that is quick and makes it shorter."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import sympy
from sympy.polys.polyerrors import HeuristicGCDFailed

from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.terms import Formula

# The effort is limited by size and not by the clock, so that a model gives the same formulas on every machine.
MAX_STEPS = 150  # sums and products
MAX_TERMS = 120  # of a numerator or a denominator
_MOST_MONOMIALS = 30_000  # that their degrees allow: sympy's gcd works on an integer with a digit for each
_HIGHEST_POWER = 8


class _TooLong(Exception):
    pass


def cancelled(algebra: Algebra, formula: Formula, ratio: Callable[[Formula, Formula], Formula]) -> Formula:
    """`ratio` divides the new numerator by the new denominator. No subtraction is brought in, to keep the digits."""
    with suppress(_TooLong, HeuristicGCDFailed, ZeroDivisionError):
        parts = list(dict.fromkeys(_parts(algebra, formula)))
        if len(parts) > MAX_STEPS + len(atoms := [part for part in parts if not _operands(algebra, part)]):
            return formula
        if not (symbols := [atom for atom in atoms if not atom.is_Rational]) or any(s.is_number for s in symbols):
            return formula
        fraction = _in_field(algebra, formula, symbols)
        sides = fraction.numer, fraction.denom
        subtracts = any(atom.is_Rational and atom < 0 for atom in atoms)
        if subtracts or all(number > 0 for side in sides for number in side.coeffs()):
            top, bottom = (algebra.total(sympy.Add.make_args(side.as_expr(*symbols))) for side in sides)
            if algebra.length([top, bottom]) < algebra.length([formula]):
                return ratio(top, bottom)
    return formula


def _operands(algebra: Algebra, formula: Formula) -> tuple[Formula, ...]:
    """Nothing for what is not arithmetic, such as g*(λ), which then counts as one symbol."""
    if formula in algebra.shared:
        return (algebra.shared[formula],)
    if formula.is_Pow and formula.exp.is_Integer and abs(formula.exp) <= _HIGHEST_POWER:
        return (formula.base,)
    return tuple(formula.args) if formula.is_Add or formula.is_Mul else ()


def _parts(algebra: Algebra, formula: Formula) -> Iterator[Formula]:
    seen, pending = set(), [formula]
    while pending:
        if (part := pending.pop()) not in seen:
            seen.add(part)
            pending += _operands(algebra, part)
            yield part


def _in_field(algebra: Algebra, formula: Formula, symbols: list[Formula]) -> Any:
    field, *generators = sympy.field([sympy.Dummy() for _ in symbols], sympy.QQ)
    atoms = dict(zip(symbols, generators, strict=True))

    def reduced(top: Any, bottom: Any) -> Any:
        degrees = map(max, top.degrees(), bottom.degrees())
        if max(len(top), len(bottom)) > MAX_TERMS or math.prod(degree + 1 for degree in degrees) > _MOST_MONOMIALS:
            raise _TooLong
        if not bottom:
            raise ZeroDivisionError
        return field.new(top, bottom)

    @cache
    def value(part: Formula) -> Any:
        if not (operands := _operands(algebra, part)):
            return field(part) if part.is_Rational else atoms[part]
        result, *others = map(value, operands)
        if part.is_Pow:
            others = [result if part.exp > 0 else reduced(result.denom, result.numer)] * abs(int(part.exp))
            result = field.one
        for other in others:
            if not part.is_Add:
                result = reduced(result.numer * other.numer, result.denom * other.denom)
            elif result.denom == other.denom:
                result = reduced(result.numer + other.numer, other.denom)
            else:
                result = reduced(result.numer * other.denom + other.numer * result.denom, result.denom * other.denom)
        return result

    return value(formula)
