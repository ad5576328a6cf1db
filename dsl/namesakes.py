"""An entry of the kernel, such as `μ[1]`, that could be read as a declared name, `μ1`."""

from collections.abc import Iterable, Iterator, Mapping

from relc.dsl.diagnostics import Diagnostic, warning
from relc.dsl.model import Definition
from relc.dsl.names import member_name
from relc.dsl.scope import Scope, Symbol
from relc.dsl.syntax import Expr, Kernel, walk


def member_spelling(entry: Kernel) -> str | None:
    """The name that its brackets would give if its letter were not the kernel's."""
    text = entry.span.text.rstrip(") ") if entry.span else ""
    if text.endswith("]") and "via" not in text and not entry.time and all(map(str.isdecimal, entry.path)):
        return member_name(text.partition("[")[0].strip("( "), map(int, entry.path))
    return None


def namesake(entry: Kernel, scope: Scope) -> Symbol | None:
    symbol = scope.values.find(member_spelling(entry) or "")
    return symbol if symbol and symbol.kind in ("parameter", "let", "measure") else None


def how_to_mean(symbol: Symbol, entry: Kernel) -> str:
    assert entry.span
    member = f"{entry.span.text.partition('[')[0].strip('( ')}[{','.join(entry.path)}]"
    return f"for the {symbol.kind}, write `{symbol.name}`, or declare it as `{member}`"


def namesake_warnings(
    formulas: Iterable[Expr], scope: Scope, measures: Mapping[str, Definition]
) -> Iterator[Diagnostic]:
    seen = set()  # the members of a family share a place
    for entry in (node for formula in formulas for node in walk(formula) if isinstance(node, Kernel)):
        if not entry.span or entry.span[:3] in seen or not (symbol := namesake(entry, scope)):
            continue
        if symbol.name in measures and entry in walk(measures[symbol.name].value):  # it is named after the entry
            continue
        seen.add(entry.span[:3])
        meaning = "the mean sojourn time in a state" if entry.kind == "mu" else "an entry of the kernel"
        yield warning(
            f"`{entry.span.text}` is {meaning} here, not the {symbol.kind} `{symbol.name}`",
            entry.span,
            f"{how_to_mean(symbol, entry)}; for the kernel, write `{entry.kind}_{{{','.join(entry.path)}}}`",
        )
