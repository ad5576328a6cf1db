"""Sweeps, cut-offs, sensitivities, optima and comparisons, on models whose answers are known in closed form."""

import csv
import json
import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from test_engine import STANDBY, close

import relc
from relc.studies.declared import run_cutoff, run_figure

# A = μ/(λ + μ)
UNIT = """
param λ = 0.1
param μ = 0.9
param x = 1
state 0: up
state 1: down
0 -> 1 rate λ
1 -> 0 rate μ
measure A = fraction(up)
revenue 100*A
cost 4μ*x
"""


def unit(extra="", **options):
    return relc.loads(UNIT + extra, **options)


def test_sweep_has_an_axis_for_each_parameter():
    result = unit().sweep(**{"lambda": "1e-3:1:4:log", "mu": [1, 2]})
    rates, repairs = np.array([[0.001], [0.01], [0.1], [1]]), np.array([1, 2])
    np.testing.assert_allclose(result["A"], repairs / (rates + repairs), rtol=1e-14)
    assert result.axes["λ"].tolist() == [0.001, 0.01, 0.1, 1]
    assert result.to_pandas().iloc[-1].to_dict() == close({"λ": 1, "μ": 2, "A": 2 / 3, "profit": 200 / 3 - 8})


def test_invalid_points_are_reported(cli):
    Path("m.rel").write_text(UNIT, encoding="utf-8")
    status, _, err = cli("sweep", "m.rel", "A", "--vary", "λ=-0.1:0.1:3", "-o", "grid.csv")
    assert (status, "1 of 3 points" in err) == (0, True)
    rows = list(csv.reader(Path("grid.csv").read_text(encoding="utf-8").splitlines()))
    assert rows[1] == ["-0.1", "", "the rate λ on line 7 is negative"]
    assert [float(row[1]) for row in rows[2:]] == close([1, 0.9])
    data = json.loads(cli("sweep", "m.rel", "--vary", "λ=-1,0.1", "--json").out)
    assert (data["measures"]["A"], data["invalid"][0]["row"]) == ([None, close(0.9)], 0)
    assert cli("sweep", "m.rel", "--vary", "λ=-1,-2").status == 2


@pytest.mark.parametrize(
    ("vary", "said"),
    [
        ("λ=0:1:0.1", "number of points"),
        ("λ=0:1:9:log", "positive"),
        ("λ=0:1:9:lg", "unknown scale"),
        ("λ=0:1", "FROM:TO:COUNT"),
        ("lamda=1,2", "did you mean `λ`"),
        ("λ=0:1:1e12", "at most"),
    ],
)
def test_bad_ranges(cli, vary, said):
    Path("m.rel").write_text(UNIT, encoding="utf-8")
    status, _, err = cli("sweep", "m.rel", "--vary", vary)
    assert (status, said in err) == (2, True)


def test_a_sweep_of_a_formula_that_cancels_keeps_its_digits():
    result = relc.loads(STANDBY + "measure X = mean(g) - mu[1]").sweep(λ=[1e-20, 1e-19])
    assert list(result["X"]) == close([5e-19, 5e-18])


def test_a_parameter_that_decides_a_condition_can_be_swept():
    assert list(unit("measure X = fraction(up or x > 1)").sweep(x=[1, 2])["X"]) == close([0.9, 1])


def test_break_even_has_two_roots():
    found = unit().cutoff("λ", between=(0, 100), vary={"x": [1, 5]})
    assert [row.roots for row in found.rows] == [close((24.1,)), close((4.1,))]
    assert "profitable while 0 ≤ λ < 24.1" in str(found)
    # 100μ/(0.1 + μ) = 4μ
    assert unit().cutoff("mu").roots == close((0, 24.9))


@pytest.mark.parametrize(
    ("where", "roots"),
    [
        ("(x - 3)*(x - 3.00001)*(x + 7) = 0", (-7, 3, 3.00001)),
        ("(x - 3.3)^2 = 0", (3.3,)),
        ("x^2 + 1e-9 = 0", ()),
        ("1/(x - 3.3) = 0", ()),
        ("1/(x - 3.3) > 1", (4.3,)),
        ("sqrt(2.5 - x) = 0.001", (2.499999,)),
        ("x = 1e9", (1e9,)),
        ("x = x", ()),
    ],
)
def test_every_root_and_no_false_one(where, roots):
    assert unit().cutoff("x", where=where).roots == close(roots, rel=1e-9)


def test_a_root_where_doubles_cannot_tell_the_sides_apart():
    assert unit().cutoff("λ", where="A = 1 - 1e-20", between=(1e-30, 1)).roots == close((0.9e-20,), rel=1e-9)


def test_no_root_is_an_answer(cli, spec):
    status, out, _ = cli("cutoff", spec("id_fans"), "C5", "--between", "-1e3", "1e3")
    assert (status, "profitable for all C5 from -1000 to 1000" in out) == (0, True)


def test_cutoffs_of_the_fan_paper(spec):
    model = relc.load(spec("id_fans"))
    assert model.cutoff("C4").roots == close((99332.23638349886,), rel=1e-9)
    assert model.cutoff("λ").roots == close((0.09171143214002717,), rel=1e-9)


def test_a_count_of_stages_takes_whole_values():
    model = relc.loads(STANDBY.replace("det(10)", "erlang(k, rate=1)") + "param k = 2\nmeasure M = mean(g)")
    assert "M < 4.5 while k ≤ 4" in str(model.cutoff("k", where="M < 4.5"))
    assert model.optimize("k", between=(0.5, 7.5), maximize="M").at == 7
    assert "k" not in model.sensitivity().derivatives["M"]


@pytest.mark.parametrize("rate", ["1e-25", "0.1"])
def test_derivatives(rate):
    found = unit(settings=[f"λ={rate}"]).sensitivity()
    total = float(rate) + 0.9
    assert found.derivatives["A"] == close({"λ": -0.9 / total**2, "μ": float(rate) / total**2, "x": 0})
    assert found.elasticities["A"]["λ"] == close(-float(rate) / total)


def test_derivatives_of_the_fan_paper(spec):
    derivatives = relc.load(spec("id_fans")).sensitivity().derivatives
    assert [derivatives["MTSF"][name] for name in "λαp"] == close(
        [-59385931299435.06, 35416698956.18185, -1316.9351840332736], 1e-9
    )


def test_derivative_by_a_weibull_shape():
    text = STANDBY.replace("det(10)", "weibull(shape=k, scale=10)") + "param k = 2\nmeasure X = p[1,0]"
    exact = mp.diff(lambda k: mp.quad(lambda u: mp.exp(-u - u ** (1 / k) / 10), [0, 1, 10, mp.inf]), 2)
    assert relc.loads(text).sensitivity().derivatives["X"]["k"] == close(float(exact), rel=1e-8)


def test_derivatives_at_boundaries_kinks_and_turning_points():
    extra = "measure K = min(x, 1)\nmeasure T = (x - 1)^2 + 1\nmeasure M = mean_time_to(down)"
    derivatives = unit(extra, settings=["λ=0"]).sensitivity().derivatives
    assert derivatives["A"]["λ"] == close(-1 / 0.9)
    assert derivatives["T"]["x"] == 0
    assert math.isnan(derivatives["K"]["x"])
    assert math.isnan(derivatives["M"]["λ"])


def test_derivatives_of_a_model_too_large_for_many_digits():
    chain = "".join(f"state {k}\n{k} -> {k + 1} rate λ\n" for k in range(300))
    model = relc.loads(f"param λ = 2\n{chain}state 300: done\nmeasure T = mean_time_to(done)")
    assert model.sensitivity().derivatives["T"]["λ"] == close(-75, rel=1e-8)


def test_optimum():
    best = unit().optimize("μ", between=(0, 50))
    assert best.at == close(math.sqrt(2.5) - 0.1, rel=1e-7)
    assert best.value == close(100.4 - 8 * math.sqrt(2.5))
    assert unit().optimize("μ", between=(1, 50), minimize="A").at == 1


def test_an_optimum_too_flat_for_doubles():
    model = relc.loads(UNIT.replace("rate λ", "rate 1e-20*(x + 7/x)"))
    assert model.optimize("x", between=(0.1, 100), maximize="A").at == close(math.sqrt(7), rel=1e-6)


def test_the_higher_of_two_peaks_wins():
    model = unit("measure P = exp(-(x - 2)^2) + 1.001exp(-100*(x - 8.017)^2)")
    assert model.optimize("x", between=(0, 10), maximize="P").at == close(8.017, rel=1e-6)


def test_comparison_finds_where_the_lead_changes(cli):
    Path("a.rel").write_text(UNIT, encoding="utf-8")
    Path("b.rel").write_text(UNIT.replace("rate λ", "rate y").replace("param λ", "param y"), encoding="utf-8")
    data = json.loads(cli("compare", "a.rel", "b.rel", "--set", "y=0.3", "--json").out)
    assert data["differences"] == close({"A": 0.15, "profit": 15})
    data = json.loads(cli("compare", "a.rel", "b.rel", "--set", "y=0.3", "--vary", "lambda=0:1:8", "--json").out)
    assert data["crossovers"][0]["roots"] == close([0.3])
    assert data["crossovers"][0]["higher"] == "a for λ from 0 to 0.3; b for λ from 0.3 to 1"
    assert "unknown parameter" in cli("compare", "a.rel", "b.rel", "--set", "z=1").err


def test_a_model_names_its_studies():
    model = unit('figure A against λ = 0:1:3 for μ = 1, 3 "a"\ncutoff λ where A > 0.5 between 0, 10 with μ = 2μ\n')
    assert run_figure(model._structure, model._checked.figures[0])["A"][2].tolist() == close([0.5, 0.75])
    assert run_cutoff(model._structure, model._checked.cutoffs[0]).roots == close((1.8,))


def test_notebook_display():
    model = unit('measure B = 1 - A "<b>"')
    shown = DisplayFormatter().format
    assert "<svg" in shown(model)[0]["image/svg+xml"]
    assert "&lt;b&gt;" in shown(model.solve())[0]["text/html"]
    assert r"\frac" in shown(model.derive())[0]["text/latex"]
    assert all(
        "<table>" in shown(r)[0]["text/html"] for r in (model.sweep(x=[1]), model.cutoff("x"), model.sensitivity())
    )


# A ring of ten states: nine stays of mean 1/λ, and one of mean 5 with a law that is slow to many digits.
RING = """
param λ = 0.5
param C = 10
clock g ~ weibull(shape=2, mean=5)
var x: 0..9
when x < 9 -> x = x + 1 rate λ
when x == 9 -> x = 0 on g
measure A = fraction(x < 9)
revenue 100*A
cost C
"""


def test_studies_do_not_solve_to_many_digits_without_need(monkeypatch):
    monkeypatch.setattr("relc.compiler.precise.evaluator.Precise", None)
    model = relc.loads(RING.replace("0..9", "0..N") + "param N = 9")
    assert model.cutoff("C", vary={"N": [9]}).roots == pytest.approx([900 / 11.5], rel=1e-9)
    assert model.sensitivity("A").derivatives["A"] == pytest.approx({"λ": -45 / 11.5**2, "C": 0}, rel=1e-7)


def test_a_kink_has_no_derivative_in_doubles_either():
    model = relc.loads(RING.replace("9", "300").replace("cost C", "cost max(C, 10)"))
    derivatives = model.sensitivity("profit").derivatives["profit"]
    assert math.isnan(derivatives["C"])
    assert derivatives["λ"] == pytest.approx(-100 * 1500 / 302.5**2, rel=1e-7)


def test_a_report_keeps_the_measures_that_have_values(tmp_path):
    text = "state 0: up\nstate 1\n0 -> 1 rate 1\n1 -> 0 rate 2\nmeasure A = fraction(up)\n"
    (found,) = relc.loads(text + "measure B = log(A - 1)").report(tmp_path / "r.html")
    assert "`B` has no value" in found.message
    assert "0.6666666667" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_verdicts_show_as_a_table():
    from relc.render.verdicts import Verdicts

    verdicts = Verdicts(relc.loads("state 0\nstate 1\n0 -> 1 rate 2\nclaim mu[0] = 1/3").check())
    assert ">FAILS</td>" in verdicts._repr_html_()


def test_sensitivity_with_two_closed_classes_of_several_states():
    text = """param a = 1\nparam b = 3\nparam c = 4\nstate s\nstate x1: up\nstate x2\nstate y1: up\nstate y2
    s -> x1 rate a\ns -> y1 rate b\nx1 -> x2 rate 1\nx2 -> x1 rate c\ny1 -> y2 rate 1\ny2 -> y1 rate 1
    measure A = fraction(up)"""
    # A = (a c/(1 + c) + b/2)/(a + b)
    assert dict(relc.loads(text).sensitivity().derivatives["A"]) == close({"a": 0.9 / 16, "b": -0.3 / 16, "c": 0.01})


@pytest.mark.parametrize(
    ("where", "between", "holds", "unanswered"),
    [
        ("x >= 1", (0, 3), "while 1 ≤ x ≤ 3", []),
        ("x > 0", (0, 3), "while 0 < x ≤ 3", []),
        ("x + 0*sqrt(x*(x - 1)) < 2", (0, 3), "while x = 0 or 1 ≤ x < 2; no answer for 0 < x < 1", [(0, 1)]),
        ("x + 0*sqrt((x - 1)*(x - 2)) > -1", (0, 3), "0 ≤ x ≤ 1 or 2 ≤ x ≤ 3; no answer for 1 < x < 2", [(1, 2)]),
        ("x + 0*sqrt((x - 1.501)*(x - 1.502)) > 1.5015", (0, 3), "for 1.501 < x < 1.502", [(1.501, 1.502)]),
        ("sqrt(x) > 5", (-1, 3), "no answer for -1 ≤ x < 0; sqrt(x) > 5 for no other x in the range", [(-1, 0)]),
        ("sqrt(x) < 5", None, "while x < 25", []),
        ("max(0, x - 3) > 0", (0, 9), "3 < x ≤ 9; the sides are equal, to within their error, for 0 ≤ x ≤ 3", []),
        ("(x - 2)^2 > 0", (0, 3), "to within their error, for x = 2", []),
    ],
)
def test_a_cutoff_states_only_what_is_known(where, between, holds, unanswered):
    found = unit().cutoff("x", where=where, between=between)
    assert found.rows[0].holds.endswith(holds)
    assert list(found._json()["rows"][0]["unanswered"]) == [pytest.approx(ends, abs=1e-9) for ends in unanswered]
    assert sum("no answer" in each.message for each in found.warnings) == len(unanswered)


def test_a_count_at_which_the_sides_are_equal_is_on_neither_side():
    model = relc.loads(STANDBY.replace("det(10)", "erlang(k, rate=1)") + "param k = 2\nmeasure M = mean(g)")
    (row,) = model.cutoff("k", where="M > 5").rows
    assert row.holds == "M > 5 while 6 ≤ k ≤ 12; the sides are equal, to within their error, for k = 5"


def test_an_optimum_beside_values_with_no_answer_says_so():
    found = unit("measure Y = x + 0*sqrt(5 - x)").optimize("x", between=(0, 10), maximize="Y")
    left_out, beside = found.warnings
    assert (found.at, "to 10 had no answer" in left_out.help, "next to" in beside.message) == (close(5), True, True)
