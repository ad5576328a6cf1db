"""Marches on finer and finer grids, until two agree."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.chains.graphs import reachable
from relc.runtime.choice import EDGE, PATIENCE
from relc.runtime.errors import NotConverged, NumericError, OverBudget, TooMuchFill
from relc.runtime.process.process import RATE, Process
from relc.runtime.process.race import as_fraction, typical_time
from relc.runtime.progress import Report, task
from relc.runtime.transient.lattice import common_unit
from relc.runtime.transient.marching.cells import TimeGrid
from relc.runtime.transient.marching.kernel import oldest_age
from relc.runtime.transient.marching.march import March
from relc.runtime.transient.marching.regions import TALLY, regions, with_tally
from relc.runtime.transient.rewards import Rewards, Shares, counts_ends

_TARGET, _USELESS = 5e-9, 1e-3
_SAFETY = 10  # times the difference of two grids
_TERMS = (5, 7, 11)
_MOST_HALVINGS = 10
_FEWEST_CELLS, _MOST_CELLS = 8, 10**12  # the rounding of more would leave no digit
_NEGLIGIBLE = (1e-18, 1e-21, 1e-24, 1e-28, 1e-32, 1e-40, 1e-50, 1e-80, 1e-160, 1e-290)  # few, so that times share grids
_INVISIBLE = 1e-270  # an error that leaves a 0 exact, as far as doubles can tell


class MarchingProcess:
    """A process whose clocks are never held, and stop together."""

    def __init__(self, process: Process, rewards: Rewards) -> None:
        self._thrift = 1.0
        self._counts_ends = counts_ends(rewards)
        self._levels = np.unique(rewards[reachable(process.source, process.target, process.start > 0), RATE])
        process, sides = with_tally(process, rewards)
        self._regions = list(regions(process, sides))
        self._march = lru_cache(6)(lambda grid: March(self._regions, process.start, grid))
        laws = {law for region in self._regions for law in region.race.laws}
        # No cycle is shorter than a cell, so no two grids can agree by both missing its ripple.
        self._widest = as_fraction(min(filter(None, map(typical_time, laws)), default=1.0))
        self._lattice = common_unit(time for law in laws for time in law.breaks)

    def shares(self, t: float, is_cumulative: bool, budget: float) -> Shares:
        whole = t if is_cumulative else 1.0
        if len(self._levels) == 1 and not self._counts_ends:
            return Shares(whole * float(self._levels[0]), whole * float(1 - self._levels[0]), 0.0)
        best, obstacle = Shares(0.0, 0.0, math.inf), NumericError("the curve jumps or ripples too finely")
        with task("Stepping through time") as report:
            try:
                allowance = _Budget(budget / EDGE * self._thrift, report)
                for found in self._estimates(as_fraction(t), is_cumulative, allowance):
                    best = min(best, found, key=lambda shares: shares.error)
                    if best.error <= _TARGET * min(best.inside, best.outside):
                        break
            except (TooMuchFill, OverBudget) as failure:
                obstacle = failure
                self._thrift /= 2 if budget >= PATIENCE else 1  # or a sweep would wait as long at each of its points
        if not best.error <= _USELESS * (max(1, best.inside) if self._counts_ends else whole):
            raise type(obstacle)(
                f"time {t:g} is out of reach, since {obstacle}; `relc simulate` can estimate this measure"
            )
        return best

    def _estimates(self, time: Fraction, is_cumulative: bool, budget: "_Budget") -> Iterator[Shares]:
        earlier: Array | None = None
        negligible = _NEGLIGIBLE[0]
        for width, terms in self._resolutions(time):
            cell, rest = divmod(time, width)
            if cell > _MOST_CELLS:
                raise TooMuchFill(f"it is more than {_MOST_CELLS:.0e} steps away")
            march = self._march(self._grid(width, terms, negligible, cell + 1))
            budget.foresee(march.cost * (min(cell + 1, 2 * march.memory) - march.done))
            try:
                march.run(cell + 1, budget.spend)
            except NotConverged:
                continue
            sides, relative, lost = march.shares(cell, rest / width, is_cumulative)
            whole, sides = sides[:TALLY].sum(), sides[:TALLY]
            if self._counts_ends:
                ends, _, missed = march.shares(cell, rest / width, False)
                whole, lost = max(1, ends[TALLY]), missed * (1 + ends[TALLY]) + (lost if sides[0] else 0)
                sides = np.array([sides[0] + ends[TALLY], math.inf])
            side = int(np.argmin(sides))
            if earlier is not None:
                discretisation = _SAFETY * abs(sides[side] - earlier[side]) + lost
                error = float(discretisation + relative * abs(sides[side]))
                yield Shares(float(sides[0]), float(sides[1]), error if error > _INVISIBLE else 0.0)
                if discretisation < error / 2:
                    return
            earlier = sides
            allowed = _TARGET / 20 * abs(sides[side]) / (whole or 1.0) / (cell + 1)
            negligible = next((small for small in _NEGLIGIBLE if small <= min(allowed, negligible)), _NEGLIGIBLE[-1])

    def _resolutions(self, time: Fraction) -> Iterator[tuple[Fraction, int]]:
        """Widths of cells and numbers of terms. Kinks do no harm between cells, so they go there if that is cheap."""
        width = self._widest
        while _FEWEST_CELLS * width > (time or 1 / max(1.0, *(region.pace for region in self._regions))):
            width /= 2
        for halvings in range(_MOST_HALVINGS):
            if width <= 4 * self._lattice or 0 < time <= 256 * self._lattice:
                width = self._lattice / 2 ** max(0, math.ceil(math.log2(self._lattice / width)))
            yield from ((width, terms) for terms in (_TERMS[-1:] if halvings else _TERMS))
            width /= 2

    def _grid(self, width: Fraction, terms: int, negligible: float, cells: int) -> TimeGrid:
        """The same grid serves for all times that its longest period fits in."""
        grid = TimeGrid(width, terms, negligible, horizon=2 ** cells.bit_length())
        return grid._replace(horizon=max(oldest_age(region.race, grid) for region in self._regions))


class _Budget:
    def __init__(self, allowance: float, report: Report) -> None:
        self._left, self._report = allowance, report

    def foresee(self, cost: float) -> None:
        if cost > self._left:
            raise OverBudget("the steps to it would take too long")

    def spend(self, cost: float, progress: float) -> None:
        self._left -= cost
        self.foresee(0)
        self._report(progress)
