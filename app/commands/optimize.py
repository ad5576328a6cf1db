"""Find the values of one parameter, or of several, that make the profit or another measure best.

examples:
  relc optimize service.rel T --between 50 3000 --maximize A
  relc optimize plant.rel --over beta1=0.01:3 --over spares=0..5 --minimize spend --where "A >= 0.99"
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from relc.commands.common import (
    add_between_option,
    add_json_option,
    add_model_options,
    chosen_range,
    load_model,
    print_result,
)
from relc.dsl.diagnostics import error
from relc.dsl.source import as_typed
from relc.dsl.studies import read_bounds


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument("parameter", metavar="PARAM", nargs="?", type=as_typed, help="a lone parameter to find")
    add_between_option(parser, "where to look for it")
    repeatable: dict[str, Any] = {"action": "append", "default": [], "type": as_typed}
    ranges = "or else a parameter and its range, with LOW..HIGH for whole numbers; repeat it for more"
    parser.add_argument("--over", metavar="NAME=LOW:HIGH", help=ranges, **repeatable)
    parser.add_argument(
        "--where", metavar="CONDITION", help="with --over, a condition; repeat it for more", **repeatable
    )
    goal = parser.add_mutually_exclusive_group()
    goal.add_argument("--maximize", metavar="MEASURE", type=as_typed, help="make this largest (default: profit)")
    goal.add_argument("--minimize", metavar="MEASURE", type=as_typed, help="make this smallest")
    add_json_option(parser)


def run(options: Namespace) -> int:
    is_lone = bool(options.parameter and options.between and not options.over and not options.where)
    if not is_lone and (options.parameter or options.between or not options.over):
        fix = "as in `--over x=0.1:2 --over n=1..5`; conditions in --where go with --over"
        raise error("give PARAM --between A B, or else --over for each parameter", help=fix)
    model, goal = load_model(options), {"maximize": options.maximize, "minimize": options.minimize}
    result = (
        model.optimize(options.parameter, between=chosen_range(options, model), **goal)
        if is_lone
        else model._best_design([read_bounds(model._checked, text) for text in options.over], options.where, **goal)
    )
    print_result(result, result._json if options.json else None)
    return 0
