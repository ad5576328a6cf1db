"""The tables that describe a model and its results."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import takewhile

from relc.compiler.graphs.regeneration import Kind, Structure
from relc.compiler.numeric.solving import Result
from relc.dsl.laws import FAMILIES
from relc.dsl.model import PROFIT, LawSpec, Model
from relc.dsl.syntax import Expr, Name, Number
from relc.render.tables import Cell, Numeral, Phrase, Table, listed_cells
from relc.render.units import measure_units

KIND_MEANINGS = {
    Kind.REGENERATIVE: "regenerative",
    Kind.VIA: "via",
    Kind.BOTH: "entered both ways",
    Kind.UNREACHABLE: "unreachable",
}


def result_tables(model: Model, result: Result) -> list[Table]:
    units = measure_units(model)
    values = {name: Numeral(value, result.errors[name]) for name, value in result.measures.items()}
    rows: list[tuple[Cell, ...]] = [
        (Name(name), value, units[name], model.measures[name].description) for name, value in values.items()
    ]
    tables = [Table(model.title, ("Measure", "Value", "Unit", "Description"), rows, numeric=[1])]
    if result.money:
        rows = [
            (term.kind, term.value, Numeral(amount if term.kind == "revenue" else -amount, error), term.description)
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


def symbols(names: Iterable[str]) -> Phrase:
    return listed_cells(", ", map(Name, names))


def assignments(pairs: Iterable[tuple[str, Cell]]) -> Phrase:
    return listed_cells(", ", (Phrase(Name(name), " = ", value) for name, value in pairs))


def law_cell(law: LawSpec, result_digits: int | None = None) -> Phrase:
    """Its name and keys stay words: `exp` and `gamma` are no functions here. A fitted law's numbers are results."""

    def argument(value: Expr) -> Cell:
        return Numeral(value.value, digits=result_digits) if result_digits and isinstance(value, Number) else value

    named = {key: argument(value) for key, value in law.arguments}
    shown = [named.pop(key) for key in takewhile(named.__contains__, FAMILIES[law.family].unnamed)]
    shown += [law_cell(law.inner)] if law.inner else []
    shown += [Phrase(f"{key}\u00a0=\u00a0", value) for key, value in named.items()]
    shown += [Phrase(weight, ": ", law_cell(part)) for weight, part in law.parts]
    return Phrase(f"{law.family}(", listed_cells(", ", shown), ")")


def _first_of(names: list[str], most: int = 100) -> str:
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
