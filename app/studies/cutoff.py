"""Cut-offs: the values of a parameter at which a condition turns."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.solving import WARN_ABOVE, Approximation
from relc.compiler.point.conditions import process_parameters
from relc.compiler.point.values import Values
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import error, warning
from relc.dsl.model import PROFIT, Model, Relation
from relc.dsl.namesakes import namesake_warnings
from relc.dsl.syntax import Name, Number, Operation
from relc.render.tables import Cell, Numeral, Phrase, Table, cell_text, given, listed_cells
from relc.runtime.progress import task
from relc.studies.curve import Output, Profile, Quantity
from relc.studies.grid import Grid, describe, points_of, shape_of
from relc.studies.response import Point, Response, reason, takes_whole_numbers
from relc.studies.result import Tabulated
from relc.studies.roots import Gap, Roots, SignInterval, find_roots
from relc.studies.search import search_points

MAX_ROWS = 1000
_GAP = "(left side less right)"
_BREAK_EVEN = Relation(Name(PROFIT), "=", Number(Fraction(0), "0"))


class CutoffRow(NamedTuple):
    at: Mapping[str, float]  # the varied parameters
    roots: tuple[float, ...]
    holds: str  # where the condition holds, in words


class Cutoffs(Tabulated):
    """From `Model.cutoff`. `rows` has one entry for each point of `vary`, or just one.

    `unanswered` has, for each row, the ends of the parts of the range in which there was no answer.
    """

    def __init__(
        self,
        structure: Structure,
        parameter: str,
        where: Relation | None,
        between: tuple[float, float] | None,
        vary: Grid,
    ) -> None:
        model = structure.model
        if where is None and PROFIT not in model.measures:
            raise error("this model has no profit to break even", help='give a condition, as in --where "A = 0.99"')
        if parameter in vary:
            raise error(f"`{parameter}` cannot be both sought and varied", help="vary another parameter")
        if math.prod(shape_of(vary)) > MAX_ROWS:
            raise error(f"a table of cut-offs has at most {MAX_ROWS:,} rows", help="vary fewer values")
        self._parameter, self._has_range = parameter, bool(between)
        self._where = where = where or _BREAK_EVEN
        typed = (side for side in (where.left, where.right) if side.span and side.span.source is not model.source)
        self.warnings = tuple(namesake_warnings(typed, model.scope, model.measures))
        response = Response(structure, [parameter, *vary], {_GAP: Operation(("-",), (where.left, where.right))})
        self._is_whole = takes_whole_numbers(model, parameter)
        points = search_points(response, parameter, between)
        # A price is not negative, so unless the range says so, the table keeps to the values that it can have.
        self._is_price = not between and _is_price(model, parameter)
        rows = []
        self._found: list[Roots] = []
        with task("Searching") as report:
            for point in points_of(vary):
                curve = Profile(Quantity(Output(response, _GAP)), parameter, point)
                found = self._without_limits(find_roots(curve, points, self._is_whole), response, curve)
                if not found.stretches:
                    self._note_invalid(response, curve.point(points[-1]), is_only_row=not vary)
                elif found.gaps and not any(earlier.gaps and earlier.stretches for earlier in self._found):
                    self._note_gap(found, response, curve)
                self._found.append(found)
                rows.append(CutoffRow(point, found.values, cell_text(self._in_words(found))))
                report(len(rows) / math.prod(shape_of(vary)))
        self.rows = tuple(rows)
        self.unanswered = tuple(tuple(map(self._ends, found.gaps)) for found in self._found)
        if rough := [root for found in self._found for root in found.roots if not root.is_within(WARN_ABOVE)]:
            message = f"the cut-off near {rough[0].value:.3g} has an error of about {rough[0].error:.1g}"
            self.warnings += (warning(message, help="so near it, the two sides differ by less than their own error"),)

    @property
    def roots(self) -> tuple[float, ...]:
        """The roots of every row, in order."""
        return tuple(root for row in self.rows for root in row.roots)

    def _ends(self, gap: Gap) -> tuple[float, float]:
        return (gap.tried[0], gap.tried[-1]) if self._is_whole else (float(gap.low.value), float(gap.high.value))

    def _note_invalid(self, response: Response, last: Point, is_only_row: bool) -> None:
        response.raise_if_incurable(last)
        why = reason(failure) if (failure := response.failure(last)) else "it has no value"
        message = f"no value of `{self._parameter}` in the range gives an answer; at {describe(last)}, {why}"
        if is_only_row:
            raise error(message, help="choose another range with --between")
        self.warnings += (warning(message),)

    def _claim(self) -> tuple[Cell, int]:
        """The condition in words, and the sign of its left side less its right where it holds."""
        left, operator, right = self._where
        wanted = -1 if operator[0] == "<" else 1
        if (left, right, wanted) == (_BREAK_EVEN.left, _BREAK_EVEN.right, 1):
            return "profitable", wanted
        return Phrase(left, f" {'>' if operator == '=' else operator} ", right), wanted

    def _without_limits(self, found: Roots, response: Response, curve: Profile) -> Roots:
        """Where no range was asked for, the values that the parameter cannot have are no part of it."""

        def is_limit(gap: Gap) -> bool:
            if gap.low.value == gap.tried[0]:
                return gap.tried[-1] <= 0 or not response.is_valid(curve.point(gap.tried[-1]))
            return gap.high.value == gap.tried[-1] and not response.is_valid(curve.point(gap.tried[0]))

        if self._has_range or not found.stretches:
            return found
        return found._replace(gaps=tuple(gap for gap in found.gaps if not is_limit(gap)))

    def _note_gap(self, found: Roots, response: Response, curve: Profile) -> None:
        gap = found.gaps[0]
        point = curve.point(gap.tried[len(gap.tried) // 2])
        why = reason(failure) if (failure := response.failure(point)) else "it has no value"
        message = f"there is no answer for {cell_text(self._gap_in_words(gap))}; at {describe(point)}, {why}"
        self.warnings += (warning(message, help="a cut-off there would be missed; --between sets the range"),)

    def _in_words(self, found: Roots) -> Cell:
        if not found.stretches:
            return "no answer"
        left, operator, right = self._where
        subject, wanted = self._claim()
        low, high = found.stretches[0].low, found.stretches[-1].high
        name = Name(self._parameter)
        searched = Phrase(name, " from ", Numeral(low.value, form=".4g"), " to ", Numeral(high.value, form=".4g"))
        chosen, tied = ([stretch for stretch in found.stretches if stretch.sign == sign] for sign in (wanted, 0))
        if len(tied) == len(found.stretches) and not found.gaps:
            return Phrase(left, " = ", right, " for all ", searched)
        strict_roots = [root for root in found.roots if len(operator) == 1 and not self._is_whole]
        touches = [root for root in strict_roots if any(a.value < root.value < b.value for a, b, _ in chosen)]
        if chosen == [SignInterval(low, high, wanted)] and not (found.gaps or strict_roots):
            return Phrase(subject, " for all ", searched)
        if not (chosen or tied or found.gaps):
            return Phrase(subject, " for no ", searched)
        parts: dict[Cell, list[Cell]] = {
            Phrase(subject, " while"): [self._stretch_in_words(stretch, found) for stretch in chosen],
            "the sides are equal, to within their error, for": [
                *(self._stretch_in_words(stretch, found) for stretch in tied),
                *(Phrase(name, " = ", Numeral(*root)) for root in touches),
            ],
            "no answer for": [self._gap_in_words(gap) for gap in found.gaps],
        }
        said = [Phrase(opening, " ", listed_cells(" or ", ranges)) for opening, ranges in parts.items() if ranges]
        return listed_cells("; ", said if chosen else [*said, Phrase(subject, " for no other ", name, " in the range")])

    def _stretch_in_words(self, stretch: SignInterval, found: Roots) -> Cell:
        is_strict = not self._is_whole and len(self._where[1]) == 1 and stretch.sign != 0
        ends = [end for each in found.stretches for end in each[:2]]
        beside_gaps = [end for gap in found.gaps for end in gap[:2]]

        def sign(end: Approximation, is_outermost: bool) -> str:
            if is_outermost and end not in beside_gaps:
                return ""
            is_turn = end.value in found.values or (ends.count(end) > 1 and stretch.low != stretch.high)
            return "<" if is_strict and is_turn else "≤"

        # With no range, the search covers all values but the counts above its last.
        below = sign(stretch.low, not self._has_range and stretch.low == ends[0])
        above = sign(stretch.high, not self._has_range and stretch.high == ends[-1] and not self._is_whole)
        return _range_in_words(self._parameter, stretch.low, below, above, stretch.high)

    def _gap_in_words(self, gap: Gap) -> Cell:
        if self._is_whole:
            first, last = (Approximation(x, 0.0) for x in (gap.tried[0], gap.tried[-1]))
            return _range_in_words(self._parameter, first, "≤", "≤", last)
        at_end = "≤" if self._has_range else ""
        below, above = (at_end if end.value in gap.tried else "<" for end in gap[:2])
        return _range_in_words(self._parameter, gap.low, below, above, gap.high)

    def _tables(self) -> list[Table]:
        varied = list(self.rows[0].at)
        rows = [
            (*map(given, row.at.values()), *self._cells(found))
            for row, found in zip(self.rows, self._found, strict=True)
        ]
        headings: tuple[Cell, ...] = (*map(Name, varied), Phrase("Cut-off of ", Name(self._parameter)), "Result")
        return [Table("", headings, rows, numeric=range(len(varied) + 1), keys=len(varied))]

    def _cells(self, found: Roots) -> tuple[Cell, Cell]:
        is_settled = found.roots and not found.gaps and found.stretches[-1].sign
        if self._is_price and is_settled and found.roots[-1].value < 0 and found.stretches[-1].low.value < 0:
            subject, wanted = self._claim()
            holds = found.stretches[-1].sign == wanted
            return "none", Phrase(subject, " at any " if holds else " at no ", Name(self._parameter), " ≥ 0")
        none = "none found" if found.gaps else "none"
        roots = [Numeral(*root) for root in found.roots]
        return listed_cells(", ", roots) if roots else none, self._in_words(found)

    def _json(self) -> dict[str, Any]:
        errors = [error for found in self._found for error in found.errors]
        rows = [row._asdict() | {"unanswered": gaps} for row, gaps in zip(self.rows, self.unanswered, strict=True)]
        return {"roots": self.roots, "rows": rows, "errors": errors}

    def __repr__(self) -> str:
        return f"<relc.Cutoffs of {self._parameter}: {list(self.roots)}>"


def _range_in_words(name: str, low: Approximation, below: str, above: str, high: Approximation) -> Phrase:
    """`below` and `above` are `<` or `≤`, or empty for no bound."""
    start, end = (Numeral(*bound) if bound.size > bound.error else Numeral(0) for bound in (low, high))
    symbol = Name(name)
    if start.text() == end.text():
        return Phrase(symbol, " = ", start)
    if not below:
        return Phrase(symbol, f" {above} ", end) if above else Phrase(symbol, " has any value")
    if above:
        return Phrase(start, f" {below} ", symbol, f" {above} ", end)
    return Phrase(symbol, " > " if below == "<" else " ≥ ", start)


def _is_price(model: Model, parameter: str) -> bool:
    """Whether a parameter, not now negative, enters the revenues or costs and leaves the process alone."""
    in_money = parameter in needed_by(model, [term.value for term in model.money])
    values = Values(model)
    is_negative = not values.failure(parameter) and values[parameter] < 0
    return in_money and not is_negative and parameter not in process_parameters(model)
