"""The ages that a state carries: Cox's supplementary variables (1955).

A law is cut at its breaks into smooth pieces. Clocks whose pieces begin at one instant share one age, the time since
then, until the first of those pieces ends. So calendars that keep step, and fixed times that they start, cost one age.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from relc.runtime.laws import Law
from relc.runtime.process.process import Process
from relc.runtime.process.race import as_fraction

MAX_AGED_STATES = 5000  # each is written out in Python
END = -1  # in place of a clock: the end of a span


class Piece(NamedTuple):
    """A clock, from some age up to the next break of its law."""

    clock: int
    law: Law
    age: Fraction

    @property
    def length(self) -> Fraction | float:
        return next((time - self.age for time in map(as_fraction, self.law.breaks) if time > self.age), math.inf)

    @property
    def can_end(self) -> bool:
        """Whether it can end within the piece, rather than just wait."""
        return self.age >= as_fraction(self.law.support[0])


class AgeSpan(NamedTuple):
    pieces: tuple[Piece, ...]
    length: Fraction | float
    is_dated: bool  # it began at a known time, so that over time its age needs no variable


class Age(NamedTuple):
    """The time since a span began."""

    span: AgeSpan
    alive: frozenset[int]  # the span's clocks that have not ended or stopped since
    is_held: bool

    @property
    def is_waiting(self) -> bool:
        """Whether its clocks were held at the very instant at which it would have begun, so at known ages."""
        return self.is_held and self.span.is_dated

    @property
    def pieces(self) -> list[Piece]:
        return [piece for piece in self.span.pieces if piece.clock in self.alive]


@dataclass(frozen=True, eq=False)
class AgedProcess(Process):
    """A process with ages in place of clocks: `running` gives all those of a state, `kept` those of an edge's target
    that go on from its source, and `clock` a position in `triggers`."""

    ages: tuple[Age, ...]
    triggers: tuple[tuple[int, int], ...]  # an age, and the clock that ends in it or END
    span_of: tuple[int, ...]  # for each age, a number that it shares with the others of its span

    def ages_of(self, position: int) -> list[int]:
        """Those of one set, in the order of a state's axes."""
        return sorted(self.clock_sets[position], key=self.span_of.__getitem__)
