"""Axis labels."""

from relc.dsl.model import Model
from relc.render.notation import name_text
from relc.render.units import measure_units


def axis_label(model: Model, name: str) -> str:
    """A parameter's or measure's description, symbol and unit."""
    declared = model.parameters.get(name) or model.measures[name]
    unit = measure_units(model).get(name)
    return ", ".join(filter(None, [declared.description, name_text(name)])) + (f" ({unit})" if unit else "")
