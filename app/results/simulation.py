"""What `Model.simulate` returns."""

import math
import numbers
import secrets
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import cached_property

from relc.compiler.graphs.regeneration import analyse
from relc.compiler.numeric.engine import Engines
from relc.compiler.numeric.solving import solve_with
from relc.compiler.point.values import Values
from relc.compiler.simulation import Effort, simulate
from relc.dsl.diagnostics import Diagnostic, RelcError, error
from relc.dsl.model import Model
from relc.dsl.syntax import Name
from relc.render.tables import Cell, Numeral, Phrase, Table
from relc.render.units import measure_units
from relc.runtime.errors import NumericError
from relc.runtime.process.reduction import reduce
from relc.runtime.simulation.estimates import Estimate
from relc.studies.result import ByMeasure

LEAST_BUDGET = 1e6
_MOST_TRIED_STATES, _MOST_TRIED_WITH_CLOCKS = 100_000, 500  # so that trying `solve` adds little to a simulation


class Simulation(ByMeasure):
    """Each measure's estimate, by its name in any spelling: NaN where what it depends on was never seen.

    `intervals` holds the 95% intervals. `status` says of each measure "exact", "converged", "imprecise" (a valid
    interval, but wider than asked) or "unresolved" (too little was seen, and the interval is only a bound).
    """

    def __init__(self, model: Model, names: Sequence[str], effort: Effort, executor: Executor | None) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
        if executor is not None and not hasattr(executor, "submit"):
            raise error("the executor must be a `concurrent.futures.Executor` or a Dask client")
        self._model, self.seed = model, effort.seed
        advice, by_span = _SolveAdvice(model), {model.measures[name].span: [name] for name in names}
        try:
            self._estimates, self.events, warnings = simulate(model, names, effort, executor)
        except RelcError as refusal:
            raise RelcError(*(advice.added(found, names) for found in refusal.diagnostics)) from None
        self.warnings = tuple(advice.added(w, by_span[w.span]) if w.span in by_span else w for w in warnings)
        self._values = {name: estimate.value for name, estimate in self._estimates.items()}
        self.intervals = {name: estimate.interval for name, estimate in self._estimates.items()}
        self.status = {name: _status(estimate, effort.precision) for name, estimate in self._estimates.items()}

    def __repr__(self) -> str:
        return f"Simulation({dict(self)}, seed={self.seed})"

    def _tables(self) -> list[Table]:
        units = measure_units(self._model)
        rows = [(Name(name), *self._cells(name), units[name], self._model.measures[name].description) for name in self]
        headings = ("Measure", "Estimate", "95% interval", "Note", "Unit", "Description")
        return [Table(self._model.title, headings, rows, numeric=[1]).without_empty_columns()]

    def _cells(self, name: str) -> tuple[Numeral, Cell, str]:
        value, (low, high), status = self[name], self.intervals[name], self.status[name]
        if status == "exact":
            return Numeral(value), "", status
        size, width = max(abs(low), abs(high)), high - low
        digits = min(12, 2 + math.ceil(math.log10(size / width))) if 0 < width < math.inf else 3
        shown = [Numeral(number, digits=max(digits, 3)) for number in (value, low, high)]
        return shown[0], Phrase(shown[1], " to ", shown[2]), "" if status == "converged" else status


class _SolveAdvice:
    """Sends the user to `relc solve` only for measures that it has just answered."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def added(self, found: Diagnostic, names: Sequence[str]) -> Diagnostic:
        with suppress(RelcError, NumericError):
            if self._engines and not solve_with(self._engines, {}, names).whole().warnings:
                return found._replace(help=f"{found.help}{', or ' * bool(found.help)}use `relc solve`")
        return found

    @cached_property
    def _engines(self) -> Engines | None:
        """None unless an exact method applies to a process of modest size: any other can take long to refuse."""
        with suppress(RelcError, NumericError):
            engines = Engines(analyse(self._model))
            if (process := engines.at(Values(self._model)).space.process).size <= _MOST_TRIED_STATES:
                reduced = reduce(process)
                most = _MOST_TRIED_WITH_CLOCKS if reduced.process.running_clocks() else _MOST_TRIED_STATES
                return engines if reduced.process.size <= most and not reduced.tangle else None
        return None


def checked_effort(seed: int | None, precision: float, budget: float) -> Effort:
    if seed is not None and not (isinstance(seed, numbers.Integral) and seed >= 0):
        raise error(f"the seed must be a whole number, 0 or more, not {seed!r:.40}")
    if not (isinstance(precision, numbers.Real) and 0 < precision < 1):
        raise error(f"the precision must lie between 0 and 1, not {precision!r:.40}", help="for ±2%, give 0.02")
    if not (isinstance(budget, numbers.Real) and LEAST_BUDGET <= budget < 1e18):
        raise error(f"the budget must be from 1e6 to 1e18 events, not {budget!r:.40}", help="give one such as 1e9")
    return Effort(secrets.randbelow(10**9) if seed is None else int(seed), float(precision), int(budget))


def _status(estimate: Estimate, precision: float) -> str:
    if estimate.doubt:
        return "unresolved"
    return "exact" if estimate.is_exact else "converged" if estimate.is_within(precision) else "imprecise"
