"""How sure each measure is, given how sure the inputs are."""

import math
import numbers
import secrets
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import solve
from relc.dsl.diagnostics import RelcError, error, listing, warning
from relc.dsl.model import PROFIT
from relc.dsl.suggested_measures import no_measures
from relc.dsl.syntax import Name
from relc.render.charts import Spread
from relc.render.notation import name_text
from relc.render.output import PathLike
from relc.render.tables import Cell, Numeral, Table
from relc.render.units import measure_units
from relc.results.fits import checked_level, with_interval
from relc.studies.draws import ACCURACY, COMPILED_DRAWS, FEWEST_DRAWS, MAX_DRAWS, SOLVED_DRAWS, Draws
from relc.studies.inputs import uncertain_inputs
from relc.studies.response import Response, measures_response
from relc.studies.result import ByMeasure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Uncertainty(ByMeasure):
    """From `Model.uncertainty`: each measure's value, by its name in any spelling.

    `intervals` are equal-tailed, and `errors` says how far each of their ends may be off. `means` and `medians` are
    those of each measure's distribution; a mean that the draws do not settle is NaN. `shares[measure][input]` is
    the share of the measure's uncertainty that knowing that input would remove. `chance_of_profit` is the chance that
    the profit is positive, or None if the profit is not among the measures.
    """

    def __init__(
        self,
        structure: Structure,
        measures: Sequence[str],
        seed: int | None,
        level: float,
        draws: int | None,
        solved_draws: int = SOLVED_DRAWS,
    ) -> None:
        self._model = structure.model
        self.level = checked_level(level)
        self.seed = secrets.randbelow(10**9) if seed is None else _whole("the seed", seed, 0, math.inf)
        draws = draws if draws is None else _whole("the number of draws", draws, FEWEST_DRAWS, MAX_DRAWS)
        opened, self._inputs = uncertain_inputs(structure)
        if not self._inputs:
            fix = 'declare an input with `observed(events=N, time=T)`, `uncertain(LAW)` or `fitted(LAW, "FILE", ...)`'
            raise error("nothing in this model is uncertain", help=fix)
        if not measures:
            raise RelcError(no_measures(structure.model)._replace(severity="error"))
        self._base = solve(structure, {}, measures)
        self.warnings = self._base.warnings
        runs: dict[str, Draws] = {}
        for response in _responses(opened, [name for item in self._inputs for name in item.parameters], measures):
            most = draws or (COMPILED_DRAWS if response.is_fast else solved_draws)
            run = Draws(response, self._inputs, self.seed, self.level, most)
            runs |= dict.fromkeys(run.values, run)
            if run.faults:
                message = (
                    f"{run.faults.total():,} of {len(run):,} draws have no answer: {run.faults.most_common(1)[0][0]}"
                )
                self.warnings += (warning(message, help="the intervals are widened to allow for them"),)
        self._runs = {name: runs[name] for name in measures}
        self._values = {name: self._base.measures[name] for name in measures}
        self.intervals = {name: run.interval(name) for name, run in self._runs.items()}
        self.errors = {name: run.errors(name) for name, run in self._runs.items()}
        self._centres = {name: (run.mean(name), run.median(name)) for name, run in self._runs.items()}
        self.means = {name: float(mean.value) for name, (mean, _) in self._centres.items()}
        self.medians = {name: float(median.value) for name, (_, median) in self._centres.items()}
        self.shares = {name: run.shares(name) for name, run in self._runs.items()}
        self.draws = {name: len(run) for name, run in self._runs.items()}
        self.chance_of_profit = float(np.mean(runs[PROFIT].values[PROFIT] > 0)) if PROFIT in runs else None
        if rough := [name for name, run in self._runs.items() if run.accuracy(name) > ACCURACY]:
            message = f"the interval ends of {listing(rough)} are not known to {ACCURACY:.0%}"
            self.warnings += (warning(message, help="the table says how well they are; more --draws would do better"),)

    def __repr__(self) -> str:
        return f"Uncertainty({self.intervals}, seed={self.seed})"

    def plot(self) -> "Figure":
        """Each uncertain measure's distribution, beside the inputs' shares in it."""
        return self._plot(list(self))

    def save(self, path: PathLike) -> None:
        """Writes the plot as .png, .svg or .pdf."""
        from relc.render.plots import save_figure

        save_figure(self.plot(), path)

    def _plot(self, measures: Sequence[str]) -> "Figure":
        from relc.render.record_plots import draw_spreads

        def label(name: str, description: str, unit: str = "") -> str:
            return f"{description}, " * bool(description) + name_text(name) + f" ({unit})" * bool(unit)

        units, inputs = measure_units(self._model), {i.name: label(i.name, i.description) for i in self._inputs}
        spreads = []
        for name in measures:
            draws, (low, high) = self._runs[name].values[name], self.intervals[name]
            if self.shares[name] and low < high and len(np.unique(draws[np.isfinite(draws)])) > 20:
                shares = [(inputs[item], share) for item, share in self.shares[name].items()]
                title = label(name, self._model.measures[name].description, units[name])
                spreads.append(Spread(title, draws, self[name], (low, high), shares))
        return draw_spreads(spreads, self.level)

    def _tables(self) -> list[Table]:
        units = measure_units(self._model)
        rows = [(Name(name), *self._cells(name), units[name], self._model.measures[name].description) for name in self]
        headings = (
            "Measure",
            "Value",
            "Mean",
            "Median",
            f"{100 * self.level:g}% interval",
            "Ends to",
            "Matters most",
            "Unit",
            "Description",
        )
        tables = [Table(self._model.title, headings, rows, numeric=[1, 2, 3]).without_empty_columns()]
        if len(self._inputs) > 1 and (names := [name for name in self if self.shares[name]]):
            inputs = sorted(
                self._inputs, key=lambda item: -self.shares[PROFIT if PROFIT in names else names[0]][item.name]
            )
            shares: list[tuple[Cell, ...]] = [
                (Name(i.name), *(Numeral(self.shares[name][i.name], form=".0%") for name in names), i.description)
                for i in inputs
            ]
            title = "Share of each measure's uncertainty that knowing an input would remove"
            table = Table(title, ("Input", *map(Name, names), "Description"), shares, numeric=range(1, len(names) + 1))
            tables.append(table.without_empty_columns())
        return tables

    def _cells(self, name: str) -> tuple[Cell, ...]:
        if not self.shares[name] and math.isclose(self[name], self.intervals[name][0], rel_tol=1e-6):
            return Numeral(self[name], self._base.errors[name]), "", "", "certain", "", ""
        accuracy = self._runs[name].accuracy(name)
        ends = "" if accuracy <= ACCURACY else f"±{math.ceil(100 * accuracy)}%" if accuracy < 1 else "not known"
        chief = next(iter(self.shares[name]), "") if len(self._inputs) > 1 else ""
        value, interval = with_interval(self[name], self.intervals[name])
        mean, median = (Numeral(*centre, digits=value.digits) for centre in self._centres[name])
        return (
            value,
            "not known" if math.isnan(self.means[name]) else mean,
            median,
            interval,
            ends,
            chief and Name(chief),
        )

    def _remarks(self) -> Iterator[str]:
        if (chance := self.chance_of_profit) is not None:
            places = 1 if (doubt := self._runs[PROFIT].share_below(PROFIT, 0)[1]) < 0.001 else 0
            least = 10.0 ** -(places + 2)
            said = f"{chance:.{places}%}" + f" ± {doubt:.0%}" * (doubt > 0.01)
            said = (
                f"under {least:.{places}%}"
                if chance < least / 2
                else f"over {1 - least:.{places}%}"
                if chance > 1 - least / 2
                else said
            )
            yield f"The chance that the profit is positive is {said}."
        if unsettled := [name for name, mean in self.means.items() if math.isnan(mean)]:
            yield f"The draws do not settle the mean of {', '.join(unsettled)}: some lie far out, or have no value."
        yield f"Seed {self.seed}; {' and '.join(f'{count:,}' for count in sorted({*self.draws.values()}))} draws."

    def _json(self) -> dict[str, Any]:
        names = ("means", "medians", "intervals", "errors", "shares", "chance_of_profit", "level", "seed", "draws")
        return {"measures": dict(self)} | {name: getattr(self, name) for name in names}


def _responses(structure: Structure, varied: Sequence[str], measures: Sequence[str]) -> list[Response]:
    """One measure that cannot be compiled should not slow the others."""
    whole = measures_response(structure, varied, measures)
    if whole.is_fast or len(measures) == 1:
        return [whole]
    fast = [name for name in measures if measures_response(structure, varied, [name]).is_fast]
    groups = fast, [name for name in measures if name not in fast]
    return [measures_response(structure, varied, group) for group in groups if group]


def _whole(what: str, number: int, least: int, most: float) -> int:
    if not (isinstance(number, numbers.Integral) and least <= number <= most):
        limits = f"{least} or more" if math.isinf(most) else f"from {least} to {most:,}"
        raise error(f"{what} must be a whole number, {limits}, not {number!r:.40}")
    return int(number)
