"""Clocks of different ages, against renewal theory, insensitivity and chains of stages."""

import math
import random

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import gammainc
from test_engine import close

import relc

pytestmark = pytest.mark.usefixtures("unsplit")


def assert_supported(found, expected, rel=1e-6):
    """Each value is within its own estimate of the truth, and that estimate is small."""
    for name, value in expected.items():
        assert abs(found[name] - value) <= found.errors[name] + 2e-11 * value, name
        assert found.errors[name] <= rel * value, name


BLOCK = """
clock life ~ {}
clock plan ~ det({})
state run: up
run -> run on life count failure
run -> run on plan restart life count planned
measure F = frequency(failure)
"""


def weibull_renewals(shape, t):
    """The power series of Smith and Leadbetter (1963), for a scale of 1."""
    moments, terms = [math.gamma(k * shape + 1) / math.factorial(k) for k in range(40)], [0.0]
    for k in range(1, 40):
        terms.append(moments[k] - sum(moments[j] * terms[k - j] for j in range(1, k)))
    return sum((-1) ** (k - 1) * terms[k] * t ** (k * shape) / math.gamma(k * shape + 1) for k in range(1, 40))


@pytest.mark.parametrize(
    ("law", "interval", "renewals"),
    [
        ("weibull(shape=0.5, scale=1)", 2, weibull_renewals(0.5, 2)),
        ("gamma(shape=7.5, rate=1)", 20, gammainc(7.5 * np.arange(1, 30), 20).sum()),
        ("uniform(0, 1)", 1, math.e - 1),
        ("det(1/12)", 0.99, 11),
        ("mixture(0.5: det(2), 0.5: det(3))", 4.5, 1.25),
    ],
)
def test_block_replacement_gives_the_renewal_function(law, interval, renewals):
    assert_supported(relc.loads(BLOCK.format(law, interval)).solve(), {"F": renewals / interval})


def test_block_against_age_replacement(spec):
    model = relc.load(spec("block_replacement"))
    assert_supported(model.solve(), {"C": (5000 * weibull_renewals(2.5, 0.5) + 1000) / 500})
    spared, cycle = math.exp(-(0.5**2.5)), quad(lambda t: math.exp(-((t / 1000) ** 2.5)), 0, 500)[0]
    assert model.solve(by_age=1)["C"] == close((5000 * (1 - spared) + 1000 * spared) / cycle)


def test_a_replacement_on_the_very_date_is_counted():
    text = BLOCK.format("weibull(shape=2.5, scale=1000)", 500)
    found = relc.loads(text + "measure N = events(failure, 1200)\nmeasure P = events(planned, 1500)").solve("N", "P")
    assert_supported(found, {"N": 2 * weibull_renewals(2.5, 0.5) + weibull_renewals(2.5, 0.2), "P": 3})


def test_a_proof_tested_safety_function(spec):
    # From test to test: a repair of 8 hours, and then the wait. The states are in the model's order.
    rate, rates = 2e-6, np.zeros((12, 12))
    rates[0, 1], rates[0, 2], rates[1, 2], rates[3, 4] = 1.9 * rate, 0.05 * rate, rate, rate
    rates -= np.diag(rates.sum(axis=1))
    rates[:6, 6:] = np.eye(6)
    (mend, mending), (wait, waiting) = (np.hsplit(expm(rates * t)[:6], 2) for t in (8, 8752))
    fixed, tested = np.eye(6)[[0, 1, 2, 0, 1, 0]], np.eye(6)[[0, 3, 5, 3, 5, 5]]
    after_test = np.linalg.matrix_power(mend @ fixed @ wait @ tested, 50)[0]
    time = after_test @ (mending + mend @ fixed @ waiting)
    found = relc.load(spec("safety_1oo2")).solve()
    assert_supported(found, {"PFD": time[[2, 4, 5]].sum() / 8760}, rel=1e-9)
    assert found["PFD"] == close(found["textbook"], rel=0.01)


def units(*laws):
    """They share one repairer equally, so the long run depends on their mean lives alone."""
    down = " + ".join(f"x{k}" for k in range(len(laws)))
    lines = [f"measure U = fraction({down} == {len(laws)})"]
    for k, law in enumerate(laws):
        lines += [f"clock life{k} ~ {law}", f"var x{k}: 0..1", f"when x{k} == 0 -> x{k} = 1 on life{k}"]
        lines += [f"when x{k} == 1 -> x{k} = 0 rate 0.05/({down})"]
    return "\n".join(lines)


def test_three_ages():
    text = units("weibull(shape=2, mean=100)", "uniform(0, 200)", "gamma(shape=1.5, mean=100)")
    assert_supported(relc.loads(text).solve(), {"U": 3 / 118})


def test_four_ages_are_refused():
    with pytest.raises(relc.RelcError, match=r"(?s)`life0`.*at most 3 ages.*restart.*relc simulate"):
        relc.loads(units(*["weibull(shape=2, mean=100)"] * 4)).solve()


def tangle(seed):
    """Two gamma clocks of a whole shape, that run, are held and restart at random."""
    rng = random.Random(seed)
    lines = [f"clock {c} ~ gamma(shape={rng.choice([2, 3])} + nudge, mean={rng.choice([3, 20, 1500])})" for c in "ab"]
    lines += ["param nudge = 0", "state 0", "state 1", "state 2 hold a", "state 3: failed", "0 -> 0 on a count first"]
    lines += [f"{s} -> {(s + 1) % 4} rate {rng.choice([1e-6, 0.01, 0.3]) if s < 3 else 0.1}" for s in range(4)]
    lines += [f"{s} -> {rng.randrange(s + 2)} on {c}" for s, c in [(0, "b"), (1, "a"), (1, "b"), (2, "b")]]
    lines += ["1 -> 1 rate 0.05 restart b", "measure U = fraction(failed)", "measure T = mean_time_to(failed)"]
    return "\n".join([*lines, "measure F = frequency(first)", "measure P = probability(failed, 30)"])


@pytest.mark.parametrize("seed", range(2))
def test_estimates_cover_the_error(seed):
    model, names = relc.loads(tangle(seed)), ["U", "T", "F", "P"][: 4 if seed == 0 else 3]
    exact, found = model.solve(*names), model.solve(*names, nudge=1e-13)
    assert ("supplementary" in exact.method, "supplementary" in found.method) == (False, True)
    assert_supported(found, dict(exact))


TESTS = """
clock part ~ det(1/12)
clock full ~ det(1)
var a: 0..1
var b: 0..1
when a == 0 -> a = 1 rate 0.3
when b == 0 -> b = 1 rate 0.2
when a >= 0 -> a = 0 on part count partial
when a >= 0 -> a = 0, b = 0 on full {}
measure B = fraction(b == 1)
measure A = fraction(a == 1)
measure N = frequency(partial)
"""


def test_calendars_that_keep_step():
    expected = {"A": 1 + math.expm1(-0.025) / 0.025, "B": 1 + math.expm1(-0.2) / 0.2, "N": 12}
    assert dict(relc.loads(TESTS.format("")).solve()) == close(expected)


def test_a_tie_is_an_error_only_for_what_its_order_changes():
    model = relc.loads(TESTS.format("restart part") + "measure M = events(partial, 3)")
    assert model.solve("B")["B"] == close(1 + math.expm1(-0.2) / 0.2)
    for name in "NM":
        with pytest.raises(relc.RelcError, match="`part` and `full` can end at the same instant"):
            model.solve(name)


def test_calendars_with_a_random_offset_are_refused():
    text = """
        clock a ~ det(10)
        clock b ~ det(10)
        state first
        state x: up
        state y
        first -> first on a
        first -> x rate 0.1
        x -> y on a
        x -> x on b
        y -> y on a
        y -> x on b
        measure A = fraction(up)
    """
    with pytest.raises(relc.RelcError, match="offset is random and never changes"):
        relc.loads(text).solve()


def test_a_target_that_cannot_be_reached_gives_no_large_number():
    text = """
        clock short ~ det(3)
        clock long ~ det(5)
        state idle
        state one
        state both
        state lost: failed
        idle -> one rate 1
        one -> idle on short
        one -> both rate 1
        both -> idle on short
        both -> lost on long
        measure T = mean_time_to(failed)
    """
    with pytest.raises(relc.RelcError, match="does not settle"):
        relc.loads(text).solve()
