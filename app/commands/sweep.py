"""Compute measures over a grid of parameter values, as a table, a file of numbers or a plot.
A plot has the first varied parameter as its x axis, and one curve for each value of the others.

examples:
  relc sweep fans.rel --vary lambda=1e-4:1e-3:50 --vary gamma2=0.4,0.6 -o grid.csv
  relc sweep fans.rel MTSF --vary lambda=1e-5:1e-2:60:log -o mtsf.pdf
  relc sweep fans.rel AF --vary lambda=0.01:0.05:5 --vary gamma2=0.2:0.8:4 --matrix --digits 4 -o matrix.docx
"""

from argparse import ArgumentParser, Namespace

from relc.commands.common import (
    add_digits_option,
    add_json_option,
    add_measures_argument,
    add_model_options,
    add_vary_option,
    check_output,
    load_model,
    print_result,
    varied,
)
from relc.studies.sweep import FORMATS, check_rounding


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    add_measures_argument(parser, "all; in a plot, the profit")
    add_vary_option(parser)
    parser.add_argument("--matrix", action="store_true", help="the first parameter down the side, the second on top")
    formats = "numbers as .csv, .xlsx or .json; a table as .docx or .tex; a plot as .png, .svg or .pdf"
    parser.add_argument("-o", "--output", metavar="OUT", help=formats)
    add_digits_option(parser, "a .docx or .tex table")
    add_json_option(parser)


def run(options: Namespace) -> int:
    check_output(options, FORMATS)
    check_rounding(options.output or "", options.digits)
    model = load_model(options)
    result = model.sweep(*options.measures, **varied(options, model))
    if options.matrix:
        result = result.as_matrix()
    if options.output:
        result.save(options.output, digits=options.digits)
    print_result(result, result._json if options.json else None, is_quiet=bool(options.output))
    return 0
