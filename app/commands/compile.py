"""Write a Python module whose solve(**params) gives the measures for whole arrays of parameters.
It needs only numpy.

example:
  relc compile fans.rel -o solver.py
"""

import sys
from argparse import ArgumentParser, Namespace

from relc.commands.common import add_measures_argument, add_model_options, check_output, load_model, print_warnings


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    add_measures_argument(parser, "all")
    parser.add_argument("-o", "--output", metavar="OUT.py", help="the file to write (default: print it)")


def run(options: Namespace) -> int:
    check_output(options)
    model = load_model(options)
    print_warnings(model.warnings)
    solver = model.compile(*options.measures)
    if options.output:
        solver.save(options.output)
    else:
        sys.stdout.buffer.write(solver.source.encode("utf-8"))  # Python source is UTF-8, whatever the locale
    return 0
