"""Print the kernel, the recursive relations, and each measure as a formula; or the forward equations.

examples:
  relc derive fans.rel MTSF --latex -o fans.tex
  relc derive plant.rel --equations --particular -o equations.docx
"""

from argparse import ArgumentParser, Namespace

from relc.commands import common
from relc.dsl.diagnostics import error, warning
from relc.render.output import write_file


def configure(parser: ArgumentParser) -> None:
    common.add_model_options(parser)
    common.add_measures_argument(parser, "all")
    parser.add_argument("--particular", action="store_true", help="put the clocks' laws in, and find short formulas")
    parser.add_argument("--equations", action="store_true", help="give the forward equations, and their steady state")
    parser.add_argument("--transforms", action="store_true", help="add R*(s) and A*(s), and if possible R(t) and A(t)")
    parser.add_argument("--latex", action="store_true", help="give a document for pdflatex")
    parser.add_argument("-o", "--output", metavar="FILE", help="write to a file: text, or .tex or .docx")
    common.add_json_option(parser)


def run(options: Namespace) -> int:
    is_word = (options.output or "").lower().endswith(".docx") and not options.latex
    common.check_output(options, ["docx"] if is_word else None)
    if options.json and (options.latex or options.output):
        raise error("--json goes with neither --latex nor -o", help="choose one; to save JSON, redirect it with >")
    model = common.load_model(options)
    derivation = model.derive(
        *options.measures, particular=options.particular, transforms=options.transforms, equations=options.equations
    )
    has_functions = options.transforms and (derivation._forms.time_functions.transforms or derivation.over_time)
    if not options.equations and model.measures and not derivation.measures and not has_functions:
        raise error(derivation.notes[0].removesuffix("."), help="`solve` gives numbers")
    common.print_warnings(model.warnings)
    if options.json:
        data = derivation._json()
        common.print_warnings(warning(note.removesuffix(".")) for note in data["notes"])
        common.print_json(data)
        return 0
    is_latex = options.latex or (options.output or "").lower().endswith(".tex")
    if is_word:
        write_file(options.output, derivation.docx())
        return 0
    text = derivation.latex() if is_latex else f"{derivation}\n"
    if options.output:
        write_file(options.output, text)
    else:
        print(text, end="")
    return 0
