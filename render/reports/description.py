"""The parts of a report that restate the model, and the verdicts on its claims."""

from collections.abc import Iterator, Sequence

from relc.compiler.claims.verdicts import Verdict
from relc.compiler.graphs.kept_ages import KeptAge
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.dsl.model import Clock, Definition, Model, Parameter, Rule
from relc.dsl.printer import show
from relc.dsl.syntax import Number
from relc.render import verdicts as wording
from relc.render.kept_ages import kept_ages_table
from relc.render.reports.document import Block, Finding, Heading, Notice
from relc.render.summaries import KIND_MEANINGS
from relc.render.tables import Table, format_number, with_digits

MAX_ROWS = 300


def model_tables(structure: Structure, ages: Sequence[KeptAge], digits: int) -> Iterator[Block]:
    model = structure.model
    kept = kept_ages_table(ages)._replace(title="Transitions across which a clock keeps its age.")
    for table in (*_rule_tables(model), *_state_tables(structure), kept, *_value_tables(model, digits)):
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
                ", ".join(state.labels),
                KIND_MEANINGS[structure.kinds[name]],
                ", ".join([*structure.running.get(name, ()), *(f"{clock} (held)" for clock in state.holds)]),
            )
            for name, state in model.states.items()
        ]
        title = f"States. The system starts in state {model.initial}."
        yield Table(title, ("State", "Description", "Labels", "Kind", "Clocks"), rows)
    labels = [(name, show(label.value), label.description) for name, label in model.labels.items()]
    yield Table("Derived labels.", ("Label", "Holds where", "Description"), labels)


def _rule_tables(model: Model) -> Iterator[Table]:
    variables = [(v.name, show(v.low), show(v.high), show(v.start), v.description) for v in model.variables.values()]
    yield Table("State variables.", ("Variable", "From", "To", "Start", "Description"), variables)
    rules = [
        (
            show(rule.guard),
            ", ".join(f"{name} = {show(value)}" for name, value in rule.assignments),
            _trigger(rule),
            ", ".join(model.own_restarts(rule)),
            ", ".join(rule.events),
        )
        for rule in model.rules
    ]
    yield Table("Rules.", ("When", "Change", "Trigger", "Restarts", "Events"), rules)
    yield Table("Pauses.", ("Clocks", "When"), [(", ".join(h.clocks), show(h.condition)) for h in model.holds])


def law_text(clock: Clock, digits: int) -> str:
    """A fitted law is a result, and so is rounded."""
    text = str(clock.law or "general")
    return with_digits(text, digits) if clock.estimate else text


def _value_tables(model: Model, digits: int) -> Iterator[Table]:
    values, rows = Values(model), []
    declared: dict[str, Parameter | Definition] = {**model.parameters, **model.lets}
    for name, item in declared.items():
        value = "none" if values.failure(name) else format_number(float(values[name]))
        formula = "" if item.value is None or isinstance(item.value, Number) else show(item.value)
        rows.append((name, with_digits(value, digits) if formula else value, formula, item.description))
    yield Table("Parameters.", ("Name", "Value", "Formula", "Description"), rows, numeric=[1])
    clocks = [(name, law_text(clock, digits), clock.description) for name, clock in model.clocks.items()]
    restarted = f" Every transition restarts {', '.join(model.restarted)}." * bool(model.restarted)
    yield Table(f"Clocks and their laws.{restarted}", ("Clock", "Law", "Description"), clocks)
    measures = [(name, show(measure.value)) for name, measure in model.measures.items()]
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
    if true := [(str(verdict.line), verdict.text) for verdict in verdicts if verdict.as_declared and verdict.holds]:
        yield Heading("Confirmed")
        yield Table("Claims that hold.", ("Line", "Claim"), true, numeric=[0])


def _trigger(rule: Rule) -> str:
    weight = show(rule.weight)
    return f"on {rule.clock} prob {weight}".removesuffix(" prob 1") if rule.clock else f"rate {weight}"
