"""Equations on a page, in numbered rows: short ones two or three to a row, and long ones broken."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from relc.compiler.symbolic.equations import Equation
from relc.render.latex_math import broken_lines, equation_pieces

_GAP, _INDENT = 1.5, 3.0  # em: before an equation, and before its continued lines
_MOST_ACROSS = 3


class PlacedEquation(NamedTuple):
    equation: Equation
    lines: list[str]  # in LaTeX
    columns: int  # how many it spans


def equation_grid(equations: Sequence[Equation], width: float) -> tuple[int, list[list[PlacedEquation]]]:
    """The number of columns that needs the fewest rows, and those rows. Each row is full, and they read in order.

    `width` is in em, and leaves out the rows' numbers.
    """
    pieces = list(map(equation_pieces, equations))
    needs = [_GAP + sum(piece.width for piece in each) for each in pieces]
    lines = [
        broken_lines(each, math.inf if need <= width else width - _INDENT)
        for each, need in zip(pieces, needs, strict=True)
    ]

    def grid(across: int) -> tuple[int, list[list[PlacedEquation]]]:
        rows: list[list[PlacedEquation]] = []
        free = 0
        for equation, own_lines, need in zip(equations, lines, needs, strict=True):
            if (columns := min(math.ceil(need * across / width), across)) > free:
                rows.append([])
                free = across
            rows[-1].append(PlacedEquation(equation, own_lines, columns))
            free -= columns
        for row in rows:
            row[-1] = row[-1]._replace(columns=across - sum(placed.columns for placed in row[:-1]))
        return across, rows

    return min(map(grid, range(1, _MOST_ACROSS + 1)), key=lambda found: len(found[1]))
