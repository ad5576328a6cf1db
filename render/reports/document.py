"""What a report says, in no particular format. Every string is plain text."""

from collections.abc import Sequence
from typing import NamedTuple

from relc.compiler.symbolic.equations import Equation
from relc.render.latex_math import equation_pieces
from relc.render.tables import Table

HALF_LINE = 18.0  # em


class Heading(NamedTuple):
    text: str


class Notice(NamedTuple):
    """A warning, or why something is missing."""

    text: str


class Picture(NamedTuple):
    caption: str
    data: bytes  # SVG for a page, PDF for LaTeX


class Equations(NamedTuple):
    equations: Sequence[Equation]

    @property
    def suits_two_columns(self) -> bool:
        """Whether there are many, most are short, and the rest can be broken to fit."""
        widths = [[piece.width for piece in equation_pieces(equation)] for equation in self.equations]
        short = sum(sum(pieces) <= HALF_LINE for pieces in widths)
        return short >= max(6, 0.7 * len(widths)) and max(map(max, widths)) <= HALF_LINE


class Finding(NamedTuple):
    """A claim that does not simply hold."""

    heading: str
    claim: str
    evidence: Sequence[tuple[str, str]]  # label, text


Block = str | Heading | Notice | Picture | Equations | Finding | Table  # a str is a paragraph


class Chapter(NamedTuple):
    title: str
    blocks: Sequence[Block]


class Document(NamedTuple):
    title: str
    subtitle: str
    chapters: Sequence[Chapter]
