"""The method of stages: writes phase-type clocks out as states (Cox, 1955; Neuts, 1981)."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from relc.runtime.arrays import Array, Indices, totals
from relc.runtime.errors import NumericError
from relc.runtime.laws import Law
from relc.runtime.process.process import RATE, Process, Reduced

MAX_EXPANDED_STATES = 4_000_000
_MOST_EXPANDED_MOVES = 40_000_000


def is_phase_type(law: Law) -> bool:
    return stage_count(law) > 0


def stage_count(law: Law) -> int:
    """0 if the law is not of phase type."""
    return sum(stages for _, stages, _ in law.erlang_branches() or ())


def extent_in_stages(process: Process) -> tuple[float, float, float] | None:
    """About the states, the edges and the fastest total rate with all stages written out. None if they cannot be."""
    clocks, by_rate = process.running_clocks(), process.clock == RATE
    if not all(is_phase_type(process.laws[clock]) for clock in clocks):
        return None
    rates = totals(process.source, process.weight * by_rate if clocks else process.weight, process.size)
    if not clocks:
        return process.size, len(process.source), float(rates.max())
    alive, sets = clocks_alive(process)
    copies = np.array([math.prod(float(stage_count(process.laws[clock])) for clock in each) for each in sets])[alive]
    speeds = (max(speed for _, _, speed in process.laws[clock].erlang_branches() or ()) for clock in clocks)
    return float(copies.sum()), float(copies[process.source].sum()), float(rates.max() + sum(speeds))


def expand_phases(reduced: Reduced, clocks: Iterable[int]) -> Reduced:
    """The same process without those clocks, which must be of phase type."""
    for clock in clocks:
        reduced = reduced.then(*_expand(reduced.process, clock)).reachable_part()
    return reduced


def _expand(process: Process, clock: int) -> tuple[Process, Indices, Indices]:
    chances, stages, speeds = zip(*process.laws[clock].erlang_branches() or (), strict=True)
    runs, keeps = process.contains(process.running, clock), process.contains(process.kept, clock)
    alive = runs.copy()
    alive[process.target[keeps]] = True
    count = sum(stages)
    if count * int(alive.sum()) > MAX_EXPANDED_STATES:
        raise NumericError(f"writing out the stages of its clocks would take over {MAX_EXPANDED_STATES:,} states")
    if len(process.source) + count * (int(alive[process.source].sum()) + int(runs.sum())) > _MOST_EXPANDED_MOVES:
        raise NumericError(f"writing out the stages of its clocks would take over {_MOST_EXPANDED_MOVES:,} moves")
    rates = np.repeat(speeds, stages)
    lasts = np.cumsum(stages) - 1
    firsts = lasts + 1 - stages
    is_last = np.isin(np.arange(count), lasts)

    copies = np.where(alive, count, 1)
    offset = np.cumsum(copies) - copies
    origin, stage = _repeated(copies)

    # Each edge leaves from every stage, but the clock's own edges only from the last ones.
    edge, before = _repeated(copies[process.source])
    possible = (process.clock[edge] != clock) | is_last[before]
    edge, before = edge[possible], before[possible]
    # Where the clock starts afresh, an edge splits among the mixture's branches.
    starts = alive[process.target[edge]] & ~keeps[edge]
    pick, branch = _repeated(np.where(starts, len(stages), 1))
    edge, before, starts = edge[pick], before[pick], starts[pick]
    after = np.where(starts, firsts[branch], np.where(keeps[edge], before, 0))
    fires = process.clock[edge] == clock
    weight = process.weight[edge] * np.where(fires, rates[before], 1) * np.where(starts, np.take(chances, branch), 1)

    stepping = np.flatnonzero(runs[origin] & ~is_last[stage])
    all_alive, clock_sets = clocks_alive(process)
    start: Array = process.start[origin] * np.where(alive[origin], np.bincount(firsts, chances, count)[stage], 1)
    expanded = replace(
        process,
        start=start,
        running=process.running[origin],
        source=np.concatenate([offset[process.source[edge]] + before, stepping]),
        target=np.concatenate([offset[process.target[edge]] + after, stepping + 1]),
        clock=np.concatenate([np.where(fires, RATE, process.clock[edge]), np.full(len(stepping), RATE)]),
        weight=np.concatenate([weight, rates[stage[stepping]]]),
        kept=np.concatenate([process.kept[edge], all_alive[origin[stepping]]]),
        clock_sets=tuple(clocks - {clock} for clocks in clock_sets),
    )
    return expanded, origin, np.concatenate([edge, np.full(len(stepping), -1)])


def clocks_alive(process: Process) -> tuple[Indices, tuple[frozenset[int], ...]]:
    """For each state, the set of its running and held clocks, and the sets with those added."""
    sets, alive = list(process.clock_sets), process.running.astype(np.int32)
    for edge in process.holding_edges():
        state = process.target[edge]
        sets.append(sets[alive[state]] | sets[process.kept[edge]])
        alive[state] = len(sets) - 1
    return alive, tuple(sets)


def _repeated(counts: Indices) -> tuple[Indices, Indices]:
    """Each position as often as its count, and which copy each is."""
    positions = np.repeat(np.arange(len(counts)), counts)
    return positions, np.arange(len(positions)) - (np.cumsum(counts) - counts)[positions]
