"""Eliminating a chain's states in formulas, with no subtraction: a pivot is the sum of the other exits."""

from collections.abc import Iterable, Mapping

from relc.compiler.ordering import elimination_order
from relc.compiler.symbolic.algebra import ONE, ZERO, Algebra, Formula, NoClosedForm

MAX_PRODUCTS = 10_000
Rows = Mapping[str, Mapping[str, Formula]]


def orders(chain: Rows, root: str) -> list[tuple[str, ...]]:
    """Those worth trying: the usual one, with its ties broken either way, and the farthest states first."""
    nearest = [root]
    for state in nearest:
        nearest += [target for target in chain[state] if target in chain and target not in nearest]
    usual = (tuple(elimination_order(rows, [root])) for rows in (chain, dict(reversed(list(chain.items())))))
    return list(dict.fromkeys([*usual, tuple(nearest[:0:-1])]))


class Elimination:
    """Removes every state but the root. A target with no row of its own is an exit.

    A row without a self-loop is taken to sum to 1; a row of rates must have one, of any weight.
    """

    def __init__(self, algebra: Algebra, chain: Rows, root: str, order: Iterable[str] = ()) -> None:
        self._algebra, self._root = algebra, root
        self._steps: list[tuple[str, dict[str, Formula]]] = []  # a state, and its visits for each one to a source
        rows = {state: {target: [weight] for target, weight in row.items()} for state, row in chain.items()}
        products = 0
        for state in order or elimination_order(chain, [root]):
            row = rows.pop(state)
            looped = row.pop(state, None) is not None
            exits = {target: algebra.total(terms) for target, terms in row.items()}
            pivot = algebra.total(exits.values()) if looped else ONE
            onward = {target: weight / pivot if len(exits) > 1 else ONE for target, weight in exits.items()}
            visits = {}
            for source, other in rows.items():
                if state in other:
                    terms = other.pop(state)
                    weight = algebra.total(terms) if other else ONE
                    visits[source] = weight / pivot
                    for target, chance in onward.items():
                        other.setdefault(target, []).append(weight * chance)
            self._steps.append((state, visits))
            products += len(visits) * len(onward)
            if products > MAX_PRODUCTS:
                raise NoClosedForm(f"its formula would have more than {MAX_PRODUCTS:,} terms")
        self._last = rows[root]

    def chance(self, target: str) -> Formula:
        """Of leaving by an exit before returning to the root."""
        return self._algebra.total(self._last.get(target, [])) if set(self._last) != {target} else ONE

    def reward(self, rewards: Mapping[str, Formula]) -> Formula:
        """The mean reward from the root until it returns or leaves, given that of each visit to a state."""
        terms = {state: [reward] for state, reward in rewards.items()}
        for state, visits in self._steps:
            if (reward := self._algebra.total(terms.get(state, []))) != 0:
                for source, count in visits.items():
                    terms.setdefault(source, []).append(count * reward)
        return self._algebra.total(terms.get(self._root, [ZERO]))

    def visits(self) -> dict[str, Formula]:
        """To each state, for one visit to the root."""
        counts = {self._root: ONE}
        for state, visits in reversed(self._steps):
            counts[state] = self._algebra.total(counts[source] * count for source, count in visits.items())
        return counts
