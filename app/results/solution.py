"""What `Model.solve` returns."""

from relc.compiler.numeric.solving import Result
from relc.dsl.model import Model
from relc.render.summaries import result_tables
from relc.render.tables import Table
from relc.studies.result import ByMeasure


class Solution(ByMeasure):
    """Each measure's value, by its name in any spelling."""

    def __init__(self, model: Model, result: Result) -> None:
        self._model = model
        self._result, self._values = result, result.measures
        self.warnings = result.warnings

    @property
    def method(self) -> str:
        """How the model was solved, in words."""
        return self._result.method

    @property
    def errors(self) -> dict[str, float]:
        """For each measure, an estimate of its absolute error."""
        return dict(self._result.errors)

    def __repr__(self) -> str:
        return f"Solution({self._result.measures})"

    def _tables(self) -> list[Table]:
        return result_tables(self._model, self._result)
