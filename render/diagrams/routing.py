"""Arrows and labels between states whose places are known, in TikZ's terms: a bend, and a label's place and side.

A point is a complex number, in points, with the imaginary part running up the page. Angles are in degrees.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relc.render.diagrams.annealing import Points
from relc.render.diagrams.clashes import CROSSING, FAULT, choose
from relc.render.diagrams.figure import Arrow, Figure
from relc.render.diagrams.shapes import Shape, label_size

START_LENGTH, LOOP_REACH, LOOP_SPREAD = 26, 36, 20
_BENDS = np.array([0, 12, -12, 7, -7, 19, -19, 27, -27, 36, -36, 50, -50, 70, -70, 90, -90])
_DIRECTIONS = np.resize([90, 0, 270, 180, 135, 45, 225, 315, 112, 68, 22, 338, 292, 248, 202, 158], len(_BENDS))
_STARTS = np.array([180, 90, *_DIRECTIONS[1:-1]])
_PLACES = np.repeat([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82, 0.1], 2)  # of a label, along its arrow
_IS_SWAPPED = np.resize([False, True], len(_PLACES))
_REACH = 0.3915  # of TikZ's control points, as a share of the distance between the ends
_LABEL_GAP = 2
_LONG = 200  # the bend of a longer arrow costs more, since it widens the drawing
_SAMPLES = np.linspace(0, 1, 25)  # round an outline these are 15 degrees apart, and so meet its corners
_MOST_TROUBLED = 40  # arrows; a drawing with more is too dense to mend


class Route(NamedTuple):
    arrow: Arrow
    angle: int  # how far it bends to the left, or for a loop the direction in which it points
    controls: Points  # of a cubic Bézier curve
    place: float  # of the label, along it
    is_swapped: bool  # whether the label is on its right
    label_centre: complex

    def at(self, t: Any) -> Any:
        return _bezier(self.controls, t)


class Drawing(NamedTuple):
    shapes: Mapping[str, Shape]
    centres: Mapping[str, complex]
    routes: list[Route]
    start: int  # the direction from which the initial arrow comes
    start_tip: complex
    bounds: tuple[complex, complex]  # the lower left and upper right corners
    cost: float  # to a reader, as clashes.py counts it
    crossings: int  # pairs of arrows that cross, or clash as badly
    has_faults: bool  # other than crossings


def route(figure: Figure, shapes: Mapping[str, Shape], centres: Mapping[str, complex]) -> Drawing:
    """Each arrow in turn takes its best way and label given the others. One left in trouble pushes others aside."""
    router = _Router(figure, shapes, centres)
    lengths = [round(abs(centres[arrow.target] - centres[arrow.source])) or math.inf for arrow in figure.arrows]
    order = [*sorted(range(len(lengths)), key=lengths.__getitem__), len(lengths)]
    for line in order * 3:
        router.choose(line)
    troubled = [line for line in order if router.cost(line) >= CROSSING]
    if len(troubled) <= _MOST_TROUBLED:
        for line in sorted(troubled, key=lambda line: router.cost(line) < FAULT) * 2:
            router.repair(line)
    for line in order:
        router.choose(line)
    return router.drawing()


def unit(angle: Any) -> Any:
    return np.exp(1j * np.radians(angle)).round(9)  # the last digits differ between machines


def _bezier(controls: Any, t: Any) -> Any:
    a, b, c, d = controls
    s = 1 - t
    return s * s * s * a + 3 * t * s * (s * b + t * c) + t * t * t * d


def _border(shape: Shape, direction: Any) -> Any:
    """From the centre of a shape to its outline."""
    x, y = abs(direction.real) / (shape.width / 2), abs(direction.imag) / (shape.height / 2)
    if shape.form in ("circle", "diamond"):
        return direction / (np.sqrt(x * x + y * y) if shape.form == "circle" else x + y)
    return direction / np.maximum(x + y / 2 if shape.form == "hexagon" else x, y)


def _label_centres(controls: Points, half: complex) -> Points:
    """A label touches its curve with a corner, or with a side where the curve is level or upright."""
    tangent = _bezier(controls, _PLACES + 0.01) - _bezier(controls, _PLACES - 0.01)
    normal = tangent * np.where(_IS_SWAPPED, -1j, 1j)
    x, y = (np.sign(part) * (abs(part) > 0.05 * abs(normal)) for part in (normal.real, normal.imag))
    return _bezier(controls, _PLACES) + x * (half.real + _LABEL_GAP) + 1j * y * (half.imag + _LABEL_GAP)


class _Router:
    """Its lines are the arrows, then the initial arrow, then the states' outlines."""

    def __init__(self, figure: Figure, shapes: Mapping[str, Shape], centres: Mapping[str, complex]) -> None:
        self._figure, self._shapes, self._centres = figure, shapes, centres
        self._start = start = len(figure.arrows)
        outlines = {name: line for line, name in enumerate(shapes, start + 1)}
        count = start + 1 + len(shapes)
        self._controls = [self._ways(arrow) for arrow in figure.arrows]
        lines = np.zeros((count, len(_BENDS), len(_SAMPLES)), complex)
        self._spots = spots = np.zeros((count, len(_BENDS), len(_PLACES)), complex)
        self._halves = halves = np.zeros(count, complex)
        self._plain = plain = np.zeros(spots.shape)
        self._ends = ends = np.full((count, 2), -1, np.int64)
        pairs = {arrow[:2] for arrow in figure.arrows}
        for line, (arrow, controls) in enumerate(zip(figure.arrows, self._controls, strict=True)):
            halves[line] = label_size(arrow.lines) / 2
            lines[line], spots[line] = _bezier(controls, _SAMPLES), _label_centres(controls, halves[line])
            length = round(abs(centres[arrow.target] - centres[arrow.source]))
            plain[line] = _plainness(arrow, length, is_two_way=(arrow.target, arrow.source) in pairs)
            ends[line] = outlines[arrow.source], outlines[arrow.target]
        outward = unit(_STARTS)[:, None]
        lines[start] = centres[figure.initial] + _border(shapes[figure.initial], outward)
        lines[start] += outward * START_LENGTH * _SAMPLES
        plain[start], ends[start] = np.arange(len(_STARTS))[:, None] / 2, outlines[figure.initial]
        turn = unit(360 * _SAMPLES)
        for name, shape in shapes.items():
            lines[outlines[name]] = centres[name] + _border(
                shape, turn.real * shape.width + 1j * turn.imag * shape.height
            )
        self._lines = lines = lines.round(3)  # so that every machine compares the same numbers
        low, high = (pick(lines.real, axis=2) + 1j * pick(lines.imag, axis=2) for pick in (np.min, np.max))
        bounds = np.stack([(low + high) / 2, (high - low) / 2], axis=2)
        self._chosen = np.zeros((count, 2), np.int64)
        self._chosen[: start + 1, 0] = -1
        self._blame = np.zeros(count)
        self._tables = lines, bounds, spots.round(3), halves, plain, ends, self._chosen, self._blame

    def choose(self, line: int, way: int = -1) -> float:
        return choose(*self._tables, line, way, -1)

    def cost(self, line: int) -> float:
        return choose(*self._tables, line, *self._chosen[line])

    def repair(self, line: int) -> None:
        """Tries each of its ways, while the arrows that it then troubles most find new ones."""
        for way in range(len(_BENDS)):
            if (before := self.cost(line)) < CROSSING:
                return
            kept = self._chosen.copy()
            gain = before - self.choose(line, way)
            self.cost(line)
            if self._blame[self._start + 1 :].max() < FAULT:
                blame = self._blame[: self._start + 1]
                for other in [*(k for k in np.argsort(-blame, kind="stable")[:3] if blame[k] >= CROSSING), line]:
                    gain += self.cost(other) - self.choose(other)
            if gain < 1e-6:
                self._chosen[:] = kept

    def drawing(self) -> Drawing:
        routes, corners = [], []
        for line, arrow in enumerate(self._figure.arrows):
            way, spot = self._chosen[line]
            angle = int((_DIRECTIONS if arrow.source == arrow.target else _BENDS)[way])
            label = float(_PLACES[spot]), bool(_IS_SWAPPED[spot]), complex(self._spots[line, way, spot])
            routes.append(Route(arrow, angle, self._controls[line][:, way, 0], *label))
            corners += [label[2] - self._halves[line], label[2] + self._halves[line]]
        lines = self._lines[np.arange(len(self._lines)), self._chosen[:, 0]]
        points = np.append(lines, corners)
        bounds = complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())
        cost, crossed, worst = 0.0, 0, 0.0
        for line in range(self._start + 1):
            cost += self.cost(line) - math.fsum(self._blame[: self._start + 1]) / 2  # two arrows share that
            crossed += int((self._blame[: self._start + 1] >= CROSSING).sum())
            worst = max(worst, self._blame.max())
        start = int(_STARTS[self._chosen[self._start, 0]]), complex(lines[self._start, 0])
        return Drawing(self._shapes, self._centres, routes, *start, bounds, cost, crossed // 2, worst >= FAULT)

    def _ways(self, arrow: Arrow) -> Points:
        """The four control points, for each bend or for each direction of a loop."""
        tail, head = self._centres[arrow.source], self._centres[arrow.target]
        if is_loop := arrow.source == arrow.target:
            leaving, entering = unit(_DIRECTIONS + LOOP_SPREAD), unit(_DIRECTIONS - LOOP_SPREAD)
        else:
            ahead = (head - tail) / abs(head - tail)
            leaving, entering = ahead * unit(_BENDS), -ahead * unit(-_BENDS)
        first = tail + _border(self._shapes[arrow.source], leaving)
        last = head + _border(self._shapes[arrow.target], entering)
        reach = LOOP_REACH if is_loop else _REACH * abs(last - first)
        return np.array([first, first + reach * leaving, last + reach * entering, last])[:, :, None]


def _plainness(arrow: Arrow, length: int, is_two_way: bool) -> Any:
    """The cost of each way and spot in itself: straight is best, with the label halfway and outside any bend."""
    if arrow.source == arrow.target:
        of_way, is_outside = np.arange(len(_BENDS)) / 4, ~_IS_SWAPPED
    else:
        # A pair looks best if both bend a little. A slight bend in a single arrow looks like a slip.
        of_way = abs(abs(_BENDS) - 12) / 6 + (_BENDS < 0) / 2 if is_two_way else abs(_BENDS) / 8 + 2.0 * (_BENDS != 0)
        of_way = of_way * max(length / _LONG, 1)
        is_outside = (_BENDS[:, None] < 0) == _IS_SWAPPED
    return of_way[:, None] + 4 * abs(_PLACES - 0.5) + 0.2 * ~is_outside
