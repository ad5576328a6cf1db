"""A checked model as a CTMC and its properties. Rules stay rules: no state is enumerated."""

from typing import NamedTuple

from relc.compiler.point.values import Values
from relc.compiler.point.weights import check_weights
from relc.compiler.prism.commands import Module
from relc.compiler.prism.expressions import Translator, comment
from relc.compiler.prism.properties import Properties
from relc.dsl.model import Model


class PrismFiles(NamedTuple):
    model: str
    properties: str


def translate(model: Model) -> PrismFiles:
    values = Values(model)
    values.check()
    check_weights(values)
    translator = Translator(values)
    module = Module(translator)
    properties = Properties(translator, module.commands)
    heading = [comment(line) for line in (model.title, model.time_unit and f"Unit of time: {model.time_unit}") if line]
    formulas = [f"formula {name} = {translator.label(label).text};" for label, name in translator.labels.items()]
    labels = [f'label "{name}" = {name};' for name in translator.labels.values()]
    body = module.lines()
    fixed = ", ".join(sorted(translator.names[name] for name in translator.built_in))
    note = [comment(f"Some numbers here were computed from {fixed}: to change those, export again.")] if fixed else []
    return PrismFiles(
        _text(heading, ["ctmc"], note + translator.constants, formulas, body, labels, properties.declarations),
        _text(heading, properties.lines, list(properties.cautions)),
    )


def _text(*blocks: list[str]) -> str:
    return "\n\n".join("\n".join(block).rstrip() for block in blocks if block) + "\n"
