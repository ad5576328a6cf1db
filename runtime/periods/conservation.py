"""The laws of conservation for a period. Compiled solvers carry them too."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.errors import Breach
from relc.runtime.laws import Law
from relc.runtime.periods.common_age import BY_RATE, SubordinatedChain

PERIOD_LAW = "the ways out of each period have chances that sum to 1, and its times sum to its mean length"
_PERIOD_SLACK = 1e-9  # relative: far above the error of any quadrature here, and below any digit that is printed
_PERIOD_UNDERFLOW = 1e-200


def check_period(laws: Sequence[Law], chain: SubordinatedChain, amounts: Array, entries: Any) -> None:
    """`amounts` is `[cause, state, ...]` with the times last, and `entries` is `[state, ...]`: 1 where it starts."""
    closing, inflow, outflow = _period_flows(chain, amounts)
    _require_equal(closing, 1.0, "the ways out of a period have chances that sum to")
    if chain.links:  # a rare state's loss would not show in that sum
        _require_equal(outflow, inflow + entries, "what leaves a state of a period is")
    if len(laws) == 1 and not any(np.any(rate) for rate in chain.exits):
        _require_equal(amounts[-1].sum(axis=0), laws[0].mean, "the times of a period sum to")


def check_moments(chain: SubordinatedChain, timed: Array, times: Array) -> None:
    """With amounts weighted by the time at which they fall, the ways out sum to the mean length."""
    _require_equal(_period_flows(chain, timed)[0], times.sum(axis=0), "the mean length of a period is")


def _period_flows(chain: SubordinatedChain, amounts: Array) -> tuple[Any, Array, Array]:
    """What closes the period; and what enters each state from the others, and what leaves it."""
    inflow, outflow = np.zeros(amounts.shape[1:]), amounts[:-1].sum(axis=0)
    for state, rate in enumerate(chain.exits):
        outflow[state] += rate * amounts[-1, state]
    closing = outflow.sum(axis=0)
    for (source, target, cause), weight in chain.links.items():
        inflow[target] += (flow := weight * amounts[cause, source])
        if cause == BY_RATE:
            outflow[source] += flow
        else:
            closing = closing - flow
    return closing, inflow, outflow


def _require_equal(found: Any, expected: Any, what: str) -> None:
    if not np.all(is_equal := abs(found - expected) <= _PERIOD_SLACK * expected + _PERIOD_UNDERFLOW):
        found, expected = (np.broadcast_to(side, is_equal.shape)[~is_equal][0] for side in (found, expected))
        raise Breach(f"{what} {found:.10g}, where it must be {expected:.10g}")
