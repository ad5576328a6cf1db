"""The numeric, symbolic and compiled back ends give the same measures."""

import math

import pytest
from random_models import random_model

import relc

SPECS = ["starter", "id_fans", "gas_turbines", "power_factor", "plant_fans", "boilers_1", "boilers_2"]
LAWS = [
    "erlang({stages}, rate={rate})",
    "det({stages}/{rate})",
    "uniform(0.5, 1 + {stages}/{rate})",
    "weibull(shape={stages} - 0.4, mean=1/{rate})",
    "lognormal(mean=1/{rate}, sd={stages})",
    "gamma(shape={stages}/2, rate={rate})",
    "mixture(0.9: exp({rate}), 0.1: det({stages}))",
]


def numeric(text, **overrides):
    return dict(relc.loads(text, **overrides).solve())


def compiled(text, **overrides):
    return relc.loads(text, **overrides).compile().solve()


def symbolic(text, **overrides):
    """Each closed form, pasted back into the model as a measure."""
    derived = relc.loads(text, **overrides).derive()._json()
    finite = {name: formula for name, formula in derived["measures"].items() if formula != "inf"}
    lines = [*derived["definitions"], *((f"pasted_{name}", formula) for name, formula in finite.items())]
    solution = numeric(text + "".join(f"\nmeasure {name} = {formula}" for name, formula in lines), **overrides)
    return {name: solution.get(f"pasted_{name}", math.inf) for name in derived["measures"]}, " ".join(derived["notes"])


def assert_agreement(text, **overrides):
    expected = numeric(text, **overrides)
    assert compiled(text, **overrides) == pytest.approx(expected, rel=1e-10, abs=0)
    formulas, notes = symbolic(text, **overrides)
    assert len(formulas) == len(expected) or "cycle" in notes
    assert formulas == pytest.approx({name: expected[name] for name in formulas}, rel=1e-10, abs=0)


@pytest.mark.parametrize("law", [None, "det(20)", "lognormal(mean=10, sd=15)"])
@pytest.mark.parametrize("name", SPECS)
def test_specs(spec, name, law):
    text = spec(name).read_text(encoding="utf-8")
    assert_agreement(text, clocks=[f"{clock} ~ {law}" for clock in relc.loads(text)._checked.clocks if law])


@pytest.mark.parametrize("seed", range(100, 142))
def test_random_models(seed):
    assert_agreement(random_model(seed, stiffness=seed % 2 * 9, connected=seed % 3 > 0).text(LAWS[seed % len(LAWS)]))
