"""Answers questions on the kernel graph by the renewal-reward theorem, in any kind of number.

A back end supplies its Arithmetic, and each period's Outcome.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import compress
from typing import Generic, NamedTuple, Protocol, TypeAlias

import networkx as nx

from relc.compiler.elimination.states import Arithmetic, Elimination, Rows, T
from relc.compiler.graphs.kernel import STOP, Period, Step
from relc.compiler.graphs.regeneration import Structure, analyse
from relc.compiler.point.conditions import Conditions
from relc.compiler.questions import Accrued, Asked, Elapsed, Entries, Events, Question, Reached, Reward, TimeIn
from relc.dsl.model import State, Transition
from relc.dsl.syntax import Call, Expr, Name, Number

DISCOUNTED = "the discount"  # a state; none of a model has a space in its name

Gain: TypeAlias = Callable[[str], T]  # what the period from each regeneration point earns


class Earnings(NamedTuple):
    """A reward on explicit states: those that earn 1 for each unit of time, and what each transition earns."""

    states: Collection[str]
    moves: Mapping[Transition, int]


def earnings_of(reward: Reward, structure: Structure, conditions: Conditions) -> Earnings:
    moves = structure.kept  # all of them, the idle ones too
    match reward:
        case Elapsed():
            return Earnings(structure.kinds, {})
        case TimeIn(condition):
            return Earnings(conditions.states(condition), {})
        case Events(name):
            return Earnings((), Counter(move for move in moves for event in move.events if event == name))
        case Entries(condition) | Reached(condition):
            inside = conditions.states(condition)
            return Earnings((), {move: 1 for move in moves if move.target in inside and move.source not in inside})
    raise TypeError(reward)


def by_amount(question: Question, structure: Structure, conditions: Conditions) -> dict[Expr, Asked]:
    """An Accrued reward as a sum: each amount other than 0, times the time in the states that earn it."""
    reward = question.reward
    assert isinstance(reward, Accrued)
    names = [Name(state) for state in structure.model.states]
    return {
        amount: Asked(
            question._replace(reward=TimeIn(Call("states", (*compress(names, mask),)))), span=reward.rate.span
        )
        for amount, mask in conditions.amounts(reward.rate).items()
        if not isinstance(amount, Number) or amount.value
    }


@lru_cache(maxsize=8)
def discounted(structure: Structure, rate: Expr) -> Structure:
    """With a move at that rate from everywhere to the state DISCOUNTED. Totals until then are discounted totals."""
    model = structure.model
    span = rate.span or model.states[model.initial].span
    moves = (Transition(state, DISCOUNTED, None, rate, (), (), span) for state in model.states)
    states = {**model.states, DISCOUNTED: State(DISCOUNTED, "", (), None, (), span)}
    return analyse(replace(model, states=states, transitions=(*model.transitions, *moves)))


class Outcome(Protocol[T]):
    """What one period comes to. All its amounts may be multiplied by one factor."""

    def earned(self, earnings: Earnings) -> T: ...

    def row(self, groups: Mapping[str, Sequence[Transition]]) -> dict[str, T]:
        """The chance of each group of its endings, as a row for an Elimination."""


@dataclass(frozen=True)
class Sojourn(Generic[T]):
    """The Outcome of a period, from the mean time in each of its states and the chance that each clock ends there."""

    numbers: Arithmetic[T]
    weight: Callable[[Transition], T]
    period: Period
    times: Sequence[T]
    ends: Mapping[str | None, Sequence[T]]

    def flow(self, steps: Iterable[Step]) -> T:
        """The mean number of moves along some transitions."""
        amounts = (((self.ends[move.clock] if move.clock else self.times)[k], move) for k, move in steps)
        return self.numbers.sum([self.numbers.product(amount, self.weight(move)) for amount, move in amounts])

    def earned(self, earnings: Earnings) -> T:
        states, graph = self.period.states, self.period.structure.graph
        moves = ((k, move) for k, state in enumerate(states) for keys in graph[state].values() for move in keys)
        steps = [(k, move) for k, move in moves for _ in range(earnings.moves.get(move, 0))] if earnings.moves else []
        times = [time for state, time in zip(states, self.times, strict=True) if state in earnings.states]
        return self.numbers.named(self.numbers.sum([*times, self.flow(steps)]), f"earned_{self.period.start}")

    def row(self, groups: Mapping[str, Sequence[Transition]]) -> dict[str, T]:
        start, position = self.period.start, {state: k for k, state in enumerate(self.period.states)}
        return {start: self.numbers.zero} | {
            target: self.numbers.named(self.flow((position[m.source], m) for m in moves), f"move_{start}_{target}")
            for target, moves in groups.items()
            if target != start
        }


class EmbeddedChain(Generic[T]):
    """A back end may override `eliminate`, `per_cycle`, `ratio` and `absorption`, to shape its formulas."""

    def __init__(self, numbers: Arithmetic[T], kernel: nx.DiGraph, outcome: Callable[[Period], Outcome[T]]) -> None:
        self.numbers, self.kernel, self.start = numbers, kernel, kernel.graph["initial"]
        self.outcomes = {state: outcome(period) for state, period in kernel.nodes(data="period") if period}

    def gain(self, earnings: Earnings) -> Gain[T]:
        return lambda state: self.outcomes[state].earned(earnings)

    def time(self, state: str) -> T:
        """The mean length of the period from a regeneration point."""
        return self.outcomes[state].earned(Earnings(self.kernel.nodes[state]["period"].structure.kinds, {}))

    def long_run(self, gains: Sequence[Gain[T]]) -> list[T]:
        """Each gain for a unit of time: in each closed class, that of a cycle over the cycle's length."""
        parts: list[list[T]] = [[] for _ in gains]
        for chance, members, cycle in self._cycles:
            tables = [{state: gain(state) for state in members} for gain in (self.time, *gains)]
            length, *amounts = self.per_cycle(cycle, tables)
            for terms, amount in zip(parts, amounts, strict=True):
                terms.append(self.numbers.product(chance, self.ratio(amount, length)))
        return [terms[0] if len(terms) == 1 else self.numbers.sum(terms) for terms in parts]

    def time_to_stop(self) -> T:
        return self.numbers.infinity if self._classes else self.total(self.time)

    def total(self, gain: Gain[T]) -> T:
        """Until the process stops: the gain of one attempt from the start, over its chance of not coming back.

        The gain is not negative. It is infinite if a closed class, which never stops, has any.
        """
        if any(gain(state) != self.numbers.zero for members in self._classes for state in members):
            return self.numbers.infinity
        if self.start not in self.passing:
            return self.numbers.zero
        (amount,) = self.per_cycle(self.passage, [{state: gain(state) for state in self.passing}])
        return self.ratio(amount, self.passage.chance(STOP))

    def timed_total(self, earnings: Earnings, moments: Callable[[Period], Outcome[T]]) -> T:
        """As `total`, with each gain multiplied by the time at which it falls. `moments` does so within a period.

        That time is the time since its period began, plus the lengths of all earlier periods. So a period is credited
        with its own timed gain, and with its length times all that is gained after it.
        """
        numbers, gain = self.numbers, self.gain(earnings)
        later = Elimination(numbers, self._passing_rows).rewards_from({state: gain(state) for state in self.passing})

        def credit(state: str) -> T:
            if state not in later:
                return gain(state)
            own, lengths = self.timed_period(state, earnings, moments)
            return numbers.sum([own, numbers.dot(lengths, later)])

        return self.total(credit)

    def timed_period(
        self, state: str, earnings: Earnings, moments: Callable[[Period], Outcome[T]]
    ) -> tuple[T, dict[str, T]]:
        """Its timed gain, and the m_ij: its mean length on the way to each point that may still stop."""
        outcome, edges = moments(self.kernel.nodes[state]["period"]), self.kernel.out_edges(state, data="moves")
        ways = {target: Earnings((), dict.fromkeys(moves, 1)) for _, target, moves in edges if target in self.passing}
        return outcome.earned(earnings), {target: outcome.earned(way) for target, way in ways.items()}

    def chance_of_going_on(self) -> T:
        """Of never stopping."""
        closed = [state for members in self._classes for state in members]
        if not closed or self.start in closed:
            return self.numbers.one if closed else self.numbers.zero
        rows = self.rows(self.passing, dict.fromkeys(closed, closed[0]))
        return self.total(lambda state: rows.get(state, {}).get(closed[0], self.numbers.zero))

    @cached_property
    def passing(self) -> dict[str, None]:
        """The regeneration points outside the closed classes, in order."""
        closed = {state for members in self._classes for state in members}
        return {state: None for state in self.outcomes if state not in closed}

    @cached_property
    def passage(self) -> Elimination[T]:
        return self.eliminate(self._passing_rows, [self.start])

    @cached_property
    def _passing_rows(self) -> Rows[T]:
        return self.rows(self.passing, {state: STOP for members in self._classes for state in members})

    def rows(self, states: Iterable[str], merged: Mapping[str, str] | None = None) -> dict[str, dict[str, T]]:
        """The chances of going on from some regeneration points. `merged` renames the targets."""
        rows = {}
        for state in states:
            groups: dict[str, list[Transition]] = {}
            for _, target, moves in self.kernel.out_edges(state, data="moves"):
                groups.setdefault((merged or {}).get(target, target), []).extend(moves)
            rows[state] = self.outcomes[state].row(groups)
        return rows

    def eliminate(self, rows: Rows[T], roots: Sequence[str]) -> Elimination[T]:
        """Towards any one of the roots."""
        return Elimination(self.numbers, rows, roots[0])

    def per_cycle(self, chain: Elimination[T], gains: Sequence[Mapping[str, T]]) -> list[T]:
        return [chain.reward(gain) for gain in gains]

    def ratio(self, top: T, bottom: T) -> T:
        return self.numbers.quotient(top, self.numbers.named(bottom, "per_cycle"))

    def absorption(self, transient: Sequence[str], merged: Mapping[str, str]) -> list[T]:
        """The chance of ending in each closed class. `merged` gives each recurrent state the first of its class."""
        if len(self._classes) == 1:
            return [self.numbers.one]
        arrivals = Elimination(self.numbers, self.rows(transient, merged)).arrivals({self.start: self.numbers.one})
        return [arrivals[members[0]] for members in self._classes]

    @cached_property
    def _classes(self) -> list[list[str]]:
        """The closed classes, in the order declared."""
        place = {state: k for k, state in enumerate(self.kernel)}.__getitem__
        found = (sorted(members, key=place) for members in nx.attracting_components(self.kernel) if STOP not in members)
        return sorted(found, key=lambda members: place(members[0]))

    @cached_property
    def _cycles(self) -> list[tuple[T, list[str], Elimination[T]]]:
        """For each closed class: the chance of ending in it, its states, and their elimination."""
        merged = {state: members[0] for members in self._classes for state in members}
        chances = self.absorption([state for state in self.outcomes if state not in merged], merged)
        return [
            (chance, members, self.eliminate(self.rows(members), sorted(members, key=self.start.__ne__)))
            for chance, members in zip(chances, self._classes, strict=True)
        ]
