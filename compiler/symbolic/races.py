"""The integrals along a route on which several clocks start together, and the laws for which they are elementary."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import sympy

from relc.compiler.symbolic.algebra import Algebra
from relc.compiler.symbolic.laws import SymbolicLaw
from relc.compiler.symbolic.terms import CDF, CONV, INTEGRAL, ONE, PDF, SF, ZERO, Formula

_MOST_TERMS = 100  # an integral says more than a longer sum

Way: TypeAlias = Mapping[SymbolicLaw | None, Formula]  # a total prob for each clock, and a total rate for None
Exponentials: TypeAlias = dict[tuple[int, Formula], Formula]  # a sum of c tⁿ exp(-rt), by n and r
Convolutions: TypeAlias = dict[tuple[Formula, ...], Formula]  # a sum of c (exp(-x₁t) © exp(-x₂t) © ...), by the x


class Leg(NamedTuple):
    """A state on a route, and the way out of it."""

    exit_rate: Formula
    laws: tuple[SymbolicLaw, ...]  # the clocks that run no further
    way: Way

    def terms(self, t: Formula) -> list[Formula]:
        """One of those clocks ends at t, or a rate acts; the others have not yet ended."""
        return [
            weight * sympy.Mul(*((PDF if law is ended else SF)(law.clock, t) for law in self.laws))
            for ended, weight in self.way.items()
        ]


class RaceIntegrals:
    """The clocks share one age, so each enters an integral once: by its density or its survival, where it stops."""

    def __init__(
        self,
        algebra: Algebra,
        legs: Sequence[Leg],
        convolved: Callable[[SymbolicLaw, Sequence[Formula]], Formula],
        notes: dict[str, None],
    ) -> None:
        self._algebra, self._t, self._legs = algebra, algebra.time, legs
        self._convolved, self._notes = convolved, notes
        self._laws = [(k, law) for k, leg in enumerate(legs) for law in leg.laws]

    def occupancy(self) -> Formula:
        """The chance of being in the last state at time t, were its own clocks never to end."""
        t = self._t
        chance = sympy.exp(-self._legs[0].exit_rate * t)
        for leg, following in pairwise(self._legs):
            weight, inflow = (chance * sympy.Add(*leg.terms(t))).as_independent(t, as_Add=False)
            decay = sympy.exp(-following.exit_rate * t)
            ended = sympy.powsimp(inflow / decay)
            chance = weight * (decay * CDF(*ended.args) if ended.func == PDF else CONV(inflow, decay))
        return chance

    def density(self) -> Formula:
        occupancy = self.occupancy()
        return sympy.Add(*(occupancy * term for term in self._legs[-1].terms(self._t)))

    def integral(self, power: int) -> Formula:
        """Of the density, times t to a power."""
        if not all(leg.way for leg in self._legs):
            return ZERO
        for method in (self._of_weibulls, self._of_erlangs, self._at_fixed_time):
            if (closed := method(power)) is not None:
                return closed
        return self._between(self.density(), power)

    def _between(self, function: Formula, power: int, *limits: Formula) -> Formula:
        """Over all time, from a time on, or between two."""
        parts = []
        for term in sympy.Add.make_args(function):
            weight, rest = (term * self._t**power).as_independent(self._t, as_Add=False)
            if limits and rest.func == PDF:
                chances = [self._put_in(SF(rest.args[0], limit)) for limit in limits]
                parts.append(weight * (chances[0] - sum(chances[1:])))
            elif limits[1:] and rest == self._t**power:
                parts.append(weight * limits[1] ** (power + 1) / (power + 1))
            elif weight != 0:
                parts.append(weight * INTEGRAL(rest, self._t, *limits))
        return sympy.Add(*parts).replace(lambda f: f.is_Add and len(f.args) == 2, _as_distribution)

    def _put_in(self, formula: Formula) -> Formula:
        """With the laws' own survival functions."""
        laws = {law.clock: law for _, law in self._laws}
        return formula.replace(SF, lambda clock, time: laws[clock].survival(time))

    def _of_weibulls(self, power: int) -> Formula | None:
        """With a common shape η and no rates, every clock is exponential in the time t^η."""
        hazards = {law: law.power_hazard for _, law in self._laws if law.power_hazard}
        if len(hazards) < len(self._laws) or any(leg.exit_rate != 0 for leg in self._legs):
            return None
        shape, *others = dict.fromkeys(shape for _, shape in hazards.values())
        if any(self._algebra.value(other - shape) != 0 for other in others):
            return None
        for other in others:
            pair = " and ".join(map(self._algebra.text, (shape, other)))
            self._notes[f"The shapes {pair} are equal here, and the formulas hold only while they are."] = None
        totals = [sympy.Add(*(hazards[law][0] for j, law in self._laws if j >= k)) for k in range(len(self._legs))]
        steps = sympy.Mul(*(sum(w * hazards[law][0] if law else w for law, w in leg.way.items()) for leg in self._legs))
        is_stay = None in self._legs[-1].way
        if not (is_stay or power):
            return steps / sympy.Mul(*totals)
        order = power + is_stay
        moments = (
            sympy.Mul(*(1 / (y - x) if j < k else -(1 / (x - y)) for j, y in enumerate(totals) if j != k))
            * sympy.powdenest(x ** -(order / shape + int(not is_stay)), force=True)
            for k, x in enumerate(totals)
        )
        return steps * sympy.gamma(1 + order / shape) * sympy.Add(*moments) / order

    def _of_erlangs(self, power: int) -> Formula | None:
        """With all laws but one mixtures of Erlang laws, the integral is in that one's transform."""
        others = [(k, law) for k, law in self._laws if not law.branches]
        if others[1:]:
            return None
        split, general = others[0] if others else (-1, None)
        after: Exponentials = {(power, ZERO): ONE}  # what is still to come, given the time of entering a state
        for leg in reversed(self._legs[split + 1 :]):
            after = _tail(_product(_factor(leg, leg.way), after), leg.exit_rate)
            if len(after) > _MOST_TERMS:
                return None
        if general is None:
            return sympy.Add(*(weight for (n, _), weight in after.items() if n == 0))
        before: Convolutions = {(): ONE}
        for leg in self._legs[:split]:
            if len(before := self._entered(before, leg.exit_rate, _factor(leg, leg.way))) > _MOST_TERMS:
                return None
        leg = self._legs[split]
        rest, terms = leg._replace(laws=tuple(law for law in leg.laws if law is not general)), []
        for ended, weight in leg.way.items():
            factor = _product(_factor(rest, {ended: weight}), after)
            if len(found := self._entered(before, leg.exit_rate, factor)) > _MOST_TERMS:
                return None
            running = () if ended is general else (ZERO,)
            terms += [c * self._convolved(general, (*running, *rates)) for rates, c in found.items()]
        return sympy.Add(*terms)

    def _entered(self, inflow: Convolutions, exit_rate: Formula, factor: Exponentials) -> Convolutions:
        """(inflow © exp(-exit_rate t)) times a factor. exp(-rt) adds r to each rate, and t repeats each in turn."""
        found: Convolutions = defaultdict(lambda: ZERO)
        for (n, r), c in factor.items():
            terms = {tuple(self._algebra.rate(x + r) for x in (*xs, exit_rate)): c * w for xs, w in inflow.items()}
            for _ in range(n):
                terms = _added((tuple(sympy.ordered((*xs, x))), w) for xs, w in terms.items() for x in xs)
            for rates, weight in terms.items():
                found[rates] += weight
        return found

    def _at_fixed_time(self, power: int) -> Formula | None:
        """A fixed time T cuts an integral at T, or stands in its place. For routes of one state or two."""
        fixed = [(k, law) for k, law in self._laws if law.fixed_time is not None]
        if len({k for k, _ in fixed}) != 1 or self._legs[2:] or not (first := self._earliest(law for _, law in fixed)):
            return None
        t, time, (place, _), head, last = self._t, first.fixed_time, fixed[0], self._legs[0], self._legs[-1]
        leg = self._legs[place]
        free = tuple(law for law in leg.laws if law.fixed_time is None)
        sooner = Leg(leg.exit_rate, free, {law: w for law, w in leg.way.items() if law is None or law in free}).terms(t)
        at_end = self._put_in(leg.way.get(first, ZERO) * sympy.Mul(*(SF(law.clock, time) for law in free)))
        at_end *= sympy.exp(-leg.exit_rate * time)
        if leg is not last:
            later = sympy.Add(*(sympy.exp(last.exit_rate * (time - t)) * term for term in last.terms(t)))
            return None if sooner else at_end * self._between(later, power, time)
        if leg is not head:
            earlier = (sympy.exp((last.exit_rate - head.exit_rate) * t) * term for term in head.terms(t))
            at_end *= self._between(sympy.Add(*earlier), 0, ZERO, time)
        running = sympy.Add(*(self.occupancy() * term for term in sooner))
        return self._between(running, power, ZERO, time) + time**power * at_end

    def _earliest(self, laws: Iterable[SymbolicLaw]) -> SymbolicLaw | None:
        """Of some fixed times, the one that comes before all the others at the model's values."""
        first, *others = laws
        if not others:
            return first
        values = {law: value for law in (first, *others) if (value := self._algebra.value(law.fixed_time)) is not None}
        if len(set(values.values())) <= len(others):
            return None
        first, *others = sorted(values, key=values.__getitem__)
        for other in others:
            if not (other.fixed_time - first.fixed_time).is_Number:
                order = " is less than ".join(self._algebra.text(law.fixed_time) for law in (first, other))
                self._notes[f"{order} here, and the formulas hold only while it is."] = None
        return first


def _as_distribution(two_terms: Formula) -> Formula:
    """1 - Ḡ(T) is G(T)."""
    rest = 1 - two_terms
    return CDF(*rest.args) if rest.func == SF else two_terms


def _added(terms: Iterable[tuple[tuple[Formula, ...], Formula]]) -> dict[tuple[Formula, ...], Formula]:
    total: dict[tuple[Formula, ...], Formula] = {}
    for key, weight in terms:
        total[key] = total.get(key, ZERO) + weight
    return total


def _product(left: Exponentials, right: Exponentials) -> Exponentials:
    return _added(((m + n, r + s), a * b) for (m, r), a in left.items() for (n, s), b in right.items())


def _factor(leg: Leg, way: Way) -> Exponentials:
    """The sum of a leg's `terms`, where its laws are mixtures of Erlang laws."""
    terms: list[tuple[tuple[int, Formula], Formula]] = []
    for ended, weight in way.items():
        product: Exponentials = {(0, ZERO): weight}
        for law in leg.laws:
            product = _product(product, _added(_erlang_terms(law, law is ended)))
        terms += product.items()
    return _added(terms)


def _erlang_terms(law: SymbolicLaw, is_density: bool) -> Iterator[tuple[tuple[int, Formula], Formula]]:
    for share, stages, rate in law.branches:
        for n in [stages - 1] if is_density else range(stages):
            yield (n, rate), share * rate ** (n + is_density) / math.factorial(n)


def _tail(function: Exponentials, exit_rate: Formula) -> Exponentials:
    """The integral of exp(-exit_rate (u - t)) times the function of u, from t on."""
    return _added(
        ((k, r), c * math.perm(n, n - k) / (exit_rate + r) ** (n - k + 1))
        for (n, r), c in function.items()
        for k in range(n + 1)
    )
