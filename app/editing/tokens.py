"""The words of the language, and a tokenizer that accepts half-typed text, which the parser does not."""

import re
from typing import NamedTuple

from relc.dsl.source import Span

# Each statement's first word, and the keywords that may come later in it, in their order.
FIRING = ("rate", "on", "prob", "restart", "count")
STATEMENTS: dict[str, tuple[str, ...]] = {
    "model": (),
    "time": (),
    "param": (),
    "let": (),
    "clock": (),
    "state": ("initial", "regenerative", "via", "hold"),
    "measure": (),
    "revenue": (),
    "cost": (),
    "claim": ("refuted",),
    "var": (),
    "label": (),
    "when": FIRING,
    "figure": ("against", "for", "with"),
    "cutoff": ("where", "between", "for", "with"),
}
CLAUSES = (*dict.fromkeys(word for words in STATEMENTS.values() for word in words), "stay")
LOGIC = ("and", "or", "not")
DECLARED_KINDS = {
    "param": "parameter",
    "let": "let",
    "clock": "clock",
    "measure": "measure",
    "var": "variable",
    "label": "label",
    "state": "state",
}

# Whatever is outside ASCII and is neither a sign nor a space goes on a name, so that every script's marks do.
NAME_CHARACTER = r"(?:\w|[^\x00-\xbf×÷\s\u2000-\u206f\u2190-\u22ff\ufeff])"
NAME = rf"[^\W\d]{NAME_CHARACTER}*"
NUMBER = r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?"
STRING = r'"(?:\\"|[^"\n])*"|[“„][^”“\n]*[”“]|["“”][^"“”\n]*["“”]'
OPEN_STRING = r'["“”„][^\n]*'
ARROW = r"[-−–]>|→"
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


def statement_word(tokens: list[Token]) -> str:
    """The keyword that starts a statement, or "" for a transition, whose first state may be named like one."""
    is_transition = len(tokens) > 1 and tokens[1].kind == "arrow"
    return tokens[0].text if tokens[0].text in STATEMENTS and not is_transition else ""
