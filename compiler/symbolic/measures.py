"""Each measure as N/D over the kernel."""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import sympy

from relc.compiler.conditions import states_where
from relc.compiler.symbolic.algebra import ONE, ZERO, Formula, NoClosedForm, size
from relc.compiler.symbolic.cycles import CyclicPeriod, components_of, symbolic_period
from relc.compiler.symbolic.elimination import Elimination, Rows, orders
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.periods import PathPeriod, SymbolicPeriod
from relc.compiler.values import MAX_DERIVATIVE
from relc.dsl.evaluation import Evaluator
from relc.dsl.model import Transition
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number

MAX_STEPS = 2000
ROOTS_TRIED = 10
MOST_STATES_TO_COMPARE = 30
_TARGET = "the target"  # no state has a space in its name
Periods = dict[str, SymbolicPeriod]


class Reward(NamedTuple):
    """What a long-run measure adds up: time in states, each with a weight, and transitions made."""

    states: dict[str, Formula]
    moves: frozenset[Transition]


class SymbolicMeasures(Evaluator[Formula]):
    def __init__(self, kernel: SymbolicKernel, atoms: bool) -> None:
        self.kernel, self.algebra, self.model, self._atoms = kernel, kernel.algebra, kernel.structure.model, atoms
        self.known: dict[Expr, Formula] = {}
        self.stems: dict[Formula, str] = {}  # "N" or "D", for the numerators and denominators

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
        match node:
            case Call("mean_time_to", (condition,)):
                return self._first_passage(states_where(self.model, condition))
            case Call("fraction" | "frequency" | "entries"):
                return self._long_run(self.reward(node))
            case Call("mean", _):
                return self.kernel.laws[node.subject].moment(1, ZERO)
            case Call("laplace", (_, *given)):
                x, order, *_ = *map(self.evaluate, given), ZERO
                law = self.kernel.laws[node.subject]
                if law.elementary and order.is_Integer and 0 <= order <= MAX_DERIVATIVE:
                    return (-1) ** order * law.moment(int(order), x)
                return sympy.Function("laplace")(law.clock, *map(self.evaluate, given))
            case Call(function):
                raise NoClosedForm(f"`{function}` depends on time, and only its Laplace transform has a closed form")
            case Kernel() if self._atoms and not node.any_via and node.path[0] in self.listed:
                own = self.kernel.law(node.path[0])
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

    def periods(self, stop: Collection[str] = ()) -> Periods:
        """Of the regenerative states that can be reached, in the order declared."""
        found: Periods = {}
        pending = [self.model.initial]
        while pending:
            if (start := pending.pop()) not in found and start not in stop:
                found[start] = symbolic_period(self.kernel, start, stop, self._atoms)
                pending += found[start].endings
        return {state: found[state] for state in self.model.states if state in found}

    @cached_property
    def whole(self) -> Periods:
        return self.periods()

    @cached_property
    def listed(self) -> Periods:
        """The periods of the kernel's tables: those with at most one clock a state."""
        with suppress(NoClosedForm):
            return self.whole
        found: Periods = {}
        for start in self.kernel.structure.regenerative:
            with suppress(NoClosedForm):
                found[start] = symbolic_period(self.kernel, start, (), self._atoms)
        return found

    def reward(self, call: Call) -> Reward:
        if call.function == "frequency":
            counted = [move for move in self.model.transitions if call.subject in move.events]
            idle: dict[str, Formula] = {}
            for move in counted:
                if move not in self.kernel.structure.moves[move.source]:
                    idle[move.source] = idle.get(move.source, ZERO) + self.kernel.weights[move]
            return Reward(idle, frozenset(counted))
        inside = dict.fromkeys(states_where(self.model, call.arguments[0]), ONE)
        if call.function == "fraction":
            return Reward(inside, frozenset())
        return Reward({}, frozenset(m for m in self.model.transitions if m.target in inside and m.source not in inside))

    def _row(self, period: SymbolicPeriod, renamed: dict[str, str]) -> dict[str, Formula]:
        groups: dict[str, list[Transition]] = {}
        for target, moves in period.endings.items():
            groups.setdefault(renamed.get(target, target), []).extend(moves)
        if len(groups) == 1:
            return dict.fromkeys(groups, ONE)
        # The chance of a self-loop is never used: the pivot is the sum of the other exits.
        row = {target: ZERO if target == period.start else period.count(moves) for target, moves in groups.items()}
        if period.start not in row and len(set(row.values())) == len(row) > 1:
            self.algebra.row_sums[frozenset(row.values())] = None
        return row

    def _ratio(self, top: Formula, bottom: Formula) -> Formula:
        if top == 0 or top == bottom:
            return top / bottom
        top, bottom = self.algebra.name(top), self.algebra.name(bottom)
        for part, stem in ((top, "N"), (bottom, "D")):
            if part.is_Symbol and part.name.startswith("#"):
                self.stems.setdefault(part, stem)
        return top / bottom

    def _first_passage(self, targets: Collection[str]) -> Formula:
        periods = self.periods(targets)
        if not periods:
            return ZERO
        if _closed_classes(periods):
            return sympy.oo
        rows = {state: self._row(period, dict.fromkeys(targets, _TARGET)) for state, period in periods.items()}
        times = {state: period.time(period.states) for state, period in periods.items()}
        chain = self._shortest(rows, [self.model.initial], lambda chain: [chain.reward(times), chain.chance(_TARGET)])
        return self._ratio(chain.reward(times), chain.chance(_TARGET))

    def _long_run(self, reward: Reward) -> Formula:
        terms = []
        for chance, members, cycle in self._fates:
            if cycle is None:
                terms.append(chance * reward.states.get(members[0], ZERO))
                continue
            chain, length = cycle
            earned = chain.reward({state: self._earned(self.whole[state], reward) for state in members})
            terms.append(chance * self._ratio(earned, length))
        return sympy.Add(*terms)

    def _earned(self, period: SymbolicPeriod, reward: Reward) -> Formula:
        terms = [
            self.algebra.name(weight) * period.time([state for state, each in reward.states.items() if each == weight])
            for weight in dict.fromkeys(reward.states.values())
        ]
        return self.algebra.total([*terms, period.count(reward.moves) if reward.moves else ZERO])

    @cached_property
    def _fates(self) -> list[tuple[Formula, list[str], tuple[Elimination, Formula] | None]]:
        """Each closed class: the chance of ending in it, its states, and its cycle unless it is absorbing."""
        classes = _closed_classes(self.whole)
        chances = [ONE]
        if len(classes) > 1:
            renamed = {state: members[0] for members in classes for state in members}
            rows = {state: self._row(period, renamed) for state, period in self.whole.items() if state not in renamed}
            chain = Elimination(self.algebra, {"": {self.model.initial: ONE}} | rows, "")
            chances = [chain.chance(members[0]) for members in classes]
        return [(chance, members, self._cycle(members)) for chance, members in zip(chances, classes, strict=True)]

    def _cycle(self, members: list[str]) -> tuple[Elimination, Formula] | None:
        """The elimination towards the root that gives the shortest cycle length, and that length."""
        if not self.whole[members[0]].endings:
            return None
        rows = {state: self._row(self.whole[state], {}) for state in members}
        times = {state: self.whole[state].time(self.whole[state].states) for state in members}
        roots = members if len(members) <= ROOTS_TRIED else members[:1]
        chain = self._shortest(rows, roots, lambda chain: [chain.reward(times)])
        return chain, chain.reward(times)

    def _shortest(self, rows: Rows, roots: list[str], results: Callable[[Elimination], list[Formula]]) -> Elimination:
        def length(chain: Elimination) -> int:
            formulas = results(chain)
            definitions, replaced = self.algebra.inlined(formulas, ())
            written = [*(formula.xreplace(replaced) for formula in formulas), *definitions.values()]
            return sum(size(formula) + len(formula.atoms(sympy.Pow)) for formula in written)  # a division counts too

        if len(rows) > MOST_STATES_TO_COMPARE:
            return Elimination(self.algebra, rows, roots[0])
        chains = (Elimination(self.algebra, rows, root, order) for root in roots for order in orders(rows, root))
        return min(chains, key=length)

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
                    table[density] = self.density(period, Reward({}, frozenset(moves)))
                    if period.is_solved:
                        with suppress(NoClosedForm):
                            table[node] = period.solved(moves)
                    continue
                table[density] = kernel.density(node.path[:-1], moves)
                for kind in "pm":
                    table[Kernel(kind, node.path)] = kernel.value(Kernel(kind, node.path))
                kernel.atom("p", node.path)  # so that the first of equal ones, in this order, stands for them
        return table

    def density(self, period: SymbolicPeriod, reward: Reward) -> Formula:
        """The rate at which a reward is earned at time t, with no regeneration since the start."""
        running, ending = [], []
        for state in period.states:
            rate, prob = self.kernel.split(move for move in self.kernel.moves[state] if move in reward.moves)
            running.append((rate + reward.states.get(state, ZERO)) * period.occupancy(state))
            ending.append(prob * period.occupancy(state))
        runs_out = all(move.clock for moves in period.endings.values() for move in moves)
        if runs_out and all(reward.states.get(state) == 1 for state in period.states) and not reward.moves:
            running = [ONE]
        return self.kernel.in_time(period.start, sympy.Add(*running), sympy.Add(*ending))


def _closed_classes(periods: Periods) -> list[list[str]]:
    blocks = components_of({state: period.endings for state, period in periods.items()})
    return [block for block in blocks if all(set(periods[state].endings) <= set(block) for state in block)]
