"""Compare two models: their shared measures, the differences, and with --vary, where the lead changes.
--set, --clock and --vary apply to whichever of the two has that name.

example:
  relc compare two.rel three.rel profit --vary lambda=0.001:0.01:40 -o difference.pdf
"""

import re
from argparse import ArgumentParser, Namespace

from relc.commands.common import (
    add_json_option,
    add_measures_argument,
    add_model_options,
    add_vary_option,
    check_output,
    print_result,
    varied,
)
from relc.dsl.diagnostics import error
from relc.dsl.names import canonical
from relc.model import load
from relc.render.terminal import print_tables
from relc.studies.sweep import FORMATS


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument("other", metavar="OTHER", help="the model to compare it with")
    add_measures_argument(parser, "all that they share; in a plot, the profit")
    add_vary_option(parser)
    parser.add_argument("-o", "--output", metavar="OUT", help="with --vary: numbers, a table or a plot, as for `sweep`")
    add_json_option(parser)


def run(options: Namespace) -> int:
    check_output(options, FORMATS)
    if options.output and not options.vary:
        raise error("-o writes the differences over a grid", help="add --vary")
    paths = options.file, options.other
    names = [set(map(canonical, load(path)._checked.order)) for path in paths]

    def meant_for(k: int, texts: list[str]) -> list[str]:
        """All but those that only the other model knows, so that a name unknown to both is still an error."""
        return [text for text in texts if canonical(re.split("[=~]", text)[0].strip()) not in names[1 - k] - names[k]]

    first, second = (
        load(path, settings=meant_for(k, options.set), clocks=meant_for(k, options.clock))
        for k, path in enumerate(paths)
    )
    result = first.compare(second, *options.measures, **varied(options, first, second))
    if options.output and result.sweep:
        result.sweep.save(options.output)
    print_result(result, result._json if options.json else None, is_quiet=bool(options.output))
    if options.output and not options.json:
        print_tables(result._crossover_table())
    return 0
