"""Long-run shares and first-passage times. Each is the balance of some process whose states all communicate."""

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from relc.runtime.arrays import ROUNDING, Array, Indices, Mask, totals
from relc.runtime.chains.elimination import NEGLIGIBLE
from relc.runtime.chains.graphs import closed_classes, communicating_classes, grouped, reachable
from relc.runtime.errors import Unanswerable
from relc.runtime.longrun.infinite_means import infinite_waits, while_waiting
from relc.runtime.process.process import Balance, Passage, Process

Solve = Callable[[Process], Balance]  # for a process whose states all communicate


def long_run(process: Process, solve: Solve) -> Balance:
    """Shares of time, and moves per unit time. Closed classes count by the chance of ending in each."""
    classes = communicating_classes(process.size, process.source, process.target)
    if not classes.any():
        return _per_unit_time(process, solve)
    reached = reachable(process.source, process.target, process.start > 0)
    is_closed = closed_classes(classes, process.source, process.target)
    chances, roughest = _chances_of_ending(process, classes, reached, reached & ~is_closed[classes], solve)

    time, flow = np.zeros(process.size), np.zeros(len(process.source))
    edges_of = grouped(classes[process.source])
    recurrent = np.flatnonzero(chances[classes])
    for number, members in grouped(classes[recurrent]).items():
        shares = Balance(np.ones(1), np.zeros(0))
        if number in edges_of:
            shares = _per_unit_time(process.within(classes == number), solve)
            flow[edges_of[number]] = chances[number] * shares.flow
            roughest = max(roughest, shares.error)
        time[recurrent[members]] = chances[number] * shares.time
    return Balance(time, flow, roughest)


def mean_time_to(process: Process, targets: Mask, solve: Solve) -> Passage:
    if not process.start[~targets].any():
        return Passage(0.0)
    before = ~targets[process.source]
    source, target = process.source[before], process.target[before]
    passing = reachable(source, target, process.start > 0) & ~targets
    if not reachable(target, source, targets)[passing].all():
        return Passage(math.inf)
    cycle = process.renewed(passing)
    if any(infinite_waits(cycle)):
        return Passage(math.inf)
    time, _, error, _ = solve(cycle)
    # The renewal state takes one unit of time for each passage.
    if not time[-1] > NEGLIGIBLE * time.sum():
        raise Unanswerable("the mean time is finite, but above 1e295: too large for floating-point numbers")
    return Passage(float(time[:-1].sum() / time[-1]), error)


def _chances_of_ending(
    process: Process, classes: Indices, reached: Mask, passing: Mask, solve: Solve
) -> tuple[Array, float]:
    """Each class's chance, and the error in finding them."""
    error = ROUNDING
    chances = totals(classes, np.where(passing, 0, process.start), int(classes.max()) + 1)
    closed = np.unique(classes[reached & ~passing])
    if len(closed) == 1:
        chances[closed] = 1.0
    elif passing.any():
        targets = process.target[passing[process.source]]
        cycle = process.renewed(passing)
        if any(infinite_waits(cycle)):
            raise Unanswerable("a clock of infinite mean runs before the process settles in one of several classes")
        time, flow, error, _ = solve(cycle)
        if not time[-1] > NEGLIGIBLE * time.sum():
            raise Unanswerable("the time to reach a closed class is too large for floating-point numbers")
        ending = np.where(passing[targets], 0, flow[: len(targets)] / time[-1])
        chances += totals(classes[targets], ending, len(chances))
    return chances, error


def _per_unit_time(process: Process, solve: Solve) -> Balance:
    waits = list(islice(infinite_waits(process), 2))
    if len(waits) > 1:
        raise Unanswerable(
            "the process waits for a clock of infinite mean in several places, so its long-run shares need not settle;"
            " ask for `probability` or `time_in` at a finite time"
        )
    for clock, states in waits:
        waiting, edges = while_waiting(process, clock, states)
        found, time, flow = _per_unit_time(waiting, solve), np.zeros(process.size), np.zeros(len(edges))
        time[states], flow[edges] = found.time, found.flow
        return found._replace(time=time, flow=flow)
    time, flow, error, _ = solve(process)
    total = time.sum()
    if not total > 0:
        raise Unanswerable("the process moves for ever without time passing, on clocks that take no time")
    return Balance(time / total, flow / total, error)
