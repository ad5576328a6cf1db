"""How often 95% intervals hold the truth, on simulated lives of a Weibull law of shape 1.5.

python benchmarks/interval_coverage.py [SETS]
"""

import math
import sys

import numpy as np
from scipy.special import gamma
from scipy.stats import qmc

from relc.runtime.fitting.lifetimes import Lifetimes
from relc.runtime.fitting.maximum import Fit, NoFit
from relc.runtime.fitting.posterior import Posterior

SHAPE = 1.5


def stopped(rng: np.random.Generator, units: int, stop: float) -> Lifetimes:
    lives = rng.weibull(SHAPE, units)
    return Lifetimes(np.minimum(lives, stop), lives < stop, np.ones(units))


def already_old(rng: np.random.Generator, units: int) -> Lifetimes:
    """Each enters at an age of up to the scale, and is watched for half the scale."""
    entries = rng.uniform(0, 1, units)
    lives = (entries**SHAPE + rng.standard_exponential(units)) ** (1 / SHAPE)
    return Lifetimes(np.minimum(lives, entries + 0.5), lives < entries + 0.5, np.ones(units), entries=entries)


def inspected(rng: np.random.Generator, units: int) -> Lifetimes:
    """At 0.5, 1 and 1.5 times the scale."""
    lows = np.minimum(np.floor(2 * rng.weibull(SHAPE, units)) / 2, 1.5)
    return Lifetimes(lows, lows < 1.5, np.ones(units), lows + 0.5)


CASES = {
    "5 units, all failing": lambda rng: stopped(rng, 5, math.inf),
    "70 units, 12 failing": lambda rng: stopped(rng, 70, (-math.log1p(-12 / 70)) ** (1 / SHAPE)),
    "70 units, already old": lambda rng: already_old(rng, 70),
    "30 units, inspected": lambda rng: inspected(rng, 30),
}


def main(sets: int) -> None:
    rng, points = np.random.default_rng(1), qmc.Sobol(2, seed=1).random(2048)
    for case, simulate in CASES.items():
        held = []
        for _ in range(sets):
            try:
                fit = Fit("weibull", simulate(rng))
                drawn = Posterior(fit).draw(points)
            except NoFit:
                continue
            with np.errstate(over="ignore"):
                means = drawn["scale"] * gamma(1 + 1 / drawn["shape"])
            low, high = np.quantile(means, [0.025, 0.975], method="inverted_cdf")
            least, most = fit.intervals(0.95)["shape"]
            held.append((low <= gamma(1 + 1 / SHAPE) <= high, least <= SHAPE <= most))
        mean, shape = np.mean(held, axis=0)
        found = f"the mean's posterior interval {mean:.1%}; the shape's likelihood interval {shape:.1%}"
        print(f"{case}, {len(held)} sets: {found}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
