"""Tables of values. Their cells become text last, in a terminal, a notebook or a report."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple, SupportsFloat, TypeAlias

from relc.dsl.diagnostics import Diagnostic, RelcError, printable
from relc.dsl.printer import show
from relc.dsl.syntax import Expr

SHOWN_DIGITS = 10
TABLE_FORMATS = ("docx", "tex")
_WHOLE_DIGITS = 6  # a whole number up to this long is shorter than its scientific form


@dataclass(frozen=True)
class Numeral:
    """A number with its absolute error, and the most significant digits that are worth showing."""

    value: SupportsFloat
    error: float = 0.0
    digits: int = SHOWN_DIGITS
    form: str = ""  # a fixed format such as ".2f", for a number that a report must not round

    def text(self, most_digits: int | None = None) -> str:
        number = float(self.value) + 0.0
        if self.form and math.isfinite(number):
            return format(number, self.form)
        if not math.isfinite(number) or self.error >= abs(number):
            return format_number(number, self.error)
        own = min(self.digits, _supported_digits(number, self.error)) if self.error > 0 else self.digits
        if most_digits and (shorter := _shortened(number, most_digits, own)):
            return shorter
        if own < self.digits:
            return format_number(number, self.error)
        return format_number(float(f"{number:.{own}g}"), digits=max(own, _WHOLE_DIGITS))


class Phrase:
    """Words, numbers and formulas that read as one cell."""

    def __init__(self, *parts: "Cell") -> None:
        self.parts = parts


class AsTyped(str):
    """Formulas with `=` between them, as their author typed them."""


Cell: TypeAlias = str | Numeral | Expr | Phrase  # a str is never typeset, and a Name is set as a symbol


def given(value: SupportsFloat) -> Numeral:
    """A number that the user gave, which is never rounded."""
    return Numeral(value, form=f".{SHOWN_DIGITS}g")


def listed_cells(separator: str, cells: Iterable[Cell]) -> Phrase:
    return Phrase(*[part for cell in cells for part in (separator, cell)][1:])


def cell_text(cell: Cell, most_digits: int | None = None) -> str:
    match cell:
        case Numeral():
            return cell.text(most_digits)
        case Phrase():
            return "".join(cell_text(part, most_digits) for part in cell.parts)
    return cell if isinstance(cell, str) else show(cell)


class Table(NamedTuple):
    title: str
    headings: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    numeric: Sequence[int] = ()  # the columns that are set flush right
    total: bool = False  # whether the last row sums the others up
    keys: int = 1  # how many of the first columns say which row it is

    def without_empty_columns(self) -> "Table":
        return self.with_columns([k for k in range(len(self.headings)) if any(map(_is_filled, self.column(k)))])

    def column(self, k: int) -> list[Cell]:
        return [row[k] for row in self.rows]

    def with_columns(self, used: Sequence[int]) -> "Table":
        return self._replace(
            headings=[self.headings[k] for k in used],
            rows=[[row[k] for k in used] for row in self.rows],
            numeric=[used.index(k) for k in self.numeric if k in used],
        )

    def in_parts(self, fits: Callable[[list[int]], bool]) -> list[list[int]]:
        """Its columns in groups that fit side to side, each led by the keys."""
        keys = list(range(min(self.keys, len(self.headings))))
        parts = [keys.copy()]
        for k in range(len(keys), len(self.headings)):
            if parts[-1] != keys and not fits([*parts[-1], k]):
                parts.append(keys.copy())
            parts[-1].append(k)
        return parts

    def formatted(self, form: Callable[[Cell], str] = cell_text) -> "Table":
        """With text in every cell."""
        return self._replace(headings=list(map(form, self.headings)), rows=[list(map(form, row)) for row in self.rows])

    def html(self) -> str:
        def cells(tag: str, row: Sequence[Cell]) -> str:
            sides = ("right" if k in self.numeric else "left" for k in range(len(row)))
            pairs = zip(sides, map(cell_text, row), strict=True)
            return "".join(
                f'<{tag} style="text-align:{side}">{escape(printable(text))}</{tag}>' for side, text in pairs
            )

        caption = f"<caption>{escape(printable(self.title))}</caption>" if self.title else ""
        body = "".join(f"<tr>{cells('td', row)}</tr>" for row in self.rows)
        return f"<table>{caption}<thead><tr>{cells('th', self.headings)}</tr></thead><tbody>{body}</tbody></table>"


def check_digits(digits: int | None) -> None:
    if digits is not None and digits not in range(1, SHOWN_DIGITS + 1):
        fix = f"choose from 1 to {SHOWN_DIGITS}; --json gives every digit"
        raise RelcError(Diagnostic(f"cannot show {digits} digits", help=fix))


def format_number(value: SupportsFloat, error: float = 0.0, digits: int = SHOWN_DIGITS) -> str:
    """A number with no more digits than its absolute error leaves it. If that is none, the error is shown too."""
    number = float(value) + 0.0
    if not math.isfinite(number):
        return "n/a" if math.isnan(number) else str(number)
    if error and error >= abs(number):
        return f"0 ± {error:.1g}"
    if error and not (digits := min(digits, _supported_digits(number, error))):
        return f"{number:.1g} ± {error:.1g}"
    return f"{number:.{digits}g}"


def rounded(value: SupportsFloat, error: float) -> float:
    """For files and plots that have no place for an error: the value with only the digits that it has."""
    number = float(value)
    if not 0 < error < abs(number) < math.inf:
        return 0.0 if error >= abs(number) else number
    return float(f"{number:.{max(_supported_digits(number, error), 1)}g}")


def _is_filled(cell: Cell) -> bool:
    return any(map(_is_filled, cell.parts)) if isinstance(cell, Phrase) else cell != ""


def _shortened(number: float, digits: int, own: int) -> str:
    """To fewer digits than its own, or else nothing.

    Zeros that rounding leaves at the end are kept, since they are significant. Nothing below 1 becomes 1.
    """
    while abs(number) < 1 == abs(float(f"{number:.{digits}g}")):
        digits += 1
    if digits >= own:
        return ""
    if 10**digits - 0.5 <= abs(number) < 10 ** min(own, _WHOLE_DIGITS):
        return f"{number:.0f}"
    if float(f"{number:.{own}g}") == float(short := f"{number:.{digits}g}"):
        return short
    return f"{number:#.{digits}g}".replace(".e", "e").removesuffix(".")


def _supported_digits(value: float, error: float) -> int:
    """How many significant digits a positive error leaves. It is less than one unit of the last."""
    return int(math.log10(abs(value)) - math.log10(error))
