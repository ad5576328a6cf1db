"""From a fresh start to the next regeneration: the time spent in each state, and the chance of each transition."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

import sympy

from relc.compiler.regeneration import MAX_KERNEL_PATHS
from relc.compiler.symbolic_algebra import CONV, ONE, ZERO, Formula, NoClosedForm
from relc.compiler.symbolic_elimination import Elimination
from relc.compiler.symbolic_kernel import Route, SymbolicKernel
from relc.dsl.diagnostics import RelcError, listing
from relc.dsl.model import Transition
from relc.dsl.syntax import Kernel

Occupancy = dict[tuple[Formula, ...], Formula]  # a sum of weight × (exp(-x₁t) © exp(-x₂t) © ...), by its rates
DELICATE = "Some formulas subtract values of a transform, and lose digits where the rates in them are tiny."


class SymbolicPeriod(ABC):
    """Cut short on entering a state in `stop`. Unless `atoms`, its formulas have no p, m or mu."""

    def __init__(self, kernel: SymbolicKernel, start: str, stop: Collection[str], atoms: bool) -> None:
        self.kernel, self.algebra, self.start, self.atoms = kernel, kernel.algebra, start, atoms
        self.law = kernel.law(start)
        self.inner: dict[str, list[str]] = {}
        self.endings: dict[str, list[Transition]] = {}  # by target
        self.states = [start]
        for state in self.states:
            links = [m for m in kernel.moves[state] if kernel.structure.kept[m] and m.target not in stop]
            self.inner[state] = list(dict.fromkeys(move.target for move in links))
            self.states += [target for target in self.inner[state] if target not in self.states]
            for move in kernel.moves[state]:
                if move not in links:
                    self.endings.setdefault(move.target, []).append(move)

    def time(self, states: Collection[str]) -> Formula:
        """The mean time spent in some states."""
        chosen = [state for state in self.states if state in states]
        runs_out = all(move.clock for moves in self.endings.values() for move in moves)
        if self.law and chosen == self.states and runs_out:
            return self.algebra.name(self.law.moment(1, ZERO))
        return self._time(chosen) if chosen else ZERO

    @abstractmethod
    def _time(self, states: list[str]) -> Formula: ...

    @abstractmethod
    def count(self, moves: Collection[Transition]) -> Formula:
        """The mean number of times that some transitions are made."""

    @abstractmethod
    def occupancy(self, state: str) -> Formula:
        """The chance of being in a state at time t, were the clock never to end."""

    @abstractmethod
    def entries(self) -> Iterator[tuple[Kernel, list[Transition]]]:
        """Each p[...] of the period, also into its via-states, with the transitions of its last step."""


class PathPeriod(SymbolicPeriod):
    """One with no cycle: a sum over its routes."""

    @cached_property
    def routes(self) -> list[Route]:
        routes: list[Route] = [(self.start,)]
        for route in routes:
            routes += [(*route, state) for state in self.inner[route[-1]]]
            if len(routes) > MAX_KERNEL_PATHS:
                raise NoClosedForm(f"there are more than {MAX_KERNEL_PATHS:,} paths from state `{self.start}`")
        return routes

    def entries(self) -> Iterator[tuple[Kernel, list[Transition]]]:
        for route in self.routes:
            for target, moves in self.kernel.by_target(route[-1]).items():
                yield Kernel("p", (*route, target)), moves

    def occupancy(self, state: str) -> Formula:
        return sympy.Add(*(self.kernel.occupancy(route) for route in self.routes if route[-1] == state))

    def _time(self, states: list[str]) -> Formula:
        return self.algebra.total(self._stay(route) for route in self.routes if route[-1] in states)

    def count(self, moves: Collection[Transition]) -> Formula:
        terms = []
        for route in self.routes:
            if all(move in moves for move in self.kernel.moves[route[-1]]) and len(route) == 1 and self.endings:
                terms.append(ONE)
                continue
            for target, group in self.kernel.by_target(route[-1]).items():
                if chosen := [move for move in group if move in moves]:
                    terms.append(self._share(route, target, chosen))
        return self.algebra.total(terms)

    def _is_explicit(self, route: Route) -> bool:
        """Along via-states, a law that is not elementary keeps p and m: differences of its g* would lose digits."""
        return not self.atoms or (self.kernel.particular and (not self.law or self.law.elementary or len(route) == 1))

    def _explicit(self, route: Route, running: Formula, ending: Formula) -> Formula:
        if self.law and not self.law.elementary and len(route) > 1:
            self.kernel.notes[DELICATE] = None
        return self.algebra.name(self.kernel.integral(route, running, ending))

    def _share(self, route: Route, target: str, moves: list[Transition]) -> Formula:
        """The chance of a route and then one of some transitions, all to one target."""
        kernel = self.kernel
        rate, prob = kernel.split(moves)
        if self._is_explicit(route):
            return self._explicit(route, rate, prob)
        whole = kernel.atom("p", (*route, target))
        all_rate, all_prob = kernel.split(kernel.by_target(route[-1])[target])
        if (rate, prob) == (all_rate, all_prob):
            return whole
        if all_rate == 0 or all_prob == 0:
            return whole * self.algebra.name((rate + prob) / (all_rate + all_prob))
        stay = self._stay(route)
        ends = self._explicit(route, ZERO, ONE) if len(route) == 1 else (whole - all_rate * stay) / all_prob
        return self.algebra.name(rate * stay + prob * ends)

    def _stay(self, route: Route) -> Formula:
        """The mean time at the end of a route."""
        kernel = self.kernel
        if self._is_explicit(route):
            return self._explicit(route, ONE, ZERO)
        if len(route) == 1:
            return kernel.atom("mu", route)
        groups = kernel.by_target(route[-1])
        for target, moves in groups.items():
            rate, prob = kernel.split(moves)
            if prob == 0:
                return kernel.atom("p", (*route, target)) / self.algebra.name(rate)
        # The time of leaving less that of entering. All rates out of the state before fire at the same mean time.
        leaving = sympy.Add(*(kernel.atom("m", (*route, target)) for target in groups))
        before = kernel.by_target(route[-2])
        for target in sorted(before, key=lambda target: target != route[-1]):
            rate, prob = kernel.split(before[target])
            if prob == 0:
                entering = kernel.atom("m", (*route[:-1], target)) * kernel.link(*route[-2:]) / rate
                return self.algebra.name(leaving - entering)
        return self._explicit(route, ONE, ZERO)


class CyclicPeriod(SymbolicPeriod):
    """One whose via-states form cycles: by stages, by eigenvalues, or in the numbers p[i,j via *]."""

    @cached_property
    def _blocks(self) -> list[list[str]]:
        return components_of(self.inner)

    @property
    def has_eigenvalues(self) -> bool:
        return all(len(block) <= 2 for block in self._blocks)

    @property
    def is_solved(self) -> bool:
        return self.has_eigenvalues or bool(self.law and self.law.has_stages)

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
        if self._uses_atoms and states == self.states:
            return self.algebra.total(self._atom("m", target) for target in self.endings)
        return self.algebra.total(self._part(state, at_end=False) for state in states)

    def count(self, moves: Collection[Transition]) -> Formula:
        whole = [target for target, group in self.endings.items() if self._uses_atoms and set(group) <= set(moves)]
        covered = {move for target in whole for move in self.endings[target]}
        rest = [move for state in self.states for move in self.kernel.moves[state] if move in moves]
        terms = [self._flow(move) for move in rest if move not in covered]
        return self.algebra.total([*terms, *(self._atom("p", target) for target in whole)])

    def solved(self, moves: Collection[Transition]) -> Formula:
        """As `count`, in terms of the law."""
        return self.algebra.total(self.kernel.weights[m] * self._closed(m.source, bool(m.clock)) for m in moves)

    def _flow(self, move: Transition) -> Formula:
        return self.algebra.name(self.kernel.weights[move]) * self._part(move.source, bool(move.clock))

    def _part(self, state: str, at_end: bool) -> Formula:
        """The mean time in a state, or the chance of being there when the clock ends."""
        for target, moves in self.endings.items() if self._uses_atoms else ():
            if all(move.source == state and bool(move.clock) == at_end for move in moves):
                return self._atom("p", target) / self.algebra.name(self.kernel.split(moves)[at_end])
        if not self.is_solved:
            raise NoClosedForm(
                f"it needs the time within a cycle through the states {listing(max(self._blocks, key=len))}, which"
                " has a closed form only for an exponential or Erlang law, with --particular"
            )
        if self.law and not self.law.elementary:
            self.kernel.notes[DELICATE] = None
        return self._closed(state, at_end)

    def _closed(self, state: str, at_end: bool) -> Formula:
        assert self.law
        if self.law.has_stages:
            if at_end:
                return self.algebra.name(self.law.rate) * self._stages[-1][state]
            return self.algebra.total(times[state] for times in self._stages)
        return self.algebra.total(
            weight * self.algebra.name(self.kernel.convolved(self.law, rates if at_end else (ZERO, *rates)))
            for rates, weight in self._occupancies[state].items()
        )

    def _leak(self, state: str, block: Collection[str]) -> Formula:
        kept = self.kernel.structure.kept
        return self.kernel.split(m for m in self.kernel.moves[state] if not (kept[m] and m.target in block))[0]

    @cached_property
    def _stages(self) -> list[dict[str, Formula]]:
        """The mean time in each state during each stage of an Erlang clock."""
        assert self.law
        name, rate = self.algebra.name, self.law.rate
        rows = {
            state: {target: name(self.kernel.link(state, target)) for target in targets}
            | {state: ZERO, "out of the stage": name(rate + self._leak(state, self.states))}
            for state, targets in self.inner.items()
        }
        stages, arrivals = [], {self.start: ONE}
        for _ in range(int(self.law.shape)):
            stages.append(Elimination(self.algebra, rows | {"": arrivals | {"": ZERO}}, "").visits())
            arrivals = {state: name(rate) * stages[-1][state] for state in self.states}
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
                if len(found[state]) > MAX_KERNEL_PATHS:
                    raise NoClosedForm(f"there are more than {MAX_KERNEL_PATHS:,} paths from state `{self.start}`")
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
        for source, other in ((first, second), (second, first)):
            yield source, source, (fast,), ONE
            yield source, source, (slow, fast), exits[other] - slow
            yield source, other, (slow, fast), link(source, other)


def symbolic_period(kernel: SymbolicKernel, start: str, stop: Collection[str], atoms: bool) -> SymbolicPeriod:
    try:
        cyclic = kernel.structure.period(start, stop).cyclic
    except RelcError as refusal:
        fix = "" if kernel.particular else "; with --particular, exponential clocks are written as rates"
        raise NoClosedForm(refusal.diagnostics[0].message + fix) from None
    return (CyclicPeriod if cyclic else PathPeriod)(kernel, start, stop, atoms)


def components_of(successors: Mapping[str, Collection[str]]) -> list[list[str]]:
    """The strongly connected components, each before those that it leads to."""
    position = {state: k for k, state in enumerate(successors)}
    reach = {}
    for start in successors:
        reach[start], pending = {start}, [start]
        while pending:
            new = [target for target in successors[pending.pop()] if target in position and target not in reach[start]]
            reach[start].update(new)
            pending += new
    blocks: dict[frozenset[str], list[str]] = {}
    for state in sorted(successors, key=lambda state: -len(reach[state])):
        blocks.setdefault(frozenset(reach[state]), []).append(state)
    return list(blocks.values())
