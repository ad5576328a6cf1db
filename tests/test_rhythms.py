"""Narrow lives beside short periods. The references are sums over the periods, by renewal and reward."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from test_ages import assert_supported

import relc


def lognormal(mean, sd):
    spread = np.log1p((sd / mean) ** 2)
    return f"lognormal(mean={mean}, sd={sd})", stats.lognorm(spread**0.5, scale=mean * np.exp(-spread / 2))


LIFE_LIMITED = "shifted(20000, weibull(shape=2, scale=100))", stats.weibull_min(2, 20000, 100)
HIDDEN = """
clock life ~ {}
clock c ~ {}
state ok: up
state hidden: failed
ok -> hidden on life
measure U = fraction(failed)
"""


@pytest.mark.parametrize(
    ("life", "period"), [(lognormal(40000, 200), 730), (lognormal(40000, 20), 730), (LIFE_LIMITED, 168)]
)
def test_a_life_that_begins_with_a_period(life, period):
    text, law = life
    cycle = period * law.sf(period * np.arange(1000)).sum()
    found = relc.loads(HIDDEN.format(text, f"det({period})") + "ok -> ok on c\nhidden -> ok on c").solve()
    assert_supported(found, {"U": 1 - law.mean() / cycle})


def test_a_life_that_is_held_during_tests():
    text, law = LIFE_LIMITED
    moves = "state test hold life\nstate repair\nok -> test on c\ntest -> ok rate 1\n"
    moves += "hidden -> repair on c\nrepair -> ok rate 0.1"
    periods = law.sf(168 * np.arange(1000)).sum()
    expected = (168 * periods - law.mean()) / (168 * periods + (periods - 1) + 10)
    assert_supported(relc.loads(HIDDEN.format(text, "det(168)") + moves).solve(), {"U": expected})


def test_tests_by_the_calendar_keep_their_phase_through_a_repair():
    text, law = lognormal(8000, 150)
    moves = "state repair\nok -> ok on c\nhidden -> repair on c\nrepair -> repair on c\nrepair -> ok rate 0.02"
    ends = 730 * np.arange(40)
    cycle = 730 * quad(lambda r: 0.02 * np.exp(-0.02 * r) * law.sf(ends - r).sum(), 0, 2500, epsrel=1e-12)[0]
    found = relc.loads(HIDDEN.format(text, "det(730)") + moves).solve()
    assert_supported(found, {"U": 1 - (8000 + 50) / cycle}, rel=1e-3)


def test_a_period_that_is_nearly_fixed():
    """The sum of k periods is a gamma law too."""
    text, law = lognormal(8000, 100)
    ages = np.linspace(7000, 9000, 2001)
    before = sum(stats.gamma(2500 * k, scale=730 / 2500).cdf(ages) for k in range(1, 20))
    cycle = 730 * (1 + np.trapezoid(law.pdf(ages) * before, ages))
    found = relc.loads(HIDDEN.format(text, "gamma(shape=2500, mean=730)") + "ok -> ok on c\nhidden -> ok on c").solve()
    assert_supported(found, {"U": 1 - 8000 / cycle}, rel=0.02)


FIRST_INSTANT = """
for k in 1..3: clock life[k] ~ weibull(shape=1 + k/2, scale=9000)
for k in 1..3: var x[k]: 0..1
for k in 1..3: when x[k] == 0 -> x[k] = 1 on life[k]
measure Q = 1 - survival(x1 + x2*x3 > 0, 1e-5)
"""


def test_the_first_instant_has_its_digits():
    assert_supported(relc.loads(FIRST_INSTANT).solve(), {"Q": (1e-5 / 9000) ** 1.5})


def test_a_result_that_is_mostly_error_is_refused():
    text = HIDDEN.format("weibull(shape=2, scale=9)", "uniform(1, 2)") + "ok -> ok on c\nhidden -> ok on c\n"
    value = relc.loads(text).solve()["U"]
    with pytest.raises(relc.RelcError, match="`gap` is only known to lie between -"):
        relc.loads(f"{text}measure gap = U - {value!r}").solve()
