"""The period's rows against mpmath, entry by entry in relative terms."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest

from relc.runtime.errors import NumericError
from relc.runtime.laws import Deterministic, Erlang, Gamma, Lognormal, Mixture, Uniform, Weibull
from relc.runtime.laws.quadrature import refine_until_stable
from relc.runtime.periods.one_clock import laplace, period, period_moments

CLOSED_LAWS = [
    Erlang(1, 2.0),
    Erlang(500, 100.0),
    Deterministic(3.0),
    Uniform(0.0, 5.0),
    Uniform(2.0, 2.000001),
    Gamma(0.05, 0.1),
    Gamma(2.5, 1.0),
    Gamma(1e6, 1e6),
    Mixture((0.5, 0.0, 0.5), (Deterministic(0.0), Erlang(2, 1.0), Mixture((1.0,), (Gamma(0.5, 1e-3),)))),
]
OPEN_LAWS = [
    Weibull(0.3, 2.0),
    Weibull(2.0, 2.0),
    Weibull(50.0, 2.0),
    Lognormal(1.0, 3.0),
    Lognormal(1.0, 1e-3),
]
CHAINS = {
    "rare": (np.diag(1e-12 * np.arange(1, 10), 1), np.zeros(10)),
    "nearly equal": (np.diag(1 + 1e-13 * np.arange(4), 1), np.array([0, 0, 0, 0, 0.5])),
    "stiff cycle": (np.diag([1e-9, 1e-3, 2.0], 1) + np.diag([1e6, 5.0, 1e3], -1), np.array([0, 0, 0, 1e-2])),
    "rotation": (np.roll(np.diag([900.0, 1000.0, 1100.0]), 1, axis=1), np.array([1e-7, 0, 0])),
    "fast decay": (np.diag([100.0, 1e-5], 1), np.array([0, 150.0, 1e6])),
}


def assert_close(actual, expected, rtol=1e-12):
    np.testing.assert_allclose(actual, np.array(expected, dtype=float), rtol=rtol, atol=1e-295)


def closed_transform(law, x):
    match law:
        case Erlang(shape, rate) | Gamma(shape, rate):
            return (1 + x / rate) ** -mp.mpf(shape)
        case Deterministic(time):
            return mp.exp(-x * time)
        case Uniform(low, high):
            return (mp.exp(-x * low) - mp.exp(-x * high)) / (x * (mp.mpf(high) - low))
    return sum(w * closed_transform(part, x) for w, part in zip(law.weights, law.parts, strict=True))


@cache
def spectrum(name):
    rates, exits = CHAINS[name]
    minus_q = -mp.matrix(rates.tolist())
    for i, leaving in enumerate(exits):
        minus_q[i, i] = mp.fsum([*rates[i], leaving, "1e-100"])  # no eigenvalue is exactly zero
    values, vectors = mp.eig(minus_q)
    return values, vectors, vectors**-1


def matrix_function(name, function):
    values, vectors, inverse = spectrum(name)
    matrix = vectors * mp.diag([function(x) for x in values]) * inverse
    return matrix.apply(mp.re).tolist()


def expectation(law, function):
    """E[function(T)] for a Weibull or lognormal law, by Gauss-Legendre panels."""
    weibull = isinstance(law, Weibull)

    def integrand(z):
        if weibull:
            return function(law.scale * mp.exp(z / law.shape)) * mp.exp(z - mp.exp(z))
        return function(mp.exp(law.mu + law.sigma * z)) * mp.npdf(z)

    edges = [*range(-50, -8, 3), *np.arange(-8, 6, 0.5)] if weibull else np.arange(-12, 24, 0.5).tolist()
    with mp.workdps(18):
        scale = max(integrand(mp.mpf(z)) for z in edges)  # quad's tolerance is absolute
        return scale * mp.quad(lambda z: integrand(z) / scale, edges, method="gauss-legendre")


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("law", CLOSED_LAWS, ids=str)
def test_against_the_spectral_formula(law, name):
    rates, exits = CHAINS[name]
    ends, times = period(law, rates, exits, range(len(exits)))
    with mp.workdps(520):
        assert_close(ends, matrix_function(name, lambda x: closed_transform(law, x)))
        assert_close(times, matrix_function(name, lambda x: (1 - closed_transform(law, x)) / x))


@pytest.mark.parametrize("rate", [1e-12, 2.0])
@pytest.mark.parametrize("law", OPEN_LAWS, ids=str)
def test_equal_rates_count_poisson_arrivals(law, rate):
    ends, times = period(law, np.diag(np.full(9, rate), 1), np.eye(10)[9] * rate, [0])
    for count in (0, 9):
        expected = expectation(law, lambda t, k=count: mp.exp(-rate * t) * (rate * t) ** k / mp.factorial(k))
        assert_close(ends[0, count], expected)
    assert_close(times[0, 0], expectation(law, lambda t: -mp.expm1(-rate * t) / rate))


@pytest.mark.parametrize("law", OPEN_LAWS, ids=str)
def test_fast_repair_of_rare_failures(law):
    fail, mend = 1e-9, 1e6
    ends, times = period(law, np.array([[0, fail], [mend, 0]]), np.zeros(2), [0])
    total = fail + mend
    mixed = expectation(law, lambda t: -mp.expm1(-total * t))
    assert_close(ends[0, 1], fail / total * mixed)
    assert_close(times[0, 1], fail / total * (law.mean - mixed / total))


def test_a_long_queue_has_negative_binomial_arrivals():
    size, shape, arrival = 150, mp.mpf(0.5), 40.0
    ends, _ = period(Gamma(0.5, 1.0), np.diag(np.full(size - 1, arrival), 1), np.zeros(size), [0, 100])
    p = 1 / mp.mpf(1 + arrival)
    expected = [mp.binomial(k + shape - 1, k) * p**shape * (1 - p) ** k for k in range(size - 1)]
    assert_close(ends[0, :-1], expected)
    assert_close(ends[1, 100:-1], expected[:49])


@pytest.mark.parametrize("law", CLOSED_LAWS + OPEN_LAWS, ids=str)
def test_a_chain_that_never_moves(law):
    ends, times = period(law, np.zeros((2, 2)), np.zeros(2), [1])
    assert_close(ends, [[0, 1]])
    assert_close(times, [[0, law.mean]])


@pytest.mark.parametrize("t", [0.0, 1e-30, 1e6, 1e12])
@pytest.mark.parametrize("name", CHAINS)
def test_every_row_at_a_fixed_time(name, t):
    probabilities, times = period(Deterministic(t), *CHAINS[name], range(len(CHAINS[name][1])))
    with mp.workdps(520):
        assert_close(probabilities, matrix_function(name, lambda x: mp.exp(-x * t)))
        assert_close(times, matrix_function(name, lambda x: -mp.expm1(-x * t) / x))


@pytest.mark.parametrize("law", CLOSED_LAWS, ids=str)
def test_moments(law):
    name = "stiff cycle"
    ends, times = period_moments(law, *CHAINS[name], range(4))

    def slope(function):
        return lambda x: (function(x) - function(x + mp.mpf("1e-60"))) * mp.mpf("1e60")

    with mp.workdps(520):
        assert_close(ends, matrix_function(name, slope(lambda x: closed_transform(law, x))))
        assert_close(times, matrix_function(name, slope(lambda x: (1 - closed_transform(law, x)) / x)))


@pytest.mark.parametrize(
    "make",
    [
        lambda v: Erlang(3, v),
        lambda v: Deterministic(v - 0.5),
        lambda v: Uniform(0.5, v),
        lambda v: Uniform(0.0, v),
        lambda v: Gamma(v, 2.0),
        lambda v: Weibull(2.0, 3.0),
        lambda v: Weibull(2.0, v),
        lambda v: Weibull(v, v),
        lambda v: Lognormal(v, v / 10),
        lambda v: Mixture((v / 4, 1 - v / 4), (Erlang(1, 1.0), Weibull(1.5, v))),
    ],
)
def test_a_batch_agrees_with_its_points(make):
    random = np.random.default_rng(1)
    values, speeds = np.linspace(0.5, 4, 8), np.array([1, 0, 1e-12, 1e-3, 0.1, 3, 20, 1e5])
    rates = random.random((8, 3, 3)) * (1 - np.eye(3)) * speeds[:, None, None]
    exits = random.random((8, 3)) * speeds[:, None]
    together = np.stack(period(make(values), rates, exits, [2, 0]), axis=1)
    one_chain = np.stack(period(make(values), rates[4], exits[4], [2, 0]), axis=-3)
    for i, value in enumerate(values):
        assert_close(together[i], period(make(value), rates[i], exits[i], [2, 0]))
    assert_close(np.broadcast_to(one_chain, together.shape)[4], together[4])
    assert_close(
        laplace(make(values), speeds, 1),
        [laplace(make(v), x, 1) for v, x in zip(values, speeds, strict=True)],
    )


@pytest.mark.parametrize("law", CLOSED_LAWS, ids=str)
def test_laplace_in_closed_form(law):
    for x in (-1e-4, 1e-9, 0.7, 1e5):
        for order in (0, 2):
            with mp.workdps(60):
                assert_close(laplace(law, x, order), mp.diff(lambda s: closed_transform(law, s), x, order))


@pytest.mark.parametrize("law", OPEN_LAWS, ids=str)
def test_laplace_by_quadrature(law):
    assert_close(laplace(law, 0.0, 1), -law.mean)
    assert_close(laplace(law, 1.5, 2), expectation(law, lambda t: t * t * mp.exp(-1.5 * t)))


def test_the_nodes_of_a_mixture_keep_its_mean():
    nodes, weights = Mixture((0.25, 0.75), (Deterministic(8.0), Erlang(2, 0.5))).nodes(1.0, 1)
    assert_close([weights.sum(), weights @ nodes], [1, 5])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: laplace(Erlang(1, 1.0), -1.0), "infinite"),
        (lambda: laplace(Lognormal(0.0, 1.0), -0.1), "only for arguments"),
        (lambda: laplace(Deterministic(1.0), -1e4), "beyond the range"),
        (lambda: period(Erlang(1, 1.0), np.zeros((1, 1)), np.array([np.nan]), [0]), "undefined"),
        (lambda: period(Lognormal(0.0, 35.0), np.array([[0, 1.0], [1, 0]]), np.zeros(2), [0]), "too heavy"),
        (lambda: period(Deterministic(1e200), np.zeros((1, 1)), np.array([1e200]), [0]), "beyond the range"),
        (lambda: refine_until_stable(lambda level: np.array([1.0 + level])), "did not converge"),
    ],
)
def test_no_number_without_trust(attempt, message):
    with pytest.raises(NumericError, match=message):
        attempt()
