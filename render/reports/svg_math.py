"""Equations as SVG. ziamath sets each distinct piece once, and equations refer to it, which is quick and small.

An equation is a row of small pictures, one for each term, so that the browser breaks its lines to fit the screen.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from ziamath.zmath import Latex

from relc.render.latex_math import Fragment

_EM = 24  # drawing units
_LONGEST_RUN = 13 * _EM  # beyond it a term may break at a product
_BAR, _BAR_GAP = -0.25 * _EM, 0.15 * _EM  # of a fraction
_THIN_SPACE = r"\,"
_CONVOLUTION = r"\,\text{©}\,"
_SIDE_SPACE = {"+": 0.22 * _EM, "-": 0.22 * _EM, r"\cdot": 0.15 * _EM, _CONVOLUTION: 0.04 * _EM}
_SIDE_SPACE |= dict.fromkeys(("=", "<", ">", r"\le", r"\ge", r"\ne", r"\wedge", r"\vee"), 0.28 * _EM)


class _Shape(NamedTuple):
    id: str
    width: float
    top: float  # downwards from the baseline
    bottom: float


class _Placed(NamedTuple):
    shape: _Shape
    space: float  # on either side
    cost: float  # of a line break before it


class Typesetter:
    """Sets the equations of one page, which must also hold its `definitions()`."""

    def __init__(self) -> None:
        self._shapes: dict[str, _Shape] = {}
        self._glyphs: dict[str, str] = {}
        self._defined = ElementTree.Element("defs")

    def markup(self, pieces: Sequence[Fragment]) -> str:
        return "<wbr>".join(map(_picture, _runs(self._row(pieces))))

    def definitions(self) -> str:
        return ElementTree.tostring(self._defined, encoding="unicode")

    def _row(self, pieces: Sequence[Fragment]) -> list[_Placed]:
        row, previous = [], "("
        for piece in pieces:
            is_sign = piece.latex == "-" and previous in ("(", "=", ",")
            row.append(_Placed(self._shape(piece), 0 if is_sign else _SIDE_SPACE.get(piece.latex, 0), piece.cost))
            previous = piece.latex
        return row

    def _shape(self, piece: Fragment) -> _Shape:
        if piece.latex == _THIN_SPACE:
            return _Shape("", _EM / 7, -1, 0)
        if piece.latex not in self._shapes:
            self._shapes[piece.latex] = self._fraction(*piece.stacked) if piece.stacked else self._set(piece.latex)
        return self._shapes[piece.latex]

    def _fraction(self, numerator: Sequence[Fragment], denominator: Sequence[Fragment]) -> _Shape:
        """Stacked here, since ziamath's time multiplies with each level of nesting."""
        rows = self._row(numerator), self._row(denominator)
        upper, lower = map(_extent, rows)
        width = max(upper.width, lower.width) + 0.3 * _EM
        rise = min(-0.64 * _EM, _BAR - _BAR_GAP - upper.bottom)
        drop = max(0.64 * _EM, _BAR + _BAR_GAP - lower.top)
        uses = "".join(
            _uses(row, (width - _extent(row).width) / 2, y) for row, y in zip(rows, (rise, drop), strict=True)
        )
        bar = f'<rect x="2" y="{_BAR - 0.7}" width="{width - 4:.1f}" height="1.4"/>'
        name = f"m{len(self._shapes)}"
        self._defined.append(ElementTree.fromstring(f'<g id="{name}">{uses}{bar}</g>'))
        return _Shape(name, width, rise + upper.top, drop + lower.bottom)

    def _set(self, latex: str) -> _Shape:
        formula = Latex(latex, size=_EM)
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


def _runs(row: Sequence[_Placed]) -> Iterator[list[_Placed]]:
    """What stays on one line: a term, or a part of a long one."""
    run: list[_Placed] = []
    for placed in row:
        longest = _LONGEST_RUN * (1 if placed.cost < 50 else 1.5)
        if run and (placed.cost == 0 or _extent(run).width > longest):
            yield run
            run = []
        run.append(placed)
    yield run


def _extent(row: Sequence[_Placed]) -> _Shape:
    width = sum(placed.shape.width + 2 * placed.space for placed in row)
    return _Shape("", width, min(placed.shape.top for placed in row), max(placed.shape.bottom for placed in row))


def _uses(row: Sequence[_Placed], x: float = 0, y: float = 0) -> str:
    uses, height = [], f' y="{y:.1f}"' if y else ""
    for shape, space, _ in row:
        if shape.id:
            uses.append(f'<use href="#{shape.id}" x="{x + space:.0f}"{height}/>')
        x += shape.width + 2 * space
    return "".join(uses)


def _picture(row: Sequence[_Placed]) -> str:
    _, width, top, bottom = _extent(row)
    style = f"width:{width / _EM:.2f}em;vertical-align:{-bottom / _EM:.2f}em"
    return f'<svg viewBox="0 {top:.1f} {width:.1f} {bottom - top:.1f}" style="{style}">{_uses(row)}</svg>'
