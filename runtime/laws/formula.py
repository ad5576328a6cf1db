"""Any law, from a formula for its survival or its hazard."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from relc.runtime.arrays import Array, Real
from relc.runtime.errors import LawError
from relc.runtime.laws.formula_survey import Survey, polished_zero
from relc.runtime.laws.formula_values import number_kit, run_formula
from relc.runtime.laws.hazard_table import HazardBranch
from relc.runtime.laws.law import Law, as_real

_survey_of = lru_cache(maxsize=1024)(Survey)


@dataclass(frozen=True)
class FormulaLaw(Law):
    """Any other law, by a formula in the time t for its survival or its hazard."""

    kind: str
    program: str  # the formula in postfix
    constants: tuple[Any, ...]

    family = "law"
    signatures = (("survival",), ("hazard",))
    domains = {"survival": "formula", "hazard": "formula"}  # noqa: RUF012
    is_elementwise = False

    @classmethod
    def define(cls, xp: Any, **given: Any) -> Law:
        ((kind, (program, constants)),) = given.items()
        return cls(kind, program, tuple(constants))

    @classmethod
    def check(cls, **given: Any) -> None:
        ((kind, (program, constants)),) = given.items()
        try:
            if not all(np.isfinite(constant).all() for constant in constants):
                raise LawError("a number in the formula is infinite")
            cls(kind, program, tuple(constants))._at_each_point(lambda survey: survey.end)
        except LawError as failure:
            raise LawError(str(failure), kind) from None

    def mean_in(self, xp: Any) -> Any:
        return xp.from_double(self._at_each_point(lambda survey: survey.mean))

    def log_densities_in(self, xp: Any, times: list[Any]) -> list[Any]:
        def formula(points: list[Any]) -> Any:
            kit, is_survival = number_kit(xp.exp, xp.log, xp.power), self.kind == "survival"
            value, slope = run_formula(self.program, self.constants, np.array(points), kit, is_survival)[0]
            return np.broadcast_to(-slope.value if is_survival else value.value, len(points))

        logs = [xp.log(max(value, 0)) for value in formula(times)]
        if self.kind == "survival":
            return logs
        # The hazard's integral from each time to the next: every point of a Gauss rule gains three digits.
        doubles = np.array(times, dtype=float)
        sizes = np.exp(np.array(logs, dtype=float))[1:] * (np.diff(doubles) + 1e-15 * doubles[1:])
        counts = np.log10(np.clip(sizes * 3.18e20, 10, 1e21)) // 3 + 1
        rules = [
            [(a + (b - a) * x, (b - a) * weight) for x, weight in xp.gauss_legendre(int(count))]
            for (a, b), count in zip(pairwise(times), counts, strict=True)
        ]
        hazards = iter(formula([time for rule in rules for time, _ in rule]))
        totals = accumulate((sum(weight * next(hazards) for _, weight in rule) for rule in rules), initial=0)
        return [log - total for log, total in zip(logs, totals, strict=True)]

    def breaks_in(self, xp: Any) -> list[Any]:
        kit, cuts = number_kit(xp.exp, xp.log, xp.power), [cut for cut in self._survey.cuts if cut.breaks]
        return [polished_zero(self.program, self.constants, cut, xp.from_double(cut.time), kit, 8) for cut in cuts]

    @property
    def tail_index(self) -> Real:
        return self._at_each_point(lambda survey: survey.tail_index)

    @property
    def support(self) -> tuple[float, float]:
        stretches = self._survey.stretches
        return max(each.cut for each in stretches if each.side > 0 and not each.before), self._survey.end

    @property
    def breaks(self) -> tuple[float, ...]:
        return tuple(cut.time for cut in self._survey.cuts if cut.breaks)

    @property
    def landmarks(self) -> tuple[float, ...]:
        times, hazards = self._survey.curve
        median = float(times[min(int(np.searchsorted(hazards, math.log(2))), len(times) - 1)])
        return median, *(cut.time for cut in self._survey.cuts if cut.time >= self.support[0])

    @property
    def finest_detail(self) -> float:
        """A narrow peak shows in the table as short panels."""
        spans = [
            (stretch.lows * stretch.widths)[(stretch.widths < 0.2) & (hazards > 1e-12) & (hazards < 25)]
            for stretch in self._survey.stretches
            for hazards in [stretch.cumulative(stretch.lows)]
        ]
        return float(np.concatenate(spans).min(initial=super().finest_detail))

    @property
    def continues(self) -> bool:
        return not self.breaks

    def log_density(self, t: Real, origin: float = 0.0) -> Array:
        def read(stretch: HazardBranch, distances: Array) -> Array:
            distances = np.clip(distances, 1e-307, 1e300)
            return np.nan_to_num(
                stretch.log_hazard(distances) - stretch.cumulative(distances), False, -math.inf, None, -math.inf
            )

        return self._read(read, t, origin, -math.inf, -math.inf)

    def log_survival(self, t: Real, origin: float = 0.0) -> Array:
        return -self._read(HazardBranch.cumulative, t, origin, 0.0, math.inf)

    def time_at_hazard(self, hazard: Array) -> Array:
        return self._inverse(hazard, 4)

    def sample(self, rng: "np.random.Generator", count: int) -> Array:
        return self._inverse(rng.standard_exponential(count), 1)

    def _inverse(self, hazard: Array, steps: int) -> Array:
        """Newton's method, from between two neighbouring points of the table."""
        times, hazards = self._survey.curve
        wanted = np.atleast_1d(hazard)
        above = np.searchsorted(hazards, wanted).clip(1, len(times) - 1)
        found = np.interp(wanted, hazards, times)
        with np.errstate(all="ignore"):
            for _ in range(steps):
                step = (self.log_survival(found) + wanted) * np.exp(
                    -self._read(HazardBranch.log_hazard, found, 0.0, 0.0, 0.0)
                )
                found = np.clip(found + np.nan_to_num(step), times[above - 1], times[above])
        if (outside := (wanted <= hazards[0]) | (wanted > hazards[-1])).any():
            found[outside] = super().time_at_hazard(wanted[outside])
        return found.reshape(np.shape(hazard))

    def _read(
        self, read: Callable[[HazardBranch, Array], Array], t: Real, origin: float, early: float, late: float
    ) -> Array:
        if self.batch:
            times = np.broadcast_to(t, self.batch)
            return np.array([self._at(k)._read(read, time, origin, early, late) for k, time in enumerate(times)])
        times, stretches = np.asarray(t, dtype=float).ravel(), self._survey.stretches
        starts = [each.cut - origin - (each.length if each.side < 0 else 0) for each in stretches]
        which = np.searchsorted([*starts, self._survey.end - origin], times, side="right") - 1
        values = np.where(which < 0, early, late)
        with np.errstate(all="ignore"):
            for number, stretch in enumerate(stretches):
                if (chosen := which == number).any():
                    values[chosen] = read(stretch, np.maximum(stretch.side * (origin - stretch.cut + times[chosen]), 0))
        return values.reshape(np.shape(t))

    def _at(self, point: int) -> "FormulaLaw":
        return FormulaLaw(self.kind, self.program, tuple(np.take(each, point, mode="clip") for each in self.constants))

    def _at_each_point(self, read: Callable[[Survey], float]) -> Real:
        with np.errstate(all="ignore"):
            values = [read(self._at(point)._survey) for point in range(math.prod(self.batch))]
        return as_real(np.reshape(values, self.batch))

    @property
    def _survey(self) -> Survey:
        return _survey_of(self.kind, self.program, tuple(map(float, self.constants)))
