"""Periods whose via-states form cycles."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cached_property

import networkx as nx
import sympy

from relc.compiler.elimination.states import Elimination
from relc.compiler.symbolic.periods import DELICATE, SymbolicPeriod
from relc.compiler.symbolic.terms import CONV, ONE, ZERO, Formula, NeedsLaws, NoClosedForm
from relc.dsl.diagnostics import listing
from relc.dsl.model import Transition
from relc.dsl.syntax import Kernel

MAX_TERMS = 200  # in one period; each two-state cycle on the way doubles them

Occupancy = dict[tuple[Formula, ...], Formula]  # a sum of weight × (exp(-x₁t) © exp(-x₂t) © ...), by its rates


class CyclicPeriod(SymbolicPeriod):
    """One whose via-states form cycles: by stages, by eigenvalues, or in the numbers p[i,j via *]."""

    @cached_property
    def _blocks(self) -> list[list[str]]:
        """The strongly connected components, each before those that it leads to."""
        place = self.states.index
        blocks = (sorted(block, key=place) for block in nx.strongly_connected_components(nx.DiGraph(self.inner)))
        return sorted(blocks, key=lambda block: place(block[0]))

    @property
    def has_eigenvalues(self) -> bool:
        return not self.period.is_race and all(len(block) <= 2 for block in self._blocks)

    @property
    def is_solved(self) -> bool:
        return self.has_eigenvalues or self._has_stages

    @property
    def _has_stages(self) -> bool:
        return bool(self.law and self.law.has_stages and not self.period.is_race and not self.power)

    @property
    def is_cut(self) -> bool:
        """A period that is cut short is not the one that p[i,j via *] describes."""
        return any(self.kernel.structure.kept[move] for moves in self.endings.values() for move in moves)

    @property
    def _uses_atoms(self) -> bool:
        return self.atoms and not self.is_cut and not (self.law and self.law.elementary and self.is_solved)

    def entries(self) -> Iterator[tuple[Kernel, list[Transition]]]:
        for target, moves in self.endings.items():
            yield Kernel("p", (self.start, target), any_via=True), moves

    def steps(self) -> Iterator[tuple[Kernel, list[Transition], bool]]:
        return ((node, moves, not self.is_cut) for node, moves in self.entries())

    def along(self, entry: Kernel, moves: Collection[Transition]) -> Formula:
        return self.algebra.total(map(self._flow, moves))

    def _atom(self, kind: str, target: str) -> Formula:
        return self.algebra.atom(Kernel(kind, (self.start, target), any_via=True))

    def occupancy(self, state: str) -> Formula:
        if not self.has_eigenvalues:
            return sympy.Function("occupancy")(sympy.Symbol(self.start), sympy.Symbol(state), self.algebra.time)
        terms = []
        for rates, weight in self._occupancies[state].items():
            decays = [sympy.exp(-x * self.algebra.time) for x in rates]
            terms.append(weight * (CONV(*decays) if decays[1:] else decays[0]))
        return sympy.Add(*terms)

    def _time(self, states: list[str]) -> Formula:
        if self._uses_atoms and states == self.states and not self.power:
            return self.algebra.total(self._atom("m", target) for target in self.endings)
        return self.algebra.total(self._part(state, None) for state in states)

    def count(self, moves: Collection[Transition]) -> Formula:
        whole = [target for target, group in self.endings.items() if self._uses_atoms and set(group) <= set(moves)]
        covered = {move for target in whole for move in self.endings[target]}
        rest = [move for state in self.states for move in self.kernel.moves[state] if move in moves]
        terms = [self._flow(move) for move in rest if move not in covered]
        return self.algebra.total([*terms, *(self._atom(self._kind, target) for target in whole)])

    def solved(self, moves: Collection[Transition]) -> Formula:
        """As `count`, in terms of the law."""
        return self.algebra.total(self.kernel.weights[m] * self._closed(m.source, bool(m.clock)) for m in moves)

    def _flow(self, move: Transition) -> Formula:
        return self.algebra.name(self.kernel.weights[move]) * self._part(move.source, move.clock)

    def _read_off(self, state: str, clock: str | None) -> Formula | None:
        """As `_part`, where one p[i,j via *] has transitions of that state and kind alone."""
        for target, moves in self.endings.items() if self._uses_atoms else ():
            if all(move.source == state and move.clock == clock for move in moves):
                return self._atom(self._kind, target) / self.algebra.name(self.kernel.split(moves)[bool(clock)])
        return None

    @cached_property
    def _balanced(self) -> dict[str, Formula]:
        """The mean time in each state, if it follows from where the clock ends: what enters a state also leaves it."""
        traps = [block for block in self._blocks if all(self._leak(state, block) == 0 for state in block)]
        root = traps[0][0] if traps else self.start
        others = [state for state in self.states if state != root]
        ends = {state: self._read_off(state, self.period.clock) for state in others}
        if traps[1:] or None in ends.values():
            return {}

        def times(arrivals: dict[str, Formula]) -> dict[str, Formula]:
            """Until the root is reached, were the clock never to end."""
            rows = {state: row for state, row in self._rates(ZERO).items() if state != root}
            return Elimination(self.algebra.numbers, rows).visits(arrivals) | {root: ZERO}

        total = self.algebra.total
        fed = times({state: self.kernel.link(root, state) for state in self.inner[root]}) | {root: ONE}
        started, cut = times({self.start: ONE}), times(ends)
        rest = total(started[state] for state in others) - total(cut[state] for state in others)
        at_root = self.algebra.name((self.time(self.states) - rest) / total(fed[state] for state in self.states))
        self.kernel.notes[DELICATE] = None
        return {state: self.algebra.name(at_root * fed[state] + started[state] - cut[state]) for state in self.states}

    def _part(self, state: str, clock: str | None) -> Formula:
        """The mean time in a state, or the chance of being there when a clock ends."""
        if (direct := self._read_off(state, clock)) is not None:
            return direct
        if self.period.is_race or (self.power and not self.is_solved):
            cycle = listing(sorted(self._blocks, key=len)[-1])
            what = "the time, after a race of clocks," if self.period.is_race else "a second moment of the time"
            raise NeedsLaws(f"it needs {what} within a cycle through the states {cycle}")
        if not self.is_solved:
            if not clock and self._balanced:
                return self._balanced[state]
            cycle = listing(next(block for block in self._blocks if len(block) > 2))
            raise NeedsLaws(
                f"it needs the time within a cycle through the states {cycle}, which"
                " has a closed form only for an exponential or Erlang law"
            )
        if self.law and not self.law.elementary:
            self.kernel.notes[DELICATE] = None
        return self._closed(state, bool(clock))

    def _closed(self, state: str, at_end: bool) -> Formula:
        assert self.law
        if self._has_stages:
            if at_end:
                return self.algebra.name(self.law.rate) * self._stages[-1][state]
            return self.algebra.total(times[state] for times in self._stages)
        return self.algebra.total(
            weight * self.algebra.name(self.kernel.convolved(self.law, each if at_end else (ZERO, *each)))
            for rates, weight in self._occupancies[state].items()
            for each in ([(*rates, x) for x in rates] if self.power else [rates])
        )

    def _leak(self, state: str, block: Collection[str]) -> Formula:
        kept = self.kernel.structure.kept
        return self.kernel.split(m for m in self.kernel.moves[state] if not (kept[m] and m.target in block))[0]

    def _rates(self, extra: Formula) -> dict[str, dict[str, Formula]]:
        """The rates among its states, and out of them with an extra one added."""
        rows = {}
        for state, targets in self.inner.items():
            rows[state] = {target: self.algebra.name(self.kernel.link(state, target)) for target in targets}
            rows[state][state] = ZERO
            if (leak := extra + self._leak(state, self.states)) != 0:
                rows[state]["the outside"] = self.algebra.name(leak)
        return rows

    @cached_property
    def _stages(self) -> list[dict[str, Formula]]:
        """The mean time in each state during each stage of an Erlang clock."""
        assert self.law
        chain = Elimination(self.algebra.numbers, self._rates(self.law.rate))
        stages, arrivals = [], {self.start: ONE}
        for _ in range(self.law.shape):
            stages.append(chain.visits(arrivals))
            arrivals = {state: self.algebra.name(self.law.rate) * stages[-1][state] for state in self.states}
        return stages

    @cached_property
    def _occupancies(self) -> dict[str, Occupancy]:
        arriving: dict[str, Occupancy] = {state: defaultdict(lambda: ZERO) for state in self.states}
        found: dict[str, Occupancy] = {state: defaultdict(lambda: ZERO) for state in self.states}
        arriving[self.start][()] = ONE
        for block in self._blocks:
            for source, target, more, factor in self._within(block):
                for rates, weight in arriving[source].items():
                    found[target][*rates, *more] += weight * factor
            for state in block:
                for target in (target for target in self.inner[state] if target not in block):
                    for rates, weight in found[state].items():
                        arriving[target][rates] += weight * self.kernel.link(state, target)
            if sum(map(len, found.values())) > MAX_TERMS:
                raise NoClosedForm(f"the cycles that follow state `{self.start}` take more than {MAX_TERMS} terms")
        return found

    def _within(self, block: list[str]) -> Iterator[tuple[str, str, tuple[Formula, ...], Formula]]:
        """The terms of exp(Qt) for one state, or for two through their eigenvalues."""
        exits, link = self.kernel.exit_rates, self.kernel.link
        first, second = block[0], block[-1]
        if first == second:
            yield first, first, (exits[first],), ONE
            return
        there, back = link(first, second), link(second, first)
        slow = self._leak(first, block)
        fast = self.algebra.rate(slow + there + back)
        if slow != self._leak(second, block):
            root = self.algebra.name(sympy.sqrt((exits[first] - exits[second]) ** 2 + 4 * there * back))
            slow, fast = (self.algebra.name((exits[first] + exits[second] + sign * root) / 2) for sign in (-1, 1))
            self.kernel.eigenvalues |= dict.fromkeys(x for x in (slow, fast) if x in self.algebra.shared)
        for source, other in ((first, second), (second, first)):
            yield source, source, (fast,), ONE
            yield source, source, (slow, fast), exits[other] - slow
            yield source, other, (slow, fast), link(source, other)
