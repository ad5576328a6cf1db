"""Filon-type quadrature: Fourier integrals at any frequency, of a function fitted by a polynomial on each panel.

Filon (1928) used parabolas. Legendre polynomials have Bessel functions as moments (Bakhvalov and Vasil'eva, 1968).
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from numpy.typing import NDArray

from relc.runtime.arrays import Array
from relc.runtime.errors import NumericError

Complex: TypeAlias = NDArray[np.complex128]
Values: TypeAlias = NDArray[Any]  # real or complex

ORDER = 24
_NODES, _WEIGHTS = leggauss(ORDER)
_TO_LEGENDRE = np.linalg.inv(legvander(_NODES, ORDER - 1))
_FINE_NODES, _FINE_WEIGHTS = leggauss(56)
_FINE_RULE = _FINE_WEIGHTS[:, None] * legvander(_FINE_NODES, ORDER - 1)
_MOST_PANELS = 3000
_MOST_FLOATS = 2**27


class FilonPanels(NamedTuple):
    centres: Array
    radii: Array
    coefficients: Values  # [panel, degree, variant, column], of Legendre polynomials


def fourier(panels: FilonPanels, frequencies: Array) -> Complex:
    """∫ f(x) exp(-iωx) dx as `[frequency, column]`, for a real function with one variant."""
    weights = _weights(panels, frequencies).reshape(len(frequencies), -1)
    flat = panels.coefficients.reshape(-1, panels.coefficients.shape[-1])
    return np.ascontiguousarray(weights.real) @ flat + 1j * (np.ascontiguousarray(weights.imag) @ flat)


def paired_fourier(panels: FilonPanels, frequencies: Array) -> Complex:
    """The same for a function with a variant for each frequency."""
    return np.einsum("fpd,pdfc->fc", _weights(panels, frequencies), panels.coefficients)


def _weights(panels: FilonPanels, frequencies: Array) -> Complex:
    shifts = panels.radii * np.exp(-1j * frequencies[:, None] * panels.centres)
    radii, which = np.unique(panels.radii, return_inverse=True)
    return _moments(frequencies[:, None] * radii)[:, which] * shifts[..., None]


def nodes(lows: Array, highs: Array) -> tuple[Array, Array]:
    """Gauss's nodes and weights, `[panel, node]`."""
    radii = (highs - lows)[:, None] / 2
    return lows[:, None] + radii * (1 + _NODES), radii * _WEIGHTS


def interpolation(points: Array, width: float) -> Array:
    """The matrix from values at the nodes of [0, width] to values at the points."""
    return legvander(2 * points / width - 1, ORDER - 1) @ _TO_LEGENDRE


def fit(function: Callable[[Array], Values], edges: Array) -> FilonPanels:
    """Halve panels until `function(x)[point, variant, column]` is resolved, relative to each column's integral."""
    lows, highs = edges[:-1], edges[1:]
    done: list[FilonPanels] = []
    settled: Array | float = 0.0
    count = 0
    while len(lows):
        radii = (highs - lows) / 2
        values = function(nodes(lows, highs)[0].ravel())
        shape = (len(lows), ORDER, *values.shape[1:])
        values = values.reshape(len(lows), ORDER, -1)
        if not np.all(np.isfinite(values)):
            raise NumericError("an integral over a clock's law is beyond the range of floating-point numbers")
        coefficients = (_TO_LEGENDRE @ values).reshape(shape)
        masses = (_WEIGHTS @ np.abs(values)).reshape(-1, *shape[2:]).max(axis=1) * radii[:, None]
        total = settled + masses.sum(axis=0) + 1e-280
        tails = np.abs(coefficients[:, -2:]).max(axis=(1, 2)) * radii[:, None]
        # On a narrow panel, the rounding of x itself shows in a steep function.
        noise = 1e-13 + 1e-16 * (highs / radii)[:, None]
        resolved = np.all(tails <= noise * masses + 1e-15 * total, axis=1)
        is_lost = np.any(tails[resolved] > 1e-10 * total)  # as where a density has no bound at the end of its range
        kept = resolved & np.any(masses > 1e-19 * total, axis=1)
        done.append(FilonPanels((lows + radii)[kept], radii[kept], coefficients[kept]))
        settled = settled + masses[resolved].sum(axis=0)
        middles = (lows + radii)[~resolved]
        lows, highs = np.append(lows[~resolved], middles), np.append(middles, highs[~resolved])
        count += int(kept.sum())
        if is_lost or count + len(lows) > min(_MOST_PANELS, _MOST_FLOATS // values[0].size):
            raise NumericError("an integral over a clock's law did not converge")
    return FilonPanels(*(np.concatenate(field) for field in zip(*done, strict=True)))


def _moments(angles: Array) -> Complex:
    """∫ P_n(x) exp(-iθx) dx over [-1, 1], with the degree n as a new last axis."""
    moments = np.empty((*angles.shape, ORDER), dtype=complex)
    slow = angles < ORDER + 2
    phases = angles[slow][:, None] * _FINE_NODES[28:]
    rule = 2 * _FINE_RULE[28:]
    low = np.empty((len(phases), ORDER), dtype=complex)
    low[:, ::2], low[:, 1::2] = np.cos(phases) @ rule[:, ::2], -1j * (np.sin(phases) @ rule[:, 1::2])
    moments[slow] = low
    # Spherical Bessel functions, whose recurrence is stable while the degree is below the angle.
    fast = angles[~slow]
    bessel = [np.sin(fast) / fast, (np.sin(fast) / fast - np.cos(fast)) / fast]
    for degree in range(1, ORDER - 1):
        bessel.append((2 * degree + 1) / fast * bessel[-1] - bessel[-2])
    moments[~slow] = np.array(bessel).T * np.resize([2, -2j, -2, 2j], ORDER)
    return moments
