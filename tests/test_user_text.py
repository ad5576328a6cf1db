"""Descriptions stay text in every format."""

import ast
import csv
import html
import json
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

import relc

TEXTS = [
    "=1+1 <zap a='1'>&amp; ]]> --> </svg> {{7*7}} [red]x[/red] [/] $\\zap{x}$ %_^~# \\N\\l end",
    '@x """ \'\'\' \\zap \\x \\u12 \x1b[31m\x07\x08\x7f\x9b \ufffe ^^5czap */ "; zap -> zap [ end',
]


def model_with(text):
    quoted = '"' + text.replace('"', '\\"') + '"'
    return (
        'model @\ntime @\nparam λ = 0.1 @\nlet r = 2λ @\nclock g ~ erlang(2, mean=1) @\n'
        'state 0 @: up\nstate 1 @: failed\n0 -> 1 rate r\n1 -> 0 on g\n'
        'measure A = fraction(up) @\nrevenue 10*A @\ncost 9 @\nclaim A = 0.1 refuted @\n'
    ).replace("@", quoted)  # fmt: skip


@pytest.fixture(params=TEXTS, ids=["markup", "quotes"])
def run(request, cli):
    Path("m.rel").write_text(model_with(request.param), encoding="utf-8")

    def output(command, *arguments):
        outcome = cli(command, "m.rel", *arguments)
        assert outcome.status == 0, outcome.err
        text = Path(arguments[-1]).read_text(encoding="utf-8") if "-o" in arguments else outcome.out
        assert not re.search("[\0-\b\x0b-\x1f\x7f-\x9f\ufffe]", text + outcome.err)
        return text

    output.start = request.param[:2]
    return output


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names = set()
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)


def test_tables_and_json(run):
    for command in ("solve", "check", "sensitivity", "derive"):
        run(command)
        json.loads(run(command, "--json"))
    assert ("[red]x[/red]" if run.start == "=1" else "\\zap \\x") in run("solve")


def test_dot_has_only_the_model_s_nodes(run):
    graph = pytest.importorskip("pygraphviz").AGraph(string=run("diagram", "-o", "m.dot"))
    assert "zap" not in graph.nodes()


@pytest.mark.parametrize("call", [("diagram",), ("sweep", "--vary", "λ=0.1,0.2")])
def test_svg_is_well_formed(run, call):
    page = run(*call, "-o", "m.svg")
    assert not any("zap" in element.tag for element in ElementTree.fromstring(page).iter())
    assert "zap" in page


def test_html(run):
    for page in (run("report", "-o", "m.html"), relc.load("m.rel").solve()._repr_html_()):
        assert not {"zap", "script"} & Tags(page).names
        assert ("<zap a='1'>&amp; ]]>" if run.start == "=1" else '"; zap -> zap') in html.unescape(page)


def test_latex_has_no_command_of_the_user_s(run):
    for page in (run("report", "-o", "m.tex"), run("derive", "--latex")):
        assert "\\zap" not in page
        assert "^^" not in page


def test_csv_has_no_formula(run):
    rows = list(csv.reader(run("sweep", "--vary", "λ=-1,0.2", "-o", "m.csv").splitlines()))
    assert len(rows) == 3
    assert not any(cell.startswith(("=", "@", "+")) for row in rows for cell in row)


def test_prism_has_it_only_in_comments(run):
    lines = [line for line in run("export", "--to", "prism").splitlines() if "zap" in line]
    assert lines
    assert not any("zap" in line.partition("//")[0] for line in lines)


def test_generated_python_has_it_only_in_strings_and_comments(run):
    tree = ast.parse(run("compile", "-o", "m.py"))
    assert not any(isinstance(node, ast.Name) and node.id == "zap" for node in ast.walk(tree))
    assert relc.load("m.rel").compile().solve()["A"] == pytest.approx(5 / 6)
