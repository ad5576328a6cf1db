"""Late entry, intervals and fixed parameters, held to lifelines 0.30.3 (whose values are kept here) and to scipy."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import relc
from relc.render.tables import Table
from relc.reporting.records import record_blocks
from relc.runtime.fitting.lifetimes import Lifetimes
from relc.runtime.fitting.maximum import Fit, NoFit
from relc.runtime.fitting.nonparametric import turnbull
from relc.runtime.fitting.posterior import Posterior

ENDS = np.array([0.025, 0.975])
FLEET = {"time": "Age", "event": "Failed", "entry": "Entry"}
INSPECTED = {"low": "Good", "high": "Bad"}


def fleet(size=80):
    """Units watched for 30 years, most of them already old."""
    rng = np.random.default_rng(5)
    life, entry = 60 * rng.weibull(3, 3 * size), rng.uniform(0, 50, 3 * size) * (rng.random(3 * size) < 0.8)
    life, entry = life[life > entry][:size], entry[life > entry][:size]
    return {"Entry": entry, "Age": np.minimum(life, entry + 30), "Failed": life < entry + 30}


def inspected(size=60, decimals=0):
    """Units that are each inspected five times, at ages of their own."""
    rng = np.random.default_rng(6)
    life, visits = 60 * rng.weibull(3, (size, 1)), np.cumsum(rng.uniform(5, 25, (size, 5)), axis=1).round(decimals)
    good, bad = np.where(visits < life, visits, 0), np.where(visits >= life, visits, math.inf)
    return {"Good": good.max(axis=1), "Bad": bad.min(axis=1)}


def lifetimes(columns):
    if "Age" in columns:
        return Lifetimes(columns["Age"], columns["Failed"], np.ones(len(columns["Age"])), entries=columns["Entry"])
    return Lifetimes(columns["Good"], columns["Bad"] < math.inf, np.ones(len(columns["Bad"])), columns["Bad"])


def scipys_loglik(columns, shape, scale):
    law = stats.weibull_min(np.asarray(shape)[..., None], scale=np.asarray(scale)[..., None])
    if "Age" in columns:
        ends = np.where(columns["Failed"], law.logpdf(columns["Age"]), law.logsf(columns["Age"]))
        return (ends - law.logsf(columns["Entry"])).sum(axis=-1)
    return np.log(law.sf(columns["Good"]) - law.sf(columns["Bad"])).sum(axis=-1)


@pytest.mark.parametrize(
    ("records", "options", "law", "parameters", "loglik"),
    [
        (fleet, FLEET, "weibull", [2.5755586, 60.088321], -157.0527949),
        (fleet, FLEET, "lognormal", [3.9224459, 0.6038152], -161.4520054),
        (fleet, FLEET, "loglogistic", [3.2738627, 51.557415], -158.5906449),
        (inspected, INSPECTED, "weibull", [2.9937702, 58.228835], -88.0299248),
        (inspected, INSPECTED, "lognormal", [3.8883964, 0.4286617], -90.6952142),
        (inspected, INSPECTED, "loglogistic", [4.0422156, 50.005308], -90.5300068),
    ],
)
def test_the_fits_of_lifelines(records, options, law, parameters, loglik):
    (found,) = relc.fit(records(), law=law, **options)
    assert list(found.parameters.values()) == pytest.approx(parameters, rel=5e-5)
    assert found.loglik == pytest.approx(loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("records", "ages", "survival"),
    [
        (fleet, [20, 40, 60, 70], [0.9583333, 0.7596474, 0.4102942, 0.2499638]),
        (inspected, [30.5, 45.5, 60.5, 75.5], [0.9091508, 0.6120680, 0.3411901, 0.2121933]),
    ],
)
def test_the_survival_of_lifelines(records, ages, survival):
    steps = turnbull(lifetimes(records()))
    assert steps.survival[np.searchsorted(steps.highs, ages) - 1] == pytest.approx(survival, abs=2e-6)


def test_no_survival_is_likelier_than_turnbulls_with_late_entry():
    entries, lows, highs = np.array(
        [[0, 0, 0, 0, 2, 2, 3, 1, 4], [0, 1, 3, 6, 2, 4, 3, 5, 6], [3, 4, 5, 9, 5, 6, 4, 9, 9]]
    )

    def loglik(survival):
        """Given at the ages from 0 to 9."""
        return np.log((survival[lows] - survival[highs] * (highs < 9)) / survival[entries]).sum()

    best = optimize.minimize(lambda x: -loglik(np.exp(-np.cumsum([0, *x]))), np.full(9, 0.2), bounds=[(1e-9, 5)] * 9)
    steps = turnbull(Lifetimes(lows * 1.0, highs < 9, np.ones(9), highs * 1.0, entries * 1.0))
    found = np.append(1, steps.survival)[np.searchsorted(steps.highs, range(10), "right")]
    assert loglik(found) == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize(("records", "options"), [(fleet, FLEET), (inspected, INSPECTED)])
def test_intervals_and_posteriors_follow_scipys_likelihood(records, options):
    columns = records()
    (found,) = relc.fit(columns, law="weibull", **options)
    for shape in found.intervals["shape"]:
        best = optimize.minimize_scalar(lambda x, k=shape: -scipys_loglik(columns, k, x), bounds=(40, 80))
        assert 2 * (found.loglik + best.fun) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-4)
    shapes, scales = np.geomspace(1, 6, 120), np.geomspace(35, 110, 120)
    density = np.exp(scipys_loglik(columns, shapes[:, None], scales) - found.loglik)
    if "Entry" in columns:  # the prior's factor for late entry
        entered, left = ((columns[key] ** shapes[:, None]).sum(axis=1, keepdims=True) for key in ("Entry", "Age"))
        density *= (1 - entered / left) ** 2
    drawn = Posterior(Fit("weibull", lifetimes(columns))).draw(stats.qmc.Sobol(2, seed=1).random(2**13))
    for name, grid, mass in (("shape", shapes, density.sum(axis=1)), ("scale", scales, density.sum(axis=0))):
        ends = np.interp(ENDS, (mass.cumsum() - mass / 2) / mass.sum(), grid)
        assert np.quantile(drawn[name], ENDS) == pytest.approx(ends, rel=0.004)


@pytest.mark.parametrize("columns", [fleet(6000), inspected(6000, decimals=6)])
def test_many_records_are_summarised(columns):
    data = lifetimes(columns)
    fit = Fit("weibull", data)
    assert sum(len(tally.counts) for tally in data.summary) < sum(len(tally.counts) for tally in data.terms)
    options = {"xatol": 1e-6, "fatol": 1e-9}
    best = optimize.minimize(lambda x: -scipys_loglik(columns, *x), [3, 60], method="Nelder-Mead", options=options)
    assert list(fit.parameters.values()) == pytest.approx(best.x, rel=1e-5)


def test_exact_times_intervals_and_entries_together():
    """With a constant rate, only the time since entry counts."""
    columns = {"Entry": [10, 10, 10, 0], "Good": [15, None, 30, 20], "Bad": [15, 20, None, 40]}
    since_entry = stats.CensoredData(uncensored=[5], left=[10], right=[20], interval=[[20, 40]])
    mean = relc.fit(columns, entry="Entry", law="exp", **INSPECTED)[0].mean
    assert mean == pytest.approx(stats.expon.fit(since_entry, floc=0)[1], rel=1e-4)


def test_a_posterior_with_no_bound_is_refused():
    """One look at each of a few units is also explained by a law so wide that age hardly matters."""
    ages, failed = np.arange(1.0, 7), np.array([0, 1, 0, 0, 1, 1], bool)
    fit = Fit("weibull", Lifetimes(np.where(failed, 0, ages), failed, np.ones(6), ages))
    with pytest.raises(NoFit, match="too few to bound"):
        Posterior(fit)


def test_the_plot_starts_where_the_units_link_up():
    """The first unit fails before any other is watched, which would end the estimate there."""
    columns = {"Entry": [0, 10, 10, 10, 10], "Age": [5, 20, 30, 40, 50], "Failed": [1, 1, 1, 1, 0]}
    fits = relc.fit(columns, law="exp", **FLEET)
    points = fits.plot().axes[0].lines[0]
    survival = math.exp(-10 * 4 / 105) * np.array([7 / 8, 5 / 8, 3 / 8])
    assert points.get_xydata() == pytest.approx(np.column_stack([[20, 30, 40], np.log(-np.log(survival))]))


def test_a_fixed_shape(cli, tmp_path):
    """The squares of these lives are exponential, so the scale's square is their sum over a gamma variable."""
    Path(tmp_path / "l.csv").write_text("T\n900\n1200+\n2000+\n")
    found = json.loads(cli("fit", tmp_path / "l.csv", "--time", "T", "--fix", "shape=2", "--json").out)
    fits = {fit["law"]: fit for fit in found["fits"]}
    assert fits["weibull"]["parameters"] == pytest.approx({"shape": 2, "scale": 2500})
    assert fits["weibull"]["aic"] == pytest.approx(2 - 2 * fits["weibull"]["loglik"])
    assert found["fixed"] == {"shape": 2} and "exp" not in fits
    model = 'clock g ~ fitted(weibull, "l.csv", time="T", {})\nstate 0\n0 -> 0 on g\nmeasure m = mean(g)'
    (tmp_path / "m.rel").write_text(model.format('fix="shape=2"'))
    found = json.loads(cli("uncertainty", tmp_path / "m.rel", "--seed", 1, "--json").out)
    assert found["intervals"]["m"] == pytest.approx(2500 * math.gamma(1.5) / stats.expon.ppf(ENDS[::-1]) ** 0.5, 0.01)
    (tmp_path / "m.rel").write_text(model.format("shape=2"))
    assert 'write fix="shape=2"' in cli("solve", tmp_path / "m.rel").err


def test_any_argument_of_a_law_can_be_fixed():
    lives = {"T": [1, 2, 6]}
    fits = relc.fit(lives, time="T", law=["weibull", "exp", "lognormal"], fix={"mean": 4})
    assert fits["weibull"].mean == pytest.approx(4) and fits["lognormal"].mean == pytest.approx(4)
    assert "all its parameters are fixed" in fits.unfitted["exp"]
    sigma = relc.fit(lives, time="T", fix="μ=-1")["lognormal"].parameters["sigma"]
    assert sigma == pytest.approx(stats.lognorm.fit(lives["T"], floc=0, fscale=math.exp(-1))[0])
    for fix, message in (("rate=1", "has no parameter `rate`"), ("shape=0", "positive"), ("shape", "a number")):
        with pytest.raises(relc.RelcError, match=message):
            relc.fit(lives, time="T", law="weibull", fix=fix)


def test_the_report(tmp_path):
    rows = (f"{good},{bad}\n" for good, bad in zip(*inspected().values(), strict=True))
    (tmp_path / "i.csv").write_text("Good,Bad\n" + "".join(rows))
    law = 'fitted(weibull, "i.csv", low="Good", high="Bad", fix="shape=3")'
    (tmp_path / "m.rel").write_text(f"clock g ~ {law}\nstate 0\n0 -> 0 on g")
    blocks = list(record_blocks(relc.load(tmp_path / "m.rel")._structure, [], "svg", iter))
    ended = np.isfinite(inspected()["Bad"]).sum()
    assert any(f"{ended} ended between two ages" in block for block in blocks if isinstance(block, str))
    rows = [row for block in blocks if isinstance(block, Table) for row in block.formatted().rows]
    assert ["weibull", "shape", "3", "fixed"] in [[row[0], *row[4:]] for row in rows]
