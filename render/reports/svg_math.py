"""Equations as SVG. ziamath sets each distinct piece once, and equations refer to it, which is quick and small.

An equation is a row of small pictures, one for each term, so that the browser breaks its lines to fit the screen.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import ziamath

from relc.compiler.symbolic.equations import Equation
from relc.render.latex_math import Piece, equation_pieces

_EM = 24  # drawing units
_LONGEST_RUN = 13 * _EM  # beyond it a term may break at a product
_THIN_SPACE = r"\,"
_CONVOLUTION = r"\,\text{©}\,"
_SIDE_SPACE = {"=": 0.28 * _EM, "+": 0.22 * _EM, "-": 0.22 * _EM, r"\cdot": 0.15 * _EM, _CONVOLUTION: 0.04 * _EM}


class _Shape(NamedTuple):
    id: str
    width: float
    top: float  # downwards from the baseline
    bottom: float


class Typesetter:
    """Sets the equations of one page, which must also hold its `definitions()`."""

    def __init__(self) -> None:
        self._shapes: dict[str, _Shape] = {}
        self._glyphs: dict[str, str] = {}
        self._defined = ElementTree.Element("defs")

    def markup(self, equation: Equation) -> str:
        return "<wbr>".join(self._picture(run) for run in self._runs(equation_pieces(equation)))

    def definitions(self) -> str:
        return ElementTree.tostring(self._defined, encoding="unicode")

    def _runs(self, pieces: Sequence[Piece]) -> Iterator[list[tuple[_Shape, float, float]]]:
        """Each shape with the space before and after it, grouped into what stays on one line."""
        run: list[tuple[_Shape, float, float]] = []
        previous = "("
        for piece in pieces:
            is_sign = piece.latex == "-" and previous in ("(", "=", ",")
            space = 0 if is_sign else _SIDE_SPACE.get(piece.latex, 0)
            is_long = sum(shape.width for shape, _, _ in run) > _LONGEST_RUN * (1 if piece.cost < 50 else 1.5)
            if run and (is_long or (piece.latex in ("+", "-") and not is_sign and piece.cost == 0)):
                yield run
                run = []
            run.append((self._shape(piece.latex), space, space))
            previous = piece.latex
        yield run

    def _picture(self, run: Sequence[tuple[_Shape, float, float]]) -> str:
        x, uses = 0.0, []
        for shape, before, after in run:
            if shape.id:
                uses.append(f'<use href="#{shape.id}" x="{x + before:.0f}"/>')
            x += before + shape.width + after
        top, bottom = min(shape.top for shape, _, _ in run), max(shape.bottom for shape, _, _ in run)
        style = f"width:{x / _EM:.2f}em;vertical-align:{-bottom / _EM:.2f}em"
        return f'<svg viewBox="0 {top:.1f} {x:.1f} {bottom - top:.1f}" style="{style}">{"".join(uses)}</svg>'

    def _shape(self, latex: str) -> _Shape:
        if latex == _THIN_SPACE:
            return _Shape("", _EM / 7, -1, 0)
        if latex not in self._shapes:
            self._shapes[latex] = self._set(latex)
        return self._shapes[latex]

    def _set(self, latex: str) -> _Shape:
        formula = ziamath.Latex(latex, size=_EM)
        group = ElementTree.SubElement(self._defined, "g", id=f"m{len(self._shapes)}")
        for element in formula.svgxml():
            if element.tag == "symbol":
                if (name := element.attrib["id"]) not in self._glyphs:
                    self._glyphs[name] = element.attrib["id"] = f"g{len(self._glyphs)}"
                    element.set("overflow", "visible")
                    self._defined.append(element)
                continue
            if element.tag == "use":
                element.set("href", "#" + self._glyphs[element.attrib["href"][1:]])
                element.attrib.pop("fill", None)
            group.append(element)
        box = formula.node.bbox
        return _Shape(group.attrib["id"], box.xmax + 0.03 * _EM, -box.ymax - 1, -box.ymin + 1)
