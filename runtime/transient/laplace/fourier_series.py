"""A function of time from samples of its Laplace transform on a vertical line: a windowed Fourier series.

The window is a smoothed step, so the series is the function blurred over a short `reach`: the blur changes nothing
where the function is smooth, and a kink further away than the reach is not felt. The series is the
trapezoid rule on the Bromwich integral: see Abate and Whitt, Queueing Systems 10 (1992).
"""

import math
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.transient.laplace.filon import Complex, Values
from relc.runtime.transient.laplace.periods import Line

PERIOD = 8  # in scales
DAMPING = 5  # per scale: the next period weighs exp(-40), and rounding grows by at most exp(5)
FEWEST_TERMS, MOST_TERMS = 512, 2**16
_ROUNDING = 1e-15


class BromwichLine(NamedTuple):
    """Where to sample a transform, for times up to `scale`."""

    scale: float
    damping: float

    @property
    def spacing(self) -> float:
        return 2 * math.pi / (PERIOD * self.scale)

    @property
    def line(self) -> Line:
        # Undamped, a heavy tail has no transform. What happens after the scale does not matter, so it is cut off.
        horizon = (PERIOD if self.damping * self.scale > 3 else 1.125) * self.scale
        return Line(self.damping, MOST_TERMS * self.spacing, horizon)

    def frequencies(self, terms: int) -> Array:
        return self.spacing * np.arange(terms, dtype=float)

    def reach(self, terms: int) -> float:
        return 144 / (terms * self.spacing)


class Sums(NamedTuple):
    values: Array
    truncation: Array  # the error that more terms would mend
    floor: Array  # the error from rounding and from later periods, which only another damping would mend


def scale_of(t: float, per_octave: int = 1) -> float:
    """The next of a ladder of scales, so that nearby times share their samples."""
    return float(2.0 ** (math.ceil(per_octave * math.log2(t)) / per_octave))


def window(frequencies: Values, highest: float) -> Complex:
    """Falls from 1 to 0 between 0 and `highest`. It is analytic, so the same blur can be had on any line."""
    from scipy.special import erfc

    return (erfc(12 * frequencies / highest - 6) - erfc(12 * frequencies / highest + 6)) / 2


def summed(grid: BromwichLine, samples: Complex, times: Array) -> Sums:
    """Each column of `samples[frequency, column]` at its own time."""
    frequencies = grid.frequencies(len(samples))
    highest = grid.spacing * len(samples)
    windows = np.array([window(frequencies, share * highest) for share in (1, 0.87, 0.75)])
    windows[:, 0] /= 2
    root = np.exp(grid.damping * times / 2)  # applied twice, since its square may underflow where the result does not
    sums = windows @ (samples * np.exp(1j * frequencies[:, None] * times))
    # The modulus of a difference is its envelope, which does not pass through zero by chance.
    truncation = 10 * np.abs(sums[1:] - sums[0]).max(axis=0)
    # Before time 0 the function is 0, so all that is seen there comes from later periods.
    earlier = windows[0] * np.exp(-1j * frequencies * grid.scale * np.array([[1], [0.9]]))
    aliasing = np.abs((earlier @ samples).real).max(axis=0)
    rounding = _ROUNDING * (4 + abs(grid.damping * grid.scale)) * (windows[0].real @ np.abs(samples))
    parts = np.array([sums[0].real, truncation, aliasing + rounding])
    values, truncation, floor = parts * (grid.spacing / math.pi) * root * root
    floor = np.nan_to_num(floor, nan=math.inf, posinf=math.inf)
    return Sums(np.nan_to_num(values), np.where(np.isfinite(floor), truncation, 0), floor)


def blurred(grid: BromwichLine, samples: Complex, times: Array, blur: BromwichLine, terms: int) -> tuple[Array, Array]:
    """What a series of that many terms on the grid `blur` makes of each column, and the rounding error."""
    frequencies = grid.frequencies(len(samples))
    weights = window(frequencies - 1j * (grid.damping - blur.damping), terms * blur.spacing) * grid.spacing / math.pi
    weights[0] /= 2
    addends = weights[:, None] * samples * np.exp((grid.damping + 1j * frequencies[:, None]) * times)
    return addends.sum(axis=0).real, 4 * _ROUNDING * np.abs(addends).sum(axis=0)
