"""The one door to the solvers: questions about any process, answered in its own states and edges."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from relc.runtime.arrays import Array, Mask, totals
from relc.runtime.errors import EntangledClocks, NumericError
from relc.runtime.longrun.shares import Passage, long_run, mean_time_to
from relc.runtime.process.process import Alternative, Balance, Process, Reduced
from relc.runtime.process.reduction import reduce, with_fewest_clocks

if TYPE_CHECKING:
    from relc.runtime.ages.long_run import LongRun
    from relc.runtime.ages.over_time import OverTime
    from relc.runtime.transient.solver import TimeValue, Transient

_Answer = TypeVar("_Answer")
_AGED = "aged"  # in place of a method: no exact one applies


class ProcessSolver:
    """Chooses a method for each question. An error about clocks names a state of this process."""

    def __init__(self, process: Process, methods: dict[str, None] | None = None) -> None:
        self.process = process
        self.methods = {} if methods is None else methods  # those that have run, in order

    @cached_property
    def balance(self) -> Balance:
        """The long-run share of time in each state, and the moves along each edge per unit time."""
        reduced, process = self._reduced, self.process
        found = _answer(
            reduced, lambda: long_run(reduced.process), lambda: _aged(reduced.process).balance(), is_long_run=True
        )
        self._note(reduced.method, found.method)
        if reduced.process.source is process.source:  # the very same states and edges
            return found

        def gathered(time: Array, flow: Array) -> tuple[Array, Array]:
            by_edge = totals(reduced.edge_origin + 1, flow, len(process.source) + 1)
            return totals(reduced.state_origin, time, process.size), by_edge[1:]

        others = tuple(
            Alternative(*gathered(time, flow), tie and tie.in_state(reduced.state_origin[tie.state]))
            for time, flow, tie in found.alternatives
        )
        return Balance(*gathered(found.time, found.flow), found.error, found.method, others)

    def mean_time_to(self, targets: Mask) -> Passage:
        reduced = self._reduced_until(targets)
        process, inside = reduced.process, targets[reduced.state_origin]
        found = _answer(
            reduced,
            lambda: mean_time_to(process, inside),
            lambda: _aged(process.stopped_in(inside)).mean_time_to(inside),
            is_long_run=True,
        )
        self._note(reduced.method, found.method)
        return found

    def transient(self, reward: Array | Mask, is_passage: bool, moves: Array | None = None) -> "TimeSolver":
        """`reward` is by state and `moves` by edge, and neither is negative. A passage is to the states that earn."""
        reduced = self._reduced_until(reward > 0) if is_passage else self._reduced
        self._note(reduced.method)
        moves = None if moves is None else np.append(moves, 0.0)[reduced.edge_origin]
        return TimeSolver(reduced, reward[reduced.state_origin], moves, is_passage)

    @cached_property
    def _reduced(self) -> Reduced:
        return _simplest(self.process)

    def _reduced_until(self, targets: Mask) -> Reduced:
        # Ages often come to differ only once the system has failed, which a first passage never sees.
        return self._reduced if self._reduced.method != _AGED else _simplest(self.process.stopped_in(targets))

    def _note(self, *methods: str) -> None:
        self.methods |= dict.fromkeys(method for method in methods if method != _AGED)


class TimeSolver:
    """The measures over time of one reward, as Transient describes them."""

    def __init__(self, reduced: Reduced, reward: Array | Mask, moves: Array | None, is_passage: bool) -> None:
        def exact() -> "Transient":
            from relc.runtime.transient.solver import Transient

            return Transient(reduced, reward, moves)

        def aged() -> "OverTime":
            from relc.runtime.ages.over_time import OverTime

            return OverTime(reduced.process.stopped_in(reward > 0) if is_passage else reduced.process, reward, moves)

        self._reduced, self._exact, self._aged = reduced, cache(exact), cache(aged)
        _answer(reduced, self._exact, self._aged)  # so that an error about clocks is raised here
        if reduced.method == _AGED:
            from relc.runtime.transient.lattice import fits_lattice

            if fits_lattice(reduced.process):  # and its ties have just proved harmless
                self._reduced = reduced._replace(method="")

    def survival(self, t: float) -> "TimeValue":
        return _answer(self._reduced, lambda: self._exact().survival(t), lambda: self._aged().survival(t))

    def at(self, t: float) -> "TimeValue":
        return _answer(self._reduced, lambda: self._exact().at(t), lambda: self._aged().at(t))

    def up_to(self, t: float) -> "TimeValue":
        return _answer(self._reduced, lambda: self._exact().up_to(t), lambda: self._aged().up_to(t))


def _simplest(process: Process) -> Reduced:
    with suppress(EntangledClocks):
        return reduce(process)
    return with_fewest_clocks(process)._replace(method=_AGED)


def _aged(process: Process) -> "LongRun":
    from relc.runtime.ages.long_run import LongRun

    return LongRun(process)


def _answer(
    reduced: Reduced, exact: Callable[[], _Answer], aged: Callable[[], _Answer], is_long_run: bool = False
) -> _Answer:
    """Following the ages is also the second choice where clocks that end one by one are past their own limits."""
    process = reduced.process
    if reduced.method == _AGED:
        try:
            return aged()
        except EntangledClocks as tangle:
            raise tangle.in_state(reduced.state_origin[tangle.state]) from None
    if not (any(len(clocks) > 1 for clocks in process.clock_sets) and _end_one_by_one(process)):
        return exact()
    if is_long_run and all(process.laws[clock].is_fixed for clocks in process.clock_sets for clock in clocks):
        with suppress(NumericError):  # fixed times leave nothing to integrate, and settle to rounding at once
            return aged()
    try:
        return exact()
    except NumericError:
        with suppress(NumericError):
            return aged()
        raise


def _end_one_by_one(process: Process) -> bool:
    running = process.running[process.source]
    return bool(process.for_pairs(process.kept, running, lambda kept, runs: bool(kept) and kept < runs).any())
