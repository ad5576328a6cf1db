"""A Pygments lexer for .rel files, registered under the name `rel`."""

from collections.abc import Iterable
from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from relc.dsl.laws import FAMILIES
from relc.dsl.resolver import FUNCTIONS
from relc.editing import tokens


def _any_of(words: Iterable[str]) -> str:
    return f"(?:{'|'.join(words)})(?!{tokens.NAME_CHARACTER})"


_RULES: list[Any] = [
    (
        rf"^([ \t]*)({_any_of(tokens.DECLARED_KINDS)})([ \t]+)({tokens.NAME})",
        bygroups(Whitespace, Keyword.Declaration, Whitespace, Name.Variable),
    ),
    (
        rf"^([ \t]*)({_any_of(tokens.STATEMENTS)})(?![ \t]*(?:{tokens.ARROW}))",
        bygroups(Whitespace, Keyword.Declaration),
    ),
    (r"\n|[^\S\n]+", Whitespace),
    (r"#.*", Comment.Single),
    (f"{tokens.STRING}|{tokens.OPEN_STRING}", String),
    (tokens.NUMBER, Number),
    (_any_of(tokens.LOGIC), Operator.Word),
    # Before these signs the word is a name, as in `exp(rate=2)`.
    (rf"{_any_of(tokens.CLAUSES)}(?![ \t]*[=<>,)/^])", Keyword),
    (rf"{_any_of([*FAMILIES, *FUNCTIONS, 'states'])}(?=[ \t]*\()", Name.Builtin),
    (r"(?:[pqmμµ]|mu)(?=\[|_\{)_?", Name.Builtin),
    (tokens.NAME, Name),
    (rf"{tokens.ARROW}|\.\.|[-−–+*×·⋅∗/^©~=!<>≤≥≠]", Operator),
    (r"[()\[\]{},:]", Punctuation),
    (r"[\u200b-\u200f\u2060\ufeff]", Text),
]


class RelLexer(RegexLexer):
    name = "relc model"
    aliases = ("rel", "relc")
    filenames = ("*.rel",)
    tokens: ClassVar[dict[str, list[Any]]] = {"root": _RULES}
