"""Sums of exp(Qt) and of its integral J(t) over the nodes of a quadrature, by uniformization.

Q has the off-diagonal `rates` and loses mass at the rates `exits`. No term is negative, so small entries keep their
digits. See Jensen, "Markoff chains as an aid in the study of Markoff processes", Skand. Aktuarietidskr. 36 (1953).
"""

import math
from collections.abc import Sequence

import numpy as np

from relc.runtime.arrays import Array, Real
from relc.runtime.chains.propagator import Propagator, matrix_polynomials, total_rates, uniformized
from relc.runtime.errors import NumericError
from relc.runtime.poisson import mixed_poisson, mixed_poisson_per_point

BATCH_REACH = 512.0  # the largest rate × time that a batch takes in one pass
_SERIES_REACH = 2048.0  # beyond this rate × time, squaring replaces the series


def weighted_exponentials(
    rates: Array, exits: Array, starts: Sequence[int], nodes: Array, weights: Array
) -> tuple[Array, Array]:
    """Rows `starts` of Σ w exp(Qt) and Σ w J(t) over the nodes t and weights w >= 0. Unbatched."""
    size = len(exits)
    nodes, weights = nodes[weights > 0], weights[weights > 0]
    pace = _uniformization_rate(float(np.max(total_rates(rates, exits))), float(nodes.max(initial=0)))
    rows, jumps = np.eye(size + 1)[list(starts)], pace * nodes
    # Squaring costs size³ a step, so for a long chain the series pays up to a few jumps for each state.
    near = jumps <= max(_SERIES_REACH, 4 << size.bit_length())
    sums = np.zeros((2, len(rows), size))
    if near.any():
        series = mixed_poisson(jumps[near], weights[near], size)
        sums += matrix_polynomials(rows, uniformized(rates, exits, pace), series)[..., :size]
        sums[1] /= pace
    if not near.all():
        sums += Propagator(rates, exits, rows[:, :size]).summed(nodes[~near], weights[~near])
    return sums[0], sums[1]


def batched_exponentials(
    rates: Array, exits: Array, starts: Sequence[int], nodes: Array, weights: Array
) -> tuple[Array, Array]:
    """The same for a batch of small chains, each with rate × time at most about BATCH_REACH.

    The nodes and weights are `[k]`, shared by the batch, or `[batch, k]`.
    """
    count, size = exits.shape
    totals = total_rates(rates, exits)
    pace: Real
    if nodes.ndim == 1:
        pace = _uniformization_rate(float(totals.max()), float(nodes.max()))
        series = mixed_poisson(pace * nodes, weights, size)[..., None]
    else:
        longest = nodes.max(axis=1)
        pace = np.maximum(totals.max(axis=1), 1e-3 / np.where(longest > 1e-290, longest, 1))
        series = mixed_poisson_per_point(nodes.T * pace, weights.T, size)
    # With the batch as the last axis, numpy's inner loops are long.
    step = np.ascontiguousarray(rates.transpose(1, 2, 0)) / pace
    step[range(size), range(size)] = (pace - totals.T) / pace
    rows = np.repeat(np.eye(size)[list(starts), :, None], count, axis=2)
    ends, times = np.zeros_like(rows), np.zeros_like(rows)
    for exactly, more in zip(*series, strict=True):
        ends += exactly * rows
        times += more * rows
        rows = np.einsum("sib,ijb->sjb", rows, step)
    return ends.transpose(2, 0, 1), (times / pace).transpose(2, 0, 1)


def _uniformization_rate(fastest: float, longest: float) -> float:
    """It is positive even if nothing moves."""
    if not math.isfinite(fastest * longest):
        raise NumericError("a rate times a duration is beyond the range of floating-point numbers")
    return max(fastest, 1e-3 / longest if longest > 1e-290 else 1.0)
