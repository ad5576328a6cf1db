"""Rows that sum up the others, such as totals and means, and must not be read as records."""

import re

import numpy as np

from relc.dsl.records.table import SUMMARY_WORD, RecordTable, RowLabel, folded, is_blank
from relc.runtime.arrays import Array, Mask

_SUMS_UP = "this row sums up the others, and is no record"
_FILLERS = {"", "grand", "sub", "all", "overall", "of", "time", "downtime", "hours", "hrs", "h", "minutes", "days"}
_FEWEST_ABOVE = 3  # with fewer, an unlabelled row is their sum or mean too often by chance
_ROUNDING = 0.005  # of a mean that is shown to three digits


def refuse_summaries_by_label(table: RecordTable) -> None:
    """Those that need no values: a row set apart that says only "Total hours" or the like, or has no time."""
    timed = [table.cells[key] for key in ("time", "start", "high") if key in table.cells]
    headings = {word for name in table.reading.columns.values() for word in folded(name).split()}
    for label, rows in _labelled(table):
        rest = set(re.split(r"\W+", SUMMARY_WORD.sub("", folded(label.text))))
        is_plain = _is_never_a_rating(label) and rest <= _FILLERS | headings
        has_no_time = all(is_blank(timed[0][k]) or timed[0][k] == label.text for k in rows)
        if _are_apart(table, rows) and (is_plain or has_no_time):
            _refuse(table, rows)
    table.raise_faults()


def check_summaries_by_value(table: RecordTable, key: str, values: Array) -> None:
    """A label on a total is an error. A label alone, or a last row that is a total alone, gets a warning."""
    is_record = np.isfinite(values)
    is_record[list(table.labels)] = False
    for label, rows in _labelled(table):
        is_apart, is_telling = _are_apart(table, rows), _is_never_a_rating(label)
        if (is_apart or is_telling) and all(_sums_up(table, values, is_record, k, is_apart) for k in rows):
            _refuse(table, rows)
        elif is_apart and (is_telling or label.is_sparse):
            message = f"this row is read as a record, though it is labelled `{label.text:.40}`"
            table.warn(label.column, rows[0], message, "if it sums up the others, delete it")
    table.raise_faults()
    for index in range(max(len(values) - 2, _FEWEST_ABOVE), len(values)):  # a mean may follow a sum
        value, above = values[index], values[:index]
        for name, found in (("sum", above.sum()), ("mean", above.mean())):
            if np.ptp(above) + (name == "sum") > 0 and _rounds_to(found, value, _ROUNDING):
                message = f"this time is the {name} of those above it, and is read as a record"
                return table.warn(key, index, message, "if it sums up the others, delete it")


def _labelled(table: RecordTable) -> list[tuple[RowLabel, list[int]]]:
    """Rows with the same label are judged together: if one of them is a record, the label is a category."""
    groups: dict[tuple[int, str], list[int]] = {}
    for index, label in table.labels.items():
        groups.setdefault((label.column, label.text), []).append(index)
    return [(table.labels[rows[0]], rows) for rows in groups.values()]


def _is_never_a_rating(label: RowLabel) -> bool:
    """Unlike "Average", which may be a priority."""
    return any(not found["rating"] for found in SUMMARY_WORD.finditer(label.text))


def _are_apart(table: RecordTable, rows: list[int]) -> bool:
    """Whether each has no words but its label, and has cells missing or only labelled rows below it."""
    return all(
        table.labels[k].is_alone
        and (table.labels[k].is_sparse or all(below in table.labels for below in range(k, len(table))))
        for k in rows
    )


def _sums_up(table: RecordTable, values: Array, is_record: Mask, index: int, is_apart: bool) -> bool:
    """Whether it is the sum, mean or median of all the records, or of those next to it up to another label."""
    first = next((k + 1 for k in range(index - 1, -1, -1) if k in table.labels and is_record[k + 1 : index].any()), 0)
    last = next((k for k in range(index + 1, len(table)) if k in table.labels), len(table))
    for part in (slice(None), slice(first, index), slice(index, last)):
        group = values[part][is_record[part]]
        if len(group) > (not is_apart and not table.labels[index].is_alone):
            found = (group.sum(), group.mean(), np.median(group)) if is_apart else (group.sum(),)
            if any(_rounds_to(float(x), values[index], 10 * _ROUNDING if is_apart else _ROUNDING) for x in found):
                return True
    return False


def _rounds_to(exact: float, shown: float, most: float) -> bool:
    """To the decimals that are shown, and within the share `most`."""
    decimals = len(f"{shown:.6f}".rstrip("0").partition(".")[2])
    return abs(exact - shown) <= min(0.51 * 10.0**-decimals, most * shown)


def _refuse(table: RecordTable, rows: list[int]) -> None:
    for index in rows:
        table.fault(table.labels[index].column, index, _SUMS_UP, "delete it")
