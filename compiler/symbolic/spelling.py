"""Formulas as expression trees, written as a paper would write them."""

import math
from collections.abc import Sequence
from decimal import MAX_PREC, Context, Decimal
from fractions import Fraction

import sympy

from relc.compiler.symbolic.choices import Conditional
from relc.compiler.symbolic.equations import Infinity, Integral, Pi
from relc.compiler.symbolic.terms import CDF, CONV, INTEGRAL, ONE, PDF, SF, ZERO, Formula, NoClosedForm, size
from relc.dsl.functions import MATH
from relc.dsl.syntax import Call, Expr, Name, Number, Operation, Unary

_NAMES = {getattr(sympy, function.sympy): name for name, function in MATH.items()}
_LAST = {PDF: 1, SF: 2, INTEGRAL: 3, sympy.cos: 3, sympy.sin: 3}  # in a product
_LONGEST_DECIMAL = 12  # digits; a longer one is written as a fraction


class Speller:
    def __init__(self, time: Formula) -> None:
        self.time = time
        self.atoms: dict[Formula, Expr] = {}  # the symbols that are not plain names

    def tree(self, formula: Formula) -> Expr:
        """The .rel expression."""
        if formula.is_Symbol:
            return self.atoms.get(formula) or Name(formula.name)
        if formula is sympy.oo:
            return Infinity("inf")
        if isinstance(formula, Conditional):
            return formula.tree(self.tree)
        if formula is sympy.E:
            return Call("exp", (self.tree(ONE),))
        if formula is sympy.pi:
            return Pi(("^",), (Call("Gamma", (self.tree(sympy.S.Half),)), Number(Fraction(2))))
        if formula.is_Add:
            return self.sum_tree(
                sorted(formula.args, key=lambda term: (_is_negative(term), size(term) > 1, _degree(term)))
            )
        if _is_negative(formula):
            return _negated(self.tree(-formula))
        if formula.is_Integer:
            return Number(Fraction(int(formula)))
        if formula.is_Number and (decimal := _decimal(formula)):
            return decimal
        if formula.func == INTEGRAL:
            return self._integral(*formula.args)
        if formula.func == CDF and not _has_capital(formula.args[0]):
            return self.tree(1 - SF(*formula.args))
        if formula.is_Mul or formula.is_Rational or _is_divisor(formula):
            return self._product(formula)
        if formula.is_Pow and formula.exp == sympy.S.Half:
            return Call("sqrt", (self.tree(formula.base),))
        if formula.func == sympy.exp and formula.has(self.time) and not (formula.exp / self.time).has(self.time):
            rate = -formula.exp.subs(self.time, 1)  # exp(-(a + b)t), which sympy has as exp((-a - b)t)
            return Call("exp", (_negated(self.tree(rate * self.time)),))
        arguments = tuple(map(self.tree, formula.args))
        if formula.is_Pow or formula.func == CONV:
            return Operation(("^" if formula.is_Pow else "©",) * (len(arguments) - 1), arguments)
        if not arguments:
            raise NoClosedForm("it is not a real number")
        return Call(_NAMES.get(formula.func, formula.func.__name__.lower()), arguments)

    def sum_tree(self, terms: Sequence[Formula]) -> Expr:
        """With its terms in this order."""
        signs = tuple("-" if _is_negative(term) else "+" for term in terms[1:])
        rest = (self.tree(-term if _is_negative(term) else term) for term in terms[1:])
        return Operation(signs, (self.tree(terms[0]), *rest)) if signs else self.tree(terms[0])

    def _integral(self, function: Formula, time: Formula, low: Formula = ZERO, high: Formula = sympy.oo) -> Expr:
        """Against dG(t) rather than g(t) dt, which holds for a fixed time too."""
        densities = (f for f in sympy.Mul.make_args(function) if f.func == PDF and _has_capital(f.args[0]))
        density = next(densities, ONE)
        measure = time if density == 1 else CDF(*density.args)
        return Integral(*map(self.tree, (function / density, measure, low, high)))

    def _product(self, formula: Formula) -> Expr:
        number, rest = formula.as_coeff_Mul()
        for factor in (each for each in sympy.Mul.make_args(rest) if each.is_Add and not number.is_Float):
            if (content := math.gcd(*(_whole_coefficient(term) for term in factor.args))) > 1:
                number, rest = number * content, rest / factor * (factor / content)
        factors = sorted(sympy.Mul.make_args(rest), key=lambda f: (f.is_Function, _LAST.get(f.func, 0), f == self.time))
        if number.is_Float or (number.p > 1 < number.q and _decimal(number)):
            number, factors = ONE, [number, *factors]
        above = [sympy.Integer(number.p), *(factor for factor in factors if not _is_divisor(factor))]
        below = [sympy.Integer(number.q), *(factor.base**-factor.exp for factor in factors if _is_divisor(factor))]
        top, bottom = (
            joined("*", [self.tree(factor) for factor in side if factor != 1] or [Number(Fraction(1))])
            for side in (above, below)
        )
        return top if below == [1] else Operation(("/",), (top, bottom))


def joined(operator: str, operands: list[Expr]) -> Expr:
    return Operation((operator,) * (len(operands) - 1), tuple(operands)) if operands[1:] else operands[0]


def _has_capital(clock: Formula) -> bool:
    """Whether its distribution function can be told from its density by a capital letter."""
    return bool(clock.name[0].islower())


def _decimal(number: Formula) -> Number | None:
    """A number in decimals, if they end."""
    if number.is_Float:
        digits = Decimal(str(number)).normalize(Context(prec=MAX_PREC))
    else:
        digits = Context(prec=_LONGEST_DECIMAL).divide(number.p, number.q).normalize()
        if Fraction(digits) != Fraction(number.p, number.q):
            return None
    return Number(Fraction(digits), f"{digits:f}" if -6 < digits.adjusted() < 9 else f"{digits:e}".replace("+", ""))


def _whole_coefficient(term: Formula) -> int:
    number = term.as_coeff_Mul()[0]
    return int(number) if number.is_Integer else 1


def _degree(term: Formula) -> int:
    """Of a power with a number in front, so that polynomials rise."""
    power = term.as_coeff_Mul()[1]
    return int(power.exp) if power.is_Pow and power.exp.is_Integer and power.exp > 0 else 0


def _negated(tree: Expr) -> Expr:
    if isinstance(tree, Operation) and tree.operators[0] in "*/":
        return Operation(tree.operators, (_negated(tree.operands[0]), *tree.operands[1:]))
    return Unary("-", tree)


def _is_negative(term: Formula) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _is_divisor(factor: Formula) -> bool:
    return bool(factor.is_Pow and all(map(_is_negative, sympy.Add.make_args(factor.exp))))
