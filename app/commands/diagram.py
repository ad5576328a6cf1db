"""Draw a model's state diagram, as .svg, .png, .pdf or .dot.

example:
  relc diagram fans.rel -o fans.pdf
"""

import sys
from argparse import ArgumentParser, Namespace

from relc.commands.common import add_model_options, check_output, load_model, print_warnings
from relc.render.diagrams.diagram import FORMATS


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument("-o", "--output", metavar="OUT", help="the file to write (default: print DOT)")
    parser.add_argument("--kernel", action="store_true", help="draw the embedded chain, with q_ij on its edges")


def run(options: Namespace) -> int:
    check_output(options, FORMATS)
    model = load_model(options)
    print_warnings(model.warnings)
    diagram = model.diagram(kernel=options.kernel)
    if options.output:
        diagram.save(options.output)
    else:
        sys.stdout.buffer.write(diagram.render("dot"))  # DOT is UTF-8, whatever the locale
    return 0
