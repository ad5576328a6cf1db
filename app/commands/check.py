"""Validate a model, list which states are regenerative and which are via-states, and warn of likely mistakes."""

from argparse import ArgumentParser, Namespace

from relc.commands.common import add_json_option, add_model_options, load_model, print_json, print_warnings
from relc.compiler.values import Values
from relc.compiler.weights import check_weights
from relc.render.summaries import kinds_table
from relc.render.terminal import print_tables


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    add_json_option(parser)


def run(options: Namespace) -> int:
    model = load_model(options)
    values = Values(model._checked)
    values.check()
    check_weights(values)
    print_warnings(model.warnings)
    if options.json:
        print_json({"states": model._structure.kinds, "claims": []})
    else:
        print_tables(kinds_table(model._structure))
    return 0
