"""`relc.fit`: laws fitted to records, best first."""

import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relc.dsl.diagnostics import RelcError, error, warning
from relc.dsl.printer import quoted
from relc.dsl.records.lifetimes import Records, family_named, few_failures, laws_to_fit, read_records
from relc.dsl.records.options import REPEATABLE, Reading
from relc.dsl.records.sheets import Row, Sheet, read_sheets
from relc.render.charts import Curve, ProbabilityPlot
from relc.render.output import PathLike
from relc.render.tables import Cell, Numeral, Phrase, Table, given
from relc.runtime.fitting.maximum import Fit, NoFit
from relc.runtime.fitting.nonparametric import turnbull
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

    `unfitted` says why each of the other laws has no fit. `unit` is that of the times, or None if they are plain
    numbers. `fixed` has the parameters that were held.
    """

    def __init__(self, data: Records, laws: Mapping[str, dict[str, float]], level: float, time_label: str) -> None:
        """`laws` has each family with the parameters to hold in it."""
        self.failures, self.censored, self.level = data.failures, data.survivors, checked_level(level)
        self.unit, self.fixed = data.unit or None, max(laws.values(), key=len)
        self.unfitted: dict[str, str] = {}
        self._data, self._time_label, self._held = data, time_label, laws
        found = []
        for family, fixed in laws.items():
            try:
                found.append(Fit(family, data, fixed))
            except NoFit as failure:
                self.unfitted[family] = str(failure)
        if not found:
            raise self._nothing_fits()
        found.sort(key=lambda fit: fit.aic)
        self._laws = [fit.law for fit in found]
        with np.errstate(over="ignore"):
            self._fits = [
                LawFit(f.family, f.parameters, f.loglik, f.aic, f.intervals(level), float(f.law.mean)) for f in found
            ]
        self.warnings = (*data.warnings, *few_failures(data))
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
        """The best few laws and the Kaplan-Meier or Turnbull estimate, on Weibull paper."""
        return self._plot([fit.law for fit in self][:_MOST_CURVES])

    def save(self, path: PathLike) -> None:
        """Writes the plot as .png, .svg or .pdf."""
        from relc.render.plots import save_figure

        save_figure(self.plot(), path)

    def _nothing_fits(self) -> RelcError:
        data, simplest = self._data, "exp" if "exp" in self.unfitted else next(iter(self.unfitted))
        message = f"no `{simplest}` law" if len(self.unfitted) == 1 else "no law"
        counts = f"events={data.failures}, time={data.exposure:.10g}"
        fix = f"a count of events, even 0, gives a rate: write `param λ = observed({counts})`"
        if data.inexact:  # the time at risk is not known, so there is no count to offer
            fix = "hold a parameter with the option `fix`" * (simplest != "exp" and not self.fixed)
        elif data.exposure <= 0 or (self.fixed and data.failures):
            fix = ""
        elif data.failures and simplest != "exp":
            fix = f"hold a parameter with the option `fix`; or else, {fix}"
        return error(f"{message} can be fitted: {self.unfitted[simplest]}", help=fix)

    def _plot(self, families: Sequence[str]) -> "Figure":
        from relc.render.record_plots import draw_probability_plot

        laws = {fit.law: law for fit, law in zip(self, self._laws, strict=True)}
        steps = turnbull(self._data)
        times, survival = steps.plotting_positions()
        label = "Turnbull estimate" if self._data.inexact else "Kaplan-Meier estimate"
        if steps.since:  # the records say nothing of younger ages (Meeker and Escobar 1998, chapter 11)
            survival = survival * laws[families[0]].survival(steps.since)
            label += f", with {families[0]} up to age {steps.since:.3g}"
        margin = max((times[-1] / times[0]) ** 0.1, 1 + 0.5 * (len(times) == 1))
        grid = np.geomspace(times[0] / margin, max(times[-1] * margin, self._data.highs.max()), 200)
        curves = [Curve(family, grid, laws[family].cdf(grid)) for family in families]
        return draw_probability_plot(ProbabilityPlot(self._time_label, Curve(label, times, 1 - survival), curves))

    def _summary(self) -> str:
        data = self._data
        return (
            f"{self.failures + self.censored:,} times: {self.failures:,} ended and {self.censored:,} cut short"
            + f"; {data.inexact:,} ended between two ages" * bool(data.inexact)
            + f"; {data.entered_late:,} entered late" * bool(data.entered_late)
        )

    def _tables(self) -> list[Table]:
        rows = []
        for fit in self:
            scores = Numeral(fit.aic - self[0].aic, form=".2f"), Numeral(fit.loglik, form=".3f")
            lead: tuple[Cell, ...] = fit.law, *scores, Numeral(fit.mean, digits=3)
            for name, value in fit.parameters.items():
                is_held = name in self._held[fit.law]
                estimate = (given(value), "fixed") if is_held else with_interval(value, fit.intervals[name])
                rows.append((*lead, name, *estimate))
                lead = "", "", "", ""
        headings = ("Law", "ΔAIC", "Log-likelihood", "Mean", "Parameter", "Estimate", f"{100 * self.level:g}% interval")
        return [Table(self._summary(), headings, rows, numeric=[1, 2, 3, 5])]

    def _remarks(self) -> Iterator[str]:
        if rivals := [fit.law for fit in self._fits[1:] if fit.aic - self[0].aic < _CLOSE_AIC]:
            yield f"The records do not tell {self[0].law} from {', '.join(rivals)}: their AIC is within {_CLOSE_AIC}."
        for reason in dict.fromkeys(self.unfitted.values()):
            yield f"Not fitted: {', '.join(law for law, why in self.unfitted.items() if why == reason)} ({reason})."
        yield (
            f"The times are in {self.unit}{'s' * (self.unit != 'km')}."
            if self.unit
            else "The times are in the records' own unit."
        )

    def _json(self) -> dict[str, Any]:
        keys = ("unfitted", "failures", "censored", "level", "unit", "fixed")
        return {"fits": [fit._asdict() for fit in self]} | {key: getattr(self, key) for key in keys}


def fit(
    data: "PathLike | Mapping[str, Any]", *, law: str | Iterable[str] = (), level: float = 0.95, **options: Any
) -> Fits:
    """Fits some laws, or all, to a .csv, .tsv or .xlsx file, or to columns by name such as a pandas DataFrame.

    The options are those of `relc fit`: `time="Hours"`, `event="Failed"` and so on. For one that the command
    repeats, give a list. `where` and `fix` also take a dict, as in `fix={"shape": 2}`.
    """
    reading = Reading((key, text) for key, value in options.items() for text in _repeated(key, value))
    return fit_records(data, reading, [law] if isinstance(law, str) else list(law or ()), level)


def _repeated(key: str, value: Any) -> list[Any]:
    """A named argument, as the values of the command's option."""
    if key in ("where", "fix") and isinstance(value, Mapping):
        return [f"{name}={one}" for name, values in value.items() for one in _repeated(key, values)]
    if key in REPEATABLE and isinstance(value, list | tuple):
        return [text for one in value for text in _repeated(key, one)]
    return [] if value is None else [str(value) if key == "ended" else value]


def fit_records(data: "PathLike | Mapping[str, Any]", reading: Reading, names: Sequence[str], level: float) -> Fits:
    laws = laws_to_fit([family_named(name) for name in names], reading)
    if isinstance(data, str | os.PathLike):
        sheets: Iterable[list[Sheet]] = read_sheets(os.fspath(data), reading)
    elif hasattr(data, "keys"):
        sheets = [[Sheet("<columns>", lambda: _rows(data))]]
    else:
        raise error("the records must be a file's path, or columns by name", help='give, say, {"Hours": [450, 460]}')
    records = read_records(sheets, reading)
    return Fits(records, laws, level, _time_label(reading.columns) + f" ({records.unit})" * bool(records.unit))


def _rows(columns: Mapping[str, Any]) -> Iterator[Row]:
    names = list(columns.keys())
    yield 1, names
    for number, cells in enumerate(zip_longest(*(columns[name] for name in names)), 2):
        yield number, [None if str(cell) in ("nan", "NaT", "<NA>") else cell for cell in cells]


def _time_label(columns: Mapping[str, str]) -> str:
    return f"from {columns['start']} to {columns['end']}" if "end" in columns else columns.get("time", "age")


def fitted_call(fits: Fits, path: str, reading: Reading) -> str:
    """The best law, as a model fits it."""
    law = fits[0].law
    options = (f"{key}={quoted(value)}" for key, value in reading.options if key != "fix" or fits._held[law])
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
