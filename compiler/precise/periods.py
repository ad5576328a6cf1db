"""What happens while clocks run, to many digits. Under Erlang laws every chance is a sum of exponentials."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from math import factorial
from operator import mul
from typing import Any, NamedTuple

import networkx as nx
from mpmath import mp

from relc.compiler.elimination.embedded_chain import Sojourn
from relc.compiler.elimination.periods import chain_of
from relc.compiler.elimination.states import Arithmetic, Elimination
from relc.compiler.graphs.kernel import Period
from relc.compiler.precise.exponential_sums import Big, ExponentialSum, occupancy, to_big
from relc.compiler.precise.laws import Part, PreciseLaw, density, expected_terms, survival
from relc.compiler.precise.races import integrated_amounts
from relc.dsl.arithmetic import Real
from relc.dsl.model import Transition
from relc.runtime.errors import NumericError
from relc.runtime.periods.common_age import BY_RATE, SubordinatedChain, classes_in_order

_GUARD_BITS = 128
_MOST_BITS = 20_000
MANY_DIGITS = Arithmetic(mp.zero, mp.one, mp.inf, mp.fsum)


class Rates(NamedTuple):
    """A chain's rates: between its positions, and out of each."""

    links: tuple[tuple[tuple[int, int], Real], ...]
    exits: tuple[Real, ...]


class Rows(NamedTuple):
    """For each position in a chain: the chance that the clock ends there, and the mean time spent there."""

    ends: Sequence[Big]
    times: Sequence[Big]


def chain_rates(chain: Period, weights: Mapping[Transition, Real]) -> Rates:
    links: dict[tuple[int, int], Real] = {}
    exits: list[Real] = [Fraction(0)] * len(chain.states)
    for source, target, move in chain.links:
        if weights[move]:
            links[source, target] = links.get((source, target), 0) + weights[move]
    for source, move in chain.endings:
        if not move.clock:
            exits[source] += weights[move]
    return Rates(tuple(links.items()), tuple(exits))


def period_sojourn(
    period: Period, law_of: Callable[[str], PreciseLaw], weights: Mapping[Transition, Real], power: int = 0
) -> Sojourn[Big]:
    """With power 1, each chance and each instant is weighted by the time since the start."""
    rows: Sequence[Sequence[Big]]
    if period.is_race:
        running, links, exits = chain_of(period, weights.__getitem__)
        laws = tuple(map(law_of, period.clocks))
        rows = _race_rows(laws, tuple(running), tuple(links.items()), tuple(exits), power, mp.prec)
    else:
        rows = period_rows(law_of(period.clock) if period.clock else None, chain_rates(period, weights), power)
    ends: dict[str | None, Sequence[Big]] = dict(zip(period.clocks, rows, strict=False))
    return Sojourn(MANY_DIGITS, lambda move: to_big(weights[move]), period, rows[-1], ends)


def possible_part(kernel: nx.DiGraph, sojourn: Callable[[Period], Sojourn[Big]]) -> nx.DiGraph:
    """A kernel graph without what follows only if a clock wins a race that it always loses."""
    periods = {state: period for state, period in kernel.nodes(data="period") if period and period.is_race}
    graph = kernel.copy() if periods else kernel
    for state, period in periods.items():
        chances = sojourn(period).row({target: moves for _, target, moves in kernel.out_edges(state, data="moves")})
        graph.remove_edges_from((state, target) for target in chances if target != state and not chances[target])
    if periods:
        start = kernel.graph["initial"]
        graph.remove_nodes_from(set(kernel) - nx.descendants(graph, start) - {start})
    return graph


def race_chances(
    period: Period, laws: Mapping[str, PreciseLaw], weights: Mapping[Transition, Real]
) -> list[ExponentialSum]:
    """For mixtures of Erlang laws: each state's chance at time t, divided by the survivals of its clocks."""
    return _race_chances([laws[clock] for clock in period.clocks], chain_of(period, weights.__getitem__), mp.prec)


def _race_chances(laws: Sequence[PreciseLaw], chain: SubordinatedChain, bits: int) -> list[ExponentialSum]:
    chances = [ExponentialSum()] * len(chain.exits)
    inflows: dict[int, ExponentialSum] = defaultdict(ExponentialSum)
    for states in classes_in_order(chain):
        moves = [(*link, weight) for link, weight in chain.links.items() if link[0] in states]
        for entry in (state for state in states if state in inflows or state == 0):
            place = {state: k for k, state in enumerate(sorted(states, key=entry.__ne__))}
            links, exits = {}, [chain.exits[state] for state in place]
            for source, target, clock, rate in moves:
                if target in place and rate:
                    links[place[source], place[target]] = rate
                elif clock == BY_RATE:
                    exits[place[source]] += rate
            for state, chance in zip(place, occupancy(links, exits, bits), strict=True):
                chances[state] += inflows[entry].convolve(chance) if entry else chance
        for source, target, clock, weight in moves:
            if target not in states:
                gone = set(chain.running[source]).difference(chain.running[target])
                inflows[target] += _flow(chances[source], laws, gone, clock).scaled(to_big(weight))
    return chances


def _flow(chance: ExponentialSum, laws: Sequence[PreciseLaw], clocks: Iterable[int], cause: int) -> ExponentialSum:
    return reduce(mul, ((density if clock == cause else survival)(laws[clock]) for clock in clocks), chance)


@lru_cache(maxsize=512)
def _race_rows(
    laws: tuple[PreciseLaw, ...], running: Any, links: Any, exits: Any, power: int, precision: int
) -> list[list[Big]]:
    chain = SubordinatedChain(running, dict(links), exits)
    if not all(part.stages for law in laws for _, part in law):
        return integrated_amounts(laws, chain, power)

    def terms() -> list[list[Big]]:
        states = list(zip(_race_chances(laws, chain, precision + _GUARD_BITS // 2), running, strict=True))
        flows = (
            _flow(chance, laws, clocks, cause).terms if cause in (*clocks, BY_RATE) else []
            for cause in (*range(len(laws)), BY_RATE)
            for chance, clocks in states
        )
        return [[c * factorial(n + power) / rate ** (n + power + 1) for c, n, rate in flow] for flow in flows]

    totals = _summed(terms, precision)
    return [totals[first : first + len(exits)] for first in range(0, len(totals), len(exits))]


def period_rows(law: PreciseLaw | None, rates: Rates, power: int = 0) -> Rows:
    """With power 1, each chance and each instant is weighted by the time since the start."""
    if law is None:
        rest = [mp.zero] * (len(rates.exits) - 1)
        stay = 1 / to_big(rates.exits[0]) ** (power + 1) if rates.exits[0] else mp.inf
        return Rows([mp.zero, *rest], [stay, *rest])
    weights = [to_big(weight) for weight, _ in law]
    parts = [_part_rows(part, rates, power, mp.prec) for _, part in law]
    return Rows(*([mp.fdot(weights, column) for column in zip(*row, strict=True)] for row in zip(*parts, strict=True)))


@lru_cache(maxsize=512)
def _part_rows(part: Part, rates: Rates, power: int, precision: int) -> Rows:
    if part.stages:
        return _by_stages(part, rates, power)
    if part.is_instant:
        nothing = [mp.zero] * len(rates.exits)
        return Rows([mp.mpf(1 - power), *nothing[1:]], nothing)

    def terms() -> list[list[Big]]:
        chances = occupancy(dict(rates.links), rates.exits, precision + _GUARD_BITS // 2)
        weighted = [ExponentialSum.term(1, power) * chance for chance in chances]
        integrals = [function.convolve(ExponentialSum.term()) for function in weighted]
        return [expected_terms(part, function) for function in weighted + integrals]

    totals = _summed(terms, precision)
    return Rows(totals[: len(rates.exits)], totals[len(rates.exits) :])


def _summed(terms: Callable[[], list[list[Big]]], precision: int) -> list[Big]:
    """Some sums that are not negative. Nearly equal rates make their terms cancel; the remedy is more digits."""
    guard = _GUARD_BITS
    while guard < _MOST_BITS:
        with mp.workprec(precision + guard):
            sums = [(mp.fsum(each).real, mp.fsum(each, absolute=True)) for each in terms()]
            if all(size <= mp.ldexp(total, guard - 10) for total, size in sums):
                return [total for total, _ in sums]
        guard *= 3
    raise NumericError("the rates along a path of via-states are too close to tell apart")


def _by_stages(part: Part, rates: Rates, power: int) -> Rows:
    rate, states = to_big(part.rate), [str(k) for k in range(len(rates.exits))]
    rows = {state: {state: mp.zero, "out": rate + to_big(out)} for state, out in zip(states, rates.exits, strict=True)}
    for (source, target), weight in rates.links:
        rows[states[source]][states[target]] = to_big(weight)
    stage = Elimination(MANY_DIGITS, rows)
    ends, aged_ends = {states[0]: mp.one}, dict.fromkeys(states, mp.zero)
    times = [mp.zero] * len(states)
    for _ in range(part.stages):
        spent = stage.visits(ends)
        ends = {state: rate * time for state, time in spent.items()}
        if power:
            spent = stage.visits({state: spent[state] + aged_ends[state] for state in states})
            aged_ends = {state: rate * time for state, time in spent.items()}
        times = [time + spent[state] for state, time in zip(states, times, strict=True)]
    return Rows([(aged_ends if power else ends)[state] for state in states], times)
