"""Axis labels."""

from relc.dsl.model import PROFIT, Model
from relc.render.notation import name_text
from relc.render.units import measure_units, parameter_units


def axis_label(model: Model, name: str) -> str:
    """A parameter's or measure's description, symbol and unit."""
    if name in model.parameters:
        description, unit = model.parameters[name].description, parameter_units(model)[name]
    else:
        description = "" if name == PROFIT and model.money else model.measures[name].description
        unit = measure_units(model)[name]
    if unit.startswith("per ") and unit in description:
        unit = ""
    return ", ".join(filter(None, [description, name_text(name)])) + (f" ({unit})" if unit else "")
