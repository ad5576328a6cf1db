"""Rewrites sums such as `8760 - 8760*fraction(up)` by complements, so that chances near 1 are not subtracted."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from relc.compiler.point.conditions import states_where
from relc.compiler.questions import Horizon, Question, Reached, TimeIn, question_of
from relc.dsl.model import Model
from relc.dsl.syntax import Call, Expr, Kernel, Name, Number, Operation, Unary

_MOST_UNFOLDED = 64  # terms and factors of a definition; more could grow exponentially


class Complement(NamedTuple):
    of: Expr


Factors = tuple[tuple[str, Expr], ...]  # each with "*" or "/"
Chance = frozenset[str] | Expr | Complement | None  # a fraction's states, another chance, or None for 1
LinearForm = dict[tuple[Factors, Chance], Fraction]


class Complements:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._definitions: dict[str, LinearForm] = {}

    def define(self, name: str, value: Expr) -> None:
        form = self._expanded(value)
        if _has_chance(form) and sum(1 + len(factors) for factors, _ in form) <= _MOST_UNFOLDED:
            self._definitions[name] = form

    def states_of(self, node: Expr) -> frozenset[str] | None:
        """The states of `fraction(...)`, or None for any other node."""
        match question_of(node):
            case Question(TimeIn(condition), Horizon.LONG_RUN):
                return frozenset(states_where(self._model, condition))
        return None

    def rewritten(self, node: Expr) -> LinearForm | None:
        """An equal sum in which less cancels, if there is one."""
        form = self._expanded(node)
        groups: dict[Factors, dict[Chance, Fraction]] = defaultdict(dict)
        for (factors, chance), coefficient in form.items():
            groups[factors][chance] = coefficient
        better = {
            (factors, chance): c for factors, group in groups.items() for chance, c in self._netted(group).items()
        }
        return better if better != form and all(abs(c) < 1e300 for c in better.values()) else None

    def _netted(self, group: dict[Chance, Fraction]) -> dict[Chance, Fraction]:
        for chance, coefficient in list(group.items()):
            if isinstance(chance, Expr) and coefficient and group.get(None) == -coefficient:
                del group[chance]
                group[Complement(chance)] = group.pop(None)
        everywhere = frozenset(self._model.states)
        shares = [(everywhere if s is None else s, c) for s, c in group.items() if isinstance(s, frozenset | None)]
        if not any(c * d < 0 and first & second for (first, c), (second, d) in combinations(shares, 2)):
            return group
        by_reward = defaultdict(set)
        for state in self._model.states:
            by_reward[sum((c for states, c in shares if state in states), Fraction(0))].add(state)
        others = [(chance, c) for chance, c in group.items() if not isinstance(chance, frozenset | None)]
        return dict([*others, *((frozenset(states), reward) for reward, states in by_reward.items() if reward)])

    def _expanded(self, node: Expr) -> LinearForm:
        match node:
            case Number(value):
                return {((), None): value}
            case Name(name) if name in self._definitions:
                return self._definitions[name]
            case Unary("-", operand):
                return self._sum([("-", operand)])
            case Operation(("+" | "-", *_) as signs, operands):
                return self._sum(zip(("+", *signs), operands, strict=True))
            case Operation(("*" | "/", *_) as symbols, operands):
                return self._product(zip(("*", *symbols), operands, strict=True))
            case Call("exp", _) | Call("laplace", (_, _)):
                return {((), node): Fraction(1)}
        if is_chance(node):
            return {((), node): Fraction(1)}
        states = self.states_of(node)
        return {((("*", node),), None) if states is None else ((), states): Fraction(1)}

    def _sum(self, terms: Iterable[tuple[str, Expr]]) -> LinearForm:
        total: LinearForm = defaultdict(Fraction)
        for sign, term in terms:
            for key, coefficient in self._expanded(term).items():
                total[key] += coefficient if sign == "+" else -coefficient
        return dict(total)

    def _product(self, operands: Iterable[tuple[str, Expr]]) -> LinearForm:
        """The first operand that holds a chance is multiplied out, and the others are its factors."""
        inner: LinearForm = {((), None): Fraction(1)}
        scale, outer = Fraction(1), []
        for symbol, operand in operands:
            if isinstance(operand, Number) and operand.value:
                scale *= operand.value if symbol == "*" else 1 / operand.value
            elif symbol == "*" and not _has_chance(inner) and _has_chance(form := self._expanded(operand)):
                inner = form
            else:
                outer.append((symbol, operand))
        return {(tuple(sorted([*outer, *own], key=repr)), chance): scale * c for (own, chance), c in inner.items()}


def is_chance(node: Expr) -> bool:
    """Whether it is p[...] or chance_to(...), whose complements the embedded chain gives."""
    if question := question_of(node):
        return isinstance(question.reward, Reached) and not question.is_timed
    return isinstance(node, Kernel) and node.kind == "p"


def _has_chance(form: LinearForm) -> bool:
    return any(chance is not None for _, chance in form)
