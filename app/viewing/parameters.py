"""The page's fields and sliders: what they offer, and the model that they make."""

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache

from relc.compiler.point.values import Values
from relc.compiler.point.weights import check_weights
from relc.dsl import model as dsl
from relc.dsl.diagnostics import RelcError, error
from relc.dsl.studies import read_number
from relc.model import Model
from relc.render.tables import format_number
from relc.render.units import parameter_units

_MOST_PROBED = 20_000  # parameters times transitions: trying each parameter above 1 then takes under 0.1 s


def with_fields(written: Model, fields: Mapping[str, str]) -> Model:
    """A field holds a number or a formula, as --set does. One whose parameter has left the text is passed over."""
    checked, given = written._checked, {}
    for name in checked.parameters.keys() & fields.keys():
        try:
            given[name] = Values(checked).evaluate(read_number(checked, name, fields[name]))
        except RelcError as failure:
            reason = failure.diagnostics[0].message
            raise error(f"in the field of `{name}`: {reason}", help="type a number, such as 2e-4 or 1/8760") from None
    return written.with_values(**given) if given else written  # type: ignore[arg-type]  # it takes fractions too


def current_values(model: Model) -> dict[str, str]:
    """With "" for a parameter that has no value."""
    values = Values(model._checked)
    return {name: "" if values.failure(name) else format_number(values[name]) for name in model.parameters}


@lru_cache(maxsize=1)
def controls(written: Model) -> list[dict[str, str]]:
    from relc.studies.response import takes_whole_numbers

    checked = written._checked
    units, values = parameter_units(checked), current_values(written)

    def scale(name: str) -> str:
        if takes_whole_numbers(checked, name):
            return "whole"
        return "chance" if values[name] and 0.01 <= float(values[name]) <= 1 and _ends_at_one(checked, name) else "free"

    return [
        {"name": name, "about": it.description, "unit": units[name], "written": values[name], "scale": scale(name)}
        for name, it in checked.parameters.items()
    ]


def _ends_at_one(model: dsl.Model, parameter: str) -> bool:
    """Whether the model is invalid just above 1, as it is for p where 1 - p is a chance."""
    if len(model.parameters) * len(model.transitions) > _MOST_PROBED:
        return False
    try:
        values = Values(model, {parameter: Fraction(101, 100)})
        values.check()
        check_weights(values)
    except RelcError:
        return True
    return False
