"""An open file: its statements, the names that they declare, and the editor's way of counting places in it."""

import os
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, dropwhile, pairwise, takewhile
from typing import NamedTuple

from lsprotocol import types
from pygls.uris import to_fs_path

from relc.dsl.diagnostics import RelcError
from relc.dsl.files import read_source
from relc.dsl.functions import FUNCTIONS, function_name
from relc.dsl.model import PROFIT
from relc.dsl.names import canonical, spelled_out
from relc.dsl.parser import KERNEL_KINDS, unquote
from relc.dsl.parts.units import EVENTS, LABELS
from relc.dsl.source import Source, Span
from relc.dsl.statements import split_statements
from relc.dsl.vocabulary import DECLARED_KINDS
from relc.editing.glossary import glossary_entry
from relc.editing.places import LISTED_KINDS, Place, Reader, name_key, place_after
from relc.editing.tokens import Token, after_loops, statement_word, tokenize

_CODE_UNITS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}


class Declaration(NamedTuple):
    name: str
    kind: str
    description: str
    token: Token
    is_family: bool = False


class SourceVersion:
    """One version of a file. Names are read from tokens, so they are known while the file does not parse.

    Offsets count characters of `source.text`, which has lost the BOM and has its line ends and accents normalised.
    The editor's positions count code units of the text as typed.
    """

    def __init__(self, uri: str, text: str, encoding: str) -> None:
        self.uri = uri
        self.text = text
        self.source = Source(uri, text)
        self._codec, self._unit_bytes = _CODE_UNITS[encoding]

    def offset(self, position: types.Position) -> int:
        if position.line >= len(self._lines):
            return len(self.source.text)
        line = self._lines[position.line]
        column = bisect_right(range(len(line) + 1), position.character, key=lambda k: self._units(line[:k])) - 1
        return min(self._line_starts[position.line] + self._length(position.line, column), len(self.source.text))

    def range(self, start: int, end: int) -> types.Range:
        return types.Range(self._position(start), self._position(end))

    @cached_property
    def declarations(self) -> dict[str, Declaration]:
        """By `name_key`. Of two declarations, the first counts."""
        found: dict[str, Declaration] = {}
        for statement in self._statements:
            tokens = after_loops(_without_comments(statement))
            for declaration in _declared_by(tokens):
                is_family = self.source.text.startswith("[", declaration.token.end)
                key = name_key(declaration.kind, declaration.name + "[]" * is_family)
                found.setdefault(key, declaration._replace(is_family=is_family))
                if declaration.kind in ("part", "crew"):
                    for member in self._members(declaration, tokens):
                        name = f"{declaration.name}{'[]' * is_family}.{member.name}"
                        key = name_key(member.kind, name + "[]" * member.is_family)
                        found.setdefault(key, member._replace(name=name, token=declaration.token))
        return found

    def _members(self, owner: Declaration, tokens: list[Token]) -> Iterable[Declaration]:
        """The names in a part or a crew. Those of another file are read from it, without the files that it names."""
        files = (text for word, _, text in zip(tokens, tokens[1:], tokens[2:], strict=False) if word.text == "model")
        if owner.kind == "part" and (file := next((text for text in files if text.kind == "string"), None)):
            if (own := to_fs_path(self.uri)) and self.uri.startswith("file:"):
                path = os.path.join(os.path.dirname(own), re.split('["“”]', file.text[1:])[0])
                with suppress(RelcError):
                    text = read_source(path).text if os.path.isfile(path) else ""
                    return SourceVersion("", text, "utf-32").declarations.values()
            return ()
        kinds = {"variable": ("busy", "queue")} if owner.kind == "crew" else {"label": (*LABELS,), "event": EVENTS}
        return [Declaration(name, kind, "", owner.token) for kind, names in kinds.items() for name in names]

    def family_before(self, offset: int) -> str:
        """`pump[]` where a name follows `pump[k]`, as the names in such parts are declared."""
        before = re.search(r"(\w+)\[[^\[\]]*\]$", self.source.text[max(0, offset - 300) : offset])
        return f"{before[1]}[]" if before and self.source.text.startswith(".", offset) else ""

    def typing_at(self, offset: int) -> tuple[int, Place]:
        """Where the word being typed starts, and what may stand there."""
        statement = self._statement_at(offset)
        before = tokenize(statement._replace(end=offset))
        last = before[-1] if before and before[-1].end == offset else None
        if (last and last.kind in ("comment", "open_string")) or offset > statement.end:
            return offset, Place()
        start = before.pop().start if last and last.kind in ("name", "number") else offset
        return start, self._place_at([token for token in before if token.kind != "comment"], start)

    def name_at(self, offset: int) -> tuple[Token, Declaration] | None:
        """The name under the cursor, and its declaration."""
        tokens = _without_comments(self._statement_at(offset))
        touched = [k for k, t in enumerate(tokens) if t.start <= offset <= t.end and t.kind in ("name", "number")]
        if not touched:
            return None
        index = touched[-1]
        token, following = tokens[index], "".join(t.text for t in tokens[index + 1 : index + 2])
        place = self._place_at(tokens[:index], token.start)
        is_first = not after_loops(tokens[:index])
        is_keyword = statement_word(tokens[index:]) if is_first else token.text in place.keywords and following != "="
        if is_keyword or following == "{" or (following == "=" and place.arguments):
            return None
        kinds = (*place.kinds, place.declares) if place.declares else place.kinds
        found = next(filter(None, (self._declaration(kind, token, following == "[") for kind in kinds)), None)
        if found and following == "(" and (name := function_name(token.text)) in (*place.functions, *place.laws):
            is_density = (
                found.kind == "clock" and "clock" in kinds and name in FUNCTIONS and not FUNCTIONS[name].hides_clock
            )
            return (token, found) if is_density else None
        return (token, found) if found else None

    def _place_at(self, before: list[Token], offset: int) -> Place:
        """What follows `pump[k]` stands in the place of the whole name."""
        if self.family_before(offset):
            before = before[: max((k for k, token in enumerate(before) if token.text == "["), default=1) - 1]
        return place_after(before, offset)

    def _declaration(self, kind: str, token: Token, has_index: bool) -> Declaration | None:
        """That of a family goes by the name of the member, where the text shows which it is."""
        name = self.family_before(token.start) + token.text
        if not has_index and (plain := self.declarations.get(name_key(kind, name))):
            return plain
        index = re.compile(r"\[[0-9, ]+\]").match(self.source.text, token.end)
        member = canonical(token.text + index[0]) if index else "" if has_index else token.text
        stem = token.text if has_index else re.sub(r"[0-9_]+$", "", canonical(member))
        if (has_index or stem != canonical(member)) and (family := self.declarations.get(name_key(kind, f"{stem}[]"))):
            return family._replace(name=member, is_family=False) if member else family
        if not has_index or canonical(stem) in KERNEL_KINDS:
            return None
        members = [member] if member else [f"{stem}{first}" for first in (0, 1)]  # declared one by one
        return next(filter(None, (self.declarations.get(name_key(kind, name)) for name in members)), None)

    def builtin_at(self, offset: int) -> tuple[Token, Declaration] | None:
        """The law or function under the cursor, as if it had a declaration."""
        tokens = _without_comments(self._statement_at(offset))
        for index, (token, following) in enumerate(pairwise(tokens)):
            if token.start <= offset <= token.end and token.kind == "name" and following.text == "(":
                place, name = place_after(tokens[:index], token.start), spelled_out(token.text)
                if name in place.laws or name in place.functions:
                    kind = "law" if name in place.laws else "function"
                    form, description = glossary_entry(kind, name)
                    return token, Declaration(form, kind, description, token)
        return None

    @cached_property
    def _statements(self) -> list[Span]:
        return list(split_statements(self.source))

    def _statement_at(self, offset: int) -> Span:
        """Between statements, an empty one: at the cursor, or before it if the cursor is in a comment."""
        index = bisect_right(self._statements, offset, key=lambda span: span.start) - 1
        if index >= 0 and offset <= self._statements[index].end:
            return self._statements[index]
        line_start = self.source.text.rfind("\n", 0, offset) + 1
        start = line_start if "#" in self.source.text[line_start:offset] else offset
        return Span(self.source, start, start)

    @cached_property
    def _lines(self) -> list[str]:
        return re.split(r"\r\n|\r|\n", self.text)

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *accumulate(self._length(row, len(line)) + 1 for row, line in enumerate(self._lines))]

    def _length(self, row: int, column: int) -> int:
        """How many characters of the source the start of a line becomes."""
        typed = self._lines[row][:column]
        return len(unicodedata.normalize("NFC", typed if row else typed.removeprefix("\ufeff")))

    def _units(self, text: str) -> int:
        return len(text.encode(self._codec, "surrogatepass")) // self._unit_bytes

    def _position(self, offset: int) -> types.Position:
        row = min(bisect_right(self._line_starts, offset), len(self._lines)) - 1
        line, wanted = self._lines[row], offset - self._line_starts[row]
        column = bisect_right(range(len(line) + 1), wanted, key=lambda k: self._length(row, k)) - 1
        return types.Position(row, self._units(line[:column]))


def _without_comments(statement: Span) -> list[Token]:
    return [token for token in tokenize(statement) if token.kind != "comment"]


def _declared_by(tokens: list[Token]) -> Iterator[Declaration]:
    word = statement_word(tokens) if tokens else ""
    if word in ("revenue", "cost"):
        yield Declaration(PROFIT, "measure", "revenues less costs", tokens[0])
    elif word in DECLARED_KINDS and len(tokens) > 1:
        name = tokens[1]
        texts = (token.text for token in (tokens[-1:] if word == "part" else tokens) if token.kind == "string")
        description = unquote(next(texts, None))
        if name.kind == "name":
            yield Declaration(name.text, DECLARED_KINDS[word], description, name)
        elif word == "state" and name.text.isdigit():
            yield Declaration(canonical(name.text), "state", description, name)
    if word == "var" and not any(token.text == ".." for token in tokens):
        listed = takewhile(lambda token: token.text != "=", dropwhile(lambda token: token.text != ":", tokens))
        yield from (Declaration(token.text, "named value", "", token) for token in listed if token.kind == "name")
    if word == "state" or any(token.text == "count" for token in tokens):
        reader = Reader(word)
        for token in tokens[bool(word) :]:
            if token.kind == "name" and not (reader.after_operand or reader.brackets) and reader.clause in LISTED_KINDS:
                yield Declaration(token.text, LISTED_KINDS[reader.clause], "", token)
            reader.read(token)
