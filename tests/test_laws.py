import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from forcing import period_of
from mpmath import mp
from scipy import stats
from test_derive import pasted

import relc
from relc.compiler.point.values import Values
from relc.compiler.precise.evaluator import Precise
from relc.dsl.syntax import Name
from relc.runtime.errors import LawError, NumericError
from relc.runtime.laws import FAMILIES, Deterministic, Erlang, Gamma, Uniform, Weibull, make_law
from relc.runtime.periods.common_age import SubordinatedChain
from relc.runtime.periods.one_clock import period

STANDBY = """
param λ = 0.01
param a = 3
clock g ~ {law}
state 0
state 1
state 2: failed
0 -> 1 rate λ
1 -> 0 on g
1 -> 2 rate λ
2 -> 1 on g
measure T = mean_time_to(failed)
"""


@pytest.mark.parametrize(
    ("family", "arguments", "law", "mean"),
    [
        ("exp", {"mean": 4}, Erlang(1, 0.25), 4),
        ("det", {"time": 0}, Deterministic(0), 0),
        ("uniform", {"low": 2, "high": 2}, Deterministic(2), 2),
        ("uniform", {"low": 0, "high": 3}, Uniform(0, 3), 1.5),
        ("erlang", {"k": 500.0, "mean": 2}, Erlang(500, 250), 2),
        ("gamma", {"shape": 3, "scale": 2}, Erlang(3, 0.5), 6),
        ("gamma", {"shape": 65, "rate": 5}, Gamma(65, 5), 13),
        ("gamma", {"shape": 0.5, "mean": 2}, Gamma(0.5, 0.25), 2),
        ("weibull", {"shape": 1, "scale": 2}, Erlang(1, 0.5), 2),
        ("weibull", {"shape": 0.5, "mean": 6}, Weibull(0.5, 3), 6),
    ],
)
def test_the_simplest_record_is_chosen(family, arguments, law, mean):
    assert make_law(family, **arguments) == law
    assert law.mean == pytest.approx(mean, rel=1e-15)


def test_lognormal_from_its_mean_and_deviation():
    law = make_law("lognormal", mean=3, sd=1e-6)
    assert law.mean == pytest.approx(3, rel=1e-15)
    assert 3 * math.sqrt(math.expm1(law.sigma**2)) == pytest.approx(1e-6, rel=1e-14, abs=0)


def test_parameters_may_be_batches():
    law = make_law("weibull", shape=np.array([1, 2]), scale=2)
    np.testing.assert_allclose(law.mean, [2, math.sqrt(math.pi)], rtol=1e-15)
    np.testing.assert_allclose(make_law("erlang", k=np.array([1, 2]), rate=4).mean, [0.25, 0.5])


@pytest.mark.parametrize(
    ("family", "arguments", "blamed", "message"),
    [
        ("exp", {"rate": -1}, "rate", "the rate must be positive, but it is -1"),
        ("exp", {"rate": np.array([1, 0])}, "rate", "but it is 0"),
        ("exp", {"mean": math.nan}, "mean", "must be finite"),
        ("exp", {"mean": 1e-320}, "mean", "beyond the range"),
        ("exp", {"scale": 1}, "scale", "exp takes"),
        ("det", {"time": -2}, "time", "must not be negative"),
        ("uniform", {"low": 2, "high": 1}, "high", "must not be below"),
        ("erlang", {"k": 2.5, "rate": 1}, "k", "whole number"),
        ("weibull", {"shape": 1e-3, "scale": 1}, "shape", "beyond the range"),
        ("weibull", {"shape": 1e-3, "mean": 1}, "shape", "beyond the range"),
        ("lognormal", {"mu": 0, "sigma": 50}, "sigma", "beyond the range"),
    ],
)
def test_bad_values_are_blamed(family, arguments, blamed, message):
    with pytest.raises(LawError, match=message) as caught:
        make_law(family, **arguments)
    assert caught.value.argument == blamed


def test_mixtures():
    def make_mixture(weights, laws):
        return make_law("mixture", weights=weights, laws=laws)

    parts = (Erlang(1, 2.0), Deterministic(8.0))
    assert make_mixture((0.75, 0.25), parts).mean == 2.375
    assert make_mixture((1,), parts[:1]) == parts[0]
    with pytest.raises(LawError, match=r"they sum to 0\.9"):
        make_mixture((0.5, 0.4), parts)
    with pytest.raises(LawError, match="must not be negative"):
        make_mixture((1.5, -0.5), parts)


def law_of(text):
    return Values(relc.loads(STANDBY.format(law=text))._structure.model).law("g")


class Mixed:
    """scipy's frozen laws, mixed."""

    def __init__(self, *parts):
        self.parts = parts

    def __getattr__(self, name):
        return lambda *at: sum(weight * getattr(law, name)(*at) for weight, law in self.parts)


CONTRACT = {
    "exp(mean=4)": stats.expon(scale=4),
    "uniform(1, 3)": stats.uniform(1, 2),
    "erlang(3, rate=2)": stats.gamma(3, scale=0.5),
    "gamma(shape=0.4, mean=2)": stats.gamma(0.4, scale=5),
    "weibull(shape=2.5, coefficient=0.03125)": stats.weibull_min(2.5, scale=4),
    "lognormal(mu=0.5, sigma=0.7)": stats.lognorm(0.7, scale=math.exp(0.5)),
    "rayleigh(scale=2)": stats.rayleigh(scale=2),
    "rayleigh(mean=2)": stats.rayleigh(scale=2 / math.sqrt(math.pi / 2)),
    "lindley(0.25)": Mixed((0.2, stats.expon(scale=4)), (0.8, stats.gamma(2, scale=4))),
    "invgauss(mean=3, shape=2)": stats.invgauss(1.5, scale=2),
    "loglogistic(shape=3, scale=2)": stats.fisk(3, scale=2),
    "lomax(shape=2.5, scale=2)": stats.lomax(2.5, scale=2),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(0, 0, 5)": stats.triang(0, 0, 5),
    "shifted(0.1, weibull(shape=0.5, scale=2))": stats.weibull_min(0.5, 0.1, 2),
    "shifted(1, mixture(0.5: uniform(0, 1), 0.5: shifted(1, exp(1))))": Mixed(
        (0.5, stats.uniform(1, 1)), (0.5, stats.expon(2))
    ),
    "mixture(0.3: exp(1), 0.7: lomax(shape=4, scale=1))": Mixed((0.3, stats.expon()), (0.7, stats.lomax(4))),
    "law(survival=(1 + t + t^2/2)*exp(-t))": stats.gamma(3),
    "law(survival=1 - (1 - exp(-t/2))^3)": stats.exponweib(3, 1, scale=2),
    "law(survival=max(0, 1 - t/3)^0.5)": stats.beta(1, 0.5, scale=3),
    "law(survival=min(1, (2/t)^2.5))": stats.pareto(2.5, scale=2),
    "law(hazard=0.25/sqrt(t))": stats.weibull_min(0.5, scale=4),
    "law(hazard=0.05*exp(t/2))": stats.gompertz(0.1, scale=2),
    "law(hazard=2/(4 - t))": stats.triang(0, 0, 4),
    "law(hazard=max(0, t - 1))": stats.rayleigh(1),
}


def test_the_contract_covers_the_registry():
    assert {text.split("(")[0] for text in CONTRACT} | {"det"} == set(FAMILIES)


@pytest.mark.parametrize("text", CONTRACT)
def test_each_law_agrees_with_scipy(text):
    law, reference = law_of(text), CONTRACT[text]
    chances = np.array([1e-5, 0.1, 0.45, 0.9, 1 - 1e-3])
    times = law.quantile(chances)
    np.testing.assert_allclose(reference.cdf(times), chances, rtol=1e-7)
    for ours, theirs in (("density", "pdf"), ("survival", "sf"), ("cdf", "cdf")):
        np.testing.assert_allclose(getattr(law, ours)(times), getattr(reference, theirs)(times), rtol=1e-9)
    np.testing.assert_allclose(law.hazard(times), reference.pdf(times) / reference.sf(times), rtol=1e-9)
    assert law.mean == pytest.approx(reference.mean(), rel=1e-8)
    assert law.moment(1) == pytest.approx(law.mean, rel=1e-12)
    assert law.moment(2) == pytest.approx(reference.moment(2), rel=1e-7)
    assert stats.kstest(law.sample(np.random.default_rng(1), 4000), reference.cdf).pvalue > 1e-3
    assert law.survival(-1.0) == 1
    assert law.survival(1e200) < 1e-300
    assert pickle.loads(pickle.dumps(law)) in {law}


# Each law with its transform, worked out by hand.
TRANSFORMS = {
    "invgauss(mean=a, shape=2)": lambda s: mp.exp(2 * (1 - mp.sqrt(1 + 9 * s)) / 3),
    "lindley(a)": lambda s: 9 * (s + 4) / (4 * (s + 3) ** 2),
    "triangular(0, a, 2*a)": lambda s: (mp.expm1(-3 * s) / (3 * s)) ** 2,
    "shifted(a, exp(2))": lambda s: mp.exp(-3 * s) * 2 / (2 + s),
    "lomax(shape=a/2, scale=1)": lambda s: 1.5 * mp.exp(s) * mp.expint(2.5, s),
    "law(survival=(1 + t/a + (t/a)^2/2)*exp(-t/a))": lambda s: (1 + 3 * s) ** -3,
    "law(survival=max(0, 1 - t/a))": lambda s: -mp.expm1(-3 * s) / (3 * s),
}


@pytest.mark.parametrize("text", TRANSFORMS)
def test_every_back_end_keeps_its_digits_however_rare_the_failure(text):
    model, rates = relc.loads(STANDBY.format(law=text)), [1e-9, 5.0]
    compiled = model.compile("T").solve(λ=rates, a=[3, 3])["T"]
    for rate, batched in zip(rates, compiled, strict=True):
        with mp.workdps(50):
            s = mp.mpf(repr(rate))
            expected = float((1 + 1 / (1 - TRANSFORMS[text](s))) / s)
        assert model.solve(λ=rate)["T"] == pytest.approx(expected, rel=1e-12)
        assert batched == pytest.approx(expected, rel=1e-12)
    assert Precise(model._structure, {"λ": Fraction(5)}, 20).evaluate(Name("T")) == pytest.approx(expected, rel=1e-14)


def test_a_formula_that_cancels_keeps_its_small_chances():
    law = law_of("law(survival=(1 + t/1e6 + (t/1e6)^2/2)*exp(-t/1e6))")
    assert law.cdf(1e-3) == pytest.approx(stats.gamma(3).cdf(1e-9), rel=1e-12, abs=0)
    assert law.moment(0, 1.0) == pytest.approx((1 + 1e6) ** -3, rel=1e-12, abs=0)
    assert law_of("law(survival=1 - (1 - exp(-t))^2)").survival(80.0) == pytest.approx(2 * math.exp(-80), 1e-12, 0)


def test_a_narrow_peak_in_a_hazard_is_found():
    law = law_of("law(hazard=0.1 + 500*exp(-((t - 5)/0.001)^2))")
    assert law.survival(6.0) == pytest.approx(math.exp(-0.6 - math.sqrt(math.pi) / 2), rel=1e-12)


def test_a_moving_kink_is_followed_to_many_digits():
    structure = relc.loads(STANDBY.format(law="law(survival=exp(-max(0, t - a)))") + "measure M = mean(g)")._structure
    step = Fraction(1, 10**20)
    low, high = (Precise(structure, {"a": 3 + change}, 40).evaluate(Name("M")) for change in (0, step))
    assert (high - low) / step == pytest.approx(1, rel=1e-14)


RACE = SubordinatedChain([(0, 1)], {}, [0.0])


def test_laws_with_singular_densities_race():
    """Both hazards are multiples of one function, so the winner is chosen in their ratio."""
    laws = [
        law_of("shifted(0.1, weibull(shape=0.5, coefficient=1))"),
        law_of("law(survival=exp(-3*sqrt(max(0, t - 0.1))))"),
    ]
    np.testing.assert_allclose(period_of(laws, RACE, [0]).ravel(), [0.25, 0.75, 0.1 + 2 / 16], rtol=1e-12)


def test_two_infinite_means_may_race_to_a_finite_one():
    laws = [law_of("lomax(shape=0.75, scale=2)"), law_of("law(hazard=0.75/(2 + t))")]
    assert [law.mean for law in laws] == [math.inf, math.inf]
    assert period_of(laws, RACE, [0])[-1] == pytest.approx(4, rel=1e-12)
    with pytest.raises(NumericError, match="infinite mean"):
        period_of([law_of("lomax(shape=0.25, scale=2)"), laws[0]], RACE, [0])


@pytest.mark.parametrize("text", ["lomax(shape=1.01, scale=1)", "law(survival=(1 + t)^-1.01)"])
def test_a_barely_finite_mean_is_whole(text):
    assert period(law_of(text), np.zeros((1, 1)), np.zeros(1), [0])[1] == pytest.approx(100, rel=1e-11)


def test_means_are_exact_where_they_are_rational():
    law = "shifted(0.1, mixture(0.5: lindley(1), 0.25: triangular(0, 0.1, 0.2), 0.25: lomax(shape=11, scale=1)))"
    assert relc.loads(STANDBY.format(law=law) + "measure M = mean(g) - 0.9").solve()["M"] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("law(survival=exp(-t)*(1 + 2*t))", "the survival rises at t = 0.[0-4]"),
        ("law(survival=0.9*exp(-t))", "at t = 0 it is 0.9"),
        ("law(survival=0.3 + 0.7*exp(-t))", "never falls to 0: it is still 0.3"),
        ("law(survival=(1 - t/10)^2)", "is 0 at t = 10 and rises again"),
        ("law(hazard=1 - t)", "negative at t = 1"),
        ("law(hazard=exp(-t))", "it is still 0.3679"),
        ("law(hazard=1/t)", "infinite just after t = 0"),
        ("law(hazard=sqrt(3 - t))", "no value at t = 3"),
        ("law(hazard=Gamma(t))", "but not to `t`"),
        ("law(exp(-t))", "needs this argument named"),
        ("triangular(1, 5, 4)", "must not be below the mode"),
        ("shifted(-1, exp(1))", "delay must not be negative"),
        ("shifted(1, 2)", "expected a law"),
    ],
)
def test_what_is_no_law_is_refused(text, message):
    with pytest.raises(relc.RelcError, match=message):
        relc.loads(STANDBY.format(law=text)).solve()


def test_a_compiled_module_holds_only_its_own_laws():
    source = relc.loads(STANDBY.format(law="invgauss(mean=a, shape=2)")).compile().source
    assert "class InverseGaussian" in source
    assert not any(word in source for word in ("class Weibull", "class FormulaLaw", "import scipy", "from scipy"))


@pytest.mark.parametrize("text", list(TRANSFORMS)[:4])
def test_derive_puts_transforms_in(text):
    model = STANDBY.format(law=text)
    expected = float((1 + 1 / (1 - TRANSFORMS[text](mp.mpf(0.5)))) / 0.5)
    # Solved with another law, the formula can be right only if it has the first one written out.
    values, _ = pasted(model, True, {}, settings=["λ=0.5"], clocks=["g ~ det(1)"])
    assert values["T"] == pytest.approx(expected, rel=1e-12)
