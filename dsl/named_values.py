"""Variables whose values are names. Once checked, a value is its position among the variable's names."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from relc.dsl.diagnostics import error, listing
from relc.dsl.names import canonical, suggestion
from relc.dsl.scope import Scope
from relc.dsl.syntax import Call, Expr, Name, NamedValue, Number, Operation, Variable

Condition = Callable[[Expr], Expr]  # checks one


def declared_names(values: Sequence[Expr]) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for value in values:
        if not isinstance(value, Name):
            raise error("expected the name of a value", value.span, "for whole numbers, write `var x: 0..3`")
        if canonical(value.name) in names:
            raise error(f"the value `{value.name}` is listed twice", value.span, "remove one")
        names[canonical(value.name)] = value.name
    return tuple(names.values())


def position(names: Sequence[str], name: str) -> int:
    """-1, which no variable of names takes, if it is not among them."""
    return next((k for k, known in enumerate(names) if canonical(known) == canonical(name)), -1)


def named_value(names: Sequence[str], name: str) -> NamedValue:
    return NamedValue(Fraction(position(names, name)), name)


def comparison(node: Operation, scope: Scope, condition: Condition) -> Expr | None:
    """None unless one side has named values."""
    if not (variable := _variable_in(node.operands, scope)):
        return None
    if node.operators[0] not in ("==", "!="):
        raise error(f"the values of `{variable}` have no order", node.span, "compare them with `==` or `!=`")
    first, *_ = sides = node.operands
    if isinstance(first, Name) and canonical(first.name) == canonical(variable):  # even if a value has its name
        scope.values.use(first)
        return replace(
            node, operands=(Variable(variable, span=first.span), value_of(variable, sides[1], scope, condition))
        )
    return replace(node, operands=tuple(value_of(variable, side, scope, condition) for side in sides))


def value_of(variable: str, node: Expr, scope: Scope, condition: Condition) -> Expr:
    """An expression that stands where one of a variable's values must."""
    names = scope.named_values[variable]
    match node:
        case Name(name) | Number(_, name) if (k := position(names, name)) >= 0:
            return NamedValue(Fraction(k), names[k], span=node.span)
        case Call("if", (test, then, otherwise)):
            sides = (value_of(variable, side, scope, condition) for side in (then, otherwise))
            return replace(node, arguments=(condition(test), *sides))
        case Name() if (symbol := scope.values.use(node)) and symbol.name in scope.named_values:
            return _translated(Variable(symbol.name, span=node.span), scope.named_values[symbol.name], variable, names)
        case Name(name):
            raise error(f"`{name}` is not a value of `{variable}`", node.span, suggestion(name, names, "values"))
    fix = f"write one of {listing(names)}, a variable with such values, or an `if` of those"
    raise error(f"expected a value of `{variable}`", node.span, fix)


def _variable_in(nodes: Sequence[Expr], scope: Scope) -> str | None:
    for node in nodes:
        match node:
            case Name(name) if (symbol := scope.values.find(name)) and symbol.name in scope.named_values:
                return symbol.name
            case Call("if", (_, *sides)) if found := _variable_in(sides, scope):
                return found
    return None


def _translated(other: Variable, own: Sequence[str], variable: str, names: Sequence[str]) -> Expr:
    """Another variable's value, as a position among `names`."""
    values = [replace(named_value(names, name), span=other.span) for name in own]
    if all(value.value == k for k, value in enumerate(values)):
        return other
    if all(value.value < 0 for value in values):
        raise error(f"`{other.name}` and `{variable}` have no value in common", other.span, "list the same names")

    def among(low: int, high: int) -> Expr:  # by halves, so that a long list is not a deep tree
        if high - low == 1:
            return values[low]
        middle = (low + high) // 2
        test = Operation(("<",), (other, NamedValue(Fraction(middle), own[middle])), span=other.span)
        return Call("if", (test, among(low, middle), among(middle, high)), span=other.span)

    return among(0, len(values))
