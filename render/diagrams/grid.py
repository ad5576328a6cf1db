"""From the states' columns and rows to a drawing. Nothing else enters, so `at` can repeat any layout.

A cell is a complex number: the column, and i times the row. Rows run down the page.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

from relc.render.diagrams.clashes import FAULT
from relc.render.diagrams.figure import Figure
from relc.render.diagrams.legend import legend_of
from relc.render.diagrams.routing import Drawing, route
from relc.render.diagrams.shapes import Shape, label_size, shapes_of

_PAGE = (690, 892)  # points that fill 6.5 by 8.5 inches when 12 pt text is shrunk to 8 pt, less the margins
_SPAN = (600, 760)  # of those, for the states; the rest is for arcs and the legend
TIGHT_GAPS, _EASY_GAPS = (30, 26), (56, 44)  # between neighbours, across and down
LABEL_MARGIN = 12
_STRETCHES = ((1, 1), (1.12, 1.12), (1, 1.3), (1.3, 1), (1.3, 1.3))  # of a grid too tight for its labels
FEW_STATES = 20  # they should print at 8 pt, and more at 6 pt


class Layout(NamedTuple):
    cells: Mapping[str, complex]
    pitch: complex  # the width of a column, and i times the height of a row
    drawing: Drawing
    cost: float  # to a reader, with that of small print
    is_clean: bool  # but for crossings


def layout_at(figure: Figure, cells: Mapping[str, complex]) -> Layout:
    shapes = shapes_of(figure)
    least, layouts = _pitch_of(figure, shapes, cells), []
    for across, down in _STRETCHES:
        pitch = complex(round(least.real * across, 1), round(least.imag * down, 1))
        centres = {name: complex(cell.real * pitch.real, -cell.imag * pitch.imag) for name, cell in cells.items()}
        drawing = route(figure, shapes, centres)
        size = drawing.bounds[1] - drawing.bounds[0]
        shrink = max(size.real / _PAGE[0], (size.imag + legend_of(figure, size.real).height) / _PAGE[1])
        is_small = shrink > (1 if len(cells) <= FEW_STATES else 8 / 6)
        cost = drawing.cost + 2 * FAULT * (max(shrink - 1, 0) + is_small)
        layouts.append(Layout(cells, pitch, drawing, round(cost, 3), not (drawing.has_faults or is_small)))
        if not drawing.has_faults or drawing.crossings > len(cells):  # room does not untangle it
            break
    return min(layouts, key=lambda layout: layout.cost)


def _pitch_of(figure: Figure, shapes: Mapping[str, Shape], cells: Mapping[str, complex]) -> complex:
    """The width of a column and the height of a row: roomy if the page allows, and never so small that states touch."""
    labels = {arrow[:2]: label_size(arrow.lines) for arrow in figure.arrows}
    pairs = [(i, j, cells[j] - cells[i]) for i, j in itertools.combinations(cells, 2)]
    across, down = [], []
    for i, j, apart in pairs:
        there, back = labels.get((i, j), 0j), labels.get((j, i), 0j)
        if abs(apart.imag) < 1 and abs(apart.real) >= abs(apart.imag):
            room = max(there.real, back.real) + LABEL_MARGIN
            across.append(((shapes[i].width + shapes[j].width) / 2, room, abs(apart.real)))
        elif abs(apart.real) < 1:
            room = max(there.imag, back.imag) + LABEL_MARGIN
            down.append(((shapes[i].height + shapes[j].height) / 2, room, abs(apart.imag)))
    widest, tallest = (max(getattr(shape, side) for shape in shapes.values()) for side in ("width", "height"))
    columns, rows = ([getattr(cell, part) for cell in cells.values()] for part in ("real", "imag"))

    def pitch(needs: list[tuple[float, float, float]], places: list[float], largest: float, axis: int) -> float:
        tight, easy = (
            max(((size + max(gaps[axis], room)) / apart for size, room, apart in needs), default=largest + gaps[axis])
            for gaps in (TIGHT_GAPS, _EASY_GAPS)
        )
        span = max(places) - min(places)
        return min(
            max((_SPAN[axis] - largest) / span if span else math.inf, tight, largest / 2), max(easy, largest / 2)
        )

    return complex(pitch(across, columns, widest, 0), pitch(down, rows, tallest, 1))
