"""Choosing among several layouts of a figure the one that reads best on a page."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from relc.render.dot import Arrangement, dot_source
from relc.render.figure import Figure
from relc.render.layout import NoGraphviz, run_graphviz

_PAGE = (6.5, 8.5)  # inches of a page that a figure can fill
_HARMLESS_SHRINK = 1.2
_SQUEEZE = 0.75
_STRETCHES = (3, 5)
_MOST_ARROWS_TO_SEARCH = 120
_CELL = 4  # points: marks this close together are hard to tell apart
_LABEL_WEIGHT = 5  # a line through a label is worse than a line across a line

Cell = tuple[int, int]


class Trial(NamedTuple):
    source: str
    width: float = 1  # inches
    height: float = 1
    clutter: float = 0  # crowded cells for each arrow

    @property
    def shrink(self) -> float:
        return max(_HARMLESS_SHRINK, self.width / _PAGE[0], self.height / _PAGE[1])


def best_layout(figure: Figure) -> Trial:
    """Tries rows and columns; for a figure too wide for a page, also staggered and squeezed rows."""
    orders = _orders(figure)
    thorough = len(figure.arrows) <= _MOST_ARROWS_TO_SEARCH
    plain = [Arrangement(way, order) for way in ("TB", "LR") for order in orders[: 2 if thorough else 1]]
    try:
        trials = _try(figure, plain)
    except NoGraphviz:
        return Trial(dot_source(figure, plain[0]))
    if thorough and min(trials, key=_cost).shrink > _HARMLESS_SHRINK:
        rows = dict(zip(plain[:2], trials, strict=False))
        best, links = min(rows, key=lambda tried: _cost(rows[tried])), _links_between_blocks(figure)
        staggered = [best._replace(stretched=links, stretch=stretch) for stretch in _STRETCHES]
        rows |= zip(staggered, _try(figure, staggered), strict=True)
        squeezed = [
            tried._replace(width=round(trial.width * _SQUEEZE))
            for tried, trial in rows.items()
            if trial.width / _PAGE[0] > max(_HARMLESS_SHRINK, trial.height / _PAGE[1])
        ]
        trials += [*rows.values(), *_try(figure, squeezed)]
    return min(trials, key=_cost)


def _cost(trial: Trial) -> float:
    return trial.shrink * (1 + trial.clutter / 2)


def _links_between_blocks(figure: Figure) -> frozenset[tuple[str, str]]:
    """The arrows between closely knit groups of states. Long ones set the groups below one another."""
    import networkx as nx

    number = {node.name: place for place, node in enumerate(figure.nodes)}  # names hash differently each run
    graph = nx.Graph((number[arrow.source], number[arrow.target]) for arrow in figure.arrows)
    groups = nx.community.greedy_modularity_communities(graph, resolution=0.5)
    block = {state: place for place, group in enumerate(groups) for state in group}
    return frozenset((i, j) for i, j, _ in figure.arrows if block[number[i]] != block[number[j]])


def _orders(figure: Figure) -> list[tuple[str, ...]]:
    """States nearest to the start first, and as declared: either way failures lead on and repairs back."""
    import networkx as nx

    declared = sorted((node.name for node in figure.nodes), key=lambda name: name != figure.initial)
    graph = nx.DiGraph()
    graph.add_nodes_from(declared)
    graph.add_edges_from(arrow[:2] for arrow in figure.arrows)
    distances = nx.single_source_shortest_path_length(graph, figure.initial)
    nearest = sorted(declared, key=lambda name: distances.get(name, math.inf))
    return [tuple(nearest), tuple(declared)]


def _try(figure: Figure, arrangements: Sequence[Arrangement]) -> list[Trial]:
    sources = [dot_source(figure, arrangement) for arrangement in arrangements]
    distinct = list(dict.fromkeys(sources))
    with ThreadPoolExecutor(4) as pool:
        trials = dict(zip(distinct, pool.map(_measure, distinct), strict=True))
    return [trials[source] for source in sources]


def _measure(source: str) -> Trial:
    drawing = json.loads(run_graphviz(source, "json"), strict=False)
    left, bottom, right, top = map(float, drawing["bb"].split(","))
    edges = drawing["edges"]
    lines = Counter(cell for edge in edges for cell in set(_line_cells(edge)))
    labels = Counter(cell for edge in edges for cell in set(_label_cells(edge)))
    crowded = sum(count - 1 for count in lines.values())
    crowded += _LABEL_WEIGHT * sum(count - 1 + lines[cell] for cell, count in labels.items())
    return Trial(source, (right - left) / 72, (top - bottom) / 72, crowded / len(edges) / _CELL)


def _line_cells(edge: dict[str, Any]) -> Iterator[Cell]:
    for stroke in edge.get("_draw_", ()):
        points = [complex(*point) for point in stroke.get("points", ())]
        for start in range(0, len(points) - 3, 3):
            a, b, c, d = points[start : start + 4]
            steps = 1 + int((abs(b - a) + abs(c - b) + abs(d - c)) * 2 / _CELL)
            for t in (step / steps for step in range(steps)):
                point = (1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * b + t * c) + t**3 * d
                yield int(point.real // _CELL), int(point.imag // _CELL)


def _label_cells(edge: dict[str, Any]) -> Iterator[Cell]:
    for text in edge.get("_ldraw_", ()):
        if text["op"] == "T":
            (x, y), half = text["pt"], text["width"] / 2 - _CELL  # without the padding
            for column in range(int((x - half) // _CELL), int((x + half) // _CELL) + 1):
                yield from ((column, int(y // _CELL) + row) for row in range(3))
