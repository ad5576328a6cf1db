"""The Laplace transform F(s) of the mean reward, from the Markov renewal equations."""

import heapq
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array
from relc.runtime.chains.graphs import reachable
from relc.runtime.errors import NumericError
from relc.runtime.process.process import Process
from relc.runtime.process.race import exact
from relc.runtime.transient.laplace.equations import RenewalEquations
from relc.runtime.transient.laplace.filon import Complex
from relc.runtime.transient.laplace.periods import ANYWHERE, LOST, WANTED, Line
from relc.runtime.transient.laplace.support import Support
from relc.runtime.transient.rewards import Rewards, counts_ends, with_idle_states

_CHUNK_ENTRIES = 2**21
_MOST_SAMPLES = 6e6  # over all kinks
_MOST_PRODUCTS = 2e9


class Kinks(NamedTuple):
    """F(s) = Σ exp(-s delay) F_delay(s), where each F_delay is the transform of a function without kinks."""

    delays: list[Fraction]
    transforms: Complex  # [frequency, delay]


class Renewal(RenewalEquations):
    def __init__(self, process: Process, rewards: Rewards) -> None:
        going = reachable(process.target, process.source, rewards.max(axis=1) > 0)
        going &= reachable(process.source, process.target, process.start > 0)
        process, rewards = process.stopped_outside(going), with_idle_states(rewards[going], 1)
        self.counts_ends = counts_ends(rewards)
        self.support = Support(process, rewards)
        super().__init__(process, rewards)
        self._chunk = max(1, min(1024, _CHUNK_ENTRIES // max(self.size, 1) ** 2))

    def transform(self, line: Line, frequencies: Array) -> Complex:
        """F on a line. It is nan at a frequency of 0 if the line is left of a pole."""
        values = []
        for chunk in self._chunks(frequencies):
            rows = self._kernel(line, chunk)
            inverse = self._resolvent(rows, line.damping + 1j * chunk)
            values.append((self._start @ inverse * rows[..., WANTED]).sum(axis=1))
        return np.concatenate(values)

    def kinks(self, line: Line, frequencies: Array, until: float) -> Kinks:
        """The terms of F with delays up to a time."""
        found = []
        for chunk in self._chunks(frequencies):
            rows = partial(self._delayed_kernel, line, chunk)
            inverse = self._resolvent(rows(0.0), line.damping + 1j * chunk)
            found.append(self._expanded(rows, inverse, until, len(frequencies)))
        delays = sorted(set().union(*found))
        columns = [
            np.column_stack([terms.get(delay, np.zeros_like(terms[Fraction(0)])) for delay in delays])
            for terms in found
        ]
        return Kinks(delays, np.concatenate(columns))

    def jumps(self, until: float, is_cumulative: bool) -> dict[Fraction, Complex]:
        """The jump at each kink up to a time. A total jumps only by the ends of clocks that it counts."""

        def rows(delay: float) -> Complex:
            base = np.zeros_like(self._rows)
            if not delay:
                columns = slice(ANYWHERE if is_cumulative else WANTED, None)
                base[:, columns] = self._rows[:, columns]
            return self._assembled(base, 1, delay, lambda block: block.jump(delay, is_cumulative))

        return self._expanded(rows, self._instant_resolvent(rows(0.0)), until, 1)

    def resonance(self, lowest: float, t: float, decay: float) -> float:
        """A frequency beyond which no cycle of states still oscillates at t, if one does above `lowest`.

        Such a ripple is invisible at lower frequencies, so a series that stops short of it only seems to converge.
        It counts beside the curve itself, which falls at the rate `decay`.
        """
        return self._resonance(self._kernel, lowest, t, decay)

    def resonance_between_kinks(self, lowest: float, t: float, decay: float) -> float:
        """The same for the cycles that take no fixed time, which ripple within each kink's own function."""
        return self._resonance(self._delayed_kernel, lowest, t, decay)

    def _resonance(self, kernel: Callable[[Line, Array], Complex], lowest: float, t: float, decay: float) -> float:
        highest = 32 / self.finest
        if highest <= lowest:
            return 0.0
        frequencies = np.append(0.0, np.geomspace(lowest, highest, 2 + int(math.log2(highest / lowest))))
        line = Line(-decay, highest, 1.125 * t) if decay else Line(1 / t, highest, 32 * t)
        rows = kernel(line, frequencies)
        rows /= self._units(line.damping + 1j * frequencies)[..., None]
        stays = np.abs(rows[0, :, ANYWHERE])
        # With this growth, a pole whose ripple lasts until t shows as an eigenvalue that circles 0 beyond 1.
        growth = np.exp(np.minimum(40 * stays / t, 0.5))[:, None]
        for frequency, moves in zip(frequencies[:0:-1], rows[:0:-1, :, :LOST], strict=True):
            steady = np.abs(moves).sum(axis=1) > 0.4
            moves, lags = (moves * growth)[np.ix_(steady, steady)], frequency * stays[steady]
            if lags.sum() < 1.5 or np.abs(moves).sum(axis=1).max() < 1:
                continue
            roots = np.linalg.eigvals(moves)
            if np.any((np.abs(roots) >= 1) & (np.angle(roots) % (2 * math.pi) <= 2 * lags.max())):
                return math.inf if frequency == frequencies[-1] else 2 * float(frequency)
        return 0.0

    def _chunks(self, frequencies: Array) -> Iterator[Array]:
        return (frequencies[first : first + self._chunk] for first in range(0, len(frequencies), self._chunk))

    def _expanded(
        self, rows: Callable[[float], Complex], inverse: Complex, until: float, samples: int
    ) -> dict[Fraction, Complex]:
        """Solve the equations as a power series in the factors exp(-s delay), earliest term first."""
        delays = [delay for delay in self.delays if delay <= until]
        unit = math.lcm(*(exact(delay).denominator for delay in delays))
        last = math.floor(exact(until) * unit)
        pending = {0: inverse @ rows(0.0)[..., WANTED, None]}
        steps = {}
        for delay in delays:
            solved, step = inverse @ rows(delay), int(exact(delay) * unit)
            pending[step], steps[step] = solved[..., WANTED, None], np.ascontiguousarray(solved[..., :LOST])
        most = min(_MOST_SAMPLES / max(samples, 512), _MOST_PRODUCTS / (samples * self.size**2 * max(1, len(steps))))
        queue, terms, largest = sorted(pending), {}, np.zeros((self.size, 1))
        while queue:
            time = heapq.heappop(queue)
            term = pending.pop(time)
            terms[Fraction(time, unit)] = term[..., 0] @ self._start
            if len(terms) > most:
                raise NumericError("the fixed times cause too many kinks before this time")
            sizes = np.abs(term[:: max(1, len(term) // 8)]).max(axis=0)
            largest = np.fmax(largest, sizes)
            if not np.any(sizes > 1e-80 * largest):
                continue
            for step, matrix in steps.items():
                if time + step in pending:
                    pending[time + step] = pending[time + step] + matrix @ term
                elif time + step <= last:
                    pending[time + step] = matrix @ term
                    heapq.heappush(queue, time + step)
        return terms
