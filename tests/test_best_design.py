"""`optimize` over several parameters, against optima that Lagrange's multipliers or a full search give."""

import json
import math
from itertools import product

import numpy as np
import pytest

import relc

# A = 1/(1 + Σ λ/β). For a given A the least Σ cβ has β in proportion to sqrt(λ/c).
PLANT = """
for k in 1..{n}: param β[k] = 0.1
param idle = 1
state 0: up
for k in 1..{n}: state S[k]
for k in 1..{n}: 0 -> S[k] rate 0.001*k
for k in 1..{n}: S[k] -> 0 rate β[k]
measure A = fraction(up)
measure spend = sum(k in 1..{n}: (100 + k)*β[k]) + 0*idle
revenue 1000*A
cost spend
"""
BARE = "param x = 1\nparam y = 1\nparam n = 1\nstate 0\nmeasure m = {} + 0*(x + y + n)"


def plant(n):
    return relc.loads(PLANT.format(n=n)), {f"β{k}": (0.001, 5) for k in range(1, n + 1)}


def messages(result):
    return " ".join(found.message for found in result.warnings)


def test_the_cheapest_rates_for_a_given_availability():
    n = 6
    model, box = plant(n)
    best = model.optimize(over=box, minimize="spend", where=["A > 0.9", "β1 <= 4"])
    λ, c = 0.001 * np.arange(1, n + 1), 100 + np.arange(1, n + 1)
    rates = np.sqrt(λ / c) * np.sqrt(λ * c).sum() / (1 / 0.9 - 1)
    assert list(best.at.values()) == pytest.approx(rates, rel=1e-5)
    assert best.value == pytest.approx(c @ rates, rel=1e-10)
    assert list(best.conditions.values()) == [True, False]
    assert not best.bounds and not best.warnings


def test_a_bound_binds_and_the_search_repeats(cli, tmp_path):
    (tmp_path / "m.rel").write_text(PLANT.format(n=2), encoding="utf-8")
    arguments = ("optimize", "m.rel", "--over", "beta1=0.01:3", "--over", "β2=0.01:0.05", "--json")
    out = cli(*arguments).out
    data = json.loads(out)
    assert data["bounds"] == {"β2": "high"} and out == cli(*arguments).out
    # d/dβ of 1000/(1.04 + 0.001/β) is 101 there.
    assert data["at"] == {"β1": pytest.approx((math.sqrt(1 / 101) - 0.001) / 1.04, rel=1e-6), "β2": 0.05}


def test_spares_within_a_budget_match_a_full_search():
    model = relc.loads("""
    for k in 1..2: param N[k] = 1
    for k in 1..2: var down[k]: 0..N[k]
    for k in 1..2: when down[k] < N[k] -> down[k] = down[k] + 1 rate 0.2*k
    for k in 1..2: when down[k] > 0 -> down[k] = down[k] - 1 rate 1
    measure A = fraction(down1 < N1 and down2 < N2)
    """)

    def availability(sizes):
        return math.prod(1 - r**n / sum(r**j for j in range(n + 1)) for r, n in zip((0.2, 0.4), sizes, strict=True))

    expected = max((n for n in product(range(1, 5), repeat=2) if 3 * n[0] + 2 * n[1] <= 13), key=availability)
    best = model.optimize(over={"N1": range(1, 5), "N2": (1, 4)}, maximize="A", where="3*N1 + 2*N2 <= 13")
    assert tuple(best.at.values()) == expected and best.value == pytest.approx(availability(expected))
    assert list(best.conditions.values()) == [True]


def test_whole_and_real_parameters_meet_an_equality():
    model = relc.loads(BARE.format("(n - 2.6)^2 + x^2 + y^2"))
    best = model.optimize(over={"n": "1..4", "x": (-5, 5), "y": (-5, 5)}, minimize="m", where="x + y = n")
    assert best.at == pytest.approx({"n": 2, "x": 1, "y": 1}, rel=1e-6)


def test_the_higher_of_two_peaks_is_found():
    model = relc.loads(BARE.format("exp(-(x - 2)^2 - (y - 2)^2) + 1.2*exp(-(x - 7)^2 - (y - 8)^2)"))
    assert model.optimize(over={"x": (1, 10), "y": (1, 10)}, maximize="m").at == pytest.approx({"x": 7, "y": 8})


def test_a_flat_optimum_and_restarts_that_disagree_give_warnings():
    model, box = plant(1)
    flat = model.optimize(over=box | {"idle": (0, 1)})
    assert "flat in `idle`" in messages(flat) and "one of several as good" in str(flat)
    names = [f"x{k}" for k in range(5)]
    wells = " + ".join(f"min(({x} - 1)^2, 4000*({x} - 1.8)^2 - 0.1 - 1/{k + 20})" for k, x in enumerate(names))
    rough = relc.loads("".join(f"param {x} = 1\n" for x in names) + f"state 0\nmeasure m = {wells}")
    assert "restarts disagree" in messages(rough.optimize(over=dict.fromkeys(names, (0.5, 2)), minimize="m"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--over", "β1=0.01:1", "--where", "A > 0.9999"], "no point was found that meets every condition"),
        (["--over", "β1=-2:-1"], "no point that was tried gives an answer"),
        (["--over", "β1=2:1"], "from a lower number to a higher one"),
        (["--over", "β1=1:2", "--over", "beta1=1:3"], "has two ranges"),
        (["--over", "β1=1"], "NAME=LOW:HIGH"),
        (["β1", "--between", "1", "2", "--where", "A > 0.9"], "go with --over"),
    ],
)
def test_refusals(cli, tmp_path, arguments, message):
    (tmp_path / "m.rel").write_text(PLANT.format(n=1), encoding="utf-8")
    status, out, err = cli("optimize", "m.rel", *arguments)
    assert (status, out) == (2, "") and message in err
