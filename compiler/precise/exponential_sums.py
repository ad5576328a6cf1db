"""Sums of terms c tⁿ exp(-r t) in mpmath numbers. Their products and convolutions are such sums again."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import comb, factorial
from typing import Any, TypeAlias

from mpmath import mp

from relc.dsl.arithmetic import Real

Big: TypeAlias = Any  # an mpf, or an mpc where a cycle of states gives complex rates
_MOST_BITS = 4000


def to_big(value: Real) -> Big:
    return mp.mpf(value) if isinstance(value, float) else mp.mpf(value.numerator) / value.denominator


def to_real(value: Big) -> Real:
    """The exact value, unless it is hundreds of digits beyond the range of doubles."""
    value = value.real
    if not value or mp.mag(value) < -_MOST_BITS:
        return Fraction(0)
    if mp.mag(value) > _MOST_BITS:
        return float(value)
    negative, mantissa, exponent, _ = value._mpf_
    mantissa = -int(mantissa) if negative else int(mantissa)
    return Fraction(mantissa << exponent) if exponent >= 0 else Fraction(mantissa, 1 << -exponent)


class ExponentialSum:
    def __init__(self, terms: Iterable[tuple[Big, int, Big]] = ()) -> None:
        """Each term is a coefficient, a power of t and a rate."""
        merged: dict[tuple[int, Big], Big] = {}
        for coefficient, power, rate in terms:
            merged[power, rate] = merged.get((power, rate), 0) + coefficient
        self.terms = [(coefficient, *key) for key, coefficient in merged.items() if coefficient]

    @classmethod
    def term(cls, coefficient: Big = 1, power: int = 0, rate: Big = 0) -> "ExponentialSum":
        return cls([(mp.mpmathify(coefficient), power, mp.mpmathify(rate))])

    def __add__(self, other: "ExponentialSum") -> "ExponentialSum":
        return ExponentialSum(self.terms + other.terms)

    def __neg__(self) -> "ExponentialSum":
        return self.scaled(-1)

    def __sub__(self, other: "ExponentialSum") -> "ExponentialSum":
        return self + -other

    def __mul__(self, other: "ExponentialSum") -> "ExponentialSum":
        return ExponentialSum((a * b, m + n, r + s) for a, m, r in self.terms for b, n, s in other.terms)

    def __call__(self, time: Big) -> Big:
        decay = {rate: mp.exp(-rate * time) for rate in {rate for _, _, rate in self.terms}}
        return mp.fsum(coefficient * time**power * decay[rate] for coefficient, power, rate in self.terms)

    def scaled(self, factor: Big) -> "ExponentialSum":
        return ExponentialSum((factor * coefficient, power, rate) for coefficient, power, rate in self.terms)

    def convolve(self, other: "ExponentialSum") -> "ExponentialSum":
        terms = []
        for a, m, r in self.terms:
            for b, n, s in other.terms:
                size = a * b * (factorial(m) * factorial(n))
                if abs(r - s) <= 256 * mp.eps * abs(r):  # equal but for rounding
                    terms.append((size / factorial(m + n + 1), m + n + 1, r))
                    continue
                for own, others, rate, gap in ((m, n, r, s - r), (n, m, s, r - s)):  # partial fractions
                    for k in range(own + 1):
                        share = size * ((-1) ** k * comb(others + k, k)) / gap ** (others + k + 1)
                        terms.append((share / factorial(own - k), own - k, rate))
        return ExponentialSum(terms)


def occupancy(links: Mapping[tuple[int, int], Real], exits: Iterable[Real], bits: int) -> list[ExponentialSum]:
    """For each state of a Markov chain that starts in state 0, the chance of being there at time t.

    Where there is a cycle, rates are shifted by about 2^-bits of their size, to split repeated eigenvalues.
    """
    totals = list(exits)
    for (source, _), rate in links.items():
        totals[source] += rate
    if any(target <= source for source, target in links):
        return _by_eigenvalues(links, totals, mp.ldexp(1, -bits))
    found = [ExponentialSum.term(1, 0, to_big(totals[0]))]
    for state in range(1, len(totals)):
        inflows = (found[source].scaled(to_big(rate)) for (source, target), rate in links.items() if target == state)
        found.append(sum(inflows, ExponentialSum()).convolve(ExponentialSum.term(1, 0, to_big(totals[state]))))
    return found


def _by_eigenvalues(links: Mapping[tuple[int, int], Real], totals: list[Real], shift: Big) -> list[ExponentialSum]:
    size = len(totals)
    with mp.extraprec(mp.prec):
        matrix = mp.diag([to_big(total) * (1 + shift * mp.sqrt(k + 2)) for k, total in enumerate(totals)])
        for (source, target), rate in links.items():
            matrix[source, target] -= to_big(rate)
        rates, left, right = mp.eig(matrix, left=True)
        shares = [right[0, k] / mp.fdot((left[k, j], right[j, k]) for j in range(size)) for k in range(size)]
        reached = {0}
        for _ in range(size):
            reached |= {target for source, target in links if source in reached}
        return [
            ExponentialSum((shares[k] * left[k, state], 0, rates[k]) for k in range(size) if state in reached)
            for state in range(size)
        ]
