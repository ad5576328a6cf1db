"""Expression trees. Two expressions are equal when they read the same, wherever they stand."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

from relc.dsl.source import Span

LOGICAL = ("and", "or")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


@dataclass(frozen=True)
class Expr:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def children(self) -> tuple["Expr", ...]:
        return ()

    def with_children(self, children: tuple["Expr", ...]) -> "Expr":
        return self


@dataclass(frozen=True)
class Number(Expr):
    value: Fraction
    text: str = field(default="", compare=False)  # as typed: its last digit matters to claims


class NamedValue(Number):
    """One of a variable's names, which is its `text`. Its `value` is its position among them."""


@dataclass(frozen=True)
class Text(Expr):
    """An argument in quotes, such as the name of a file."""

    value: str


@dataclass(frozen=True)
class Name(Expr):
    """In a checked model: a parameter, let, clock, measure, event or state, spelled as declared."""

    name: str


class Label(Name):
    """A label used as a condition."""


class Variable(Name):
    """A state variable."""


class Time(Name):
    """The `t` of a claim about q(t), or of a law's formula."""


@dataclass(frozen=True)
class Unary(Expr):
    operator: str  # "-" or "not"
    operand: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.operand,)

    def with_children(self, children: tuple[Expr, ...]) -> Expr:
        return replace(self, operand=children[0])


@dataclass(frozen=True)
class Operation(Expr):
    """Operands of one precedence, combined from the left. Flat, so that a long sum is not a deep tree.

    The operators are + and -, * and /, ^, ©, `and`, `or`, or one comparison.
    """

    operators: tuple[str, ...]
    operands: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.operands

    def with_children(self, children: tuple[Expr, ...]) -> Expr:
        return replace(self, operands=children)


@dataclass(frozen=True)
class Call(Expr):
    """A function of its arguments. In a checked model the named ones come last, and a density `g(t)` is `pdf(g, t)`."""

    function: str
    arguments: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.arguments

    def with_children(self, children: tuple[Expr, ...]) -> Expr:
        return replace(self, arguments=children)

    @property
    def unnamed(self) -> tuple[Expr, ...]:
        return tuple(argument for argument in self.arguments if not isinstance(argument, Keyed))

    @property
    def named(self) -> dict[str, Expr]:
        return {
            part.key: part.value for part in self.arguments if isinstance(part, Keyed) and isinstance(part.key, str)
        }

    @property
    def subject(self) -> str:
        """The clock or event that is the first argument."""
        assert isinstance(self.arguments[0], Name)
        return self.arguments[0].name


@dataclass(frozen=True)
class Keyed(Expr):
    """A named argument, as `mean=10` or `until=failed`, or a mixture's `0.9: exp(1)`."""

    key: str | Expr
    value: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.value,) if isinstance(self.key, str) else (self.key, self.value)

    def with_children(self, children: tuple[Expr, ...]) -> Expr:
        return replace(self, key=self.key if isinstance(self.key, str) else children[0], value=children[-1])


@dataclass(frozen=True)
class Kernel(Expr):
    """`p[i,j via k]`, `m[...]`, `q[...](t)` or `mu[i]`."""

    kind: str
    path: tuple[str, ...]  # i, the via-states, j
    any_via: bool = False  # `via *`
    time: Expr | None = None

    @property
    def children(self) -> tuple[Expr, ...]:
        return () if self.time is None else (self.time,)

    def with_children(self, children: tuple[Expr, ...]) -> Expr:
        return replace(self, time=next(iter(children), None))


class Reference(Name):
    """As parsed: a name that stands for a value or a state, and so may be that of a loop."""


@dataclass(frozen=True)
class Indexed(Expr):
    """As parsed: `x[k]` or `p[i,j via k]`, perhaps with arguments after it."""

    stem: str
    indices: tuple[Expr, ...]
    via: tuple[Expr, ...] | str | None
    is_reference: bool = False
    arguments: tuple[Expr, ...] | None = None
    owner: Expr | None = None  # the `pump[k]` of `pump[k].up`, which itself may then have no indices

    @property
    def children(self) -> tuple[Expr, ...]:
        via = self.via if isinstance(self.via, tuple) else ()
        return (*filter(None, [self.owner]), *self.indices, *via, *(self.arguments or ()))


class Range(NamedTuple):
    name: Name
    low: Expr
    high: Expr


@dataclass(frozen=True)
class Over(Expr):
    """As parsed: the `k in 1..N: x[k]` of a sum."""

    range: Range
    body: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.range.low, self.range.high, self.body)


class Trigger(NamedTuple):
    """As parsed: `rate E`, `on g prob E` or `now prob E`."""

    clock: Expr | None
    weight: Expr | None
    is_instant: bool = False


class Statement(NamedTuple):
    """A parsed statement: its kind and parts are as the grammar's `statement` rule lists them."""

    kind: str
    parts: tuple[Any, ...]
    span: Span
    loops: tuple[Range, ...] = ()  # of the `for`s before it


def depends_on_state(expression: Expr) -> bool:
    return any(isinstance(node, Variable | Label) or is_call(node, "states") for node in walk(expression))


def is_condition(node: Expr) -> bool:
    """In a model of rules."""
    is_test = isinstance(node, Operation) and node.operators[0] in LOGICAL + COMPARISONS
    return is_test or isinstance(node, Label) or (isinstance(node, Unary) and node.operator == "not")


def at_least(node: Expr) -> tuple[Expr, tuple[Expr, ...]] | None:
    """The K and the conditions of `atleast(K, A, B)`, which once checked is `if(A, 1, 0) + if(B, 1, 0) >= K`."""
    match node:
        case Operation((">=",), (Operation(signs, terms), needed)) if set(signs) == {"+"}:
            counts = (Number(Fraction(1)), Number(Fraction(0)))
            if all(is_call(term, "if") and term.children[1:] == counts for term in terms):
                return needed, tuple(term.children[0] for term in terms)
    return None


def is_call(node: Expr, function: str) -> bool:
    return isinstance(node, Call) and node.function == function


def walk(expression: Expr) -> Iterator[Expr]:
    """An expression and everything in it."""
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(reversed(node.children))
