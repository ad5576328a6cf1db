"""Charts as matplotlib figures, and figures as files."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from relc.render.charts import LineChart, Tornado
from relc.render.output import PathLike, format_of, write_file

_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def draw_lines(chart: LineChart) -> Figure:
    figure = Figure(layout="constrained")
    for index, panel in enumerate(chart.panels, 1):
        axes = figure.add_subplot(len(chart.panels), 1, index)
        for curve in panel.curves:
            axes.plot(curve.x, curve.y)
        axes.set_xlabel(chart.x_label, parse_math=False)
        axes.set_ylabel(panel.y_label, parse_math=False)
    return figure


def draw_tornadoes(tornadoes: Sequence[Tornado]) -> Figure:
    figure = Figure(layout="constrained")
    for index, tornado in enumerate(tornadoes, 1):
        axes = figure.add_subplot(len(tornadoes), 1, index)
        axes.barh(range(len(tornado.bars)), [size for _, size in tornado.bars])
        axes.set_yticks(range(len(tornado.bars)), [label for label, _ in tornado.bars], parse_math=False)
    return figure


def figure_bytes(figure: Figure, format: str) -> bytes:
    stream = io.BytesIO()
    with rc_context({"svg.fonttype": "path", "svg.hashsalt": "relc", "pdf.fonttype": 42}):
        figure.savefig(stream, format=format, dpi=200, metadata=_UNDATED[format])
    return stream.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    write_file(path, figure_bytes(figure, format_of(path, _UNDATED)))
