"""A Pygments lexer for .rel files, registered under the name `rel`."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from relc.dsl.functions import CONDITIONS, ESTIMATES, FUNCTIONS, PARTS, RANGED
from relc.dsl.laws import FAMILIES
from relc.dsl.names import GREEK
from relc.editing.highlighting import rules
from relc.editing.tokens import NAME_CHARACTER

_TOKENS = {
    "": Whitespace,
    "comment.line.number-sign": Comment.Single,
    "constant.numeric": Number,
    "keyword.control": Keyword,
    "keyword.control.logical": Operator.Word,
    "keyword.operator": Operator,
    "punctuation": Punctuation,
    "storage.type": Keyword.Declaration,
    "string.quoted.double": String,
    "support.function": Name.Builtin,
    "support.function.kernel": Name.Builtin,
    "variable.other": Name,
    "variable.other.declaration": Name.Variable,
}
_CALLED = [
    spelling
    for name in (*FAMILIES, *FUNCTIONS, *CONDITIONS, *RANGED, *ESTIMATES, *PARTS)
    for spelling in (name, GREEK.get(name, name))
]
_RULES = [
    (pattern, bygroups(*map(_TOKENS.get, scopes)) if scopes[1:] else _TOKENS[scopes[0]])
    for pattern, *scopes in rules(NAME_CHARACTER, dict.fromkeys(_CALLED))
]


class RelLexer(RegexLexer):
    name = "relc model"
    aliases = ("rel", "relc")
    filenames = ("*.rel",)
    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [*_RULES, (r"\n|[^\S\n]+", Whitespace), (r"[\u200b-\u200f\u2060\ufeff]", Text)]
    }
