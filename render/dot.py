"""A figure as DOT source, in the conventions of the reliability literature."""

import itertools
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from relc.compiler.regeneration import Kind
from relc.dsl.diagnostics import printable
from relc.render.figure import OTHER, Figure, Node

if TYPE_CHECKING:
    from graphviz import Digraph

_FONT = "DejaVu Sans,Helvetica,Arial,sans-serif"
_NODE_POINTS, _ARROW_POINTS, _LEGEND_POINTS = 12, 14, 11
_DOT = "●"
_START = "start arrow"  # no state's name has a space

# Shape alone tells the conditions apart; the fills also darken with severity, for greyscale.
_LOOKS = {
    "up": ("circle", "#ffffff"),
    "reduced": ("diamond", "#fdf6dc"),
    "down": ("hexagon", "#dce6f1"),
    "failed": ("box", "#e9c4c0"),
    OTHER: ("box", "#ffffff"),
}
_MEANINGS = {
    Kind.REGENERATIVE: ("regeneration", "point"),
    Kind.VIA: ("via-state",),
    Kind.BOTH: ("entered", "both ways"),
    Kind.UNREACHABLE: ("unreachable",),
}
_OUTLINES = {Kind.VIA: "dashed", Kind.BOTH: "dashed", Kind.UNREACHABLE: "dotted"}


class Arrangement(NamedTuple):
    direction: str  # "TB" or "LR"
    ranks: dict[str, int]  # each state's row, or column


def dot_source(figure: Figure, arrangement: Arrangement) -> str:
    from graphviz import Digraph

    graph = Digraph("diagram")
    graph.attr(rankdir=arrangement.direction, nodesep="0.3", ranksep="0.3", pad="0.15", fontname=_FONT)
    graph.attr(pack="14", packmode="array_u1")  # lays the legend out by itself, below the states
    graph.attr("node", fontname=_FONT, fontsize=str(_NODE_POINTS), fixedsize="shape", penwidth="1.2")
    graph.attr("edge", fontname=_FONT, fontsize=str(_ARROW_POINTS), arrowsize="0.8", color="#333333")
    graph.node(_START, "", shape="none", width="0.01", height="0.01")
    for node in figure.nodes:
        graph.node(node.name, **_look(_node_lines(node), node.condition, node.kind, _NODE_POINTS))
    graph.edge(_START, figure.initial, penwidth="2.5")
    ranks = arrangement.ranks
    for source, target, lines in figure.arrows:
        label = _label(f" {part} " for line in lines for part in _wrapped(line, 28))
        if ranks[target] < ranks[source]:
            graph.edge(target, source, label, dir="back")
        elif ranks[target] == ranks[source] and source != target:
            graph.edge(*sorted((source, target)), label, dir="forward" if source < target else "back")
        else:
            graph.edge(source, target, label)
    _add_legend(graph, figure, arrangement.direction)
    return graph.source


def _node_lines(node: Node) -> list[str]:
    holds = [f"hold {', '.join(node.holds)}"] if node.holds else []
    width = max(12, round(math.sqrt(3 * len(node.description))))
    return [*_marked([node.name], node.kind), *_wrapped(node.description, width), *holds]


def _marked(lines: Sequence[str], kind: Kind) -> list[str]:
    return [f"{_DOT} {lines[0]}", *lines[1:]] if kind in (Kind.REGENERATIVE, Kind.BOTH) else list(lines)


def _add_legend(graph: "Digraph", figure: Figure, direction: str) -> None:
    samples = list(_samples(figure))
    names = [f"legend {number}" for number in range(len(samples))]
    notes = [part for note in figure.notes for part in _wrapped(note, 70)]
    with graph.subgraph(name="cluster_legend") as legend:
        legend.attr(
            label=_label(notes), labelloc="b", fontsize=str(_LEGEND_POINTS), color="#999999", sortv="1"
        )
        for name, look in zip(names, samples, strict=True):
            legend.node(name, fontsize=str(_LEGEND_POINTS), sortv="1", **look)
        for before, after in itertools.pairwise(names):
            legend.edge(before, after, style="invis", minlen="0" if direction == "TB" else "1")


def _samples(figure: Figure) -> Iterator[dict[str, str]]:
    """One sample of each convention that the figure uses."""
    conditions, kinds = {node.condition for node in figure.nodes}, {node.kind for node in figure.nodes}
    for condition in _LOOKS:
        if condition in conditions and conditions != {OTHER}:
            yield _look([condition], condition, Kind.REGENERATIVE, _LEGEND_POINTS)
    for kind, meaning in _MEANINGS.items():
        if kind in kinds:
            look = _look(_marked(meaning, kind), OTHER, kind, _LEGEND_POINTS)
            yield look | {"shape": "none", "style": ""} if kind is Kind.REGENERATIVE else look
    yield {"label": "➔ initial\\nstate", "shape": "none", "width": "0.7"}


def _look(lines: Sequence[str], condition: str, kind: Kind, points: int) -> dict[str, str]:
    shape, fill = _LOOKS[condition]
    width, height = _size(lines, shape, points)
    styles = ["filled", "rounded" if condition == OTHER else "", _OUTLINES.get(kind, "")]
    return {
        "label": _label(lines),
        "shape": shape,
        "style": ",".join(filter(None, styles)),
        "fillcolor": fill,
        "width": f"{width / 72:.2f}",
        "height": f"{height / 72:.2f}",
    }


def _size(lines: Sequence[str], shape: str, points: int) -> tuple[float, float]:
    """The size in points of a shape that fits around the text. Graphviz's own fit is up to twice as wide."""
    corners = [
        (_ems(line) * points / 2 + 3, (abs(row - (len(lines) - 1) / 2) * 1.2 + 0.5) * points)
        for row, line in enumerate(lines)
    ]
    height = 2 * corners[0][1] + 14
    if shape == "circle":
        diameter = 2 * max(18, *(math.hypot(x, y) for x, y in corners))
        return diameter, diameter
    if shape == "diamond":
        width = 2 * max(x + 1.5 * y for x, y in corners)
        return width, width / 1.5
    if shape == "hexagon":
        return 2 * max(x / (1 - y / height) for x, y in corners), height
    return max(36, 2 * max(x for x, _ in corners) + 8), height


def _ems(text: str) -> float:
    """A generous estimate of a line's width, the same on every machine."""

    def width(letter: str) -> float:
        if letter in " ,.:;'ijlfrtI()" or "₀" <= letter <= "₉":
            return 0.4
        if letter in "mwMW@%&#<>+=" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.64 if letter.islower() or letter.isdigit() else 0.78

    return sum(map(width, text))


def _wrapped(text: str, width: int) -> list[str]:
    """Breaks at spaces, and inside a word only if it is very long."""
    lines = textwrap.wrap(printable(text), width, break_long_words=False, break_on_hyphens=False)
    return [part for line in lines for part in textwrap.wrap(line, max(width, 30))]


def _label(lines: Iterable[str]) -> str:
    """Lines as one label in which backslashes, entities and angle brackets mean nothing to Graphviz."""
    from graphviz import nohtml

    return nohtml("\\n".join(line.replace("\\", "\\\\").replace("&", "&amp;") for line in lines))
