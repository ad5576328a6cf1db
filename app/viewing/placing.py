"""Where each state's `at` stands in a text, or would stand, so that a drag changes nothing else."""

from bisect import bisect_right
from typing import Any

from lark import Tree

from relc.dsl.model import Model
from relc.dsl.parser import parse
from relc.dsl.source import Source
from relc.dsl.syntax import Statement
from relc.editing.tokens import tokenize
from relc.viewing.model_file import LINE_END


def at_ranges(model: Model, text: str) -> dict[str, tuple[int, int]]:
    """Offsets as a browser counts them. A state of a family has no statement of its own, and so no range."""
    source, lines = model.source, LINE_END.split(text)[::2]
    own = {s.span.start: s for s in parse(source) if s.kind == "state" and not s.loops}

    def in_browser(offset: int) -> int:
        """A source has its accents composed, and a browser counts UTF-16 units of the text as typed."""
        number, column = source.position(offset)
        line = lines[number - 1]
        typed = bisect_right(range(len(line) + 1), column - 1, key=lambda k: len(Source("", line[:k]).text))
        return len("\n".join([*lines[: number - 1], line[: typed - 1]]).encode("utf-16-le", "surrogatepass")) // 2

    ranges = {
        name: _at_range(own[state.span.start])
        for name, state in model.states.items()
        if state.span.source is source and state.span.start in own
    }
    return {name: (in_browser(start), in_browser(end)) for name, (start, end) in ranges.items()}


def _at_range(statement: Statement) -> tuple[int, int]:
    identifier, traits = statement.parts[:2]
    tokens = [token for token in tokenize(statement.span) if token.start >= identifier.span.end]
    position = next((trait for trait in traits if isinstance(trait, Tree)), None)
    if position is None:
        end = tokens[0].end if tokens and tokens[0].kind == "string" else identifier.span.end
        return end, end
    numbers: list[Any] = position.children
    column, row = (number.span for number in numbers)
    start = max(token.start for token in tokens if token.text == "at" and token.end <= column.start)
    # The span of a name in brackets leaves them out.
    closing = (token.end for token in tokens if token.text == ")" and token.start >= row.end)
    return start, max(closing, default=row.end)
