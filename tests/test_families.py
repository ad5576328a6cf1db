"""Families: what they are written out to, their errors, and changing their size."""

import json
import math
from pathlib import Path

import pytest

import relc

PARALLEL = """param N = 3
for k in 1..N: param λ[k] = k/10 "a rate"
for k in 1..N: var x[k]: 0..1
for k in 1..N: when x[k] == 0 -> x[k] = 1 rate λ[k]
for k in 1..N: when x[k] == 1 -> x[k] = 0 rate 1
let out = sum(k in 1..N: x[k])
measure U = fraction(all(k in 1..N: x[k] == 1))
measure L = average(out)
"""
QUEUE = """param N = 2
param a = 0.5
for k in 0..N: state s[k] at k/2, mod(k, 2): level[k]
for k in 0..N - 1: s[k] -> s[k + 1] rate a count up[k], arrival
for k in 1..N: s[k] -> s[k - 1] rate 1
measure F = fraction(level[N])
measure V = frequency(arrival)
"""


def all_down(*rates):
    return pytest.approx(math.prod(rate / (1 + rate) for rate in rates), rel=1e-12)


def full(n, a=0.5):
    return a**n / sum(a**k for k in range(n + 1))


def value(formula, declarations=""):
    return relc.loads(f"state 0\n{declarations}\nmeasure v = {formula}").solve()["v"]


def test_the_size_can_be_set_in_every_way():
    model = relc.loads(PARALLEL)
    assert not model.warnings
    assert model.solve()["U"] == all_down(0.1, 0.2, 0.3)
    assert model.solve(N=2, λ1=0.5)["U"] == all_down(0.5, 0.2)
    assert model.with_values(λ2=3).with_values(N=1).with_values(N=4).solve()["U"] == all_down(0.1, 3, 0.3, 0.4)
    larger = relc.loads(PARALLEL, settings=["lambda[4]=2", "N=4"])
    assert larger.solve()["U"] == all_down(0.1, 0.2, 0.3, 2)
    assert larger.solve(N=1)["U"] == all_down(0.1)


def test_a_size_follows_other_parameters():
    model = relc.loads(PARALLEL.replace("N = 3", "N = pairs + 1\nparam pairs = 1"))
    assert model.solve(pairs=2)["U"] == all_down(0.1, 0.2, 0.3)
    assert model.solve(pairs=5, N=2)["U"] == all_down(0.1, 0.2)


def test_studies_vary_the_size(cli):
    Path("m.rel").write_text(QUEUE, "utf-8")
    found = json.loads(cli("sweep", "m.rel", "--vary", "N=0,1,4", "--json").out)["measures"]
    assert found["F"] == pytest.approx([1, full(1), full(4)])
    assert found["V"] == pytest.approx([0, 0.5 * (1 - full(1)), 0.5 * (1 - full(4))])
    model = relc.loads(QUEUE + "measure C = 100*F + N")
    assert model.optimize("N", between=(1, 12), minimize="C").at == min(range(1, 13), key=lambda n: 100 * full(n) + n)


def test_a_member_that_a_size_lacks_has_no_value(cli):
    Path("m.rel").write_text(PARALLEL + "for k in 1..N: measure D[k] = average(x[k])", "utf-8")
    outcome = cli("sweep", "m.rel", "D[3]", "--vary", "N=2,3", "--json")
    assert json.loads(outcome.out)["measures"]["D3"] == [None, pytest.approx(0.3 / 1.3)]
    assert "no member" in outcome.err


def test_the_size_is_fixed_in_formulas_and_solvers():
    model = relc.loads(QUEUE + "claim F = a^2/(1 + a + a^2)\nfor k in 1..N - 1: claim p[s[k], s[k + 1]] = a/(1 + a)")
    assert [verdict.holds for verdict in model.check()] == [True, True]
    assert model.compile().solve(a=3)["F"] == pytest.approx(full(2, 3))
    with pytest.raises(relc.RelcError, match="N decides"):
        model.compile().solve(N=3)


@pytest.mark.parametrize("text", [PARALLEL, QUEUE + "clock g\nrestart *"])
def test_text_and_graph_give_the_same_model(text):
    model = relc.loads(text).with_values(N=4)
    expected = pytest.approx(dict(model.solve()))
    assert dict(relc.loads(model.to_text()).solve()) == expected
    assert dict(relc.from_graph(model.graph).solve()) == expected


def test_a_member_that_was_set_is_written_into_the_text():
    text = relc.loads(PARALLEL).with_values(λ2=7).to_text()
    assert 'param λ2 = 7 "a rate"' in text
    assert relc.loads(text).solve()["U"] == all_down(0.1, 7, 0.3)


@pytest.mark.parametrize(
    ("formula", "declarations", "expected"),
    [
        ("sum(i in 1..3: sum(j in i..3: c[i, j]))", "for i in 1..3: for j in i..3: let c[i, j] = 10*i + j", 114),
        ("sum(k in 1..0: nothing[k])", "", 0),
        ("max(k in -2..1: k^2) - 2*sum(k in 1..2: k - 5)", "", 18),
        ("sum(k in 1..N: if(k < N, a[k + 1], 0))", "param N = 3\nfor k in 1..N: let a[k] = k", 5),
        ("sum(k in 1..2: k) + k", "param k = 10", 13),
        ("a[n[2]]", "for k in 1..n[2]: let a[k] = k^2\nfor k in 1..2: param n[k] = 2*k", 16),
        ("p[2] + m[1] + q[1,2] + mu[0]", "param p2 = 1\nlet m[1] = 2\nlet q[1,2] = 4\nlet mu[0] = 8", 15),
        ("for + in + sum + if + hold[1]", "let for = 1\nlet in = 2\nlet sum = 4\nlet if = 8\nlet hold[1] = 16", 31),
    ],
)
def test_values(formula, declarations, expected):
    assert value(formula, declarations) == expected


def test_a_plain_mu1_leaves_the_kernel_in_sight():
    assert relc.loads("param mu1 = 4\nstate 1\nstate 2\n1 -> 2 rate mu1\nmeasure v = mu[1]").solve()["v"] == 0.25


def test_a_guard_on_the_index_keeps_a_rule_from_missing_members():
    text = PARALLEL + "for k in 1..N: when k > 1 and x[k - 1] == 1 -> x[k - 1] = 1 rate 1"
    assert relc.loads(text).solve()["U"] == all_down(0.1, 0.2, 0.3)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("for k in 1..N: when x[k + 1] == 0 -> stay rate 1", r":9:21: error: unknown name `x4` \(for k = 3\)"),
        ("for k in 1..N: when x[k] == 0 -> stay rate 2 - k", r"negative.*\(for k = 3\)"),
        ("for i in 1..2: for j in 1..2: let c[i + j] = 1", r"`c3` is already declared \(for i = 2, j = 1\)"),
        ("for k in 1..N: let c[k/2] = 1", r"index is 0.5 \(for k = 1\)"),
        ("for k in 1..N: let c[k - 2] = 1", r"index is -1 \(for k = 1\)"),
        ("for k in 1..1e9: let c[k] = 1", "more than 100,000"),
        ("for i in 1..1000: for j in 1..1000: let c[i, j] = 1", "more than 100,000"),
        ("for k in 1..2: for k in 1..2: let c[k] = 1", "enclosing loop"),
        ("param M\nfor k in 1..M: let c[k] = 1", "--set M=VALUE"),
        ("param M = c[M]", "in terms of itself"),
        ("for k in 1..M: let c[k] = 1", "unknown name `M`"),
        ("var y: 0..1\nmeasure v = λ[y]", "the variable `y` cannot be used here"),
        ("for k in 1..N:", "repeats nothing"),
        ("for k = 1..N: let c[k] = 1", "with `in`"),
        ("for k in 1..N: lett c[k] = 1", "did you mean `let`"),
        ("label m[1,2 via 1] = out > 0", "expected a name"),
        ("measure v = sum(1, 2)", "runs over a range"),
        ("measure v = sqrt(k in 1..2: k)", "a range cannot stand here"),
        ("cutoff N where sum(k in 1..N: U) = 1", "name the formula in the model"),
    ],
)
def test_errors(line, said):
    with pytest.raises(relc.RelcError, match=said):
        relc.loads(PARALLEL + line).solve()


def test_a_mistake_that_all_members_share_is_shown_once():
    with pytest.raises(relc.RelcError) as failure:
        relc.loads(PARALLEL + "for k in 1..50: let c[k] = typo")
    assert len(failure.value.diagnostics) == 1


NAMESAKES = "param μ1 = 4\nparam p0_1 = 0.25\nparam m0_1 = 3\nparam q0_1 = 5\nstate 0: up\nstate 1\n0 -> 1 rate 1\n"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("for k in 1..1: k -> 0 rate μ[k]", 4 / 5),
        ("let r = mu[1]*p[0,1]\n1 -> 0 rate r", 1 / 2),
        ("clock g ~ det(m[0,1])\n1 -> 0 on g", 1 / 4),
        ("clock g ~ det(1)\n1 -> 0 on g prob p[0,1]\n1 -> 1 on g prob 1 - p[0,1]", 1 / 5),
        ("1 -> 0 rate sum(k in 1..m[0,1]: k)", 6 / 7),
    ],
)
def test_where_the_kernel_cannot_be_meant_brackets_give_the_parameter(lines, expected):
    assert relc.loads(f"{NAMESAKES}{lines}\nmeasure A = fraction(up)").solve()["A"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "expected", "warned"),
    [
        ("μ[1]", 1 / 4, ["μ1"]),
        ("p[0,1] + m[0,1]", 2, ["p0_1", "m0_1"]),
        ("sum(k in 0..1: mu[k])", 5 / 4, ["μ1"]),
        ("μ_{1} + p_{0,1} + p[0,1 via *] + mu[0]", 13 / 4, []),
        ("q[0,1]", 5, []),
        ("average(μ[1])", 4, []),
        ("if(μ[1] > 1, 7, 8)", 7, []),
        ("time_in(up, until=not up and μ[1] > 1)", 1, []),
    ],
)
def test_in_a_measure_the_kernel_comes_with_a_warning(formula, expected, warned):
    model = relc.loads(f"{NAMESAKES}1 -> 0 rate μ1\nmeasure X = {formula}")
    assert model.solve()["X"] == pytest.approx(expected)
    assert [found.message.split("`")[-2] for found in model.warnings if "kernel" in found.help] == warned


def test_states_with_names_leave_numbers_to_the_parameters():
    model = relc.loads("param μ1 = 4\nparam x = 1\nstate a\nstate b\na -> b rate x\nb -> a rate 2\ncost μ[1] + μ[b]")
    assert (model.solve()["profit"], model.warnings) == (-4.5, ())
    assert model.cutoff("x", where="x = μ[1]", between=(1, 9)).roots == pytest.approx((4,))


def test_a_declared_cutoff_keeps_the_kernel():
    (found,) = (w for w in relc.loads(NAMESAKES + "cutoff q0_1 where q0_1 = μ[1]").warnings if "kernel" in w.help)
    assert found.span.text == "μ[1]"


def test_a_condition_on_the_command_line_warns_of_the_kernel_too():
    model = relc.loads(NAMESAKES + "1 -> 0 rate μ1\nmeasure mu0 = mu[0]")
    assert not [found for found in model.warnings if "kernel" in found.help]
    found = model.cutoff("q0_1", where="q0_1 = μ[1]", between=(0, 9))
    assert (found.roots, "`μ1`" in found.warnings[0].message) == (pytest.approx((0.25,)), True)
