"""The clocks' periods and transforms, on a block of points."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Real
from relc.runtime.laws import Law
from relc.runtime.periods.common_age import BY_RATE, SubordinatedChain
from relc.runtime.periods.one_clock import laplace
from relc.runtime.periods.races import one_clock_amounts, race_amounts
from relc.runtime.standalone.bounded import UNIT_ROUNDOFF, Bounded, Solved

_NUDGE = 1e-9  # the relative step that measures a transform's condition number


def divided(top: Real, bottom: Real, if_zero: float) -> Real:
    return np.where(bottom == 0, if_zero, top / np.where(bottom == 0, 1, bottom))[()]


def tail_error(law: Law) -> Real:
    """A mean that is barely finite magnifies the rounding of the tail's exponent. Relative, and 0 if negligible."""
    gap = np.asarray(law.tail_index) - 1
    is_sensitive = (gap > 0) & (gap < 0.01)
    return is_sensitive * 4 * UNIT_ROUNDOFF / np.where(is_sensitive, gap, 1) if is_sensitive.any() else 0.0


def transform(law: Law, law_error: Real, x: Bounded, order: Bounded | None = None) -> Bounded:
    """g*(x), or its derivative of some order."""
    count = order.value if order else 0
    if np.ndim(count) or not 0 <= count <= 100 or count % 1:
        raise ValueError("the order of a derivative must be one whole number from 0 to 100")
    with np.errstate(all="ignore"):
        value, nearby = (np.asarray(laplace(law, x.value * shift, int(count))) for shift in (1, 1 - _NUDGE))
        condition = np.where(value == 0, 0, abs(nearby / value - 1) / _NUDGE)
    error = law_error + (1 + condition) * (x.relative_error() + law_error / 100)
    return Solved(value, error, transform_complement(law, law_error, x).value if count == 0 and x.sign == 1 else None)


def transform_complement(law: Law, law_error: Real, x: Bounded) -> Bounded:
    """1 - g*(x), which for x >= 0 needs no subtraction."""
    if x.sign != 1:
        return 1 - transform(law, law_error, x)
    return Solved(x.value * run_clock(law, {}, [x.value]).times[0], law_error + x.relative_error())


class ClockRun(NamedTuple):
    """For each state of a chain that starts in its first state, and moves while some clocks run."""

    ends: Array  # for each clock: the chance that it ends there
    times: Array  # the mean time spent there


def run_clock(law: Law, links: Mapping[tuple[int, int], Real], exits: Sequence[Real], power: int = 0) -> ClockRun:
    """`links` are the rates between the chain's states, and `exits` the rates of leaving it.

    With power 1, each amount is weighted by the time at which it falls.
    """
    chain = SubordinatedChain([(0,)] * len(exits), {(*pair, BY_RATE): rate for pair, rate in links.items()}, exits)
    with np.errstate(all="ignore"):
        amounts = one_clock_amounts(law, chain, power)
    return ClockRun(amounts[:-1], amounts[-1])


def run_race(laws: Sequence[Law], chain: SubordinatedChain, power: int = 0) -> ClockRun:
    """The same for several clocks that start together."""
    amounts = race_amounts(laws, chain, power)
    return ClockRun(amounts[:-1], amounts[-1])
