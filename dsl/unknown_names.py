"""What an unknown name or function was probably meant to be."""

from relc.dsl.advice import AGEING, CHIEF_MEASURES, MEASURE_WORDS, TIME_WORDS, unit_advice
from relc.dsl.diagnostics import RelcError, error, listing
from relc.dsl.functions import (
    FUNCTIONS,
    Allow,
)
from relc.dsl.names import closest, suggestion
from relc.dsl.scope import Scope
from relc.dsl.syntax import (
    Name,
)

WHERE_ALLOWED = {
    Allow.VARIABLES: "the state is known only in rules, conditions, `average(...)` and `total(...)`",
    Allow.MEASURES: "measures can be used in `measure`, `revenue`, `cost` and `claim`, outside conditions",
    Allow.TIME: "functions of time can be used only in a claim about them, as in `claim q[0,1](t) = ...`",
}


def unknown_name(scope: Scope, node: Name, allow: Allow) -> RelcError:
    name = node.name
    known = scope.values.names("parameter", "let", "measure", "variable")
    if scope.labels.find(name):
        fix = f"its share of time is `fraction({name})`"
        fix = f"write `if({name}, 1, 0)`" if Allow.VARIABLES in allow else fix
        return error(f"`{name}` is a label, not a number", node.span, fix)
    if scope.events.find(name):
        return error(f"`{name}` is an event, not a number", node.span, f"its rate is `frequency({name})`")
    if owner := scope.variable_with(name):
        return error(f"`{name}` is a value of `{owner}`, not a number", node.span, f"write `{owner} == {name}`")
    if members := scope.members_like(name, known):
        return error(f"unknown name `{name}`", node.span, members)
    splits = [(name[:k], name[k:]) for k in range(1, len(name))]
    has_time = bool(allow & (Allow.TIME | Allow.AGE))
    is_timed = name in TIME_WORDS or (name[-1:] == "t" and scope.values.find(name[:-1]))
    if node.span and (unit := unit_advice(name, node.span)):
        fix = unit
    elif product := next((pair for pair in splits if all(map(scope.values.find, pair))), None):
        fix = f"for a product, write `{'*'.join(product)}`"
    elif has_time and (is_timed or name == "T"):
        fix = f"for a product, write `{name[:-1]}*t`" if name[1:] and name not in TIME_WORDS else "the time is `t`"
    elif is_timed and Allow.MEASURES not in allow:
        fix = f"{AGEING}; a fixed time is a `param`"
    elif Allow.MEASURES in allow and len(name) > 2 and name.lower() in MEASURE_WORDS and not _same(name, known):
        fix = f"declare it with `param` or `measure`; {MEASURE_WORDS[name.lower()]}"
    elif node.span and node.span.text.endswith("]"):
        fix = "keep the index within the family's range, or declare this member"
    elif meant := closest(name, known):
        fix = f"did you mean `{meant}`?"
    elif name == "profit":
        fix = "a model has a profit once it has a `revenue` or a `cost`"
    else:
        fix = "write powers of e as `exp(x)`" if name == "e" else f"declare it with `param {name} = VALUE`"
    return error(f"unknown name `{name}`", node.span, fix)


def function_meant(name: str, allow: Allow) -> str:
    usable = [name for name, function in reversed(FUNCTIONS.items()) if function.need in allow]
    if name == "ln":
        return "the natural logarithm is `log`"
    if Allow.MEASURES not in allow:
        is_measure = len(name) > 2 and name.lower() in MEASURE_WORDS
        return WHERE_ALLOWED[Allow.MEASURES] if is_measure else suggestion(name, usable, "functions")
    words = (word for word in MEASURE_WORDS if len(word) > 4)  # a short one is near too many others
    if meant := name.lower() if name.lower() in MEASURE_WORDS else closest(name, [*usable, *words]):
        return MEASURE_WORDS.get(meant, f"did you mean `{meant}`?")
    return f"the functions are {listing(dict.fromkeys([*CHIEF_MEASURES, *usable]))}"


def _same(name: str, known: list[str]) -> bool:
    """Whether one differs from it only in case."""
    return name.lower() in map(str.lower, known)
