"""Totals up to a time, until a set and discounted; chances of reaching; the moments of a passage."""

import json
import math

import pytest
from mpmath import mp

import relc
from relc.compiler.numeric import solving
from relc.compiler.numeric.engines import Engines
from relc.compiler.precise.evaluator import Precise
from relc.compiler.rules.listing import listed
from relc.dsl.syntax import Name

INF = math.inf
STANDBY = """
param λ = 0.01
param s = 0.002
clock g ~ det(10)
state 0: up
state 1: up, busy
state 2: failed, busy
0 -> 1 rate λ count visit
1 -> 0 on g count repair
1 -> 2 rate λ count fall
2 -> 1 on g count repair
1 -> 1 rate 3 count look
"""
# A test of 10 hours is passed unless a shock comes first.
TRIAL = """
param r = 0.05
clock g ~ det(10)
state 0: testing
state 1: safe
state 2: lost
0 -> 1 on g
0 -> 2 rate r
2 -> 2 rate 1 count alarm
"""
# The rate `back` decides whether state 1 is a trap.
FORK = """
param back = 0
param loss = 0
state 0: first
state 1: aside
state 2: goal
0 -> 1 rate 1
0 -> 2 rate 3 count win
1 -> 0 rate back
"""
# A repair of 10 is paused at rate 0.1, for 2 each time.
PAUSED = """
clock g ~ det(10)
clock h ~ det(2)
state 0
state 1 hold g: away
state 2: done
0 -> 2 on g
0 -> 1 rate 0.1 count pause
1 -> 0 on h
"""


def engine(model, name):
    """Without the refinement to many digits, which would hide its faults."""
    return float(solving.approximate(Engines(model._structure), {}, [Name(name)])[0][Name(name)].value)


BACK_ENDS = {
    "engine": engine,
    "compile": lambda model, name: model.compile(name).solve()[name],
    "precise": lambda model, name: float(Precise(listed(model._structure, 100, "")).evaluate(Name(name))),
}
every_back_end = pytest.mark.parametrize("back_end", BACK_ENDS)


def check(back_end, text, expected, rel=1e-11):
    model = relc.loads(text + "".join(f"measure x{k} = {formula}\n" for k, formula in enumerate(expected)))
    found = {formula: BACK_ENDS[back_end](model, f"x{k}") for k, formula in enumerate(expected)}
    assert found == {formula: pytest.approx(float(value), rel=rel, abs=0) for formula, value in expected.items()}


def standby_transform(s, rate=0.01):
    """E[exp(-sT)] for the life of a cold standby pair, by Gnedenko's formula."""
    rate = mp.mpf(rate)
    g = mp.exp(-10 * (rate + s))
    return rate**2 * (1 - g) / ((rate + s) * (rate + s - rate * g))


@every_back_end
def test_a_standby_pair_until_it_fails(back_end):
    with mp.workdps(40):
        _, first, second = mp.diffs(standby_transform, 0, 2)
        expected = {
            "sd_time_to(failed)": mp.sqrt(second - first**2),
            "mean_time_if_reached(failed)": -first,
            "total(1, until=failed, discount=0)": -first,
            "total(1, until=failed, discount=s)": (1 - standby_transform(mp.mpf("0.002"))) / 0.002,
            "events(fall, until=failed, discount=s)": standby_transform(mp.mpf("0.002")),
            "events(visit, until=failed)": 1 / -math.expm1(-0.1),
            "events(fall, until=failed)": 1,
            "events(look, until=failed)": 300,
            "time_in(busy, until=failed)": 100,
            "time_in(failed, until=failed)": 0,
            "total(2, discount=s)": 1000,
            "time_in(up, discount=0)": INF,
        }
    check(back_end, STANDBY, expected)


@every_back_end
def test_rates_by_state(back_end):
    expected = {
        "total(if(busy, -7, 2*λ), until=failed)": -700 + 2 / -math.expm1(-0.1),
        "total(if(up, -1, 0), discount=0)": -INF,
    }
    check(back_end, STANDBY, expected)
    rules = "param c = 5\nvar n: 0..2\nwhen n < 2 -> n = n + 1 rate 1\n"
    check(back_end, rules, {"total(c*n - if(n == 0, 1, 0), discount=1)": 5 * 0.25 + 10 * 0.25 - 0.5})


@every_back_end
def test_which_comes_first(back_end):
    lost = -math.expm1(-0.5)
    expected = {
        "chance_to(lost)": lost,
        "chance_to(lost, avoiding=safe)": lost,
        "chance_to(lost, avoiding=lost or safe)": lost,
        "mean_time_if_reached(lost)": 20 - 10 * (1 - lost) / lost,
        "mean_time_if_reached(safe, avoiding=lost)": 10,
        "sd_time_to(lost)": INF,
        "time_in(testing, until=lost)": 20 * lost,
        "time_in(safe, until=lost)": INF,
        "events(alarm, until=safe)": INF,
        "events(alarm, until=lost)": 0,
    }
    check(back_end, TRIAL, expected)


@every_back_end
def test_a_start_in_the_set(back_end):
    zeros = ["chance_to(lost, avoiding=testing)", "sd_time_to(testing)", "mean_time_if_reached(testing)"]
    zeros += ["total(3, until=testing, discount=1)", "1 - chance_to(testing, avoiding=testing)"]
    check(back_end, TRIAL, dict.fromkeys(zeros, 0))


@every_back_end
def test_a_rare_chance_and_its_complement_keep_their_digits(back_end):
    expected = dict.fromkeys(["chance_to(lost)", "1 - chance_to(safe)", "1 - chance_to(safe, avoiding=lost)"], 1e-30)
    check(back_end, TRIAL.replace("0.05", "1e-31"), expected | {"mean_time_if_reached(lost)": 5})


@every_back_end
@pytest.mark.parametrize("back", [0, 2])
def test_a_zero_rate_makes_a_trap(back_end, back):
    expected = {
        "chance_to(goal)": (0.75, 1),
        "1 - chance_to(goal)": (0.25, 0),
        "events(win, until=goal)": (0.75, 1),
        "mean_time_if_reached(goal)": (0.25, 0.5),
        "sd_time_to(goal)": (INF, math.sqrt(5 / 12)),
        "time_in(first, until=goal)": (0.25, 1 / 3),
        "total(if(aside, loss, 4), until=goal)": (1, 4 / 3),
    }
    check(back_end, FORK.replace("back = 0", f"back = {back}"), {k: pair[back > 0] for k, pair in expected.items()})


@every_back_end
def test_a_clock_that_takes_no_time(back_end):
    text = "clock g ~ det(0)\nstate 0\nstate 1: brief\nstate 2: end\n0 -> 1 rate 2\n1 -> 0 on g count tick\n"
    expected = {"events(tick, discount=0.5)": 4, "time_in(brief, discount=0.5)": 0, "chance_to(end)": 0}
    check(back_end, text + "1 -> 2 rate 5\n", expected)


@every_back_end
def test_a_discount_needs_time_to_pass(back_end):
    text = "clock g ~ det(0)\nstate 0: up\nstate 1\n0 -> 1 rate 2\n1 -> 1 on g\nmeasure x = time_in(up, discount=1)"
    with pytest.raises(relc.RelcError, match="moves for ever"):
        BACK_ENDS[back_end](relc.loads(text), "x")


def test_clocks_of_different_ages():
    """`deadline` has always run for a while when `g` starts, and always outlasts it."""
    text = "clock deadline ~ det(8)\nclock g ~ det(2)\nclock h ~ uniform(1, 2)\nstate 0\nstate 1\nstate 2: end\n"
    text += "state 3: late\n0 -> 1 on h\n1 -> 2 on g\n0 -> 3 on deadline\n1 -> 3 on deadline\n"
    model = relc.loads(text + "measure x = time_in(states(0), until=end)\nmeasure y = time_in(late, until=end)")
    engines = Engines(model._structure)
    assert solving.solve_with(engines, {}, ["x"]).measures["x"] == pytest.approx(1.5, rel=1e-6)
    with pytest.raises(relc.RelcError, match="the chance of that may be 0"):
        solving.solve_with(engines, {}, ["y"])


def test_a_held_clock():
    expected = {
        "sd_time_to(done)": 2,  # a Poisson number of pauses, with mean 1
        "events(pause, until=done)": 1,
        "mean_time_if_reached(done)": 12,
        "total(1, until=done, discount=0.1)": 10 * -math.expm1(-1 + math.expm1(-0.2)),
    }
    check("engine", PAUSED, expected)


@every_back_end
def test_a_race(back_end):
    text = (
        "clock f ~ uniform(0, 1)\nclock g ~ uniform(0, 2)\nstate 0\nstate 1: a\nstate 2: b\n0 -> 1 on f\n0 -> 2 on g\n"
    )
    expected = {"chance_to(b)": 1 / 4, "mean_time_if_reached(b)": 1 / 3, "sd_time_to(a or b)": math.sqrt(11) / 12}
    check(back_end, text, expected)


@pytest.mark.parametrize(
    ("shape", "mean", "spread"), [(0.5, INF, INF), (1.5, 2, INF), (2, 1, INF), (3, 0.5, math.sqrt(0.75))]
)
def test_heavy_tails(shape, mean, spread):
    text = f"clock g ~ lomax(shape={shape}, scale=1)\nstate 0: ready\nstate 1: waiting\nstate 2: end\nstate 3: other\n"
    text += "0 -> 1 rate 1\n0 -> 3 rate 1\n1 -> 2 on g count finish\n"
    expected = {
        "chance_to(end)": 0.5,
        "events(finish, until=end)": 0.5,
        "time_in(ready, until=end)": 0.5,
        "time_in(waiting, until=end)": mean / 2,
        "mean_time_if_reached(other)": 0.5,
        "mean_time_if_reached(end)": 0.5 + mean,
        "sd_time_to(end or other)": spread if spread == INF else math.sqrt(0.25 + 0.5 - 0.25**2),
    }
    check("engine", text, expected)


def test_a_race_of_heavy_tails():
    """The first of them ends by a Lomax law of shape 3."""
    text = "clock f ~ lomax(shape=1, scale=1)\nclock g ~ lomax(shape=2, scale=1)\nstate 0\nstate 1: end\n"
    check("engine", text + "0 -> 1 on f\n0 -> 1 on g\n", {"sd_time_to(end)": math.sqrt(0.75)})


def test_a_variance_that_cancels_carries_its_error():
    text = "clock g ~ LAW\nstate 0\nstate 1: end\n0 -> 1 on g\nmeasure spread = sd_time_to(end)"
    fixed = relc.loads(text.replace("LAW", "det(7)")).solve()
    assert (fixed["spread"], fixed.warnings) == (0, ())
    narrow = relc.loads(text.replace("LAW", "uniform(1, 1.000001)"))
    rough = solving.approximate(Engines(narrow._structure), {}, [Name("spread")])[0][Name("spread")]
    assert abs(rough.value - 1e-6 / math.sqrt(12)) < rough.error
    assert narrow.solve()["spread"] == pytest.approx(1e-6 / math.sqrt(12), rel=1e-11)


def test_up_to_a_time():
    expected = {
        "chance_to(lost, avoiding=safe, by=2)": -math.expm1(-0.1),
        "1 - chance_to(testing, by=0)": 0,
        "average(if(lost, -3, 2), at=4)": -3 + 5 * math.exp(-0.2),
        "total(if(testing, 2, -1), 4)": -4 + 60 * -math.expm1(-0.2),
        "total(1, 4, until=lost)": 20 * -math.expm1(-0.2),
        "events(alarm, 4)": 4 + 20 * math.expm1(-0.2),
        "events(alarm, 4, until=lost)": 0,
    }
    check("engine", TRIAL, expected, rel=1e-8)


def test_many_states():
    """900 steps in turn, beside a switch that changes nothing."""
    text = "clock g ~ gamma(shape=0.5, mean=1)\nvar n: 0..900\nvar side: 0..1\n"
    text += "when n < 900 -> n = n + 1 on g count step\nwhen n < 900 -> side = 1 - side rate 0.3\n"
    transform = 1.002**-0.5
    expected = {
        "sd_time_to(n == 900)": math.sqrt(1800),
        "events(step, discount=0.001)": transform * (1 - transform**900) / (1 - transform),
    }
    check("engine", text, expected, rel=1e-9)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time_in(safe, discount=-1)", "this discount rate is -1"),
        ("mean_time_if_reached(lost, avoiding=testing)", "no run reaches"),
        ("total(if(safe, 1, -1), discount=0)", "gains and its mean losses are both infinite"),
    ],
)
def test_what_has_no_value(formula, message):
    with pytest.raises(relc.RelcError, match=message):
        relc.loads(f"{TRIAL}measure x = {formula}").solve()


def test_a_compiled_solver_takes_arrays_of_discounts_and_refuses_a_time():
    model = relc.loads(STANDBY + "measure R = total(1, until=failed, discount=s)\nmeasure n = events(visit, 10)")
    expected = [100 + 100 / -math.expm1(-0.1), float(1 - standby_transform(1))]
    assert model.compile("R").solve(s=[0, 1])["R"] == pytest.approx(expected, rel=1e-12)
    with pytest.raises(relc.RelcError, match=r"discount s .* is negative"):
        model.compile("R").solve(s=-1)
    with pytest.raises(relc.RelcError, match="a measure over time"):
        model.compile("n")


@pytest.mark.parametrize("formula", ["gap", "1/mean_time_to(end)", "1/mu[0]"])
def test_a_let_that_cancels_between_transforms_carries_its_error(formula):
    text = "clock g ~ det(1)\nlet gap = laplace(g, 1) - laplace(g, 1.000000000001)\nstate 0\nstate 1: end\n"
    found = relc.loads(f"{text}0 -> 1 rate gap\nmeasure x = {formula}").solve()
    assert found["x"] == pytest.approx(-math.expm1(-1e-12) / math.e, rel=1e-12, abs=0)


def test_solve_computes_only_the_measures_named(cli, tmp_path):
    (tmp_path / "m.rel").write_text(TRIAL + "measure P = chance_to(safe)\nmeasure bad = 1/(P - P)", encoding="utf-8")
    assert json.loads(cli("solve", "m.rel", "P", "--json").out)["measures"] == {"P": pytest.approx(math.exp(-0.5))}
    assert "unknown measure `Q`" in cli("solve", "m.rel", "Q").err


def test_studies_and_units_take_them(cli, tmp_path):
    text = 'time "hour"\nparam s = 0.1\nparam T = 2\nmeasure life = total(1, until=lost or safe, discount=s)\n'
    (tmp_path / "m.rel").write_text(TRIAL + text + "measure P = chance_to(lost, by=T)", encoding="utf-8")
    for name, axis, expected in (
        ("life", "s=0,0.15", [20 * -math.expm1(-0.5), 5 * -math.expm1(-2)]),
        ("P", "T=0,4", [0, -math.expm1(-0.2)]),
    ):
        found = json.loads(cli("sweep", "m.rel", name, "--vary", axis, "--json").out)
        assert found["measures"][name] == pytest.approx(expected, rel=1e-8)
    assert cli("solve", "m.rel", "life").out.splitlines()[2].endswith("hour")
