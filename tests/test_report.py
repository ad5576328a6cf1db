import html
import json
import os
import re
import shutil
import subprocess
from collections import Counter
from html.parser import HTMLParser

import pytest
import ziamath

import relc
from relc.compiler.symbolic.equations import Equation
from relc.render.diagrams import diagram
from relc.render.latex_math import equation_pieces

# A = μ/(λ + μ) = 0.8, so the profit is 100 A - C = 70, and it is 0 at C = 80.
UNIT = """
model "One unit"
time "hour"
param λ = 0.25 "failure rate"
param μ = 1 "repair rate"
param C = 10 "fixed cost"
clock g ~ exp(μ) "repair time"
state 0 "working" initial: up
state 1 "under repair": failed
0 -> 1 rate λ
1 -> 0 on g
measure A = fraction(up) "availability"
revenue 100*A "sales"
cost C "upkeep"
"""
STUDIES = """
figure profit against λ = 0.1:1:5 with C = 60 "Profit falls"
cutoff C "Break-even cost"
claim A = 0.8
claim p[0,1] = λ refuted "a misprint"
"""
BARE = "state 0 initial: up\nstate 1: failed\n0 -> 1 rate 2\n1 -> 0 rate 3\n"
HOSTILE = r"é 中文 </svg><script>alert(1)</script><img src=x> {{7*7}} \\input{x} $a_b^c$ 50% #1 & ]]> " + "W" * 90

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, key):
        return [attributes[key] for _, attributes in self.tags if key in attributes]


def page_of(text, folder):
    warnings = relc.loads(text).report(folder / "report.html")
    return Page(folder / "report.html"), [found.message for found in warnings]


def hostile_model():
    return re.sub(r'"[^"]*"', lambda _: f'"{HOSTILE}"', UNIT + STUDIES)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return page_of(UNIT + STUDIES, tmp_path_factory.mktemp("whole"))[0]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    return page_of(hostile_model(), tmp_path_factory.mktemp("hostile"))[0]


def test_the_page_holds_the_whole_study(whole):
    formulas = ["Forward equations", "Short formulas", "Kernel and closed forms"]
    titles = ["Results", "The model", *formulas, "Figures", "Cut-offs", "Sensitivity", "Claims", "Method"]
    assert re.findall(r"</span> (.*?)</h2>", whole.source) == titles
    assert re.search(r"><i>A</i></td><td[^>]*>0.8<", whole.source)
    assert re.search(r">profit</td><td[^>]*>70<", whole.source)
    for text in ("Profit falls (with C = 60).", "profitable while C < 80", f"relc {relc.__version__}"):
        assert text in whole.text
    assert whole.text.index("a misprint") < whole.text.index("Claims that hold")
    assert "μ₀ = 1/λ" in whole.values("aria-label")


def test_every_reference_has_one_target_inside_the_page(whole):
    ids = Counter(whole.values("id"))
    assert max(ids.values()) == 1
    references = whole.values("href") + re.findall(r"url\((.*?)\)", whole.source)
    assert references and all(target[0] == "#" and target[1:] in ids for target in references)
    assert not whole.values("src") and "http" not in whole.source.replace("http-equiv", "")
    assert [tag for tag, _ in whole.tags].count("style") == 1


def test_descriptions_stay_text_in_the_page(hostile):
    assert not {"script", "img"} & {tag for tag, _ in hostile.tags}
    assert hostile.text.count("</svg><script>alert(1)</script><img src=x> {{7*7}}") > 10


@pytest.mark.parametrize("name", ["id_fans", "gas_turbines", "power_factor"])
def test_ziamath_knows_every_command(spec, name):
    sections = relc.load(spec(name)).derive()._sections()
    equations = [part for section in sections for part in section.parts if isinstance(part, Equation)]
    pieces = {piece.latex for equation in equations for piece in equation_pieces(equation)}
    # One piece for each set of commands is enough, and quick.
    for latex in {frozenset(re.findall(r"\\[A-Za-z]+|\\.", latex)): latex for latex in sorted(pieces)}.values():
        assert "\\" not in ziamath.zmath.tex2mml(latex), latex
    assert "\\" in ziamath.zmath.tex2mml(r"\unknown")


def test_parts_that_a_model_lacks_are_left_out_or_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(diagram, "MAX_STATES", 1)
    page, _ = page_of(BARE, tmp_path)
    assert "There is no diagram: the diagram would have 2 states" in page.text
    assert not any(word in page.text for word in ("Profit", "Figures", "Cut-offs", "Claims", "Sensitivity"))


def test_deep_nesting_is_set_in_a_line_beyond_a_few_levels():
    model = relc.loads("param a = 1\nlet x = " + "sqrt(1/" * 5 + "a" + ")" * 5 + "\n" + BARE)
    equation = next(part for part in model.derive()._sections()[0].parts if isinstance(part, Equation))
    assert 0 < max(piece.latex.count(r"\frac") for piece in equation_pieces(equation)) <= 3


def test_a_failing_figure_and_a_false_claim_are_warnings(tmp_path):
    page, warnings = page_of(UNIT + 'figure A against λ = -3:-1:3 "Negative"\nclaim A = 0.5\n', tmp_path)
    assert "The figure “Negative” cannot be made" in page.text and "FAILS" in page.text
    assert ["cannot be made" in warnings[0], "not every claim" in warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["-o", "x.odt"], "`.docx` and `.tex`"), (["-o", "no/x.tex"], "folder"), (["-o", "x.tex", "--set", "λ=-1"], "λ")],
)
def test_bad_input_writes_nothing(cli, tmp_path, arguments, message):
    (tmp_path / "unit.rel").write_text(UNIT, encoding="utf-8")
    outcome = cli("report", "unit.rel", *arguments)
    assert outcome.status == 2 and message in outcome.err
    assert os.listdir() == ["unit.rel"]


def test_no_figure_is_left_if_the_document_cannot_be_written(tmp_path):
    (tmp_path / "x.tex").mkdir()
    with pytest.raises(relc.RelcError, match="cannot write"):
        relc.loads(BARE).report(tmp_path / "x.tex")
    assert os.listdir(tmp_path) == ["x.tex"]


@needs_latex
@pytest.mark.parametrize("text", [UNIT + STUDIES, hostile_model()], ids=["plain", "hostile"])
def test_latex_compiles_in_one_run_with_nothing_overfull(tmp_path, text):
    path = tmp_path / "étude n° 1.v2.tex"
    relc.loads(text).report(path)
    pictures = [picture.name for picture in tmp_path.glob("*.pdf")]
    assert len(pictures) == 4 and all(re.fullmatch(r"[\w-]+\.pdf", name, re.ASCII) for name in pictures)
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", path.name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=60)
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(r"Overfull.*\n.*|.*undefined.*", done.stdout)


MEASURE = """<body><script>
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, root = page.documentElement;
  const pictures = [...page.querySelectorAll("figure svg, [role=math] svg")];
  const blank = pictures.filter(svg => !svg.getBBox().width || !svg.getBoundingClientRect().height);
  return [root.scrollWidth - root.clientWidth, blank.length, pictures.length > 10];
}));
</script>"""


@needs_chromium
def test_in_a_browser_nothing_overflows_or_is_blank(whole, hostile, tmp_path):
    frames = [
        f'<iframe width="{width}" srcdoc="{html.escape(page.source)}"></iframe>'
        for page in (whole, hostile)
        for width in (360, 1280)
    ]
    (tmp_path / "frames.html").write_text('<meta charset="utf-8">' + MEASURE + "".join(frames), encoding="utf-8")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    command = ["chromium", "--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", (tmp_path / "frames.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=60, check=True).stdout
    assert json.loads(re.search(r"<body>(.*?)</body>", shown, re.DOTALL)[1]) == [[0, 0, True]] * 4
