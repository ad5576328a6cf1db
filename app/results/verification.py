"""What `Solution.verify` returns."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.engine import Engines
from relc.compiler.numeric.solving import Result, solve_with
from relc.compiler.simulation import Effort, simulate
from relc.dsl.arithmetic import Real
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import RelcError, warning
from relc.dsl.model import Model
from relc.dsl.syntax import Kernel, Name, walk
from relc.render.tables import Numeral, Table
from relc.runtime.choice import PATIENCE, Choice
from relc.runtime.methods import METHODS
from relc.studies.result import Tabulated

_EFFORT = Effort(seed=0, precision=0.005, budget=100_000_000)
_SAFETY = 10  # an error is only an estimate
_INTERVALS = 2.3  # half-widths of a 95% interval: 4.5 deviations, which chance exceeds once in 150,000 runs
_ROUNDING = 1e-10  # relative: differences below the printed digits do not count
_TOO_ROUGH = 0.1  # relative: an allowance above this would confirm nearly anything
_UNCONFIRMED = "no other method applies, and a short simulation was too rough; `relc simulate --budget` runs longer"


class _Opinion(NamedTuple):
    way: str
    value: float
    error: float
    allowance: float


class Verification(Tabulated, Mapping[str, bool | None]):
    """For each measure, whether a second way gave the same value. None says that no second way could tell."""

    def __init__(self, structure: Structure, given: Mapping[str, Real], first: Result) -> None:
        self._model, self._first = structure.model, first
        self._second = _by_other_methods(structure, given, first)
        if rest := [name for name in first.measures if self._verdict(name) is None]:
            self._second |= _by_simulation(structure.model.with_values(given), rest)
        self._verdicts = {name: self._verdict(name) for name in first.measures}
        self.warnings = tuple(
            warning(f"no second way could confirm `{name}`", self._model.measures[name].span, _UNCONFIRMED)
            for name, verdict in self._verdicts.items()
            if verdict is None
        )

    @property
    def passed(self) -> bool:
        return all(self.values())

    def __getitem__(self, name: str) -> bool | None:
        try:
            return self._verdicts[self._model.measure_named(str(name))]
        except RelcError:
            raise KeyError(name) from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._verdicts)

    def __len__(self) -> int:
        return len(self._verdicts)

    def __repr__(self) -> str:
        return f"Verification({self._verdicts})"

    def _verdict(self, name: str) -> bool | None:
        if not (second := self._second.get(name)):
            return None
        if (value := self._first.measures[name]) == second.value:
            return True
        allowance = second.allowance + _SAFETY * self._first.errors[name] + _ROUNDING * abs(second.value)
        if not abs(value - second.value) <= allowance:
            return False
        return True if second.allowance <= _TOO_ROUGH * abs(value) else None

    def _tables(self) -> list[Table]:
        words = {True: "agrees", False: "DISAGREES", None: "unconfirmed"}
        rows = []
        for name, verdict in self._verdicts.items():
            way, value, error, _ = self._second.get(name, _Opinion("none", math.nan, 0, 0))
            margin = Numeral(error, digits=1) if error > _ROUNDING * abs(value) else ""
            rows.append((Name(name), Numeral(value, error / 10), margin, words[verdict], way))
        headings = ("Measure", "Second value", "±", "Verdict", "Second way")
        return [Table("", headings, rows, numeric=[1, 2]).without_empty_columns()] if rows else []


def _by_other_methods(structure: Structure, given: Mapping[str, Real], first: Result) -> dict[str, _Opinion]:
    """With every method that had a part in the first answer barred."""
    barred = frozenset(row for row in first.choice.used if not row.only_delegates)
    names = [name for name in first.measures if _is_a_methods_work(structure.model, name, first.measures[name])]
    if barred and names:
        with suppress(RelcError):
            second = solve_with(Engines(structure, Choice(METHODS, barred=barred, longest=PATIENCE)), given, names)
            way = ", ".join(dict.fromkeys(row.name for row in second.choice.used if not row.only_delegates))
            return {
                name: _Opinion(way, value, second.errors[name], _SAFETY * second.errors[name])
                for name, value in second.measures.items()
            }
    return {}


def _is_a_methods_work(model: Model, name: str, value: float) -> bool:
    """All methods would read a kernel's entries, a 0 or an infinity from the same graph."""
    formulas = [model.measures[used].value for used in needed_by(model, [Name(name)]) if used in model.measures]
    return 0 < abs(value) < math.inf and not any(isinstance(node, Kernel) for each in formulas for node in walk(each))


def _by_simulation(model: Model, names: Sequence[str]) -> dict[str, _Opinion]:
    try:
        estimates = simulate(model, names, _EFFORT, None).estimates
    except RelcError:  # perhaps for one of them alone
        alone = (_by_simulation(model, [name]) for name in names if len(names) > 1)
        return {name: opinion for found in alone for name, opinion in found.items()}
    halves = {name: (e.interval[1] - e.interval[0]) / 2 for name, e in estimates.items() if not e.doubt}
    halves = {name: 0.0 if estimates[name].is_exact else half for name, half in halves.items()}
    return {
        name: _Opinion("simulation", estimates[name].value, half, _INTERVALS * half) for name, half in halves.items()
    }
