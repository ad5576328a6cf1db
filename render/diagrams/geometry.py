"""Reading a finished Graphviz layout: how crowded it is, and which labels need a better place."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

Drawn = dict[str, Any]  # a graph, node or edge in Graphviz's JSON
Points = NDArray[np.float64]  # rows of x, y; in points, like all lengths here

_CELL = 4  # lines this close together are hard to tell apart
_CLEARANCE = 1.5
_MOST_SEARCHES = 20  # a layout with more misplaced labels is too dense to mend
_PADDING = 9  # the spaces around a label's text
_LINE_HEIGHT, _LEADING = 18, 5
_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)])


def clutter(drawing: Drawn) -> float:
    """Roughly the crossings for each arrow; lines that run together count as many."""
    edges = drawing["edges"]
    cells = Counter(cell for edge in edges for cell in set(map(tuple, (_curve(edge) // _CELL).tolist())))
    return (cells.total() - len(cells)) / len(edges) / _CELL


def label_moves(drawing: Drawn) -> dict[str, str | None]:
    """For each label that touches a line or is nearer another arrow: its old `lp`, and any new one."""
    edges = [edge for edge in drawing["edges"] if "lp" in edge]
    curves = [np.concatenate([_curve(edge), _arrowhead(edge)]) for edge in edges]
    nodes = drawing["objects"]
    centres = np.array([_numbers(edge["lp"]) for edge in edges] + [_numbers(node["pos"]) for node in nodes])
    halves = np.array(
        [_half_size(edge) for edge in edges] + [(36 * float(n["width"]), 36 * float(n["height"])) for n in nodes]
    )
    corner = _numbers(drawing["bb"])[2:]
    moves: dict[str, str | None] = {}
    for index, (edge, own) in enumerate(zip(edges, curves, strict=True)):
        half, here = halves[index], centres[index]
        others = np.concatenate([np.empty((0, 2)), *curves[:index], *curves[index + 1 :]])
        gap, stray = _gaps(here[None], half, own)[0], _gaps(here[None], half, others)[0]
        if not len(own) or (gap > _CLEARANCE and stray > gap):
            continue
        moves[edge["lp"]] = None
        if len(moves) > _MOST_SEARCHES:
            continue
        beside = own[len(own) // 12 :]
        places = (beside[:: 1 + len(beside) // 20, None] + _SIDES * (half + 3)).reshape(-1, 2)
        reach = half + 15
        nearby = others[((others > places.min(axis=0) - reach) & (others < places.max(axis=0) + reach)).all(1)]
        to_own, to_others = _gaps(places, half, own), _gaps(places, half, nearby)
        overlaps = (abs(places[:, None] - centres) < half + halves + _CLEARANCE).all(axis=2)
        overlaps[:, index] = False
        inside = ((places >= half) & (places + half <= corner)).all(axis=1)
        free = inside & ~overlaps.any(axis=1) & (to_own > _CLEARANCE) & (to_others > _CLEARANCE)
        if (free & (to_others > to_own)).any():
            free &= to_others > to_own
        if free.any():
            merit = 10 * np.minimum(to_others, 12) - np.hypot(*(places - here).T)
            centres[index] = places[free][merit[free].argmax()]
            moves[edge["lp"]] = "{:.1f},{:.1f}".format(*centres[index])
    return moves


def _gaps(centres: Points, half: Points, points: Points) -> Points:
    """The distance from a box at each centre to the nearest of the points."""
    from_box = [np.maximum(abs(centres[:, [axis]] - points[:, axis]) - half[axis], 0) for axis in (0, 1)]
    return np.sqrt((from_box[0] ** 2 + from_box[1] ** 2).min(axis=1, initial=np.inf))


def _curve(edge: Drawn) -> Points:
    """Points close together along an arrow's Bézier segments."""
    pieces = [np.empty((0, 2))]
    for stroke in edge.get("_draw_", ()):
        controls = np.array(stroke.get("points", ()), dtype=float)
        for start in range(0, len(controls) - 3, 3):
            a, b, c, d = segment = controls[start : start + 4]
            t = np.linspace(0, 1, 2 + int(abs(np.diff(segment, axis=0)).sum() * 2 / _CELL))[:, None]
            pieces.append((1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * b + t * c) + t**3 * d)
    return np.concatenate(pieces)


def _arrowhead(edge: Drawn) -> Points:
    strokes = [*edge.get("_hdraw_", ()), *edge.get("_tdraw_", ())]
    return np.array([point for stroke in strokes for point in stroke.get("points", ())], float).reshape(-1, 2)


def _half_size(edge: Drawn) -> tuple[float, float]:
    widths = [text["width"] for text in edge.get("_ldraw_", ()) if text["op"] == "T"]
    return (max(widths, default=_PADDING) - _PADDING) / 2, (len(widths) * _LINE_HEIGHT - _LEADING) / 2


def _numbers(text: str) -> Points:
    return np.array(text.split(","), dtype=float)
