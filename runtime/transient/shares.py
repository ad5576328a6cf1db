"""What the methods return."""

from typing import NamedTuple


class Shares(NamedTuple):
    """How a chance or a period divides between the chosen states and the others."""

    inside: float
    outside: float
    error: float  # absolute, of the smaller


class Approximation(NamedTuple):
    value: float
    error: float

    def within(self, relative: float) -> bool:
        return self.error <= relative * abs(self.value)
