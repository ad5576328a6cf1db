"""How states look, in the conventions of the reliability literature. Lengths are in points."""

import math
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from relc.compiler.graphs.regeneration import Kind
from relc.dsl.diagnostics import printable
from relc.render.diagrams.figure import OTHER, Figure, Node

POINTS = 12  # the size of text
LINE = 1.2 * POINTS
DOT = "●"

# Shape alone tells the conditions apart; the fills also darken with severity, for greyscale.
LOOKS = {
    "up": ("circle", "#ffffff"),
    "reduced": ("diamond", "#fdf6dc"),
    "down": ("hexagon", "#dce6f1"),
    "failed": ("box", "#e9c4c0"),
    OTHER: ("box", "#ffffff"),
}
OUTLINES = {Kind.VIA: "dashed", Kind.BOTH: "dashed", Kind.UNREACHABLE: "dotted"}
_MEANINGS = {
    Kind.REGENERATIVE: "regeneration point",
    Kind.VIA: "via-state",
    Kind.BOTH: "entered both ways",
    Kind.UNREACHABLE: "unreachable",
}
_DOTTED = (Kind.REGENERATIVE, Kind.BOTH)
_LARGE_CIRCLE = 82  # past this, narrower lines are worth it


class Shape(NamedTuple):
    condition: str
    outline: str  # "dashed", "dotted" or ""
    lines: tuple[str, ...]
    width: float
    height: float

    @property
    def form(self) -> str:
        return LOOKS[self.condition][0]


class Sample(NamedTuple):
    """An entry of the legend. One with no shape is the initial arrow; one with no condition, a bare mark."""

    shape: Shape | None
    meaning: str


def shapes_of(figure: Figure) -> dict[str, Shape]:
    """States of one condition get one size."""
    has_dots = _has_dots(figure)
    fitted = {node.name: _fitted(node, has_dots, 14, 3) for node in figure.nodes}
    circles = [node for node in figure.nodes if fitted[node.name].form == "circle"]
    if any(fitted[node.name].width > _LARGE_CIRCLE for node in circles):
        narrow = {node.name: _fitted(node, has_dots, 8, 2.5) for node in circles}
        diameter = max(min(shape.width, fitted[name].width) for name, shape in narrow.items())
        fitted |= {name: shape for name, shape in narrow.items() if fitted[name].width > diameter}
    sizes: dict[str, tuple[float, float]] = {}
    for shape in fitted.values():
        width, height = sizes.get(shape.condition, (0, 0))
        sizes[shape.condition] = max(width, shape.width), max(height, shape.height)
    return {name: Shape(*shape[:3], *sizes[shape.condition]) for name, shape in fitted.items()}


def samples_of(figure: Figure) -> Iterator[Sample]:
    """Each convention that the figure uses."""
    conditions, kinds = {node.condition for node in figure.nodes}, {node.kind for node in figure.nodes}
    for condition, (form, _) in LOOKS.items():
        if condition in conditions and conditions != {OTHER}:
            yield Sample(Shape(condition, "", (), 17 if form == "circle" else 26, 17), condition)
    yield Sample(None, "initial state")
    for kind, meaning in _MEANINGS.items():
        if kind in kinds and _has_dots(figure):
            outline = OUTLINES.get(kind, "")
            yield Sample(Shape(OTHER if outline else "", outline, (DOT,) * (kind in _DOTTED), 26, 17), meaning)


def text_width(text: str) -> float:
    """A generous estimate, the same on every machine."""

    def ems(letter: str) -> float:
        if letter in " ,.:;'ijlfrtI()" or "₀" <= letter <= "₉":
            return 0.4
        if letter in "mwMW@%&#<>+=" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.64 if letter.islower() or letter.isdigit() else 0.78

    return POINTS * math.fsum(map(ems, text))


def wrapped(text: str, width: int) -> list[str]:
    """Breaks at spaces, and inside a word only if it is very long."""
    lines = textwrap.wrap(printable(text), width, break_long_words=False, break_on_hyphens=False)
    return [part for line in lines for part in textwrap.wrap(line, max(width, 30))]


def label_lines(lines: Sequence[str]) -> list[str]:
    return [part for line in lines for part in wrapped(line, 28)]


@lru_cache(1024)
def label_size(lines: tuple[str, ...]) -> complex:
    """Its width, and i times its height."""
    shown = label_lines(lines)
    return complex(max(map(text_width, shown)), LINE * len(shown) - 2)


def _has_dots(figure: Figure) -> bool:
    """Dots say nothing if every state has one."""
    return any(node.kind is not Kind.REGENERATIVE for node in figure.nodes)


def _fitted(node: Node, has_dots: bool, characters: int, aspect: float) -> Shape:
    """Lines have room for so many characters, or in a long description for `aspect` times their number."""
    holds = [f"hold {', '.join(node.holds)}"] if node.holds else []
    heading = f"{DOT} {node.name}" if has_dots and node.kind in _DOTTED else node.name
    width = max(characters, round(math.sqrt(aspect * len(node.description))))
    lines = (heading, *wrapped(node.description, width), *holds)
    return Shape(node.condition, OUTLINES.get(node.kind, ""), lines, *_size(lines, LOOKS[node.condition][0]))


def _size(lines: Sequence[str], form: str) -> tuple[float, float]:
    """Of a shape that fits around the text. Graphviz's own fit is up to twice as wide."""
    middle = (len(lines) - 1) / 2
    corners = [(text_width(line) / 2 + 3, abs(row - middle) * LINE + POINTS / 2) for row, line in enumerate(lines)]
    height = 2 * corners[0][1] + 14
    if form == "circle":
        diameter = 2 * max(18, *(math.hypot(x, y) for x, y in corners))
        return diameter, diameter
    if form == "diamond":
        width = 2 * max(x + 1.5 * y for x, y in corners)
        return width, width / 1.5
    if form == "hexagon":
        return max(46, 2 * max((x - 2) / (1 - (y - 2) / height) for x, y in corners)), height
    return max(36, 2 * max(x for x, _ in corners) + 8), height
