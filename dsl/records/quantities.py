"""One cell as a number or as a duration."""

import re
import unicodedata
from datetime import datetime, timedelta
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from relc.dsl.records.options import SECONDS, unit_named

_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<gap>[{other} '’])(?:\d{{2,3}}(?P=gap))*\d{{3}})(?:{sign}\d*)?|{sign}\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, sign, other in (("point", r"\.", ","), ("comma", ",", "."))
}
_CLOCK = re.compile(r"(?:(\d{1,9}) ?d(?:ays?)?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?h(?:ou)?r?s?)?")
_ISO_DURATION = re.compile(
    r"P(?:{0}Y)?(?:{0}M)?(?:{0}W)?(?:{0}D)?(?:T(?:{0}H)?(?:{0}M)?(?:{0}S)?)?".format(r"(\d+(?:[.,]\d+)?)")
)
_AMOUNT = re.compile(r"([\d.,][\d.,'’ ]*?) ?([a-z]+)\.?,? ?(?:and )?")
# A workbook gives an h:mm cell of a day or more as a date. From this day on two numbers can share one date, since
# Excel counts a 29 February 1900 that there never was.
_LONGEST_CLOCK_CELL = timedelta(days=59)


def clean(cell: Any) -> str:
    """Without padding, invisible characters, or the marks that keep a spreadsheet from converting a text."""
    text = str(cell).strip()
    if not text.isascii():
        text = "".join(c for c in text if unicodedata.category(c) != "Cf").replace("−", "-")
        text = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def read_number(mark: str, cell: Any) -> float | None:
    """`mark` is the decimal mark: "point" or "comma"."""
    if not isinstance(cell, str) and isinstance(cell, Real) and not isinstance(cell, bool | np.timedelta64):
        value = float(cell)
    elif found := _NUMBERS[mark].fullmatch(text := clean(cell)):
        value = float((text.replace(found["gap"], "") if found["gap"] else text).replace(",", "."))
    else:
        return None
    return value if abs(value) < 1e300 else None


def read_seconds(mark: str, epoch: datetime, cell: Any) -> float | None:
    """A duration: 7:30, 1 days 03:00:00, 2h 30min or PT2H30M. `epoch` is that of the workbook."""
    if isinstance(cell, datetime) and not cell.tzinfo:
        cell -= epoch + timedelta(days=epoch.year < 1900)  # there, day 1 is 1 January 1900
        return cell.total_seconds() if timedelta() <= cell < _LONGEST_CLOCK_CELL else None
    if isinstance(cell, timedelta | np.timedelta64):
        return float(np.timedelta64(cell) / np.timedelta64(1, "s"))
    text = " ".join(clean(cell).split())
    if found := _CLOCK.fullmatch(text.lower()):
        return _total(found, ("day", "hour", "minute", "second"))
    if (found := _ISO_DURATION.fullmatch(text.upper())) and found.lastindex:
        return _total(found, tuple(reversed(SECONDS)))
    return _amounts(mark, re.sub(r"(\d ?h ?[0-5]\d)$", r"\1min", text.lower()))  # 2h30


def _total(found: re.Match[str], units: tuple[str, ...]) -> float:
    return sum(float(x.replace(",", ".")) * SECONDS[unit] for x, unit in zip(found.groups("0"), units, strict=True))


def _amounts(mark: str, text: str) -> float | None:
    """Numbers with units, the largest unit first."""
    parts: list[tuple[float, int]] = []
    position = 0
    while found := _AMOUNT.match(text, position):
        word, position = found[2], found.end()
        after_years = bool(parts) and parts[-1][1] == SECONDS["year"]
        unit = ("month" if after_years else "minute") if word == "m" else unit_named(word)
        if unit not in SECONDS or (number := read_number(mark, found[1])) is None:
            return None
        parts.append((number, SECONDS[unit]))
    if not parts or position < len(text) or any(a[1] <= b[1] for a, b in pairwise(parts)):
        return None
    return sum(number * seconds for number, seconds in parts)
