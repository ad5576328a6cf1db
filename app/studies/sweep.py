"""Measures over a grid of parameter values."""

import copy
import csv
import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import WARN_ABOVE, Approximation, lost_digits
from relc.dsl.diagnostics import Diagnostic, RelcError, error, warning
from relc.dsl.model import PROFIT, Model
from relc.dsl.names import canonical
from relc.dsl.suggested_measures import no_measures
from relc.dsl.syntax import Name
from relc.render import charts
from relc.render.charts import PLOT_FORMATS, LineChart, Panel
from relc.render.labels import axis_label
from relc.render.notation import name_text
from relc.render.output import PathLike, format_of, json_text, write_file
from relc.render.tables import TABLE_FORMATS, Cell, Numeral, Phrase, Table, cell_text, check_digits, given, rounded
from relc.render.units import measure_units
from relc.runtime.arrays import Array, Indices
from relc.studies.curve import Output, Profile, Quantity
from relc.studies.grid import Grid, columns_of, describe, points_of, shape_of
from relc.studies.response import Column, Response, measures_response, takes_whole_numbers
from relc.studies.result import Tabulated
from relc.studies.roots import find_roots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("csv", "xlsx", "json", *TABLE_FORMATS, *PLOT_FORMATS)
MAX_CURVES = 12
MAX_SHOWN_ROWS = 2000
MAX_MATRIX_CELLS = 20_000
_MOST_CELLS = 40_000_000
_REASONS = "no answer because"


class Sweep(Tabulated):
    """From `Model.sweep`. `sweep[measure]` is an array with one axis for each entry of `axes`.

    Where the model is invalid it holds NaN, and `invalid` gives the reason for that index.
    """

    def __init__(
        self,
        model: Model,
        axes: Grid,
        columns: Mapping[str, Column],
        faults: Mapping[int, str],
        crossings: Callable[[str, dict[str, float]], Sequence[float]],
        plotted: Sequence[str],
    ) -> None:
        self._model, self._columns, self._faults = model, columns, faults
        self._crossings, self._plotted = crossings, plotted
        self.axes, self._is_matrix = axes, False
        count = math.prod(shape_of(axes))
        if faults:
            first = min(faults)
            point = {name: float(axis[k]) for (name, axis), k in zip(axes.items(), self._index(first), strict=True)}
            message = f"{len(faults):,} of {count:,} points have no answer; at {describe(point)}, {faults[first]}"
            if len(faults) == count:
                raise error(message, help="vary values at which the model is valid")
            self.warnings = (warning(message, help="they are left empty, each with its reason"),)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self._columns)

    @property
    def invalid(self) -> dict[tuple[int, ...], str]:
        return {self._index(flat): reason for flat, reason in sorted(self._faults.items())}

    def __getitem__(self, measure: str) -> Array:
        by_spelling = {canonical(name): column.values for name, column in self._columns.items()}
        return by_spelling[canonical(measure)].reshape(shape_of(self.axes))

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each point."""
        try:
            import pandas
        except ImportError:
            raise error("pandas is not installed", help="run `pip install pandas`") from None
        return pandas.DataFrame(self._table_columns())

    def plot(self) -> "Figure":
        """The measures against the first parameter, with a curve for each value of the others."""
        from relc.render.plots import draw_lines

        return draw_lines(self._chart())

    def as_matrix(self) -> Self:
        """The same, shown and saved with the first parameter down the side and the second along the top.

        There is a matrix for each measure, and for each value of any further parameters.
        """
        if len(self.axes) < 2:
            raise error("a matrix needs two parameters to vary", help="one goes down the side, and one along the top")
        if len(self._columns) * math.prod(shape_of(self.axes)) > MAX_MATRIX_CELLS:
            fix = "vary fewer values, name fewer measures, or save the plain sweep as .csv"
            raise error(f"matrices hold at most {MAX_MATRIX_CELLS:,} numbers in all", help=fix)
        matrix = copy.copy(self)
        matrix._is_matrix = True
        return matrix

    def save(self, path: PathLike, *, digits: int | None = None) -> None:
        """Writes the numbers as .csv, .xlsx or .json, a table as .docx or .tex, or the plot as .png, .svg or .pdf.

        `digits` rounds the table.
        """
        format = format_of(path, FORMATS)
        check_rounding(path, digits)
        if format in ("csv", "json"):
            write_file(path, self._csv() if format == "csv" else json_text(self._json()) + "\n")
        elif format == "xlsx":
            from relc.render.spreadsheet import MAX_SHEET_ROWS, workbook

            if math.prod(shape_of(self.axes)) > MAX_SHEET_ROWS:
                raise error(f"a sheet holds at most {MAX_SHEET_ROWS:,} rows", help="use fewer points, or save as .csv")
            write_file(path, workbook("Sweep", next(rows := self._rows()), rows))
        elif format in TABLE_FORMATS:
            from relc.render.reports.table_files import save_tables

            save_tables(self._model, self._captioned(), path, digits)
        else:
            from relc.render.plots import save_figure

            save_figure(self.plot(), path)

    def _index(self, flat: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(flat, shape_of(self.axes))))

    def _table_columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = columns_of(self.axes) | {n: _rounded(c) for n, c in self._columns.items()}
        if self._faults:
            count = math.prod(shape_of(self.axes))
            columns[_REASONS] = np.array([self._faults.get(k, "") for k in range(count)], dtype=object)
        return columns

    def _rows(self) -> Iterator[Sequence[Any]]:
        """For a spreadsheet: the headings, and then the numbers. Matrices stand one beneath another."""
        if self._is_matrix:
            side, top = list(self.axes)[:2]
            values = {name: _rounded(column) for name, column in self._columns.items()}
            for number, (name, point, indices) in enumerate(self._matrices()):
                yield from [[]] * bool(number)
                corner = name + f" at {describe(point)}" * bool(point) + f": {side} \\ {top}"
                yield [corner, *self.axes[top].tolist()]
                yield from np.column_stack([self.axes[side], values[name][indices]]).tolist()
            return
        columns = self._table_columns()
        yield list(columns)
        for first in range(0, math.prod(shape_of(self.axes)), 10_000):
            yield from zip(*(column[first : first + 10_000].tolist() for column in columns.values()), strict=True)

    def _csv(self) -> bytes:
        data = io.BytesIO()
        with io.TextIOWrapper(data, encoding="utf-8", newline="") as text:
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(map(_csv_cell, next(rows := self._rows())))
            writer.writerows((map(_csv_cell, row) for row in rows) if self._faults or self._is_matrix else rows)
            text.flush()
            return data.getvalue()

    def _json(self) -> dict[str, Any]:
        return {
            "parameters": {name: column.tolist() for name, column in columns_of(self.axes).items()},
            "measures": {name: column.values.tolist() for name, column in self._columns.items()},
            "errors": {name: column.errors.tolist() for name, column in self._columns.items()},
            "invalid": [{"row": row, "reason": reason} for row, reason in sorted(self._faults.items())],
        }

    def _matrices(self) -> Iterator[tuple[str, dict[str, float], Indices]]:
        """Each one's column, the values of the further parameters, and the indices of its points."""
        shape = shape_of(self.axes)
        indices = np.arange(math.prod(shape)).reshape(*shape[:2], -1)
        for name in self._columns:
            for k, point in enumerate(points_of(dict(list(self.axes.items())[2:]))):
                yield name, point, indices[:, :, k]

    def _matrix(self, column: str, point: dict[str, float], indices: Indices) -> Table:
        (side, down), (top, along) = list(self.axes.items())[:2]
        headings: list[Cell] = [Name(side), *(Phrase(Name(top), " = ", given(y)) for y in along)]
        rows = [[given(x), *(self._numeral(column, k) for k in row)] for x, row in zip(down, indices, strict=True)]
        title = f"{cell_text(self._heading(column))} against {side} and {top}" + f", at {describe(point)}" * bool(point)
        return Table(title, headings, rows, numeric=range(len(headings)))

    def _captioned(self) -> list[Table]:
        """For a document, with no row left out."""
        if not self._is_matrix and math.prod(shape_of(self.axes)) > MAX_SHOWN_ROWS:
            raise error(f"a table has at most {MAX_SHOWN_ROWS:,} rows", help="use fewer points, or save as .csv")
        names = ", ".join(cell_text(self._heading(name)) for name in self._columns)
        subject = f"{names} against {', '.join(self.axes)}"
        return [table._replace(title=f"{table.title or subject}.") for table in self._tables()]

    def _tables(self) -> list[Table]:
        if self._is_matrix:
            return [self._matrix(*matrix) for matrix in self._matrices()]
        count = math.prod(shape_of(self.axes))
        shown = range(min(count, MAX_SHOWN_ROWS))
        cells: dict[Cell, list[Cell]] = {
            Name(name): [given(x[k]) for k in shown] for name, x in columns_of(self.axes).items()
        }
        for name in self._columns:
            cells[self._heading(name)] = [self._numeral(name, k) for k in shown]
        if self._faults:
            cells[_REASONS] = [self._faults.get(k, "") for k in shown]
        headings, rows = list(cells), list(zip(*cells.values(), strict=True))
        title = f"The first {len(rows):,} of {count:,} rows; save as .csv for them all" if len(rows) < count else ""
        return [Table(title, headings, rows, numeric=range(len(self.axes) + len(self._columns)), keys=len(self.axes))]

    def _numeral(self, column: str, index: int) -> Numeral:
        values, errors = self._columns[column]
        return Numeral(values[index], errors[index])

    def _chart(self) -> LineChart:
        panels = []
        for measure in self._plotted:
            curves = []
            for point, curve in self._curves(self[measure]):
                crosses = (curve.y > 0).any() and (curve.y < 0).any()
                curves.append(curve._replace(crossings=self._crossings(measure, point) if crosses else ()))
            panels.append(Panel(self._label(measure), curves))
        return self._chart_of(self._overlaid(panels))

    def _chart_of(self, panels: list[Panel]) -> LineChart:
        parameter, x = next(iter(self.axes.items()))
        return LineChart(self._label(parameter), _is_geometric(np.sort(x)), panels)

    def _curves(self, values: Array) -> Iterator[tuple[dict[str, float], charts.Curve]]:
        """Against the first parameter, for each point of the others, in the order of their values."""
        (_, x), *rest = self.axes.items()
        if (count := values.size // len(x)) > MAX_CURVES:
            fix = "the parameter varied first is the x axis; give the others fewer values, or save as .csv"
            raise error(f"this plot would have {count:,} curves, and can have {MAX_CURVES}", help=fix)
        order = np.argsort(x)
        pairs = zip(points_of(dict(rest)), values.reshape(len(x), -1).T, strict=True)
        for point, y in sorted(pairs, key=lambda pair: list(pair[0].values())):
            label = ", ".join(f"{name_text(name)} = {value:.10g}" for name, value in point.items())
            yield point, charts.Curve(label, x[order], y[order])

    def _overlaid(self, panels: list[Panel]) -> list[Panel]:
        """A few lone curves in one unit share a panel, so that it shows where they cross."""
        units = measure_units(self._model)
        kinds = {units.get(name, name) for name in self._plotted}
        if len(self.axes) > 1 or not 1 < len(panels) <= 4 or len(kinds) > 1:
            return panels
        names, unit = [name_text(name) for name in self._plotted], kinds.pop()
        curves = [panel.curves[0]._replace(label=panel.y_label) for panel in panels]
        return [Panel(", ".join(names) + f" ({unit})" * bool(unit), curves)]

    def _heading(self, column: str) -> Cell:
        return Name(column)

    def _label(self, name: str) -> str:
        return axis_label(self._model, name)

    def __repr__(self) -> str:
        return f"<relc.Sweep of {', '.join(self._columns)} over {', '.join(self.axes)}>"


def sweep(structure: Structure, measures: Sequence[str], grid: Grid) -> Sweep:
    """With no measures named, all are computed, and a plot shows the profit if there is one."""
    model = structure.model
    names = list(dict.fromkeys(measures or model.own_measures))
    response, columns, faults, warnings = evaluate_on(structure, names, grid)
    parameter = next(iter(grid))

    def crossings(measure: str, point: dict[str, float]) -> Sequence[float]:
        if takes_whole_numbers(model, parameter):
            return ()
        curve = Profile(Quantity(Output(response, measure)), parameter, point)
        return [rounded(*root) for root in find_roots(curve, np.unique(grid[parameter])).roots]

    result = Sweep(model, grid, columns, faults, crossings, [PROFIT] if not measures and PROFIT in names else names)
    result.warnings += warnings
    return result


def evaluate_on(
    structure: Structure, names: Sequence[str], grid: Grid
) -> tuple[Response, dict[str, Column], dict[int, str], tuple[Diagnostic, ...]]:
    if not grid:
        raise error("a sweep needs a parameter to vary", help="give one, as in --vary λ=1e-4:1e-3:50")
    if not names:
        raise RelcError(no_measures(structure.model)._replace(severity="error"))
    if len(names) * math.prod(shape_of(grid)) > _MOST_CELLS:
        raise error(f"this sweep would hold over {_MOST_CELLS:,} numbers", help="name fewer measures after the file")
    response = measures_response(structure, grid, names)
    points = columns_of(grid)
    columns, faults = response.over(points)

    def point(index: int) -> dict[str, float]:
        return {name: float(values[index]) for name, values in points.items()}

    if len(faults) == math.prod(shape_of(grid)):
        response.raise_if_incurable(point(0))
    warnings = []
    for name, column in columns.items():
        for index in column.doubtful(WARN_ABOVE)[:1].tolist():
            found = Approximation(column.values[index], column.errors[index])
            warnings.append(lost_digits(structure.model, name, found, f"at {describe(point(index))}, "))
    return response, columns, faults, tuple(warnings)


def _rounded(column: Column) -> Array:
    values = column.values.copy()
    for k in column.doubtful():
        values[k] = rounded(values[k], column.errors[k])
    return values


def _is_geometric(x: Array) -> bool:
    if len(x) < 3 or x[0] <= 0 or x[-1] < 10 * x[0]:
        return False
    return bool(np.ptp(np.diff(np.log(x))) / np.log(x[-1] / x[0]) < np.ptp(np.diff(x)) / (x[-1] - x[0]))


def check_rounding(path: PathLike, digits: int | None) -> None:
    check_digits(digits)
    if digits and Path(path).suffix.lower().removeprefix(".") not in TABLE_FORMATS:
        raise error("only a .docx or .tex table is rounded", help="save the sweep as one, or leave out --digits")


def _csv_cell(cell: str | float) -> str | float:
    """A missing value is left empty, and a spreadsheet is kept from reading text as a formula."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell
    return "" if math.isnan(cell) else cell
