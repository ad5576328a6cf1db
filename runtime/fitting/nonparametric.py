"""The survival that the records alone make likeliest, with no law assumed."""

from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Indices
from relc.runtime.fitting.lifetimes import Lifetimes

_SETTLED = 1e-9  # a change in the survival, in one round, far below what a plot shows
_MOST_ROUNDS, _MOST_WORK = 20_000, 5e7  # rounds, and rounds times rows: either is about a second
_CERTAIN = 1 - 1e-12  # stands for a hazard of 1, so that the survival beyond it can still be divided by
_LEAST_FAILURES = 0.01  # a step with less is one that the rounds were taking to 0


class SurvivalSteps(NamedTuple):
    """Of the units that reach the age `since`. Each step lies somewhere from its low to its high."""

    since: float
    lows: Array
    highs: Array
    survival: Array  # just after each step

    def plotting_positions(self) -> tuple[Array, Array]:
        """Ages and survivals (Meeker and Escobar 1998, chapter 6).

        An exact step is shown halfway down, and a wide one where it ends. One that falls to 0 is shown at its middle.
        """
        is_last = self.survival == 0
        is_halfway = is_last | (np.nextafter(self.lows, np.inf) == self.highs)
        halfway = (self.survival + np.append(1, self.survival[:-1])) / 2
        ages = np.where(is_last, (self.lows + self.highs) / 2, self.highs)
        return ages, np.where(is_halfway, halfway, self.survival)


def turnbull(data: Lifetimes) -> SurvivalSteps:
    """Turnbull's (1976) estimate, which for exact times is Kaplan and Meier's (1958).

    With late entry, all the units being watched may fail before the next one enters. Nothing then links the ages
    on the two sides, and the stretch of ages with the most failures is returned.
    """
    kept = data.counts > 0
    counts, times, highs, entries = (column[kept] for column in (data.counts, data.times, data.highs, data.entries))
    ended = data.ended[kept]
    lows = np.where(ended & (highs == times), np.nextafter(times, 0), times)
    entries = np.minimum(entries, lows)
    # The survival can fall only from a low to a high or an entry that comes next after it (Frydman 1994).
    starts, stops = np.unique(lows), np.append(np.union1d(highs[ended], entries), np.inf)
    following = stops[np.searchsorted(stops, starts, "right")]
    is_step = (following <= np.append(starts[1:], np.inf)) & np.isfinite(following)
    starts, stops = starts[is_step], following[is_step]
    size = len(stops)

    def steps_by(ages: Array) -> Indices:
        return np.searchsorted(stops, ages, "right")

    arrivals = np.bincount(steps_by(entries), counts, size + 1)
    watched = np.cumsum(arrivals - np.bincount(steps_by(lows[~ended]), counts[~ended], size + 1))[:-1]
    spans, rows = np.unique(steps_by(lows[ended]) * (size + 1) + steps_by(highs[ended]), return_inverse=True)
    hazards, failures = _hazards(
        spans // (size + 1), spans % (size + 1), np.bincount(rows, counts[ended]).astype(float), watched
    )

    is_last = hazards > 1 - 1e-6
    stretches = np.append(0, np.cumsum(is_last[:-1]))
    chosen = stretches == np.bincount(stretches, failures).argmax()
    first = int(chosen.argmax())
    since = entries[entries >= (stops[first - 1] if first else 0)].min()
    survival = np.cumprod(np.where(is_last, 0, 1 - hazards)[chosen])
    shown = failures[chosen] > min(_LEAST_FAILURES, failures[chosen].max() / 2)
    return SurvivalSteps(float(since), starts[chosen][shown], stops[chosen][shown], survival[shown])


def _hazards(first: Indices, beyond: Indices, counts: Array, watched: Array) -> tuple[Array, Array]:
    """Each step's hazard and expected failures, by the EM algorithm.

    `counts` failures lie in the steps from `first` to before `beyond`. `watched` units have entered by each step and
    have not been cut short.
    """
    size = len(watched)
    survival = np.linspace(1, 0.5, size + 1)
    for _ in range(int(np.clip(_MOST_WORK / len(counts), 300, _MOST_ROUNDS))):
        shares = counts / np.maximum(survival[first] - survival[beyond], 1e-300)
        covering = np.cumsum(np.bincount(first, shares, size + 1) - np.bincount(beyond, shares, size + 1))
        failures = (survival[:-1] - survival[1:]) * covering[:-1].clip(0)
        at_risk = watched - (np.cumsum(failures) - failures)
        hazards = np.minimum(failures / np.maximum(at_risk, 1e-9), _CERTAIN)
        before, survival = survival, np.append(1, np.cumprod(1 - hazards))
        if abs(survival - before).max() < _SETTLED:
            break
    return hazards, failures
