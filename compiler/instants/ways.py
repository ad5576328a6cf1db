"""Where moves that take no time lead, in any kind of number.

This is the elimination of vanishing states (Ajmone Marsan, Conte and Balbo 1984). A loop is removed by dividing by the
sum of the ways out of it, so nothing is subtracted (Grassmann, Taksar and Heyman 1985).
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache
from typing import Generic, NamedTuple, Protocol, TypeVar

from relc.dsl.diagnostics import RelcError, error
from relc.dsl.source import Span

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
S = TypeVar("S", bound=Hashable)
MAX_STEPS = 2_000_000  # products of two chances, which take some seconds


class Chances(Protocol[T]):
    def sum(self, terms: Sequence[T]) -> T: ...

    def product(self, first: T, second: T) -> T: ...

    def quotient(self, top: T, bottom: T) -> T: ...


class Way(NamedTuple, Generic[S]):
    target: S
    restarts: frozenset[str]
    events: tuple[str, ...]  # sorted


class Departure(NamedTuple, Generic[S, T]):
    """From a state that is left at once."""

    ways: dict[Way[S], T]  # with their chances
    looped: dict[str, T]  # the mean counts of the events in loops, which the ways leave out


def never_ends(span: Span, where: str = "") -> RelcError:
    message = f"moves that take no time go on for ever{where}, or all have the prob 0"
    return error(message, span, "give them a way to a state in which time passes")


class InstantElimination(Generic[S, T]):
    """`rows` has the moves of each state that is left at once, with weights in proportion to their chances."""

    def __init__(
        self, chances: Chances[T], rows: Mapping[S, Sequence[tuple[Way[S], T]]], span_of: Callable[[S], Span]
    ) -> None:
        self._chances, self._span_of, self._steps = chances, span_of, 0
        self.pivots: dict[S, T] = {}  # the weight of leaving each state for good; the moves end if none is 0
        self.departures: dict[S, Departure[S, T]] = {}
        self._rank: dict[S, int] = {}
        for state in _successors_first(rows):
            self.departures[state] = self._without_loops(state, self._followed(state, rows[state], {}))
            self._rank[state] = len(self._rank)
        for state, (ways, looped) in reversed(self.departures.items()):
            self.departures[state] = self._followed(state, ways.items(), looped)

    def _followed(self, state: S, ways: Iterable[tuple[Way[S], T]], counts: Mapping[str, T]) -> Departure[S, T]:
        """Through the states that have their departures. Those lead only to later ones, so each is passed once."""
        chances, rank, row = self._chances, self._rank, _grouped(ways)
        looped = _grouped(counts.items())
        while passed := [way for way in row if way.target in rank]:
            first = min(passed, key=lambda way: rank[way.target])
            weight, onward = chances.sum(row.pop(first)), self.departures[first.target]
            self._spend(len(onward.ways) + len(passed) // 10, state)
            for way, chance in onward.ways.items():
                joined = Way(way.target, first.restarts | way.restarts, tuple(sorted(first.events + way.events)))
                row[joined].append(chances.product(weight, chance))
            for event, count in onward.looped.items():
                looped[event].append(chances.product(weight, count))
        return Departure(self._summed(row), self._summed(looped))

    def _without_loops(self, state: S, row: Departure[S, T]) -> Departure[S, T]:
        chances = self._chances
        exits = {way: weight for way, weight in row.ways.items() if way.target != state}
        loops = {way: weight for way, weight in row.ways.items() if way.target == state}
        if not exits:
            raise never_ends(self._span_of(state))
        self.pivots[state] = pivot = chances.sum([*exits.values()])

        @cache
        def leaving(restarted: frozenset[str]) -> dict[Way[S], T]:
            """A loop that restarts a further clock must be told apart, until it has been taken once."""
            further = [(way.restarts, weight) for way, weight in loops.items() if not way.restarts <= restarted]
            ways = [(way._replace(restarts=way.restarts | restarted), weight) for way, weight in exits.items()]
            for restarts, weight in further:
                ways += [(way, chances.product(weight, x)) for way, x in leaving(restarted | restarts).items()]
            self._spend(len(ways), state)
            whole = chances.sum([pivot, *(weight for _, weight in further)])
            return {way: chances.quotient(weight, whole) for way, weight in self._summed(_grouped(ways)).items()}

        counts = _grouped([*row.looped.items(), *((event, x) for way, x in loops.items() for event in way.events)])
        return Departure(leaving(frozenset()), {e: chances.quotient(x, pivot) for e, x in self._summed(counts).items()})

    def _summed(self, groups: Mapping[K, list[T]]) -> dict[K, T]:
        return {key: self._chances.sum(terms) for key, terms in groups.items()}

    def _spend(self, steps: int, state: S) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            message = f"the moves that take no time branch and loop in more than {MAX_STEPS:,} ways"
            raise error(message, self._span_of(state), "let fewer of them follow one another")


def _grouped(pairs: Iterable[tuple[K, T]]) -> dict[K, list[T]]:
    groups = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return groups


def _successors_first(rows: Mapping[S, Sequence[tuple[Way[S], T]]]) -> Iterable[S]:
    import networkx as nx

    graph = nx.DiGraph({state: [way.target for way, _ in row if way.target in rows] for state, row in rows.items()})
    return nx.dfs_postorder_nodes(graph)
