"""Differentiate each measure by each parameter, and rank the parameters by elasticity:
the measure's change in percent for a 1% rise in the parameter.

examples:
  relc sensitivity fans.rel profit -o tornado.pdf
  relc sensitivity pumps.rel R --vary T=0:2000:21 -o against_time.pdf
"""

from argparse import ArgumentParser, Namespace

from relc.commands.common import (
    add_json_option,
    add_measures_argument,
    add_model_options,
    add_vary_option,
    check_output,
    load_model,
    print_result,
    varied,
)
from relc.render.charts import PLOT_FORMATS
from relc.render.tables import TABLE_FORMATS
from relc.studies.sweep import FORMATS


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    add_measures_argument(parser, "all")
    add_vary_option(parser)
    formats = "a plot as .png, .svg or .pdf; tables as .docx or .tex; with --vary, numbers as .csv, .xlsx or .json"
    parser.add_argument("-o", "--output", metavar="OUT", help=formats)
    add_json_option(parser)


def run(options: Namespace) -> int:
    check_output(options, FORMATS if options.vary else (*PLOT_FORMATS, *TABLE_FORMATS))
    model = load_model(options)
    result = model.sensitivity(*options.measures, vary=varied(options, model) or None)
    if options.output:
        result.save(options.output)
    print_result(result, result._json if options.json else None, is_quiet=bool(options.output))
    return 0
