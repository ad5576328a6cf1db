"""Where a search for roots or optima looks first."""

import math

import numpy as np

from relc.compiler.point.values import Values
from relc.dsl.diagnostics import error
from relc.runtime.arrays import Array
from relc.studies.response import Response, takes_whole_numbers

_MOST_WHOLE_VALUES = 10_000


def search_points(response: Response, parameter: str, between: tuple[float, float] | None) -> Array:
    """Throughout a range, or with none, far to either side of the model's own value."""
    if between and not -math.inf < between[0] < between[1] < math.inf:
        raise error("a range runs from a lower number to a higher one", help="swap the two after --between")
    values = Values(response.model)
    typical = 1.0 if values.failure(parameter) else float(values[parameter])
    if not takes_whole_numbers(response.model, parameter):
        count = 241 if response.is_fast else 25
        return _distinct(_throughout(*between, count) if between else _around(typical, count + 24))
    low, high = between or (0, max(2 * typical, typical + 10))
    if not 0 <= math.floor(high) - math.ceil(low) <= _MOST_WHOLE_VALUES:
        fix = f"give a range that holds from 1 to {_MOST_WHOLE_VALUES:,} of them"
        raise error(f"`{parameter}` takes whole numbers, and each is tried in turn", help=fix)
    return np.arange(math.ceil(low), math.floor(high) + 1, dtype=float)


def _throughout(low: float, high: float, count: int) -> Array:
    """Points in a range, both evenly spread and spread by order of magnitude."""
    pieces = [np.linspace(low, high, count)]
    for sign, near, far in ((1, low, high), (-1, -high, -low)):
        if far > 0:
            pieces.append(sign * np.geomspace(near if near > 0 else far * 1e-9, far, count))
    return np.clip(np.concatenate(pieces), low, high)


def _around(typical: float, count: int) -> Array:
    """Points of either sign over 24 orders of magnitude, closest together near a typical size and below 1."""
    exponents = np.concatenate([np.linspace(-3, 3, count), np.linspace(-12, 12, count // 4)])
    sizes = np.concatenate([(abs(typical) or 1.0) * 10**exponents, np.linspace(0, 1, count // 4)])
    return np.concatenate([-sizes, sizes]) + 0.0


def _distinct(points: Array) -> Array:
    """In order, and without those that differ from the next only by rounding."""
    points = np.unique(points)
    is_apart = np.diff(points, append=math.inf) > 1e-14 * np.abs(points)
    is_apart[0] = True
    return points[is_apart]
