"""Write the whole study: results, diagram, closed forms, figures, cut-offs, sensitivities and claims.

examples:
  relc report fans.rel -o fans.html
  relc report fans.rel -o fans.docx --digits 4
"""

from argparse import ArgumentParser, Namespace

from relc.commands.common import add_model_options, check_output, load_model, print_warnings
from relc.reporting.report import FORMATS


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    formats = "one self-contained .html file, .docx for Word, or .tex with its figures beside it"
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help=formats)
    parser.add_argument("--digits", metavar="N", type=int, help="round results to N significant digits (default: 10)")


def run(options: Namespace) -> int:
    check_output(options, FORMATS)
    print_warnings(load_model(options).report(options.output, digits=options.digits))
    return 0
