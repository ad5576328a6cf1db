"""Laws to many digits. Each is a mixture of parts, and a part need only give E[Tⁿ exp(-xT)]."""

import math
from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from math import comb, factorial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from mpmath import mp

from relc.compiler.point.values import RationalFunctions, Values
from relc.compiler.precise.exponential_sums import Big, ExponentialSum, to_big, to_real
from relc.dsl.arithmetic import Real
from relc.dsl.laws import law_in
from relc.dsl.model import LawSpec, Model
from relc.dsl.syntax import Expr
from relc.runtime.errors import NumericError
from relc.runtime.laws import Law

_MOST_STAGES = 64
_MOST_NODES = 50_000
_LOG_NEGLIGIBLE = 56


class _Functions(RationalFunctions):
    """What laws' formulas call on mpmath's numbers."""

    exp, log1p, from_double, pi = staticmethod(mp.exp), staticmethod(mp.log1p), staticmethod(mp.mpf), mp.pi

    def log(self, x: Big) -> Big:
        return mp.log(x) if x >= 0 else mp.nan

    def power(self, x: Big, y: Big) -> Big:
        """Real, as in doubles."""
        return mp.inf if x == 0 and y < 0 else mp.nan if x < 0 and y % 1 else x**y

    def gauss_legendre(self, count: int) -> list[tuple[Big, Big]]:
        return _gauss_legendre(count, mp.prec)

    def gamma(self, x: Big) -> Big:
        return mp.gamma(x) if x > 0 else mp.inf

    def sqrt(self, x: Big) -> Big:
        return mp.sqrt(_convergent(x))

    def ratio_power(self, a: Big, x: Big, power: Big) -> Big:
        return (a / _convergent(a + x)) ** power

    def mean_between(self, low: Big, high: Big, x: Big, order: int) -> Big:
        """The mean of tⁿ exp(-xt) over an interval."""
        width = high - low
        return mp.exp(-x * low) * mp.fsum(
            comb(order, k) * low ** (order - k) * width**k * mp.hyp1f1(k + 1, k + 2, -x * width) / (k + 1)
            for k in range(order + 1)
        )


class _Rounded(RationalFunctions):
    """The same on fractions, so that whatever is rational stays exact."""

    def __getattr__(self, name: str) -> Any:
        function = getattr(MP_FUNCTIONS, name)
        return to_real(+function) if name == "pi" else lambda x: to_real(function(to_big(x)))


MP_FUNCTIONS = _Functions()


class Part(NamedTuple):
    """An unmixed law, in fractions."""

    law: Law

    @property
    def stages(self) -> int:
        """How many exponential stages it is the sum of; 0 if it is not a sum of a few."""
        return _stages(self.law)

    @property
    def rate(self) -> Real:
        """Of each stage."""
        return self.stages / self.law.mean_in(_Rounded())

    @property
    def is_instant(self) -> bool:
        return self.law.is_fixed and self.law.mean_in(_Rounded()) == 0


PreciseLaw: TypeAlias = tuple[tuple[Real, Part], ...]  # weights and parts


def precise_law(spec: LawSpec, evaluate: Callable[[Expr], Real]) -> PreciseLaw:
    """The law must be valid."""
    return tuple((Fraction(share), Part(law)) for share, law in law_in(_Rounded(), spec, evaluate).components())


def is_integrated(model: Model) -> bool:
    """Whether it gives only 17 digits: a law has no closed transform, or races without being of phase type."""
    values = Values(model)
    laws = {clock: values.law(clock) for clock in model.clocks if not values.failure(clock)}
    if any(law.map_numbers(mp.mpf).transform_in(MP_FUNCTIONS, mp.one, 0) is None for law in laws.values()):
        return True
    rivals = defaultdict(set, {"": set(laws)} if model.rules else {})  # any clocks of rules may meet
    for move in model.transitions:
        rivals[move.source] |= laws.keys() & {move.clock}
    races = ([laws[clock] for clock in clocks if not laws[clock].exponential_rate] for clocks in rivals.values())
    return not all(_stages(part) for race in races if len(race) > 1 for law in race for _, part in law.components())


def _stages(law: Law) -> int:
    branches = law.erlang_branches()
    return int(branches[0][1]) if branches and branches[0][1] <= _MOST_STAGES else 0


def expectation(law: PreciseLaw, function: ExponentialSum) -> Big:
    return mp.fsum(to_big(weight) * mp.fsum(expected_terms(part, function)) for weight, part in law)


def expected_terms(part: Part, function: ExponentialSum) -> list[Big]:
    """The mean of each term of function(T)."""
    law, terms = part.law.map_numbers(to_big), function.terms
    if not terms or law.transform_in(MP_FUNCTIONS, mp.one, 0) is not None:
        return [coefficient * law.transform_in(MP_FUNCTIONS, rate, power) for coefficient, power, rate in terms]
    doubles = part.law.map_numbers(float)
    if math.isinf(doubles.support[1]) and any(rate.real < -mp.sqrt(mp.eps) for _, _, rate in terms):
        raise NumericError("the transform of this law is not available to many digits below 0")
    undamped = max((power for _, power, rate in terms if not rate), default=0)
    if undamped >= doubles.tail_index:
        raise NumericError(f"a clock's law has an infinite {'mean' if doubles.tail_index <= 1 else 'variance'}")
    # All terms share one rule, so that where they cancel its errors cancel too.
    degree = max(power for _, power, _ in terms)
    speed = int(mp.log(1 + max(abs(rate) for _, _, rate in terms) * max(doubles.landmarks))) // 3
    rule = (part.law, degree // 4, speed, max(undamped, 1) if doubles.tail_index < 100 else 1, mp.prec)
    return [coefficient * _quadrature(rule, power, rate) for coefficient, power, rate in terms]


def density(law: PreciseLaw) -> ExponentialSum:
    """Of a mixture of Erlang laws."""
    return ExponentialSum(
        (to_big(weight * part.rate**part.stages / factorial(part.stages - 1)), part.stages - 1, to_big(part.rate))
        for weight, part in law
    )


def survival(law: PreciseLaw) -> ExponentialSum:
    """Of a mixture of Erlang laws."""
    return ExponentialSum(
        (to_big(weight * part.rate**k / factorial(k)), k, to_big(part.rate))
        for weight, part in law
        for k in range(part.stages)
    )


def _convergent(x: Big) -> Big:
    if x.real <= 0:
        raise NumericError("the transform diverges")
    return x


@lru_cache(maxsize=256)
def _quadrature(rule: tuple[Law, int, int, int, int], power: int, x: Big) -> Big:
    for level in range(4):
        terms = [(k, weight * time**power * mp.exp(-x * time)) for k, weight, time in _nodes(*rule, level)]
        total, size = mp.fsum(term for _, term in terms), mp.fsum((term for _, term in terms), absolute=True)
        # Halving the step squares the error, so the rule with every other node need only give half the digits.
        if abs(total - 2 * mp.fsum(term for k, term in terms if k % 2)) <= 1e-8 * size:
            return total
    raise NumericError("the quadrature over a clock's law does not converge")


@lru_cache(maxsize=64)
def _gauss_legendre(count: int, _precision: int) -> list[tuple[Big, Big]]:
    return list(zip(*mp.gauss_quadrature(count, "legendre01"), strict=True))


def _ranges_that_matter(law: Law, step: float, fastest: float, degree: float) -> list[range]:
    """For each piece between a law's breaks, the multiples of the step at which log or logit time needs a node."""
    centre = 0 if law.breaks else round(math.log(law.quantile(0.5)) / step)
    count = int(min(680 / step, 4 * _MOST_NODES))
    numbers = np.arange(max(centre - count, int(-690 / step)), min(centre + count, int(690 / step)))
    z, scores = numbers * step, []
    with np.errstate(all="ignore"):
        for low, high in pairwise([0.0, *law.breaks, math.inf]):
            gone = np.exp(z) if math.isinf(high) else (high - low) / (1 + np.exp(-z))
            logs = law.log_density(gone, low)
            if math.isfinite(high):
                left = (high - low) / (1 + np.exp(z))
                logs = np.where(z < 0, logs, law.log_density(-left, high)) + np.log(left / (high - low))
            logs = np.where(logs + np.log(gone) > -700, logs + np.log(gone), -math.inf)
            scores.append([logs, logs - fastest * (low + gone), logs + degree * np.log(low + gone)])
    table = np.nan_to_num(scores, nan=-math.inf, neginf=-math.inf)
    matters = (table > table.max(axis=(0, 2), keepdims=True) - _LOG_NEGLIGIBLE).any(axis=1)
    if matters.sum() > _MOST_NODES or matters[:, 0].any():
        raise NumericError("a clock's law is too widely spread to integrate to many digits")
    return [range(numbers[chosen][0], numbers[chosen][-1] + 1) if chosen.any() else range(0) for chosen in matters]


@lru_cache(maxsize=16)
def _nodes(
    whole: Law, degree_class: int, speed_class: int, undamped: int, _precision: int, level: int
) -> list[tuple[int, Big, Big]]:
    """The trapezoidal rule in the log or logit of the time between breaks: each node's number, weight and time.

    It is a law itself. Doubles only choose the nodes, so the rule is a smooth function of the law's parameters.
    """
    delay, exact = whole.undelayed()
    doubles = exact.map_numbers(float)
    low, high = doubles.quantile(np.array([0.16, 0.84])).tolist()
    spread = min(1, max(math.log(high / low) / 2, 1e-12)) if low and not doubles.breaks else 1
    # The odd offset keeps round parameter values away from the places where the step changes.
    step = 2 ** (math.floor(2 * math.log2(spread) + 0.318) / 2 - level) / (7 + 3 * degree_class)
    fastest = math.exp(3 * speed_class + 3) / max(doubles.landmarks)
    degree = max(undamped, min(4 * degree_class + 4, float(doubles.tail_index) - 1))
    with mp.extraprec(200 * bool(doubles.breaks)):  # for the distances of nodes from breaks
        law, places = exact.map_numbers(to_big), []
        pieces = pairwise([mp.zero, *law.breaks_in(MP_FUNCTIONS), mp.inf])
        for (start, end), numbers in zip(pieces, _ranges_that_matter(doubles, step, fastest, degree), strict=True):
            for k in numbers:
                odds = mp.exp(k * mp.mpf(step))
                offset = odds if mp.isinf(end) else (end - start) * odds / (1 + odds)
                if start * (1 + 2**40 * mp.eps) < start + offset < end * (1 - 2**40 * mp.eps):
                    places.append((k, offset if mp.isinf(end) else offset / (1 + odds), start + offset))
        logs = law.log_densities_in(MP_FUNCTIONS, [time for _, _, time in places])
    nodes = [(k, step * width * mp.exp(log), time) for (k, width, time), log in zip(places, logs, strict=True)]
    total = mp.fsum(weight for _, weight, _ in nodes)
    moments = [weight * time**undamped for _, weight, time in nodes]
    if undamped < doubles.tail_index < 100 and mp.fsum(moments[-8:]) > 1e-20 * mp.fsum(moments):
        raise NumericError("a clock's law has too heavy a tail to integrate to many digits")
    if not abs(total - 1) < 1e-13:
        if level >= 3:
            raise NumericError("a clock's law has a peak too narrow to integrate to many digits")
        return _nodes(whole, degree_class, speed_class, undamped, _precision, level + 1)
    return [(k, weight / total, to_big(delay) + time) for k, weight, time in nodes]
