"""Measures over time, with clocks of different ages.

A wait that begins at a known time ends on a known date, and there the unknowns jump. Between dates they move smoothly.
"""

import math
from collections import defaultdict
from fractions import Fraction
from functools import lru_cache, partial

import numpy as np

from relc.runtime.ages.equations import Axes, ForwardEquations
from relc.runtime.ages.propagation import Propagation
from relc.runtime.ages.refinement import ROUNDING, Refinement, require_settled
from relc.runtime.ages.rhythms import Rhythms
from relc.runtime.ages.spans import END
from relc.runtime.ages.unrolling import unroll
from relc.runtime.arrays import Array, Mask
from relc.runtime.errors import NumericError
from relc.runtime.problems import TimeValue
from relc.runtime.process.process import Process
from relc.runtime.process.race import as_fraction

MAX_DATES = 20_000
_NEGLIGIBLE = 1e-60  # the chance below which a calendar is no longer followed


class OverTime:
    """The mean of a reward by state and by edge, at a time or up to it."""

    def __init__(self, process: Process, reward: Array | Mask, moves: Array | None) -> None:
        aged, origin, fired, other_orders = unroll(process, is_dated=True)
        self._rhythms = Rhythms(process)
        self._process, self._refinement = aged, Refinement(process, aged, self._rhythms)
        self._by_state, self._by_edge = reward[origin].astype(float), np.zeros(len(aged.source))
        if moves is not None:
            self._by_edge = fired @ moves
            for other, tie in other_orders:
                if not np.allclose(other @ moves, self._by_edge, rtol=1e-11, atol=0):
                    raise tie
        self._is_share = moves is None and reward.max() <= 1
        dated = [clock == END and aged.ages[age].span.is_dated for age, clock in aged.triggers]
        self._is_jump = np.array([*dated, False])[aged.clock]
        self._waits: dict[Fraction | float, list[int]] = defaultdict(list)  # the states, by the length of their wait
        for state, position in enumerate(aged.running):
            spans = (aged.ages[age].span for age in aged.clock_sets[position])
            self._waits[next((span.length for span in spans if span.is_dated), math.inf)].append(state)
        self._system = lru_cache(8)(self._new_system)

    def value(self, t: float, is_cumulative: bool, budget: float) -> TimeValue:
        whole = t if is_cumulative else 1.0
        sides, steps, dates = np.zeros(2), 0, t / min(self._waits)

        def smaller(axes: Axes) -> Array:
            nonlocal sides, steps, dates
            system = self._system(axes)
            before = system[1].steps
            *found, dates = self._sides(*system, as_fraction(float(t)), dates)
            sides, steps = found[int(is_cumulative)], system[1].steps - before
            return np.array([sides.min() if self._is_share else sides[0]])

        waves = self._rhythms.waves_of_time(min(t, float(max(self._waits))))  # the longest stretch with no date
        refined = self._refinement.settled(smaller, budget, lambda: min(7 + steps / 8, 300), waves)
        amount, error = max(float(refined.amounts[0]), 0.0), float(refined.errors[0])
        require_settled(error, max(amount, 1e-6 * whole))
        error += ROUNDING * amount
        return TimeValue(float(sides[0]), float(sides[1]) if self._is_share else math.inf, error)

    def _new_system(self, axes: Axes) -> tuple[ForwardEquations, Propagation, Array]:
        equations = ForwardEquations(self._process, axes)
        inside = equations.time @ self._by_state + equations.flow @ np.where(self._is_jump, 0, self._by_edge)
        rewards = np.array([inside, equations.time @ (1 - self._by_state)])
        return equations, Propagation(equations, rewards, partial(axes.steps_in, self._rhythms)), rewards

    def _sides(
        self, equations: ForwardEquations, propagation: Propagation, rewards: Array, t: Fraction, dates: float
    ) -> tuple[Array, Array, float]:
        """The reward and what it lacks of 1, at a time and added up until then; and the number of dates."""
        masks = {wait: np.isin(equations.state, states) for wait, states in self._waits.items()}
        at_jumps = equations.flow @ np.where(self._is_jump, self._by_edge, 0)
        is_undated = masks.get(math.inf, False)
        pending: dict[Fraction | float, Array] = {}  # the parts of the vector, by the date of their next jump

        def schedule(vector: Array, now: Fraction) -> None:
            for wait, mask in masks.items():
                if abs(vector[mask]).max() > (_NEGLIGIBLE if wait < math.inf else 0):
                    date = now + wait if wait < math.inf else next(iter(pending), math.inf)
                    part = vector if len(masks) == 1 else vector * mask
                    pending[date] = pending[date] + part if date in pending else part

        now, earned = Fraction(0), np.zeros(2)
        schedule(equations.start, now)
        for count in range(MAX_DATES + 1):
            date = min([t, *pending])
            for key, vector in pending.items():
                pending[key], gain = propagation.after(vector, float(date - now), dates if date < t else 1)
                earned += gain
            now = Fraction(date)
            if date in pending:
                vector = pending.pop(date)
                earned[0] += vector @ at_jumps
                schedule(vector @ equations.jumps + vector * is_undated, now)
            if now == t:
                return rewards @ sum(pending.values(), np.zeros(equations.size)), earned, count
        raise NumericError(
            f"fixed times end on over {MAX_DATES:,} dates before this time; ask for the long run instead"
        )
