"""Diagrams: their conventions, their text in each format, and life without Graphviz."""

import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import relc
from relc.compiler.driver import read_model
from relc.compiler.graphs.regeneration import analyse
from relc.dsl.diagnostics import RelcError
from relc.dsl.files import read_source
from relc.render.diagrams import painting
from relc.render.diagrams.diagram import MAX_EXTRA_ARROWS, MAX_STATES, draw
from relc.render.diagrams.figure import transition_figure
from relc.render.notation import kernel_text

SPECS = Path(__file__).parents[1] / "specs"
STANDBY = """
param lambda_1 = 0.1
clock g ~ exp(1) "repair time"
state 0 "O, Cs": up
state 1 "Fr, O": up, reduced
state 2 "FR, Fw": down, failed
0 -> 1 rate 2*lambda_1
1 -> 0 on g
1 -> 2 rate lambda_1
2 -> 1 on g
"""


@pytest.fixture
def structure(tmp_path):
    def read(text):
        (tmp_path / "model.rel").write_text(text, encoding="utf-8")
        return analyse(read_model(read_source(str(tmp_path / "model.rel"))))

    return read


def texts(diagram):
    root = ElementTree.fromstring(diagram.render("svg"))
    return [text.text.replace("\xa0", " ").strip() for text in root.iterfind(".//{*}text")]


def laid_out(diagram):
    drawing = json.loads(painting.run_graphviz(diagram.dot, "json"))
    return drawing, {node["name"]: node for node in drawing["objects"]}


def test_conventions_and_legend(structure):
    diagram = draw(structure(STANDBY))
    drawing, nodes = laid_out(diagram)
    looks = [(nodes[name]["shape"], "dashed" in nodes[name]["style"]) for name in "012"]
    assert looks == [("circle", False), ("diamond", False), ("box", True)]
    names, arrows = list(nodes), set()
    for edge in drawing["edges"]:
        arrows.add((names[edge["tail"]], names[edge["head"]], edge.get("label", "")))
    assert arrows > {("0", "1", "2λ₁"), ("1", "0", "g(t)"), ("1", "2", "λ₁"), ("2", "1", "g(t)")}
    shown = set(texts(diagram))
    assert {"● 0", "● 1", "2", "FR, Fw", "via-state", "failed"} <= shown
    assert not {"down", "other", "entered both ways"} & shown


def test_dots_are_left_out_where_every_state_has_one():
    shown = texts(relc.loads(STANDBY + "restart *").diagram())
    assert {"0", "1", "2"} <= set(shown)
    assert not any("●" in text or "regeneration" in text for text in shown)


def test_kernel_view(structure):
    shown = texts(draw(structure(STANDBY), kernel=True))
    assert {text for text in shown if text[:2] in ("q₀", "q₁", "q₂")} == {"q₀,₁", "q₁,₀", "q₁,₁⁽²⁾"}
    assert "FR, Fw" not in shown


def test_held_clock_is_drawn_but_has_no_kernel(structure):
    held = structure(
        "clock g\nstate 0\nstate 1\nstate 2 hold g\n0 -> 1 rate 1\n1 -> 0 on g\n1 -> 2 rate 1\n2 -> 1 rate 1"
    )
    assert {"hold g", "entered both ways"} <= set(texts(draw(held)))
    with pytest.raises(RelcError, match="holds the clock"):
        draw(held, kernel=True)


@pytest.mark.parametrize(
    ("trigger", "text"),
    [
        ("rate p*alpha", "pα"),
        ("rate p*p", "p·p"),
        ("rate 1/2*alpha", "1/2·α"),
        ("rate (1 - p)*alpha^2", "(1 − p)·α²"),
        ("on g restart g", "g(t), restart g"),
        ("on g prob 1 - p\n0 -> 0 on g prob p", "(1 − p) g(t)"),
    ],
)
def test_arrow_text(structure, trigger, text):
    model = structure(f"param p = 0.5\nparam alpha = 1\nclock g\nstate 0\nstate 1\n0 -> 1 {trigger}")
    assert transition_figure(model).arrows[0].lines == (text,)


def test_long_descriptions_wrap_and_unreachable_states_show(structure):
    words = "Both generating units are running at full load and the standby is cold"
    shown = texts(draw(structure(STANDBY.replace("O, Cs", words) + "state lost")))
    assert words in " ".join(shown) and words not in shown
    assert {"lost", "unreachable"} <= set(shown)


def test_kernel_text():
    assert kernel_text("1", "10", ["5", "8"]) == "q₁,₁₀⁽⁵˒⁸⁾"
    assert kernel_text("1", "2", ["wait"]) == "q[1,2 via wait]"


@pytest.mark.parametrize("text", ["<b>x</b>", "&lt; & \\N\\l", 'a"b]\\'])
def test_user_text_stays_text(structure, text):
    read = structure(STANDBY)
    read.model.states["2"] = read.model.states["2"]._replace(description=text)
    read.model.clocks["g"] = read.model.clocks["g"]._replace(description=text)
    diagram = draw(read)
    assert {text, f"g(t): density of {text}"} <= set(texts(diagram))
    read.model.states["0"] = read.model.states["0"]._replace(position=(1, 1))
    assert {text, f"g(t): density of {text}"} <= set(texts(draw(analyse(read.model))))


def test_files(structure, tmp_path):
    diagram = draw(structure("state node"))
    for ending, start in {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml", "dot": b"digraph"}.items():
        diagram.save(tmp_path / f"out.{ending}")
        assert (tmp_path / f"out.{ending}").read_bytes().startswith(start)
    assert b"CreationDate" not in (tmp_path / "out.pdf").read_bytes()
    with pytest.raises(RelcError, match="format"):
        diagram.render("gif")


def test_without_graphviz_the_source_is_still_written(structure, tmp_path, monkeypatch):
    monkeypatch.setattr(painting, "_commands", lambda format: [])
    with pytest.raises(RelcError, match="pip install"):
        draw(structure(STANDBY)).save(tmp_path / "out.svg")
    assert "2λ₁" in (tmp_path / "out.dot").read_text(encoding="utf-8")
    assert not (tmp_path / "out.svg").exists()


def test_limits(structure):
    states = [f"state {i}" for i in range(MAX_STATES + 1)]
    with pytest.raises(RelcError, match=f"above {MAX_STATES}"):
        draw(structure("\n".join(states)))
    moves = [f"{i} -> {j} rate 1" for i in range(20) for j in range(20)]
    with pytest.raises(RelcError, match=f"above {40 + MAX_EXTRA_ARROWS}"):
        draw(structure("\n".join(states[:20] + moves)))


def centres(diagram):
    return {name: complex(*map(float, node["pos"].split(","))) for name, node in laid_out(diagram)[1].items()}


def test_placed_states_keep_their_columns_and_rows_and_the_others_go_round_them():
    text = STANDBY.replace('Cs":', 'Cs" at 1, 1:').replace('O":', 'O" at 3, 2:') + "state 3 at 2, 1\nstate 4\nstate 5"
    at = centres(relc.loads(text).diagram())
    assert at["3"].imag == at["0"].imag > at["1"].imag
    assert at["3"].real == pytest.approx((at["0"].real + at["1"].real) / 2, abs=0.2)
    assert min(abs(at[i] - at[j]) for i, j in itertools.combinations("012345", 2)) > 60
    assert abs(at["2"] - at["1"]) < abs(at["2"] - at["0"])


def test_an_arrow_bends_round_a_state_in_its_way():
    text = "state 0 at 1, 1\nstate 1 at 2, 1\nstate 2 at 3, 1\n0 -> 1 rate 1\n0 -> 2 rate 1\n2 -> 2 rate 1"
    drawing, nodes = laid_out(diagram := relc.loads(text).diagram())
    (edge,) = (e for e in drawing["edges"] if (e["tail"], e["head"]) == (nodes["0"]["_gvid"], nodes["2"]["_gvid"]))
    middle = centres(diagram)["1"]
    assert min(abs(complex(*point) - middle) for point in edge["_draw_"][-1]["points"]) > 36 * float(
        nodes["1"]["height"]
    )


def test_one_shape_has_one_size_and_the_legend_has_the_real_fills():
    diagram = relc.loads(STANDBY + 'state 3 "a far longer text": up').diagram()
    nodes = laid_out(diagram)[1]
    assert nodes["0"]["width"] == nodes["3"]["width"]
    fills = [shape.get("fill") for shape in ElementTree.fromstring(diagram.render("svg")).iterfind(".//{*}polygon")]
    assert fills.count(nodes["1"]["fillcolor"]) == fills.count(nodes["2"]["fillcolor"]) == 2


def test_kept_ages_are_marked_on_request_and_a_blanket_restart_is_said_once():
    assert "λ₁, keep g" in texts(relc.loads(STANDBY).diagram(ages=True))
    assert not any("keep" in text for text in texts(relc.loads(STANDBY).diagram()))
    shown = texts(relc.loads(STANDBY + "restart *").diagram(ages=True))
    assert [text for text in shown if "restart" in text or "keep" in text] == ["every transition restarts g"]


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and poppler")
def test_tikz_compiles_alone_and_inside_a_paper_and_keeps_text_as_text(tmp_path):
    text = STANDBY.replace("O, Cs", r"\input{x} 5% #1 $ & é \"") + "state a_b at 2, 2\n2 -> a_b rate 1\na_b -> a_b on g"
    relc.loads(text).diagram().save(tmp_path / "alone.tex")
    relc.loads(STANDBY).diagram(kernel=True).save(tmp_path / "chain.tex")
    assert r"{$2\lambda _{1}$} (s1);" in (tmp_path / "alone.tex").read_text(encoding="utf-8")
    paper = r"\documentclass{article}\usepackage{tikz}\begin{document}\input{chain}after\end{document}"
    (tmp_path / "paper.tex").write_text(paper, encoding="utf-8")
    for name, words in (("alone", ["input{x}", "5%", "#1", "via-state"]), ("paper", ["O, Cs", "after"])):
        subprocess.run(["pdflatex", "-interaction=batchmode", name], cwd=tmp_path, check=True, capture_output=True)
        page = subprocess.check_output(["pdftotext", tmp_path / f"{name}.pdf", "-"], text=True)
        assert [word for word in words if word not in page] == []


def test_a_diagram_is_the_same_in_another_process():
    path = str(SPECS / "boilers_2.rel")
    diagram = draw(analyse(read_model(read_source(path))))
    script = (
        "import sys; from test_diagram import *; "
        "sys.stdout.buffer.write(draw(analyse(read_model(read_source(sys.argv[1])))).render('svg'))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": str(Path(__file__).parent)}
    assert subprocess.check_output([sys.executable, "-c", script, path], env=environment) == diagram.render("svg")


def test_a_backslash_before_an_accent():
    assert "é" in relc.loads('state 0 "\\input{x} é": up').diagram().render("svg").decode()
