"""The top of one peak of a curve, with an estimate of the error in its place."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from relc.compiler.numeric.solving import Approximation
from relc.studies.curve import Profile, widened
from relc.studies.response import Stage

Heights = Callable[[float], Approximation]


def climb(curve: Profile, sign: int, low: float, centre: float, high: float, tolerance: float) -> Approximation:
    """Where sign × curve is highest from `low` to `high`, given that `centre` is no lower than they are.

    It moves on to a better stage until the place has the relative error `tolerance`.
    """
    for stage in Stage:
        found = _climb(partial(_height, curve, sign, stage, centre), low, centre, high)
        if found.error <= tolerance * max(found.size, 1e-3 * (high - low)):
            break
    return found


def _height(curve: Profile, sign: int, stage: Stage, centre: float, x: float) -> Approximation:
    # Measured from a nearby value in exact arithmetic, an availability of 0.999999999999 still has a clear peak.
    found = curve.at(x, stage)
    height = sign * float(found.minus(curve.at(centre, stage)).value)
    return Approximation(-math.inf, 0.0) if math.isnan(height) else Approximation(height, found.error)


def _climb(height: Heights, low: float, centre: float, high: float) -> Approximation:
    """Brent's method (Brent 1973, Algorithms for Minimization without Derivatives), stopped by the curve's noise."""
    from scipy.optimize import minimize_scalar

    width = high - low
    noise = height(centre).error
    drop = max((-end for end in (height(low).value, height(high).value) if math.isfinite(end)), default=math.inf)
    if drop <= noise:
        return Approximation(centre, width)
    blur = max(width * math.sqrt(noise / drop), 1e-8 * width)  # so near the top, heights differ by less than the noise

    def is_above(x: float, distance: float) -> bool:
        sides = (side for side in (x - distance, x + distance) if low <= side <= high)
        return all(height(x).minus(height(side)).significant > 0 for side in sides)

    near = min(10 * width * noise / drop, width)  # the same for a curve that falls straight from an end of the range
    if centre in (low, high) and is_above(centre, max(near, 1e-6 * width)):
        return Approximation(centre, near if near > 1e-6 * width else 0.0)
    # As an offset from the centre, because the method's tolerance is relative to its argument.
    offset = minimize_scalar(
        lambda offset: min(-height(centre + offset).value, 1e150),
        bounds=(low - centre, high - centre),
        options={"xatol": blur / 10},
    ).x
    top = max(centre, centre + float(offset), key=lambda x: height(x).value)
    doubt = widened(partial(is_above, top), blur, width)
    # The step at which an interpolating polynomial's own error is about that from the noise.
    step = min(doubt**0.4 * width**0.6 / 2, (top - low) / 3, (high - top) / 3)
    vertex = _vertex(height, top, step) if step > doubt / 3 else None
    return vertex if vertex and abs(float(vertex.value) - top) + vertex.error < doubt else Approximation(top, doubt)


def _vertex(height: Heights, x: float, step: float) -> Approximation | None:
    """The top of the polynomial through seven points, which on a smooth curve has more digits than comparisons give."""
    offsets = np.arange(-3, 4)
    heights, errors = np.array([height(x + k * step) for k in offsets], dtype=float).T
    if not np.isfinite(heights).all() or (bend := 2 * heights[3] - heights[2] - heights[4]) <= 0:
        return None
    tops = []
    for used in (slice(0, 7), slice(1, 6)):
        slope, top = Polynomial.fit(offsets[used], heights[used] / bend, len(offsets[used]) - 1).deriv(), 0.0
        for _ in range(3):  # Newton's method
            top -= slope(top) / slope.deriv()(top)
        tops.append(float(top))
    roughness = abs(np.diff(heights, 6)[0]) / 16  # at a kink both polynomials are wrong alike, but this is large
    doubt = 4 * abs(tops[0] - tops[1]) + (2 * errors.max() + roughness) / bend
    return Approximation(x + step * tops[0], step * float(doubt))
