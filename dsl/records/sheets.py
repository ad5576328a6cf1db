"""A file as sheets of rows: text in any usual encoding and with any usual separator, or a workbook."""

import codecs
import csv
import io
import os
import re
import stat
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from relc.dsl.diagnostics import RelcError, error
from relc.dsl.names import closest
from relc.dsl.records.options import Reading
from relc.dsl.source import Source, Span, as_typed, decode

MAX_RECORD_BYTES = 1_000_000_000  # of a text, or of a workbook once unpacked
_NO_SEPARATOR = "\x1f"
# Tried on a file that is not Unicode, to see under which of them its headings are those asked for.
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "cp866", "mac-roman"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "cp874", "koi8-r", "iso8859-2", "iso8859-15"]
# A program other than a spreadsheet writes formulas without their values. One that gives "" has the type "str".
_UNSAVED_FORMULA = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>|</c>)')

Row = tuple[int, Sequence[Any]]  # its number, and its cells


class Sheet(NamedTuple):
    """One sheet of a workbook, or one way to read a text."""

    file: str
    rows: Callable[[], Iterator[Row]]
    title: str = ""
    separator: str = ""
    epoch: datetime = datetime(1899, 12, 30)  # day 0 of its day numbers; some workbooks count from 1904


class _RowText(Source):
    """One row, in which a place is told by row and column as a spreadsheet counts them."""

    def __init__(self, file: str, text: str, row: int, column: int) -> None:
        super().__init__(file, text)
        self._place = row, column

    def position(self, offset: int) -> tuple[int, int]:
        return self._place

    def line(self, number: int) -> str:
        return self.text


def cell_span(file: str, row: Row, column: int) -> Span:
    """The place of a cell. `column` counts from 0."""
    cells = [*row[1], *[None] * (column + 1 - len(row[1]))]
    texts = [" ".join(("" if cell is None else str(cell)).split()) for cell in cells]
    start = sum(len(text) + 3 for text in texts[:column])
    return Span(_RowText(file, " | ".join(texts), row[0], column + 1), start, start + len(texts[column]))


def read_sheets(path: str, reading: Reading) -> Iterator[list[Sheet]]:
    """The ways to read a file, in groups. A later group matters only if no earlier one has the columns."""
    name, data = as_typed(path), _read(path)
    if data.startswith(b"PK\x03\x04"):
        yield _workbook(name, data)
        return
    if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"{\\rtf")):
        raise _not_a_table(name)
    for text in _decodings(name, data, reading):
        declared = re.match(r'"?sep=(.)"?[,;]*[\r\n]', text)
        for separators in [declared[1]] if declared else [",;\t|", " ", _NO_SEPARATOR]:
            present = [mark for mark in separators if mark in text or mark == _NO_SEPARATOR]
            yield [Sheet(name, partial(_text_rows, name, text, mark), separator=mark) for mark in present]


def _read(path: str) -> bytes:
    name = as_typed(path)
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise error(f"cannot read {name}: it is not a regular file", help="name a .csv, .tsv or .xlsx file")
        _check_size(name, status.st_size)
        with open(path, "rb") as file:
            return file.read(status.st_size)
    except FileNotFoundError:
        folder, base = os.path.split(path)
        meant = os.access(folder or ".", os.R_OK) and closest(base, os.listdir(folder or "."))
        fix = f"did you mean {as_typed(os.path.join(folder, meant))}?" if meant else ""
        raise error(f"cannot read {name}: there is no such file", help=fix) from None
    except (OSError, ValueError) as failure:
        raise error(f"cannot read {name}: {getattr(failure, 'strerror', None) or failure}") from None


def _check_size(name: str, size: int) -> None:
    if size > MAX_RECORD_BYTES:
        fix = "save only the columns that are needed"
        raise error(f"{name} holds more than {MAX_RECORD_BYTES // 10**6:,} MB", help=fix)


def _not_a_table(name: str) -> RelcError:
    return error(f"{name} is neither a text nor an .xlsx workbook that can be read", help="save it as .csv or .xlsx")


def _decodings(name: str, data: bytes, reading: Reading) -> Iterator[str]:
    encoding = reading.given.get("encoding")
    try:
        yield (data.decode(encoding) if encoding else decode(data)).removeprefix("\ufeff").rstrip("\x1a")
    except LookupError:
        raise error(f"unknown encoding `{encoding}`", help="give one such as utf-8, cp1252 or shift-jis") from None
    except ValueError:
        raise error(f"{name} is not written in {encoding}") if encoding else _not_a_table(name) from None
    if not encoding and not "".join(reading.columns.values()).isascii():
        for page in _CODE_PAGES:
            yield codecs.decode(data, page, "replace")


def _text_rows(name: str, text: str, separator: str) -> Iterator[Row]:
    lines = (line[0] for line in re.finditer(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", text))
    if separator == " ":
        lines = (line.strip() for line in lines)
    # Strict, since a quotation mark that is never closed would swallow the rows after it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            yield number, cells
    except csv.Error as failure:
        fix = 'close each quotation mark at the end of its cell, and write one inside a cell as ""'
        raise error(
            f"this row cannot be split into cells: {failure}", cell_span(name, (number + 1, []), 0), fix
        ) from None


def _workbook(name: str, data: bytes) -> list[Sheet]:
    from openpyxl import load_workbook

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state too small a size, which would drop rows
        try:
            with warnings.catch_warnings(action="ignore"):
                yield from enumerate(sheet.iter_rows(values_only=True), 1)
        except Exception:
            raise _not_a_table(name) from None

    def with_formulas(sheet: Any) -> Iterator[Row]:
        """A formula with no value stays text, so that it is a bad cell and not an empty one."""
        for (number, values), (_, typed) in zip(rows(sheet), rows(load(False)[sheet.title]), strict=True):
            yield number, [formula if value is None else value for value, formula in zip(values, typed, strict=True)]

    def load(data_only: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            return load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(name, sum(part.file_size for part in archive.infolist()))
        parts = (archive.read(part) for part in archive.namelist() if "worksheets/" in part)
        read = with_formulas if any(b"<f" in xml and _UNSAVED_FORMULA.search(xml) for xml in parts) else rows
        book = load(True)
    except (RelcError, MemoryError):
        raise
    except Exception:  # a damaged archive fails in many ways, within zipfile, the XML parser and openpyxl
        raise _not_a_table(name) from None
    return [Sheet(name, partial(read, sheet), sheet.title, epoch=book.epoch) for sheet in book.worksheets]
