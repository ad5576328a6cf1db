import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest
from random_models import random_model

import relc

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
