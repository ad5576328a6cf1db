"""Poisson weights, for uniformization (Jensen, 1953). Each has a small relative error, however far in a tail."""

import math

import numpy as np

from relc.runtime.arrays import Array


def poisson_weights(means: Array, length: int) -> Array:
    """`[mean, count]`, built outwards from each mode so that none underflows early (Fox and Glynn, 1988).

    They are scaled to sum to 1, so `length` must reach past the tail of each.
    """
    ratios = means[:, None] / np.arange(1, length)
    table = np.ones((len(means), length))
    table[:, 1:] = np.cumprod(np.minimum(ratios, 1), axis=1)
    table[:, :-1] *= np.cumprod(1 / np.maximum(ratios[:, ::-1], 1), axis=1)[:, ::-1]
    return table / table.sum(axis=1, keepdims=True)


def series_length(jumps: float, size: int) -> int:
    """Enough terms to cross a chain of some size, and then to exhaust the Poisson tail to rounding."""
    return size + math.ceil(jumps + 9 * math.sqrt(jumps)) + 8


def with_tails(exactly: Array) -> Array:
    """P(N = j) and P(N > j), the coefficients of exp(Qt) and of its integral, with j along the first axis."""
    series = np.zeros((2, *exactly.shape))
    series[0] = exactly
    series[1, :-1] = np.cumsum(exactly[:0:-1], axis=0)[::-1]
    return series


def mixed_poisson(jumps: Array, weights: Array, size: int) -> Array:
    """`with_tails`, for a count whose mean is one of `jumps`, each with its weight."""
    exactly = np.zeros(series_length(jumps.max(), size))
    for first in range(0, len(jumps), 32):  # neighbouring nodes need series of about the same length
        block = slice(first, first + 32)
        length = series_length(jumps[block].max(), size)
        exactly[:length] += weights[block] @ poisson_weights(jumps[block], length)
    return with_tails(exactly[: np.flatnonzero(exactly).max(initial=0) + 1])


def mixed_poisson_per_point(jumps: Array, weights: Array, size: int) -> Array:
    """The same as `[2, term, batch]`, from nodes `[k, batch]`. A table of all their weights would outgrow the cache."""
    headroom = 2.0**900  # keeps a small weight times exp(-jumps) from underflowing
    jumps = np.ascontiguousarray(jumps)
    terms = np.exp(-jumps) * headroom * weights
    exactly = np.empty((series_length(jumps.max(), size), jumps.shape[1]))
    for count in range(len(exactly)):
        exactly[count] = terms.sum(axis=0)
        terms *= jumps
        terms *= 1 / (count + 1)
    return with_tails(exactly / headroom)
