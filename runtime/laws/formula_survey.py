"""Checks that a formula is a law, finds where it breaks, and tabulates its hazard between those times."""

import math
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.errors import LawError
from relc.runtime.laws.formula_values import (
    DECIMAL_KIT,
    DOUBLE_KIT,
    DOUBLE_ROUNDING,
    Rounded,
    as_decimals,
    decimals,
    hazard_of,
    hazards_near,
    run_formula,
)
from relc.runtime.laws.hazard_table import EXTINCT, HazardBranch
from relc.runtime.laws.quadrature import LONGEST_TIME

_MOST_CUTS = 60


class Cut(NamedTuple):
    time: float
    part: int  # which of the formula's watched parts is 0 there
    breaks: bool


class Survey:
    """One formula at one parameter point. Raises LawError, with the time at fault, if it is no law."""

    def __init__(self, kind: str, program: str, constants: Sequence[float]) -> None:
        self.kind, self.program, self.constants = kind, program, constants
        self.stretches: list[HazardBranch] = []
        self.cuts: list[Cut] = []
        self.end = math.inf
        with np.errstate(all="ignore"):
            # Dense where times are likely to lie, in any unit.
            grid = np.exp(np.unique(np.append(np.arange(-660.0, 576, 2), np.arange(-40, 50, 1 / 16))) + 0.01)
            if kind == "survival":
                self._require_start(float(self._run(np.zeros(1))[0].value.value[0]), 1e-9)
            self._tabulate(self._find_cuts(grid), grid)
            if kind == "survival":
                self._check_survival(grid)

    @cached_property
    def tail_index(self) -> float:
        value, power = self.stretches[-1].outer
        if self.end < math.inf or (self.stretches[-1].after >= EXTINCT and power > 1e-3):
            return math.inf
        return round(value, 12)

    @cached_property
    def mean(self) -> float:
        if self.tail_index <= 1:
            return math.inf
        total = 0.0
        for stretch in self.stretches:
            distances, weights = stretch.gauss_rule()
            distances, weights = np.append(distances, stretch.lows[0] / 2), np.append(weights, stretch.lows[0])
            total += float(weights @ np.exp(-stretch.cumulative(distances)))
        if self.tail_index < math.inf:
            rest = (stretch.cut + stretch.last) * math.exp(-stretch.after) / (stretch.outer[0] - 1)
            if stretch.outer[1] and rest > 1e-14 * total:
                raise LawError("the survival falls too slowly for its mean to be computed", self.kind)
            total += rest
        return total

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """Times close together, and the cumulative hazard at each."""
        rules = [(stretch, stretch.gauss_rule()[0][:: stretch.side]) for stretch in self.stretches]
        times = np.concatenate([stretch.cut + stretch.side * distances for stretch, distances in rules])
        return times, np.maximum.accumulate(np.concatenate([stretch.cumulative(d) for stretch, d in rules]))

    def _run(self, times: Array) -> Any:
        return run_formula(self.program, self.constants, times, DOUBLE_KIT)

    def _find_cuts(self, grid: Array) -> list[Cut]:
        """Inner parts come first, and their zeros join the grid: a part built on them may cross 0 twice nearby."""
        cuts: list[Cut] = []
        watched = self._run(grid)[1]
        for part in range(len(watched)):
            signs = _sure_signs(watched[part].part.value)
            known = np.flatnonzero(signs)
            changes = np.flatnonzero(np.diff(signs[known]))
            for low, high, sign in zip(
                grid[known[changes]], grid[known[changes + 1]], signs[known[changes]], strict=True
            ):
                while high - low > 4e-16 * high:
                    times = np.linspace(low, high, 257)
                    k = max(
                        1, int(np.argmin(np.append(self._run(times)[1][part].part.value.value[:-1] * sign > 0, False)))
                    )
                    low, high = times[k - 1], times[k]
                cut = Cut(float(self.exact_time(Cut(high, part, False))), part, watched[part].breaks)
                twin = next(
                    (k for k, other in enumerate(cuts) if math.isclose(other.time, cut.time, rel_tol=1e-13)), None
                )
                if twin is not None:
                    cuts[twin] = cuts[twin]._replace(breaks=cuts[twin].breaks or cut.breaks)
                elif len(cuts := [*cuts, cut]) > _MOST_CUTS:
                    raise LawError(f"the formula turns at more than {_MOST_CUTS} times, too many to integrate")
            if len(changes):
                near = [cut.time * (1 + side * 4.0 ** -np.arange(2, 22)) for cut in cuts for side in (-1, 1)]
                grid = np.unique(np.concatenate([grid, *near]))
                watched = self._run(grid)[1]
        return sorted(cuts)

    def exact_time(self, cut: Cut) -> Decimal:
        with decimals(70):
            return polished_zero(self.program, as_decimals(self.constants), cut, Decimal(cut.time), DECIMAL_KIT, 3)

    def _sample(self, anchor: Decimal, side: int, distances: Array) -> tuple[Array, bool]:
        values, is_cheap = hazards_near(self.kind, self.program, self.constants, anchor, side * distances)
        times = float(anchor) + side * distances
        if not np.isfinite(values).all():
            raise LawError(f"the {self.kind} has no value at t = {times[~np.isfinite(values)].max():.6g}")
        if values.min() < -1e-14:
            raise self._rising(times[values.argmin()])
        return values, is_cheap

    def _rising(self, time: float) -> LawError:
        return LawError(
            f"the {'survival rises' if self.kind == 'survival' else 'hazard is negative'} at t = {time:.4g}"
        )

    def _tabulate(self, cuts: list[Cut], grid: Array) -> None:
        formula = self._run(grid)[0]
        rates = np.nan_to_num(hazard_of(self.kind, formula).value * grid, nan=0.0)
        spent = np.cumsum(rates * np.gradient(np.log(grid)))
        is_past = spent > 0.5 if self.kind == "hazard" else formula.value.value + 0 * grid < 0.5
        typical = max(grid[is_past.argmax()], 1e-200) if is_past.any() else 1.0
        low, anchor, total = 0.0, Decimal(0), 0.0
        for cut in [*cuts, Cut(math.inf, 0, False)]:
            length = (cut.time - low) / 2
            middle = min(length, max(typical - low, low / 1024) / 2)
            self.stretches.append(HazardBranch(partial(self._sample, anchor, 1), low, 1, length, middle, total))
            if math.isinf(self.stretches[-1].head):
                raise LawError(
                    f"the hazard's integral is infinite just after t = {low:.6g}, so nothing outlasts that time"
                )
            if (total := self.stretches[-1].after) >= EXTINCT or math.isinf(length):
                break
            low, anchor = cut.time, self.exact_time(cut)
            self.stretches.append(HazardBranch(partial(self._sample, anchor, -1), low, -1, length, length, total))
            self.cuts.append(cut)
            if (total := self.stretches[-1].after) >= EXTINCT:
                self.end, self.cuts[-1] = low, cut._replace(breaks=True)
                return
        if (left := math.exp(-self.stretches[-1].cumulative(np.array([LONGEST_TIME]))[0])) > 1e-17:
            raise LawError(f"the survival never falls to 0: it is still {left:.4g} at t = {LONGEST_TIME:g}")

    def _check_survival(self, grid: Array) -> None:
        """The table was made from its slope alone, so the two agree only if it starts at 1 and never jumps."""
        times, hazards = self.curve
        chosen = (hazards < 5) & (times < self.end * 0.999)
        survival = self._run(times[chosen])[0].value
        ratios = survival.value * np.exp(hazards[chosen])
        is_sure = survival.error * DOUBLE_ROUNDING < 1e-12 * abs(survival.value)
        if is_sure.any():
            self._require_start(ratios[is_sure][0], 1e-11)
        if (jumps := is_sure & (abs(ratios - 1) > 1e-10)).any():
            raise LawError(f"the survival jumps near t = {times[chosen][jumps][0]:.4g}; write that as a `mixture`")
        later = grid[grid > self.end]
        if len(later) and (rises := _sure_signs(self._run(later)[0].value) > 0).any():
            raise LawError(f"the survival is 0 at t = {self.end:.6g} and rises again by {later[rises][0]:.4g}")

    def _require_start(self, start: float, tolerance: float) -> None:
        if abs(start - 1) > tolerance:
            raise LawError(f"the survival must start at 1, but at t = 0 it is {start:.12g}")


def polished_zero(program: str, constants: Any, cut: Cut, time: Any, kit: Any, steps: int) -> Any:
    """A cut's time in longer numbers, by Newton's method."""
    for _ in range(steps):
        try:
            value, slope = run_formula(program, constants, np.array([time]), kit)[1][cut.part].part
        except ZeroDivisionError:  # it has hit a pole exactly
            break
        if not slope.value[0] or not abs(step := value.value[0] / slope.value[0]) < time / 10**9:
            break
        time -= step
    return time


def _sure_signs(values: Rounded) -> Array:
    """0 where rounding may have decided the sign."""
    return np.where(abs(values.value) > 8 * DOUBLE_ROUNDING * values.error + 1e-300, np.sign(values.value), 0)
