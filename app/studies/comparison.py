"""Two designs side by side: their measures, the differences, and where the better one changes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import REFINE_ABOVE, WARN_ABOVE, Approximation, lost_digits
from relc.dsl.diagnostics import error, listing, warning
from relc.dsl.model import PROFIT
from relc.dsl.names import canonical
from relc.dsl.syntax import Name
from relc.render.tables import Cell, Numeral, Phrase, Table, format_number, rounded
from relc.studies.curve import Output, Profile, Quantity
from relc.studies.cutoff import MAX_ROWS
from relc.studies.grid import Grid, columns_of, describe, points_of
from relc.studies.response import Column, Response, Stage, measures_response, takes_whole_numbers
from relc.studies.result import Tabulated
from relc.studies.roots import Roots, find_roots
from relc.studies.sweep import Sweep, evaluate_on

_MOST_REFINED = 200  # of a measure's differences over a grid; the others show the digits that they have


class Crossover(NamedTuple):
    measure: str
    at: Mapping[str, float]  # the varied parameters after the first
    roots: tuple[float, ...]  # values of the first at which the two models are equal
    higher: str  # which model's measure is higher where, in words


class _Design:
    """One of the two models, addressed by names as either model spells them."""

    def __init__(self, structure: Structure, name: str) -> None:
        self.structure, self.name = structure, name
        self._spellings = {canonical(declared): declared for declared in structure.model.order}

    def own(self, name: str) -> str:
        return self._spellings.get(canonical(name), name)


class Comparison(Tabulated):
    """From `Model.compare`. `first`, `second` and `differences` (first less second) map each shared measure to a
    number, or over a grid to an array. There, `sweep` holds them all, and `crossovers` says where the lead changes.
    """

    def __init__(self, first: Structure, second: Structure, measures: Sequence[str], grid: Grid) -> None:
        names = [Path(structure.model.source.name).stem for structure in (first, second)]
        names = names if names[0] != names[1] else ["first", "second"]
        self._designs = _Design(first, names[0]), _Design(second, names[1])
        self._grid = grid
        shared = [name for name in first.model.measures if self._designs[1].own(name) in second.model.measures]
        if missing := [name for name in measures if name not in shared]:
            raise error(f"{names[1]} has no measure {listing(missing)}", help="compare measures that both models have")
        if not shared:
            raise error("these models have no measure in common", help="give the same names to those to compare")
        self._measures = list(measures or filter(first.model.own_measures.__contains__, shared))
        self._chosen = [PROFIT] if not measures and PROFIT in shared else self._measures
        self._responses: list[Response] = []
        self.sweep: Sweep | None = None
        self.first: dict[str, Any]
        self.second: dict[str, Any]
        self.differences: dict[str, Any]
        if grid:
            self._over_grid()
        else:
            self._at_one_point()

    def _outputs(self, measure: str) -> list[Output]:
        return [Output(response, d.own(measure)) for d, response in zip(self._designs, self._responses, strict=True)]

    def _at_one_point(self) -> None:
        for design in self._designs:
            self._responses.append(measures_response(design.structure, (), [*map(design.own, self._measures)]))
            if failure := self._responses[-1].failure({}):
                raise failure
        self._found: dict[str, list[Approximation]] = {}  # the first, the second and the difference
        for name in self._measures:
            outputs = self._outputs(name)
            quantities = *map(Quantity, outputs), Quantity(*outputs)
            self._found[name] = [quantity.within({}, REFINE_ABOVE, Stage.ENGINE) for quantity in quantities]
            for (response, own), found in zip(outputs, self._found[name], strict=False):
                if not found.is_within(WARN_ABOVE):
                    self.warnings += (lost_digits(response.model, own, found),)
        self.first, self.second, self.differences = (
            {name: found[k].significant for name, found in self._found.items()} for k in range(3)
        )

    def _over_grid(self) -> None:
        columns: dict[str, Column] = {}
        faults: dict[int, str] = {}
        sides = []
        for design in self._designs:
            own_measures = [design.own(name) for name in self._measures]
            response, results, own_faults, warnings = evaluate_on(design.structure, own_measures, self._grid)
            self._responses.append(response)
            sides.append(dict(zip(self._measures, results.values(), strict=True)))
            faults |= {row: f"in {design.name}, {reason}" for row, reason in own_faults.items()}
            self.warnings += warnings
            if absent := [name for name in self._grid if name not in response.varied]:
                self.warnings += (warning(f"{design.name} has no parameter {listing(absent)}, so it stays as it is"),)
        for name in self._measures:
            columns |= {f"{name} {design.name}": side[name] for design, side in zip(self._designs, sides, strict=True)}
            columns[f"{name} difference"] = self._difference(name, sides[0][name], sides[1][name])

        def crossings(column: str, point: dict[str, float]) -> Sequence[float]:
            return [rounded(*root) for root in self._roots(column.removesuffix(" difference"), point).roots]

        plotted = [f"{name} difference" for name in self._chosen]
        self.sweep = _DifferenceSweep(self._merged_model(), self._grid, columns, faults, crossings, plotted)
        self.sweep.contrast = f"{self._designs[0].name} − {self._designs[1].name}"
        self.warnings += self.sweep.warnings
        self.first, self.second, self.differences = (
            {name: self.sweep[f"{name} {suffix}"] for name in self._measures}
            for suffix in (*(design.name for design in self._designs), "difference")
        )

    def _difference(self, measure: str, left: Column, right: Column) -> Column:
        with np.errstate(invalid="ignore"):
            values = np.where(left.values == right.values, 0.0, left.values - right.values)
            rounding = np.nan_to_num(np.spacing(np.abs(left.values)))
        column = Column(values, left.errors + right.errors + rounding)
        quantity, points = Quantity(*self._outputs(measure)), columns_of(self._grid)
        doubtful = column.doubtful()
        worst = doubtful[np.argsort(np.abs(values[doubtful]) / column.errors[doubtful], kind="stable")]
        last = Stage.ENGINE if len(worst) and quantity.is_slow_to_many_digits else Stage.MANY_DIGITS
        for index in worst[:_MOST_REFINED].tolist():
            point = {name: float(x[index]) for name, x in points.items()}
            column.put(index, quantity.within(point, REFINE_ABOVE, Stage.ENGINE, last))
        values[np.abs(values) <= column.errors] = 0.0
        return column

    def _merged_model(self) -> Any:
        """For labels: the first model, unless only the second has the parameter on the x axis."""
        first, second = (design.structure.model for design in self._designs)
        return replace(first, parameters=second.parameters | first.parameters)

    @cached_property
    def crossovers(self) -> tuple[Crossover, ...]:
        others = list(points_of(dict(list(self._grid.items())[1:]))) if self._grid else []
        if len(others) > MAX_ROWS:
            raise error(f"crossovers are sought for at most {MAX_ROWS:,} curves", help="vary fewer values")
        return tuple(self._crossover(measure, point) for measure in self._chosen for point in others)

    def _roots(self, measure: str, point: dict[str, float]) -> Roots:
        parameter = next(iter(self._grid))
        curve = Profile(Quantity(*self._outputs(measure)), parameter, point)
        whole = any(takes_whole_numbers(design.structure.model, design.own(parameter)) for design in self._designs)
        return find_roots(curve, np.unique(self._grid[parameter]), whole)

    def _crossover(self, measure: str, point: dict[str, float]) -> Crossover:
        parameter, found = next(iter(self._grid)), self._roots(measure, point)
        leaders = {1: self._designs[0].name, -1: self._designs[1].name, 0: "neither"}
        spans = (
            f"{leaders[sign]} for {parameter} from {format_number(*low)} to {format_number(*high)}"
            for low, high, sign in found.stretches
        )
        return Crossover(measure, point, found.values, "; ".join(spans) or "no answer")

    def _tables(self) -> list[Table]:
        if self.sweep:
            return [*self.sweep._tables(), self._crossover_table()]
        names = [design.name for design in self._designs]
        rows = []
        for name, difference in self.differences.items():
            cells = (Numeral(*found) for found in self._found[name])
            rows.append((Name(name), *cells, names[difference < 0] if difference else "neither"))
        return [Table("", ("Measure", *names, "Difference", "Higher"), rows, numeric=[1, 2, 3])]

    def _crossover_table(self) -> Table:
        rows = [(Name(row.measure), describe(row.at), row.higher) for row in self.crossovers]
        return Table("", ("Measure", "At", "Higher"), rows).without_empty_columns()

    def _json(self) -> dict[str, Any]:
        sides = {"first": self.first, "second": self.second, "differences": self.differences}
        if not self.sweep:
            errors = {key: {name: found[k].error for name, found in self._found.items()} for k, key in enumerate(sides)}
            return sides | {"errors": errors}
        grid = self.sweep._json()
        flat = {key: {name: values.ravel().tolist() for name, values in side.items()} for key, side in sides.items()}
        del grid["measures"]
        crossovers = [row._asdict() for row in self.crossovers]
        suffixes = dict(zip(sides, [*(design.name for design in self._designs), "difference"], strict=True))
        errors = {key: {m: grid["errors"][f"{m} {end}"] for m in self._measures} for key, end in suffixes.items()}
        return grid | flat | {"errors": errors, "crossovers": crossovers}

    def __repr__(self) -> str:
        return f"<relc.Comparison of {' and '.join(design.name for design in self._designs)}>"


class _DifferenceSweep(Sweep):
    contrast = ""

    def _heading(self, column: str) -> Cell:
        measure, _, side = column.partition(" ")
        return Phrase(Name(measure), f" {side}")

    def _label(self, name: str) -> str:
        measure = name.removesuffix(" difference")
        return super()._label(measure) + f"\n{self.contrast}" * (measure != name)
