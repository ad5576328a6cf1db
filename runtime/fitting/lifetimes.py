"""Times that are exact, censored or truncated, gathered by the term that each adds to a likelihood."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Indices, Mask

# Past these counts, of distinct times and of distinct intervals, a summary has fewer points than the records.
_MOST_TIMES, _MOST_INTERVALS = 1000, 4000
_BINS = 200
_PLANE_BINS = 32, 10  # of an interval's end and of its width, on which the likelihood bends less


class CountedTimes(NamedTuple):
    times: Array  # distinct and in order; for intervals, a row of lows and a row of highs
    counts: Array


class LikelihoodTerms(NamedTuple):
    exact: CountedTimes
    between: CountedTimes  # interval-censored, and from 0 if left-censored
    censored: CountedTimes
    entered: CountedTimes


class Lifetimes:
    """Times that ran to their end, which are called failures here, and times that were cut short.

    Each was watched from its age in `entries`, and lasted until its age in `times`. If it `ended`, it did so then, or
    at some age up to that in `highs`.
    """

    def __init__(
        self, times: Array, ended: Mask, counts: Array, highs: Array | None = None, entries: Array | None = None
    ) -> None:
        self.times, self.ended, self.counts = times, ended, counts
        self.highs = times if highs is None else np.where(ended, highs, times)
        self.entries = np.zeros(len(times)) if entries is None else entries
        is_exact, is_late = self.highs == times, self.entries > 0
        self.terms = LikelihoodTerms(
            _counted(times, counts * (ended & is_exact)),
            _counted(np.stack([times[~is_exact], self.highs[~is_exact]]), counts[~is_exact]),
            _counted(times, counts * ~ended),
            _counted(self.entries, counts * is_late),
        )
        self.failures, self.survivors = int(counts[ended].sum()), int(counts[~ended].sum())
        self.inexact, self.entered_late = int(counts[~is_exact].sum()), int(counts[is_late].sum())
        self.exposure = float(((times + self.highs) / 2 - self.entries) @ counts)

    @cached_property
    def summary(self) -> LikelihoodTerms:
        """A few thousand terms at most, with nearly the same likelihood under any smooth law."""
        exact, between, censored, entered = self.terms
        return LikelihoodTerms(_fewer(exact), _fewer_intervals(between), _fewer(censored), _fewer(entered))


def _counted(times: Array, counts: Array) -> CountedTimes:
    kept = counts > 0
    distinct, positions = np.unique(times[..., kept], return_inverse=True, axis=1 if times.ndim == 2 else None)
    return CountedTimes(distinct, np.bincount(positions.ravel(), counts[kept], distinct.shape[-1]).astype(float))


def _binned(values: Array, bins: int) -> Indices:
    """The bin of each value. No bin is wide, and none holds many values."""
    edges = np.union1d(np.linspace(values.min(), values.max(), bins), np.sort(values)[:: len(values) // bins + 1])
    return np.unique(np.searchsorted(edges, values), return_inverse=True)[1]


def _fewer(counted: CountedTimes) -> CountedTimes:
    """In each narrow bin of log time, the two-point Gauss rule, which keeps the bin's first three moments."""
    times, counts = counted
    if len(times) <= _MOST_TIMES:
        return counted
    counts, logs = counts[times > 0], np.log(times[times > 0])
    bins = _binned(logs, _BINS)
    mass = np.bincount(bins, counts)
    mean = np.bincount(bins, counts * logs) / mass
    variance, third = (np.bincount(bins, counts * (logs - mean[bins]) ** k) / mass for k in (2, 3))
    variance = np.maximum(variance, 1e-30)
    shift = third / variance / 2
    reach = np.sqrt(shift**2 + variance)
    nodes = np.concatenate([mean + shift - reach, mean + shift + reach])
    weights = np.concatenate([mass * (reach + shift), mass * (reach - shift)]) / np.tile(2 * reach, 2)
    return CountedTimes(np.exp(nodes), weights)


def _fewer_intervals(counted: CountedTimes) -> CountedTimes:
    """In each small cell of end and width, four intervals that keep the cell's mean and covariance."""
    (lows, highs), counts = counted
    if len(counts) <= _MOST_INTERVALS:
        return counted
    from_zero = _fewer(CountedTimes(highs[lows == 0], counts[lows == 0]))
    times, weights = [np.stack([0 * from_zero.times, from_zero.times])], [from_zero.counts]
    lows, highs, counts = (column[lows > 0] for column in (lows, highs, counts))
    if len(counts):
        points = np.stack([np.log(highs), np.log(np.log1p((highs - lows) / lows))])
        rows, columns = map(_binned, points, _PLANE_BINS)
        cells = np.unique(rows * (columns.max() + 1) + columns, return_inverse=True)[1]
        mass = np.bincount(cells, counts)
        mean = np.stack([np.bincount(cells, counts * x) / mass for x in points])
        offsets = points - mean[:, cells]
        covariance = np.array([[np.bincount(cells, counts * x * y) / mass for x in offsets] for y in offsets])
        variances, axes = np.linalg.eigh(covariance.T)
        for step in (axes * np.sqrt(2 * variances.clip(0))[:, None, :]).T:
            for end, width in (mean - step, mean + step):
                times.append(np.exp([end - np.exp(width), end]))
                weights.append(mass / 4)
    return CountedTimes(np.hstack(times), np.concatenate(weights))
