"""Measures over time against series and transforms worked out by hand and evaluated with mpmath."""

import random
from functools import lru_cache

import mpmath as mp
import pytest
from forcing import choice, curves_of
from scipy.special import gammainc

import relc

UNIT = "state 0: up\nstate 1: chosen\n0 -> 1 rate {rate}\n1 -> 0 on g\nclock g ~ {law}\n"
STANDBY = """state 0\nstate 1\nstate 2: chosen
0 -> 1 rate {rate}\n1 -> 0 on g\n1 -> 2 rate {rate}\n2 -> 1 on g\nclock g ~ {law}\n"""
LIFE = "state 0\nstate 1: chosen\n0 -> 1 on g\nclock g ~ {law}\n"
INSPECTED = """state 0\nstate 1: chosen
0 -> 1 rate {rate}\n0 -> 0 on g\n1 -> 0 on g\nclock g ~ det({every})\n"""


@pytest.fixture(autouse=True)
def digits():
    with mp.workdps(60):
        yield


@lru_cache(None)
def transient(text, method=None):
    """Without matrix powers, as fixed times are what tests inversion hardest."""
    return curves_of(text, choice(method, without=["powers"]))


def check(estimate, value, whole=1):
    """The smaller side is right to 1e-8, the error says so, and the error is honest."""
    true, found = min((value, estimate.value), (whole - value, estimate.complement))
    assert abs(found - true) <= estimate.error + 1e-15 * true + 1e-50
    assert estimate.error <= 1e-8 * true + 1e-50


def number(value):
    return mp.mpf(str(value))


def inverse(transform, t):
    return mp.invertlaplace(transform, t, method="talbot", degree=90)


def fixed_repair_uptime(rate, repair, t):
    rate, repair, t = map(number, (rate, repair, t))
    ups = [rate * (t - n * repair) for n in range(min(int(t / repair), 400) + 1)]
    return mp.fsum(mp.exp(-x) * x**n / mp.factorial(n) for n, x in enumerate(ups))


@pytest.mark.parametrize("rate", [1e-12, 0.02, 1])
@pytest.mark.parametrize("t", [0, 1e-6, 9.999, 10, 10.000001, 10.001, 10.5, 20.01, 30, 100, 1000])
def test_fixed_repair_around_its_kinks(rate, t):
    check(transient(UNIT.format(rate=rate, law="det(10)")).at(t), 1 - fixed_repair_uptime(rate, 10, t))


@pytest.mark.parametrize("t", [5, 10, 10.001, 20, 95])
def test_downtime_with_fixed_repair(t):
    rate = number(0.02)
    stays = [mp.gammainc(n + 1, 0, rate * (t - 10 * n), regularized=True) / rate for n in range(int(t / 10) + 1)]
    check(transient(UNIT.format(rate=0.02, law="det(10)")).up_to(t), t - mp.fsum(stays), t)


def weibull_transform(s):
    shape = number(0.7)
    return -mp.fsum(mp.gamma(n * shape + 1) / mp.factorial(n) * (-((10 * s) ** -shape)) ** n for n in range(1, 90))


TRANSFORMS = {
    "gamma(shape=0.5, rate=0.05)": lambda s: (1 + 20 * s) ** -0.5,
    "gamma(shape=0.05, rate=0.01)": lambda s: (1 + 100 * s) ** number(-0.05),
    "erlang(3, rate=0.25)": lambda s: (1 + 4 * s) ** -3,
    "mixture(0.75: exp(1), 0.25: gamma(shape=2.5, rate=0.125))": lambda s: 0.75 / (1 + s) + 0.25 * (1 + 8 * s) ** -2.5,
}


@pytest.mark.parametrize("law", TRANSFORMS)
@pytest.mark.parametrize(("rate", "t"), [(0.01, 1e-4), (0.01, 30), (0.01, 1e5), (1e-9, 1e6), (1e-14, 100), (1e3, 0.1)])
def test_standby_unreliability(law, rate, t):
    text, rate = STANDBY.format(rate=rate, law=law), number(rate)

    def failure(s):
        repaired = TRANSFORMS[law](s + rate)
        return (rate / (s + rate)) ** 2 * (1 - repaired) / (1 - rate / (s + rate) * repaired) / s

    check(transient(text).survival(t), 1 - inverse(failure, t))


@pytest.mark.parametrize("law", TRANSFORMS)
@pytest.mark.parametrize(("rate", "t"), [(0.05, 30), (1e-9, 1e6), (1e3, 5)])
def test_standby_downtime_through_a_via_state(law, rate, t):
    solver, rate = transient(STANDBY.format(rate=rate, law=law)), number(rate)

    def down(s):
        whole, alone = TRANSFORMS[law](s), TRANSFORMS[law](s + rate)
        first = rate / (s + rate)
        return first * ((1 - whole) / s - (1 - alone) / (s + rate)) / (1 - first * alone - whole + alone)

    check(solver.at(t), inverse(down, t))
    check(solver.up_to(t), inverse(lambda s: down(s) / s, t), t)


@pytest.mark.parametrize("t", [0.5])
def test_weibull_repair(t):
    up = inverse(lambda s: 1 / (s + 0.25 - 0.25 * weibull_transform(s)), t)
    check(transient(UNIT.format(rate=0.25, law="weibull(shape=0.7, scale=10)")).at(t), 1 - up)


@pytest.mark.parametrize(
    ("law", "survival", "times"),
    [
        ("weibull(shape=0.7, scale=10)", lambda t: mp.exp(-((t / 10) ** number(0.7))), [1e-30, 5, 2400]),
        ("weibull(shape=3, scale=10)", lambda t: mp.exp(-((t / 10) ** 3)), [1e-8, 9, 36]),
        ("lognormal(mu=1, sigma=0.5)", lambda t: mp.ncdf(2 - 2 * mp.log(t)), [0.02, 3, 50, 280]),
        ("lognormal(mu=0, sigma=2)", lambda t: mp.ncdf(-mp.log(t) / 2), [1e-6, 1, 1e4, 1e8]),
        ("uniform(5, 15)", lambda t: min(1, max(0, (15 - t) / 10)), [1, 5, 5.000001, 10, 14.99]),
        ("det(10)", lambda t: int(t < 10), [0, 9.999999, 10, 11, 1000]),
        ("mixture(0.5: det(0), 0.5: det(3))", lambda t: 0.5 * (t < 3), [0, 1, 3]),
    ],
)
def test_a_single_life(law, survival, times):
    for t in times:
        check(transient(LIFE.format(law=law)).survival(t), survival(number(t)))


@pytest.mark.parametrize(("rate", "t"), [(0.01, 10), (0.01, 20.01), (1e-13, 10.001), (1e-13, 30), (1e-6, 200), (2, 35)])
def test_standby_with_fixed_repair(rate, t):
    solver, rate = transient(STANDBY.format(rate=rate, law="det(10)")), number(rate)

    # With x = rate/(s + rate) and z = exp(-10 (s + rate)), the time to failure has the transform x²(1 - z)/(1 - xz).
    def term(stages, repairs):
        left = max(0, number(t) - 10 * repairs)
        return mp.exp(-10 * rate * repairs) * mp.gammainc(stages, 0, rate * left, regularized=True)

    failed = mp.fsum(term(n + 2, n) - term(n + 2, n + 1) for n in range(int(t / 10) + 1))
    check(solver.survival(t), 1 - failed)


@pytest.mark.parametrize(("low", "high"), [(0, 10), (5, 15), (9.99, 10.01)])
@pytest.mark.parametrize("t", [5, 10, 10.01, 15.001, 20, 30, 100])
def test_uniform_repair(low, high, t):
    # The n-th term of the transform is (rate/width)^n (exp(-s low) - exp(-s high))^n / (s^n (s + rate)^(n + 1)).
    rate, a, b = number(0.05), number(low), number(high)
    with mp.workdps(120):
        up = mp.fsum(
            (rate / (b - a)) ** n * (-1) ** k * mp.binomial(n, k) * x ** (2 * n) / mp.factorial(2 * n)
            * mp.hyp1f1(n + 1, 2 * n + 1, -rate * x)
            for n in range(45)
            for k in range(n + 1)
            if (x := number(t) - (n - k) * a - k * b) > 0
        )  # fmt: skip
    check(transient(UNIT.format(rate=0.05, law=f"uniform({low}, {high})")).at(t), 1 - up)


@pytest.mark.parametrize("t", [3, 3.000001, 7.1, 10.1, 14.21])
def test_mixture_of_two_fixed_times_and_a_singular_density(t):
    def term(threes, sevens):
        def transform(s):
            ways = mp.binomial(threes + sevens, threes) * (number(0.1) / 4) ** (threes + sevens)
            return ways / (s + number(0.1) * (1 - (1 + s) ** -0.5 / 2)) ** (threes + sevens + 1)

        left = number(t) - 3 * threes - number(7.1) * sevens
        return inverse(transform, left) if left > 1e-40 else 0

    law = "mixture(0.25: det(3), 0.25: det(7.1), 0.5: gamma(shape=0.5, rate=1))"
    up = mp.fsum(term(i, j) for i in range(5) for j in range(3))
    check(transient(UNIT.format(rate=0.1, law=law)).at(t), 1 - up)


@pytest.mark.parametrize("rate", [1e-9, 0.01])
@pytest.mark.parametrize("t", [9.999, 10.001, 20, 25, 1003])
def test_periodic_inspection_never_smooths_out(rate, t):
    solver, rate = transient(INSPECTED.format(rate=rate, every=10)), number(rate)
    periods, age = mp.floor(number(t) / 10), number(t) % 10
    check(solver.at(t), -mp.expm1(-rate * age))
    down = periods * (10 + mp.expm1(-10 * rate) / rate) + age + mp.expm1(-rate * age) / rate
    check(solver.up_to(t), down, number(t))


@pytest.mark.parametrize(("t", "chosen"), [(0.0999, 0), (0.1, 1), (0.3, 0), (0.1 + 0.2, 0), (3.1, 1), (3.05, 0)])
def test_a_cycle_of_fixed_times_is_continuous_from_the_right(t, chosen):
    text = "state 0\nstate 1: chosen\n0 -> 1 on a\n1 -> 0 on b\nclock a ~ det(0.1)\nclock b ~ det(0.2)\n"
    assert transient(text).at(t).value == pytest.approx(chosen, abs=1e-9)


def test_a_nearly_periodic_cycle_still_ripples():
    text = "state 0\nstate 1: chosen\n0 -> 1 on a\n1 -> 0 on b\n"
    text += "".join(f"clock {name} ~ gamma(shape=2000.5, rate=2000.5)\n" for name in "ab")
    t, shape = 400.3, number(2000.5)
    ended = gammainc([float(n * shape) for n in range(1, 451)], float(shape * t))
    assert transient(text).at(t).value == pytest.approx(sum(ended[::2] - ended[1::2]), rel=1e-8)


@pytest.mark.parametrize("t", [20, 50, 50.001, 120, 2010])
def test_age_replacement(t):
    text = """state 0\nstate 1: chosen\n0 -> 1 on life\n0 -> 0 on service restart life\n1 -> 0 rate 1
    clock life ~ weibull(shape=2.5, scale=100)\nclock service ~ det(50)\n"""
    hazard = t // 50 * number(0.5) ** 2.5 + (number(t) % 50 / 100) ** 2.5
    check(transient(text).survival(t), mp.exp(-hazard))


@pytest.mark.parametrize(("t", "chance"), [(0, 0.25), (3, 0.25 * mp.exp(-6) + 0.75)])
def test_a_jump_into_a_state_that_is_left_at_a_rate(t, chance):
    text = LIFE.format(law="mixture(0.25: det(0), 0.75: det(3))") + "state 2\n1 -> 2 rate 2\n"
    check(transient(text).at(t), chance)


def test_a_ripple_on_a_curve_that_has_decayed():
    """The unit is at risk in every other period, so R(t) falls in steps."""
    text = "state 0\nstate 1\nstate 2: chosen\n0 -> 1 on g\n1 -> 0 on g\n0 -> 2 rate 0.5\nclock g ~ det(1.7)\n"
    assert transient(text).survival(850.4).value == pytest.approx(float(mp.exp(-0.5 * (250 * 1.7 + 0.4))), 1e-8, 0)


@pytest.mark.parametrize("t", [0.01, 0.1, 0.3, 2.2])
def test_the_far_tails_of_a_narrow_law(t):
    solver, shape = transient(LIFE.format(law="gamma(shape=400.5, mean=1)")), number(400.5)
    ends = (0, shape * t) if t < 1 else (shape * t, mp.inf)
    found = solver.at(t)
    assert abs(min(found[:2]) - mp.gammainc(shape, *ends, regularized=True)) <= found.error + 1e-290


def test_through_the_public_interface():
    text = UNIT.format(rate=1e-30, law="det(10)") + "measure Q = 1 - survival(chosen, 15)"
    assert relc.loads(text).solve()["Q"] == pytest.approx(1.5e-29, rel=1e-8, abs=0)


@pytest.mark.parametrize(("delay", "cycle"), [(0.5, 0), (0, 0.5)])
def test_a_ripple_beside_fixed_times_is_found_or_admitted(delay, cycle):
    text = f"""state 0\nstate 1\nstate 2: chosen\nstate 3\n0 -> 1 on d\n1 -> 2 on a\n2 -> 3 on b\n3 -> 1 on c
    clock a ~ gamma(shape=2000.5, rate=2000.5)\nclock b ~ gamma(shape=2000.5, rate=2000.5)
    clock c ~ det({cycle})\nclock d ~ det({delay})\n"""
    t, cycles = 100.9, range(60)
    left = [max(0, t - delay - n * cycle) * 2000.5 for n in cycles]
    true = sum(gammainc((2 * n + 1) * 2000.5, left[n]) - gammainc((2 * n + 2) * 2000.5, left[n]) for n in cycles)
    found = transient(text, "inversion").at(t)
    assert abs(found.value - true) <= found.error + 1e-11


@pytest.mark.parametrize("seed", range(12))
def test_inversion_agrees_with_the_matrix_exponential(seed):
    """Random stiff models with via-states and Erlang laws, which either method can take."""
    draw = random.Random(seed)
    lines = [f"clock {name} ~ erlang({draw.randint(2, 4)}, mean={10 ** draw.uniform(-2, 2):.3g})" for name in "gh"]
    for state in range(7):
        lines.append(f"state {state}" + (": chosen" if state == 6 else ""))
        lines.append(f"{state} -> {(state + 1) % 7} rate {10 ** draw.uniform(-9, 3):.3g}")
        lines.append(f"{state} -> {draw.randrange(7)} rate {10 ** draw.uniform(-6, 1):.3g}")
        if state % 4:
            lines.append(f"{state} -> {draw.randrange(7)} on {'gh'[state // 4]}")
    text = "\n".join(lines) + "\n"
    expanded, inverted = transient(text, "exponential"), transient(text, "inversion")
    for measure in ("survival", "at", "up_to"):
        for t in (0.003, 7, 1e6):
            wanted, found = getattr(expanded, measure)(t), getattr(inverted, measure)(t)
            assert abs(min(found[:2]) - min(wanted[:2])) <= found.error + wanted.error
            assert found.error <= 1e-8 * min(wanted[:2]) + 1e-100


INTERRUPTED = """state 0\nstate 1: chosen\nstate 2 hold g: chosen
0 -> 1 rate 0.125\n1 -> 0 on g\n1 -> 2 rate 0.5\n2 -> 1 on h\nclock g ~ {repair}\nclock h ~ {pause}\n"""


@pytest.mark.parametrize(("pause", "ended"), [("exp(2)", 1), ("gamma(shape=0.5, rate=2)", 0.5)])
@pytest.mark.parametrize("t", [0.5, 4, 4.001, 9, 1000])
def test_interrupted_repair(pause, ended, t):
    def stretched(s):
        return s + (1 - (1 + s / 2) ** -ended) / 2

    smooth = inverse(lambda s: 1 / (s + (1 - (1 + 20 * stretched(s)) ** -0.5) / 8), t)
    check(transient(INTERRUPTED.format(repair="gamma(shape=0.5, rate=0.05)", pause=pause)).at(t), 1 - smooth)

    def after(repairs):
        left = number(t) - 4 * repairs
        return inverse(lambda s: (mp.exp(4 * (s - stretched(s))) / 8) ** repairs / (s + 0.125) ** (repairs + 1), left)

    if t < 100:
        up = mp.fsum(after(n) for n in range(3) if 4 * n < t)
        check(transient(INTERRUPTED.format(repair="det(4)", pause=pause)).at(t), 1 - up)


def test_nested_pauses_agree_with_the_matrix_exponential():
    text = """state 0\nstate 1\nstate 2\nstate 3 hold g\nstate 4 hold g hold h\nstate 5: chosen
    clock g ~ erlang(2, mean=10)\nclock h ~ erlang(3, mean=1)
    0 -> 1 rate 0.01\n1 -> 0 on g\n1 -> 2 rate 30\n2 -> 1 rate 20\n2 -> 1 on g\n2 -> 3 rate 0.2\n3 -> 1 on h
    3 -> 0 rate 0.1\n3 -> 4 rate 0.3\n4 -> 3 rate 2\n4 -> 5 rate 1e-12\n5 -> 0 rate 1\n"""
    expanded, inverted = transient(text, "exponential"), transient(text, "inversion")
    for measure, t in [("survival", 1e5), ("at", 3), ("up_to", 100)]:
        wanted, found = getattr(expanded, measure)(t), getattr(inverted, measure)(t)
        assert abs(min(found[:2]) - min(wanted[:2])) <= found.error + wanted.error <= 1e-8 * min(wanted[:2])
