"""A derivation as sections of equations, in no particular format."""

from dataclasses import dataclass
from typing import NamedTuple

from relc.dsl.syntax import Expr, Name


class Infinity(Name):
    """An infinite mean time, which no .rel expression can spell."""


@dataclass(frozen=True)
class Indexed(Expr):
    """A function of time that belongs to a state, such as M₀(t)."""

    stem: str
    index: str
    time: Expr


class Equation(NamedTuple):
    left: Expr
    right: Expr


class Section(NamedTuple):
    title: str
    parts: tuple[str | Equation, ...]  # a str is a paragraph of plain text
