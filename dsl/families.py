"""Writes out `for`, `sum`, `any`, `all` and indices, so that the checker sees only plain statements and names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from lark import Tree

from relc.dsl import limits
from relc.dsl.diagnostics import Problems, RelcError, error
from relc.dsl.folding import TRUTHS, gathered, joined, over_family
from relc.dsl.functions import FUNCTIONS, NAMED_ARGUMENTS, OVER_FAMILIES
from relc.dsl.indices import Constants
from relc.dsl.names import canonical, member_name
from relc.dsl.parser import KERNEL_KINDS, kernel_entry
from relc.dsl.resolver import check_nesting
from relc.dsl.scope import Scope
from relc.dsl.source import Span
from relc.dsl.syntax import (
    COMPARISONS,
    LOGICAL,
    Call,
    Expr,
    Indexed,
    Keyed,
    Name,
    Number,
    Operation,
    Over,
    Range,
    Reference,
    Statement,
    Unary,
    walk,
)
from relc.dsl.vocabulary import DECLARED_KINDS

Overrides = Mapping[tuple[str, str], Expr]  # a new value by the kind of statement and the canonical name

_MAY_NEED_WORK = re.compile(r"\[|\bin\b|\bat\b")
_WITH_MEASURES = ("measure", "revenue", "cost", "claim")
_WITHOUT_MEASURES = ("S", "CONDITION", "v", "g", "event")  # kinds of argument


class _Loops(NamedTuple):
    """The loops that enclose a place."""

    values: Mapping[str, int] = {}  # by canonical name
    where: str = ""
    size: int = 1  # the product of their lengths
    is_study: bool = False  # a study's question must stay the same whatever the study varies
    takes_measures: bool = False  # and so entries of the kernel


class Expansion:
    def __init__(self, statements: Sequence[Statement], overrides: Overrides | None = None) -> None:
        self._statements, self._overrides = statements, overrides or {}
        self._expanded: dict[int, list[Statement]] = {}
        self._count = 0
        self.hidden: set[tuple[str, int]] = set()  # the kernel's letters that name families, with their index counts
        self._counting: list[Name] = []
        problems = Problems()
        for statement in filter(_may_need_work, statements):
            with problems.gather():
                self._survey(statement)
        problems.raise_if_any()

    @classmethod
    def within(cls, scope: Scope) -> "Expansion":
        """For the fragments that are about a checked model."""
        expansion = cls(())
        expansion.hidden = scope.hidden
        spaces = dict.fromkeys(DECLARED_KINDS, scope.values) | {"label": scope.labels, "state": scope.states}
        spaces |= dict.fromkeys(("part", "crew"), scope.parts)
        expansion._plain_names = {
            (kind, canonical(name)) for kind, noun in DECLARED_KINDS.items() for name in spaces[kind].names(noun)
        }
        expansion._numbers_states = "variable" in scope.values.kinds or any(
            map(str.isdigit, scope.states.names("state"))
        )
        return expansion

    @cached_property
    def constants(self) -> Constants:
        return Constants(self._statements, self.instances)

    def trial_constants(self) -> Constants:
        """For values that may turn out to decide nothing."""
        return Constants(self._statements, self.instances)

    def statements(self) -> list[Statement]:
        problems = Problems()
        written: list[Statement] = []
        for statement in self._statements:
            with problems.gather():
                written += self.instances(statement)
        problems.raise_if_any()
        return written

    def instances(self, statement: Statement) -> Iterator[Statement]:
        """The plain statements that one stands for."""
        if not _may_need_work(statement):
            yield self._overridden(statement)
        elif id(statement) in self._expanded:
            yield from self._expanded[id(statement)]
        else:
            found = []
            try:
                for instance in self._instances(statement):
                    found.append(self._overridden(instance))
                    yield found[-1]
            except RecursionError:
                raise error("too many definitions lie behind this index", statement.span, "shorten the chain") from None
            self._expanded[id(statement)] = found

    def fragment(self, parsed: Any, takes_measures: bool = False, is_study: bool = True) -> Any:
        """A piece of a model given outside a file."""
        for expression in _expressions(parsed):
            check_nesting(expression)
        return self._part(parsed, _Loops(is_study=is_study, takes_measures=takes_measures))

    def _survey(self, statement: Statement) -> None:
        if len(statement.loops) > limits.MAX_NESTING:
            raise error(f"this has more than {limits.MAX_NESTING} loops", statement.span, "use fewer")
        counted = [bound for loop in statement.loops for bound in loop[1:]]
        for expression in _expressions((statement.parts, statement.loops)):
            check_nesting(expression)
            for node in walk(expression):
                if isinstance(node, Over):
                    counted += node.range[1:]
                elif isinstance(node, Indexed) and (node.owner or canonical(node.stem) not in KERNEL_KINDS):
                    counted += node.indices
                elif isinstance(node, Indexed) and (
                    not node.is_reference or (statement.kind == "state" and node is statement.parts[0])
                ):
                    self.hidden.add((canonical(node.stem), len(node.indices)))
        own = {canonical(loop.name.name) for loop in statement.loops}
        names = (node for part in counted for node in walk(part) if isinstance(node, Name))
        self._counting += [name for name in names if canonical(name.name) not in own]

    def _instances(self, statement: Statement) -> Iterator[Statement]:
        is_empty = True
        for loops in self._repeats(statement.loops, _Loops(takes_measures=statement.kind in _WITH_MEASURES)):
            guard = statement.kind == "rule" and loops.values and self._expression(statement.parts[0], loops)
            if guard != TRUTHS[False]:  # its other parts may name members that do not exist
                parts = (
                    (guard, *self._part(statement.parts[1:], loops)) if guard else self._part(statement.parts, loops)
                )
                yield Statement(statement.kind, parts, statement.span._replace(where=loops.where))
                is_empty = False
        if is_empty and statement.kind in ("transition", "rule"):  # its events exist, and never happen
            events = tuple(event for event in statement.parts[2][2] or () if isinstance(event, Name))
            yield Statement("events", events, statement.span)

    def _overridden(self, statement: Statement) -> Statement:
        if statement.kind in ("param", "clock") and self._overrides:
            name, _, description = statement.parts
            if value := self._overrides.get((statement.kind, canonical(name.name))):
                check_nesting(value)
                return statement._replace(parts=(name, self._expression(value, _Loops()), description))
        if statement.kind == "part" and self._overrides and isinstance(statement.parts[1], Call):
            name, call, description = statement.parts
            if given := self._of_parts.get(canonical(name.name)):
                kept = (a for a in call.arguments if not (isinstance(a, Keyed) and canonical(str(a.key)) in given))
                added = (
                    Keyed(key, self.fragment(value, is_study=False), span=value.span) for key, value in given.items()
                )
                return statement._replace(parts=(name, call.with_children((*kept, *added)), description))
        return statement

    @cached_property
    def _of_parts(self) -> dict[str, dict[str, Expr]]:
        """The overrides of `PART.NAME`, which become arguments of the part."""
        found: dict[str, dict[str, Expr]] = {}
        for (_, name), value in self._overrides.items():
            part, dot, key = name.partition(".")
            if dot:
                found.setdefault(part, {})[key] = value
        return found

    def _repeats(self, ranges: Sequence[Range], outer: _Loops) -> Iterator[_Loops]:
        if not ranges:
            yield outer
            return
        name, *bounds = ranges[0]
        if (key := canonical(name.name)) in outer.values:
            raise error(f"`{name.name}` already names an enclosing loop", name.span, "choose another name")
        low, high = (self._whole(bound, outer, "bound") for bound in bounds)
        length = max(high - low + 1, 0)
        self._count += length
        if max(size := outer.size * length, self._count) > limits.MAX_FAMILY_MEMBERS:
            self._count -= length
            message = f"this makes more than {limits.MAX_FAMILY_MEMBERS:,} statements and terms"
            place = name.span and bounds[1].span and name.span.through(bounds[1].span)
            raise error(message, place, "narrow the range, or count identical units with one variable")
        for k in range(low, high + 1):
            where = f"{outer.where}{', ' * bool(outer.where)}{name.name} = {k}"
            yield from self._repeats(
                ranges[1:], outer._replace(values={**outer.values, key: k}, where=where, size=size)
            )

    def _whole(self, node: Expr, loops: _Loops, what: str) -> int:
        node = self._expression(node, loops._replace(takes_measures=False))
        if loops.is_study and (name := next((part for part in walk(node) if isinstance(part, Name)), None)):
            message = f"in a study's own formula, this {what} must be a number"
            raise error(message, name.span, "name the formula in the model, with `measure`")
        return self.constants.whole(node, what)

    def _part(self, part: Any, loops: _Loops) -> Any:
        match part:
            case Expr():
                return self._expression(part, loops)
            case tuple():
                return tuple(self._part(item, loops) for item in part)
            case Tree(data="position"):
                numbers = self._part(tuple(part.children), loops)
                return Tree(part.data, [(self.constants.value(number), number.span) for number in numbers])
            case Tree():
                loops = loops._replace(is_study=True, takes_measures=True) if part.data == "relation" else loops
                return Tree(part.data, [self._part(item, loops) for item in part.children])
        return part

    def _expression(self, node: Expr, loops: _Loops) -> Expr:
        span = node.span and Span(*node.span[:3], loops.where)
        match node:
            case Reference(name) if (k := loops.values.get(canonical(name))) is not None:
                return Number(Fraction(k), str(k), span=span)
            case Name(name):
                return Name(name, span=span)
            case Indexed():
                return self._indexed(node, loops, span)
            case Call(function, (Over() as over,)) if function in OVER_FAMILIES:
                return replace(over_family(function, self._terms(over, loops), span), span=span)
            case Call("atleast", arguments):
                return Call(
                    "atleast", tuple(term for argument in arguments for term in self._terms(argument, loops)), span=span
                )
            case Over():
                raise error("a range cannot stand here", span, "it goes in `sum`, `any`, `all` or `atleast`")
            case Operation((word, *_), operands) if word in LOGICAL:
                return replace(joined(word, (self._expression(operand, loops) for operand in operands)), span=span)
            case Call("if", (condition, *sides)) if len(sides) == 2:
                if (test := self._expression(condition, loops._replace(takes_measures=False))) in TRUTHS.values():
                    return self._expression(sides[test == TRUTHS[False]], loops)
                return Call("if", (test, *self._part(tuple(sides), loops)), span=span)
        children = tuple(self._expression(child, _inside(node, k, loops)) for k, child in enumerate(node.children))
        written = gathered(node, replace(node.with_children(children), span=span))
        return replace(TRUTHS[truth], span=span) if (truth := self._truth(written, loops)) is not None else written

    def _terms(self, node: Expr, loops: _Loops) -> Iterator[Expr]:
        """Those of a range, or else the node itself."""
        if isinstance(node, Over):
            yield from (self._expression(node.body, inner) for inner in self._repeats([node.range], loops))
        else:
            yield self._expression(node, loops)

    def _truth(self, written: Expr, loops: _Loops) -> bool | None:
        """Decides a condition such as `k < N`, since what it guards may name a member that does not exist."""
        match written:
            case Unary("not", operand) if operand in TRUTHS.values():
                return operand == TRUTHS[False]
            case Operation((symbol,)) if symbol in COMPARISONS and (loops.values or self._counting):
                names = {canonical(part.name) for part in walk(written) if isinstance(part, Name)}
                if not names or (not loops.is_study and names <= self._counts):
                    with suppress(RelcError):  # the checker reports it
                        return self.constants.is_true(written)
        return None

    @cached_property
    def _counts(self) -> set[str]:
        """The parameters and lets behind the ranges and indices."""
        plain = (s.parts for s in self._statements if s.kind in ("param", "let") and isinstance(s.parts[0], Name))
        formulas = {canonical(name.name): formula for name, formula, _ in plain}
        found: set[str] = set()
        pending: list[Expr] = [*self._counting]
        while pending:
            for node in walk(pending.pop()):
                if isinstance(node, Name) and (name := canonical(node.name)) in formulas and name not in found:
                    found.add(name)
                    pending += filter(None, [formulas[name]])
        return found

    def _indexed(self, node: Indexed, loops: _Loops, span: Span | None) -> Expr:
        arguments = None if node.arguments is None else self._part(node.arguments, loops)
        key = canonical(node.stem), len(node.indices)
        is_kernel = key[0] in KERNEL_KINDS and key not in self.hidden and node.is_reference and not node.owner
        if node.via is not None and not node.is_reference:
            raise error("expected a name, found an entry of the kernel", span, "an index has no `via`")
        if node.via is not None or (is_kernel and not self._is_plain_member(node, loops)):
            ends = [self._state(index, loops) for index in node.indices]
            via = node.via if isinstance(node.via, str) else [self._state(state, loops) for state in node.via or ()]
            return kernel_entry(node.stem, ends, via, arguments, span)
        name = self._member(node, loops)
        return Name(name, span=span) if arguments is None else Call(name, arguments, span=span)

    def _member(self, node: Indexed, loops: _Loops) -> str:
        indices = [self._whole(index, loops, "index") for index in node.indices]
        if (least := min(indices, default=0)) < 0:
            place = node.span and node.span._replace(where=loops.where)
            raise error(f"this index is {least}", place, "an index is 0 or more; `mod` wraps one round")
        name = member_name(node.stem, indices) if indices else node.stem
        if isinstance(owner := node.owner, Indexed):
            return f"{self._member(owner, loops)}.{name}"
        return f"{owner.name}.{name}" if isinstance(owner, Name) else name

    def _is_plain_member(self, node: Indexed, loops: _Loops) -> bool:
        """Whether μ[1] stands for a μ1 that is declared as such. It does where it cannot be the kernel's."""
        letter = canonical(node.stem)
        has_form = len(node.indices) == (1 if letter == "μ" else 2) and (letter == "q") == (node.arguments is not None)
        names_states = (isinstance(self._state(index, loops), Name) for index in node.indices)
        if has_form and loops.takes_measures and (self._numbers_states or any(names_states)):
            return False
        with suppress(RelcError):
            return self._is_declared(self._member(node, loops), *DECLARED_KINDS)
        return False

    @cached_property
    def _numbers_states(self) -> bool:
        states = (s for s in self._statements if s.kind == "state" and not isinstance(s.parts[0], Indexed))
        is_of_rules = any(s.kind in ("var", "part") for s in self._statements)
        return is_of_rules or any(s.loops or isinstance(s.parts[0], Number) for s in states)

    def _state(self, index: Expr, loops: _Loops) -> Expr:
        written = self._expression(index, loops)
        if isinstance(written, Name):
            if self._is_declared(written.name, "state") or not self._is_declared(written.name, "param", "let"):
                return written
        elif isinstance(written, Number):
            return written
        number = self._whole(written, loops, "state")
        return Number(Fraction(number), str(number), span=written.span)

    def _is_declared(self, name: str, *kinds: str) -> bool:
        return any((kind, canonical(name)) in self._plain_names for kind in kinds)

    @cached_property
    def _plain_names(self) -> set[tuple[str, str]]:
        return {(s.kind, canonical(s.parts[0].name)) for s in self._statements if isinstance(s.parts[0], Name)}


def _inside(node: Expr, place: int, loops: _Loops) -> _Loops:
    """What encloses one of a node's children."""
    kind = None
    if isinstance(node, Keyed) and isinstance(node.key, str):
        kind = NAMED_ARGUMENTS.get(node.key)
    elif isinstance(node, Call) and node.function in FUNCTIONS and not place:
        kind = FUNCTIONS[node.function].arguments[0]
    return loops._replace(takes_measures=False) if kind in _WITHOUT_MEASURES else loops


def _may_need_work(statement: Statement) -> bool:
    return bool(_MAY_NEED_WORK.search(statement.span.text))


def _expressions(part: Any) -> Iterator[Expr]:
    if isinstance(part, Expr):
        yield part
    elif isinstance(part, tuple | Tree):
        for item in part.children if isinstance(part, Tree) else part:
            yield from _expressions(item)
