"""The kinds of question that methods answer, each with the laws that an answer must keep."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relc.runtime.arrays import Array, Mask
from relc.runtime.choice import Problem
from relc.runtime.conservation import check_balance
from relc.runtime.errors import Breach
from relc.runtime.laws import Law
from relc.runtime.periods.common_age import SubordinatedChain
from relc.runtime.periods.conservation import PERIOD_LAW, check_period
from relc.runtime.process.phases import expand_phases, extent_in_stages
from relc.runtime.process.process import Balance, Passage, Process, Reduced

if TYPE_CHECKING:
    from relc.runtime.chains.stationary import LargeChain

CURVE_LAW = "the chances at each time sum to 1, a survival never rises, and a total never falls"
_CURVE_TARGET = 1e-8  # relative: with less, every printed digit is right
_CURVE_SLACK = 1e-7  # of the whole: the larger side may have fewer digits than the smaller, whose error is known
_SAFETY = 10  # an error is only an estimate


@dataclass(frozen=True, eq=False)
class SteadyProblem(Problem[Balance | Passage]):
    """The long run of any process, or the mean time to some of its states."""

    subject = "the long run, first passages and totals"
    reduced: Reduced
    targets: Mask | None = None

    def check(self, answer: Balance | Passage, *query: object) -> Sequence[str]:
        """Each balance that the answer is made of has been checked, before any normalising."""
        return ()


@dataclass(frozen=True, eq=False)
class _BalanceProblem(Problem[Balance]):
    process: Process  # whose states all communicate

    def check(self, answer: Balance, *query: object) -> Sequence[str]:
        return check_balance(self.process, answer)


class ChainProblem(_BalanceProblem):
    subject = "the stationary vector of a Markov chain, or of an embedded one"

    @cached_property
    def large(self) -> "LargeChain":
        from relc.runtime.chains.stationary import LargeChain

        process = self.process
        return LargeChain(process.size, process.source, process.target, process.weight, int(np.argmax(process.start)))


class RenewalProblem(_BalanceProblem):
    """The clocks of each state have one age, and none is held."""

    subject = "the embedded chain, where general clocks run"


@dataclass(frozen=True, eq=False)
class PeriodProblem(Problem[Array]):
    """Its answer is `[cause, start, state]`: the chance that each clock ends in each state, and last the mean times.

    Clocks that end at the same instant do so in random order.
    """

    subject = "one period of that chain"
    laws: Sequence[Law]
    chain: SubordinatedChain
    starts: Sequence[int]

    def check(self, answer: Array, *query: object) -> Sequence[str]:
        entries = np.equal.outer(range(len(self.chain.exits)), self.starts)
        check_period(self.laws, self.chain, answer.transpose(0, 2, 1), entries)
        return [PERIOD_LAW]


class TimeValue(NamedTuple):
    value: float
    complement: float  # 1 - value, or t - value for a total, in its own right; infinite if the reward is no share
    error: float  # absolute, of the smaller


@dataclass(frozen=True, eq=False)
class CurveProblem(Problem[TimeValue]):
    """The mean reward at a time, or up to it. A query is the time, and whether to add up."""

    subject = "measures over time"
    reduced: Reduced
    reward: Array | Mask  # by state, never negative
    moves: Array | None = None  # by edge
    is_passage: bool = False  # the process stops in the states that earn, so the reward at a time never falls
    _known: list[tuple[float, float, float]] = field(default_factory=list)  # times, rising values, and their errors

    @cached_property
    def is_share(self) -> bool:
        return self.moves is None and self.reward.max() <= 1

    @cached_property
    def in_stages(self) -> "CurveProblem":
        """The same on a Markov chain, if every clock is of phase type."""
        process = self.reduced.process
        if not (clocks := process.running_clocks()):
            return self
        staged = expand_phases(Reduced(process, np.arange(process.size), np.arange(len(process.source))), clocks)
        moves = None if self.moves is None else np.append(self.moves, 0.0)[staged.edge_origin]
        return CurveProblem(staged, self.reward[staged.state_origin], moves, self.is_passage)

    @cached_property
    def extent_in_stages(self) -> tuple[float, float, float] | None:
        return extent_in_stages(self.reduced.process)

    def shortfall(self, answer: TimeValue) -> float:
        size = min(answer.value, answer.complement)
        return 0.0 if answer.error <= _CURVE_TARGET * size else answer.error / max(size, answer.error)

    def check(self, answer: TimeValue, *query: float) -> Sequence[str]:
        (t, is_cumulative), (value, complement, error) = query, answer
        whole = t if is_cumulative else 1.0
        slack = _SAFETY * error + _CURVE_SLACK * (whole if self.is_share else abs(value))
        if not (min(value, complement) >= -slack and value < math.inf):
            raise Breach(f"a chance or a time is {min(value, complement):.10g}")
        if self.is_share and not abs(value + complement - whole) <= slack:
            raise Breach(f"the chances sum to {(value + complement) / (whole or 1):.10g}")
        if is_cumulative != self.is_passage:
            self._require_rise(t, value, slack)
        return [CURVE_LAW]

    def _require_rise(self, t: float, value: float, slack: float) -> None:
        place = bisect.bisect(self._known, (t,))
        for time, other, its_slack in self._known[max(place - 1, 0) : place + 1]:
            if math.copysign(1, t - time) * (other - value) > slack + its_slack:
                raise Breach(f"what can only grow is {other:.10g} at time {time:g}, and {value:.10g} at {t:g}")
        self._known.insert(place, (t, value, slack))
