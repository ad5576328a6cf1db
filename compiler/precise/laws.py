"""Laws to many digits. Each is a mixture of parts, and a part need only give E[Tⁿ exp(-xT)]."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache
from math import comb, factorial
from typing import NamedTuple, TypeAlias

from mpmath import mp

from relc.compiler.precise.exponential_sums import Big, ExponentialSum, to_big, to_real
from relc.dsl.arithmetic import Real
from relc.dsl.model import LawSpec
from relc.dsl.syntax import Expr
from relc.runtime.errors import NumericError

QUADRATURE_FAMILIES = ("weibull", "lognormal")
QUADRATURE_DIGITS = 17
_MOST_STAGES = 64
_MOST_NODES = 50_000


class Part(NamedTuple):
    """gamma(shape, rate), uniform(low, high), weibull(shape, scale) or lognormal(mu, sigma)."""

    family: str
    first: Real
    second: Real

    @property
    def stages(self) -> int:
        """How many exponential stages it is the sum of; 0 if it is not a sum of a few."""
        return int(self.first) if self.family == "gamma" and self.first % 1 == 0 and self.first <= _MOST_STAGES else 0


PreciseLaw: TypeAlias = tuple[tuple[Real, Part], ...]  # weights and parts


def precise_law(spec: LawSpec, evaluate: Callable[[Expr], Real]) -> PreciseLaw:
    """The law must be valid."""
    if not spec.parts:
        return ((Fraction(1), _part(spec.family, {key: evaluate(value) for key, value in spec.arguments})),)
    parts = [
        (evaluate(weight) * share, part) for weight, law in spec.parts for share, part in precise_law(law, evaluate)
    ]
    total = sum(weight for weight, _ in parts)
    return tuple((weight / total, part) for weight, part in parts if weight)


def _part(family: str, given: Mapping[str, Real]) -> Part:
    if family == "det":
        return Part("uniform", given["time"], given["time"])
    if family == "uniform":
        return Part(family, given["low"], given["high"])
    if family == "lognormal":
        if "mu" in given:
            return Part(family, given["mu"], given["sigma"])
        variance = mp.log1p(to_big(given["sd"] / given["mean"]) ** 2)
        return Part(family, to_real(mp.log(to_big(given["mean"])) - variance / 2), to_real(mp.sqrt(variance)))
    shape = given.get("shape", given.get("k", Fraction(1)))
    if family == "weibull":
        return Part(family, shape, given.get("scale") or given["mean"] / to_real(mp.gamma(to_big(1 + 1 / shape))))
    return Part(
        "gamma", shape, given.get("rate") or (1 / given["scale"] if "scale" in given else shape / given["mean"])
    )


def expectation(law: PreciseLaw, function: ExponentialSum) -> Big:
    return mp.fsum(to_big(weight) * mp.fsum(expected_terms(part, function)) for weight, part in law)


def expected_terms(part: Part, function: ExponentialSum) -> list[Big]:
    """The mean of each term of function(T)."""
    if part.family not in QUADRATURE_FAMILIES:
        return [coefficient * _transform(part, power, rate) for coefficient, power, rate in function.terms]
    if any(rate.real < -mp.sqrt(mp.eps) for _, _, rate in function.terms):
        raise NumericError(f"the transform of a {part.family} law is not available to many digits below 0")
    # All terms share one rule, so that where they cancel its errors cancel too.
    degree = max((power for _, power, _ in function.terms), default=0)
    fastest = max((float(abs(rate)) for _, _, rate in function.terms), default=0.0)
    rule = (part, degree // 4, int(mp.log(1 + fastest * _typical_time(part))) // 3, mp.prec)
    return [coefficient * _quadrature(rule, power, rate) for coefficient, power, rate in function.terms]


def density(law: PreciseLaw) -> ExponentialSum:
    """Of a mixture of Erlang laws."""
    return ExponentialSum(
        (to_big(weight * part.second**part.stages / factorial(part.stages - 1)), part.stages - 1, to_big(part.second))
        for weight, part in law
    )


def survival(law: PreciseLaw) -> ExponentialSum:
    """Of a mixture of Erlang laws."""
    return ExponentialSum(
        (to_big(weight * part.second**k / factorial(k)), k, to_big(part.second))
        for weight, part in law
        for k in range(part.stages)
    )


def _transform(part: Part, power: int, x: Big) -> Big:
    if part.family == "gamma":
        shape, rate = to_big(part.first), to_big(part.second)
        if (rate + x).real <= 0:
            raise NumericError("the transform diverges")
        return mp.rf(shape, power) * (rate / (rate + x)) ** shape / (rate + x) ** power
    low, width = to_big(part.first), to_big(part.second - part.first)
    return mp.exp(-x * low) * mp.fsum(
        comb(power, k) * low ** (power - k) * width**k * mp.hyp1f1(k + 1, k + 2, -x * width) / (k + 1)
        for k in range(power + 1 if width else 1)
    )


def _typical_time(part: Part) -> Big:
    return to_big(part.second) if part.family == "weibull" else mp.exp(to_big(part.first))


@lru_cache(maxsize=256)
def _quadrature(rule: tuple[Part, int, int, int], power: int, x: Big) -> Big:
    terms = [weight * time**power * mp.exp(-x * time) for weight, time in _nodes(*rule)]
    total = mp.fsum(terms)
    # Halving the step squares the error, so the rule with every other node need only give half the digits.
    if abs(total - 2 * mp.fsum(terms[::2])) > 1e-8 * mp.fsum(terms, absolute=True):
        raise NumericError(f"the quadrature for a {rule[0].family} law does not converge")
    return total


@lru_cache(maxsize=16)
def _nodes(part: Part, degree_class: int, speed_class: int, _precision: int) -> list[tuple[Big, Big]]:
    """The trapezoidal rule in log time. It is a law itself, and a smooth function of the law's parameters."""
    first, second = to_big(part.first), to_big(part.second)
    degree, reach = 4 * degree_class + 4, 3 * speed_class + 3
    if part.family == "weibull":
        step = min(1, first) / mp.mpf(7 + 3 * degree_class)
        low, high = -60 - min(first * reach, 700), mp.log(90 + 3 * degree / first)
    else:
        step = 1 / (2 + second * (6 + 3 * degree_class))
        low, high = -12 - min(reach / second, 30), 12 + degree * second
    if (high - low) / step > _MOST_NODES:
        raise NumericError(f"this {part.family} law is too widely spread to integrate to many digits")
    # The odd offset keeps round parameter values away from the places where the number of nodes changes.
    points = [k * step for k in range(int(low / step - 0.318), int(high / step + 0.318) + 1)]
    if part.family == "weibull":
        nodes = [(mp.exp(u - mp.exp(u)), second * mp.exp(u / first)) for u in points]
    else:
        nodes = [(mp.exp(-z * z / 2), mp.exp(first + second * z)) for z in points]
    total = mp.fsum(weight for weight, _ in nodes)
    return [(weight / total, time) for weight, time in nodes]
