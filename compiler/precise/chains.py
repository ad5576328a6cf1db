"""Markov chains to many digits: elimination, and what happens while one clock runs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from mpmath import mp

from relc.compiler.chains import Chain
from relc.compiler.ordering import elimination_order
from relc.compiler.precise.exponential_sums import Big, ExponentialSum, occupancy, to_big
from relc.compiler.precise.laws import Part, PreciseLaw, expected_terms
from relc.dsl.arithmetic import Real
from relc.dsl.model import Transition
from relc.runtime.errors import NumericError

_GUARD_BITS = 128
_MOST_BITS = 20_000


class Elimination:
    """Grassmann-Taksar-Heyman elimination of a chain with positive weights, and `leaks` out of it.

    One state of each closed class is left with no exit: these are the `roots`.
    """

    def __init__(self, weights: Mapping[str, Mapping[str, Big]], leaks: Mapping[str, Big]) -> None:
        rows = {state: {to: weight for to, weight in row.items() if to != state} for state, row in weights.items()}
        lost = defaultdict(int, leaks)
        sources: dict[str, dict[str, None]] = {state: {} for state in rows}
        for state, row in rows.items():
            for target in row:
                sources[target][state] = None
        self.roots: list[str] = []
        self._steps: list[tuple[str, Big, dict[str, Big], dict[str, Big]]] = []
        for state in list(elimination_order(rows)):
            pivot = mp.fsum([*rows[state].values(), lost[state]])
            if not pivot:
                self.roots.append(state)
                continue
            onward = {target: weight / pivot for target, weight in rows.pop(state).items()}
            inward = {source: rows[source].pop(state) for source in sources.pop(state) if source in rows}
            for source, weight in inward.items():
                if lost[state]:
                    lost[source] += weight * lost[state] / pivot
                for target, share in onward.items():
                    if target != source:
                        rows[source][target] = rows[source].get(target, 0) + weight * share
                        sources[target][source] = None
            self._steps.append((state, pivot, inward, onward))

    def arrivals(self, start: Mapping[str, Big]) -> dict[str, Big]:
        """For a root, the chance of ending in its class."""
        mass = defaultdict(int, start)
        for state, _, _, onward in self._steps:
            if mass[state]:
                for target, share in onward.items():
                    mass[target] += mass[state] * share
        return mass

    def visits(self, start: Mapping[str, Big]) -> dict[str, Big]:
        """The mean number of visits to each state, or the mean time if the weights are rates. There must be no root."""
        return self._substitute(self.arrivals(start), {})

    def stationary(self, root: str) -> dict[str, Big]:
        """Visits to each state for each visit to a root; 0 outside its class."""
        return self._substitute({}, dict.fromkeys(self.roots, mp.zero) | {root: mp.one})

    def _substitute(self, mass: Mapping[str, Big], found: dict[str, Big]) -> dict[str, Big]:
        for state, pivot, inward, _ in reversed(self._steps):
            inflow = mp.fdot((found[source], weight) for source, weight in inward.items())
            found[state] = (inflow + mass.get(state, 0)) / pivot
        return found


class Rates(NamedTuple):
    """A chain's rates: between its positions, and out of each."""

    links: tuple[tuple[tuple[int, int], Real], ...]
    exits: tuple[Real, ...]


class Rows(NamedTuple):
    """For each position in a chain: the chance that the clock ends there, and the mean time spent there."""

    ends: Sequence[Big]
    times: Sequence[Big]


def chain_rates(chain: Chain, weights: Mapping[Transition, Real]) -> Rates:
    links: dict[tuple[int, int], Real] = {}
    exits: list[Real] = [Fraction(0)] * len(chain.states)
    for source, target, move in chain.links:
        if weights[move]:
            links[source, target] = links.get((source, target), 0) + weights[move]
    for source, move in chain.endings:
        if not move.clock:
            exits[source] += weights[move]
    return Rates(tuple(links.items()), tuple(exits))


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
    if part == Part("uniform", 0, 0):
        nothing = [mp.zero] * len(rates.exits)
        return Rows([mp.mpf(1 - power), *nothing[1:]], nothing)
    guard = _GUARD_BITS
    while guard < _MOST_BITS:
        with mp.workprec(precision + guard):
            chances = occupancy(dict(rates.links), rates.exits, precision + _GUARD_BITS // 2)
            weighted = [ExponentialSum.term(1, power) * chance for chance in chances]
            integrals = [function.convolve(ExponentialSum.term()) for function in weighted]
            sums = [expected_terms(part, function) for function in weighted + integrals]
            totals = [mp.fsum(terms).real for terms in sums]
            # Nearly equal rates make the terms cancel; the remedy is more digits.
            pairs = zip(sums, totals, strict=True)
            if all(mp.fsum(terms, absolute=True) <= mp.ldexp(total, guard - 10) for terms, total in pairs):
                return Rows(totals[: len(weighted)], totals[len(weighted) :])
        guard *= 3
    raise NumericError("the rates along a path of via-states are too close to tell apart")


def _by_stages(part: Part, rates: Rates, power: int) -> Rows:
    rate, states = to_big(part.second), [str(k) for k in range(len(rates.exits))]
    rows: dict[str, dict[str, Big]] = {state: {} for state in states}
    for (source, target), weight in rates.links:
        rows[states[source]][states[target]] = to_big(weight)
    stage = Elimination(rows, {state: rate + to_big(out) for state, out in zip(states, rates.exits, strict=True)})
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
