"""Every study keeps the digits that it prints: formulas that cancel, flat curves, kinks and rough solvers."""

import json
import math
import random
from fractions import Fraction
from pathlib import Path

import pytest
from test_engine import STANDBY, close
from test_studies import UNIT, unit

import relc
from relc.compiler.numeric import solving
from relc.compiler.numeric.solving import NO_VALUE, Approximation
from relc.render.tables import format_number
from relc.studies.differences import differentiate

BIRTH_DEATH = """
param λ = 1e-6
param x = 0.5
state 0: up
state 1: up
state 2: up
state 3: failed
0 -> 1 rate 3λ/x
1 -> 2 rate 2λ/(1 - x)
2 -> 3 rate λ/(1 - x)
1 -> 0 rate 1
2 -> 1 rate 1
3 -> 2 rate 1
measure A = fraction(up)
measure W = 8760 - 8760*A
"""
AGE_REPLACEMENT = """
param T = 100
clock life ~ exp(0.01)
clock age ~ det(T)
state 0: up
0 -> 0 on life restart age count failure
0 -> 0 on age restart life count planned
measure C = 5*frequency(failure) + frequency(planned)
"""


def downtime(λ, x):
    first, second, third = 3 * λ / x, 2 * λ / (1 - x), λ / (1 - x)
    return 8760 * first * second * third / (1 + first + first * second + first * second * third)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(2 / 3, 0, "0.6666666667"), (2 / 3, 1e-5, "0.6667"), (9, 4, "9 ± 4"), (1e-9, 2e-9, "0 ± 2e-09")],
)
def test_a_number_shows_the_digits_that_it_has(value, error, text):
    assert format_number(value, error) == text


def test_solve_gives_its_errors(cli):
    Path("m.rel").write_text(UNIT, encoding="utf-8")
    data = json.loads(cli("solve", "m.rel", "--json").out)
    assert abs(data["measures"]["A"] - 0.9) <= 2e-16 + data["errors"]["A"] < 1e-13
    assert data["errors"]["A"] > 0


def test_a_term_of_the_profit_that_cancels_keeps_its_digits():
    model = relc.loads(STANDBY + "revenue 1\ncost mean(g) - mu[1]", settings=["λ=1e-20"])
    assert "-5e-19" in str(model.solve())


def test_studies_of_a_formula_that_cancels():
    model = relc.loads(BIRTH_DEATH)
    rates = [1e-2, 1e-6, 0, 1e-5, 1e-2]
    assert list(model.sweep("W", λ=rates)["W"]) == close([downtime(rate, 0.5) for rate in rates])
    assert model.optimize("x", between=(0.01, 0.99), minimize="W").at == close(0.3333313333303333, rel=1e-6)
    roots = model.cutoff("x", where="W = 1e-12", between=(0.01, 0.99)).roots
    assert [downtime(1e-6, root) for root in roots] == close([1e-12, 1e-12], rel=1e-9)


def test_a_root_and_an_optimum_that_only_many_digits_can_find():
    # mean(g) - mu[1] is 50λ, to first order.
    text = STANDBY.replace("rate λ", "rate 1e-20*(x + 4/x)") + "param x = 1\nmeasure X = mean(g) - mu[1]"
    model = relc.loads(text)
    assert model.cutoff("x", where="X = 2.5e-18", between=(0.5, 9)).roots == close((1, 4))
    assert model.optimize("x", between=(0.5, 9), minimize="X").at == close(2, rel=1e-6)


def test_a_comparison_keeps_the_digits_of_a_small_difference():
    first, second = (relc.loads(UNIT.replace("rate λ", f"rate λ + {more}")) for more in ("0", "1e-18"))
    assert first.compare(second).differences["A"] == close(0.9e-18)
    assert list(first.compare(second, λ=[0.1, 1.1]).differences["A"]) == close([0.9e-18, 0.9e-18 / 4])


def test_models_that_agree_in_theory_have_no_difference():
    extra = "measure R = survival(down, 3)"
    first, second = unit(extra), relc.loads(UNIT.replace("rate λ", "rate λ/3\n0 -> 1 rate 2λ/3") + extra)
    assert first.compare(second).differences == {"A": 0, "profit": 0, "R": 0}
    result = first.compare(second, λ=[0.1, 0.7, 1.3])
    assert not any(values.any() for values in result.differences.values())
    assert result.crossovers[0].higher == "neither for λ from 0.1 to 1.3"


def test_a_lead_starts_where_the_models_become_valid():
    result = unit().compare(unit(settings=["x=2"]), λ=[-1, 0.3])
    assert result.crossovers[0].higher == "first for λ from 0 to 0.3"


def test_a_curve_that_is_flat_to_rounding_has_no_optimum():
    model = relc.loads(AGE_REPLACEMENT)
    best = model.optimize("T", between=(1, 1e5), minimize="C")
    assert (best.at, best.value) == (1e5, close(0.05))
    assert "no single best value" in best.warnings[0].message
    assert "an end of the range" in model.optimize("T", between=(1, 8000), minimize="C").warnings[0].message


def test_an_optimum_at_a_kink():
    model = unit("measure K = A*min(x, 9 - 2x)")
    assert model.optimize("x", between=(0.1, 7), maximize="K").at == close(3, rel=1e-6)


@pytest.mark.parametrize(
    "study",
    [
        lambda model: model.optimize("λ", between=(1, 2)),
        lambda model: model.cutoff("λ", between=(1, 2)),
        lambda model: model.sweep(λ=[1, 2]),
    ],
)
def test_another_range_is_advised_only_where_it_would_help(study):
    with pytest.raises(relc.RelcError) as incurable:
        study(unit("cost log(-1 + 0*A)"))
    assert "`log` is not defined" in str(incurable.value)
    assert not any(advice in str(incurable.value) for advice in ("--between", "vary values"))
    with pytest.raises(relc.RelcError, match=r"--between|vary values"):
        study(relc.loads(UNIT.replace("rate λ", "rate 0.5 - λ")))


def test_a_price_has_no_negative_cutoff():
    model = unit("param C1 = 5\nrevenue C1*(1 - A)")
    assert "profitable at any C1 ≥ 0" in str(model.cutoff("C1"))
    assert model.cutoff("C1").roots == close((-864,))
    assert "profitable while -864 < C1 ≤ 0" in str(model.cutoff("C1", between=(-1000, 0)))


def test_a_derivative_under_periodic_inspection():
    text = "param τ = 100\nclock i ~ det(τ)\nstate ok\nstate bad: failed\nok -> bad rate 0.001\nok -> ok on i\n"
    model = relc.loads(text + "bad -> ok on i\nmeasure C = 1000*probability(failed, 503) + 2τ")
    # C = 1000(1 - exp(-0.001(503 - 5τ))) + 2τ
    assert model.sensitivity().derivatives["C"]["τ"] == close(2 - 5 * math.exp(-0.003), rel=1e-7)


@pytest.mark.parametrize(("value", "factor"), [(0, 1e5), (0, 1e15), (0, 1e-9), (1e-15, 1)])
def test_a_derivative_by_a_parameter_of_unknown_scale(value, factor):
    text = f"param c = {value}\nstate 0\nstate 1: failed\n0 -> 1 rate 0.1 + 0*c\n0 -> 1 rate {factor}*c\n"
    found = relc.loads(text + "measure R = survival(failed, 8)").sensitivity()
    assert found.derivatives["R"]["c"] == close(-8 * factor * math.exp(-0.8), rel=1e-7)
    assert not found.warnings


def test_a_missing_derivative_is_said_to_be():
    (found,) = unit("measure K = survival(down, 1)*min(x, 1)").sensitivity("K").warnings
    assert "no derivative by `x`" in found.message


@pytest.mark.parametrize("noise", [1e-14, 1e-10, 1e-6, 1e-4])
@pytest.mark.parametrize(
    ("function", "here", "slope"),
    [
        (math.exp, 1, math.e),
        (lambda x: x**-3, 0.001, -3e12),
        (lambda x: 2 + math.sin(300 * x), 1, 300 * math.cos(300)),
        (lambda x: 1 + (32.1 / x) % 1, 1, -32.1),
        (lambda x: x + 2 - math.exp(-1e7 * x) if x >= 0 else math.nan, 0, 1e7 + 1),
        (lambda x: 1 + 1e-3 * x, 0, 1e-3),
    ],
)
def test_a_derivative_lies_within_its_error(function, here, slope, noise):
    def noisy(x):
        value = function(float(x))
        shifted = value * (1 + noise * random.Random(float(x)).uniform(-1, 1))
        return NO_VALUE if math.isnan(value) else Approximation(shifted, noise * abs(value))

    found = differentiate(noisy, Fraction(here), [1, -1] if here else [1])
    assert abs(found.value - slope) <= found.error <= 30 * math.sqrt(noise) * abs(slope)


@pytest.fixture(params=[1e-6, 1e-4])
def rough_solver(request, monkeypatch):
    """The only solver has few digits. Gives its relative error, and the list of points that it was asked for."""
    exact, points = solving.approximate, []

    def approximate(engines, given, expressions):
        points.append(given)
        found, engine = exact(engines, given, expressions)
        error = request.param * 100  # of a profit near 100
        shift = Fraction(random.Random(str(given)).uniform(-error, error))
        return {node: Approximation(value + shift, error) for node, (value, _) in found.items()}, engine

    monkeypatch.setattr(solving, "approximate", approximate)
    monkeypatch.setattr(solving, "_MOST_PRECISE_STATES", 0)
    monkeypatch.setattr("relc.studies.response.Response._solver", None)
    return request.param, points


def test_a_cutoff_from_a_rough_solver(rough_solver):
    noise, points = rough_solver
    found = unit().cutoff("λ", between=(1, 100))
    assert abs(found.roots[0] - 24.1) <= found._json()["errors"][0] < 1e4 * noise
    assert "has an error of about" in found.warnings[0].message
    assert len(points) < 65


def test_an_optimum_from_a_rough_solver(rough_solver):
    noise, points = rough_solver
    best = unit().optimize("μ", between=(0.1, 50))
    assert abs(best.at - (math.sqrt(2.5) - 0.1)) <= best._json()["errors"]["at"] < 30 * math.sqrt(noise)
    assert len(points) < 80


def test_derivatives_from_a_rough_solver(rough_solver):
    noise, points = rough_solver
    found = unit().sensitivity("profit")
    for name, slope in {"λ": -90, "μ": 6, "x": -3.6}.items():
        error = found._json()["errors"]["profit"][name]
        assert abs(found.derivatives["profit"][name] - slope) <= error < 30 * math.sqrt(noise) * abs(slope)
    assert "fewer than 7 digits" in found.warnings[0].message
    assert len(points) < 40


@pytest.mark.parametrize("measure", ["survival(failed, 1000)", "probability(failed, 25)", "survival(failed, 9) - 0.9"])
def test_check_accepts_the_figure_that_solve_prints(measure):
    text = STANDBY + f"measure X = {measure}\n"
    solution = relc.loads(text).solve()
    figure = format_number(solution["X"], solution.errors["X"])
    assert relc.loads(text + f"claim X = {figure}").check()[0].holds
    assert not relc.loads(text + f"claim X = {float(figure) * (1 + 1e-6):.8g}").check()[0].holds


def test_the_noise_of_a_quadrature_rule_is_no_derivative():
    text = STANDBY.replace("det(10)", "weibull(shape=k, mean=10)") + "param k = 2\nmeasure X = mu[1]*λ + p[1,0]"
    # X is 1 whatever the law.
    assert relc.loads(text).sensitivity("X").derivatives["X"]["k"] == 0


@pytest.mark.parametrize(
    ("law", "formula", "expected"),
    [
        ("det(10)", "1 - laplace(g, -1e-9)", -1.000000005e-8),
        ("det(1)", "1 - laplace(g, 1e-12, 2)", 9.999999999995e-13),
        ("erlang(2, mean=10)", "1 - laplace(g, -1e-9)", -1.0000000075e-8),
    ],
)
def test_a_transform_near_one_keeps_the_digits_of_its_complement(law, formula, expected):
    solution = relc.loads(f"clock g ~ {law}\nstate 0\nmeasure L = {formula}").solve()
    assert solution["L"] == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_mean_too_near_infinity_for_doubles_is_refused():
    text = "clock g ~ lomax(shape=1.0000000001, scale=1)\nstate 0\nstate 1: failed\n0 -> 1 on g"
    with pytest.raises(relc.RelcError, match="nearly infinite"):
        relc.loads(text + "\nmeasure M = mean_time_to(failed)").solve()
