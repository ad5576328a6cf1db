"""`relc.fit`: laws fitted to records, best first."""

import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relc.dsl.diagnostics import error, warning
from relc.dsl.printer import quoted
from relc.dsl.records.lifetimes import family_named, few_failures, read_lifetimes
from relc.dsl.records.options import Reading
from relc.dsl.records.sheets import Row, Sheet, read_sheets
from relc.render.charts import Curve, ProbabilityPlot
from relc.render.output import PathLike
from relc.render.tables import Cell, Numeral, Phrase, Table
from relc.runtime.fitting.likelihood import Lifetimes, fittable_families
from relc.runtime.fitting.maximum import Fit, NoFit
from relc.studies.result import Tabulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 4
_CLOSE_AIC = 2


class LawFit(NamedTuple):
    law: str
    parameters: dict[str, float]
    loglik: float
    aic: float
    intervals: dict[str, tuple[float, float]]
    mean: float

    def __str__(self) -> str:
        """The law as a model writes it."""
        return f"{self.law}({', '.join(f'{name}={value:.7g}' for name, value in self.parameters.items())})"


class Fits(Tabulated):
    """From `relc.fit`. Index it by rank, from 0 for the best by AIC, or by a law's name.

    `unfitted` says why each of the other laws has no fit.
    """

    def __init__(self, data: Lifetimes, families: Sequence[str], level: float, time_label: str) -> None:
        self.failures, self.censored, self.level = data.failures, data.survivors, checked_level(level)
        self.unfitted: dict[str, str] = {}
        self._data, self._time_label = data, time_label
        found = []
        for family in families:
            try:
                found.append(Fit(family, data))
            except NoFit as failure:
                self.unfitted[family] = str(failure)
        if not found:
            fix = "a count of events, even 0, gives a rate: write `param λ = observed(events={}, time={:.10g})`"
            message = f"no `{families[0]}` law" if len(families) == 1 else "no law"
            simplest = "exp" if "exp" in families else families[0]
            raise error(
                f"{message} can be fitted: {self.unfitted[simplest]}", help=fix.format(data.failures, data.exposure)
            )
        found.sort(key=lambda fit: fit.aic)
        self._laws = [fit.law for fit in found]
        with np.errstate(over="ignore"):
            self._fits = [
                LawFit(f.family, f.parameters, f.loglik, f.aic, f.intervals(level), float(f.law.mean)) for f in found
            ]
        self.warnings = tuple(few_failures(data))
        if np.isinf((best := self._fits[0]).mean):
            self.warnings += (warning(f"the fitted `{best.law}` law has so heavy a tail that its mean is infinite"),)

    def __getitem__(self, key: int | str) -> LawFit:
        return {fit.law: fit for fit in self}[key] if isinstance(key, str) else self._fits[key]

    def __iter__(self) -> Iterator[LawFit]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<relc.Fits, the best {self[0]}>"

    def plot(self) -> "Figure":
        """The best few laws and the Kaplan-Meier estimate, on Weibull paper."""
        return self._plot([fit.law for fit in self][:_MOST_CURVES])

    def save(self, path: PathLike) -> None:
        """Writes the plot as .png, .svg or .pdf."""
        from relc.render.plots import save_figure

        save_figure(self.plot(), path)

    def _plot(self, families: Sequence[str]) -> "Figure":
        from relc.render.record_plots import draw_probability_plot

        times, survival = self._data.kaplan_meier()
        middles = 1 - (survival + np.append(1, survival[:-1])) / 2  # of the steps, so that the last is below 1
        margin = max((times[-1] / times[0]) ** 0.1, 1 + 0.5 * (len(times) == 1))
        grid = np.geomspace(times[0] / margin, max(times[-1] * margin, *self._data.censored[0][-1:], 0), 200)
        laws = {fit.law: law for fit, law in zip(self, self._laws, strict=True)}
        curves = [Curve(family, grid, laws[family].cdf(grid)) for family in families]
        return draw_probability_plot(
            ProbabilityPlot(self._time_label, Curve("Kaplan-Meier estimate", times, middles), curves)
        )

    def _summary(self) -> str:
        return f"{self.failures + self.censored:,} times: {self.failures:,} ended and {self.censored:,} cut short"

    def _tables(self) -> list[Table]:
        rows = []
        for fit in self:
            scores = Numeral(fit.aic - self[0].aic, form=".2f"), Numeral(fit.loglik, form=".3f")
            lead: tuple[Cell, ...] = fit.law, *scores, Numeral(fit.mean, digits=3)
            for name, value in fit.parameters.items():
                rows.append((*lead, name, *with_interval(value, fit.intervals[name])))
                lead = "", "", "", ""
        headings = ("Law", "ΔAIC", "Log-likelihood", "Mean", "Parameter", "Estimate", f"{100 * self.level:g}% interval")
        return [Table(self._summary(), headings, rows, numeric=[1, 2, 3, 5])]

    def _remarks(self) -> Iterator[str]:
        if rivals := [fit.law for fit in self._fits[1:] if fit.aic - self[0].aic < _CLOSE_AIC]:
            yield f"The records do not tell {self[0].law} from {', '.join(rivals)}: their AIC is within {_CLOSE_AIC}."
        for reason in dict.fromkeys(self.unfitted.values()):
            yield f"Not fitted: {', '.join(law for law, why in self.unfitted.items() if why == reason)} ({reason})."

    def _json(self) -> dict[str, Any]:
        counts = {"failures": self.failures, "censored": self.censored, "level": self.level}
        return {"fits": [fit._asdict() for fit in self], "unfitted": self.unfitted, **counts}


def fit(
    data: "PathLike | Mapping[str, Any]", *, law: str | Iterable[str] = (), level: float = 0.95, **options: str
) -> Fits:
    """Fits some laws, or all, to a .csv, .tsv or .xlsx file, or to columns by name such as a pandas DataFrame.

    The options are those of `relc fit`: `time="Hours"`, `event="Failed"` and so on.
    """
    given = {key: value for key, value in options.items() if value is not None}
    return fit_records(data, Reading(given), [law] if isinstance(law, str) else list(law or ()), level)


def fit_records(data: "PathLike | Mapping[str, Any]", reading: Reading, laws: Sequence[str], level: float) -> Fits:
    reading, families = reading.checked(), list(dict.fromkeys(map(family_named, laws))) or fittable_families()
    if isinstance(data, str | os.PathLike):
        sheets: Iterable[list[Sheet]] = read_sheets(os.fspath(data), reading)
    elif hasattr(data, "keys"):
        sheets = [[Sheet("<columns>", lambda: _rows(data))]]
    else:
        raise error("the records must be a file's path, or columns by name", help='give, say, {"Hours": [450, 460]}')
    return Fits(read_lifetimes(sheets, reading), families, level, _time_label(reading.given))


def _rows(columns: Mapping[str, Any]) -> Iterator[Row]:
    names = list(columns.keys())
    yield 1, names
    for number, cells in enumerate(zip_longest(*(columns[name] for name in names)), 2):
        yield number, [None if str(cell) in ("nan", "NaT", "<NA>") else cell for cell in cells]


def _time_label(options: Mapping[str, str]) -> str:
    return options.get("time") or f"from {options['start']} to {options['end']} ({options.get('unit', 'hour')})"


def fitted_call(law: str, path: str, reading: Reading) -> str:
    options = (f"{key}={quoted(value)}" for key, value in reading.given.items())
    return f"fitted({law}, {quoted(path)}, {', '.join(options)})"


def checked_level(level: float) -> float:
    if not (isinstance(level, numbers.Real) and 0 < level <= 0.9999):
        raise error(f"the level must be above 0 and at most 0.9999, not {level!r:.40}", help="for 95%, give 0.95")
    return float(level)


def with_interval(value: float, interval: tuple[float, float]) -> tuple[Numeral, Phrase]:
    """A value and its interval, to three digits, or as many more as it takes to show the interval's width to two."""
    low, high = interval
    width = high - low
    digits = int(np.clip(2 + np.ceil(np.log10(max(-low, high) / width)), 3, 12)) if 0 < width < np.inf else 3
    return Numeral(value, digits=digits), Phrase(Numeral(low, digits=digits), " to ", Numeral(high, digits=digits))
