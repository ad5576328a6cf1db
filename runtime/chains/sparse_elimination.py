"""Sparse Grassmann-Taksar-Heyman elimination, by the multifrontal method (Liu, SIAM Review 34, 1992).

States that have the same later neighbours when their turn comes are eliminated together in a small dense matrix, a
front. The rates that remain among those neighbours wait on a stack for the parent front.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from relc.runtime.arrays import Array, Indices, totals
from relc.runtime.chains.compiled_loops import FALLING, inflows
from relc.runtime.chains.elimination import NEGLIGIBLE, OUT_OF_RANGE
from relc.runtime.chains.jit import compiled
from relc.runtime.errors import TooMuchFill, Unanswerable
from relc.runtime.progress import task

_MOST_FILL = 200_000_000
_MOST_COST = 1e11
_COST_A_CALL = 2e8  # between reports of progress, and chances for Ctrl-C
_PANEL = 32  # pivot rows, which stay in the cache while the others pass
_UNIT = 2.0**64  # a weight is a mantissa below this, times a power of it
_POWERS = np.append(_UNIT ** -np.arange(16.0), 0.0)
_UNDERFLOW = 1e-305


class EliminationPlan:
    """The plan for eliminating the states of an irreducible chain in some order. Its `cost` is in edges visited."""

    def __init__(self, source: Indices, target: Indices, order: Indices) -> None:
        self._edges, size = (source, target), len(order)
        position = np.empty(size, dtype=np.int32)
        position[order] = np.arange(size)
        ends = position[source], position[target]
        first, earlier, _ = inflows(size, np.minimum(*ends), np.maximum(*ends))
        parent, counts, place, spare = np.zeros((4, size), dtype=np.int64)
        if not _elimination_tree(first, earlier, parent, counts, place, spare, _MOST_FILL):
            raise TooMuchFill("eliminating its states would take too much memory")
        self._position = place[position].astype(np.int32)
        parent[place], counts[place] = place[parent], counts.copy()

        # Short runs of states may share a front at the price of a few zeros.
        zeros, states = counts[1:] + 1 - counts[:-1], np.arange(1, size)
        joins = (parent[:-1] == states) & (zeros <= np.where(states % 16, 2 + counts[1:] // 8, 0))
        self._starts = np.flatnonzero(np.concatenate([[True], ~joins, [True]]))
        pivots, rest = np.diff(self._starts), counts[self._starts[1:] - 1]
        widths, fronts = pivots + rest, np.arange(len(pivots))
        above = np.repeat(fronts, pivots)[parent[self._starts[1:] - 1]]
        self._children = inflows(len(fronts), fronts, above)[:2]
        waiting = np.cumsum(rest**2 - totals(above, rest.astype(float) ** 2, len(fronts)).astype(np.int64))
        self._stack_at, self._stack_size, self._widest = waiting - rest**2, waiting.max(), widths.max()
        self._members_at = np.append(0, np.cumsum(widths))
        self._back_at = np.append(0, np.cumsum(pivots * (widths + rest - 1) // 2))
        self._work = np.cumsum((widths**3.0 - rest**3.0) / 20 + 2 * widths**2.0 + 100 * pivots)
        self.cost = float(self._work[-1])
        if self.cost > _MOST_COST:
            raise TooMuchFill("eliminating its states would take too long")

    def stationary(self, rates: Array, may_reorder: bool = True) -> Array:
        """A multiple of the stationary vector, given each edge's rate or chance."""
        size, (source, target) = len(self._position), (self._position[ends] for ends in self._edges)
        edges = *inflows(size, source, target, rates, FALLING), *inflows(size, target, source, rates, FALLING)
        members, back = np.empty(self._members_at[-1], dtype=np.uint32), np.empty(self._back_at[-1])
        pivots = np.empty(size)
        factors = self._starts, self._members_at, members, self._back_at, back, pivots
        spare = np.empty(self._stack_size), np.empty(self._widest**2), np.zeros((2, size), dtype=np.uint32)
        arrays: tuple[Any, ...] = *factors, *edges, *self._children, self._stack_at, *spare
        stops = [*np.searchsorted(self._work, np.arange(0, self.cost, _COST_A_CALL)), len(self._work)]
        with task("Eliminating") as report:
            for begin, end in pairwise(stops):
                trapped = _eliminate(begin, end, *arrays)
                if trapped >= 0 and may_reorder:
                    # Its exits have underflowed, so it holds all the weight: let it be the state that stays.
                    del arrays, edges, factors, back, spare
                    order = np.argsort(np.where(self._position == trapped, size, self._position))
                    return EliminationPlan(*self._edges, order).stationary(rates, may_reorder=False)
                if trapped >= 0:
                    raise Unanswerable(OUT_OF_RANGE)
                report(self._work[end - 1] / self.cost)
        # The second time, with as much added to each inflow as could have underflowed.
        found, most = (_weights(factors, size, doubt) for doubt in (0.0, _UNDERFLOW))
        if not np.all(np.abs(most - found) <= 1e-12 * found + 1e-270):
            raise Unanswerable(OUT_OF_RANGE)
        return found[self._position]


def _weights(factors: tuple[Indices, Indices, Indices, Indices, Array, Array], size: int, doubt: float) -> Array:
    # Exponents are kept apart, since the weights may fall below the range of doubles and then rise again.
    mantissas, exponents = np.ones(size), np.zeros(size, dtype=np.int64)
    _substitute_back(*factors, doubt, _POWERS, mantissas, exponents, np.empty(size))
    weights = np.ldexp(mantissas, 64 * np.maximum(exponents - exponents.max(), -20))
    return weights / weights.max()


@compiled()
def _elimination_tree(
    first: Indices, earlier: Indices, parent: Indices, counts: Indices, place: Indices, spare: Indices, most: int
) -> bool:
    """For each state: its first later neighbour when its turn comes, how many it has, and its place in postorder."""
    size = len(parent)
    for state in range(size):
        spare[state] = parent[state] = state
        for edge in range(first[state], first[state + 1]):
            other = np.uint64(earlier[edge])
            while spare[other] != state:
                if parent[other] == other:
                    parent[other] = state
                spare[other] = state
                counts[other] += 1
                most -= 1
                other = np.uint64(parent[other])
        if most < 0:
            return False
    for state in range(size - 1):
        if parent[state] == state:  # underflow has split the chain, as this state's pivot will show
            parent[state] = size - 1
        place[parent[state]] += place[state] + 1  # for now, its descendants
    spare[size - 1] = size - 2  # the last free place below it
    for state in range(size - 2, -1, -1):
        descendants, place[state] = place[state], spare[parent[state]]
        spare[parent[state]] -= descendants + 1
        spare[state] = place[state] - 1
    return True


@compiled()
def _eliminate(
    begin: int,
    end: int,
    starts: Indices,
    members_at: Indices,
    members: Indices,
    back_at: Indices,
    back: Array,
    pivots: Array,
    first_in: Indices,
    sources: Indices,
    rates_in: Array,
    first_out: Indices,
    targets: Indices,
    rates_out: Array,
    first_child: Indices,
    children: Indices,
    stack_at: Indices,
    stack: Array,
    dense: Array,
    spare: Indices,
) -> int:
    """Notes the rates into each state from later ones in `back`. Returns a state whose pivot underflows, or -1."""
    local, mapped = spare[0], spare[1]
    for front in range(begin, end):
        own, low, high = members[members_at[front] : members_at[front + 1]], starts[front], starts[front + 1]
        width, count = len(own), high - low
        for k in range(count):
            own[k], local[low + k] = low + k, k
        for k in range(width * width):
            dense[k] = 0.0
        for state in range(low, high):
            for edge in range(first_in[state], first_in[state + 1]):
                count = _join(sources[edge], own, local, count)
                dense[local[sources[edge]] * width + state - low] += rates_in[edge]
            for edge in range(first_out[state], first_out[state + 1]):
                count = _join(targets[edge], own, local, count)
                dense[(state - low) * width + local[targets[edge]]] += rates_out[edge]
        for child in children[first_child[front] : first_child[front + 1]]:
            rest = members[members_at[child] + starts[child + 1] - starts[child] : members_at[child + 1]]
            for k in range(len(rest)):
                count = _join(rest[k], own, local, count)
                mapped[k] = local[rest[k]]
            for i in range(len(rest)):
                row, waiting = dense[mapped[i] * width :], stack[stack_at[child] + i * len(rest) :]
                for j in range(len(rest)):
                    row[mapped[j]] += waiting[j]
        count = high - low
        _eliminate_dense(dense, width, pivots[low:high])
        place = back_at[front]
        for k in range(count):
            if pivots[low + k] < NEGLIGIBLE and low + k < len(pivots) - 1:
                return low + k
            for i in range(k + 1, width):
                back[np.uint64(place)] = dense[np.uint64(i * width + k)]
                place += 1
        for i in range(count, width):
            row, waiting = dense[i * width + count :], stack[stack_at[front] + (i - count) * (width - count) :]
            for j in range(width - count):
                waiting[j] = row[j]
    return -1


@compiled()
def _join(state: int, members: Indices, local: Indices, count: int) -> int:
    if local[state] < count and members[local[state]] == state:
        return count
    members[count], local[state] = state, count
    return count + 1


@compiled(fastmath={"contract", "reassoc"})
def _eliminate_dense(dense: Array, width: int, pivots: Array) -> None:
    """A rate into a pivot is passed on by that state's row, which by then holds its chances of going to later ones."""
    for panel in range(0, len(pivots), _PANEL):
        stop = min(panel + _PANEL, len(pivots))
        for i in range(panel, width):
            k, last = panel, min(i, stop)
            while k < last:
                row, w = dense[i * width + k : (i + 1) * width], dense[k * width + k :]
                if k + 4 > last:
                    k, a, row, w = k + 1, row[0], row[1:], w[1:]
                    for j in range(len(row) if a else 0):
                        row[j] += a * w[j]
                    continue
                # Four pivots at a time, so that the row is read and written a quarter as often.
                x, y, z, a = w[width:], w[2 * width :], w[3 * width :], row[0]
                b = row[1] = row[1] + a * w[1]
                c = row[2] = row[2] + a * w[2] + b * x[2]
                d = row[3] = row[3] + a * w[3] + b * x[3] + c * y[3]
                k, row, w, x, y, z = k + 4, row[4:], w[4:], x[4:], y[4:], z[4:]
                for j in range(len(row) if a + b + c + d else 0):
                    row[j] += a * w[j] + b * x[j] + c * y[j] + d * z[j]
            if i < stop:
                row, leaving = dense[i * width + i + 1 : (i + 1) * width], 0.0
                for j in range(len(row)):
                    leaving += row[j]
                pivots[i] = leaving
                for j in range(len(row)):
                    row[j] /= leaving


@compiled()
def _substitute_back(
    starts: Indices,
    members_at: Indices,
    members: Indices,
    back_at: Indices,
    back: Array,
    pivots: Array,
    doubt: float,
    powers: Array,
    mantissas: Array,
    exponents: Indices,
    scaled: Array,
) -> None:
    for front in range(len(starts) - 2, -1, -1):
        own, place = members[members_at[front] : members_at[front + 1]], back_at[front + 1]
        count, known, top = starts[front + 1] - starts[front], len(own), -(2**60)
        for k in range(min(count, len(own) - 1) - 1, -1, -1):
            for i in range(k + 1, known):
                if exponents[own[i]] > top:
                    top, known = exponents[own[i]], len(own)
            for i in range(k + 1, known):  # the later states' weights, in units of the largest power among them
                scaled[i] = mantissas[own[i]] * powers[min(top - exponents[own[i]], len(powers) - 1)]
            known, place, inflow = k + 1, place - (len(own) - k - 1), doubt
            later, rates = scaled[k + 1 : len(own)], back[place:]
            for i in range(len(later)):
                inflow += later[i] * rates[i]
            exponent, pivot = top if inflow else -(2**60), pivots[own[k]]
            while pivot < 1 / _UNIT:
                pivot, exponent = pivot * _UNIT, exponent + 1
            while 0 < inflow < pivot:
                inflow, exponent = inflow * _UNIT, exponent - 1
            while _UNIT * pivot <= inflow < np.inf:
                inflow, exponent = inflow / _UNIT, exponent + 1
            mantissas[own[k]], exponents[own[k]] = inflow / pivot, exponent
