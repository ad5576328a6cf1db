"""Laws whose formulas cancel to 0 in doubles, and then take a power of it."""

import mpmath as mp
import pytest

import relc

LIFE = """
clock f ~ law({})
state 0
state 1: failed
0 -> 1 on f
measure M = mean_time_to(failed)
measure early = 1 - survival(failed, 1e-3)
"""


@pytest.mark.parametrize(("shape", "power"), [(1, 0.5), (4, 0.1), (0.6, 0.3), (2, 3), (0.5, 8)])
def test_the_exponentiated_weibull_law(shape, power):
    def cdf(t):
        return (-mp.expm1(-((mp.mpf(t) / 100) ** shape))) ** power

    found = relc.loads(LIFE.format(f"survival=1 - (1 - exp(-(t/100)^{shape}))^{power}")).solve()
    mean = mp.quad(lambda t: 1 - cdf(t), [0, 1, 100, 300, 1e4, mp.inf])
    assert found["M"] == pytest.approx(float(mean), rel=1e-9)
    assert found["early"] == pytest.approx(float(cdf(1e-3)), rel=1e-6, abs=0)


def test_a_true_jump_is_still_refused():
    with pytest.raises(relc.RelcError, match=r"jump|at 0|t = 0"):
        relc.loads(LIFE.format("survival=0.9*exp(-t)")).solve()
