"""Names and expressions as Unicode text: λ₁, 2λ, q₇,₇⁽⁹⁾. Unlike markup, it suits every format."""

from collections.abc import Sequence

from relc.dsl.names import GREEK, split_index
from relc.dsl.printer import needs_brackets, show
from relc.dsl.syntax import Call, Expr, Name, NamedValue, Number, Operation, Unary

_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
RAISED = str.maketrans("0123456789(),-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁽⁾˒⁻")
_SIGNS = {"-": " − ", "*": "·", "/": "/", "^": "^", "==": " = ", "!=": " ≠ ", "<=": " ≤ ", ">=": " ≥ "}


def name_text(name: str) -> str:
    stem, index = split_index(name)
    return stem + index.translate(_LOWERED)


def expression_text(expression: Expr) -> str:
    match expression:
        case Name(name) | NamedValue(_, name):
            return name_text(name)
        case Unary("-"):
            return "−" + _operand(expression, 0)
        case Operation(("^",), (_, Number() as power)) if is_whole(show(power)):
            return _operand(expression, 0) + show(power).translate(RAISED)
        case Operation(operators):
            text = _operand(expression, 0)
            for position, operator in enumerate(operators, 1):
                sign = "" if _is_juxtaposed(expression, position) else _SIGNS.get(operator, f" {operator} ")
                text += sign + _operand(expression, position)
            return text
        case Call("laplace", (clock, point)):
            return f"{expression_text(clock)}*({expression_text(point)})"
        case Call(function, arguments):
            return f"{GREEK.get(function, function)}({', '.join(map(expression_text, arguments))})"
    return show(expression)


def kernel_text(source: str, target: str, via: Sequence[str] = ()) -> str:
    """A kernel entry; `via` is ["*"] for all paths. Names cannot be subscripts, so go in brackets."""
    any_via, states = list(via) == ["*"], ",".join(via)
    if not all(map(is_whole, [source, target, *([] if any_via else via)])):
        return f"q[{source},{target}{f' via {states}' if via else ''}]"
    raised = f"({states})".translate(RAISED) if via else ""
    return f"q{source},{target}".translate(_LOWERED) + raised


def is_whole(text: str) -> bool:
    return text.isascii() and text.isdigit()


def _is_juxtaposed(product: Operation, position: int) -> bool:
    """Whether a factor needs no sign before it: 2λ and pα, but not 2·e₁, 1/2·λ or a·b."""
    if product.operators[position - 1] != "*" or "/" in product.operators[:position]:
        return False
    left, right = product.operands[position - 1 : position + 1]
    if isinstance(left, Number) and isinstance(right, Operation) and right.operators == ("^",):
        right = right.operands[0]
    if not isinstance(right, Name):
        return False
    second = split_index(right.name)[0]
    if isinstance(left, Number):
        return not second.startswith(("e", "E")) and "e" not in show(left).lower()
    if isinstance(left, Name):
        letters = split_index(left.name)[0] + second
        return len(letters) == 2 and not letters.isascii()
    return isinstance(left, Operation) and needs_brackets(product, position - 1)


def _operand(parent: Operation | Unary, position: int) -> str:
    text = expression_text(parent.children[position])
    return f"({text})" if needs_brackets(parent, position) else text
