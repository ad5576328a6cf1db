"""State-transition diagrams and embedded chains, as SVG, PNG, PDF, DOT and TikZ."""

from functools import cached_property
from pathlib import Path

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.rules.listing import listed
from relc.dsl.diagnostics import error, listing
from relc.render.diagrams.arrangement import Trial, best_layout, finished_source
from relc.render.diagrams.dot import placed_source
from relc.render.diagrams.figure import Figure, kernel_figure, transition_figure
from relc.render.diagrams.grid import cells_of, pitch_of
from relc.render.diagrams.layout import NoGraphviz, run_graphviz
from relc.render.diagrams.routing import Drawing, route
from relc.render.diagrams.shapes import POINTS, shapes_of
from relc.render.output import PathLike, format_of, write_file

FORMATS = ("svg", "png", "pdf", "dot", "tex")
MAX_STATES = 150
MAX_EXTRA_ARROWS = 70  # beyond two for each state: a dense graph is slow however small
_DPI, _MOST_PIXELS = 300, 5000


class Diagram:
    """A drawing of a model, made by `draw`. A notebook shows it as a picture."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._is_placed = any(node.position for node in figure.nodes)

    @property
    def dot(self) -> str:
        """The Graphviz source."""
        return placed_source(self._figure, self._drawing) if self._is_placed else self._layout.source

    def render(self, format: str) -> bytes:
        """The contents of an "svg", "png", "pdf", "dot" or "tex" file."""
        if format not in FORMATS:
            raise error(f"unknown diagram format `{format}`", help=f"the formats are {listing(FORMATS)}")
        if format == "tex":
            from relc.render.diagrams.tikz import tikz_source

            return tikz_source(self._figure, self._drawing, *self._grid).encode()
        if format == "dot":
            return self.dot.encode()
        source = self.dot if self._is_placed else finished_source(self._layout, self._figure)
        if format == "png":
            centres = self._drawing.centres.values() if self._is_placed else dict(self._layout.centres).values()
            inches = 2 + max(max(abs((a - b).real), abs((a - b).imag)) for a in centres for b in centres) / 72
            source = source.replace("{", f"{{ dpi={max(1, min(_DPI, int(_MOST_PIXELS / inches)))}", 1)
        return run_graphviz(source, format, engine="nop2")

    def save(self, path: PathLike) -> None:
        """Writes the format that the ending names. With no Graphviz, writes the .dot beside it and raises."""
        format = format_of(path, FORMATS)
        try:
            write_file(path, self.render(format))
        except NoGraphviz as failure:
            beside = Path(path).with_suffix(".dot")
            write_file(beside, self.dot)
            found = failure.diagnostics[0]
            raise error(f"{found.message}; its source is in {beside}", help=found.help) from None

    def _repr_svg_(self) -> str:
        return self.render("svg").decode()

    @cached_property
    def _layout(self) -> Trial:
        return best_layout(self._figure)

    @cached_property
    def _grid(self) -> tuple[dict[str, complex], complex]:
        """Each state's column and row, and the size of a cell."""
        figure = self._figure
        if self._is_placed:
            return (cells := cells_of(figure)), pitch_of(figure, shapes_of(figure), cells)
        if not (centres := dict(self._layout.centres)):
            run_graphviz(self.dot, "dot")  # it says why there is no layout
        cell, origin = 4 * POINTS, centres[figure.initial]
        places = {node.name: (centres[node.name] - origin).conjugate() / cell for node in figure.nodes}
        return {name: complex(round(z.real, 1), round(z.imag, 1)) for name, z in places.items()}, complex(cell, cell)

    @cached_property
    def _drawing(self) -> Drawing:
        cells, pitch = self._grid
        centres = {name: complex(cell.real * pitch.real, -cell.imag * pitch.imag) for name, cell in cells.items()}
        return route(self._figure, shapes_of(self._figure), centres)


def draw(structure: Structure, kernel: bool = False, ages: bool = False) -> Diagram:
    """The state-transition diagram, or with `kernel` the chain embedded at the regeneration points."""
    structure = listed(structure, MAX_STATES * (1 + 3 * kernel), "a diagram shows")
    _check_size(len(structure.regenerative if kernel else structure.kinds), MAX_STATES, "states")
    figure = kernel_figure(structure) if kernel else transition_figure(structure, ages)
    _check_size(len(figure.arrows), 2 * len(figure.nodes) + MAX_EXTRA_ARROWS, "arrows")
    return Diagram(figure)


def _check_size(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise error(
            f"the diagram would have {count:,} {things}; above {limit} it is slow to lay out and unreadable",
            help="draw a smaller version of the model, with fewer units or spares",
        )
