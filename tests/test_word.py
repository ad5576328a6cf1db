"""Word files, spreadsheets, and the typesetting that the three formats of a report share."""

import io
import re
import zipfile
from xml.etree import ElementTree

import docx
import openpyxl
import pytest

import relc
from relc.render.reports.omml import NAMESPACES, office_math
from relc.render.spreadsheet import workbook
from relc.render.tables import Numeral, Phrase, cell_text, given

HOSTILE = "</w:t> <b> & =1+1 γ2"
UNIT = f"""
model "{HOSTILE}"
param γ2 = 5.2e-8 "{HOSTILE}"
param C0 = 1000
clock g ~ det(10)
state 0 "{HOSTILE}" at 1, 1: up
state 1: failed
0 -> 1 rate γ2
1 -> 0 on g
measure MTSF = mean_time_to(failed)
measure U = fraction(failed)
cost C0*U
claim mu[0] = 1/γ2
"""


def outline(element):
    """An equation as text: sub(μ|0) for μ₀."""
    tag = element.tag.rpartition("}")[2]
    if tag in ("f", "sSub", "sSup", "sSubSup", "d", "nary", "bar", "rad"):
        return f"{tag}({'|'.join(outline(part) for part in element if not part.tag.endswith('Pr'))})"
    return element.text if tag == "t" else "".join(map(outline, element))


def equations(data):
    body = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(data)).read("word/document.xml"))
    return [outline(equation) for equation in body.iterfind(".//{*}oMath")]


@pytest.mark.parametrize(
    ("latex", "expected"),
    [
        (r"\frac{1}{( a + b )^{2}}", "f(1|sSup(d(a+b)|2))"),
        (r"p_{1 , 1}^{( 2 )} = g^{*} ( \lambda  )", "sSubSup(p|1,1|(2))=sSup(g|∗)(λ)"),
        (r"\int_{0}^{\infty} \overline{F} ( t ) \, \mathrm{d} t + 1", "nary(0|∞|bar(F)(t)dt)+1"),
        (r"\mathrm{fracti} \mathrm{on} ( \sqrt{x}", "fraction(rad(|x)"),
        (r"a < b", "a<b"),
    ],
)
def test_office_math(latex, expected):
    assert outline(ElementTree.fromstring(f"<m:oMath {NAMESPACES}>{office_math(latex)}</m:oMath>")) == expected


def test_the_names_of_states_in_a_subscript_are_one_run():
    assert ">ready,out<" in office_math(r"p_{\mathrm{ready,} \mathrm{out}}")


def test_a_word_report_has_real_parts_and_keeps_text_as_text(tmp_path):
    relc.loads(UNIT).report(tmp_path / "unit.docx", digits=3)
    file = docx.Document(tmp_path / "unit.docx")
    styled = [(paragraph.style.name, paragraph.text) for paragraph in file.paragraphs]
    assert {("Title", HOSTILE), ("Heading 1", "Results"), ("Heading 2", "Transition probabilities")} <= set(styled)
    assert any(style == "Caption" and text.endswith("State-transition diagram.") for style, text in styled)
    assert len(file.inline_shapes) >= 2
    rows = {row.cells[0].text: row.cells for table in reversed(file.tables) for row in table.rows}
    runs = [(run.text, run.font.superscript) for run in rows["MTSF"][1].paragraphs[0].runs]
    assert runs == [("1.92\u202f×\u202f10", None), ("7", True)]
    assert [run.font.subscript for run in rows["γ2"][0].paragraphs[0].runs] == [None, True]
    assert rows["γ2"][-1].text == rows["0"][1].text == HOSTILE
    found = equations((tmp_path / "unit.docx").read_bytes())
    assert found.count("sSub(μ|0)=f(1|sSub(γ|2))") == 2  # derived, and as claimed
    assert "sSub(C|0)U" in found


def test_the_other_formats_are_typeset_too(tmp_path):
    model = relc.loads(UNIT.replace(HOSTILE, "unit"))
    model.report(tmp_path / "unit.tex")
    model.report(tmp_path / "unit.html")
    paper, page = ((tmp_path / f"unit.{ending}").read_text(encoding="utf-8") for ending in ("tex", "html"))
    assert r"$5.2 \times 10^{-8}$" in paper
    assert "<i>γ</i><sub>2</sub>" in page
    assert "10<sup>−8</sup>" in page
    shown = re.sub(r"<svg.*?</svg>|<style.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)
    assert [raw for raw in ("γ2", "C0", "e-0", "mu[") if raw in shown or raw in paper] == []


def test_a_derivation_for_word(cli, spec, tmp_path):
    assert cli("derive", spec("starter"), "-o", "forms.docx").status == 0
    assert "sSub(p|0,1)=1" in equations((tmp_path / "forms.docx").read_bytes())


@pytest.mark.parametrize(
    ("number", "shown"),
    [
        (Numeral(0.9989981406), "0.999"),
        (Numeral(0.12998), "0.130"),
        (Numeral(0.5), "0.5"),
        (Numeral(69332.24), "69332"),
        (Numeral(-1982466058), "-1.98e+09"),
        (Numeral(0.123451, digits=4), "0.123"),  # by way of 0.1235 it would be 0.124
        (Numeral(0.12345, error=0.001), "0.12"),
        (Numeral(69332.24, error=5), "6.93e+04"),
        (Numeral(0.9999575897), "0.99996"),  # few digits never make a system perfect
        (Numeral(999.6143), "1000"),
        (Numeral(1), "1"),
        (given(0.12998), "0.12998"),
    ],
)
def test_digits_round_results_once_and_leave_the_rest(number, shown):
    assert cell_text(Phrase("0.12998 or ", number), 3) == f"0.12998 or {shown}"


def test_too_many_digits_are_refused(cli, spec):
    status, _, err = cli("report", spec("starter"), "-o", "x.html", "--digits", 11)
    assert (status, "from 1 to 10" in err) == (2, True)


def test_a_sweep_as_a_workbook(tmp_path):
    relc.loads(UNIT).sweep("MTSF", γ2=[0.5, 0, -1]).save(tmp_path / "grid.xlsx")
    header, finite, infinite, invalid = openpyxl.load_workbook(tmp_path / "grid.xlsx").active.values
    assert header[:2] == ("γ2", "MTSF")
    assert (finite, infinite, invalid[:2]) == ((0.5, 2, None), (0, "inf", None), (-1, None))
    assert "negative" in invalid[2]


def test_text_in_a_workbook_is_never_a_formula():
    sheet = openpyxl.load_workbook(io.BytesIO(workbook("Sweep", ["=A1"], [["#N/A"], ["1e3"]]))).active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [("=A1", "s"), ("#N/A", "s"), ("1e3", "s")]
