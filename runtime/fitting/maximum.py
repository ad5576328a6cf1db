"""Maximum-likelihood fits, and profile-likelihood intervals (Meeker and Escobar 1998, chapter 8)."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from statistics import NormalDist

import numpy as np

from relc.runtime.arrays import Array, Mask
from relc.runtime.errors import NumericError
from relc.runtime.fitting.lifetimes import Lifetimes
from relc.runtime.fitting.likelihood import Likelihood
from relc.runtime.laws import Law

FEW_FAILURES = 10
_WIDEST = 100.0  # a standard error of a logarithm: beyond it the likelihood is level, not peaked
FARTHEST = 40.0  # an interval that reaches a factor of exp(40) from its estimate has no end


class NoFit(NumericError):
    """The records do not determine a law of this family."""


class Fit:
    """The law of one family under which some lifetimes are likeliest, with any `fixed` arguments held."""

    def __init__(self, family: str, data: Lifetimes, fixed: Mapping[str, float] | None = None) -> None:
        self.family, self.data = family, data
        self.likelihood = likelihood = Likelihood(family, data, fixed or {})
        needed, found = len(likelihood.names), len(data.terms.exact.counts) + len(data.terms.between.counts)
        if not needed:
            raise NoFit("all its parameters are fixed")
        if found < needed:
            need = "at least one failure" if needed == 1 else f"failures at {needed} or more different times"
            raise NoFit(f"too few failures: it needs {need}, and the records have {found or 'none'}")
        if data.exposure <= 0:
            raise NoFit("no unit was watched for any time after its entry")
        self.point, self.covariance = _peak(likelihood, _search(likelihood))
        self.parameters = {name: float(value) for name, value in likelihood.arguments(self.point).items()}
        self.loglik = float(likelihood(self.point, in_full=True))
        self.aic = 2 * needed - 2 * self.loglik

    @property
    def law(self) -> Law:
        return self.likelihood.law(self.point.tolist())

    def intervals(self, level: float) -> dict[str, tuple[float, float]]:
        """For each parameter, the values that a likelihood-ratio test does not reject. An end may be 0 or infinite."""
        z = NormalDist().inv_cdf((1 + level) / 2)
        ends = [[self._end(axis, side * z) for side in (-1, 1)] for axis in range(len(self.point))]
        lows, highs = map(self.likelihood.arguments, np.transpose(ends))
        return {name: (float(lows[name]), float(highs[name])) for name in lows}

    def _end(self, axis: int, z: float) -> float:
        from scipy.optimize import brentq

        floor = self.likelihood(self.point) - z**2 / 2
        others = np.arange(len(self.point)) != axis
        inner, step = self.point, z * math.sqrt(self.covariance[axis, axis]) / 2

        def best_at(value: float) -> Array:
            """It starts from the last point inside the interval, and so follows the ridge."""
            start = np.where(others, inner, value)
            return _climb(self.likelihood, start, others, np.sqrt(self.covariance.diagonal()), 1e-6)

        while self.likelihood(outer := best_at(inner[axis] + step)) > floor:
            if abs(outer[axis] - self.point[axis]) > FARTHEST:
                return math.copysign(math.inf, z)
            inner, step = outer, 1.5 * step

        def excess(value: float) -> float:
            return max(self.likelihood(best_at(value)) - floor, -1e6)

        return brentq(excess, inner[axis], outer[axis], xtol=1e-6 * abs(step))


def _search(likelihood: Likelihood) -> Array:
    """Any argument may be a time, a rate or a pure number, so the search starts from the best of those guesses."""
    time = math.log(likelihood.data.exposure / likelihood.data.failures)
    size = len(likelihood.names)
    start = np.array(max(product((0.0, time, -time), repeat=size), key=likelihood))
    return _climb(likelihood, start, np.full(size, True), np.full(size, 0.5), 1e-8)


def _climb(function: Callable[[Array], float], start: Array, free: Mask, scales: Array, tolerance: float) -> Array:
    """The maximum over the free coordinates, by Brent's method for one and Nelder and Mead's for more."""
    from scipy.optimize import minimize, minimize_scalar

    def moved(steps: Array | float) -> Array:
        point = start.copy()
        point[free] += steps * np.minimum(scales[free], 1)
        return point

    def loss(steps: Array | float) -> float:
        return min(-function(moved(steps)), 1e100)

    if (size := int(free.sum())) == 1:
        return moved(np.nan_to_num(minimize_scalar(loss, (0, 1), tol=tolerance).x))
    if not size:
        return start
    simplex = np.vstack([np.zeros(size), np.eye(size)])
    options = {"initial_simplex": simplex, "xatol": tolerance, "fatol": math.inf, "maxfev": 600 * size}
    return moved(minimize(loss, np.zeros(size), method="Nelder-Mead", options=options).x)


def _peak(likelihood: Likelihood, point: Array) -> tuple[Array, Array]:
    """Newton's method on central differences: the maximum, and the inverse of the observed information there."""
    size = len(point)
    axes = np.eye(size) * 1e-3  # its columns become small steps along which the curvature is the same
    pairs = np.eye(size)[:, None, :], np.eye(size)[None, :, :]
    noise = 1e-15 * (abs(likelihood(point)) + likelihood.data.failures)
    reach = max(3e-3, noise**0.25)

    def at(steps: Array) -> Array:
        return likelihood(np.moveaxis(point + steps @ axes.T, -1, 0))

    for attempt in range(12):
        with np.errstate(invalid="ignore"):
            slope = sum(weight * at(k * np.eye(size)) for k, weight in ((1, 8), (-1, -8), (2, -1), (-2, 1))) / 12
            bend = -sum(a * b * at(a * pairs[0] + b * pairs[1]) for a, b in product((1, -1), repeat=2)) / 4
        if not np.isfinite(bend).all():
            break
        curvatures, directions = np.linalg.eigh(bend)
        root = axes @ directions / np.sqrt(np.maximum(abs(curvatures), noise))
        if abs(root).max() > _WIDEST:
            break
        if attempt and curvatures.min() > 0:
            step = slope @ directions / np.sqrt(curvatures)  # in standard errors
            point = point + root @ step
            if abs(step).max() < 1e-5 and abs(curvatures / reach**2 - 1).max() < 0.05:
                return point, root @ root.T
        axes = root * min(reach, 0.3 / abs(root).max())
    raise NoFit("the fit did not converge: the likelihood has no peak, and rises as a parameter runs to 0 or infinity")
