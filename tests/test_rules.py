"""Models of variables and rules."""

import json
import math
from pathlib import Path

import pytest
from test_back_ends import assert_agreement
from test_engine import close

import relc

QUEUE = """
param K = 300
param λ = 0.5
clock g ~ det(1)
var n: 0..K = 0
when n < K -> n = n + 1 rate λ
when n > 0 -> n = n - 1 on g
measure L = average(n)
measure idle = fraction(n == 0)
"""
WORKSHOP = """
clock g0 ~ det(2)
clock g1 ~ det(2)
clock g2 ~ det(2)
param λ = 0.01
var d0: 0..3 = 0
var d1: 0..2 = 0
var d2: 0..2 = 0
label failed = d0 == 3 or d1 == 2 or d2 == 2
when d0 < 3 -> d0 = d0 + 1 rate (3 - d0)*λ
when d0 > 0 -> d0 = d0 - 1 on g0 count repair
when d1 < 2 -> d1 = d1 + 1 rate (2 - d1)*0.02
when d0 == 0 and d1 > 0 -> d1 = d1 - 1 on g1 count repair
when d2 < 2 -> d2 = d2 + 1 rate (2 - d2)*0.03
when d0 == 0 and d1 == 0 and d2 > 0 -> d2 = d2 - 1 on g2 count repair
measure MTSF = mean_time_to(failed)
measure U = fraction(failed)
measure R = frequency(repair)
"""
WORKSHOP_MEASURES = {"MTSF": 181.44296970452237, "U": 0.00952887219864281, "R": 0.12301431205672227}


def test_a_queue_matches_pollaczek_khinchine():
    assert dict(relc.loads(QUEUE).solve()) == close({"L": 0.75, "idle": 0.5})


def test_priority_repair():
    model = relc.loads(WORKSHOP)
    assert dict(model.solve()) == close(WORKSHOP_MEASURES)
    assert model.compile().solve() == close(WORKSHOP_MEASURES)
    assert model.graph.number_of_nodes() == 36
    assert dict(model.simulate(seed=1)) == close(WORKSHOP_MEASURES, rel=0.05)


def test_the_back_ends_agree_on_rules():
    assert_agreement(QUEUE + "measure X = average(λ*n^2) + entries(n > 1 and λ < 1) + p[1,1 via 2]", settings=["K=3"])


def test_assignments_happen_at_once_and_stay_counts():
    text = """
        var x: -1..5 = -1
        var y: -1..5 = 5
        when x < y -> x = y, y = x rate 1
        when x > y -> x = y, y = x rate 3
        when -1 <= x < 0.1*3 -> stay rate 2 count tick
        measure X = average(x)
        measure T = frequency(tick)
    """
    assert dict(relc.loads(text).solve()) == close({"X": 0.5, "T": 1.5})


def test_decimals_are_exact_and_a_zero_rate_needs_no_guard():
    text = "var x: 0..3\nwhen 0 == 0 -> x = x + 1 rate 0.3 - 0.1*x\nmeasure T = mean_time_to(x*0.1 == 0.3)"
    assert relc.loads(text).solve()["T"] == close(1 / 0.3 + 1 / 0.2 + 1 / 0.1)


def test_a_few_states_in_a_vast_box():
    text = "var x: 0..1e9\nvar y: 0..1e9\nwhen x < 3000 -> x = x + 1, y = y + 1000 rate 2\n"
    assert relc.loads(text + "measure T = mean_time_to(y >= 3e6)").solve()["T"] == close(1500)


def test_what_is_unreachable_cannot_be_wrong():
    text = QUEUE.replace("var n", "var z: 0..1\nwhen z == 1 -> z = 7 rate -1\nvar n").replace("det(1)", "exp(1)")
    assert relc.loads(text).solve(K=3000)["L"] == close(1)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("n < K", "n <= K", r":6:\d+: error: this rule sets `n` to 301 in the state n = 300"),
        ("n + 1", "n + 0.5", "sets `n` to 0.5"),
        ("rate λ", "rate 2.5 - n", r"negative \(-0.5\) in the state n = 3"),
        ("rate λ", "rate 1/n", "no value in the state n = 0"),
        ("on g", "on g prob 1/n", "in the state n = 2 sum to 0.5"),
        ("K = 300", "K = 2.5", "cannot take the value 2.5"),
        ("K = 0", "K = 400", "outside its range"),
        ("average(n)", "average(1/n)", "no value in the state n = 0"),
        ("average(n)", "n", "average"),
        ("average(n)", "mu[999]", "unknown state `999`"),
    ],
)
def test_mistakes(old, new, said):
    with pytest.raises(relc.RelcError, match=said):
        relc.loads(QUEUE.replace(old, new)).solve()


def test_a_size_can_be_swept_but_not_passed_to_a_compiled_solver():
    model = relc.loads(QUEUE, settings=["K=2"])
    assert list(model.sweep("idle", K=[1, 2])["idle"]) == close([2 / 3, 1 / (1 + math.exp(0.5) / 2)])
    assert model.cutoff("K", where="idle < 0.55").roots == (2,)
    assert model.sensitivity().derivatives["idle"].keys() == {"λ"}
    with pytest.raises(relc.RelcError, match="compile again"):
        model.compile().solve(K=3)


def test_a_compiled_solver_has_the_states_of_a_rate_that_is_zero_by_default():
    assert relc.loads(QUEUE, settings=["K=1", "λ=0"]).compile().solve(λ=1)["idle"] == close(0.5)


def test_check_counts_kinds_and_verifies_claims(cli):
    claims = "claim p[1,0] = laplace(g, λ)\nwhen n > K -> stay rate 1"
    Path("m.rel").write_text(QUEUE + claims, encoding="utf-8")
    status, out, err = cli("check", "m.rel", "--set", "K=3", "--json")
    assert (status, "never fires" in err) == (0, True)
    assert json.loads(out)["counts"] == {"regenerative": 2, "via": 1, "both": 1}


@pytest.mark.parametrize("command", ["diagram", "derive", "compile"])
def test_too_many_states_are_refused_with_advice(cli, command):
    Path("m.rel").write_text(QUEUE, encoding="utf-8")
    status, _, err = cli(command, "m.rel", "--set", "K=1000000")
    assert (status, "make it smaller with --set" in err) == (2, True)
