"""Rewards by state and by move, over time, in each method."""

import mpmath as mp
import numpy as np
import pytest
from forcing import choice, engine_of
from test_transient import INSPECTED, UNIT, check, digits, inverse, number  # noqa: F401

import relc
from relc.runtime.process.process import RATE


@pytest.fixture(params=[None, "inversion", "marching"])
def method(request):
    return request.param


def rewarded(method, text, by_state=None, on_clock=0.0, on_rate=0.0):
    process = (engine := engine_of(text, choice(method))).space.process
    moves = np.where(process.clock == RATE, on_rate, on_clock) if on_clock or on_rate else None
    return engine.transient(np.array(by_state or [0.0] * process.size, dtype=float), moves, None)


def cycles(rate, t, ended):
    """The mean number of failures, or of repairs ended, with a fixed repair time of 10."""
    times = [number(t) - 10 * (n - 1 + ended) for n in range(1, int(t / 10) + 2)]
    return mp.fsum(mp.gammainc(n, 0, rate * x, regularized=True) for n, x in enumerate(times, 1) if x > 0)


@pytest.mark.parametrize(("rate", "t"), [(0.05, 0), (0.05, 5), (0.05, 10), (1e-12, 20), (0.05, 95)])
def test_failures_and_fixed_repairs(method, rate, t):
    text = UNIT.format(rate=rate, law="det(10)")
    check(rewarded(method, text, on_rate=3).up_to(t), 3 * cycles(number(rate), t, False), mp.inf)
    check(rewarded(method, text, on_clock=70).up_to(t), 70 * cycles(number(rate), t, True), mp.inf)


@pytest.mark.parametrize(("t", "count"), [(0.09, 0), (0.1, 1), (0.3, 3), (0.35, 3), (100, 1000)])
def test_an_event_at_the_very_end_counts(method, t, count):
    check(rewarded(method, INSPECTED.format(rate=0.1, every=0.1), on_clock=1).up_to(t), count, mp.inf)


def test_a_fixed_time_beside_a_spread_one(method):
    """The renewals of a life that is 2 or else uniform on (2, 6): by time 4, one in 3/4 of runs and two in 1/4."""
    text = "state 0: chosen\n0 -> 0 on g\nclock g ~ mixture(0.5: det(2), 0.5: uniform(2, 6))\n"
    check(rewarded(method, text, on_clock=1).up_to(2), 0.5, mp.inf)
    check(rewarded(method, text, on_clock=1).up_to(4), 1, mp.inf)


def test_the_ends_of_a_held_clock_against_its_stages():
    text = """state 0\nstate 1\nstate 2 hold g: chosen\n0 -> 1 rate 0.5\n1 -> 0 on g count repair\n1 -> 2 rate 0.3
    2 -> 1 on h count pause\nclock g ~ gamma(shape={0}, mean=2)\nclock h ~ gamma(shape={0}, mean=1)
    measure repairs = events(repair, 9)\nmeasure pauses = events(pause, 9)"""
    stages, inverted = (dict(relc.loads(text.format(shape)).solve()) for shape in (2, 2.00000000001))
    assert inverted == pytest.approx(stages, rel=1e-9)


def test_costs_by_state_and_by_move_together(method):
    def repaired(s):
        return (1 + 4 * s) ** -2.5

    def failures(s):
        return 1 / (1 + 8 * s - repaired(s))

    def rate_of_cost(s):
        down = failures(s) * (1 - repaired(s)) / s
        return 5 * (1 / s - down) + 900 * down

    text = UNIT.format(rate=0.125, law="gamma(shape=2.5, rate=0.25)")
    check(rewarded(method, text, [5, 900]).at(30), inverse(rate_of_cost, 30), mp.inf)
    total = inverse(lambda s: (rate_of_cost(s) + failures(s) * (2 + 40 * repaired(s))) / s, 30)
    check(rewarded(method, text, [5, 900], on_clock=40, on_rate=2).up_to(30), total, mp.inf)


@pytest.mark.parametrize("by_state", [[0, 1e-30], [0.25, 0.75], [3, 0], [0, 0]])
def test_a_markov_chain(by_state):
    found = rewarded(None, "state 0\nstate 1: chosen\n0 -> 1 rate 1\n1 -> 0 rate 3\n", by_state).at(0.5)
    down = (1 - mp.exp(-2)) / 4
    check(found, by_state[0] * (1 - down) + by_state[1] * down, 1 if max(by_state) <= 1 else mp.inf)
