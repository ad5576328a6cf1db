"""Turns the parser's failures into messages that name the mistake and its fix."""

import re
import unicodedata

from lark import UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from relc.dsl.advice import unit_advice
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.names import closest
from relc.dsl.source import Span
from relc.dsl.vocabulary import CLAUSES, FORMS, FRAGMENT_FORMS, KEYWORDS, STATEMENTS

_EXPECTED = {
    "NUMBER": "a number",
    "NAME": "a name",
    "STRING": "a text in double quotes",
    "EQUAL": "`=`",
    "TILDE": "`~`",
    "COLON": "`:`",
    "_ARROW": "`->`",
    "CLOSE": "`)`",
    "CLOSE_SQUARE": "`]`",
} | {terminal: f"`{word}`" for terminal, word in KEYWORDS.items() if word in CLAUSES}
_LOOPS = re.compile(r"(?:for\s+\w+\s+in\b[^:]*:\s*)+")
_CHARACTER_ADVICE = (
    ("'‘’`", "put descriptions in double quotes"),
    ("%", "write a share as a decimal, 0.05 for 5%; comments start with `#`"),
    (";", "write one statement a line, with nothing to end it; separate arguments with commas"),
    ("&|!", "join conditions with `and`, `or` and `not`"),
    ("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "write powers with `^`, as in `λ^2` or `10^-3`"),
    ("$€£₹", "leave out the currency sign"),
    ("\\", "write Greek letters as `λ` or `lambda`; a line continues only inside brackets"),
    ("÷", "divide with `/`"),
    ("½¼¾", "write fractions with `/`"),
)

# Habits from other languages and from paper. Each row has patterns for the statement's keyword, for the text before
# the fault and for the text from it on, and then the message and the fix.
_HABITS = (
    ("when", r"(?:->|→|,)\s*\w+", r"\+\+|--|[-+]=?|'", "a rule assigns with `=`", "write `x = x + 1`"),
    ("when", r"(?:->|→).*", r"and\b|&", "assignments are joined by commas", "write `x = 0, y = 1`"),
    ("when", "", r"(?:then|do)\b", "expected `->` after the guard", f"the form is `{FORMS['when']}`"),
    ("when|label|measure", "", r"=<|=>(?![^=]*=[^=])", "the signs are the wrong way round", "write `<=` or `>=`"),
    ("when|label|measure", "<", ">", "`<>` does not compare", "write `!=`"),
    (r"\w+", r"(?:->|→).*\b(?:rate|on)\b.+", '["“].+["”]', "a transition has no description", "put it after `#`"),
    (r"\w+", r"(?:->|→).*\bon\s+\w+", r"\(", "`on` takes a clock's name", "declare `clock g ~ LAW`, and write `on g`"),
    ("state", r"^[^:]*", r"-\w", "a name cannot hold `-`", "join its words with `_`"),
    ("state", r":[^\"]*\w", r"\w", "labels are separated by commas", "write `up, busy`; put remarks in quotes"),
    ("param|let|clock|measure", r"^\w+\s+\w+", r"['′’]", "a name cannot hold a prime", "use an index, as in `λ1`"),
    ("param|let|clock|measure", r"^\w+\s+\w+", r"[^\W\d]\w*\s*[=~]", "a name is one word", "join its words with `_`"),
    ("param|let|clock|var", "", r",\s*[^\W\d]", "a line declares one name", "give each a line of its own"),
    ("param|let", r"\d", r"\d{3}\b", "a number cannot hold spaces", "write `1000` for 1 000"),
    ("param|let", r"\d", r"[xX]\s*10\b", "`x` does not multiply", "write `1.5e-3` or `1.5*10^-3`"),
    ("revenue|cost", r"^\w+\s+\w+", "=", "a revenue or cost has no name", 'describe it: `cost 200*B "repairs"`'),
    ("for", r"^for\s+\w+", "=", "a loop names its range with `in`", f"the form is `{FORMS['for']}`"),
    ("for", r"\.\.[^:]+", r"\w", "a colon is missing after the range", f"the form is `{FORMS['for']}`"),
    (r"\w+", r"\b(?:sum|any|all|min|max)\(.+", r"for\b", "the range comes first", "write `sum(k in 1..N: x[k])`"),
    (r"\w+", r"[=(,*+]\s*if", r"\w", "`if` is a function", "write `if(CONDITION, a, b)`"),
    ("param|let|measure", "", r"if\b|.*\?.*:|then\b", "a choice is written with `if`", "write `if(CONDITION, a, b)`"),
    (r"\w+", r"(?:[^\W\d]\w*|[)\]])", r"%\s*[\w(]", "`%` is no operator", "the remainder is `mod(a, b)`"),
    ("state", r"\bat\s*\([^()]*", ",", "a position has no brackets", "write `at 2, 1`"),
    (
        r"\w+",
        r"(?:->|→)\s*\w+",
        r"[-+]\s*\w+\s+(?:rate|on)\b",
        "a state's ID is not a sum",
        "index it: `s[k] -> s[k + 1]`",
    ),
    (r"\w+", r"\]", r"\[", "a name has one pair of square brackets", "write `x[i, j]`"),
    ("var", ":", r"[\[{]", "a variable's values have no brackets", "write `var x: 0..3` or `var x: O, Fr`"),
)


def decimal_comma(span: Span) -> RelcError | None:
    """The error for a number such as 0,01 within a span, if there is one."""
    match = re.search(r"(?<![\w.])[0-9][0-9.]*(?:,[0-9]+)+", span.text)
    if match is None:
        return None
    text = match.group()
    whole, _, decimals = text.rpartition(",")
    fix = f"write `{whole.replace('.', '')}.{decimals}`, with a decimal point"
    if re.fullmatch(r"[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3}", text):
        thousands = f"`{text.replace(',', '')}` if the comma groups thousands"
        fix = f"{fix}, or {thousands}" if text.count(",") == 1 else f"write {thousands}"
    place = Span(span.source, span.start + match.start(), span.start + match.end())
    return error(f"`{text}` has a decimal comma", place, fix)


def explain(failure: UnexpectedInput, statement: Span, rule: str) -> RelcError:
    text = statement.text
    if isinstance(failure, UnexpectedToken) and failure.token.type == "$END":
        start = len(text.rstrip())
    else:
        start = failure.pos_in_stream or 0
    if rule == "statement" and (loops := _LOOPS.match(text, 0, start)):  # the mistake is in the repeated statement
        statement = statement._replace(start=statement.start + loops.end())
        text, start = statement.text, start - loops.end()
        if not text.strip():
            return error("this loop repeats nothing", statement, "put one statement after the colon, on the same line")
    found = re.match(r"""\w+|"[^"\n]*"|[-=]+>|\S?""", text[start:])
    assert found
    word, before = found.group(), text[:start].rstrip()
    place = Span(statement.source, statement.start + start, statement.start + start + len(word))
    expected = _expected(failure)
    keyword = re.split(r"\W", text, maxsplit=1)[0]
    form = FRAGMENT_FORMS.get(rule) or FORMS.get(keyword, FORMS[""])

    if (word == "," or word[:1].isdigit()) and (number := re.search(r"[0-9][0-9.]*,?$", text[:start])):
        around = Span(statement.source, statement.start + number.start(), statement.end)
        if re.match(r"[0-9.]+,[0-9]", around.text) and (mistake := decimal_comma(around)):
            return mistake
    if word == "\x1b":
        return error("this line holds a terminal's colour codes", place, "copy the model again, as plain text")
    if rule == "statement" and keyword not in STATEMENTS and before in ("", keyword) and ">" not in word:
        return _unknown_statement(statement, keyword, word, place)
    if (opening := _unclosed_bracket(statement)) and (not word or opening.line < place.line):
        return error("this bracket is never closed", opening, "close it before the next statement")
    unit = re.match(r"(per +)?(\w+)", text[start:]) if before[-1:].isdigit() else None
    if unit and (fix := unit_advice(unit[2], place, is_rate=bool(unit[1]))):
        return error(f"a number cannot be followed by the unit `{unit.group()}`", place, fix)
    if advice := _habit(keyword if rule == "statement" else "", before, text[start:]) or _advice(
        word, before, expected
    ):
        return error(advice[0], place, advice[1])
    wanted = [_EXPECTED[name] for name in _EXPECTED if name in expected]
    if "COEFFICIENT" in expected:
        wanted = ["an expression"]
    if "$END" in expected or "<END-OF-FILE>" in expected or not wanted:
        message = f"unexpected `{word}`" if word else "this statement is incomplete"
    else:
        message = f"expected {' or '.join(wanted[:3])}, found {f'`{word}`' if word else 'the end of the line'}"
    keywords = [KEYWORDS[name] for name in expected if KEYWORDS.get(name) in CLAUSES]
    if word.isalpha() and (meant := closest(word, keywords)) and meant != word:
        return error(message, place, f"did you mean `{meant}`?")
    return error(message, place, f"the form is `{form}`")


def _expected(failure: UnexpectedInput) -> set[str]:
    if isinstance(failure, UnexpectedToken):
        return set(failure.accepts or failure.expected)
    return set(failure.allowed or ()) if isinstance(failure, UnexpectedCharacters) else set()


def _unknown_statement(statement: Span, keyword: str, word: str, place: Span) -> RelcError:
    if not keyword:
        comment = word in "/%;*-"
        advice = "comments start with `#`" if comment else f"statements start with {', '.join(STATEMENTS)} or a state"
        return error(f"a statement cannot start with {_character(word)}", place, advice)
    first = Span(statement.source, statement.start, statement.start + len(keyword))
    if keyword == "if" or re.match(r"\w+\s*(?:[=!]=|[<>](?!-)).*(?:->|→)", statement.text):
        return error("a rule starts with `when`", first, f"the form is `{FORMS['when']}`")
    if keyword in ("initial", "init", "start") and ">" not in statement.text:
        return error(f"unknown statement `{keyword}`", first, "mark the state itself: `state 0 initial: up`")
    if word == "=":
        return error(f"`{keyword}` needs a keyword before it", first, f"write `param {keyword} = ...`")
    if meant := closest(keyword, STATEMENTS):
        return error(f"unknown statement `{keyword}`", first, f"did you mean `{meant}`?")
    if word == "<" and re.match(r"\w+\s*<-+>", statement.text):
        return error("a transition goes one way", place, "give each direction a line: `i -> j ...` and `j -> i ...`")
    if keyword.isdigit():
        return error("expected `->` after the state", place, f"the form is `{FORMS['']}`")
    return error(
        f"unknown statement `{keyword}`",
        first,
        f"a line is a transition (`i -> j ...`), a `#` comment, or starts with {', '.join(STATEMENTS)}",
    )


def _habit(keyword: str, before: str, rest: str) -> tuple[str, str] | None:
    for statements, ending, beginning, message, fix in _HABITS:
        if re.fullmatch(statements, keyword) and re.match(beginning, rest) and re.search(f"{ending}$", before[-200:]):
            return message, fix
    return None


def _advice(word: str, before: str, expected: set[str]) -> tuple[str, str] | None:
    if not word:
        return None
    if word in ('"', "“", "”", "„"):
        return "this description is never closed", 'end it with `"` on the same line'
    for characters, fix in _CHARACTER_ADVICE:
        if word[0] in characters:
            return f"unexpected {_character(word[0])}", fix
    if len(word) == 1 and not word.isascii() and not word.isalnum():
        may_be_misread = word <= "\xff" or word == "\ufffd"
        encoding = "; if your editor shows another character, save the file as UTF-8" * may_be_misread
        return f"unexpected {_character(word)}", f"delete it, or retype the line{encoding}"
    if word == "=" and "COMPARE" in expected:
        return "`=` does not compare", "write `==`"
    if word in ("=", ":") and "TILDE" in expected:
        return f"expected `~`, found `{word}`", "a clock gets its law with `~`, as in `clock g ~ exp(α)`"
    if word == "/" and before.endswith("/"):
        return "unexpected `//`", "comments start with `#`"
    if word == "[" and "OPEN" in expected:
        return "unexpected `[`", "group with round brackets"
    if word == "prob" and re.search(r"\brate\b", before):
        return "`prob` goes with `on` or `now`, not with `rate`", "multiply the rate by the chance: `rate p*λ`"
    if re.search(r"\bnot$", before) and "COEFFICIENT" in expected:
        return "`not` is a keyword here, and cannot serve as a name", "choose another name"
    is_operand = word == "(" or (word[0].isalnum() and not closest(word, CLAUSES))
    if "TIMES" in expected and "PLUS" in expected and is_operand:
        return f"an operator is missing before `{word}`", "multiply with `*`; put units and remarks in quotes"
    return None


def _character(character: str) -> str:
    if character.isascii() and character.isprintable():
        return f"`{character}`"
    return f"the character U+{ord(character[0]):04X} ({unicodedata.name(character[0], 'control').lower()})"


def _unclosed_bracket(statement: Span) -> Span | None:
    opened = []
    for match in re.finditer(r'"[^"\n]*"|#.*|[(\[{)\]}]', statement.text):
        if match.group() in "([{":
            opened.append(statement.start + match.start())
        elif match.group() in ")]}" and opened:
            opened.pop()
    return Span(statement.source, opened[-1], opened[-1] + 1) if opened else None
