"""A large Markov chain, for the two methods that find its stationary vector.

Elimination is exact however stiff the chain, but fills in where it is wide. There, iteration does well.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from relc.runtime.arrays import Array, Indices
from relc.runtime.chains.aggregation import FLOOR, SweptChain
from relc.runtime.chains.compiled_loops import SPLIT, inflows
from relc.runtime.chains.gauss_seidel import iterate
from relc.runtime.chains.orders import by_dissection, by_minimum_degree
from relc.runtime.chains.searches import hubs, levels
from relc.runtime.chains.sparse_elimination import EliminationPlan
from relc.runtime.choice import EDGE, LOAD_SCIPY, LONGEST_WAIT
from relc.runtime.errors import TooMuchFill, Unanswerable

_WIDE = 8000  # states at one distance from the start; beyond this, elimination is out of the question
_ROUGH_GUESS = 15.0  # seconds: a guess from the width can be far too high, so a plan is made after this at the latest


class LargeChain:
    def __init__(self, size: int, source: Indices, target: Indices, weight: Array, root: int) -> None:
        self._size, self._edges, self._weight, self._root = size, (source, target), weight, root
        self._plan: EliminationPlan | None = None

    def iterated(self, budget: float) -> tuple[Array, float]:
        """With its relative error. A later call goes on from where this one stopped."""
        error = iterate(swept := self._swept, budget)
        return np.where(swept.time > 1e20 * FLOOR, swept.time, 0), error

    def elimination_costs(self, iteration_cost: float) -> Iterator[float]:
        """Ever better estimates, each dearer to make than the last. After them all, there is a plan."""
        width, has_few_edges = self._width(), len(self._weight) <= 2.5 * self._size  # as a queue or a tree has
        if not has_few_edges:
            yield min(EDGE * width**3 / 4 if width else 2 * iteration_cost, _ROUGH_GUESS)
        if width <= _WIDE or has_few_edges:
            self._swept.smooth(4)
            self._consider(by_dissection(self._size, *self._edges, int(self._swept.time.argmax())))
            if not self._plan and not has_few_edges:
                yield LONGEST_WAIT  # with many edges the other order can take very long to find
            if not self._plan or (has_few_edges and EDGE * self._plan.cost > LOAD_SCIPY + iteration_cost):
                self._consider(by_minimum_degree(self._size, *self._edges))
        if not self._plan:
            raise TooMuchFill("the chain is too wide to eliminate, and no iteration served; `relc simulate` may")
        yield EDGE * self._plan.cost

    def eliminated(self) -> Array:
        assert self._plan
        del self._swept  # to make room
        try:
            return self._plan.stationary(self._weight)
        except Unanswerable:  # which rates underflow depends on the order
            self._plan = None
            self._consider(by_minimum_degree(self._size, *self._edges))
            if not self._plan:
                raise
            return self._plan.stationary(self._weight)

    @cached_property
    def _swept(self) -> SweptChain:
        chain = SweptChain(inflows(self._size, *self._edges, self._weight, SPLIT))
        chain.time[self._root] = 1.0
        chain.smooth(1, pinned=self._root)
        return chain

    def _width(self) -> int:
        """The most states at one distance from the root: about the size of the largest front. 0 if unknown."""
        first, source, _ = self._swept.edges
        is_hub = hubs(first, self._size)
        start = is_hub.argmin() if is_hub[self._root] else self._root
        found, width = levels(first, source, is_hub, np.array([start]), _WIDE)
        return width if width > _WIDE or len(found) > self._size / 2 else 0

    def _consider(self, order: Indices) -> None:
        with suppress(TooMuchFill):
            plan = EliminationPlan(*self._edges, order)
            self._plan = min(self._plan or plan, plan, key=lambda plan: plan.cost)
