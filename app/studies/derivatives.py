"""Derivatives of measures by one parameter, each with an estimate of its error."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from relc.compiler.conditions import structural_parameters
from relc.compiler.numeric.engine import Engines
from relc.compiler.numeric.measures import Measures
from relc.compiler.numeric.solving import has_integrated_law, listed_for_precision
from relc.compiler.regeneration import Structure
from relc.compiler.values import Values
from relc.dsl.arithmetic import Real
from relc.dsl.diagnostics import RelcError
from relc.dsl.syntax import Name

_DIGITS = 110
_TINY_STEP = Fraction(1, 10**30)  # relative
_RESOLVED = 1e-70  # the least elasticity that those two can tell from 0
_WIDE_STEP = Fraction(1, 16)
_HALVINGS = 9
_MOST_STATES_TO_INTEGRATE = 8  # beyond this, one solution to many digits takes seconds
PROMISED = 1e-7  # the relative error of a derivative that needs no warning


class Derivative(NamedTuple):
    value: float  # NaN where there is none
    error: float


NO_DERIVATIVE = Derivative(math.nan, math.inf)


class Differentiator:
    """Difference quotients to 110 digits where the precise back end takes the model, extrapolated ones elsewhere."""

    def __init__(self, structure: Structure, measures: Sequence[str]) -> None:
        self._structure = structure
        self._explicit = listed_for_precision(structure, {})
        self._measures = measures
        self._engines = Engines(structure)
        self._values = Values(structure.model)

    def by(self, parameter: str) -> dict[str, Derivative] | None:
        """None if the parameter cannot change by itself, like one of two probs that must sum to 1."""
        here = Fraction(self._values[parameter])
        size = abs(here) or Fraction(1)
        sides = [side for side in (1, -1) if self._is_valid({parameter: here + side * size / 10**9})]
        if not sides:
            return None
        if self._is_slow_to_many_digits:
            derivatives = self._extrapolated(list(self._measures), parameter, here, size * _WIDE_STEP, sides)
            if all(found.error <= PROMISED * abs(found.value) for found in derivatives.values()):
                return derivatives
        derivatives = self._precise(parameter, here, size * _TINY_STEP, sides)
        if others := [name for name in self._measures if name not in derivatives]:
            derivatives |= self._extrapolated(others, parameter, here, size * _WIDE_STEP, sides)
        return derivatives

    @property
    def _is_slow_to_many_digits(self) -> bool:
        if not self._explicit or len(self._explicit.model.states) <= _MOST_STATES_TO_INTEGRATE:
            return False
        return has_integrated_law(self._explicit.model)

    def _is_valid(self, given: dict[str, Real]) -> bool:
        try:
            self._at(given)
        except RelcError:
            return False
        return True

    def _at(self, given: dict[str, Real]) -> Measures:
        values = Values(self._structure.model, given)
        values.check()
        return Measures(self._engines.at(values), values)

    @cached_property
    def _precise_base(self) -> dict[str, Real]:
        base = {}
        if self._explicit:
            evaluate = self._precise_at({})
            for name in self._measures:
                with suppress(RelcError):
                    base[name] = evaluate(name)
        return base

    def _precise_at(self, given: dict[str, Real]) -> Callable[[str], Real]:
        from relc.compiler.precise.evaluator import Precise

        assert self._explicit
        evaluator = Precise(self._explicit, given, _DIGITS)
        return lambda name: evaluator.evaluate(Name(name))

    def _precise(self, parameter: str, here: Fraction, step: Fraction, sides: list[int]) -> dict[str, Derivative]:
        if not self._precise_base or parameter in structural_parameters(self._structure.model):
            return {}
        # Two quotients must agree: from either side, or at a boundary from two steps. At a kink or a jump they do not.
        steps = [step, -step] if len(sides) == 2 else [sides[0] * step, sides[0] * step * 2]
        moved = [self._precise_at({parameter: here + offset}) for offset in steps]
        derivatives = {}
        for name, base in self._precise_base.items():
            with suppress(RelcError):
                first, second = (_quotient(at(name), base, h) for at, h in zip(moved, steps, strict=True))
                middle = (first + second) / 2
                scale = (abs(float(base)) or 1.0) / float(step / _TINY_STEP)  # the derivative at elasticity 1
                if abs(first - second) <= 1e-9 * abs(middle):
                    derivatives[name] = Derivative(middle if abs(middle) > _RESOLVED * scale else 0.0, 0.0)
                else:
                    # At a turning point, all that is left of the quotients is the step times the curvature.
                    is_level = abs(first) + abs(second) <= 1e-24 * scale
                    derivatives[name] = Derivative(0.0, 0.0) if is_level else NO_DERIVATIVE
        return derivatives

    def _extrapolated(
        self, names: list[str], parameter: str, here: Fraction, step: Fraction, sides: list[int]
    ) -> dict[str, Derivative]:
        """Ridders' method: quotients at halving steps, extrapolated to step 0 until they stop improving."""
        offsets = (1, -1) if len(sides) == 2 else (sides[0], 0)
        while not all(self._is_valid({parameter: here + offset * step}) for offset in offsets):
            step /= 4
        rows: dict[str, list[float]] = {name: [] for name in names}
        best = dict.fromkeys(names, NO_DERIVATIVE)
        centre = self._at({})
        gaps: dict[str, list[float]] = {name: [] for name in names}  # between the slopes on the two sides
        for _ in range(_HALVINGS):
            ahead, behind = (self._at({parameter: here + offset * step}) for offset in offsets)
            for name in names:
                width = (offsets[0] - offsets[1]) * step
                after, base, before = (measures.evaluate(Name(name)) for measures in (ahead, centre, behind))
                gaps[name].append(abs(_quotient(after, base, step) - _quotient(base, before, step)))
                row = [_quotient(after, before, width)]
                for order, earlier in enumerate(rows[name], 1):
                    row.append(row[-1] + (row[-1] - earlier) / (2 ** (order * len(sides)) - 1))
                    error = max(abs(row[-1] - row[-2]), abs(row[-1] - earlier))
                    if error < best[name].error:
                        best[name] = Derivative(row[-1], error)
                rows[name] = row
            if all(found.error <= 1e-9 * abs(found.value) for found in best.values()):
                break
            step /= 2
        for name in names if len(sides) == 2 else ():
            # On a smooth curve the gap halves with the step. At a kink it stays.
            scale = abs(float(centre.evaluate(Name(name)))) / float(abs(here) or 1)
            if gaps[name][-1] > max(0.75 * gaps[name][-2], 1e-4 * scale):
                best[name] = NO_DERIVATIVE
        return best


def _quotient(moved: Real, base: Real, step: Fraction) -> float:
    return float((moved - base) / step) if math.isfinite(moved) and math.isfinite(base) else math.nan
