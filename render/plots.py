"""Charts as matplotlib figures, and figures as files."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from relc.render.charts import PLOT_FORMATS, Curve, LineChart, Panel, Tornado
from relc.render.output import PathLike, format_of, write_file
from relc.render.plot_axes import label_crossings, number_text, set_ticks

_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "svg.fonttype": "path",
    "svg.hashsalt": "relc",
    "pdf.fonttype": 42,
}
# For scripts that matplotlib's own font lacks.
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Noto Sans Devanagari", "Nirmala UI", "Microsoft YaHei", "Arial Unicode MS")
_MISSING_GLYPHS = "Glyph .* missing from|Matplotlib currently does not support"
# The counts share no factor, so that no pair of colour and dashes comes again for 42 curves.
COLOURS = ("#00568f", "#c44e00", "#00795a", "#9c3f7c", "#222222", "#9a7000", "#3a8fc0")
DASHES = ("-", (0, (5, 2)), (0, (1, 1.4)), (0, (6, 1.5, 1, 1.5)), (0, (10, 2)), (0, (4, 1.3, 1, 1.3, 1, 1.3)))
_MARKERS = "os^Dv"
_FEW_POINTS = 15
_STRETCHES = 2000  # more than a panel has pixels across
_MOST_BARS = 20
_GLUE = "\N{NO-BREAK SPACE}"


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the caller's matplotlib settings, which are put back afterwards."""
    installed = {font.name for font in font_manager.fontManager.ttflist if font.weight == 400}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    with style.context(["default", {**_STYLE, "font.family": fonts}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", _MISSING_GLYPHS)
        yield


class _Figure(Figure):
    """Shows in Jupyter even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return _encoded(self, "png", dpi=110)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _MISSING_GLYPHS)
            super().savefig(*arguments, **options)


@house_style()
def draw_lines(chart: LineChart) -> Figure:
    count = max(len(chart.panels), 1)
    columns = 1 if count == 1 else 2 if count <= 8 else 3
    rows = math.ceil(count / columns)
    width, height = (6.4, 3.9) if count == 1 else (3.9 * columns, 2.7 * rows + 0.3)

    # Curves of one label look alike in every panel, so that one legend serves them all.
    labels = list(dict.fromkeys(curve.label for panel in chart.panels for curve in panel.curves))
    entries = {label: wrapped_text(label, 60) for label in labels if label}
    longest = max((len(line) for entry in entries.values() for line in entry.splitlines()), default=0)
    across = max(1, min(len(entries), int(width / (0.75 + 0.07 * longest))))
    across = math.ceil(len(entries) / math.ceil(len(entries) / across)) if entries else 1  # rows of even length
    height += 0.2 * math.ceil(sum(entry.count("\n") + 1 for entry in entries.values()) / across)

    figure = new_figure(width, height)
    handles = {}
    crossings = []
    for index, panel in enumerate(chart.panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_xscale("log" if chart.is_logarithmic else "linear")
        looks = [labels.index(curve.label) if curve.label else k for k, curve in enumerate(panel.curves)]
        for curve, look in zip(panel.curves, looks, strict=True):
            handles[curve.label] = _draw_curve(axes, curve, look)
        _set_limits(axes, panel)
        crossings.append(_mark_crossings(axes, panel, looks))
        axes.grid()
        set_ticks(axes.xaxis, 8 if count == 1 else 5)
        set_ticks(axes.yaxis, 7 if count == 1 else 6)
        axes.set_ylabel(wrapped_text(panel.y_label, 48 if count == 1 else 32))
        if index + columns >= count:
            axes.set_xlabel(wrapped_text(chart.x_label, 80 if count == 1 else 44))
    if entries:
        # matplotlib fills one column after another, but a legend is read along its rows.
        order = [label for column in range(across) for label in list(entries)[column::across]]
        lines, texts = [handles[label] for label in order], [entries[label] for label in order]
        figure.legend(lines, texts, loc="outside upper center", ncols=across)
    fix_layout(figure)
    for axes, marked in zip(figure.axes, crossings, strict=True):
        label_crossings(axes, marked)
    return figure


def _draw_curve(axes: Axes, curve: Curve, look: int) -> Any:
    x, y = _thinned(np.asarray(curve.x, float), np.where(np.isfinite(curve.y), curve.y, np.nan))
    drawn = np.pad(np.isfinite(y), 1)
    # A point between two gaps has no line to show it.
    marked = drawn[1:-1] if len(x) <= _FEW_POINTS else drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
    (line,) = axes.plot(
        x,
        y,
        color=COLOURS[look % len(COLOURS)],
        linestyle=DASHES[look % len(DASHES)],
        linewidth=1.4,
        marker=_MARKERS[look % len(_MARKERS)] if marked.any() else "",
        markevery=marked.tolist(),
        markersize=4,
        label="_curve",
    )
    return line


def _thinned(x: NDArray[Any], y: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Of each short stretch of a long curve: its ends, its extremes and one of its gaps."""
    if len(x) <= 5 * _STRETCHES:
        return x, y
    # Stretches that grow, as well as even ones, keep the left end of a logarithmic axis smooth.
    edges = np.union1d(np.linspace(0, len(x), _STRETCHES, dtype=int), np.geomspace(1, len(x), 300).astype(int))
    kept = []
    for first, part in zip(edges, np.split(y, edges[1:-1]), strict=False):
        gaps = np.isnan(part)
        extremes = () if gaps.all() else (np.nanargmin(part), np.nanargmax(part))
        kept += [first + k for k in sorted({0, len(part) - 1, gaps.argmax(), *extremes})]
    return x[kept], y[kept]


def _set_limits(axes: Axes, panel: Panel) -> None:
    # The x axis spans the whole sweep, so that a gap at either end shows as one.
    if ends := [end for curve in panel.curves if len(curve.x) for end in (np.min(curve.x), np.max(curve.x))]:
        axes.update_datalim([(min(ends), 1), (max(ends), 1)], updatey=False)
    axes.margins(x=0.02, y=0.06)
    values = np.concatenate([[], *(line.get_ydata() for line in axes.lines)])
    values = values[np.isfinite(values)]
    if not len(values):
        axes.text(0.5, 0.5, "no finite values", ha="center", transform=axes.transAxes, color="0.35")
        axes.tick_params(axis="y", left=False, labelleft=False)
        return
    low, high = values.min(), values.max()
    if 0 < low < high / 100 and not any(len(curve.crossings) for curve in panel.curves):
        axes.set_yscale("log")
    elif high - low <= 1e-12 * abs(high):  # constant but for rounding, which must not fill the panel
        room = 0.05 * abs(high) or 1
        axes.set_ylim(low - room, high + room)


def _mark_crossings(axes: Axes, panel: Panel, looks: Sequence[int]) -> list[tuple[float, str]]:
    left, right = axes.get_xlim()
    crossings = [
        (float(x), COLOURS[look % len(COLOURS)])
        for curve, look in zip(panel.curves, looks, strict=True)
        for x in curve.crossings
        if left <= x <= right
    ]
    if crossings:
        places, colours = zip(*crossings, strict=True)
        axes.scatter(places, np.zeros(len(places)), s=24, facecolors="white", edgecolors=colours, zorder=4)
    low, high = axes.get_ylim()
    if crossings or (low < 0 < high and axes.dataLim.y0 <= 0 <= axes.dataLim.y1):
        axes.axhline(0, color="0.25", linewidth=0.7, zorder=1.8)
    return crossings


@house_style()
def draw_tornadoes(tornadoes: Sequence[Tornado]) -> Figure:
    columns = 1 if len(tornadoes) <= 3 else 2
    bars = [
        [(wrapped_text(label, 42, lines=2), size) for label, size in tornado.bars if math.isfinite(size)]
        for tornado in tornadoes
    ]
    slots = [min(max(map(len, bars[k : k + columns])), _MOST_BARS) for k in range(0, len(bars), columns)] or [0]
    heights = [0.31 * max(count, 2) for count in slots]
    figure = new_figure(6.6 * columns, sum(heights) + 0.95 * len(heights))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for index, tornado in enumerate(tornadoes):
        axes = figure.add_subplot(grid[divmod(index, columns)])
        axes.set_title(wrapped_text(tornado.measure, 44, lines=2), fontsize=10)
        _draw_bars(axes, bars[index], slots[index // columns])
    fix_layout(figure)
    return figure


def _draw_bars(axes: Axes, bars: Sequence[tuple[str, float]], slots: int) -> None:
    if not bars:
        axes.text(0.5, 0.5, "no elasticity to show", ha="center", transform=axes.transAxes, color="0.35")
        axes.set_axis_off()
        return
    labels, sizes = zip(*bars[:_MOST_BARS], strict=True)
    colours = [COLOURS[0] if size > 0 else "#eda468" for size in sizes]
    drawn = axes.barh(range(len(sizes)), sizes, height=0.62, color=colours, edgecolor="0.15", linewidth=0.5)
    axes.bar_label(drawn, [("+" if size > 0 else "") + number_text(size, 3) for size in sizes], padding=3, fontsize=8)
    axes.set_yticks(range(len(labels)), labels, fontsize=8, linespacing=1.0)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color="0.15", linewidth=0.8)
    reach = 1.5 * max(map(abs, sizes)) or 1
    axes.set(xlim=(-reach, reach), ylim=(max(slots, 2) - 0.4, -0.6))
    axes.grid(axis="x")
    set_ticks(axes.xaxis, 6)
    omitted = f"\nthe largest {len(sizes)} of {len(bars)}" if len(bars) > len(sizes) else ""
    axes.set_xlabel(f"elasticity (% change for a 1% rise in the parameter){omitted}")


def new_figure(width: float, height: float) -> Figure:
    figure = _Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def fix_layout(figure: Figure) -> None:
    """Letters the panels, and lays out for good: done again at each saving, it would move things a little."""
    for letter, axes in zip(ascii_lowercase, figure.axes if len(figure.axes) > 1 else (), strict=False):
        title = axes.get_title()
        axes.set_title(f"({letter}) {title}".strip(), loc="center" if title else "left", fontsize=10)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")


def wrapped_text(text: str, width: int, lines: int = 4) -> str:
    """Too long a text loses its middle, since a label ends with its symbol and unit."""
    wrapped = []
    for line in text.splitlines():
        line = "".join(letter if letter.isprintable() else " " for letter in line)
        # A unit stays in one piece, and a symbol with the word before it.
        line = re.sub(r"\([^()]{,20}\)$|, \S{,8}(?=$| \()", lambda kept: kept[0].replace(" ", _GLUE), line)
        wrapped += textwrap.wrap(line, width)
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = ["…" + " ".join(wrapped[lines - 1 :])[2 - width :]]
    return "\n".join(wrapped).replace(_GLUE, " ")


def figure_bytes(figure: Figure, format: str) -> bytes:
    """A figure as png, svg or pdf. The same figure gives the same bytes."""
    return _encoded(figure, format, dpi=300)


@house_style()
def _encoded(figure: Figure, format: str, dpi: int) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=format, dpi=dpi, metadata=_UNDATED[format])
    return stream.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    write_file(path, figure_bytes(figure, format_of(path, PLOT_FORMATS)))
