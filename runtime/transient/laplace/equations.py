"""The Markov renewal equations in the Laplace domain: a row for each state that can be entered afresh.

See Pyke, Markov renewal processes with finitely many states, Annals of Mathematical Statistics 32 (1961).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from relc.runtime.arrays import Array, Indices, Mask
from relc.runtime.chains.elimination import block_inverse
from relc.runtime.chains.graphs import connected_parts, grouped
from relc.runtime.errors import Breach
from relc.runtime.process.process import RATE, Process
from relc.runtime.transient.laplace.filon import Complex
from relc.runtime.transient.laplace.paused_periods import Pause, PausedBlock
from relc.runtime.transient.laplace.periods import ANYWHERE, LOST, WANTED, Block, Line
from relc.runtime.transient.laplace.shared_periods import SharedBlock
from relc.runtime.transient.rewards import Rewards, with_idle_states

_ROW_SLACK = 1e-6  # far above the error of the transforms' quadrature


class RenewalEquations:
    """The last state of the process is where it has stopped."""

    def __init__(self, process: Process, rewards: Rewards) -> None:
        paused = np.zeros(process.size, dtype=bool)
        paused[process.target[process.holding_edges()]] = True
        plain = (process.clocks_in(process.running) == 0) & ~paused
        fresh = plain | (process.start > 0)
        fresh[process.target[process.clocks_in(process.kept) == 0]] = True
        self._number = np.cumsum(fresh) - 1
        self.size = int(fresh.sum()) - 1
        self._start, self._plain = process.start[fresh][:-1], plain[fresh][:-1]
        # A state with no clock keeps its rates as its row: that is its transform times (s + its total rate).
        rows = np.zeros((self.size + 1, self.size + 3))
        moves = plain[process.source] & (process.source != process.target)
        places = self._number[process.source[moves]], self._number[process.target[moves]]
        np.add.at(rows, places, process.weight[moves])
        rows[:, WANTED], rows[:, ANYWHERE] = (rewards[:, RATE] * plain)[fresh], plain[fresh]
        self._rows = rows[:-1]
        self._blocks = list(_blocks(process, rewards, fresh, paused))
        self.delays = sorted({time for block in self._blocks for time in block.breaks if time})
        self.splits = all(block.splits for block in self._blocks)
        self.finest = min((block.finest for block in self._blocks), default=math.inf)

    def passage(self, outlets: int, line: Line, frequencies: Array) -> Complex:
        """From each start, the columns summed until the process reaches one of its last states, which have no exits."""
        inner = self.size - outlets
        rows, s = self._kernel(line, frequencies)[:, :inner], line.damping + 1j * frequencies
        deficits = rows[..., inner:WANTED].sum(axis=-1) + s[:, None] * rows[..., ANYWHERE]
        inverse = _inverse(self._units(s)[:, :inner], rows[..., :inner], deficits, s.imag == 0)
        return inverse[:, np.flatnonzero(self._start)] @ rows[..., inner:]

    def _kernel(self, line: Line, frequencies: Array) -> Complex:
        rows = self._assembled(self._rows, len(frequencies), 0.0, lambda block: block.transform(line, frequencies))
        _check_rows(rows[0, ~self._plain], line.damping + 1j * frequencies[0])
        return rows

    def _delayed_kernel(self, line: Line, frequencies: Array, delay: float = 0.0) -> Complex:
        base = np.zeros_like(self._rows) if delay else self._rows
        return self._assembled(
            base, len(frequencies), delay, lambda block: block.delayed_part(delay, line, frequencies)
        )

    def _assembled(self, base: Array, count: int, delay: float, part: Callable[[Block], Complex]) -> Complex:
        rows = np.repeat(base[None].astype(complex), count, axis=0)
        for block in self._blocks:
            if delay in block.breaks:
                columns = np.append(self._number[block.targets], [LOST, WANTED, ANYWHERE])
                rows[:, self._number[block.starts, None], columns] = part(block)
        return rows

    def _units(self, s: Complex) -> Complex:
        """What each row must be divided by to be a transform."""
        return np.where(self._plain, s[:, None] + self._rows[:, :WANTED].sum(axis=1), 1)

    def _resolvent(self, rows: Complex, s: Complex) -> Complex:
        # What a row lacks of 1 is known without subtraction, so nothing cancels at small s.
        deficits = rows[..., LOST] + s[:, None] * rows[..., ANYWHERE]
        return _inverse(self._units(s), rows[..., :LOST], deficits, s.imag == 0)

    def _instant_resolvent(self, rows: Complex) -> Complex:
        """The same at infinite s, where no rate has time to act."""
        deficits = rows[..., LOST] + rows[..., ANYWHERE]
        return _inverse(np.ones_like(deficits), rows[..., :LOST], deficits, np.array([True]))


def _check_rows(rows: Complex, s: complex) -> None:
    """A period either ends, or is stopped first by a rate of s. The solution only assumes it."""
    terms = np.column_stack([rows[:, :WANTED], s * rows[:, ANYWHERE]])
    if (is_off := abs(terms.sum(axis=1) - 1) > _ROW_SLACK * (1 + abs(terms).sum(axis=1))).any():
        raise Breach(f"the ways out of a period have chances that sum to {abs(terms[is_off][0].sum()):.10g}")


def _inverse(units: Complex, moves: Complex, deficits: Complex, real: Mask) -> Complex:
    """(diag(units) - moves)^-1, where `deficits` is what each row of the moves lacks of its unit."""

    def stay(state: int, loop: Complex, exits: Complex) -> Complex:
        # Left of the imaginary axis the sum of exits has large terms of both signs, so it is not used needlessly.
        unit = units[:, state, None]
        pivots = np.where(np.abs(loop) < 0.9 * np.abs(unit), unit - loop, exits)
        return np.where(real[:, None] & (pivots.real <= 0), np.nan, 1 / pivots)

    return block_inverse(moves, deficits, stay)


def _blocks(process: Process, rewards: Rewards, fresh: Mask, paused: Mask) -> Iterator[Block]:
    timed = np.flatnonzero((process.clocks_in(process.running) > 0) & ~paused)
    if not len(timed):
        return
    inner = process.clocks_in(process.kept) > 0
    part = connected_parts(process.size, process.source[inner], process.target[inner])
    edges_of = grouped(part[process.source])
    for number, members in grouped(part[timed]).items():
        states, edges = timed[members], edges_of[number]
        if not fresh[states].any():
            continue
        if not paused[process.target[edges]].any():
            is_shared = np.ptp(process.clocks_in(process.running[states])) > 0
            yield (SharedBlock if is_shared else Block)(process, rewards, fresh, states, edges)
            continue
        cut = replace(
            process,
            kept=np.where(paused[process.target], len(process.clock_sets), process.kept),
            clock_sets=(*process.clock_sets, frozenset()),
        )
        pause = _pause(process, rewards, paused & (part == number), states)
        yield PausedBlock(cut, rewards, fresh, states, edges[~paused[process.source[edges]]], pause)


def _pause(process: Process, rewards: Rewards, paused: Mask, active: Indices) -> Pause:
    """The paused states as a process of their own, with one more state for each way out."""
    held = process.clock_sets[process.running[active[0]]]
    entries = np.unique(process.target[~paused[process.source] & paused[process.target]])
    inside = process.with_edges(paused[process.source])
    staying = paused[inside.target]
    resuming = ~staying & (inside.clocks_in(inside.kept) > 0)
    resumes = np.unique(inside.target[resuming])
    targets = np.union1d(inside.target[~staying & ~resuming], [process.size - 1])
    number, count, outlets = np.cumsum(paused) - 1, int(paused.sum()), len(resumes) + len(targets)
    outlet = np.where(
        resuming, np.searchsorted(resumes, inside.target), len(resumes) + np.searchsorted(targets, inside.target)
    )
    own = replace(
        inside,
        start=np.bincount(number[entries], minlength=count + outlets).astype(float),
        running=np.append(process.running[paused], np.full(outlets, len(process.clock_sets))),
        source=number[inside.source],
        target=np.where(staying, number[inside.target], count + outlet),
        clock_sets=(*(clocks - held for clocks in process.clock_sets), frozenset()),
    )
    equations = RenewalEquations(own, with_idle_states(rewards[paused], outlets))
    return Pause(
        entries, resumes, targets[:-1], partial(equations.passage, outlets - 1), equations.finest, not equations.delays
    )
