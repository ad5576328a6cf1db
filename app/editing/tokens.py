"""A tokenizer that accepts half-typed text, which the parser does not."""

import re
from typing import NamedTuple

from relc.dsl.source import Span
from relc.dsl.vocabulary import ARROW, NUMBER, STATEMENTS, STRING

# Any character beyond ASCII but signs and spaces may continue a name, which covers the marks of every script.
NAME_CHARACTER = r"(?:\w|[^\x00-\xbf×÷\s\u2000-\u206f\u2190-\u22ff\ufeff])"
_WORD = rf"[^\W\d]{NAME_CHARACTER}*"
_DOT = rf"\.(?!\.)(?:{_WORD})?"  # before the name of something in a part, which may not have been typed yet
NAME = rf"(?:{_WORD}|(?<=\]){_DOT})(?:{_DOT})*"
OPEN_STRING = r'["“”„][^\n]*'
_TOKEN = re.compile(
    rf"(?P<comment>#[^\n]*)|(?P<string>{STRING})|(?P<open_string>{OPEN_STRING})|(?P<number>{NUMBER})"
    rf"|(?P<name>{NAME})|(?P<arrow>{ARROW})|(?P<sign>\.\.|[=!<>]=|[^\s\u200b-\u200f\u2060\ufeff])"
)


class Token(NamedTuple):
    kind: str  # a group's name in _TOKEN
    text: str
    start: int
    end: int


def tokenize(span: Span) -> list[Token]:
    matches = _TOKEN.finditer(span.source.text, span.start, span.end)
    return [Token(match.lastgroup or "", match.group(), *match.span()) for match in matches]


def after_loops(tokens: list[Token]) -> list[Token]:
    """Without the `for ...:` that repeat the statement. One that is not finished stays."""
    depth = start = 0
    for position, token in enumerate(tokens):
        if position == start and statement_word(tokens[start : start + 2]) != "for":
            break
        depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
        if token.text == ":" and not depth:
            start = position + 1
    return tokens[start:]


def statement_word(tokens: list[Token]) -> str:
    """The keyword that starts a statement, or "" for a transition, whose first state may be named like one."""
    is_transition = len(tokens) > 1 and (tokens[1].kind == "arrow" or tokens[1].text == "[")
    return tokens[0].text if tokens[0].text in STATEMENTS and not is_transition else ""
