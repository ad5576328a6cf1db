"""The precise back end: any long-run, first-passage or kernel expression, to as many digits as asked.

    Precise(structure, {"λ": Fraction(1, 1000)}, digits=60).evaluate(Name("MTSF"))

Results are fractions, or `inf`, so that differences between them lose nothing more. Weibull and lognormal laws
are integrated by a fixed rule: it gives 17 digits or more, and is smooth in the parameters to all `digits`.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

from mpmath import mp

from relc.compiler.chains import Chain, kernel_chain, period_chain
from relc.compiler.conditions import Conditions
from relc.compiler.markov import exponential_clocks_as_rates
from relc.compiler.precise.chains import Elimination, Rows, chain_rates, period_rows
from relc.compiler.precise.exponential_sums import Big, ExponentialSum, to_big, to_real
from relc.compiler.precise.laws import PreciseLaw, expectation, precise_law
from relc.compiler.regeneration import Structure, analyse
from relc.compiler.values import Values, derivative_order
from relc.compiler.weights import transition_weights
from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.dependencies import names_in, needed_by
from relc.dsl.diagnostics import error
from relc.dsl.model import LawSpec, Model, Transition
from relc.dsl.syntax import Call, Expr, Kernel, Name
from relc.runtime.errors import NumericError

_GUARD_DIGITS = 10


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


class _Period(NamedTuple):
    chain: Chain
    rows: Rows
    onward: dict[str, Big]  # the chance of each next regeneration state
    stopped: Big  # the chance of entering a target instead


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
        self._process = structure if laws else _with_exponential_clocks_as_rates(structure)
        self._known: dict[Expr, Real] = {}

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
                return to_real(self._kernel(node))
            case Call("fraction", (condition,)):
                inside, time = self._states(condition), self._balance[0]
                return to_real(mp.fsum(time[state] for state in time if state in inside) / mp.fsum(time.values()))
            case Call("average", (expression,)):
                return self.values.evaluate(expression)
            case Call("frequency"):
                moves = (move for move in self._process.model.transitions if node.subject in move.events)
                return to_real(mp.fsum(self._flow(move) * move.events.count(node.subject) for move in moves))
            case Call("entries", (condition,)):
                inside = self._states(condition)
                moves = (m for m in self._process.model.transitions if m.target in inside and m.source not in inside)
                return to_real(mp.fsum(map(self._flow, moves)))
            case Call("mean_time_to", (condition,)):
                return self._mean_time_to(self._states(condition))
        fix = "only long-run, first-passage and kernel quantities can"
        raise error("a time-dependent measure cannot be computed to many digits", node.span, fix)

    def _states(self, condition: Expr) -> set[str]:
        mask = Conditions(self.values).mask(condition)
        return {state for state, chosen in zip(self.values.model.states, mask, strict=True) if chosen}

    def _rows(self, chain: Chain, power: int = 0) -> Rows:
        law = self.values.precise_law(chain.clock) if chain.clock else None
        return period_rows(law, chain_rates(chain, self.weights), power)

    def _share(self, rows: Rows, position: int, move: Transition) -> Big:
        weight = self.weights[move]
        return (rows.ends if move.clock else rows.times)[position] * to_big(weight) if weight else mp.zero

    def _kernel(self, node: Kernel) -> Big:
        chain, arrivals = kernel_chain(self.structure, node)
        rows = self._rows(chain, int(node.kind == "m"))
        return rows.times[0] if node.kind == "mu" else mp.fsum(self._share(rows, *arrival) for arrival in arrivals)

    def _periods(self, stop: Collection[str]) -> dict[str, _Period]:
        """The embedded chain, as far as it can be reached at these values."""
        periods: dict[str, _Period] = {}
        pending = [self._process.model.initial]
        while pending:
            if (start := pending.pop()) in periods:
                continue
            chain = period_chain(self._process, start, stop)
            rows = self._rows(chain)
            onward: dict[str, Big] = {}
            for position, move in chain.endings:
                if share := self._share(rows, position, move):
                    onward[move.target] = onward.get(move.target, 0) + share
            stopped = mp.fsum([onward.pop(state) for state in list(onward) if state in stop])
            periods[start] = _Period(chain, rows, onward, stopped)
            pending += onward
        return periods

    @cached_property
    def _balance(self) -> tuple[dict[str, Big], dict[str, Big]]:
        """For each state, its share of time and how often its clock ends there."""
        periods = self._periods(())
        embedded = Elimination({start: period.onward for start, period in periods.items()}, {})
        chances = embedded.arrivals({self._process.model.initial: mp.one})
        time: dict[str, Big] = defaultdict(int)
        ends: dict[str, Big] = defaultdict(int)
        for root in embedded.roots:
            if not periods[root].onward:
                time[root] += chances[root]
                continue
            visited = [(periods[start], count) for start, count in embedded.stationary(root).items() if count]
            cycle = mp.fsum(count * mp.fsum(period.rows.times) for period, count in visited)
            if not cycle:
                raise NumericError("the process moves for ever in no time")
            for period, count in visited:
                frequency = chances[root] * count / cycle
                for state, ended, spent in zip(period.chain.states, *period.rows, strict=True):
                    time[state] += frequency * spent
                    ends[state] += frequency * ended
        return time, ends

    def _flow(self, move: Transition) -> Big:
        time, ends = self._balance
        return (ends if move.clock else time).get(move.source, 0) * to_big(self.weights[move])

    def _mean_time_to(self, targets: set[str]) -> Real:
        initial = self._process.model.initial
        if initial in targets:
            return Fraction(0)
        periods = self._periods(targets)
        embedded = Elimination({s: p.onward for s, p in periods.items()}, {s: p.stopped for s, p in periods.items()})
        if embedded.roots:
            return math.inf
        visits = embedded.visits({initial: mp.one})
        return to_real(mp.fsum(count * mp.fsum(periods[start].rows.times) for start, count in visits.items()))


@lru_cache(maxsize=8)
def _with_exponential_clocks_as_rates(structure: Structure) -> Structure:
    return analyse(exponential_clocks_as_rates(structure.model))


@lru_cache(maxsize=256)
def _measures_in(structure: Structure, measure: str) -> list[str]:
    model = structure.model
    return [name for name in needed_by(model, [model.measures[measure].value]) if name in model.measures]
