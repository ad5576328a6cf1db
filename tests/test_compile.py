"""Generated solvers: standalone, on arrays, and as accurate as the engine."""

import math
import random
import re
import subprocess
import sys
import warnings
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from random_models import random_model
from test_engine import STANDBY, close

import relc

MEASURES = "measure T = mean_time_to(failed)\nmeasure U = fraction(failed)\n"


def compiled(text):
    return relc.loads(text).compile()


def test_the_module_needs_only_numpy(cli, spec):
    assert cli("compile", spec("id_fans"), "--clock", "g ~ weibull(shape=2, mean=10)", "-o", "solver.py").status == 0
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['relc', 'scipy', 'networkx', 'sympy', 'lark']));"
        "import solver; print(solver.solve(**{'lambda': [1e-4, 0.003]})['MTSF'][1])"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script])) == close(81317.57460602529)


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        ("shifted(a, exp(1))", lambda a: math.exp(-a / 100) / 1.01),
        ("law(survival=exp(-t/a)*(1 + t/a))", lambda a: (1 + a / 100) ** -2),
        ("law(hazard=Gamma(3)/a)", lambda a: 1 / (1 + a / 200)),
    ],
)
def test_laws_made_of_laws_and_formulas(law, transform):
    text = f"param a = 1\nclock g ~ {law}\nstate 0\nstate 1: failed\nstate 2\n0 -> 2 on g\n0 -> 1 rate 0.01\n"
    solver = compiled(text + "measure U = fraction(failed)")
    assert list(solver.solve(a=[2, 30])["U"]) == close([1 - transform(2), 1 - transform(30)])
    assert set(re.findall(r"^\s*(?:from|import) (\w+)[\w.]*(?: import| as|$)", solver.source, re.M)) <= {
        "numpy",
        *sys.stdlib_module_names,
    }


def test_arrays_broadcast_across_blocks():
    unit = "state 0: up\nstate 1\n0 -> 1 rate a\n1 -> 0 rate b\nmeasure A = fraction(up)"
    solver = compiled(f"param a = 1\nparam b\nparam idle = 0\n{unit}")
    a, b = np.linspace(0, 1, 300)[:, None], np.linspace(1, 2, 130)
    np.testing.assert_allclose(solver.solve(a=a, b=b)["A"], b / (a + b), rtol=1e-14)
    assert solver.solve(b=3) == {"A": close(0.75)}
    assert solver.solve(b=3, idle=[[1, 2]])["A"].shape == (1, 2)
    assert solver.solve(b=[])["A"].shape == (0,)


@pytest.mark.parametrize(
    ("params", "said"),
    [
        ({"λ": [1, 2, -3, 4]}, "at λ = -3: the rate"),
        ({"α": [1, 0]}, "at α = 0: the rate must be positive"),
        ({"p": 1.5}, "negative"),
        ({"λ": math.nan}, "finite"),
        ({"λ": "1"}, "must be a number"),
        ({"λ": [1, 2], "α": [1, 2, 3]}, "do not broadcast"),
        ({"lamda": 1}, "did you mean"),
        ({"λ": 1, "lambda": 1}, "twice"),
    ],
)
def test_bad_values_are_refused(spec, params, said):
    with pytest.raises(relc.RelcError, match=said):
        relc.load(spec("id_fans")).compile().solve(**params)


@pytest.mark.parametrize("seed", range(40))
def test_zero_rates_change_the_classes(seed):
    model = random_model(seed, stiffness=6)
    rated = [k for k, edge in enumerate(model.edges) if edge.clock is None]
    # Point n has the n-th rate removed.
    params = {f"r{k}": [float(model.edges[k].weight) * (k != gone) for gone in rated] for k in rated}
    results = compiled(model.text()).solve(**params)
    for point, gone in enumerate(rated):
        loop = model.edges[gone]._replace(target=model.edges[gone].source, restarts=(), counted=False)
        exact = model._replace(edges=[loop if k == gone else edge for k, edge in enumerate(model.edges)]).exact()
        assert {name: values[point] for name, values in results.items()} == close(exact)


def test_nearly_equal_rates():
    text = (
        STANDBY.replace("2: failed", "2\nstate 3: failed\nparam κ\n2 -> 3 rate κ\n3 -> 0 on g")
        + "measure X = p[1,1 via 2]"
    )
    gaps = [0, 1e-15, 1e-12, 1e-8, 1e-4, 1]
    kappas = [0.01 * (1 + gap) for gap in gaps]
    with mp.workdps(60):
        expected = [float(mp.quad(lambda t, k=k: mp.exp(-t / 100 - k * (10 - t)) / 100, [0, 10])) for k in kappas]
    assert list(compiled(text).solve(κ=kappas)["X"]) == close(expected)


def test_probs_that_cancel_as_decimals_remove_their_edge():
    text = """
        param a = 0.3
        param b = 0.3
        state 0
        state 1: failed
        0 -> 1 rate 1 - a - b - 0.4
        1 -> 0 rate 1
    """
    times = compiled(text + MEASURES).solve(a=[0.3, 0.1, 0.299999999999], b=[0.3, 0.5, 0.3])["T"]
    assert list(times) == close([math.inf, math.inf, 1e12])


def test_products_beyond_the_range_of_doubles():
    lines = ["param λ", *(f"state {k}: {'failed' if k == 30 else 'up'}" for k in range(31))]
    lines += [f"{k} -> {k + 1} rate λ\n{k + 1} -> {k} rate 1" for k in range(30)]
    results = compiled("\n".join(lines) + "\nmeasure A = fraction(up)").solve(λ=[1e-20, 1e20, 1e200, 0])
    assert list(results["A"]) == close([1, 1e-20, 1e-200, 1])


def solve_quietly(solver, **params):
    with warnings.catch_warnings(action="error"):
        return solver.solve(**params)


@pytest.mark.parametrize(
    "uses",
    [
        "let q = 1 - (1 - p)^3\n0 -> 1 rate q",
        "param q = 1 - exp(3*log(1 - p))\n0 -> 1 rate q",
        "clock f ~ exp(1)\n0 -> 1 on f prob 1 - (1 - p)^3\n0 -> 0 on f prob (1 - p)^3",
        "clock f ~ det(1/(1 - (1 - p)^3))\n0 -> 1 on f",
    ],
)
def test_inputs_that_cancel_keep_their_digits(uses):
    solver = compiled(f"param p = 0.5\nstate 0\nstate 1: failed\n1 -> 0 rate 1\n{uses}\n{MEASURES}")
    points = ["0.5", "1e-3", "1e-12", "1e-30", "1e-200"]
    expected = [float(1 / (1 - (1 - Fraction(p)) ** 3)) for p in points]
    assert list(solve_quietly(solver, p=list(map(float, points)))["T"]) == close(expected)


UNIT = """
    param λ = 1
    param year = 8760
    param third = 1/3
    state 0: up
    state 1: failed
    0 -> 1 rate λ
    1 -> 0 rate 1
    measure A = fraction(up)
"""


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("8760 - 8760*A", lambda x: 8760 * x / (1 + x)),
        ("year/2 - A*year/2", lambda x: 4380 * x / (1 + x)),
        ("year - 8760*A", lambda x: 8760 * x / (1 + x)),
        ("fraction(up or failed) - A", lambda x: x / (1 + x)),
        ("1/A - 1", lambda x: x),
        ("-log(A)", math.log1p),
        ("1 - (1 - fraction(failed))^2", lambda x: x * (2 + x) / (1 + x) ** 2),
        ("1 - 3*third + λ", lambda x: x),
        ("0.99999999999999999999 - 1", lambda x: -1e-20),
        ("sqrt(0.1 + 0.2 - 0.3) + min(λ, 1/λ^2)", lambda x: x),
        ("Gamma(λ + 1)/Gamma(λ)", lambda x: x),
    ],
)
def test_measures_that_cancel_keep_their_digits(expression, expected):
    points = [0.5, 1e-7, 1e-18, 1e-60]
    values = solve_quietly(compiled(f"{UNIT}measure X = {expression}"), λ=points)["X"]
    assert list(values) == close(list(map(expected, points)))


def test_lost_digits_are_warned_of():
    solver = compiled(f"{UNIT}measure X = A - fraction(failed)")
    with pytest.warns(
        RuntimeWarning, match="at λ = 1.000000000001: X is -5e-13 with an error .* at 1 more point"
    ) as seen:
        solver.solve(λ=[2, 1.000000000001, 3, 1])
    assert len(seen) == 1


def test_a_rate_that_has_lost_its_digits_is_warned_of():
    text = "param k = 1\nclock g ~ weibull(shape=k, scale=1)\nstate 0\nstate 1: failed\n1 -> 0 on g\n"
    solver = compiled(f"{text}0 -> 1 rate 1 - mean(g)\n{MEASURES}")
    assert solve_quietly(solver, k=2)["T"] == close(1 / (1 - math.sqrt(math.pi) / 2))
    with pytest.warns(RuntimeWarning, match="(T|U) is"):
        solver.solve(k=1 + 1e-12)


def test_a_barely_finite_mean_is_warned_of():
    text = "param k = 2\nclock g ~ lomax(shape=k, scale=1)\nstate 0\nstate 1: failed\n0 -> 1 on g\n"
    solver = compiled(f"{text}measure T = mean_time_to(failed)")
    assert list(solve_quietly(solver, k=[2, 1.001])["T"]) == close([1, 1000])
    with pytest.warns(RuntimeWarning, match="at k = 1.0000000001: T is 1e"):
        solver.solve(k=[2, 1.0000000001])


def test_rates_that_underflow():
    solver = compiled(f"param x = 1\nstate 0\nstate 1: failed\n1 -> 0 rate 1\n0 -> 1 rate x*x*1e280\n{MEASURES}")
    assert list(solve_quietly(solver, x=[1e-200, 0])["T"]) == close([1e120, math.inf])
    solver = compiled(f"param x = 1\nstate 0\nstate 1: failed\n1 -> 0 rate 1\n0 -> 1 rate exp(-x)\n{MEASURES}")
    with pytest.warns(RuntimeWarning, match="at x = 800"):
        solver.solve(x=[1, 800])


def random_formula(draw, depth):
    """The same text serves relc and mpmath."""
    if not depth:
        return draw.choice(["A", "U", "x", "x", "λ", "(1 + λ)", "(1 - x)", "(x/x)"])
    a, b = random_formula(draw, depth - 1), random_formula(draw, draw.randrange(depth))
    forms = ["({0} - {1})"] * 3 + ["({0} + {1})", "({0}*{1})", "({0}/(λ + {1}^2))", "min({0}, {1})", "(1 - {0})"]
    forms += ["exp(-{0}^2)", "log(λ + {0}^2)", "sqrt({0}^2)", "((λ + {0}^2)^x)"]
    return draw.choice(forms).format(a, b)


@pytest.mark.parametrize("seed", range(3))
def test_errors_are_within_their_estimates(seed):
    draw = random.Random(seed)
    formulas = {f"X{k}": random_formula(draw, 4) for k in range(25)}
    text = f"{UNIT}param x = 0.5\nmeasure U = fraction(failed)\n"
    solver = compiled(text + "".join(f"measure {name} = {formula}\n" for name, formula in formulas.items()))
    points = [(rate, x) for rate in (1e-15, 1e-6, 0.3) for x in (1e-9, 0.3, 0.999999999, 1.0)]
    values, errors, faults = solver._estimate(dict(zip("λx", np.transpose(points), strict=True)))
    assert not faults
    with mp.workdps(450):
        for k, (rate, x) in enumerate((mp.mpf(repr(rate)), mp.mpf(repr(x))) for rate, x in points):
            names = {"λ": rate, "x": x, "A": 1 / (1 + rate), "U": rate / (1 + rate)}
            for name, formula in formulas.items():
                exact = eval(formula.replace("^", "**"), {"exp": mp.exp, "log": mp.log, "sqrt": mp.sqrt}, names)
                assert abs(values[name][k] - exact) <= errors[name][k] + 1e-150, (formula, points[k])
    assert np.mean([errors[name] <= 1e-10 * abs(values[name]) for name in formulas]) > 0.9


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 - p[1,0]", 1e-19),
        ("1 - laplace(g, λ)", 1e-19),
        ("1 - exp(-λ)", 1e-20),
        ("1 - fraction(states(0)) - fraction(states(1))", 5e-39),
        ("m[1,0] + m[1,1 via 2] - mean(g)/2", 5),
        ("mu[0]*m[0,1]*p[0,1]", 1e40),
        ("-laplace(g, λ, 1)^2 + max(1, 2, λ)", -98),
    ],
)
def test_formulas(expression, expected):
    values = compiled(f"{STANDBY}measure X = {expression}").solve(λ=[1e-20, 1e-20])["X"]
    assert list(values) == close([expected] * 2)


def test_names_that_python_or_the_module_already_uses():
    names = ["np", "given", "lambda", "None", "period", "make_law", "part", "class", "दर", "率", "solve"]
    text = "".join(f"param {name} = {k + 1}\n" for k, name in enumerate(names))
    text += f"param twice = 2np\nstate a: up\nstate b\na -> b rate {' + '.join(names)}\nb -> a rate twice\n"
    solver = compiled(text + "measure def = fraction(up)")
    assert solver.solve() == {"def": close(2 / 68)}
    assert solver.solve(np=2) == {"def": close(4 / 71)}
