"""Measures over time of a large Markov chain, by uniformization (Jensen, 1953).

The steps not taken are extrapolated as if every state's chance went on changing by one factor. What the last step
lacks of that bounds the error of each later one. So stepping ends when the chain has settled, or when the Poisson
chance of more steps has become small beside the answer.
"""

import math

import numpy as np

from relc.runtime.arrays import Array, totals
from relc.runtime.errors import NumericError, OverBudget
from relc.runtime.poisson import poisson_weights, with_tails
from relc.runtime.process.process import RATE, Process
from relc.runtime.progress import task
from relc.runtime.transient.markov.compiled_steps import CompiledStep
from relc.runtime.transient.rewards import Rewards, Shares, both_sides

_GOAL, _FLOOR = 1e-10, 4e-15  # for the drift still to come, and what rounding leaves of one step's
_ROUNDING = 1e-15  # in each step
_INVISIBLE = 1e-280  # a chance that has begun to lose its digits


class SparseChain:
    def __init__(self, process: Process, rewards: Rewards) -> None:
        process = process.with_edges(process.source != process.target)
        leaving = totals(process.source, process.weight, process.size)
        self._pace = 1.02 * (float(leaving.max()) or 1.0)  # some chance of staying keeps the chain from cycling
        self._live = leaving > 0
        # An absorbing state holds only what has just arrived. The sums so far are kept apart.
        stay = np.where(self._live, 1 - leaving / self._pace, 0)
        self._chances, self._before = process.start.copy(), np.zeros(process.size)
        # After each step: live inside, live outside, arrived inside, arrived outside.
        first = [both_sides(rewards) @ (process.start * kind) for kind in (self._live, ~self._live)]
        self._history = [np.concatenate(first)]
        self._step = CompiledStep(process, self._pace, stay, rewards[:, RATE])

    def shares(self, t: float, is_cumulative: bool, most_steps: float) -> Shares:
        """A later call goes on from the steps that this one took."""
        mean = self._pace * t
        if not mean < 1e300:
            raise NumericError("a rate times the time is beyond the range of floating-point numbers")
        with task("Stepping through time") as report:
            while True:
                known = len(self._history)
                sides, to_come = self._extrapolated(mean, is_cumulative)
                relative, absolute = self._drift(to_come)
                smaller = float(sides.min())
                truncation = absolute * to_come * (t if is_cumulative else 1)
                if truncation <= _GOAL * smaller or absolute * to_come < _INVISIBLE:
                    error = smaller * (1e-13 + _ROUNDING * known + relative * to_come) + (truncation if smaller else 0)
                    return Shares(float(sides[0]), float(sides[1]), error)
                if known > most_steps:
                    raise OverBudget(
                        f"this time is {mean:,.0f} steps away, and the chain had not settled after {known:,};"
                        " `relc simulate` can estimate it"
                    )
                report(known / max(known, min(mean, most_steps)))
                for _ in range(16 + int(min(known / 6, max(0, mean - known) + math.sqrt(mean) / 2))):
                    self._chances, self._before = self._before, self._chances
                    self._history.append(self._step(self._before, self._chances))

    def _drift(self, to_come: float) -> tuple[float, float]:
        """How far the last step was from one factor: relative to each state's chance, and in sum beyond that."""
        if len(self._history) < 2:
            return 0.0, 1.0
        gaps = np.abs(self._chances - (1 - self._loss()[0]) * self._before) * self._live
        ratios = gaps / (self._chances + _INVISIBLE)
        is_settled = ratios <= max(_FLOOR, _GOAL / max(to_come, 1))
        return float((ratios * is_settled).max()), float((gaps * ~is_settled).sum())

    def _extrapolated(self, mean: float, is_cumulative: bool) -> tuple[Array, float]:
        """The two sides, and the mean number of steps beyond those taken."""
        known = len(self._history)
        # From here on, the steps that have been taken weigh nothing, and the formula holds in continuous time.
        early = min(mean, known + 40 * math.sqrt(known) + 800)
        length = int(early + 38 * math.sqrt(early) + 170)  # to where the tail is below all that doubles hold
        steps, (weights, more) = self._steps(length), with_tails(poisson_weights(np.array([early]), length)[0])
        live, absorbed = (weights @ steps).reshape(2, 2)
        rest, (loss, arrivals) = mean - early, self._loss()
        lingering = _mean_of_decay(loss * rest)
        if is_cumulative:
            sides = (more @ steps).reshape(2, 2).sum(axis=0)
            sides += rest * (live * lingering + absorbed + live.sum() * arrivals * _mean_of_growth(loss * rest))
            sides /= self._pace
        else:
            sides = live * math.exp(-loss * rest) + absorbed + live.sum() * arrivals * loss * rest * lingering
        return sides, rest + float(more[known - 1 :].sum())

    def _loss(self) -> tuple[float, Array]:
        """The share of the live states' chance that is absorbed at each step, and how it divides between the sides."""
        if len(self._history) < 2 or not (arrived := self._history[-1][2:]).any():
            return 0.0, np.zeros(2)
        return min(float(arrived.sum() / self._history[-2][:2].sum()), 1 - 1e-16), arrived / arrived.sum()

    def _steps(self, count: int) -> Array:
        """After each step: the live chance inside and outside, and the absorbed chance inside and outside."""
        steps = np.array(self._history[:count])
        loss, arrivals = self._loss()
        remaining = np.exp(math.log1p(-loss) * np.arange(count - len(steps)))[:, None]
        live = steps[-1, :2]
        steps = np.vstack([steps, np.hstack([live * remaining * (1 - loss), live.sum() * remaining * loss * arrivals])])
        steps[:, 2:] = np.cumsum(steps[:, 2:], axis=0)
        return steps


def _mean_of_decay(x: float) -> float:
    """The mean of exp(-s) over s from 0 to x."""
    return -math.expm1(-x) / x if x else 1.0


def _mean_of_growth(x: float) -> float:
    """The mean of 1 - exp(-s) over s from 0 to x."""
    return 1 - _mean_of_decay(x) if x > 1e-3 else x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5)))
