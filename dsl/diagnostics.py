"""One record for errors and warnings, one renderer, one exception."""

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from relc.dsl.source import Span

MAX_SHOWN = 20
_EXCERPT_WIDTH = 100


class Diagnostic(NamedTuple):
    message: str
    span: Span | None = None
    help: str = ""
    severity: Literal["error", "warning", "note"] = "error"
    notes: tuple[tuple[str, Span], ...] = ()  # other places that bear on it

    def __str__(self) -> str:
        lines = _excerpt(f"{self.severity}: {placed(self.message, self.span)}", self.span)
        inclusions = (("in this part", span) for span in (self.span.inclusions if self.span else ()))
        for note, span in (*self.notes, *inclusions):
            lines += _excerpt(f"note: {placed(note, span)}", span)
        if self.help:
            lines.append(f"  = help: {self.help}")
        return "\n".join(printable(line) for line in lines)


class RelcError(Exception):
    """A bad model, file or argument, or a question with no trustworthy answer."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        shown = [str(diagnostic) for diagnostic in self.diagnostics[:MAX_SHOWN]]
        if len(self.diagnostics) > MAX_SHOWN:
            shown.append(f"(only the first {MAX_SHOWN} errors are shown)")
        return "\n\n".join(shown)


def error(message: str, span: Span | None = None, help: str = "") -> RelcError:
    return RelcError(Diagnostic(message, span, help))


def warning(message: str, span: Span | None = None, help: str = "") -> Diagnostic:
    return Diagnostic(message, span, help, "warning")


class Problems:
    """Gathers independent errors, so that one run reports them all."""

    def __init__(self) -> None:
        self._found: dict[object, Diagnostic] = {}

    def add(self, *diagnostics: Diagnostic) -> None:
        for found in diagnostics:  # a mistake that all the members of a family share is shown for the first
            self._found.setdefault((found.message, found.span[:3]) if found.span and found.span.where else found, found)
        if len(self._found) > MAX_SHOWN:
            self.raise_if_any()

    @contextmanager
    def gather(self) -> Iterator[None]:
        try:
            yield
        except RelcError as failure:
            self.add(*failure.diagnostics)

    def raise_if_any(self) -> None:
        if self._found:
            raise RelcError(*sorted(self._found.values(), key=lambda found: found.span.start if found.span else -1))


def placed(message: str, span: Span | None) -> str:
    """With the member of a family that it is about."""
    return f"{message} (for {span.where})" if span and span.where else message


def listing(names: Iterable[str], most: int = 8) -> str:
    """Names for a message: `a`, `b` and `c`."""
    quoted = [f"`{name}`" for name in names]
    if len(quoted) > most:
        quoted[most:] = [f"{len(quoted) - most} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def printable(text: str) -> str:
    """Text with its control characters made harmless for terminals and documents."""
    if text.isprintable():
        return text
    return "".join(
        " " if c.isspace() else "\ufffd" if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in text
    )


def _excerpt(heading: str, span: Span | None) -> list[str]:
    if span is None:
        return [heading]
    number, column = span.source.position(span.start)
    line = span.source.line(number)
    start = span.start - span.source.text.rfind("\n", 0, span.start) - 1  # in a table, `column` counts cells
    first = max(0, start - _EXCERPT_WIDTH // 2) if len(line) > _EXCERPT_WIDTH else 0
    last = first + _EXCERPT_WIDTH
    before = ("..." if first else "") + line[first:start]
    marked = line[start : min(last, start + span.end - span.start)]
    gutter = " " * len(str(number))
    return [
        f"{span.source.name}:{number}:{column}: {heading}",
        f"{gutter} |",
        f"{number} | {before}{line[start:last]}{'...' if last < len(line) else ''}",
        f"{gutter} | {' ' * _width(before)}{'^' * max(1, _width(marked))}",
    ]


def _width(text: str) -> int:
    visible = (c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)
