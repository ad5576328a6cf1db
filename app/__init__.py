"""relc compiles semi-Markov reliability models. The names here are its public API."""

from relc.dsl.diagnostics import Diagnostic, RelcError
from relc.model import Model, load, loads
from relc.render.diagram import Diagram
from relc.solution import Solution
from relc.version import VERSION as __version__

__all__ = ["Diagnostic", "Diagram", "Model", "RelcError", "Solution", "__version__", "load", "loads"]
