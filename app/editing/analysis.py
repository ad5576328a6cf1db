"""Checks and solves a text, quickest findings first. It runs in a process of its own: see workers.py."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from relc.compiler import driver
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Unset, Values
from relc.compiler.point.weights import check_weights
from relc.dsl.diagnostics import Diagnostic, RelcError, placed
from relc.dsl.files import check_size
from relc.dsl.source import Source
from relc.editing.findings import PENDING, Findings, Overrides, PlacedDiagnostic
from relc.editing.places import name_key
from relc.render.summaries import KIND_MEANINGS
from relc.render.tables import format_number
from relc.render.units import measure_units, parameter_units


class _Outcome(NamedTuple):
    diagnostics: tuple[Diagnostic, ...]
    facts: dict[str, str]
    absence: str


def examine(text: str, overrides: Overrides, path: str = "") -> Iterator[Findings]:
    """Each item replaces the last. Diagnostics are those of the file as written; overrides change only values."""
    source = Source(path, text)
    try:
        check_size("this file", len(text))
        structure = driver.analyse(driver.read_model(source))
    except RelcError as failure:
        yield Findings(placed_problems(failure.diagnostics, source), {}, "No value: the model has errors.")
        return
    overrides = overrides.known_to(structure.model)
    is_overridden = any(overrides)
    problems: tuple[PlacedDiagnostic, ...] = ()
    for diagnostics, facts, absence in _outcomes(structure):
        problems = placed_problems(diagnostics, source)
        yield Findings(problems, {}, PENDING) if is_overridden else Findings(problems, facts, absence)
    if is_overridden:
        remark = f"With {', '.join([*overrides.settings, *overrides.clocks])}."
        try:
            for _, facts, absence in _outcomes(driver.analyse(driver.read_model(source, *overrides))):
                yield Findings(problems, facts, absence, remark)
        except RelcError as failure:
            yield Findings(problems, {}, _no_value(failure), remark)


def _outcomes(structure: Structure) -> Iterator[_Outcome]:
    model = structure.model
    warnings = model.warnings + structure.warnings
    facts = {name_key("state", state): KIND_MEANINGS[kind] for state, kind in structure.kinds.items()}
    try:
        values = Values(model)
        facts.update(_constants(values))
        values.check()
        check_weights(values)
        yield _Outcome(warnings, dict(facts), PENDING)
        if model.variables and (census := driver.validate(model)):
            warnings += census.warnings
            yield _Outcome(warnings, dict(facts), PENDING)
        if model.measures:
            result = driver.solve(structure, {}).whole()
            warnings += result.warnings
            for name, unit in measure_units(model).items():
                facts[name_key("measure", name)] = f"{format_number(result.measures[name], result.errors[name])} {unit}"
        yield _Outcome(warnings, facts, "")
    except Unset as failure:  # no mistake: such a model serves for closed forms
        yield _Outcome(warnings, facts, _no_value(failure))
    except RelcError as failure:
        yield _Outcome(failure.diagnostics + warnings, facts, _no_value(failure))


def _constants(values: Values) -> Iterator[tuple[str, str]]:
    model = values.model
    units = parameter_units(model)
    yield from ((name_key("let", name), "It depends on the state.") for name in model.scope.state_lets)
    for name in (*model.parameters, *model.lets, *model.clocks):
        if failure := values.failure(name):
            fact = _no_value(failure)
        elif clock := model.clocks.get(name):
            fact = f"{clock.law}, mean {format_number(float(values.law(name).mean))} {model.time_unit}"
        else:
            fact = f"{format_number(float(values[name]))} {units.get(name, '')}"
        yield name_key("parameter", name), fact


def _no_value(failure: RelcError) -> str:
    return f"No value: {failure.diagnostics[0].message}."


def placed_problems(diagnostics: Iterable[Diagnostic], source: Source) -> tuple[PlacedDiagnostic, ...]:
    problems = []
    for message, span, help, severity, notes in diagnostics:
        if span and span.source is not source:  # in another file: it goes on the line that reads that, if one is known
            place = ":".join(map(str, (span.source.name, *span.source.position(span.start))))
            readers = (*span.inclusions, *(at for _, note in notes for at in (note, *note.inclusions)))
            message, span, notes = f"{place}: {message}", next((at for at in readers if at.source is source), span), ()
        message = placed(message, span)
        start, end = (span.start, span.end) if span and span.source is source else (0, 0)
        related = tuple((note, at.start, at.end) for note, at in notes if at.source is source)
        problems.append(
            PlacedDiagnostic(f"{message}\nhelp: {help}" if help else message, severity, start, end, related)
        )
    return tuple(dict.fromkeys(problems))
