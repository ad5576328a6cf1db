"""Held clocks, or preemptive resume (Gaver, 1962).

While a clock is paused its age stands still, so to it the whole pause is one instant move.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relc.runtime.arrays import Indices, Mask
from relc.runtime.chains.graphs import grouped, reachable
from relc.runtime.errors import EntangledClocks
from relc.runtime.process.process import Balance, Process

Stack = tuple[frozenset[int], ...]  # the paused groups of clocks, the one paused last at the end


def unfold_pauses(process: Process) -> tuple[Process, Indices, Indices]:
    """A copy of each state for each set of clocks that can be paused there, with their origins.

    Raises EntangledClocks unless pauses nest, and clocks that run together also start, pause and stop together.
    """
    edges_of = grouped(process.source)
    number: dict[tuple[int, Stack], int] = {
        (state, ()): k for k, state in enumerate(process.start.nonzero()[0].tolist())
    }
    nodes = list(number)
    sets = {clocks: k for k, clocks in enumerate(process.clock_sets)}
    clock_sets = list(process.clock_sets)
    rows = []
    for source, (state, stack) in enumerate(nodes):  # it grows meanwhile
        for edge in edges_of.get(state, ()):
            kept, after = _follow(process, edge, stack)
            node = (process.target[edge], after)
            if number.setdefault(node, len(nodes)) == len(nodes):
                nodes.append(node)
            if sets.setdefault(kept, len(clock_sets)) == len(clock_sets):
                clock_sets.append(kept)
            rows.append((edge, source, number[node], sets[kept]))
    states = np.array([state for state, _ in nodes])
    edges, sources, targets, kept_sets = np.array(rows, dtype=np.int64).reshape(-1, 4).T
    unfolded = replace(
        process.with_edges(edges),
        start=process.start[states] * [not stack for _, stack in nodes],
        running=process.running[states],
        source=sources,
        target=targets,
        kept=kept_sets,
        clock_sets=tuple(clock_sets),
    )
    return unfolded, states, edges


def _follow(process: Process, edge: int, stack: Stack) -> tuple[frozenset[int], Stack]:
    """The clocks that really have an age across an edge, and the paused ones after it."""
    source, target = process.source[edge], process.target[edge]
    before, after = (process.clock_sets[process.running[state]] for state in (source, target))
    groups = (*stack, before) if before else stack
    kept = process.clock_sets[process.kept[edge]] & frozenset().union(*groups)
    surviving = tuple(group for group in groups if group & kept)
    if frozenset().union(*surviving) != kept or surviving != groups[: len(surviving)]:
        raise EntangledClocks(int(source), frozenset().union(*groups))
    if not kept & after:
        return kept, surviving
    if surviving[-1] != after:
        raise EntangledClocks(int(target), kept | after)
    return kept, surviving[:-1]


def balance_around_pauses(process: Process, solve: Callable[[Process], Balance]) -> Balance:
    """The balance of an unfolded process whose states all communicate. `solve` gives that of any simpler one."""
    paused = np.zeros(process.size, dtype=bool)
    paused[process.target[process.holding_edges()]] = True
    entering = np.flatnonzero(~paused[process.source] & paused[process.target])
    stays = {state: _pause(process, paused, state, solve) for state in set(process.target[entering].tolist())}

    # Each edge into a pause becomes one edge for each way out of it.
    plain = np.flatnonzero(~paused[process.source] & ~paused[process.target])
    leaving = np.flatnonzero(paused[process.source] & ~paused[process.target])
    chances = np.array([stays[state].flow[leaving] for state in process.target[entering].tolist()])
    way_in, way_out = np.nonzero(chances)
    firsts, lasts = np.concatenate([plain, entering[way_in]]), np.concatenate([plain, leaving[way_out]])
    shortcut = replace(
        process.with_edges(firsts),
        target=process.target[lasts],
        kept=process.kept[lasts],
        weight=process.weight[firsts] * np.concatenate([np.ones(len(plain)), chances[way_in, way_out]]),
    )
    outer = solve(shortcut.within(~paused))

    time, flow = np.zeros(process.size), np.zeros(len(process.source))
    time[~paused] = outer.time
    np.add.at(flow, firsts, outer.flow)
    for edge in entering:
        stay = stays[int(process.target[edge])]
        time += flow[edge] * stay.time
        flow += flow[edge] * stay.flow
    return Balance(time, flow, outer.error)


def _pause(process: Process, paused: Mask, entry: int, solve: Callable[[Process], Balance]) -> Balance:
    """The mean time in each state and moves along each edge, in one pause that begins in a state."""
    is_entry = np.arange(process.size) == entry
    inner = paused[process.source] & paused[process.target]
    region = reachable(process.source[inner], process.target[inner], is_entry)
    found = solve(replace(process, start=is_entry.astype(float)).renewed(region))
    edges = np.flatnonzero(region[process.source])
    time, flow = np.zeros(process.size), np.zeros(len(process.source))
    time[region], flow[edges] = found.time[:-1] / found.time[-1], found.flow[: len(edges)] / found.time[-1]
    return Balance(time, flow)
