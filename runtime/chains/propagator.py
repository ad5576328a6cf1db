"""The dense matrix exponential exp(Qt) and its integral J(t), by uniformization with scaling and squaring.

Q has off-diagonal `rates` and loses mass at the rates `exits`. The exit is appended as an absorbing state, so that
every power of a matrix is stochastic and its rows can be renormalised: otherwise each squaring would double the error.
No term is negative, so small entries keep their digits (Xue and Ye, Mathematics of Computation 82, 2013).
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import starmap

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.errors import NumericError
from relc.runtime.poisson import mixed_poisson, poisson_weights, series_length, with_tails

_WORK_FLOATS = 2**24  # the size of a work array
_MOST_JUMPS = 170  # in the mean time of one: the chance of more underflows


class Propagator:
    """Follows the distributions `rows` through a chain. One set of squares serves for all times."""

    def __init__(self, rates: Array, exits: Array, rows: Array) -> None:
        self.fastest = float(total_rates(rates, exits).max(initial=0))
        if not self.fastest < 1e300:
            raise NumericError("a rate is beyond the range of floating-point numbers")
        self.generator = rates - np.diag(total_rates(rates, exits))
        self._pace = 2.0 ** math.frexp(self.fastest)[1]  # a power of two, so that a time splits into digits exactly
        self._step, self._rows = uniformized(rates, exits, self._pace), np.pad(rows, ((0, 0), (0, 1)))
        self._terms = min(series_length(1, len(exits) + 2), _MOST_JUMPS)
        self._row_powers = lru_cache(1)(self._new_row_powers)

    def at(self, times: Array) -> Array:
        """The distributions `[time, row, state]`."""
        fractions, wholes = self._jumps(times)
        blocks = []
        for powers in starmap(self._row_powers, self._blocks(1)):
            blocks.append(np.tensordot(poisson_weights(fractions, len(powers)), powers, 1))
            self._advance(blocks[-1], wholes)
        return np.concatenate(blocks, axis=1)[..., :-1]

    def until(self, t: float, rewards: Array) -> Array:
        """The integral over (0, t] of the distributions times `rewards[state, kind]`."""
        return self.summed(np.array([t]), np.ones(1))[1] @ rewards

    def summed(self, times: Array, weights: Array) -> Array:
        """Σ w exp(Qt) and Σ w J(t), each `[row, state]`."""
        levels = range(int(self._jumps(times)[1].max(initial=0)).bit_length())
        settled = next((2.0**level / self._pace for level in levels if self._powers.has_settled(level)), math.inf)
        is_late = times > settled
        sums = self._summed(times[~is_late], weights[~is_late])
        if is_late.any():  # nothing moves any more, so one time serves for them all
            late, weights = self._summed(np.array([settled]), np.ones(1)), weights[is_late]
            sums += weights.sum() * late
            sums[1] += weights @ (times[is_late] - settled) * late[0]
        return sums

    def _summed(self, times: Array, weights: Array) -> Array:
        fractions, wholes = self._jumps(times)
        sums = np.empty((2, *self._rows.shape))
        for first, last in self._blocks(len(times)):
            powers = self._row_powers(first, last)
            exactly, more = with_tails(poisson_weights(fractions, len(powers)).T) * weights
            reached = np.tensordot(exactly.T, powers, 1)
            spent = np.zeros(reached.shape[1:])
            # Each stretch adds entering @ J(2^level), and J(2a) = (I + exp(Qa)) J(a): Horner's rule applies.
            for square, entering, lingering in reversed(self._advance(reached, wholes)):
                spent = spent + spent @ square + entering + lingering
            within = np.tensordot(more.sum(axis=1), powers, 1)
            sums[:, first:last] = reached.sum(axis=0), within + spent @ self._one_jump[1] if wholes.any() else within
        return sums[..., :-1] / np.array([1, self._pace])[:, None, None]

    def _advance(self, reached: Array, wholes: Array) -> list[tuple[Array, Array, Array | float]]:
        """Moves each of some distributions on by its whole jumps, in place, one binary digit at a time.

        Gives for each digit its square, the sum that entered it, and what further stretches of that length held.
        """
        stretches: list[tuple[Array, Array, Array | float]] = []
        for level in range(int(wholes.max(initial=0)).bit_length()):
            square, counts = self._powers.square(level), np.floor(wholes / 2.0**level)
            is_last = self._powers.has_settled(level)
            moves = counts > 0 if is_last else counts % 2 == 1
            entering = reached[moves]
            reached[moves] = (entering.reshape(-1, len(square)) @ square).reshape(entering.shape)
            lingering = np.tensordot(counts[moves] - 1, reached[moves], 1) if is_last else 0.0
            stretches.append((square, entering.sum(axis=0), lingering))
            if is_last:
                break
        return stretches

    def _blocks(self, times: int) -> Iterator[tuple[int, int]]:
        size = max(1, _WORK_FLOATS // (len(self._step) * max(times, self._terms)))
        return ((first, first + size) for first in range(0, max(len(self._rows), 1), size))

    def _new_row_powers(self, first: int, last: int) -> Array:
        """rows @ step^k, until the term of the exponential series has become negligible in every entry."""
        powers, total, weight = [self._rows[first:last]], self._rows[first:last].copy(), 1.0
        for count in range(1, self._terms):
            powers.append(powers[-1] @ self._step)
            total += (weight := weight / count) * powers[-1]
            if count >= series_length(1, 2) and np.all(count * weight * powers[-1] <= 1e-17 * total):
                break
        return np.array(powers)

    def _jumps(self, times: Array) -> tuple[Array, Array]:
        if not float(times.max(initial=0)) * self._pace < 1e300:
            raise NumericError("a rate times the time is beyond the range of floating-point numbers")
        return np.modf(times * self._pace)

    @cached_property
    def _one_jump(self) -> Array:
        """The exponential and its integral, over the mean time of a jump."""
        series = mixed_poisson(np.ones(1), np.ones(1), self._terms)[:, : self._terms]
        return matrix_polynomials(np.eye(len(self._step)), self._step, series)

    @cached_property
    def _powers(self) -> "Powers":
        return Powers(self._one_jump[0] / self._one_jump[0].sum(axis=1, keepdims=True))


class Powers:
    """The powers of a stochastic matrix, from one set of squares."""

    def __init__(self, matrix: Array) -> None:
        self._squares, self._is_settled = [matrix], [False]

    def square(self, level: int) -> Array:
        while len(self._squares) <= level:
            self._squares.append(square := stochastic_square(before := self._squares[-1]))
            # The test is relative, so it sees a slow transition: the entry that it feeds doubles with each squaring.
            self._is_settled.append(bool(np.all(np.abs(square - before) <= 4e-15 * square + 1e-305)))
        return self._squares[level]

    def has_settled(self, level: int) -> bool:
        """Whether a square is the same as all later ones."""
        self.square(level)
        return self._is_settled[level]

    def after(self, count: int, reached: Array, earned: Array) -> tuple[Array, Array]:
        """The distributions so many steps later, and their total of what one step earns from each state."""
        total = np.zeros_like(reached @ earned)
        for level in range(count.bit_length()):
            square = self.square(level)
            if count >> level & 1:
                total += reached @ earned
                reached = reached @ square
            earned = earned + square @ earned
        return reached, total


def total_rates(rates: Array, exits: Array) -> Array:
    """The rate of leaving each state."""
    return np.einsum("...ij->...i", rates) + exits


def with_exit_state(moves: Array, leaves: Array) -> Array:
    """The stochastic matrix whose last state absorbs the probabilities `leaves`."""
    size = moves.shape[-1]
    matrix = np.zeros((*moves.shape[:-2], size + 1, size + 1))
    matrix[..., :size, :size] = moves
    matrix[..., :size, size] = leaves
    matrix[..., size, size] = 1
    return matrix


def stochastic_square(matrix: Array) -> Array:
    square = matrix @ matrix
    return square / square.sum(axis=-1, keepdims=True)


def uniformized(rates: Array, exits: Array, pace: float) -> Array:
    # The one subtraction: it changes a state's total rate by no more than a rounding of the largest.
    stays = np.diag(pace - total_rates(rates, exits))
    return with_exit_state((rates + stays) / pace, exits / pace)


def matrix_polynomials(rows: Array, step: Array, series: Array) -> Array:
    """rows @ Σ_j series[i, j] step^j for each i, in O(sqrt(terms)) products (Paterson and Stockmeyer, 1973)."""
    count, length = series.shape
    affordable = (2 * _WORK_FLOATS // max(rows.size, 1)).bit_length() - 1
    doublings = max(0, min((count * length).bit_length() // 2, affordable))
    powers, stride = np.empty((len(rows) << doublings, len(step))), step
    powers[: len(rows)] = rows
    for known in (len(rows) << doubling for doubling in range(doublings)):
        np.matmul(powers[:known], stride, out=powers[known : 2 * known])
        stride = stochastic_square(stride)
    powers = powers.reshape(1 << doublings, rows.size)
    blocks = np.zeros((count, length + -length % len(powers)))
    blocks[:, :length] = series
    blocks = blocks.reshape(count, -1, len(powers)).transpose(1, 0, 2)[::-1]
    total = np.zeros((count * len(rows), len(step)))
    for first in range(0, len(blocks), 8):  # several blocks share one pass over the powers
        group = blocks[first : first + 8]
        for part in (group.reshape(-1, len(powers)) @ powers).reshape(len(group), *total.shape):
            total = total @ stride + part
    return total.reshape(count, *rows.shape)
