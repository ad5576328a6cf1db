"""What the language accepts, and what it means."""

import math

import networkx as nx
import pytest

import relc
from relc.compiler.graphs.regeneration import analyse
from relc.dsl.families import Expansion
from relc.dsl.parser import parse_fragment
from relc.dsl.printer import show

UNIT = "state 0: up\nstate 1\n0 -> 1 rate 1\n1 -> 0 rate 3\nmeasure A = fraction(up)\n"


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("0.06 + 0.94 - 1", 0),
        ("2x^2", 18),
        ("-x^2", -9),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3", 8),
        ("12/2/x", 2),
        ("1/(2x)", 1 / 6),
        ("1/2*x", 1.5),
        ("2e", 10),
        ("2e1", 20),
        ("2e-1", 0.2),
        ("2e*x", 30),
        (".5 + 5.", 5.5),
        ("2exp(1)", 2 * math.e),
        ("log(x) + sqrt(x)", math.log(3) + math.sqrt(3)),
        ("min(x, 2, e) + max(1,x)", 5),
        ("2 × x − 1·e", 1),
        ("(1 +  # a comment\n  2)", 3),
    ],
)
def test_expressions(expression, expected):
    model = relc.loads(f"{UNIT}param x = 3\nparam e = 5\nmeasure X = {expression}")
    assert model.solve()["X"] == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("declared", "used"),
    [("λ1", "lambda_1"), ("λ₁", "lambda1"), ("C0", "C_0"), ("µ", "mu"), ("Lambda", "Λ"), ("दर", "दर"), ("率", "率")],
)
def test_spellings_of_one_name(declared, used):
    text = f"{UNIT}param {declared} = 2\nmeasure X = 3{used}"
    assert relc.loads(text).solve(**{used: 4})["X"] == 12
    assert relc.loads(text, settings=[f"{used}=1/3"]).solve()["X"] == 1
    assert relc.loads(text).parameters == (declared,)


@pytest.mark.parametrize(
    "word", ["rate", "on", "prob", "count", "via", "state", "time", "model", "cost", "initial", "and", "exp", "p", "mu"]
)
def test_keywords_serve_as_names(word):
    text = f"""
        param {word} = 3
        state {word} initial: {word}
        state other
        {word} -> other rate {word} count {word}
        other -> {word} rate 1
        measure X = fraction({word}) + frequency({word})
    """
    assert relc.loads(text).solve()["X"] == pytest.approx(1)


def test_statements_come_in_any_order():
    text = "measure B = 2A\n" + "\n".join(reversed(UNIT.replace("0:", "0 initial:").splitlines()))
    assert dict(relc.loads(text).solve()) == pytest.approx({"B": 1.5, "A": 0.75})


def test_lets_and_laws_follow_their_parameters():
    model = relc.loads(UNIT + "measure X = z\nlet z = 2mean(g)\nclock g ~ exp(mean=y)\nlet y = x + 1\nparam x")
    assert model.solve(x=2)["X"] == 6


def test_conditions():
    text = (
        "state a: x, y\nstate b: x\nstate 7\na -> b rate 1\nb -> 7 rate 1/2\n7 -> a rate 1/4\nlabel z = x and not y\n"
    )
    conditions = {"z": 2, "y or not x": 5, "not (y or z)": 4, "states(a, 7) and x": 1}
    for condition, sevenths in conditions.items():
        assert relc.loads(f"{text}measure X = 7fraction({condition})").solve()["X"] == pytest.approx(sevenths)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ('"a # b (c"', "a # b (c"),
        (r'"say \"hi\""', 'say "hi"'),
        ('"C:\\a\\"', "C:\\a\\"),
        ('"a “b”"', "a “b”"),
        ("“a”", "a"),
    ],
)
def test_descriptions(typed, meant):
    assert relc.loads(f"model {typed}\n{UNIT}").title == meant


@pytest.mark.parametrize(
    "text", ["a - (b - c)", "(a + b)*c/(d*e)", "(-a)^(b^c)", "(a^b)^c", "-(a*b)", "p[1,2 via 3,4]"]
)
def test_printing_keeps_the_meaning(text):
    assert show(Expansion(()).fragment(parse_fragment("test", text, "expression"))) == text


def test_graph():
    graph = relc.loads(UNIT + "clock g\n0 -> 1 on g count visit").graph
    assert isinstance(graph, nx.MultiDiGraph)
    assert graph.nodes["0"]["labels"] == ("up",)
    assert [edge.get("rate") or edge["clock"] for edge in graph["0"]["1"].values()] == ["1", "g"]


def test_kinds_of_states():
    moves = "0 -> 1 rate 1\n1 -> 2 rate 1\n2 -> 3 rate 1\n1 -> 0 on g\n2 -> 1 on g\n3 -> 2 on g\n"
    model = relc.loads("clock g\n" + "".join(f"state {k}\n" for k in range(5)) + moves)
    assert list(analyse(model._checked).kinds.values()) == ["regenerative"] * 2 + ["both", "via", "unreachable"]
