"""From a table of records to lifetimes, and what to say of a fit to them."""

from collections.abc import Iterable, Sequence

import numpy as np

from relc.dsl.diagnostics import Diagnostic, error, listing, warning
from relc.dsl.names import spelled_out, suggestion
from relc.dsl.records import cells
from relc.dsl.records.ages import ages_since_start
from relc.dsl.records.options import Reading
from relc.dsl.records.sheets import Sheet
from relc.dsl.records.summaries import check_summaries_by_value, refuse_summaries_by_label
from relc.dsl.records.table import RecordTable
from relc.dsl.source import Span
from relc.runtime.arrays import Array, Mask
from relc.runtime.fitting.lifetimes import Lifetimes
from relc.runtime.fitting.likelihood import fittable_families, signature_with
from relc.runtime.fitting.maximum import FEW_FAILURES, Fit
from relc.runtime.laws import FAMILIES

_AGES = ["time", "end", "low", "high", "entry"]
_CORRECT = "correct it, or delete the row"


class Records(Lifetimes):
    """Lifetimes with what their file showed."""

    unit = ""  # empty if the times are plain numbers, of which nothing is said
    warnings: tuple[Diagnostic, ...] = ()


def records_of(fit: Fit) -> Records:
    """Those of a clock that is `fitted`."""
    assert isinstance(fit.data, Records)
    return fit.data


def read_records(groups: Iterable[list[Sheet]], reading: Reading) -> Records:
    table = RecordTable(groups, reading)
    refuse_summaries_by_label(table)
    status = next((key for key in ("event", "censored") if key in reading.given), None)
    ended = cells.statuses(table, status) if status else np.full(len(table), True)
    counts = cells.counts(table) if "count" in reading.given else np.ones(len(table))
    _refuse(table, "count", counts < 0, "this count is negative")

    keys = [key for key in _AGES if key in reading.given]
    dated = [key for key in keys if "start" in reading.given and (key != "entry" or cells.holds_dates(table, key))]
    ages, unit, is_open = cells.times(table, [key for key in keys if key not in dated])
    is_running = is_open
    if dated:
        since_start, is_open, is_running, has_begun = ages_since_start(table, dated)
        ages, counts = ages | since_start, counts * has_begun
    if "entry" in dated:
        ages["entry"] = ages["entry"].clip(0)  # a unit that came after the records began was watched from new
    if "time" in ages:
        check_summaries_by_value(table, "time", ages["time"])
    table.raise_faults()

    if "high" in ages:
        is_open = is_running = np.isnan(ages["high"])
        _refuse(table, "low", is_open & np.isnan(ages["low"]), "this cell is empty", "write when it was last running")
    last = "high" if "high" in ages else keys[0]
    if status:
        message = "this time is written as cut short" if last == "time" else "this row has no end"
        _refuse(table, last, ended & is_open, f"{message}, but is said to have ended", "correct one or the other")
    ended &= ~is_running
    times, highs, entries = _checked_ages(table, ages, ended & (counts > 0), counts > 0)
    records = Records(times, ended, counts, highs, entries)
    records.unit, records.warnings = unit, tuple(table.warnings)
    return records


def _checked_ages(table: RecordTable, ages: dict[str, Array], ended: Mask, counted: Mask) -> tuple[Array, Array, Array]:
    """The last age at which each was running, the age by which it had ended, and its age at entry."""
    for key, values in ages.items():
        is_dated = "start" in table.reading.given and key != "entry"
        _refuse(table, key, values < 0, f"this {key} comes before its start" if is_dated else "this time is negative")
        is_extreme = (values > 1e30) | ((values > 0) & (values < 1e-30))
        _refuse(table, key, is_extreme, "this time is not between 1e-30 and 1e30", "correct it, or choose another unit")
    last = next(key for key in ("time", "end", "high") if key in ages)
    times = np.nan_to_num(ages.get("low", ages[last]))
    highs = np.where(np.isnan(ages[last]), times, ages[last])
    fix = "if it was too short to record, write half the shortest time that could be"
    _refuse(table, last, ended & (highs == 0), "this time is 0, which none of the laws can give", fix)
    table.raise_faults()
    _refuse(table, last, highs < times, "this is before the time at which it was last running")
    entries = ages.get("entry", np.zeros(len(table)))
    fix = "both are ages, counted from when the unit was new"
    _refuse(table, "entry", counted & (entries > highs), "this unit enters after its record ends", fix)
    table.raise_faults()
    return np.maximum(times, entries), highs, entries  # it was running when it entered


def _refuse(table: RecordTable, key: str, rows: Mask, message: str, fix: str = _CORRECT) -> None:
    for index in np.flatnonzero(rows).tolist():
        table.fault(key, index, message, fix)


def laws_to_fit(families: Sequence[str], reading: Reading) -> dict[str, dict[str, float]]:
    """Each law with the parameters to hold in it. With no `families`, every law that has those parameters."""
    fixed = reading.fixed
    tried = families or fittable_families()
    holding = [family for family in tried if signature_with(family, fixed)]
    if not holding:
        forms = "; ".join(f"{family} has {' and '.join(FAMILIES[family].signatures[0])}" for family in tried)
        lacks = f"`{tried[0]}` has no" if len(tried) == 1 else "none of the laws has the"
        raise error(f"{lacks} parameter{'s' * (len(fixed) > 1)} {listing(fixed)}", help=forms)
    for name, value in fixed.items():
        if name not in FAMILIES[holding[0]].domains and value <= 0:
            raise error(f"`{name}` must be positive, but it is fixed at {value:g}")
    return {family: fixed if family in holding else {} for family in families or holding}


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
