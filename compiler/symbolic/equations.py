"""A derivation as sections of equations, in no particular format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from relc.dsl.syntax import Expr, Kernel, Name, Operation


class Infinity(Name):
    """An infinite mean time, which no .rel expression can spell."""


class Pi(Operation):
    """π, which a .rel expression spells Gamma(1/2)^2."""


@dataclass(frozen=True)
class Integral(Expr):
    """The integral of `integrand` d`measure`, where that is the time or a distribution function of it."""

    integrand: Expr
    measure: Expr
    low: Expr
    high: Expr

    @property
    def needs_brackets(self) -> bool:
        return isinstance(self.integrand, Operation) and self.integrand.operators[0] in "+-©"


@dataclass(frozen=True)
class StateFunction(Expr):
    """A function of time that belongs to a state, such as M₀(t), or with no index to the model."""

    stem: str
    index: str
    time: Expr


@dataclass(frozen=True)
class Starred(Expr):
    """The Laplace transform of a function, or with two stars the Laplace-Stieltjes transform. Its time is the s."""

    function: StateFunction | Kernel
    stars: int = 1


@dataclass(frozen=True)
class Subscripted(Expr):
    """A function that belongs to a state or a clock, such as P₀(x, t), or with no arguments a number."""

    stem: str
    index: str
    arguments: Sequence[Expr]


@dataclass(frozen=True)
class Derivative(Expr):
    function: Expr
    variable: Expr
    is_partial: bool


@dataclass(frozen=True)
class Impulse(Expr):
    """Dirac's δ."""

    place: Expr


class Equation(NamedTuple):
    left: Expr
    right: Expr


class Section(NamedTuple):
    title: str
    parts: tuple[str | Equation, ...]  # a str is a paragraph of plain text
    measure: str = ""  # the one that it derives

    def paragraphs(self) -> Iterator[str | list[Equation]]:
        """Its parts, with equations that follow one another gathered."""
        for is_text, run in groupby(self.parts, key=lambda part: isinstance(part, str)):
            parts = list(run)
            yield from map(str, parts) if is_text else [[part for part in parts if isinstance(part, Equation)]]
