"""A period with any clocks of one age. In a race, the first of them to end closes it (competing risks)."""

import math
from collections.abc import Sequence

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.chains.propagator import total_rates
from relc.runtime.errors import NumericError
from relc.runtime.laws import Law
from relc.runtime.laws.quadrature import piecewise_rule, refine_until_stable
from relc.runtime.periods.common_age import Integration, SubordinatedChain, integrate_period
from relc.runtime.periods.conservation import check_moments, check_period
from relc.runtime.periods.exponentials import weighted_exponentials
from relc.runtime.periods.one_clock import period, period_moments, require_exit


def race_amounts(laws: Sequence[Law], chain: SubordinatedChain, power: int = 0) -> Array:
    """From the first state: the chance that each clock ends in each state, and last the mean times.

    They are `[cause, state]` and then any batch. It refuses clocks that end together. With power 1, each chance and
    each instant is weighted by the time at which it falls.
    """
    batch = np.broadcast_shapes(chain.batch, *(law.batch for law in laws))
    amounts = integrate_period(laws, Integration(chain, [0], power)).reshape(len(laws) + 1, -1, *batch)
    if power:
        check_moments(chain, amounts, race_amounts(laws, chain)[-1])
    return amounts if power else _conserved(laws, chain, amounts)


def one_clock_amounts(law: Law, chain: SubordinatedChain, power: int = 0) -> Array:
    """As `race_amounts`, by faster methods that also take longer chains."""
    batch = np.broadcast_shapes(chain.batch, law.batch)
    rates, exits = chain_arrays(chain, batch)
    amounts = np.empty((2, len(chain.exits), *batch))
    amounts[0], amounts[1] = (rows[..., 0, :].T for rows in period(law, rates, exits, [0]))
    _conserved([law], chain, amounts)
    if not power:
        return amounts
    timed = np.empty_like(amounts)
    for point in np.ndindex(batch):
        rows = period_moments(law.at(*point) if point else law, rates[point], exits[point], [0])
        timed[:, :, *point] = np.concatenate(rows)
    check_moments(chain, timed, amounts[-1])
    return timed


def _conserved(laws: Sequence[Law], chain: SubordinatedChain, amounts: Array) -> Array:
    entries = np.zeros((len(chain.exits), *[1] * (amounts.ndim - 2)))
    entries[0] = 1
    check_period(laws, chain, amounts, entries)
    return amounts


def chain_arrays(chain: SubordinatedChain, batch: tuple[int, ...] = ()) -> tuple[Array, Array]:
    """The rates and exits of a chain in which no clock's end is a link."""
    size = len(chain.exits)
    rates, exits = np.zeros((*batch, size, size)), np.empty((*batch, size))
    for (source, target, _), rate in chain.links.items():
        rates[..., source, target] = rate
    for state, rate in enumerate(chain.exits):
        exits[..., state] = rate
    return rates, exits


def uniformized_race(laws: Sequence[Law], rates: Array, exits: Array, starts: Sequence[int]) -> Array:
    fastest = float(total_rates(rates, exits).max())
    if sum(law.tail_index for law in laws) < 1.1:  # the mean time to the first end is infinite, or barely finite
        require_exit(rates, exits, starts)

    def estimate(level: int) -> Array:
        nodes, weights = race_nodes(laws, fastest, level)
        ends, times = zip(*(weighted_exponentials(rates, exits, starts, nodes, row) for row in weights), strict=True)
        return np.stack([*ends, np.sum(times, axis=0)])

    sums = refine_until_stable(estimate)
    if all(abs(race_nodes(laws, fastest, level)[1].sum() - 1) > 1e-11 for level in (2, 3, 4)):
        raise NumericError("the laws of racing clocks are spread too widely to integrate")
    return sums


def can_win(laws: Sequence[Law]) -> list[bool]:
    """For each clock, whether it can be the first to end."""
    ends = [law.support for law in laws]
    return [all(high > low for j, (_, high) in enumerate(ends) if j != k) for k, (low, _) in enumerate(ends)]


def tied(laws: Sequence[Law]) -> list[int]:
    """Clocks that may end first at the very same instant, if there are any."""
    deadline = min(law.support[1] for law in laws)
    for instant in sorted({time for law in laws for time in law.atoms}):
        clocks = [k for k, law in enumerate(laws) if instant in law.atoms]
        if len(clocks) > 1 and instant <= deadline:
            return clocks
    return []


def race_nodes(laws: Sequence[Law], fastest: float, level: int) -> tuple[Array, Array]:
    """Times, and for each clock the chance `[winner, time]` that it ends first there. Each level halves the step.

    The time axis is cut wherever a law jumps, kinks or peaks, and each piece is integrated towards both its ends.
    """
    deadline = min(law.support[1] for law in laws)
    cuts = sorted({0.0, deadline, *(time for law in laws for time in law.landmarks if time < deadline)})
    nodes, weights = [], []
    with np.errstate(all="ignore"):
        for cut, offsets, widths in piecewise_rule(cuts, 0.4, level):
            masses = [np.exp(law.log_density(offsets, cut) + np.log(widths)) for law in laws]
            nodes.append(cut + offsets)
            weights.append(_ending_first(masses, [law.survival(offsets, cut) for law in laws]))
        for cut in filter(math.isfinite, cuts):
            masses = [np.array([law.atoms.get(cut, 0.0)]) for law in laws]
            nodes.append(np.array([cut]))
            weights.append(_ending_first(masses, [law.survival(np.zeros(1), cut) for law in laws]))
    times, chances = np.concatenate(nodes), np.concatenate(weights, axis=1)
    matters = chances.max(axis=0) > 1e-305
    return times[matters], chances[:, matters]


def _ending_first(masses: list[Array], survivals: list[Array]) -> Array:
    """Each clock's mass times the survivals of all the others."""
    padded = np.array([np.ones_like(survivals[0]), *survivals, np.ones_like(survivals[0])])
    earlier, later = np.cumprod(padded[:-2], axis=0), np.cumprod(padded[:1:-1], axis=0)[::-1]
    return np.array(masses, dtype=float) * earlier * later
