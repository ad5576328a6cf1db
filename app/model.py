"""Loading a model, and the questions that it answers."""

import numbers
import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING

from relc.compiler.driver import read_model
from relc.compiler.numeric.solving import solve
from relc.compiler.regeneration import analyse
from relc.compiler.values import Values
from relc.compiler.weights import check_weights
from relc.dsl import model as dsl
from relc.dsl.arithmetic import Real, exact
from relc.dsl.diagnostics import Diagnostic, error
from relc.dsl.files import check_size, read_source
from relc.dsl.source import Source
from relc.solution import Solution

if TYPE_CHECKING:
    import networkx as nx

    from relc.compiler.claims.verdicts import Verdict
    from relc.derivation import Derivation
    from relc.render.diagrams.diagram import Diagram
    from relc.solver import Solver


class Model:
    """A checked model, from `load` or `loads`. Nothing changes it."""

    def __init__(self, checked: dsl.Model) -> None:
        self._checked = checked
        self._structure = analyse(checked)

    @property
    def title(self) -> str:
        return self._checked.title

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self._checked.parameters)

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self._checked.measures)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Likely mistakes: unreachable states, unused parameters and the like."""
        return self._checked.warnings + self._structure.warnings

    @property
    def graph(self) -> "nx.MultiDiGraph":
        """The states and transitions, as a read-only networkx graph."""
        return self._checked.graph

    def solve(self, /, **params: float) -> Solution:
        """Every measure, with some parameters given other values."""
        return Solution(self._checked, solve(self._structure, given_values(self._checked, params)))

    def diagram(self, *, kernel: bool = False) -> "Diagram":
        """The state diagram, or with `kernel` the embedded chain."""
        from relc.render.diagrams.diagram import draw

        return draw(self._structure, kernel)

    def check(self) -> "tuple[Verdict, ...]":
        """Validates the values that the model has, and gives each claim's verdict."""
        values = Values(self._checked)
        values.check()
        check_weights(values)
        if not self._checked.claims:
            return ()
        from relc.compiler.claims.verdicts import verify

        return verify(self._structure)

    def derive(self, *measures: str, particular: bool = False) -> "Derivation":
        """The kernel and the closed forms of some measures, or of all. `particular` puts the laws in."""
        from relc.derivation import Derivation

        return Derivation(self._structure, [self._checked.measure_named(name) for name in measures], particular)

    def compile(self, *measures: str) -> "Solver":
        """A solver of some measures, or of all, for arrays of parameters. It can be saved as a module."""
        from relc.solver import Solver

        return Solver(self._structure, [self._checked.measure_named(name) for name in measures])

    def __repr__(self) -> str:
        return f"<relc.Model {self.title or self._checked.source.name!r}>"


def load(path: str | os.PathLike[str], *, settings: Iterable[str] = (), clocks: Iterable[str] = ()) -> Model:
    """Reads a .rel file. `settings` ("λ=0.01") and `clocks` ("g ~ det(10)") act as --set and --clock do."""
    return Model(read_model(read_source(path), _texts(settings), _texts(clocks)))


def loads(text: str, *, settings: Iterable[str] = (), clocks: Iterable[str] = ()) -> Model:
    """Reads a model from its text, as `load` does from a file."""
    check_size("the text", len(text))
    return Model(read_model(Source("<string>", text), _texts(settings), _texts(clocks)))


def _texts(texts: Iterable[str]) -> Iterable[str]:
    return [texts] if isinstance(texts, str) else texts


def given_values(model: dsl.Model, params: Mapping[str, object]) -> dict[str, Real]:
    """Parameter values from Python, exact and under their declared names."""
    given: dict[str, Real] = {}
    for spelling, value in params.items():
        name = model.parameter_named(spelling)
        if name in given:
            raise error(f"the parameter `{name}` is given twice, in two spellings", help="keep one")
        if not isinstance(value, numbers.Real | Decimal) or not -1e308 < value < 1e308:  # type: ignore[operator]
            raise error(
                f"the parameter `{name}` must be a finite number, not {value!r:.40}",
                help="for many values, use `sweep`",
            )
        given[name] = Fraction(value) if isinstance(value, int | Fraction | Decimal) else exact(float(value))
    return given
