"""Fits, held to published results, closed forms and scipy.stats."""

import json
import math
from importlib.resources import files

import numpy as np
import pytest
from scipy import optimize, stats

import relc
from relc.runtime.fitting.lifetimes import Lifetimes
from relc.runtime.fitting.likelihood import fittable_families
from relc.runtime.fitting.maximum import Fit
from relc.runtime.fitting.nonparametric import turnbull

FANS = files("relc.specs") / "fan_lives.csv"
COLUMNS = {"time": "Hours", "event": "Failed", "count": "Fans"}
TWINS = {
    "exp": lambda rate: stats.expon(scale=1 / rate),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    "invgauss": lambda mean, shape: stats.invgauss(mean / shape, scale=shape),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "lomax": lambda shape, scale: stats.lomax(shape, scale=scale),
    "rayleigh": lambda scale: stats.rayleigh(scale=scale),
}


def test_nelsons_fans(cli):
    status, out, _ = cli("fit", FANS, "--time", "Hours", "--event", "Failed", "--count", "Fans", "--json")
    found = json.loads(out)
    fits = {fit["law"]: fit for fit in found["fits"]}
    assert (status, found["failures"], found["censored"]) == (0, 12, 58)
    assert fits["weibull"]["parameters"] == pytest.approx({"shape": 1.0584, "scale": 26297}, rel=5e-5)
    assert fits["exp"]["parameters"]["rate"] == pytest.approx(12 / 344440, rel=1e-9)
    assert list(fits)[:2] == ["exp", "lognormal"]
    assert fits["lomax"]["intervals"]["shape"][1] == "inf"  # the exponential law is its limit, and fits as well
    assert "did not converge" in found["unfitted"]["invgauss"]
    assert {*fits, *found["unfitted"]} == set(fittable_families()) >= {*TWINS, "lindley"}


@pytest.mark.parametrize("family", TWINS)
def test_each_fit_is_the_maximum_of_scipys_likelihood(family):
    lives = 1e4 * np.random.default_rng(2).lognormal(0, 1.3, 60)
    ended = lives < 4e4
    fit = Fit(family, Lifetimes(np.minimum(lives, 4e4), ended, np.ones(60)))

    def loglik(values):
        law = TWINS[family](*values)
        return law.logpdf(lives[ended]).sum() + (~ended).sum() * law.logsf(4e4)

    best = np.array(list(fit.parameters.values()))
    assert fit.loglik == pytest.approx(loglik(best), abs=1e-9)
    assert all(loglik(best * (1 + sign * step)) < fit.loglik for step in 1e-5 * np.eye(len(best)) for sign in (1, -1))


def test_lindleys_closed_form():
    theta = relc.fit({"T": [1, 2, 6]}, time="T", law="lindley")[0].parameters["theta"]
    assert theta == pytest.approx((-2 + math.sqrt(4 + 24)) / 6, rel=1e-8)


def test_profile_intervals_of_a_normal_sample():
    logs = np.array([0.3, 1.1, 1.4, 2.0, 3.2])
    found = relc.fit({"T": np.exp(logs)}, time="T", law="lognormal", level=0.9)[0].intervals
    drop = stats.chi2(1).ppf(0.9) / len(logs)
    assert found["mu"] == pytest.approx(
        logs.mean() + logs.std() * math.sqrt(math.expm1(drop)) * np.array([-1, 1]), rel=1e-5
    )
    ratios = [optimize.brentq(lambda r: 2 * math.log(r) + r**-2 - 1 - drop, *ends) for ends in ((0.1, 1), (1, 9))]
    assert found["sigma"] == pytest.approx(logs.std() * np.array(ratios), rel=1e-5)


def test_many_times_are_summarised_without_loss():
    logs = np.append(np.random.default_rng(3).normal(5, 0.01, 20_000), 9)
    fit = Fit("lognormal", Lifetimes(np.exp(logs), logs > 0, np.ones(len(logs))))
    assert fit.parameters == pytest.approx({"mu": logs.mean(), "sigma": logs.std()}, rel=1e-8)


def test_kaplan_meier_with_ties():
    data = Lifetimes(np.array([1.0, 2, 2, 3, 4]), np.array([1, 1, 0, 0, 1], bool), np.array([1.0, 2, 1, 1, 1]))
    assert turnbull(data).survival == pytest.approx([5 / 6, 5 / 6 * 3 / 5, 0])


def test_too_few_failures():
    with pytest.raises(relc.RelcError, match=r"too few failures(.|\n)*observed\(events=0, time=30\)"):
        relc.fit({"T": [10, 20], "E": [0, 0]}, time="T", event="E")
    fits = relc.fit({"T": [10, 10, 20], "E": [1, 1, 0]}, time="T", event="E", law=["exp", "weibull"])
    assert "too few failures" in fits.unfitted["weibull"] and "only 2 failures" in fits.warnings[0].message
    with pytest.raises(relc.RelcError, match="`uniform` cannot be fitted"):
        relc.fit(FANS, law="uniform", **COLUMNS)


def test_the_printed_lines_can_be_pasted(cli, tmp_path):
    cli("example", "fan_lives", "-o", "f.csv")
    out = cli("fit", "f.csv", *(f"--{k}={v}" for k, v in COLUMNS.items()), "--law", "weibull", "-o", "p.svg").out
    lines = [line for line in out.splitlines() if line.startswith("clock")]
    means = [relc.loads(f"{line}\nstate 0\n0 -> 0 on g\nmeasure m = mean(g)").solve()["m"] for line in lines]
    assert means == pytest.approx([26297 * math.gamma(1 + 1 / 1.0584)] * 2, rel=5e-5)
    assert (tmp_path / "p.svg").read_text().count("<svg") == 1
