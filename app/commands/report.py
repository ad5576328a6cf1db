"""Write the whole study: results, diagram, closed forms, figures, tables, best designs, sensitivities and claims.

examples:
  relc report fans.rel -o fans.html
  relc report fans.rel -o fans.docx --digits 4
"""

from argparse import ArgumentParser, Namespace

from relc.commands.common import add_digits_option, add_model_options, check_output, load_model, print_warnings
from relc.reporting.report import FORMATS


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    formats = "one self-contained .html file, .docx for Word, or .tex with its figures beside it"
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help=formats)
    add_digits_option(parser, "results")
    parser.add_argument("--tables", action="store_true", help="follow each figure with its numbers")


def run(options: Namespace) -> int:
    check_output(options, FORMATS)
    print_warnings(load_model(options).report(options.output, digits=options.digits, tables=options.tables))
    return 0
