"""The precise back end: any expression that names no time T, to as many digits as asked.

    Precise(structure, {"λ": Fraction(1, 1000)}, digits=60).evaluate(Name("MTSF"))

Results are fractions, or `inf`, so that differences between them lose nothing more. Weibull and lognormal laws
are integrated by a fixed rule: it gives 17 digits or more, and is smooth in the parameters to all `digits`.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache

from mpmath import mp

from relc.compiler.elimination.embedded_chain import (
    DISCOUNTED,
    EmbeddedChain,
    Sojourn,
    by_amount,
    discounted,
    earnings_of,
)
from relc.compiler.elimination.exact_totals import derived_value, discount_rate, endless_sum
from relc.compiler.graphs.kernel import Period, kernel_graph, period_of
from relc.compiler.graphs.regeneration import Structure, with_exponential_rates
from relc.compiler.point.conditions import Conditions
from relc.compiler.point.values import Values, derivative_order
from relc.compiler.point.weights import transition_weights
from relc.compiler.precise.exponential_sums import Big, ExponentialSum, to_big, to_real
from relc.compiler.precise.laws import PreciseLaw, expectation, precise_law
from relc.compiler.precise.periods import MANY_DIGITS, period_sojourn, possible_part
from relc.compiler.questions import Accrued, Elapsed, Horizon, Question, Reached, moments_of, question_of
from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.dependencies import names_in, needed_by
from relc.dsl.diagnostics import error
from relc.dsl.model import LawSpec, Model, Transition
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number
from relc.runtime.errors import NumericError

_GUARD_DIGITS = 10
_TIMELESS = "the process moves for ever in no time"


class PreciseValues(Values):
    """Parameters and lets, with `mean` and `laplace` to `digits` digits."""

    def __init__(self, model: Model, given: Mapping[str, Real], digits: int) -> None:
        self.digits = digits
        self._precise_laws: dict[str, PreciseLaw] = {}
        super().__init__(model, given)

    @contextmanager
    def working_on(self, node: Expr) -> Iterator[None]:
        try:
            with mp.workdps(self.digits + _GUARD_DIGITS):
                yield
        except NumericError as failure:
            raise error(f"no trustworthy answer: {failure}", node.span) from None

    def precise_law(self, clock: str) -> PreciseLaw:
        if clock not in self._precise_laws:
            self.law(clock)  # raises if it is missing or invalid
            spec = self.model.clocks[clock].law
            assert spec
            self._precise_laws[clock] = precise_law(spec, self.evaluate)
        return self._precise_laws[clock]

    def of_law(self, call: Call, arguments: list[Real]) -> Real:
        with self.working_on(call):
            if call.function == "mean":
                function = ExponentialSum.term(1, 1)
            else:
                order = derivative_order(call, arguments[1] if arguments[1:] else 0)
                function = ExponentialSum.term((-1) ** order, order, to_big(arguments[0]))
            return to_real(expectation(self.precise_law(call.subject), function))


class Precise(ExactEvaluator):
    """Evaluates expressions at one point, and solves nothing twice. `digits` may be up to 300.

    `given` (fractions or mpf) replaces parameters' values; `laws`, which must use no names, replaces clocks' laws.
    """

    def __init__(
        self,
        structure: Structure,
        given: Mapping[str, Real | Big] | None = None,
        digits: int = 60,
        laws: Mapping[str, LawSpec] | None = None,
    ) -> None:
        model = structure.model
        if laws:
            clocks = {name: clock._replace(law=laws.get(name, clock.law)) for name, clock in model.clocks.items()}
            model = replace(model, clocks=clocks)
        exact = {name: to_real(v) if isinstance(v, mp.mpf) else Fraction(v) for name, v in (given or {}).items()}
        self.structure = structure
        self.values = PreciseValues(model, exact, digits)
        self._process = structure if laws else with_exponential_rates(structure)
        self._known: dict[Expr, Real] = {}
        self._chains: dict[tuple[frozenset[str], Fraction], EmbeddedChain[Big]] = {}

    @cached_property
    def weights(self) -> dict[Transition, Real]:
        """Each transition's rate or prob. Raises if one is invalid."""
        weights = transition_weights(self.values)
        for old, new in zip(self.structure.model.transitions, self._process.model.transitions, strict=True):
            if old.clock and not new.clock:
                self.values.law(old.clock)
            weights[new] = weights[old] if old.clock == new.clock else self.values.evaluate(new.weight)
        return weights

    def atom(self, node: Expr) -> Real:
        if node not in self._known:
            with self.values.working_on(node):
                self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: Expr) -> Real:
        model = self.values.model
        match node:
            case Name(name) if name in model.measures:
                value = model.measures[name].value
                is_ready = all(Name(used) in self._known for used in names_in([value]) if used in model.measures)
                # In this order, so that long chains need no recursion.
                for used in () if is_ready else _measures_in(self.structure, name):
                    if Name(used) not in self._known:
                        self._known[Name(used)] = self.evaluate(model.measures[used].value)
                return self.evaluate(value)
            case Name(name):
                return self.values[name]
            case Call("mean" | "laplace", (_, *arguments)):
                return self.values.of_law(node, [self.evaluate(argument) for argument in arguments])
            case Kernel():
                period, arrivals = period_of(self.possible, node)
                sojourn = self._sojourn(period, int(node.kind == "m"))
                return to_real(sojourn.times[0] if node.kind == "mu" else sojourn.flow(arrivals))
        if moments := moments_of(node):
            return derived_value(self, *moments, precision=Fraction(1, 10**self.values.digits))
        if (question := question_of(node)) and not question.time:
            try:
                return self._answer(question, node)
            except ZeroDivisionError:
                raise NumericError(_TIMELESS) from None
        fix = "only those that name no time can"
        raise error("a time-dependent measure cannot be computed to many digits", node.span, fix)

    def _answer(self, question: Question, node: Expr) -> Real:
        reward, conditions = question.reward, self._conditions
        if isinstance(reward, Accrued):
            parts = by_amount(question, self._process, conditions)
            times = [(amount, time) for amount, asked in parts.items() if (time := self.evaluate(asked))]
            terms = [(self.values.evaluate(amount), time) for amount, time in times]
            endless = endless_sum((rate for rate, time in terms if time == math.inf), node)
            return endless or sum((rate * time for rate, time in terms if rate), Fraction(0))
        earnings = earnings_of(reward, self._process, conditions)
        stop = conditions.states(question.until) if question.until else frozenset()
        if (initial := self.structure.model.initial) in stop:
            is_there = isinstance(reward, Reached) and initial in conditions.states(reward.condition)
            return Fraction(int(is_there and not question.is_timed))
        chain = self._chain(stop, rate := Fraction(discount_rate(self, question.discount)))
        if question.horizon is Horizon.LONG_RUN:
            return to_real(chain.long_run([chain.gain(earnings)])[0])
        if rate and len(chain.passing) < len(chain.outcomes):
            raise NumericError(_TIMELESS)  # no other class escapes a discount
        if question.is_timed:
            return to_real(chain.timed_total(earnings, self._timed_visit))
        return to_real(chain.time_to_stop() if isinstance(reward, Elapsed) else chain.total(chain.gain(earnings)))

    @cached_property
    def possible(self) -> Structure:
        """The structure without the transitions whose rate or prob is 0 here."""
        return self.structure.without(move for move in self.structure.kept if not self.weights[move])

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(self.values)

    def _chain(self, stop: frozenset[str], discount: Fraction) -> EmbeddedChain[Big]:
        if (stop, discount) not in self._chains:
            process = discounted(self._process, Number(discount)) if discount else self._process
            self.weights.update((move, discount) for move in process.kept if move.target == DISCOUNTED)
            kernel = kernel_graph(self._with_possible_moves(process), stop | {DISCOUNTED} if discount else stop)
            self._chains[stop, discount] = EmbeddedChain(MANY_DIGITS, possible_part(kernel, self._visit), self._visit)
        return self._chains[stop, discount]

    def _with_possible_moves(self, process: Structure) -> Structure:
        running = {clock for clocks in process.running.values() for clock in clocks if not self.values.failure(clock)}
        instant = {clock for clock in running if self.values.law(clock).mean == 0}  # no rate can beat these
        beaten = (move for move in process.kept if not move.clock and instant & set(process.running[move.source]))
        return process.without([*beaten, *(move for move in process.kept if not self.weights[move])])

    def _visit(self, period: Period) -> Sojourn[Big]:
        """A state with no clock, which may never be left, is followed for one unit of time."""
        return self._sojourn(period) if period.running[0] else Sojourn(MANY_DIGITS, self._weight, period, [mp.one], {})

    def _timed_visit(self, period: Period) -> Sojourn[Big]:
        """On the scale of `_visit`."""
        if period.running[0]:
            return self._sojourn(period, 1)
        return replace(self._visit(period), times=[1 / mp.fsum(self._weight(move) for _, move in period.endings)])

    def _sojourn(self, period: Period, power: int = 0) -> Sojourn[Big]:
        return period_sojourn(period, self.values.precise_law, self.weights, power)

    def _weight(self, move: Transition) -> Big:
        return to_big(self.weights[move])


@lru_cache(maxsize=256)
def _measures_in(structure: Structure, measure: str) -> list[str]:
    model = structure.model
    return [name for name in needed_by(model, [model.measures[measure].value]) if name in model.measures]
