"""Every place in a range where a curve changes sign or touches zero, with an estimate of its error."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from relc.compiler.numeric.solving import Approximation
from relc.runtime.arrays import Array
from relc.studies.curve import Profile, widened
from relc.studies.peaks import climb
from relc.studies.response import Stage

_TOLERANCE = 5e-11  # relative: ten digits
_MOST_HOLES = 8  # found between the points of a scan


class SignInterval(NamedTuple):
    """A part of the range in which the model is valid and the sign does not change. Where it is 0, it is in doubt."""

    low: Approximation
    high: Approximation
    sign: int


class Gap(NamedTuple):
    """A part of the range with no answer. Its ends are the nearest values that have one, or those of the range."""

    low: Approximation
    high: Approximation
    tried: tuple[float, ...]  # the points in it, in order


class Roots(NamedTuple):
    roots: tuple[Approximation, ...]
    stretches: tuple[SignInterval, ...]  # empty if the model is valid nowhere
    gaps: tuple[Gap, ...]

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(float(root.value) for root in self.roots)

    @property
    def errors(self) -> tuple[float, ...]:
        return tuple(root.error for root in self.roots)


def find_roots(curve: Profile, points: Array, whole: bool = False, holes: int = 0) -> Roots:
    """With `whole`, only the given points count, and a root is the first on the far side of a change."""
    roots: list[Approximation] = []
    stretches: list[SignInterval] = []
    scan, edges = _samples(curve, points, whole)
    for is_invalid, run in groupby(scan, key=lambda sample: math.isnan(sample[1])):
        if is_invalid:
            continue
        samples = dict(run)
        if not whole:
            samples = dict(sorted((samples | dict(_dips(curve, samples))).items()))
        start = Approximation(min(samples), edges.get(min(samples), 0.0))
        signed: list[SignInterval] = []
        for (left, before), (right, after) in pairwise((x, y) for x, y in samples.items() if y):
            if (sign := _sign(before)) != _sign(after):
                place = Approximation(left + 1, 0.0) if whole else _crossing(curve, left, right)
                if not whole and math.isnan(curve.signed(float(place.value), Stage.COMPILED)) and holes < _MOST_HOLES:
                    return find_roots(curve, np.union1d(points, [float(place.value)]), whole, holes + 1)
                # Across a pole the sign changes too, but the sides are not equal.
                if whole or abs(curve.signed(float(place.value), Stage.COMPILED)) <= max(abs(before), abs(after)):
                    roots.append(place)
                signed.append(SignInterval(start, Approximation(left, 0.0) if whole else place, sign))
                start = place
        last = next((y for y in reversed(samples.values()) if y), 0)
        signed.append(SignInterval(start, Approximation(max(samples), edges.get(max(samples), 0.0)), _sign(last)))
        stretches += (part for stretch in signed for part in _split_at_ties(curve, stretch, samples, whole))
        roots += (Approximation(x, 0.0 if whole else _doubt_of_touch(curve, x, samples)) for x in _touches(samples))
    return Roots(tuple(sorted(roots)), tuple(stretches), tuple(_gaps(scan, edges)))


def _gaps(scan: Sequence[tuple[float, float]], edges: dict[float, float]) -> Iterator[Gap]:
    for is_invalid, run in groupby(range(len(scan)), key=lambda k: math.isnan(scan[k][1])):
        if is_invalid:
            inside = list(run)
            ends = scan[max(inside[0] - 1, 0)][0], scan[min(inside[-1] + 1, len(scan) - 1)][0]
            low, high = (Approximation(x, edges.get(x, 0.0)) for x in ends)
            yield Gap(low, high, tuple(scan[k][0] for k in inside))


def _split_at_ties(
    curve: Profile, stretch: SignInterval, samples: dict[float, float], whole: bool
) -> Iterator[SignInterval]:
    """Samples in a row that cannot be told from 0 do not share the sign of their neighbours."""
    start, end, sign = stretch
    inside = [x for x in samples if start.value <= x <= end.value]

    def border(clear: float, tied: float) -> tuple[Approximation, Approximation]:
        if whole:
            return Approximation(clear, 0.0), Approximation(tied, 0.0)
        place = Approximation(*_edge(lambda x: not _sign(curve.signed(x)), clear, tied, 20))
        return place, place

    for is_tied, run in groupby(range(len(inside)), key=lambda k: not samples[inside[k]]):
        places = list(run)
        first, last = places[0], places[-1]
        if not (sign and is_tied and (whole or first < last)):
            continue
        if first:
            clear, tied = border(inside[first - 1], inside[first])
            yield SignInterval(start, clear, sign)
            start = tied
        if last == len(inside) - 1:
            yield SignInterval(start, end, 0)
            return
        clear, tied = border(inside[last + 1], inside[last])
        yield SignInterval(start, tied, 0)
        start = clear
    yield SignInterval(start, end, sign)


def _samples(curve: Profile, points: Array, whole: bool) -> tuple[list[tuple[float, float]], dict[float, float]]:
    """The curve at the points and where the model stops being valid; and the error of each such edge."""
    curve.prepare(points)
    samples = {x: curve.signed(x) for x in points.tolist()}
    edges = dict(
        _edge_of_validity(curve, *((right, left) if math.isnan(before) else (left, right)))
        for (left, before), (right, after) in pairwise(samples.items())
        if not whole and math.isnan(before) != math.isnan(after)
    )
    return sorted((samples | {edge: curve.signed(edge) for edge in edges}).items()), edges


def _edge_of_validity(curve: Profile, valid: float, invalid: float) -> tuple[float, float]:
    """The last valid point between two, by bisection, and its error."""

    def is_invalid(x: float) -> bool:
        return math.isnan(curve.at(x, Stage.COMPILED).value)

    if valid * invalid < 0 and not is_invalid(0.0):  # the likeliest edge
        valid = 0.0
    if is_invalid(valid + (invalid - valid) * 1e-12):
        return valid, 0.0
    return _edge(is_invalid, valid, invalid, 40)


def _edge(is_beyond: Callable[[float], bool], near: float, far: float, steps: int) -> tuple[float, float]:
    for _ in range(steps):
        middle = (near + far) / 2
        near, far = (near, middle) if is_beyond(middle) else (middle, far)
    return near, abs(near - far)


def _dips(curve: Profile, samples: dict[float, float]) -> Iterator[tuple[float, float]]:
    """Where the samples turn back near zero, two roots or a double one may hide between them."""
    points = list(samples.items())
    for (left, before), (centre, here), (right, after) in zip(points, points[1:], points[2:], strict=False):
        sign = _sign(here)
        rise = max(sign * before, sign * after) - abs(here)
        if 0 < abs(here) <= min(sign * before, sign * after) and abs(here) < 4 * rise < math.inf:
            place = float(climb(curve, -sign, left, centre, right, 1e-7).value)
            depth = curve.signed(place)
            yield place, 0.0 if abs(depth) <= 1e-12 * rise else depth


def _crossing(curve: Profile, left: float, right: float) -> Approximation:
    """Brent's method (Brent 1973, Algorithms for Minimization without Derivatives), stopped by the curve's noise.

    It moves on to a better stage until the signs on both sides confirm ten digits.
    """
    from scipy.optimize import brentq

    before, after = curve.signed(left), curve.signed(right)

    def bounded(stage: Stage, x: float) -> float:
        y = before if x == left else after if x == right else curve.signed(x, stage)
        return 0.0 if math.isnan(y) else max(-1e300, min(1e300, y))

    def is_confirmed(stage: Stage, root: float, distance: float) -> bool:
        below, above = (bounded(stage, x) for x in (max(root - distance, left), min(root + distance, right)))
        return _sign(below) == _sign(before) and _sign(above) == _sign(after)

    for stage in Stage:
        if left < 0 < right and not bounded(stage, 0.0):
            root = 0.0
        else:
            root = brentq(partial(bounded, stage), left, right, xtol=1e-300, rtol=1e-14, maxiter=300, disp=False)
        noise = curve.at(root, stage).error
        blur = 2 * noise / abs(after - before) * (right - left) if noise > 0 else 0.0
        wanted = _TOLERANCE * abs(root) or 1e-30 * (right - left)
        if blur <= 100 * wanted and is_confirmed(stage, root, wanted):
            return Approximation(root, _TOLERANCE * abs(root))
    return Approximation(root, widened(partial(is_confirmed, stage, root), max(wanted, blur), right - left))


def _touches(samples: dict[float, float]) -> Iterator[float]:
    """Lone zeros with no change of sign: double roots, and roots at an end of the range."""
    values = [None, *samples.values(), None]
    for x, before, here, after in zip(samples, values, values[1:], values[2:], strict=False):
        if here == 0 and 0 not in (before, after) and _sign(before or 0) * _sign(after or 0) >= 0:
            yield x


def _doubt_of_touch(curve: Profile, root: float, samples: dict[float, float]) -> float:
    """How far from the root the curve is clearly further from zero."""
    low, high = min(samples), max(samples)
    level = 3 * abs(curve.signed(root))

    def is_clear(distance: float) -> bool:
        return all(abs(curve.signed(x)) > level for x in (root - distance, root + distance) if low <= x <= high)

    return widened(is_clear, _TOLERANCE * abs(root), high - low)


def _sign(value: float) -> int:
    return int(value > 0) - int(value < 0)
