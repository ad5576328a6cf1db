"""What `Model.compile` returns."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from relc.compiler import driver
from relc.compiler.graphs.regeneration import Structure
from relc.dsl.diagnostics import error
from relc.render.output import PathLike, write_file
from relc.runtime.arrays import Array
from relc.runtime.standalone.batches import solve_with_errors


class Solver:
    """A model as generated Python, for many parameter points at once."""

    def __init__(self, structure: Structure, measures: Sequence[str] = ()) -> None:
        self._model = structure.model
        self._source = driver.generate(structure, measures)
        self._module: dict[str, Any] = {"__name__": "relc_solver"}
        exec(compile(self._source, "<relc solver>", "exec"), self._module)

    @property
    def source(self) -> str:
        """The text of a module that needs only numpy."""
        return self._source

    def solve(self, /, **params: ArrayLike) -> dict[str, Any]:
        """Every measure: floats for numbers, and for arrays of parameters, arrays of their broadcast shape.

        A RuntimeWarning names any measure that has lost digits, and the point.
        """
        for name in params:
            self._model.parameter_named(name)
        try:
            return self._module["solve"](**params)
        except ValueError as failure:
            raise error(str(failure)) from None

    def _estimate(self, params: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, Array], dict[int, Exception]]:
        """Values and their absolute errors, with no warning. An invalid point gets NaN, and a reason by its index."""
        module = self._module
        return solve_with_errors(module["_measures"], module["MEASURES"], module["_arguments"](params))

    def save(self, path: PathLike) -> None:
        write_file(path, self._source)
