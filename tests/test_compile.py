"""Generated solvers: standalone, on arrays, and as accurate as the engine."""

import math
import subprocess
import sys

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


def test_arrays_broadcast_across_blocks():
    unit = "state 0: up\nstate 1\n0 -> 1 rate a\n1 -> 0 rate b\nmeasure A = fraction(up)"
    solver = compiled(f"param a = 1\nparam b\nparam idle = 0\n{unit}")
    a, b = np.linspace(0, 1, 150)[:, None], np.linspace(1, 2, 130)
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
    results = compiled("\n".join(lines) + "\nmeasure A = fraction(up)").solve(λ=[1e-20, 1e20])
    assert list(results["A"]) == close([1, 1e-20])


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
