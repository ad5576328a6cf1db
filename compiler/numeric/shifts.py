"""Moves computed numbers by about their own error, to show what that does to a result."""

from fractions import Fraction
from functools import lru_cache

from relc.compiler.point.values import Values
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import expressions_of, names_in
from relc.dsl.model import Model
from relc.dsl.syntax import Call
from relc.runtime.arrays import ROUNDING

_GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, keep apart


def shift(bound: float, number: int) -> Fraction:
    """Between half of a bound and all of it. Sizes and signs vary with the number, so that shifts do not cancel."""
    return Fraction(bound * (-1) ** number * (1 - number * _GOLDEN % 1 / 2))


class ShiftedValues(Values):
    """With each `laplace` and `mean` that was rounded to a double moved, and all that follows from those."""

    def __init__(self, values: Values) -> None:
        self._moved: dict[Real, Real] = {}  # equal values move alike, so that an exact identity stays one
        if _defines_by_laws(values.model):
            super().__init__(values.model, values.given)
        else:  # some laws are dear to make again
            vars(self).update(vars(values))

    def of_law(self, call: Call, arguments: list[Real]) -> Real:
        value = super().of_law(call, arguments)
        if isinstance(value, float) or (call.function == "mean" and not _is_rounded(value)):
            return value
        # Only a plain transform at x >= 0 is found by way of its complement.
        has_complement = call.function == "laplace" and arguments[0] >= 0 and not any(arguments[1:])
        bound = ROUNDING * float(min(value, abs(1 - value)) if has_complement else abs(value))
        return self._moved.setdefault(value, value + shift(bound, len(self._moved)))


@lru_cache(maxsize=8)
def _defines_by_laws(model: Model) -> bool:
    """Whether a parameter, let or law names a clock."""
    definitions = (model.parameters.get(name) or model.lets.get(name) or model.clocks.get(name) for name in model.order)
    return any(model.clocks.keys() & names_in(expressions_of(each)) for each in definitions if each)


def _is_rounded(value: Fraction) -> bool:
    """Whether it has the many binary digits of a double, where an exact mean has the few of its arguments."""
    return value.numerator.bit_length() > 30 and value.denominator.bit_count() == 1
