"""The table of methods: the loop that chooses, forcing, the laws of conservation, and second opinions."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from forcing import choice, solved

import relc
from relc.runtime.chains import elimination
from relc.runtime.chains.propagator import Propagator
from relc.runtime.choice import Choice, Method, Problem
from relc.runtime.errors import Breach, NoMethod, NotApplicable, NumericError, OverBudget
from relc.runtime.methods import METHODS, chains, periods
from relc.runtime.periods import common_age
from relc.runtime.transient.laplace.periods import Block

NAMES = list(dict.fromkeys(row.name for row in METHODS))
# A unit that fails at rate 0.1 and is repaired in a mean time of 2 is down for 1/6 of the time, whatever the law.
UNIT = """clock g ~ {law}
state 0
state 1: failed
0 -> 1 rate 0.1
1 -> 0 on g
measure U = fraction(failed)
measure P = probability(failed, 1.5)
"""
DOWN_BY_THEN = 0.1 / 0.6 * -math.expm1(-0.6 * 1.5)  # with an exponential repair
# The fixed time ends first or not, and a rate then leads out of the state where only the life goes on.
ATOM = """clock life ~ weibull(shape=2, mean=100)
clock repair ~ det(10)
state 0
state 1
state 2: failed
0 -> 1 on repair
0 -> 2 on life
1 -> 2 on life
1 -> 2 rate 0.01
2 -> 0 rate 1
measure U = fraction(failed)
"""


class Guess(Problem):
    def check(self, answer, *query):
        if answer < 0:
            raise Breach("it is negative")
        return ["none is negative"]


def table_of(log, **rows):
    """Each row is a cost, the work that it really needs, and its answer."""

    def method(name, cost, work, value):
        def answer(_, budget):
            log.append((name, budget))
            if work > budget:
                raise OverBudget("too slow")
            return value

        def priced(_):
            if cost is None:
                raise NotApplicable("takes nothing")
            return cost

        return type(name, (Method,), {"name": name, "solves": Guess, "cost": priced, "answer": answer})

    return [method(name, *row) for name, row in rows.items()]


def test_the_cheapest_goes_first_and_may_spend_what_the_next_would():
    log = []
    table = table_of(log, sure=(4, 4, 1), hopeful=(1, 50, 2), idle=(None, 0, 3))
    assert Choice(table).solve(Guess()) == 1
    assert log == [("hopeful", 4), ("sure", 8)]


def test_an_answer_that_breaks_a_law_gives_way_or_is_refused():
    table = table_of([], wrong=(1, 0, -1), right=(2, 0, 1))
    assert (chosen := Choice(table)).solve(Guess()) == 1
    assert ([row.name for row in chosen.used], list(chosen.laws)) == (["right"], ["none is negative"])
    with pytest.raises(NumericError, match="`wrong` broke a law of conservation: it is negative"):
        Choice(table, "wrong").solve(Guess())


def test_a_forced_method_does_not_leave_its_domain():
    with pytest.raises(NoMethod, match="`idle` takes nothing"):
        Choice(table_of([], idle=(None, 0, 1), able=(1, 0, 1)), "idle").solve(Guess())


@pytest.mark.parametrize("name", NAMES)
def test_each_method_is_right_or_says_why_it_does_not_apply(name):
    # Until the first repair can end, the unit is down if it has failed.
    cases = [("exp(mean=2)", "P", DOWN_BY_THEN), ("det(2)", "P", -math.expm1(-0.15))]
    cases.append(("exp(10)", "P", 0.1 / 10.1 * -math.expm1(-10.1 * 1.5)))
    cases += [(law, "U", 1 / 6) for law in ("exp(mean=2)", "weibull(shape=2, mean=2)")]
    texts = [(UNIT.format(law=law), measure, value) for law, measure, value in cases]
    texts.append(("clock g ~ det(1)\nstate 0\nstate 1: failed\n0 -> 1 on g\n1 -> 0 on g\n", "P", 1))
    pair = "var a: 0..1\nvar b: 0..1\nwhen a == 0 -> a = 1 rate 1\nwhen b == 0 -> b = 1 rate 2\n"
    texts.append((f"{pair}measure P = probability(a + b == 0, 1)", "P", math.exp(-3)))
    texts.append(("state 0\nstate 1: failed\n0 -> 1 rate 2\n", "P", -math.expm1(-3)))
    answers = 0
    for text, measure, value in texts:
        model = relc.loads(text if "measure" in text else f"{text}measure P = probability(failed, 1.5)")
        try:
            solution = model.solve(measure, method=name)
        except relc.RelcError as refusal:
            assert f"the method `{name}` " in str(refusal) and "leave the method to relc" in str(refusal)
        else:
            assert solution[measure] == pytest.approx(value, rel=1e-8)
            answers += name in {row.name for row in solution._result.choice.used}
    assert answers


def test_the_manual_lists_the_table():
    page = (Path(__file__).parent.parent / "docs" / "methods.md").read_text(encoding="utf-8")
    for row in METHODS:
        assert f"| `{row.name}` | {row.__doc__.removesuffix('.')} |" in page


def test_an_unknown_method(cli):
    Path("m.rel").write_text(UNIT.format(law="det(2)"))
    status, _, err = cli("solve", "m.rel", "--method", "magic")
    assert status == 2 and "there is no method `magic`" in err and "`marching`" in err


def test_conservation_alone_stops_a_lost_atom(monkeypatch):
    collocate = common_age.collocate

    def faulty(rule, widths, links, exits, gains, initial):
        return collocate(rule, widths, links, exits, np.where(widths != 0, gains, 0), initial)

    right = relc.loads(ATOM).solve()["U"]
    solver = relc.loads(ATOM).compile().source
    monkeypatch.setattr(common_age, "collocate", faulty)
    with pytest.raises(relc.RelcError, match="`collocation` broke a law of conservation"):
        relc.loads(ATOM).solve(method="regenerative")
    solution = relc.loads(ATOM).solve()
    assert solution["U"] == pytest.approx(right, rel=1e-6) and solution.method == "supplementary variables"
    exec(solver, names := {})
    assert names["solve"]()["U"] == pytest.approx(right, rel=1e-10)
    names["collocate"] = faulty
    with pytest.raises(ValueError, match="where it must be"):
        names["solve"]()


def test_a_wrong_stationary_vector_gives_way(monkeypatch):
    monkeypatch.setattr(chains, "stationary_dense", lambda rates: elimination.stationary_dense(rates) * [1, 1 + 1e-7])
    solution = relc.loads(UNIT.format(law="exp(mean=2)")).solve("U")
    assert solution["U"] == pytest.approx(1 / 6, rel=1e-13) and "sparse elimination" in solution.method


def test_a_period_that_is_too_long_gives_way(monkeypatch):
    period = periods.period
    monkeypatch.setattr(periods, "period", lambda *given: np.array(period(*given)) * [[[1]], [[1.001]]])
    result = solved(UNIT.format(law="weibull(shape=2, mean=2)").rpartition("measure")[0], choice())
    assert result.measures["U"] == pytest.approx(1 / 6, rel=1e-10)
    assert "series" not in {row.name for row in result.choice.used}


def test_a_transform_that_leaks_is_refused(monkeypatch):
    transform = Block.transform
    monkeypatch.setattr(Block, "transform", lambda *given: 0.999 * transform(*given))
    with pytest.raises(relc.RelcError, match=r"chances that sum to 0\.999"):
        relc.loads(UNIT.format(law="weibull(shape=2, mean=2)")).solve("P", method="inversion")


def test_times_after_a_chain_has_settled():
    times, weights = np.array([0.5, 3.0, 1e4, 1e9]), np.array([0.1, 0.2, 0.3, 0.4])
    ends, spent = Propagator(np.array([[0, 1.0], [3.0, 0]]), np.zeros(2), np.eye(2)[:1]).summed(times, weights)
    assert ends[0, 1] == pytest.approx(weights @ -np.expm1(-4 * times) / 4, rel=1e-14)
    assert spent[0, 1] == pytest.approx(weights @ (times + np.expm1(-4 * times) / 4) / 4, rel=1e-14)


def test_verify_prefers_another_method_to_the_simulator(cli):
    Path("m.rel").write_text(UNIT.format(law="weibull(shape=2, mean=2)") + "measure M = mu[1]")
    status, out, _ = cli("solve", "m.rel", "--verify")
    ways = {line.split()[0]: line.partition("agrees")[2].strip() for line in out.splitlines() if "agrees" in line}
    assert status == 0 and ways["M"] == "simulation" and "marching" in ways["P"] and "ages" in ways["U"]
    assert json.loads(cli("solve", "m.rel", "U", "--verify", "--json").out)["verified"] == {"U": True}


def test_verify_sees_a_mistake_that_keeps_the_laws(cli, monkeypatch):
    answer = periods.PoissonSeries.answer

    def for_another_law(method, budget):
        method.problem.laws[0] = type(method.problem.laws[0])(2.5)
        return answer(method, budget)

    monkeypatch.setattr(periods.PoissonSeries, "answer", for_another_law)
    monkeypatch.setattr("relc.runtime.problems.check_balance", lambda *_: [])
    Path("m.rel").write_text(UNIT.format(law="det(2)"))
    status, out, _ = cli("solve", "m.rel", "U", "--verify")
    assert status == 1 and "DISAGREES" in out
    assert dict(relc.load("m.rel").solve("U").verify()) == {"U": False}


def test_the_other_measures_are_printed_when_one_has_no_answer(cli):
    Path("m.rel").write_text(UNIT.format(law="det(2)") + "measure W = mean_time_if_reached(failed and not failed)")
    status, out, err = cli("solve", "m.rel", "--json")
    found = json.loads(out)
    assert status == 2 and "no run reaches that set" in err and list(found["unanswered"]) == ["W"]
    assert found["measures"] == pytest.approx({"U": 1 / 6, "P": -math.expm1(-0.15)})
    with pytest.raises(relc.RelcError, match="no run reaches"):
        relc.load("m.rel").solve()


def test_the_states_shares(cli):
    Path("m.rel").write_text(UNIT.format(law="det(2)"))
    shares = pytest.approx({"0": 5 / 6, "1": 1 / 6})
    assert json.loads(cli("solve", "m.rel", "--states", "--json").out)["states"] == shares
    assert relc.load("m.rel").solve().states == shares


def test_a_held_fixed_time_is_followed_in_step():
    """Each cycle is the first 2 of a wait, a pause of at most 2, and the last 1."""
    text = """clock f ~ det(3)
        clock g ~ det(2)
        state 0
        state 1
        state 2 hold f: failed
        0 -> 1 on f
        1 -> 0 on f
        1 -> 2 on g
        2 -> 0 on g
        2 -> 0 rate 0.5
        measure U = fraction(failed)"""
    pause = 2 * -math.expm1(-1)
    assert relc.loads(text).solve()["U"] == pytest.approx(pause / (3 + pause), rel=1e-9)


def test_a_state_that_the_ages_rule_out_does_not_trap_the_rest():
    text = """clock f ~ shifted(6, weibull(shape=1.5, mean=24))
        clock g ~ uniform(15, 47)
        state 0
        state 1
        state 2: failed
        0 -> 1 rate 0.005
        0 -> 0 on f
        0 -> 1 on g
        1 -> 2 rate 0.005
        1 -> 0 on g
        1 -> 0 on f prob 0.75
        1 -> 2 on f prob 0.25
        2 -> 0 rate 0.1
        2 -> 2 on f
        measure U = fraction(failed)"""
    model = relc.loads(text)
    low, high = model.simulate(seed=1, precision=0.005).intervals["U"]
    assert model.solve()["U"] == pytest.approx((low + high) / 2, abs=high - low)
