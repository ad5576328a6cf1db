"""Columns of cells as times, counts, statuses and dates. One convention must fit a whole column."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, time
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from relc.dsl.diagnostics import listing
from relc.dsl.records.dates import read_date, with_time_of_day
from relc.dsl.records.options import SECONDS
from relc.dsl.records.quantities import clean, read_number, read_seconds
from relc.dsl.records.table import RecordTable, as_word, is_blank
from relc.runtime.arrays import Array, Mask

_YES = "1 yes y true t ja j wahr oui vrai si sí sì sim verdadero verdadeiro vero waar да"
_NO = "0 no n false nein falsch non faux não falso nee onwaar нет"
_ENDED = "f fail failed failure ended uncensored"
_CUT_SHORT = "s c susp suspended suspension censored running survived survivor"
_NO_VALUE = {"", "null", "(null)", "\\n", "na", "n/a", "nan", "nat", "none", "-", "--", "–", "—"}
_NO_VALUE |= {"0000-00-00", "0000-00-00 00:00:00", "00.00.0000", "00000000"}  # as MySQL and SAP write it
_DAY_NUMBERS = 20_000, 60_000  # a spreadsheet's, from 1954 to 2064

Reader = Callable[[Any], Any]  # a cell's value, or None if it cannot be read so


class TimeColumns(NamedTuple):
    values: dict[str, Array]  # by column; NaN where there is none
    unit: str  # empty for plain numbers of which nothing is said
    cut_short: Mask  # written as 500+


def has_no_value(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in _NO_VALUE)


def _has_no_bound(cell: Any) -> bool:
    return has_no_value(cell) or str(cell).strip().lower() in ("inf", "infinity", "∞")


# The columns that may have empty cells, and what counts as one there.
_MAY_BE_EMPTY = {"low": has_no_value, "end": _has_no_bound, "high": _has_no_bound}


def statuses(table: RecordTable, key: str) -> Mask:
    """Whether each time ran to its end, by the `event` or the `censored` column."""
    reading, texts = table.reading, ["" if cell is None else str(cell) for cell in table.cells[key]]
    words = {text: as_word(clean(text)) for text in dict.fromkeys(texts)}
    if chosen := reading.every("ended"):
        table.require_words(key, chosen, words, is_needed=True)
        wanted = set(map(as_word, chosen))
        return np.array([words[text] in wanted for text in texts])
    ended = dict.fromkeys(_YES.split(), key == "event") | dict.fromkeys(_NO.split(), key != "event")
    if "t" in words.values():  # beside T, an F is false and not failed
        ended["f"] = key != "event"
    else:
        ended |= dict.fromkeys(_ENDED.split(), True) | dict.fromkeys(_CUT_SHORT.split(), False)
    meanings = {text: ended.get(word.removeprefix("still ")) for text, word in words.items()}
    fix = f"name the words that mean an end with {reading.option('event', reading.columns[key])} and "
    fix += f"{reading.option('ended')}; this column has {listing(text.strip() for text in words if text.strip())}"
    for text in (text for text, meaning in meanings.items() if meaning is None):
        message = f"`{clean(text):.40}` is not yes or no, nor failed or suspended"
        table.fault(key, texts.index(text), message if text.strip() else "this cell is empty", fix)
    return np.array([meanings[text] for text in texts], bool)


def counts(table: RecordTable) -> Array:
    def whole(mark: str, cell: Any) -> float | None:
        value = read_number(mark, cell)
        return value if value is not None and value % 1 == 0 and value < 1e15 else None

    readers = {mark: partial(whole, mark) for mark in _decimal_marks(table, ["count"])}
    return np.array(_read(table, ["count"], readers, "decimal", "a whole number", "write the number alone")[0], float)


def times(table: RecordTable, keys: list[str]) -> TimeColumns:
    """Plain numbers stay as they are, unless a row of units says what they are. Durations are turned into the unit."""
    given = table.reading.given
    stated = {key: table.units[key] for key in keys if key in table.units}
    unit = given.get("unit") or ("hour" if "start" in given else next(iter(stated.values()), ""))
    seconds = SECONDS.get(unit or "hour")

    def read(mark: str, cell: Any) -> float | None:
        if (number := read_number(mark, cell)) is not None:
            return number
        duration = read_seconds(mark, table.sheet.epoch, cell)
        return None if duration is None or not seconds else _Duration(duration / seconds)

    cut_short = _take_plus_signs(table.cells["time"]) if "time" in keys else np.full(len(table), False)
    readers = {mark: partial(read, mark) for mark in _decimal_marks(table, keys)}
    fix = "write a number, or a duration such as 7:30, 45 min or 2 days"
    columns = dict(zip(keys, _read(table, keys, readers, "decimal", "a number", fix), strict=True))
    values = {key: np.array(column, float) for key, column in columns.items()}
    is_duration = {key: np.array([type(x) is _Duration for x in column]) for key, column in columns.items()}
    has_durations = any(found.any() for found in is_duration.values())
    unit = unit or "hour" * has_durations
    for key in keys:
        is_plain = ~is_duration[key] & (values[key] > 0)
        if key in stated and stated[key] in SECONDS and seconds:
            values[key][is_plain] *= SECONDS[stated[key]] / seconds
        elif key in stated and stated[key] != unit:
            table.fault(key, 0, f"the unit is the {stated[key]}, which cannot be turned into the {unit}")
        elif has_durations and is_plain.any():
            index = int(is_plain.argmax())
            message = f"`{clean(table.cells[key][index])}` is a plain number among durations, and is taken in {unit}s"
            fix = f"if the plain numbers have another unit, give {table.reading.option('unit')}"
            table.warn(key, index, message, f"{fix}; a cell that has lost its time format counts days")
    return TimeColumns(values, unit, cut_short)


class _Duration(float):
    """A time whose cell gave its unit."""


def _take_plus_signs(cells: list[Any]) -> Mask:
    """Which cells are written as 500+ or >500. They are left without the sign."""
    marked = np.full(len(cells), False)
    for k, cell in enumerate(cells):
        if isinstance(cell, str) and ("+" in cell or ">" in cell):
            text = clean(cell)
            if (bare := text.removesuffix("+").removeprefix(">").strip()) not in (text, ""):
                cells[k], marked[k] = bare, True
    return marked


def _decimal_marks(table: RecordTable, keys: list[str]) -> list[str]:
    if "decimal" in table.reading.given:
        return [table.reading.given["decimal"]]
    # Where a comma is the decimal mark, it does not also separate the cells, unless it is in quotation marks.
    if table.sheet.separator == "," and not any("," in str(cell) for key in keys for cell in table.cells[key]):
        return ["point"]
    return ["point", "comma"]


def dates(table: RecordTable, keys: list[str]) -> dict[str, list[datetime | None]]:
    reading, epoch = table.reading, table.sheet.epoch
    orders = [reading.given["dates"]] if "dates" in reading.given else ["dmy", "mdy", "ymd"]
    readers = {order: partial(read_date, order, epoch) for order in orders}
    for key in keys:
        first = next((k for k, cell in enumerate(table.cells[key]) if not has_no_value(cell)), None)
        if first is not None and not any(read(table.cells[key][first]) for read in readers.values()):
            _refuse_other_kinds(table, key, first)
    found = _read(table, keys, readers, "dates", "a date", "write it as in 2024-03-31 14:05")
    table.raise_faults()
    for key, days in zip(keys, found, strict=True):
        if f"{key} time" in table.cells:
            _add_times_of_day(table, key, days)
    table.raise_faults()
    return dict(zip(keys, found, strict=True))


def holds_dates(table: RecordTable, key: str) -> bool:
    """Whether a column that may hold ages or dates holds dates."""
    cell, epoch = table.cells[key][0], table.sheet.epoch
    if table.reading.given.get("dates") == "serial":
        number = read_number("point", cell) or read_number("comma", cell) or 0
        if _DAY_NUMBERS[0] < number < _DAY_NUMBERS[1]:
            table.fault(
                key, 0, f"`{clean(cell)}` could be an age or a day number", "write a date, or an age with its unit"
            )
    is_date = any(read_date(order, epoch, cell) for order in ("dmy", "mdy", "ymd"))
    return is_date and read_seconds("point", epoch, cell) is None


def _refuse_other_kinds(table: RecordTable, key: str, index: int) -> None:
    """Says what to do with a column that holds numbers or times of day, and not dates."""
    cell, option = table.cells[key][index], table.reading.option
    if (number := read_number("point", cell) or read_number("comma", cell)) is not None:
        fix = f"for ages between which each time ended, give only {option('low')} and {option('high')}"
        if _DAY_NUMBERS[0] < number < _DAY_NUMBERS[1]:
            fix += f"; for a spreadsheet's day numbers, {option('dates', 'serial')}"
        table.fault(key, index, f"`{clean(cell)}` is a number, and not a date", fix)
    elif with_time_of_day(table.sheet.epoch, table.sheet.epoch, cell):
        fix = f"give the column of days first: {option(key)} and then {option(key, table.reading.columns[key])}"
        table.fault(key, index, f"`{clean(cell)}` is a time of day, and not a date", fix * (key in ("start", "end")))
    table.raise_faults()


def _add_times_of_day(table: RecordTable, key: str, days: list[datetime | None]) -> None:
    epoch, clock_key = table.sheet.epoch, f"{key} time"
    shares_day = key == "end" and table.cells["end"] == table.cells["start"]
    for index, (day, cell) in enumerate(zip(days, table.cells[clock_key], strict=True)):
        if has_no_value(cell):
            if day and not shares_day and day.year < 9999:
                table.fault(clock_key, index, "this cell is empty", "write the time of day")
            days[index] = None
        elif (moment := with_time_of_day(day or epoch, epoch, cell)) is None:
            table.fault(clock_key, index, f"`{clean(cell):.40}` is not a time of day", "write it as in 14:05")
        elif day is None:
            if moment != epoch:  # some systems write 00:00 for no time
                table.fault(key, index, "this cell is empty, but the row has a time of day", "write the date")
        elif day.time() not in (time(), moment.time()):
            table.fault(key, index, "this date has another time of day", "name only one of the two columns")
        else:
            days[index] = moment


def _read(
    table: RecordTable, keys: list[str], readers: Mapping[str, Reader], option: str, noun: str, fix: str
) -> list[Any]:
    """Some columns, by the one convention that fits them all. If none does, the misfits of the best are faults."""
    reading, size = table.reading, len(table)
    cells = [cell for key in keys for cell in table.cells[key]]
    is_empty = [e for key in keys for e in map(_MAY_BE_EMPTY.get(key, is_blank), table.cells[key])]
    filled = [k for k, empty in enumerate(is_empty) if not empty]
    found = {name: values for name, read in readers.items() if (values := _all_read(read, cells, filled)) is not None}

    def fault(index: int, message: str, fix: str) -> None:
        table.fault(keys[index // size], index % size, message, fix)

    for index in np.flatnonzero(is_empty).tolist():
        if keys[index // size] == "entry":
            fault(index, "this cell is empty", f"write {noun}; a unit watched from new entered at age 0")
        elif keys[index // size] not in _MAY_BE_EMPTY:
            fault(index, "this cell is empty", f"write {noun}, or delete the row")
    if not found:
        sample = filled[:: len(filled) // 5000 + 1]
        best = max(readers, key=lambda name: sum(readers[name](cells[k]) is not None for k in sample))
        for k in filled:
            if readers[best](cells[k]) is None:
                fits_another = any(read(cells[k]) is not None for read in readers.values())
                message = f"is not written like the others ({option}: {best})" if fits_another else f"is not {noun}"
                fault(k, f"`{clean(cells[k]):.40}` {message}", "write them all one way" if fits_another else fix)
        return [[None] * size for _ in keys]
    (first, values), *others = found.items()
    for other, rival in others:
        for k in (k for k in filled if values[k] != rival[k]):
            choices = " or ".join(reading.option(option, name) for name in (first, other))
            fault(
                k, f"`{clean(cells[k])}` could be {_said(values[k])} or {_said(rival[k])}", f"settle it with {choices}"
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
