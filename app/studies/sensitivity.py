"""How much each measure owes to each parameter."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import NO_VALUE, Approximation, solve
from relc.compiler.point.values import Values
from relc.dsl.diagnostics import listing, warning
from relc.dsl.syntax import Name
from relc.render.charts import PLOT_FORMATS, Tornado
from relc.render.notation import name_text
from relc.render.output import PathLike, format_of
from relc.render.tables import TABLE_FORMATS, Cell, Numeral, Table, format_number, given
from relc.runtime.progress import task
from relc.studies.derivatives import Differentiator
from relc.studies.differences import PROMISED
from relc.studies.response import takes_whole_numbers
from relc.studies.result import Tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DERIVATIVE_DIGITS = 7


class Sensitivity(Tabulated):
    """From `Model.sensitivity`. `derivatives[measure][parameter]` is NaN where there is none.

    An elasticity is the measure's change in percent for a 1% rise in the parameter.
    """

    def __init__(self, structure: Structure, measures: Sequence[str]) -> None:
        self._model = model = structure.model
        self._values = Values(model)
        self._base = solve(structure, {}, measures)
        differentiator = Differentiator(structure, measures)
        by_parameter, fixed = {}, []
        with task("Differentiating") as report:
            for done, name in enumerate(model.parameters):
                report(done / len(model.parameters))
                if self._values.failure(name):
                    continue
                if takes_whole_numbers(model, name) or (found := differentiator.by(name)) is None:
                    fixed.append(name)
                else:
                    by_parameter[name] = found
        self._errors = {m: {name: found[m].error for name, found in by_parameter.items()} for m in measures}
        self.derivatives = {m: {name: found[m].significant for name, found in by_parameter.items()} for m in measures}
        self.elasticities = {m: {n: float(self._elasticity(m, n).value) for n in by_parameter} for m in measures}

        if fixed:
            message = f"left out of the sensitivities, as they cannot change by a little on their own: {listing(fixed)}"
            self.warnings += (warning(message),)
        for measure, derivatives in self.derivatives.items():
            if rough := [name for name, d in derivatives.items() if self._errors[measure][name] > PROMISED * abs(d)]:
                message = f"the derivative of `{measure}` by {listing(rough)} has fewer than 7 digits"
                self.warnings += (warning(message, help="the table shows those that it has"),)
            lacking = [name for name, derivative in derivatives.items() if math.isnan(derivative)]
            if lacking and math.isfinite(self._base.measures[measure]):
                message = f"`{measure}` has no derivative by {listing(lacking)} that can be trusted"
                self.warnings += (warning(message, help="it has a kink or a jump here; `relc sweep` shows it"),)

    def plot(self) -> "Figure":
        """A tornado plot of each measure's elasticities."""
        from relc.render.plots import draw_tornadoes

        return draw_tornadoes(self._tornadoes())

    def save(self, path: PathLike) -> None:
        """Writes the plot as .png, .svg or .pdf, or the tables as .docx or .tex."""
        if format_of(path, (*PLOT_FORMATS, *TABLE_FORMATS)) in TABLE_FORMATS:
            from relc.render.reports.table_files import save_tables

            save_tables(self._model, self._tables(), path)
        else:
            from relc.render.plots import save_figure

            save_figure(self.plot(), path)

    def _elasticity(self, measure: str, parameter: str) -> Approximation:
        # Over the measure's size, so that the sign still says which way a loss moves.
        size, doubt = abs(self._base.measures[measure]), self._base.errors[measure]
        if size <= doubt:
            return NO_VALUE
        derivative, ratio = self.derivatives[measure][parameter], float(self._values[parameter]) / size
        error = abs(ratio) * (self._errors[measure][parameter] + abs(derivative) * doubt / size)
        return Approximation(derivative * ratio, error)

    def _ranked(self, measure: str) -> list[str]:
        elasticities = self.elasticities[measure]
        changing = (name for name, slope in self.derivatives[measure].items() if slope or self._errors[measure][name])
        return sorted(changing, key=lambda name: math.inf if math.isnan(size := elasticities[name]) else -abs(size))

    def _tornadoes(self) -> list[Tornado]:
        def label(name: str) -> str:
            description = self._model.parameters[name].description
            return f"{description}, {name_text(name)}" if description else name_text(name)

        return [
            Tornado(
                name_text(measure), [(label(n), values[n]) for n in self._ranked(measure) if math.isfinite(values[n])]
            )
            for measure, values in self.elasticities.items()
        ]

    def _tables(self) -> list[Table]:
        tables = []
        for measure, derivatives in self.derivatives.items():
            rows: list[tuple[Cell, ...]] = []
            for name in self._ranked(measure):
                shown = (
                    Numeral(derivatives[name], self._errors[measure][name], digits=DERIVATIVE_DIGITS),
                    Numeral(*self._elasticity(measure, name), digits=4),
                )
                rows.append((Name(name), given(self._values[name]), *shown, self._model.parameters[name].description))
            headings = ("Parameter", "Value", "Derivative", "Elasticity", "Description")
            title = f"{measure} = {format_number(self._base.measures[measure], self._base.errors[measure])}"
            tables.append(Table(title, headings, rows or [("none", "", "", "", "")], [1, 2, 3]).without_empty_columns())
        return tables

    def _json(self) -> dict[str, Any]:
        return {"derivatives": self.derivatives, "elasticities": self.elasticities, "errors": self._errors}

    def __repr__(self) -> str:
        return f"<relc.Sensitivity of {', '.join(self.derivatives)}>"
