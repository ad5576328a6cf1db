"""A model's expressions as sympy objects, and names for the subexpressions that formulas share."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from fractions import Fraction

import sympy

from relc.compiler.elimination.states import Arithmetic
from relc.compiler.point.values import Unset, Values
from relc.compiler.symbolic.choices import chosen
from relc.compiler.symbolic.spelling import Speller
from relc.compiler.symbolic.terms import (
    ONE,
    ZERO,
    Formula,
    Names,
    NoClosedForm,
    leaves,
    size,
)
from relc.dsl.diagnostics import error
from relc.dsl.evaluation import Evaluator
from relc.dsl.functions import MATH
from relc.dsl.model import Model
from relc.dsl.printer import show
from relc.dsl.syntax import Call, Expr, Kernel, Number, Operation

_FUNCTIONS = {name: getattr(sympy, function.sympy) for name, function in MATH.items()}
_LONGEST_INLINED = 40  # symbols; it also bounds how deep brackets nest
MAX_WRITTEN_OUT = 5000  # terms of a rate, with its lets put in and its brackets multiplied out
MAX_PRODUCTS = 10_000  # in one elimination
_LARGEST_FACTORIAL = 1000  # sympy works them out in full
MAX_NUMBER_BITS = 10_000  # Python prints no integer of over 4,300 digits


class Algebra(Evaluator[Formula], Speller):
    """Lets stay as symbols, which `shared` defines along with the subexpressions named on the way."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.values = Values(model)
        Speller.__init__(self, sympy.Symbol("t'" if "t" in model.order else "t"))
        self.frequency = sympy.Symbol("s'" if "s" in model.order else "s")  # of Laplace transforms
        self.shared: dict[Formula, Formula] = {}  # each after those that it uses
        self.row_sums: dict[frozenset[Formula], None] = {}  # chances that add up to 1
        self._names: dict[Formula, Formula] = {}
        self._rates: dict[Formula, Formula] = {}
        self._texts: dict[Formula, str] = {}
        self._lengths: dict[Formula, int] = {}
        self.numbers = Arithmetic(ZERO, ONE, sympy.oo, self.total, check_size=_require_few)
        for name in model.order:
            if name in model.lets:
                self.shared[sympy.Symbol(name)] = self.evaluate(model.lets[name].value)

    def evaluate(self, node: Expr) -> Formula:
        if isinstance(node, Operation) and node.operators[0] in "+-":  # at once: term by term is quadratic
            signed = zip(("+", *node.operators), map(self.evaluate, node.operands), strict=True)
            return sympy.Add(*(term if sign == "+" else -term for sign, term in signed))
        return super().evaluate(node)

    def binary(self, symbol: str, left: Formula, right: Formula, node: Expr) -> Formula:
        if symbol == "^":
            _require_printable(left, right, node)
        result = super().binary(symbol, left, right, node)
        _require_printable(result, ONE, node)
        return result

    def choice(self, condition: Expr, then: Expr, otherwise: Expr) -> Formula:
        return chosen(self.evaluate, condition, self.evaluate(then), self.evaluate(otherwise))

    def number(self, node: Number) -> Formula:
        return sympy.Rational(node.value.numerator, node.value.denominator)

    def function(self, name: str, arguments: list[Formula], node: Expr) -> Formula:
        if name == "Gamma" and arguments[0].is_Rational and abs(arguments[0]) > _LARGEST_FACTORIAL:
            raise error("this number has too many digits for a closed form", node.span, "make it a `param`")
        try:
            return _FUNCTIONS[name](*arguments)
        except (ValueError, ZeroDivisionError):
            raise error(f"an argument of this `{name}` has no real value", node.span, "check its numbers") from None

    def atom(self, node: Expr) -> Formula:
        if isinstance(node, Call):
            return sympy.Function(node.function)(*map(self.evaluate, node.arguments))
        symbol = sympy.Symbol(show(node))
        if isinstance(node, Kernel):
            self.atoms[symbol] = node
        return symbol

    def name(self, formula: Formula) -> Formula:
        """One symbol for a formula, the same for equal ones."""
        if formula.is_Atom or formula.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
            return formula
        if formula not in self._names:
            self._names[formula] = self.fresh_name(formula)
        return self._names[formula]

    def fresh_name(self, formula: Formula) -> Formula:
        self.shared[symbol := sympy.Symbol(f"#{len(self.shared):06}")] = formula
        return symbol

    def total(self, terms: Iterable[Formula]) -> Formula:
        """A sum with its common factors drawn out, named."""
        terms = [term for term in sympy.Add.make_args(sympy.Add(*terms)) if term != 0]
        for row in self.row_sums if terms[1:] else ():
            if row.issubset(terms):
                return self.total([ONE, *(term for term in terms if term not in row)])
        counts = Counter(factor for term in terms for factor in sympy.Mul.make_args(term) if not factor.is_Number)
        common, count = max(counts.items(), key=lambda item: item[1], default=(ONE, 0))
        if count < 2:
            return terms[0] if len(terms) == 1 else self.name(sympy.Add(*terms))
        inside = [term / common for term in terms if common in sympy.Mul.make_args(term)]
        outside = [term for term in terms if common not in sympy.Mul.make_args(term)]
        return self.total([common * self.total(inside), *outside])

    def written_out(self, formula: Formula) -> Formula:
        while used := formula.free_symbols & self.shared.keys():
            formula = formula.xreplace({symbol: self.shared[symbol] for symbol in used})
        return formula

    def rate(self, formula: Formula) -> Formula:
        """One spelling for all equal rates: with q = 1 - p, pα + qα is α."""
        self._require_short(formula)
        expanded = sympy.expand(self.written_out(formula))
        return self._rates.setdefault(expanded, min(expanded, formula, key=size))

    def _require_short(self, formula: Formula) -> None:
        for symbol in list(self.shared)[len(self._lengths) :]:
            self._lengths[symbol] = self._length(self.shared[symbol])
        if self._length(formula) > MAX_WRITTEN_OUT:
            message = f"a rate has over {MAX_WRITTEN_OUT:,} terms once its lets and brackets are written out"
            raise error(message, help="for closed forms, declare its parts with `param` rather than `let`")

    def _length(self, formula: Formula) -> int:
        """Roughly how many terms it has when written out and expanded, or just over the limit."""
        parts = [self._length(part) for part in formula.args]
        if formula.is_Pow and formula.exp.is_Rational:
            power = min(int(abs(formula.exp)), MAX_WRITTEN_OUT) or 1
            length = math.comb(parts[0] + power - 1, power)
        else:
            length = math.prod(parts) if formula.is_Mul else sum(parts) or self._lengths.get(formula, 1)
        return min(length, MAX_WRITTEN_OUT + 1)

    def value(self, formula: Formula) -> Fraction | float | None:
        """At the model's own parameter values, if it has them."""
        self._require_short(formula)
        with suppress(Unset):
            if not (formula := self.written_out(formula)).has(self.frequency):
                return self.values.evaluate(self.tree(formula))
        return None

    def inlined(self, results: Collection[Formula], keep: Collection[Formula]) -> tuple[Names, Names]:
        """The names that some results use: those to define (`keep`, and what saves length), and those to replace."""
        uses = Counter(leaf for result in results for leaf in leaves(result))
        needed, pending = set(), list(uses)
        while pending:
            symbol = pending.pop()
            if symbol in self.shared and symbol not in needed:
                needed.add(symbol)
                uses.update(used := leaves(self.shared[symbol]))
                pending += used
        definitions: Names = {}
        replaced: Names = {}
        for symbol in filter(needed.__contains__, self.shared):
            formula = self.shared[symbol].xreplace(replaced)
            length = size(formula)
            if symbol in keep or length > _LONGEST_INLINED or uses[symbol] * length > uses[symbol] + length:
                definitions[symbol] = formula
            else:
                replaced[symbol] = formula
        return definitions, replaced

    def length(self, results: Collection[Formula]) -> int:
        """How many symbols and divisions it takes to write some results, with their definitions."""
        definitions, replaced = self.inlined(results, ())
        written = [*(formula.xreplace(replaced) for formula in results), *definitions.values()]
        return sum(size(formula) + len(formula.atoms(sympy.Pow)) for formula in written)

    def text(self, formula: Formula) -> str:
        """As .rel text, with no shared names."""
        if formula not in self._texts:
            self._texts[formula] = show(self.tree(self.written_out(formula)))
        return self._texts[formula]


def _require_few(products: int) -> None:
    if products > MAX_PRODUCTS:
        raise NoClosedForm(f"its formula would have more than {MAX_PRODUCTS:,} terms")


def is_printable(formula: Formula, power: Formula) -> bool:
    """Whether a power's numbers are short enough. sympy works them out in full, however long that takes."""
    bases = (factor.base if factor.is_Pow else factor for factor in sympy.Mul.make_args(formula))
    bits = sum(math.log2(max(abs(base.p), base.q)) for base in bases if base.is_Rational)
    return not (bits and power.is_Rational and abs(power) > MAX_NUMBER_BITS / bits)


def _require_printable(formula: Formula, power: Formula, node: Expr) -> None:
    if not is_printable(formula, power):
        raise error("this number has too many digits for a closed form", node.span, "make it a `param`")
