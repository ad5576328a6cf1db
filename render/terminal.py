"""Showing tables and messages in a terminal, or through a pipe."""

import io
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, Literal, TextIO

from relc.dsl.diagnostics import printable
from relc.render.tables import Cell, Table, cell_text

if TYPE_CHECKING:
    from rich.console import Console

_PATIENCE_SECONDS = 0.7
_NARROWEST_TEXT = 20
_GUTTER = 3
_PIPE_WIDTH = 10_000  # a pipe has no edge to wrap at


def console(stream: TextIO) -> "Console":
    from rich.console import Console

    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def tables_as_text(tables: Iterable[Table], stream: TextIO | None = None) -> str:
    """Tables laid out for a stream, with bold type if it is a terminal."""
    from rich import box
    from rich.table import Table as Grid
    from rich.text import Text

    screen = console(stream or io.StringIO())
    rules = box.Box("    \n    \n ── \n    \n ── \n    \n    \n    \n", ascii=False)
    if screen.options.ascii_only:
        rules = box.Box("    \n    \n -- \n    \n -- \n    \n    \n    \n", ascii=True)
    pieces, width = [], screen.width
    for table, needed in (part for whole in tables for part in _parts(whole.formatted(), width, stream)):
        screen.width = max(width, needed)  # better that the terminal wraps a line than that rich crops a number
        grid = Grid(box=rules, show_edge=False, pad_edge=False)
        for k, heading in enumerate(table.headings):
            side: Literal["right", "left"] = "right" if k in table.numeric else "left"
            grid.add_column(Text(shown(heading, stream)), justify=side, no_wrap=k in table.numeric, overflow="fold")
        for k, row in enumerate(table.rows):
            grid.add_row(
                *(Text(shown(cell, stream)) for cell in row),
                end_section=table.total and k == len(table.rows) - 2,
            )
        with screen.capture() as captured:
            if table.title:
                screen.print(Text(shown(table.title, stream), style="bold"), end="\n\n")
            screen.print(grid)
        pieces.append("\n".join(line.rstrip() for line in captured.get().splitlines()))
    return "\n\n".join(pieces)


def _parts(table: Table, width: int, stream: TextIO | None) -> Iterator[tuple[Table, int]]:
    """A table cut into parts that fit side to side, each led by its key columns, and the width that each needs."""
    from rich.cells import cell_len

    widths = [max(cell_len(shown(cell, stream)) for cell in c) for c in zip(table.headings, *table.rows, strict=True)]

    def needed(columns: list[int]) -> int:
        least = (widths[k] if k in table.numeric else min(widths[k], _NARROWEST_TEXT) for k in columns)
        return sum(least) + _GUTTER * (len(columns) - 1)

    for number, columns in enumerate(table.in_parts(lambda columns: needed(columns) <= width)):
        yield table.with_columns(columns)._replace(title="" if number else table.title), needed(columns)


def shown(cell: Cell, stream: TextIO | None) -> str:
    """Text as a stream will print it, so that columns are measured after any respelling."""
    text = cell_text(cell)
    if stream is None or text.isascii():
        return printable(text)
    encoding = stream.encoding or "utf-8"
    return printable(text).encode(encoding, stream.errors or "replace").decode(encoding)


def print_tables(*tables: Table) -> None:
    print(tables_as_text(tables, sys.stdout))


def print_message(message: object) -> None:
    """Prints diagnostics on standard error, coloured on a terminal."""
    text = str(message)
    if sys.stderr.isatty() and "NO_COLOR" not in os.environ and os.environ.get("TERM") != "dumb":
        colours = {"error": "31", "warning": "33", "note": "36", "help": "36"}
        heading = re.compile(r"^((?:[^|\n]*?:\d+:\d+: |  = )?)(error|warning|note|help):", re.MULTILINE)
        text = heading.sub(lambda found: f"{found[1]}\x1b[1;{colours[found[2]]}m{found[2]}\x1b[0m:", text)
    try:
        print(text, file=sys.stderr)
    except OSError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Gives up a stream that has failed. Python flushes it again on exit, which would fail in the same way."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, which appears only once a job has proved slow and is wiped when it ends."""
    due = time.monotonic() + _PATIENCE_SECONDS
    bars: list[tuple[Any, Any]] = []

    def report(share: float) -> None:
        if not bars and time.monotonic() > due:
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=console(sys.stderr), transient=True, redirect_stdout=False))
            bars.append((bar, bar.add_task(label, total=1)))
        for bar, job in bars:
            bar.update(job, completed=share)

    with ExitStack() as stack:
        yield report
