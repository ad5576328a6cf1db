"""From a table of records to lifetimes, and what to say of a fit to them."""

from collections.abc import Iterable

import numpy as np

from relc.dsl.diagnostics import Diagnostic, error, warning
from relc.dsl.names import spelled_out, suggestion
from relc.dsl.records import cells
from relc.dsl.records.options import SECONDS, Reading
from relc.dsl.records.sheets import Sheet
from relc.dsl.records.table import RecordTable
from relc.dsl.source import Span
from relc.runtime.fitting.likelihood import Lifetimes, fittable_families
from relc.runtime.fitting.maximum import FEW_FAILURES
from relc.runtime.laws import FAMILIES


def read_lifetimes(groups: Iterable[list[Sheet]], reading: Reading) -> Lifetimes:
    table = RecordTable(groups, reading)
    given = reading.given
    ended = np.full(len(table), True)
    for key in given.keys() & {"event", "censored"}:
        ended = np.array(cells.answers(table, key), bool) == (key == "event")
    counts = np.array(cells.numbers(table, "count"), float) if "count" in given else np.ones(len(table))
    if "time" in given:
        last, times = "time", np.array(cells.numbers(table, "time"), float)
    else:
        last, times = "end", np.array(_durations(table, ended), float)
    for index in np.flatnonzero(counts < 0).tolist():
        table.fault("count", index, "this count is negative", "correct it, or delete the row")
    for index in np.flatnonzero(times < 0).tolist():
        message = "this time is negative" if last == "time" else "this end comes before its start"
        table.fault(last, index, message, "correct it, or delete the row")
    for index in np.flatnonzero((times == 0) & ended & (counts > 0)).tolist():
        fix = "if it was too short to record, write half the shortest time that could be"
        table.fault(last, index, "this time is 0, which none of the laws can give", fix)
    for index in np.flatnonzero((times > 1e30) | ((times > 0) & (times < 1e-30))).tolist():
        table.fault(last, index, "this time is not between 1e-30 and 1e30", "correct it, or choose another unit")
    table.raise_faults()
    return Lifetimes(times, ended, counts)


def _durations(table: RecordTable, ended: np.ndarray) -> list[float]:
    """A row with no end is marked in `ended` as still running."""
    reading = table.reading
    starts, ends = cells.dates(table)
    table.raise_faults()
    as_of = None
    if text := reading.given.get("as_of"):
        orders = {"dmy", "mdy", "ymd"}
        found = {cells.read_date(order, text) for order in orders & {reading.given.get("dates", "")} or orders}
        if len(found := found - {None}) != 1:
            raise error(f"`{text}` is not one clear date", help=f"write {reading.option('as_of', '2024-03-31')}")
        (as_of,) = found
    durations = []
    unit = SECONDS[reading.given.get("unit", "hour")]
    for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if end is None:
            if ended[index] and reading.given.keys() & {"event", "censored"}:
                table.fault("end", index, "this row is said to have ended, but has no end", "correct one or the other")
            end, ended[index] = as_of, False
        assert start and end
        if (start.tzinfo is None) != (end.tzinfo is None):
            table.fault("end", index, "only one of the start and the end has a time zone", "give both one, or neither")
            table.raise_faults()
        durations.append((end - start).total_seconds() / unit)
    return durations


def family_named(name: str, span: Span | None = None) -> str:
    families = fittable_families()
    family = {"exponential": "exp"}.get(name.lower(), spelled_out(name).lower())
    if family in families:
        return family
    if family in FAMILIES:
        message = f"`{family}` cannot be fitted, since its arguments are not all numbers that vary freely"
        raise error(message, span, f"choose from {', '.join(families)}")
    raise error(f"unknown law `{name}`", span, suggestion(name, families, "laws"))


def few_failures(data: Lifetimes, span: Span | None = None) -> list[Diagnostic]:
    if data.failures >= FEW_FAILURES:
        return []
    message = f"the records hold only {data.failures} failure{'s' * (data.failures != 1)}, too few to tell laws apart"
    return [warning(message, span, "go by the intervals rather than the values, and choose the law on other grounds")]
