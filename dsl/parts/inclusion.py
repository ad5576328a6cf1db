"""`model("FILE", ...)`: finding and reading another file, with the values that it is given."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction

from relc.dsl import limits
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.families import Expansion, Overrides
from relc.dsl.files import read_source
from relc.dsl.functions import PARTS
from relc.dsl.model import Model
from relc.dsl.names import canonical, suggestion
from relc.dsl.parser import parse
from relc.dsl.source import Source
from relc.dsl.syntax import Call, Expr, Keyed, Number, Statement, Text

Check = Callable[[Source, Sequence[Statement], Overrides], Model]


def included_model(call: Call, expansion: Expansion, check: Check) -> tuple[Model, dict[str, Expr]]:
    """The model, and the values given to its parameters and clocks. Those are formulas of the outer model."""
    if not call.arguments or not isinstance(path := call.arguments[0], Text):
        raise error("`model` takes a file's name first", call.span, f"the form is `{PARTS['model'].form('model')}`")
    given: dict[str, Keyed] = {}
    for argument in call.arguments[1:]:
        if not (isinstance(argument, Keyed) and isinstance(argument.key, str)):
            raise error("after the file's name, each argument is named", argument.span, "write `λ=0.001`")
        if given.setdefault(canonical(argument.key), argument) is not argument:
            raise error(f"`{argument.key}` is given twice", argument.span, "keep one")
    # A value may size a family there, so those that are plain numbers go in at once.
    numbers, trial = {}, expansion.trial_constants()
    for key, argument in given.items():
        with suppress(RelcError, OverflowError):
            numbers["param", key] = Number(Fraction(trial.value(argument.value)), span=argument.value.span)
    source = _read(path)
    model = check(source, parse(source), numbers)
    values = {_settable(model, argument): argument.value for argument in given.values()}
    for name in filter(values.__contains__, model.fixed):
        expansion.constants.value(values[name])  # so that what it uses decides the outer model's shape too
    return model, values


def _settable(model: Model, argument: Keyed) -> str:
    symbol = model.scope.values.find(key := str(argument.key))
    if symbol and symbol.kind in ("parameter", "clock"):
        return symbol.name
    fix = suggestion(key, [*model.parameters, *model.clocks], "parameters and clocks")
    if symbol:
        raise error(f"`{key}` is a {symbol.kind} in {model.source.name}, and cannot be set", argument.span, fix)
    raise error(f"{model.source.name} has no parameter or clock `{key}`", argument.span, fix)


def _read(path: Text) -> Source:
    assert path.span
    outer = path.span.source
    name = os.path.join(os.path.dirname(outer.name), path.value)
    if len(enclosing := [*_enclosing(outer)]) > limits.MAX_PART_NESTING:
        message = f"models are parts of one another more than {limits.MAX_PART_NESTING} deep"
        raise error(message, path.span, "use fewer layers of files")
    if name not in outer.included:
        if any(_is_same_file(name, source.name) for source in enclosing):
            raise error(f"{name} is a part of itself", path.span, "remove this part, or name another file")
        if os.path.exists(name) and not os.path.isfile(name):  # reading a pipe could wait for ever
            raise error(f"{name} is not a file", path.span, "give the path of a .rel file")
        try:
            outer.included[name] = read_source(name)
        except RelcError as failure:
            raise RelcError(failure.diagnostics[0]._replace(span=path.span)) from None
    return outer.included[name].included_by(path.span)


def _enclosing(source: Source) -> Iterator[Source]:
    yield source
    if source.included_at:
        yield from _enclosing(source.included_at.source)


def _is_same_file(first: str, second: str) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samefile(first, second)
    return False
