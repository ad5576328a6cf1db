"""The parts of a report that restate the model, and the verdicts on its claims."""

from collections.abc import Iterator, Sequence

from relc.compiler.claims.verdicts import Verdict
from relc.compiler.graphs.kept_ages import KeptAge
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.dsl.dependencies import needed_by
from relc.dsl.model import Clock, Definition, Model, Parameter, Rule
from relc.dsl.printer import show
from relc.dsl.syntax import Name, Number
from relc.render import verdicts as wording
from relc.render.kept_ages import kept_ages_table
from relc.render.reports.document import Block, Finding, Heading, Notice
from relc.render.summaries import KIND_MEANINGS, assignments, law_cell, symbols
from relc.render.tables import SHOWN_DIGITS, AsTyped, Cell, Numeral, Phrase, Table, given, listed_cells

MAX_ROWS = 300


def model_tables(structure: Structure, ages: Sequence[KeptAge]) -> Iterator[Block]:
    model = structure.model
    kept = kept_ages_table(ages)._replace(title="Transitions across which a clock keeps its age.")
    for table in (*_rule_tables(model), *_state_tables(structure), kept, *_value_tables(model)):
        if table.rows:
            yield table._replace(rows=table.rows[:MAX_ROWS]).without_empty_columns()
        if len(table.rows) > MAX_ROWS:
            yield Notice(f"These are the first {MAX_ROWS} of {len(table.rows):,} rows.")


def _state_tables(structure: Structure) -> Iterator[Table]:
    model = structure.model
    if model.states:
        rows = [
            (
                name,
                state.description,
                ", ".join(label for label in state.labels if _is_own(model, label)),
                KIND_MEANINGS[structure.kinds[name]],
                listed_cells(
                    ", ",
                    [*map(Name, structure.running.get(name, ())), *(Phrase(Name(c), " (held)") for c in state.holds)],
                ),
            )
            for name, state in model.states.items()
        ]
        title = f"States. The system starts in state {model.initial}."
        yield Table(title, ("State", "Description", "Labels", "Kind", "Clocks"), rows)
    labels = [(name, label.value, label.description) for name, label in model.labels.items() if _is_own(model, name)]
    yield Table("Derived labels.", ("Label", "Holds where", "Description"), labels)


def _rule_tables(model: Model) -> Iterator[Table]:
    """Parts are shown as they were written, and not as the rules that they become."""
    parts = [(part.name, show(part.call), part.description) for part in model.parts.values()]
    yield Table("Parts.", ("Part", "Definition", "Description"), parts)
    crews = [(name, model.variables[f"{name}.busy"].high) for name in model.scope.parts.names("crew")]
    yield Table("Repair crews.", ("Crew", "Members"), crews)
    variables: list[tuple[Cell, ...]] = [
        (Name(v.name), ", ".join(v.names), "" if v.names else v.low, "" if v.names else v.high, v.start, v.description)
        for v in model.variables.values()
        if not model.scope.is_of_part(v.name)
    ]
    yield Table("State variables.", ("Variable", "Values", "From", "To", "Start", "Description"), variables)
    rules = [
        (
            rule.guard,
            assignments(rule.assignments),
            _trigger(rule),
            symbols(model.own_restarts(rule)),
            ", ".join(rule.events),
        )
        for rule in model.rules
        if not rule.part
    ]
    yield Table("Rules.", ("When", "Change", "Trigger", "Restarts", "Events"), rules)
    holds = [(symbols(h.clocks), h.condition) for h in model.holds if not model.scope.is_of_part(h.clocks[0])]
    yield Table("Pauses.", ("Clocks", "When"), holds)


def clock_law(clock: Clock, digits: int = SHOWN_DIGITS) -> Cell:
    """A fitted law is a result, and so is rounded."""
    return law_cell(clock.law, digits if clock.estimate else None) if clock.law else "general"


def _value_tables(model: Model) -> Iterator[Table]:
    values, rows = Values(model), []
    declared: dict[str, Parameter | Definition] = {**model.parameters, **model.lets}
    for name, item in declared.items():
        formula: Cell = "" if item.value is None or isinstance(item.value, Number) else item.value
        value = "none" if values.failure(name) else Numeral(values[name]) if formula else given(values[name])
        rows.append((Name(name), value, formula, item.description))
    yield Table("Parameters.", ("Name", "Value", "Formula", "Description"), rows, numeric=[1])
    clocks = [
        (Name(name), clock_law(clock), clock.description) for name, clock in model.clocks.items() if not clock.original
    ]
    restarted = f" Every transition restarts {', '.join(model.restarted)}." * bool(model.restarted)
    yield Table(f"Clocks and their laws.{restarted}", ("Clock", "Law", "Description"), clocks)
    needed = set(needed_by(model, map(Name, model.own_measures)))
    measures = [(Name(name), measure.value) for name, measure in model.measures.items() if name in needed]
    yield Table("How the measures are defined.", ("Measure", "Definition"), measures)


def claim_blocks(verdicts: Sequence[Verdict]) -> Iterator[Block]:
    yield f"{wording.summary(verdicts)} Line numbers are those of the model file."
    groups = {
        "Not as declared": [verdict for verdict in verdicts if not verdict.as_declared],
        "Errata": [verdict for verdict in verdicts if verdict.as_declared and not verdict.holds],
    }
    for title, group in groups.items():
        if group:
            yield Heading(title)
        for verdict in group:
            yield Finding(f"Line {verdict.line}: {wording.outcome(verdict)}", verdict.text, wording.evidence(verdict))
    if true := [(str(v.line), AsTyped(v.text)) for v in verdicts if v.as_declared and v.holds]:
        yield Heading("Confirmed")
        yield Table("Claims that hold.", ("Line", "Claim"), true, numeric=[0])


def _is_own(model: Model, label: str) -> bool:
    return label not in model.parts and not model.scope.is_of_part(label)


def _trigger(rule: Rule) -> Phrase:
    if not rule.clock and not rule.is_instant:
        return Phrase("rate ", rule.weight)
    is_certain = isinstance(rule.weight, Number) and rule.weight.value == 1
    trigger = Phrase("on ", Name(rule.clock)) if rule.clock else "now"
    return Phrase(trigger, *(() if is_certain else (" prob ", rule.weight)))
