"""Options and output that the subcommands share."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from relc.dsl.diagnostics import MAX_SHOWN, Diagnostic, error
from relc.dsl.source import as_typed
from relc.model import Model, load
from relc.render.output import check_place, format_of, json_text
from relc.render.terminal import print_message, print_tables
from relc.studies.result import Tabulated

_OTHER_FORMATS = (".rel", ".pdf", ".png", ".svg", ".html", ".docx", ".xlsx", ".csv", ".json")


def add_model_options(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the .rel model")
    add_overrides(parser)


def add_overrides(parser: ArgumentParser) -> None:
    repeatable: dict[str, Any] = {"action": "append", "default": [], "type": as_typed}
    parser.add_argument("--set", metavar="NAME=VALUE", help="give a parameter another value", **repeatable)
    parser.add_argument("--clock", metavar='"g ~ LAW"', help="give a clock another law", **repeatable)


def add_json_option(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, with every digit")


def add_level_option(parser: ArgumentParser) -> None:
    parser.add_argument("--level", metavar="P", type=float, default=0.95, help="of the intervals (default: 0.95)")


def add_measures_argument(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "measures", metavar="MEASURE", nargs="*", type=as_typed, help=f"only these (default: {default})"
    )


def add_vary_option(parser: ArgumentParser) -> None:
    forms = "a list A,B,C, a range FROM:TO:COUNT, or FROM:TO:COUNT:log; repeat it for a grid"
    parser.add_argument("--vary", metavar="NAME=VALUES", action="append", default=[], type=as_typed, help=forms)


def add_between_option(parser: ArgumentParser, meaning: str) -> None:
    parser.add_argument("--between", metavar=("A", "B"), nargs=2, type=as_typed, help=meaning)


def add_digits_option(parser: ArgumentParser, subject: str) -> None:
    parser.add_argument("--digits", metavar="N", type=int, help=f"round {subject} to N significant digits")


def chosen_range(options: Namespace, model: Model) -> tuple[float, float]:
    from relc.compiler.point.values import Values
    from relc.dsl.studies import read_number

    low, high = (Values(model._checked).evaluate(read_number(model._checked, "--between", t)) for t in options.between)
    return float(low), float(high)


def varied(options: Namespace, *models: Model) -> dict[str, Any]:
    """The values of each --vary, read by the first model that has its parameter."""
    from relc.dsl.studies import read_axis
    from relc.studies.grid import grid_of_axes

    def owner(text: str) -> Model:
        return next((m for m in models if m._checked.scope.values.find(text.partition("=")[0].strip())), models[0])

    return grid_of_axes(models[0]._checked, [read_axis(owner(text)._checked, text) for text in options.vary])


def check_output(options: Namespace, formats: Iterable[str] | None = None) -> None:
    """Refuses a bad -o before the work is done. Without `formats` it is text, and may have any fitting ending."""
    if (output := options.output) is None:
        return
    for model in (options.file, getattr(options, "other", options.file)):
        if os.path.exists(output) and os.path.exists(model) and os.path.samefile(output, model):
            raise error(f"writing {output} would overwrite the model", help="choose another name after -o")
    check_place(output or ".")
    if formats:
        format_of(output, formats)
    elif (ending := os.path.splitext(output)[1].lower()) in _OTHER_FORMATS:
        raise error(f"this command does not write {ending} files", help="--help says what it writes")


def load_model(options: Namespace) -> Model:
    return load(options.file, settings=options.set, clocks=options.clock)


def print_warnings(warnings: Iterable[Diagnostic]) -> None:
    warnings = list(warnings)
    for found in warnings[:MAX_SHOWN]:
        print_message(f"{found}\n")
    if len(warnings) > MAX_SHOWN:
        print_message(f"(and {len(warnings) - MAX_SHOWN} more warnings)\n")


def print_json(data: Mapping[str, Any]) -> None:
    print(json_text(data))


def print_result(result: Tabulated, as_json: Callable[[], Mapping[str, Any]] | None, is_quiet: bool = False) -> None:
    """Prints a study's warnings, and then its JSON, or else its tables unless it has gone to a file."""
    print_warnings(result.warnings)
    if as_json:
        print_json(as_json())
    elif not is_quiet:
        print_tables(*result._tables())
