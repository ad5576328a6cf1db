"""The embedded chain of a process as `reduce` leaves it, and the balance of time that follows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relc.runtime.elimination import stationary_dense
from relc.runtime.graphs import connected_parts, grouped
from relc.runtime.laws import Array
from relc.runtime.pauses import balance_around_pauses
from relc.runtime.process import RATE, Balance, Indices, Process
from relc.runtime.races import run_clocks


class _Block(NamedTuple):
    """The periods of one clock, or one race of clocks, on the states that its age links."""

    starts: Indices
    states: Indices
    times: Array  # from each start: the mean time in each state
    leaving: Indices  # the edges that end a period
    chances: Array  # from each start: the chance of each of those


def balance(process: Process) -> Balance:
    """The balance of a process whose states all reach one another."""
    if len(process.holding_edges()):
        # A clock that runs in none of these states stays paused for good.
        live = frozenset().union(*(process.clock_sets[k] for k in np.unique(process.running)))
        process = replace(process, clock_sets=tuple(clocks & live for clocks in process.clock_sets))
        if len(process.holding_edges()):
            return balance_around_pauses(process, balance)
    regenerates = process.clocks_in(process.kept) == 0
    timed = process.clocks_in(process.running) > 0
    fresh = ~timed
    fresh[process.target[regenerates]] = True
    number = np.cumsum(fresh) - 1
    # A state with no clock keeps its rates as its row, so its weight is its time rather than its visits.
    chain = np.zeros((fresh.sum(),) * 2)
    plain = ~timed[process.source]
    np.add.at(chain, (number[process.source[plain]], number[process.target[plain]]), process.weight[plain])
    blocks = list(_blocks(process))
    for block in blocks:
        places = np.ix_(number[block.starts], number[process.target[block.leaving]])
        np.add.at(chain, places, block.chances)
    weights = stationary_dense(chain)

    time = np.zeros(process.size)
    time[~timed] = weights[number[~timed]]
    for block in blocks:
        time[block.states] = weights[number[block.starts]] @ block.times
    flow = time[process.source] * process.weight
    for block in blocks:
        flow[block.leaving] = weights[number[block.starts]] @ block.chances
    return Balance(time, flow)


def _blocks(process: Process) -> Iterator[_Block]:
    timed = np.flatnonzero(process.clocks_in(process.running))
    if not len(timed):
        return
    inner = process.clocks_in(process.kept) > 0
    fresh = np.zeros(process.size, dtype=bool)
    fresh[process.target[~inner]] = True
    part = connected_parts(process.size, process.source[inner], process.target[inner])
    edges_of = grouped(part[process.source])
    for number, members in grouped(part[timed]).items():
        states, edges = timed[members], edges_of[number]
        leaving = edges[~inner[edges]]
        moving = edges[inner[edges] & (process.source[edges] != process.target[edges])]
        exiting = leaving[process.clock[leaving] == RATE]
        rates, exits = np.zeros((len(states),) * 2), np.zeros(len(states))
        np.add.at(
            rates,
            tuple(np.searchsorted(states, [process.source[moving], process.target[moving]])),
            process.weight[moving],
        )
        np.add.at(exits, np.searchsorted(states, process.source[exiting]), process.weight[exiting])
        clocks = sorted(process.clock_sets[process.running[states[0]]])
        starts = np.flatnonzero(fresh[states])
        ends, times = run_clocks([process.laws[clock] for clock in clocks], rates, exits, starts.tolist())
        cause = np.searchsorted([RATE, *clocks], process.clock[leaving])
        amounts = np.concatenate([times[None], ends])[cause, :, np.searchsorted(states, process.source[leaving])]
        yield _Block(states[starts], states, times, leaving, amounts.T * process.weight[leaving])
