"""Finds the header among a file's rows, and gathers the columns that were asked for."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from statistics import median_low
from typing import Any, NamedTuple

from relc.dsl.diagnostics import MAX_SHOWN, Diagnostic, RelcError, error, listing, warning
from relc.dsl.names import closest, suggestion
from relc.dsl.records.options import Reading, RowFilter, unit_named
from relc.dsl.records.sheets import Row, Sheet, cell_span

MAX_RECORD_ROWS = 5_000_000
_HEADER_ROWS = 100  # how far down the header may be
_MOST_WARNINGS = 5  # each one reads the file again to show its row
SUMMARY_WORD = re.compile(
    r"\b(?:(?:sub|grand)?totals?|sum|\w*summe|gesamt\w*|mt[tb][frm]|mdt|(?P<rating>mean|average|avg|median))\b",
    re.IGNORECASE,
)
_SUMMARY_HINT = re.compile("total|sum|gesamt|mt[tb]|mdt|mean|av[eg]|median")  # far quicker to look for
_NO_UNIT = "-–—()[] "
# Under a heading: a unit of time or of use, or the pattern of a date. Not mm:ss, which would be read as h:mm.
_UNIT = re.compile(
    r"[(\[]?(?:in )?(?:(?P<name>(?:second|minute|hour|day|week|month|year|sec|min|hr|wk|yr|cycle|mile)s?|[shdy]|km)\.?"
    r"|[dmy]+[./-][dmy]+[./-][dmy]+(?: h+:mm(?::ss)?)?|h+:mm(?::ss)?|date|time|utc)[)\]]?"
)


class Header(NamedTuple):
    sheet: Sheet
    row: Row
    positions: dict[str, int]  # of the columns that it has, by their use


class RowLabel(NamedTuple):
    """A cell with a word such as "Total", which may mark a row that sums up the others."""

    column: int
    text: str
    is_alone: bool  # whether the row has no other words
    is_sparse: bool  # whether it has fewer cells filled than most rows


class RecordTable:
    """The cells of the columns asked for, by their use, from each row below the header that is a record."""

    def __init__(self, groups: Iterable[list[Sheet]], reading: Reading) -> None:
        self.reading = reading
        self.sheet, header, self._positions = _find_header(groups, reading)
        self.cells: dict[str, list[Any]] = {key: [] for key in self._positions if key not in self.reading.filters}
        self.units: dict[str, str] = {}  # from a row of them under the header, by column
        self.labels: dict[int, RowLabel] = {}  # by the record's index
        self.warnings: list[Diagnostic] = []
        self._numbers: list[int] = []
        self._faults: list[tuple[int, int, str, str]] = []
        self._gather(header)
        self.raise_faults()
        if not self._numbers:
            kept = " that meet every condition" * bool(reading.filters)
            raise error(f"there are no records below this header{kept}", cell_span(self.sheet.file, header, 0))

    def __len__(self) -> int:
        return len(self._numbers)

    def fault(self, column: str | int, index: int, message: str, fix: str = "") -> None:
        """Notes a bad cell, in a column given by its use or its position."""
        self._note(*self._placed(column, index, message), fix)

    def warn(self, column: str | int, index: int, message: str, fix: str = "") -> None:
        if len(self.warnings) < _MOST_WARNINGS:
            (found,) = self._diagnostics([(*self._placed(column, index, message), fix)])
            self.warnings.append(found._replace(severity="warning"))

    def raise_faults(self) -> None:
        if self._faults:
            raise RelcError(*self._diagnostics(sorted(self._faults)))

    def require_words(self, key: str, words: list[str], found: Collection[Any], is_needed: bool) -> None:
        """A word that no cell holds is likely a slip. If one of them `is_needed`, it is an error that none is there."""
        known = set(map(as_word, found))
        missing = [word for word in words if as_word(word) not in known]
        for word in missing:
            message = f"in {self.sheet.file}, no row has `{word}` in column `{self.reading.columns[key]}`"
            fix = suggestion(word, (str(cell).strip() for cell in found if not is_blank(cell)), "values")
            if is_needed and missing == words:
                raise error(message, help=fix)
            self.warnings.append(warning(message, help=fix))

    def _placed(self, column: str | int, index: int, message: str) -> tuple[int, int, str]:
        if isinstance(column, int):
            return self._numbers[index], column, message
        return self._numbers[index], self._positions[column], f"in column `{self.reading.columns[column]}`, {message}"

    def _diagnostics(self, notes: list[tuple[int, int, str, str]]) -> Iterator[Diagnostic]:
        """It reads the rows again, so that they need not be kept whole."""
        wanted = {number for number, *_ in notes}
        rows = {row[0]: row for row in islice(self.sheet.rows(), max(wanted)) if row[0] in wanted}
        where = f"on sheet `{self.sheet.title}`, " * bool(self.sheet.title)
        for number, column, message, fix in notes:
            yield Diagnostic(where + message, cell_span(self.sheet.file, rows[number], column), fix)

    def _note(self, number: int, column: int, message: str, fix: str) -> None:
        self._faults.append((number, column, message, fix))
        if len(self._faults) > MAX_SHOWN:
            self.raise_faults()

    def _gather(self, header: Row) -> None:
        columns = [(cells, self._positions[key]) for key, cells in self.cells.items()]
        rows = self._filtered(self._rows_below(header))
        opening = list(islice(rows, _HEADER_ROWS))
        usual = median_low([_filled(cells) for _, cells in opening] or [0])
        for number, cells in chain(opening, rows):
            if len(self._numbers) == MAX_RECORD_ROWS:
                fix = f"merge rows that are alike, and give their number with {self.reading.option('count')}"
                raise error(f"{self.sheet.file} has more than {MAX_RECORD_ROWS:,} records", help=fix)
            if _SUMMARY_HINT.search(str(cells).lower()) and (label := _label(cells, usual)):
                self.labels[len(self)] = label
            self._numbers.append(number)
            for column, position in columns:
                column.append(cells[position])

    def _rows_below(self, header: Row) -> Iterator[Row]:
        """All but the empty ones and a row of units, each at least as wide as the header."""
        width, is_first = len(header[1]), True
        for number, cells in islice(self.sheet.rows(), header[0], None):
            if all(map(is_blank, cells)):
                continue
            if len(cells) < width:
                cells = [*cells, *[None] * (width - len(cells))]
            if self.sheet.separator and not all(map(is_blank, cells[width:])):
                fix = f"a cell that holds `{self.sheet.separator}` needs quotation marks round it"
                self._note(number, width, "this row has more cells than the header", fix)
            elif not (is_first and self._takes_as_units(cells)):
                yield number, cells
            is_first = False

    def _takes_as_units(self, cells: Sequence[Any]) -> bool:
        timed = self.cells.keys() - {"event", "censored", "count"}
        texts = {key: folded(cells[self._positions[key]]) for key in timed}
        units = {key: _UNIT.fullmatch(text) for key, text in texts.items() if text.strip(_NO_UNIT)}
        if not (all(units.values()) if units else not any(folded(cell).strip(_NO_UNIT) for cell in cells)):
            return False
        self.units = {key: unit_named(found["name"]) for key, found in units.items() if found and found["name"]}
        return True

    def _filtered(self, rows: Iterator[Row]) -> Iterator[Row]:
        """A row is kept if it has one of the values asked for in each column, and none that is left out."""
        tests: dict[tuple[int, bool], dict[str, RowFilter]] = {}
        for key, test in self.reading.filters.items():
            tests.setdefault((self._positions[key], test.keeps), {})[key] = test
        words = {place: {as_word(test.value) for test in same.values()} for place, same in tests.items()}
        seen: dict[int, dict[str, str]] = {position: {} for position, _ in tests}
        for row in rows:
            is_kept = True
            for (position, keeps), wanted in words.items():
                text = "" if row[1][position] is None else str(row[1][position])
                if text not in seen[position]:
                    seen[position][text] = as_word(text)
                is_kept &= (seen[position][text] in wanted) == keeps
            if is_kept:
                yield row
        for (position, keeps), same in tests.items():
            self.require_words(next(iter(same)), [test.value for test in same.values()], seen[position], keeps)


def _label(cells: Sequence[Any], usually_filled: int) -> RowLabel | None:
    words = {k: cell.strip() for k, cell in enumerate(cells) if _is_word(cell)}
    for position, text in words.items():
        if SUMMARY_WORD.search(text):
            is_alone = all(k == position or other[0].isdigit() for k, other in words.items())  # "12 h" is no word
            return RowLabel(position, text, is_alone, _filled(cells) < usually_filled)
    return None


def _filled(cells: Sequence[Any]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def as_word(cell: Any) -> str:
    """A cell as it is compared with a word. A spreadsheet may have saved 2 as 2.0 or 2.00E+00."""
    return re.sub(r"^(-?\d+)(?:[.,]00?)?(?:e\+00)?$", r"\1", folded(cell).removesuffix("."))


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
    # A filter may read any column, and a start and an end may share their day.
    shared = {*reading.filters, *(["end"] if "end time" in reading.columns else [])}
    own = [position for key, position in header.positions.items() if key not in shared]
    if len(set(own)) < len(own):
        raise error("two options name the same column", help="give each its own")
    return header
