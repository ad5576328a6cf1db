"""Finds the header among a file's rows, and gathers the columns that were asked for."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from relc.dsl.diagnostics import MAX_SHOWN, Diagnostic, RelcError, error, listing
from relc.dsl.names import closest
from relc.dsl.records.options import Reading
from relc.dsl.records.sheets import Row, Sheet, cell_span

MAX_RECORD_ROWS = 5_000_000
_HEADER_ROWS = 100  # how far down the header may be
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|summe|gesamt|mean|average|median)\s*:?", re.IGNORECASE)


class Header(NamedTuple):
    sheet: Sheet
    row: Row
    positions: dict[str, int]  # of the columns that it has, by option


class RecordTable:
    """The cells of the columns asked for, by option, from every row below the header that is not empty."""

    def __init__(self, groups: Iterable[list[Sheet]], reading: Reading) -> None:
        self.reading = reading
        self.sheet, header, self._positions = _find_header(groups, reading)
        self.cells: dict[str, list[Any]] = {key: [] for key in self._positions}
        self._numbers: list[int] = []
        self._faults: list[tuple[int, int, str, str]] = []
        self._gather(header)
        if not self._numbers:
            raise error("there are no records below this header", cell_span(self.sheet.file, header, 0))

    def __len__(self) -> int:
        return len(self._numbers)

    def fault(self, key: str, index: int, message: str, fix: str = "") -> None:
        """Notes a bad cell. Its place is worked out later, so that whole rows need not be kept."""
        message = f"in column `{self.reading.given[key]}`, {message}"
        self._note(self._numbers[index], self._positions[key], message, fix)

    def raise_faults(self) -> None:
        if faults := sorted(self._faults):
            wanted = {number for number, *_ in faults}
            rows = {row[0]: row for row in islice(self.sheet.rows(), max(wanted)) if row[0] in wanted}
            where = f"on sheet `{self.sheet.title}`, " * bool(self.sheet.title)
            raise RelcError(
                *(
                    Diagnostic(where + message, cell_span(self.sheet.file, rows[number], column), fix)
                    for number, column, message, fix in faults
                )
            )

    def _note(self, number: int, column: int, message: str, fix: str) -> None:
        self._faults.append((number, column, message, fix))
        if len(self._faults) > MAX_SHOWN:
            self.raise_faults()

    def _gather(self, header: Row) -> None:
        width = max(k for k, cell in enumerate(header[1]) if not is_blank(cell)) + 1
        columns = [(self.cells[key], position) for key, position in self._positions.items()]
        for number, cells in islice(self.sheet.rows(), header[0], None):
            first = next((k for k, cell in enumerate(cells) if not is_blank(cell)), None)
            if first is None:
                continue
            if _SUMMARY.fullmatch(str(cells[first]).strip()):
                self._note(number, first, "this row sums up the others, and is no record", "delete it")
            elif self.sheet.separator and not all(map(is_blank, cells[max(width, len(header[1])) :])):
                fix = f"a cell that holds `{self.sheet.separator}` needs quotation marks round it"
                self._note(number, len(header[1]), "this row has more cells than the header", fix)
            elif len(self._numbers) == MAX_RECORD_ROWS:
                fix = f"merge rows that are alike, and give their number with {self.reading.option('count')}"
                raise error(f"{self.sheet.file} has more than {MAX_RECORD_ROWS:,} records", help=fix)
            else:
                self._numbers.append(number)
                for column, position in columns:
                    column.append(cells[position] if position < len(cells) else None)
        self.raise_faults()


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def folded(cell: Any) -> str:
    """A heading or word without the differences that a reader would overlook."""
    text = unicodedata.normalize("NFKC", "" if cell is None else str(cell)).casefold().replace("_", " ")
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split()).strip("'#").strip()


def _find_header(groups: Iterable[list[Sheet]], reading: Reading) -> Header:
    nearest: Header | None = None
    for sheets in groups:
        headers = [header for sheet in _chosen(sheets, reading) if (header := _best_row(sheet, reading))]
        whole = [header for header in headers if len(header.positions) == len(reading.columns)]
        if len(whole) > 1 and whole[0].sheet.title:
            message = f"in {sheets[0].file}, the sheets {listing(h.sheet.title for h in whole)} all have these columns"
            raise error(message, help=f"choose one with {reading.option('sheet')}")
        if whole:
            header = max(whole, key=_merit)
            # A lone heading says nothing of separators, and a comma below it is part of a number.
            if len(header.row[1]) > 1 or header.sheet.separator in ("", "\x1f"):
                return _unambiguous(header, reading)
            nearest = header
        elif headers and (nearest is None or len(max(headers, key=_merit).positions) > len(nearest.positions)):
            nearest = max(headers, key=_merit)
    if nearest is None:
        raise error(f"{sheets[0].file if sheets else 'the file'} is empty")
    missing = next((name for key, name in reading.columns.items() if key not in nearest.positions), None)
    if missing is None:
        return nearest
    headings = [str(cell).strip() for cell in nearest.row[1] if not is_blank(cell)]
    fix = (
        f"did you mean `{meant}`?" if (meant := closest(missing, headings)) else f"this row has {listing(headings, 20)}"
    )
    if not any(map(_is_word, headings)):
        fix = "put a row of headings above the records"
    raise error(f"no column is headed `{missing}`", cell_span(nearest.sheet.file, nearest.row, 0), fix)


def _chosen(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    if "sheet" not in reading.given or not sheets:
        return sheets
    if chosen := [sheet for sheet in sheets if folded(sheet.title) == folded(reading.given["sheet"])]:
        return chosen
    fix = f"it has {listing(sheet.title for sheet in sheets)}" if sheets[0].title else "only a workbook has sheets"
    raise error(f"{sheets[0].file} has no sheet `{reading.given['sheet']}`", help=fix)


def _best_row(sheet: Sheet, reading: Reading) -> Header | None:
    candidates = []
    with suppress(RelcError):  # it may be the wrong separator; if not, the error comes again with the records
        for row in islice(sheet.rows(), _HEADER_ROWS):
            if not all(map(is_blank, row[1])):
                found = {key: _columns_headed(name, row[1]) for key, name in reading.columns.items()}
                candidates.append(Header(sheet, row, {key: places[0] for key, places in found.items() if places}))
                if len(row[1]) > 1 and all(found.values()) and sum(not is_blank(cell) for cell in row[1]) > 1:
                    break
    return max(candidates, key=_merit, default=None)


def _merit(header: Header) -> tuple[int, int]:
    return len(header.positions), sum(map(_is_word, header.row[1])) + (not all(map(is_blank, header.row[1][1:])))


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell))


def _columns_headed(name: str, cells: Sequence[Any]) -> list[int]:
    exact = [k for k, cell in enumerate(cells) if str(cell).strip() == name]
    wanted = folded(name)
    return exact or [k for k, cell in enumerate(cells) if folded(cell) == wanted]


def _unambiguous(header: Header, reading: Reading) -> Header:
    for name in reading.columns.values():
        if len(places := _columns_headed(name, header.row[1])) > 1:
            span = cell_span(header.sheet.file, header.row, places[1])
            raise error(f"two columns are headed `{name}`", span, "rename one")
    if len(set(header.positions.values())) < len(header.positions):
        raise error("two options name the same column", help="give each its own")
    return header
