"""The sparse solvers: forced onto small models with exact answers, and on large ones with closed forms."""

import math
import subprocess
import sys

import mpmath as mp
import networkx as nx
import numpy as np
import pytest
from forcing import choice, solved
from random_models import random_model
from test_engine import close
from test_rules import QUEUE, WORKSHOP, WORKSHOP_MEASURES

import relc
from relc.runtime.chains import aggregation, graphs
from relc.runtime.errors import NumericError
from relc.runtime.longrun.embedded_chain import markov_chain

pytestmark = pytest.mark.usefixtures("unsplit")

SPARSE = {
    "elimination": ("elimination", "gauss-seidel", "kernel", "kernel-iteration", "ages"),
    "iteration": ("elimination", "sparse-elimination", "kernel", "sparse-kernel", "ages"),
}


@pytest.mark.parametrize("kind", SPARSE)
@pytest.mark.parametrize("seed", range(40))
def test_random_models(kind, seed):
    model = random_model(seed, stiffness=seed % 2 * 3)
    assert solved(model.text(), choice(without=SPARSE[kind])).measures == close(model.exact(), rel=1e-8)


@pytest.mark.parametrize("kind", SPARSE)
def test_priority_repair(kind):
    assert solved(WORKSHOP, choice(without=SPARSE[kind])).measures == close(WORKSHOP_MEASURES, rel=1e-9)


def independent_groups(count, rate):
    """Groups of nine units, each unit with its own repairer, so that all units are independent."""
    rules = (
        f"var d{k}: 0..9\nwhen d{k} < 9 -> d{k} = d{k} + 1 rate (9 - d{k})*{rate}\n"
        f"when d{k} > 0 -> d{k} = d{k} - 1 rate d{k}"
        for k in range(count)
    )
    return "\n".join(rules) + f"\nlabel failed = {' and '.join(f'd{k} == 9' for k in range(count))}\n"


def test_the_rarest_of_ten_thousand_states():
    solution = relc.loads(independent_groups(4, 0.001) + "measure U = fraction(failed)").solve()
    assert solution["U"] == close(1001.0**-36, rel=1e-9)
    assert "iteration" in solution.method


@pytest.mark.parametrize("rate", [1e-5, 1e-14])
def test_a_slow_mode_cannot_pass_for_convergence(rate):
    seasons = f"var s: 0..1\nwhen s == 0 -> s = 1 rate {rate}\nwhen s == 1 -> s = 0 rate 3*{rate}\n"
    solution = relc.loads(independent_groups(4, 0.05) + seasons + "measure S = fraction(s == 1)").solve()
    assert solution["S"] == close(0.25, rel=1e-9)


def test_a_slow_mode_beside_a_general_clock():
    seasons = "var s: 0..1\nwhen s == 0 -> s = 1 rate 1e-12\nwhen s == 1 -> s = 0 rate 3e-12\n"
    crew = "clock g ~ det(1)\nvar out: 0..1\nwhen out == 0 -> out = 1 rate 1\nwhen out == 1 -> out = 0 on g\n"
    text = independent_groups(3, 0.05) + seasons + crew + "measure S = fraction(s + out == 2)"
    solution = relc.loads(text).solve(method="kernel-iteration")
    assert solution["S"] == close(0.25 * 0.5, rel=1e-9)
    assert "iteration" in solution.method


def test_a_chain_that_underflow_has_split_gives_no_number():
    source, target = np.array([0, 1, 2, 3]), np.array([1, 0, 3, 2])
    with pytest.raises(NumericError, match="1e-295"):
        choice("sparse-elimination").solve(markov_chain(np.eye(4)[0], source, target, np.ones(4)))


def test_an_iteration_that_cannot_converge_gives_no_number(monkeypatch):
    monkeypatch.setattr(aggregation.SweptChain, "aggregate", lambda *_: None)
    seasons = "var s: 0..1\nwhen s == 0 -> s = 1 rate 1e-14\nwhen s == 1 -> s = 0 rate 3e-14\n"
    with pytest.raises(relc.RelcError, match="had not converged"):
        solved(
            independent_groups(3, 0.05) + seasons + "measure S = fraction(s == 1)", choice("gauss-seidel", longest=0.04)
        )


def test_the_tandem_queue_of_the_quantitative_verification_benchmark_set():
    text = """
        var first: 0..31
        var phase: 1..2
        var second: 0..31
        when first < 31 -> first = first + 1 rate 124
        when first > 0 and phase == 1 -> phase = 2 rate 0.2
        when first > 0 and phase == 1 and second < 31 -> first = first - 1, second = second + 1 rate 1.8
        when first > 0 and phase == 2 and second < 31 -> first = first - 1, second = second + 1, phase = 1 rate 2
        when second > 0 -> second = second - 1 rate 4
        measure customers = average(first + second)
    """
    assert relc.loads(text).solve()["customers"] == close(31.81500388515128)


@pytest.mark.parametrize(("law", "length"), [("det(1)", 0.75), ("erlang(2, mean=1)", 0.875), ("uniform(0, 2)", 5 / 6)])
def test_a_long_queue(law, length):
    assert relc.loads(QUEUE, clocks=[f"g ~ {law}"]).solve(K=5000)["L"] == close(length, rel=1e-10)


def test_a_long_queue_that_is_nearly_always_full():
    assert 5000 - relc.loads(QUEUE, clocks=["g ~ exp(1)"]).solve(K=5000, λ=2)["L"] == close(1, rel=1e-9)


@pytest.mark.parametrize("time", [0.01, 3, 1e5])
def test_ten_thousand_states_over_time(time):
    text = independent_groups(4, 0.1) + f"measure P = probability(failed, {time})\nmeasure D = time_in(d0 == 9, {time})"
    solution = relc.loads(text).solve()
    with mp.workdps(50):
        down = mp.quad(lambda t: (-mp.expm1(-1.1 * t)) ** 9, sorted({0, time, min(time, 5), min(time, 50)})) / 11**9
    assert dict(solution) == close({"P": (-math.expm1(-1.1 * time) / 11) ** 36, "D": float(down)}, rel=1e-9)


@pytest.mark.parametrize("time", [0, 2, 300, 1e6])
@pytest.mark.parametrize("seed", range(8))
def test_uniformization_against_the_matrix_exponential(seed, time):
    measures = ("survival(failed, {})", "1 - survival(failed, {})", "probability(failed, {})", "time_in(failed, {})")
    text = random_model(seed, connected=seed % 2).text()
    text += "".join(f"measure X{k} = {measure.format(time)}\n" for k, measure in enumerate(measures))
    expected = solved(text, choice(without=("uniformization", "krylov", "inversion", "marching"))).measures
    found = solved(text, choice(without=("exponential", "inversion", "marching"))).measures
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-250)


def test_parallel_rules_add_their_rates():
    text = "var n: 0..999\n" + "when n < 999 -> n = n + 1 rate 0.25\n" * 2 + "when n > 0 -> n = n - 1 rate 1\n"
    text += "var new: 0..1\nwhen new == 0 -> new = 1 rate 1\n"
    assert relc.loads(text + "measure L = average(n)").solve()["L"] == close(1)


def counters(places, *rates):
    """Independent queues, each with its rates up and down."""
    return "".join(
        f"var n{k}: 0..{places}\nwhen n{k} < {places} -> n{k} = n{k} + 1 rate {up}\n"
        f"when n{k} > 0 -> n{k} = n{k} - 1 rate {down}\n"
        for k, (up, down) in enumerate(rates)
    )


SCALES = counters(11, (1, 1.5), (1e-3, 2e-3), (1e3, 3e3), (1e-6, 1e-5)) + "measure U = fraction(n3 == 11 and n1 == 0)"


def test_rates_on_four_scales_settle_in_few_sweeps():
    found = solved(SCALES, choice("gauss-seidel", longest=0.2)).measures  # 500 sweeps
    assert found["U"] == close(9 / (1e12 - 1) * 0.5 / (1 - 0.5**12), rel=1e-9)


@pytest.mark.parametrize("load", [0.5, 1, 1e-6, 1e6])
def test_a_grid_is_eliminated_wherever_its_weight_lies(load):
    solution = relc.loads(counters(120, (load, 1), (0.25, 1)) + "measure U = fraction(n0 == 100 and n1 == 120)").solve()
    exact = mp.mpf(load) ** 100 / mp.fsum(mp.mpf(load) ** k for k in range(121)) * 3 / (4**121 - 1)
    assert solution["U"] == close(float(exact), rel=1e-11)
    assert "elimination" in solution.method


@pytest.mark.parametrize("places", [1, 40])
def test_two_peaks_with_a_valley_below_the_range_of_doubles(places):
    text = (
        counters(places, (1, 1))
        + """
        var n: 0..400
        when n < 400 -> n = n + 1 rate if(n < 200, 0.01, 1)
        when n > 0 -> n = n - 1 rate if(n > 200, 0.01, 1)
        measure high = fraction(n > 200)
    """
    )
    try:
        assert relc.loads(text).solve()["high"] == close(0.5, rel=1e-9)  # by symmetry
    except relc.RelcError as refusal:
        assert places > 1
        assert "1e-295" in str(refusal)


def test_a_state_that_all_others_lead_to_does_not_make_a_chain_wide():
    text = "var n: 0..9999\nwhen n < 9999 -> n = n + 1 rate 1\nwhen n > 0 -> n = n - 1 rate 1\n"
    solution = relc.loads(text + "when n > 0 -> n = 0 rate 1/2\nmeasure L = average(n)").solve()
    assert solution["L"] == close(1)  # geometric, with the ratio 1/2 that solves r² - 2.5 r + 1 = 0
    assert "elimination" in solution.method


def test_a_rule_with_no_value_does_no_harm_where_it_is_never_reached():
    text = counters(150, (1, 1)) + "param zero = 0\nvar s: 0..1\nwhen s == 1 -> s = 0 rate 1/zero\n"
    assert relc.loads(text + "measure L = average(n0)").solve()["L"] == close(75)


@pytest.mark.parametrize("edges", [0, 300, 700, 1200, 9000])
def test_classes_and_reachable_states_against_networkx(edges):
    source, target = np.random.default_rng(edges).integers(0, 500, (2, edges))
    graph = nx.empty_graph(500, nx.DiGraph)
    graph.add_edges_from(zip(source.tolist(), target.tolist(), strict=True))
    classes = graphs.grouped(graphs.communicating_classes(500, source, target))
    assert set(map(frozenset, classes.values())) == set(map(frozenset, nx.strongly_connected_components(graph)))
    assert set(np.flatnonzero(graphs.reachable(source, target, np.arange(500) == 7))) == {7, *nx.descendants(graph, 7)}


def test_a_path_in_no_order_is_followed_to_its_end():
    path = np.random.default_rng(0).permutation(1000)
    steps = np.argsort(path[:-1])
    reached = graphs.reachable(path[:-1][steps], path[1:][steps], np.arange(1000) == path[400])
    assert set(np.flatnonzero(reached)) == set(path[400:])


def test_later_runs_need_neither_numba_nor_scipy():
    texts = SCALES, counters(50, (1, 2), (1, 2)) + "measure L = average(n0)"
    found = [dict(relc.loads(text).solve(method="markov")) for text in texts]
    solving = f"[dict(relc.loads(text).solve(method='markov')) for text in {texts!r}]"
    script = f"import relc, sys; print({solving}, *sys.modules, sep='\\n')"
    lines = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.splitlines()
    assert lines[0] == str(found)
    assert not {"numba", "scipy"} & set(lines)
