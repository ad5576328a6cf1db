import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from random_models import random_model

import relc
from relc.runtime.simulation.questions import Questions, Reward
from relc.runtime.simulation.rounds import run_rounds
from relc.runtime.simulation.tables import NONE, Gsmp

UNIT = "state a: up\nstate b: down\na -> b rate 1 count failure\nb -> a rate 3\n"
TWO = "state a\nstate b: down\nstate c\nclock g ~ det(1)\nclock h ~ det(1)\nmeasure U = fraction(down)\n"


def assert_near(result, exact):
    for name, value in exact.items():
        low, high = result.intervals[name]
        margin = 0 if math.isinf(high) else (high - low) / 2 + 1e-12
        assert low - margin <= value <= high + margin, name


@pytest.mark.parametrize("seed", range(12))
def test_several_clocks_and_holds_against_exact_fractions(seed):
    model = random_model(seed, clocks_a_state=2, holds=True)
    assert_near(relc.loads(model.text()).simulate(seed=seed, budget=4e6), model.exact())


@pytest.mark.parametrize(
    ("seed", "law"),
    list(enumerate(["det({rate})", "weibull(shape=2, mean={rate})", "mixture(0.5: uniform(0, 2), 0.5: exp(1))"] * 2)),
)
def test_against_the_analytic_engine(seed, law):
    extra = "measure P = p[0,1]\nmeasure M = m[0,1 via *]\nmeasure S = mu[1]\nrevenue 9*U\ncost V\n"
    model = relc.loads(random_model(seed, connected=True).text(law) + extra)
    assert_near(model.simulate(seed=seed, budget=4e6), model.solve())


def test_intervals_cover_95_percent():
    exact = {
        "fraction(down)": 0.25,
        "10*fraction(up) - 3*frequency(failure)": 5.25,
        "mean_time_to(down)": 1,
        "survival(down, 1)": math.exp(-1),
        "time_in(down, 1)": 0.25 - (1 - math.exp(-4)) / 16,
    }
    model = relc.loads(UNIT + "".join(f"measure x{k} = {formula}\n" for k, formula in enumerate(exact)))
    runs = [model.simulate(seed=seed, precision=0.03).intervals.values() for seed in range(60)]
    hits = [[low <= x <= high for (low, high), x in zip(run, exact.values(), strict=True)] for run in runs]
    assert min(map(sum, zip(*hits, strict=True))) >= 51
    assert 0.91 < sum(map(sum, hits)) / 300 < 0.99


REPAIR = "state 0: up\nstate 1: failed\n0 -> 1 rate 0.01\n1 -> 0 on g\nclock g ~ "
LONG_TAIL = "mixture(0.9999999: exp(1), 0.0000001: det(1e7))"
DETOUR = "state 0\nstate 1: failed\nstate 2: failed\n2 -> 0 rate 1e-7\n"
RARE_BRANCH = DETOUR + "0 -> 1 rate 0.001\n1 -> 0 rate 1\n1 -> 2 rate 1e-7"
RARE_TWICE = RARE_BRANCH.replace("2 -> 0 rate 1e-7\n", "") + "\n"
SHORT_HEAD = DETOUR + "clock g ~ mixture(0.9999999: det(2000), 0.0000001: det(1))\nclock h ~ det(1000)\n"


@pytest.mark.parametrize(
    ("text", "formula", "exact"),
    [
        (REPAIR + LONG_TAIL, "fraction(failed)", 2 / 102),
        (REPAIR + LONG_TAIL, "entries(up)", 1 / 102),
        (REPAIR + LONG_TAIL, "mu[1]", 2),
        (REPAIR + LONG_TAIL + "\nstate 2: down\n0 -> 2 rate 0.01", "mean_time_to(down)", 102),
        (REPAIR + LONG_TAIL + "\nclock h ~ uniform(0, 2)\n0 -> 0 on h\n1 -> 1 on h", "fraction(failed)", 2 / 102),
        (REPAIR + "mixture(0.9999999: exp(1e7), 0.0000001: det(1e9))", "time_in(failed, 10)", 5e-8 + 1e-8),
        (
            RARE_TWICE + "2 -> 0 on g\nclock g ~ mixture(1 - 1e-7: det(1), 1e-7: det(1e14))",
            "fraction(failed)",
            2 / 1002,
        ),
        (
            RARE_TWICE + "2 -> 0 rate 1\nstate 3: failed\n2 -> 3 rate 1e-7\n3 -> 0 rate 1e-14",
            "fraction(failed)",
            2 / 1002,
        ),
        (REPAIR + "lognormal(mu=-40, sigma=9)", "fraction(failed)", 1 / (1 + 100 / math.exp(0.5))),
        (REPAIR + "lomax(shape=0.99, scale=1e-6)", "fraction(failed)", 1),
        (REPAIR + "law(survival=(1 - 1e-7)*exp(-t) + 1e-7*exp(-t/1e7))", "fraction(failed)", 2 / 102),
        (REPAIR + "lomax(shape=0.01, scale=1)", "entries(failed)", 0),
        (RARE_BRANCH, "fraction(failed)", 2 / 1002),
        (SHORT_HEAD + "0 -> 1 on h\n1 -> 0 rate 1\n0 -> 2 on g", "fraction(failed)", 2 / 1002),
    ],
)
def test_what_the_sample_lacks_widens_the_interval(text, formula, exact):
    result = relc.loads(f"{text}\nmeasure x = {formula}").simulate(seed=1, precision=0.002, budget=1e6)
    low, high = result.intervals["x"]
    assert low <= exact <= high and result.status["x"] != "converged"


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("lindley(1)", 1.5),
        ("invgauss(mean=2, shape=1)", 2),
        ("loglogistic(shape=4, scale=1)", math.pi / math.sqrt(8)),
        ("shifted(1, triangular(0, 1, 5))", 3),
        ("law(hazard=2*t)", math.sqrt(math.pi) / 2),
    ],
)
def test_laws_draw_their_own_times(law, mean):
    result = relc.loads(f"{REPAIR}{law}\nmeasure U = fraction(failed)").simulate(seed=1)
    assert result.status == {"U": "converged"}
    assert_near(result, {"U": mean / (100 + mean)})


def test_intervals_cover_a_heavy_tail():
    model = relc.loads(REPAIR + "lognormal(mu=-6, sigma=4)\nmeasure U = fraction(failed)")
    intervals = [model.simulate(seed=seed, budget=1e6).intervals["U"] for seed in range(12)]
    assert all(low <= 1 / (1 + 100 / math.exp(2)) <= high for low, high in intervals)


def test_a_tail_that_is_cut_off_costs_nothing():
    text = REPAIR + "lomax(shape=0.5, scale=1)\nclock h ~ det(3)\n1 -> 0 on h\nmeasure U = fraction(failed)"
    result = relc.loads(text).simulate(seed=1)
    assert result.status == {"U": "converged"}
    assert_near(result, {"U": 2 / 102})


@pytest.mark.parametrize(
    ("law", "formula", "value"),
    [
        ("exp(1)", "survival(down, 0)", 1),
        ("exp(1)", "probability(down, 0) + time_in(down, 0)", 0),
        ("det(0)", "probability(down, 0)", 1),
        ("uniform(2, 3)", "survival(down, 2)", 1),
        ("shifted(2, exp(1))", "time_in(not down, 1.5)", 1.5),
    ],
)
def test_what_cannot_happen_in_time_is_exact(law, formula, value):
    text = f"clock g ~ {law}\nstate a\nstate b: down\na -> b on g\nb -> a rate 1\nmeasure x = {formula}"
    result = relc.loads(text).simulate()
    assert (result["x"], result.status["x"]) == (value, "exact")


def test_a_zero_rate_into_a_state_that_holds_a_clock():
    text = "clock h ~ det(2)\nclock g ~ det(10)\nstate a\nstate b: down\nstate c hold g: down\n"
    text += "a -> c rate 0.01\nb -> a on g\nb -> c rate 0\nc -> b on h\nmeasure U = fraction(down)"
    assert_near(relc.loads(text).simulate(seed=1), {"U": 12 / 112})


def test_any_reward_over_any_horizon():
    """0 -> 1 at rate 1, 1 -> 0 at rate 3, and 1 -> 2, which absorbs, at rate 1."""
    source, target, zeros = np.array([0, 1, 1]), np.array([1, 0, 2]), np.zeros(3, dtype=int)
    rates = np.array([1.0, 3, 1])
    questions = Questions(Gsmp(0, rates, (frozenset(),), (), zeros, source, target, zeros + NONE, zeros), seed=1)
    level, count = Reward(np.array([2.0, -1, 0])), Reward(np.array([1.0, 0, 0]), is_count=True)
    nowhere, first = np.zeros(3, dtype=bool), np.arange(3) == 1
    answers = [
        (questions.earned(level, nowhere), 7),
        (questions.earned(count, nowhere), 4),
        (questions.earned(level, nowhere, discount=1), 9 / 7),
        (questions.earned(count, nowhere, discount=1), 5 / 7),
        (questions.earned(count, first, time=1), 1 - math.exp(-1)),
        (questions.earned(level, first, time=1, discount=1), 1 - math.exp(-2)),
        (questions.at_time(level, first, 1), 2 * math.exp(-1)),
        (questions.earned(Reward(np.ones(3)), nowhere, discount=4), 0.25),
    ]
    run_rounds(questions.series, set, 1, 10**7, None, lambda _: None)
    assert [answer().value for answer, _ in answers] == pytest.approx([exact for _, exact in answers], rel=0.1)
    assert questions.earned(Reward(np.ones(3)), nowhere)().value == math.inf


FATES = """clock g ~ uniform(0, 2)
state a: up
state b: won
state c: lost
state d: lost
a -> b on g count win
a -> c rate 1
c -> d rate 1
"""
WON = (1 - math.exp(-2)) / 2


def test_intervals_of_totals_and_passages_cover_95_percent():
    """The chance of winning by time t is (1 - exp(-t))/2, and that of still being in `a` is (1 - t/2) exp(-t)."""
    exact = {
        "chance_to(won)": WON,
        "chance_to(won, by=1)": (1 - math.exp(-1)) / 2,
        "mean_time_if_reached(won)": (1 - 3 * math.exp(-2)) / 2 / WON,
        "sd_time_to(not up)": math.sqrt(4 * math.exp(-2) - (1 - WON) ** 2),
        "events(win, discount=1)": (1 - math.exp(-4)) / 4,
        "total(if(up, 3, 0), until=won)": 3 * (1 - WON),
        "average(if(up, 5, 1), at=1)": 1 + 2 * math.exp(-1),
    }
    model = relc.loads(FATES + "".join(f"measure x{k} = {formula}\n" for k, formula in enumerate(exact)))
    runs = [model.simulate(seed=seed, precision=0.04).intervals.values() for seed in range(30)]
    hits = [[low <= x <= high for (low, high), x in zip(run, exact.values(), strict=True)] for run in runs]
    assert min(map(sum, zip(*hits, strict=True))) >= 25
    assert 0.91 < sum(map(sum, hits)) / 210 < 1


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("chance_to(up, avoiding=up) + chance_to(not up)", 2),
        ("chance_to(won, avoiding=up) + chance_to(states(d), avoiding=states(c)) + chance_to(won, by=0)", 0),
        ("sd_time_to(up) + mean_time_if_reached(up) + events(win, until=up)", 0),
        ("sd_time_to(won)", math.inf),
        ("time_in(lost, discount=0)", math.inf),
        ("total(if(states(d), -1, 1), until=won)", -math.inf),
        ("total(3, discount=4)", 0.75),
    ],
)
def test_the_graph_decides_the_edges(formula, value):
    result = relc.loads(f"{FATES}measure x = {formula}").simulate()
    assert (result["x"], result.status["x"], result.events) == (value, "exact", 0)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("mean_time_if_reached(states(d), avoiding=states(c))", "no run reaches"),
        ("time_in(up, discount=-1)", "discount"),
        ("total(if(won, 1, -1), discount=0)", "gains and loses"),
    ],
)
def test_measures_without_a_value(formula, message):
    with pytest.raises(relc.RelcError, match=message):
        relc.loads(f"{FATES}measure x = {formula}").simulate()


def test_infinite_moments_are_told_at_once():
    text = "\nmeasure U = fraction(failed)\nmeasure T = mean_time_to(down)\nmeasure S = sd_time_to(down)\n"
    text += "measure M = mu[1]\nstate 2: down\n0 -> 2 rate 0.01\n2 -> 0 rate 1"
    result = relc.loads(REPAIR + "lomax(shape=0.9, scale=1)" + text).simulate(seed=1)
    assert result.status == {"U": "unresolved", "T": "exact", "S": "exact", "M": "unresolved"}
    assert result["T"] == result["S"] == math.inf and result.events < 1e5
    assert "mean is infinite" in str(result.warnings[0])
    result = relc.loads(REPAIR + "lomax(shape=2, scale=1)" + text).simulate("T", "S", seed=1)
    assert result["S"] == math.inf
    assert_near(result, {"T": 101})


def test_a_rare_long_passage_widens_the_spread():
    text = "state a\nstate b: down\na -> b on g\nmeasure S = sd_time_to(down)\nclock g ~ "
    low, high = relc.loads(text + LONG_TAIL).simulate(seed=1, budget=1e6).intervals["S"]
    assert low <= math.sqrt(1e7) <= high
    assert dict(relc.loads(text + "det(3)").simulate()) == {"S": 0}


def test_a_slow_transient_and_two_fates():
    text = "state a\nstate b\nstate c: down\nstate d\na -> b rate 1\nb -> a rate 1\na -> c rate 1e-3\n"
    text += "a -> d rate 3e-3\nmeasure U = fraction(down)\nmeasure T = mean_time_to(down)"
    result = relc.loads(text).simulate(seed=1, precision=0.05)
    assert_near(result, {"U": 0.25})
    assert result["T"] == math.inf and result.status == {"U": "converged", "T": "exact"}


def test_clocks_that_never_regenerate():
    text = "clock g ~ uniform(0, 2)\nclock h ~ uniform(1, 3)\nstate a\na -> a on g count x\na -> a on h\n"
    result = relc.loads(text + "measure F = frequency(x)").simulate(seed=1)
    assert_near(result, {"F": 1})
    assert "warm-up" in str(result.warnings[0])


def test_a_jump_counts_at_its_own_instant():
    text = "clock g ~ det(0.1)\nstate a\nstate b: down\na -> b on g\nb -> a on g\n"
    result = relc.loads(text + "measure P = probability(down, 0.3)\nmeasure R = survival(down, 0.1)").simulate()
    assert dict(result) == {"P": 1, "R": 0}


def test_ties_are_an_error_only_where_order_matters():
    with pytest.raises(relc.RelcError, match="same instant"):
        relc.loads(TWO + "a -> b on g\na -> c on h\nb -> a rate 1\nc -> a rate 1").simulate()
    result = relc.loads(TWO + "a -> b on g\na -> b on h\nb -> a rate 1").simulate(seed=1)
    assert_near(result, {"U": 0.5})


def test_a_loop_that_takes_no_time():
    with pytest.raises(relc.RelcError, match="without time passing"):
        relc.loads(TWO + "a -> b on g\nb -> a on g", clocks="g ~ det(0)").simulate()


def test_an_unseen_event_is_never_zero(cli, tmp_path):
    text = "state a: up\nstate b\nstate c: down\na -> b rate 1\nb -> a rate 1\nb -> c rate 1e-13\nc -> a rate 1\n"
    (tmp_path / "m.rel").write_text(text + "measure A = fraction(not down)\nmeasure T = mean_time_to(down)\n")
    status, out, err = cli("simulate", "m.rel", "--json", "--budget", "2e6")
    data = json.loads(out)
    assert status == 0 and "too rare" in err
    assert data["measures"] == {"A": None, "T": None} and set(data["status"].values()) == {"unresolved"}
    assert data["intervals"]["T"][0] > 1e4 and data["intervals"]["T"][1] == "inf"


def test_a_mode_that_is_never_reached_but_would_last():
    text = UNIT + "state c: down\na -> c rate 1e-12\nc -> a rate 1e-12\nmeasure U = fraction(down)"
    assert relc.loads(text).simulate(seed=1, budget=1e6).status == {"U": "unresolved"}


@pytest.mark.parametrize("option", ["--seed=-1", "--precision=2", "--budget=nan", "--jobs=0", "unknown"])
def test_bad_options(cli, tmp_path, option):
    (tmp_path / "m.rel").write_text(UNIT + "measure U = fraction(down)")
    assert cli("simulate", "m.rel", option).status == 2


def test_processes_and_threads_change_nothing(cli, tmp_path):
    (tmp_path / "m.rel").write_text(UNIT + "measure U = fraction(down)\nmeasure T = mean_time_to(down)")
    alone, shared = (cli("simulate", "m.rel", "--seed=3", "--json", f"--jobs={jobs}") for jobs in (1, 2))
    with ThreadPoolExecutor(2) as pool:
        assert dict(relc.load("m.rel").simulate(seed=3, executor=pool)) == json.loads(alone.out)["measures"]
    assert alone == shared


def test_dask_changes_nothing():
    distributed = pytest.importorskip("distributed")
    model = relc.loads(UNIT + "measure U = fraction(down)")
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, **settings) as cluster, distributed.Client(cluster) as client:
        for executor in (client, client.get_executor()):
            assert model.simulate(seed=3, executor=executor).intervals == model.simulate(seed=3).intervals


def test_solve_is_advised_only_where_it_answers():
    unit = "state 0: up\nstate 1\n0 -> 1 on a\n1 -> 0 rate 1\nmeasure A = fraction(up)\n"
    unit += "clock a ~ weibull(shape=2, mean=9)\n"
    # Four lives of different ages, for which there is no exact method.
    plant = """
    for k in 1..4: clock life[k] ~ weibull(shape=2, mean=9 + k)
    for k in 1..4: clock repair[k] ~ lognormal(mean=1, sd=k)
    for k in 1..4: var x[k]: 0..1
    for k in 1..4: when x[k] == 0 -> x[k] = 1 on life[k]
    for k in 1..4: when x[k] == 1 -> x[k] = 0 on repair[k]
    measure A = fraction(sum(k in 1..4: x[k]) < 2)
    """
    for text, fix in ((unit, "raise --budget, or use `relc solve`"), (plant, "raise --budget")):
        assert relc.loads(text).simulate(seed=1, precision=1e-6, budget=1e6).warnings[0].help == fix
    with pytest.raises(relc.RelcError, match="use a parameter there, or use `relc solve`"):
        relc.loads(unit + "measure P = probability(up, A)").simulate(seed=1)
