"""From a fresh start to the next regeneration: the time spent in each state, and the chance of each transition."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

import sympy

from relc.compiler.elimination.embedded_chain import Earnings
from relc.compiler.graphs.kernel import MAX_KERNEL_PATHS, Period, Route
from relc.compiler.symbolic.kernel import STAY, SymbolicKernel
from relc.compiler.symbolic.laws import SymbolicLaw
from relc.compiler.symbolic.races import Way
from relc.compiler.symbolic.terms import LAPLACE, ONE, SF, ZERO, Formula, NoClosedForm, is_spellable
from relc.dsl.model import Transition
from relc.dsl.syntax import Kernel

DELICATE = "Some formulas subtract values of the kernel, and lose digits where the rates in them are tiny."


class SymbolicPeriod(ABC):
    """The Outcome of a period, in formulas. Unless `atoms`, they have no p, m or mu.

    With `power` 1, all that it earns is multiplied by the time since it began.
    """

    def __init__(self, kernel: SymbolicKernel, period: Period, atoms: bool, power: int = 0) -> None:
        self.power, self._kind = power, "m" if power else "p"
        self.kernel, self.algebra, self.period, self.atoms = kernel, kernel.algebra, period, atoms
        self.start, self.states, self.inner = period.start, list(period.states), period.successors
        self.law = kernel.law(self.start)
        self.endings: dict[str, list[Transition]] = {}  # by target
        for _, move in period.endings:
            self.endings.setdefault(move.target, []).append(move)

    @cached_property
    def _spans(self) -> dict[str, list[str]]:
        """The clocks that always run to their end within the period, each with the states in which it runs."""
        running = self.period.running
        steps = [(k, move, running[j]) for k, j, move in self.period.links]
        steps += [(k, move, ()) for k, move in self.period.endings]
        dropped = {clock for k, move, after in steps for clock in running[k] if clock not in (move.clock, *after)}
        whole = (clock for clock in self.period.clocks if clock not in dropped)
        return {clock: [state for k, state in enumerate(self.states) if clock in running[k]] for clock in whole}

    def row(self, groups: Mapping[str, Sequence[Transition]]) -> dict[str, Formula]:
        if len(groups) == 1:
            return dict.fromkeys(groups, ONE)
        row = {target: ZERO if target == self.start else self.count(moves) for target, moves in groups.items()}
        if self.start not in row and len(set(row.values())) == len(row) > 1:
            self.algebra.row_sums[frozenset(row.values())] = None
        return row

    def earned(self, earnings: Earnings) -> Formula:
        rates = self._rates_of_gain(earnings)
        terms = [
            self.algebra.name(rate) * self.time([state for state in rates if rates[state] == rate])
            for rate in dict.fromkeys(rates.values())
            if rate != 0
        ]
        for times in range(max(earnings.moves.values(), default=0)):  # a transition may count an event twice
            terms.append(self.count({move for move, count in earnings.moves.items() if count > times}))
        return self.algebra.total(terms)

    def density(self, earnings: Earnings) -> Formula:
        """The rate of earning at time t, with no regeneration since the start."""
        kernel, rates, ways = self.kernel, self._rates_of_gain(earnings), {}
        for state in self.states:
            way = kernel.way(move for move in kernel.moves[state] for _ in range(earnings.moves.get(move, 0)))
            ways[state] = {**way, None: way.get(None, ZERO) + rates[state]}
        for clock, spanned in self._spans.items():
            if rates == {state: int(state in spanned) for state in self.states} and not earnings.moves:
                return SF(kernel.laws[clock].clock, self.algebra.time)
        if self.period.is_race:
            terms = (
                (state, term) for state in ways for term in kernel.leg(state, ways[state]).terms(self.algebra.time)
            )
            return sympy.Add(*(self.occupancy(state) * term for state, term in terms))
        running, ending = (
            sympy.Add(*(way.get(law, ZERO) * self.occupancy(state) for state, way in ways.items()))
            for law in (None, self.law)
        )
        return kernel.in_time(self.start, running, ending)

    def _rates_of_gain(self, earnings: Earnings) -> dict[str, Formula]:
        """For a unit of time in each state. An idle self-loop earns at its rate."""
        rates = {state: ONE if state in earnings.states else ZERO for state in self.states}
        for move, count in earnings.moves.items():
            if move.source in rates and move not in self.kernel.moves[move.source]:
                rates[move.source] += count * self.kernel.weights[move]
        return rates

    def time(self, states: Collection[str]) -> Formula:
        """The mean time spent in some states. One that is never left is followed for a unit of time."""
        chosen = [state for state in self.states if state in states]
        for clock, spanned in self._spans.items():
            if chosen == spanned:
                return self.algebra.name(self.kernel.laws[clock].moment(1 + self.power, ZERO) / (1 + self.power))
        if chosen == self.states and not self.endings:
            return ONE
        return self._time(chosen) if chosen else ZERO

    def steps(self) -> Iterator[tuple[Kernel, list[Transition], bool]]:
        """The entries with transitions that end the period, those transitions, and whether the two are the same."""
        for node, moves in self.entries():
            if ending := [move for move in moves if move in self.endings.get(node.path[-1], ())]:
                yield node, ending, ending == moves

    @abstractmethod
    def along(self, entry: Kernel, moves: Collection[Transition]) -> Formula:
        """The chance of an entry's path, with one of these transitions as its last step, in terms of the laws."""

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

    @property
    def routes(self) -> list[Route]:
        if self.period.routes is None:
            raise NoClosedForm(f"there are more than {MAX_KERNEL_PATHS:,} paths from state `{self.start}`")
        return self.period.routes

    def entries(self) -> Iterator[tuple[Kernel, list[Transition]]]:
        for route in self.routes:
            for target, moves in self.kernel.by_target(route[-1]).items():
                yield Kernel("p", (*route, target)), moves

    def along(self, entry: Kernel, moves: Collection[Transition]) -> Formula:
        return self.kernel.integral(entry.path[:-1], self.kernel.way(moves))

    def occupancy(self, state: str) -> Formula:
        return sympy.Add(*(self.kernel.occupancy(route) for route in self.routes if route[-1] == state))

    def _time(self, states: list[str]) -> Formula:
        is_whole_race = self.period.is_race and states == self.states and states[1:] and not self.power
        if is_whole_race and not self._is_elementary() and all(is_whole for *_, is_whole in self.steps()):
            return self.algebra.total(self.kernel.atom("m", node.path) for node, *_ in self.steps())
        return self.algebra.total(self._stay(route) for route in self.routes if route[-1] in states)

    def count(self, moves: Collection[Transition]) -> Formula:
        terms = []
        for route in self.routes:
            is_sure = len(route) == 1 and all(move in moves for move in self.kernel.moves[self.start])
            if is_sure and self.endings and not self.power:
                terms.append(ONE)
                continue
            for target, group in self.kernel.by_target(route[-1]).items():
                if chosen := [move for move in group if move in moves]:
                    terms.append(self._share(route, target, chosen))
        return self.algebra.total(terms)

    def _is_elementary(self) -> bool:
        return all(self._explicit(route, STAY, is_needed=False) is not None for route in self.routes)

    def _explicit(self, route: Route, way: Way, is_needed: bool = True) -> Formula | None:
        """In terms of the laws. Unless it `is_needed`, None where p, m and mu serve better."""
        kernel = self.kernel
        is_needed = is_needed or not self.atoms
        if not (is_needed or kernel.particular):
            return None
        value = kernel.integral(route, way, self.power)
        if self.period.is_race:
            is_delicate = len(route) > 1 and value.has(LAPLACE)
        else:
            is_delicate = len(route) > 1 and bool(self.law and not self.law.elementary)
        if not is_needed and (is_delicate or not is_spellable(value)):  # differences of g* would lose digits
            return None
        if is_delicate or (len(route) > 1 and value.has(sympy.gamma, sympy.pi)):
            kernel.notes[DELICATE] = None
        return self.algebra.name(value)

    def _share(self, route: Route, target: str, moves: list[Transition]) -> Formula:
        """The chance of a route and then one of some transitions, all to one target."""
        kernel = self.kernel
        way, whole_way = kernel.way(moves), kernel.way(kernel.by_target(route[-1])[target])
        if (explicit := self._explicit(route, way, is_needed=False)) is not None:
            return explicit
        whole = kernel.atom(self._kind, (*route, target))
        if way == whole_way:
            return whole
        if len(whole_way) == 1:
            return whole * self.algebra.name(sum(way.values()) / sum(whole_way.values()))
        return self.algebra.name(
            sum(w * (self._ends(route, law) if law else self._stay(route)) for law, w in way.items())
        )

    def _read_off(self, route: Route, law: SymbolicLaw | None) -> Formula | None:
        """As `_ends`, or `_stay` for no law, where one p has transitions of that kind alone."""
        for target, moves in self.kernel.by_target(route[-1]).items():
            if list(way := self.kernel.way(moves)) == [law]:
                return self.kernel.atom(self._kind, (*route, target)) / self.algebra.name(way[law])
        return None

    def _ends(self, route: Route, law: SymbolicLaw) -> Formula:
        """The chance that a clock ends at the end of a route."""
        kernel = self.kernel
        if len(route) > 1 or self.period.is_race:
            if (direct := self._read_off(route, law)) is not None:
                return direct
            for target, moves in kernel.by_target(route[-1]).items():
                if (way := kernel.way(moves)).keys() == {None, law}:
                    kernel.notes[DELICATE] = None
                    return (kernel.atom(self._kind, (*route, target)) - way[None] * self._stay(route)) / way[law]
        return self._explicit(route, {law: ONE})

    def _stay(self, route: Route) -> Formula:
        """The mean time at the end of a route."""
        kernel = self.kernel
        if (explicit := self._explicit(route, STAY, is_needed=False)) is not None:
            return explicit
        if len(route) == 1 and not self.power:
            return kernel.atom("mu", route)
        if (direct := self._read_off(route, None)) is not None:
            return direct
        if self.power:
            return self._explicit(route, STAY)
        # The time of leaving less that of entering. All rates out of the state before fire at the same mean time.
        leaving = sympy.Add(*(kernel.atom("m", (*route, target)) for target in kernel.by_target(route[-1])))
        before = kernel.by_target(route[-2])
        link = kernel.way(move for move in before[route[-1]] if kernel.structure.kept[move])
        for target in sorted(before, key=lambda target: target != route[-1]):
            if (way := kernel.way(before[target])) == link or (len(way) == 1 and way.keys() == link.keys()):
                entering = kernel.atom("m", (*route[:-1], target)) * sum(link.values()) / sum(way.values())
                if self.period.is_race:
                    kernel.notes[DELICATE] = None
                return self.algebra.name(leaving - entering)
        return self._explicit(route, STAY)
