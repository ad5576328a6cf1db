"""A report as one HTML file that needs nothing else."""

from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from relc.compiler.symbolic.equations import Equation
from relc.dsl.diagnostics import printable
from relc.render.derivation import equation_text
from relc.render.equation_grid import equation_grid
from relc.render.latex_math import equation_pieces
from relc.render.reports.document import Document, Formula, Picture, parts_of
from relc.render.reports.inline_svg import inline_svg
from relc.render.reports.svg_math import Typesetter
from relc.render.tables import Table, cell_text

_EQUATION_WIDTH = 42.0  # em, in print; a screen has a little more
_RUNS = {
    "": Markup("{}"),
    "italic": Markup("<i>{}</i>"),
    "low": Markup("<sub>{}</sub>"),
    "high": Markup("<sup>{}</sup>"),
}
_FORMULA = Markup('<span role="math" aria-label="{}">{}</span>')


def page(document: Document) -> str:
    typesetter = Typesetter()

    def maths(equation: Equation) -> Markup:
        return Markup(typesetter.markup(equation_pieces(equation)))

    def inline(part: str | Formula) -> Markup:
        if isinstance(part, str):
            return escape(printable(part))
        if part.runs:
            return Markup().join(_RUNS[style].format(text) for text, style in part.runs)
        return _FORMULA.format(printable(part.text), Markup(typesetter.markup(part.pieces)))

    def drawing(picture: Picture, number: int) -> Markup:
        return Markup(inline_svg(picture.data, f"f{number}-", printable(picture.caption)))

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_harmless
    )
    environment.filters["typeset"] = lambda text: Markup().join(map(inline, parts_of(text)))
    folder = files("relc.render.reports")
    return environment.from_string((folder / "page.html").read_text(encoding="utf-8")).render(
        document=document,
        style=Markup((folder / "page.css").read_text(encoding="utf-8")),
        kind_of=lambda block: type(block).__name__,
        maths=maths,
        ends_in_prose=_ends_in_prose,
        spoken=equation_text,
        equation_grid=lambda equations: equation_grid(equations, _EQUATION_WIDTH),
        drawing=drawing,
        definitions=lambda: Markup(typesetter.definitions()),
    )


def _ends_in_prose(table: Table) -> bool:
    """Whether a phone should set the last cell of each row beneath the others."""
    last = len(table.headings) - 1
    return last > 1 and last not in table.numeric and any(cell_text(cell).count(" ") for cell in table.column(last))


def _harmless(value: object) -> object:
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
