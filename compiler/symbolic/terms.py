"""What formulas are made of."""

from functools import lru_cache
from typing import Any, TypeAlias

import sympy

Formula: TypeAlias = Any  # a sympy expression
Names: TypeAlias = dict[Formula, Formula]
MAX_STATES = 200  # of a derivation
ZERO, ONE = sympy.S.Zero, sympy.S.One
LAPLACE, MEAN, PDF, CDF, SF, CONV = map(sympy.Function, ("laplace", "mean", "pdf", "cdf", "sf", "conv"))
INTEGRAL = sympy.Function("integral")  # of f and t, over all time; with a third argument from it, and to a fourth


class NoClosedForm(Exception):
    """Says why a measure has none."""


class NeedsLaws(NoClosedForm):
    """It may have one when the laws are put in."""


@lru_cache(maxsize=20_000)
def leaves(formula: Formula) -> tuple[Formula, ...]:
    """Its symbols, each as often as it occurs."""
    return (formula,) if formula.is_Symbol else tuple(leaf for part in formula.args for leaf in leaves(part))


def size(formula: Formula) -> int:
    return len(leaves(formula))


def is_spellable(formula: Formula) -> bool:
    """Whether a measure of a model could be defined as it."""
    return not formula.has(INTEGRAL, SF, CDF)
