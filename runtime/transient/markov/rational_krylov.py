"""Long times in a large stiff chain, by Arnoldi's method on the resolvent. Its cost does not grow with rate × time.

See van den Eshof and Hochbruck, Preconditioning Lanczos approximations to the matrix exponential, SIAM Journal on
Scientific Computing 27 (2006). The states are scaled by how much each bears on the answer, so that a rare one keeps
its digits.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.linalg import expm, schur, solve_triangular
from scipy.sparse.csgraph import dijkstra

from relc.runtime.arrays import Array
from relc.runtime.chains.graphs import sparse_matrix
from relc.runtime.errors import NotConverged, NumericError
from relc.runtime.process.process import Process
from relc.runtime.progress import task
from relc.runtime.transient.markov.resolvent import (
    ACCURACY,
    AggregatedResolvent,
    FactoredResolvent,
    Resolvent,
    SweptResolvent,
)
from relc.runtime.transient.rewards import Rewards, Shares, both_sides

_GOAL, _USELESS = 1e-9, 1e-4
_SAFETY = 10  # times the changes that the last vectors made
_SHIFT = 16  # over the next power of two above the time
_STRIDE, _MOST_VECTORS, _MOST_FLOATS = 3, 150, 2e8
_CHEAP, _USUAL_SWEEPS, _BUDGET = 2e8, 500, 2e10  # edges visited in half a second; of an iteration; in half a minute
_SMALLEST = 1e-250


class KrylovChain:
    def __init__(self, process: Process, rewards: Rewards) -> None:
        moves = process.with_edges(process.source != process.target)
        self._inflows = sparse_matrix(moves.weight, moves.target, moves.source, (process.size,) * 2)
        self._start, self._sides = process.start, both_sides(rewards)
        self._fastest = float(self._inflows.sum(axis=0).max())
        self._sweep = self._inflows.nnz + 4 * process.size  # its cost, in edges visited
        # The most states at one distance from the start are about the size of the dense part of an elimination.
        distances = dijkstra(self._inflows.T, indices=int(np.argmax(process.start)), unweighted=True)
        self._factoring = float(np.bincount(distances[np.isfinite(distances)].astype(int)).max()) ** 3
        self._failed: dict[type[Resolvent], int] = {}  # at which octave, or a sweep would wait at each of its points
        self._space: Callable[..., _Space] = lru_cache(1)(self._new_space)

    def shares(self, t: float, is_cumulative: bool) -> Shares:
        if not 1 <= self._fastest * t <= 1e15:
            raise NumericError("a rate times the time is beyond the range of the resolvent")
        octave = math.frexp(t)[1]
        for kind in self._kinds(t):
            if self._failed.get(kind) != octave:
                with suppress(NotConverged), np.errstate(all="ignore"):
                    return self._converged(self._space(kind, octave), t, is_cumulative)
                self._failed[kind] = octave
        raise NumericError("the chain is too wide and stiff for its resolvent")

    def _kinds(self, t: float) -> list[type[Resolvent]]:
        if self._factoring <= max(_CHEAP, _USUAL_SWEEPS * self._sweep):
            return [FactoredResolvent]
        iterated: list[type[Resolvent]] = [SweptResolvent, AggregatedResolvent]
        return [*iterated, FactoredResolvent] if self._factoring <= self._allowance(t) else iterated

    def _allowance(self, t: float) -> float:
        """Edges to visit: so many take less time than uniformization would."""
        return min(_BUDGET, self._fastest * t * self._sweep / 8)

    def _new_space(self, kind: type[Resolvent], octave: int) -> "_Space":
        shift = _SHIFT / 2.0**octave
        resolvent = kind(self._inflows * (1 / shift), self._allowance(2.0**octave) / self._sweep)
        return _Space(resolvent, shift, self._start, self._sides)

    def _converged(self, space: "_Space", t: float, is_cumulative: bool) -> Shares:
        best, found = Shares(0.0, 0.0, math.inf), []
        most = int(min(_MOST_VECTORS, _MOST_FLOATS / len(self._start)))
        with task("Projecting through time") as report:
            for count in range(max(_STRIDE, space.count - 2 * _STRIDE), most + 1, _STRIDE):
                sides, floors = space.sides(count, t, is_cumulative)
                found.append(sides)
                side = int(np.argmin(sides))
                if len(found) < 3:
                    continue
                change = _SAFETY * max(abs(sides[side] - earlier[side]) for earlier in found[-3:-1])
                leak = abs(sides.sum() / (t if is_cumulative else 1) - 1)
                floor = floors[side] + leak * abs(sides[side])
                if change + floor < best.error:
                    best = Shares(float(sides[0]), float(sides[1]), float(change + floor))
                if change <= max(_GOAL * sides[side], floor):
                    break
                report(count / most)
        if not best.error <= _USELESS * min(best.inside, best.outside):
            raise NumericError("the projection did not converge")
        return best


class _Space:
    """An orthonormal basis of the start, its resolvent, the resolvent of that, and so on."""

    def __init__(self, resolvent: Resolvent, shift: float, start: Array, sides: Array) -> None:
        chances = resolvent.forward(start)
        worth = resolvent.backward(1 / np.maximum(sides @ chances, _SMALLEST) @ sides)
        # In this norm the chain grows no faster than exp(shift × t), and so neither does its projection.
        resolvent.scale = np.sqrt(1 + worth) / np.sqrt(np.maximum(chances, _SMALLEST))
        self._resolvent, self._shift, self._sides = resolvent, shift, sides / resolvent.scale
        self._norm = float(np.linalg.norm(start * resolvent.scale))
        self._basis = np.empty((int(min(_MOST_VECTORS, _MOST_FLOATS / len(start))) + 1, len(start)))
        self._basis[0] = start * resolvent.scale / self._norm
        self._hessenberg = np.zeros((len(self._basis),) * 2)
        self._seen = [self._sides @ self._basis[0]]
        self.count, self._is_whole = 0, False

    def sides(self, count: int, t: float, is_cumulative: bool) -> tuple[Array, Array]:
        """From so many vectors: the two sides, and the error in each that no more vectors would mend."""
        while self.count < count and not self._is_whole:
            self._extend()
        count = min(count, self.count)
        # scipy keeps the diagonal of a triangular exponential exact, however far apart the rates are.
        triangle, turn = schur(self._hessenberg[:count, :count], "complex")
        exponent = np.zeros((count + 1, count + 1), dtype=complex)
        exponent[:-1, :-1] = self._shift * t * (np.eye(count) - solve_triangular(triangle, np.eye(count)))
        exponent[:-1, -1] = start = turn[0].conj()
        moved = expm(exponent)
        reached = (turn @ (moved[:-1, -1] if is_cumulative else moved[:-1, :-1] @ start)).real
        seen = np.array(self._seen[:count]) * self._norm * (t if is_cumulative else 1)
        size = max(float(np.linalg.norm(reached)), float(np.linalg.norm(self._hessenberg[:, 0])))
        return reached @ seen, _SHIFT * ACCURACY * size * np.linalg.norm(seen, axis=0)

    def _extend(self) -> None:
        known, column = self._basis[: self.count + 1], self._hessenberg[:, self.count]
        vector = self._resolvent(known[-1])
        for _ in range(2):  # Gram-Schmidt needs a second pass
            overlaps = known @ vector
            vector -= overlaps @ known
            column[: len(known)] += overlaps
        self.count += 1
        column[self.count] = np.linalg.norm(vector)
        self._is_whole = column[self.count] <= 1e-15 * np.linalg.norm(column)
        self._basis[self.count] = vector / column[self.count]
        self._seen.append(self._sides @ self._basis[self.count])
