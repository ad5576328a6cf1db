"""The embedded chain of a process as `reduce` leaves it, and the balance of time that follows.

This is the limit theorem of Markov regenerative processes (Çinlar, Introduction to Stochastic Processes, 1975).
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Indices, totals
from relc.runtime.chains.graphs import connected_parts, grouped
from relc.runtime.choice import Choice
from relc.runtime.conservation import check_balance
from relc.runtime.errors import NotApplicable
from relc.runtime.periods.common_age import BY_RATE, SubordinatedChain
from relc.runtime.problems import ChainProblem, PeriodProblem, RenewalProblem
from relc.runtime.process.pauses import balance_around_pauses
from relc.runtime.process.process import RATE, Balance, Process

_RACE_ERROR = 1e-13  # relative, in integrals over several laws
_LARGEST_BLOCK, _MOST_BLOCK_ENTRIES = 2000, 20_000_000  # their work arrays then take about a gigabyte
_LARGEST_SPARSE_BLOCK, _START_COST = 17_000, 200  # a start of such a block costs as much as that many of another


class _Block(NamedTuple):
    """The periods of some clocks that start together, on the states that their age links."""

    starts: Indices
    states: Indices
    times: Array  # from each start: the mean time in each state
    edges: Indices  # those that end a period, or that a clock fires
    moves: Array  # from each start: the mean number of moves along each edge


def balance(process: Process, choice: Choice) -> Balance:
    """The balance of a process whose states all communicate."""
    if not (running := frozenset(process.running_clocks())):
        return choice.solve(ChainProblem(replace(process, laws=())))
    if len(process.holding_edges()):
        # A clock that runs in none of these states stays paused for good.
        process = replace(process, clock_sets=tuple(clocks & running for clocks in process.clock_sets))
        if len(process.holding_edges()):
            found = balance_around_pauses(process, partial(balance, choice=choice))
            check_balance(process, found)
            return found
    return choice.solve(RenewalProblem(process))


def markov_chain(start: Array, source: Indices, target: Indices, weight: Array) -> ChainProblem:
    """The problem of a chain of rates or chances."""
    none = np.zeros(max(len(start), len(source)), dtype=np.int8)
    edges = source, target, none[: len(source)] + RATE, weight, none[: len(source)]
    return ChainProblem(Process(start, none[: len(start)], *edges, (frozenset(),), ()))


class Blocks:
    """The parts of a process within which clocks keep their ages."""

    def __init__(self, process: Process) -> None:
        self.timed, self.inner = process.clocks_in(process.running) > 0, process.clocks_in(process.kept) > 0
        self.part = connected_parts(process.size, process.source[self.inner], process.target[self.inner])
        self.sizes = np.bincount(self.part)
        self.fresh = ~self.timed
        self.fresh[process.target[~self.inner]] = True
        # Where clocks end one by one, the work goes by the starts of a block and not by the square of its size.
        ending = self.part[process.source[self.inner & (process.clock != RATE)]]
        is_sparse = (np.bincount(ending, minlength=len(self.sizes)) > 0) & (self.sizes > _START_COST)
        starts = np.bincount(self.part[self.fresh], minlength=len(self.sizes)) * _START_COST
        self._entries = self.sizes @ np.where(is_sparse, np.minimum(starts, self.sizes), self.sizes)
        self._is_too_wide = (self.sizes > np.where(is_sparse, _LARGEST_SPARSE_BLOCK, _LARGEST_BLOCK)).any()

    def require_room(self) -> None:
        if self._is_too_wide or self._entries > _MOST_BLOCK_ENTRIES:
            raise NotApplicable(
                f"lets clocks race across at most {_LARGEST_BLOCK:,} states, or {_LARGEST_SPARSE_BLOCK:,} if they end"
                " one by one from a few starts"
            )


def balance_of_blocks(process: Process, parts: Blocks, choice: Choice) -> Balance:
    timed, fresh, inner = parts.timed, parts.fresh, parts.inner
    blocks = list(_blocks(process, parts, choice))
    number = np.cumsum(fresh) - 1
    # A state with no clock keeps its rates as its row, so its weight is its time rather than its visits.
    plain = ~timed[process.source]
    entries = [(process.source[plain], process.target[plain], process.weight[plain])]
    for block in blocks:
        rows, columns = np.nonzero(block.moves * ~inner[block.edges])
        entries.append((block.starts[rows], process.target[block.edges][columns], block.moves[rows, columns]))
    source, target, weight = map(np.concatenate, zip(*entries, strict=True))
    weights, _, error, _ = choice.solve(markov_chain(process.start[fresh], number[source], number[target], weight))

    time = np.zeros(process.size)
    time[~timed] = weights[number[~timed]]
    for block in blocks:
        time[block.states] = weights[number[block.starts]] @ block.times
    flow = time[process.source] * process.weight
    for block in blocks:
        flow[block.edges] = weights[number[block.starts]] @ block.moves
    is_race = process.clocks_in(process.running).max() > 1
    return Balance(time, flow, max(error, _RACE_ERROR * is_race))


def _blocks(process: Process, parts: Blocks, choice: Choice) -> Iterator[_Block]:
    timed, fresh, inner, part = parts.timed, parts.fresh, parts.inner, parts.part
    edges_of, members_of = grouped(part[process.source]), grouped(part)
    solved: dict[object, Array] = {}  # a model often repeats one block many times
    for number in np.unique(part[timed]).tolist():
        states, edges = members_of[number], edges_of[number]
        moving = edges[inner[edges] & (process.source[edges] != process.target[edges])]
        exiting = edges[~inner[edges] & (process.clock[edges] == RATE)]
        sources, targets = np.searchsorted(states, [process.source[moving], process.target[moving]])
        exits = totals(np.searchsorted(states, process.source[exiting]), process.weight[exiting], len(states))
        sets, starts = process.running[states].tolist(), np.flatnonzero(fresh[states])
        clocks = sorted(frozenset().union(*(process.clock_sets[k] for k in set(sets))))
        places = {k: tuple(map(clocks.index, process.clock_sets[k])) for k in set(sets)}
        running = [places[k] for k in sets]
        edges = edges[~inner[edges] | (process.clock[edges] != RATE)]
        causes, inner_causes = (np.searchsorted([RATE, *clocks], process.clock[e]) + BY_RATE for e in (edges, moving))
        moves = sources, targets, inner_causes, process.weight[moving]
        laws = [process.laws[clock] for clock in clocks]
        key = *laws, *running, *(array.tobytes() for array in (*moves, exits, starts))
        if key not in solved:
            links: dict[tuple[int, int, int], float] = defaultdict(float)
            for source, target, cause, weight in zip(*(array.tolist() for array in moves), strict=True):
                links[source, target, cause] += weight
            chain = SubordinatedChain(running, links, exits.tolist())
            solved[key] = choice.solve(PeriodProblem(laws, chain, starts.tolist()))
        amounts = solved[key][causes, :, np.searchsorted(states, process.source[edges])].T * process.weight[edges]
        yield _Block(states[starts], states, solved[key][BY_RATE], edges, amounts)
