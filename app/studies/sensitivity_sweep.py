"""Sensitivities over a grid, such as those of R(t) against time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.dsl.arithmetic import exact
from relc.dsl.diagnostics import Diagnostic, RelcError, error
from relc.dsl.syntax import Name
from relc.render.charts import LineChart, Panel
from relc.render.notation import name_text
from relc.render.tables import Cell, Numeral, Phrase
from relc.runtime.arrays import Array
from relc.runtime.progress import task
from relc.studies.grid import Grid, describe, points_of, shape_of
from relc.studies.response import Column, reason
from relc.studies.sensitivity import DERIVATIVE_DIGITS, Sensitivity
from relc.studies.sweep import MAX_CURVES, Sweep

MAX_POINTS = 2000  # each takes several solutions for every parameter


class SensitivitySweep(Sweep):
    """From `Model.sensitivity` over a grid. `derivatives[measure][parameter]` and `elasticities` hold arrays.

    They have an axis for each entry of `axes`, and NaN where there is no derivative.
    """

    def __init__(self, structure: Structure, measures: Sequence[str], grid: Grid) -> None:
        if not grid or not measures:
            raise error("sensitivities over a grid need a measure, and a parameter to vary")
        if (count := math.prod(shape_of(grid))) > MAX_POINTS:
            raise error(f"sensitivities are found at {MAX_POINTS:,} points at most", help="vary fewer values")
        found: dict[int, Sensitivity] = {}
        faults: dict[int, str] = {}
        doubts: dict[str, Diagnostic] = {}
        with task("Differentiating") as report:
            for index, point in enumerate(points_of(grid)):
                report(index / count)
                given = {name: exact(value) for name, value in point.items()}
                try:
                    there = structure.at(given)
                    found[index] = Sensitivity(replace(there, model=there.model.with_values(given)), measures)
                except RelcError as failure:
                    faults[index] = reason(failure)
                    continue
                for doubt in found[index].warnings:
                    doubts.setdefault(doubt.message, doubt._replace(message=f"at {describe(point)}, {doubt.message}"))
        names = [
            n for n in structure.model.parameters if any(n in at.derivatives[measures[0]] for at in found.values())
        ]

        def gathered(table: str) -> dict[str, dict[str, Array]]:
            arrays = {m: {name: np.full(shape_of(grid), math.nan) for name in names} for m in measures}
            for index, at in found.items():
                for measure, row in getattr(at, table).items():
                    for name in row.keys() & names:
                        arrays[measure][name].flat[index] = row[name]
            return arrays

        self.derivatives, self.elasticities, self._errors = map(gathered, ("derivatives", "elasticities", "_errors"))
        self._pairs = {f"∂{m}/∂{n}": (m, n) for m in measures for n in names if np.any(self.derivatives[m][n] != 0)}
        columns = {
            column: Column(self.derivatives[m][n].ravel(), self._errors[m][n].ravel())
            for column, (m, n) in self._pairs.items()
        }
        super().__init__(structure.model, grid, columns, faults, lambda column, point: (), list(columns))
        self.warnings += tuple(doubts.values())

    def _heading(self, column: str) -> Cell:
        measure, parameter = self._pairs[column]
        return Phrase("∂", Name(measure), "/∂", Name(parameter))

    def _numeral(self, column: str, index: int) -> Numeral:
        return replace(super()._numeral(column, index), digits=DERIVATIVE_DIGITS)

    def _chart(self) -> LineChart:
        """For each measure, its derivatives beside its elasticities, by the parameters that it owes most to."""
        most = max(MAX_CURVES // math.prod(shape_of(self.axes)[1:]), 1)
        panels = []
        for measure, elasticities in self.elasticities.items():
            names = [name for owner, name in self._pairs.values() if owner == measure]
            names = [name for name in names if name not in self.axes] or names
            chief = sorted(names, key=lambda name: -np.abs(np.nan_to_num(elasticities[name])).max())[:most]
            for kind, table in (("derivative", self.derivatives[measure]), ("elasticity", elasticities)):
                curves = [
                    curve._replace(label=", ".join(filter(None, [f"by {name_text(name)}", curve.label])))
                    for name in names
                    if name in chief
                    for _, curve in self._curves(table[name])
                ]
                panels.append(Panel(f"{kind} of {name_text(measure)}", curves))
        return self._chart_of(panels)

    def _json(self) -> dict[str, Any]:
        tables = {"derivatives": self.derivatives, "elasticities": self.elasticities, "errors": self._errors}
        grid = super()._json()
        return {key: grid[key] for key in ("parameters", "invalid")} | {
            key: {m: {name: values.ravel().tolist() for name, values in row.items()} for m, row in table.items()}
            for key, table in tables.items()
        }

    def __repr__(self) -> str:
        return f"<relc.SensitivitySweep of {', '.join(self.derivatives)} over {', '.join(self.axes)}>"
