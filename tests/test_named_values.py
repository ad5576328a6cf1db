"""Variables whose values are names."""

import math

import pytest

import relc

STANDBY = """param λ = 0.01
clock g ~ det(10)
var a: O, Cs, Fr, Fw
var b: Fw, Fr, Cs, O = Cs
label failed = not (a == O or O == b)
when a == O -> a = if(b == Cs, Fr, Fw), b = if(b == Cs, O, b) rate λ
when a == Fr -> a = if(b == O, Cs, O), b = if(b == Fw, a, b) on g
when b == O -> b = if(a == Cs, Fr, Fw), a = if(a == Cs, O, a) rate λ
when b == Fr -> b = if(a == O, Cs, O), a = if(a == Fw, b, a) on g
measure MTSF = mean_time_to(failed)
"""


def test_a_cold_standby_has_gnedenkos_mean_life():
    assert relc.loads(STANDBY).solve()["MTSF"] == pytest.approx(100 + 100 / -math.expm1(-0.1), rel=1e-12)


def test_states_are_described_by_their_values():
    graph = relc.loads(STANDBY + "var n: 2..2").graph
    assert graph.nodes[graph.graph["initial"]]["description"] == "O, Cs, n=2"
    assert relc.from_graph(graph).solve()["MTSF"] == pytest.approx(relc.loads(STANDBY).solve()["MTSF"])


def test_a_value_hides_a_parameter_only_where_a_value_must_stand():
    text = "param on = 3\nvar x: off, on\nwhen x == off -> x = on rate on\nwhen x == on -> x = off rate 1\n"
    assert relc.loads(text + "measure A = fraction(x == on)").solve()["A"] == pytest.approx(3 / 4)


def test_an_arrow_has_no_terms_that_are_zero():
    text = "param M = 2\nparam λ = 1\nparam α = 1\nvar n: 0..1\nwhen n < 1 -> n = n + 1 rate (M + n)*λ + n*α"
    assert [rate for *_, rate in relc.loads(text).graph.edges(data="rate")] == ["M*λ"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("label x = a == Frr", "`Frr` is not a value of `a`.*did you mean `Fr`"),
        ("label x = a < Fr", "have no order"),
        ("label x = a == 1", "expected a value of `a`"),
        ("label x = Fr", "write `a == Fr`"),
        ("label x = a", "compare it: `a == O`"),
        ("measure x = average(a)", "names, not numbers"),
        ("var n: 0..1\nwhen n == O -> stay rate 1", "`O` is a value of `a`, not a number"),
        ("var c: on, off\nlabel x = a == c", "no value in common"),
        ("var c: O, off\nwhen a == Fr -> c = a rate 1", "gives `c` a value that it does not have in the state Fr, "),
        ("var c: x, y, x", "listed twice"),
        ("var c: 0, 1", "for whole numbers"),
        ("var c: O, Fr = a", "the state cannot be used here"),
    ],
)
def test_mistakes(line, message):
    with pytest.raises(relc.RelcError, match=f"(?s){message}"):
        relc.loads(STANDBY + line).solve()


def test_the_report_and_the_export_name_the_values(tmp_path):
    relc.loads(STANDBY).report(tmp_path / "standby.tex")
    assert "O, Cs, Fr, Fw" in (tmp_path / "standby.tex").read_text(encoding="utf-8")
    assert "// 0: Fw, 1: Fr, 2: Cs, 3: O" in relc.loads(STANDBY, clocks="g ~ exp(1)").export("prism")[0]
