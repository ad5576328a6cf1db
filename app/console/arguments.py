"""From the command line to the subcommand that it names."""

import argparse
import logging
import re
import sys
from collections.abc import Mapping
from importlib import import_module
from typing import NoReturn

from relc.dsl.diagnostics import error
from relc.dsl.names import suggestion
from relc.version import VERSION

_EXIT_STATUS = (
    "Exit status: 0 success; 1 a claim does not behave as declared;\n"
    "2 a bad model, file or usage, or no trustworthy answer."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise error(message, help=f"`{self.prog} --help` lists the options")


class _Formatter(argparse.RawDescriptionHelpFormatter):
    """Shows help texts as they are written, where argparse would read a `%` as the start of a field."""

    def _get_help_string(self, action: argparse.Action) -> str:
        return (action.help or "").replace("%", "%%")


def run_command(arguments: list[str], summaries: Mapping[str, str]) -> int:
    parser = _Parser(
        prog="relc",
        description="Solve, derive and draw semi-Markov reliability models written as .rel files.",
        epilog=f"To begin:\n  relc example -o plant.rel\n  relc solve plant.rel\n\n{_EXIT_STATUS}",
        formatter_class=_Formatter,
    )
    parser.add_argument("--version", action="version", version=f"relc {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    # An abbreviation that works today would break when an option is added.
    parsers = {
        name: commands.add_parser(name, help=summary, formatter_class=_Formatter, allow_abbrev=False)
        for name, summary in summaries.items()
    }
    commands.add_parser("help", help="show this, or with a command's name its options")
    if not arguments:
        parser.print_help(sys.stderr)
        return 2
    if arguments[0] == "help":
        arguments = [*(name for name in arguments[1:2] if name != "help"), "--help"]
    name = arguments[0]
    if name.startswith("-"):
        parser.parse_args(arguments[:1])
    if name not in summaries:
        fix = (
            f"to solve it, run `relc solve {name}`"
            if name.endswith(".rel")
            else suggestion(name, summaries, "commands")
        )
        raise error(f"unknown command `{name}`", help=fix)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it complains of a read-only home, and then copes
    command = import_module(f"relc.commands.{name}")
    parsers[name].description = command.__doc__
    # argparse would take -1e5 for an option.
    parsers[name]._negative_number_matcher = re.compile(r"-[\d.]")
    command.configure(parsers[name])
    return command.run(parsers[name].parse_intermixed_args(arguments[1:]))
