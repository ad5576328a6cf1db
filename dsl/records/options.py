"""How to read a table of records: the options of `relc fit`, `relc.fit` and `fitted(...)`."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from relc.dsl.diagnostics import error
from relc.dsl.names import spelled_out, suggestion
from relc.runtime.laws import FAMILIES

SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": 86_400,
    "week": 604_800,
    "month": 2_629_800,
    "year": 31_557_600,
}
_UNIT_SIGNS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "w": "week"}
_UNIT_SIGNS |= {"wk": "week", "mo": "month", "y": "year", "yr": "year"}
_CHOICES = {"unit": tuple(SECONDS), "dates": ("dmy", "mdy", "ymd", "serial"), "decimal": ("point", "comma")}

# Each option's placeholder and meaning.
OPTIONS = {
    "time": ("COL", "the column of times, such as 7.5, 7:30 or 45 min; 500+ is one that was cut short"),
    "start": ("COL", "in place of a time, the column of the dates on which they began; again for the time of day"),
    "end": ("COL", "and of the dates on which they ended; again for the time of day"),
    "low": ("COL", "in place of a time, the column of the ages at which each was last seen running"),
    "high": ("COL", "and of those by which it had ended; empty if it had not"),
    "entry": ("COL", "a column of each unit's age when its record began"),
    "event": ("COL", "a column in which 1, yes or F means that the time ran to its end"),
    "ended": ("WORD", "in the event column, only this word means that; repeat it for more"),
    "censored": ("COL", "a column in which 1 or yes means that it did not"),
    "count": ("COL", "a column of how many units each row stands for"),
    "where": ("COL=VALUE", "only those rows, or with != all but those; repeat it for more"),
    "fix": ("NAME=VALUE", "hold a parameter of the law, as in shape=2"),
    "unit": ("UNIT", f"what dates and durations such as 7:30 become: {', '.join(SECONDS)} (default: hour)"),
    "as_of": ("DATE", "when the records were taken: a row with no end, or a later one, was still running then"),
    "dates": ("ORDER", "dmy, mdy or ymd, if the dates do not show it; or serial, for a spreadsheet's day numbers"),
    "decimal": ("MARK", "point or comma, if the numbers do not show it"),
    "sheet": ("NAME", "which sheet of a workbook, if several have the columns"),
    "encoding": ("NAME", "a text file's encoding, such as cp1251, if it is not found by itself"),
}
REPEATABLE = ("start", "end", "ended", "where", "fix")
COLUMNS = ("time", "start", "end", "low", "high", "entry", "event", "censored", "count")
_WAYS_TO_GIVE_TIMES = ({"time"}, {"start", "end"}, {"low", "high"}, {"start", "low", "high"})


def unit_named(word: str) -> str:
    word = word.strip().lower()
    return _UNIT_SIGNS.get(word) or _UNIT_SIGNS.get(word.removesuffix("s")) or word.removesuffix("s")


class RowFilter(NamedTuple):
    """A `where` option."""

    column: str
    keeps: bool  # whether the rows with this value are kept, or left out
    value: str


class Reading:
    """The options that were given, checked. `is_command` says whether messages spell them as the command does."""

    def __init__(self, options: Iterable[tuple[str, object]], is_command: bool = False) -> None:
        self.is_command = is_command
        self.options = [(key, self._text(key, value)) for key, value in options]
        self.given = {key: self._choice(key, value) for key, value in self.options}
        self._check_together()
        self.filters = {f"where {k}": self._filter(text) for k, text in enumerate(self.every("where"))}
        self.fixed = dict(map(self._fixed, self.every("fix")))
        if len(self.fixed) < len(self.every("fix")):
            raise error("a parameter is fixed twice", help="keep one")
        # Each heading, by its use: "end" and "end time" for a date in two columns, and "where 0" for a filter.
        self.columns = {
            use: name for key in COLUMNS for use, name in zip((key, f"{key} time"), self.every(key), strict=False)
        }
        self.columns |= {use: found.column for use, found in self.filters.items()}

    def every(self, key: str) -> list[str]:
        return [value for name, value in self.options if name == key]

    def option(self, key: str, value: str = "") -> str:
        """An option as its user would write it."""
        value = value or OPTIONS[key][0]
        if not self.is_command:
            return f'{key}="{value}"'
        return f"--{key.replace('_', '-')} " + (f"'{value}'" if re.search(r"[ !]", value) else value)

    def _text(self, key: str, value: object) -> str:
        if key not in OPTIONS:
            if any(key in signature for kind in FAMILIES.values() for signature in kind.signatures):
                fix = f"to hold it, write {self.option('fix', f'{key}={value}')}"
                raise error(f"`{key}` is a parameter of a law, and not an option", help=fix)
            raise error(f"unknown option `{key}`", help=suggestion(key, OPTIONS, "options"))
        if not isinstance(value, str) or not value.strip():
            raise error(f"`{key}` must be a text that is not empty", help=f"write {self.option(key)}")
        return value

    @staticmethod
    def _choice(key: str, value: str) -> str:
        if key not in _CHOICES:
            return value
        choice = unit_named(value) if key == "unit" else {".": "point", ",": "comma"}.get(value, value.lower())
        if choice not in _CHOICES[key]:
            raise error(f"unknown {key} option `{value}`", help=f"choose from {', '.join(_CHOICES[key])}")
        return choice

    def _check_together(self) -> None:
        given, option = self.given, self.option
        for key in given:
            if key in ("start", "end") and len(self.every(key)) > 2:
                raise error(f"{option(key)} names more than two columns", help="give a date, and then a time of day")
            if key not in REPEATABLE and len(self.every(key)) > 1:
                raise error(f"`{key}` is given twice", help="keep one")
        if given.keys() & set().union(*_WAYS_TO_GIVE_TIMES) not in _WAYS_TO_GIVE_TIMES:
            fix = f"give {option('time')}; or {option('start')} and {option('end')}"
            raise error("say which columns hold the times", help=f"{fix}; or {option('low')} and {option('high')}")
        if {"event", "censored"} <= given.keys():
            raise error(f"{option('event')} and {option('censored')} say the same thing two ways", help="keep one")
        if "ended" in given and "event" not in given:
            raise error(f"{option('ended')} needs the column to look in", help=f"give {option('event')}")
        if "as_of" in given and "end" not in given:
            raise error(f"{option('as_of')} needs dates of ends", help=f"give {option('start')} and {option('end')}")

    def _filter(self, text: str) -> RowFilter:
        if not (found := re.fullmatch(r"\s*([^=]*?[^=!<>\s])\s*(!=|==?)(.*)", text, re.DOTALL)):
            fix = f"write {self.option('where')}, or {self.option('where', 'COL!=VALUE')}"
            raise error(f"`{text}` does not say which rows to take", help=fix)
        return RowFilter(found[1], found[2] != "!=", found[3].strip())

    def _fixed(self, text: str) -> tuple[str, float]:
        name, _, number = text.partition("=")
        with suppress(ValueError):
            if name.strip() and math.isfinite(value := float(number)):
                return spelled_out(name.strip()).lower(), value
        raise error(f"`{text}` does not give a parameter a number", help=f"write {self.option('fix', 'shape=1.5')}")
