"""What it costs a reader when a line or a label comes near another, and an arrow's cheapest way given the rest.

A line is an arrow or a state's outline, as a row of points. It has several ways, and each way several spots for its
label. A point is a complex number, in points.
"""

import math

import numpy as np
from numpy.typing import NDArray

from relc.render.diagrams.annealing import Integers, Points
from relc.runtime.chains.jit import compiled

CROSSING = 55.0  # above the sharpest bend of a long arrow
FAULT = 150.0  # arrows that merge, a state grazed, a label struck or in doubt: each worse than two crossings
_MERGED, _CLOSE = 4.5, 10.0  # between arrows; an arrowhead is 6 wide
_GRAZED, _ROOMY = 7.0, 16.0  # between an arrow and a state, or a label
_DOUBTFUL = 7.5  # between a label and another arrow: three times as far as its own
_TOUCHING = 1.5


@compiled()
def choose(
    lines: Points,
    bounds: Points,
    spots: Points,
    halves: Points,
    plain: NDArray[np.float64],
    ends: Integers,
    chosen: Integers,
    blame: NDArray[np.float64],
    line: int,
    only_way: int,
    only_spot: int,
) -> float:
    """Puts a line's cheapest way and spot in `chosen`, and returns their cost. It tries all where `only_` is -1.

    `lines`, `bounds` (a centre and half a size), `spots` and `plain` (the cost with nothing near) go by line and way;
    the first two spots are the plainest.
    `halves` are half the labels' sizes, and `ends` the lines of an arrow's two states, or -1 for an outline.
    `blame` gets each other line's share in the cost of the last way and spot tried.
    """
    best = math.inf
    for way in range(lines.shape[1]):
        if 0 <= only_way != way or min(plain[line, way, 0], plain[line, way, 1]) >= best:
            continue
        curve, centre, half = lines[line, way], bounds[line, way, 0], bounds[line, way, 1]
        of_way = 0.0
        for other in range(len(lines)):
            blame[other], its = 0.0, chosen[other, 0]
            if other == line or its < 0 or other == ends[line, 0] or other == ends[line, 1] or of_way >= best:
                continue
            if _gap(bounds[other, its, 0] - centre, bounds[other, its, 1] + half) < _ROOMY:
                blame[other] = _cost_of_lines(curve, lines[other, its], ends[other, 0] < 0)
            label = spots[other, its, chosen[other, 1]]
            if halves[other].real and _gap(label - centre, halves[other] + half) < _ROOMY:
                blame[other] += _cost_of_label(label, halves[other], curve, _DOUBTFUL, 8.0)
            of_way += blame[other]
        for spot in range(spots.shape[2]):
            cost, label = of_way + plain[line, way, spot], spots[line, way, spot]
            if 0 <= only_spot != spot:
                continue
            for other in range(len(lines) if halves[line].real else 0):
                its = chosen[other, 0]
                if cost >= best:
                    break
                if other == line:
                    cost += _cost_of_label(label, halves[line], curve, 0.5, 0.0)
                    cost += 3 * (_gap(label - curve[len(curve) - 1], halves[line]) < 6)  # on its arrowhead
                elif its >= 0:
                    share = 0.0
                    if _gap(bounds[other, its, 0] - label, bounds[other, its, 1] + halves[line]) < _ROOMY:
                        least, weight = (_TOUCHING, 0.7) if ends[other, 0] < 0 else (_DOUBTFUL, 8.0)
                        share = _cost_of_label(label, halves[line], lines[other, its], least, weight)
                    if halves[other].real:
                        gap = _gap(spots[other, its, chosen[other, 1]] - label, halves[other] + halves[line])
                        share += FAULT * (gap < _TOUCHING) + max(8 - gap, 0) / 2
                    blame[other] += share
                    cost += share
            if cost < best - 1e-6:  # so rounding never decides between equals
                best = cost
                chosen[line, 0], chosen[line, 1] = way, spot
    return best


@compiled()
def _cost_of_lines(first: Points, second: Points, is_state: bool) -> float:
    crossings, nearest, crowding, together = 0, _ROOMY, 0.0, 0.0
    for side in range(1 if is_state else 2):  # an outline's points are close enough together to stand for it
        points, line = (first, second) if side else (second, first)
        stride = 1e-9
        for j in range(1, len(line)):
            stride = max(stride, _dot(line[j] - line[j - 1], line[j] - line[j - 1]))
        stride, clear = math.sqrt(stride), 0.0
        for i in range(len(points)):
            point, previous = points[i], points[i - 1 if i else 1]
            length = _gap(point - previous, 0j)
            reach = max(_ROOMY, length)  # a piece of the line that is further off neither crowds nor crosses
            clear -= length
            if clear > reach:
                continue
            gap, clear, j = _ROOMY, math.inf, 1
            while j < len(line):
                along, apart = line[j] - line[j - 1], point - line[j - 1]
                far = math.sqrt(_dot(apart, apart))
                skipped = int((far - reach) / stride / 2)
                clear = min(clear, far - max(skipped, 1) * stride)
                if skipped < 1:
                    aside = apart - along * min(max(_dot(apart, along) / (_dot(along, along) + 1e-9), 0), 1)
                    gap = min(gap, math.sqrt(_dot(aside, aside)))
                    if i and not side and _is_left(along, apart) != _is_left(along, previous - line[j - 1]):
                        step = point - previous
                        crossings += _is_left(step, line[j] - point) != _is_left(step, line[j - 1] - point)
                j += max(skipped, 1)
            nearest = min(nearest, gap)
            crowding += max(1 - gap / _CLOSE, 0) * min(length, 8)
            together += (gap < _MERGED) * min(length, 12) / 2
    if is_state:
        return FAULT * (nearest < _GRAZED) + 2 * FAULT * (crossings > 0) + max(_ROOMY - nearest, 0) / 2
    return CROSSING * crossings + FAULT * (together > 18) + crowding / 4 + max(_CLOSE - nearest, 0) / 2


@compiled()
def _cost_of_label(centre: complex, half: complex, line: Points, least: float, weight: float) -> float:
    """A fault if the line is nearer than `least`, and up to `weight` as it comes near."""
    gap = _ROOMY
    for j in range(1, len(line)):
        start, along = line[j - 1] - centre, line[j] - line[j - 1]
        steps = 1 + int((abs(along.real) + abs(along.imag)) / 3)
        if _gap(start, half) < gap + 3 * steps:
            for step in range(steps + 1):
                gap = min(gap, _gap(start + along * (step / steps), half))
    return FAULT * (gap < least) * (2 - gap / least) + weight * (1 - gap / _ROOMY)


@compiled()
def _gap(point: complex, half: complex) -> float:
    """From a box round the origin."""
    x, y = max(abs(point.real) - half.real, 0), max(abs(point.imag) - half.imag, 0)
    return math.sqrt(x * x + y * y)


@compiled()
def _is_left(along: complex, point: complex) -> bool:
    return along.real * point.imag > along.imag * point.real


@compiled()
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag
