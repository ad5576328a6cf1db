"""Names and expressions in PRISM's language, which is ASCII and tells ints from doubles."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Context, Decimal, Inexact
from fractions import Fraction
from typing import NamedTuple

from relc.compiler.point.values import Values, derivative_order
from relc.compiler.prism.laws import erlang_parts, whole_numbers
from relc.compiler.prism.rounding import Rounding
from relc.dsl.dependencies import needed_by
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.evaluation import Evaluator
from relc.dsl.functions import MATH
from relc.dsl.names import spelled_out
from relc.dsl.syntax import COMPARISONS, Call, Expr, Label, Name, Number, Operation, Variable, depends_on_state, walk
from relc.dsl.writer import label_name

_RESERVED = """A C E F G I P R S T U W X Pmax Pmin Rmax Rmin Pmaxmax Pmaxmin Pminmax Pminmin Rmaxmax Rmaxmin Rminmax
Rminmin LRA Tmax Tmin bool ceil clock const csg ctmc ctmdp deadlock double dtmc endinit endinvariant endmodule
endobservables endplayer endrewards endsystem false filter floor formula func global init int invariant label log
lts ma max maxmax maxmin mdp min minmax minmin mod module multi nondeterministic observable observables of player
pomdp popta pow prob probabilistic pta quantile rate rewards round smg stochastic system true"""

OR, AND, COMPARISON, SUM, PRODUCT, ATOM = range(6)
_LEVELS = {"or": OR, "and": AND, "+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT}
_SYMBOLS = {"or": "|", "and": "&", "==": "="}
MAX_LABEL_CHARACTERS = 200_000
_LARGEST_INT = 2**31 - 1
_LARGEST_FACTOR = 999  # products of larger ints could overflow PRISM's 32 bits, so they are written as doubles


class Code(NamedTuple):
    text: str
    level: int = ATOM  # how tightly it binds
    is_int: bool = False

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


ZERO, ONE = Code("0", is_int=True), Code("1", is_int=True)


def literal(value: Fraction | int, largest_int: int = _LARGEST_INT) -> Code:
    """A number with every digit."""
    if value < 0:
        return negative(literal(-value, largest_int))
    if value.denominator == 1 and value <= largest_int:
        return Code(str(value), is_int=True)
    try:
        decimal = Context(prec=400, traps=[Inexact]).divide(Decimal(value.numerator), Decimal(value.denominator))
    except Inexact:
        return Code(f"{value.numerator}.0/{value.denominator}.0", PRODUCT)
    return Code(f"{decimal:f}" + ".0" * (value.denominator == 1))


def negative(code: Code) -> Code:
    return Code(f"(-{code.within(ATOM)})", ATOM, code.is_int)


def negation(code: Code) -> Code:
    return Code(f"!{code.within(ATOM)}", COMPARISON)


def call(function: str, *arguments: Code) -> Code:
    is_int = function == "max" and all(argument.is_int for argument in arguments)
    return Code(f"{function}({', '.join(argument.text for argument in arguments)})", ATOM, is_int)


def join(symbol: str, left: Code, *others: Code) -> Code:
    """Operands combined from the left by an operator of .rel."""
    for right in others:
        if symbol == "*" and ONE in (left, right):
            left = right if left == ONE else left
        elif symbol == "^":
            left = call("pow", as_double(left), right)
        else:
            if symbol == "/" and right.is_int:
                left = as_double(left)  # Storm would give a quotient of ints the type int
            level = _LEVELS.get(symbol, COMPARISON)
            gap = "" if level in (PRODUCT, COMPARISON) else " "
            text = gap.join([left.within(level), _SYMBOLS.get(symbol, symbol), right.within(level + 1)])
            left = Code(text, level, left.is_int and right.is_int and level >= SUM)
    return left


def as_double(code: Code) -> Code:
    if not code.is_int:
        return code
    return Code(f"{code.text}.0") if code.text.isdigit() else Code(f"1.0*{code.within(PRODUCT)}", PRODUCT)


def comment(text: str) -> str:
    """Any text as one line of printable ASCII."""
    line = " ".join("".join(c if c.isascii() else spelled_out(c) for c in text).split())
    return "// " + "".join(c if " " <= c <= "~" else "?" for c in line)


def commented(line: str, text: str) -> str:
    return f"{line} {comment(text)}" if text else line


class Identifiers:
    """Hands out identifiers, all different and none reserved."""

    def __init__(self) -> None:
        self._taken = set(_RESERVED.split())

    def fresh(self, wish: str) -> str:
        name = "".join(c if c.isascii() else spelled_out(c) for c in wish.replace(".", "_"))
        name = re.sub(r"\W", lambda found: f"u{ord(found[0]):x}", name, flags=re.ASCII)
        # Storm reads some words, such as `true`, off the front of a longer name.
        if re.match(r"[\d_]|true|false", name):
            name = f"x{name}"
        name = name.replace("endmodule", "end_module")  # which ends a module for Storm wherever it stands
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


class Translator(Evaluator[Code]):
    def __init__(self, values: Values) -> None:
        self.values, self.model = values, values.model
        model = values.model
        self.identifiers = Identifiers()
        declared = (*model.parameters, *model.lets, *model.variables, *model.measures)
        self.names = {name: self.identifiers.fresh(name) for name in declared}
        labels = [*(label for state in model.states.values() for label in state.labels), *model.labels]
        self.labels = {name: self.identifiers.fresh(label_name(name)) for name in dict.fromkeys(labels)}
        self.state = Code(self.identifiers.fresh("state"), is_int=True)  # the one variable of an explicit model
        self.numbers = _state_numbers(list(model.states))
        self._assigned: Mapping[str, Code] = {}
        self._ints: set[str] = set()
        self.rounding = Rounding(values)
        self.built_in = set(model.fixed)  # the parameters behind families, and formulas that are written as numbers
        self.constants = self._declare_constants()

    def evaluate(self, node: Expr) -> Code:
        if isinstance(node, Operation) and node.operators[0] in COMPARISONS:
            sides = [self.evaluate(side) for side in node.operands]
            safe = node if all(side.is_int for side in sides) else self.rounding.comparison(node)
            return join(node.operators[0], *sides) if safe is node else super().evaluate(safe)
        if self.rounding.is_cancelled(node):
            return self._as_number(node)
        return super().evaluate(node)

    def whole(self, expression: Expr) -> Code:
        """For a place that needs an int."""
        if isinstance(expression, Number) and expression.value.denominator == 1:
            return literal(expression.value)
        code = self.evaluate(expression)
        return code if code.is_int else Code(f"floor({code.within(SUM)} + 0.5)", is_int=True)

    def after(self, condition: Expr, assigned: Mapping[str, Code]) -> Code:
        """A condition as it will stand once some variables have been assigned."""
        self._assigned = assigned
        try:
            return self.evaluate(condition)
        finally:
            self._assigned = {}

    def is_parametric(self, expression: Expr) -> bool:
        """Whether it uses an undefined constant that is not an int."""
        used = (name for name in needed_by(self.model, [expression]) if name in self.model.parameters)
        return any(self.model.parameters[name].value is None and name not in self._ints for name in used)

    def among(self, states: list[str]) -> Code:
        state = self._assigned.get("", self.state)
        tests = [join("==", state, literal(self.numbers[name])) for name in states]
        return join("or", *tests) if tests else Code("false")

    def variables_in(self, expression: Expr) -> set[str]:
        """With those of its labels. The state of an explicit model has the empty name."""
        found, pending, seen = set(), [expression], set()
        while pending:
            for node in walk(pending.pop()):
                if isinstance(node, Variable):
                    found.add(node.name)
                elif isinstance(node, Label) and node.name in self.model.labels:
                    pending += [] if node.name in seen else [self.model.labels[node.name].value]
                    seen.add(node.name)
                elif isinstance(node, Label) or (isinstance(node, Call) and node.function == "states"):
                    found.add("")
        return found

    def label(self, name: str) -> Code:
        if name in self.model.labels:
            try:
                code = self.evaluate(self.model.labels[name].value)
                if len(code.text) <= MAX_LABEL_CHARACTERS:
                    return code
            except RecursionError:  # `entries` needs each label written out in terms of the variables
                pass
            message = "this label is too long for PRISM once the labels in it are written out"
            raise error(message, self.model.labels[name].span, "define it with fewer layers of labels")
        return self.among([state.name for state in self.model.states.values() if name in state.labels])

    def choice(self, condition: Expr, then: Expr, otherwise: Expr) -> Code:
        parts = (node for part in (condition, then, otherwise) for node in walk(part))
        if undefined := next(filter(self._is_undefined, parts), None):  # Storm would work it out, chosen or not
            if depends_on_state(condition):
                raise error("PRISM needs a value for this, even where it is not chosen", undefined.span)
            self.built_in.update(name for name in needed_by(self.model, [condition]) if name in self.model.parameters)
            return self.evaluate(then if self.values.holds(condition) else otherwise)
        test, *sides = map(self.evaluate, (condition, then, otherwise))
        is_int = all(side.is_int for side in sides)
        first, second = (side if is_int else as_double(side) for side in sides)
        return Code(f"(({test.text}) ? {first.text} : {second.text})", ATOM, is_int)

    def number(self, node: Number) -> Code:
        return literal(node.value, _LARGEST_FACTOR)

    def unary(self, sign: str, value: Code) -> Code:
        return negative(value) if sign == "-" else negation(value)

    def binary(self, symbol: str, left: Code, right: Code, node: Expr) -> Code:
        return join(symbol, left, right)

    def function(self, name: str, arguments: list[Code], node: Expr) -> Code:
        if MATH[name].doubles.piece:
            return self._rounded(name, arguments, node)
        if (function := MATH[name]).prism:
            is_int = bool(function.exact) and all(argument.is_int for argument in arguments)
            listed = ", ".join((argument if function.exact else as_double(argument)).text for argument in arguments)
            return Code(function.prism.format(listed, e=repr(math.e)), ATOM, is_int)
        if self.rounding.constant(node) is None:
            fix = "its argument may use only parameters that have values"
            raise error(f"PRISM has no function `{name}`, so the export must write its value", node.span, fix)
        return self._as_number(node)

    def _is_undefined(self, node: Expr) -> bool:
        """Whether it divides by a constant that is 0."""
        factors = zip(node.operators, node.operands[1:], strict=True) if isinstance(node, Operation) else ()
        return any(symbol == "/" and self.rounding.constant(factor) == 0 for symbol, factor in factors)

    def _rounded(self, name: str, arguments: list[Code], node: Expr) -> Code:
        """`floor`, `ceil` or `mod`. PRISM's own `mod` takes only ints, and the checkers differ on negative ones."""
        if name == "mod":
            x, y = arguments
            return join("-", x, join("*", y, self._rounded("floor", [join("/", x, y)], node)))
        if not self.rounding.is_safe_to_round(node):
            if self.rounding.constant(node) is not None:
                return self._as_number(node)
            raise error(
                "PRISM computes in doubles, which could round this the other way",
                node.span,
                "round a quotient of whole numbers",
            )
        return Code(MATH[name].prism.format(arguments[0].text), ATOM, is_int=True)

    def _as_number(self, node: Expr) -> Code:
        self.built_in.update(name for name in needed_by(self.model, [node]) if name in self.model.parameters)
        return literal(Fraction(repr(float(self.values.evaluate(node)))), _LARGEST_FACTOR)

    def atom(self, node: Expr) -> Code:
        match node:
            case Variable(name):
                return self._assigned.get(name) or Code(self.names[name], is_int=True)
            case Label(name):
                changes = self._assigned and self.variables_in(node) & self._assigned.keys()
                return self.label(name) if changes else Code(self.labels[name])
            case Name(name):
                return Code(self.names[name], is_int=name in self._ints)
            case Call("states", states):
                return self.among([state.name for state in states if isinstance(state, Name)])
        assert isinstance(node, Call)
        return self._of_law(node)

    def _of_law(self, node: Call) -> Code:
        """`mean(g)` or `laplace(g, ...)`."""
        terms = []
        for weight, stages, rate in erlang_parts(self.values, node.subject):
            count, speed = self.whole(stages), self.evaluate(rate)
            if node.function == "mean":
                terms.append(join("/", join("*", self.evaluate(weight), count), speed))
                continue
            order = derivative_order(node, self.values.evaluate(node.arguments[2])) if node.arguments[2:] else 0
            total = join("+", speed, self.evaluate(node.arguments[1]))
            factors = [negative(join("/", join("+", count, literal(n)), total)) for n in range(order)]
            terms.append(join("*", self.evaluate(weight), join("^", join("/", speed, total), count), *factors))
        return join("+", *terms)

    def _declare_constants(self) -> list[str]:
        model, lines = self.model, []
        counting = set(needed_by(model, whole_numbers(model)))
        for name in model.order:
            if not (definition := model.parameters.get(name) or model.lets.get(name)):
                continue
            if definition.value is None:
                code, is_int = None, any(_is_term(name, count) for count in whole_numbers(model))
            else:
                is_int = False
                with suppress(RelcError):
                    is_int = name in counting and self._is_small_whole(name)
                code = self.whole(definition.value) if is_int else self.evaluate(definition.value)
                is_int = is_int or (name in counting and code.is_int)
            if is_int:
                self._ints.add(name)
            value = "" if code is None else f" = {(code if is_int else as_double(code)).text}"
            line = f"const {'int' if is_int else 'double'} {self.names[name]}{value};"
            lines.append(commented(line, definition.description))
        return lines

    def _is_small_whole(self, name: str) -> bool:
        value = self.values[name]
        return name in self.model.parameters and value % 1 == 0 and -_LARGEST_INT <= value <= _LARGEST_INT


def _is_term(name: str, expression: Expr) -> bool:
    if isinstance(expression, Operation) and expression.operators[0] in "+-":
        return any(_is_term(name, operand) for operand in expression.operands)
    return expression == Name(name)


def _state_numbers(names: list[str]) -> dict[str, int]:
    """States keep their numbers if all have one."""
    are_numbers = all(name.isascii() and name.isdigit() and len(name) < 7 for name in names)
    return {name: int(name) if are_numbers else position for position, name in enumerate(names)}
