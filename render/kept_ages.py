"""Where clocks keep their ages, as a table and as JSON."""

from collections.abc import Sequence
from typing import Any

from relc.compiler.graphs.kept_ages import KeptAge
from relc.dsl.model import Rule, Transition
from relc.dsl.syntax import Name
from relc.render.summaries import assignments, symbols
from relc.render.tables import Phrase, Table, cell_text


def kept_ages_table(ages: Sequence[KeptAge]) -> Table:
    """The doubtful ones come first."""
    rows = [
        (f"{edge.span.line}", edge.span.where, _described(edge), symbols(clocks), doubt and f"restart? {doubt}")
        for edge, clocks, doubt in sorted(ages, key=lambda age: not age.doubt)
    ]
    headings = ("Line", "For", "Across", "Keeps its age", "Doubt")
    return Table("Clocks that keep their age", headings, rows, numeric=[0]).without_empty_columns()


def kept_ages_json(ages: Sequence[KeptAge]) -> list[dict[str, Any]]:
    return [
        (
            {"from": edge.source, "to": edge.target}
            if isinstance(edge, Transition)
            else {"rule": cell_text(_described(edge))}
        )
        | {"line": edge.span.line, "clocks": clocks, "doubt": doubt or None}
        for edge, clocks, doubt in ages
    ]


def _described(edge: Transition | Rule) -> Phrase:
    if isinstance(edge, Transition):
        return Phrase(f"{edge.source} -> {edge.target}", *((" on ", Name(edge.clock)) if edge.clock else ()))
    return Phrase(edge.guard, " -> ", assignments(edge.assignments) if edge.assignments else "stay")
