"""Rows that sum up the others, such as totals and means, and must not be read as records."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from relc.dsl.records.table import SUMMARY_WORD, RecordTable, RowLabel, folded, is_blank
from relc.runtime.arrays import Array

_FILLERS = {"", "grand", "sub", "all", "overall", "of", "time", "downtime", "hours", "hrs", "h", "minutes", "days"}
_FEWEST_ABOVE = 3  # with fewer, an unlabelled row is their sum or mean too often by chance
_THREE_DIGITS, _TWO_DIGITS = 0.005, 0.05  # the relative error of a number that is rounded to them
_IF_SUMMARY = "if it sums up the others, delete it"


class _Labelled(NamedTuple):
    """Rows with the same label. They are judged together: if one is a record, the label is a category."""

    label: RowLabel
    rows: list[int]
    is_rating: bool  # as "Average" may be, of a priority
    are_last: bool  # with only labelled rows below them
    are_apart: bool  # each with no other words, and last or with cells missing


def refuse_summaries_by_label(table: RecordTable) -> None:
    """Those that need no values: a row that says just "Total hours" or the like, or is labelled and has no time."""
    timed = [table.cells[key] for key in ("time", "start", "low", "high") if key in table.cells]
    fillers = _FILLERS.union(*(re.split(r"\W+", folded(name)) for name in table.reading.columns.values()))
    for label, rows, is_rating, _, are_apart in _labelled(table):
        text = folded(label.text)
        is_plain = not is_rating and set(re.split(r"\W+", SUMMARY_WORD.sub("", text))) <= fillers
        has_no_time = all(is_blank(column[k]) or column[k] == label.text for column in timed for k in rows)
        # "Total" by itself may be the extent of a failure.
        if (is_plain and text != "total") or (are_apart and (is_plain or has_no_time)):
            _refuse(table, rows)
    table.raise_faults()


def check_summaries_by_value(table: RecordTable, key: str, values: Array) -> None:
    """A total with a label is an error. A label alone, or an unlabelled total in the last rows, gets a warning."""
    is_record = np.isfinite(values)
    is_record[list(table.labels)] = False
    records = np.flatnonzero(is_record)
    runs = np.split(records, np.flatnonzero(np.diff(records) > 1) + 1)
    firsts = np.array([run[0] for run in runs if len(run)])

    @cache
    def summaries(run: int | None) -> tuple[int, list[float]]:
        group = values[records if run is None else runs[run]]
        return len(group), [group.sum(), group.mean(), float(np.median(group))]

    def sums_up(index: int, found: _Labelled) -> bool:
        """All the records, or those just above or below it. Among other rows, a mean is too often met by chance."""
        below, stands_out = int(np.searchsorted(firsts, index)), found.are_apart or found.are_last
        return any(
            _rounds_to(summary, values[index], _TWO_DIGITS if found.are_apart else _THREE_DIGITS)
            for size, of_run in map(summaries, (None, max(below - 1, 0), min(below, len(firsts) - 1)))
            if size > 1 or found.are_apart or len(found.rows) > 1
            for summary in of_run[: 3 if stands_out else 1]
        )

    for found in _labelled(table) if len(records) else ():
        label, rows = found.label, found.rows
        adds_up = (found.are_apart or not found.is_rating) and all(sums_up(k, found) for k in rows)
        if adds_up and (label.is_alone or label.column == 0 or found.are_last):
            _refuse(table, rows)
        elif adds_up or (found.are_apart and (label.is_sparse or not found.is_rating)):
            message = f"this row is read as a record, though it is labelled `{label.text:.40}`"
            table.warn(label.column, rows[0], message, _IF_SUMMARY)
    table.raise_faults()
    _warn_of_last_rows(table, key, values)


def _warn_of_last_rows(table: RecordTable, key: str, values: Array) -> None:
    for index in range(max(len(values) - 2, _FEWEST_ABOVE), len(values)):  # a mean may follow a sum
        above = values[:index]
        for name, summary in (("sum", above.sum()), ("mean", above.mean())):
            if _rounds_to(summary, values[index], _THREE_DIGITS) and (above != values[index]).any():
                table.warn(key, index, f"this time is the {name} of those above, but is read as a record", _IF_SUMMARY)
                return


def _labelled(table: RecordTable) -> Iterator[_Labelled]:
    groups: dict[tuple[int, str], list[int]] = {}
    for index, label in table.labels.items():
        groups.setdefault((label.column, label.text), []).append(index)
    last_record = next((k for k in reversed(range(len(table))) if k not in table.labels), len(table))
    for (_, text), rows in groups.items():
        if 2 * len(rows) <= len(table):  # summaries do not outnumber their records
            is_rating = all(word["rating"] for word in SUMMARY_WORD.finditer(text))
            are_apart = all(table.labels[k].is_alone and (table.labels[k].is_sparse or k > last_record) for k in rows)
            yield _Labelled(table.labels[rows[0]], rows, is_rating, rows[0] > last_record, are_apart)


def _rounds_to(exact: float, shown: float, most: float) -> bool:
    """To the decimals that are shown, and within the share `most`."""
    decimals = len(f"{shown:.6f}".rstrip("0").partition(".")[2])
    return abs(exact - shown) <= min(0.51 * 10.0**-decimals, most * shown)


def _refuse(table: RecordTable, rows: list[int]) -> None:
    for index in rows:
        table.fault(table.labels[index].column, index, "this row sums up the others, and is no record", "delete it")
