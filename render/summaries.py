"""The tables that describe a model and its results."""

from collections import defaultdict
from collections.abc import Mapping

from relc.compiler.graphs.regeneration import Kind, Structure
from relc.compiler.numeric.solving import Result
from relc.dsl.model import PROFIT, Model
from relc.dsl.printer import show
from relc.render.tables import Table, format_number
from relc.render.units import measure_units

KIND_MEANINGS = {
    Kind.REGENERATIVE: "regenerative",
    Kind.VIA: "via",
    Kind.BOTH: "entered both ways",
    Kind.UNREACHABLE: "unreachable",
}


def result_tables(model: Model, result: Result) -> list[Table]:
    units = measure_units(model)
    values = {name: format_number(value, result.errors[name]) for name, value in result.measures.items()}
    rows = [(name, value, units[name], model.measures[name].description) for name, value in values.items()]
    tables = [Table(model.title, ("Measure", "Value", "Unit", "Description"), rows, numeric=[1])]
    if result.money:
        rows = [
            (
                term.kind,
                show(term.value),
                format_number(amount if term.kind == "revenue" else -amount, error),
                term.description,
            )
            for term, (amount, error) in zip(model.money, result.money, strict=True)
        ]
        rows.append((PROFIT, "", values[PROFIT], ""))
        headings = ("Profit", "Term", (units[PROFIT] or "amount").capitalize(), "Description")
        tables.append(Table("", headings, rows, numeric=[2], total=True))
    return [table.without_empty_columns() for table in tables]


def kinds_table(structure: Structure, counts: Mapping[Kind, int]) -> Table:
    members = defaultdict(list)
    for state, kind in structure.kinds.items():
        members[kind].append(state)
    rows = [
        (meaning, f"{counts[kind]:,}", _first_of(members[kind]))
        for kind, meaning in KIND_MEANINGS.items()
        if counts.get(kind)
    ]
    return Table(structure.model.title, ("Kind", "Count", "States"), rows, numeric=[1]).without_empty_columns()


def _first_of(names: list[str], most: int = 100) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
