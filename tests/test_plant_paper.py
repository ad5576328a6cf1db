"""Matrices, sensitivities against time, and how a paper's pages are set."""

import json
import math
import re
import shutil
import subprocess

import docx
import numpy as np
import pytest

import relc
from relc.render.units import measure_units

UNIT = """
time "hour"
param λ = 0.1
param μ = 0.9
state 0: up
state 1: failed
0 -> 1 rate λ
1 -> 0 rate μ
measure A = fraction(up)
"""
STUDIES = """
revenue 100*A
cost 25μ
table A against λ = 0.1, 0.25 for μ = 1, 3 "Availability matrix"
figure profit against λ = 0.25, 1
maximize profit over μ = 0.1:5 where A >= 0.5 with λ = 0.25 "The best repair rate"
"""
GRID = ("--vary", "λ=0.1,0.25", "--vary", "μ=1,3")
MATRIX = [["λ", "μ = 1", "μ = 3"], ["0.1", "0.909", "0.968"], ["0.25", "0.8", "0.923"]]  # μ/(λ + μ)


@pytest.fixture
def unit(tmp_path):
    (tmp_path / "unit.rel").write_text(UNIT, encoding="utf-8")
    return "unit.rel"


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_a_matrix_in_the_terminal_in_word_and_as_numbers(cli, unit, tmp_path):
    assert cli("sweep", unit, *GRID, "--matrix").out.split()[-3:] == ["0.25", "0.8", "0.9230769231"]
    cli("sweep", unit, *GRID, "--matrix", "--digits", 3, "-o", "m.docx")
    assert cells(docx.Document(tmp_path / "m.docx").tables[0]) == MATRIX
    cli("sweep", unit, *GRID, "--matrix", "-o", "m.csv")
    numbers = np.loadtxt(tmp_path / "m.csv", delimiter=",", skiprows=1, encoding="utf-8")
    assert numbers == pytest.approx(np.array([[0.1, 1 / 1.1, 3 / 3.1], [0.25, 0.8, 3 / 3.25]]))
    assert "needs two parameters" in cli("sweep", unit, *GRID[:2], "--matrix").err


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_latex_table_stands_alone(cli, unit, tmp_path):
    cli("sweep", unit, *GRID, "--matrix", "--digits", 3, "-o", "m.tex")
    assert r"0.1 & 0.909 & 0.968 \\" in (tmp_path / "m.tex").read_text(encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "m.tex"], cwd=tmp_path, check=True, capture_output=True)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "paper.docx"
    assert not relc.loads(UNIT + STUDIES).report(path, digits=3, tables=True)
    return docx.Document(path)


def test_the_report_has_the_matrix_the_numbers_of_a_figure_and_the_best_design(report):
    chapters = {paragraph.text for paragraph in report.paragraphs if paragraph.style.name == "Heading 1"}
    assert {"Forward equations", "Short formulas", "Tables", "Best designs"} <= chapters
    tables = [cells(table) for table in report.tables if table.style.name == "Journal Table"]
    assert MATRIX in tables and [["λ", "profit"], ["0.25", "55.8"], ["1", "24.9"]] in tables
    # 100λ/(λ + μ)² = 25 at μ = 3/4
    (design,) = (rows for rows in tables if "Best value" in rows[0])
    assert float(design[1][1]) == 0.75 and design[-1][:2] in (["Largest profit", "56.2"], ["Largest profit", "56.3"])


def test_rows_of_equations_are_numbered_in_order_and_short_ones_share_a_row(report):
    rows = [row._tr for table in report.tables if table.style.name == "Equations" for row in table.rows]
    assert ["".join(row.xpath("w:tc[last()]//w:t/text()")) for row in rows] == [f"({k + 1})" for k in range(len(rows))]
    assert {len(row.xpath("w:tc")) - 1 for row in rows} == {1, 2, 3}


def test_sensitivity_against_time(cli, tmp_path):
    text = "param λ = 0.01\nparam T = 1\nvar x: 0..1\nwhen x == 0 -> x = 1 rate λ\nmeasure R = survival(x == 1, T)"
    (tmp_path / "m.rel").write_text(text, encoding="utf-8")
    status, out, err = cli("sensitivity", "m.rel", "--vary", "T=0,50,200", "--json")
    data, times = json.loads(out), np.array([0, 50, 200])
    assert (status, err) == (0, "") and data["parameters"] == {"T": times.tolist()}
    assert data["derivatives"]["R"]["λ"] == pytest.approx(-times * np.exp(-0.01 * times), rel=1e-7)
    assert data["derivatives"]["R"]["T"] == pytest.approx(-0.01 * np.exp(-0.01 * times), rel=1e-7)
    assert data["elasticities"]["R"]["λ"] == pytest.approx(-0.01 * times, rel=1e-7)
    slopes, _ = relc.loads(text).sensitivity(vary={"T": [100, 200]}).plot().axes
    assert slopes.lines[0].get_ydata() == pytest.approx([-100 / math.e, -200 / math.e**2])


def test_uncertainty_gives_the_mean_and_the_median_unless_the_mean_is_infinite():
    text = "param x = uncertain(exp(1))\nstate 0\nmeasure m = x\nmeasure inverse = 1/x"
    found = relc.loads(text).uncertainty(seed=1)
    assert found.means["m"] == pytest.approx(1, rel=0.01) and math.isnan(found.means["inverse"])
    assert found.medians == pytest.approx({"m": math.log(2), "inverse": 1 / math.log(2)}, rel=0.01)
    assert re.search(r"Mean +Median", str(found)) and "not known" in str(found)


def test_panels_are_lettered_and_a_legend_reads_in_the_order_of_its_values():
    values = [7, 1, 5, 3, 8, 2, 6, 4]
    figure = relc.loads(UNIT + "measure U = 1 - A").sweep(λ=[0.1, 0.2], μ=values).plot()
    assert [axes.get_title("left") for axes in figure.axes] == ["(a)", "(b)"]
    places = {text.get_text(): text.get_window_extent() for text in figure.legends[0].get_texts()}
    read = sorted(places, key=lambda label: (-round(places[label].y0), places[label].x0))
    assert read == [f"μ = {value}" for value in sorted(values)]


def test_a_profit_is_not_in_hours():
    more = 'param C = 2\nmeasure up_time = time_in(up, 10)\nmeasure gain = up_time - C*time_in(failed, 10) "profit"'
    units = measure_units(relc.loads(UNIT + more)._checked)
    assert (units["up_time"], units["gain"]) == ("hour", "")
