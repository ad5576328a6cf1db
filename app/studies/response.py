"""The one evaluator behind every study: some outputs of a model, with their errors, as some parameters vary."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.instants.explicit import in_timed_states
from relc.compiler.numeric import solving
from relc.compiler.numeric.engines import Engines
from relc.compiler.numeric.solving import NO_VALUE, Approximation
from relc.compiler.point.conditions import structural_parameters
from relc.compiler.point.values import Unset, Values
from relc.dsl.arithmetic import Real, exact
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import RelcError, error, placed
from relc.dsl.laws import FAMILIES
from relc.dsl.model import Definition, Model, Rule, Transition
from relc.dsl.names import canonical
from relc.dsl.source import Span
from relc.dsl.syntax import Expr, Name, walk
from relc.render.tables import SHOWN_DIGITS
from relc.results.solver import Solver
from relc.runtime.arrays import Array, Indices
from relc.runtime.progress import Report, task
from relc.studies.grid import Grid

MAX_SOLVED_POINTS = 100_000  # one at a time, where the compiled solver will not do
_MOST_KEPT_POINTS = 2000  # of a sweep
_MOST_STATES_TO_INTEGRATE = 8  # beyond this, one solution to many digits takes seconds
_STRIDE = 4096

Point = Mapping[str, Real]  # a parameter that it leaves out keeps the model's value


class Stage(IntEnum):
    """Ways to solve a point, each slower and better than the last. One that a model lacks gives the engine's answer."""

    COMPILED = 0
    ENGINE = 1
    MANY_DIGITS = 2


class Column(NamedTuple):
    """One output at many points, NaN where there is no answer."""

    values: Array
    errors: Array

    def doubtful(self, relative_error: float = 10.0**-SHOWN_DIGITS) -> Indices:
        return np.flatnonzero(self.errors > relative_error * np.abs(self.values))

    def put(self, index: int, found: Approximation) -> None:
        self.values[index], self.errors[index] = found.significant, found.error


class Response:
    """`outputs` are measures, or further expressions by name. Varied parameters that the model lacks are ignored."""

    def __init__(self, structure: Structure, varied: Collection[str], outputs: Mapping[str, Expr]) -> None:
        model = structure.model
        own = {canonical(name): name for name in model.parameters}
        self.varied = {name: own[canonical(name)] for name in varied if canonical(name) in own}
        self._outputs = list(outputs)
        self._formulas = outputs
        self._structure = _with_outputs(structure, outputs)
        self.model = self._structure.model
        self._engines = Engines(self._structure)
        self._reshaped = self._structure, self._engines
        self._known: dict[tuple[str, Stage, tuple[Real | None, ...]], Approximation] = {}
        self._require_values()

    @property
    def is_fast(self) -> bool:
        """Whether many points cost little more than one. Beside a law given by a formula, varied laws go singly."""
        in_laws = needed_by(self.model, map(Name, self.model.clocks)) if _law_arguments(self.model, "formula") else ()
        return self._solver is not None and set(self.varied.values()).isdisjoint(in_laws)

    @cached_property
    def is_slow_to_many_digits(self) -> bool:
        from relc.compiler.precise.laws import is_integrated

        explicit = is_integrated(self.model) and solving.listed_for_precision(self._structure, {})
        is_large = explicit and len(explicit.model.states) > _MOST_STATES_TO_INTEGRATE
        return bool(is_large or (explicit and _law_arguments(self.model, "formula")))

    def at(self, name: str, point: Point, stage: Stage) -> Approximation:
        """One output at one point, or `NO_VALUE`. Nothing is solved twice."""
        if (key := (name, stage, self._key(point))) not in self._known:
            if stage is Stage.COMPILED:
                self.prepare({parameter: np.array([float(value)]) for parameter, value in point.items()})
            elif stage is Stage.ENGINE:
                self.solve(point, [name])
            elif (rough := self.at(name, point, Stage.ENGINE)).error > 0:
                self._known[key] = self._refine(point, {Name(name): rough})[Name(name)]
        return self._known[key] if key in self._known else self.at(name, point, Stage.ENGINE)

    def prepare(self, columns: Grid) -> None:
        """Runs the compiled solver on all the points that `at` is about to be asked for."""
        if self._solver:
            results, faults, pending = self._run_compiled(columns, lambda share: None)
            count = len(next(iter(columns.values())))
            keys = list(zip(*(columns[name].tolist() for name in self.varied), strict=True)) or [()] * count
            for name, (values, errors) in results.items():
                for index, found in enumerate(map(Approximation, values.tolist(), errors.tolist())):
                    if index not in pending:
                        self._known[name, Stage.COMPILED, keys[index]] = NO_VALUE if index in faults else found

    def solve(self, point: Point, names: Collection[str] = ()) -> None:
        """Runs the engine once for some outputs, or all, that `at` is about to be asked for."""
        key = self._key(point)
        for name in names or self._outputs:
            if (name, Stage.ENGINE, key) not in self._known:
                try:
                    self._known[name, Stage.ENGINE, key] = self._approximate(point, [name])[Name(name)]
                except RelcError:
                    self._known[name, Stage.ENGINE, key] = NO_VALUE

    def over(self, columns: Grid, tolerance: float = 10.0**-SHOWN_DIGITS) -> tuple[dict[str, Column], dict[int, str]]:
        """The outputs at many points, to a relative tolerance, and for each point with no answer the reason."""
        with task("Solving") as report:
            results, faults, pending = self._run_compiled(columns, report)
            pending.update(*(column.doubtful(tolerance).tolist() for column in results.values()))
            if len(pending) > MAX_SOLVED_POINTS:
                message = f"these {len(pending):,} points must be solved one at a time"
                raise error(message, help=f"use at most {MAX_SOLVED_POINTS:,}")
            # Points with the same process go together, so that it is solved once for all their times and prices.
            keys = [columns[name] for name, own in self.varied.items() if own in self._engines.parameters]
            for done, index in enumerate(sorted(pending, key=lambda index: [column[index] for column in keys])):
                report(done / len(pending))
                point = {name: float(column[index]) for name, column in columns.items()}
                try:
                    lacking = self._lacking(self._engines_at(point).structure)
                    found = self._approximate(point, [name for name in results if name not in lacking] or self._outputs)
                    found |= dict.fromkeys(map(Name, lacking), NO_VALUE)
                except RelcError as failure:
                    faults[index] = reason(failure)
                    found = dict.fromkeys(map(Name, self._outputs), NO_VALUE)
                else:
                    if len(pending) <= _MOST_KEPT_POINTS:
                        self._known |= {(name, Stage.ENGINE, self._key(point)): found[Name(name)] for name in results}
                    rough = {k: v for k, v in solving.doubtful(found).items() if v.error > tolerance * v.size}
                    found |= self._refine(point, rough)
                for name, column in results.items():
                    column.put(index, found[Name(name)])
        return results, faults

    def is_valid(self, point: Point) -> bool:
        """Whether the model can have these values. It solves nothing."""
        try:
            engines = self._engines_at(point)
            values = Values(engines.structure.model, self._given(point))
            values.check()
            engines.at(values)
        except RelcError:
            return False
        return True

    def failure(self, point: Point) -> RelcError | None:
        """Why a point has no answer."""
        try:
            self._approximate(point, self._outputs)
        except RelcError as failure:
            return failure
        return None

    def raise_if_incurable(self, point: Point) -> None:
        """Raises the refusal at a point if the model's own values meet it too: then its advice is the right one."""
        values = Values(self.model)
        usual = {name: 1.0 if values.failure(own) else values[own] for name, own in self.varied.items()}
        if (here := self.failure(point)) and (there := self.failure(usual)) and reason(here) == reason(there):
            raise here

    def _key(self, point: Point) -> tuple[Real | None, ...]:
        return tuple(map(point.get, self.varied))

    def _given(self, point: Point) -> dict[str, Real]:
        values = {own: point[name] for name, own in self.varied.items() if name in point}
        return {name: exact(value) if isinstance(value, float) else value for name, value in values.items()}

    def _approximate(self, point: Point, names: Collection[str]) -> dict[Expr, Approximation]:
        engines = self._engines_at(point)
        for name, member in self._lacking(engines.structure).items():
            if name in names:
                raise error(f"`{member.name}` is no member of its family at these values", member.span)
        return solving.approximate(engines, self._given(point), [*map(Name, names)])[0]

    def _refine(self, point: Point, found: Mapping[Expr, Approximation]) -> dict[Expr, Approximation]:
        return solving.refine(self._engines_at(point).structure, self._given(point), found)

    def _engines_at(self, point: Point) -> Engines:
        """A point that sizes a family has a model of its own."""
        if (structure := self._structure.at(self._given(point))) is self._structure:
            return self._engines
        if structure is not self._reshaped[0]:
            lacking = self._lacking(structure)
            formulas = {name: formula for name, formula in self._formulas.items() if name not in lacking}
            self._reshaped = structure, Engines(_with_outputs(structure, formulas))
        return self._reshaped[1]

    def _lacking(self, structure: Structure) -> dict[str, Name]:
        """The outputs that name a member which a family of another size does not have, each with that member."""
        return {
            output: node
            for output, formula in (self._formulas.items() if structure is not self._structure else ())
            for node in walk(formula)
            if isinstance(node, Name) and self.model.scope.has(node.name) > structure.model.scope.has(node.name)
        }

    @cached_property
    def _solver(self) -> Solver | None:
        if set(self.varied.values()).isdisjoint(structural_parameters(self.model)):
            with suppress(RelcError):  # the engine takes more models, and will say so if it cannot take this one
                solver = Solver(self._structure, self._outputs)
                return solver if solver._module["FIXED"].keys().isdisjoint(self.varied.values()) else None
        return None

    def _run_compiled(self, columns: Grid, report: Report) -> tuple[dict[str, Column], dict[int, str], set[int]]:
        """The outputs, the invalid points with their reasons, and the points at which only the engine can tell."""
        count = len(next(iter(columns.values())))
        results = {name: Column(np.full(count, math.nan), np.full(count, math.nan)) for name in self._outputs}
        faults: dict[int, str] = {}
        if not self._solver:
            return results, faults, set(range(count))
        pending = set()
        for first in range(0, count, stride := max(_STRIDE, count // 50)):
            report(first / count)
            block = slice(first, first + stride)
            values, errors, failures = self._solver._estimate(
                {own: columns[n][block] for n, own in self.varied.items()}
            )
            for name, column in results.items():
                column.values[block], column.errors[block] = values[name], errors[name]
            for index, failure in failures.items():
                for point in [first + index] if self.varied else range(count)[block]:
                    if isinstance(failure, ArithmeticError):
                        pending.add(point)
                    else:
                        faults[point] = str(failure)
        return results, faults, pending

    def _require_values(self) -> None:
        """A missing value is the model's fault, not that of each point."""
        model = self.model
        values = Values(model, self._given(dict.fromkeys(self.varied, 1.0)))
        edges: list[Transition | Rule] = [*model.transitions, *model.rules]
        used = [*map(Name, self._outputs), *(e.weight for e in edges), *(Name(e.clock) for e in edges if e.clock)]
        for name in needed_by(model, used):
            if isinstance(failure := values.failure(name), Unset):
                raise failure


def _with_outputs(structure: Structure, outputs: Mapping[str, Expr]) -> Structure:
    model = structure.model
    added = {
        name: Definition(name, in_timed_states(model, value), "", value.span or Span(model.source, 0, 0))
        for name, value in outputs.items()
        if name not in model.measures
    }
    return replace(structure, model=replace(model, measures=model.measures | added, order=(*model.order, *added)))


def measures_response(structure: Structure, varied: Collection[str], names: Collection[str]) -> Response:
    return Response(structure, varied, {name: Name(name) for name in names})


def takes_whole_numbers(model: Model, parameter: str) -> bool:
    """Whether a parameter counts things, such as units or an Erlang law's stages."""
    if parameter not in (*structural_parameters(model), *needed_by(model, _law_arguments(model, "count"))):
        return False
    values = Values(model)
    return values.failure(parameter) is not None or values[parameter] % 1 == 0


def _law_arguments(model: Model, domain: str) -> list[Expr]:
    laws = [part for clock in model.clocks.values() if clock.law for part in clock.law.leaves()]
    return [value for law in laws for key, value in law.arguments if FAMILIES[law.family].domains.get(key) == domain]


def reason(failure: RelcError) -> str:
    found = failure.diagnostics[0]
    return placed(found.message, found.span) + (f" (line {found.span.line})" if found.span else "")
