"""Clocks of one age with any laws, to many digits: the runtime's collocation, repeated in decimals.

Doubles only choose the panels, so the result is a smooth function of the parameters.
"""

import math
from collections.abc import Iterable, Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, getcontext, localcontext
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from mpmath import mp

from relc.compiler.precise.exponential_sums import Big, to_big
from relc.compiler.precise.laws import MP_FUNCTIONS, PreciseLaw
from relc.runtime.arrays import Array, Mask
from relc.runtime.errors import NumericError
from relc.runtime.laws import Law, Mixture
from relc.runtime.periods.common_age import Integration, SubordinatedChain, converged_sums, integrands
from relc.runtime.periods.panels import (
    Ages,
    Panels,
    Radau,
    Stretches,
    first_panels,
    radau_in_doubles,
    radau_roots,
    radau_rule,
    sampled_ages,
    with_survivals,
)

_NODES, _PANEL_ERROR = 20, 1e-21
_to_decimal: Any = np.frompyfunc(lambda value: Decimal(str(value)), 1, 1)


class _Node(NamedTuple):
    side: int  # as in Stretches
    offset: Big  # from the break on that side
    width: Big  # for an atom, the share of its mass


def integrated_amounts(laws: Sequence[PreciseLaw], chain: SubordinatedChain, power: int) -> list[list[Big]]:
    """As the runtime's `race_amounts`, from weights that are fractions."""
    doubles = [Mixture(*zip(*((float(w), p.law.map_numbers(float)) for w, p in law), strict=True)) for law in laws]
    asked = Integration(chain.mapped(float), [0], power)
    with np.errstate(all="ignore"):
        stretches, panels = first_panels(doubles)
        sums, _, panels = converged_sums(doubles, asked, stretches, panels, _NODES, _PANEL_ERROR)
        masses = sampled_ages(doubles, stretches, panels, radau_in_doubles(_NODES))[0].masses
    rough = sums[:, 0, :, 0]
    amounts = np.full(rough.shape, mp.zero)
    with localcontext(Context(mp.dps + 10, Emin=MIN_EMIN, Emax=MAX_EMAX)):
        ages = _ages(laws, stretches, panels, [mass.ravel() > 0 for mass in masses])
        asked = asked._replace(chain=chain.mapped(lambda weight: _to_decimal(to_big(weight))))
        for cause, state, values in integrands(asked, ages, 1):
            if rough[cause, state]:
                amounts[cause, state] = mp.mpf(str(np.sum(ages.rule.integrals[-1] @ values)))
    if not np.allclose(amounts.astype(float), rough, rtol=1e-11, atol=1e-290):
        raise NumericError("the laws of clocks that run together cannot be integrated to many digits")
    return [list(row) for row in amounts]


def _ages(laws: Sequence[PreciseLaw], stretches: Stretches, panels: Panels, have_mass: list[Mask]) -> Ages:
    rule = _rule(getcontext().prec)
    timings = [part.law.map_numbers(to_big).undelayed() for law in laws for _, part in law]
    breaks = [mp.zero, *(delay + time for delay, law in timings for time in (0, *law.breaks_in(MP_FUNCTIONS)))]
    cuts = [breaks[_nearest(breaks, cut)] for cut in stretches.origin[stretches.side % 3 == 0, 0]]
    nodes, shares = [], [mp.mpf(str(node)) for node in rule.nodes]
    for stretch, since, share in zip(*(part.tolist() for part in panels), strict=True):
        number, turn = divmod(side := int(stretches.side[stretch]), 3)
        reach = (cuts[number + 1] - cuts[number]) / 2 * (3 - 2 * turn) if number + 1 < len(cuts) else mp.one
        low, high = mp.mpf(stretches.low[stretch, 0]), mp.mpf(stretches.high[stretch, 0])
        offsets = [bool(turn) * reach * mp.exp(low + (high - low) * (since + share * node)) for node in shares]
        nodes += [_Node(side, offset, share * abs(offset * (high - low)) if turn else share) for offset in offsets]

    def table(values: Iterable[Big]) -> Array:
        return np.reshape(_to_decimal(np.array(list(values), dtype=object)), (-1, _NODES, 1))

    masses: list[Any] = []
    for law, has_mass in zip(laws, have_mass, strict=True):
        parts = [(_to_decimal(to_big(w)), table(_masses(part.law, nodes, cuts, has_mass))) for w, part in law]
        masses.append(sum(mass * (weight / np.sum(rule.integrals[-1] @ mass)) for weight, mass in parts))
    times = table(cuts[(node.side + 1) // 3] + node.offset for node in nodes)
    return with_survivals(rule, times, table(node.width * bool(node.side % 3) for node in nodes), masses)[0]


def _masses(part: Law, nodes: list[_Node], cuts: list[Big], has_mass: Mask) -> list[Big]:
    """Of an unmixed law, up to a factor."""
    first, last = (3 * _nearest(cuts, end) if end < math.inf else end for end in part.map_numbers(float).support)
    if part.is_fixed:
        return [node.width * (node.side == first) for node in nodes]
    times = {}
    with mp.extraprec(200 * bool(part.undelayed()[1].map_numbers(float).breaks)):  # for distances from those breaks
        delay, law = part.map_numbers(to_big).undelayed()
        origins = [cut - delay for cut in cuts]
        for own in (own_breaks := [mp.zero, *law.breaks_in(MP_FUNCTIONS)]):
            origins[_nearest(cuts, delay + own)] = own
        for k, (side, offset, _) in enumerate(nodes):
            origin = origins[(side + 1) // 3]
            is_distinct = abs(offset) > 2**40 * mp.eps * origin * (origin in own_breaks)
            if first < side < last and has_mass[k] and is_distinct:
                times[k] = origin + offset
        logs = dict(zip(times, law.log_densities_in(MP_FUNCTIONS, list(times.values())), strict=True))
    return [node.width * mp.exp(logs[k]) if logs.get(k, -math.inf) > -2000 else mp.zero for k, node in enumerate(nodes)]


def _nearest(times: list[Big], time: Big) -> int:
    return min(range(len(times)), key=lambda k: abs(times[k] - time))


@lru_cache(maxsize=8)
def _rule(digits: int) -> Radau:
    return radau_rule(radau_roots(_NODES, Decimal, digits.bit_length()), _inverse)


def _inverse(matrices: Array) -> Array:
    """By Gauss-Jordan elimination. The matrices of a collocation need no pivoting."""
    found = matrices + Decimal(0)  # type: ignore[operator]
    for k in range(found.shape[-1]):
        column = found[..., :, k, None].copy()
        found[..., :, k] = 0
        found[..., k, k] = 1
        row = found[..., k, None, :] / column[..., k, None, :]
        found -= column * row
        found[..., k, None, :] = row
    return found
