"""Each measure as N/D over the kernel."""

from contextlib import suppress
from functools import cached_property, partial
from itertools import accumulate, compress, pairwise

import sympy

from relc.compiler.elimination.embedded_chain import DISCOUNTED, Earnings, discounted, earnings_of
from relc.compiler.elimination.exact_totals import discount_rate
from relc.compiler.graphs.kernel import kernel_graph
from relc.compiler.point.conditions import Conditions
from relc.compiler.point.values import MAX_DERIVATIVE, Unset
from relc.compiler.questions import (
    Accrued,
    Horizon,
    Question,
    Reached,
    Reward,
    formula_of,
    moments_of,
    question_of,
)
from relc.compiler.symbolic.cancelling import cancelled
from relc.compiler.symbolic.choices import chosen
from relc.compiler.symbolic.cycles import CyclicPeriod
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.periods import PathPeriod, SymbolicPeriod
from relc.compiler.symbolic.shortest import ShortestChain, symbolic_period
from relc.compiler.symbolic.terms import ONE, ZERO, Formula, NoClosedForm, size
from relc.dsl.dependencies import names_in
from relc.dsl.evaluation import Evaluator
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, depends_on_state, walk

MAX_STEPS = 2000
TIMED = "names a time"


class SymbolicMeasures(Evaluator[Formula]):
    def __init__(self, kernel: SymbolicKernel, atoms: bool) -> None:
        self.kernel, self.algebra, self.model, self._atoms = kernel, kernel.algebra, kernel.structure.model, atoms
        self.conditions = Conditions(self.algebra.values)
        self.known: dict[Expr, Formula] = {}
        self.stems: dict[Formula, str] = {}  # "N" or "D", for the numerators and denominators
        self._chains: dict[tuple[frozenset[str], bool], ShortestChain] = {}
        self._discounted: dict[Expr, SymbolicMeasures] = {}

    def choice(self, condition: Expr, then: Expr, otherwise: Expr) -> Formula:
        return chosen(self.evaluate, condition, self.evaluate(then), self.evaluate(otherwise))

    def number(self, node: Number) -> Formula:
        return self.algebra.number(node)

    def binary(self, symbol: str, left: Formula, right: Formula, node: Expr) -> Formula:
        return self.algebra.binary(symbol, left, right, node)

    def function(self, name: str, arguments: list[Formula], node: Expr) -> Formula:
        return self.algebra.function(name, arguments, node)

    def atom(self, node: Expr) -> Formula:
        if node not in self.known:
            self.known[node] = self._derive(node)
        return self.known[node]

    def _derive(self, node: Expr) -> Formula:
        if question := question_of(node):
            if question.time is not None:
                assert isinstance(node, Call)
                raise NoClosedForm(f"`{node.function}` {TIMED}")
            return self._with_discount(question.discount).answer(question)
        if (moments := moments_of(node)) and (formula := formula_of(node)):
            return sympy.oo if self.evaluate(moments[0]) is sympy.oo else self.evaluate(formula)
        match node:
            case Call("mean", _):
                return self.kernel.laws[node.subject].moment(1, ZERO)
            case Call("laplace", (_, *given)):
                x, order, *_ = *map(self.evaluate, given), ZERO
                law = self.kernel.laws[node.subject]
                if law.elementary and order.is_Integer and 0 <= order <= MAX_DERIVATIVE:
                    return (-1) ** order * law.moment(int(order), x)
                return sympy.Function("laplace")(law.clock, *map(self.evaluate, given))
            case Kernel() if self._atoms and not node.any_via and node.path[0] in self.listed:
                own = self.kernel.law(node.path[0])
                if self.kernel.is_race(node.path[0]):
                    return self.algebra.atom(node)
                if len(node.path) > 2 and any(self.kernel.link(*step) == 0 for step in pairwise(node.path[:-1])):
                    return ZERO
                if (self.kernel.particular and (not own or own.elementary)) or self.kernel.value(node) is sympy.oo:
                    return self.kernel.value(node)
        return self.algebra.atom(node)

    def define(self, name: str) -> Formula:
        """A measure, after those that it uses."""
        formula = self.evaluate(self.model.measures[name].value)
        if formula is not sympy.oo and formula.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan, sympy.I):
            raise NoClosedForm("it has a term that is infinite or has no value")
        self.known[Name(name)] = self.algebra.name(formula) if size(formula) > 2 else formula
        return formula

    def _with_discount(self, rate: Expr | None) -> "SymbolicMeasures":
        """Its formulas are in the laws, since p, m and mu mean the kernel with no discount."""
        if rate is None:
            return self
        if rate not in self._discounted:
            uses_measure = any(name in self.model.measures for name in names_in([rate]))
            if uses_measure or any(
                isinstance(part, Kernel) or question_of(part) or moments_of(part) for part in walk(rate)
            ):
                raise NoClosedForm("its discount rate is itself a measure")
            with suppress(Unset):
                discount_rate(self.algebra.values, rate)
            kernel = SymbolicKernel(discounted(self.kernel.structure, rate), self.algebra, self.kernel.particular)
            self.kernel.notes.update(kernel.notes)
            self._discounted[rate] = other = SymbolicMeasures(kernel, atoms=False)
            kernel.notes, other.stems = self.kernel.notes, self.stems
        return self._discounted[rate]

    def answer(self, question: Question) -> Formula:
        """Of one that names no time, and whose discount is already in the kernel."""
        reward, initial = question.reward, self.model.initial
        amounts = self.amounts(reward)
        if question.horizon is Horizon.LONG_RUN and isinstance(reward, Accrued) and not depends_on_state(reward.rate):
            return self.evaluate(reward.rate)
        if initial in self.stop(question.until):
            is_there = isinstance(reward, Reached) and initial in self.conditions.states(reward.condition)
            return ONE if is_there and not question.is_timed else ZERO
        chain, parts = self.chain(question.until, in_rates=self.kernel.particular and not question.is_timed), []
        for amount, earnings in amounts:
            if question.horizon is Horizon.LONG_RUN:
                part = chain.long_run([chain.gain(earnings)])[0]
            elif question.is_timed:
                part = chain.timed_total(earnings, partial(symbolic_period, self.kernel, atoms=self._atoms, power=1))
            else:
                part = chain.total(chain.gain(earnings))
            if self.kernel.particular:
                part = cancelled(self.algebra, part, chain.ratio)
            parts.append(part if amount == 1 else amount * part)
        return sympy.Add(*parts)

    def stop(self, until: Expr | None) -> frozenset[str]:
        return (self.conditions.states(until) if until else frozenset()) | (self.model.states.keys() & {DISCOUNTED})

    def chain(self, until: Expr | None = None, in_rates: bool = False) -> ShortestChain:
        if (key := (self.stop(until), in_rates)) not in self._chains:
            graph = kernel_graph(self.kernel.structure, key[0])
            self._chains[key] = ShortestChain(self.kernel, graph, self._atoms, self.stems, in_rates)
        return self._chains[key]

    def amounts(self, reward: Reward) -> list[tuple[Formula, Earnings]]:
        """A reward as a sum: each amount, and what earns one of it."""
        if not isinstance(reward, Accrued):
            return [(ONE, earnings_of(reward, self.kernel.structure, self.conditions))]
        groups = ((self.evaluate(amount), mask) for amount, mask in self.conditions.amounts(reward.rate).items())
        return [(amount, Earnings({*compress(self.model.states, mask)}, {})) for amount, mask in groups if amount != 0]

    @cached_property
    def listed(self) -> dict[str, SymbolicPeriod]:
        """The periods of the kernel's tables: those whose clocks start together."""
        with suppress(NoClosedForm):
            return self.chain().periods
        found = {}
        for start, period in kernel_graph(self.kernel.structure).nodes(data="period"):
            with suppress(NoClosedForm):
                found[start] = symbolic_period(self.kernel, period, self._atoms)
        return found

    @property
    def is_complete(self) -> bool:
        """Whether the tables have every period."""
        return len(self.listed) == len(kernel_graph(self.kernel.structure))

    def table(self) -> dict[Kernel, Formula]:
        """Every q(t), p, mu and m that has a closed form."""
        kernel, table = self.kernel, {}
        routes = (route for each in self.listed.values() if isinstance(each, PathPeriod) for route in each.routes)
        if any(steps > MAX_STEPS for steps in accumulate(map(len, routes))):
            raise NoClosedForm(f"the paths of its kernel pass more than {MAX_STEPS:,} states in all")
        for start, period in self.listed.items():
            table[Kernel("mu", (start,))] = kernel.value(Kernel("mu", (start,)))
            kernel.atom("mu", (start,))
            for node, moves in period.entries():
                density = Kernel("q", node.path, node.any_via, Name(self.algebra.time.name))
                if isinstance(period, CyclicPeriod):
                    table[density] = period.density(Earnings((), dict.fromkeys(moves, 1)))
                    if period.is_solved:
                        with suppress(NoClosedForm):
                            table[node] = period.solved(moves)
                    continue
                table[density] = kernel.density(node.path[:-1], moves)
                for kind in "pm":
                    table[Kernel(kind, node.path)] = kernel.value(Kernel(kind, node.path))
                kernel.atom("p", node.path)  # so that the first of equal ones, in this order, stands for them
        return table
