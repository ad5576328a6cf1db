"""One period: a clock T runs while a small Markov chain with sub-generator Q moves.

`rates[..., n, n]` are the off-diagonal rates (zero diagonal) and `exits[..., n]` the rates of leaving the
chain. An optional leading axis is a batch of parameter points, broadcast against the law's arrays.
Every entry of every result has a small relative error, however small the entry is.

These are the kernel of a Markov regenerative process: Choi, Kulkarni and Trivedi, "Markov regenerative
stochastic Petri nets", Performance Evaluation 20 (1994).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relc.runtime.arrays import Array, Real
from relc.runtime.chains.elimination import block_inverse
from relc.runtime.chains.propagator import stochastic_square, total_rates, with_exit_state
from relc.runtime.errors import NumericError, Unanswerable
from relc.runtime.laws import Law
from relc.runtime.laws.quadrature import LONGEST_TIME, refine_until_stable
from relc.runtime.periods.exponentials import BATCH_REACH, batched_exponentials, weighted_exponentials

_LARGEST_BATCHED_CHAIN = 40


def period(law: Law, rates: Array, exits: Array, starts: Sequence[int]) -> tuple[Array, Array]:
    """Rows `starts` of E[exp(QT)] and of ∫ exp(Qt) P(T > t) dt, each `[..., len(starts), n]`."""
    rates, exits = _checked_chain(rates, exits)
    batch = np.broadcast_shapes(law.batch, rates.shape[:-2], exits.shape[:-1])
    size = exits.shape[-1]
    rates, exits = np.broadcast_to(rates, (*batch, size, size)), np.broadcast_to(exits, (*batch, size))
    with np.errstate(over="ignore", invalid="ignore"):
        sums: Any = sum(
            np.asarray(share)[..., None, None] * _period_sums(part, rates, exits, starts)
            for share, part in law.components()
        )
    if not np.all(np.isfinite(sums)):
        raise NumericError("the time spent in a state is beyond the range of floating-point numbers")
    return sums[0], sums[1]


def period_moments(law: Law, rates: Array, exits: Array, starts: Sequence[int]) -> tuple[Array, Array]:
    """Rows of E[T exp(QT)] and of ∫ t exp(Qt) P(T > t) dt. Unbatched; entries below 1e-200 may underflow."""
    rates, exits = _checked_chain(rates, exits)
    size = len(exits)
    if law.tail_index < 2.25:
        require_exit(rates, exits, starts, "a variance that is infinite or barely finite")
    # A very small rate into a second copy of the chain fills it with (1 - exp(-leak t)) exp(Qt), which is
    # leak × t × exp(Qt) to the last digit.
    longest = min(float(law.nodes(0.0, 2 * size + 1)[0].max()), 1e80 * max(law.landmarks))
    leak = 2.0**-60 / (longest or 1.0)
    doubled = np.block([[rates, leak * np.eye(size)], [np.zeros_like(rates), rates]])
    ends, times = period(law, doubled, np.tile(exits, 2), starts)
    return ends[:, size:] / leak, times[:, size:] / leak


def laplace(law: Law, x: Real, order: int = 0) -> Real:
    """The derivative of that order of g*(x) = E[exp(-xT)]."""
    with np.errstate(over="ignore", invalid="ignore"):
        value = (-1) ** order * law.moment(order, np.asarray(x, dtype=float))
    if not np.all(np.isfinite(value)):
        raise NumericError("a Laplace transform is infinite, or beyond the range of floating-point numbers")
    return float(value) if np.ndim(value) == 0 else value


def _checked_chain(rates: Array, exits: Array) -> tuple[Array, Array]:
    rates, exits = np.asarray(rates, dtype=float), np.asarray(exits, dtype=float)
    if not all(array.min(initial=0) >= 0 and array.max(initial=0) < 1e300 for array in (rates, exits)):
        raise NumericError("a rate is negative, undefined or too large")
    return rates, exits


def require_exit(rates: Array, exits: Array, starts: Sequence[int], fault: str = "an infinite mean") -> None:
    """A clock with too heavy a tail gives finite times only if the chain is sure to be left."""
    for point in np.ndindex(exits.shape[:-1]):
        far = np.array([LONGEST_TIME * 1e-50])
        if weighted_exponentials(rates[point], exits[point], starts, far, np.ones(1))[0].max() > 1e-290:
            raise Unanswerable(f"a clock's law has {fault}, and nothing else is sure to end the wait for it")


def _period_sums(law: Law, rates: Array, exits: Array, starts: Sequence[int]) -> Array:
    """The ends and the times of an unmixed law, stacked."""
    if branches := law.erlang_branches():
        return _erlang_sums(*branches[0][1:], rates, exits, starts)
    if np.any(endless := np.broadcast_to(law.tail_index <= 1, exits.shape[:-1])):
        require_exit(rates[endless], exits[endless], starts)
    if exits.ndim == 1:
        return _integrated_sums(law, rates, exits, starts)
    # Measured in its own unit of time, the law is often the same at every point, and so are its nodes.
    law, scale = law.in_own_unit()
    unit = np.asarray(scale)[..., None, None]
    sums = _batch_sums(law, rates * unit, exits * unit[..., 0], starts)
    sums[1] *= unit
    return sums


def _batch_sums(law: Law, rates: Array, exits: Array, starts: Sequence[int]) -> Array:
    """Points that need series of similar length go together; those that need squaring go one by one."""
    count, size = exits.shape
    sums = np.empty((2, count, len(starts), size))
    reach = total_rates(rates, exits).max(axis=1) * law.nodes(0.0, size)[0].max(axis=-1)
    tiers = np.digitize(reach, [2, 32, BATCH_REACH])
    alone = (tiers == 3) | (size > _LARGEST_BATCHED_CHAIN)
    chunk = 256 if law.batch else max(512, 2**15 // size**2)  # work arrays that stay in the cache
    for tier in range(3):
        members = np.flatnonzero((tiers == tier) & ~alone)
        for first in range(0, len(members), chunk):
            points = members[first : first + chunk]
            sums[:, points] = _integrated_sums(law.at(points), rates[points], exits[points], starts)
    for point in np.flatnonzero(alone):
        sums[:, point] = _integrated_sums(law.at(point), rates[point], exits[point], starts)
    return sums


def _integrated_sums(law: Law, rates: Array, exits: Array, starts: Sequence[int]) -> Array:
    fastest = float(total_rates(rates, exits).max())
    summation = weighted_exponentials if exits.ndim == 1 else batched_exponentials

    def estimate(level: int) -> Array:
        return np.stack(summation(rates, exits, starts, *law.nodes(fastest, exits.shape[-1], level)))

    return estimate(0) if law.is_fixed else refine_until_stable(estimate)


def _erlang_sums(stages: int, rate: Real, rates: Array, exits: Array, starts: Sequence[int]) -> Array:
    """With R = (rate - Q)^-1 and A = rate R, the ends are A^k and the times (I + ... + A^(k-1)) R."""
    size = exits.shape[-1]
    rate = np.asarray(rate)[..., None]
    resolvent = block_inverse(rates, exits + rate)
    if stages == 1:
        times = resolvent[..., list(starts), :]
        return np.stack([rate[..., None] * times, times])
    power = with_exit_state(rate[..., None] * resolvent, (resolvent @ exits[..., None])[..., 0])
    span = resolvent  # the times over as many stages as `power` covers
    ends, times = np.eye(size)[list(starts)], np.zeros(1)
    for level in range(stages.bit_length()):
        if level:
            span = span + power[..., :size, :size] @ span
            power = stochastic_square(power)
        if stages >> level & 1:
            times = times + ends @ span
            ends = ends @ power[..., :size, :size]
    return np.stack([ends, times])
