"""What a report says, in no particular format. Every string is plain text, though it may be Typeset."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from relc.compiler.symbolic.equations import Equation, Section
from relc.dsl.diagnostics import RelcError
from relc.render.latex_math import Fragment
from relc.render.tables import Cell, Table, cell_text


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
    for part in section.paragraphs():
        yield plain(part) if isinstance(part, str) else Equations(part)


def or_explain(blocks: Iterator[Block], what: str) -> list[Block]:
    """For a part that not every model can have."""
    try:
        return list(blocks)
    except RelcError as failure:
        return [Notice(f"{what}: {plain(failure.diagnostics[0].message)}.")]


def plain(message: str) -> str:
    return message.replace("`", "")
