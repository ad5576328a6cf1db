"""The joint posterior of a fitted law's parameters, tabulated on a grid, and drawn from by Rosenblatt's transform."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.fitting.maximum import FARTHEST, Fit, NoFit

# The prior is uniform in the likelihood's coordinates, which gives exact intervals for a complete sample whose
# logarithms have a location and a scale. These families have Jeffreys' prior instead, as a log-density in those
# coordinates: exp so as to agree with a count of events, and the others since a uniform one leaves them improper.
JEFFREYS_PRIORS: dict[str, Callable[..., Any]] = {
    "exp": lambda rate: rate / 2,
    "invgauss": lambda mean, shape: (shape - mean) / 2,
    "lomax": lambda shape, scale: (shape - np.logaddexp(shape, math.log(2))) / 2 - np.logaddexp(shape, 0),
}
# The grid's points lie sinh(u) widths from the mode: close together in the bulk, and far out into heavy tails.
_COARSE, _FINE = np.linspace(-7, 7, 113), np.linspace(-7, 7, 1793)
_NEGLIGIBLE = 1e-4  # the density, in units of its peak, that an edge of the grid may have
_ADRIFT = 0.01  # the share of the posterior that may lie where the likelihood is level: well within a tail of 2.5%
_UNBOUNDED = "the records are too few to bound its parameters"


class Posterior:
    def __init__(self, fit: Fit) -> None:
        if len(fit.point) > 2:
            raise NoFit("relc tabulates the posterior of at most two parameters")
        self._likelihood = fit.likelihood
        self._centre, self._width = fit.point[0], min(math.sqrt(fit.covariance[0, 0]), 1)
        rows = self._first(_COARSE)
        logs = self._log_density(rows) if len(fit.point) == 1 else self._tabulate_second(fit, rows)
        logs = logs + np.log(np.cosh(_COARSE))
        if logs[[0, -1]].max() > logs.max() + math.log(_NEGLIGIBLE):
            raise NoFit(_UNBOUNDED)
        self._marginal = _cumulative(logs)

    def draw(self, uniforms: Array) -> dict[str, Array]:
        """The law's arguments at points of the unit cube, one to a row. Uniform points give the posterior."""
        places = np.interp(uniforms[:, 0], self._marginal, _FINE)
        point = [self._first(places)]
        if len(self._likelihood.names) == 2:
            rows = np.clip(np.searchsorted(_COARSE, places) - 1, 0, len(_COARSE) - 2)
            second = np.empty(len(places))
            for row in np.unique(rows):
                here = rows == row
                low, high = (self._second(k, uniforms[here, 1]) for k in (row, row + 1))
                left, right = self._first(_COARSE[row : row + 2])
                second[here] = low + (high - low) * (point[0][here] - left) / (right - left)
            point.append(second)
        return {name: np.full(len(places), value) for name, value in self._likelihood.arguments(point).items()}

    def _log_density(self, *point: Any) -> Array:
        likelihood = self._likelihood
        logs = likelihood(point)
        if prior := JEFFREYS_PRIORS.get(likelihood.family):
            fixed = {name: math.log(value) for name, value in likelihood.fixed.items()}
            logs = logs + prior(**dict(zip(likelihood.names, point, strict=True)), **fixed)
        if likelihood.data.entered_late:
            # Laws that put ever more hazard before the entries all fit alike, and would leave the posterior improper.
            # For a Weibull law watched briefly, this factor gives Jeffreys' prior: uniform in the shape and log hazard.
            logs = logs + 2 * np.log(likelihood.watched_share(point))
        return logs

    def _first(self, places: Array) -> Array:
        return self._centre + self._width * np.sinh(places)

    def _second(self, row: int, chances: Array) -> Array:
        return self._modes[row] + self._widths[row] * np.sinh(np.interp(chances, self._conditionals[row], _FINE))

    def _tabulate_second(self, fit: Fit, rows: Array) -> Array:
        """Tabulates the second coordinate for each value of the first, and returns the first's marginal log-density."""
        size, middle = len(rows), len(rows) // 2
        self._modes = np.full(size, fit.point[1])
        self._widths = np.full(size, min(np.linalg.inv(fit.covariance)[1, 1] ** -0.5, 1))
        self._conditionals = np.tile(np.linspace(0, 1, len(_FINE)), (size, 1))
        marginal, adrift = np.full((2, size), -math.inf)
        for outward in (range(middle, size), range(middle - 1, -1, -1)):
            mode, width = self._modes[middle], self._widths[middle]
            for row in outward:
                if marginal[row - outward.step] >= marginal[middle] - 40:
                    mode, width, logs = self._centred(rows[row], mode, width)
                    marginal[row] = np.logaddexp.reduce(logs) + math.log(width)
                    is_far = abs(mode + width * np.sinh(_COARSE) - fit.point[1]) > FARTHEST
                    adrift[row] = np.logaddexp.reduce(logs[is_far]) + math.log(width)
                    if np.isfinite(marginal[row]):
                        self._conditionals[row] = _cumulative(logs)
                self._modes[row], self._widths[row] = mode, width
        # Without an exact time from age 0, the likelihood can level off as a scale runs to 0 or infinity.
        far, whole = np.logaddexp.reduce(np.stack([adrift, marginal]) + np.log(np.cosh(_COARSE)), axis=1)
        if (fit.data.entered_late or fit.data.inexact) and far > whole + math.log(_ADRIFT):
            raise NoFit(_UNBOUNDED)
        return marginal

    def _centred(self, first: float, mode: float, width: float) -> tuple[float, float, Array]:
        """Moves a row's grid until it sits on the peak: its centre, its width, and the log-density of u on it."""
        for _ in range(20):
            grid = mode + width * np.sinh(_COARSE)
            logs = self._log_density(first, grid)
            bulk = np.flatnonzero(logs >= logs.max() - 0.5)
            span = grid[min(bulk[-1] + 1, len(grid) - 1)] - grid[max(bulk[0] - 1, 0)]
            found = mode, width, logs + np.log(np.cosh(_COARSE))
            if np.isinf(logs.max()) or (abs(grid[logs.argmax()] - mode) < width and 1 < span / width < 4):
                break
            mode, width = grid[logs.argmax()], span / 2
        return found


def _cumulative(logs: Array) -> Array:
    """The distribution function on the fine grid, from a log-density on the coarse one."""
    from scipy.interpolate import PchipInterpolator

    density = np.exp(PchipInterpolator(_COARSE, np.maximum(logs - logs.max(), -80))(_FINE))
    areas = np.append(0, np.cumsum(density[1:] + density[:-1]))
    return areas / areas[-1]
