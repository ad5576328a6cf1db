"""Write the model as a continuous-time Markov chain for PRISM and Storm, and its measures as properties.
Its clocks must be exponential or made of exponential stages.

example:
  relc export fans.rel --to prism -o fans.prism
"""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from relc.commands.common import add_model_options, check_output, load_model, print_warnings
from relc.dsl.diagnostics import error
from relc.render.output import write_files


def configure(parser: ArgumentParser) -> None:
    add_model_options(parser)
    parser.add_argument("--to", choices=["prism"], required=True, help="the language to write")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "-o", "--output", metavar="OUT.prism", help="write this and OUT.props (default: print the model)"
    )
    where.add_argument("--properties", action="store_true", help="print the properties instead of the model")


def run(options: Namespace) -> int:
    check_output(options)
    model = load_model(options)
    print_warnings(model.warnings)
    program, properties = model.export(options.to)
    if options.output is None:
        sys.stdout.write(properties if options.properties else program)
        return 0
    path = Path(options.output)
    if not path.name or path.suffix.lower() == ".props":
        raise error(
            f"cannot write the model to `{path}`", help="name a file such as model.prism; model.props goes beside it"
        )
    beside = path.with_suffix(".props")
    if beside.exists() and beside.samefile(options.file):
        raise error(f"writing {beside} would overwrite the model", help="choose another name after -o")
    if beside.is_dir():
        raise error(f"cannot write {beside}: it is a folder", help="choose another name after -o")
    write_files({path: program, beside: properties})
    return 0
