"""A figure as DOT source, with every place given, so that Graphviz has only to paint it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from relc.render.diagrams.figure import OTHER, Figure
from relc.render.diagrams.legend import SAMPLE_WIDTH, legend_of
from relc.render.diagrams.routing import START_LENGTH, Drawing, Route, unit
from relc.render.diagrams.shapes import LOOKS, POINTS, Shape, label_lines, text_width

if TYPE_CHECKING:
    from graphviz import Digraph

_FONT = "DejaVu Sans,Helvetica,Arial,sans-serif"
_ARROWHEAD = 8
_LEGEND_GAP = 14
_START = "start arrow"  # no state's name has a space
_NOTHING = {"shape": "none", "width": "0.01", "height": "0.01"}


def dot_source(figure: Figure, drawing: Drawing) -> str:
    graph = _graph()
    for name, shape in drawing.shapes.items():
        graph.node(name, pos=_point(drawing.centres[name]), **_look(shape))
    for way in drawing.routes:
        spline = _spline(_pieces(way), way.at(1))
        graph.edge(*way.arrow[:2], _label(label_lines(way.arrow.lines)), pos=spline, lp=_point(way.label_centre))
    tip = drawing.start_tip
    _start_arrow(graph, _START, figure.initial, tip + unit(drawing.start) * START_LENGTH, tip)
    low, high = drawing.bounds
    _add_legend(graph, figure, low.real, high.real, low.imag)
    return graph.source


def _pieces(way: Route) -> list[complex]:
    """The curve up to its arrowhead. Graphviz leaves room for every control point, so they must lie close to it."""
    end = next((t / 200 for t in range(200, 100, -1) if abs(way.at(t / 200) - way.at(1)) >= _ARROWHEAD), 0.5)
    count = 4 if way.angle or way.arrow.source == way.arrow.target else 1
    knots = [end * k / count for k in range(count + 1)]
    reaches = [(way.at(t + 1e-4) - way.at(t - 1e-4)) / 2e-4 * end / count / 3 for t in knots]
    return [way.at(t) + side * reach for t, reach in zip(knots, reaches, strict=True) for side in (-1, 0, 1)][1:-1]


def _add_legend(graph: "Digraph", figure: Figure, left: float, right: float, bottom: float) -> None:
    legend = legend_of(figure, right - left)
    corner = complex((left + right - legend.width) / 2, bottom - _LEGEND_GAP)

    def text(name: str, start: complex, words: str) -> None:
        width = text_width(words)
        size = {"width": f"{width / 72:.2f}", "height": "0.2", "margin": "0"}
        graph.node(name, _label([words], end="\\l"), pos=_point(corner + start + width / 2), shape="none", **size)

    frame = _look(Shape("failed", "", (), legend.width, legend.height)) | {"style": "solid", "color": "#999999"}
    graph.node("the legend", pos=_point(corner + complex(legend.width, -legend.height) / 2), **frame)
    for k, (start, (shape, meaning)) in enumerate(legend.samples):
        if shape:
            graph.node(f"sample {k}", pos=_point(corner + start + 13), **_look(shape))
        else:
            graph.node(f"sample {k}", "", pos=_point(corner + start + 25), **_NOTHING)
            _start_arrow(graph, f"start of sample {k}", f"sample {k}", corner + start + 1, corner + start + 25)
        text(f"meaning {k}", start + SAMPLE_WIDTH, meaning)
    for k, (start, note) in enumerate(legend.notes):
        text(f"note {k}", start, note)


def _graph() -> "Digraph":
    from graphviz import Digraph

    graph = Digraph("diagram")
    graph.attr(layout="nop2", pad="0.08", margin="0", fontname=_FONT, fontsize=str(POINTS))
    graph.attr("node", fontname=_FONT, fontsize=str(POINTS), fixedsize="true", penwidth="1.2")
    graph.attr("edge", fontname=_FONT, fontsize=str(POINTS), arrowsize="0.8", color="#333333")
    return graph


def _start_arrow(graph: "Digraph", name: str, target: str, tail: complex, tip: complex) -> None:
    end = tip + (tail - tip) / abs(tail - tip) * (_ARROWHEAD + 3)
    graph.node(name, "", pos=_point(tail), **_NOTHING)
    graph.edge(name, target, pos=_spline([tail, tail, end, end], tip), penwidth="2.5")


def _look(shape: Shape) -> dict[str, str]:
    form, fill = LOOKS.get(shape.condition, ("none", "#ffffff"))
    return {
        "label": _label(shape.lines),
        "shape": form,
        "style": ",".join(filter(None, ["filled", "rounded" * (shape.condition == OTHER), shape.outline])),
        "fillcolor": fill,
        "width": f"{shape.width / 72:.2f}",
        "height": f"{shape.height / 72:.2f}",
    }


def _point(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _spline(controls: Iterable[complex], tip: complex) -> str:
    return " ".join([f"e,{_point(tip)}", *map(_point, controls)])


def _label(lines: Iterable[str], end: str = "") -> str:
    """Lines as one label in which backslashes, entities and angle brackets mean nothing to Graphviz."""
    from graphviz import nohtml

    return nohtml("\\n".join(line.replace("\\", "\\\\").replace("&", "&amp;") for line in lines) + end)
