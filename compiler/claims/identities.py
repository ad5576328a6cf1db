"""Tests an identity at random points and laws, to many digits.

Arithmetic is exact, apart from the solvers' results and exp, log and sqrt. To tell their rounding from a real
difference, the sides are read again with those results disturbed: rounding changes, and a real difference stays.
"""

import math
import random
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

from mpmath import mp

from relc.compiler.claims.sampling import DIGITS, Point, Sampler
from relc.compiler.claims.time_functions import (
    AsExponentialSum,
    NotExponential,
    is_convolution,
    named_function,
    time_argument,
)
from relc.compiler.graphs.kernel import period_of
from relc.compiler.graphs.regeneration import Structure
from relc.compiler.precise.exponential_sums import Big, ExponentialSum, to_big, to_real
from relc.dsl.arithmetic import ExactEvaluator, Real
from relc.dsl.dependencies import names_in
from relc.dsl.diagnostics import Diagnostic, RelcError, error
from relc.dsl.functions import FUNCTIONS, MATH, Allow
from relc.dsl.syntax import COMPARISONS, Call, Expr, Kernel, Name, Operation, Time, walk

POINTS = 8
POINTS_WITH_BRANCHES = 96
_FEWEST_POINTS = 3
_NOISE_DIGITS = 60
_QUADRATURE_DIGITS = 30
_SIGNIFICANT = 10**4  # a difference counts if it is this many times what the disturbance makes of it
_NEGLIGIBLE = Fraction(1, 10**290)


class Mismatch(NamedTuple):
    """The evidence against a claim."""

    claimed: Real
    actual: Real
    point: Mapping[str, Real]
    laws: Mapping[str, str]


class Unconverged(RelcError):
    """A convolution that has a value, but not one that quadrature can find."""


class ClaimEvaluator(ExactEvaluator):
    """Evaluates expressions at a point and a time. Any `disturbance` but 0 shifts what is not exact."""

    def __init__(
        self, point: Point, time: Real, disturbance: int, integrals: dict[tuple[Expr, int], Big] | None
    ) -> None:
        """`integrals` keeps the convolutions done by quadrature at this time; None forbids them."""
        self._point, self._time, self._disturbance, self._integrals = point, time, disturbance, integrals
        self._random = random.Random(disturbance) if disturbance else None
        self._known: dict[Expr, Real] = {}

    def evaluate(self, node: Expr) -> Real:
        if not is_convolution(node):
            return super().evaluate(node)
        assert isinstance(node, Operation)
        with self._precision():
            return self._convolution(node)

    def binary(self, symbol: str, left: Real, right: Real, node: Expr) -> Real:
        if symbol == "^" and 0 < left < math.inf and right % 1 > 0:
            with self._precision():  # far quicker than the decimal module
                if (power := to_big(left) ** to_big(right)) < 1e308:
                    return self._disturbed(to_real(power))
        return super().binary(symbol, left, right, node)

    def function(self, name: str, arguments: list[Real], node: Expr) -> Real:
        if name == "exp" and -1e30 < arguments[0] < 700:  # the commonest, and far quicker in mpmath
            with self._precision():
                return self._disturbed(to_real(mp.exp(to_big(arguments[0]))))
        value = super().function(name, arguments, node)
        return value if MATH[name].exact else self._disturbed(value)

    def atom(self, node: Expr) -> Real:
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: Expr) -> Real:
        precise, model = self._point.precise, self._point.precise.values.model
        if argument := time_argument(node):
            if (time := self.evaluate(argument)) < 0:
                return Fraction(0)
            if time == math.inf:
                raise error("this time is infinite", argument.span)
            with self._precision():
                return self._disturbed(to_real(named_function(precise, node)(to_big(time))))
        match node:
            case Time():
                return self._time
            case Name(name) if definition := model.measures.get(name) or model.lets.get(name):
                return self.evaluate(definition.value)
            case Name(name):
                return precise.values[name]
            case Call("laplace", (_, *arguments)):
                return self._disturbed(precise.values.of_law(node, [self.evaluate(x) for x in arguments]))
        return self._disturbed(precise.atom(node))

    def _precision(self) -> Big:
        # Each reading rounds differently, so cancellation inside an exponential sum shows as noise too.
        return mp.workdps(DIGITS + 30 - 7 * self._disturbance)

    def _disturbed(self, value: Real, digits: int = _NOISE_DIGITS) -> Real:
        if self._random is None:
            return value
        return value * (1 + Fraction(self._random.randint(-1000, 1000), 10 ** (digits + 3)))

    def _convolution(self, node: Operation) -> Real:
        convert = AsExponentialSum(self._point.precise, lambda part: to_big(self.evaluate(part)))
        sums, others = [], []
        for operand in node.operands:
            try:
                sums.append(convert.evaluate(operand))
            except NotExponential:
                others.append(operand)
        factors: list[Callable[[Big], Big]] = [partial(self._at, operand) for operand in others]
        if sums:
            factors.append(reduce(ExponentialSum.convolve, sums))
        if not others:
            return self._disturbed(to_real(factors[0](to_big(self._time))))
        if len(factors) > 2 or self._integrals is None:
            fix = "work out the inner one: only sums of t^n*exp(-r*t) can be convolved repeatedly"
            raise error("this convolution needs one numerical integral inside another", node.span, fix)
        # Only a sum can cancel and so magnify rounding; without one, the readings may share the integral.
        model = self._point.precise.values.model
        can_cancel = any(
            (isinstance(part, Operation) and part.operators[0] in "+-")
            or (type(part) is Name and (part.name in model.lets or part.name in model.measures))
            for part in walk(node)
        )
        key = node, self._disturbance if can_cancel else 0
        if key not in self._integrals:
            self._integrals[key] = _integrate(factors[0], factors[1], to_big(self._time), node)
        return self._disturbed(to_real(self._integrals[key]), _QUADRATURE_DIGITS - 2)

    def _at(self, node: Expr, time: Big) -> Big:
        return to_big(ClaimEvaluator(self._point, to_real(time), self._disturbance, None).evaluate(node))


def _integrate(first: Callable[[Big], Big], second: Callable[[Big], Big], time: Big, node: Expr) -> Big:
    precision = mp.prec

    def integrand(v: Big) -> Big:
        """Both halves of (0, t), from their outer ends, with u = v⁴t/2 to smooth a singularity there."""
        with mp.workprec(precision):
            near = v**4 * time / 2
            return 2 * time * v**3 * (first(near) * second(time - near) + first(time - near) * second(near)).real

    with mp.workdps(_QUADRATURE_DIGITS + 2):
        size = max(abs(integrand(mp.mpf(v))) for v in (0.01, 0.1, 0.4, 0.9)) or 1  # mpmath's tolerance is absolute
        value, estimate = mp.quad(lambda v: integrand(v) / size, [0, 1], error=True, maxdegree=6)
        if not estimate <= abs(value) / 10**_QUADRATURE_DIGITS and value:
            message = "the integral in this convolution does not converge"
            raise Unconverged(Diagnostic(message, node.span, "its factors must be smooth functions of t"))
        return value * size


class IdentityTester:
    """All the claims of a model share its points, and so the work of solving it there."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._points = Sampler(structure)

    def test(self, subject: Expr, stated: Expr) -> Mismatch | None:
        nodes, names = self._dependencies([subject, stated])
        wanted = POINTS_WITH_BRANCHES if any(map(_is_branch, nodes)) else POINTS
        agreed, failures = 0, []
        for index in range(max(wanted, 5 * POINTS)):
            point = self._points[index]
            try:
                sides = self._differing_sides(point, names, subject, stated)
            except RelcError as failure:
                if isinstance(failure, Unconverged) and wanted == POINTS_WITH_BRANCHES:
                    raise  # to go on would test only the branches that happen to be smooth
                # A side may have no value at some points, as log(1 - λ) has none.
                failures.append(failure)
                if not agreed and len(failures) >= 3 * POINTS:
                    break
                continue
            if sides:
                values = {name: value for name, value in point.parameters.items() if name in names}
                if any(isinstance(node, Time) or is_convolution(node) for node in nodes):
                    values["t"] = point.time
                laws = {clock: str(law) for clock, law in point.laws.items() if clock in names}
                return Mismatch(sides[1], sides[0], values, laws)
            if (agreed := agreed + 1) == wanted:
                break
        if agreed < _FEWEST_POINTS:
            raise failures[0]
        return None

    def _differing_sides(self, point: Point, names: set[str], *sides: Expr) -> tuple[Real, Real] | None:
        model = self._structure.model
        integrals: dict[tuple[Expr, int], Big] = {}

        def read(disturbance: int) -> list[Real]:
            reading = ClaimEvaluator(point, point.time, disturbance, integrals)
            for name in model.order:  # in this order, so that long chains need no recursion
                if name in names and (name in model.measures or name in model.lets):
                    with suppress(RelcError):
                        reading.evaluate(Name(name))
            return [reading.evaluate(side) for side in sides]

        left, right = read(0)
        if left == right:
            return None
        if isinstance(left, float) or isinstance(right, float):
            return left, right
        gap = left - right
        if abs(gap) <= max(abs(left) / 10**_NOISE_DIGITS, _NEGLIGIBLE):
            return None
        noise = max(abs(Fraction(one - other - gap)) for one, other in map(read, (1, 2, 3)))
        return (left, right) if abs(gap) > _SIGNIFICANT * noise else None

    def _dependencies(self, sides: list[Expr]) -> tuple[list[Expr], set[str]]:
        """Every node and name that the sides depend on, through definitions and transitions."""
        model = self._structure.model
        nodes: list[Expr] = []
        names: set[str] = set()
        pending, seen = list(sides), set(sides)
        while pending:
            expression = pending.pop()
            used = names_in([expression])
            names.update(used)
            found = [known.value for name in used if (known := model.measures.get(name) or model.lets.get(name))]
            for node in walk(expression):
                nodes.append(node)
                if isinstance(node, Kernel):
                    states = period_of(self._structure, node)[0].states
                    moves = [move for state in states for move in self._structure.moves[state]]
                elif isinstance(node, Call) and FUNCTIONS.get(node.function, (None,))[0] is Allow.MEASURES:
                    moves = list(model.transitions)
                    found += [label.value for label in model.labels.values()]
                else:
                    continue
                names.update(move.clock for move in moves if move.clock)
                found += [move.weight for move in moves]
            fresh = [part for part in dict.fromkeys(found) if part not in seen]
            seen.update(fresh)
            pending += fresh
        return nodes, names


def _is_branch(node: Expr) -> bool:
    """Whether it can make an identity true in one region and false in another."""
    if argument := time_argument(node):
        return not isinstance(argument, Time)  # g(t - 1) is 0 until t = 1
    if isinstance(node, Operation):
        return node.operators[0] in COMPARISONS
    return isinstance(node, Call) and node.function in MATH and bool(MATH[node.function].exact)
