"""Finds the mathematics in a report's text, so that every format sets `γ2` and `5.2e-08` as a journal would."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from relc.dsl.diagnostics import RelcError
from relc.dsl.families import Expansion
from relc.dsl.laws import FAMILIES
from relc.dsl.model import Model
from relc.dsl.names import canonical, split_index
from relc.dsl.parser import parse_fragment
from relc.dsl.printer import show
from relc.dsl.syntax import Call, Expr, Kernel, Keyed, Name, Number, Operation, Unary
from relc.render.latex_math import Fragment, expression_pieces
from relc.render.reports.document import Block, Finding, Formula, Notice, Picture, Run, Typeset
from relc.render.tables import Table

_AUTHORS_COLUMNS = {"Description", "State", "Labels", "Label", "Events", "Unit", "File"}
_FORMULA_COLUMNS = {"Term", "Formula", "Definition", "Claim", "Holds where", "When", "Change", "From", "To", "Start"}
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
    """Authors' descriptions stay as they are. In other text, only the model's own names become symbols."""

    def __init__(self, model: Model) -> None:
        self._expansion = Expansion(())
        self._expansion.hidden = model.scope.hidden
        self._clocks = {canonical(name) for name in model.clocks}
        self._names = {canonical(name) for name in (*model.order, *model.variables)}

    def block(self, block: Block) -> Block:
        match block:
            case Table(title, headings, rows):
                rows = [[self._cell(block, k, text) for k, text in enumerate(row)] for row in rows]
                return block._replace(title=self.prose(title), headings=list(map(self._heading, headings)), rows=rows)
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

    def _cell(self, table: Table, column: int, text: str) -> str:
        heading = table.headings[column]
        if heading in _AUTHORS_COLUMNS:
            return text
        if heading in _FORMULA_COLUMNS:
            return self.formula(text)
        if heading == "Trigger":
            return self._trigger(text)
        if heading in ("Law", "Value") and text.partition("(")[0] in FAMILIES and text.endswith(")"):
            with suppress(RelcError, _NoNotation):
                return Typeset(text, list(self._law(parse_fragment("", text[:_LONGEST_FORMULA], "expression"))))
        if text in ("inf", "-inf") and column in table.numeric:
            return Typeset(text, [Formula(text, [], [Run(text.replace("inf", "∞").replace("-", "−"))])])
        return self.prose(text, self._names if canonical(text) in self._names or "(" in text else ())

    def _trigger(self, text: str) -> Typeset:
        words = re.split(r"(^rate |^on |(?<=\S) prob )", text, maxsplit=2)[1:]
        pairs = zip(words[::2], words[1::2], strict=True)
        return Typeset(text, [part for word, value in pairs for part in (word, *self.formula(value).parts)])

    def _law(self, law: Expr) -> Iterator[str | Formula]:
        """Its name and keys stay words: `exp` and `gamma` are no functions here."""
        if not isinstance(law, Call):
            raise _NoNotation
        for position, argument in enumerate(law.arguments):
            yield ", " if position else f"{law.function}("
            match argument:
                case Keyed(str(key), value):
                    yield from (f"{key}\u00a0=\u00a0", self._expression(show(value)))
                case Keyed(Expr() as weight, part):
                    yield from (self._expression(show(weight)), ": ", *self._law(part))
                case _ if position and "law" in FAMILIES[law.function].domains:
                    yield from self._law(argument)
                case _:
                    yield self._expression(show(argument))
        yield ")"

    def _heading(self, text: str) -> Typeset:
        return self.prose(text, self._names & {canonical(text.rpartition(" ")[2])})

    def _token(self, token: re.Match[str], symbols: Collection[str]) -> Formula | None:
        text = token.group()
        if token.lastgroup == "number":
            return _figure(text) if "e" in text or text[0] == "-" else None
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
                return _symbol(node.name) if isinstance(node, Name) else _figure(text)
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


def _figure(text: str) -> Formula:
    digits, _, power = text.lower().replace("−", "-").partition("e")
    runs = [Run(digits.replace("-", "−"))]
    if power:
        runs = [Run(f"{runs[0].text}\u202f×\u202f10"), Run(str(int(power)).replace("-", "−"), "high")]
    return Formula(text, [], runs)


def _with_signs(text: str) -> str:
    return "·" if text == "*" else re.sub(r"(?<= )(?:[<>!=]=|~|->)(?= )", lambda sign: _SIGNS[sign.group()], text)
