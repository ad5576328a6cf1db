"""The mean reward at a time, or its total until then, by inverting the Markov renewal transform.

Three ways are tried until one is accurate: the Fourier series of the whole transform; the sum of its delayed terms,
each inverted from the kink at which it starts; and the whole series with only the nearby kinks' terms exchanged.
For a tiny value the line of integration moves to the saddle point.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.errors import NumericError
from relc.runtime.process.race import exact
from relc.runtime.transient.laplace.filon import Complex
from relc.runtime.transient.laplace.fourier_series import (
    DAMPING,
    FEWEST_TERMS,
    MOST_TERMS,
    BromwichLine,
    blurred,
    scale_of,
    summed,
)
from relc.runtime.transient.laplace.renewal import Kinks, Renewal

_TARGET = 1e-9
_PART_TARGET = 3e-11
_SAME_TIME = 1e-15  # relative: a time this close to a kink is at it
_MOST_PRODUCTS = 2e10
_SMALLEST_SAMPLE = 1e-270  # the integrals behind a smaller one underflow
_CACHE_BYTES = 2**28


class InvertedValue(NamedTuple):
    value: float
    error: float

    def within(self, relative: float) -> bool:
        return self.error <= relative * abs(self.value)


_UNKNOWN = InvertedValue(0.0, math.inf)


class Inversion:
    """Inverts F(s)/s^integrations."""

    def __init__(self, renewal: Renewal, integrations: int) -> None:
        self._renewal, self._integrations = renewal, integrations
        self._samples: dict[BromwichLine, Complex] = {}
        self._kink_samples: dict[tuple[BromwichLine, int, float], Kinks] = {}
        self._is_late = lru_cache(None)(self._peaks_late)
        self._jumps = lru_cache(4)(partial(renewal.jumps, is_cumulative=bool(integrations)))
        self._resonance = lru_cache(None)(partial(_ripple, renewal.resonance))
        self._resonance_between_kinks = lru_cache(None)(partial(_ripple, renewal.resonance_between_kinks))
        affordable = _MOST_PRODUCTS / (renewal.size + 40) ** 3
        if not renewal.splits:  # near a kink, more terms gain little
            affordable = min(affordable, 16 * FEWEST_TERMS)
        self._most_terms = max(2 * FEWEST_TERMS, min(MOST_TERMS, int(affordable)))

    def at(self, t: float) -> InvertedValue:
        if not self._renewal.size:
            return InvertedValue(0.0, 0.0)
        best = _UNKNOWN
        with np.errstate(all="ignore"):
            if t == 0:
                return InvertedValue(float(self._jumps(0.0)[exact(0)][0].real), 0.0)
            for attempt in self._attempts(t):
                if attempt.error < best.error:
                    best = attempt
                if best.within(_TARGET):
                    break
        return best

    def _attempts(self, t: float) -> Iterator[InvertedValue]:
        grid = BromwichLine(scale_of(t), DAMPING / scale_of(t))
        first = summed(grid, self._sampled(grid, FEWEST_TERMS), np.array([t]))
        if first.floor[0] + first.truncation[0] > 1e-3 * first.values[0] and self._impossible(t):
            yield InvertedValue(0.0, 0.0)
        if first.floor[0] > _TARGET / 4 * (abs(first.values[0]) - first.truncation[0] / 10) or self._is_late(grid):
            grid = self._saddle(t) or grid
        few = min(4 * FEWEST_TERMS, self._most_terms)
        plain = self._plain(grid, t, few)
        # The line cannot always move far enough within the range of doubles. The series is then only a bound.
        is_bound = grid.damping > 0 and self._is_late(grid)
        yield InvertedValue(0.0, abs(plain.value) + plain.error) if is_bound else plain
        if self._impossible(t):
            yield InvertedValue(0.0, 0.0)
        if is_bound:
            return
        if self._renewal.splits and any(delay < 2 * t for delay in self._renewal.delays):
            with suppress(NumericError):  # too many kinks, and the plain series may yet converge
                yield from self._attempts_with_kinks(grid, t, few)
        yield self._plain(grid, t, self._most_terms)

    def _attempts_with_kinks(self, grid: BromwichLine, t: float, terms: int) -> Iterator[InvertedValue]:
        ripple = self._resonance(grid)
        if not ripple and t > 4 * self._renewal.delays[0]:
            yield self._corrected(grid, t, terms)
        yield self._kink_sum(t, t, grid.damping)
        if ripple == math.inf:  # it comes from fixed times, and correcting the kinks brings it back
            ripple = self._resonance_between_kinks(grid)
        while terms <= self._most_terms:
            if _terms_for(ripple, grid) <= terms:
                yield self._corrected(grid, t, terms)
            terms *= 4

    def _peaks_late(self, grid: BromwichLine) -> bool:
        """Whether the damped function peaks far beyond the scale, from where the series would fold it back unseen."""
        slow = grid.spacing / 8
        still, turned = self._renewal.transform(grid.line, np.array([0.0, slow]))
        return bool(-np.angle(turned / still) / slow > 4 * grid.scale)

    def _impossible(self, t: float) -> bool:
        if not self._renewal.delays:
            return False
        support, now = self._renewal.support, exact(float(f"{t:.15g}"))
        return not (support.possible_before(now) if self._integrations else support.possible_at(now))

    def _sampled(self, grid: BromwichLine, terms: int) -> Complex:
        known = self._samples.get(grid, np.empty(0, dtype=complex))
        if len(known) < terms:
            frequencies = grid.frequencies(terms)[len(known) :]
            more = self._renewal.transform(grid.line, frequencies)
            known = self._samples[grid] = np.append(known, more)
        return self._integrated(grid, known[:terms, None])

    def _integrated(self, grid: BromwichLine, samples: Complex) -> Complex:
        return samples / (grid.damping + 1j * grid.frequencies(len(samples))[:, None]) ** self._integrations

    def _saddle(self, t: float) -> BromwichLine | None:
        """The grid on which the terms are smallest: just right of the minimum of F(s) exp(st) for real s."""
        scale = scale_of(t, 8)

        def height(rung: int) -> float:
            if rung <= 0 and self._integrations:
                return math.inf
            try:
                sample = self._sampled(BromwichLine(scale, rung / scale), 1)[0, 0].real
            except NumericError:  # overflow
                return math.inf
            return math.log(sample) + rung if sample > _SMALLEST_SAMPLE else math.inf

        rung, stride = 4, 4
        for direction in (1, -1):
            while abs(rung) < 300 and height(rung + direction * stride) < height(rung) - 1e-3:
                rung, stride = rung + direction * stride, 2 * stride
        while stride := stride // 2:
            rung = min((rung, rung - stride, rung + stride), key=height)
        if height(rung) == math.inf or 0 <= rung <= 2:
            return None
        return BromwichLine(scale, (rung + 4) / scale)

    def _plain(self, grid: BromwichLine, t: float, most: int) -> InvertedValue:
        terms = _terms_for(self._resonance(grid), grid)
        result = _UNKNOWN
        while terms <= most:
            (value,), (truncation,), (floor,) = summed(grid, self._sampled(grid, terms), np.array([t]))
            result = InvertedValue(float(value), float(truncation + floor))
            if truncation <= max(_TARGET / 10 * abs(value), floor):
                break
            terms *= 2
        return result

    def _kinks(self, grid: BromwichLine, terms: int, until: float) -> Kinks:
        known, key = self._kink_samples, (grid, terms, until)
        if key not in known:
            while sum(kinks.transforms.nbytes for kinks in known.values()) > _CACHE_BYTES:
                del known[next(iter(known))]
            kinks = self._renewal.kinks(grid.line, grid.frequencies(terms), until)
            known[key] = Kinks(kinks.delays, self._integrated(grid, kinks.transforms))
        return known[key]

    def _until(self, t: float) -> float:
        return scale_of(t * (1 + 2 * _SAME_TIME), 2)

    def _kink_sum(self, t: float, reach: float, damping: float) -> InvertedValue:
        """The sum at t of the functions that start at the kinks within reach before it."""
        until = self._until(t)
        value = error = 0.0
        if not self._integrations or self._renewal.counts_ends:
            jumps = self._jumps(until)
            for jump in np.concatenate(list(jumps.values()))[_ages(t, list(jumps)) == 0].real:
                value, error = value + jump, error + 1e-14 * abs(jump)
        # A kink's function is found on the scale of its age. Smaller scales know of fewer kinks, never of more.
        scale = scale_of(reach)
        ages = _ages(t, self._kinks(BromwichLine(scale, DAMPING / scale), FEWEST_TERMS, until).delays)
        for scale in sorted({scale_of(age) for age in ages if 0 < age <= reach}, reverse=True):
            part = self._octave_sum(t, scale, min(scale, reach), damping, max(error / 4, _PART_TARGET * abs(value)))
            value, error = value + part.value, error + part.error
        return InvertedValue(float(value), float(error))

    def _octave_sum(self, t: float, scale: float, oldest: float, damping: float, enough: float) -> InvertedValue:
        """The same for ages above half the scale. Functions that grow fast need more damping, and decayed ones less."""
        values: dict[float, InvertedValue] = {}
        error = math.inf
        rungs = [DAMPING * 2**k / scale for k in range(6)]
        for rung in [damping + 4 / scale] * (damping < 0) + rungs:
            grid = BromwichLine(scale, rung)
            terms = _terms_for(self._resonance_between_kinks(grid), grid)
            if terms > self._most_terms:
                raise NumericError("the curve ripples too fast")
            while True:
                kinks = self._kinks(grid, terms, self._until(t))
                ages = _ages(t, kinks.delays)
                mine = (ages > scale / 2) & (ages <= oldest)
                sums = summed(grid, kinks.transforms[:, mine], ages[mine])
                terms *= 2
                allowed = max(enough, _PART_TARGET * np.abs(sums.values).sum()) / 2
                if sums.truncation.sum() <= max(allowed, 30 * sums.floor.sum()) or terms > min(self._most_terms, 4096):
                    break
            for age, value, own_error in zip(ages[mine], sums.values, sums.truncation + sums.floor, strict=True):
                if age not in values or own_error < values[age].error:
                    values[age] = InvertedValue(value, own_error)
            before, error = error, sum(each.error for each in values.values())
            if error <= 2 * allowed or before / 2 < error < math.inf:
                break
        return InvertedValue(sum(each.value for each in values.values()), error)

    def _corrected(self, grid: BromwichLine, t: float, terms: int) -> InvertedValue:
        """The plain series, with each nearby kink's blurred function exchanged for the true one.

        The kinks' functions are large and cancel, but over a short reach they have little time to grow.
        """
        results = []
        for count in (terms // 2, terms):
            (value,), _, (error,) = summed(grid, self._sampled(grid, count), np.array([t]))
            reach = grid.reach(count)
            near = BromwichLine(reach, DAMPING / reach + max(grid.damping, 0))
            kinks = self._kinks(near, FEWEST_TERMS // 2, self._until(t + reach))
            ages = _ages(t, kinks.delays)
            mine = np.abs(ages) <= reach
            blurs, rounding = blurred(near, kinks.transforms[:, mine], ages[mine], grid, count)
            true = self._kink_sum(t, reach, grid.damping)
            results.append(InvertedValue(value - blurs.sum() + true.value, error + rounding.sum() + true.error))
        coarse, fine = results
        return InvertedValue(float(fine.value), float(fine.error + 2 * abs(fine.value - coarse.value)))


def _ripple(search: Callable[[float, float, float], float], grid: BromwichLine) -> float:
    return search(FEWEST_TERMS * grid.spacing / 4, grid.scale, max(0.0, -grid.damping))


def _terms_for(ripple: float, grid: BromwichLine) -> int:
    """Enough terms to reach a frequency, or more than are allowed."""
    terms = FEWEST_TERMS
    while terms * grid.spacing / 2 < ripple and terms <= MOST_TERMS:
        terms *= 2
    return terms


def _ages(t: float, delays: list[Fraction]) -> Array:
    now = exact(t)
    ages = np.array([float(now - delay) for delay in delays])
    return np.where(np.abs(ages) <= _SAME_TIME * t, 0.0, ages)
