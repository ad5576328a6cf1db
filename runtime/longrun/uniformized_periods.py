"""The long run of a large process with general clocks, by uniformization of each clock's subordinated chain.

While a clock runs, the process moves at the jumps of a Poisson stream. Weighting where it stands after each jump by
the chance that the clock lasts so many jumps (the α-factors) gives both where it ends and the time in each state.
The iteration never writes the embedded chain down. See German, Performance Analysis of Communication Systems (2000).
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.sparse import csr_array, diags_array
from scipy.special import gammainc

from relc.runtime.arrays import Array, totals
from relc.runtime.chains.aggregation import FLOOR, SweptChain
from relc.runtime.chains.compiled_loops import ALL, SPLIT, Inflows, inflows, sweep_entries, sweep_periods
from relc.runtime.chains.gauss_seidel import iterate
from relc.runtime.chains.graphs import sparse_matrix
from relc.runtime.choice import EDGE, Choice
from relc.runtime.errors import OverBudget, TooMuchFill
from relc.runtime.laws import Law
from relc.runtime.laws.quadrature import refine_until_stable
from relc.runtime.longrun.embedded_chain import markov_chain
from relc.runtime.poisson import mixed_poisson
from relc.runtime.process.process import RATE, Balance, Process
from relc.runtime.process.race import typical_time

_MOST_VISITS = 160_000_000  # states × jumps
_MOST_ENTRIES = 40_000_000
_TRUNCATION = 1e-10
_ROUNDING = 2e-15  # in one jump
_TRIAL_SWEEPS, _FEWEST_SWEEPS = 4, 30
_TOO_BUSY = (
    "too much happens within one run of a clock, for a model of this size;"
    " an `erlang` law with few stages, or `relc simulate`, may serve"
)
_SEED = 1e-280  # in every state, so that no order of passes can wipe the start out


def balance_by_uniformization(process: Process, budget: float, choice: Choice | None) -> Balance:
    """For one clock a state. With a choice of how to solve the embedded chain, that is written down."""
    moves = _UniformizedMoves(process)
    count = moves.first_guess()
    system = None
    while count * process.size <= _MOST_VISITS:
        if (cost := _FEWEST_SWEEPS * count * process.size * EDGE) > budget:
            raise OverBudget(_TOO_BUSY, cost)
        system = _System(moves, count, system)
        balance = system.through_embedded_chain(choice) if choice else system.iterated(budget)
        if balance and system.truncation(is_solved=True) < _TRUNCATION:
            return balance
        count = 8 * math.ceil(count / 8 * (1.25 if count < 100 else 2))
    raise TooMuchFill(_TOO_BUSY)


class _UniformizedMoves:
    def __init__(self, process: Process) -> None:
        self.process = process
        self.law = np.array([min(clocks, default=-1) for clocks in process.clock_sets], dtype=np.int32)[process.running]
        self.is_aged = process.clocks_in(process.kept) > 0
        by_rate, is_loop = process.clock == RATE, process.source == process.target
        is_idle = is_loop & (self.is_aged | (self.law[process.source] < 0))
        moving = by_rate & ~is_idle
        leaving = totals(process.source[moving], process.weight[moving], process.size)
        self.paces = {
            clock: max(float(leaving[self.law == clock].max()), 1e-3 / (typical_time(process.laws[clock]) or 1.0))
            for clock in np.unique(self.law[self.law >= 0]).tolist()
        }
        pace = np.array([*(self.paces.get(clock, 1.0) for clock in range(len(process.laws))), 1.0])[self.law]
        with np.errstate(divide="ignore"):
            self.stay = np.where(self.law < 0, 1 / leaving, (pace - leaving) / pace)
        aged = self.is_aged & ~is_loop
        self.aged = process.source[aged], process.target[aged], process.weight[aged] / pace[process.source[aged]]
        self.direction = 1 if np.sum(np.sign(self.aged[1] - self.aged[0])) >= 0 else -1
        # Where each edge's flow comes from: its source's time, or the ends of its source's clock.
        self.origin = np.where(by_rate, process.source, process.source + process.size)
        fresh = ~self.is_aged & ~is_idle
        self.fresh = self.origin[fresh], process.target[fresh], process.weight[fresh]

    @cached_property
    def step(self) -> csr_array:
        """`[from, to]`: the chances at one jump, with the clock still running."""
        sources, targets, chances = self.aged
        stays = diags_array(np.where(self.law >= 0, self.stay, 0))
        step = sparse_matrix(chances, sources, targets, stays.shape) + stays
        step.eliminate_zeros()
        return step

    def first_guess(self) -> int:
        busiest = max(pace * typical_time(self.process.laws[clock]) for clock, pace in self.paces.items())
        return 8 * int(3 + (busiest + 8 * busiest**0.5) / 8)

    def series(self, count: int) -> Array:
        """For each clock: the chance that it ends after k jumps, and its mean time at k. The last k takes the rest."""
        series = np.zeros((len(self.process.laws), 2, count))
        for clock, pace in self.paces.items():
            series[clock] = _alpha_factors(self.process.laws[clock], pace, count)
        return series

    def without_moving(self, series: Array) -> Array:
        """For a fresh entry to each state: the time until it first moves, then the chance that its clock ends first."""
        own = np.array([self.stay, np.zeros(len(self.stay))])
        for clock in self.paces:
            states = self.law == clock
            stays, which = np.unique(self.stay[states], return_inverse=True)
            own[:, states] = polyval(stays, series[clock, ::-1].T)[:, which]
        return own.ravel()


def _alpha_factors(law: Law, pace: float, count: int) -> Array:
    def estimate(level: int) -> Array:
        nodes, weights = law.nodes(pace, count, level)
        order, last = np.argsort(nodes), count - 1
        means, weights = pace * nodes[order], weights[order]
        near = means < last + 39 * last**0.5 + 1500  # with a larger mean, the weights of these counts underflow
        mixed = mixed_poisson(means[near], weights[near], last)[0, :last] if near.any() else np.zeros(0)
        exactly = np.pad(mixed, (0, last - len(mixed)))
        beyond, further = (weights @ gammainc(k, means) for k in (last, count))
        more = np.cumsum(np.append(beyond, exactly[:0:-1]))[::-1]
        # With an infinite mean, other moves end every period, and `truncation` waits until they have.
        overtime = (weights * means) @ gammainc(last, means) - last * further if law.tail_index > 1 else count * beyond
        return np.array([np.append(exactly, beyond), np.append(more, max(overtime, 0)) / pace])

    return estimate(0) if law.is_fixed else refine_until_stable(estimate)


class _System:
    def __init__(self, moves: _UniformizedMoves, count: int, earlier: "_System | None") -> None:
        process = self._process = moves.process
        self._moves, self._series = moves, moves.series(count)
        self._flows: SweptChain | None = None
        self._fresh = inflows(process.size, *moves.fresh, taken=ALL)
        self._aged = inflows(process.size, *moves.aged)
        self._visits = np.zeros((process.size, count))
        self._own = moves.without_moving(self._series)
        self.amounts = np.zeros(2 * process.size)
        if earlier:
            self.amounts[:], self._visits[:, : earlier._visits.shape[1]] = earlier.amounts, earlier._visits
        self.time = self.amounts[: process.size]
        self.cost = (len(process.source) + count * (process.size + len(moves.aged[0]) / 3)) + 20_000

    def iterated(self, budget: float) -> Balance | None:
        """None as soon as it is clear that there are too few jumps."""
        process, moves = self._process, self._moves
        root = int(moves.fresh[1][np.argmax(process.start[moves.fresh[1]])])
        if not self.time.any():
            # A pinned start must reach its neighbours on both sides, before it is freed.
            self._pass(-moves.direction, root)
            self._pass(moves.direction, root)
            self.amounts += _SEED
        self.sweep(_TRIAL_SWEEPS)
        if self.truncation() > _TRUNCATION:
            return None
        return self._balance(iterate(self, budget))

    def _balance(self, error: float) -> Balance:
        return Balance(self.time, self.flow(), max(error, _TRUNCATION))

    def sweep(self, count: int) -> None:
        if self._flows:
            self._weigh(self._flows)
            self.scale(self._flows.factors())
        for _ in range(count):
            # The costly pass follows the aged moves, which it then carries through a whole period.
            sweep_entries(*self._fresh, self._own, self._visits, self.amounts, -self._moves.direction)
            self._pass(self._moves.direction)

    def _pass(self, step: int, pinned: int = -1) -> None:
        moves, edges = self._moves, (*self._fresh, *self._aged)
        sweep_periods(*edges, moves.stay, moves.law, self._series, self._visits, self.amounts, pinned, step)

    def aggregate(self) -> None:
        self._flows = SweptChain(self._as_rates())
        self._weigh(self._flows)
        self._flows.aggregate()

    def _as_rates(self) -> Inflows:
        """The Markov chain that has the same flows for the same times."""
        process = self._process
        rates = np.maximum(self.flow(), FLOOR) / np.maximum(self.time, FLOOR)[process.source]
        return inflows(process.size, process.source, process.target, rates, SPLIT)

    def _weigh(self, chain: SweptChain) -> None:
        chain.edges.weight[:], chain.time[:] = self._as_rates().weight, np.maximum(self.time, FLOOR)

    def scale(self, factors: Array | float) -> None:
        self.amounts.reshape(2, -1)[:] *= factors
        self._visits.T[:] *= factors

    def flow(self) -> Array:
        return self.amounts[self._moves.origin] * self._process.weight

    def truncation(self, is_solved: bool = False) -> float:
        """The largest relative error from taking the process to stand still after the last jump."""
        count = self._visits.shape[1]
        drift = np.abs(self._visits[:, -1] - self._visits[:, -2]) * count
        # A tail like t^-α with α < 2 gives a slow drift time to act: its effect is its (α - 1)-th power.
        power = np.clip([*(law.tail_index - 1 for law in self._process.laws), 1], 0, 1)[self._moves.law]
        if is_solved and power.min() < 1:
            self._propagate()  # or what remains of the iteration's error would pass for a drift
            last = self._visits[:, -2:]
            change, size = np.ptp(last, axis=1), last.max(axis=1)
            drift = size * (np.where(change > _ROUNDING * size, change * count, 0) / (size + 1e-305)) ** power
        doubts = self._series[self._moves.law, ::-1, -1].T * drift
        amounts = self.amounts.reshape(2, -1)
        return float(np.max(doubts / (amounts + 1e-250 * amounts.max())))

    def _propagate(self) -> None:
        """Finds the visits after each jump from the fresh entries."""
        here, forward = self._visits[:, 0], self._moves.step.T
        for jump in range(1, self._visits.shape[1]):
            self._visits[:, jump] = here = forward @ here

    def through_embedded_chain(self, choice: Choice) -> Balance:
        moves, size = self._moves, self._process.size
        timed = moves.law >= 0
        origins, entered, weights = moves.fresh
        is_start = np.zeros(size, dtype=bool)
        is_start[entered] = True
        starts, number = np.flatnonzero(is_start), np.cumsum(is_start) - 1
        rows = sparse_matrix(np.ones(len(starts)), np.arange(len(starts)), starts, (len(starts), size))
        by_jump = np.where(timed[:, None], 0, [0.0, 1.0])  # a state with no clock keeps its rates as its row
        pieces, total = [], 0
        for jump in range(self._visits.shape[1]):
            if (total := total + rows.nnz) > _MOST_ENTRIES:
                raise TooMuchFill("the embedded chain is too dense")
            shares = np.where(timed[:, None], self._series[moves.law, :, jump], by_jump)
            row, column = np.repeat(np.arange(len(starts)), np.diff(rows.indptr)), rows.indices
            pieces += [
                (rows.data * shares[column, 1], row, column),
                (rows.data * shares[column, 0], row, column + size),
            ]
            rows = rows @ moves.step
        data, row, column = map(np.concatenate, zip(*pieces, strict=True))
        amounts = sparse_matrix(data, row, column, (len(starts), 2 * size))
        chain = (amounts @ sparse_matrix(weights, origins, number[entered], (2 * size, len(starts)))).tocoo()
        found = choice.solve(markov_chain(self._process.start[starts], chain.row, chain.col, chain.data))
        self.amounts[:] = found.time @ amounts
        self._visits[starts, 0] = found.time * timed[starts]
        self._propagate()
        return self._balance(found.error)
