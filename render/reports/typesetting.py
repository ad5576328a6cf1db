"""A report's cells, and the mathematics in its sentences, set as a journal would set them."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from relc.dsl.diagnostics import RelcError
from relc.dsl.families import Expansion
from relc.dsl.model import Model
from relc.dsl.names import canonical, split_index
from relc.dsl.parser import parse_fragment
from relc.dsl.printer import show
from relc.dsl.syntax import Call, Expr, Kernel, Keyed, Name, NamedValue, Number, Operation, Unary
from relc.render.latex_math import Fragment, expression_pieces
from relc.render.reports.columns import page_wide_parts
from relc.render.reports.document import Block, Finding, Formula, Notice, Picture, Run, Typeset
from relc.render.tables import AsTyped, Cell, Numeral, Phrase, Table, cell_text

_LONGEST_FORMULA = 4000  # characters
_TOKEN = re.compile(
    r"(?P<kernel>(?<!\w)(?:[pqmμ]|mu)\[[\w, *]{1,60}\])"
    r"|(?P<number>(?:(?<![^\s(\[=])-)?(?<![\w.])\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w.]\w|\w))"
    r"|(?P<name>[^\W\d]\w*)"
)
_SEPARATOR = re.compile(r"((?<![=!<>])=(?!=)|,)")
_SEPARATORS = {"=": [Fragment("=", 1.4, 1)], ",": [Fragment(",", 0.5), Fragment(r"\,", 0.2, 0)]}
_SIGNS = {"->": "→", "==": "=", ">=": "≥", "<=": "≤", "!=": "≠", "~": "∼"}


class Typesetting:
    """In a sentence, only the model's own names become symbols. Results are rounded to `digits`."""

    def __init__(self, model: Model, digits: int | None = None) -> None:
        self._digits = digits
        self._expansion = Expansion(())
        self._expansion.hidden = model.scope.hidden
        self._clocks = {canonical(name) for name in model.clocks}
        self._names = {canonical(name) for name in (*model.order, *model.variables)}

    def blocks(self, blocks: Iterable[Block]) -> list[Block]:
        return [part for b in blocks for part in (self.tables(b) if isinstance(b, Table) else [self._block(b)])]

    def tables(self, table: Table) -> list[Table]:
        return page_wide_parts(table.formatted(self.cell)._replace(title=self.prose(table.title)))

    def _block(self, block: Block) -> Block:
        match block:
            case Finding(heading, claim, evidence):
                lines = [(key, self.formula(text) if key == "correct" else self.prose(text)) for key, text in evidence]
                return Finding(heading, self.formula(claim), lines)
            case Picture(caption):
                return block._replace(caption=self.prose(caption))
            case Notice(text):
                return Notice(self.prose(text))
        return self.prose(block) if isinstance(block, str) else block

    def prose(self, text: str, symbols: Collection[str] = ()) -> Typeset:
        """A name with no Greek letter or index could be a word, so it is a symbol only if listed in `symbols`."""
        parts: list[str | Formula] = []
        position = 0
        for token in _TOKEN.finditer(text):
            if found := self._token(token, symbols):
                parts += [_with_signs(text[position : token.start()]), found]
                position = token.end()
        return Typeset(text, [*parts, _with_signs(text[position:])])

    def formula(self, text: str) -> Typeset:
        """Expressions with `=` or commas between them. What does not parse as that is prose."""
        with suppress(RelcError, _NoNotation):
            if 0 < len(text) <= _LONGEST_FORMULA:
                return Typeset(text, [self._expression(text)])
        return self.prose(text, self._names)

    def cell(self, cell: Cell) -> Typeset:
        parts = [cell] if type(cell) is str else list(self._parts(cell))
        return Typeset(cell_text(cell, self._digits), parts)

    def _parts(self, cell: Cell) -> Iterator[str | Formula]:
        match cell:
            case Phrase():
                yield from (part for each in cell.parts for part in self._parts(each))
            case Numeral():
                value, *error = cell.text(self._digits).split(" ± ")
                yield from (_numeral(value), *(part for size in error for part in (" ± ", _numeral(size))))
            case AsTyped():
                yield from self.formula(cell).parts
            case str():
                yield _with_signs(cell)
            case _:
                try:
                    yield self._formula_of(cell)
                except _NoNotation:
                    yield from self.prose(show(cell), self._names).parts

    def _formula_of(self, node: Expr) -> Formula:
        if len(text := show(node)) > _LONGEST_FORMULA:
            raise _NoNotation
        if isinstance(node, Name):
            return _symbol(node.name)
        if isinstance(node, NamedValue):
            return _symbol(node.text)
        is_figure = isinstance(node, Number) and "/" not in text
        return _figure(text) if is_figure else Formula(text, expression_pieces(self._as_printed(node, 0)))

    def _token(self, token: re.Match[str], symbols: Collection[str]) -> Formula | None:
        text = token.group()
        if token.lastgroup == "number":
            return found if isinstance(found := _numeral(text), Formula) else None
        if token.lastgroup == "kernel":
            with suppress(RelcError, _NoNotation):
                return self._expression(text)
        stem, index = split_index(text)
        is_symbol = canonical(text) in symbols or (canonical(text) in self._names and (index or not stem.isascii()))
        return _symbol(text) if is_symbol else None

    def _expression(self, text: str) -> Formula:
        pieces = []
        for side in _sides(text):
            if side in _SEPARATORS:
                pieces += _SEPARATORS[side]
                continue
            node = self._expansion.fragment(parse_fragment("", side, "expression"))
            if side == text and isinstance(node, Name | Number):
                return self._formula_of(node)
            pieces += expression_pieces(self._as_printed(node, 0))
        return Formula(text, pieces)

    def _as_printed(self, node: Expr, depth: int) -> Expr:
        """Densities and convolutions as the checker leaves them, and named arguments as equations."""
        if depth > 40 or not isinstance(node, Number | Name | Unary | Operation | Call | Kernel | Keyed):
            raise _NoNotation
        match node:
            case Keyed(key, value):
                if not isinstance(key, str):
                    raise _NoNotation
                node = Operation(("==",), (Name(key), value))
            case Call("conv", arguments) if len(arguments) > 1:
                node = Operation(("©",) * (len(arguments) - 1), arguments)
            case Call(function, (time,)) if canonical(function) in self._clocks:
                node = replace(node, function="pdf", arguments=(Name(function), time))
        return node.with_children(tuple(self._as_printed(child, depth + 1) for child in node.children))


class _NoNotation(Exception):
    pass


def _sides(text: str) -> Iterator[str]:
    """The text cut at each `=` and comma outside brackets, with those signs."""
    side = ""
    for part in _SEPARATOR.split(text):
        if part in _SEPARATORS and sum(map(side.count, "([{")) == sum(map(side.count, ")]}")):
            yield from (side, part)
            side = ""
        else:
            side += part
    yield side


def _symbol(name: str) -> Formula:
    stem, index = split_index(name)
    runs: Sequence[Run] = [Run(stem, "italic" if len(stem) == 1 else ""), *[Run(index, "low")] * bool(index)]
    return Formula(name, expression_pieces(Name(name)), runs)


def _numeral(text: str) -> str | Formula:
    if text.endswith("inf"):
        return Formula(text, [], [Run(text.replace("inf", "∞").replace("-", "−"))])
    return _figure(text) if "e" in text or text[0] == "-" else text


def _figure(text: str) -> Formula:
    digits, _, power = text.lower().replace("−", "-").partition("e")
    runs = [Run(digits.replace("-", "−"))]
    if power:
        runs = [Run(f"{runs[0].text}\u202f×\u202f10"), Run(str(int(power)).replace("-", "−"), "high")]
    return Formula(text, [], runs)


def _with_signs(text: str) -> str:
    return "·" if text == "*" else re.sub(r"(?<= )(?:[<>!=]=|~|->)(?= )", lambda sign: _SIGNS[sign.group()], text)
