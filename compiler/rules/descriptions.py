"""What a state of a model of rules is called."""

from collections.abc import Mapping

from relc.dsl.model import Model


def state_description(model: Model, row: Mapping[str, int], equals: str = "=") -> str:
    """Named values stand alone, as in papers: "Fr, O, n=2"."""
    variables = ((model.variables[name], value) for name, value in row.items())
    return ", ".join(v.names[value] if v.names else f"{v.name}{equals}{value}" for v, value in variables)
