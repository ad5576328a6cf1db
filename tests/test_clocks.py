"""Several clocks in a state, and held clocks."""

import math

import mpmath as mp
import pytest
from random_models import random_model
from test_engine import close

import relc

pytestmark = pytest.mark.usefixtures("unsplit")

RACE = """
clock a ~ {}
clock b ~ {}
state 0: up
state 1: failed
state 2
0 -> 1 on a
0 -> 2 on b
0 -> 2 rate {}
1 -> 0 rate 1
2 -> 0 rate 1
measure A = fraction(up)
measure T = mean_time_to(failed)
measure P = p[0,1]
measure M = m[0,1]
measure S = mu[0]
"""
SURVIVALS = {
    "weibull(shape=2.5, scale=7)": lambda t: mp.exp(-((t / 7) ** 2.5)),
    "weibull(shape=0.4, scale=7)": lambda t: mp.exp(-((t / 7) ** mp.mpf("0.4"))),
    "gamma(shape=0.5, rate=0.1)": lambda t: mp.erfc(mp.sqrt(t / 10)),
    "erlang(3, rate=1)": lambda t: mp.exp(-t) * (1 + t + t * t / 2),
    "lognormal(mu=1, sigma=1.5)": lambda t: mp.ncdf((1 - mp.log(t)) / 1.5),
    "uniform(2, 8)": lambda t: min(1, max(0, (8 - t) / 6)),
    "det(5)": lambda t: t < 5,
    "mixture(0.5: det(2), 0.5: exp(1))": lambda t: ((t < 2) + mp.exp(-t)) / 2,
}
DENSITIES = {
    "weibull(shape=0.7, scale=4)": lambda t: (
        mp.mpf("0.7") / t * (t / 4) ** mp.mpf("0.7") * mp.exp(-((t / 4) ** mp.mpf("0.7")))
    ),
    "uniform(2, 5)": lambda t: (2 < t < 5) / mp.mpf(3),
    "gamma(shape=60, rate=20)": lambda t: 20 * (20 * t) ** 59 * mp.exp(-20 * t) / mp.gamma(60),
}


@pytest.mark.parametrize("rival", SURVIVALS)
@pytest.mark.parametrize("law", DENSITIES)
def test_races(law, rival):
    with mp.workdps(25):
        pieces = [0, 1, 2, 3, 4, 5, 8, 50, mp.inf]

        def winning(t):
            return DENSITIES[law](t) * SURVIVALS[rival](t) * mp.exp(-t / 4)

        chance, moment = float(mp.quad(winning, pieces)), float(mp.quad(lambda t: t * winning(t), pieces))
    found = relc.loads(RACE.format(law, rival, 0.25)).solve()
    assert (found["P"], found["M"]) == close((chance, moment))
    assert found["T"] == close((found["S"] + 1 - chance) / chance)
    assert found["A"] == close(found["S"] / (found["S"] + 1))


def test_age_replacement(spec):
    model = relc.load(spec("age_replacement"))
    assert model.solve()["A"] == close(0.9748273451216157)
    assert "racing clocks" in model.solve().method
    best = model.optimize("T", between=(50, 3000), maximize="A")
    assert (best.at, best.value) == close((354.57440963023356, 0.9767983681936444), rel=1e-6)
    assert model.sweep(T=[500])["A"][0] == close(0.9748273451216157)
    assert model.cutoff("T", where="A = 0.9748273451216157", between=(400, 600)).roots == close((500,), rel=1e-9)


def test_a_rare_winner_keeps_its_digits():
    found = relc.loads(RACE.format("weibull(shape=3, scale=1e9)", "det(1)", 0)).solve()
    assert (found["P"], found["T"]) == close((1e-27, 2e27))


def test_a_clock_that_always_loses():
    assert relc.loads(RACE.format("uniform(5, 6)", "det(5)", 0)).solve()["T"] == math.inf


def test_a_tie_is_an_error():
    with pytest.raises(relc.RelcError, match="`a` and `b` can end at the same instant"):
        relc.loads(RACE.format("det(5)", "det(5)", 0)).solve()


CREWS = """
clock g ~ {}
clock h ~ {}
state ok
state a
state b
state both: failed
ok -> a rate 0.1
ok -> b rate 0.2
a -> both rate 0.2
b -> both rate 0.1
a -> ok on g
b -> ok on h
both -> b on g
both -> a on h
measure U = fraction(failed)
"""


@pytest.mark.parametrize("first", ["det(2)", "lognormal(mean=2, sd=3)", "erlang(2, rate=1)"])
@pytest.mark.parametrize("second", ["exp(mean=3)", "erlang(3, rate=1)", "mixture(0.5: exp(1), 0.5: erlang(2, mean=5))"])
def test_independent_crews_depend_only_on_their_means(first, second):
    assert relc.loads(CREWS.format(first, second)).solve()["U"] == close(1 / 6 * 3 / 8)


def test_two_general_clocks_of_different_ages_are_solved_but_not_compiled():
    model = relc.loads(CREWS.format("det(2)", "weibull(shape=2, mean=3)"))
    assert model.solve()["U"] == close(1 / 6 * 3 / 8)
    with pytest.raises(relc.RelcError, match="state `both`"):
        model.compile()


@pytest.mark.parametrize("seed", range(80))
def test_random_models_match_exact_fractions(seed):
    model = random_model(seed, stiffness=seed % 2 * 9, clocks_a_state=1 + (seed % 4 > 0), holds=seed % 4 < 2)
    assert dict(relc.loads(model.text()).solve()) == close(model.exact())


def test_interrupted_repair(spec):
    # An interruption stretches the repair by a fixed time, so the whole is a plain standby with another g*.
    with mp.workdps(25):
        sigma = mp.sqrt(mp.log(1.25))
        x = mp.mpf("0.005") + (1 - mp.exp(mp.mpf("-0.02"))) / 10
        spared = mp.quad(lambda z: mp.npdf(z) * mp.exp(-x * 10 * mp.exp(sigma * z - sigma**2 / 2)), [-12, -3, 0, 3, 12])
        expected = 200 + 200 / (1 - spared), 200 / (14 + 200 * spared)
    found = relc.load(spec("interrupted_repair")).solve()
    assert (found["MTSF"], found["A"]) == close(tuple(map(float, expected)))
    assert found.method == "regenerative points, paused clocks"


def test_pauses_within_pauses():
    text = """
        clock f ~ det(1)
        clock g ~ uniform(1, 3)
        clock h ~ weibull(shape=2, mean=3)
        state idle: up
        state a
        state b hold f
        state c hold f, g
        idle -> a rate 1
        a -> idle on f
        a -> b rate 0.5
        b -> a on g
        b -> c rate 0.25
        c -> b on h
        measure A = fraction(up)
    """
    assert relc.loads(text).solve()["A"] == close(1 / (2 + 0.5 * 2 * (1 + 0.25 * 3)))


def test_a_first_passage_ends_before_the_clocks_are_entangled():
    text = CREWS.format("det(2)", "uniform(0, 6)").replace("U = fraction(failed)", "T = mean_time_to(failed)")
    lost_in_a, lost_in_b = -math.expm1(-0.4), 1 + math.expm1(-0.6) / 0.6
    cycle = 1 / 0.3 + lost_in_a / 0.2 / 3 + lost_in_b / 0.1 * 2 / 3
    found = relc.loads(text + "measure Q = 1 - survival(failed, 1e-6)").solve()
    assert found["T"] == close(cycle / (lost_in_a / 3 + lost_in_b * 2 / 3))
    assert found["Q"] == close(0.02e-12, rel=1e-5)


NEVER_PAUSED = {
    "a zero rate": "repair -> diagnose rate 0",
    "a clock that always loses": "clock late ~ det(50)\nrepair -> diagnose on late",
    "an unreachable state": "state other\nother -> ok on g\nother -> diagnose rate 1\nok -> other rate 0",
    "a zero prob": "clock k ~ exp(1)\nrepair -> repair on k prob 1\nrepair -> diagnose on k prob 0",
}


@pytest.mark.parametrize("law", ["det(10)", "uniform(5, 15)"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("way_in", NEVER_PAUSED)
def test_a_pause_that_never_happens(way_in, order, law):
    states = ["state repair: failed", "state diagnose hold g: failed"][::order]
    text = "\n".join(["state ok: up", *states, NEVER_PAUSED[way_in], f"clock g ~ {law}"])
    text += """
        clock h ~ det(2)
        ok -> diagnose rate 0.01
        repair -> ok on g
        diagnose -> repair on h
        measure U = fraction(failed)
        measure P = probability(failed, 6)
    """
    assert dict(relc.loads(text).solve()) == close({"U": 12 / 112, "P": -math.expm1(-0.06)}, rel=1e-9)
