"""Where clocks keep their ages, as a table and as JSON."""

from collections.abc import Sequence
from typing import Any

from relc.compiler.graphs.kept_ages import KeptAge
from relc.dsl.model import Rule, Transition
from relc.dsl.printer import show
from relc.render.tables import Table


def kept_ages_table(ages: Sequence[KeptAge]) -> Table:
    """The doubtful ones come first."""
    rows = [
        (f"{edge.span.line}", edge.span.where, _text(edge), ", ".join(clocks), doubt and f"restart? {doubt}")
        for edge, clocks, doubt in sorted(ages, key=lambda age: not age.doubt)
    ]
    headings = ("Line", "For", "Across", "Keeps its age", "Doubt")
    return Table("Clocks that keep their age", headings, rows, numeric=[0]).without_empty_columns()


def kept_ages_json(ages: Sequence[KeptAge]) -> list[dict[str, Any]]:
    return [
        ({"from": edge.source, "to": edge.target} if isinstance(edge, Transition) else {"rule": _text(edge)})
        | {"line": edge.span.line, "clocks": clocks, "doubt": doubt or None}
        for edge, clocks, doubt in ages
    ]


def _text(edge: Transition | Rule) -> str:
    if isinstance(edge, Transition):
        return f"{edge.source} -> {edge.target}" + (f" on {edge.clock}" if edge.clock else "")
    changes = ", ".join(f"{name} = {show(value)}" for name, value in edge.assignments)
    return f"{show(edge.guard)} -> {changes or 'stay'}"
