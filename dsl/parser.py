"""Text to statements, with the grammar in grammars/rel.lark."""

import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, Transformer, Tree, UnexpectedInput

from relc.dsl import limits
from relc.dsl.diagnostics import Problems, error, printable
from relc.dsl.names import canonical
from relc.dsl.source import Source, Span
from relc.dsl.statements import split_statements
from relc.dsl.syntax import (
    Call,
    Expr,
    Indexed,
    Kernel,
    Keyed,
    Name,
    Number,
    Operation,
    Over,
    Range,
    Reference,
    Statement,
    Text,
    Trigger,
    Unary,
)
from relc.dsl.vocabulary import FRAGMENT_FORMS, GRAMMAR

KERNEL_KINDS = {"p": "p", "q": "q", "m": "m", "μ": "mu"}  # by canonical spelling
_PLAIN_OPERATORS = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!="}
_PLAIN_OPERATORS |= dict.fromkeys("−–", "-") | dict.fromkeys("×·⋅∗", "*")


def parse(source: Source) -> list[Statement]:
    """Every statement of a text, or an error that lists every one that cannot be read."""
    problems = Problems()
    statements = []
    for span in split_statements(source):
        with problems.gather():
            tree = _parse(span, "statement")
            span = Span(source, span.start, span.start + len(span.text.rstrip()))
            loops = []
            while tree.data == "family":
                loop, tree = tree.children
                loops.append(loop)
            statements.append(Statement(str(tree.data), tuple(tree.children), span, tuple(loops)))
    problems.raise_if_any()
    return statements


def parse_fragment(origin: str, text: str, rule: str) -> Any:
    """A piece of a model given outside a file, such as the argument of --set. `origin` names it in errors."""
    source = Source(origin, text)
    result = _parse(Span(source, 0, len(source.text)), rule)
    return tuple(result.children) if isinstance(result, Tree) else result


def _parse(span: Span, rule: str) -> Any:
    if span.end - span.start > limits.MAX_STATEMENT_CHARACTERS:
        raise error(
            f"this statement is longer than {limits.MAX_STATEMENT_CHARACTERS:,} characters",
            span,
            "name its parts with `let`",
        )
    with _BUILDER.lock:
        _BUILDER.origin = span
        try:
            return grammar().parse(span.text, start=rule)
        except UnexpectedInput as failure:
            from relc.dsl.syntax_errors import explain

            raise explain(failure, span, rule) from None


@cache
def grammar() -> Lark:
    starts = ["statement", *FRAGMENT_FORMS]

    def build(cache_file: str | bool) -> Lark:
        return Lark(GRAMMAR, parser="lalr", start=starts, transformer=_BUILDER, cache=cache_file)

    # Lark's default cache is a pickle in the shared temporary folder; the user's own folder is safer.
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "relc"
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return build(str(folder / "grammar.cache"))
    return build(False)


class _Builder(Transformer[Token, Any]):
    """Builds expressions as the parser reduces them. Statements stay Lark trees."""

    lock = threading.Lock()
    origin: Span  # the text being parsed

    def _span(self, first: Token | Expr, last: Token | Expr | None = None) -> Span:
        if last is not None:
            return self._span(first).through(self._span(last))
        if isinstance(first, Expr):
            assert first.span
            return first.span
        start = self.origin.start + (first.start_pos or 0)
        return Span(self.origin.source, start, start + len(first))

    def name(self, parts: list[Token]) -> Name:
        span = self._span(parts[0])
        if len(parts[0]) > limits.MAX_NAME_CHARACTERS:
            raise error(f"this name is longer than {limits.MAX_NAME_CHARACTERS} characters", span, "shorten it")
        return Name(str(parts[0]), span=span)

    def number(self, parts: list[Token]) -> Number:
        text, span = parts[0].replace("−", "-"), self._span(parts[0])
        if len(text) > limits.MAX_NUMBER_CHARACTERS:
            raise error(f"this number has over {limits.MAX_NUMBER_CHARACTERS} digits", span, "round it")
        if text.isdigit() and len(text) <= limits.MAX_EXPONENT:
            return Number(Fraction(int(text)), text, span=span)
        bound = 10**limits.MAX_EXPONENT
        if abs(int(text.lower().partition("e")[2] or 0)) < 1000:
            value = Fraction(text)
            if value == 0 or Fraction(1, bound) <= value <= bound:
                return Number(value, text, span=span)
        raise error(
            "this number is out of range",
            span,
            f"numbers lie between 1e-{limits.MAX_EXPONENT} and 1e{limits.MAX_EXPONENT}; choose other units",
        )

    def text(self, parts: list[Token]) -> Text:
        return Text(unquote(parts[0]), span=self._span(parts[0]))

    def _operation(self, parts: list[Any]) -> Operation:
        operators = tuple(_PLAIN_OPERATORS.get(token, str(token)) for token in parts[1::2])
        for operator, operand in zip(operators, parts[2::2], strict=True):
            if operator in ("/", "^"):
                _refuse_juxtaposition(operator, operand)
        return Operation(operators, tuple(parts[::2]), span=self._span(parts[0], parts[-1]))

    expression = conjunction = sum = convolution = product = power = _operation

    def comparison(self, parts: list[Any]) -> Operation:
        links = [self._operation(parts[k : k + 3]) for k in range(0, len(parts) - 1, 2)]
        if len(links) == 1:
            return links[0]
        return Operation(("and",) * (len(links) - 1), tuple(links), span=self._span(parts[0], parts[-1]))

    def inversion(self, parts: list[Any]) -> Unary:
        return Unary("not", parts[1], span=self._span(*parts))

    def sign(self, parts: list[Any]) -> Expr:
        return parts[1] if parts[0] == "+" else Unary("-", parts[1], span=self._span(*parts))

    def scaled(self, parts: list[Any]) -> Operation:
        return Operation(("*",), (self.number(parts), parts[1]), span=self._span(*parts))

    def brackets(self, parts: list[Any]) -> Expr:
        if isinstance(parts[1], Call | Name | Indexed):
            return parts[1]  # their spans start with the name, which errors and editors point at
        return replace(parts[1], span=self._span(parts[0], parts[2]))

    def call(self, parts: list[Any]) -> Expr:
        arguments = tuple(argument for argument in parts[2:-1] if argument is not None)
        if isinstance(parts[0], Indexed):
            return replace(parts[0], is_reference=True, arguments=arguments, span=self._span(parts[0], parts[-1]))
        return Call(parts[0].name, arguments, span=self._span(parts[0], parts[-1]))

    def named(self, parts: list[Any]) -> Keyed:
        # A member of a family is a key only if its index is a number.
        if "[" in (key := parts[0].name if isinstance(parts[0], Name) else canonical(self._span(parts[0]).text)):
            raise error("`=` does not compare", self._span(*parts), "write `==`")
        return Keyed(key, parts[1], span=self._span(*parts))

    def weighted(self, parts: list[Any]) -> Keyed:
        return Keyed(parts[0], parts[1], span=self._span(*parts))

    def reference(self, parts: list[Any]) -> Expr:
        (name,) = parts
        return Reference(name.name, span=name.span) if isinstance(name, Name) else replace(name, is_reference=True)

    def indexed(self, parts: list[Any]) -> Indexed:
        stem, indices, _, via, close = parts
        return Indexed(self.name([stem]).name, indices, via, span=self._span(stem, close))

    def member(self, parts: list[Any]) -> Expr:
        owner, dotted, indices, close = parts
        stem, span = self.name([dotted]).name[1:], self._span(owner, close or dotted)
        if isinstance(owner, Name) and not indices:
            return Name(f"{owner.name}.{stem}", span=span)
        return Indexed(stem, indices or (), None, owner=owner, span=span)

    def loop(self, parts: list[Any]) -> Range:
        return Range(self.name(parts), parts[1], parts[2])

    def over(self, parts: list[Any]) -> Over:
        return Over(*parts, span=self._span(parts[0].name, parts[1]))

    def kernel(self, parts: list[Any]) -> Kernel:
        via = parts[3] if len(parts) > 3 else ()
        return kernel_entry(parts[0].removesuffix("_{"), parts[1], via, None, self._span(parts[0], parts[-1]))

    def kernel_at(self, parts: list[Any]) -> Kernel:
        return replace(parts[0], time=parts[2], span=self._span(parts[0], parts[-1]))

    def equation(self, parts: list[Any]) -> Tree[Any]:
        return Tree("relation", [parts[0], "=", parts[1]])

    def conditions(self, parts: list[Any]) -> tuple[Any, ...]:
        return tuple(part for part in parts if isinstance(part, Tree))

    def rate(self, parts: list[Any]) -> Trigger:
        return Trigger(None, parts[0])

    def on(self, parts: list[Any]) -> Trigger:
        return Trigger(*parts)

    def now(self, parts: list[Any]) -> Trigger:
        return Trigger(None, parts[0], is_instant=True)

    def _items(self, parts: list[Any]) -> tuple[Any, ...]:
        return tuple(parts)

    firing = traits = names = state_ids = indices = assignments = settings = assignment = box = _items


_BUILDER = _Builder()


def kernel_entry(
    letter: str, ends: Sequence[Expr], via: Sequence[Expr] | str, times: Sequence[Expr] | None, span: Span | None
) -> Kernel:
    """`via` is text for `via *`."""
    if (kind := KERNEL_KINDS.get(canonical(letter))) is None:
        raise error(f"`{letter}` has no via-states", span, "only p, q and m do")
    first, *last = (state_identifier(state).name for state in ends)
    if len(ends) != (1 if kind == "mu" else 2) or (kind == "mu" and via):
        form = "mu[i]" if kind == "mu" else f"{kind}[i,j]` or `{kind}[i,j via k]"
        raise error(f"`{kind}` has the wrong number of states", span, f"write `{form}`")
    if times is not None and len(times) != 1:
        raise error("an entry of the kernel takes one time at most", span, "write `q[i,j](t)`")
    between = () if isinstance(via, str) else (state_identifier(state).name for state in via)
    return Kernel(kind, (first, *between, *last), isinstance(via, str), times[0] if times else None, span=span)


def state_identifier(identifier: Expr) -> Name:
    """A state's ID, which the grammar reads as a name or a number."""
    if isinstance(identifier, Name):
        return identifier
    if isinstance(identifier, Number) and identifier.text.isdigit():
        return Name(canonical(identifier.text), span=identifier.span)
    raise error("this is not a state's ID", identifier.span, "an ID is a whole number or a name")


def _refuse_juxtaposition(operator: str, operand: Expr) -> None:
    while isinstance(operand, Unary) and not (operand.span and operand.span.text.startswith("(")):
        operand = operand.operand
    if not (isinstance(operand, Operation) and operand.operators == ("*",)):
        return
    whole, (number, rest) = operand.span, (part.span for part in operand.operands)
    assert whole and number and rest
    if whole.start == number.start and number.end == rest.start:
        raise error(
            f"`{operator}{whole.text}` is ambiguous",
            whole,
            f"write `{operator}({whole.text})` or `{operator}{number.text}*{rest.text}`",
        )


def unquote(token: str | None) -> str:
    """The text of a quoted description, with no control character left to reach a terminal or a file."""
    if token is None:
        return ""
    return printable(token[1:-1].replace('\\"', '"') if token[0] == '"' else str(token[1:-1]))
