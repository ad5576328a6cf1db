"""Eliminating a chain's states with no subtraction, in any kind of number: formulas, generated code or mpmath.

The method is that of Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for
Markov chains", Operations Research 33 (1985): a pivot is the sum of the other exits.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from relc.compiler.elimination.ordering import elimination_order

T = TypeVar("T")
Rows: TypeAlias = Mapping[str, Mapping[str, T]]


@dataclass(frozen=True)
class Arithmetic(Generic[T]):
    """A back end's kind of number."""

    zero: T
    one: T
    infinity: T
    sum: Callable[[Iterable[T]], T]
    product: Callable[[T, T], T] = operator.mul
    quotient: Callable[[T, T], T] = operator.truediv
    named: Callable[[T, str], T] = lambda value, name: value  # suggests what to call a result
    check_size: Callable[[int], None] = lambda products: None  # may refuse an elimination of so many products

    def dot(self, weights: Mapping[str, T], amounts: Mapping[str, T]) -> T:
        """States with the same amount share one multiplication."""
        groups = defaultdict(list)
        for state, amount in amounts.items():
            if state in weights:
                groups[amount].append(weights[state])
        return self.sum([self.product(self.sum(group), amount) for amount, group in groups.items()])


class Elimination(Generic[T]):
    """Removes every state but the root, if there is one. A target with no row of its own is an exit.

    A row that lists its own state may have any sum, and that entry is not read. Any other row must sum to 1.
    """

    def __init__(self, numbers: Arithmetic[T], chain: Rows[T], root: str = "", order: Iterable[str] = ()) -> None:
        self._numbers, self.root = numbers, root
        self.pivots: dict[str, T] = {}  # in the order of elimination
        self._exits: dict[str, dict[str, T]] = {}
        self._shares: dict[str, dict[str, T]] = {}  # a state's visits for each visit to one that remained
        rows = {state: {target: [weight] for target, weight in row.items()} for state, row in chain.items()}
        sources: dict[str, dict[str, None]] = defaultdict(dict)
        for state, targets in chain.items():
            for target in targets:
                sources[target][state] = None
        products = 0
        for state in order or elimination_order(chain, [root]):
            row = rows.pop(state)
            is_looped = row.pop(state, None) is not None
            exits = self._exits[state] = {to: self._total(terms, f"move_{state}_{to}") for to, terms in row.items()}
            pivot = self.pivots[state] = self._total(exits.values(), f"leave_{state}") if is_looped else numbers.one
            shares = self._shares[state] = {}
            for source in filter(rows.__contains__, sources[state]):
                other = rows[source]
                terms = other.pop(state)
                inflow = self._total(terms, f"move_{source}_{state}") if other else numbers.one
                share = shares[source] = numbers.named(numbers.quotient(inflow, pivot), f"share_{source}_{state}")
                for target, weight in exits.items():
                    terms = other.setdefault(target, [])
                    if target != source:  # a lone exit passes on all that comes in
                        terms.append(inflow if len(exits) == 1 else numbers.product(share, weight))
                        sources[target][source] = None
            numbers.check_size(products := products + len(shares) * len(exits))
        self._last = rows.get(root, {})

    def chance(self, target: str) -> T:
        """Of leaving by an exit before returning to the root."""
        return self._total(self._last.get(target, []), "escape") if set(self._last) != {target} else self._numbers.one

    def reward(self, rewards: Mapping[str, T]) -> T:
        """The mean reward from the root until it returns or leaves, given that of each visit to a state."""
        return self._handed_back(rewards)[self.root]

    def rewards_from(self, rewards: Mapping[str, T]) -> dict[str, T]:
        """The mean reward from each state until an exit, where there is no root."""
        numbers, own = self._numbers, self._handed_back(rewards)
        totals: dict[str, T] = {}
        for state, exits in reversed(self._exits.items()):
            whole = numbers.quotient(numbers.sum([own[state], numbers.dot(exits, totals)]), self.pivots[state])
            totals[state] = numbers.named(whole, f"from_{state}")
        return totals

    def _handed_back(self, rewards: Mapping[str, T]) -> dict[str, T]:
        """Each state's reward, with those of the states eliminated before it."""
        terms = defaultdict(list, {state: [reward] for state, reward in rewards.items()})
        own = {}
        for state, shares in self._shares.items():
            reward = own[state] = self._total(terms[state], f"gain_{state}")
            for source, share in shares.items():
                terms[source].append(self._numbers.product(share, reward))
        return own | {self.root: self._total(terms[self.root], f"gain_{self.root}")}

    def arrivals(self, start: Mapping[str, T]) -> dict[str, T]:
        """What reaches each exit from some starting weights, and each state from those eliminated before it."""
        numbers = self._numbers
        terms = defaultdict(list, {state: [weight] for state, weight in start.items()})
        for state, exits in self._exits.items():
            if state in terms:
                inflow = numbers.sum(terms[state])
                share = numbers.quotient(inflow, self.pivots[state])
                for target, weight in exits.items():
                    terms[target].append(inflow if len(exits) == 1 else numbers.product(share, weight))
        return {state: numbers.sum(parts) for state, parts in terms.items()}

    def visits(self, start: Mapping[str, T] | None = None) -> dict[str, T]:
        """To each state: for one visit to the root, or from some starting weights. With rates, the mean times."""
        numbers, arrived = self._numbers, self.arrivals(start or {})
        counts = {self.root: numbers.one} if self.root else {}
        for state, shares in reversed(self._shares.items()):
            first = [numbers.quotient(arrived[state], self.pivots[state])] if state in arrived else []
            counts[state] = self._total([*first, numbers.dot(counts, shares)], f"weight_{state}")
        return counts

    def _total(self, terms: Iterable[T], name: str) -> T:
        return self._numbers.named(self._numbers.sum(terms), name)
