"""The rhythms that a wait can feel.

A life that ends sharply, after many periods of a test, ends at one phase of that period. Cells that are too wide lose
the phase, and then agree with one another on the wrong answer. So the rhythms are found beforehand, from the graph.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from relc.runtime.ages.spans import Piece
from relc.runtime.arrays import Array, Mask, totals
from relc.runtime.chains.graphs import communicating_classes, grouped
from relc.runtime.laws import Law
from relc.runtime.laws.deterministic import Deterministic
from relc.runtime.process.process import RATE, Process

TIME = -1  # in place of a clock: the time since the start
_FELT = 1e-7  # a weaker wave changes the answer by less than a tenth of the error that is aimed for
_WINDOW = 1.2  # in periods: a Gaussian this wide lets under 1e-12 of a smooth density pass for a wave
_OFFSETS = np.arange(-64, 65) / 8  # in periods: the window's cells, out to where it is under 1e-9
_START = 6  # in periods: until then the window still sees the start of a law, whose phase is known
_CHANCES = np.array([1e-6, 1e-3, 0.05, 0.3, 0.5, 0.7, 0.95, 1 - 1e-3, 1 - 1e-6, 1 - 1e-8])  # where a law is probed


class Rhythm(NamedTuple):
    """A clock that can end again and again, at nearly even intervals."""

    clock: int
    period: float  # from one of its starts to the next
    variance: float  # of that


class Wave(NamedTuple):
    """What a span must carry of a rhythm."""

    period: float
    until: float  # the age within the span
    periods: float  # those that the clock feels, in all its spans


class Rhythms:
    """Those of one process."""

    def __init__(self, process: Process) -> None:
        self._during = cache(partial(_rhythms_during, process))

    def waves(self, pieces: Iterable[Piece], length: float, beside: frozenset[int] | None = None) -> frozenset[Wave]:
        """Those that the pieces of a span feel: all, or only of the clocks that can run beside it with other ages."""
        return frozenset(
            Wave(rhythm.period, min(felt - float(piece.age), length), felt / rhythm.period)
            for piece in pieces
            for rhythm in self._during(piece.clock)
            if (beside is None or rhythm.clock in beside) and (felt := _felt_until(piece.law, rhythm)) > piece.age
        )

    def waves_of_time(self, time: float) -> frozenset[Wave]:
        return self.waves([Piece(TIME, Deterministic(time), Fraction(0))], time)


def _rhythms_during(process: Process, waiting: int) -> tuple[Rhythm, ...]:
    """Those that go on while a clock keeps its age, and by that age; or for TIME, by the time since the start."""
    everywhere = np.ones(len(process.source), dtype=bool)
    keeps = everywhere if waiting == TIME else process.contains(process.kept, waiting)
    passes = everywhere if waiting == TIME else process.contains(process.running, waiting)[process.source]
    by_rate = process.clock == RATE
    exits = totals(process.source[by_rate], process.weight[by_rate], process.size)
    steps = np.zeros((len(process.source), 2))  # the variance and the mean of the wait for each edge
    steps[by_rate] = np.clip(exits[process.source[by_rate], None], 1e-100, None) ** [-2.0, -1.0]
    parts = {
        clock: [middle_and_spread(part) for _, part in process.laws[clock].components()]
        for clock in np.unique(process.clock[keeps & ~by_rate]).tolist()
    }
    for clock, sizes in parts.items():
        steps[process.clock == clock] = min((spread**2, middle) for middle, spread in sizes)
    steps[~passes] = 0

    def rhythms(clock: int) -> Iterator[Rhythm]:
        for middle, spread in parts[clock]:
            # The longest clock of a cycle sets its rhythm.
            shorter = [RATE, *(other for other in parts if min(parts[other])[0] <= middle)]
            edges = keeps & (np.isin(process.clock, shorter) | ~passes)
            classes = communicating_classes(process.size, process.source[edges], process.target[edges])
            edges &= classes[process.source] == classes[process.target]
            if middle and (edges & passes & (process.clock == clock)).any():
                variance, gap = _steadiest_gap(process, clock, edges, steps)
                yield Rhythm(clock, middle + gap, spread**2 + variance)

    return tuple(rhythm for clock in parts for rhythm in rhythms(clock))


def _steadiest_gap(process: Process, clock: int, edges: Mask, steps: Array) -> tuple[float, float]:
    """The variance and mean of the path of least variance from a clock's end to its next start (Dijkstra's method)."""
    runs, leaving = process.contains(process.running, clock), grouped(np.where(edges, process.source, -1))
    queue = [(0.0, 0.0, state) for state in np.unique(process.target[edges & (process.clock == clock)]).tolist()]
    seen = set()
    while not runs[(first := heapq.heappop(queue))[2]]:
        variance, mean, state = first
        for edge in () if state in seen else leaving[state]:
            heapq.heappush(queue, (variance + steps[edge, 0], mean + steps[edge, 1], int(process.target[edge])))
        seen.add(state)
    return float(first[0]), float(first[1])


@lru_cache(1024)
def _felt_until(law: Law, rhythm: Rhythm) -> float:
    """The last age at which a law's end favours some phase of a rhythm, and the rhythm still keeps time; or 0.

    That is read from the law's short-time Fourier transform (Gabor, 1946), at its breaks and some quantiles.
    """
    middles = (_OFFSETS[1:] + _OFFSETS[:-1]) / 2
    wavelet = np.exp(2j * np.pi * middles - (middles / _WINDOW) ** 2 / 2)
    latest = 0.0
    for share, part in law.components():
        ages = np.array([*part.breaks, *_probes(part)])
        earliest = _START if part.cdf(rhythm.period / 2) > _FELT else 1
        ages = ages[(ages > earliest * rhythm.period) & (ages < math.inf)]
        masses = np.diff(part.cdf(ages[:, None] + rhythm.period * _OFFSETS), axis=1)
        kept = np.exp(-2 * (np.pi / rhythm.period) ** 2 * rhythm.variance * ages / rhythm.period)
        latest = float(ages[share * abs(masses @ wavelet) * kept > _FELT].max(initial=latest))
    return latest


def damping(order: int, cells: float) -> float:
    """The e-folds that a wave loses in each of its periods, with so many cells to a period."""
    top, bottom = (polynomial(2j * np.pi / cells) for polynomial in pade(order))
    return cells * math.log(abs(bottom / top))


def pade(degree: int) -> tuple[Polynomial, Polynomial]:
    """The subdiagonal Padé approximant of exp, which is what a cell with so many polynomials does to a wave."""
    top, bottom = (
        Polynomial([sign**k * math.comb(own, k) / math.perm(2 * degree - 1, k) for k in range(own + 1)])
        for sign, own in ((1, degree - 1), (-1, degree))
    )
    return top, bottom


@lru_cache(256)
def middle_and_spread(law: Law) -> tuple[float, float]:
    if law.is_fixed:
        return law.support[0], 0.0
    low, middle, high = law.quantile(np.array([0.16, 0.5, 0.84])).tolist()
    return middle, (high - low) / 2


@lru_cache(256)
def _probes(law: Law) -> list[float]:
    return [] if law.is_fixed else law.quantile(_CHANCES).tolist()
