"""The `relc` command."""

import argparse
import gc
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from relc.dsl.diagnostics import RelcError, error
from relc.dsl.names import suggestion
from relc.render.terminal import print_message, progress_bar
from relc.runtime.progress import shown_by
from relc.streams import prepare_streams
from relc.version import VERSION

# Each has a module in relc.commands with `configure(parser)` and `run(options)`, imported only when it is used.
COMMANDS = {
    "example": "print a model to start from",
    "check": "validate a model, list the kinds of its states, and verify its claims",
    "solve": "compute every measure",
    "diagram": "draw the state diagram",
    "derive": "print the kernel, the recursive relations and closed forms",
    "compile": "write a standalone Python solver",
    "sweep": "compute or plot measures over a grid of parameter values",
    "cutoff": "find where the profit turns negative, or another condition turns",
    "sensitivity": "rank the parameters by their effect on each measure",
    "optimize": "find the best value of a parameter",
    "compare": "set two models side by side",
    "simulate": "estimate the measures by simulation, with 95% intervals",
    "export": "write the model for PRISM and Storm",
    "report": "write the whole study as one HTML or LaTeX document",
    "lsp": "run the language server, for editors",
}
_EXIT_STATUS = (
    "Exit status: 0 success; 1 a claim does not behave as declared;\n"
    "2 a bad model, file or usage, or no trustworthy answer."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise error(message, help=f"`{self.prog} --help` lists the options")


def run_as_process() -> NoReturn:
    # A short run makes next to no garbage, and searching the libraries' objects for it costs a fifth of its time.
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    prepare_streams()
    try:
        with shown_by(progress_bar if sys.stderr.isatty() else None):
            status = _run(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except RelcError as failure:
        print_message(failure)
        return 2
    except MemoryError:
        print_message(error("out of memory", help="make the model or the sweep smaller"))
        return 2
    except KeyboardInterrupt:
        print_message("interrupted")
        return 130
    except OSError as failure:
        # Python flushes again on exit, which would fail in the same way.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(failure, BrokenPipeError):
            return 0
        print_message(error(f"input or output failed: {failure}"))
        return 2
    return status


def _run(arguments: list[str]) -> int:
    parser = _Parser(
        prog="relc",
        description="Solve, derive and draw semi-Markov reliability models written as .rel files.",
        epilog=f"To begin:\n  relc example -o plant.rel\n  relc solve plant.rel\n\n{_EXIT_STATUS}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"relc {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    parsers = {name: commands.add_parser(name, help=summary) for name, summary in COMMANDS.items()}
    if not arguments:
        parser.print_help(sys.stderr)
        return 2
    name = arguments[0]
    if name.startswith("-"):
        parser.parse_args(arguments[:1])
    if name not in COMMANDS:
        fix = (
            f"to solve it, run `relc solve {name}`" if name.endswith(".rel") else suggestion(name, COMMANDS, "commands")
        )
        raise error(f"unknown command `{name}`", help=fix)
    command = import_module(f"relc.commands.{name}")
    parsers[name].description = command.__doc__
    parsers[name].formatter_class = argparse.RawDescriptionHelpFormatter
    parsers[name].allow_abbrev = False  # an abbreviation that works today would break when an option is added
    # argparse would take -1e5 for an option.
    parsers[name]._negative_number_matcher = re.compile(r"-[\d.]")
    command.configure(parsers[name])
    return command.run(parsers[name].parse_intermixed_args(arguments[1:]))
