"""The language's keywords and the forms of its statements, read from the text of grammars/rel.lark."""

import re
from collections.abc import Iterator
from pathlib import Path

from relc import grammars

GRAMMAR = (Path(grammars.__file__).parent / "rel.lark").read_text(encoding="utf-8")
_DEFINITIONS: dict[str, str] = dict(re.findall(r"^\??(\w+)(?:\.\d)?: (.*(?:\n +[|/].*)*)", GRAMMAR, re.MULTILINE))

# Each keyword, by the name of its terminal.
KEYWORDS = {name: word[1] for name, text in _DEFINITIONS.items() if (word := re.match(r'["/]([a-z]+)(?:"|\\b)', text))}


def _keywords_in(expansion: str, seen: set[str]) -> Iterator[str]:
    """Those of an expansion and of the rules that it uses, in order."""
    for symbol in re.findall(r"\w+", re.sub(r"->.*|//.*", "", expansion)):
        if symbol not in seen:
            seen.add(symbol)
            if symbol in KEYWORDS:
                yield KEYWORDS[symbol]
            elif symbol.islower():
                yield from _keywords_in(_DEFINITIONS[symbol], seen)


def _clauses(expansion: str) -> tuple[str, ...]:
    return tuple(_keywords_in(expansion, {"expression", "sum", "name", "statement", "conditions"}))


def _form(expansion: str) -> str:
    return "".join(re.findall(r"// Form: (.*)", expansion))


_STATEMENTS = {KEYWORDS.get(text.split()[0], ""): text for text in re.split(r"\n +\| ", _DEFINITIONS["statement"])}

# Each statement's first word, and the keywords that may follow it, in order. A transition starts with none.
STATEMENTS = {word: _clauses(text)[1:] for word, text in _STATEMENTS.items() if word}
FIRING = _clauses(_STATEMENTS[""])
CLAUSES = tuple(dict.fromkeys(word for words in (FIRING, *STATEMENTS.values()) for word in words))
LOGIC = tuple(_keywords_in("expression", {"sum"}))

# For help lines: by a statement's first word, and by rule for what the command line takes.
FORMS = {word: _form(text) for word, text in _STATEMENTS.items()}
FRAGMENT_FORMS = {rule: form for rule, text in _DEFINITIONS.items() if rule != "statement" and (form := _form(text))}

# The statements whose second word is a new name, and what messages call such a name.
VALUE_KINDS = {"param": "parameter", "let": "let", "clock": "clock", "measure": "measure", "var": "variable"}
DECLARED_KINDS = VALUE_KINDS | {"label": "label", "state": "state", "part": "part", "crew": "crew"}

NUMBER, STRING, ARROW = (_DEFINITIONS[terminal].strip("/") for terminal in ("NUMBER", "STRING", "_ARROW"))
