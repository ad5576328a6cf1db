"""Measures in exact arithmetic over what the solvers return."""

import math
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relc.compiler.elimination.exact_totals import derived_value, discount_rate, endless_sum
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.numeric.engine import Engine, refusing
from relc.compiler.numeric.kernel_values import kernel_value
from relc.compiler.numeric.shifts import ShiftedValues, shift
from relc.compiler.point.values import Values
from relc.compiler.point.weights import transition_weights
from relc.compiler.questions import (
    Accrued,
    Elapsed,
    Events,
    Horizon,
    Question,
    Reached,
    Reward,
    TimeIn,
    moments_of,
    question_of,
)
from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.model import Transition
from relc.dsl.syntax import Call, Expr, Kernel, Name
from relc.runtime.arrays import ROUNDING, Array, Mask
from relc.runtime.errors import NumericError
from relc.runtime.problems import TimeValue
from relc.runtime.process.process import Balance, doubt

if TYPE_CHECKING:
    from relc.runtime.totals import Totals

_MOST_KERNEL_STATES = 10_000
_EXACT_SUM_TERMS = 20_000
_SYSTEMATIC_ABOVE = 1e-11  # a larger error comes from a discretisation, not from rounding


class _Amounts(NamedTuple):
    time: Array
    flow: Array
    bias: float  # the relative error that may be common to many of them, and so does not average out
    found: "Balance | Totals"  # as they were before any shift

    def of(self, is_by_edge: bool) -> Array:
        return self.flow if is_by_edge else self.time


class Measures(ExactEvaluator):
    """With ShiftedValues, every result of a solver is first moved by about its own error, to show what that does."""

    def __init__(self, engine: Engine, values: Values) -> None:
        self.engine = engine
        self._values = values
        self._is_shifted = isinstance(values, ShiftedValues)
        self._known: dict[Expr, Real] = {}
        self._refused: dict[Expr, RelcError] = {}
        self._totals: dict[object, _Amounts] = {}
        self._shifts = 0
        self.discretised: set[Expr] = set()  # the atoms whose error is more than rounding
        self._open: list[Expr] = []  # those being computed

    def atom(self, node: Expr) -> Real:
        if node in self._refused:
            raise self._refused[node]
        if node not in self._known:
            self._open.append(node)
            try:
                with refusing(node.span, self.engine.choice):
                    self._known[node] = self._compute(node)
            except RelcError as refusal:
                self._refused[node] = refusal
                raise
            finally:
                self._open.pop()
        self._mark(node in self.discretised)
        return self._known[node]

    def _mark(self, is_discretised: bool) -> None:
        if is_discretised:
            self.discretised.update(self._open)

    def _compute(self, node: Expr) -> Real:
        values = self._values
        match node:
            case Name(name):
                measure = values.model.measures.get(name)
                return self.evaluate(measure.value) if measure else values[name]
            case Kernel():
                return kernel_value(node, *self._explicit, self._perturb)
            case Call("mean" | "laplace", (_, *arguments)):
                return values.of_law(node, [self.evaluate(argument) for argument in arguments])
        if moments := moments_of(node):
            return derived_value(self, *moments)
        question = question_of(node)
        assert question
        if question.horizon is Horizon.LONG_RUN:
            return self._long_run(question.reward)
        if question.time:
            with self.engine.naming_clocks():
                return self._over_time(question, question.time)
        if question.until and question == Question(Elapsed(), Horizon.TOTAL, until=question.until):
            mean, relative_error = self.engine.mean_time_to(question.until)
            self._mark(relative_error > _SYSTEMATIC_ABOVE)
            return Fraction(mean) + self._shift(mean * relative_error) if math.isfinite(mean) else mean
        return self._total(question, node)

    def _earned(self, reward: Reward) -> tuple[Array | Mask, bool]:
        """What each state earns for a unit of time, or else each edge; and whether it is the edges."""
        space = self.engine.space
        match reward:
            case Elapsed():
                return np.ones(space.process.size, dtype=bool), False
            case TimeIn(condition):
                return space.mask(condition), False
            case Accrued(rate):
                return space.numbers(rate, self._values), False
            case Events(name):
                return space.counts(name), True
        inside = space.mask(reward.condition)
        return inside[space.process.target] & ~inside[space.process.source], True

    def _long_run(self, reward: Reward) -> Real:
        """Exact in the solver's results, so that 1 - fraction(up) keeps the digits of a tiny unavailability."""
        amounts, (earned, is_by_edge) = self._balance, self._earned(reward)
        if isinstance(reward, TimeIn):
            return self._share(amounts, earned > 0, earned == 0)
        return self._weighted(amounts, earned, is_by_edge) / (1 if is_by_edge else _sum(amounts.time))

    def _total(self, question: Question, node: Expr) -> Real:
        process, reward = self.engine.space.process, question.reward
        rate, stop = discount_rate(self, question.discount), self.engine.stop(question.until)
        earned, is_by_edge = self._earned(reward)
        if process.start[stop].any():
            is_there = isinstance(reward, Reached) and process.start[self.engine.space.mask(reward.condition)].any()
            return Fraction(int(is_there and not question.is_timed))
        found = self.engine.totals(question.until, float(rate), question.is_timed)
        if (key := (question.until, rate, question.is_timed)) not in self._totals:
            self._totals[key] = self._moved(found)
        amounts = self._totals[key]
        if endless := endless_sum(np.unique(earned[np.isinf(amounts.of(is_by_edge))]).tolist(), node):
            return endless
        if earned[np.isnan(amounts.of(is_by_edge))].any():
            raise NumericError("this is infinite if a run can go on earning for ever, and the chance of that may be 0")
        if question.is_timed:
            return self._weighted(amounts, earned, is_by_edge) + abs(self._shift(found.floor))
        stopping, lost = stop[process.target], Fraction(found.lost)
        if isinstance(reward, Reached):
            return self._share(amounts, earned > 0, stopping & (earned == 0), is_by_edge, lost)
        # The ways to end have chances that sum to 1 but for rounding. Dividing by that sum keeps complements exact.
        ending = _sum(amounts.flow[stopping]) + lost + (rate * _sum(amounts.time) if rate else 0)
        return self._weighted(amounts, earned, is_by_edge) / ending

    def _share(
        self, amounts: _Amounts, inside: Mask, outside: Mask, is_by_edge: bool = False, rest: Fraction = Fraction(0)
    ) -> Fraction:
        """`rest` is a further amount outside."""
        part, others = (_sum(amounts.of(is_by_edge)[side]) for side in (inside, outside))
        share = part / (part + others + rest)
        smaller = inside if share < 0.5 or rest else outside
        return share + self._shift(
            2 * amounts.bias * float(share * (1 - share)) + self._doubt(amounts, smaller, is_by_edge)
        )

    def _weighted(self, amounts: _Amounts, earned: Array | Mask, is_by_edge: bool) -> Fraction:
        terms = _terms(amounts.of(is_by_edge), earned)
        return _sum(terms) + self._shift(
            amounts.bias * float(abs(terms).sum()) + self._doubt(amounts, earned, is_by_edge)
        )

    def _doubt(self, amounts: _Amounts, earned: Array | Mask, is_by_edge: bool) -> float:
        """What a discretisation leaves open in a sum."""
        if not (found := amounts.found).alternatives:
            return 0.0

        def measure(time: Array, flow: Array) -> float:
            return float(_terms(flow if is_by_edge else time, earned).sum())

        with self.engine.naming_clocks():
            gap = doubt(found.alternatives, value := measure(found.time, found.flow), measure)
        self._mark(gap > _SYSTEMATIC_ABOVE * abs(value))
        return gap

    def _over_time(self, question: Question, when: Expr) -> Real:
        time, engine, (reward, horizon, _, until, *_) = self.evaluate(when), self.engine, question
        if not 0 <= time < math.inf:
            raise error(f"this time is {float(time):g}", when.span, "it must be finite, and 0 or more")
        if until and horizon is Horizon.AT:
            return self._estimated(engine.first_passage(until).survival(float(time)), 1)
        if isinstance(reward, Reached):
            return self._estimated(
                engine.transient(engine.space.mask(reward.condition), None, until).at(float(time)), 1
            )
        earned, is_by_edge = self._earned(reward)
        if is_by_edge:
            solver = engine.transient(np.zeros(engine.space.process.size), earned.astype(float), until)
            return self._estimated(solver.up_to(float(time)), time)
        rates, total = np.where(engine.stop(until), 0.0, earned), Fraction(0)
        for sign in (1, -1):  # the solvers take rewards from 0 to 1
            if (largest := float(np.max(sign * rates))) > 0:
                solver = engine.transient(np.maximum(sign * rates, 0) / largest, None, until)
                ask, whole = (solver.at, 1) if horizon is Horizon.AT else (solver.up_to, time)
                total += sign * Fraction(largest) * self._estimated(ask(float(time)), whole)
        return total

    def _estimated(self, estimate: TimeValue, whole: Real) -> Fraction:
        """The smaller of a value and its complement has the digits, so that 1 - survival(...) keeps them."""
        self._mark(estimate.error > _SYSTEMATIC_ABOVE * min(estimate.value, estimate.complement))
        if estimate.value <= estimate.complement:
            return Fraction(estimate.value) + self._shift(estimate.error)
        return Fraction(whole) - Fraction(estimate.complement) + self._shift(estimate.error)

    @cached_property
    def _explicit(self) -> tuple[Structure, Values, dict[Transition, Real]]:
        from relc.compiler.rules.listing import listed

        structure = listed(self.engine.structure, _MOST_KERNEL_STATES, "a kernel's entries take", self._values.given)
        values = Values(structure.model, self._values.given)
        values = ShiftedValues(values) if self._is_shifted else values
        weights = transition_weights(values)
        return structure.without(move for move, weight in weights.items() if not weight), values, weights

    @cached_property
    def _balance(self) -> _Amounts:
        return self._moved(self.engine.balance)

    def _moved(self, found: "Balance | Totals") -> _Amounts:
        bias = found.error if found.error > _SYSTEMATIC_ABOVE else 0.0
        return _Amounts(self._perturb(found.time, found.error), self._perturb(found.flow, found.error), bias, found)

    def _shift(self, bound: float) -> Fraction:
        self._shifts += 1
        return shift(bound, self._shifts) if self._is_shifted else Fraction(0)

    def _perturb(self, numbers: Array, relative_error: float = ROUNDING) -> Array:
        if not self._is_shifted:
            return numbers
        self._shifts += 1
        pattern = np.resize(np.sin(np.arange(1, 1010) ** 2.0 + 2.4 * self._shifts), numbers.shape)
        return numbers * (1 + relative_error * pattern)


def _terms(amounts: Array, earned: Array | Mask) -> Array:
    """Only those that earn, as the others may be infinite."""
    return amounts[earning := earned != 0] * earned[earning]


def _sum(terms: Array) -> Fraction:
    if len(terms) > _EXACT_SUM_TERMS:
        return Fraction(float(terms.sum()))
    ratios = (term.as_integer_ratio() for term in terms.tolist())
    return Fraction(sum(top << (1075 - bottom.bit_length()) for top, bottom in ratios), 1 << 1074)
