"""relc compiles semi-Markov reliability models. The names here are its public API."""

from importlib import import_module
from typing import TYPE_CHECKING

from relc.version import VERSION as __version__

if TYPE_CHECKING:
    from relc.compiler.claims.verdicts import Verdict as Verdict
    from relc.dsl.diagnostics import Diagnostic as Diagnostic
    from relc.dsl.diagnostics import RelcError as RelcError
    from relc.model import Model as Model
    from relc.model import from_graph as from_graph
    from relc.model import load as load
    from relc.model import loads as loads
    from relc.render.diagrams.diagram import Diagram as Diagram
    from relc.results.derivation import Derivation as Derivation
    from relc.results.fits import Fits as Fits
    from relc.results.fits import fit as fit
    from relc.results.simulation import Simulation as Simulation
    from relc.results.solution import Solution as Solution
    from relc.results.solver import Solver as Solver
    from relc.results.verification import Verification as Verification
    from relc.studies.best_design import BestDesign as BestDesign
    from relc.studies.comparison import Comparison as Comparison
    from relc.studies.cutoff import Cutoffs as Cutoffs
    from relc.studies.optimum import Optimum as Optimum
    from relc.studies.sensitivity import Sensitivity as Sensitivity
    from relc.studies.sensitivity_sweep import SensitivitySweep as SensitivitySweep
    from relc.studies.sweep import Sweep as Sweep
    from relc.studies.uncertainty import Uncertainty as Uncertainty

# Each is imported on first use, so that a command starts with only what it needs.
_HOMES = {
    "Derivation": "results.derivation",
    "Diagnostic": "dsl.diagnostics",
    "Diagram": "render.diagrams.diagram",
    "Fits": "results.fits",
    "Model": "model",
    "RelcError": "dsl.diagnostics",
    "Simulation": "results.simulation",
    "Solution": "results.solution",
    "Solver": "results.solver",
    "Verdict": "compiler.claims.verdicts",
    "Verification": "results.verification",
    "BestDesign": "studies.best_design",
    "Comparison": "studies.comparison",
    "Cutoffs": "studies.cutoff",
    "Optimum": "studies.optimum",
    "Sensitivity": "studies.sensitivity",
    "SensitivitySweep": "studies.sensitivity_sweep",
    "Sweep": "studies.sweep",
    "Uncertainty": "studies.uncertainty",
    "fit": "results.fits",
    "from_graph": "model",
    "load": "model",
    "loads": "model",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'relc' has no attribute {name!r}")
    return getattr(import_module(f"relc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
