"""Clocks that start together and end one by one, and fixed times on a lattice, over time."""

from fractions import Fraction

import mpmath as mp
import pytest

import relc

pytestmark = pytest.mark.usefixtures("unsplit")

PARALLEL = """state 0\nstate 1\nstate 2\nstate 3: failed
0 -> 1 on a\n0 -> 2 on b\n1 -> 3 on b\n2 -> 3 on a\nclock a ~ {}\nclock b ~ {}\n"""
COLD_STANDBY = """state 0\nstate 1\nstate 2: failed
0 -> 1 on f\n1 -> 0 on g count repair\n1 -> 2 on f\n2 -> 1 on g count repair\nclock f ~ {}\nclock g ~ {}\n"""
ENDED = {
    "weibull(shape=2, scale=100)": lambda t: -mp.expm1(-((t / 100) ** 2)),
    "weibull(shape=0.5, scale=30)": lambda t: -mp.expm1(-mp.sqrt(t / 30)),
    "uniform(10, 210)": lambda t: min(1, max(0, (t - 10) / 200)),
    "mixture(0.25: det(20), 0.75: det(150))": lambda t: (t >= 20) / 4 + (t >= 150) * 0.75,
    "lomax(shape=0.5, scale=2)": lambda t: 1 - 1 / mp.sqrt(1 + t / 2),
}
WEIBULL, SINGULAR, UNIFORM, FIXED, HEAVY = ENDED


def solved(text, *measures):
    solution = relc.loads(text + "".join(f"measure M{k} = {measure}\n" for k, measure in enumerate(measures))).solve()
    assert not solution.warnings
    return list(dict(solution).values())


def close(values):
    return pytest.approx([float(value) for value in values], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("a", "b", "times"),
    [
        (WEIBULL, WEIBULL, [1e-4, 700]),
        (SINGULAR, SINGULAR, [1e-3, 150]),
        (UNIFORM, SINGULAR, [10, 10.01]),
        (FIXED, UNIFORM, [20]),
        (HEAVY, FIXED, [19, 1e4]),
    ],
)
def test_two_lives_side_by_side(a, b, times):
    with mp.workdps(50):
        failed = [ENDED[a](mp.mpf(t)) * ENDED[b](mp.mpf(t)) for t in times]
        expected = [side for chance in failed for side in (chance, 1 - chance)]
    measures = [measure for t in times for measure in (f"probability(failed, {t})", f"survival(failed, {t})")]
    assert solved(PARALLEL.format(a, b), *measures) == close(expected)


@pytest.mark.parametrize(("life", "t"), [(100, 400), (1e7, 3e7)])
def test_a_cold_standby_with_shocks_against_its_stages(life, t):
    shocks = "state 3\n1 -> 3 rate 0.3\n3 -> 1 rate 20\n3 -> 0 on g\n3 -> 2 on f\n"
    measures = f"1 - survival(failed, {t})", f"probability(failed, {t})", f"events(repair, {t})"
    text = COLD_STANDBY + shocks * (life == 100)
    stages = solved(text.format(f"erlang(3, mean={life})", "erlang(2, mean=30)"), *measures)
    nearly = f"gamma(shape=3.00000000001, mean={life})", "gamma(shape=2.00000000001, mean=30)"
    assert solved(text.format(*nearly), *measures) == close(stages)


def test_a_cold_standby_with_a_fixed_repair_at_its_kinks():
    """Until time 12 there is room for two lives, and the second must be under 5. Each has the density 1/10."""
    text = COLD_STANDBY.format("uniform(4, 14)", "det(5)")
    measures = "1 - survival(failed, 8)", "1 - survival(failed, 9)", "1 - survival(failed, 12)", "events(repair, 12)"
    assert solved(text, *measures) == close([0, 0.005, 0.035, 0.3])


def test_a_tie_that_does_no_harm():
    """Both clocks start at an exponential time, and end 3 later."""
    clocks = "clock a ~ det(3)\nclock b ~ det(3)\n"
    text = clocks + "state s\nstate 0\nstate 1: failed\ns -> 0 rate 1\n0 -> 1 on a\n0 -> 1 on b\n"
    assert solved(text, "survival(failed, 5)") == close([mp.exp(-2)])
    text = "state s\ns -> 0 rate 1\n" + PARALLEL.format("det(3)", "det(3)")
    assert solved(text, "survival(failed, 5)") == close([mp.exp(-2)])


def test_a_model_in_discrete_time():
    text = """clock tick ~ det(0.1)\nstate 0\nstate 1\nstate 2: failed
    0 -> 1 on tick prob 0.05\n0 -> 0 on tick prob 0.95
    1 -> 0 on tick prob 0.285\n1 -> 2 on tick prob 0.035\n1 -> 1 on tick prob 0.68\n2 -> 2 on tick\n"""
    with mp.workdps(40):
        step = mp.matrix([["0.95", "0.05"], ["0.285", "0.68"]])
        expected = [sum((step**ticks)[0, :]) for ticks in (2, 3, 50_000)]
    assert solved(text, "survival(failed, 0.29)", "survival(failed, 0.3)", "survival(failed, 5000)") == close(expected)


def test_rates_between_the_ticks_of_two_fixed_times():
    """A fault is found at the test every 6 hours, and its repair takes 4, after which the tests start again."""
    text = """clock test ~ det(6)\nclock repair ~ det(4)\nstate 0\nstate 1: failed\nstate 2: failed
    0 -> 1 rate 1e-20\n0 -> 0 on test\n1 -> 2 on test\n2 -> 0 on repair count repair\n"""
    down = Fraction(1, 10**20) * (10**6 * (18 + 24) - 24 + 3 * 6 + Fraction(9, 2))
    assert solved(text, "time_in(failed, 6000003)", "events(repair, 16)") == close([down, 12e-20])
