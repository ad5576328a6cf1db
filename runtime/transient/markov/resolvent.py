"""The resolvent of a large chain: where it is after an exponential time, given where it was.

It solves (diagonal - inflows) x = b, with `inflows[to, from]` the rates in units of that time's own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import diags_array, tril, triu
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from relc.runtime.arrays import Array
from relc.runtime.chains.graphs import connected_parts, sparse_matrix
from relc.runtime.errors import NotConverged
from relc.runtime.transient.markov.compiled_steps import residual, substitute

ACCURACY = 1e-12  # of a solve, in the scaled norm
_MOST_REFINEMENTS = 8
_MOST_ITERATIONS = 300
_SWEEPS, _DISAGGREGATIONS = 12, 3
_MOST_BASINS = 40_000


class Resolvent:
    """An iterative one gives up after `sweeps` over the chain in all."""

    def __init__(self, inflows: Any, sweeps: float) -> None:
        self._inflows, self._diagonal, self._sweeps = inflows.tocsr(), 1 + inflows.sum(axis=0), sweeps
        self.scale = np.ones(inflows.shape[0])

    def __call__(self, scaled: Array) -> Array:
        """The resolvent of a vector, with both multiplied by `scale`. Iterative refinement mends the solver's error."""
        given = scaled / self.scale
        solved = self._roughly(given)
        last = size = float(np.linalg.norm(solved * self.scale))
        for _ in range(_MOST_REFINEMENTS):
            change = self._roughly(self._residual(given, solved))
            solved += change
            step = float(np.linalg.norm(change * self.scale))
            if step * min(1, 10 * step / (last or 1)) <= ACCURACY * size:
                return solved * self.scale
            if not step < last / 4:
                break
            last = step
        raise NotConverged("the chain is too stiff for its resolvent")

    def forward(self, start: Array) -> Array:
        """The resolvent of a distribution: roughly, but even in its smallest entries. This is asked first."""
        raise NotImplementedError

    def backward(self, reward: Array) -> Array:
        """The same for the mean reward from each state."""
        raise NotImplementedError

    def _roughly(self, given: Array) -> Array:
        raise NotImplementedError

    def _residual(self, given: Array, solved: Array) -> Array:
        """Without the diagonal: a total rate rounded to a double would leak as much at each of very many jumps."""
        sums, inflows = np.zeros((len(given), 2)), self._inflows
        residual(inflows.indptr, inflows.indices, inflows.data, given, solved, sums)
        return sums[:, 0] + sums[:, 1]


class FactoredResolvent(Resolvent):
    """By sparse LU, for a narrow chain."""

    def forward(self, start: Array) -> Array:
        self._factors = _factored(diags_array(self._diagonal) - self._inflows)
        return np.abs(self._factors.solve(start))

    def backward(self, reward: Array) -> Array:
        return np.abs(self._factors.solve(reward, "T"))

    def _roughly(self, given: Array) -> Array:
        return self._factors.solve(given)


class SweptResolvent(Resolvent):
    """By BiCGSTAB (van der Vorst, 1992) on symmetric Gauss-Seidel, at half its cost (Eisenstat, 1981)."""

    def forward(self, start: Array) -> Array:
        self._splitting = _Splitting(self._inflows, self._diagonal)
        return self._with_small_entries(self._splitting, start)

    def backward(self, reward: Array) -> Array:
        return self._with_small_entries(_Splitting(self._inflows.T, self._diagonal), reward)

    def _with_small_entries(self, splitting: "_Splitting", given: Array) -> Array:
        solved = self._solved(splitting, given / given.max()) * given.max()
        return splitting.swept(given, np.where(solved < 1e-6 * solved.max(), 0, solved), 2 * _SWEEPS)

    def _roughly(self, given: Array) -> Array:
        return self._solved(self._splitting, given)

    def _solved(self, splitting: "_Splitting", given: Array) -> Array:
        def preconditioned(vector: Array) -> Array:
            back = splitting.downwards(vector)
            return back + splitting.upwards(vector - back)

        return splitting.downwards(self._iterated(preconditioned, splitting.upwards(given / self._diagonal), 1))

    def _iterated(self, operator: Callable[[Array], Array], right: Array, sweeps: int) -> Array:
        def scaled(vector: Array) -> Array:
            self._sweeps -= sweeps
            if self._sweeps < 0:
                raise NotConverged("the chain's resolvent would take too long")
            return operator(vector / self.scale) * self.scale

        right = right * self.scale
        if not (norm := float(np.linalg.norm(right))):
            return right
        # From 0, the first residual would be as sparse as a start is, which breaks the recurrence down.
        matrix, right = LinearOperator(self._inflows.shape, scaled, dtype=float), right / norm
        solved, status = bicgstab(matrix, right, right, rtol=1e-8, maxiter=_MOST_ITERATIONS)
        if status > 0:
            raise NotConverged("the chain's resolvent did not converge")
        return solved * norm / self.scale


class AggregatedResolvent(SweptResolvent):
    """For rates on many scales. The states that fastest exits join make a basin, and the chain of basins is factored.

    Their shapes come from aggregation and disaggregation (Koury, McAllister and Stewart, 1984).
    """

    def forward(self, start: Array) -> Array:
        edges, size = self._inflows.tocoo(), len(start)
        fastest = np.zeros(size)
        np.maximum.at(fastest, edges.col, edges.data)
        is_fastest = edges.data == fastest[edges.col]
        self._basin = basin = connected_parts(size, edges.col[is_fastest], edges.row[is_fastest])
        if (count := int(basin.max()) + 1) > _MOST_BASINS:
            raise NotConverged("the chain has too many basins")
        # The equations summed over each basin, without the fast flows within it, which would cancel.
        crossing = basin[edges.row] != basin[edges.col]
        source, target, rate = edges.col[crossing], edges.row[crossing], edges.data[crossing]
        entries = np.concatenate([np.ones(size), rate, -rate])
        rows, columns = basin[np.r_[:size, source, target]], np.r_[:size, source, source]
        self._summed = sparse_matrix(entries, rows, columns, (count, size))
        self._splitting, chances = _Splitting(self._inflows, self._diagonal), np.ones(size)
        for _ in range(_DISAGGREGATIONS):
            chances = self._splitting.swept(start, chances, _SWEEPS) + 1e-290
            self._shape = chances / np.bincount(basin, chances)[basin]
            self._factors = _factored(self._summed @ sparse_matrix(self._shape, np.arange(size), basin, (size, count)))
            chances = self._shape * np.abs(self._factors.solve(np.bincount(basin, start)))[basin]
        return self._splitting.swept(start, chances, _SWEEPS)

    def backward(self, reward: Array) -> Array:
        means = np.abs(self._factors.solve(np.bincount(self._basin, self._shape * reward), "T"))
        return _Splitting(self._inflows.T, self._diagonal).swept(reward, means[self._basin], _SWEEPS)

    def _roughly(self, given: Array) -> Array:
        none = np.zeros(len(given))
        return self._iterated(lambda vector: vector - self._cycle(none, vector), self._cycle(given, none), 5)

    def _cycle(self, given: Array, guess: Array) -> Array:
        guess = self._splitting.swept(given, guess, 1)
        lacking = np.bincount(self._basin, given) - self._summed @ guess
        return self._splitting.swept(given, guess + self._shape * self._factors.solve(lacking)[self._basin], 1)


class _Splitting:
    """The moves to later states and to earlier ones, for Gauss-Seidel sweeps."""

    def __init__(self, moves: Any, diagonal: Array) -> None:
        self._diagonal, moves = diagonal, diags_array(1 / diagonal) @ moves
        self._lower, self._upper = tril(moves, -1, "csr"), triu(moves, 1, "csr")

    def upwards(self, values: Array) -> Array:
        return _substituted(self._lower, values, True)

    def downwards(self, values: Array) -> Array:
        return _substituted(self._upper, values, False)

    def swept(self, given: Array, guess: Array, count: int) -> Array:
        given = given / self._diagonal
        for _ in range(count):
            guess = self.downwards(given + self._lower @ self.upwards(given + self._upper @ guess))
        return guess


def _substituted(triangle: Any, values: Array, is_lower: bool) -> Array:
    solved = np.empty(len(values))
    substitute(triangle.indptr, triangle.indices, triangle.data, values, is_lower, solved)
    return solved


def _factored(matrix: Any) -> Any:
    """An M-matrix needs no pivoting, and without it small entries keep their digits."""
    try:
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except (RuntimeError, MemoryError) as failure:
        raise NotConverged(f"the chain's resolvent could not be factored: {failure}") from None
