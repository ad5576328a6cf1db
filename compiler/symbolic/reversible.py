"""Reversible Markov chains, whose long-run shares are products of ratios of rates (Kelly 1979, chapter 1)."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache

import sympy

from relc.compiler.elimination.embedded_chain import Earnings
from relc.compiler.symbolic.kernel import SymbolicKernel
from relc.compiler.symbolic.terms import ONE, ZERO, Formula, size

_LONGEST_FACTORED = 12  # symbols of a rate; a longer one is not a product in disguise


def balance_weights(kernel: SymbolicKernel) -> dict[str, Formula] | None:
    """Each state's long-run share over that of the initial state, if each move balances its reverse."""
    algebra, moves = kernel.algebra, kernel.moves

    @cache
    def as_product(rate: Formula) -> Formula:
        rate = algebra.written_out(algebra.rate(rate))
        factors = sympy.Mul.make_args(sympy.factor_terms(rate.expand()) if size(rate) <= _LONGEST_FACTORED else rate)
        return sympy.Mul(*(algebra.name(factor) if factor.is_Add else factor for factor in factors))

    @cache
    def rates_from(state: str) -> dict[str, Formula]:
        groups = kernel.by_target(state).items()
        return {target: as_product(sympy.Add(*(kernel.weights[move] for move in each))) for target, each in groups}

    order = [kernel.structure.model.initial]
    weights = {order[0]: ONE}
    for state in order:
        if any(move.clock for move in moves[state]):
            return None
        for target, rate in rates_from(state).items():
            if state not in rates_from(target):
                return None
            weight = weights[state] * rate / rates_from(target)[state]
            if target not in weights:
                order.append(target)
            if weights.setdefault(target, weight) != weight:
                return None
    return weights


class ReversibleChain:
    """Its sums of weights come as products, wherever they factor. It marks its denominator "D" in `stems`."""

    def __init__(self, kernel: SymbolicKernel, weights: dict[str, Formula], stems: dict[Formula, str]) -> None:
        self._kernel, self._algebra, self._weights, self._stems = kernel, kernel.algebra, weights, stems
        # A plant that stops at a failure has a dead end for each. Those of one kind hang from all its working states.
        self._kinds = dict.fromkeys(weights, ONE)
        for state in list(weights)[1:]:
            if len(targets := list(kernel.by_target(state))) == 1:
                self._kinds[state] = weights[state] / weights[targets[0]]
        core = self._factored([weight for state, weight in weights.items() if self._kinds[state] == 1])
        choices = [(self._sum(weights.items(), scale), scale) for scale in (core, ONE)]
        self._whole, self._scale = min(choices, key=lambda choice: self._algebra.length([choice[0]]))

    def long_run(self, earnings: Earnings) -> Formula:
        weights = self._weights
        terms = [(state, weight) for state, weight in weights.items() if state in earnings.states]
        for move, count in earnings.moves.items():
            if move.source in weights:
                terms.append((move.source, count * weights[move.source] * self._kernel.weights[move]))
        earned = self._sum(terms, self._scale)
        if earned not in (ZERO, self._whole) and self._whole in self._algebra.shared:
            self._stems.setdefault(self._whole, "D")
        return earned / self._whole

    def _sum(self, terms: Iterable[tuple[str, Formula]], scale: Formula) -> Formula:
        """Of a term for each of some states, over a scale."""
        kinds = defaultdict(list)
        for state, term in terms:
            kinds[self._kinds[state]].append(term)
        apart = self._added([self._factored(kind) / scale for kind in kinds.values()])
        together = self._factored([term for kind in kinds.values() for term in kind]) / scale
        return min(apart, together, key=lambda formula: self._algebra.length([formula]))

    def _factored(self, terms: Sequence[Formula]) -> Formula:
        """A sum of products, collected by the powers of each symbol in turn. Equal sums get one name."""
        if len(terms) < 2:
            return terms[0] if terms else ZERO
        first = min(terms, key=lambda term: (_degree(term), term.sort_key()))
        powers = [(term / first).as_powers_dict() for term in terms]
        bases = {base for each in powers for base in each if not base.is_Number}
        if not bases:
            return sympy.Add(*terms)
        base, groups = min(bases, key=sympy.default_sort_key), defaultdict(list)
        for term, each in zip(terms, powers, strict=True):
            groups[each.get(base, 0)].append(term / first)
        return first * self._added([self._factored(group) for group in groups.values()])

    def _added(self, terms: Sequence[Formula]) -> Formula:
        """With the named sums that all its terms share drawn out."""
        shared = self._algebra.shared
        counts = Counter(factor for term in terms for factor in sympy.Mul.make_args(term) if factor in shared)
        common = sympy.Mul(*(factor for factor, count in counts.items() if count == len(terms)))
        total = sympy.Add(*(term / common for term in terms))
        return common * (self._algebra.name(total) if total.is_Add else total)


def _degree(term: Formula) -> int:
    return sum(
        abs(int(power)) for base, power in term.as_powers_dict().items() if not base.is_Number and power.is_Number
    )
