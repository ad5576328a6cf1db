"""Measures at quasi-random draws of the inputs: their quantiles, and what their spread is owed to.

The points are Sobol's, scrambled several times over, so that the differences between the scramblings give the error
(Owen 1997).
"""

import math
from collections import Counter
from collections.abc import Sequence
from copy import deepcopy
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np

from relc.compiler.numeric.solving import NO_VALUE, Approximation
from relc.dsl.diagnostics import error
from relc.runtime.arrays import Array
from relc.studies.control_variates import CHEAP_DRAWS, controlled_quantiles
from relc.studies.inputs import Input
from relc.studies.response import Response

COMPILED_DRAWS, SOLVED_DRAWS = 2**16, 2**10  # the most, by default
FEWEST_DRAWS, MAX_DRAWS = 256, 2**22
ACCURACY = 0.01
_SCRAMBLINGS = 8
_STUDENT = 2.365  # the 97.5% point of t with 7 degrees of freedom
_SOLVER_TOLERANCE = 1e-6
_HEAVY_TAIL = 0.7  # beyond this shape of a Pareto tail, a mean of draws does not settle (Vehtari and others 2024)
_HALF_CELL = 2.0**-31  # Sobol's points have 30 bits, and one of them may be 0


class _End(NamedTuple):
    error: float  # at 95% confidence
    value: float


class Draws:
    """It doubles the draws until the ends of each interval are known to `ACCURACY`, or there are `most`."""

    def __init__(self, response: Response, inputs: Sequence[Input], seed: int, level: float, most: int) -> None:
        from scipy.special import ndtri
        from scipy.stats import qmc

        self._inputs, self._tail = inputs, (1 - level) / 2
        self._axes = [slice(*pair) for pair in pairwise(accumulate((len(i.parameters) for i in inputs), initial=0))]
        size = self._axes[-1].stop
        sequences = [qmc.Sobol(size, seed=rng) for rng in np.random.default_rng(seed).spawn(_SCRAMBLINGS)]
        self._scores = [ndtri(deepcopy(sequence).random(CHEAP_DRAWS) + _HALF_CELL) for sequence in sequences]
        self._points = np.empty((0, size))
        self.values: dict[str, Array] = {}  # NaN where there is none; draw k belongs to scrambling k mod 8
        self.faults: Counter[str] = Counter()
        self._ends: dict[str, list[_End]] = {}
        more = min(2048 if response.is_fast else FEWEST_DRAWS, 2 ** int(math.log2(most)))
        while len(self) + more <= most:
            blocks = [sequence.random(more // _SCRAMBLINGS) for sequence in sequences]
            self._add(response, np.stack(blocks, axis=1).reshape(more, size) + _HALF_CELL)
            self._find_ends()
            if all(self.accuracy(name) <= ACCURACY for name in self.values):
                break
            more = len(self)

    def __len__(self) -> int:
        return len(self._points)

    def interval(self, name: str) -> tuple[float, float]:
        low, high = self._ends[name]
        return low.value, high.value

    def median(self, name: str) -> Approximation:
        found = self._ranked_end(name, 0.5)
        return Approximation(found.value, found.error)

    def mean(self, name: str) -> Approximation:
        """It has no value where some draws have none, or where the tail is so heavy that it may be infinite."""
        values = self.values[name]
        if not np.isfinite(values).all() or self.is_certain(name):
            with np.errstate(invalid="ignore"):
                return Approximation(float(values.mean()), 0.0)
        tail = np.sort(np.abs(values - np.median(values)))[-math.isqrt(len(values)) :]
        shape = float(np.log(tail[1:] / tail[0]).mean()) if tail[0] else 0.0  # Hill's estimate
        if shape > _HEAVY_TAIL:
            return NO_VALUE
        unseen = float(tail[-1]) / len(values) * shape / (1 - shape)  # what lies beyond the largest draw
        size = float(np.abs(values).max())  # so that no square overflows
        means = (values / size).reshape(-1, _SCRAMBLINGS).mean(axis=0)
        return Approximation(size * float(means.mean()), size * _error_of_mean(means) + unseen)

    def is_certain(self, name: str) -> bool:
        """Whether it is the same at every draw, but for rounding."""
        low, high = float(np.nanmin(self.values[name])), float(np.nanmax(self.values[name]))
        return low == high or high - low <= 1e-11 * min(abs(low), abs(high))

    def errors(self, name: str) -> tuple[float, float]:
        low, high = self._ends[name]
        return low.error, high.error

    def accuracy(self, name: str) -> float:
        """The larger error of the two ends, as a share of that end; or of the width, if that is less."""
        if self.is_certain(name):
            return 0.0
        low, high = self.interval(name)
        least = (high - low) / 5 if low < 0 < high else 0  # an end that happens to lie near 0 has no size of its own
        sizes = [min(max(abs(end), least), high - low) for end in (low, high)]
        pairs = zip(self.errors(name), sizes, strict=True)
        return max(0.0 if not doubt else doubt / size if 0 < size < math.inf else math.inf for doubt, size in pairs)

    def share_below(self, name: str, limit: float) -> tuple[float, float]:
        """The share of draws that are not above a limit, and its error."""
        shares = (self.values[name].reshape(-1, _SCRAMBLINGS) <= limit).mean(axis=0)
        return float(shares.mean()), max(_error_of_mean(shares), 2 / len(self))

    def shares(self, name: str) -> dict[str, float]:
        """Each input's first-order Sobol index, largest first. It is that of the measure's rank, which has no tails.

        They are read off one least-squares fit of Legendre polynomials in each input's coordinates (Sudret 2008).
        """
        from scipy.stats import rankdata

        if self.is_certain(name):
            return {}
        kept = np.flatnonzero(~np.isnan(self.values[name]))[: 2**14]
        ranks = rankdata(self.values[name][kept])
        ranks -= ranks.mean()
        degree = next((k for k in range(8, 1, -1) if 8 * sum(map(len, self._powers(k))) <= len(kept)), 1)
        polynomials = np.polynomial.legendre.legvander(2 * self._points[kept] - 1, degree)
        bases = [
            np.stack([polynomials[:, axes][:, range(len(power)), power].prod(axis=1) for power in powers], axis=1)
            for axes, powers in zip(self._axes, self._powers(degree), strict=True)
        ]
        basis = np.hstack(bases)
        weights = np.linalg.lstsq(basis.T @ basis, basis.T @ ranks, rcond=None)[0]
        parts = np.split(weights, np.cumsum([block.shape[1] for block in bases])[:-1])
        indices = [min(float(np.var(b @ w) / (np.var(ranks) or 1)), 1.0) for b, w in zip(bases, parts, strict=True)]
        return dict(sorted(zip((item.name for item in self._inputs), indices, strict=True), key=lambda pair: -pair[1]))

    def _powers(self, degree: int) -> list[list[tuple[int, ...]]]:
        sizes = (len(item.parameters) for item in self._inputs)
        return [[p for p in product(range(degree + 1), repeat=size) if 0 < sum(p) <= degree] for size in sizes]

    def _find_ends(self) -> None:
        chances = self._tail, 1 - self._tail
        self._ends = {name: [self._ranked_end(name, chance) for chance in chances] for name in self.values}
        if self._tail * len(self) / _SCRAMBLINGS >= 0.75 and len(self) < _SCRAMBLINGS * CHEAP_DRAWS / 2:
            rough = {
                name: values.reshape(-1, _SCRAMBLINGS).T
                for name, values in self.values.items()
                if self.accuracy(name) > ACCURACY and np.abs(values).max() < 1e300 and np.ptp(values) > 0
            }
            for name, estimates in controlled_quantiles(self._scores, rough, np.array(chances)).items():
                with np.errstate(over="ignore"):
                    found = [_End(_error_of_mean(column), float(column.mean())) for column in estimates.T]
                self._ends[name] = list(map(min, self._ends[name], found))

    def _ranked_end(self, name: str, chance: float) -> _End:
        """From the solved draws alone, with an error that follows from that of its rank (Woodruff 1952)."""
        end = self._quantile(name, chance)
        if (doubt := self.share_below(name, end)[1]) > min(chance, 1 - chance) and not self.is_certain(name):
            return _End(math.inf, end)
        others = self._quantile(name, chance - doubt), self._quantile(name, chance + doubt)
        return _End(max(0.0 if other == end else abs(other - end) for other in others), end)

    def _quantile(self, name: str, chance: float) -> float:
        """A draw with no value widens the interval, as it might lie at either end."""
        values = self.values[name]
        values = np.where(np.isnan(values), math.copysign(math.inf, chance - 0.5), values)
        return float(np.quantile(values, np.clip(chance, 0, 1), method="inverted_cdf"))

    def _add(self, response: Response, points: Array) -> None:
        columns: dict[str, Array] = {}
        for item, axes in zip(self._inputs, self._axes, strict=True):
            columns |= dict(zip(item.parameters, item.draw(points[:, axes]), strict=True))
        columns = {name: np.clip(column, -1e300, 1e300) for name, column in columns.items()}
        results, faults = response.over(columns, _SOLVER_TOLERANCE)
        self._points = np.vstack([self._points, points])
        self.faults.update(faults.values())
        for name, column in results.items():
            found = column.values.copy()
            found[list(faults)] = math.nan
            self.values[name] = np.append(self.values.get(name, []), found)
            if (lost := np.isnan(self.values[name]).mean()) > self._tail / 2:
                why = f": {self.faults.most_common(1)[0][0]}" if self.faults else ""
                fix = "narrow the inputs to values that the model can take, or ask for other measures"
                raise error(f"`{name}` has no value at {lost:.1%} of the draws{why}", help=fix)


def _error_of_mean(scramblings: Array) -> float:
    return _STUDENT * float(scramblings.std(ddof=1)) / _SCRAMBLINGS**0.5
