"""From columns of dates to ages: the time since each start, as far as the records had got."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from relc.dsl.diagnostics import error
from relc.dsl.records import cells
from relc.dsl.records.dates import read_date
from relc.dsl.records.options import SECONDS
from relc.dsl.records.quantities import clean
from relc.dsl.records.table import RecordTable, folded
from relc.runtime.arrays import Array, Mask

_FAR_YEAR = 2099  # systems write 2099, 2999, 4712 or 9999 for an end that has not come


class DatedAges(NamedTuple):
    values: dict[str, Array]  # by column; NaN where there is no date
    has_no_end: Mask
    is_running: Mask  # when the records were taken
    has_begun: Mask  # by then


def ages_since_start(table: RecordTable, keys: list[str]) -> DatedAges:
    columns = cells.dates(table, ["start", *keys])
    starts = [start for start in columns.pop("start") if start]
    last = "end" if "end" in columns else "high"
    if _share_a_day(table):
        _carry_past_midnight(table, starts, columns["end"])
    columns[last] = [end if end and end.year < _FAR_YEAR else None for end in columns[last]]

    def ages(key: str, dates: list[datetime | None]) -> Array:
        seconds = np.full(len(table), np.nan)
        for index, (start, date) in enumerate(zip(starts, dates, strict=True)):
            if date and (date.tzinfo is None) != (start.tzinfo is None):
                table.fault(key, index, "only one of this and the start has a time zone", "give both one, or neither")
                table.raise_faults()
            if date:
                seconds[index] = (date - start).total_seconds()
        return seconds / SECONDS[table.reading.given.get("unit", "hour")]

    values = {key: ages(key, dates) for key, dates in columns.items()}
    has_no_end = np.isnan(values[last])
    if "as_of" not in table.reading.given:
        for index in np.flatnonzero(has_no_end).tolist() if last == "end" else ():
            text = clean(table.cells["end"][index] or "")
            fix = f"if it had not ended, say when that was with {table.reading.option('as_of')}"
            table.fault("end", index, f"`{text}` stands for no end" if text else "this cell is empty", fix)
        return DatedAges(values, has_no_end, has_no_end, np.full(len(table), True))
    as_of = _as_of(table, starts, columns["end"])
    oldest = ages("end", [as_of] * len(table))
    is_running, has_begun = has_no_end | (values["end"] > oldest), oldest >= 0
    values["end"] = np.where(is_running, oldest.clip(0), values["end"])
    if "entry" in values:
        has_begun &= values["entry"] <= oldest
    if not has_begun.any():
        raise error(f"every record began after {table.reading.option('as_of', table.reading.given['as_of'])}")
    if late := int((~has_begun).sum()):
        message = f"this record began after {as_of:%Y-%m-%d %H:%M}, when the records were taken, and is left out"
        fix = f"to keep it, give a later time, as in {table.reading.option('as_of', f'{as_of:%Y-%m-%d} 24:00')}"
        index = int(has_begun.argmin())
        is_same_day = starts[index].date() == as_of.date()
        table.warn("start", index, message + f", with {late - 1:,} more" * (late > 1), fix * is_same_day)
    return DatedAges(values, has_no_end, is_running, has_begun)


def _share_a_day(table: RecordTable) -> bool:
    """Whether one column has the date of both times of day, as in a shift's log."""
    names = table.reading.columns
    return "end time" in names and folded(names["end"]) == folded(names["start"])


def _carry_past_midnight(table: RecordTable, starts: list[datetime], ends: list[datetime | None]) -> None:
    carried = []
    for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if end and end.time() < start.time() and end.date() == start.date() and end.tzinfo == start.tzinfo:
            ends[index] = end + timedelta(days=1)
            carried.append(index)
    if carried:
        message = "this end is before its start, and is taken to be on the next day"
        more = f", with {len(carried) - 1:,} more" * (len(carried) > 1)
        table.warn("end time", carried[0], message + more, "if it did not run past midnight, correct it")


def _as_of(table: RecordTable, starts: list[datetime], ends: list[datetime | None]) -> datetime:
    reading = table.reading
    text, orders = reading.given["as_of"], {"dmy", "mdy", "ymd"}
    orders = orders & {reading.given.get("dates", "")} or orders
    found = {date for order in orders if (date := read_date(order, table.sheet.epoch, text))}
    if len(found) != 1:
        raise error(f"`{text}` is not one clear date", help=f"write {reading.option('as_of', '2024-03-31')}")
    (as_of,) = found
    zone = starts[-1].tzinfo
    if bool(as_of.tzinfo) == bool(zone):
        return as_of
    assumed = as_of.replace(tzinfo=zone)
    if all(end and bool(end.tzinfo) == bool(zone) and end < assumed - timedelta(days=1) for end in ends):
        return assumed  # all had ended by then, in any zone
    which = "has no time zone, but the records have" if zone else "has a time zone, but the records have none"
    example = reading.option("as_of", assumed.isoformat(timespec="minutes"))
    raise error(f"{reading.option('as_of', text)} {which}", help=f"write, say, {example}")
