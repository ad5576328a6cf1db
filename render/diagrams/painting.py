"""Graphviz paints a finished layout: the system's `dot` if there is one, else the library inside pygraphviz."""

import re
import shutil
import subprocess
import sys
from importlib.util import find_spec

from relc.dsl.diagnostics import RelcError, error, printable

TIME_LIMIT = 20  # seconds
INSTALL = "run `pip install 'pygraphviz>=2'`, or install Graphviz (https://graphviz.org/download/)"

# In a process of its own, it can be timed out, and a crash in C becomes an error message.
_PYGRAPHVIZ = """
import sys, pygraphviz
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode())
sys.stdout.buffer.write(graph.draw(format=sys.argv[1], prog="nop2"))
"""


class NoGraphviz(RelcError):
    """No Graphviz is installed, or none that works."""


def run_graphviz(dot: str, format: str) -> bytes:
    reason = "Graphviz is not installed"
    for command in _commands(format):
        try:
            done = subprocess.run(command, input=dot.encode(), capture_output=True, timeout=TIME_LIMIT)
        except subprocess.TimeoutExpired:
            raise error(
                f"Graphviz did not paint the diagram within {TIME_LIMIT} seconds",
                help="draw a smaller version of the model",
            ) from None
        except OSError as failure:
            reason = f"Graphviz cannot be started ({failure.strerror})"
            continue
        if done.returncode == 0 and done.stdout:
            return _undated(done.stdout) if format == "pdf" else done.stdout
        complaints = done.stderr.decode(errors="replace").strip().splitlines() or [f"status {done.returncode}"]
        reason = f"Graphviz failed ({printable(complaints[-1])})"
    raise NoGraphviz(*error(f"cannot paint the diagram: {reason}", help=INSTALL).diagnostics)


def _commands(format: str) -> list[list[str]]:
    commands = []
    if program := shutil.which("dot"):
        commands.append([program, f"-T{format}", "-Knop2"])
    if find_spec("pygraphviz"):
        commands.append([sys.executable, "-P", "-c", _PYGRAPHVIZ, format])
    return commands


def _undated(pdf: bytes) -> bytes:
    """Blanks the time of creation, in place because a PDF indexes its own bytes."""
    return re.sub(rb"/CreationDate \(D:[^)]*\)", lambda date: b" " * len(date[0]), pdf)
