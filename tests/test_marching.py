"""Time marching: on large models whose parts are independent, and forced onto small ones with known answers."""

import math

import mpmath as mp
import pytest
from forcing import choice, curves_of, used
from test_large import independent_groups
from test_transient import (
    INSPECTED,
    INTERRUPTED,
    LIFE,
    STANDBY,
    UNIT,
    check,
    digits,  # noqa: F401
    fixed_repair_uptime,
    inverse,
    number,
    transient,
)

import relc
from relc.runtime.errors import NumericError

# One unit with a general repair beside 1,000 states of independent exponential ones.
PLANT = independent_groups(3, 0.01).replace("rate d", "rate 0.1*d")
PLANT += "var x: 0..1\nwhen x == 0 -> x = 1 rate 0.02\nwhen x == 1 -> x = 0 on g\n"


@pytest.fixture
def marched():
    return lambda text, **options: curves_of(text, choice("marching", **options))


def nine_down(t):
    return (-math.expm1(-0.11 * t) / 11) ** 9


@pytest.mark.parametrize("t", [4, 4.001, 100])
def test_two_thousand_states_with_a_fixed_repair(t):
    solution = relc.loads(PLANT + f"clock g ~ det(4)\nmeasure P = probability(x == 1 and d0 == 9, {t})").solve()
    assert solution["P"] == pytest.approx(float(1 - fixed_repair_uptime(0.02, 4, t)) * nine_down(t), rel=1e-8, abs=0)
    assert "time marching" in solution.method


def test_two_thousand_states_with_a_gamma_repair():
    text = PLANT + "clock g ~ gamma(shape=2.5, rate=1)\nmeasure P = probability(x == 1 and d0 == 9, 20)"
    up = inverse(lambda s: 1 / (s + number(0.02) * (1 - (1 + s) ** -2.5)), 20)
    assert relc.loads(text).solve()["P"] == pytest.approx(float(1 - up) * nine_down(20), rel=1e-8, abs=0)


@pytest.mark.parametrize("rate", [1e-12, 1])
@pytest.mark.parametrize("t", [0, 1e-6, 9.999, 10, 10.001, 20.01, 1000])
def test_fixed_repair_around_its_kinks(marched, rate, t):
    check(marched(UNIT.format(rate=rate, law="det(10)")).at(t), 1 - fixed_repair_uptime(rate, 10, t))


@pytest.mark.parametrize(("rate", "t"), [(0.05, 30), (1e-9, 1e6), (0.5, 10)])
def test_a_standby_with_a_singular_density(marched, rate, t):
    found, rate = marched(STANDBY.format(rate=rate, law="gamma(shape=0.5, rate=0.25)")), number(rate)

    def repaired(s):
        return (1 + 4 * s) ** -0.5

    def failure(s):
        return (rate / (s + rate)) ** 2 * (1 - repaired(s + rate)) / (1 - rate / (s + rate) * repaired(s + rate)) / s

    def down(s):
        whole, alone, first = repaired(s), repaired(s + rate), rate / (s + rate)
        return first * ((1 - whole) / s - (1 - alone) / (s + rate)) / (1 - first * alone - whole + alone)

    check(found.survival(t), 1 - inverse(failure, t))
    check(found.at(t), inverse(down, t))
    check(found.up_to(t), inverse(lambda s: down(s) / s, t), t)


@pytest.mark.parametrize("t", [7, 1e4, 1e7])
def test_the_time_in_an_absorbing_state_once_settled(marched, t):
    text = "state 0\nstate 1: chosen\n0 -> 1 rate 1e-6\n0 -> 0 on g\nclock g ~ uniform(1, 3)\n"
    check(marched(text).up_to(t), t + mp.expm1(-number(1e-6) * t) * 10**6, t)


@pytest.mark.parametrize(
    ("law", "t", "survival"),
    [
        ("weibull(shape=0.7, scale=10)", 0, 1),
        ("weibull(shape=3, scale=10)", 30, math.exp(-27)),
        ("lognormal(mu=0, sigma=0.5)", math.exp(-3), 1 - mp.ncdf(-6)),
        ("det(10)", 9.999, 1),
        ("det(10)", 10, 0),
        ("mixture(0.5: det(0), 0.5: det(3))", 0, 0.5),
    ],
)
def test_a_single_life(marched, law, t, survival):
    found = marched(LIFE.format(law=law)).survival(t)
    assert found[:2] == pytest.approx((float(survival), float(1 - survival)), rel=1e-6, abs=0)
    assert found.error <= 1e-8 * min(found[:2])


@pytest.mark.parametrize(("t", "chosen"), [("1/3", 1), ("1", 0), ("4/3", 1), ("0.999", 1), ("10", 0)])
def test_a_cycle_of_thirds_is_continuous_from_the_right(marched, t, chosen):
    text = "state 0\nstate 1: chosen\n0 -> 1 on a\n1 -> 0 on b\nclock a ~ det(1/3)\nclock b ~ det(2/3)\n"
    assert relc.loads(text + f"measure P = probability(chosen, {t})").solve()["P"] == chosen


def test_fixed_times_that_share_no_unit(marched):
    text = "state 0\nstate 1: chosen\nstate 2: chosen\n0 -> 1 rate 0.1\n1 -> 2 on a\n2 -> 0 on b\n"
    text += "clock a ~ det(1)\nclock b ~ det(1.41421356)\n"
    check(marched(text).at(30), 1 - fixed_repair_uptime(0.1, 2.41421356, 30))


def test_racing_clocks(marched):
    text = """state 0\nstate 1: chosen\n0 -> 1 on life\n0 -> 0 on service restart life\n1 -> 0 rate 1
    clock life ~ weibull(shape=2.5, scale=100)\nclock service ~ det(50)\n"""
    check(marched(text).survival(2010), mp.exp(-40 * number(0.5) ** 2.5 - number(0.1) ** 2.5))


def test_it_takes_over_where_there_are_too_many_jumps_to_invert():
    curves = transient(INSPECTED.format(rate=0.1, every=1) + "\n")
    check(curves.at(1e6 + 0.5), -mp.expm1(-number(0.05)))
    assert used(curves) == {"marching"}


def test_a_march_that_never_settles_is_refused(marched):
    text = "state 0\nstate 1: chosen\n0 -> 1 on a\n1 -> 0 on b\nclock a ~ det(1)\nclock b ~ det(2)\n"
    with pytest.raises(NumericError, match=r"would take too long.*relc simulate"):
        marched(text, longest=0.1).at(1e7 + 0.5)


def test_held_clocks_are_refused(marched):
    with pytest.raises(NumericError, match="`marching` takes no clock that is held"):
        marched(INTERRUPTED.format(repair="det(4)", pause="exp(2)")).at(5)
