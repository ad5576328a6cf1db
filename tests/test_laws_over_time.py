"""Delays, kinks, heavy tails and formulas in the methods over time and for large models, against mpmath's integrals."""

import math

import mpmath as mp
import pytest
from test_marching import PLANT

import relc

# Each law's survival function, and the times at which it is not smooth.
LAWS = {
    "loglogistic(shape=0.5, scale=3)": (lambda t: 1 / (1 + mp.sqrt(t / 3)), []),
    "lomax(shape=1.5, scale=2)": (lambda t: (1 + t / 2) ** -1.5, []),
    "triangular(1, 2, 6)": (lambda t: 1 - max(0, t - 1) ** 2 / 5 if t < 2 else max(0, 6 - t) ** 2 / 20, [1, 2, 6]),
    "shifted(2, weibull(shape=0.5, scale=1))": (lambda t: mp.exp(-mp.sqrt(max(0, t - 2))), [2]),
    "shifted(1, mixture(0.5: det(1), 0.5: uniform(0, 4)))": (
        lambda t: (t < 2) / 2 + min(1, max(0, 5 - t) / mp.mpf(4)) / 2,
        [1, 2, 5],
    ),
    "law(hazard=0.1 + 0.02*exp(t/2))": (lambda t: mp.exp(-t / 10 - mp.expm1(min(t, 99) / 2) / 25), []),
    "law(hazard=max(0.25, 1 - t/4))": (lambda t: mp.exp(t * t / 8 - t if t < 3 else -1.125 - t / 4), [3]),
    "law(survival=max(0, 1 - t/6)^2.5)": (lambda t: max(0, 1 - t / mp.mpf(6)) ** 2.5, [6]),
}
ONE_REPAIR = "state 0\nstate 1: failed\nstate 2\n0 -> 1 rate 0.25\n1 -> 2 on g\n"
PAUSED_LIFE = "state 0\nstate 1 hold g\nstate 2: failed\n0 -> 1 rate 0.5\n1 -> 0 rate 2\n0 -> 2 on g\n"


def integral(law, weight, end):
    survival, kinks = LAWS[law]
    with mp.workdps(20):
        return float(mp.quad(lambda t: survival(t) * weight(t), [0, *(kink for kink in kinks if kink < end), end]))


def solved(text, law, measure, method=None, rel=1e-10):
    solution = relc.loads(f"{text}clock g ~ {law}\nmeasure X = {measure}").solve(**{"method": method} if method else {})
    assert not solution.warnings
    return pytest.approx(solution["X"], rel=rel, abs=0)


@pytest.mark.parametrize("method", ["inversion", "marching"])
@pytest.mark.parametrize(("law", "t"), [*((law, 7.3) for law in LAWS), ("shifted(2, weibull(shape=0.5, scale=1))", 2)])
def test_one_repair(law, method, t):
    found = solved(ONE_REPAIR, law, f"probability(failed, {t})", method)
    assert found == integral(law, lambda u: mp.exp((u - t) / 4) / 4, t)


@pytest.mark.parametrize("law", [law for law in LAWS if "mixture" not in law])
def test_a_held_clock(law):
    t = mp.mpf(4.5)

    def running_for(u):
        """The density of the time that a two-state chain spends in its first state (Pedler, 1971)."""
        z = u * (t - u)
        return mp.exp(-u / 2 - 2 * (t - u)) * (mp.hyp0f1(1, z) / 2 + u * mp.hyp0f1(2, z))

    never_paused = float(mp.exp(-t / 2) * LAWS[law][0](t))
    assert solved(PAUSED_LIFE, law, "survival(failed, 4.5)") == never_paused + integral(law, running_for, t)


def test_a_density_without_bound_at_its_end():
    expected = mp.quad(lambda u: mp.sqrt(1 - u / 6) * mp.exp((u - 7) / 4) / 4, [0, 6])
    assert solved(ONE_REPAIR, "law(survival=sqrt(max(0, 1 - t/6)))", "probability(failed, 7)") == float(expected)


@pytest.mark.usefixtures("unsplit")
def test_a_heavy_tail_in_the_long_run_of_two_thousand_states():
    assert solved(PLANT, "lomax(shape=1.5, scale=2)", "fraction(x == 1)", rel=1e-9) == 4 / 54


def test_an_infinite_mean_takes_all_the_time():
    text = """
        clock g ~ lomax(shape=1, scale=2)
        state ok: up
        state waiting: failed
        state a: failed
        state b: failed
        state done
        ok -> waiting rate 1
        waiting -> a rate 1
        a -> b rate 1 count swap
        b -> a rate 3
        waiting -> ok on g
        a -> done on g
        b -> done on g
        done -> ok rate 1
        measure A = fraction(up)
        measure B = fraction(states(b))
        measure F = entries(failed)
        measure S = frequency(swap)
        measure T = mean_time_to(states(done))
    """
    expected = {"A": 0, "B": 0.25, "F": 0, "S": 0.75, "T": math.inf}
    assert dict(relc.loads(text).solve()) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.usefixtures("unsplit")
def test_an_infinite_mean_that_is_cut_short():
    law = "lomax(shape=1, scale=2)"
    stay = 2 * math.e * float(mp.e1(1))
    small = "state 0\nstate 1: failed\n0 -> 1 rate 0.02\n1 -> 0 on g\n1 -> 0 rate 0.5\n"
    assert solved(small, law, "fraction(failed)") == stay / (50 + stay)
    assert solved(PLANT + "when x == 1 -> x = 0 rate 0.5\n", law, "fraction(x == 1)") == stay / (50 + stay)


def test_two_infinite_waits_are_refused():
    text = "clock g ~ lomax(shape=0.5, scale=1)\nstate 0: up\nstate 1\n0 -> 1 on g\n1 -> 0 on g\n"
    with pytest.raises(relc.RelcError, match="infinite mean in several places"):
        relc.loads(text + "measure A = fraction(up)").solve()
