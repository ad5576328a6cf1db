"""`observed`, `uncertain` and `fitted`, and the intervals that follow from them."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import relc
from relc.editing.analysis import examine
from relc.editing.findings import Overrides
from relc.runtime.fitting.lifetimes import Lifetimes
from relc.runtime.fitting.maximum import Fit
from relc.runtime.fitting.posterior import Posterior

UNIT = "state 0: up\nstate 1: failed\n0 -> 1 rate λ\n1 -> 0 rate 1\nmeasure MTSF = mean_time_to(failed)\n"
COUNTED = "param λ = observed(events=3, time=100)\n" + UNIT
LIFE = 'clock g ~ fitted({}, "lives.csv", time="T")\nstate 0\nstate 1: failed\n0 -> 1 on g\n1 -> 0 rate 1\n'
LIFE += "measure MTSF = mean_time_to(failed)\n"
LOGS = np.array([0.3, 1.1, 1.4, 2.0, 3.2])
ENDS = [0.025, 0.975]


def value(declaration, **given):
    return relc.loads(f"param n = 4\nparam x = {declaration}\nstate 0\nmeasure m = x + 0*n").solve(**given)["m"]


@pytest.fixture
def plant(tmp_path):
    folder = tmp_path / "plant"
    folder.mkdir()
    (folder / "lives.csv").write_text("T\n" + "\n".join(map(str, np.exp(LOGS))))
    (folder / "m.rel").write_text(LIFE.format("lognormal"))
    return folder / "m.rel"


@pytest.mark.parametrize(
    ("declaration", "expected"),
    [
        ("observed(events=12, time=2*100)", 0.06),
        ("observed(time=200, events=0)", 0.0025),
        ("observed(successes=8, trials=10)", 0.8),
        ("observed(successes=0, trials=9)", 0.05),
        ("observed(successes=n, trials=4)", 0.9),
        ("uncertain(triangular(400, 500, 900))", 600),
        ("uncertain(weibull(shape=2, scale=n))", 2 * math.sqrt(math.pi)),
        ("uncertain(lognormal(mu=1, sigma=2))", math.exp(3)),
        ("uncertain(mixture(0.25: det(n), 0.75: shifted(1, lomax(shape=3, scale=2))))", 2.5),
        ("uncertain(rayleigh(scale=2))", math.sqrt(2 * math.pi)),
        ("uncertain(loglogistic(shape=2, scale=2))", math.pi),
        ("uncertain(lindley(1))", 1.5),
        ("uncertain(erlang(2, rate=n))", 0.5),
        ("uncertain(law(survival=exp(-t/3)))", 3),
    ],
)
def test_values(declaration, expected):
    assert value(declaration) == pytest.approx(expected, rel=1e-12)


def test_values_follow_their_parameters():
    assert [value("observed(events=n, time=10)", n=n) for n in (0, 7)] == [0.05, 0.7]
    assert value("uncertain(uniform(n, 3*n))", n=5) == 10


@pytest.mark.parametrize(
    ("declaration", "message"),
    [
        ("observed(3, 100)", "cannot take these arguments"),
        ("observed(events=1.5, time=9)", "whole number"),
        ("observed(events=1, time=0)", "must be positive"),
        ("observed(successes=5, trials=n)", "more successes than trials"),
        ("2*observed(events=1, time=9)", "cannot stand here"),
        ("uncertain(lomax(shape=1, scale=1))", "mean is infinite"),
        ("uncertain(triangular(3, 2, 1))", "mode must not be below"),
    ],
)
def test_mistakes(declaration, message):
    with pytest.raises(relc.RelcError, match=f"<string>:2:.*{message}"):
        value(declaration)


def test_an_extreme_count_warns_and_the_words_are_still_names():
    assert "no event was observed" in relc.loads(COUNTED.replace("=3", "=0")).warnings[0].message
    assert (
        relc.loads("param observed = 2\nlet fitted = 3\nstate 0\nmeasure uncertain = observed*fitted").solve()[
            "uncertain"
        ]
        == 6
    )


def test_the_interval_of_a_rate():
    model = relc.loads(COUNTED + "measure fixed = 2\nrevenue 1\ncost 20*λ")
    found, posterior = model.uncertainty(seed=1, level=0.9), stats.gamma(3.5, scale=1 / 100)
    assert found["MTSF"] == pytest.approx(100 / 3)
    assert found.intervals["MTSF"] == pytest.approx(1 / posterior.ppf([0.95, 0.05]), rel=0.01)
    assert found.chance_of_profit == pytest.approx(posterior.cdf(0.05), abs=0.002)
    assert (found.intervals["fixed"], found.shares["fixed"]) == ((2, 2), {})
    assert (
        found.intervals
        == model.uncertainty(seed=1, level=0.9).intervals
        != model.uncertainty(seed=2, level=0.9).intervals
    )


def test_a_product_with_heavy_tails():
    text = "param a = uncertain(lognormal(mu=0, sigma=3))\nparam b = uncertain(lognormal(mu=0, sigma=1))\n"
    text += "param p = observed(successes=8, trials=10)\nstate 0\nmeasure m = a*b\nmeasure q = p"
    found = relc.loads(text).uncertainty(seed=1)
    assert found.intervals["m"] == pytest.approx(stats.lognorm(math.sqrt(10)).ppf(ENDS), rel=0.01)
    assert found.intervals["q"] == pytest.approx(stats.beta(8.5, 2.5).ppf(ENDS), rel=0.01)
    of_ranks = [6 / math.pi * math.asin(share / 2) for share in (0.9, 0.1, 0)]  # Spearman's, for normal variables
    assert list(found.shares["m"]) == ["a", "b", "p"]
    assert list(found.shares["m"].values()) == pytest.approx(of_ranks, abs=0.01)


def test_a_measure_with_a_jump_is_not_smoothed():
    found = relc.loads("param x = uncertain(uniform(0, 1))\nstate 0\nmeasure m = if(x < 0.97, x, 5 + x)").uncertainty(
        seed=1
    )
    assert found.intervals["m"] == pytest.approx([0.025, 5.975], rel=0.01)


def test_a_measure_that_cannot_be_compiled():
    found = relc.loads(COUNTED + "measure R = survival(failed, 10)").uncertainty(seed=1, draws=256)
    assert found.intervals["R"] == pytest.approx(np.exp(-10 * stats.gamma(3.5, scale=0.01).ppf(ENDS[::-1])), rel=0.01)


def test_refusals():
    for model in (relc.loads(COUNTED, settings="λ=0.1"), relc.loads(COUNTED).with_values(λ=0.1)):
        with pytest.raises(relc.RelcError, match="nothing in this model is uncertain"):
            model.uncertainty()
    with pytest.raises(relc.RelcError, match=r"no value at 25\.0% of the draws"):
        relc.loads("param x = uncertain(uniform(0, 4))\nlet λ = x - 1\n" + UNIT).uncertainty(seed=1)
    with pytest.raises(relc.RelcError, match="itself uncertain"):
        relc.loads(COUNTED + "param x = uncertain(exp(λ))").uncertainty()


def test_the_posterior_of_a_normal_sample_is_students():
    fit = Fit("lognormal", Lifetimes(np.exp(LOGS), LOGS > 0, np.ones(5)))
    drawn = Posterior(fit).draw(stats.qmc.Sobol(2, seed=1).random(2**15))
    spread = LOGS.std(ddof=1)
    assert np.quantile(drawn["mu"], ENDS) == pytest.approx(
        stats.t(4, LOGS.mean(), spread / 5**0.5).ppf(ENDS), abs=0.004
    )
    assert np.quantile(drawn["sigma"], ENDS) == pytest.approx(2 * spread / stats.chi(4).ppf(ENDS[::-1]), rel=0.004)
    # This holds only if the two are drawn jointly.
    tenth = spread * stats.nct(4, 1.2816 * 5**0.5).ppf(ENDS) / 5**0.5
    assert np.quantile(drawn["mu"] + 1.2816 * drawn["sigma"], ENDS) == pytest.approx(LOGS.mean() + tenth, rel=0.004)


def test_intervals_cover_the_truth_as_often_as_they_say():
    """If they do at every level, the truth's rank among the draws is uniform."""
    rng, points, ranks = np.random.default_rng(4), stats.qmc.Sobol(2, seed=1).random(256), []
    for _ in range(40):
        lives = rng.weibull(1.5, 30)
        stop = np.sort(lives)[5]
        drawn = Posterior(Fit("weibull", Lifetimes(np.minimum(lives, stop), lives <= stop, np.ones(30)))).draw(points)
        ranks.append(np.mean(np.log(drawn["scale"]) + math.log(0.1) / drawn["shape"] < math.log(0.1) / 1.5))
    assert stats.kstest(ranks, "uniform").pvalue > 0.05
    assert sum(0.025 < rank < 0.975 for rank in ranks) >= 35


def test_a_fitted_clock_in_every_form(plant, cli):
    mean = math.exp(LOGS.mean() + LOGS.var() / 2)
    model = relc.load(plant)
    for same in (model, relc.loads(model.to_text()), relc.from_graph(model.graph)):
        assert same.solve()["MTSF"] == pytest.approx(mean)
    assert model.compile().solve()["MTSF"] == pytest.approx(mean)
    other = 'g ~ fitted(exp, "lives.csv", time="T")'
    assert "fitted(exp" in relc.load(plant, clocks=other).to_text()
    assert "ctmc" in relc.load(plant, clocks=other).export("prism")[0]
    found = json.loads(cli("uncertainty", plant, "--clock", other, "--seed", 1, "--json").out)
    assert found["intervals"]["MTSF"] == pytest.approx(np.exp(LOGS).sum() / stats.gamma(5.5).ppf(ENDS[::-1]), rel=0.01)
    assert "nothing in this model" in cli("uncertainty", plant, "--clock", "g ~ det(1)").err


def test_a_bad_record_is_shown_in_its_file_and_in_the_editor(plant):
    relc.load(plant)
    (plant.parent / "lives.csv").write_text("T\n5\nsix\n")
    with pytest.raises(relc.RelcError, match=r"lives\.csv:3:1: error(.|\n)*m\.rel:1:11: note"):
        relc.load(plant)
    (problem,) = next(examine(plant.read_text(), Overrides(), str(plant))).problems
    assert "lives.csv:3:1: " in problem.message and problem.start == len("clock g ~ ")


def test_dates_take_the_models_unit(tmp_path):
    (tmp_path / "o.csv").write_text("A,B\n2024-01-01,2024-01-04\n")
    text = 'time "day"\nclock g ~ fitted(exp, "o.csv", start="A", end="B")\nstate 0\n0 -> 0 on g\nmeasure m = mean(g)'
    (tmp_path / "m.rel").write_text(text)
    assert relc.load(tmp_path / "m.rel").solve()["m"] == pytest.approx(3)


def test_the_report_has_the_fits_and_intervals(plant, cli):
    assert cli("report", plant, "--clock", 'g ~ fitted(exp, "lives.csv", time="T")', "-o", "r.html").status == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert "5 records in lives.csv" in page and "Measures with their intervals" in page and "weibull" in page
