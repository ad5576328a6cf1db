"""One cell as a date, or as a time of day."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import Any

from relc.dsl.records.options import SECONDS
from relc.dsl.records.quantities import clean, read_seconds

_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T](?!24)\d\d:\d\d(?::\d\d)?)?", re.ASCII)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:(?:,? +|T)(.+))?")
_DAY_AND_TIME = re.compile(r"([^:]*\d),? +(\d{1,2}:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?(?: ?[+-][\d:]+)?)")
_DAYS_END = re.compile(r"24(?=:00(?!:(?!00)))")
# dateutil gives an offset after a zone's name the opposite sign, as POSIX does and no person would.
_NAMED_OFFSET = re.compile(r" *\(?(?:GMT|UTC) ?([+-]) ?(\d\d?)(?::?(\d\d))?\)?(?: \([^()]*\))?", re.IGNORECASE)
_OTHER_NAMED_OFFSET = re.compile(r":\d\d(?: ?[AP]M)? ?[A-Z]{3,5}[+-]\d")


def read_date(order: str, epoch: datetime, cell: Any) -> datetime | None:
    """`order` is "dmy", "mdy" or "ymd"; or "serial" for a count of days since the `epoch`."""
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    with suppress(ValueError, OverflowError):
        if order != "serial" and isinstance(cell, str) and _PLAIN_ISO.fullmatch(cell):  # the commonest, and quick
            return datetime.fromisoformat(cell)
        text = _with_plain_offset(clean(cell))
        if order == "serial":
            return epoch + timedelta(seconds=round(float(text.replace(",", ".")) * SECONDS["day"], 3))
        if found := _NUMERIC_DATE.fullmatch(text):
            first, _, second, third, clock = found.groups()
            fields = dict(zip("ymd" if len(first) == 4 else order, (first, second, third), strict=True))
            if len(fields["y"]) not in (2, 4):
                return None
            year = int(fields["y"]) if len(fields["y"]) == 4 else _full_year(int(fields["y"]))
            return _on_day(date(year, int(fields["m"]), int(fields["d"])), clock or "00:00")
        if re.fullmatch(r"(19|20|99)\d{6}(T\d.*)?", text):
            return datetime.fromisoformat(text)
        if re.search(r"[A-Za-z]{3}", text):
            year_first = order == "ymd" and not re.search(r"(?<![\d+])\d{4}", text)
            if found := _DAY_AND_TIME.fullmatch(text):  # apart, each comes again and again, and is parsed once
                return _on_day(_spelled_date(found[1], year_first), found[2])
            return _spelled_date(text, year_first)
    return None


def with_time_of_day(day: datetime, epoch: datetime, cell: Any) -> datetime | None:
    """The cell is a time such as 8:10, 8:10 PM or 0810, or else a workbook's time or fraction of a day."""
    with suppress(ValueError, OverflowError):
        if isinstance(cell, datetime | timedelta):
            seconds = read_seconds("point", epoch, cell)
            return day + timedelta(seconds=seconds) if seconds is not None and 0 <= seconds <= SECONDS["day"] else None
        text = _with_plain_offset(clean(cell))
        if re.fullmatch(r"0([.,]\d{3,})?", text) or (isinstance(cell, float) and 0 <= cell < 1):
            return day + timedelta(seconds=round(float(text.replace(",", ".")) * SECONDS["day"]))
        if re.fullmatch(r"(\d\d){2,3}", text):
            text = ":".join(re.findall(r"\d\d", text))
        found = _on_day(day, text)
        return found.replace(tzinfo=found.tzinfo or day.tzinfo)
    return None


def _with_plain_offset(text: str) -> str:
    if "GMT" not in text.upper() and "UTC" not in text.upper():
        return text
    return _NAMED_OFFSET.sub(lambda found: f"{found[1]}{found[2]:0>2}:{found[3] or '00'}", text)


def _full_year(two_digits: int) -> int:
    """From 1969 to 2068, as in POSIX."""
    return (two_digits + 31) % 100 + 1969


def _on_day(day: date, clock: str) -> datetime:
    if _DAYS_END.match(clock):
        return datetime.combine(day, _time_of_day("00" + clock[2:])) + timedelta(days=1)
    return datetime.combine(day, _time_of_day(clock))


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
    from dateutil import tz

    def zone(name: str | None, offset: int | None) -> Any:
        if name and offset is None:  # such as CST, which names several
            raise ValueError(name)
        return None if offset is None else tz.tzoffset(name, offset)

    # dateutil fills in what is missing, so a date that is whole is the same with either default.
    defaults = datetime(2000, 1, 1), datetime(2004, 3, 3)
    one, other = (_parser().parse(text, default=default, yearfirst=year_first, tzinfos=zone) for default in defaults)
    if one != other or _OTHER_NAMED_OFFSET.search(text):
        raise ValueError(text)
    return one


@cache
def _parser() -> Any:
    from dateutil import parser

    class FixedCentury(parser.parserinfo):
        """dateutil's own choice of century moves with today's date."""

        def convertyear(self, year: int, century_specified: bool = False) -> int:
            return year if century_specified or year >= 100 else _full_year(year)

    return parser.parser(FixedCentury())
