"""Every function of the language. The checker, the evaluators, the printers and the editors all read this table."""

import decimal
import math
from collections.abc import Callable
from decimal import Context, Decimal
from enum import Flag, auto
from fractions import Fraction
from typing import Any, NamedTuple

from relc.dsl.names import SPELLED
from relc.runtime import elementary

TIE = Fraction(1, 10**330)  # numbers this near, relatively, are equal: roots and logarithms are rounded at 350 digits


class Allow(Flag):
    """What an expression may use besides numbers, parameters, lets and laws."""

    CONSTANTS = 0
    VARIABLES = auto()
    MEASURES = auto()
    TIME = auto()  # `t`, and the functions of time that claims are about
    AGE = auto()  # `t` alone, in the formula of a law


class Math(NamedTuple):
    """A function of numbers, in each kind of arithmetic. It has either `exact` or `rounded`."""

    doubles: elementary.Elementary
    sympy: str  # its name there
    prism: str  # its form there, with {} for the arguments; "" if PRISM has none
    exact: Callable[..., Any] | None = None  # on fractions; such a function is piecewise, and rounds nothing
    rounded: Callable[[Context, Decimal], Decimal] | None = None
    is_defined: Callable[..., bool] = lambda *_: True


class Function(NamedTuple):
    """`arguments` are S or CONDITION a condition, g a clock, event an event, v a number in the state, or numbers."""

    need: Allow
    arguments: tuple[str, ...]
    description: str
    math: Math | None = None
    optional: int = 0  # how many of the last arguments may be left out
    repeats: bool = False  # whether more numbers may follow
    hides_clock: bool = False  # in a claim, `name(t)` is otherwise the density of a clock of that name
    named: tuple[str, ...] = ()  # the keys of NAMED_ARGUMENTS that it takes

    def form(self, name: str) -> str:
        shown = (*self.arguments, *["..."] * self.repeats, *(f"{key}={NAMED_ARGUMENTS[key]}" for key in self.named))
        return f"{name}({', '.join(shown)})"


NAMED_ARGUMENTS = {"until": "S", "avoiding": "S", "discount": "s", "by": "T", "at": "T"}
NAMED_ARGUMENTS |= {"life": "LAW", "repair": "LAW", "crew": "CREW", "priority": "n", "runs": "S"}
HORIZONS = ("until", "discount")  # what may stand for the time T of a sum


def _sum_of(what: str, description: str) -> Function:
    description += ": up to the time T, until a set is first reached, or discounted"
    return Function(Allow.MEASURES, (what, "T"), description, optional=1, named=HORIZONS)


def _gamma(context: Context, x: Decimal) -> Decimal:
    import mpmath

    if x > context.Emax:
        raise decimal.Overflow
    if x < context.Emin:
        return Decimal(0)  # smaller than the context holds
    with mpmath.workdps(context.prec + 10):
        return context.create_decimal(str(mpmath.gamma(mpmath.mpf(str(x)))))


def _floor(x: Fraction) -> Fraction:
    return Fraction(math.floor(x + abs(x) * TIE * (x.denominator > 1)))


def _mod(x: Fraction, y: Fraction) -> Fraction:
    rest = x - y * _floor(x / y)
    return rest if abs(rest) > abs(x) * TIE else Fraction(0)


_EXP = Math(elementary.EXP, "exp", "pow({e}, {})", rounded=Context.exp)
_LOG = Math(elementary.LOG, "log", "log({}, {e})", rounded=Context.ln, is_defined=lambda x: x > 0)
_SQRT = Math(elementary.SQRT, "sqrt", "pow({}, 0.5)", rounded=Context.sqrt, is_defined=lambda x: x >= 0)
_GAMMA = Math(elementary.GAMMA, "gamma", "", rounded=_gamma, is_defined=lambda x: x > 0 or x % 1 > 0)
_MIN = Math(elementary.MIN, "Min", "min({})", exact=min)
_MAX = Math(elementary.MAX, "Max", "max({})", exact=max)
_FLOOR = Math(elementary.FLOOR, "floor", "floor({})", exact=_floor, is_defined=math.isfinite)
_CEIL = Math(elementary.CEIL, "ceiling", "ceil({})", exact=lambda x: -_floor(-x), is_defined=math.isfinite)
_MOD = Math(elementary.MOD, "Mod", "", exact=_mod, is_defined=lambda x, y: math.isfinite(x) and 0 < abs(y) < math.inf)

# Models rely on these hiding a clock of the same name. A function added to the language must not.
_RESERVED = {
    "exp": Function(Allow.CONSTANTS, ("x",), "e to the power x", _EXP),
    "log": Function(Allow.CONSTANTS, ("x",), "the natural logarithm", _LOG),
    "sqrt": Function(Allow.CONSTANTS, ("x",), "the square root", _SQRT),
    "min": Function(Allow.CONSTANTS, ("x", "y"), "the least of the numbers", _MIN, repeats=True),
    "max": Function(Allow.CONSTANTS, ("x", "y"), "the greatest of the numbers", _MAX, repeats=True),
    "mean": Function(Allow.CONSTANTS, ("g",), "the mean of the clock g"),
    "laplace": Function(Allow.CONSTANTS, ("g", "x", "n"), "the transform g*(x), or its n-th derivative", optional=1),
    "fraction": Function(Allow.MEASURES, ("S",), "the long-run share of time in S"),
    "frequency": Function(Allow.MEASURES, ("event",), "counted transitions per unit time, in the long run"),
    "entries": Function(Allow.MEASURES, ("S",), "moves into S from outside it per unit time, in the long run"),
    "mean_time_to": Function(Allow.MEASURES, ("S",), "the mean time until S is first reached"),
    "average": Function(
        Allow.MEASURES, ("v",), "the mean of a number in the state: in the long run, or at a time", named=("at",)
    ),
    "survival": Function(Allow.MEASURES, ("S", "T"), "the chance that S is not reached by the time T"),
    "probability": Function(Allow.MEASURES, ("S", "T"), "the chance of being in S at the time T"),
    "time_in": _sum_of("S", "the mean time spent in S"),
    "cdf": Function(Allow.TIME, ("g", "t"), "the chance that the clock g has ended by t"),
    "sf": Function(Allow.TIME, ("g", "t"), "the chance that the clock g outlasts t"),
    "conv": Function(Allow.TIME, ("a", "b"), "the convolution a © b of functions of time", repeats=True),
}
FUNCTIONS = {name: function._replace(hides_clock=True) for name, function in _RESERVED.items()} | {
    "Gamma": Function(Allow.CONSTANTS, ("x",), "Euler's gamma function: Γ(n + 1) = n!", _GAMMA),
    "floor": Function(Allow.CONSTANTS, ("x",), "the greatest whole number that is not above x", _FLOOR),
    "ceil": Function(Allow.CONSTANTS, ("x",), "the least whole number that is not below x", _CEIL),
    "mod": Function(Allow.CONSTANTS, ("x", "y"), "the remainder x - y*floor(x/y)", _MOD),
    "if": Function(Allow.CONSTANTS, ("CONDITION", "a", "b"), "a where the condition holds, and b elsewhere"),
    "events": _sum_of("event", "the mean number of counted transitions"),
    "total": _sum_of("v", "the mean integral of a number in the state"),
    "chance_to": Function(Allow.MEASURES, ("S",), "the chance of ever reaching S", named=("avoiding", "by")),
    "mean_time_if_reached": Function(
        Allow.MEASURES, ("S",), "the mean time to S, among the runs that reach it", named=("avoiding",)
    ),
    "sd_time_to": Function(Allow.MEASURES, ("S",), "the standard deviation of the time until S is first reached"),
}
MATH = {name: function.math for name, function in FUNCTIONS.items() if function.math}
CONDITIONS = {"states": Function(Allow.CONSTANTS, ("i", "j"), "holds in the states listed", optional=1, repeats=True)}
CONDITIONS["atleast"] = Function(
    Allow.CONSTANTS, ("K", "S", "S"), "holds where K or more of the conditions do", repeats=True
)
PARTS = {
    "unit": Function(
        Allow.CONSTANTS, (), "a unit that fails and is repaired", named=("life", "repair", "crew", "priority", "runs")
    ),
    "model": Function(Allow.CONSTANTS, ('"FILE"', "NAME=VALUE"), "another model, which runs on its own", repeats=True),
}
# Those that take `k in LOW..HIGH: ...`, and are written out before a model is checked.
RANGED = {
    "sum": Function(Allow.CONSTANTS, ("k in LOW..HIGH: x",), "the sum of x over a range"),
    "any": Function(Allow.CONSTANTS, ("k in LOW..HIGH: S",), "holds where S does for some k"),
    "all": Function(Allow.CONSTANTS, ("k in LOW..HIGH: S",), "holds where S does for every k"),
}
OVER_FAMILIES = (*RANGED, "min", "max", "states")

# Calls that are a whole declaration (estimates.py), and how each is written.
ESTIMATES = {
    "observed": "`param NAME = observed(events=N, time=T)` or `observed(successes=K, trials=N)`",
    "uncertain": "`param NAME = uncertain(LAW)`",
    "fitted": '`clock NAME ~ fitted(LAW, "FILE", time="COLUMN", event="COLUMN")`',
}


def function_name(spelling: str) -> str:
    """The name that a function is listed under: `Gamma` for `Γ`."""
    return SPELLED.get(spelling, spelling)
