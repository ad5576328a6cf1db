"""Clocks that start together and end one by one, against mpmath's integrals and the method of stages."""

import math
from fractions import Fraction
from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
from forcing import period_of

import relc
from relc.compiler.precise.evaluator import Precise
from relc.compiler.precise.exponential_sums import to_big
from relc.dsl.syntax import Name
from relc.runtime.errors import NumericError
from relc.runtime.laws import make_law
from relc.runtime.periods.common_age import SubordinatedChain
from relc.runtime.periods.races import race_amounts

pytestmark = pytest.mark.usefixtures("unsplit")

STANDBY = """
param a = 100
clock f ~ {life}
clock g ~ {repair}
state 0: up
state 1: up
state 2: failed
0 -> 1 on f
1 -> 0 on g
1 -> 2 on f
2 -> 1 on g
measure MTSF = mean_time_to(failed)
measure U = fraction(failed)
measure P = p[1,1 via 2]
measure M = m[1,1 via 0]
"""


def weibull(shape, scale):
    """The log of the survival, the hazard, and where to cut an integral."""
    return lambda t: -((t / scale) ** shape), lambda t: shape / t * (t / scale) ** shape, [scale, 3 * scale]


def lognormal(mu, sigma):
    def survival(t):
        return mp.ncdf(mu - mp.log(t), 0, sigma)

    return lambda t: mp.log(survival(t)), lambda t: mp.npdf(mp.log(t), mu, sigma) / t / survival(t), [20, 200]


LOMAX = lambda t: -2.5 * mp.log1p(t / 50), lambda t: 2.5 / (50 + t), [50]
UNIFORM = lambda t: mp.log(min(1, max(0, (30 - t) / 20))), lambda t: 1 / (30 - t) if 10 < t < 30 else 0, [10, 30]
PAIRS = [
    ("weibull(shape=3.5, scale=1e4*a)", weibull(3.5, 1e6), "lognormal(mu=3, sigma=0.5)", lognormal(3, 0.5)),
    ("weibull(shape=0.5, scale=a)", weibull(0.5, 100), "uniform(10, 30)", UNIFORM),
    ("law(hazard=0.05/sqrt(t))", weibull(0.5, 100), "lomax(shape=2.5, scale=a/2)", LOMAX),
]


def values(model, **params):
    return dict(model.solve(**params))


def to_many_digits(model, name, digits=30, **given):
    return Precise(model._structure, given, digits).evaluate(Name(name))


@pytest.mark.parametrize(("life", "f", "repair", "g"), PAIRS, ids=[pair[0] for pair in PAIRS])
def test_the_cold_standby(life, f, repair, g):
    """Gnedenko's formulas: a cycle lasts the longer of a life and a repair."""
    (log_f, hazard_f, life_cuts), (log_g, hazard_g, repair_cuts) = f, g
    with mp.workdps(22):

        def integral(function):  # in the root of the time, in which the densities are bounded
            cuts = [0, *sorted(map(mp.sqrt, [*life_cuts, *repair_cuts])), mp.inf]
            size = mp.quad(lambda u: 2 * u * function(u * u), cuts, maxdegree=1)
            return size * mp.quad(lambda u: 2 * u * function(u * u) / size, cuts, maxdegree=5)

        mean = integral(lambda t: mp.exp(log_f(t)))
        late = integral(lambda t: -mp.expm1(log_f(t)) * mp.exp(log_g(t)) * hazard_g(t))
        down = integral(lambda t: -mp.expm1(log_f(t)) * mp.exp(log_g(t)))
        in_time = integral(lambda t: -mp.expm1(log_g(t)) * mp.exp(log_f(t)) * hazard_f(t) * t)
        expected = {"MTSF": mean + mean / late, "U": down / (mean + down), "P": late, "M": in_time}
        model = relc.loads(STANDBY.format(life=life, repair=repair))
        for found in (values(model), model.compile().solve()):
            assert found == pytest.approx({name: float(value) for name, value in expected.items()}, rel=1e-12, abs=0)
        assert abs(to_big(to_many_digits(model, "U")) / expected["U"] - 1) < 3e-17


# Three lives in parallel, whose order matters. Rates move meanwhile, in a fast cycle with a slow leak too.
# A state is named for its clocks, and a move into `abc` starts them all afresh.
MEANS = {"a": 10, "b": 10_000, "c": 30}
MOVES = [
    *[("abc", "bc1", "a", 1), ("abc", "ac", "b", 0.5), ("abc", "c2", "b", 0.5), ("abc", "x1", "c", 1)],
    *[("abc", "ac", "", 0.3), ("bc1", "bc2", "", 1e6), ("bc2", "bc1", "", 9e5), ("bc2", "x2", "", 1e-12)],
    *[("bc1", "c1", "b", 1), ("bc2", "c2", "b", 1), ("bc1", "x1", "c", 1), ("bc2", "abc", "c", 1)],
    *[("ac", "c2", "a", 1), ("ac", "x1", "c", 1), ("c1", "c2", "", 0.3), ("c2", "c1", "", 2)],
    *[("c1", "x1", "c", 1), ("c2", "abc", "c", 1), ("x1", "abc", "", 1), ("x2", "abc", "", 1)],
]
STATES = list(dict.fromkeys(source for source, *_ in MOVES))
MEASURES = """
measure T = mean_time_to(in_x1 or in_x2)
measure L = fraction(in_x2)
measure C = fraction(in_c1)
measure N = frequency(ac_c2)
measure D = time_in(in_c2, discount=0.1)
measure S = sd_time_to(in_x1 or in_x2)
"""


def with_clocks(shape):
    lines = [f"clock {clock} ~ gamma(shape={shape}, mean={mean})" for clock, mean in MEANS.items()]
    lines += [f"state {state}: in_{state}" for state in STATES]
    for source, target, clock, weight in MOVES:
        cause = f"on {clock} prob {weight}" if clock else f"rate {weight}"
        lines.append(f"{source} -> {target} {cause}{' restart b' * (target == 'abc')} count {source}_{target}")
    return relc.loads("\n".join(lines) + MEASURES)


def with_stages():
    """The Markov chain in which each clock has two exponential stages."""
    nodes = [(s, set(late)) for s in STATES for n in range(4) for late in combinations(MEANS.keys() & set(s), n)]

    def name(state, late):
        return f"{state}_{''.join(sorted(late & set(state)))}"

    lines = [f"state {name(*node)}: in_{node[0]}" for node in nodes]
    for state, late in nodes:
        for clock in MEANS.keys() & set(state) - late:
            lines.append(f"{name(state, late)} -> {name(state, late | {clock})} rate 2/{MEANS[clock]}")
        for source, target, clock, weight in MOVES:
            if source == state and (not clock or clock in late):
                rate = f"{weight}*2/{MEANS[clock]}" if clock else weight
                after = name(target, set() if target == "abc" else late)
                lines.append(f"{name(state, late)} -> {after} rate {rate} count {source}_{target}")
    return relc.loads("\n".join(lines) + MEASURES)


def test_nested_integrals_and_stiff_cycles():
    expected = values(with_stages())
    disguised = with_clocks("2.0000000000001")
    for found in (values(disguised), disguised.compile().solve()):
        assert found == pytest.approx(expected, rel=1e-11, abs=0)
    assert float(to_many_digits(disguised, "L")) == pytest.approx(expected["L"], rel=1e-11, abs=0)


def test_erlang_laws_are_exact_to_many_digits():
    found, expected = (to_many_digits(model, "C", 60) for model in (with_clocks(2), with_stages()))
    assert abs(found / expected - 1) < Fraction(1, 10**55)


def test_k_out_of_n_lives_in_rules():
    """The fourth of six Weibull lives to end: its mean follows from the survival of an order statistic."""
    model = relc.loads("""
        for k in 1..6: var dead[k]: 0..1
        for k in 1..6: clock life[k] ~ weibull(shape=2, scale=1)
        for k in 1..6: when dead[k] == 0 -> dead[k] = 1 on life[k]
        measure T = mean_time_to(sum(k in 1..6: dead[k]) >= 4)
    """)
    terms = ((-1) ** (j - 3) * math.comb(j - 1, 2) * math.comb(6, j) / math.sqrt(j) for j in range(3, 7))
    assert values(model)["T"] == pytest.approx(math.sqrt(math.pi) / 2 * sum(terms), rel=1e-12)


def test_atoms():
    """A repair of 5 or 40 against a life that is uniform up to 100."""
    model = relc.loads(STANDBY.format(life="uniform(0, a)", repair="mixture(0.75: det(5), 0.25: det(40))"))
    late, down = Fraction(55, 400), Fraction(3 * 25 + 1600, 800)
    expected = {"MTSF": 50 + 50 / late, "U": down / (50 + down), "P": late, "M": 50 - down}
    for found in (values(model), model.compile().solve()):
        assert found == pytest.approx(expected, rel=1e-13)
    assert abs(to_many_digits(model, "U") / expected["U"] - 1) < 1e-18


def test_a_chance_that_has_decayed_far_is_read_by_a_fixed_time():
    laws = [make_law("uniform", low=0.0, high=1.0), make_law("det", time=101.0)]
    found = period_of(laws, SubordinatedChain([(0, 1), (1,)], {(0, 1, 0): 1.0}, [0.0, 3.0]), [0])
    assert found[1, 0, 1] == pytest.approx(math.exp(-303) * math.expm1(3) / 3, rel=1e-11, abs=0)


def test_a_chance_that_has_decayed_to_nothing():
    laws = [make_law("uniform", low=0.0, high=1.0), make_law("det", time=1e4)]
    chain = SubordinatedChain([(0, 1), (1,)], {(0, 1, 0): 1.0}, [0.0, np.array([30.0, 1e6])])
    np.testing.assert_allclose(race_amounts(laws, chain)[1:, 1], [[0, 0], [1 / 30, 1e-6]], rtol=1e-12)


def test_a_clock_that_always_loses():
    model = relc.loads(STANDBY.format(life="det(a)", repair="uniform(10, 30)"))
    assert model.compile("MTSF").solve(a=[20, 30, 100])["MTSF"].tolist() == [pytest.approx(60), math.inf, math.inf]
    assert to_many_digits(model, "MTSF") == values(model)["MTSF"] == math.inf


def test_a_compiled_solver_refuses_a_tie():
    solver = relc.loads(STANDBY.format(life="det(a)", repair="det(20)")).compile()
    with pytest.raises(relc.RelcError, match="at a = 20: two clocks can end at the same instant"):
        solver.solve(a=[10, 20, 30])


def test_an_infinite_mean_is_refused():
    laws = [make_law("det", time=1.0), make_law("lomax", shape=1.0, scale=1.0)]
    with pytest.raises(NumericError, match="infinite mean"):
        period_of(laws, SubordinatedChain([(0, 1), (1,)], {(0, 1, 0): 1.0}, [0.0, 0.0]), [0])


@pytest.mark.parametrize(
    "law",
    [
        "weibull(shape=a/20, scale=30)",
        "det(a)",
        "uniform(10, a)",
        "triangular(5, 10, a)",
        "shifted(a, gamma(shape=0.5, mean=a))",
        "invgauss(mean=a, shape=20)",
        "mixture(0.5: det(a/2), 0.5: loglogistic(shape=3, scale=a))",
        "law(survival=exp(-(t/a)^2))",
    ],
)
def test_a_batch_is_as_good_as_its_points(law):
    model = relc.loads(STANDBY.format(life=law, repair="mixture(0.5: lognormal(mu=3, sigma=1), 0.5: det(25.5))"))
    solver, grid = model.compile("U"), np.array([10.0, 12.0, 25.0, 90.0])
    assert "from scipy" not in solver.source
    assert solver.solve(a=grid)["U"] == pytest.approx([model.solve("U", a=a)["U"] for a in grid], rel=1e-12)


def test_a_fixed_time_moves_smoothly_to_many_digits():
    """Before a fixed time T a Weibull life runs for ∫ exp(-t²) dt, whose slope in T is exp(-T²)."""
    text = "param T = 1\nclock f ~ weibull(shape=2, scale=1)\nclock s ~ det(T)\nstate 0\nstate 1\n"
    model = relc.loads(text + "0 -> 1 on f\n0 -> 1 on s\nmeasure M = mu[0]")
    step = Fraction(1, 10**20)
    low, high = (to_many_digits(model, "M", 50, T=1 + change) for change in (0, step))
    assert (high - low) / step == pytest.approx(math.exp(-1), rel=1e-15)


def fixed_repair(extra):
    return relc.loads(STANDBY.format(life="weibull(shape=2, scale=30)", repair="det(15)") + extra)


def weibull_integral(weight, low, high):
    return mp.quad(lambda t: weight(t) * 2 * t / 900 * mp.exp(-((t / 30) ** 2)), [low, high])


@pytest.mark.parametrize("rate", [1e-13, 1e-3, 0.5])
def test_an_atom_that_leads_to_a_state_with_a_rate_exit(rate):
    """A common cause strikes at this rate, so MTSF is (1 - φ)/rate for the transform φ of the time without it."""
    model = fixed_repair(f"0 -> 2 rate {rate}\n1 -> 2 rate {rate}")
    with mp.workdps(40):
        early, late = (weibull_integral(lambda t: mp.exp(-rate * t), *ends) for ends in ((0, 15), (15, 400)))
        expected = float((1 - (early + late) * early / (1 - late)) / rate)
    for found in (values(model), model.compile("MTSF").solve()):
        assert found["MTSF"] == pytest.approx(expected, rel=1e-11)
    assert float(to_many_digits(model, "MTSF")) == pytest.approx(expected, rel=1e-13)


def test_an_atom_under_moments_and_discounts():
    model = fixed_repair("measure S = sd_time_to(failed)\nmeasure D = total(1, until=failed, discount=0.003)")

    def transform(s):
        early, late = (weibull_integral(lambda t: mp.exp(-s * t), *ends) for ends in ((0, 15), (15, 400)))
        return (early + late) * early / (1 - late)

    _, first, second = mp.diffs(transform, 0, 2)
    expected = {"S": float(mp.sqrt(second - first**2)), "D": float((1 - transform(0.003)) / 0.003)}
    for found in (model.solve("S", "D"), model.compile("S", "D").solve()):
        assert dict(found) == pytest.approx(expected, rel=1e-9)
