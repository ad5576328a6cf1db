"""Find every value of a parameter at which the profit is zero, or at which another condition turns.

examples:
  relc cutoff fans.rel C4 --vary gamma2=0.2,0.4,0.6
  relc cutoff fans.rel lambda --where "AF > 0.99" --between 1e-5 1
"""

from argparse import ArgumentParser, Namespace

from relc.commands.common import (
    add_between_option,
    add_json_option,
    add_model_options,
    add_vary_option,
    chosen_range,
    load_model,
    print_result,
    varied,
)
from relc.dsl.source import as_typed


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument("parameter", metavar="PARAM", type=as_typed, help="the parameter to find")
    add_between_option(parser, "where to look (default: among all its valid values)")
    parser.add_argument("--where", metavar="CONDITION", type=as_typed, help='the condition (default: "profit = 0")')
    add_vary_option(parser)
    add_json_option(parser)


def run(options: Namespace) -> int:
    model = load_model(options)
    between = chosen_range(options, model) if options.between else None
    result = model.cutoff(options.parameter, where=options.where, between=between, vary=varied(options, model))
    print_result(result, result._json if options.json else None)
    return 0
