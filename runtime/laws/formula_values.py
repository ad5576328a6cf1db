"""A formula in the time t: its value and slope, each with a bound on its rounding error.

Slopes come from forward-mode automatic differentiation, and bounds from running error analysis (Higham, "Accuracy
and Stability of Numerical Algorithms", section 3.3). That is of first order, so where an operand has lost its digits
the bound is the function's range over the operand's interval. Where doubles cancel, the formula is redone in decimals.
"""

import decimal
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.errors import LawError

DOUBLE_ROUNDING = 2.0**-53
_HAZARD_ERROR = 1e-13
_DECIMAL_DIGITS = (40, 80, 160, 400, 1000)


class _Kit(NamedTuple):
    """One kind of number, held in arrays."""

    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    power: Callable[[Any, Any], Any]
    underflow: Any = None  # its error in roundings; None where digits are plenty and no bounds are kept


def number_kit(exp: Any, log: Any, power: Any, underflow: Any = None) -> _Kit:
    return _Kit(np.frompyfunc(exp, 1, 1), np.frompyfunc(log, 1, 1), np.frompyfunc(power, 2, 1), underflow)


DOUBLE_KIT = _Kit(np.exp, np.log, np.power, 1e-307)
DECIMAL_KIT = number_kit(Decimal.exp, Decimal.ln, lambda x, y: x**y if y else Decimal(1), 0)


def _rounding(kit: _Kit) -> Any:
    return DOUBLE_ROUNDING if kit is DOUBLE_KIT else Decimal(1).scaleb(1 - decimal.getcontext().prec)


class Rounded:
    """Values, and bounds on their absolute errors in units of one rounding."""

    def __init__(self, value: Any, error: Any, kit: _Kit) -> None:
        self.value, self.error, self.kit = value, error, kit

    def _result(self, value: Any, inherited: Callable[[], Any]) -> "Rounded":
        underflow = self.kit.underflow
        return Rounded(value, 0 if underflow is None else inherited() + abs(value) + underflow, self.kit)

    def _reach(self) -> Any:
        """The bound itself."""
        return self.error * _rounding(self.kit)

    def _spread(self, function: Callable[[Any], Any], first_order: Any) -> Any:
        """The error that a monotone function of the size inherits, even if that may be 0."""
        size, reach = abs(self.value), self._reach()
        if not (is_rough := reach * 100 > size).any():
            return first_order
        spread = abs(function(size + reach) - function(np.where(size > reach, size - reach, 0 * reach)))
        return np.where(is_rough, spread / _rounding(self.kit), first_order)

    def __neg__(self) -> "Rounded":
        return Rounded(-self.value, self.error, self.kit)

    def __add__(self, other: "Rounded") -> "Rounded":
        return self._result(self.value + other.value, lambda: self.error + other.error)

    def __mul__(self, other: "Rounded") -> "Rounded":
        x, y = self.value, other.value
        return self._result(x * y, lambda: self.error * (abs(y) + other._reach()) + other.error * abs(x))

    def __truediv__(self, other: "Rounded") -> "Rounded":
        value = self.value / other.value

        def inherited() -> Any:
            least = abs(other.value) - other._reach()
            return (self.error + other.error * abs(value)) / np.where(least > 0, least, 0 * abs(least))

        return self._result(value, inherited)

    def __pow__(self, other: "Rounded") -> "Rounded":
        x, y = self.value, other.value
        value = self.kit.power(x, y)

        def inherited() -> Any:
            size = abs(np.where(x == 0, x + 1, x))
            error = self._spread(lambda base: self.kit.power(base, y), abs(value * y) * self.error / size)
            doubt = other.error > 8 * abs(y)  # an exponent's own rounding only changes the law a little
            return error + np.where(doubt, abs(value * self.kit.log(size)) * other.error, 0) if doubt.any() else error

        return self._result(value, inherited)

    def exp(self) -> "Rounded":
        value = self.kit.exp(self.value)

        def inherited() -> Any:
            reach = self._reach()
            if (reach * 100 < 1).all():
                return value * self.error
            return self.kit.exp(self.value + reach) * self.error

        return self._result(value, inherited)

    def log(self) -> "Rounded":
        return self._result(self.kit.log(self.value), lambda: self._spread(self.kit.log, self.error / abs(self.value)))

    def where(self, chosen: Any, other: "Rounded") -> "Rounded":
        return Rounded(np.where(chosen, self.value, other.value), np.where(chosen, self.error, other.error), self.kit)


class Jet(NamedTuple):
    value: Rounded
    slope: Rounded


class Watched(NamedTuple):
    """A part of a formula. Where it passes through 0, the formula may have a peak, or else a kink or a pole."""

    part: Jet
    breaks: bool


def run_formula(
    program: str, constants: Sequence[Any], t: Any, kit: _Kit, slopes: bool = True
) -> tuple[Jet, list[Watched]]:
    """`program` is in postfix; a number in it is the position of a constant."""

    def constant(value: Any) -> Rounded:
        return Rounded(np.array([value]), np.array([abs(value) * (value != int(value))]), kit)

    def scaled(slope: Rounded, factor: Rounded) -> Rounded:
        return zero if slope is zero else zero.where((slope.value == 0) & (slope.error == 0), slope * factor)

    def plus(left: Rounded, right: Rounded) -> Rounded:
        return right if left is zero else left if right is zero else left + right

    def watch(part: Jet, breaks: bool) -> None:
        if part.slope is not zero:
            watched.append(Watched(part, breaks or "sqrt" in program))  # sqrt(x^2) has a kink

    unit = type(t.flat[0])(1)
    zero, one, half = constant(0 * unit), constant(unit), constant(unit / 2)
    stack: list[Jet] = []
    watched: list[Watched] = []
    for word in program.replace("sqrt", "half ^").replace("-", "negative +").split():
        if word == "t" or word == "half" or word.isdigit():
            value = (
                Rounded(t, abs(t), kit) if word == "t" else half if word == "half" else constant(constants[int(word)])
            )
            stack.append(Jet(value, one if word == "t" and slopes else zero))
            continue
        y, dy = last = stack.pop()
        x, dx = first = stack.pop() if word in ("+", "*", "/", "^", "min", "max") else last
        if word == "negative":
            result = Jet(-y, zero if dy is zero else -dy)
        elif word == "exp":
            result = Jet(value := y.exp(), scaled(dy, value))
        elif word == "log":
            watch(last, True)
            result = Jet(y.log(), scaled(dy, one / y))
        elif word == "+":
            watch(result := Jet(x + y, plus(dx, dy)), False)
        elif word == "*":
            result = Jet(x * y, plus(scaled(dx, y), scaled(dy, x)))
        elif word == "/":
            watch(last, True)
            result = Jet(value := x / y, plus(scaled(dx, one / y), scaled(dy, -value / y)))
        elif word == "^":
            watch(first, dy is not zero or not all(power >= 0 and power % 1 == 0 for power in y.value))
            value, lower = x**y, Rounded(y.value - 1, abs(y.value - 1), kit)
            slope = zero if dx is zero else scaled(dx, y * x**lower)
            result = Jet(value, slope if dy is zero else plus(slope, scaled(dy, value * x.log())))
        elif word in ("min", "max"):
            watch(Jet(gap := x + -y, dx if dy is zero else plus(dx, -dy)), True)
            keeps = (gap.value < 0 if word == "min" else gap.value > 0) | (x.value != x.value)
            result = Jet(x.where(keeps, y), zero if dx is dy is zero else dx.where(keeps, dy))
            if kit.underflow is not None and result.slope is not zero:
                is_close = abs(gap.value) < 8 * _rounding(kit) * gap.error  # rounding may have chosen the wrong side
                result.value.error = np.where(is_close, np.maximum(x.error, y.error), result.value.error)
                result.slope.error = np.where(is_close, abs(dx.value - dy.value) / _rounding(kit), result.slope.error)
        else:
            raise LawError(f"`{word}` may be applied to the parameters, but not to `t`")
        stack.append(result)
    watch(stack[0], True)
    return stack[0], watched


def hazard_of(kind: str, formula: Jet) -> Rounded:
    return formula.value if kind == "hazard" else -formula.slope / formula.value


def decimals(digits: int) -> Any:
    return decimal.localcontext(decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[]))


def as_decimals(numbers: Any) -> Any:
    """Each as the decimal that it prints as."""
    return np.array([Decimal(repr(float(number))) for number in numbers], dtype=object)


def hazards_near(
    kind: str, program: str, constants: Sequence[float], anchor: Decimal, offsets: Array
) -> tuple[Array, bool]:
    """The hazard times the distance at `anchor + offsets`, to nearly all its digits, and whether doubles sufficed."""
    found = hazard_of(kind, run_formula(program, constants, float(anchor) + offsets, DOUBLE_KIT)[0])
    values, errors = found.value * abs(offsets), found.error * DOUBLE_ROUNDING * abs(offsets)
    pending = np.flatnonzero(~(errors <= _HAZARD_ERROR * abs(values) + 1e-305) | np.isinf(values))
    sufficed = not len(pending)
    for digits in _DECIMAL_DIGITS:
        if len(pending):
            with decimals(digits):
                steps = as_decimals(offsets[pending])
                found = hazard_of(kind, run_formula(program, as_decimals(constants), anchor + steps, DECIMAL_KIT)[0])
                values[pending] = found.value * abs(steps)
                errors = (found.error * abs(steps) * _rounding(DECIMAL_KIT)).astype(float)
            # Cancelling can end in 0/0 or log(0). What has no bound even with the most digits has overflowed.
            is_lost = ~np.isfinite(values[pending] + errors) & (digits < _DECIMAL_DIGITS[-1])
            pending = pending[(errors > 1e-16 * abs(values[pending]) + 1e-305) | is_lost]
    values[pending] = np.nan
    return values, sufficed
