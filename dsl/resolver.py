"""Checks one expression: its names exist, and each part is of the kind that its place needs."""

import re
from dataclasses import replace
from itertools import islice, pairwise

from relc.dsl import limits, named_values
from relc.dsl.advice import AGEING, MEASURE_WORDS, MONEY_OVER_TIME, unit_advice
from relc.dsl.arguments import check_horizon, named_arguments
from relc.dsl.diagnostics import Problems, RelcError, error
from relc.dsl.folding import over_family
from relc.dsl.functions import (
    CONDITIONS,
    ESTIMATES,
    FUNCTIONS,
    HORIZONS,
    NAMED_ARGUMENTS,
    PARTS,
    RANGED,
    Allow,
    function_name,
)
from relc.dsl.namesakes import how_to_mean, member_spelling, namesake
from relc.dsl.parser import state_identifier
from relc.dsl.scope import Scope
from relc.dsl.simplifying import ONE, ZERO
from relc.dsl.source import Span
from relc.dsl.syntax import (
    COMPARISONS,
    LOGICAL,
    Call,
    Expr,
    Kernel,
    Keyed,
    Label,
    Name,
    Number,
    Operation,
    Text,
    Time,
    Unary,
    Variable,
    depends_on_state,
    walk,
)
from relc.dsl.unknown_names import WHERE_ALLOWED, function_meant, unknown_name
from relc.runtime.laws import FAMILIES

_MONEY = ("profit", "revenue", "cost")


def check_nesting(expression: Expr) -> None:
    """Refuses an expression too deep for the later passes, which are recursive."""
    level = [expression]
    for _ in range(limits.MAX_NESTING):
        if not (level := [child for node in level for child in node.children]):
            return
    raise error(
        f"this expression is nested more than {limits.MAX_NESTING} deep",
        expression.span,
        "name its parts with `let`",
    )


def comma_or(mistake: RelcError, call: Call) -> RelcError:
    """The error for a decimal comma, which splits one argument in two, if the call has one; or else `mistake`."""
    from relc.dsl.syntax_errors import decimal_comma

    return (call.span and decimal_comma(call.span)) or mistake


class Resolver:
    """Returns expressions with names as declared, and records each mistake without stopping."""

    def __init__(self, scope: Scope, problems: Problems) -> None:
        self._scope = scope
        self._problems = problems

    def number(self, expression: Expr, allow: Allow = Allow.CONSTANTS) -> Expr:
        with self._problems.gather():
            check_nesting(expression)
            return self._bounded(self._number(expression, allow))
        return Name("")

    def formula(self, expression: Expr) -> Expr:
        """A law's formula, in which `t` is time whatever else has that name."""
        return self.number(expression, Allow.AGE)

    def condition(self, expression: Expr) -> Expr:
        with self._problems.gather():
            check_nesting(expression)
            return self._bounded(self._condition(expression))
        return Name("")

    def value_of(self, variable: str, expression: Expr, allow: Allow) -> Expr:
        """What a variable starts at, or is assigned."""
        if variable not in self._scope.named_values:
            return self.number(expression, allow)
        with self._problems.gather():
            check_nesting(expression)
            if depends_on_state(value := named_values.value_of(variable, expression, self._scope, self._condition)):
                _require(Allow.VARIABLES, allow, "the state", expression.span)
            return self._bounded(value)
        return Name("")

    def _bounded(self, expression: Expr) -> Expr:
        """Lets that use the state are written out in place, which can multiply the size."""
        if self._scope.state_lets:
            if next(islice(walk(expression), limits.MAX_STATEMENT_CHARACTERS, None), None):
                message = "this expression is too long once its lets are written out"
                raise error(message, expression.span, "use fewer layers of lets that depend on the state")
            check_nesting(expression)
        return expression

    def _number(self, node: Expr, allow: Allow) -> Expr:
        try:
            return self._resolve_number(node, allow)
        except RelcError as mistake:
            self._problems.add(*mistake.diagnostics)
            return Name("")

    def _resolve_number(self, node: Expr, allow: Allow) -> Expr:
        match node:
            case Number():
                return node
            case Name():
                return self._name(node, allow)
            case Unary("-", operand):
                return replace(node, operand=self._number(operand, allow))
            case Operation(operators, operands) if operators[0] not in LOGICAL + COMPARISONS:
                if operators[0] == "©":
                    _require(Allow.TIME, allow, "`©`", node.span)
                return replace(node, operands=tuple(self._number(operand, allow) for operand in operands))
            case Call():
                return self._call(node, allow)
            case Kernel():
                return self._kernel(node, allow)
            case Keyed():
                raise error("only laws take named or weighted arguments", node.span, "to compare, write `==`")
            case Text():
                raise error("expected a number, found a text", node.span, "leave out the quotes")
        raise error(
            "expected a number, found a condition",
            node.span,
            "conditions go in `fraction(...)` and its kin, or in `if(CONDITION, 1, 0)`",
        )

    def _name(self, node: Name, allow: Allow) -> Expr:
        if allow & (Allow.TIME | Allow.AGE) and node.name == "t":
            return Time("t", span=node.span)
        symbol = self._scope.values.use(node)
        if symbol is None:
            raise unknown_name(self._scope, node, allow)
        if symbol.kind == "clock":
            fix = f"write `on {symbol.name}` for a transition that it fires, or `mean({symbol.name})` for its mean"
            unit = node.span and unit_advice(node.name, node.span)
            raise error(f"`{symbol.name}` is a clock, not a number", node.span, f"{fix}; {unit}" if unit else fix)
        if names := self._scope.named_values.get(symbol.name):
            fix = f"compare it, as in `if({symbol.name} == {names[0]}, 1, 0)`"
            raise error(f"the values of `{symbol.name}` are names, not numbers", node.span, fix)
        if symbol.kind == "variable":
            _require(Allow.VARIABLES, allow, f"the variable `{symbol.name}`", node.span)
            return Variable(symbol.name, span=node.span)
        if value := self._scope.state_lets.get(symbol.name):
            _require(Allow.VARIABLES, allow, f"`{symbol.name}` depends on the state, and so", node.span)
            return value
        if symbol.kind == "measure":
            _require(Allow.MEASURES, allow, f"the measure `{symbol.name}`", node.span)
        return Name(symbol.name, span=node.span)

    def _call(self, node: Call, allow: Allow) -> Expr:
        assert node.span
        head = Name(node.function, span=node.span._replace(end=node.span.start + len(node.function)))
        name = function_name(node.function)
        function = FUNCTIONS.get(name)
        is_density = Allow.TIME in allow and (symbol := self._scope.values.find(name)) and symbol.kind == "clock"
        if function is None or (is_density and not function.hides_clock):
            return self._density(node, head, allow)
        _require(function.need, allow, f"`{node.function}`", head.span)
        named = named_arguments(node, function)
        unnamed = node.arguments[: len(node.arguments) - len(named)]
        count = len(unnamed)
        kinds = function.arguments + ("x",) * (count - len(function.arguments)) * function.repeats
        if not len(kinds) - function.optional <= count <= len(kinds):
            form = f"the form is `{function.form(node.function)}`"
            if kinds == ("S",) and count > 1 and not (function.named and isinstance(unnamed[-1], Number)):
                form = "join labels with `or` or `and`, and list states in `states(...)`"
            if name == "fraction" and count == 2 and self._is_number(unnamed[1]):
                form = "it is for the long run; the chance at the time T is `probability(S, T)`"
            elif name == "probability" and count == 1:
                form += "; the chance in the long run is `fraction(S)`"
            raise comma_or(error(f"`{node.function}` has the wrong number of arguments", node.span, form), node)
        _refuse_hidden_comma(node)
        if function.named == HORIZONS:
            check_horizon(node, has_time=count > 1)
        arguments = tuple(self._argument(*pair, allow) for pair in zip(unnamed, kinds, strict=False))
        for key in filter(named.__contains__, function.named):
            arguments += (replace(named[key], value=self._argument(named[key].value, NAMED_ARGUMENTS[key], allow)),)
        if name == "if" and Allow.AGE in allow and any(isinstance(p, Time) for side in arguments for p in walk(side)):
            raise error(
                "in a law, `if` cannot hold `t`", node.span, "use `min` and `max`, or put `if` on the constants"
            )
        if node.function == "conv":
            return Operation(("©",) * (count - 1), arguments, span=node.span)
        return replace(node, function=name, arguments=arguments)

    def _argument(self, node: Expr, kind: str, allow: Allow) -> Expr:
        if kind == "S":
            return self._condition(node)
        if kind == "CONDITION":
            if allow & (Allow.TIME | Allow.AGE) and any(isinstance(p, Name) and p.name == "t" for p in walk(node)):
                raise error("`if` cannot test the time `t`", node.span, "join pieces with `min` and `max`")
            if depends_on_state(condition := self._condition(node)):
                _require(Allow.VARIABLES, allow, "a condition on the state", node.span)
            return condition
        if kind == "v":
            self._refuse_measures(node)
            return self._number(node, Allow.VARIABLES)
        if kind not in ("g", "event"):
            return self._number(node, allow)
        if not isinstance(node, Name):
            raise error(f"expected the name of {'a clock' if kind == 'g' else 'an event'}", node.span)
        if kind == "g" and (symbol := self._scope.values.find(node.name)) and symbol.kind == "variable":
            fix = f"its long-run mean is `average({node.name})`"
            raise error(f"`{node.name}` is a variable, not a clock", node.span, fix)
        if kind == "g" and self._scope.labels.find(node.name) and not self._scope.values.find(node.name):
            fix = f"the mean time to reach it is `mean_time_to({node.name})`, and its share `fraction({node.name})`"
            raise error(f"`{node.name}` is a label, not a clock", node.span, fix)
        if kind == "event" and self._scope.labels.find(node.name) and not self._scope.events.find(node.name):
            fix = f"moves into it are `entries({node.name})`"
            raise error(f"`{node.name}` is a label, not an event", node.span, fix)
        return Name(self._scope.clock(node) if kind == "g" else self._scope.event(node), span=node.span)

    def _is_number(self, node: Expr) -> bool:
        if isinstance(node, Name):
            return bool(self._scope.values.find(node.name)) and not self._scope.labels.find(node.name)
        return isinstance(node, Number) and not self._scope.states.find(node.text)

    def _refuse_measures(self, amount: Expr) -> None:
        """What `total` and `average` take belongs to one state, and a measure to the whole process."""
        for part in walk(amount):
            if isinstance(part, Name) and not self._scope.labels.find(part.name):
                symbol = self._scope.values.find(part.name)
                name, is_measure = part.name, symbol.kind == "measure" if symbol else part.name in _MONEY
            elif isinstance(part, Call) and part.function in FUNCTIONS:
                name, is_measure = part.function, FUNCTIONS[part.function].need is Allow.MEASURES
            else:
                continue
            if is_measure and not (self._scope.states.find(name) or self._scope.events.find(name)):
                fix = "write a number that each state has, such as `if(up, 1, 0)`; to multiply, put the measure outside"
                message = f"`{name}` belongs to the whole process, and this needs a number in the state"
                raise error(message, part.span, MONEY_OVER_TIME if name in _MONEY else fix)

    def _density(self, node: Call, head: Name, allow: Allow) -> Expr:
        symbol = self._scope.values.use(head)
        if symbol is None and node.function in ESTIMATES:
            raise error(f"`{node.function}` cannot stand here", head.span, f"write {ESTIMATES[node.function]}")
        if symbol is None and node.function in CONDITIONS:
            raise error(f"`{node.function}(...)` is a condition, not a number", node.span, "put it in `fraction(...)`")
        if symbol is None and node.function in PARTS:
            raise error(f"`{node.function}` makes a part", head.span, f"write `part NAME = {node.function}(...)`")
        if symbol is None and node.function in RANGED:
            form = RANGED[node.function].form(node.function)
            raise error(f"`{node.function}` runs over a range", node.span, f"the form is `{form}`")
        if symbol is None and node.function in FAMILIES:
            fix = "give it to a clock with `~`, or to a parameter with `= uncertain(LAW)`"
            raise error(f"`{node.function}` is a law, not a number", head.span, fix)
        if symbol is None:
            raise error(f"unknown function `{head.name}`", head.span, function_meant(head.name, allow))
        if symbol.kind != "clock":
            fix = f"for a product, write `{head.name}*(...)`"
            if symbol.kind == "measure":
                meant = MONEY_OVER_TIME if head.name == "profit" else MEASURE_WORDS.get(head.name.lower())
                fix = meant or f"a measure is one number, with its time in its own formula; {fix}"
            elif [getattr(part, "name", "") for part in node.arguments] == ["t"] and not allow & (
                Allow.MEASURES | Allow.AGE
            ):
                fix = AGEING
            raise error(f"`{head.name}` is not a function", head.span, fix)
        _require(Allow.TIME, allow, f"the density `{symbol.name}(t)`", node.span)
        if len(node.arguments) != 1:
            raise error("a density takes one argument", node.span, f"write `{symbol.name}(t)`")
        return Call("pdf", (Name(symbol.name, span=head.span), self._number(node.arguments[0], allow)), span=node.span)

    def _kernel(self, node: Kernel, allow: Allow) -> Expr:
        if (node.kind == "q") != (node.time is not None):
            fix = "write `q[i,j](t)`" if node.kind == "q" else "for a product, write `*` before the bracket"
            raise error("only `q[...]` is a function of time, and it always is", node.span, fix)
        if Allow.MEASURES not in allow and (member := member_spelling(node)):
            fix = f"declare `param {member} = VALUE`; or, if the kernel's entry is meant, use it in a `measure`"
            raise error(
                f"there is no `{member}`, and the kernel's `{node.kind}[...]` cannot be used here", node.span, fix
            )
        _require(Allow.TIME if node.time else Allow.MEASURES, allow, f"`{node.kind}[...]`", node.span)
        if "variable" in self._scope.values.kinds:  # its states get their numbers when they are listed
            return replace(node, time=node.time and self._number(node.time, allow))
        if (symbol := namesake(node, self._scope)) and not all(map(self._scope.states.find, node.path)):
            message = f"`{node.kind}[...]` is the kernel's here, and names a state that does not exist"
            raise error(message, node.span, how_to_mean(symbol, node))
        path = tuple(self._scope.state(Name(state, span=_find(state, node.span))) for state in node.path)
        return replace(node, path=path, time=node.time and self._number(node.time, allow))

    def _at_least(self, node: Call) -> Expr:
        first = next(iter(node.arguments), None)
        if first is None or (
            isinstance(first, Name) and not self._scope.values.find(first.name) and self._scope.labels.find(first.name)
        ):
            raise error("`atleast` takes a number first", node.span, "write `atleast(2, a, b, c)`")
        counts = (Call("if", (self._condition(part), ONE, ZERO), span=part.span) for part in node.arguments[1:])
        sides = over_family("sum", counts, node.span), self._number(first, Allow.VARIABLES)
        return Operation((">=",), sides, span=node.span)

    def _condition(self, node: Expr) -> Expr:
        match node:
            case Unary("not", operand):
                return replace(node, operand=self._condition(operand))
            case Operation(operators, operands) if operators[0] in LOGICAL:
                return replace(node, operands=tuple(map(self._condition, operands)))
            case Operation(operators, operands) if operators[0] in COMPARISONS:
                by_name = named_values.comparison(node, self._scope, self._condition)
                return by_name or node.with_children(tuple(self._number(side, Allow.VARIABLES) for side in operands))
            case Call("states", arguments) if arguments:
                names = (Name(self._scope.state(state_identifier(state)), span=state.span) for state in arguments)
                return replace(node, arguments=tuple(names))
            case Call("atleast"):
                return self._at_least(node)
            case Name(name) if self._scope.labels.find(name):
                return Label(self._scope.label(node), span=node.span)
            case Name(name) if values := self._scope.named_values.get(name):
                raise error(f"`{name}` is not a condition", node.span, f"compare it: `{name} == {values[0]}`")
            case Name(name) if owner := self._scope.variable_with(name):
                raise error(f"`{name}` is a value, not a condition", node.span, f"write `{owner} == {name}`")
            case Name(name) if (
                (symbol := self._scope.values.find(name))
                and symbol.kind in ("variable", "let", "parameter")
                and not self._scope.states.find(name)
            ):
                raise error(f"`{name}` is a number, not a condition", node.span, f"compare it: `{name} > 0`")
            case Name(name) | Number(_, name) if self._scope.states.find(name):
                raise error(f"`{name}` is a state, not a label", node.span, f"write `states({name})`")
            case Name("true" | "True"):
                raise error("there is no constant `true`", node.span, "a condition that always holds is `0 == 0`")
            case Name():
                self._scope.label(node)
            case Keyed():
                raise error("`=` does not compare", node.span, "write `==`")
        raise error(
            "expected a condition on states",
            node.span,
            "use labels, `states(...)` or comparisons, joined by `and`, `or` and `not`",
        )


def _require(need: Allow, allow: Allow, what: str, span: Span | None) -> None:
    if need not in allow:
        raise error(f"{what} cannot be used here", span, WHERE_ALLOWED[need])


def _find(word: str, span: Span | None) -> Span | None:
    if span and (match := re.search(rf"(?<=\W){re.escape(word)}(?!\w)", span.text)):
        return span._replace(start=span.start + match.start(), end=span.start + match.end())
    return span


def _refuse_hidden_comma(call: Call) -> None:
    """`min(x, 0,5)` is a valid call, but its uneven spacing shows that 0,5 means 0.5."""
    assert call.span
    for left, right in pairwise(call.arguments):
        if isinstance(left, Number) and isinstance(right, Number) and left.span and right.span:
            tight = right.span.start == left.span.end + 1 and left.span.text.isdigit() and right.span.text[:1].isdigit()
            if tight and (", " in call.span.text or re.match(r"0[0-9]", right.text)):
                raise comma_or(error("this comma is ambiguous", right.span, "put a space after it"), call)
