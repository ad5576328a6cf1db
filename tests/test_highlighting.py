"""The Pygments lexer and the TextMate grammar, against the tokens that the parser reads."""

import json
import re
from importlib.resources import files

import pytest
from lark import Lark
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, String

from relc.dsl import vocabulary
from relc.dsl.functions import FUNCTIONS
from relc.dsl.laws import FAMILIES
from relc.dsl.parser import parse
from relc.dsl.source import Source
from relc.editing.highlighting import textmate_grammar

LARK = (files("relc.grammars") / "rel.lark").read_text(encoding="utf-8")
TEXTMATE = json.loads((files("relc.grammars") / "rel.tmLanguage.json").read_text(encoding="utf-8"))
KEYWORDS = set(re.findall(r'^[A-Z_]+\.2: ["/]([a-z]+)(?:"|\\b)', LARK, re.MULTILINE))
TEXTS = {p.name: p.read_text(encoding="utf-8") for p in files("relc.specs").iterdir() if p.name.endswith(".rel")}
TEXTS["awkward"] = """param rate = 1.5e−3 “a # b” # "c"
clock g ~ erlang(2, rate=2λ1)
cost → time on g count counted
var x: 0..3 "say \\"when\\""
for k in 1..N: for j in 0..k: when rate[k] > sum(i in 1..j: cost + 1) -> time[j] = 0 on g[k] restart h
for k in 1..2: state s[k] at k, 1: cost, time
crew team = 2
for k in 1..N: part rate[k] = unit(life=exp(rate=1), crew=team, runs=not at.count and atleast(1, rate[k].on))
when x == 1 -> stay now prob team.busy
restart *
hold g when on[1] == 0
claim q_{7,7}^{(9)}(t) = g(t) © 2×t
"""


@pytest.fixture(scope="module")
def parser():
    return Lark(LARK, parser="lalr", start="statement")


def by_parser(parser, text):
    """The class of each character. What the parser skips, spaces apart, is comment."""
    classes = ["comment"] * len(text)
    for statement in parse(Source("", text)):
        for token in parser.parse_interactive(statement.span.text).iter_parse():
            kind = {"NUMBER": "number", "COEFFICIENT": "number", "STRING": "string"}.get(token.type, "other")
            start = statement.span.start + token.start_pos
            is_keyword = token.type != "NAME" and token in KEYWORDS
            classes[start : start + len(token)] = ["keyword" if is_keyword else kind] * len(token)
    return classes


def by_pygments(text):
    names = {Comment: "comment", String: "string", Number: "number", Keyword: "keyword", Operator.Word: "keyword"}
    names[Error] = "error"
    found = get_lexer_by_name("rel").get_tokens_unprocessed(text)
    return [next((names[k] for k in names if kind in k), "other") for _, kind, word in found for _ in word]


def by_textmate(text):
    """The grammar is a flat list of one-line patterns, in the syntax that Oniguruma and Python share."""
    names = {"comment": "comment", "string": "string", "constant": "number"}
    names |= {"storage": "keyword", "keyword.control": "keyword"}
    rules = [(re.compile(rule["match"]), rule.get("captures") or {"0": rule}) for rule in TEXTMATE["patterns"]]
    result = []
    for line in text.splitlines(keepends=True):
        classes, at = ["error"] * len(line), 0
        while at < len(line):
            match, captures = next(((m, c) for rule, c in rules if (m := rule.match(line, at))), (None, {}))
            for group, capture in captures.items():
                start, end = match.span(int(group))
                kind = next((names[k] for k in names if capture["name"].startswith(k)), "other")
                classes[start:end] = [kind] * (end - start)
            at = match.end() if match else at + 1
        result += classes
    return result


@pytest.mark.parametrize("name", TEXTS)
def test_highlighting_agrees_with_the_parser(parser, name):
    text = Source("", TEXTS[name]).text
    for at, classes in enumerate(zip(by_parser(parser, text), by_pygments(text), by_textmate(text), strict=True)):
        assert text[at].isspace() or len(set(classes)) == 1, (classes, text[at : at + 30])


def test_the_textmate_file_is_current():
    assert json.loads(textmate_grammar()) == TEXTMATE, "python -m relc.editing.highlighting prints the new one"


def test_the_vocabulary_is_read_whole_from_the_grammar(parser):
    assert {*vocabulary.STATEMENTS, *vocabulary.CLAUSES, *vocabulary.LOGIC} == KEYWORDS
    assert vocabulary.STATEMENTS["cutoff"] == ("where", "between", "for", "with")
    assert all(form.startswith(word or "i -> j") for word, form in vocabulary.FORMS.items())
    assert len(vocabulary.FORMS) == len({rule.alias for rule in parser.rules if rule.origin.name == "statement"})


def test_pygments_knows_every_law_and_function():
    found = get_lexer_by_name("rel").get_tokens(" ".join(f"{name}(1)" for name in (*FAMILIES, *FUNCTIONS, "Γ", "g")))
    assert {word for kind, word in found if kind is Name.Builtin} == {*FAMILIES, *FUNCTIONS, "Γ"}


def test_pygments_knows_the_file_type():
    assert "rel" in get_lexer_for_filename("plant.rel").aliases
