"""Columns of cells as numbers, as yes or no, and as dates. One convention must fit a whole column."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from numbers import Real
from typing import Any

from relc.dsl.records.options import SECONDS
from relc.dsl.records.table import RecordTable, folded, is_blank

_YES = "1 1.0 1,0 1.00 1,00 yes y true t ja j wahr oui vrai si sí sì sim verdadero verdadeiro vero waar да"
_NO = "0 0.0 0,0 0.00 0,00 no n false nein falsch non faux não falso nee onwaar нет"
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<gap>[{other} '’])(?:\d{{2,3}}(?P=gap))*\d{{3}})(?:{sign}\d*)?|{sign}\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, sign, other in (("point", r"\.", ","), ("comma", ",", "."))
}
_DURATION = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:,? +|T)(.+))?")
_DAY_AND_TIME = re.compile(r"([^:]*\d),? +(\d{1,2}:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?)")

Reader = Callable[[Any], Any]  # a cell's value, or None if it cannot be read so


def answers(table: RecordTable, key: str) -> list[bool]:
    read = lru_cache(256)(lambda text: _ANSWERS.get(folded(text)))
    return _read(
        table, [key], {"": lambda cell: read(str(cell))}, "", "yes or no", "write 1 or 0, yes or no, TRUE or FALSE"
    )[0]


def numbers(table: RecordTable, key: str) -> list[float]:
    unit = SECONDS[table.reading.given.get("unit", "hour")] if key == "time" else None
    marks = [table.reading.given["decimal"]] if "decimal" in table.reading.given else ["point", "comma"]
    # Where a comma is the decimal mark, it does not also separate the cells, unless it is in quotation marks.
    if len(marks) == 2 and table.sheet.separator == "," and not any("," in str(cell) for cell in table.cells[key]):
        marks = ["point"]
    readers = {mark: partial(_number, mark, unit) for mark in marks}
    if key == "count":
        readers = {mark: partial(_whole, read) for mark, read in readers.items()}
    noun = "a whole number" if key == "count" else "a number"
    return _read(table, [key], readers, "decimal", noun, "write the number alone, with no unit or remark")[0]


def dates(table: RecordTable) -> list[list[datetime | None]]:
    """The starts and the ends. An end may be missing if the records say when they were taken."""
    orders = [table.reading.given["dates"]] if "dates" in table.reading.given else ["dmy", "mdy", "ymd"]
    readers = {order: partial(read_date, order) for order in orders}
    fix = "write it as in 2024-03-31 14:05"
    if read_date("serial", table.cells["start"][0]):
        fix += f"; for a spreadsheet's day numbers, give {table.reading.option('dates', 'serial')}"
    return _read(table, ["start", "end"], readers, "dates", "a date", fix)


def _read(
    table: RecordTable, keys: list[str], readers: Mapping[str, Reader], option: str, noun: str, fix: str
) -> list[Any]:
    """Some columns, by the one convention that fits them all. If none does, the misfits of the best are faults."""
    reading, size = table.reading, len(table)
    cells = [cell for key in keys for cell in table.cells[key]]
    filled = [k for k, cell in enumerate(cells) if not is_blank(cell)]
    found = {name: values for name, read in readers.items() if (values := _all_read(read, cells, filled)) is not None}

    def fault(index: int, message: str, fix: str) -> None:
        table.fault(keys[index // size], index % size, message, fix)

    for index in sorted(set(range(len(cells))).difference(filled)) if len(filled) < len(cells) else ():
        if keys[index // size] != "end":
            fault(index, "this cell is empty", f"write {noun}, or delete the row")
        elif "as_of" not in reading.given:
            fault(index, "this cell is empty", f"if it had not ended, say when that was with {reading.option('as_of')}")
    if not found:
        sample = filled[:: len(filled) // 5000 + 1]
        best = max(readers, key=lambda name: sum(readers[name](cells[k]) is not None for k in sample))
        for k in filled:
            if readers[best](cells[k]) is None:
                fits_another = any(read(cells[k]) is not None for read in readers.values())
                message = f"is not written like the others ({option}: {best})" if fits_another else f"is not {noun}"
                fault(k, f"`{_clean(cells[k]):.40}` {message}", "write them all one way" if fits_another else fix)
        return [[None] * size for _ in keys]
    (first, values), *others = found.items()
    for other, rival in others:
        for k in (k for k in filled if values[k] != rival[k]):
            choices = " or ".join(reading.option(option, name) for name in (first, other))
            fault(
                k, f"`{_clean(cells[k])}` could be {_said(values[k])} or {_said(rival[k])}", f"settle it with {choices}"
            )
            table.raise_faults()
    return [values[start : start + size] for start in range(0, len(cells), size)]


def _all_read(read: Reader, cells: Sequence[Any], filled: Iterable[int]) -> list[Any] | None:
    values: list[Any] = [None] * len(cells)
    for k in filled:
        if (value := read(cells[k])) is None:
            return None
        values[k] = value
    return values


def _said(value: float | datetime) -> str:
    return f"{value.day} {value:%B %Y}" if isinstance(value, datetime) else f"{value:.15g}"


def _clean(cell: Any) -> str:
    """Without padding, invisible characters, or the marks that keep a spreadsheet from converting a text."""
    text = str(cell).strip()
    if not text.isascii():
        text = "".join(c for c in text if unicodedata.category(c) != "Cf").replace("−", "-")
        text = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def _number(mark: str, unit: int | None, cell: Any) -> float | None:
    """With a `unit`, in seconds, a duration such as 7:30 counts too."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return float(cell) if abs(float(cell)) < 1e300 else None
    if isinstance(cell, timedelta):
        return cell.total_seconds() / unit if unit else None
    text = _clean(cell)
    if found := _NUMBERS[mark].fullmatch(text):
        value = float((text.replace(found["gap"], "") if found["gap"] else text).replace(",", "."))
        return value if abs(value) < 1e300 else None
    if unit and (found := _DURATION.fullmatch(text)):
        return sum(float(part) * 60**k for k, part in enumerate(found.groups("0")[::-1])) / unit
    return None


def _whole(read: Reader, cell: Any) -> float | None:
    value = read(cell)
    return value if value is not None and value % 1 == 0 and value < 1e15 else None


def read_date(order: str, cell: Any) -> datetime | None:
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    text = _clean(cell)
    with suppress(ValueError, OverflowError):
        if order == "serial":
            return datetime(1899, 12, 30) + timedelta(seconds=round(float(text.replace(",", ".")) * SECONDS["day"], 3))
        if found := _NUMERIC_DATE.fullmatch(text):
            first, _, second, third, clock = found.groups()
            fields = dict(zip("ymd" if len(first) == 4 else order, (first, second, third), strict=True))
            if len(fields["y"]) not in (2, 4):
                return None
            year = int(fields["y"]) if len(fields["y"]) == 4 else (int(fields["y"]) + 31) % 100 + 1969  # as in POSIX
            return datetime.combine(date(year, int(fields["m"]), int(fields["d"])), _time_of_day(clock or "00:00"))
        if re.fullmatch(r"(19|20)\d{6}(T\d.*)?", text):
            return datetime.fromisoformat(text)
        if re.search(r"[A-Za-z]{3}", text):
            year_first = order == "ymd" and not re.search(r"\d{4}", text)
            if found := _DAY_AND_TIME.fullmatch(text):  # apart, each comes again and again, and is parsed once
                return datetime.combine(_spelled_date(found[1], year_first), _time_of_day(found[2]))
            return _spelled_date(text, year_first)
    return None


@lru_cache(100_000)
def _time_of_day(text: str) -> time:
    if not re.match(r"\d{1,2}(:\d\d| ?[AaPp])", text):
        raise ValueError(text)
    try:
        return time.fromisoformat(text)
    except ValueError:
        return _spelled_date(f"1 Jan 2000 {text}", False).timetz()


@lru_cache(100_000)
def _spelled_date(text: str, year_first: bool) -> datetime:
    from dateutil import parser, tz

    def zone(name: str | None, offset: int | None) -> Any:
        if name and offset is None:  # such as CST, which names several
            raise ValueError(name)
        return None if offset is None else tz.tzoffset(name, offset)

    # dateutil fills in what is missing, so a date that is whole is the same with either default.
    defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
    one, other = (parser.parse(text, default=default, yearfirst=year_first, tzinfos=zone) for default in defaults)
    if one != other:
        raise ValueError(text)
    return one
