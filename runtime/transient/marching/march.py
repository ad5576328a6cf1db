"""The Markov renewal equations on one grid, solved cell by cell for the flow of fresh entries into each state.

Once every state's flow has changed by one factor from cell to cell, for as long as a period lasts, it always will.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.errors import NotConverged
from relc.runtime.transient.marching.cells import TimeGrid, mass
from relc.runtime.transient.marching.convolution import Convolution
from relc.runtime.transient.marching.regions import TALLY, Region

_GOAL, _FLOOR = 1e-10, 2e-14  # for the drift still to come, and what rounding leaves of one cell's
_ROUNDING = 1e-15  # in each cell
_MOST_ROUNDS = 80


class March:
    def __init__(self, regions: list[Region], start: Array, grid: TimeGrid) -> None:
        self._grid, self._start = grid, start
        self._absorbing = np.zeros((3, len(start)))  # by side
        for region in filter(lambda region: region.is_absorbing, regions):
            self._absorbing[:, region.states] = region.sides
        self._is_live = self._absorbing.sum(axis=0) == 0
        self._convolutions = [Convolution(region, grid, self._is_live) for region in regions]
        self.memory = 1 + max(part.kernel.oldest for part in self._convolutions)  # in cells
        self.cost = sum(part.cost + 2 * part.cost_at_once for part in self._convolutions)  # of a cell, at least
        self._entries = np.zeros((len(start), grid.terms + 1))
        self._totals = [np.zeros((2, 3))]  # before each cell and by side: the chance absorbed, and the time spent
        self._drifts: list[float] = []
        self._resting = 0  # the cells for which the drift has been at its floor
        self._factor = 1.0  # by which the last cell's entries exceed the one's before
        self._busiest = 1.0  # the most periods that have started in one cell
        self._presence = lru_cache(3)(self._presences)

    @property
    def done(self) -> int:
        return len(self._drifts)

    def run(self, needed: int, spend: Callable[[float, float], None]) -> None:
        """Goes on until so many cells are known, or follow by formula. It tells `spend` each cost and its progress."""
        while self.done < needed and self._drift > _GOAL / (needed - self.done) and self._resting <= self.done / 5:
            cost = self._advance()
            by_settling = math.log(min(1, max(self._drift, _FLOOR))) / math.log(_FLOOR)
            spend(cost, max(self.done / needed, by_settling))

    def shares(self, cell: int, place: Fraction, is_cumulative: bool) -> tuple[Array, float, float]:
        """The mean of each side, or its integral; its relative error; and the most that was lost."""
        last = min(cell, self.done - 1)
        within, (absorbed, spent) = self._within(last, place, is_cumulative), self._totals[last]
        relative = 1e-13 + _ROUNDING * self.done
        if cell > last:
            factor, absorbed, spent = self._after(last, cell - last)
            within, relative = factor * within, relative + (self._drift + _ROUNDING / 4) * (cell - last)
        leak = max(part.kernel.leak for part in self._convolutions)
        lost = (4 * self._grid.negligible + leak) * self._busiest * (cell + 1)
        if not is_cumulative:
            return absorbed + within, relative, lost
        sides = spent + absorbed * float(place * self._grid.width) + within
        return sides, relative, lost * float((cell + place) * self._grid.width)

    @property
    def _drift(self) -> float:
        return max(self._drifts[-self.memory :]) if self.done > self.memory else math.inf

    def _advance(self) -> float:
        due = np.zeros_like(self._entries)
        if not self.done:
            due[:, -1] = self._start
        for part in self._convolutions:
            part.add_due(due)
        entries, rounds = self._solved(due)
        for part in self._convolutions:
            part.admit(entries)
        absorbed, spent = self._totals[-1]
        spent = spent + absorbed * float(self._grid.width) + self._within(self.done, Fraction(1), True)
        self._totals.append(np.array([absorbed + self._absorbing @ mass(entries), spent]))
        self._drifts.append(self._measure_drift(entries))
        self._resting = self._resting + 1 if self._drift < _FLOOR else 0
        self._entries, self._busiest = entries, max(self._busiest, float(mass(entries).sum()))
        return sum(part.cost + rounds * part.cost_at_once for part in self._convolutions) + 8 * rounds * due.size

    def _solved(self, due: Array) -> tuple[Array, int]:
        """The present cell's entries, some of which cause others, and the rounds of iteration that it took."""
        entries = self._entries * self._is_live[:, None] * min(self._factor, 1)
        for rounds in range(1, _MOST_ROUNDS):
            guess, entries = entries, due.copy()
            for part in self._convolutions:
                part.add_at_once(guess, entries)
            if self._distance(entries, guess) < _FLOOR / 4:
                return entries, rounds
        raise NotConverged("clocks start too often within a cell")

    def _measure_drift(self, entries: Array) -> float:
        before, now = (float(mass(flows)[self._is_live].sum()) for flows in (self._entries, entries))
        earlier, self._factor = self._factor, now / before if before > 0 else 0.0
        if max(before, now) < self._grid.negligible:
            return 0.0
        return max(self._distance(entries, self._factor * self._entries), abs(self._factor - earlier))

    def _distance(self, first: Array, second: Array) -> float:
        """The largest difference relative to a state's own flow, beyond a negligible one."""
        ones, slack = np.ones(first.shape[1]), self._grid.negligible / len(first)
        excess = np.abs(first - second) @ ones / len(ones) - slack
        return max(0.0, float((excess / (np.abs(first) @ ones + slack)).max()))

    def _presences(self, place: Fraction, is_cumulative: bool) -> list[Array]:
        return [part.kernel.presence(place, is_cumulative) for part in self._convolutions]

    def _within(self, cell: int, place: Fraction, is_cumulative: bool) -> Array:
        """The same as `shares`, but only of what was not absorbed before the cell, and from its start."""
        pairs = zip(self._convolutions, self._presence(place, is_cumulative), strict=True)
        return np.sum([part.weighed(cell, presence) for part, presence in pairs], axis=0)

    def _after(self, last: int, count: int) -> tuple[float, Array, Array]:
        """So many cells after the last, once settled: the factor on its flows, and the totals."""
        arriving, live = self._absorbing @ mass(self._entries), self._within(last, Fraction(0), False)[:TALLY].sum()
        # A slow decay is known far better from what is absorbed than from the flows' ratio.
        loss = arriving[:TALLY].sum() / live if self._factor > 0.9 and live > 0 else 1 - self._factor
        step = np.eye(7)
        step[:, 0] = 1 - loss, *arriving, *self._within(last, Fraction(1), True)
        step[[4, 5, 6], [1, 2, 3]] = float(self._grid.width)
        after = np.linalg.matrix_power(step, count) @ np.append(1.0, self._totals[last])
        return float(after[0]), after[1:4], after[4:]
