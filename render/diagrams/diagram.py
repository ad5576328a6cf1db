"""State-transition diagrams and embedded chains, as SVG, PNG, PDF, DOT and TikZ."""

from functools import cached_property
from pathlib import Path

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.rules.listing import listed
from relc.dsl.diagnostics import error, listing
from relc.render.diagrams.dot import dot_source
from relc.render.diagrams.figure import Figure, kernel_figure, transition_figure
from relc.render.diagrams.grid import Layout
from relc.render.diagrams.painting import NoGraphviz, run_graphviz
from relc.render.diagrams.placement import lay_out
from relc.render.output import PathLike, format_of, write_file

FORMATS = ("svg", "png", "pdf", "dot", "tex")
MAX_STATES = 150
MAX_EXTRA_ARROWS = 70  # beyond two for each state: a dense graph is slow however small
_DPI, _MOST_PIXELS = 300, 5000


class Diagram:
    """A drawing of a model, made by `draw`. A notebook shows it as a picture."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure

    @property
    def dot(self) -> str:
        """The Graphviz source."""
        return dot_source(self._figure, self._layout.drawing)

    def render(self, format: str) -> bytes:
        """The contents of an "svg", "png", "pdf", "dot" or "tex" file."""
        if format not in FORMATS:
            raise error(f"unknown diagram format `{format}`", help=f"the formats are {listing(FORMATS)}")
        if format == "tex":
            from relc.render.diagrams.tikz import tikz_source

            return tikz_source(self._figure, self._layout.drawing, self._layout.cells, self._layout.pitch).encode()
        source = self.dot
        if format == "dot":
            return source.encode()
        if format == "png":
            low, high = self._layout.drawing.bounds
            inches = 2 + max((high - low).real, (high - low).imag) / 72
            source = source.replace("{", f"{{ dpi={max(1, min(_DPI, int(_MOST_PIXELS / inches)))}", 1)
        return run_graphviz(source, format)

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
    def _layout(self) -> Layout:
        return lay_out(self._figure)

    @property
    def _places(self) -> dict[str, tuple[float, float]]:
        """Each state's column and row. Written into the model after `at`, they give this same picture."""
        return {name: (cell.real, cell.imag) for name, cell in self._layout.cells.items()}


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
