"""The Laplace transform of one period: clocks that start together, and the states that their age links.

A period is described, for each state it can start in, by a row of columns: the density of regenerating in each
target, then the three named below.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Indices, Mask
from relc.runtime.chains.propagator import Propagator
from relc.runtime.process.process import RATE, Process
from relc.runtime.process.race import Race
from relc.runtime.transient.laplace import filon
from relc.runtime.transient.laplace.filon import Complex, Values
from relc.runtime.transient.rewards import Rewards, at_ends

LOST, WANTED, ANYWHERE = -3, -2, -1  # the density of stopping; the mean reward; the chance of being in any state
_HEAD_OCTAVES = 60


class Line(NamedTuple):
    """The line s = damping + iω, for ω up to `highest`. A period that lasts until `horizon` is lost."""

    damping: float
    highest: float
    horizon: float


class DampedFunction(NamedTuple):
    """A damped function of time. Its first instants, where a density may be unbounded, are point masses."""

    head_times: Array
    head_masses: Values  # [time, variant, column]
    panels: filon.FilonPanels


class Block:
    def __init__(self, process: Process, rewards: Rewards, fresh: Mask, states: Indices, edges: Indices) -> None:
        self._clocks = clocks = sorted(set().union(*(process.clock_sets[k] for k in process.running[states])))
        self._race = Race(process.laws[clock] for clock in clocks)
        self.breaks, self.finest = self._race.breaks, self._race.finest
        self.splits = self._race.continues  # the transform is a sum of delayed terms, each of a function without kinks
        self.starts = states[fresh[states]]
        inner = process.clocks_in(process.kept[edges]) > 0
        moving, leaving = edges[inner], edges[~inner]
        # The stopped state is the last, so its column is LOST.
        targets = np.union1d(process.target[leaving], [process.size - 1])
        self.targets = targets[:-1]
        # Where each clock leads from each state; the last is for the rates.
        self._outcomes = np.zeros((len(clocks) + 1, len(states), len(targets) + 2))
        cause = np.where(process.clock[leaving] == RATE, len(clocks), np.searchsorted(clocks, process.clock[leaving]))
        places = np.searchsorted(states, process.source[leaving]), np.searchsorted(targets, process.target[leaving])
        np.add.at(self._outcomes, (cause, *places), process.weight[leaving])
        exits = self._outcomes[-1].sum(axis=1)
        self._outcomes[-1, :, WANTED], self._outcomes[-1, :, ANYWHERE] = rewards[states, RATE], 1
        for position, clock in enumerate(clocks):
            self._outcomes[position, :, WANTED] = at_ends(rewards, clock)[states]
        self._fastest = self._follow(process, states, moving, exits, np.eye(len(states))[fresh[states]])
        self._shape = (len(self.starts), len(targets) + 2)
        self._stretch = lru_cache(2 * len(self.breaks))(self._fit_stretch)

    def transform(self, line: Line, frequencies: Array) -> Complex:
        """`[frequency, start, column]`."""
        s = (line.damping + 1j * frequencies)[:, None, None]
        times = [time for time in self.breaks if time < line.horizon]
        total = self._cut_off(times[-1], line.horizon, s)
        for time, end in zip(times, [*times[1:], line.horizon], strict=True):
            total += np.exp(-s * time) * (self._atoms(time) + self._fourier(time, time, end - time, line, frequencies))
        return total

    def delayed_part(self, delay: float, line: Line, frequencies: Array) -> Complex:
        """The factor of exp(-s delay) in the transform: the formulas that start at that break, less those that end."""
        part = self._atoms(delay) + self._fourier(delay, delay, line.horizon, line, frequencies)
        if delay:
            return part - self._fourier(self._before(delay), delay, line.horizon, line, frequencies)
        return part + self._cut_off(0.0, line.horizon, (line.damping + 1j * frequencies)[:, None, None])

    def jump(self, delay: float, is_cumulative: bool) -> Complex:
        """The limit of `delayed_part` at infinite s, with ANYWHERE multiplied by s, and WANTED unless cumulative."""
        change = self._running(delay, delay) - (self._running(self._before(delay), delay) if delay else 0)
        part = np.zeros((1, *self._shape), dtype=complex) + self._atoms(delay)
        columns = slice(ANYWHERE if is_cumulative else WANTED, None)
        part[..., columns] = change[..., columns]
        return part

    def _follow(self, process: Process, states: Indices, inner: Indices, exits: Array, starts: Array) -> float:
        """Sets up the moves within the period, and returns their fastest rate."""
        rates = np.zeros((len(states),) * 2)
        moves = np.searchsorted(states, [process.source[inner], process.target[inner]])
        np.add.at(rates, tuple(moves), process.weight[inner])
        np.fill_diagonal(rates, 0)
        self._chain = Propagator(rates, exits, starts)
        return self._chain.fastest

    def _before(self, time: float) -> float:
        return self.breaks[self.breaks.index(time) - 1]

    def _rows(self, time: float) -> Values:
        return self._chain.at(np.array([time]))[0]

    def _running(self, since: float, time: float) -> Values:
        """The columns of a period that has lasted until a time, without the ends of its clocks."""
        survival = self._race.survival(since, time - since)
        return survival * self._rows(time) @ self._outcomes[-1] if survival else np.zeros(self._shape)

    def _atoms(self, time: float) -> Values:
        masses = self._race.atoms(time)
        return self._rows(time) @ np.tensordot(masses, self._outcomes, 1) if masses.any() else np.zeros(self._shape)

    def _cut_off(self, since: float, horizon: float, s: Complex) -> Complex:
        lost = np.zeros((len(s), *self._shape), dtype=complex)
        if (running := self._running(since, horizon)[..., ANYWHERE]).any():
            lost[..., LOST] = running * np.exp(-s[:, 0] * horizon)
        return lost

    def _fourier(self, since: float, offset: float, length: float, line: Line, frequencies: Array) -> Complex:
        stretch = self._stretch(since, offset, length, line)
        if stretch is None:
            return np.zeros((len(frequencies), *self._shape), dtype=complex)
        head = np.exp(-1j * frequencies[:, None] * stretch.head_times) @ stretch.head_masses[:, 0]
        return (head + filon.fourier(stretch.panels, frequencies)).reshape(-1, *self._shape)

    def _columns(self, times: Array, weights: Array) -> Values:
        columns = np.zeros((len(times), *self._shape))
        alive = np.flatnonzero(np.abs(weights).max(axis=0) > 1e-300)
        rows = self._chain.at(times[alive])
        for weight, outcome in zip(weights[:, alive], self._outcomes, strict=True):
            columns[alive] += weight[:, None, None] * np.tensordot(rows, outcome, 1)
        return columns.reshape(len(times), 1, -1)

    def _fit_stretch(self, since: float, offset: float, length: float, line: Line) -> DampedFunction | None:
        """The columns at `offset + x` for x up to `length`, by the formulas that hold just after `since`."""
        if not self._race.survival(since):
            return None
        edges = self._octaves(length, line)
        head = edges[0]

        def damped(x: Array) -> Values:
            densities = self._race.densities(since, offset - since + x)
            return self._columns(offset + x, densities * np.exp(-line.damping * x))

        # In the head only the laws can be rough: a product rule moves their mass to the nodes of one panel.
        points, shares, instant = head_rule(head)
        masses = self._race.densities(since, offset - since + points) * shares
        if offset == since:
            points, masses = np.append(points, 0.0), np.column_stack([masses, self._race.early(since, instant)])
        times = filon.nodes(np.zeros(1), np.array([head]))[0][0]
        moved = masses @ filon.interpolation(points, head) * np.exp(-line.damping * times)
        return DampedFunction(times, self._columns(offset + times, moved), filon.fit(damped, edges))

    def _octaves(self, length: float, line: Line) -> Array:
        """The first ends the head, in which nothing but a law can change much."""
        fastest = max(self._fastest, line.highest / 4, abs(line.damping), 16 / self._race.finest, 2 / length)
        head = 2.0 ** -math.frexp(fastest)[1]
        return np.append(head * 2.0 ** np.arange(math.ceil(math.log2(length / head))), length)


def head_rule(head: float) -> tuple[Array, Array, float]:
    """Nodes and weights that crowd towards 0, and the first instant, which they leave out."""
    fine = head * 2.0 ** np.arange(-_HEAD_OCTAVES, 1)
    points, shares = filon.nodes(fine[:-1], fine[1:])
    return points.ravel(), shares.ravel(), float(fine[0])
