"""The kernel path by path: q(t), and the values of p, m and mu."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import combinations, pairwise

import sympy

from relc.compiler.graphs.kernel import Route
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.laws import SymbolicLaw
from relc.compiler.symbolic.races import Leg, RaceIntegrals, Way
from relc.compiler.symbolic.terms import CONV, LAPLACE, MEAN, ONE, PDF, SF, ZERO, Formula, is_spellable, size
from relc.dsl.model import Transition
from relc.dsl.syntax import Kernel

_LONGEST_FACTORED = 30  # symbols, with powers written out as products; factoring is slow on more
STAY: Way = {None: ONE}


class SymbolicKernel:
    def __init__(self, structure: Structure, algebra: Algebra, particular: bool) -> None:
        self.algebra, self.particular = algebra, particular
        model = structure.model
        self.notes: dict[str, None] = {}
        self.laws = {
            name: SymbolicLaw(algebra, name, clock.law if particular or name == model.start_clock else None)
            for name, clock in model.clocks.items()
        }
        self.weights = {move: algebra.evaluate(move.weight) for move in model.transitions}
        # A general formula could be 0/0 where a rate is 0, so those transitions are left out.
        absent = [weight for weight in dict.fromkeys(self.weights.values()) if algebra.value(weight) == 0]
        for weight in absent:
            if algebra.rate(weight) != 0:
                self.notes[f"{algebra.text(weight)} is 0 here, and the formulas hold only while it is."] = None
        self.structure = structure.without(move for move, weight in self.weights.items() if weight in absent)
        self.moves = self.structure.moves
        self.exit_rates = {state: self.split(moves)[0] for state, moves in self.moves.items()}
        self.eigenvalues: dict[Formula, None] = {}  # of the two-state cycles
        self._values: dict[Kernel, Formula] = {}
        self._first: dict[tuple[bool, Formula], Kernel] = {}

    def law(self, state: str) -> SymbolicLaw | None:
        return next((self.laws[clock] for clock in self.structure.running[state]), None)

    def split(self, moves: Iterable[Transition]) -> tuple[Formula, Formula]:
        """The total rate and the total prob of some transitions."""
        rates: list[Formula] = []
        probs: list[Formula] = []
        for move in moves:
            (probs if move.clock else rates).append(self.weights[move])
        return self.algebra.rate(sympy.Add(*rates)), self.algebra.rate(sympy.Add(*probs))

    def way(self, moves: Iterable[Transition]) -> Way:
        """As `split`, with a total for each clock."""
        groups: dict[SymbolicLaw | None, list[Formula]] = {}
        for move in moves:
            groups.setdefault(self.laws[move.clock] if move.clock else None, []).append(self.weights[move])
        return {law: self.algebra.rate(sympy.Add(*weights)) for law, weights in groups.items()}

    def is_race(self, start: str) -> bool:
        return len(self.structure.running[start]) > 1

    def leg(self, state: str, way: Way, running_on: Collection[str] = ()) -> Leg:
        laws = tuple(self.laws[clock] for clock in self.structure.running[state] if clock not in running_on)
        return Leg(self.exit_rates[state], laws, way)

    def race(self, route: Route, way: Way) -> RaceIntegrals:
        """Along a route, and out of its last state in a way."""
        legs = []
        for source, target in pairwise(route):
            links = (move for move in self.moves[source] if move.target == target and self.structure.kept[move])
            legs.append(self.leg(source, self.way(links), self.structure.running[target]))
        return RaceIntegrals(self.algebra, [*legs, self.leg(route[-1], way)], self.convolved, self.notes)

    def by_target(self, state: str) -> dict[str, list[Transition]]:
        groups: dict[str, list[Transition]] = {}
        for move in self.moves[state]:
            groups.setdefault(move.target, []).append(move)
        return groups

    def link(self, source: str, target: str) -> Formula:
        """The rate from one state to another with the clock running on."""
        return self.split(m for m in self.moves[source] if m.target == target and self.structure.kept[m])[0]

    def occupancy(self, route: Route) -> Formula:
        """The chance of having come by a route and being at its end at time t, were the clock never to end."""
        if self.is_race(route[0]):
            return self.race(route, {}).occupancy()
        decays = [sympy.exp(-self.exit_rates[state] * self.algebra.time) for state in route]
        steps = [self.link(*step) * decay for step, decay in zip(pairwise(route), decays, strict=False)]
        return CONV(*steps, decays[-1]) if steps else decays[0]

    def in_time(self, start: str, running: Formula, ending: Formula) -> Formula:
        """A function of t: `running` while the clock of a state runs, and `ending` as it ends."""
        law, t = self.law(start), self.algebra.time
        return running * SF(law.clock, t) + ending * PDF(law.clock, t) if law else running

    def density(self, route: Route, moves: Iterable[Transition]) -> Formula:
        if self.is_race(route[0]):
            return self.race(route, self.way(moves)).density()
        rate, prob = self.split(moves)
        return self.in_time(route[0], rate * self.occupancy(route), prob * self.occupancy(route))

    def integral(self, route: Route, way: Way, power: int = 0) -> Formula:
        """Of the density of a route and then a way out, times t if the power is 1. The way STAY gives a mean time."""
        if self.is_race(route[0]):
            whole = self.race(route, way).integral(power)
            if not is_spellable(whole):
                return whole
            terms = tuple(term for part in sympy.Add.make_args(whole) for term in _terms(part))
            return min(whole, _collected(terms), key=size)
        rates, law = [self.exit_rates[state] for state in route], self.law(route[0])
        running, ending = way.get(None, ZERO), way.get(law, ZERO) if law else ZERO
        if law is None:
            return running / rates[0] ** (1 + power) if rates[0] != 0 else sympy.oo if running != 0 else ZERO
        lists = [[*rates, x] for x in rates] if power else [rates]
        kinds = [kind for kind in ((running, [[ZERO, *each] for each in lists]), (ending, lists)) if kind[0] != 0]
        links = sympy.Mul(*(self.link(*step) for step in pairwise(route)))
        if law.has_stages:
            return links * sympy.Add(*(weight * law.by_stages(group) for weight, group in kinds))
        parts = [weight * self.convolved(law, each) for weight, group in kinds for each in group]
        whole = links * sympy.Add(*parts)
        return min(whole, _collected(tuple(links * term for part in parts for term in _terms(part))), key=size)

    def convolved(self, law: SymbolicLaw, rates: Sequence[Formula]) -> Formula:
        """As the law's own, but rates that are equal at the model's values are made one, to avoid 0/0."""
        same: dict[Formula, Formula] = {}
        for first, second in () if law.has_stages else combinations(dict.fromkeys(rates), 2):
            gap = self.algebra.rate(second - first)
            if first in same or second in same:
                continue
            pair = " and ".join(map(self.algebra.text, (first, second)))
            if self.algebra.value(gap) == 0:
                same[second] = first
                note = f"The rates {pair} are equal here; formulas in their transform hold only while they are."
                self.notes[note] = None
            elif len({term.could_extract_minus_sign() for term in sympy.Add.make_args(gap)}) > 1:
                self.notes[f"Formulas that divide by the difference of {pair} need these rates to be distinct."] = None
        return law.convolved([same.get(x, x) for x in rates])

    def value(self, node: Kernel) -> Formula:
        """Of p, m or mu along one path."""
        if node not in self._values:
            if node.kind == "mu":
                self._values[node] = self.integral(node.path, STAY)
            else:
                route = node.path[:-1]
                way = self.way(self.by_target(route[-1]).get(node.path[-1], []))
                self._values[node] = self.integral(route, way, int(node.kind == "m"))
        return self._values[node]

    def atom(self, kind: str, path: Collection[str]) -> Formula:
        """The symbol of p, m or mu; of the first one, where several have the same value."""
        node = Kernel(kind, tuple(path))
        value = self.value(node)
        if kind == "p" and value.is_Number:
            return value
        return self.algebra.atom(self._first.setdefault((kind == "p", value), node))


def _terms(product: Formula) -> list[Formula]:
    """A product with its longest sum multiplied out."""
    sums = [factor for factor in sympy.Mul.make_args(product) if factor.is_Add]
    longest = max(sums, key=size, default=ONE)
    return [product / longest * term for term in sympy.Add.make_args(longest)]


def _size_without_powers(formula: Formula) -> int:
    if formula.is_Pow and formula.exp.is_Rational:
        return abs(formula.exp.p) * _size_without_powers(formula.base)
    return 1 if formula.is_Symbol else sum(map(_size_without_powers, formula.args))


@lru_cache(maxsize=1000)
def _collected(terms: tuple[Formula, ...]) -> Formula:
    """A sum with one term for each value of the transform."""
    groups: dict[Formula, Formula] = {}
    for term in terms:
        weight, value = term.as_independent(LAPLACE, MEAN, sympy.exp, as_Add=False)
        groups[value] = groups.get(value, ZERO) + weight
    for value, weight in groups.items():
        if size(weight) > 3 and _size_without_powers(weight) <= _LONGEST_FACTORED and weight.is_rational_function():
            groups[value] = min(weight, sympy.factor(weight), key=size)
    return sympy.Add(*(weight * value for value, weight in groups.items()))
