"""Laws of conservation for a whole process. An estimate from refinement cannot see a mistake that every level makes.

Each function raises Breach, or names the laws that were kept.
"""

from collections.abc import Iterator

import numpy as np

from relc.runtime.arrays import Array, totals
from relc.runtime.errors import Breach
from relc.runtime.process.process import Balance, Process

STATE_LAW = "as much flows into each state as out of it"
CLOCK_LAW = "each clock starts as often as it stops, and runs for its mean unless it is cut off"
GRID_LAW = "the cells of each age are finer than every rhythm that it can feel"
_SLACK = 1e-9  # relative: far above rounding, and below any digit that is printed
_SAFETY = 100  # an error is only an estimate, and a sum of flows has many
_UNDERFLOW = 1e-240  # beside the largest flow: an iteration leaves less than this unsettled
_UNRESOLVED = 1e-11  # the same on a grid of ages


def check_balance(process: Process, found: Balance) -> list[str]:
    """For long-run amounts in which no state is waited in for ever."""
    if not (np.isfinite(found.time.sum()) and np.isfinite(found.flow.sum()) and found.time.min() >= 0):
        raise Breach("a time is negative or not a number")
    doubts = [other for other in found.alternatives if not other.tie]
    tolerance = _SLACK + _SAFETY * found.error
    floor = (_UNRESOLVED if doubts else _UNDERFLOW) * found.flow.max(initial=0)
    laws: dict[str, None] = {}
    checks = [_sides(process, found.time, found.flow), *(_sides(process, time, flow) for time, flow, _ in doubts)]
    for (law, left, right), *others in zip(*checks, strict=True):
        allowed = tolerance * (left + right) + floor + sum(abs(a - left) + abs(b - right) for _, a, b in others)
        if not (gap := abs(left - right) - allowed).max(initial=0) <= 0:
            worst = int(np.argmax(gap))
            raise Breach(f"{law}, but one side is {left[worst]:.10g} and the other {right[worst]:.10g}")
        laws[law] = None
    return list(laws)


def _sides(process: Process, time: Array, flow: Array) -> Iterator[tuple[str, Array, Array]]:
    """Each law, and the flows that it says are equal."""
    yield STATE_LAW, totals(process.target, flow, process.size), totals(process.source, flow, process.size)
    members = np.zeros((len(process.laws), len(process.clock_sets)), dtype=bool)
    for number, clocks in enumerate(process.clock_sets if process.laws else ()):
        members[list(clocks), number] = True
    for clock in np.flatnonzero(members.any(axis=1)):
        runs, kept = members[clock][process.running], members[clock][process.kept]
        starting, stopping = runs[process.target] & ~kept, runs[process.source] & ~kept
        paused = np.bincount(process.target[kept], minlength=process.size).astype(bool) & ~runs
        if not paused.any():  # or a move out of a pause would not say whether the clock has an age
            yield CLOCK_LAW, flow[starting].sum(keepdims=True), flow[stopping].sum(keepdims=True)
        is_cut = ((runs | paused)[process.source] & ~kept & (process.clock != clock)).any()
        if not is_cut and 0 < (mean := process.laws[clock].mean) < np.inf:
            yield CLOCK_LAW, flow[process.clock == clock].sum(keepdims=True), time[runs].sum(keepdims=True) / mean
