"""A process whose clocks start and end only at the multiples of one time: a Markov chain in discrete time.

Its states are the process's, each with the ticks that its clocks have left. Between ticks the rates act. Powers of
the matrix of one tick come from repeated squaring, in which nothing is subtracted.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import product

import numpy as np

from relc.runtime.chains.propagator import Powers, Propagator
from relc.runtime.errors import TooMuchFill
from relc.runtime.process.process import RATE, Process
from relc.runtime.process.race import as_fraction
from relc.runtime.transient.markov.matrix_exponential import RELATIVE_ERROR
from relc.runtime.transient.rewards import Rewards, Shares, at_ends, both_sides, counts_ends

_MOST_STATES = 600  # with their ticks
_SAME_TIME = Fraction(1, 10**15)  # relative: a time this close to a tick is at it

_Left = tuple[tuple[int, int], ...]  # each running clock, with its ticks
_State = tuple[int, _Left]


def common_unit(times: Iterable[float]) -> Fraction:
    """The longest time that divides all these, or 0 if there are none."""
    fractions = [as_fraction(time) for time in times]
    unit = math.lcm(*(time.denominator for time in fractions))
    return Fraction(math.gcd(*(int(time * unit) for time in fractions)), unit)


def fits_lattice(process: Process) -> bool:
    """Whether all the clocks take fixed times, and none is held or started by a rate, and their ticks are few."""
    parts = [part for clock in process.running_clocks() for _, part in process.laws[clock].components()]
    if process.size > _MOST_STATES or not all(part.is_fixed and part.mean > 0 for part in parts):
        return False
    starting = process.clocks_in(process.kept) < process.clocks_in(process.running[process.target])
    if not parts or len(process.holding_edges()) or np.any(starting & (process.clock == RATE)):
        return False
    try:
        _Ticks(process, np.zeros((process.size, 1)))
    except TooMuchFill:
        return False
    return True


class LatticeChain:
    def __init__(self, process: Process, rewards: Rewards) -> None:
        ticks = _Ticks(process, rewards)
        self._tick, self._start, self._counts_ends = ticks.tick, ticks.start, counts_ends(rewards)
        self._sides = both_sides(rewards).T[[state for state, _ in ticks.states]]
        self._between = Propagator(ticks.rates, np.zeros(len(ticks.start)), np.eye(len(ticks.start)))
        moved = self._between.at(np.array([float(ticks.tick)]))[0]
        self._earned = self._between.until(float(ticks.tick), self._sides) + moved @ ticks.ends
        self._powers = Powers(moved @ ticks.jumps)

    def shares(self, t: float, is_cumulative: bool) -> Shares:
        time = as_fraction(t)
        nearest = round(time / self._tick) * self._tick
        ticks, rest = divmod(nearest if abs(nearest - time) <= _SAME_TIME * time else time, self._tick)
        reached, total = self._powers.after(ticks, self._start, self._earned)
        if is_cumulative:
            sides = total + reached @ self._between.until(float(rest), self._sides)
        else:
            sides = reached @ self._between.at(np.array([float(rest)]))[0] @ self._sides
        inside, outside = float(sides[0]), math.inf if self._counts_ends else float(sides[1])
        return Shares(inside, outside, RELATIVE_ERROR * min(inside, outside))


class _Ticks:
    """The chain's states, its rates between ticks, its jumps at a tick, and what those earn."""

    def __init__(self, process: Process, rewards: Rewards) -> None:
        self._process, self._rewards = process, rewards
        atoms = {clock: process.laws[clock].atoms for clock in process.running_clocks()}
        self.tick = common_unit(time for own in atoms.values() for time in own)
        self._lives = {
            clock: [(int(as_fraction(time) / self.tick), chance) for time, chance in own.items()]
            for clock, own in atoms.items()
        }
        self._numbers: dict[_State, int] = {}
        self.states: list[_State] = []
        start, ends = np.zeros(_MOST_STATES), np.zeros((_MOST_STATES, 2))
        rates, jumps = np.zeros((2, _MOST_STATES, _MOST_STATES))
        for first in np.flatnonzero(process.start).tolist():
            for entered, chance in self._entered(first, ()):
                start[self._number(entered)] += process.start[first] * chance
        for here, (state, left) in enumerate(self.states):  # which grow meanwhile
            for entered, rate in self._moves(state, left, RATE):
                rates[here, self._number(entered)] += rate
            for entered, chance, earned in self._after_ends(state, tuple((clock, ticks - 1) for clock, ticks in left)):
                jumps[here, self._number(entered)] += chance
                ends[here, 0] += chance * earned
        size = len(self.states)
        np.fill_diagonal(rates, 0)
        self.start, self.ends = start[:size], ends[:size]
        self.rates, self.jumps = rates[:size, :size], jumps[:size, :size]

    def _number(self, state: _State) -> int:
        if state not in self._numbers:
            if len(self.states) == _MOST_STATES:
                raise TooMuchFill("the fixed times have too fine a common unit")
            self._numbers[state] = len(self.states)
            self.states.append(state)
        return self._numbers[state]

    def _entered(self, state: int, kept: _Left) -> Iterator[tuple[_State, float]]:
        """A clock's time is drawn when it starts."""
        fresh = sorted(self._process.clock_sets[self._process.running[state]] - dict(kept).keys())
        for draws in product(*(self._lives[clock] for clock in fresh)):
            left = (*kept, *((clock, ticks) for clock, (ticks, _) in zip(fresh, draws, strict=True)))
            yield (state, tuple(sorted(left))), math.prod(chance for _, chance in draws)

    def _moves(self, state: int, left: _Left, cause: int) -> Iterator[tuple[_State, float]]:
        process = self._process
        for edge in np.flatnonzero((process.source == state) & (process.clock == cause)):
            kept = tuple(pair for pair in left if pair[0] in process.clock_sets[process.kept[edge]])
            for entered, chance in self._entered(int(process.target[edge]), kept):
                yield entered, chance * process.weight[edge]

    def _after_ends(self, state: int, left: _Left) -> Iterator[tuple[_State, float, float]]:
        """Once the clocks with no ticks left have ended, in any order: each state, its chance, and what was earned."""
        due = [clock for clock, ticks in left if not ticks]
        if not due:
            yield (state, left), 1.0, 0.0
            return
        for entered, chance in self._moves(state, left, due[0]):
            for last, further, earned in self._after_ends(*entered):
                yield last, chance * further, earned + at_ends(self._rewards, due[0])[state]
