"""The embedded chain of a process with at most one clock a state, and the balance of time that follows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relc.runtime.elimination import stationary_dense
from relc.runtime.graphs import connected_parts, grouped
from relc.runtime.laws import Array
from relc.runtime.period import period
from relc.runtime.process import RATE, Indices, Process


class Balance(NamedTuple):
    """Long-run amounts, up to one common factor."""

    time: Array  # spent in each state
    flow: Array  # moves along each edge


class _Block(NamedTuple):
    """The periods of one clock on states that its age links."""

    starts: Indices
    states: Indices
    ends: Array  # from each start: the chance that the clock ends in each state
    times: Array  # from each start: the mean time in each state
    leaving: Indices  # the edges that end a period


def balance(process: Process) -> Balance:
    """The balance of a process whose states all reach one another."""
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
        columns = np.searchsorted(block.states, process.source[block.leaving])
        by_rate = process.clock[block.leaving] == RATE
        chances = np.where(by_rate, block.times[:, columns], block.ends[:, columns])
        places = np.ix_(number[block.starts], number[process.target[block.leaving]])
        np.add.at(chain, places, chances * process.weight[block.leaving])
    weights = stationary_dense(chain)

    time, ended = np.zeros(process.size), np.zeros(process.size)
    time[~timed] = weights[number[~timed]]
    for block in blocks:
        time[block.states] = weights[number[block.starts]] @ block.times
        ended[block.states] = weights[number[block.starts]] @ block.ends
    flow = np.where(process.clock == RATE, time[process.source], ended[process.source]) * process.weight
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
        (clock,) = process.clock_sets[process.running[states[0]]]
        starts = np.flatnonzero(fresh[states])
        yield _Block(states[starts], states, *period(process.laws[clock], rates, exits, starts.tolist()), leaving)
