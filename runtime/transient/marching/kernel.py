"""The Markov renewal kernel of clocks that start together, by cell and by the number of uniformization jumps.

A period's possible ends, or causes, are each of its clocks and last the rates. Ages are measured in cells.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss

from relc.runtime.arrays import Array
from relc.runtime.errors import TooMuchFill
from relc.runtime.poisson import poisson_weights
from relc.runtime.process.race import Race, as_fraction
from relc.runtime.transient.marching import cells
from relc.runtime.transient.marching.cells import TimeGrid

_OCTAVES = 60  # towards a break, where a density may be unbounded
_MOST_WEIGHTS = 3e7


def oldest_age(race: Race, grid: TimeGrid) -> int:
    """The first whole age by which all but a negligible share of periods have ended. With no clock it is 1."""
    age = 1
    while age < grid.horizon and race.laws and _survival(race, age * grid.width) > grid.negligible:
        age += 1 + age // 16
    return min(age, grid.horizon)


def _survival(race: Race, time: Fraction) -> float:
    since = race.breaks[bisect_right(race.breaks, float(time)) - 1]
    return race.survival(since, float(time) - since)


class CellKernel:
    """With no clocks, a period lasts until the end of the cell."""

    def __init__(self, race: Race, pace: float, grid: TimeGrid) -> None:
        self._race, self._laws, self._grid, self._width = race, race.laws, grid, float(grid.width)
        self._pace = pace * self._width
        self.oldest = oldest_age(race, grid)
        self._breaks = {float(as_fraction(time) / grid.width): time for time in race.breaks}
        finest = race.finest / self._width
        # Shorter with more terms, so that comparing two grids also tests the quadrature.
        self._panel = min(1.0, 8 * min(finest, 6 / (self._pace or 1)) / grid.terms)
        self._rule = leggauss(2 * grid.terms + 8)
        nodes = len(self._rule[0]) * (self.oldest / self._panel + _OCTAVES)
        if max(nodes, self.oldest * (grid.terms + 1) ** 2) * self._most_jumps(self.oldest) > _MOST_WEIGHTS:
            raise TooMuchFill("too much can happen within one run of a clock")
        self.jumps = self._jumps_until(self.oldest)
        self.first_jumps = min(self.jumps, self._jumps_until(1))  # within one cell
        ended = sum(weights[:-1].sum() for _, _, weights in self._cells())
        leak = abs(1 - ended - _survival(race, self.oldest * grid.width))
        self.leak = leak if leak > 1e-12 else 0.0  # the chance that the quadrature misses, if more than rounding

    @cached_property
    def transfer(self) -> Array:
        """`[cause, cells later, jump, from, to]`."""
        terms = self._grid.terms
        transfer = np.zeros((len(self._laws) + 1, self.oldest + 1, self.jumps, terms + 1, terms + 1))
        for cell, ages, weights in self._cells():
            chances = self._poisson(ages, self.jumps)
            for later in (cell, cell + 1)[: 1 + (cell < self.oldest and bool(self._laws))]:
                moved = cells.delayed(terms, ages - later)
                transfer[:, later] += np.tensordot(weights[..., None] * chances, moved, (1, 0))
        return transfer

    @cached_property
    def carried(self) -> Array:
        """The same for what is left at the end of the cell, which starts the next as a point mass."""
        terms = self._grid.terms
        _, ages, weights = next(self._cells())
        carried = np.zeros((2, self.jumps, terms + 1, terms + 1))
        by_jump = weights[-1, :, None] / self._width * self._poisson(ages, self.jumps)
        carried[1, :, :-1, -1] = by_jump.T @ cells.densities_at(terms, 1 - ages)
        carried[1, :, -1, -1] = self._poisson(np.ones(1), self.jumps)[0]
        return carried

    def presence(self, place: Fraction, is_cumulative: bool) -> Array:
        """`[cells later, jump, from]`: the chance of running at a place in a cell, or its integral until then."""
        terms, offset = self._grid.terms, float(place)
        found = np.zeros((self.oldest + 1 if self._laws else 1, self.jumps, terms + 1))
        for cell, ages, weights in self._cells(offset):
            by_jump = (weights[-1, :, None] * self._poisson(ages, self.jumps)).T
            for later in range(cell, min(cell + 2, len(found))):
                if is_cumulative:
                    until, before = (cells.masses_until(terms, later + end - ages) for end in (offset, 0))
                    found[later] += by_jump @ (until - before)
                else:
                    found[later, :, :-1] += by_jump @ cells.densities_at(terms, later + offset - ages) / self._width
        if not is_cumulative:
            running = [_survival(self._race, (age + place) * self._grid.width) for age in range(len(found))]
            ages = np.arange(len(found), dtype=float) + offset
            found[..., -1] = np.array(running)[:, None] * self._poisson(ages, self.jumps)
        return found

    def _cells(self, offset: float = 0.0) -> Iterator[tuple[int, Array, Array]]:
        """Quadrature over each cell of age, cut at an offset: its number, the ages, and `[cause, age]`."""
        octaves = 2.0 ** -np.arange(_OCTAVES + 1 if self._laws else 0)
        for start, end in pairwise([*self._breaks, math.inf]):
            since = self._breaks[start]
            if start <= self.oldest and (atoms := self._race.atoms(since)).any():
                yield int(start), np.array([start]), atoms[:, None]
            if start >= self.oldest or not self._race.survival(since):
                return
            # Cuts are measured from the break, so that those close to it keep their digits.
            graded = octaves if self._race.continues else np.append(octaves, end - start - octaves[:32])
            for cell in range(int(start), math.ceil(min(end, self.oldest))):
                even = np.append(np.linspace(cell, cell + 1, math.ceil(1 / self._panel) + 1), cell + offset) - start
                edges = np.unique(np.clip(np.append(even, graded), max(even[0], 0), min(cell + 1, end) - start))
                radii = np.diff(edges)[:, None] / 2
                after = (edges[:-1, None] + radii * (1 + self._rule[0])).ravel()
                weights = self._race.densities(since, after * self._width)
                weights *= (radii * self._rule[1] * self._width).ravel()
                if self._laws and not edges[0]:
                    # The first panel is too short to matter but for its mass, which no polynomial rule finds.
                    weights[:-1, : len(self._rule[0])] = 0
                    weights[:-1, 0] = self._race.early(since, edges[1] * self._width)[:-1]
                if not self._race.continues and end <= cell + 1:  # nor need a formula's density have a bound at its end
                    until = self._breaks[end]
                    last = until - 2 * radii[-1, 0] * self._width
                    weights[:-1, -len(self._rule[0]) :] = 0
                    weights[:-1, -1] = self._race.early(last, until - last)[:-1]
                yield cell, np.maximum(start + after, math.nextafter(start, math.inf)), weights

    def _most_jumps(self, age: float) -> int:
        mean, depth = self._pace * age, -math.log(self._grid.negligible)
        return int(mean + math.sqrt(2 * mean * depth) + depth) if mean else 1  # Bernstein's inequality

    def _jumps_until(self, oldest: int) -> int:
        """So many jumps are outlasted by only a negligible share of periods, up to an age."""
        count = self._most_jumps(oldest)
        outlasting = np.zeros(count)
        for cell, ages, weights in self._cells():
            if cell == oldest:
                break
            outlasting += weights[-1] @ self._poisson(ages, count) * self._pace / self._width
        return min(count, 1 + int(np.count_nonzero(outlasting > self._grid.negligible)))

    def _poisson(self, ages: Array, count: int) -> Array:
        """`[age, jump]`."""
        return poisson_weights(self._pace * ages, max(count, self._most_jumps(float(ages.max()))))[:, :count]
