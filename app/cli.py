"""The `relc` command. Its imports wait until the handler for Ctrl-C is in place."""

import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

from relc.console.interrupts import exit_with_status_of

# Each has a module in relc.commands with `configure(parser)` and `run(options)`, imported only when it is used.
COMMANDS = {
    "example": "print a model to start from",
    "view": "edit a model in a live page, beside its diagram and results",
    "check": "validate a model, list the kinds of its states, and verify its claims",
    "solve": "compute every measure",
    "diagram": "draw the state diagram",
    "derive": "print the kernel, the recursive relations and closed forms",
    "compile": "write a standalone Python solver",
    "sweep": "compute or plot measures over a grid of parameter values",
    "cutoff": "find where the profit turns negative, or another condition turns",
    "sensitivity": "rank the parameters by their effect on each measure",
    "optimize": "find the best value of a parameter",
    "fit": "fit laws to failure or repair records",
    "uncertainty": "give each measure an interval, from the uncertainty of the inputs",
    "compare": "set two models side by side",
    "simulate": "estimate the measures by simulation, with 95% intervals",
    "export": "write the model for PRISM and Storm",
    "report": "write the whole study as one HTML, Word or LaTeX document",
    "lsp": "run the language server, for editors",
}


def run_as_process() -> NoReturn:
    # A short run makes little garbage, and collecting it among the libraries' objects costs a fifth of the time.
    gc.set_threshold(200_000)
    try:
        exit_with_status_of(main)
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    from relc.console.arguments import run_command
    from relc.console.streams import prepare_streams
    from relc.dsl.diagnostics import RelcError, error
    from relc.render.terminal import discard, print_message, progress_bar
    from relc.runtime.progress import shown_by

    prepare_streams()
    status = 0
    try:
        try:
            with shown_by(progress_bar if sys.stderr.isatty() else None):
                status = run_command(list(sys.argv[1:] if arguments is None else arguments), COMMANDS)
        finally:
            sys.stdout.flush()
    except RelcError as failure:
        print_message(failure)
        return 2
    except MemoryError:
        print_message(error("out of memory", help="make the model or the sweep smaller"))
        return 2
    except OSError as failure:
        discard(sys.stdout)
        if not isinstance(failure, BrokenPipeError):
            print_message(error(f"input or output failed: {failure.strerror or failure}"))
            return 2
    return status
