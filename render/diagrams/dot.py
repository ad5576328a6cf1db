"""A figure as DOT source, in the conventions of the reliability literature."""

import html
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from relc.compiler.regeneration import Kind
from relc.dsl.diagnostics import printable
from relc.render.diagrams.figure import OTHER, Figure, Node

_FONT = "DejaVu Sans,Helvetica,Arial,sans-serif"
_NODE_POINTS, _ARROW_POINTS, _LEGEND_POINTS = 12, 15, 12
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
_GLYPHS = {"circle": "○", "diamond": "◇", "hexagon": "⬡"}
_MEANINGS = {
    Kind.REGENERATIVE: "regeneration point",
    Kind.VIA: "via-state",
    Kind.BOTH: "entered both ways",
    Kind.UNREACHABLE: "unreachable",
}
_DOTTED = (Kind.REGENERATIVE, Kind.BOTH)
_OUTLINES = {Kind.VIA: "dashed", Kind.BOTH: "dashed", Kind.UNREACHABLE: "dotted"}


class Arrangement(NamedTuple):
    direction: str  # "TB" or "LR"
    order: tuple[str, ...]  # the states: an arrow to an earlier one points back
    width: int = 0  # inches to squeeze the rows into, if any
    stretched: frozenset[tuple[str, str]] = frozenset()  # arrows that skip rows
    stretch: int = 1  # the rows that each of those spans


def dot_source(figure: Figure, arrangement: Arrangement) -> str:
    from graphviz import Digraph

    graph = Digraph("diagram")
    graph.attr(rankdir=arrangement.direction, nodesep="0.3", ranksep="0.4", pad="0.15", fontname=_FONT)
    graph.attr(label=_legend(figure), labelloc="b", fontsize=str(_LEGEND_POINTS), mclimit="4")
    if arrangement.width:
        graph.attr(ratio="compress", size=f"{arrangement.width},1000")
    graph.attr("node", fontname=_FONT, fontsize=str(_NODE_POINTS), fixedsize="true", penwidth="1.2")
    graph.attr("edge", fontname=_FONT, fontsize=str(_ARROW_POINTS), arrowsize="0.8", color="#333333")
    graph.node(_START, "", shape="none", width="0.01", height="0.01")
    for node in figure.nodes:
        graph.node(node.name, **_look(node))
    graph.edge(_START, figure.initial, penwidth="2.5", weight="20")
    ranks = {name: place for place, name in enumerate(arrangement.order)}
    for source, target, lines in figure.arrows:
        label = _label(f" {part} " for line in lines for part in _wrapped(line, 28))
        span = str(arrangement.stretch) if (source, target) in arrangement.stretched else None
        if ranks[target] < ranks[source]:
            graph.edge(target, source, label, dir="back", minlen=span)
        else:
            graph.edge(source, target, label, minlen=span)
    return graph.source


def _node_lines(node: Node) -> list[str]:
    holds = [f"hold {', '.join(node.holds)}"] if node.holds else []
    width = max(14, round(math.sqrt(3 * len(node.description))))
    heading = f"{_DOT} {node.name}" if node.kind in _DOTTED else node.name
    return [heading, *_wrapped(node.description, width), *holds]


def _legend(figure: Figure) -> str:
    """A table below the drawing. Sample nodes would take part in the layout and distort it."""
    samples = [f'<td>{sign}</td><td align="left">{meaning}  </td>' for sign, meaning in _samples(figure)]
    across = len(samples) if len(samples) <= 4 else math.ceil(len(samples) / 2)
    rows = ["".join(samples[start : start + across]) for start in range(0, len(samples), across)]
    notes = (part for note in figure.notes for part in _wrapped(note, 70))
    rows += [f'<td colspan="{2 * across}" align="left">{_markup(note)}</td>' for note in notes]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    box = f'<table color="#999999" cellborder="0" cellspacing="3" cellpadding="1">{body}</table>'
    return f'<<table border="0" cellpadding="10"><tr><td>{box}</td></tr></table>>'


def _samples(figure: Figure) -> Iterator[tuple[str, str]]:
    """The sign and meaning of each convention that the figure uses."""
    conditions, kinds = {node.condition for node in figure.nodes}, {node.kind for node in figure.nodes}
    for condition, (shape, fill) in _LOOKS.items():
        if condition in conditions and conditions != {OTHER}:
            box = _swatch("rounded" if condition == OTHER else "solid", fill)
            yield f'<font point-size="20">{_GLYPHS[shape]}</font>' if shape in _GLYPHS else box, condition
    yield "➔", "initial state"
    for kind, meaning in _MEANINGS.items():
        if kind in kinds:
            mark = _DOT if kind in _DOTTED else " "
            yield _swatch(_OUTLINES[kind], "#ffffff", mark) if kind in _OUTLINES else mark, meaning


def _swatch(style: str, fill: str, mark: str = " ") -> str:
    look = f'style="{style}" bgcolor="{fill}" color="black" cellborder="0" cellspacing="0" cellpadding="1"'
    return f'<table {look} fixedsize="true" width="26" height="20"><tr><td>{mark}</td></tr></table>'


def _look(node: Node) -> dict[str, str]:
    lines = _node_lines(node)
    shape, fill = _LOOKS[node.condition]
    width, height = _size(lines, shape, _NODE_POINTS)
    styles = ["filled", "rounded" if node.condition == OTHER else "", _OUTLINES.get(node.kind, "")]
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


def _markup(text: str) -> str:
    """Text for a table label, where Graphviz expands backslashes too and stumbles over a lone `]`."""
    return html.escape(text).replace("\\", "\\\\").replace("]", "&#93;")
