"""A checked model back to .rel text."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from relc.dsl.dependencies import needed_by
from relc.dsl.families import Expansion
from relc.dsl.model import PROFIT, Model
from relc.dsl.names import canonical
from relc.dsl.overrides import rewrite
from relc.dsl.parser import parse
from relc.dsl.printer import quoted, show
from relc.dsl.source import Source, Span
from relc.dsl.syntax import Expr, Label, Name, Number, Statement

_IN_THE_GRAPH = {"model", "state", "transition", "var", "rule", "hold", "part", "crew"}
_MAY_USE_VARIABLES = {"let", "label", "measure", "revenue", "cost", "claim"}
_COMPARISON_WORDS = {"==": "eq", "!=": "ne", "<=": "le", ">=": "ge", "<": "lt", ">": "gt"}
_ARITHMETIC_WORDS = {"+": "plus", "-": "minus", "*": "times", "/": "over", "^": "to", ".": "point"}


def model_text(model: Model) -> str:
    """The text that the model was read from, with the values and laws given since written into it."""

    def is_replaced(span: Span | None) -> bool:
        return span is None or not (span.source is model.source or span.source.included_at)

    values = {name: p.estimate.call if p.estimate else p.value for name, p in model.parameters.items()}
    values = {f"{part.name}.{key}": x for part in model.parts.values() for key, x in part.call.named.items()} | values
    settings = [f"{name}={_in_full(value)}" for name, value in values.items() if value and is_replaced(value.span)]
    clocks = [
        f"{name} ~ {show(law) if isinstance(law, Expr) else law}"
        for name, clock in model.clocks.items()
        if (law := clock.estimate.call if clock.estimate else clock.law)
        and is_replaced(law.span)
        and not clock.original
    ]
    return rewrite(model.source, settings, clocks) if settings or clocks or model.parts else model.source.text


def declarations(model: Model, listed: Model) -> str:
    """The statements that a state graph does not hold. `listed` is the model with its states written out."""
    left_out = _IN_THE_GRAPH | _MAY_USE_VARIABLES if model.variables else _IN_THE_GRAPH
    left_out = left_out | {"restart"} if model.parts else left_out
    statements = parse(Source("", model_text(model)))
    expansion, fixed = Expansion(statements), set(map(canonical, listed.fixed))
    lines = [line for s in statements if s.kind not in left_out for line in _with_fixed(s, expansion, fixed)]
    lines += _of_parts(listed, fixed)
    return "".join(f"{line}\n" for line in (*lines, *(_formulas(listed) if model.variables else ())))


def _of_parts(listed: Model, fixed: set[str]) -> Iterator[str]:
    """Their parameters and clocks."""
    for name, parameter in listed.parameters.items():
        if listed.scope.is_of_part(name):
            value = f" = {_in_full(parameter.value)}" if parameter.value else ""
            yield f"{'let' if canonical(name) in fixed else 'param'} {name}{value}"
    for name, clock in listed.clocks.items():
        if listed.scope.is_of_part(name):
            yield f"clock {name} ~ {clock.law}" if clock.law else f"clock {name}"


def _with_fixed(statement: Statement, expansion: Expansion, fixed: set[str]) -> Iterator[str]:
    """A graph cannot follow the parameters that decided its states. They become lets, and their studies go."""
    if statement.kind == "param":
        members = list(expansion.instances(statement))
        if any(canonical(member.parts[0].name) in fixed for member in members):
            for name, value, description in (member.parts for member in members):
                word = "let" if canonical(name.name) in fixed else "param"
                yield " ".join(filter(None, [word, name.name, value and f"= {show(value)}", description]))
            return
    words = map(canonical, re.findall(r"\w+", statement.span.text.partition('"')[0]))
    if statement.kind not in ("figure", "table", "cutoff", "maximize", "minimize") or fixed.isdisjoint(words):
        yield statement.span.text


def label_name(label: str) -> str:
    """Listing the states of rules makes labels of comparisons; in text, `n >= 2` becomes `n_ge_2`."""
    if not any(sign in label for sign in (*_COMPARISON_WORDS, "(")):
        return label
    for sign, word in (_COMPARISON_WORDS | _ARITHMETIC_WORDS).items():
        label = label.replace(sign, f" {word} ")
    return "_".join(["is"] * (not label[0].isalpha()) + re.findall(r"\w+", label))


def _formulas(listed: Model) -> Iterator[str]:
    def described(value: Expr, description: str) -> str:
        return f"{show(_with_label_names(value))} {quoted(description) if description else ''}".rstrip()

    for let in listed.lets.values():
        yield f"let {let.name} = {described(let.value, let.description)}"
    needed = needed_by(listed, map(Name, listed.own_measures))
    for measure in listed.measures.values():
        if measure.name in needed and (measure.name != PROFIT or not listed.money):
            yield f"measure {measure.name} = {described(measure.value, measure.description)}"
    for term in listed.money:
        yield f"{term.kind} {described(term.value, term.description)}"


def _with_label_names(node: Expr) -> Expr:
    if isinstance(node, Label):
        return replace(node, name=label_name(node.name))
    return node.with_children(tuple(map(_with_label_names, node.children)))


def _in_full(value: Expr) -> str:
    """A number given from Python is shown rounded elsewhere, but must be saved exactly."""
    if not isinstance(value, Number) or value.span:
        return show(value)
    decimal = repr(float(value.value)).removesuffix(".0")
    return decimal if Fraction(decimal) == value.value else str(value.value)
