"""What to colour, for Pygments and TextMate alike. Run as a module, it prints grammars/rel.tmLanguage.json."""

import json
from collections.abc import Iterable
from typing import Any

from relc.dsl.vocabulary import ARROW, CLAUSES, DECLARED_KINDS, LOGIC, NUMBER, STATEMENTS, STRING
from relc.editing.tokens import OPEN_STRING


def rules(name_character: str, functions: Iterable[str] | None) -> list[tuple[str, ...]]:
    """Patterns, each with its TextMate scope or those of its groups. Without `functions`, any call is of one."""
    name = rf"[^\W\d]{name_character}*"

    def any_of(words: Iterable[str]) -> str:
        return f"(?:{'|'.join(words)})(?!{name_character})"

    return [
        (rf"^([ \t]*)({any_of(DECLARED_KINDS)})([ \t]+)({name})", "", "storage.type", "", "variable.other.declaration"),
        (rf"^([ \t]*)({any_of(STATEMENTS)})(?!\[|[ \t]*(?:{ARROW}))", "", "storage.type"),
        # After `for ...:`. What follows tells it from a label or a term of that name.
        (
            rf"(:)([ \t]*)({any_of(STATEMENTS)})(?=[ \t]+(?!{any_of(('and', 'or'))})[\w(])",
            "punctuation",
            "",
            "storage.type",
        ),
        (r"#.*", "comment.line.number-sign"),
        (f"{STRING}|{OPEN_STRING}", "string.quoted.double"),
        (NUMBER, "constant.numeric"),
        (any_of(LOGIC), "keyword.control.logical"),
        # Before these signs the word is a name, as in `exp(rate=2)`.
        (rf"{any_of(CLAUSES)}(?![\[.]|[ \t]*[=<>,)/^])", "keyword.control"),
        (rf"{any_of(functions) if functions else name}(?=[ \t]*\()", "support.function"),
        (r"(?:[pqmμµ]|mu)(?=\[|_\{)_?", "support.function.kernel"),
        (name, "variable.other"),
        (rf"{ARROW}|\.\.|[-−–+*×·⋅∗/^©~=!<>≤≥≠]", "keyword.operator"),
        (rf"(\.)({name})", "punctuation", "variable.other"),  # of a part, where no word is a keyword
        (r"[()\[\]{},:]", "punctuation"),
    ]


def textmate_grammar() -> str:
    """It lists no law or function, so only a new keyword makes the file stale."""
    patterns: list[dict[str, Any]] = []
    for pattern, *scopes in rules(r"\w", None):
        names = {group: {"name": f"{scope}.rel"} for group, scope in enumerate(scopes, 1) if scope}
        patterns.append({"match": pattern, **({"captures": names} if scopes[1:] else names[1])})
    grammar = {"name": "relc model", "scopeName": "source.rel", "fileTypes": ["rel"], "patterns": patterns}
    return json.dumps(grammar, indent=2)


if __name__ == "__main__":
    print(textmate_grammar())
