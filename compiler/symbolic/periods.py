"""From a fresh start to the next regeneration: the time spent in each state, and the chance of each transition."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from functools import cached_property

import sympy

from relc.compiler.regeneration import MAX_KERNEL_PATHS
from relc.compiler.symbolic.algebra import ONE, ZERO, Formula, NoClosedForm
from relc.compiler.symbolic.kernel import Route, SymbolicKernel
from relc.dsl.model import Transition
from relc.dsl.syntax import Kernel

DELICATE = "Some formulas subtract values of the kernel, and lose digits where the rates in them are tiny."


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
