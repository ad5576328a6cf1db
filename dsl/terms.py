"""Expressions as a kind of number, so that a formula of the laws can be written out in a model's own terms."""

from fractions import Fraction
from functools import partial, partialmethod
from typing import Any

from relc.dsl.source import Span
from relc.dsl.syntax import Call, Expr, Number, Operation


class WrittenTerm:
    def __init__(self, value: "WrittenTerm | Expr | float", span: Span | None) -> None:
        value = value.node if isinstance(value, WrittenTerm) else value
        self.node: Expr = value if isinstance(value, Expr) else Number(Fraction(value), repr(value), span=span)
        self._span = span

    def joined(self, symbol: str, other: Any, reflected: bool = False) -> "WrittenTerm":
        operands = self.node, WrittenTerm(other, self._span).node
        return WrittenTerm(Operation((symbol,), operands[:: -1 if reflected else 1], span=self._span), self._span)

    __add__ = __radd__ = partialmethod(joined, "+")
    __mul__ = __rmul__ = partialmethod(joined, "*")
    __sub__, __rsub__ = partialmethod(joined, "-"), partialmethod(joined, "-", reflected=True)
    __truediv__, __rtruediv__ = partialmethod(joined, "/"), partialmethod(joined, "/", reflected=True)
    __pow__ = partialmethod(joined, "^")

    def __neg__(self) -> "WrittenTerm":
        return self.joined("*", -1)


class Terms:
    """The `xp` of terms. It knows no term's value, so it never picks a simpler law."""

    def __init__(self, span: Span | None) -> None:
        self.of = partial(WrittenTerm, span=span)
        self._span = span
        self.exp, self.log, self.sqrt, self.gamma = (partial(self._call, f) for f in ("exp", "log", "sqrt", "Gamma"))
        self.pi = self.gamma(0.5) ** 2

    def _call(self, function: str, argument: Any) -> WrittenTerm:
        return self.of(Call(function, (self.of(argument).node,), span=self._span))

    def log1p(self, x: WrittenTerm) -> WrittenTerm:
        return self.log(x + 1)

    def equal(self, a: Any, b: Any) -> bool:
        return False

    def is_count(self, x: Any, most: int) -> bool:
        return False

    def normalized(self, weights: list[WrittenTerm]) -> list[WrittenTerm]:
        return weights

    def over_positive(self, top: WrittenTerm, bottom: WrittenTerm) -> WrittenTerm:
        return top / self.of(Call("max", (bottom.node, self.of(0).node), span=self._span))
