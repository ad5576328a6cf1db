"""The value of one parameter that makes a measure largest or smallest."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import REFINE_ABOVE, WARN_ABOVE, Approximation, lost_digits
from relc.dsl.diagnostics import error, warning
from relc.dsl.syntax import Name
from relc.render.tables import Numeral, Phrase, Table, rounded
from relc.studies.curve import Output, Profile, Quantity
from relc.studies.peaks import climb
from relc.studies.response import Stage, measures_response, reason, takes_whole_numbers
from relc.studies.result import Tabulated
from relc.studies.search import search_points

_DIGITS = 6
_FEWEST_DIGITS = 3  # that need no warning
_PEAKS_TO_CLIMB = 4
_JUMP = 1000  # how much more a measure must lose on one side of its best than on the other
_MOST_REFINED = 16  # of the points that tie in doubles


class Optimum(Tabulated):
    """From `Model.optimize`: the parameter's best value `at`, and the measure's `value` there."""

    def __init__(
        self, structure: Structure, parameter: str, between: tuple[float, float], measure: str, sign: int
    ) -> None:
        self._parameter, self._measure, self._sign = parameter, measure, sign
        response = measures_response(structure, [parameter], [measure])
        self._curve = curve = Profile(Quantity(Output(response, measure)), parameter, {})
        self._is_whole = takes_whole_numbers(structure.model, parameter)
        points = search_points(response, parameter, between)
        curve.prepare(points)
        self._scan = {x: curve.at(x, Stage.COMPILED) for x in points.tolist()}
        if invalid := [x for x, found in self._scan.items() if math.isnan(found.value)]:
            failure = response.failure(curve.point(invalid[0]))
            why = f"at {parameter} = {invalid[0]:.6g}, {reason(failure) if failure else 'it has no value'}"
            if len(invalid) == len(points):
                response.raise_if_incurable(curve.point(points[-1]))
                message = f"no value of `{parameter}` in the range gives an answer; {why}"
                raise error(message, help="choose another range with --between")
            self.warnings += (warning(f"part of the range was left out: {why}", help=self._left_out()),)

        self._place = self._locate()
        self._best = curve.quantity.within(curve.point(float(self._place.value)), REFINE_ABOVE, Stage.ENGINE)
        self.at, self.value = float(self._place.value), self._best.significant
        if not self._best.is_within(WARN_ABOVE):
            self.warnings += (lost_digits(structure.model, measure, self._best),)
        if self._place.error:
            self._warn_of_jump()
        if invalid and self._is_beside_no_answer():
            message = "the best value found is next to values with no answer"
            self.warnings += (warning(message, help="if the model holds there, one of them may do better"),)

    def _left_out(self) -> str:
        groups = groupby(self._scan, key=lambda x: math.isnan(self._scan[x].value))
        runs = [[f"{x:.4g}" for x in run] for is_invalid, run in groups if is_invalid]
        places = (f"at {run[0]}" if run[0] == run[-1] else f"from {run[0]} to {run[-1]}" for run in runs)
        return f"the values of {self._parameter} that were tried {' and '.join(places)} had no answer"

    def _is_beside_no_answer(self) -> bool:
        below, above = [x for x in self._scan if x < self.at][-1:], [x for x in self._scan if x > self.at][:1]
        return any(math.isnan(self._scan[x].value) for x in below + above)

    def _warn_of_jump(self) -> None:
        """Beside a jump, the place as printed may lie on the wrong side of it."""
        shown = rounded(float(f"{self.at:.{_DIGITS}g}"), self._place.error)
        there = float(self._curve.at(shown, Stage.ENGINE).value)
        mirrored = float(self._curve.at(2 * self.at - shown, Stage.ENGINE).value)
        loss, other_loss = (self._sign * (self.value - found) for found in (there, mirrored))
        if loss > _JUMP * max(abs(other_loss), WARN_ABOVE * abs(self.value), self._best.error):
            message = f"`{self._measure}` jumps at {self._parameter} = {shown:.10g}, and is {there:.7g} there"
            side = "below" if self.at < shown else "above"
            self.warnings += (warning(message, help=f"its best is just {side} that"),)

    def _locate(self) -> Approximation:
        stage = self._rank()
        x = list(self._scan)
        best = max(self._valid(), key=self._height)
        first, last = self._ties(x, x.index(best))
        if (first, last) == (0, len(x) - 1) and not any(found.error for found in self._scan.values()):
            self.warnings += (warning(f"`{self._measure}` does not change with `{self._parameter}` in this range"),)
            return Approximation(x[0], 0.0)
        is_flat = last - first >= (1 if self._is_whole else 2)
        if is_flat and (self._is_whole or first == 0 or last == len(x) - 1 or not self._scan[best].error):
            span = f"{self._parameter} from {x[first]:.4g} to {x[last]:.4g}"
            message = f"there is no single best value: `{self._measure}` is flat, to within its error, for {span}"
            self.warnings += (warning(message, help="any value there is as good; the table shows one"),)
            return Approximation(x[last] if last == len(x) - 1 and first else x[first], 0.0)

        place = Approximation(best, 0.0)
        if not self._is_whole and math.isfinite(self._height(best)):
            places = [self._climb(x, peak) for peak in dict.fromkeys([best, *self._peaks(x)][:_PEAKS_TO_CLIMB])]
            place = max(places, key=lambda top: self._sign * self._curve.at(float(top.value), stage).value)
        if min(abs(place.value - x[0]), abs(place.value - x[-1])) <= place.error:
            self.warnings += (warning("the best value is at an end of the range", help="a wider range may do better"),)
        if place.error > 10**-_FEWEST_DIGITS * max(place.size, 1e-3 * (x[-1] - x[0])):
            message = f"`{self._measure}` is so flat at its best that `{self._parameter}` is known only to about"
            self.warnings += (warning(f"{message} ±{place.error:.1g}", help="any value so near is as good"),)
        return place

    def _rank(self) -> Stage:
        """Solves the points that tie for the lead at better stages, until hardly any do. Returns the last stage."""
        for stage in (Stage.ENGINE, Stage.MANY_DIGITS):
            best = max(self._valid(), key=self._height)
            ties = [x for x in self._valid() if not self._is_below(x, best)]
            if len(ties) <= (1 if self._is_whole else 2):
                return Stage.ENGINE
            if stage is Stage.MANY_DIGITS:
                if self._curve.at(best, stage) == self._scan[best] or (self._is_whole and len(ties) > _MOST_REFINED):
                    return Stage.ENGINE
                kept = {ties[k] for k in np.linspace(0, len(ties) - 1, _MOST_REFINED).round().astype(int)} | {best}
                self._scan = {x: found for x, found in self._scan.items() if x in kept or x not in ties}
            self._scan |= {x: self._curve.at(x, stage) for x in ties if x in self._scan}
        return Stage.MANY_DIGITS

    def _valid(self) -> list[float]:
        return [x for x, found in self._scan.items() if not math.isnan(found.value)] or list(self._scan)

    def _height(self, x: float) -> Any:
        return self._sign * self._scan[x].value

    def _is_below(self, x: float, other: float) -> bool:
        """Whether a point is clearly worse than another, or invalid."""
        return not self._sign * self._scan[x].minus(self._scan[other]).significant >= 0

    def _ties(self, x: list[float], k: int) -> tuple[int, int]:
        """The run of points around one that are not clearly worse."""
        first = last = k
        while first > 0 and not self._is_below(x[first - 1], x[k]):
            first -= 1
        while last < len(x) - 1 and not self._is_below(x[last + 1], x[k]):
            last += 1
        return first, last

    def _peaks(self, x: list[float]) -> list[float]:
        """The points that are clearly better than their neighbours, the best first."""
        valid = set(self._valid())
        peaks = [
            here
            for k, here in enumerate(x)
            if here in valid and all(self._is_below(side, here) for side in x[max(k - 1, 0) : k] + x[k + 1 : k + 2])
        ]
        return sorted(peaks, key=self._height, reverse=True)

    def _climb(self, x: list[float], peak: float) -> Approximation:
        first, last = self._ties(x, x.index(peak))
        digits = _FEWEST_DIGITS if self._curve.quantity.is_slow_to_many_digits else _DIGITS
        return climb(self._curve, self._sign, x[max(first - 1, 0)], peak, x[min(last + 1, len(x) - 1)], 10**-digits)

    def _tables(self) -> list[Table]:
        heading = Phrase("Largest " if self._sign > 0 else "Smallest ", Name(self._measure))
        row = (Numeral(*self._place, digits=_DIGITS), Numeral(*self._best))
        return [Table("", (Phrase("Best ", Name(self._parameter)), heading), [row], numeric=[0, 1])]

    def _json(self) -> dict[str, Any]:
        return {"at": self.at, "value": self.value, "errors": {"at": self._place.error, "value": self._best.error}}

    def __repr__(self) -> str:
        return f"<relc.Optimum {self._measure} = {self.value!r} at {self._parameter} = {self.at!r}>"
