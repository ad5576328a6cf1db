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


def main(sets: int) -> None:
    rng, points = np.random.default_rng(1), qmc.Sobol(2, seed=1).random(2048)
    for units, share_failing in ((5, 1.0), (70, 12 / 70)):
        stop = math.inf if share_failing == 1 else (-math.log1p(-share_failing)) ** (1 / SHAPE)
        held = []
        for _ in range(sets):
            lives = rng.weibull(SHAPE, units)
            try:
                fit = Fit("weibull", Lifetimes(np.minimum(lives, stop), lives < stop, np.ones(units)))
                drawn = Posterior(fit).draw(points)
            except NoFit:
                continue
            with np.errstate(over="ignore"):
                means = drawn["scale"] * gamma(1 + 1 / drawn["shape"])
            low, high = np.quantile(means, [0.025, 0.975], method="inverted_cdf")
            least, most = fit.intervals(0.95)["shape"]
            held.append((low <= gamma(1 + 1 / SHAPE) <= high, least <= SHAPE <= most))
        mean, shape = np.mean(held, axis=0)
        case = f"{units} units, {units * share_failing:.0f} failing, {len(held)} sets"
        print(
            f"{case}: the mean's posterior interval {mean:.1%}; the shape's likelihood interval {shape:.1%}", flush=True
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
