"""Refines the ages until an answer settles, and estimates its error from the last changes."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from relc.runtime.ages.equations import Axes
from relc.runtime.ages.mesh import LEVELS, finest_detail
from relc.runtime.ages.rhythms import Rhythms, Wave
from relc.runtime.ages.spans import AgedProcess, AgeSpan
from relc.runtime.arrays import Array
from relc.runtime.errors import NotConverged, NumericError
from relc.runtime.process.process import Process

MAX_AGE_UNKNOWNS = 300_000
ROUNDING = 1e-12
_USUAL_UNKNOWNS = 100_000  # beyond these, only for an answer that is well short of its aim
_UNKNOWNS_PER_SECOND = 100_000  # of the finest level, when the coarser ones are counted in
_UNKNOWNS_PER_STATE = 100  # writing a state's equations costs about as much as solving for so many
_AIMS = {False: 1e-6, True: 1e-4}  # relative errors, with fewer than three ages and with three
_USELESS = 0.05
_PATIENCE = 7  # the levels after which an answer with no digit is given up
_ADVICE = "`relc simulate` can estimate it; if a clock should start afresh, add `restart` to the transition"


class Refined(NamedTuple):
    amounts: Array
    deviations: Array  # rows of changes to the amounts, any of which might be their error

    @property
    def errors(self) -> Array:
        return abs(self.deviations).max(axis=0)


def require_settled(error: float, amount: float) -> None:
    if not error <= _USELESS * amount:
        raise NumericError(f"the result does not settle as the clocks' ages are followed more finely; {_ADVICE}")


class Refinement:
    def __init__(self, original: Process, process: AgedProcess, rhythms: Rhythms) -> None:
        beside: dict[AgeSpan, frozenset[int]] = {age.span: frozenset() for age in process.ages}
        for numbers in process.clock_sets:
            for age, other in permutations((process.ages[number] for number in numbers), 2):
                beside[age.span] |= other.alive
        waves = {span: rhythms.waves(span.pieces, float(span.length), clocks) for span, clocks in beside.items()}
        self._waves = frozenset().union(*(felt for span, felt in waves.items() if not span.is_dated))
        self._process, self._axes = process, cache(partial(Axes, waves, finest_detail(original)))
        counts = [sum(not process.ages[age].span.is_dated for age in ages) for ages in process.clock_sets]
        self._aim = _AIMS[max(counts, default=0) >= 3]

    def settled(
        self,
        solve: Callable[[Axes], Array],
        budget: float,
        cost: Callable[[], float] = lambda: 1.0,
        waves: Iterable[Wave] = (),
    ) -> Refined:
        """A finer level is tried while it is cheap for what it may gain. `cost` gives that of one unknown.

        A level that blurs a wave, of the ages or among the further ones given, is never used.
        """
        levels = [level for level in LEVELS if not any(map(level.blurs, self._waves.union(waves)))]
        found: list[Array] = []
        refined, error = None, np.inf
        is_affordable = len(levels) > 2 and cost() * self._axes(levels[2]).unknowns(self._process) <= MAX_AGE_UNKNOWNS
        for axes in map(self._axes, levels if is_affordable else ()):
            size = cost() * axes.unknowns(self._process)
            work = size + _UNKNOWNS_PER_STATE * self._process.size
            if size > MAX_AGE_UNKNOWNS or (refined and work > budget * _UNKNOWNS_PER_SECOND):
                break
            if error <= (3 * self._aim if work > _USUAL_UNKNOWNS else min(self._aim / 10, _worth_bettering(work))):
                break
            if refined and len(found) >= _PATIENCE and np.all(refined.errors > abs(refined.amounts)):
                break
            with np.errstate(all="ignore"):
                try:
                    found.append(solve(axes))
                except NotConverged:
                    if refined is None:
                        raise
                    break
                if len(found) >= 3:
                    refined = Refined(found[-1], _deviations(found))
                    error = _worst_error(refined, len(found))
        if refined is None:
            raise NumericError(f"following the clocks' ages takes over {MAX_AGE_UNKNOWNS:,} unknowns; {_ADVICE}")
        if not np.isfinite(refined.deviations).all():
            raise NumericError(f"the rates are too far apart for clocks of different ages; {_ADVICE}")
        return refined


def _worth_bettering(work: float) -> float:
    """The least error for which a level is worth its work: all the digits where they are nearly free."""
    return 1e-11 * max(work / 500, 1) ** 2.5


def _worst_error(refined: Refined, levels: int) -> float:
    """Relative. An amount that is truly 0 never gains a digit, and must not keep the others waiting."""
    errors = np.nan_to_num(refined.errors / abs(refined.amounts))
    is_noise = (errors > 1) & (levels >= _PATIENCE)
    return float(np.max(errors, where=~is_noise | is_noise.all(), initial=0))


def _deviations(found: list[Array]) -> Array:
    """The last change can be small by chance, so the earlier ones count too, shrunk at the pace of convergence."""
    changes = np.diff(found[-4:], axis=0)[::-1]
    scale = np.maximum(np.max(np.abs(found[-4:]), axis=0), 1e-300)
    sizes = abs(changes) / scale + 1e-300
    # Each amount has its own pace too, lest one that is mere noise should settle and speak for the rest.
    shrinking = np.maximum(sizes[0] / sizes[-1], sizes[0].max() / sizes[-1].max())
    pace = np.clip(shrinking ** (1 / (len(sizes) - 1)), 0.1, 0.8)
    return changes * 2 / (1 - pace) * pace ** np.arange(len(changes))[:, None]
