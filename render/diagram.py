"""State-transition diagrams and embedded chains, as SVG, PNG, PDF and DOT."""

from functools import cached_property
from pathlib import Path

from relc.compiler.regeneration import Structure
from relc.dsl.diagnostics import error, listing
from relc.render.dot import Arrangement, dot_source
from relc.render.figure import Figure, kernel_figure, transition_figure
from relc.render.layout import NoGraphviz, drawn_size, run_graphviz
from relc.render.output import PathLike, format_of, write_file

FORMATS = ("svg", "png", "pdf", "dot")
MAX_STATES, MAX_ARROWS = 150, 300
_PAGE = (6.5, 8.5)  # inches of a page that a figure can fill
_DPI, _MOST_PIXELS = 200, 5000


class Diagram:
    """A drawing of a model, made by `draw`. A notebook shows it as a picture."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure

    @property
    def dot(self) -> str:
        """The Graphviz source."""
        return self._best_fit[0]

    def render(self, format: str) -> bytes:
        """The contents of an "svg", "png", "pdf" or "dot" file."""
        if format not in FORMATS:
            raise error(f"unknown diagram format `{format}`", help=f"the formats are {listing(FORMATS)}")
        source, longest_side = self._best_fit
        if format == "png":
            dpi = max(1, min(_DPI, int(_MOST_PIXELS / longest_side)))
            source = source.replace("{", f"{{ dpi={dpi}", 1)
        return source.encode() if format == "dot" else run_graphviz(source, format)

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
    def _best_fit(self) -> tuple[str, float]:
        """The source that shrinks least to fit a page, and its longer side in inches."""
        sources = [dot_source(self._figure, arrangement) for arrangement in _arrangements(self._figure)]
        try:
            sizes = {source: drawn_size(source) for source in sources}
        except NoGraphviz:
            return sources[0], 1.0
        best = min(sizes, key=lambda source: max(1, sizes[source][0] / _PAGE[0], sizes[source][1] / _PAGE[1]))
        return best, max(sizes[best])


def draw(structure: Structure, kernel: bool = False) -> Diagram:
    """The state-transition diagram, or with `kernel` the chain embedded at the regeneration points."""
    _check_size(len(structure.regenerative if kernel else structure.kinds), MAX_STATES, "states")
    figure = kernel_figure(structure) if kernel else transition_figure(structure)
    _check_size(len(figure.arrows), MAX_ARROWS, "arrows")
    return Diagram(figure)


def _check_size(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise error(
            f"the diagram would have {count:,} {things}; above {limit} it is slow to lay out and unreadable",
            help="draw a smaller version of the model, with fewer units or spares",
        )


def _arrangements(figure: Figure) -> list[Arrangement]:
    """Rows by distance from the initial state, so that failures lead one way and repairs the other."""
    import networkx as nx

    graph = nx.DiGraph(arrow[:2] for arrow in figure.arrows)
    graph.add_nodes_from(node.name for node in figure.nodes)
    distances = nx.single_source_shortest_path_length(graph, figure.initial)
    ranks = {node.name: distances.get(node.name, 0) for node in figure.nodes}
    return [Arrangement("LR", ranks), Arrangement("TB", ranks)]
