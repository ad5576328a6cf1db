"""A sparse chain that settles by Gauss-Seidel sweeps and, where those are slow, by multilevel aggregation.

Sweeps even out the errors of states that exchange much flow. Those states are merged into a smaller chain, which is
treated in the same way and then rescales them (Horton and Leutenegger, A multi-level solution algorithm for
steady-state Markov chains, 1994). Nothing is subtracted, so rare states keep their digits.
"""

from contextlib import suppress

import numpy as np

from relc.runtime.arrays import Array, Indices, Mask
from relc.runtime.chains.compiled_loops import Inflows
from relc.runtime.chains.jit import compiled
from relc.runtime.chains.orders import by_dissection
from relc.runtime.chains.sparse_elimination import EliminationPlan
from relc.runtime.errors import NumericError

FLOOR = 1e-300  # under every state's share, so that each has a flow to go by
_COARSEST = 300  # states
_STRONG = 0.25  # an edge is strong if it brings this share of its target's largest inflow
_INTERNAL = 2**32 - 1  # in place of the merged edge, for an edge within a group


class SweptChain:
    def __init__(self, edges: Inflows) -> None:
        """The edges are SPLIT."""
        self.edges, size = edges, len(edges.first) // 2
        self.time = self.amounts = np.full(size, FLOOR)
        self.cost = len(edges.source) + 6.0 * size + 30_000
        self._stay, self._other_half = np.empty((2, size))
        self._coarse: _Coarse | None = None
        self.rates_changed()

    def rates_changed(self) -> None:
        _mean_stays(self.edges.source, self.edges.weight, self._stay)

    def sweep(self, count: int) -> None:
        if self._coarse:
            self.smooth(1)
            self.time *= self._coarse.factors(self.time)
        self.smooth(1 if self._coarse else count)

    def smooth(self, count: int, pinned: int = -1) -> None:
        _sweep(*self.edges, self._stay, self.time, self._other_half, count, pinned)

    def scale(self, factors: Array | float) -> None:
        self.time *= factors

    def aggregate(self) -> None:
        self._coarse = None
        self._coarse = _Coarse(self.edges, self.time)

    def factors(self) -> Array:
        """What aggregation alone would multiply the times by."""
        assert self._coarse
        return self._coarse.factors(self.time)


class _Coarse:
    """The chain whose states are groups of another's."""

    def __init__(self, fine: Inflows, time: Array) -> None:
        self._fine, self._group = fine, _pairs(fine, time)
        self._merge(time)
        if len(self._chain.time) > _COARSEST:
            self._group = _pairs(self._chain.edges, self._chain.time)[self._group]
            self._merge(time)
        (first, source, _), size = self._chain.edges, len(self._chain.time)
        self._exact = None
        if _COARSEST < size < 0.9 * len(time):
            self._chain.aggregate()
        elif 1 < size <= _COARSEST:
            target = np.repeat(np.arange(2 * size) % size, np.diff(first))
            order = by_dissection(size, source, target, int(self._chain.time.argmax()))
            self._exact = EliminationPlan(source, target, order)
        # Two visits (a W-cycle) keep the convergence from slowing with each level, if they can be afforded.
        self._visits = 2 if len(source) < 0.4 * len(fine.source) else 1

    def _merge(self, time: Array) -> None:
        count, edges = int(self._group.max()) + 1, len(self._fine.source)
        members = np.argsort(self._group, kind="stable")
        first, (source, self._merged) = np.zeros(2 * count + 1, np.uint32), (np.empty(edges, np.uint32) for _ in "ab")
        self._merged.fill(_INTERNAL)
        _merge_edges(*self._fine[:2], self._group, members, first, source, self._merged, np.full(count, -1))
        self._chain = SweptChain(Inflows(first, source[: first[-1]].copy(), np.zeros(first[-1])))
        self._restrict(time)
        self._chain.smooth(3)  # until its own flows have settled a little, a weak edge can pass for a strong one

    def _restrict(self, time: Array) -> None:
        chain = self._chain
        _merge_rates(*self._fine[1:], time, self._group, self._merged, chain.time, chain.edges.weight, time.copy())
        chain.rates_changed()

    def factors(self, time: Array) -> Array:
        """What to multiply each state's time by, so that every group's inflow nears its outflow."""
        self._restrict(time)
        chain, before = self._chain, self._chain.time.copy()
        if self._exact:
            with suppress(NumericError):  # the sweeps have not yet reached them all
                chain.time[:] = self._exact.stationary(chain.edges.weight, may_reorder=False)
        elif len(before) > 1:
            for _ in range(self._visits):
                chain.sweep(1)
        return (np.maximum(chain.time / chain.time.max() * before.max(), FLOOR) / before).take(self._group)


def _pairs(edges: Inflows, time: Array) -> Indices:
    """Each state's group, numbered in the states' order."""
    leader = np.full(len(time), -1, dtype=np.int32)
    _match(*edges, time, leader, np.zeros(len(time), dtype=bool))
    return (np.cumsum(leader == np.arange(len(time)), dtype=np.uint32) - 1)[leader]


@compiled()
def _mean_stays(source: Indices, rate: Array, stay: Array) -> None:
    for state in range(len(stay)):
        stay[state] = FLOOR
    for edge in range(len(source)):
        stay[source[edge]] += rate[edge]
    for state in range(len(stay)):
        stay[state] = 1 / stay[state]


@compiled(fastmath={"contract"})
def _sweep(
    first: Indices, source: Indices, rate: Array, stay: Array, time: Array, other_half: Array, count: int, pinned: int
) -> None:
    """Passes forwards and backwards, after one that only fills `other_half`.

    Only the inflow from states already passed is summed. The rest has not changed since the pass the other way
    left it in `other_half`, which halves the work (Conrad and Wallach, 1977).
    """
    size, one = np.uint64(len(time)), np.uint64(1)
    for half in range(2 * count + 1):
        rows = first if half % 2 else first[size:]
        for step in range(size):
            state = np.uint64(step) if half % 2 else size - one - np.uint64(step)
            inflow = 0.0
            for edge in range(rows[state], rows[state + one]):
                inflow += rate[edge] * time[source[edge]]
            if half and state != pinned:
                updated = (inflow + other_half[state]) * stay[state]
                time[state] = updated if updated > FLOOR else FLOOR
            other_half[state] = inflow


@compiled()
def _match(first: Indices, source: Indices, rate: Array, time: Array, leader: Indices, has_joined: Mask) -> None:
    """Pairs each state with the free one that sends it most. If no strong one is free, it joins that of the most."""
    size = len(time)
    for state in range(size):
        if leader[state] >= 0:
            continue
        most, most_free, best, best_free = 0.0, 0.0, state, state
        for row in (state, size + state):
            for edge in range(first[row], first[row + 1]):
                other = int(source[edge])
                flow = time[other] / time[state] * rate[edge]
                if flow > most:
                    most, best = flow, other
                if flow > most_free and leader[other] < 0:
                    most_free, best_free = flow, other
        if most_free >= _STRONG * most:
            leader[state] = leader[best_free] = state
        elif has_joined[best]:  # or a whole line of states would become one
            leader[state] = state
        else:
            leader[state], has_joined[state] = leader[best], True


@compiled()
def _merge_edges(
    first: Indices,
    source: Indices,
    group: Indices,
    members: Indices,
    merged_first: Indices,
    merged_source: Indices,
    merged: Indices,
    latest: Indices,
) -> None:
    """Finds the SPLIT edges between groups, and which of them each edge becomes. `members` is sorted by group."""
    size, count = len(group), 0
    for half in range(2):
        for state in members:
            own = group[state]
            row = half * len(latest) + own
            for fine_row in (state, size + state):
                for edge in range(first[fine_row], first[fine_row + 1]):
                    other = group[source[edge]]
                    if other > own if half else other < own:
                        if latest[other] < merged_first[row]:
                            latest[other], merged_source[count] = count, other
                            count += 1
                        merged[edge] = latest[other]
            merged_first[row + 1] = count


@compiled(fastmath={"contract"})
def _merge_rates(
    source: Indices, rate: Array, time: Array, group: Indices, merged: Indices, total: Array, rates: Array, share: Array
) -> None:
    """Each group's total time, and its rates as the averages of its states'."""
    for k in range(len(total)):
        total[k] = 0.0
    for k in range(len(rates)):
        rates[k] = 0.0
    for state in range(len(time)):
        total[group[state]] += time[state]
    for state in range(len(time)):
        share[state] = time[state] / total[group[state]]
    for edge in range(len(source)):
        if merged[edge] != _INTERNAL:
            rates[merged[edge]] += share[source[edge]] * rate[edge]
