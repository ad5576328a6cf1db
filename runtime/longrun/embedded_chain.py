"""The embedded chain of a process as `reduce` leaves it, and the balance of time that follows.

This is the limit theorem of Markov regenerative processes (Çinlar, Introduction to Stochastic Processes, 1975).
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Indices, Mask, Stationary, totals
from relc.runtime.chains.elimination import stationary_dense
from relc.runtime.chains.graphs import connected_parts, grouped
from relc.runtime.errors import NumericError, TooMuchFill
from relc.runtime.periods.common_age import BY_RATE, SubordinatedChain
from relc.runtime.periods.races import run_clocks
from relc.runtime.process.pauses import balance_around_pauses
from relc.runtime.process.process import RATE, Balance, Process

_DENSE_STATES = 700  # up to here, dense elimination has finished before compiled loops are loaded
_RACE_ERROR = 1e-13  # relative, in integrals over several laws
_SMALL_BLOCK, _LARGEST_BLOCK = 350, 2000
_MOST_BLOCK_ENTRIES = 20_000_000
_LARGEST_SPARSE_BLOCK, _START_COST = 17_000, 200  # a start of such a block costs as much as that many of another


class _Block(NamedTuple):
    """The periods of some clocks that start together, on the states that their age links."""

    starts: Indices
    states: Indices
    times: Array  # from each start: the mean time in each state
    edges: Indices  # those that end a period, or that a clock fires
    moves: Array  # from each start: the mean number of moves along each edge


def balance(process: Process) -> Balance:
    """The balance of a process whose states all reach one another."""
    if not any(process.clock_sets) or not (timed := process.clocks_in(process.running) > 0).any():
        time, error, method = _stationary(process.size, process.source, process.target, process.weight, process.start)
        return Balance(time, time[process.source] * process.weight, error, method)
    if len(process.holding_edges()):
        # A clock that runs in none of these states stays paused for good.
        live = frozenset().union(*(process.clock_sets[k] for k in np.unique(process.running)))
        process = replace(process, clock_sets=tuple(clocks & live for clocks in process.clock_sets))
        if len(process.holding_edges()):
            return balance_around_pauses(process, balance)

    inner = process.clocks_in(process.kept) > 0
    part = connected_parts(process.size, process.source[inner], process.target[inner])
    sizes = np.bincount(part)
    fresh = ~timed
    fresh[process.target[~inner]] = True
    is_manageable = sizes.max() <= _LARGEST_BLOCK and sizes @ sizes <= _MOST_BLOCK_ENTRIES
    if not is_manageable and sizes.max() <= _LARGEST_SPARSE_BLOCK:
        # Where clocks end one by one, the work goes by the starts of a block and not by the square of its size.
        is_sparse = np.bincount(part[process.source[inner & (process.clock != RATE)]], minlength=len(sizes)) > 0
        starts = np.where(is_sparse, np.bincount(part[fresh], minlength=len(sizes)) * _START_COST, sizes)
        is_manageable = (is_sparse | (sizes <= _LARGEST_BLOCK)).all() and sizes @ starts <= _MOST_BLOCK_ENTRIES
    if (sizes.max() > _SMALL_BLOCK or not is_manageable) and process.clocks_in(process.running).max() == 1:
        from relc.runtime.longrun.uniformized_periods import balance_by_uniformization

        try:
            return balance_by_uniformization(process)
        except TooMuchFill:
            if not is_manageable:
                raise
    if not is_manageable:
        raise NumericError(
            f"clocks can race across at most {_LARGEST_BLOCK:,} states, or {_LARGEST_SPARSE_BLOCK:,} if they end one by"
            " one from a few starts; `relc simulate` has no limit"
        )
    return _balance_of_blocks(process, timed, fresh, inner, list(_blocks(process, timed, fresh, inner, part)))


def _balance_of_blocks(process: Process, timed: Mask, fresh: Mask, inner: Mask, blocks: list[_Block]) -> Balance:
    number = np.cumsum(fresh) - 1
    # A state with no clock keeps its rates as its row, so its weight is its time rather than its visits.
    plain = ~timed[process.source]
    entries = [(process.source[plain], process.target[plain], process.weight[plain])]
    for block in blocks:
        rows, columns = np.nonzero(block.moves * ~inner[block.edges])
        entries.append((block.starts[rows], process.target[block.edges][columns], block.moves[rows, columns]))
    source, target, weight = map(np.concatenate, zip(*entries, strict=True))
    weights, error, method = _stationary(int(fresh.sum()), number[source], number[target], weight, process.start[fresh])

    time = np.zeros(process.size)
    time[~timed] = weights[number[~timed]]
    for block in blocks:
        time[block.states] = weights[number[block.starts]] @ block.times
    flow = time[process.source] * process.weight
    for block in blocks:
        flow[block.edges] = weights[number[block.starts]] @ block.moves
    is_race = process.clocks_in(process.running).max() > 1
    return Balance(time, flow, max(error, _RACE_ERROR * is_race), method)


def _stationary(size: int, source: Indices, target: Indices, weight: Array, start: Array) -> Stationary:
    if size > _DENSE_STATES:
        from relc.runtime.chains.stationary import stationary_large

        return stationary_large(size, source, target, weight, int(np.argmax(start)))
    chain = np.zeros((size, size))
    np.add.at(chain, (source, target), weight)
    return Stationary(stationary_dense(chain))


def _blocks(process: Process, timed: Mask, fresh: Mask, inner: Mask, part: Indices) -> Iterator[_Block]:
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
            solved[key] = run_clocks(laws, SubordinatedChain(running, links, exits.tolist()), starts.tolist())
        amounts = solved[key][causes, :, np.searchsorted(states, process.source[edges])].T * process.weight[edges]
        yield _Block(states[starts], states, solved[key][BY_RATE], edges, amounts)
