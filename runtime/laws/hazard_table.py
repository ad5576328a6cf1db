"""A hazard as piecewise Chebyshev series in the log distance from a cut, from which all else follows at any time.

Panels are bisected until their series converge (Trefethen, "Approximation Theory and Approximation Practice").
Towards the cut, and towards infinity, they go on until the hazard is a power of the distance.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.errors import LawError
from relc.runtime.laws.quadrature import LONGEST_TIME

EXTINCT = 700.0  # at this cumulative hazard, survival is about to underflow
_PANEL_DEGREE = 22
_MOST_PANELS = 3000

# From distances to the hazard times the distance, and whether that was cheap to compute.
Sampler = Callable[[Array], tuple[Array, bool]]


class HazardBranch:
    """The times on one side of a cut: `cut + side * distance`, for distances up to `length`.

    The series give the hazard times the distance, which is the hazard per unit of log distance.
    """

    def __init__(self, sampler: Sampler, cut: float, side: int, length: float, middle: float, before: float) -> None:
        self.cut, self.side, self.length, self._sampler = cut, side, length, sampler
        self._points = -np.cos(np.pi * np.arange(_PANEL_DEGREE + 1) / _PANEL_DEGREE)
        self._to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander(self._points, _PANEL_DEGREE))
        self._panels: list[Any] = []
        # Beyond the panels, at either end: the series' last value, and the power by which it goes on.
        self.inner, mass = self._march(middle, -1, before if side < 0 else -math.inf)
        self.outer = self._march(middle, 1, before + mass)[0] if middle < length else (0.0, 1.0)
        self._panels.sort(key=lambda panel: panel[0])
        self.lows, self.widths, series, masses = (np.array(column) for column in zip(*self._panels, strict=True))
        self.last = self.lows[-1] * math.exp(self.widths[-1])
        self._series = series.T.copy()
        self._integrals = np.polynomial.chebyshev.chebint(self._series, lbnd=-side) * (side * self.widths / 2)
        value, power = self.inner
        self.head = 0.0 if not value else value / power if power > 0 else math.inf
        self.before = before
        totals = np.cumsum([before + (self.head if side > 0 else 0), *masses[::side]])
        self._earlier, self._later = totals[:-1][::side], float(totals[-1])
        self.after = self._later + (self.head if side < 0 else 0)
        del self._sampler, self._panels

    def log_hazard(self, distances: Array) -> Array:
        panel, x = self._place(distances)
        values = np.log(np.maximum(_clenshaw(self._series, panel, x), 0))
        for (value, power), end, beyond in self._ends(distances):
            values[beyond] = np.log(value) + power * np.log(distances[beyond] / end)
        return values - np.log(distances)

    def cumulative(self, distances: Array) -> Array:
        panel, x = self._place(distances)
        values = self._earlier[panel] + np.maximum(_clenshaw(self._integrals, panel, x), 0)
        for (value, power), end, beyond in self._ends(distances):
            y = np.log(distances[beyond] / end)
            if self.side > 0 and end < self.last:
                values[beyond] = self.before + (self.head * np.exp(power * y) if value else 0)
            else:
                values[beyond] = self._later + (
                    self.side * value * (np.expm1(power * y) / power if power else y) if value else 0
                )
        return values

    def gauss_rule(self) -> tuple[Array, Array]:
        """Distances and weights for an integral over the panels."""
        x, weights = np.polynomial.legendre.leggauss(48)
        distances = self.lows[:, None] * np.exp(self.widths[:, None] * (x + 1) / 2)
        return distances.ravel(), (distances * self.widths[:, None] * weights / 2).ravel()

    def _place(self, distances: Array) -> tuple[Any, Array]:
        panel = np.maximum(np.searchsorted(self.lows, distances, side="right") - 1, 0)
        return panel, np.clip(2 * np.log(distances / self.lows[panel]) / self.widths[panel] - 1, -1, 1)

    def _ends(self, distances: Array) -> list[tuple[tuple[float, float], float, Any]]:
        inner = (self.inner, self.lows[0], distances < self.lows[0])
        return [inner, (self.outer, self.last, distances > self.last)] if self.last < self.length * 0.999 else [inner]

    def _march(self, start: float, way: int, total: float) -> tuple[tuple[float, float], float]:
        """Adds panels from a distance inwards or outwards. Gives how the series go on, and the panels' mass."""
        edge, mass, powers, widest = start, 0.0, [math.nan], 2.0
        (value, near), is_cheap = self._sampler(start * np.exp([0, -1e-3]))
        power = math.log(value / near) * 1e3 if value > 0 < near else 0.0
        limit = min(self.length, LONGEST_TIME) if way > 0 else max(1e-290, self.cut * 1e-45)
        while way * math.log(limit / edge) > 1e-14 and total + mass < EXTINCT:
            # Where the hazard is growing, short steps keep clear of times at which the formula overflows.
            grows = way * power > 0.1 or (way > 0 and not mass)
            width = min(widest, 1.5 / abs(power) if grows and power else 2, 100 / value if value > 0 else 2)
            logs = np.minimum(width * np.arange(2 if grows or value > 5 else 9), abs(math.log(limit / edge)))
            edges = edge * np.exp(way * np.unique(logs))
            count = len(self._panels)
            try:
                added, values, is_cheap = self._fit(np.sort(edges))
            except LawError:
                if way < 0 or not grows or width < 0.05:
                    raise
                widest = width / 4  # the step may have gone far past the end of survival
                del self._panels[count:]
                continue
            edge, mass, (near, value) = edges[-1], mass + added, values[::way][-2:]
            power = math.log(value / near) / math.log(edge / edges[-2]) if value > 0 < near else 0.0
            powers.append(power)
            depth = abs(math.log(edge / start)) * (1 if is_cheap and (way > 0 or not self.cut) else 3)
            is_steady = abs(powers[-1] - powers[-2]) < 2e-12 and depth > 90
            if (is_steady and (way < 0 or (value > 0 and power < 1e-10))) or (
                way < 0 and depth > 270 and value < 1e-25
            ):
                break
        else:
            if way < 0 and value > 1e-15 and total + mass < EXTINCT and not abs(powers[-1] - powers[-2]) < 1e-10:
                raise LawError(f"the formula is too singular at t = {self.cut:.6g} to integrate")
        if value < 1e-25 and way * power >= 0:
            value = 0.0
        return (max(value, 0.0), power if abs(power) > 1e-10 else 0.0), mass

    def _fit(self, edges: Array) -> tuple[float, Array, bool]:
        """Adds the panels between some distances. Gives their mass, the values at those, and whether it was cheap."""
        lows, widths = edges[:-1], np.log(edges[1:] / edges[:-1])
        mass, at_edges, is_cheap = 0.0, None, True
        while len(lows):
            distances = lows[:, None] * np.exp(widths[:, None] * (self._points + 1) / 2)
            flat, sufficed = self._sampler(distances.ravel())
            values, is_cheap = flat.reshape(distances.shape), is_cheap and sufficed
            at_edges = np.append(values[:, 0], values[-1, -1]) if at_edges is None else at_edges
            series, size = values @ self._to_series.T, abs(values).max(axis=1)
            # The second test keeps the relative digits of a hazard that is much smaller at one end of a panel.
            done = (abs(series[:, -3:]).max(axis=1) <= 1e-13 * size) & (size <= 3e3 * np.median(abs(values), axis=1))
            done |= size < 1e-280
            masses = series[:, ::2] @ (1 / (1 - np.arange(0, _PANEL_DEGREE + 1, 2) ** 2)) * widths
            self._panels += zip(lows[done], widths[done], series[done], np.maximum(masses[done], 0), strict=True)
            mass += masses[done].sum()
            lows, widths = lows[~done], widths[~done] / 2
            if len(lows) and (widths.min() < 1e-9 or len(self._panels) + len(lows) > _MOST_PANELS):
                raise LawError(f"the formula is too rough near t = {self.cut + self.side * lows[0]:.6g} to integrate")
            lows, widths = np.append(lows, lows * np.exp(widths)), np.tile(widths, 2)
        assert at_edges is not None
        return mass, at_edges, is_cheap


def _clenshaw(series: Array, panel: Any, x: Array) -> Array:
    """Each point's own Chebyshev series, by Clenshaw's recurrence."""
    later, last, twice = np.zeros_like(x), np.zeros_like(x), 2 * x
    for coefficients in series[:0:-1]:
        later, last = last, coefficients[panel] + twice * last - later
    return series[0][panel] + x * last - later
