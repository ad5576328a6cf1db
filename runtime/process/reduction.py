"""Rewrites a process, exactly, into one that the solvers take.

There, exponential clocks are rates, clocks that run together also start together, and pauses nest.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from relc.runtime.arrays import Indices, Mask
from relc.runtime.chains.graphs import reachable
from relc.runtime.errors import EntangledClocks, NumericError, TiedClocks
from relc.runtime.periods.common_age import LARGEST_CYCLE
from relc.runtime.periods.races import can_win, tied
from relc.runtime.process.pauses import unfold_pauses
from relc.runtime.process.phases import expand_phases, is_phase_type, stage_count
from relc.runtime.process.process import RATE, Process, Reduced

_LARGE, _FEW_STAGES = 2000, 10  # a model this large solves faster with so few stages written out
_FEW_CLOCKS = 50  # writing out each takes a pass over the whole model


def reduce(process: Process) -> Reduced:
    """Where that cannot be done, the result has a `tangle`, and as few clocks as may be."""
    try:
        return _with_common_ages(process)
    except EntangledClocks as tangle:
        return _with_fewest_clocks(process)._replace(tangle=tangle.with_traceback(None))


def _with_common_ages(process: Process) -> Reduced:
    reduced = _with_rates(process)
    process = reduced.process
    if not process.clocks_in(process.running).any():
        return reduced._replace(description="Markov chain")
    possible = np.flatnonzero(_possible_edges(process))
    reduced = reduced.then(process.with_edges(possible).with_true_ages(), reduced.state_origin, possible)
    has_few_stages = all(0 < stage_count(law) <= _FEW_STAGES for law in process.laws)
    if process.size > _LARGE and has_few_stages and len(process.laws) <= _FEW_CLOCKS:
        with suppress(NumericError):  # too many states
            running = frozenset().union(*process.clock_sets)
            return expand_phases(reduced, sorted(running))._replace(
                description="Markov chain, phase-type clocks expanded"
            )
    if process.clocks_in(process.running).max() == 1 and not len(process.holding_edges()):
        return reduced._replace(description="regenerative points")

    reduced, steps = reduced.reachable_part(), {}
    while True:
        try:
            reduced = _disentangled(reduced)
            break
        except EntangledClocks as tangle:
            stages = [clock for clock in sorted(tangle.clocks) if is_phase_type(process.laws[clock])]
            if not stages:
                raise tangle.in_state(reduced.state_origin[tangle.state]) from None
            reduced = expand_phases(reduced, stages)
            steps["phase-type clocks expanded"] = True
    counts = reduced.process.clocks_in(reduced.process.running)
    steps |= {"racing clocks": counts.max() > 1, "paused clocks": len(reduced.process.holding_edges()) > 0}
    words = ["regenerative points" if counts.any() else "Markov chain", *(step for step in steps if steps[step])]
    return reduced._replace(description=", ".join(words))


def _with_fewest_clocks(process: Process) -> Reduced:
    """For the method of ages: exponential clocks are rates, and those of a few stages are written out."""
    reduced = _with_rates(process).reachable_part()
    running = reduced.process.running_clocks()
    return expand_phases(reduced, [c for c in running if 0 < stage_count(process.laws[c]) <= _FEW_STAGES])


def _with_rates(process: Process) -> Reduced:
    states, edges = np.arange(process.size, dtype=np.int32), np.arange(len(process.source), dtype=np.int32)
    return Reduced(_exponential_clocks_as_rates(process), states, edges)


def _exponential_clocks_as_rates(process: Process) -> Process:
    rates = {k: law.exponential_rate for k, law in enumerate(process.laws) if law.exponential_rate}
    if not rates:
        return process
    factor = np.array([*(rates.get(k, 1.0) for k in range(len(process.laws))), 1.0])  # the last is for RATE
    return replace(
        process,
        clock=np.where(np.isin(process.clock, list(rates)), RATE, process.clock),
        weight=process.weight * factor[process.clock],
        clock_sets=tuple(frozenset(clock for clock in clocks if clock not in rates) for clocks in process.clock_sets),
    )


def _possible_edges(process: Process) -> Mask:
    """All but the rates that compete with a clock that takes no time."""
    instant = np.array([any(process.laws[c].mean == 0 for c in clocks) for clocks in process.clock_sets])
    return (process.clock != RATE) | ~instant[process.running[process.source]]


def _disentangled(reduced: Reduced) -> Reduced:
    """Without the edges of clocks that always lose their race, and with pauses unfolded."""
    process = reduced.process
    possible = np.ones(len(process.source), dtype=bool)
    ties = {}
    for number in np.unique(process.running[process.clocks_in(process.running) > 1]).tolist():
        clocks = sorted(process.clock_sets[number])
        laws = [process.laws[clock] for clock in clocks]
        if tie := tied(laws):
            ties[number] = frozenset(clocks[k] for k in tie)
            continue
        losers = [clock for clock, wins in zip(clocks, can_win(laws), strict=True) if not wins]
        racing = process.running == number
        possible &= ~(racing[process.source] & np.isin(process.clock, losers))
    edges = np.flatnonzero(possible)
    reduced = reduced.then(process.with_edges(edges).with_true_ages(), np.arange(process.size), edges)
    if len(process.holding_edges()):
        reduced = reduced.then(*unfold_pauses(reduced.process))
    else:
        _require_common_ages(reduced.process)
    for number, clocks_tied in ties.items():
        raise TiedClocks(int(np.argmax(process.running == number)), clocks_tied)
    return reduced.reachable_part()


def _require_common_ages(process: Process) -> None:
    reached = reachable(process.source, process.target, process.start > 0)[process.source]
    for ends in (process.target, process.source):
        if (wrong := reached & _partly_kept(process, process.running[ends])).any():
            state = int(ends[np.argmax(wrong)])
            clocks = process.clock_sets[process.running[state]]
            # Clocks that end one by one still have one age, but stages make for a simpler process.
            most = _FEW_STAGES if process.size <= LARGEST_CYCLE else np.inf
            if ends is process.target or any(0 < stage_count(process.laws[clock]) <= most for clock in clocks):
                raise EntangledClocks(state, clocks)


def _partly_kept(process: Process, running: Indices) -> Mask:
    """The edges that keep some of a set of running clocks, but not all."""
    return process.for_pairs(process.kept, running, lambda kept, clocks: bool(kept & clocks and clocks - kept))
