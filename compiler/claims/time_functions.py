"""The functions of time in claims, as exponential sums. The laws must be mixtures of Erlang laws."""

from collections.abc import Callable
from fractions import Fraction

from mpmath import mp

from relc.compiler.graphs.kernel import period_of
from relc.compiler.precise.evaluator import Precise
from relc.compiler.precise.exponential_sums import Big, ExponentialSum, to_big
from relc.compiler.precise.laws import density, survival
from relc.compiler.precise.periods import race_chances
from relc.dsl.evaluation import OPERATORS, Evaluator
from relc.dsl.syntax import Call, Expr, Kernel, Number, Operation, Time, walk

_MOST_POWER = 40
_MOST_TERMS = 2000


class NotExponential(Exception):
    """The expression is no exponential sum, or too long a one."""


def is_convolution(node: Expr) -> bool:
    return isinstance(node, Operation) and node.operators[0] == "©"


def time_argument(node: Expr) -> Expr | None:
    """The x of q[...](x), g(x), cdf(g, x) or sf(g, x)."""
    match node:
        case Kernel("q", time=time) | Call("pdf" | "cdf" | "sf", (_, time)):
            return time
    return None


def named_function(precise: Precise, node: Expr) -> ExponentialSum:
    """The function that a node with a `time_argument` applies."""
    if isinstance(node, Call):
        law = precise.values.precise_law(node.subject)
        if node.function == "pdf":
            return density(law)
        return survival(law) if node.function == "sf" else ExponentialSum.term() - survival(law)
    assert isinstance(node, Kernel)
    period, arrivals = period_of(precise.possible, node)
    laws = {clock: precise.values.precise_law(clock) for clocks in period.running for clock in clocks}
    chances, total = race_chances(period, laws, precise.weights), ExponentialSum()
    for position, move in arrivals:
        way = chances[position].scaled(to_big(precise.weights[move]))
        for clock in period.running[position]:
            way *= (density if clock == move.clock else survival)(laws[clock])
        total += way
    return total


class AsExponentialSum(Evaluator[ExponentialSum]):
    """`constant` gives the value of an expression that does not depend on time."""

    def __init__(self, precise: Precise, constant: Callable[[Expr], Big]) -> None:
        self._precise = precise
        self._constant = constant

    def evaluate(self, node: Expr) -> ExponentialSum:
        if any(isinstance(part, Time) or is_convolution(part) for part in walk(node)):
            return super().evaluate(node)
        return ExponentialSum.term(self._constant(node))

    def holds(self, condition: Expr) -> bool:
        return bool(self._constant(Call("if", (condition, Number(Fraction(1)), Number(Fraction(0))))))

    def number(self, node: Number) -> ExponentialSum:
        return ExponentialSum.term(to_big(node.value))

    def binary(self, symbol: str, left: ExponentialSum, right: ExponentialSum, node: Expr) -> ExponentialSum:
        if len(left.terms) * len(right.terms) > _MOST_TERMS:
            raise NotExponential
        match symbol, right.terms:
            case "©", _:
                return left.convolve(right)
            case "+" | "-" | "*", _:
                return OPERATORS[symbol](left, right)
            case "/", [(coefficient, 0, rate)]:
                return left * ExponentialSum.term(1 / coefficient, 0, -rate)
            case "^", []:
                return ExponentialSum.term()
            case "^", [(power, 0, 0)] if power in range(_MOST_POWER):
                result = left
                for _ in range(int(power) - 1):
                    result = self.binary("*", result, left, node)
                return result
        raise NotExponential

    def function(self, name: str, arguments: list[ExponentialSum], node: Expr) -> ExponentialSum:
        terms = arguments[0].terms
        if name != "exp" or any(rate or power > 1 for _, power, rate in terms):
            raise NotExponential
        line = {power: coefficient for coefficient, power, _ in terms}
        return ExponentialSum.term(mp.exp(line.get(0, 0)), 0, -line.get(1, 0))

    def atom(self, node: Expr) -> ExponentialSum:
        if isinstance(node, Time):
            return ExponentialSum.term(1, 1)
        if isinstance(time_argument(node), Time):
            return named_function(self._precise, node)
        raise NotExponential
