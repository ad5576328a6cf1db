"""Integrals over time of curves that are dear to find, by adaptive Clenshaw-Curtis quadrature (1960).

Many times are asked for at once. A panel's ends are among its nodes, so no step can hide beside them.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from relc.runtime.arrays import Array

_DEGREE = 16
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(np.eye(_DEGREE + 1), lbnd=-1)) @ _TO_SERIES / 2
_PLACES = np.minimum((_NODES + 1) / 2, 1 - 1e-11)  # a curve is continuous from the right, and may jump at the end
_TARGET = 1e-10  # relative, for the last terms of the series; the integral itself is far better
MOST_PANELS = 600


class Quadrature:
    """`curves` gives `[row, time]`. Row 0 is refined for, and row 1 is its error; the rest are only integrated."""

    def __init__(self, curves: Callable[[Array], Array], cuts: Sequence[float]) -> None:
        self._curves = curves
        self._panels: dict[tuple[float, float], tuple[Array, float]] = {}  # each one's integrals, and roughness
        self._add(list(pairwise(cuts)))

    def refined(self) -> Array:
        """The integrals, with the quadrature's own error added to row 1."""
        while True:
            totals: Array = np.sum([integrals for integrals, _ in self._panels.values()], axis=0)
            allowed = _TARGET * abs(totals[0]) / len(self._panels)
            rough = [ends for ends, (own, error) in self._panels.items() if error > allowed + 4 * own[1]]
            if not rough or not self._halve(rough):
                totals[1] += sum(error for _, error in self._panels.values())
                return totals

    def halve_all(self) -> bool:
        return self._halve(list(self._panels))

    def _halve(self, panels: list[tuple[float, float]]) -> bool:
        """False if there is no room."""
        if len(self._panels) + len(panels) > MOST_PANELS:
            return False
        for ends in panels:
            del self._panels[ends]
        self._add([half for start, end in panels for half in pairwise((start, (start + end) / 2, end))])
        return True

    def _add(self, panels: list[tuple[float, float]]) -> None:
        for start, end in panels:
            values = self._curves(start + (end - start) * _PLACES)
            roughness = abs(_TO_SERIES[-2:] @ values[0]).sum() / 4
            self._panels[start, end] = (end - start) * values @ _WEIGHTS, (end - start) * float(roughness)
