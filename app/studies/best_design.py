"""The values of several parameters that together make a measure best, within ranges and under conditions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import REFINE_ABOVE, WARN_ABOVE, lost_digits
from relc.compiler.point.conditions import structural_parameters
from relc.compiler.point.values import Values
from relc.dsl.arithmetic import exact
from relc.dsl.diagnostics import Diagnostic, RelcError, error, listing, warning
from relc.dsl.model import Bounds, Model, Relation
from relc.dsl.namesakes import namesake_warnings
from relc.dsl.syntax import Expr, Name
from relc.render.tables import Cell, Numeral, Phrase, Table, cell_text, given
from relc.runtime.arrays import Array
from relc.studies.box_search import FAST, NEAR, SLOW, BoxSearch, Candidate, Outputs
from relc.studies.curve import Output, Quantity
from relc.studies.grid import describe
from relc.studies.response import Response, Stage, reason, takes_whole_numbers
from relc.studies.result import Tabulated

MAX_PARAMETERS = 40
_DIGITS = 6
_TOLERANCE = 1e-7  # a point of the search that has fewer digits is solved again, more slowly
_SAME_PLACE = 1e-3  # of a range
_SAME_COST = 1e-7  # of the cost's scale: SLSQP gets a hundred times closer than this
_BESIDE = 1e-4  # of a range; SLSQP stops about this short of points with no answer
_BELOW_ZERO = 1e-2  # a range with 0 in it is logarithmic down to this share of its size, and linear from there


class _Scale:
    """From a parameter's coordinate in the search to its value. Each power of ten in a wide range gets equal room."""

    def __init__(self, model: Model, bounds: Bounds) -> None:
        self.name = name = bounds.parameter
        values = Values(model)
        low, high = float(values.evaluate(bounds.low)), float(values.evaluate(bounds.high))
        self.is_whole = bounds.is_whole or takes_whole_numbers(model, name)
        if not -math.inf < low < high < math.inf:
            raise error(f"the range of `{name}` must run from a lower number to a higher one", bounds.span)
        self.low: float = math.ceil(low) if self.is_whole else low
        self.high: float = math.floor(high) if self.is_whole else high
        if self.low >= self.high:
            raise error(f"`{name}` takes whole numbers, and its range must hold two or more", bounds.span, "widen it")
        self.ends = (self.low, self.high) if self.is_whole else (0, 1)
        self._unit = _BELOW_ZERO * (max if low <= 0 <= high else min)(abs(low), abs(high))

    def value(self, coordinate: Array) -> Array:
        if self.is_whole:
            return coordinate
        first, last = np.arcsinh([self.low / self._unit, self.high / self._unit])
        inside = np.clip(self._unit * np.sinh(first + coordinate * (last - first)), self.low, self.high)
        return np.where(coordinate <= 0, self.low, np.where(coordinate >= 1, self.high, inside))


class BestDesign(Tabulated):
    """From `Model.optimize` with `over`: `at` maps each parameter to its best value, and `value` is the measure there.

    `bounds` says "low" or "high" of each parameter that lies at an end of its range. `conditions` says of each
    condition whether it binds, which is whether the measure would be better without it.
    """

    def __init__(
        self, structure: Structure, over: Sequence[Bounds], where: Sequence[Relation], measure: str, sign: int
    ) -> None:
        self._model = model = structure.model
        _check_names(over)
        self._structure, self._where, self._measure, self._sign = structure, where, measure, sign
        self._scales = [_Scale(model, bounds) for bounds in over]
        self._names = [scale.name for scale in self._scales]
        sides = [side for relation in where for side in (relation.left, relation.right)]
        self._outputs: dict[str, Expr] = {measure: Name(measure)} | {f"(side {k})": x for k, x in enumerate(sides, 1)}
        self._whole = Response(structure, self._names, self._outputs)
        shaping = structural_parameters(model)
        self._sizes = [k for k, scale in enumerate(self._scales) if scale.is_whole and scale.name in shaping]
        self._of_one_size: dict[tuple[float, ...], Response] = {}

        ends, is_whole = np.array([s.ends for s in self._scales], float), np.array([s.is_whole for s in self._scales])
        operators = [relation.operator.replace("<", ">") for relation in where]
        self._search = BoxSearch(self._evaluate, ends, is_whole, operators)
        best, *others = self._search.run(FAST if self._whole.is_fast else SLOW)
        self.at = self._point(best.place)
        self._found = {
            name: Quantity(Output(self._whole, name)).within(self.at, REFINE_ABOVE, Stage.ENGINE)
            for name in self._outputs
        }
        self._require_answer(best)
        self.value = self._found[measure].significant
        ends_of = {scale.name: {scale.low: "low", scale.high: "high"} for scale in self._scales}
        self.bounds = {name: ends_of[name][x] for name, x in self.at.items() if x in ends_of[name]}
        self._binding = self._binds(best)
        self.conditions = {cell_text(_in_words(r)): binds for r, binds in zip(where, self._binding, strict=True)}
        agreeing = [self._point(other.place) for other in others if not self._apart(best, other)]
        self._errors = {name: max((abs(p[name] - x) for p in agreeing), default=0.0) for name, x in self.at.items()}
        rivals = [other for other in others if not other.breach and self._apart(best, other)]
        limit = best.values[0] + best.errors[0] + _SAME_COST * best.scales[0]
        ties = [other for other in rivals if other.values[0] - other.errors[0] <= limit]
        self._flat = [name for name in self._names if any(name in self._apart(best, other) for other in ties)]
        doubts = self._doubts(best, rivals, ties, len(others) + 1)
        typed = (side for side in sides if side.span and side.span.source is not model.source)
        self.warnings = (*namesake_warnings(typed, model.scope, model.measures), *doubts)

    def _point(self, place: Array) -> dict[str, float]:
        return {scale.name: float(scale.value(x)) for scale, x in zip(self._scales, place, strict=True)}

    def _evaluate(self, places: Array) -> Outputs:
        columns = {scale.name: scale.value(x) for scale, x in zip(self._scales, places.T, strict=True)}
        results, faults = self._response(places).over(columns, _TOLERANCE)
        values, errors = (np.column_stack(parts) for parts in zip(*results.values(), strict=True))
        values[list(faults)] = math.nan
        errors = np.nan_to_num(errors + 2 * np.spacing(np.abs(values)))
        signs = [-1 if relation.operator[0] == "<" else 1 for relation in self._where]
        with np.errstate(invalid="ignore"):
            gaps = (values[:, 1::2] - values[:, 2::2]) * signs
        return Outputs(
            np.column_stack([-self._sign * values[:, 0], gaps]),
            np.column_stack([errors[:, 0], errors[:, 1::2] + errors[:, 2::2]]),
        )

    def _response(self, places: Array) -> Response:
        """A descent keeps the model's size, so a solver for that one size can be compiled."""
        sizes = places[:, self._sizes]
        if len(self._sizes) in (0, len(self._names)) or np.ptp(sizes, axis=0).any():
            return self._whole
        if (key := tuple(sizes[0].tolist())) not in self._of_one_size:
            fixed = {self._names[k]: exact(size) for k, size in zip(self._sizes, key, strict=True)}
            if not self._whole.is_valid(self._point(places[0])) or self._model.is_reshaped_by(fixed):
                return self._whole
            structure = replace(self._structure, model=self._model.with_values(fixed))
            self._of_one_size[key] = Response(structure, [n for n in self._names if n not in fixed], self._outputs)
        return self._of_one_size[key]

    def _require_answer(self, best: Candidate) -> None:
        if math.isinf(best.breach):
            self._whole.raise_if_incurable(self.at)
            why = reason(failure) if (failure := self._whole.failure(self.at)) else "it has no value"
            message = f"no point that was tried gives an answer; at {describe(self.at)}, {why}"
            raise error(message, help="choose ranges in which the model is valid")
        if best.breach:
            breaches = self._search.breaches(Outputs(best.values[None], best.errors[None]), best.scales)[0, 1:]
            k = int(breaches.argmax())
            left, right = (f"{self._found[f'(side {2 * k + side})'].significant:.7g}" for side in (1, 2))
            message = f"no point was found that meets every condition; the nearest is {describe(self.at)}"
            fix = f"there the sides of `{cell_text(_in_words(self._where[k]))}` are {left} and {right}"
            raise RelcError(Diagnostic(message, help=f"{fix}: ease a condition, or widen a range"))

    def _binds(self, best: Candidate) -> list[bool]:
        """A condition binds if the point lies on it, or if it bars the way to a better whole number."""
        binding = (best.scales > 0) & (np.abs(best.values) <= 3 * best.errors + NEAR * best.scales)
        binding[1:] |= np.array([relation.operator == "=" for relation in self._where], bool)
        if self._where and (places := list(self._search.neighbours(best.place))):
            near = self._evaluate(np.array(places))
            is_better = near.values[:, 0] + near.errors[:, 0] < best.values[0] - best.errors[0]
            binding |= self._search.breaches(near, best.scales)[is_better].any(axis=0)
        return list(map(bool, binding[1:]))

    def _apart(self, best: Candidate, other: Candidate) -> list[str]:
        """The parameters in which two points differ."""
        gaps = np.abs(best.place - other.place)
        return [name for name, gap in zip(self._names, gaps, strict=True) if gap > _SAME_PLACE]

    def _doubts(
        self, best: Candidate, rivals: list[Candidate], ties: list[Candidate], runs: int
    ) -> Iterator[Diagnostic]:
        measure = self._measure
        if not self._found[measure].is_within(WARN_ABOVE):
            yield lost_digits(self._model, measure, self._found[measure])
        if flat := self._flat:
            there = describe({name: float(f"{x:.4g}") for name, x in self._point(ties[0].place).items()})
            message = f"there is no single best point: `{measure}` is flat in {listing(flat)}, and as good at {there}"
            yield warning(message, help="the table shows one; a cost or a condition would decide between them")
        if len(rivals) > len(ties) and not self._search.is_exhaustive:
            worst = f"{-self._sign * rivals[-1].values[0]:.7g}"
            message = (
                f"the restarts disagree: {len(rivals) - len(ties)} of {runs} ended at poorer points, with"
                f" `{measure}` as far off as {worst}"
            )
            yield warning(message, help="a better point may have been missed; search narrower ranges to be surer")
        beside = self._search.stencil(best.place, _BESIDE)
        if len(beside) and np.isnan(self._evaluate(beside).values).any():
            message = "the best point found is next to points with no answer"
            yield warning(message, help="it may not be the best along their edge; give that edge as a condition")

    def _tables(self) -> list[Table]:
        model, found = self._model, self._found
        rows: list[Sequence[Cell]] = []
        for scale in self._scales:
            name, x = scale.name, self.at[scale.name]
            is_exact = scale.is_whole or name in self.bounds
            value = given(x) if is_exact else Numeral(x, self._errors[name], _DIGITS)
            extent = Phrase(given(scale.low), " to ", given(scale.high), ", whole" * scale.is_whole)
            end = f"at its {self.bounds[name]} end" if name in self.bounds else ""
            note = "one of several as good" if name in self._flat else end
            rows.append((Name(name), value, extent, note, model.parameters[name].description))
        goal = Phrase("Largest " if self._sign > 0 else "Smallest ", Name(self._measure))
        rows.append((goal, Numeral(*found[self._measure]), "", "", ""))
        headings = ("Parameter", "Best value", "Range", "Note", "Description")
        tables = [Table("", headings, rows, numeric=[1], total=True).without_empty_columns()]
        if self._where:
            sides = [Numeral(*side, digits=_DIGITS + 1) for side in list(found.values())[1:]]
            states = ("binds" if binds else "does not bind" for binds in self._binding)
            rows = list(zip(map(_in_words, self._where), sides[::2], sides[1::2], states, strict=True))
            tables.append(Table("", ("Condition", "Left side", "Right side", "Note"), rows, numeric=[1, 2]))
        return tables

    def _json(self) -> dict[str, Any]:
        errors = {"at": self._errors, "value": self._found[self._measure].error}
        return {name: getattr(self, name) for name in ("at", "value", "bounds", "conditions")} | {"errors": errors}

    def __repr__(self) -> str:
        return f"<relc.BestDesign {self._measure} = {self.value!r} at {describe(self.at)}>"


def _check_names(over: Sequence[Bounds]) -> None:
    if not 0 < len(over) <= MAX_PARAMETERS:
        raise error(f"a search takes from 1 to {MAX_PARAMETERS} parameters, not {len(over)}")
    for k, bounds in enumerate(over):
        if any(earlier.parameter == bounds.parameter for earlier in over[:k]):
            raise error(f"`{bounds.parameter}` has two ranges", bounds.span, "keep one")


def _in_words(relation: Relation) -> Phrase:
    return Phrase(relation.left, f" {relation.operator} ", relation.right)
