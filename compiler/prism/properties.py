"""Measures as named properties, with the labels and rewards that these need."""

import math
from contextlib import suppress

from relc.compiler.prism.commands import Command
from relc.compiler.prism.expressions import ATOM, ZERO, Code, Translator, call, comment, join, negation, negative
from relc.dsl.diagnostics import RelcError
from relc.dsl.evaluation import OPERATORS
from relc.dsl.printer import show
from relc.dsl.syntax import Call, Expr, Kernel, Label, Name, Operation, Variable, walk

_LONG_RUN = ("fraction", "average", "frequency", "entries")
_QUERIES = (*_LONG_RUN, "mean_time_to", "survival", "probability", "time_in")
_TRUE = Code("true")


class Properties:
    """Storm takes no arithmetic on properties, so a measure that is a formula of them is given in a comment."""

    def __init__(self, translator: Translator, commands: list[Command]) -> None:
        self._translator, self._commands = translator, commands
        self.lines: list[str] = []
        self.declarations: list[str] = []  # for the model's file
        self._named: dict[Expr, Expr] = {}
        self._labels: dict[Expr, str] = {Label(name): label for name, label in translator.labels.items()}
        formulas = []
        for name, measure in translator.model.measures.items():
            if _is_query(measure.value) and (query := self._query(measure.value, name)):
                self._state(translator.names[name], query, f"{name} = {show(measure.value)}", measure.description)
                self._named[measure.value] = Name(translator.names[name])
            else:
                formulas.append(measure)
        for name, value, *_ in formulas:
            formula = show(self._in_properties(value, name))
            is_foreign = any(
                isinstance(node, Kernel) or _is_query(node) for node in walk(self._in_properties(value, name))
            )
            lack = " (no counterpart in PRISM)" * is_foreign
            self.lines += [comment(f"{translator.names[name]} = {formula}{lack}"), ""]

    def _state(self, name: str, query: str, *notes: str) -> None:
        self.lines += [comment(": ".join(filter(None, notes))), f'"{name}": {query};', ""]

    def _in_properties(self, node: Expr, measure: str) -> Expr:
        """An expression with each query replaced by the name of its property."""
        if node in self._named:
            return self._named[node]
        if type(node) is Name:
            return Name(self._translator.names.get(node.name, node.name))
        if not (isinstance(node, Call) and _is_query(node)):
            return node.with_children(tuple(self._in_properties(child, measure) for child in node.children))
        wish = f"{measure}_{node.function}"
        if node.function == "average" and self._range(node.arguments[0])[0] < 0:
            if self._is_foreign(node):
                return node
            value = self._translator.evaluate(node.arguments[0])  # PRISM takes no negative reward
            parts = {"positive": value, "negative": negative(value)}
            names = {sign: self._translator.identifiers.fresh(f"{measure}_{sign}") for sign in parts}
            for sign, part in parts.items():
                reward = self._reward(names[sign], [(_TRUE, call("max", part, ZERO))])
                self._state(names[sign], f"{reward} [ S ]", f"the {sign} part of {show(node)}")
            self._named[node] = Operation(("-",), tuple(map(Name, names.values())))
        elif query := self._query(node, wish):
            name = self._translator.identifiers.fresh(wish)
            self._state(name, query, show(node))
            self._named[node] = Name(name)
        return self._named.get(node, node)

    def _is_foreign(self, query: Call) -> bool:
        """Whether an argument needs another result, as in survival(failed, MTSF)."""
        skipped = query.function == "frequency"
        measures = self._translator.model.measures
        return any(
            isinstance(node, Kernel) or _is_query(node) or (type(node) is Name and node.name in measures)
            for argument in query.arguments[skipped:]
            for node in _outside_state_lists(argument)
        )

    def _query(self, node: Expr, wish: str) -> str | None:
        assert isinstance(node, Call)
        if self._is_foreign(node):
            return None
        translator, subject = self._translator, node.arguments[0]
        time = translator.evaluate(node.arguments[1]).within(ATOM) if node.arguments[1:] else ""
        match node.function:
            case "fraction":
                return f"S=? [ {self._label(subject, wish)} ]"
            case "mean_time_to":
                return f"{self._reward(wish, [(_TRUE, Code('1'))])} [ F {self._label(subject, wish)} ]"
            case "survival":
                label = self._label(subject, wish)
                return f"P=? [ !{label} U[{time},{time}] !{label} ]"  # Storm has no bounded G
            case "probability":
                return f"P=? [ F[{time},{time}] {self._label(subject, wish)} ]"
            case "time_in":
                return f"{self._reward(wish, [(translator.evaluate(subject), Code('1'))])} [ C<={time} ]"
            case "average" if self._range(subject)[0] < 0:
                return None
            case "average":
                items = [(_TRUE, translator.evaluate(subject))]
            case "frequency":  # a state earns the rates of its counted moves, so that self-loops count too
                items = [(move.guard, move.rate) for move in self._commands if node.subject in move.events]
            case _:
                outside, used = negation(translator.evaluate(subject)), translator.variables_in(subject)
                items = [
                    (join("and", move.guard, outside, translator.after(subject, move.assigned)), move.rate)
                    for move in self._commands
                    if used & move.assigned.keys()
                ]
        return f"{self._reward(wish, items)} [ S ]"

    def _label(self, condition: Expr, wish: str) -> str:
        if condition not in self._labels:
            name = self._labels[condition] = self._translator.identifiers.fresh(f"{wish}_states")
            self.declarations += [f'label "{name}" = {self._translator.evaluate(condition).text};', ""]
        return f'"{self._labels[condition]}"'

    def _reward(self, wish: str, items: list[tuple[Code, Code]]) -> str:
        name = self._translator.identifiers.fresh(f"{wish}_reward")
        body = [f"  {guard.text} : {value.text};" for guard, value in items or [(_TRUE, ZERO)]]
        self.declarations += [f'rewards "{name}"', *body, "endrewards", ""]
        return f'R{{"{name}"}}=?'

    def _range(self, node: Expr) -> tuple[float, float]:
        """Bounds on an expression, from those of its variables."""
        translator = self._translator
        match node:
            case Variable(name):
                variable = translator.model.variables[name]
                return self._range(variable.low)[0], self._range(variable.high)[1]
            case _ if not translator.variables_in(node):
                with suppress(RelcError, KeyError, AssertionError):  # unset, or in need of another result
                    return (float(translator.values.evaluate(node)),) * 2
            case Call("min" | "max" as function, arguments):
                pick, ranges = min if function == "min" else max, [self._range(a) for a in arguments]
                return pick(low for low, _ in ranges), pick(high for _, high in ranges)
            case Call("exp" | "sqrt"):
                return 0, math.inf
            case Operation(operators, operands):
                bounds = self._range(operands[0])
                for symbol, operand in zip(operators, operands[1:], strict=True):
                    bounds = _combined(symbol, bounds, self._range(operand))
                return bounds
        return -math.inf, math.inf


def _combined(symbol: str, left: tuple[float, float], right: tuple[float, float]) -> tuple[float, float]:
    if symbol == "^" or (symbol == "/" and right[0] <= 0 <= right[1]):
        is_square = symbol == "^" and right[0] == right[1] and right[0] % 2 == 0
        return 0 if is_square or (left[0] >= 0 and (symbol == "^" or right[0] >= 0)) else -math.inf, math.inf
    corners = [OPERATORS[symbol](a, b) for a in left for b in right]
    corners = [0 if math.isnan(corner) else corner for corner in corners]
    return min(corners), max(corners)


def _is_query(node: Expr) -> bool:
    return isinstance(node, Call) and node.function in _QUERIES


def _outside_state_lists(node: Expr) -> list[Expr]:
    if isinstance(node, Call) and node.function == "states":
        return []
    return [node, *(inner for child in node.children for inner in _outside_state_lists(child))]
