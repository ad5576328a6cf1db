"""Derivatives of measures by one parameter, each with an estimate of its error."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import NO_VALUE, Approximation, listed_for_precision
from relc.compiler.point.conditions import structural_parameters
from relc.compiler.point.values import Values
from relc.compiler.precise.laws import is_integrated
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import RelcError
from relc.dsl.syntax import Name
from relc.studies.differences import PROMISED, differentiate
from relc.studies.response import Stage, measures_response

_DIGITS = 110
_TINY_STEP = Fraction(1, 10**30)  # relative
_RESOLVED = 1e-70  # the least elasticity that those two can tell from 0
_RESOLVED_BY_QUADRATURE = 1e-16  # likewise, for a parameter of a law that is integrated by a fixed rule


class Differentiator:
    """Difference quotients to 110 digits where the precise back end takes the model, extrapolated ones elsewhere."""

    def __init__(self, structure: Structure, measures: Sequence[str]) -> None:
        self._structure = structure
        self._explicit = listed_for_precision(structure, {})
        self._measures = measures
        self._shaping = structural_parameters(structure.model)
        self._general = self._listed = measures_response(structure, structure.model.parameters, measures)
        if self._explicit and structure.model.variables:  # its rules need not be searched again at every step
            self._listed = measures_response(self._explicit, self._explicit.model.parameters, measures)
        self._values = Values(structure.model)

    def by(self, parameter: str) -> dict[str, Approximation] | None:
        """None if the parameter cannot change by itself, like one of two probs that must sum to 1."""
        here = Fraction(self._values[parameter])
        size = abs(here) or Fraction(1)
        response = self._general if parameter in self._shaping else self._listed
        if not (sides := [side for side in (1, -1) if response.is_valid({parameter: here + side * size / 10**9})]):
            return None

        def in_doubles(name: str, value: Fraction) -> Approximation:
            point = {} if value == here else {parameter: value}
            response.solve(point)  # the other measures will want the same points
            return response.at(name, point, Stage.ENGINE)

        def extrapolated(name: str) -> Approximation:
            # A valid model may still have no answer on one side of 0, as at a negative time.
            answered = [side for side in sides if here or not math.isnan(in_doubles(name, side * size / 10**9).value)]
            return differentiate(partial(in_doubles, name), here, answered or sides)

        if response.is_slow_to_many_digits:
            derivatives = {name: extrapolated(name) for name in self._measures}
            if all(found.is_within(PROMISED) for found in derivatives.values()):
                return derivatives
        derivatives = self._precise(parameter, here, size, sides)
        return {name: derivatives.get(name) or extrapolated(name) for name in self._measures}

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

    def _precise(self, parameter: str, here: Fraction, size: Fraction, sides: list[int]) -> dict[str, Approximation]:
        model = self._structure.model
        if not self._precise_base or parameter in self._shaping:
            return {}
        moves_rule = is_integrated(model) and parameter in needed_by(model, map(Name, model.clocks))
        # Two quotients must agree: from either side, or at a boundary from two steps. At a kink or a jump they do not.
        step = size * _TINY_STEP
        steps = [step, -step] if len(sides) == 2 else [sides[0] * step, sides[0] * step * 2]
        moved = [self._precise_at({parameter: here + offset}) for offset in steps]
        derivatives = {}
        for name, base in self._precise_base.items():
            with suppress(RelcError):
                first, second = (_quotient(at(name), base, h) for at, h in zip(moved, steps, strict=True))
                middle = (first + second) / 2
                scale = (abs(float(base)) or 1.0) / float(size)  # the derivative at elasticity 1
                if abs(first - second) > 1e-9 * abs(middle) or math.isnan(middle):
                    # At a turning point, all that is left of the quotients is the step times the curvature.
                    is_level = abs(first) + abs(second) <= 1e-24 * scale
                    derivatives[name] = Approximation(0.0, 0.0) if is_level else NO_VALUE
                else:
                    # A share near 1 is found as its complement.
                    nearer_end = min(abs(float(base)), abs(float(1 - base))) / float(size)
                    error = _RESOLVED_BY_QUADRATURE * nearer_end * moves_rule
                    is_resolved = abs(middle) > max(error, _RESOLVED * scale)
                    derivatives[name] = Approximation(middle, error) if is_resolved else Approximation(0.0, 0.0)
        return derivatives


def _quotient(moved: Real, base: Real, step: Fraction) -> float:
    return float((moved - base) / step) if math.isfinite(moved) and math.isfinite(base) else math.nan
