import math
from fractions import Fraction

import pytest
from mpmath import mp
from random_models import random_model

import relc
from relc.compiler.precise.evaluator import Precise
from relc.dsl.syntax import Name

STANDBY = """
param λ = 0.3
clock g ~ {law}
state 0: up
state 1: up
state 2: failed
0 -> 1 rate λ
1 -> 0 on g
1 -> 2 rate λ
2 -> 1 on g
measure T = mean_time_to(failed)
measure A = fraction(up)
measure M = m[1,0]
"""


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(70):
        yield


def value(text, name, **given):
    found = Precise(relc.loads(text)._structure, given).evaluate(Name(name))
    return found if found == math.inf else mp.mpf(found.numerator) / found.denominator


def close(found, expected, digits=58):
    return abs(found - expected) <= abs(expected) * mp.mpf(10) ** -digits


@pytest.mark.parametrize("seed", range(40))
def test_random_models_match_their_exact_solutions(seed):
    model = random_model(seed, stiffness=6)
    for name, expected in model.exact().items():
        assert float(value(model.text(), name)) == pytest.approx(expected, rel=1e-15, abs=0)


@pytest.mark.parametrize("seed", range(25))
def test_the_method_for_general_laws_agrees_on_nearly_erlang_ones(seed):
    model = random_model(seed, stiffness=2)
    text = model.text("gamma(shape={stages} + 1e-25, rate={rate})")
    for name, expected in model.exact().items():
        assert float(value(text, name)) == pytest.approx(expected, rel=1e-15, abs=0)


def by_density(density, *points):
    def mean_of(function):
        with mp.workdps(30):
            return mp.quad(lambda t: function(t) * density(t), points)

    return mean_of


@pytest.mark.parametrize(
    ("law", "mean_of", "digits"),
    [
        ("det(2)", lambda f: f(mp.mpf(2)), 58),
        ("mixture(0.25: det(2), 0.75: det(0))", lambda f: (f(mp.mpf(2)) + 3 * f(mp.zero)) / 4, 58),
        ("uniform(1, 3)", by_density(lambda t: 0.5, 1, 3), 25),
        ("erlang(2, mean=4)", by_density(lambda t: t * mp.exp(-t / 2) / 4, 0, mp.inf), 25),
        ("gamma(shape=1.5, scale=1)", by_density(lambda t: t**0.5 * mp.exp(-t) / mp.gamma(1.5), 0, 1, mp.inf), 25),
        ("weibull(shape=2, scale=1)", by_density(lambda t: 2 * t * mp.exp(-t * t), 0, 1, 12), 17),
        ("weibull(shape=0.5, scale=1)", lambda f: by_density(lambda u: mp.exp(-u), 0, 5, 99)(lambda u: f(u * u)), 17),
        ("lognormal(mu=0, sigma=2)", lambda f: by_density(mp.npdf, -12, -2, 0, 2, 16)(lambda z: f(mp.exp(2 * z))), 17),
    ],
)
def test_cold_standby_matches_the_textbook(law, mean_of, digits):
    rate, text = mp.mpf(3) / 10, STANDBY.format(law=law)
    spared, mean = mean_of(lambda t: mp.exp(-rate * t)), mean_of(lambda t: t)
    assert close(value(text, "T"), (2 - spared) / (rate * (1 - spared)), digits)
    assert close(value(text, "A"), 1 / (spared + rate * mean), digits)
    assert close(value(text, "M"), mean_of(lambda t: t * mp.exp(-rate * t)), digits)


@pytest.mark.parametrize("gap", [0, Fraction(1, 10**50), Fraction(1, 2)])
def test_equal_and_nearly_equal_exit_rates(gap):
    text = """param d = 0
        clock g ~ det(2)
        state 0\nstate 1\nstate 2\nstate 3
        0 -> 1 rate 1\n1 -> 2 rate 1 + d\n0 -> 3 on g\n1 -> 3 on g\n2 -> 3 on g
        measure P = p[0,3 via 1]"""
    d = mp.mpf(gap.numerator) / gap.denominator
    assert close(value(text, "P", d=gap), mp.exp(-2) * (-mp.expm1(-2 * d) / d if d else 2))


def test_a_cycle_of_via_states_under_a_fixed_time():
    text = """clock g ~ det(2)
        state 0\nstate 1\nstate 2\nstate 3\nstate 4
        0 -> 1 rate 1\n1 -> 2 rate 1\n2 -> 0 rate 1\n0 -> 3 on g\n1 -> 4 on g\n2 -> 4 on g
        measure P = p[0,3 via *]"""
    assert close(value(text, "P"), (1 + 2 * mp.exp(-3) * mp.cos(mp.sqrt(3))) / 3)


def test_a_cycle_with_repeated_eigenvalues():
    text = """clock g ~ det(2)
        state 0\nstate 1\nstate 2\nstate 3\nstate 4
        0 -> 1 rate 1\n1 -> 2 rate 1\n2 -> 0 rate 4\n0 -> 3 on g\n1 -> 4 on g\n2 -> 4 on g
        measure P = p[0,3 via *]"""
    assert close(value(text, "P"), mp.expm(2 * mp.matrix([[-1, 1, 0], [0, -1, 1], [4, 0, -4]]))[0, 0])


def test_a_zero_rate_removes_its_edge():
    text = STANDBY.format(law="det(2)")
    assert (value(text, "T", λ=0), value(text, "A", λ=0)) == (math.inf, 1)


def test_quadrature_is_smooth_in_the_parameters():
    text = "param k = 2\n" + STANDBY.format(law="weibull(shape=k, mean=3)")

    def slope(step):
        return (value(text, "A", k=2 + step) - value(text, "A", k=2 - step)) / (2 * step)

    assert close(slope(mp.mpf(2) ** -100), slope(mp.mpf(2) ** -40), 18)
