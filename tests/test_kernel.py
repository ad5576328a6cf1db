"""The kernel graph, and the back ends that read it."""

import math
from fractions import Fraction

import networkx as nx
import pytest
import sympy

import relc
from relc.compiler.elimination.states import Arithmetic, Elimination
from relc.compiler.graphs.kernel import STOP, kernel_entries, kernel_graph
from relc.compiler.precise.evaluator import Precise
from relc.compiler.questions import formula_of, question_of
from relc.dsl.functions import FUNCTIONS, Allow
from relc.dsl.syntax import Call, Name

STANDBY = """
clock g ~ det(2)
state 0: up
state 1: up
state 2: failed
0 -> 1 rate 0.5
1 -> 0 on g
1 -> 2 rate 0.5
2 -> 1 on g
"""
# Up for 100, diagnosis for 2, repair for 10. The repair would be paused, if that rate were not 0.
NEVER_PAUSED = """
clock h ~ det(2)
clock g ~ det(10)
state ok: up
state repair: failed
state diagnose hold g: failed
ok -> diagnose rate 0.01
repair -> ok on g
repair -> diagnose rate 0
diagnose -> repair on h
measure U = fraction(failed)
measure P = p[diagnose,repair via *]
"""
FRACTIONS = Arithmetic(Fraction(0), Fraction(1), math.inf, lambda terms: sum(terms, Fraction(0)))


def closed_form(model, name):
    derivation = model.derive(name, particular=True)
    return float(sympy.sympify(derivation.measures[name]).subs(list(derivation.definitions.items())[::-1]))


BACK_ENDS = {
    "solve": lambda model, name: model.solve()[name],
    "derive": closed_form,
    "compile": lambda model, name: float(model.compile(name).solve()[name]),
    "precise": lambda model, name: float(Precise(model._structure).evaluate(Name(name))),
}


def test_entries_of_the_cold_standby():
    graph = kernel_entries(relc.loads(STANDBY)._structure)
    assert nx.is_frozen(graph)
    assert dict(graph.nodes(data="clocks")) == {"0": (), "1": ("g",)}
    assert [(i, j, edge["via"], edge["name"]) for i, j, edge in graph.edges(data=True)] == [
        ("0", "1", (), "q[0,1]"),
        ("1", "0", (), "q[1,0]"),
        ("1", "1", ("2",), "q[1,1 via 2]"),
    ]


def test_one_entry_stands_for_the_ways_round_a_cycle():
    graph = kernel_entries(relc.loads(STANDBY + "2 -> 1 rate 1")._structure)
    assert [name for _, _, name in graph.edges("1", data="name")] == ["q[1,0 via *]", "q[1,1 via *]"]


def test_a_first_passage_cuts_periods_short():
    graph = kernel_graph(relc.loads(STANDBY)._structure, frozenset("2"))
    assert set(graph.edges) == {("0", "1"), ("1", "0"), ("1", STOP)}
    assert graph.nodes["1"]["period"].states == ["1"]


def test_every_measure_function_is_lowered():
    measures = {name: each for name, each in FUNCTIONS.items() if each.need is Allow.MEASURES}
    calls = [Call(name, (Name("x"),) * len(each.arguments)) for name, each in measures.items()]
    assert calls
    assert [call.function for call in calls if not (question_of(call) or formula_of(call))] == []


def test_elimination_solves_the_gamblers_ruin():
    """A fair game from 1 of 4 is won with chance 1/4, after 1 * 3 steps on average."""
    half = Fraction(1, 2)
    rows = {str(k): {str(k - 1): half, str(k + 1): half} for k in (1, 2, 3)}
    chain = Elimination(FRACTIONS, rows)
    assert chain.arrivals({"1": 1})["4"] == Fraction(1, 4)
    assert chain.visits({"1": 1}) == {"1": Fraction(3, 2), "2": 1, "3": half}


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_a_zero_rate_pauses_nothing(back_end):
    assert BACK_ENDS[back_end](relc.loads(NEVER_PAUSED), "U") == pytest.approx(12 / 112, rel=1e-13)


@pytest.mark.parametrize("back_end", ["solve", "compile", "precise"])
def test_a_zero_rate_leaves_a_kernel(back_end):
    assert BACK_ENDS[back_end](relc.loads(NEVER_PAUSED), "P") == pytest.approx(1, rel=1e-13)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_an_event_counted_twice_and_a_constant_average(back_end):
    text = "state 0\nstate 1\n0 -> 1 rate 1 count a, a\n1 -> 0 rate 1\n0 -> 0 rate 3 count a, a\n"
    model = relc.loads(text + "measure F = frequency(a) + average(10)")
    assert BACK_ENDS[back_end](model, "F") == pytest.approx(0.5 * 2 * (1 + 3) + 10, rel=1e-13)


def test_a_compiled_solver_notices_a_trap_made_by_a_zero_rate():
    text = "param b = 1\nstate 0\nstate 1: failed\nstate 2\n0 -> 1 rate 1\n0 -> 2 rate 3\n2 -> 0 rate b\n"
    solver = relc.loads(text + "measure U = fraction(failed)").compile()
    assert solver.solve(b=[0, 2])["U"] == pytest.approx([1 / 4, 1], rel=1e-13)


def test_clocks_that_start_together_have_a_kernel():
    text = STANDBY.replace("rate 0.5", "on f") + "clock f\n"
    graph = kernel_entries(relc.loads(text)._structure)
    assert dict(graph.nodes(data="clocks")) == {"0": ("f",), "1": ("g", "f")}
    assert [name for _, _, name in graph.edges("1", data="name")] == ["q[1,1 via 0]", "q[1,1 via 2]"]
    with pytest.raises(relc.RelcError, match="state `1` has clocks of different ages") as refusal:
        kernel_entries(relc.loads(text + "0 -> 1 rate 1")._structure)
    assert "restart f" in refusal.value.diagnostics[0].help
