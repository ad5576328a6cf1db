"""A checked model as a CTMC and its properties. Rules stay rules, unless some take no time."""

from typing import NamedTuple

from relc.compiler.graphs.regeneration import Structure
from relc.compiler.point.values import Values
from relc.compiler.point.weights import check_weights
from relc.compiler.prism.commands import Module
from relc.compiler.prism.expressions import Translator, comment
from relc.compiler.prism.properties import Properties
from relc.compiler.rules.listing import listed
from relc.dsl.diagnostics import error

MAX_LISTED_STATES = 5000  # each has its own commands, and a term in every label that it has


class PrismFiles(NamedTuple):
    model: str
    properties: str


def translate(structure: Structure) -> PrismFiles:
    if any(rule.is_instant for rule in structure.model.rules):
        purpose = "PRISM has no moves that take no time, so the export must list the states. It lists"
        structure = listed(structure, MAX_LISTED_STATES, purpose, averages=True)
    model = structure.model
    if model.start_clock:
        message = "this start branches or counts in no time, and a PRISM model begins in one timed state"
        raise error(message, model.states[model.initial].span, "for the export, start in one of the states after it")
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
