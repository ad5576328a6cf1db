"""What a report says, in no particular format. Every string is plain text, though it may be Typeset."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple, Self

from relc.compiler.symbolic.equations import Equation, Section
from relc.render.latex_math import Fragment, equation_pieces
from relc.render.tables import Cell, Table, cell_text

HALF_LINE = 18.0  # em


class Run(NamedTuple):
    text: str
    style: str = ""  # "italic", "low" or "high"


class Formula(NamedTuple):
    """Mathematics within a line. A lone name or number also has `runs`, so that it can stay searchable text."""

    text: str
    pieces: Sequence[Fragment]
    runs: Sequence[Run] = ()


class Typeset(str):
    """Plain text, with the same again as words and formulas."""

    parts: Sequence[str | Formula]

    def __new__(cls, text: str, parts: Sequence[str | Formula]) -> Self:
        typeset = super().__new__(cls, text)
        typeset.parts = parts
        return typeset


def parts_of(text: Cell) -> Sequence[str | Formula]:
    return text.parts if isinstance(text, Typeset) else [cell_text(text)]


class Heading(NamedTuple):
    text: str


class Notice(NamedTuple):
    """A warning, or why something is missing."""

    text: str


class Picture(NamedTuple):
    caption: str
    data: bytes  # SVG for a page, PDF for LaTeX, PNG for Word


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


def section_blocks(section: Section) -> Iterator[Block]:
    """A part of a derivation, without its title."""
    for is_text, parts in groupby(section.parts, key=lambda part: isinstance(part, str)):
        if is_text:
            yield from (str(part).replace("`", "") for part in parts)
        else:
            yield Equations([part for part in parts if isinstance(part, Equation)])
